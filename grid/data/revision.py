"""A revision's start: an earlier schedule, of which the steps before the seam stay as they are."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from grid.data.operator import Operator, Unit
from grid.data.payments import Payments
from grid.data.schedule import Schedule, factors
from protocol.terms import Array
from protocol.tolerance import TOLERANCE_MW


@dataclass(frozen=True)
class Seam:
    step: int  # the first that a revision could change, counted from 0
    lines_out: tuple[str, ...]  # from then until the next seam
    # What the steps since the seam before were scheduled under, as that run's files had it.
    errors_before: dict[str, tuple[float, ...]]  # each tie's error_mw
    equivalents_before: Any
    first_rules_before: bool  # the margins of releases up to 0.2.0


@dataclass(frozen=True, eq=False)
class Revision:
    """One operator's."""

    folder: Path  # its subfolder of the earlier run, which is only ever read
    schedule: Schedule  # the earlier one, over the whole horizon
    forecast_mw: Array  # the means that it was made for
    cost: float
    payments: Payments
    earlier_seams: tuple[Seam, ...]  # if that was a revision too
    seams: tuple[Seam, ...]  # those of them that lie before its own, and then that
    operator: Operator  # as its files now have it, with nothing taken out
    is_current: bool  # those inputs are the earlier schedule's in all steps

    @property
    def first_step(self) -> int:
        return self.seams[-1].step

    def from_seam(self, prices: Mapping[str, Array]) -> dict[str, Array]:
        """Before it there is no new price."""
        return {
            tie: np.where(np.arange(len(row)) < self.first_step, np.nan, row) for tie, row in prices.items()
        }

    def after_trips(self, window: Operator) -> Operator:
        """A unit that loses output at the seam does so at once, whatever its ramps and minimum time say."""
        if window.first_step != self.first_step or not self.first_step:
            return window
        planned = zip(
            self.schedule.on[:, self.first_step], self.schedule.output_mw[:, self.first_step], strict=True
        )
        units = (_tripped(window, unit, *plan) for unit, plan in zip(window.units, planned, strict=True))
        return replace(window, units=tuple(units))


def _tripped(window: Operator, unit: Unit, planned_on: bool, planned_mw: float) -> Unit:
    if unit.initial_mw is None or not unit.p_max_profile:
        return unit
    low, high = factors(window, [unit.p_min_profile, unit.p_max_profile])[:, 0]
    least, most = low * unit.p_min_mw, high and high * unit.p_max_mw
    if not planned_on or planned_mw <= most + TOLERANCE_MW:
        return unit
    if most < least or not most:
        return replace(unit, initial_h=max(unit.initial_h, unit.min_up_h), initial_mw=None)
    return replace(unit, initial_mw=min(unit.initial_mw, most))
