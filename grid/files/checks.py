"""One named check per mistake in an operator's tables.

A row rule's parameters name the columns that it needs, and the first takes the blame (see InputTable.check).
"""

from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from math import inf, isclose

import numpy as np
from numpy.typing import NDArray

from grid.data.operator import Operator
from grid.data.schedule import factors, step_name
from grid.data.storage import unreachable_levels
from grid.files.tables import UNREAD, InputTable
from protocol.files.findings import quoted, suggestion

SMALLEST_REACTANCE = 1e-12
_CURVE_ROUNDING = 1e-6
_STORE_PROFILES = {  # and the most that each may be
    **dict.fromkeys(("inflow_profile", "charge_profile", "discharge_profile"), inf),
    **dict.fromkeys(("min_level_profile", "max_level_profile"), 1.0),
}
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "somme")


def zero_reactance(x_pu: float) -> str | None:
    if abs(x_pu) < SMALLEST_REACTANCE:
        return "zero reactance; give the line a small one, or merge its two buses"
    return None


def line_to_itself(to_bus: str, from_bus: str) -> str | None:
    return f"the line starts and ends at bus {quoted(to_bus)}" if to_bus == from_bus else None


def outage_outside_iso(outage: bool | None) -> str | None:
    return "line outages are for the ISO only" if outage else None


def minimum_above_maximum(p_min_mw: float, p_max_mw: float) -> str | None:
    return f"{p_min_mw:g} is above p_max_mw, {p_max_mw:g}" if p_min_mw > p_max_mw else None


def intake_while_free_to_stop(p_min_mw: float, must_run: bool) -> str | None:
    if p_min_mw < 0 and not must_run:
        return f"must be at least 0, not {p_min_mw:g}; only a must_run unit may take power in"
    return None


def concave_cost(cost_quadratic: float) -> str | None:
    if cost_quadratic < 0:
        return f"{cost_quadratic:g} makes the cost non-convex; it must be at least 0"
    return None


def startup_ramp_below_minimum(startup_ramp_mw: float | None, p_min_mw: float) -> str | None:
    if startup_ramp_mw is not None and startup_ramp_mw < p_min_mw:
        return f"{startup_ramp_mw:g} is below p_min_mw, {p_min_mw:g}, so the unit could never start"
    return None


def shutdown_ramp_below_minimum(shutdown_ramp_mw: float | None, p_min_mw: float) -> str | None:
    if shutdown_ramp_mw is not None and shutdown_ramp_mw < p_min_mw:
        return f"{shutdown_ramp_mw:g} is below p_min_mw, {p_min_mw:g}, so the unit could never stop"
    return None


def neither_on_nor_off(initial_h: float) -> str | None:
    return None if initial_h else "must be hours on (positive) or off (negative) before hour 1, not 0"


def output_while_off(initial_mw: float | None, initial_h: float) -> str | None:
    if initial_mw and initial_h < 0:
        return f"{initial_mw:g} MW from a unit that is off before hour 1 (initial_h is {initial_h})"
    return None


def initial_output_outside_limits(
    initial_mw: float | None,
    initial_h: float,
    p_min_mw: float,
    p_max_mw: float,
    p_min_profile: str | None,
    p_max_profile: str | None,
) -> str | None:
    if p_min_profile or p_max_profile:  # the limits before the first step are not known
        return None
    if initial_mw is None or initial_h <= 0 or p_min_mw > p_max_mw or p_min_mw <= initial_mw <= p_max_mw:
        return None
    return (
        f"{initial_mw:g} is outside the running unit's range of {p_min_mw:g} to {p_max_mw:g}; "
        "leave it blank if it is not known"
    )


def must_run_while_held_off(must_run: bool, initial_h: float, min_down_h: float) -> str | None:
    if must_run and 0 < -initial_h < min_down_h:
        return f"the unit cannot run in hour 1: it has been off for {-initial_h} h of min_down_h {min_down_h}"
    return None


def negative_plant(mw: float, kind: str) -> str | None:
    return f"a {kind} plant's size must be at least 0, not {mw:g}" if kind != "load" and mw < 0 else None


def curtailable_load(curtailable: bool, kind: str) -> str | None:
    return "only wind and solar can be curtailed" if curtailable and kind == "load" else None


def floor_without_curtailment(min_profile: str | None, curtailable: bool) -> str | None:
    return "has no meaning unless curtailable is true" if min_profile and not curtailable else None


def initial_charge_above_capacity(initial_mwh: float, energy_mwh: float) -> str | None:
    return f"{initial_mwh:g} is above energy_mwh, {energy_mwh:g}" if initial_mwh > energy_mwh else None


