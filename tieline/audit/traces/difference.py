"""Where two messages first differ, put so that a person can find the place."""

from dataclasses import dataclass, fields, is_dataclass, replace
from math import isclose
from typing import Any

import numpy as np

from protocol.terms import Array
from protocol.wire.messages import Curve


@dataclass(frozen=True)
class Difference:
    what: str  # the message or decision
    values: dict[str, Any]  # by source, such as "recorded" and "recomputed"
    round: int | None = None
    party: str | None = None
    field: str | None = None
    tie: str | None = None
    hour: int | None = None
    record: int | None = None  # in the first source's trace
    count: int = 1  # of numbers in this field that differ

    def lines(self) -> list[str]:
        names = ("round", "party", "field", "tie", "hour", "record")
        place = ", ".join(f"{name} {value}" for name in names if (value := getattr(self, name)) is not None)
        width = max(map(len, self.values)) + 1
        lines = [f"{self.what}: {place}" if place else self.what]
        lines += [f"  {source + ':':<{width}} {value}" for source, value in self.values.items()]
        return lines + ([f"  {self.count:,} numbers of this field differ"] if self.count > 1 else [])


class Comparer:
    """Numbers are equal within `tolerance` times their own size plus the usual size in their array."""

    def __init__(self, sources: tuple[str, str], tolerance: float, ignored: tuple[str, ...] = ()) -> None:
        self._sources, self._tolerance, self._ignored = sources, tolerance, ignored
        self.numbers = 0  # found equal so far
        self.widest = 0.0  # the largest relative deviation among them

    def both(self, first: object, second: object) -> dict[str, Any]:
        return dict(zip(self._sources, (_shown(first), _shown(second)), strict=True))

    def messages(self, first: Any, second: Any, ties: tuple[str, ...], **place: Any) -> Difference | None:
        """Of two messages or parts of one type. `ties` names the rows of the first; `place` is passed on."""
        for field in fields(first):
            one, other = getattr(first, field.name), getattr(second, field.name, field.default)
            if (
                isinstance(one, float)
                and isinstance(other, float)
                and isclose(one, other, rel_tol=self._tolerance)
            ):
                continue
            if pairs := _parts(one, other):
                for inner in filter(None, (self.messages(*pair, (), **place) for pair in pairs)):
                    return replace(inner, field=f"{field.name}.{inner.field}", hour=None)
            elif isinstance(one, np.ndarray) and isinstance(other, np.ndarray) and one.shape == other.shape:
                if difference := self.arrays(
                    one, other, ties * (len(ties) == len(one)), field=field.name, **place
                ):
                    return replace(difference, hour=(difference.hour or 0) + getattr(first, "first_step", 0))
            elif field.name not in self._ignored and _shown(one) != _shown(other):
                return Difference(values=self.both(one, other), field=field.name, **place)
        return None

    def arrays(
        self, one: Array, other: Array, ties: tuple[str, ...], slack: float = 0, **place: Any
    ) -> Difference | None:
        if not np.array_equal(one, other):
            sizes = np.maximum(np.abs(one), np.abs(other))
            deviations = np.abs(one - other) / (sizes + sizes.mean())
            if len(wrong := np.argwhere(~(deviations <= self._tolerance) & ~(np.abs(one - other) < slack))):
                row, column = wrong[0].tolist()
                values = self.both(float(one[row, column]), float(other[row, column]))
                tie = ties[row] if row < len(ties) else None
                return Difference(values=values, tie=tie, hour=column + 1, count=len(wrong), **place)
            self.widest = max(self.widest, float(deviations.max()))
        self.numbers += one.size
        return None


def _parts(one: object, other: object) -> list[tuple[object, object]]:
    """In pairs, those that have fields of their own and may hold arrays."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        curves = len(one) == len(other) and all(isinstance(part, Curve) for part in one)
        return list(zip(one, other, strict=True)) if curves else []
    return [(one, other)] if is_dataclass(one) and is_dataclass(other) else []


def _shown(value: object) -> object:
    if isinstance(value, np.ndarray):
        return " by ".join(map(str, value.shape)) + " numbers"
    if is_dataclass(value):
        return {name: _shown(part) for name, part in vars(value).items()}
    if isinstance(value, tuple):
        return [_shown(item) for item in value]
    if isinstance(value, str):
        return str(value)  # an enum's plain value
    return value.hex() if isinstance(value, bytes) else value
