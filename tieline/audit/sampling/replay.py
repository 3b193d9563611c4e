"""Shares out a file of recorded errors among the operators."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import cast, get_args

import numpy as np
from numpy.typing import NDArray

from grid.data.error_model import ErrorUnit, History
from grid.data.operator import Operator
from grid.files.error_table import ErrorTable
from grid.physics.history import rows_for
from protocol.errors import InputError
from protocol.files.findings import quoted
from scenarios.scenario import Scenario
from tieline.audit.sampling.sources import RecordedErrors

_UNIT_WORDS = {"mw": "MW", "capacity": "shares of capacity", "forecast": "shares of the forecast"}


@dataclass(frozen=True)
class Recording:
    sources: dict[str, RecordedErrors]  # of the operators that the file has errors for
    rows: int
    has_hours: bool
    notes: list[str]


def read_recording(path: Path, scenario: Scenario, unit: str | None) -> Recording:
    """Columns are FORECAST, or OPERATOR/FORECAST, or as in the operator's own history."""
    if unit is not None and unit not in get_args(ErrorUnit):
        raise InputError(f"--errors-unit must be one of {', '.join(get_args(ErrorUnit))}, not {quoted(unit)}")
    units = {
        name: unit or (operator.errors.history.unit if operator.errors.history else "mw")
        for name, operator in scenario.operators.items()
    }
    terms = scenario.terms
    clock = terms if terms.start or terms.step_minutes != 60 else None
    table = ErrorTable(path, shares=any(unit != "mw" for unit in units.values()), clock=clock)
    columns = _columns_by_operator(table, scenario)
    histories = {name: table.history(columns[name], cast(ErrorUnit, units[name])) for name in columns}
    # One choice of rows for all, so that a row's errors still happen together across the ties.
    chosen = partial(_rows_at, [(scenario.operators[name], histories[name]) for name in histories])
    if not any(chosen(hour).any() for hour in range(scenario.terms.steps)):
        raise InputError(f"{path}: no row is for one of the schedule's {scenario.terms.steps} hours")
    first = next(iter(histories.values()))
    return Recording(
        {
            name: RecordedErrors(scenario.operators[name], history, chosen)
            for name, history in histories.items()
        },
        len(first.errors),
        first.hour_of_day is not None,
        _notes(scenario, histories),
    )


def _columns_by_operator(table: ErrorTable, scenario: Scenario) -> dict[str, dict[str, str]]:
    operators = scenario.operators
    owners = Counter(forecast.name for operator in operators.values() for forecast in operator.forecasts)
    rivals = {*owners, *(f"{name}/{each.name}" for name in operators for each in operators[name].forecasts)}
    columns: dict[str, dict[str, str]] = {}
    mapped = False
    for name, operator in operators.items():
        own = operator.errors.history.columns if operator.errors.history else {}
        for forecast in (forecast.name for forecast in operator.forecasts):
            candidates = (f"{name}/{forecast}", own.get(forecast, forecast), forecast)
            column = next((candidate for candidate in candidates if table.find(candidate, rivals)), None)
            if column == forecast and owners[forecast] > 1:
                raise InputError(
                    f"{table.path}: several operators have a forecast {quoted(forecast)}; "
                    f"say whose the column is, as in {quoted(candidates[0])}"
                )
            if column:
                columns.setdefault(name, {})[forecast] = column
                mapped |= column not in (candidates[0], forecast)
    if not mapped:
        used = {found for own in columns.values() for name in own.values() for found in table.find(name)}
        absent = tuple(f"{name}/" for name in scenario.terms.operators if name not in operators)
        theirs = {name for name in table.names if name.startswith(absent)} if used else set()
        table.refuse_unused(used | theirs, owners, "; name it FORECAST or OPERATOR/FORECAST")
    return columns


def _rows_at(histories: list[tuple[Operator, History]], hour: int) -> NDArray[np.bool_]:
    first = histories[0][1]
    if first.hour_of_day is not None:
        return np.asarray(first.hour_of_day == histories[0][0].hour_of_day[hour])
    sunlit = [rows for pair in histories if (rows := rows_for(*pair, hour)).any() and not rows.all()]
    return np.any(sunlit, axis=0) if sunlit else np.ones(len(first.errors), dtype=bool)


def _notes(scenario: Scenario, histories: dict[str, History]) -> list[str]:
    units = " or ".join(sorted({_UNIT_WORDS[history.unit] for history in histories.values()}))
    notes = [f"Errors are read as {units} (--errors-unit), and cut to what each plant can produce."]
    forecasts = sum(len(operator.forecasts) for operator in scenario.operators.values())
    if exact := forecasts - sum(len(history.columns) for history in histories.values()):
        notes.append(f"{exact} of {forecasts} forecasts have no column and are taken to be exact.")
    if untested := [name for name in scenario.operators if name not in histories]:
        notes.append(f"Not tested, for want of any column: {', '.join(untested)}.")
    return notes