def final_charge_above_capacity(final_mwh: float, energy_mwh: float) -> str | None:
    return f"{final_mwh:g} is above energy_mwh, {energy_mwh:g}" if final_mwh > energy_mwh else None


def final_charges_crossed(final_mwh: float, final_max_mwh: float) -> str | None:
    return f"{final_mwh:g} is above final_max_mwh, {final_max_mwh:g}" if final_mwh > final_max_mwh else None


def initial_charge_of_a_cycle(initial_mwh: float, cyclic: bool) -> str | None:
    return "a cyclic store chooses its own first level; leave this blank" if cyclic and initial_mwh else None


def nothing_kept(standing_loss: float) -> str | None:
    return "1 would lose all in an hour; if 1% was meant, write that" if standing_loss == 1 else None


def profile_without_inflow(inflow_mw: float, inflow_profile: str | None) -> str | None:
    if inflow_profile and not inflow_mw:
        return "is 0, so inflow_profile gives nothing; write 1 if the profile is in MW"
    return None


def reactive_minimum_above_maximum(q_min_mvar: float, q_max_mvar: float) -> str | None:
    return f"{q_min_mvar:g} is above q_max_mvar, {q_max_mvar:g}" if q_min_mvar > q_max_mvar else None


def shedding_of_a_plant(shed_cost: float | None, kind: str, mw: float) -> str | None:
    if shed_cost is not None and (kind != "load" or mw < 0):
        return "only a load that draws power can be shed; wind and solar are made curtailable"
    return None


def voltage_limits_crossed(v_min_pu: float | None, v_max_pu: float | None) -> str | None:
    if v_min_pu is not None and v_max_pu is not None and v_min_pu > v_max_pu:
        return f"{v_min_pu:g} is above v_max_pu, {v_max_pu:g}"
    return None


def flow_limits_crossed(
    min_mw: float, max_mw: float, min_profile: str | None, max_profile: str | None
) -> str | None:
    if min_mw > max_mw and not (min_profile or max_profile):
        return f"{min_mw:g} is above max_mw, {max_mw:g}"
    return None


def window_ends_before_it_opens(to_h: float, from_h: float) -> str | None:
    return f"{to_h:g} must be after from_h, {from_h:g}" if to_h <= from_h else None


def energy_beyond_window(energy_mwh: float, power_mw: float, from_h: float, to_h: float) -> str | None:
    reach = power_mw * (to_h - from_h)
    if to_h > from_h and energy_mwh > reach + 1e-9:
        return f"{energy_mwh:g} is out of reach: {to_h - from_h:g} h at power_mw give {reach:g}"
    return None


ROW_RULES = {
    "lines.csv": (zero_reactance, line_to_itself),
    "units.csv": (
        minimum_above_maximum,
        intake_while_free_to_stop,
        concave_cost,
        startup_ramp_below_minimum,
        shutdown_ramp_below_minimum,
        neither_on_nor_off,
        output_while_off,
        initial_output_outside_limits,
        must_run_while_held_off,
        reactive_minimum_above_maximum,
    ),
    "forecasts.csv": (negative_plant, curtailable_load, floor_without_curtailment, shedding_of_a_plant),
    "storage.csv": (
        initial_charge_above_capacity,
        final_charge_above_capacity,
        final_charges_crossed,
        initial_charge_of_a_cycle,
        nothing_kept,
        profile_without_inflow,
    ),
    "buses.csv": (voltage_limits_crossed,),
    "dc_lines.csv": (line_to_itself, flow_limits_crossed),
    "shiftable.csv": (window_ends_before_it_opens, energy_beyond_window),
}


def no_duplicates(table: InputTable, *key: str) -> None:
    first_rows: dict[tuple[object, ...], int] = {}
    for row, *values in table.select(*key):
        first = first_rows.setdefault(tuple(values), row)
        if first != row:
            table.mistake(row, key[-1], f"duplicate: {quoted(values[-1])} is already in row {first}")


def no_row_of_totals(table: InputTable) -> None:
    """Left under a sheet, it could pass for very large equipment. Checked last, as it explains the row."""
    if len(table.rows) < 2:
        return
    column, names = next(iter(table.columns.items()))
    is_faulty = table.findings.has_mistake(table.path, table.rows[-1])
    has_sum = len(table.rows) > 2 and any(
        isinstance(last, float)
        and 0 < abs(last) < inf
        and isclose(sum(x for x in above if isinstance(x, float)), last)
        for *above, last in table.columns.values()
    )
    is_named = str(names[-1]).casefold().rstrip(":") in _TOTALS
    if (is_named and (has_sum or is_faulty)) or (has_sum and names[-1] is UNREAD):
        table.findings.withdraw(table.path, table.rows[-1])
        table.mistake(table.rows[-1], column, "this looks like a row of totals; remove it, or rename it")


