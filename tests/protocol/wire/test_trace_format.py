import logging
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.errors import InputError
from protocol.terms import Terms, Tie
from protocol.wire.codec import encode
from protocol.wire.messages import Heartbeat, Status
from protocol.wire.trace import Direction, EventKind, Header, Rejection, TraceReader, TraceWriter

HEADER = Header("coordinator", Terms("case", 2, (Tie("town", 10.0, 0.05),)), {"method": "staged"}, b"run")
WIRE = encode(Heartbeat())


def write_trace(path):
    with closing(TraceWriter.create(path, HEADER)) as writer:
        writer.passage("town", Direction.RECEIVED, WIRE)
        writer.event(EventKind.STOP, "town", Status.PARTY_LOST)
        writer.passage("town", Direction.RECEIVED, bytes(10_000), Rejection.MALFORMED)
    return path


@pytest.fixture
def path(tmp_path):
    return write_trace(tmp_path / "trace.msgpack")


def read(path):
    with TraceReader(path) as reader:
        return list(reader), reader.cut_short


def test_records_come_back_as_written(path):
    with TraceReader(path) as reader:
        heartbeat, stop, garbage = reader
        assert (reader.header, reader.cut_short) == (HEADER, False)
    assert (heartbeat.wire, heartbeat.message(), heartbeat.rejected) == (WIRE, Heartbeat(), None)
    assert (stop.kind, stop.party, stop.status) == (EventKind.STOP, "town", Status.PARTY_LOST)
    assert (len(garbage.wire), garbage.size) == (4096, 10_000)


def test_a_cut_off_tail_is_ignored_and_then_written_over(path):
    path.write_bytes(path.read_bytes()[:-20])
    found, cut_short = read(path)
    assert (len(found), cut_short) == (2, True)
    TraceWriter.resume(path, logging.getLogger()).close()
    found, cut_short = read(path)
    assert (len(found), found[-1].kind, cut_short) == (4, EventKind.RESTART, False)


def test_following_goes_on_across_a_restart_that_drops_a_tail(path):
    path.write_bytes(path.read_bytes()[:-20])
    with TraceReader(path) as reader:
        assert len(list(reader)) == 2
        with closing(TraceWriter.resume(path, logging.getLogger())) as writer:
            writer.event(EventKind.END, status=Status.AGREED)
        assert [record.kind for record in reader.follow()] == [
            EventKind.REPAIR,
            EventKind.RESTART,
            EventKind.END,
        ]


@pytest.mark.parametrize("content", [b"", b"unit,hour\n", b"\x80"])
def test_other_files_are_named_as_such(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match="not a tieline trace"):
        read(path)


def test_damage_is_located(path):
    path.write_bytes(path.read_bytes().replace(b"stop", b"spot"))
    with pytest.raises(InputError, match="damaged after record 1"):
        read(path)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 400), st.binary(min_size=1, max_size=3))
def test_any_damage_gives_records_or_an_input_error(tmp_path_factory, position, patch):
    path = write_trace(tmp_path_factory.getbasetemp() / "damaged.msgpack")
    whole = path.read_bytes()
    path.write_bytes(whole[:position] + patch + whole[position + len(patch) :])
    with suppress(InputError):
        assert len(read(path)[0]) <= 3
