"""Realised risks, their confidence intervals, and the verdict on the promises."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, betaincinv

from protocol.terms import Array

Kind = Literal["reserve", "tie", "line", "outage", "voltage"]
Counts = NDArray[np.int64]

CONFIDENCE = 0.95  # of each interval on its own
FALSE_ALARM = 0.001  # the chance that a schedule which keeps every promise fails the whole check


def interval(hits: Counts, trials: Counts) -> tuple[Array, Array]:
    """Clopper and Pearson's exact interval."""
    tail, misses = (1 - CONFIDENCE) / 2, trials - hits
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), misses + 1, tail), 0.0)
    return low, np.where(misses > 0, betaincinv(hits + 1, np.maximum(misses, 1), 1 - tail), 1.0)


def _chance_of_so_many(hits: Counts, trials: Counts, risk: Array) -> Array:
    return np.where(hits > 0, bdtrc(np.maximum(hits - 1, 0), trials, risk), 1.0)


@dataclass(frozen=True, eq=False)
class LimitRisk:
    """One reserve, tie or line, by hour. A promise holds for both directions together."""

    operator: str
    kind: Kind
    name: str
    promised: Array
    trials: Counts  # zero in an hour that says nothing about this limit
    hits: Counts  # by direction (along the line or towards the DISCO, and back) and hour
    binding: NDArray[np.bool_]  # likewise: the schedule leaves the margin and no more

    @property
    def realised(self) -> Array:
        share: Array = self.hits.sum(axis=0) / np.maximum(self.trials, 1)
        return share

    @cached_property
    def interval(self) -> tuple[Array, Array]:
        return interval(self.hits.sum(axis=0), self.trials)

    @property
    def all_hours(self) -> tuple[int, int, float]:
        """Hits, trials and the mean promise, over the whole schedule."""
        trials = int(self.trials.sum())
        return int(self.hits.sum()), trials, float(self.promised @ self.trials) / max(trials, 1)

    @property
    def worst_hour(self) -> int:
        """From 0."""
        return int(np.where(self.trials > 0, self.realised / self.promised, -1).argmax())


@dataclass(frozen=True, eq=False)
class RiskCheck:
    source: str  # where the errors came from, in words
    samples: int
    risks: list[LimitRisk]
    hours_differ: bool  # each hour had errors of its own, so the hours can be tested together as well
    notes: list[str]
    step_word: str = "hour"  # what the arrays count

    @cached_property
    def tests(self) -> int:
        """How many comparisons share the chance of a false alarm (Bonferroni)."""
        return sum(int((risk.trials > 0).sum()) + self.hours_differ for risk in self.risks)

    def hours_above(self, risk: LimitRisk) -> NDArray[np.bool_]:
        """The hours in which the risk is above its promise beyond sampling error."""
        return self._is_unlikely(_chance_of_so_many(risk.hits.sum(axis=0), risk.trials, risk.promised))

    def is_above(self, risk: LimitRisk) -> bool:
        if self.hours_differ and self._is_unlikely(_chance_of_so_many(*map(np.array, risk.all_hours))):
            return True
        return bool(self.hours_above(risk).any())

    def _is_unlikely(self, chance: Array) -> NDArray[np.bool_]:
        return chance < FALSE_ALARM / max(self.tests, 1)

    @cached_property
    def broken(self) -> list[LimitRisk]:
        return [risk for risk in self.risks if self.is_above(risk)]

    @property
    def passed(self) -> bool:
        return not self.broken

    def as_json(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "source": self.source,
            "samples": self.samples,
            "confidence": CONFIDENCE,
            "false_alarm": FALSE_ALARM,
            "tests": self.tests,
            "notes": self.notes,
            "risks": [self._entry(risk) for risk in self.risks],
        }

    def _entry(self, risk: LimitRisk) -> dict[str, Any]:
        def by_hour(values: Array) -> list[float | None]:
            listed = zip(values.round(7).tolist(), risk.trials, strict=True)
            return [value if trials else None for value, trials in listed]

        hits, trials, _ = risk.all_hours
        return {
            "operator": risk.operator,
            "kind": risk.kind,
            "name": risk.name,
            "above_promise": self.is_above(risk),
            "hours_above_promise": (np.flatnonzero(self.hours_above(risk)) + 1).tolist(),
            "binding_hours": (np.flatnonzero(risk.binding.any(axis=0)) + 1).tolist(),
            "realised_all_hours": round(hits / trials, 7) if trials else None,
            "promised": risk.promised.tolist(),
            "realised": by_hour(risk.realised),
            "low": by_hour(risk.interval[0]),
            "high": by_hour(risk.interval[1]),
            "trials": risk.trials.tolist(),
        }
