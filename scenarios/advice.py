"""Warnings about input that is well formed, but surely not meant, or cannot be scheduled."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import factors
from grid.files.series import split_unit
from grid.physics.ac_state import bus_voltages, forecast_injections
from grid.physics.feeder_limits import voltage_range
from grid.physics.margins import reserve_requirement, tie_range
from grid.physics.radial import Radial
from protocol.files.findings import Findings, quoted
from protocol.terms import Array, Terms
from protocol.tolerance import FORGIVEN_MW
from scenarios.scenario import Scenario

_MOST_BUS_STEPS = 10**6  # of a power flow that takes a second or two
_NOTICEABLE_PU = 1e-4


def advise(scenario: Scenario, folder: Path, findings: Findings) -> None:
    for name, operator in scenario.operators.items():
        for advice in (
            reserve_out_of_reach,
            no_safe_tie_flow,
            demand_out_of_reach,
            voltage_out_of_reach,
            sigma_looks_like_percent,
            no_forecasts,
            plant_draws_power,
            megawatts_twice,
            ac_data_unused,
        ):
            for cause in advice(operator, scenario.terms):
                findings.warn(folder / name, cause)


def _worst_hour(shortfall: Array) -> int | None:
    hour = int(np.argmax(shortfall))
    return hour if shortfall[hour] > FORGIVEN_MW else None


def _scaled(operator: Operator, limit: str) -> Array:
    """The units' p_min or p_max, by step."""
    sizes = np.array([getattr(unit, f"{limit}_mw") for unit in operator.units], dtype=float).reshape(-1, 1)
    scaled: Array = sizes * factors(operator, [getattr(unit, f"{limit}_profile") for unit in operator.units])
    return scaled


def reserve_out_of_reach(operator: Operator, terms: Terms) -> Iterator[str]:
    required = reserve_requirement(operator, terms.ties_of(operator.name))
    caps = np.array([unit.reserve_max_mw for unit in operator.units]).reshape(-1, 1)
    most = np.minimum(_scaled(operator, "p_max") - _scaled(operator, "p_min"), caps).clip(0).sum(axis=0)
    if operator.reserve_shortfall_cost is not None or (hour := _worst_hour(required - most)) is None:
        return
    supply = (
        f"its units can hold {most[hour]:g} MW at most"
        if operator.units
        else "it has no generators to hold it"
    )
    if operator.reserve_mw is not None and operator.reserve_mw[hour] >= required[hour]:
        remedy = "lower reserve_mw in operator.toml"
    else:
        # Only the Gaussian margin vanishes at even odds.
        remedy = (
            f"set lolp = {0.5 if operator.errors.kind == 'gaussian' else 1} in operator.toml to hold none"
        )
        if not operator.is_iso:
            remedy += ', or give its tie an error_mw and reserve = "iso" in scenario.toml'
    yield (
        f"it needs {required[hour]:.4g} MW of reserve in {terms.step_name(hour)}, but {supply}, "
        f"so no schedule exists; add a unit, or {remedy}"
    )


def no_safe_tie_flow(operator: Operator, terms: Terms) -> Iterator[str]:
    for tie in terms.ties_of(operator.name):
        lowest, highest = tie_range(operator, tie)
        if (hour := _worst_hour(lowest - highest)) is not None:
            margin = tie.limit_mw + (lowest[hour] - highest[hour]) / 2
            yield (
                f"in {terms.step_name(hour)} its tie's risk margin of {margin:.4g} MW exceeds the "
                f"limit of {tie.limit_mw:g} MW, so no flow is safe; "
                "raise the tie's limit_mw or tlop in scenario.toml"
            )


