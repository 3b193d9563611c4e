"""PyPSA's generators, as units, wind and solar forecasts, or loads that can be shifted."""

import math
from dataclasses import replace

import numpy as np

from grid.data.operator import ShiftableLoad, Unit
from protocol.terms import Array
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import Labels, System, renewable_kind
from scenarios.importers.pypsa.components import Component, Snapshots

_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")
_TIMES_BEFORE_SINCE, _P_SET_SERIES_SINCE, _P_SET_SINCE = (0, 15), (0, 22), (1, 0)


def holds_p_set(item: Component, version: tuple[int, ...], notes: Notes) -> bool:
    """In early versions it served power flows only."""
    if version >= (_P_SET_SERIES_SINCE if item.has_series("p_set") else _P_SET_SINCE):
        return True
    if np.nan_to_num(item.by_step("p_set", math.nan)).any():
        notes.warn(
            "The file's version of PyPSA uses p_set for power flows only, so it is left out", item.name
        )
    return False


def add_reactive_power(item: Component, name: str, bus: str, system: System) -> None:
    """Of what does not become a unit."""
    if _holds_voltage(item):
        system.add_reactive_range(name, bus, -math.inf, math.inf)
    else:
        system.add_reactive(name, bus, -item.number("sign", 1) * item.by_step("q_set", 0))


def _holds_voltage(item: Component) -> bool:
    return item.text("control") in ("PV", "Slack")


