"""Makes a scenario from another and edited data frames, through the readers of files and all their checks."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import tomli_w

from grid.data.operator import Operator
from grid.files.columns import OPERATOR_FILE, PROFILES_FILE
from grid.files.reading import examine_operator
from grid.files.sheets import BETWEEN_CELLS, Sheet
from grid.files.workbook import text_of
from grid.files.writing import write_settings
from protocol.errors import InputError
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.terms_file import TERMS_FILE, TERMS_KEYS, examine_terms, terms_table
from protocol.files.writing import defuse, write_atomically
from protocol.terms import ISO, Terms
from scenarios.frames import FILES, FRAMES, SETTINGS, frame_of
from scenarios.writing import Contents, operators_on_clock

_TERMS = tuple(key.name for key in TERMS_KEYS if key.name not in ("format", "ties"))


class _Label(int):
    """A row's position, which messages show as its label in the frame's index."""

    label: object

    def __new__(cls, position: int, label: object) -> Self:
        row = super().__new__(cls, position + 1)
        row.label = label
        return row

    def __str__(self) -> str:
        return quoted(self.label) if isinstance(self.label, str) else str(self.label)

    def __format__(self, _: str) -> str:
        return str(self)


def edited(scenario: Contents, changes: Mapping[str, Any]) -> tuple[Terms, dict[str, Operator]]:
    _check_arguments(changes)
    findings, names = Findings(), scenario.terms.operators
    frames = {name: changes[name] if name in changes else frame_of(scenario, name) for name in FRAMES}
    parts = {name: _by_operator(name, frame, names, findings) for name, frame in frames.items()}
    _warn_of_emptied_tables(scenario, changes, parts, findings)
    ties = {
        keys.pop("tie", name): keys | {"disco": name}
        for name in scenario.terms.discos
        for keys in _keys("ties", name, parts, findings, len(scenario.terms.ties_of(name)))
    }
    settings = {name: keys for name in names for keys in _keys("operators", name, parts, findings, 1)}
    if len(parts["ties"][ISO]):
        findings.mistake(Path('frame "ties"'), "a tie is listed under its DISCO, not the ISO")
    findings.conclude()
    findings = Findings()
    with tempfile.TemporaryDirectory(prefix="tieline-") as scratch:
        table = terms_table(scenario.terms) | {key: _plain(changes[key]) for key in _TERMS if key in changes}
        _write_toml(Path(scratch, TERMS_FILE), table | {"ties": ties})
        terms = examine_terms(Path(scratch, TERMS_FILE), findings) or replace(scenario.terms, hours=0)
        operators = {}
        for name, operator in operators_on_clock(scenario).items():
            folder = Path(scratch, name)
            folder.mkdir()
            kept = write_settings(operator, folder) | dict.fromkeys(key.name for key in SETTINGS)
            _write_toml(folder / OPERATOR_FILE, kept | _own_settings(name, settings[name]))
            sheets = {file: _sheet(table, name, parts[table][name]) for table, file in FILES.items()}
            if read := examine_operator(folder, name, terms, findings, sheets):
                operators[name] = read
    if "profiles" not in changes:  # that they are held or averaged is then what was asked for
        findings.warnings = [text for text in findings.warnings if not text.startswith('frame "profiles"')]
    findings.conclude(without=f"{scratch}/")
    return terms, operators


def _check_arguments(changes: Mapping[str, Any]) -> None:
    known = (*FRAMES, *_TERMS)
    for name, value in changes.items():
        if name not in known:
            hint = suggestion(name, known) or f"; it takes {', '.join(known)}"
            raise InputError(f"replace takes no {quoted(name)}{hint}")
        if name in FRAMES and not isinstance(value, pd.DataFrame):
            kind = type(value).__name__
            raise InputError(f'{name} must be a DataFrame like scenario.frame("{name}"), not a {kind}')


def _by_operator(
    table: str, frame: pd.DataFrame, names: tuple[str, ...], findings: Findings
) -> dict[str, pd.DataFrame]:
    """Each operator's rows, under labels for messages. Named levels of the index count as columns."""
    path, labels = Path(f'frame "{table}"'), list(frame.index)
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    frame = frame.set_axis(pd.Index([_Label(*pair) for pair in enumerate(labels)], dtype=object))
    if list(frame.columns).count("operator") != 1:
        raise InputError(f"{path}: it needs one column operator, which says whose each row is")
    owners = frame["operator"].map(_text)
    for row, owner in owners[~owners.isin(names)].items():
        cause = f"the scenario has no operator {quoted(owner)}{suggestion(owner, names)}"
        findings.mistake(path, cause, row=row, column="operator")
    rows, values = owners.groupby(owners.to_numpy()).indices, frame.drop(columns="operator")
    return {name: values.iloc[rows.get(name, [])] for name in names}


def _warn_of_emptied_tables(
    scenario: Contents,
    changes: Mapping[str, Any],
    parts: dict[str, dict[str, pd.DataFrame]],
    findings: Findings,
) -> None:
    """A frame that was filtered to one operator would otherwise strip the others in silence."""
    for table in FILES.keys() & changes.keys():
        for name in dict.fromkeys(frame_of(scenario, table)["operator"]):
            if not len(parts[table][name]):
                findings.warn(
                    Path(f'frame "{table}"'), f"it has no row for {quoted(name)}, which now has none"
                )


def _keys(
    table: str, name: str, parts: dict[str, dict[str, pd.DataFrame]], findings: Findings, count: int
) -> list[dict[str, Any]]:
    rows = parts[table][name]
    if len(rows) != count:
        needed = "one row" if count == 1 else f"{count} rows"
        findings.mistake(Path(f'frame "{table}"'), f"it needs {needed} for {quoted(name)}, not {len(rows)}")
        return []
    values = [{str(key): _plain(value) for key, value in row.items()} for _, row in rows.iterrows()]
    return [{key: value for key, value in row.items() if value is not None} for row in values]


def _own_settings(name: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The frame shows the keys of DISCOs for the ISO too, at their defaults."""
    defaults = {key.name: _plain(key.default) for key in SETTINGS if name == ISO}
    return {key: value for key, value in settings.items() if value != defaults.get(key)}


def _plain(value: Any) -> Any:
    """What TOML can hold, or None for a blank."""
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return [_text(item) for item in value]
    return _text(value) or None


def _write_toml(path: Path, table: dict[str, Any]) -> None:
    write_atomically(path, tomli_w.dumps({key: value for key, value in table.items() if value is not None}))


def _text(value: object) -> str:
    is_blank = (
        value is pd.NA or value is pd.NaT or (isinstance(value, float | np.floating) and np.isnan(value))
    )
    return "" if is_blank else text_of(value)


def _sheet(table: str, name: str, frame: pd.DataFrame) -> Sheet:
    if FILES[table] == PROFILES_FILE:
        frame = frame.dropna(axis="columns", how="all")
    rows = zip(frame.index, frame.itertuples(index=False, name=None), strict=True)
    body = [
        (
            row,
            BETWEEN_CELLS.join(
                defuse(cell) if isinstance(cell, str) and BETWEEN_CELLS not in cell else _text(cell)
                for cell in cells
            ),
        )
        for row, cells in rows
    ]
    header = [defuse(str(column).strip()) for column in frame.columns]
    return Sheet(Path(f'frame "{table}" of {name}'), (0, header), body)
