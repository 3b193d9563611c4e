from dataclasses import fields, is_dataclass, replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.wire.codec import MAX_MESSAGE_BYTES, MESSAGE_TYPES, BadMessage, OtherVersion, decode, encode
from protocol.wire.messages import (
    VERSION,
    Code,
    Decision,
    Declarations,
    Finish,
    Goodbye,
    Heartbeat,
    Held,
    Hello,
    Objection,
    PartnerKey,
    Question,
    Reason,
    Refusal,
    Request,
    Response,
    Stage,
    Status,
    Task,
    TieError,
    Welcome,
)

FLOWS = np.array([[1.5, -0.1, 1 / 3]])
REQUEST = Request(3, Stage.PRICE, Task.RELAX, ("town",), FLOWS, -FLOWS, FLOWS**2, 2, 1e-3)
SAMPLES = [
    Hello("town", b"d" * 32, errors=(TieError("town", 0.5),)),
    Declarations((TieError("town", 0.5),)),
    Welcome(b"r" * 16, 2000),
    Refusal(Reason.TERMS),
    Heartbeat(busy=True),
    REQUEST,
    replace(REQUEST, task=Task.ADVANCE, window=1, first_step=24, keep_steps=2),
    replace(
        REQUEST, sealed=Question(("gone",), 5, (PartnerKey(b"k", b"t"),), 3, b"w" * 2000, (0,), FLOWS, FLOWS)
    ),
    Response(3, Code.OK, FLOWS, steady=True),
    Response(3, Code.REFUSED, tags=(b"t",), terms=b"m" * 2000, objection=Objection.KEYS),
    Held(b"f" * 16),
    Decision(b"f" * 16, converged=False),
    Finish(Status.AGREED, ("town",), FLOWS, FLOWS, 2),
    Goodbye(Code.OK),
]
seeded = settings(derandomize=True, deadline=None, max_examples=300)
values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=5,
)


def tampered(message, **changes):
    version, kind, body = msgpack.unpackb(encode(message))
    return msgpack.packb([version, kind, {**body, **changes}])


def assert_refused_or_within_schema(wire):
    try:
        message = decode(wire)
    except BadMessage:
        return
    assert encode(decode(encode(message))) == encode(message)


def assert_same(sent, received):
    assert type(received) is type(sent)
    if is_dataclass(sent):
        for field in fields(sent):
            assert_same(getattr(sent, field.name), getattr(received, field.name))
    else:
        assert np.array_equal(received, sent)


def test_every_type_survives_the_wire_exactly():
    assert {type(sample) for sample in SAMPLES} == set(MESSAGE_TYPES.values())
    for sample in SAMPLES:
        assert_same(sample, decode(encode(sample)))


def test_a_thousand_ties_for_a_week_fit_many_times_over():
    array = np.ones((1000, 168))
    ties = tuple(f"disco{number}" for number in range(1000))
    wire = encode(replace(REQUEST, ties=ties, target=array, alpha=array, beta=array))
    assert len(wire) < MAX_MESSAGE_BYTES / 10
    assert decode(wire).beta.shape == (1000, 168)


@pytest.mark.parametrize(
    "changes",
    [
        {"cost": 1.0},
        {"round": -1},
        {"round": 2**31},
        {"round": True},
        {"round": 3.0},
        {"stage": "my costs are 5"},
        {"ties": "town"},
        {"ties": ["x" * 256]},
        {"eps2": float("nan")},
        {"mask_keys": [b"k" * 32]},
        {"window": 0},
        {"target": None},
        {"target": [[1.0, 2.0, 3.0]]},
        {"target": [1, 4, FLOWS.tobytes()]},
        {"target": [-1, -3, FLOWS.tobytes()]},
        {"target": [1, 1, np.array(np.nan).tobytes()]},
        {"target": [1, 1, np.array(-np.inf).tobytes()]},
        {"target": [1, 1, np.array(1e300).tobytes()]},
        {"target": msgpack.ExtType(1, b"pickle")},
    ],
    ids=lambda changes: str(changes)[:40],
)
def test_values_outside_the_schema_are_refused(changes):
    with pytest.raises(BadMessage):
        decode(tampered(REQUEST, **changes))


def test_framing_outside_the_schema_is_refused():
    wire = encode(Goodbye(Code.OK))
    twice = wire.replace(b"\x81\xa4code\xa2ok", b"\x82" + b"\xa4code\xa2ok" * 2)
    others = [[VERSION, "goodbye", {}], [VERSION, "chat", {}], [VERSION], {"version": 1}]
    for bad in (wire + b"\0", twice, b"\x91" * 100_000, *map(msgpack.packb, others)):
        with pytest.raises(BadMessage):
            decode(bad)
    with pytest.raises(BadMessage, match="larger than 64 MiB"):
        decode(bytes(MAX_MESSAGE_BYTES + 1))
    for other in (VERSION - 1, VERSION + 1):
        with pytest.raises(OtherVersion):
            decode(msgpack.packb([other, "goodbye", {"code": "ok"}]))


def test_every_truncation_is_refused():
    wire = encode(REQUEST)
    for length in range(len(wire)):
        with pytest.raises(BadMessage):
            decode(wire[:length])


def test_nan_cannot_be_sent_either():
    with pytest.raises(BadMessage, match=r"response\.flows"):
        encode(Response(1, Code.OK, FLOWS * np.nan))


@seeded
@given(st.binary(max_size=200))
def test_arbitrary_bytes(wire):
    assert_refused_or_within_schema(wire)


@seeded
@given(st.sampled_from(SAMPLES), st.integers(0), st.integers(0, 4), st.binary(max_size=4))
def test_damaged_messages(sample, position, length, patch):
    wire = encode(sample)
    position %= len(wire)
    assert_refused_or_within_schema(wire[:position] + patch + wire[position + length :])


@seeded
@given(st.sampled_from(SAMPLES), st.integers(0), values)
def test_any_value_in_any_field(sample, position, value):
    field = fields(sample)[position % len(fields(sample))]
    assert_refused_or_within_schema(tampered(sample, **{field.name: value}))
