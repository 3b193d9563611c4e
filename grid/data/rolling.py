"""An operator's data cut to one window of a rolling horizon, and the windows' schedules joined again."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from grid.data.operator import Operator, ShiftableLoad, Storage, Unit
from grid.data.revision import Revision
from grid.data.schedule import AcState, Schedule
from grid.data.storage import StoreLimits
from protocol.terms import Array
from protocol.windows import Window

_LONGEST_NEED_H = 48  # beyond it, rolling would save little
_ROUND_H = 6


def needed_lookahead(operators: Iterable[Operator], step_hours: float) -> float:
    """Hours over which a choice in a window's last step still binds a unit or a store.

    Every party learns the figure, so it is a round one.
    """
    hours = [step_hours]
    for operator in operators:
        for unit in operator.units:
            hours += [] if unit.must_run else [unit.min_up_h, unit.min_down_h]
            hours += [
                (unit.p_max_mw - unit.p_min_mw) / mw for mw in (unit.ramp_up_mw, unit.ramp_down_mw) if mw
            ]
        for store in operator.storage:
            hours += [store.energy_mwh / mw for mw in (store.power_mw, store.most_charge_mw) if mw]
        hours += [load.to_h - load.from_h for load in operator.shiftable]
    rounded = _ROUND_H * math.ceil(min(max(hours) - step_hours, _LONGEST_NEED_H) / _ROUND_H)
    return step_hours * math.ceil(rounded / step_hours - 1e-9)


@dataclass
class Rolling:
    """One operator's way through the horizon: the schedules kept so far, and the state that they leave."""

    operator: Operator
    revision: Revision | None = None  # its steps before the seam lie before those that are kept
    kept: list[Schedule] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._units, self._storage = self.operator.units, self.operator.storage
        self._circuit = self.operator.circuit
        self._energy_left = np.array([load.energy_mwh for load in self.operator.shiftable])
        self._past: list[Schedule] = []
        if self.revision and (steps := self.revision.first_step):
            self.keep(kept_part(self.revision.schedule, Window(0, 0, steps, self.operator.steps)))
            self._past, self.kept = self.kept, []

    def within(self, window: Window) -> Operator:
        """The window that follows those kept."""
        whole, span = self.operator, window.span
        begins, hours = window.first * whole.step_hours, window.steps * whole.step_hours
        loads = zip(whole.shiftable, self._energy_left.tolist(), strict=True)
        cut = replace(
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
            storage=self._storage if span.stop == whole.steps else self._stores_within(span),
            shiftable=tuple(_share_within(load, left, begins, hours) for load, left in loads),
        )
        return self.revision.after_trips(cut) if self.revision else cut

    def keep(self, schedule: Schedule) -> None:
        """`schedule` has only the steps that are kept."""
        operator = self.operator
        if not (self._past or self.kept):
            self._storage = _cycles_begun(operator, schedule)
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

    def back_to(self, count: int) -> "Rolling":
        """As it was when it had kept so many."""
        earlier = Rolling(self.operator, self.revision)
        for schedule in self.kept[:count]:
            earlier.keep(schedule)
        return earlier

    def joined(self) -> Schedule:
        whole: Schedule = _combined(self._past + self.kept, lambda parts: np.concatenate(parts, axis=-1))
        return whole

    def _stores_within(self, span: slice) -> tuple[Storage, ...]:
        """Each ends at a level from which it can keep all its later ones.

        Lest the window drain it, that is the final level too, as far as half its power gets there.
        """
        limits = StoreLimits(replace(self.operator, storage=self._storage))
        least, most = (levels[:, span.stop] for levels in limits.viable_levels())
        rise = limits.into * limits.charge_mw / 2 + limits.step_hours * limits.inflow_mw
        level = np.where(limits.cyclic, np.inf, limits.each("initial_mwh"))[:, 0]
        for step in range(span.start, span.stop):
            level = np.minimum(limits.kept[:, 0] * level + rise[:, step], limits.highest_mwh[:, step])
        least = np.minimum(np.maximum(np.minimum(limits.each("final_mwh")[:, 0], level), least), most)
        # A cycle begins where its first window ends, and must be able to end the horizon there.
        cyclic = limits.cyclic[:, 0]
        least = np.where(cyclic, np.maximum(least, limits.lowest_mwh[:, -1]), least)
        most = np.where(cyclic, np.minimum(most, limits.highest_mwh[:, -1]), most)
        ends = zip(self._storage, least.tolist(), most.tolist(), strict=True)
        return tuple(replace(store, final_mwh=low, final_max_mwh=high) for store, low, high in ends)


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
    return None if any(part is None for part in parts) else combine(parts)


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


def _cycles_begun(operator: Operator, first: Schedule) -> tuple[Storage, ...]:
    """The stores, with each cyclic one bound to end at the level that it had before the first step."""
    limits = StoreLimits(operator)
    moved = limits.into * first.charge_mw[:, :1] - limits.out_of * first.discharge_mw[:, :1]
    unspilt = (first.level_mwh[:, :1] - moved - limits.step_hours * limits.inflow_mw[:, :1]) / limits.kept
    levels = np.clip(unspilt[:, 0], limits.lowest_mwh[:, -1], limits.highest_mwh[:, -1]).tolist()
    return tuple(
        replace(store, cyclic=False, final_mwh=mwh, final_max_mwh=mwh) if store.cyclic else store
        for store, mwh in zip(operator.storage, levels, strict=True)
    )


def _share_within(load: ShiftableLoad, energy_left: float, begins: float, hours: float) -> ShiftableLoad:
    """What is left, in proportion to how much of the remaining time the window sees."""
    opens, closes = max(load.from_h - begins, 0), load.to_h - begins
    if min(closes, hours) <= opens:
        return replace(load, energy_mwh=0.0, from_h=0.0, to_h=hours)
    share = (min(closes, hours) - opens) / (closes - opens)
    return replace(load, energy_mwh=share * max(energy_left, 0), from_h=opens, to_h=min(closes, hours))
