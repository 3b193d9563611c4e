"""Warnings about input that is well formed, but surely not meant, or cannot be scheduled."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import factors
from grid.files.series import split_unit
from grid.physics.declared_errors import check_declared_error, with_own_errors
from grid.physics.history import check_length
from grid.physics.margins import gaussian_risk_on_history, reserve_requirement, tie_range
from protocol.files.findings import Findings, quoted
from protocol.terms import Array, Terms
from protocol.tolerance import FORGIVEN_MW
from scenarios.feeder_advice import ac_data_unused, feeder_out_of_reach
from scenarios.scenario import Scenario


def review(scenario: Scenario, folder: Path | None = None) -> None:
    """Before a solve: logs the warnings that `tieline check` gives, and raises its mistakes."""
    findings = Findings()
    advise(scenario, folder or Path(), findings)
    findings.conclude()


def advise(scenario: Scenario, folder: Path, findings: Findings) -> None:
    """Its mistakes stop a solve, but not the reading of a scenario that a stored run was made from."""
    for name, operator in scenario.operators.items():
        with findings.collecting(folder / name):
            check_length(operator, scenario.terms.ties)
            check_declared_error(operator, scenario.terms.ties)
    if findings.count:
        return
    terms = with_own_errors(scenario.terms, scenario.operators)
    for name, operator in scenario.operators.items():
        for advice in (
            reserve_out_of_reach,
            no_safe_tie_flow,
            demand_out_of_reach,
            feeder_out_of_reach,
            sigma_looks_like_percent,
            no_forecasts,
            plant_draws_power,
            megawatts_twice,
            ac_data_unused,
        ):
            for cause in advice(operator, terms):
                findings.warn(folder / name, cause)
        findings.notes += [f"{folder / name}: {note}" for note in _gaussian_on_history(operator)]


def _gaussian_on_history(operator: Operator) -> Iterator[str]:
    if (history := operator.errors.history) and (found := gaussian_risk_on_history(operator, history)):
        risk, promised = found
        yield (
            f"on its history, the Gaussian model would be short of reserve {risk:.1%} of the time, "
            f"where lolp promises {promised:.1%}"
        )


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
    elif operator.is_iso:
        remedy = "give it a reserve_shortfall_cost in operator.toml"
    else:
        remedy = 'give its tie reserve = "iso" in scenario.toml'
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
