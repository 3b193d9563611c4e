"""Writes an operator's folder so that reading it gives the same operator, to the last bit."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from grid.data.operator import Operator
from grid.files.circuit_file import write_circuit
from grid.files.columns import ITEMS, OPERATOR_FILE, PLAIN_KEYS, PROFILES_FILE, TABLES
from grid.files.error_reading import write_error_model
from grid.files.series.time_columns import is_time_heading
from grid.files.workbook import text_of
from protocol.clock import first_moment, later, stamp
from protocol.files.writing import write_atomically, write_csv
from protocol.terms import Array

Columns = dict[str, list[Any]]

_ALWAYS_WRITTEN = ("lines.csv", "units.csv", "forecasts.csv")
_ALWAYS_SHOWN = ("charge_efficiency", "discharge_efficiency", "initial_mwh", "final_mwh")


def write_operator(operator: Operator, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for file, columns in operator_tables(operator).items():
        if file in _ALWAYS_WRITTEN or any(columns.values()):
            _write_table(folder / file, columns)
        else:
            (folder / file).unlink(missing_ok=True)
    write_atomically(folder / OPERATOR_FILE, tomli_w.dumps(write_settings(operator, folder)))


def operator_tables(operator: Operator, files: Collection[str] = TABLES) -> dict[str, Columns]:
    """Every table by its file's name, with all of its columns."""
    rows = {
        file: [[getattr(item, field.name) for field in TABLES[file]] for item in getattr(operator, attribute)]
        for file, (attribute, _) in ITEMS.items()
        if file in files
    }
    rows["cost_curves.csv"] = [[unit.name, *point] for unit in operator.units for point in unit.cost_curve]
    rows["startup_costs.csv"] = [[unit.name, *step] for unit in operator.units for step in unit.startup_steps]
    return {
        file: _time_column(operator)
        | {name: list(map(float, values)) for name, values in operator.profiles.items()}
        if file == PROFILES_FILE
        else {field.name: [row[at] for row in rows[file]] for at, field in enumerate(fields)}
        for file, fields in TABLES.items()
        if file in files
    }


def _time_column(operator: Operator) -> Columns:
    """Beside `hour` alone, a profile may have any name."""
    steps = range(operator.steps)
    if any(map(is_time_heading, operator.profiles)) or (operator.step_minutes == 60 and not operator.start):
        return {"hour": [step + 1 for step in steps]}
    if not operator.start:
        return {"step": [step + 1 for step in steps]}
    first = first_moment(operator.start, operator.timezone)
    return {"time": [stamp(later(first, step * operator.step_minutes)) for step in steps]}


def _write_table(path: Path, columns: Columns) -> None:
    """Optional columns appear only where something uses them."""
    cells = {name: list(map(text_of, values)) for name, values in columns.items()}
    for field in () if path.name == PROFILES_FILE else TABLES[path.name]:
        values = columns[field.name]
        is_used = any(value != field.default and value is not False for value in values)
        if field.optional and not is_used and field.name not in _ALWAYS_SHOWN:
            del cells[field.name]
        elif field.default == np.inf:
            cells[field.name] = ["" if value == np.inf else text_of(value) for value in values]
    write_csv(path, list(cells), zip(*cells.values(), strict=True))


def write_settings(operator: Operator, folder: Path) -> dict[str, Any]:
    """Writes the files of the error model and the circuit, and returns the content of operator.toml."""
    write_circuit(folder, operator.circuit)
    settings: dict[str, Any] = {
        "role": "iso" if operator.is_iso else "disco",
        "lolp": one_or_each(operator.lolp),
        "tlop": one_or_each(operator.tlop),
    }
    has_one_tie = not operator.is_iso and len(operator.tie_buses) < 2
    if operator.is_iso or has_one_tie:
        settings["tie_bus" if has_one_tie else "reference_bus"] = operator.reference_bus
    if operator.reserve_mw is not None:
        settings["reserve_mw"] = one_or_each(operator.reserve_mw)
    for key in PLAIN_KEYS:
        if (value := getattr(operator, key)) != getattr(Operator, key):
            is_flag = isinstance(getattr(Operator, key), bool)
            settings[key] = value if isinstance(value, str) else bool(value) if is_flag else float(value)
    if not has_one_tie:
        settings["tie_buses"] = operator.tie_buses
    if operator.tie_voltages_pu:
        settings["tie_voltages_pu"] = {tie: float(pu) for tie, pu in operator.tie_voltages_pu.items()}
    if errors := write_error_model(operator, folder):
        settings["errors"] = errors
    return settings


def one_or_each(values: Array) -> float | list[float]:
    listed = [float(value) for value in values]
    return listed[0] if len(set(listed)) == 1 else listed
