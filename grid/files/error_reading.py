"""Reads and writes the [errors] table of operator.toml, and the files that it names."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from grid.data.error_model import WHOLE_DAY, ErrorModel, ErrorUnit, History, ModelKind
from grid.data.operator import Operator
from grid.files.columns import OPERATOR_FILE
from grid.files.error_table import ErrorTable
from grid.files.tables import read_table
from grid.physics.history import rows_for, smallest_risks
from protocol.errors import InputError
from protocol.files.fields import Choice, Field, Number, fold, label
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.toml_file import read_keys, subtable
from protocol.files.writing import defuse, write_atomically
from protocol.terms import Array, Tie

_KINDS = ("load", "wind", "solar")
_MODEL = Field(
    "model", Choice(get_args(ModelKind)), "", "gaussian, distribution-free or empirical", "gaussian"
)
_CORRELATION = Field("correlation", label, "", "a file with a matrix, or a number for each kind", None)
_HISTORY_KEYS = (
    Field("history", label, meaning="the table of past errors, in this folder"),
    Field(
        "unit",
        Choice(get_args(ErrorUnit)),
        meaning='of the history: "mw", "capacity" for shares of each forecast\'s mw, or "forecast" for '
        "shares of its mean",
    ),
    Field("columns", subtable, "", "the history's column for each forecast, where the names differ", {}),
    Field(
        "hour_window",
        Number(least=0, most=WHOLE_DAY, whole=True),
        "h",
        "rows count for hours of the day this near",
        None,
    ),
    Field(
        "confidence",
        Number(least=0.5, most=0.9999, percent=True),
        "probability",
        "that a margin keeps its promise; blank is 0.95",
        None,
    ),
)
ERROR_KEYS = (_MODEL, _CORRELATION, *_HISTORY_KEYS)
_BY_KIND = [Field(kind, Number(least=0, most=1, percent=True), default=0.0) for kind in _KINDS]
_TAIL_ROWS = 10  # that the default hour window leaves beyond a margin
_ROUNDING = 1e-6


def read_error_model(
    table: Mapping[str, Any], folder: Path, operator: Operator, ties: Sequence[Tie] = ()
) -> ErrorModel:
    path, findings = folder / OPERATOR_FILE, Findings()
    keys = _read_keys(table, path, findings)
    findings.conclude()
    correlation = keys.get("correlation")
    if keys["model"] == "empirical":
        return ErrorModel("empirical", history=_read_history(keys, folder, operator, ties))
    if isinstance(correlation, str):
        matrix = _read_correlation(_inside(folder, correlation, "correlation"), operator)
        return ErrorModel(keys["model"], correlation=matrix)
    return ErrorModel(keys["model"], kind_correlation=correlation or {})


def _read_keys(table: Mapping[str, Any], path: Path, findings: Findings) -> dict[str, Any]:
    given = {fold(key): value for key, value in table.items()}
    empirical = fold(str(given.get("model"))) == "empirical"
    by_kind = isinstance(given.get("correlation"), dict)
    fields = [_MODEL, replace(_CORRELATION, kind=subtable) if by_kind else _CORRELATION]
    fields += _HISTORY_KEYS if empirical else [replace(field, default=None) for field in _HISTORY_KEYS]
    keys = read_keys(table, fields, path, findings, "errors.")
    for field in [_CORRELATION] if empirical else _HISTORY_KEYS:
        if fold(field.name) in given and "model" in keys:
            cause = "a history brings its own correlation" if empirical else 'it needs model = "empirical"'
            findings.mistake(path, f"this key would have no effect: {cause}", key=f"errors.{field.name}")
    if by_kind and "correlation" in keys:
        shares = read_keys(keys["correlation"], _BY_KIND, path, findings, "errors.correlation.")
        keys["correlation"] = {kind: share for kind, share in shares.items() if share}
    elif isinstance(number := given.get("correlation"), int | float):
        cause = f"give a CSV file, or a number for each kind, as in {{ wind = {number}, load = {number} }}"
        findings.mistake(path, cause, key="errors.correlation")
    return keys


def _inside(folder: Path, name: str, key: str) -> Path:
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise InputError(
            f"{folder / OPERATOR_FILE}, key errors.{key}: {quoted(name)} lies outside the operator's "
            "folder, which is all that its agent is given; copy the file into it"
        )
    return folder / name


def _read_history(keys: dict[str, Any], folder: Path, operator: Operator, ties: Sequence[Tie]) -> History:
    # Times in a history choose its rows only where the scenario has times too, or where that is asked for.
    is_timed = operator.start or operator.step_minutes != 60 or keys["hour_window"] is not None
    path = _inside(folder, keys["history"], "history")
    table = ErrorTable(path, shares=keys["unit"] != "mw", clock=operator if is_timed else None)
    forecasts = dict.fromkeys(forecast.name for forecast in operator.forecasts)
    renamed = {name: str(column) for name, column in keys["columns"].items()}
    for name, column in renamed.items():
        place = f"{folder / OPERATOR_FILE}, key errors.columns.{name}"
        if name not in forecasts:
            raise InputError(f"{place}: forecasts.csv has no such forecast{suggestion(name, forecasts)}")
        if not table.find(column):
            raise InputError(f"{place}: {table.path.name} has no column {quoted(column)}")
    found = {name: table.find(renamed.get(name, name), forecasts) for name in forecasts}
    if not renamed:
        used = {column for columns in found.values() for column in columns}
        table.refuse_unused(used, forecasts, "; [errors.columns] says which column belongs to which forecast")
    history = table.history({name: renamed.get(name, name) for name in found if found[name]}, keys["unit"])
    history = replace(history, confidence=keys["confidence"])
    if keys["hour_window"] is None:
        return _with_default_window(history, operator, ties)
    if history.hour_of_day is None and keys["hour_window"] < WHOLE_DAY:
        raise InputError(f"{table.path}: hour_window needs a column named hour, or one of times")
    return replace(history, hour_window=keys["hour_window"])


def _with_default_window(history: History, operator: Operator, ties: Sequence[Tie]) -> History:
    """The narrowest window in which no margin rests on just a few rows."""
    needed = _TAIL_ROWS / smallest_risks(operator, ties)
    for window in range(WHOLE_DAY if history.hour_of_day is not None else 0):
        narrow = replace(history, hour_window=window)
        if all(rows_for(operator, narrow, hour).sum() >= rows for hour, rows in enumerate(needed)):
            return narrow
    return history


def _read_correlation(path: Path, operator: Operator) -> Array:
    """A square table with a name column. Forecasts that it leaves out are independent."""
    findings = Findings()
    name_field = Field("name", label, meaning="the forecast of each row")
    table = read_table(path, [name_field], findings, others=Number(least=-1, most=1, percent=True))
    findings.conclude()
    columns = dict(table.columns)
    names = columns.pop("name")
    positions = {forecast.name: position for position, forecast in enumerate(operator.forecasts)}
    spellings = {fold(column): column for column in columns}
    headers = [name if name in columns else spellings.get(fold(name), "") for name in names]
    for row, name, header in zip(table.rows, names, headers, strict=True):
        if name not in positions:
            table.mistake(row, "name", f"{quoted(name)} is no forecast{suggestion(name, positions)}")
        elif not header or headers.count(header) > 1:
            table.mistake(row, "name", f"{quoted(name)} needs exactly one row and one column")
    for column in sorted(columns.keys() - set(headers)):
        findings.mistake(path, "this column has no row of the same name", column=column)
    if not names:
        findings.mistake(path, "the table has no rows")
    findings.conclude()
    given = np.array([columns[header] for header in headers]).T
    wrong = np.abs(given - given.T) + np.diag(1 - given.diagonal()) > _ROUNDING
    for i, j in np.argwhere(np.triu(wrong)):
        mirror = f"{given[j, i]:g}, as in row {table.rows[j]}, column {headers[i]}"
        table.mistake(table.rows[i], headers[j], f"must be {1 if i == j else mirror}, not {given[i, j]:g}")
    findings.conclude()
    if (least := np.linalg.eigvalsh(given)[0]) < -_ROUNDING * len(given):
        raise InputError(
            f"{path}: no errors can have all of these correlations at once (the matrix has the negative "
            f"eigenvalue {least:.3g}); if they were rounded, keep more digits"
        )
    matrix, places = np.eye(len(positions)), [positions[name] for name in names]
    matrix[np.ix_(places, places)] = (given + given.T) / 2
    np.fill_diagonal(matrix, 1)
    return matrix


def write_error_model(operator: Operator, folder: Path) -> dict[str, Any]:
    """Writes the model's files, and returns its [errors] table: empty for the default model."""
    model = operator.errors
    table: dict[str, Any] = {}
    if model.history:
        table = _write_history(model.history, folder)
    elif model.correlation is not None:
        names = [forecast.name for forecast in operator.forecasts]
        rows = ([defuse(name), *row] for name, row in zip(names, model.correlation.tolist(), strict=True))
        _write_exactly(folder / "correlation.csv", ["name", *names], rows)
        table = {"correlation": "correlation.csv"}
    elif model.kind_correlation:
        table = {"correlation": {kind: float(share) for kind, share in model.kind_correlation.items()}}
    return {"model": model.kind, **table} if table or model.kind != "gaussian" else {}


def _write_history(history: History, folder: Path) -> dict[str, Any]:
    table: dict[str, Any] = {"history": "errors.csv", "unit": history.unit}
    columns: dict[str, Any] = dict(zip(history.columns.values(), history.errors.T.tolist(), strict=True))
    if history.hour_of_day is not None:
        columns = {"hour": history.hour_of_day.tolist(), **columns}
        table["hour_window"] = history.hour_window
    if history.confidence is not None:
        table["confidence"] = history.confidence
    if renamed := {name: column for name, column in history.columns.items() if name != column}:
        table["columns"] = renamed
    # A known column marks the header, even if every forecast's name is a number.
    columns = {"row": range(1, len(history.errors) + 1), **columns}
    _write_exactly(folder / "errors.csv", list(columns), zip(*columns.values(), strict=True))
    return table


def _write_exactly(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([list(map(defuse, header)), *rows])
    write_atomically(path, text.getvalue())
