"""What the guard must still know after a restart. No masking secret is among it."""

import io
from dataclasses import dataclass, field, fields
from typing import Any

import msgpack
import numpy as np

from protocol.terms import Array

_ARRAY = 1  # a msgpack extension type


@dataclass
class Spent:
    """What has been revealed. It outlasts even the run, which the coordinator can restart.

    Arrays are by step of the horizon, since the coordinator picks the windows.
    """

    rounds: Array
    openings: Array
    # The cover: a secret distortion of the flows that go into sums. Drawn once, or it would average out.
    stretch: Array
    offset: Array  # also by tie; NaN until a step is first answered
    bounds: int = 0
    rows: list[tuple[int, bytes]] = field(default_factory=list)  # of `Asked`

    @classmethod
    def nothing(cls, steps: int) -> "Spent":
        return cls(np.zeros(steps), np.zeros(steps), np.zeros(0), np.zeros(0))


@dataclass
class WindowAnswers:
    """The answers given in the present window, since the last change among the DISCOs."""

    place: list[int] = field(default_factory=list)  # its index, first step, kept steps and all steps
    absent: list[str] = field(default_factory=list)
    history: bytes = b""  # a digest of every question, as earlier ones shape later answers
    row_weights: bytes = b""
    row_steps: list[int] = field(default_factory=list)
    flows: Array | None = None  # of the last answer
    basis: int = 0  # the commitment behind them
    same_as: dict[int, int] = field(default_factory=dict)  # the coordinator is not told of repeats
    settled: dict[int, Array] = field(default_factory=dict)  # flows by round
    opened: list[tuple[int, Array]] = field(default_factory=list)  # basis and flows
    # With the question, whether the ISO takes part, and how many of the terms are for it alone.
    last_terms: tuple[Array, bytes, bool, int] | None = None


@dataclass
class Memory:
    spent: Spent | None = None  # None until something is masked
    round: int = 0
    window: WindowAnswers = field(default_factory=WindowAnswers)

    def packed(self) -> bytes:
        return bytes(msgpack.packb(self, default=_plain))

    @classmethod
    def unpacked(cls, packed: bytes) -> "Memory":
        spent, last_round, window = msgpack.unpackb(
            packed, strict_map_key=False, ext_hook=lambda _, raw: np.load(io.BytesIO(raw))
        )
        return cls(spent and Spent(*spent), last_round, WindowAnswers(*window))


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
        np.save(raw := io.BytesIO(), value.astype(float))
        return msgpack.ExtType(_ARRAY, raw.getvalue())
    return [getattr(value, part.name) for part in fields(value)]