class Generators:
    def __init__(self, system: System, snapshots: Snapshots, version: tuple[int, ...], notes: Notes) -> None:
        self._system, self._snapshots, self._version, self._notes = system, snapshots, version, notes
        self._step_h = snapshots.timeline.step_minutes / 60

    def add(self, item: Component, bus: str) -> None:
        system, notes, name = self._system, self._notes, item.name
        size, sign = item.capacity("p_nom"), item.number("sign", 1)
        if not sign:
            raise item.error("sign", "must not be 0")
        if item.flag("committable"):
            item.refuse_any({"p_nom_mod": 0})
        item.refuse_any({"p_min_pu_fixed": 0, "p_max_pu_fixed": 1})
        least, most = self._limits(item, size, sign)
        unit = Unit(name, bus, 0, 0, initial_h=1, must_run=not item.flag("committable"))
        unit = self._with_ramps(self._with_commitment(unit, item), item, size * abs(sign), sign)
        costs = np.array(
            [item.by_step("marginal_cost", 0) / sign, item.by_step("marginal_cost_quadratic", 0) / sign**2]
        )
        costs = np.vstack([item.by_step("stand_by_cost", 0) * (not unit.must_run), costs])
        is_plain = unit.must_run and math.isinf(min(unit.ramp_up_mw, unit.ramp_down_mw))
        if self._took_energy_limits(item, bus, least, most, is_free=is_plain and not costs.any()):
            add_reactive_power(item, name, bus, system)
            return
        kind = renewable_kind(item.text("carrier")) if item.text("carrier") else renewable_kind(name)
        if (
            kind
            and is_plain
            and least.min() >= 0
            and (item.has_series("p_max_pu") or item.has_series("p_set"))
        ):
            if not costs.any() or notes.waived(
                "renewable-costs", "a cost on renewable output", "it is free", name
            ):
                system.add_renewable(name, kind, bus, least, most)
                add_reactive_power(item, name, bus, system)
                return
            notes.assume(
                "Wind and solar with a cost are units without errors, unless you --ignore renewable-costs",
                name,
            )
        elif kind and is_plain:
            system.fuels[name] = kind
        system.labels[name] = Labels(type=item.text("carrier"))
        unit = system.limited(self._with_costs(unit, item, costs), least, most, notes)
        mvar = sign * item.by_step("q_set", 0)
        low, high = (-math.inf, math.inf) if _holds_voltage(item) else (float(mvar[0]),) * 2
        if low == high and np.ptp(mvar):
            system.add_reactive(name, bus, -mvar)
            low = high = 0.0
        system.units.append(
            replace(unit, q_min_mvar=low, q_max_mvar=high, reserve_max_mw=0 if kind else math.inf)
        )

    def _limits(self, item: Component, size: float, sign: float) -> tuple[Array, Array]:
        """Of the power that it injects."""
        least, most = item.sized(size, (item.by_step("p_min_pu", 0), item.by_step("p_max_pu", 1)))
        if holds_p_set(item, self._version, self._notes):
            fixed = item.by_step("p_set", math.nan)
            is_set = ~np.isnan(fixed)
            if is_set.any() and item.flag("committable"):
                self._notes.unsupported("p_set", "p_set on a committable generator", "it is free", item.place)
            elif is_set.any():
                self._notes.assume("Generators with a p_set are held at it, as in PyPSA", item.name)
                least, most = (
                    np.where(is_set, np.maximum(fixed, least), least),
                    np.where(is_set, np.minimum(fixed, most), most),
                )
        if item.flag("committable") and least.min() == least.max() <= most.max() and sign > 0:
            pass  # it is off wherever the most is below the least
        elif item.flag("committable") and (least > most).any():
            what = "a committable generator whose p_max_pu falls below a p_min_pu that changes"
            self._notes.unsupported("p_min_pu", what, "the minimum falls with it", item.place)
            least = np.minimum(least, most)
        elif (least > most + 1e-9).any():
            raise item.error("p_max_pu", "leaves no output that also meets p_min_pu and p_set")
        return (
            (sign * least + 0.0, sign * most + 0.0) if sign > 0 else (sign * most + 0.0, sign * least + 0.0)
        )

    def _took_energy_limits(
        self, item: Component, bus: str, least: Array, most: Array, *, is_free: bool
    ) -> bool:
        """Whether it is a load that takes a fixed energy in one window. Other limits are refused."""
        sign = item.number("sign", 1)
        low, high = sorted(
            sign * item.number(key, limit)
            for key, limit in (("e_sum_min", -math.inf), ("e_sum_max", math.inf))
        )
        window = np.flatnonzero(least)
        is_window = len(window) and (least[window[0] : window[-1] + 1] == least.min()).all()
        if is_free and low == high <= 0 and not most.any() and is_window:
            begins, ends = window[0] * self._step_h, (window[-1] + 1) * self._step_h
            self._system.shiftable.append(
                ShiftableLoad(item.name, bus, float(-least.min()), -low, float(begins), float(ends))
            )
            self._notes.assume("Generators that take in a fixed energy become shiftable loads", item.name)
            return True
        floor = least if not item.flag("committable") else np.minimum(least, 0)
        if low > floor.sum() * self._step_h or high < most.sum() * self._step_h:
            self._notes.unsupported(
                "e_sum", "limits on energy (e_sum_min, e_sum_max)", "there are none", item.place
            )
        return False

    def _with_costs(self, unit: Unit, item: Component, costs: Array) -> Unit:
        """`costs` are the constant, linear and quadratic ones by step. One profile must scale them all."""
        scale, profile = self._system.scaled(
            f"{unit.name} cost", leading := costs[np.ptp(costs, axis=1).argmax()]
        )
        factors = leading / scale if profile else np.ones(len(leading))
        terms = costs[:, np.abs(factors).argmax()]
        if not np.allclose(np.outer(terms, factors), costs, rtol=1e-9, atol=0):
            what = "a generator with several costs, which do not change over time in proportion"
            self._notes.unsupported("marginal_cost", what, "their means are taken", item.place)
            terms, profile = costs.mean(axis=1), None
        fixed, linear, quadratic = (terms + 0.0).tolist()
        return replace(
            unit, cost_fixed=fixed, cost_linear=linear, cost_quadratic=quadratic, cost_profile=profile
        )

    def _snapshot_h(self, item: Component) -> float:
        if self._snapshots.repeats.max() > 1:
            cause = "ramps or commitment, with snapshots of unequal weighting or of more than a day"
            raise item.error("committable", f"not supported: {cause}")
        return self._step_h

    def _with_commitment(self, unit: Unit, item: Component) -> Unit:
        if unit.must_run:
            return unit
        hours = self._snapshot_h(item)
        min_up, min_down = (max(item.number(f"min_{way}_time", 0), 1) for way in ("up", "down"))
        up, down = item.number("up_time_before", 1), item.number("down_time_before", 0)
        if self._version < _TIMES_BEFORE_SINCE:  # no minimum time ran on from before
            up, down = (min_up, 0) if item.flag("initial_status", True) else (0, min_down)
        else:
            item.refuse_any({"initial_status": up > 0})
        is_on = up > 0 and not (down > 0 and (self._version >= (1, 4) or down < min_down))
        if up > 0 and not is_on:
            self._notes.assume(
                "With both up_time_before and down_time_before, a generator starts off", item.name
            )
        return replace(
            unit,
            startup_cost=item.steady("start_up_cost", 0),
            shutdown_cost=item.steady("shut_down_cost", 0),
            min_up_h=min_up * hours,
            min_down_h=min_down * hours,
            initial_h=(up if is_on else -(down or min_down)) * hours,
        )

    def _with_ramps(self, unit: Unit, item: Component, size: float, sign: float) -> Unit:
        shares = [item.steady(key, math.nan) for key in _RAMPS]
        if all(map(math.isnan, shares[:2])) and (unit.must_run or not any(share < 1 for share in shares)):
            return unit
        hours = self._snapshot_h(item)
        up, down, start, stop = (1.0 if math.isnan(share) else share for share in shares)
        rise, fall = (math.inf if math.isnan(share) else share * size / hours for share in shares[:2])
        unit = replace(unit, ramp_up_mw=rise if sign > 0 else fall, ramp_down_mw=fall if sign > 0 else rise)
        if unit.initial_h > 0 and not math.isnan(before := item.number("p_init", math.nan)):
            unit = replace(unit, initial_mw=sign * before)
        if unit.must_run:
            return unit
        if max(start - up, stop - down) > item.by_step("p_min_pu", 0).min() + 1e-9:
            self._notes.warn(
                "Where a start-up or shut-down limit exceeds the ramp by more than p_min_pu, PyPSA also "
                "demands that excess as output in a unit's first and last step on; tieline does not",
                item.name,
            )
        return replace(unit, startup_ramp_mw=start * size, shutdown_ramp_mw=stop * size)