def demand_out_of_reach(operator: Operator, terms: Terms) -> Iterator[str]:
    most = _scaled(operator, "p_max").sum(axis=0) + sum(store.power_mw for store in operator.storage)
    most += sum(tie.limit_mw for tie in terms.ties_of(operator.name))
    is_firm = [forecast.shed_cost is None for forecast in operator.forecasts]
    demand = -(operator.forecast_signs * is_firm) @ operator.forecast_mw
    if (hour := _worst_hour(demand - most)) is not None:
        yield (
            f"in {terms.step_name(hour)} its load less wind and solar is {demand[hour]:g} MW, but units, "
            f"storage and ties can give {most[hour]:g} MW at most, so no schedule exists"
        )


def voltage_out_of_reach(operator: Operator, terms: Terms) -> Iterator[str]:
    """With nothing to schedule, a feeder has only the power flow of its forecasts."""
    is_flexible = operator.units or operator.storage or operator.shiftable or operator.dc_lines
    may_be_cut = any(item.is_reducible for item in operator.forecasts)
    is_large = len(operator.buses) * operator.steps > _MOST_BUS_STEPS
    if operator.power_flow != "ac" or is_flexible or may_be_cut or is_large:
        return
    radial, verdict = Radial(operator), "and no device can change that, so no schedule exists"
    flow = radial.solve(forecast_injections(operator, radial))
    if not flow.exists.all():
        yield f"in {terms.step_name(int(flow.exists.argmin()))} its voltage collapses, {verdict}"
        return
    voltage = bus_voltages(operator, radial, flow)
    limited = np.clip(voltage, *(limits[:, None] for limits in voltage_range(operator)))
    bus, step = np.unravel_index(np.abs(voltage - limited).argmax(), voltage.shape)
    if abs(excess := voltage[bus, step] - limited[bus, step]) > _NOTICEABLE_PU:
        side = "above its maximum" if excess > 0 else "below its minimum"
        yield (
            f"in {terms.step_name(int(step))} bus {list(operator.buses)[bus]} is at {voltage[bus, step]:.4f} "
            f"p.u., {abs(excess):.4f} {side} of {limited[bus, step]:g}, {verdict}; "
            "the limits are in operator.toml and buses.csv"
        )


def sigma_looks_like_percent(operator: Operator, terms: Terms) -> Iterator[str]:
    for forecast in operator.forecasts:
        if forecast.sigma >= 1:
            yield (
                f"sigma of {quoted(forecast.name)} in forecasts.csv is {forecast.sigma:.0%} of its mean; "
                f"if {forecast.sigma:g}% was meant, write that"
            )
            return


def no_forecasts(operator: Operator, terms: Terms) -> Iterator[str]:
    if not operator.forecasts:
        yield "forecasts.csv has a header but no rows, so this operator has no load, wind or solar"


def plant_draws_power(operator: Operator, terms: Terms) -> Iterator[str]:
    for forecast, means in zip(operator.forecasts, operator.forecast_mw, strict=True):
        if forecast.kind != "load" and (step := _worst_hour(-means)) is not None:
            yield (
                f"in {terms.step_name(step)}, {quoted(forecast.profile)} in profiles.csv is negative, so the "
                f"{forecast.kind} plant {quoted(forecast.name)} draws {-means[step]:g} MW"
            )
            return


def megawatts_twice(operator: Operator, terms: Terms) -> Iterator[str]:
    for forecast in operator.forecasts:
        unit = split_unit(forecast.profile)[1]
        if abs(forecast.mw) > (whole := {"MW": 1, "kW": 0.001, "W": 1e-6}.get(unit, np.inf)):
            yield (
                f"{quoted(forecast.profile)} in profiles.csv seems to be in {unit}, but "
                f"{quoted(forecast.name)} multiplies it by mw = {forecast.mw:g}; {whole:g} is all of it"
            )
            return


def ac_data_unused(operator: Operator, terms: Terms) -> Iterator[str]:
    voltages = ("tie_voltage_pu", "v_min_pu", "v_max_pu")
    given = [key for key in voltages if getattr(operator, key) != getattr(Operator, key)]
    if given and operator.power_flow != "ac":
        yield f'{given[0]} in operator.toml has no effect without power_flow = "ac"'
