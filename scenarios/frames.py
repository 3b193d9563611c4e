"""A scenario's input tables as data frames."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from grid.data.operator import Operator
from grid.files.columns import DISCO_KEYS, PLAIN_KEYS, PROFILES_FILE, TABLES
from grid.files.series.time_columns import is_time_heading
from grid.files.writing import one_or_each, operator_tables
from protocol.errors import InputError
from protocol.files.fields import Field, Number, flag, label
from protocol.files.findings import quoted, suggestion
from protocol.files.terms_file import TIE_KEYS, terms_table
from protocol.terms import Terms
from scenarios.writing import Contents, operators_on_clock

FILES = {file.removesuffix(".csv"): file for file in TABLES}
SETTINGS = tuple(key for key in DISCO_KEYS if key.hourly or key.name in PLAIN_KEYS)
FRAMES = (*FILES, "ties", "operators")
_TIE_COLUMNS = (Field("tie", label), *(key for key in TIE_KEYS if key.name != "disco"))


def frame_of(scenario: Contents, name: str) -> pd.DataFrame:
    name = str(name).removesuffix(".csv")
    if name not in FRAMES:
        hint = suggestion(name, FRAMES) or f"; the tables are {', '.join(FRAMES)}"
        raise InputError(f"a scenario has no table {quoted(name)}{hint}")
    operators = operators_on_clock(scenario)
    if name == "ties":
        ties = terms_table(scenario.terms).get("ties", {})
        rows = [
            [tie.owner, tie.name, *(ties[tie.name].get(key.name, key.default) for key in _TIE_COLUMNS[1:])]
            for tie in scenario.terms.ties
        ]
        return _typed(rows, _TIE_COLUMNS)
    if name == "operators":
        rows = [[owner, *(_setting(each, key) for key in SETTINGS)] for owner, each in operators.items()]
        return _typed(rows, SETTINGS)
    if FILES[name] == PROFILES_FILE:
        return _profiles(scenario.terms, operators)
    tables = {
        owner: operator_tables(operator, [FILES[name]])[FILES[name]] for owner, operator in operators.items()
    }
    rows = [[owner, *row] for owner, table in tables.items() for row in zip(*table.values(), strict=True)]
    return _typed(rows, TABLES[FILES[name]])


def _setting(operator: Operator, key: Field) -> Any:
    value = getattr(operator, key.name)
    return one_or_each(value) if key.hourly and value is not None else value


def _typed(rows: list[list[Any]], fields: Sequence[Field]) -> pd.DataFrame:
    """Numbers are floats, so that any number can be assigned. A key that is given by step holds lists."""
    frame = pd.DataFrame(rows, columns=["operator", *(field.name for field in fields)], dtype=object)
    for field in fields:
        if field.kind is flag:
            frame[field.name] = frame[field.name].astype(bool)
        elif isinstance(field.kind, Number) and not any(isinstance(cell, list) for cell in frame[field.name]):
            frame[field.name] = frame[field.name].astype(float)
    return frame


def _profiles(terms: Terms, operators: dict[str, Operator]) -> pd.DataFrame:
    """A row for each operator and step. A profile is blank for the operators that do not have it."""
    names = {name for operator in operators.values() for name in operator.profiles}
    if "operator" in names:
        raise InputError("a profile is named 'operator', like the frame's first column; rename it")
    times: dict[str, Any] = {"hour": [step * terms.step_minutes // 60 + 1 for step in range(terms.steps)]}
    if terms.step_minutes != 60:
        times["hour" if "step" in names else "step"] = range(1, terms.steps + 1)
    if terms.start and not any(map(is_time_heading, names)):
        times["time"] = pd.date_range(terms.time_of(0), periods=terms.steps, freq=f"{terms.step_minutes}min")
    parts = [pd.DataFrame({"operator": name, **times, **each.profiles}) for name, each in operators.items()]
    return pd.concat(parts, ignore_index=True)
