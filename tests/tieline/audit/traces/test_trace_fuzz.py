"""Whatever is done to a trace, its readers give a result or a named error."""

import io
import json
import os
import random
from contextlib import redirect_stdout, suppress
from dataclasses import fields, is_dataclass, replace
from enum import Enum

import numpy as np
import pytest

from protocol.errors import InputError
from protocol.wire.codec import BadMessage, decode, encode
from tests.support.builders import line
from tests.support.sealed import Guarded, sealed, towns
from tests.support.tampering import entries_of, rewrite, trace_of
from tieline.audit.privacy.audit import audit
from tieline.audit.traces.diff import diff_traces
from tieline.audit.traces.replay import replay_trace
from tieline.audit.traces.selection import Selection
from tieline.cli import trace_actions
from tieline.cli.printing.privacy import show

READERS = 6
TRIALS = int(os.environ.get("FUZZ_TRIALS", 8))


@pytest.fixture(scope="module", params=["open", "sealed"])
def recorded(request, tmp_path_factory):
    built = towns(4, lines=[line(1, 2, limit_mw=24)], tie_buses={"town1": "2", "town2": "2"})
    run = Guarded(sealed(built) if request.param == "sealed" else built)
    run.negotiate(certify=True, max_rounds=25)
    folder = run.write_trace(tmp_path_factory.mktemp("fuzz"))
    return folder, trace_of(folder).read_bytes(), run.scenario


def read_every_way(folder, scenario):
    """How many of the readers gave a result."""
    path, everything = trace_of(folder), Selection()

    def audited():
        found = audit(folder, scenario, allies=())
        json.dumps(found.as_json(), allow_nan=False)
        show(found, "town1", details=True)

    readers = (
        audited,
        lambda: replay_trace(path),
        lambda: diff_traces(path, path, everything, 0),
        lambda: trace_actions.summarize(path, everything, as_json=False, details=True),
        lambda: trace_actions.write_entries(path, everything, None, False, io.StringIO(), folder),
        lambda: trace_actions.write_entries(path, everything, "csv", False, io.StringIO(), folder),
    )
    results = 0
    for read in readers:
        with suppress(InputError), redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            read()
            results += 1
    return results


def changed(value, dice):
    """Another value of the same type, so that it passes the codec and reaches the readers."""
    if is_dataclass(value):
        name = dice.choice(fields(value)).name
        return replace(value, **{name: changed(getattr(value, name), dice)})
    if isinstance(value, np.ndarray):
        return dice.choice([value[:0], value[:, :0], value[:, :1], value.T, 0 * value, value + 1e29])
    if isinstance(value, Enum):
        return dice.choice(list(type(value)))
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return dice.choice([0, 1, value + 1, 2**31 - 1])
    if isinstance(value, bytes | tuple):
        return dice.choice([value[:0], value[1:], value + value, value[::-1]])
    return value


def test_every_reader_takes_the_untouched_trace(recorded):
    folder, whole, scenario = recorded
    trace_of(folder).write_bytes(whole)
    assert read_every_way(folder, scenario) == READERS


def test_damaged_bytes(recorded):
    folder, whole, scenario = recorded
    dice, results = random.Random(0), []
    for trial in range(TRIALS // 2):
        at = dice.randrange(len(whole) if trial % 2 else 600)
        trace_of(folder).write_bytes(
            whole[:at] + dice.randbytes(dice.randrange(3)) + whole[at + dice.randrange(3) :]
        )
        results.append(read_every_way(folder, scenario))
    assert min(results) < READERS, "no damage was noticed"


def test_well_formed_messages_that_make_no_sense(recorded):
    folder, whole, scenario = recorded
    trace_of(folder).write_bytes(whole)
    dice, entries, results = random.Random(0), entries_of(folder), 0
    for _ in range(TRIALS):
        changes = {}
        for entry in dice.sample(entries, len(entries) // dice.choice([2, 10])):
            with suppress(BadMessage):
                changes[entry.number] = decode(encode(changed(entry.message, dice)))
        trace_of(folder).write_bytes(whole)
        rewrite(folder, changes)
        results += read_every_way(folder, scenario)
    assert results > TRIALS * READERS / 3, "the messages are refused before they reach the readers"
