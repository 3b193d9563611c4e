"""What a verification found, and the bookkeeping that its checks share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from grid.data.operator import Operator
from protocol.terms import Array, Terms
from protocol.tolerance import TOLERANCE_MW

MOST_LISTED = 10  # of each check, the worst first


class Family(StrEnum):
    FILES = "files"
    UNIT_LIMITS = "unit limits"
    MUST_RUN = "must run"
    RAMPS = "ramps"
    MINIMUM_TIMES = "minimum times"
    CURTAILMENT = "curtailment"
    SHEDDING = "shedding"
    SHIFTING = "shiftable energy"
    DC_LINES = "DC lines"
    STORAGE = "storage"
    BALANCE = "balance"
    RESERVE = "reserve"
    VOLTAGES = "voltages"
    LINES = "line limits"
    OUTAGES = "line outages"
    TIES = "tie limits"
    AGREEMENT = "tie agreement"
    REPORTED = "reported values"
    COSTS = "costs"
    PAYMENTS = "payments"


@dataclass(frozen=True)
class Violation:
    family: Family
    operator: str | None
    message: str
    hour: int | None = None  # from 1
    amount: float | None = None  # MW, MWh, hours or money, as the message says
    step: int | None = None  # from 1; the hour is the one in which it begins
    when: str | None = None  # in words, with the time of day if the scenario has one

    def __str__(self) -> str:
        place = [part for part in (self.operator, self.when or (self.hour and f"hour {self.hour}")) if part]
        return ": ".join([self.family, *([", ".join(place)] if place else []), self.message])


@dataclass
class Verdict:
    scenario: str
    operators: tuple[str, ...]
    violations: list[Violation] = field(default_factory=list)  # only the worst of each check
    checked: Counter[Family] = field(default_factory=Counter)
    failed: Counter[Family] = field(default_factory=Counter)
    costs: dict[str, float] = field(default_factory=dict)  # recomputed, by operator
    payments: dict[str, float] = field(default_factory=dict)  # likewise, where the run states them
    notes: list[str] = field(default_factory=list)
    terms: Terms = field(default=Terms("", 1), repr=False)  # for the names of steps

    @property
    def passed(self) -> bool:
        return not self.violations

    @property
    def total_cost(self) -> float | None:
        return sum(self.costs.values()) if self.costs and not self.failed[Family.FILES] else None

    def fail(self, violation: Violation) -> None:
        self.checked[violation.family] += 1
        self.failed[violation.family] += 1
        self.violations.append(violation)

    def as_json(self) -> dict[str, Any]:
        families = [family for family in Family if self.checked[family]]
        return {
            "passed": self.passed,
            "scenario": self.scenario,
            "operators": self.operators,
            "tolerance_mw": TOLERANCE_MW,
            "total_cost": self.total_cost,
            "costs": self.costs,
            "payments": self.payments,
            "checks": {
                name: {"checked": self.checked[name], "failed": self.failed[name]} for name in families
            },
            "violations": [asdict(violation) for violation in self.violations],
            "notes": self.notes,
        }


@dataclass(frozen=True)
class Checker:
    """Enters one operator's checks in a verdict."""

    verdict: Verdict
    operator: str | None
    tolerance: float = TOLERANCE_MW
    steps: range | None = None  # the only ones in which arrays are compared

    def violation(self, family: Family, message: str, step: int, amount: float | None) -> Violation:
        """`step` counts from 0."""
        terms = self.verdict.terms
        hour = step * terms.step_minutes // 60 + 1
        return Violation(family, self.operator, message, hour, amount, step + 1, terms.step_name(step))

    def at_most(
        self,
        family: Family,
        subjects: Sequence[str],
        complaint: str,
        value: Array,
        bound: Array | float,
        where: Any = True,
    ) -> None:
        """Arrays are by subject and step. `complaint` may use {value}, {bound} and {excess}."""
        value, bound = np.broadcast_arrays(np.atleast_2d(value), bound)
        self._enter(family, subjects, complaint, value, bound, value - bound, where & (bound != np.inf))

    def at_least(
        self, family: Family, subjects: Sequence[str], complaint: str, value: Array, bound: Array | float
    ) -> None:
        value, bound = np.broadcast_arrays(np.atleast_2d(value), bound)
        self._enter(family, subjects, complaint, value, bound, bound - value, True)

    def equal(
        self,
        family: Family,
        subjects: Sequence[str],
        complaint: str,
        value: Array,
        bound: Array | float,
        where: Any = True,
    ) -> None:
        value, bound = np.broadcast_arrays(np.atleast_2d(value), bound)
        self._enter(family, subjects, complaint, value, bound, np.abs(value - bound), where)

    def _enter(
        self,
        family: Family,
        subjects: Sequence[str],
        complaint: str,
        value: Array,
        bound: Array,
        excess: Array,
        where: Any,
    ) -> None:
        applies = np.broadcast_to(where, excess.shape)
        if self.steps is not None:
            applies = applies & np.isin(np.arange(excess.shape[1]), self.steps)
        broken = applies & ~(excess <= self.tolerance)  # NaN is broken too
        self.verdict.checked[family] += int(applies.sum())
        self.verdict.failed[family] += int(broken.sum())
        worst = np.argwhere(broken)[np.argsort(-excess[broken], kind="stable")[:MOST_LISTED]]
        for row, step in sorted(worst.tolist()):
            numbers = {"value": value, "bound": bound, "excess": excess}
            text = complaint.format(**{key: _short(array[row, step]) for key, array in numbers.items()})
            amount = round(float(excess[row, step]), 6) if np.isfinite(excess[row, step]) else None
            message = f"{subjects[row]} {text}"
            self.verdict.violations.append(self.violation(family, message, step, amount))


def _short(number: float) -> str:
    return "nothing" if np.isnan(number) else f"{round(number, 4) + 0.0:.10g}"


def column(values: Sequence[float]) -> Array:
    """One value per subject, to broadcast over steps."""
    return np.array(values, dtype=float).reshape(-1, 1)


def scaled(operator: Operator, values: Sequence[float], profiles: Sequence[str | None]) -> Array:
    """By subject and step: each value times its profile, if it has one. No limit stays no limit."""
    table = np.tile(column(values), operator.steps)
    for row, name in zip(table, profiles, strict=True):
        if name is not None and np.isfinite(row[0]):
            row *= operator.profiles[name]
    return table
