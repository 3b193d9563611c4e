"""An operator's data cut to one window of a rolling horizon, and the windows' schedules joined again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from grid.data.operator import Operator, ShiftableLoad, Storage, Unit
from grid.data.schedule import AcState, Schedule
from protocol.terms import Array
from protocol.windows import Window


@dataclass
class Rolling:
    """One operator's way through the horizon: the schedules kept so far, and the state that they leave."""

    operator: Operator
    kept: list[Schedule] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._units, self._storage = self.operator.units, self.operator.storage
        self._circuit = self.operator.circuit
        self._energy_left = np.array([load.energy_mwh for load in self.operator.shiftable])

    def within(self, window: Window) -> Operator:
        """The window that follows those kept."""
        whole, span = self.operator, window.span
        begins, hours = window.first * whole.step_hours, window.steps * whole.step_hours
        is_last = span.stop == whole.steps
        loads = zip(whole.shiftable, self._energy_left.tolist(), strict=True)
        return replace(
            whole,
            hours=hours,
            first_step=window.first,
            lolp=whole.lolp[span],
            tlop=whole.tlop[span],
            reserve_mw=None if whole.reserve_mw is None else whole.reserve_mw[span],
            profiles={name: values[span] for name, values in whole.profiles.items()},
            equivalents=tuple(each.within(span) for each in whole.equivalents),
            units=self._units,
            circuit=self._circuit,
            storage=self._storage
            if is_last
            else tuple(_ending_within(store, hours) for store in self._storage),
            shiftable=tuple(_share_within(load, left, begins, hours) for load, left in loads),
        )

    def keep(self, schedule: Schedule) -> None:
        """`schedule` has only the steps that are kept."""
        operator = self.operator
        self.kept.append(schedule)
        self._units = tuple(
            _unit_after(unit, row, schedule, operator) for row, unit in enumerate(self._units)
        )
        levels = zip(self._storage, schedule.level_mwh[:, -1].tolist(), strict=True)
        self._storage = tuple(replace(s, initial_mwh=min(max(mwh, 0), s.energy_mwh)) for s, mwh in levels)
        if self._circuit and schedule.ac and schedule.ac.positions is not None:
            left = zip(self._circuit.positions, schedule.ac.positions[:, -1].tolist(), strict=True)
            self._circuit = replace(self._circuit, positions=dict(left))
        if schedule.shiftable_mw is not None:
            self._energy_left = self._energy_left - operator.step_hours * schedule.shiftable_mw.sum(axis=1)

    def joined(self) -> Schedule:
        whole: Schedule = _combined(self.kept, lambda parts: np.concatenate(parts, axis=-1))
        return whole


def kept_part(schedule: Schedule, window: Window) -> Schedule:
    """Of the operator's own variables, only those with a value for each step go on."""
    by_step = {name: v for name, v in schedule.own_variables.items() if v.shape[-1:] == (window.steps,)}
    schedule = replace(schedule, own_variables=by_step)
    kept: Schedule = _combined([schedule], lambda one: one[0][..., : window.kept].copy())
    return kept


def _combined(parts: Sequence[Any], combine: Callable[[Sequence[Array]], Array]) -> Any:
    """Schedules, array by array."""
    match parts[0]:
        case Schedule() | AcState() as first:
            names = (each.name for each in fields(first))
            return type(first)(
                **{name: _combined([getattr(p, name) for p in parts], combine) for name in names}
            )
        case dict() as first:
            shared = (key for key in first if all(key in part for part in parts))
            return {key: _combined([part[key] for part in parts], combine) for key in shared}
        case None:
            return None
    return combine(parts)


def _unit_after(unit: Unit, row: int, schedule: Schedule, operator: Operator) -> Unit:
    on, mw = schedule.on[row], float(schedule.output_mw[row, -1])
    switches = np.flatnonzero(on != on[-1])
    hours = (len(on) - 1 - int(switches.max(initial=-1))) * operator.step_hours
    if not len(switches) and on[-1] == (unit.initial_h > 0):
        hours += abs(unit.initial_h)
    if not on[-1]:
        return replace(unit, initial_h=-hours, initial_mw=None)
    ramp = max(unit.p_min_mw, unit.ramp_down_mw * operator.step_hours)
    may_stop_from = ramp if unit.shutdown_ramp_mw is None else unit.shutdown_ramp_mw
    if operator.reserve_within_ramp and mw + schedule.reserve_mw[row, -1] > may_stop_from + 1e-6:
        # Its reserve was counted on the understanding that it stays on, so its minimum time holds it a step.
        least = max(unit.min_up_h, operator.step_hours)
        return replace(
            unit, min_up_h=least, initial_h=min(hours, least - operator.step_hours / 2), initial_mw=mw
        )
    return replace(unit, initial_h=hours, initial_mw=mw)


def _ending_within(store: Storage, hours: float) -> Storage:
    """Lest a window drain it, each ends at the final level too, as far as half its power gets there."""
    reachable = store.initial_mwh + hours * store.power_mw * store.charge_efficiency / 2
    return replace(store, final_mwh=min(store.final_mwh, reachable))


def _share_within(load: ShiftableLoad, energy_left: float, begins: float, hours: float) -> ShiftableLoad:
    """What is left, in proportion to how much of the remaining time the window sees."""
    opens, closes = max(load.from_h - begins, 0), load.to_h - begins
    if min(closes, hours) <= opens:
        return replace(load, energy_mwh=0.0, from_h=0.0, to_h=hours)
    share = (min(closes, hours) - opens) / (closes - opens)
    return replace(load, energy_mwh=share * max(energy_left, 0), from_h=opens, to_h=min(closes, hours))
