"""Messages as traces hold them: today's, and those of earlier releases, which no party accepts any more.

An old message is read as today's class of the same name, with the fields that have since left the wire.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import msgpack

from protocol.terms import Array
from protocol.wire import messages
from protocol.wire.codec import MESSAGE_TYPES, OtherVersion, decode, defaults_of, encode, read_fields, unpack
from protocol.wire.messages import Message

EARLIER_VERSIONS = (1, 2)
WIDE_TERM_BYTES = 16
_WIDE_STEPS = 10**9  # per unit of currency


@dataclass(frozen=True, eq=False)
class Shifting:
    """Some DISCOs' stores. Each is taken to idle midway in its range, and to lose 5% each way."""

    ties: tuple[str, ...]
    lowest: Array  # MW from the target
    highest: Array
    least_sum: Array  # of what it has stored up to each step, in MW times steps
    most_sum: Array


@dataclass(frozen=True, eq=False)
class Reach:
    """How many MW below and above the target the DISCOs are known to follow, besides what they can shift."""

    down: Array
    up: Array
    shifting: Shifting | None = None

    def fits(self, ties: tuple[str, ...], steps: int) -> bool:
        """Whether its arrays are those of these ties, and no range is empty."""
        named, ranges = set(ties), [(len(ties), -self.down, self.up)]
        if part := self.shifting:
            if not len(set(part.ties) & named) == len(part.ties) > 0:
                return False
            ranges += [
                (len(part.ties), part.lowest, part.highest),
                (len(part.ties), part.least_sum, part.most_sum),
            ]
        return all(
            low.shape == high.shape == (rows, steps) and (low <= high).all() for rows, low, high in ranges
        )


@dataclass(frozen=True, eq=False)
class EarlierRequest(messages.Request):
    mask_keys: tuple[bytes, ...] = ()  # everyone's, without tags
    reach: Reach | None = None  # a hint with the ISO's COMMIT


@dataclass(frozen=True, eq=False)
class EarlierResponse(messages.Response):
    masked: bytes | None = None  # the cost and its bound, as two wide terms
    cheaper: bool = False  # the answer to COMPARE, which was yes or no


_TYPES = MESSAGE_TYPES | {"request": EarlierRequest, "response": EarlierResponse}


def decode_stored(wire: bytes) -> Message:
    try:
        return decode(wire)
    except OtherVersion:
        _, name, body = unpack(wire, EARLIER_VERSIONS)
    if isinstance(body, dict):  # version 1 sent fields at their defaults too
        kind: type = _TYPES[name]
        defaults = defaults_of(kind)
        body = {field: value for field, value in body.items() if (field, value) not in defaults.items()}
    message: Message = read_fields(_TYPES[name], body)
    return message


def is_plainly_encoded(wire: bytes) -> bool:
    """Of a message that `decode_stored` accepts: whether its bytes hold nothing but its fields."""
    envelope = msgpack.unpackb(wire)
    return wire == (msgpack.packb(envelope) if envelope[0] in EARLIER_VERSIONS else encode(decode(wire)))


def wide_totals(masked: Sequence[bytes]) -> tuple[float, float]:
    """The sums of all `EarlierResponse.masked`, whose terms are fixed-point numbers modulo 2**128."""
    half = 1 << (8 * WIDE_TERM_BYTES - 1)
    costs = sum(int.from_bytes(terms[:WIDE_TERM_BYTES]) for terms in masked)
    bounds = sum(int.from_bytes(terms[WIDE_TERM_BYTES:]) for terms in masked)
    cost, bound = (((total + half) % (2 * half) - half) / _WIDE_STEPS for total in (costs, bounds))
    return cost, bound
