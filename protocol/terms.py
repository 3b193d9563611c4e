"""The public terms of a scenario: all that every party knows before the first message."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

import msgpack
import numpy as np
from numpy.typing import NDArray

from protocol.clock import first_moment, later, stamp

Array = NDArray[np.float64]

ISO = "iso"
COORDINATOR = "coordinator"
_NOT_ADDED = ("name", "hours", "unsealed")


@dataclass(frozen=True)
class Tie:
    """The line between the ISO and a DISCO, which may have several. Flow is positive towards the DISCO."""

    name: str
    limit_mw: float
    tlop: float
    # How far the flow may stray, as a standard deviation: one number, one per step, or none declared.
    error_mw: tuple[float, ...] = ()
    reserve: Literal["disco", "iso"] = "disco"  # who holds the reserve for that error
    disco: str | None = None  # None: the DISCO of the tie's own name

    def __post_init__(self) -> None:
        if self.disco == self.name:
            object.__setattr__(self, "disco", None)

    @property
    def owner(self) -> str:
        return self.disco or self.name


@dataclass(frozen=True)
class Terms:
    name: str
    hours: float  # the length of the horizon; an int if it is whole
    ties: tuple[Tie, ...] = ()
    step_minutes: int = 60
    start: str | None = None  # when the first step begins, in ISO 8601
    timezone: str | None = None  # an IANA name, in which times are read and shown
    # With neither of these, a run decides: it is sealed where it can be. A run's own terms have one.
    sealed: bool = False
    unsealed: bool = False  # `sealed = false`, which is every operator's consent to open rounds
    # Only in a revision's own terms: the first step that may change, from 1, and the earlier run's lineage.
    revised_at: int = 0
    revises: str = ""

    @property
    def first_step(self) -> int:
        """The first that is scheduled anew, counted from 0."""
        return max(self.revised_at - 1, 0)

    @property
    def steps(self) -> int:
        return round(self.hours * 60 / self.step_minutes)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    def time_of(self, step: int) -> datetime | None:
        """When a step, counted from 0, begins; None without a `start`."""
        return self._first_moment and later(self._first_moment, step * self.step_minutes)

    def timestamp(self, step: int) -> str | None:
        """`time_of` in ISO 8601."""
        moment = self.time_of(step)
        return stamp(moment) if moment else None

    def step_name(self, step: int) -> str:
        """A step, counted from 0, in a message: "hour 3", "step 9" or "step 9 (2025-03-30 03:00)"."""
        name, moment = f"{'hour' if self.step_minutes == 60 else 'step'} {step + 1}", self.time_of(step)
        return f"{name} ({moment:%Y-%m-%d %H:%M})" if moment else name

    @cached_property
    def _first_moment(self) -> datetime | None:
        return first_moment(self.start, self.timezone) if self.start else None

    @cached_property
    def discos(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(tie.owner for tie in self.ties))

    @cached_property
    def operators(self) -> tuple[str, ...]:
        return (ISO, *self.discos)

    def with_sealing(self, sealed: bool) -> "Terms":
        return replace(self, sealed=sealed, unsealed=not sealed)

    def ties_of(self, operator: str) -> tuple[Tie, ...]:
        """All ties for the ISO, its own for a DISCO."""
        return tuple(tie for tie in self.ties if operator in (ISO, tie.owner))

    def undeclared(self, operator: str) -> tuple[str, ...]:
        """The operator's ties whose error is left to their DISCO to declare."""
        return tuple(tie.name for tie in self.ties_of(operator) if not tie.error_mw)

    @cached_property
    def digest(self) -> bytes:
        """Equal for equal terms, however each party's file is laid out or ordered."""
        ties = sorted((tie.name, float(tie.limit_mw), float(tie.tlop)) for tie in self.ties)
        # Later terms count only where they are set, so that a scenario without them keeps its digest.
        added = _unlike_defaults(self) | ({"start": self.timestamp(0)} if self.start else {})
        added["ties"] = sorted(filter(_declares_error, map(_error_terms, self.ties)))
        added["owners"] = sorted((tie.name, tie.disco) for tie in self.ties if tie.disco)
        added = {key: value for key, value in added.items() if value and key not in _NOT_ADDED}
        parts = [self.name, _plain_hours(self.hours), ties, *sorted(added.items())]
        return hashlib.sha256(msgpack.packb(parts)).digest()

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON or msgpack. Terms that have their default are left out."""
        ties = [_plain_tie(tie) for tie in self.ties]
        plain = _unlike_defaults(self)
        if plain.pop("unsealed", False) and not self.sealed:
            plain["sealed"] = False
        return plain | {"hours": _plain_hours(self.hours), "ties": ties}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Terms":
        """Undoes `as_dict`. Raises ValueError for anything that it could not have given."""
        try:
            ties = tuple(Tie(**{**tie, "error_mw": tuple(tie.get("error_mw", ()))}) for tie in plain["ties"])
            terms = cls(**{**plain, "ties": ties}, unsealed=plain.get("sealed") is False)
            if _is_well_formed(terms):
                terms.time_of(terms.steps)
                return terms
        except (TypeError, KeyError, AttributeError, OverflowError):
            pass
        raise ValueError("these are not a scenario's terms")


def _unlike_defaults(item: Terms | Tie) -> dict[str, Any]:
    values = ((field, getattr(item, field.name)) for field in fields(item))
    return {field.name: value for field, value in values if value != field.default}


def _plain_hours(hours: float) -> float:
    return int(hours) if hours == int(hours) else float(hours)


def _plain_tie(tie: Tie) -> dict[str, Any]:
    plain = _unlike_defaults(tie) | {"limit_mw": float(tie.limit_mw), "tlop": float(tie.tlop)}
    return plain | ({"error_mw": [*map(float, tie.error_mw)]} if tie.error_mw else {})


def _error_terms(tie: Tie) -> tuple[str, list[float], str]:
    errors = [*map(float, tie.error_mw)]
    return tie.name, errors[:1] if len(set(errors)) == 1 else errors, tie.reserve


def _declares_error(error_terms: tuple[str, list[float], str]) -> bool:
    return error_terms[1:] != ([], "disco")


def _is_well_formed(terms: Terms) -> bool:
    texts = [terms.name, terms.start or "", terms.timezone or "", terms.revises, *terms.discos]
    texts += [tie.name for tie in terms.ties]
    numbers = [terms.hours, *(x for tie in terms.ties for x in (tie.limit_mw, tie.tlop, *tie.error_mw))]
    return (
        all(type(text) is str for text in texts)
        and all(type(number) in (int, float) for number in numbers)
        and type(terms.sealed) is bool
        and type(terms.step_minutes) is type(terms.revised_at) is int
        and min(terms.step_minutes, terms.hours) > 0
        and 0 <= terms.revised_at <= terms.steps
        and all(tie.reserve in ("disco", "iso") for tie in terms.ties)
        and all(len(tie.error_mw) in (0, 1, terms.steps) for tie in terms.ties)
    )
