"""What the guard must still know after a restart. No masking secret is among it."""

from dataclasses import dataclass, field, fields
from typing import Any

import msgpack
import numpy as np

from protocol.terms import Array

_ARRAY = 1  # a msgpack extension type


@dataclass
class Spent:
    """What has been revealed of one window. It outlasts even the run, which the coordinator can restart."""

    rounds: int = 0
    openings: int = 0
    bounds: int = 0
    absent: list[str] | None = None  # who was missing from the last sum
    rows: list[tuple[int, bytes]] = field(default_factory=list)  # of `Asked`
    is_covering: bool = False  # the DISCOs in the sums have changed


@dataclass
class Cover:
    """A secret distortion of the flows that go into sums, once another DISCO has dropped out of them.

    The sum with that DISCO, less the sum without, would be its flow. With every remaining DISCO off by an
    offset and stretching its moves by a factor, the difference holds all their errors too. The distortion
    keeps the order of flows, so the rounds still converge, and an opening removes the offset. The others'
    opened flows then still give the last sum's missing part, unless that DISCO had a cover from the start.
    """

    anchor: Array
    offset: Array
    stretch: Array

    @classmethod
    def drawn(cls, anchor: Array, offset_mw: float) -> "Cover":
        dice = np.random.default_rng()  # seeded by the operating system
        # Half of it is the same in all steps, or the day's mean would show through.
        offset = (dice.normal(0, offset_mw) + dice.normal(0, offset_mw, len(anchor))) / np.sqrt(2)
        return cls(anchor, offset, dice.uniform(0.5, 1.5, len(anchor)))

    def over(self, flows: Array) -> Array:
        return self.anchor + self.offset + self.stretch * (flows - self.anchor)


@dataclass
class Window:
    """The answers given in the present window, since the last change among the DISCOs."""

    absent: list[str] = field(default_factory=list)
    history: bytes = b""  # a digest of every question, as earlier ones shape later answers
    row_weights: bytes = b""
    row_steps: list[int] = field(default_factory=list)
    flows: Array | None = None  # of the last answer
    basis: int = 0  # the commitment behind them
    same_as: dict[int, int] = field(default_factory=dict)  # the coordinator is not told of repeats
    # The basis, the cost if there is a basis, and the flows.
    settled: dict[int, tuple[int, float | None, Array]] = field(default_factory=dict)
    opened: list[tuple[int, Array]] = field(default_factory=list)  # basis and flows
    last_terms: tuple[Array, bytes, bool] | None = None  # with the question, and whether the ISO takes part
    cover: Cover | None = None


@dataclass
class Memory:
    spent: dict[int, Spent] = field(default_factory=dict)  # by window
    index: int = 0  # of the present window
    round: int = 0
    window: Window = field(default_factory=Window)

    def packed(self) -> bytes:
        return bytes(msgpack.packb(self, default=_plain))

    @classmethod
    def unpacked(cls, packed: bytes) -> "Memory":
        spent, index, last_round, (*window, cover) = msgpack.unpackb(
            packed, strict_map_key=False, ext_hook=lambda _, raw: np.frombuffer(raw)
        )
        spent = {number: Spent(*values) for number, values in spent.items()}
        return cls(spent, index, last_round, Window(*window, cover and Cover(*cover)))  # type: ignore[call-arg]


def carried_over(snapshot: tuple[bytes, ...]) -> tuple[bytes, ...]:
    """What a guard takes into a run that replaces an unfinished one: how much it has revealed already."""
    memory, _ = unwrapped(snapshot[0]) if snapshot else (Memory(), b"")
    return (wrapped(Memory(memory.spent), b""),) if memory.spent else ()


def wrapped(memory: Memory, inner: bytes) -> bytes:
    """Around the state of what is guarded, which stays as it is where nothing has been masked."""
    return bytes(msgpack.packb({"guard": memory.packed(), "inner": inner})) if memory.spent else inner


def unwrapped(state: bytes) -> tuple[Memory, bytes]:
    match msgpack.unpackb(state, strict_map_key=False):
        case {"guard": packed, "inner": inner}:
            return Memory.unpacked(packed), inner
    return Memory(), state


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return msgpack.ExtType(_ARRAY, value.astype(float).tobytes())
    return [getattr(value, part.name) for part in fields(value)]