def all_known(table: InputTable, column: str, known: Collection[str], what: str, source: str) -> None:
    for row, value in table.select(column):
        if value is not None and value not in known:
            hint = "" if table.findings.is_full(table.path) else suggestion(value, known, cutoff=0.7)
            table.mistake(row, column, f"unknown {what} {quoted(value)}: {source}{hint}")


def points_by_unit(table: InputTable, along: str) -> dict[str, list[tuple[float, float, int]]]:
    """Each unit's (position, cost, row), in rising order."""
    points = defaultdict(list)
    for row, unit, position, cost in table.select("unit", along, "cost"):
        points[unit].append((position, cost, row))
    return {unit: sorted(listed) for unit, listed in points.items()}


def curves_span_output(curves: InputTable, units: InputTable) -> None:
    if not curves.is_read("unit", "mw", "cost"):
        return
    points = points_by_unit(curves, "mw")
    for _, name, p_min, p_max in units.select("name", "p_min_mw", "p_max_mw"):
        if name in points:
            (first, _, first_row), (last, _, last_row) = points[name][0], points[name][-1]
            if first > p_min + _CURVE_ROUNDING or last < p_max - _CURVE_ROUNDING:
                cause = f"the curve of {quoted(name)} covers {first:g} to {last:g} MW"
                row = first_row if first > p_min else last_row
                curves.mistake(row, "mw", f"{cause}, but the unit runs from {p_min:g} to {p_max:g}")


def curves_are_convex(curves: InputTable) -> None:
    for name, points in points_by_unit(curves, "mw").items():
        for ((mw0, cost0, _), (mw1, cost1, row)), (_, (mw2, cost2, _)) in pairwise(pairwise(points)):
            if not mw0 < mw1 < mw2:
                continue
            chord = cost0 + (cost2 - cost0) * (mw1 - mw0) / (mw2 - mw0)
            if cost1 - chord > _CURVE_ROUNDING * max(1, abs(cost1)):
                before, after = (cost1 - cost0) / (mw1 - mw0), (cost2 - cost1) / (mw2 - mw1)
                cause = f"the curve of {quoted(name)} is non-convex at {mw1:g} MW"
                curves.mistake(row, "cost", f"{cause}: its slope falls from {before:.8g} to {after:.8g}")


def startup_costs_rise(steps: InputTable, units: InputTable) -> None:
    base = {name: cost for _, name, cost in units.select("name", "startup_cost")}
    for name, points in points_by_unit(steps, "off_h").items():
        before, source = base.get(name, 0.0), "its startup_cost"
        for _, cost, row in points:
            if cost < before:
                cause = f"a start of {quoted(name)} cannot cost less after longer off"
                steps.mistake(row, "cost", f"{cause}: {cost:g} is below {before:g} ({source})")
            before, source = cost, f"row {row}"


def windows_within_horizon(shiftable: InputTable, hours: float) -> None:
    for row, to_h in shiftable.select("to_h"):
        if to_h > hours + 1e-9:
            shiftable.mistake(row, "to_h", f"{to_h:g} is after the horizon's end, at {hours:g} h")


def scaled_limits_hold(storage: InputTable, links: InputTable, operator: Operator) -> None:
    def check(table: InputTable, position: int, column: str, wrong: NDArray[np.bool_], cause: str) -> None:
        if wrong.any():
            when = step_name(operator, int(wrong.argmax()))
            table.mistake(table.rows[position], column, f"in {when}, {cause}")

    for position, store in enumerate(operator.storage):
        for column, top in _STORE_PROFILES.items():
            if name := getattr(store, column):
                values = operator.profiles[name]
                check(storage, position, column, values < 0, f"{quoted(name)} is below 0")
                check(storage, position, column, values > top, f"{quoted(name)} is above {top:g}")
    for position, link in enumerate(operator.dc_lines):
        least, most = factors(operator, [link.min_profile, link.max_profile])
        is_crossed = link.min_mw * least > link.max_mw * most + 1e-9
        check(links, position, "min_mw", is_crossed, "the least flow is above the most")


def levels_within_reach(storage: InputTable, operator: Operator) -> None:
    for position, step, short in unreachable_levels(operator):
        store, when = operator.storage[position], step_name(operator, step)
        is_final = step == operator.steps - 1 and (
            store.final_mwh if short > 0 else store.final_max_mwh < inf
        )
        columns = ("final_mwh", "final_max_mwh") if is_final else ("min_level_profile", "max_level_profile")
        side = "too low" if short > 0 else "too high"
        cause = f"is out of reach: after {when} the level is {abs(short):g} MWh {side}, even at full power"
        storage.mistake(storage.rows[position], columns[short < 0], cause)
