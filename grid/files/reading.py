"""Reads and checks one operator's folder. Nothing outside it is opened."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from grid.data.circuit import Circuit
from grid.data.operator import Operator, Unit
from grid.files import checks
from grid.files.circuit_file import CIRCUIT_FILE, check_against, check_places, read_circuit
from grid.files.columns import (
    DISCO_KEYS,
    ISO_KEYS,
    ITEMS,
    OPERATOR_FILE,
    PLAIN_KEYS,
    PROFILES_FILE,
    TABLES,
)
from grid.files.error_reading import read_error_model
from grid.files.folder import misnamed, table_files
from grid.files.network_checks import check_network, ends_of
from grid.files.profiles import Profiles, mentions, read_profiles
from grid.files.series.reading import series_sheet
from grid.files.sheets import Sheet
from grid.files.tables import InputTable, empty_table, read_table, table_of
from grid.files.tie_keys import read_tie_keys
from grid.physics.topology import bridges
from protocol.clock import in_hours
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.toml_file import one_per_step, read_keys, read_toml
from protocol.terms import ISO, Array, Terms

Settings = dict[str, Any]  # the keys of operator.toml that could be read
Tables = dict[str, InputTable]  # by file name
Sheets = Mapping[str, Sheet]

_AT_A_BUS = ("units.csv", "forecasts.csv", "storage.csv", "shiftable.csv")


def read_operator(folder: Path, name: str, terms: Terms) -> Operator:
    """Raises InputError with every mistake in the folder."""
    findings = Findings()
    operator = examine_operator(Path(folder), name, terms, findings)
    findings.conclude()
    assert operator is not None
    return operator


def examine_operator(
    folder: Path, name: str, terms: Terms, findings: Findings, given: Sheets | None = None
) -> Operator | None:
    """None if there are mistakes, or if the terms' hours are unknown (0). `given` stand in for files."""
    if name not in terms.operators:
        hint = suggestion(name, terms.operators)
        findings.mistake(folder, f"scenario {quoted(terms.name)} has no operator {quoted(name)}{hint}")
        return None
    if not folder.is_dir():
        findings.mistake(folder, f"the folder of operator {quoted(name)} is missing")
        return None
    before = findings.count
    settings = _read_settings(folder / OPERATOR_FILE, name, terms, findings)
    files, given = table_files(folder, findings), given or {}
    tables = _read_tables(folder, name, files, given, findings)
    _check_tables(tables, terms)
    profiles = _read_profiles(
        folder, given.get(PROFILES_FILE) or files.get(PROFILES_FILE), tables, terms, findings
    )
    circuit, so_far = None, findings.count
    with findings.collecting(folder / CIRCUIT_FILE):
        circuit = None if name == ISO else read_circuit(folder)
    if findings.count == so_far:
        _check_grid(tables, settings, name, folder / OPERATOR_FILE, circuit)
    for table in tables.values():
        checks.no_row_of_totals(table)
    if findings.count > before or not terms.hours:
        return None
    operator = replace(_build(name, terms, settings, tables, profiles), circuit=circuit)
    checks.scaled_limits_hold(tables["storage.csv"], tables["dc_lines.csv"], operator)
    if findings.count == before:
        checks.levels_within_reach(tables["storage.csv"], operator)
    if findings.count > before:
        return None
    ties = terms.ties_of(name)
    with findings.collecting(folder / OPERATOR_FILE):
        if settings["errors"]:
            operator = replace(operator, errors=read_error_model(settings["errors"], folder, operator, ties))
        return replace(operator)  # the checks have locked its profiles
    return None


def _read_settings(path: Path, name: str, terms: Terms, findings: Findings) -> Settings:
    settings: Settings = {}
    with findings.collecting(path):
        keys = ISO_KEYS if name == ISO else DISCO_KEYS
        settings = read_keys(read_toml(path, findings), keys, path, findings)
        role = "iso" if name == ISO else "disco"
        if settings.get("role", role) != role:
            findings.mistake(path, f"must be {role} for operator {quoted(name)}", key="role")
        for key, value in settings.items():
            try:
                settings[key] = one_per_step(value, terms) if isinstance(value, list) else value
            except ValueError as error:
                findings.mistake(path, str(error), key=key)
        if cause := checks.voltage_limits_crossed(settings.get("v_min_pu"), settings.get("v_max_pu")):
            findings.mistake(path, cause, key="v_min_pu")
        read_tie_keys(settings, name, terms, path, findings)
    return settings


def _read_tables(
    folder: Path, name: str, files: dict[str, Path], given: Sheets, findings: Findings
) -> Tables:
    required = {"lines.csv", "forecasts.csv", *(["units.csv"] if name == ISO else [])}
    tables: Tables = {}
    for file, fields in TABLES.items():
        if file == PROFILES_FILE:
            continue
        if file in given:
            tables[file] = table_of(given[file], fields, findings)
        elif file in files:
            tables[file] = read_table(files[file], fields, findings)
        else:
            complete = _may_be_absent(folder, file, file in required, findings)
            tables[file] = empty_table(folder / file, fields, findings, complete=complete)
    return tables


def _may_be_absent(folder: Path, file: str, needed: bool, findings: Findings) -> bool:
    if other := misnamed(folder, file):
        findings.mistake(other, f"this file would not be read; did you mean {file}?")
    elif needed:
        findings.mistake(folder / file, "the file is missing")
    return not (other or needed)


def _read_profiles(
    folder: Path, source: Sheet | Path | None, tables: Tables, terms: Terms, findings: Findings
) -> Profiles:
    if source is None:
        _may_be_absent(folder, PROFILES_FILE, any(mentions(tables)), findings)
        return {}
    with findings.collecting(folder / PROFILES_FILE):
        sheet = series_sheet(source, findings) if isinstance(source, Path) else source
        return read_profiles(sheet, tables, terms, findings) or {}
    return {}


def _check_tables(tables: Tables, terms: Terms) -> None:
    for table in tables.values():
        table.refuse_commented_rows()
    for file, rules in checks.ROW_RULES.items():
        checks.no_duplicates(tables[file], "name")
        for rule in rules:
            tables[file].check(rule)
    units, curves, steps = tables["units.csv"], tables["cost_curves.csv"], tables["startup_costs.csv"]
    for table, along in ((curves, "mw"), (steps, "off_h")):
        checks.no_duplicates(table, "unit", along)
        if units.is_read("name"):
            checks.all_known(table, "unit", set(units.columns["name"]), "unit", "it is not in units.csv")
    checks.curves_span_output(curves, units)
    checks.curves_are_convex(curves)
    checks.startup_costs_rise(steps, units)
    if terms.hours:
        checks.windows_within_horizon(tables["shiftable.csv"], terms.hours)


def _check_grid(
    tables: Tables, settings: Settings, name: str, settings_path: Path, circuit: Circuit | None
) -> None:
    lines = tables["lines.csv"]
    if circuit:
        check_against(circuit, tables, settings, settings_path)
    if name != ISO:
        lines.check(checks.outage_outside_iso)
    if not lines.is_read("from_bus", "to_bus"):
        return
    if settings.get("n_minus_1"):
        splitting = bridges(ends_of(lines))
        marks = enumerate(lines.columns["outage"])
        lines.columns["outage"] = [line not in splitting if mark is None else mark for line, mark in marks]
    reference, ties = settings.get("reference_bus"), settings.get("tie_buses", {})
    places = {f"tie_buses.{tie}": at for tie, at in ties.items()}
    if name == ISO or settings.get("tie_bus"):
        places = {"reference_bus": reference, **places} if name == ISO else {"tie_bus": reference}
    roots = [reference] if name == ISO or not ties else list(ties.values())
    outages = [line for line, mark in enumerate(lines.columns["outage"]) if mark is True and name == ISO]
    check_network(lines, roots, outages)

    buses = {end for ends in ends_of(lines) for end in ends}
    source = "no line in lines.csv reaches it"
    if not buses:
        if reference is None:
            return
        buses, source = (
            {reference},
            f"without lines, the only bus is {next(iter(places))}, {quoted(reference)}",
        )
    if roots[1:]:  # a tie may feed devices with no line
        buses |= {at for file in _AT_A_BUS for at in tables[file].columns["bus"] if at in roots}
    for file in _AT_A_BUS:
        phases = check_places(circuit, tables[file]) if circuit else set()
        checks.all_known(tables[file], "bus", buses | phases, "bus", source)
    for file, column in (("buses.csv", "name"), ("dc_lines.csv", "from_bus"), ("dc_lines.csv", "to_bus")):
        checks.all_known(tables[file], column, buses, "bus", source)
    for key, at in places.items():
        if at is not None and at not in buses:
            lines.findings.mistake(settings_path, f"unknown bus {quoted(at)}: {source}", key=key)


def _build(name: str, terms: Terms, settings: Settings, tables: Tables, profiles: Profiles) -> Operator:
    def by_hour(value: float | list[float]) -> Array:
        return np.full(terms.steps, value, dtype=float)

    lines = tables["lines.csv"]
    lines.columns["outage"] = [bool(mark) for mark in lines.columns["outage"]]
    items: dict[str, Any] = {
        attribute: tuple(kind(**record) for record in tables[file].records())
        for file, (attribute, kind) in ITEMS.items()
        if kind is not Unit
    }
    return Operator(
        name=name,
        hours=terms.hours,
        step_minutes=terms.step_minutes,
        start=terms.start,
        timezone=terms.timezone,
        lolp=by_hour(settings["lolp"]),
        tlop=by_hour(settings["tlop"]),
        reference_bus=settings["reference_bus"],
        tie_buses=settings["tie_buses"],
        tie_voltages_pu=settings.get("tie_voltages_pu", {}),
        units=_build_units(tables, in_hours(terms.step_minutes)),
        profiles=profiles,
        reserve_mw=None if settings["reserve_mw"] is None else by_hour(settings["reserve_mw"]),
        **items,
        **{key: settings[key] for key in PLAIN_KEYS if key in settings},
    )


def _build_units(tables: Tables, step_hours: float) -> tuple[Unit, ...]:
    curves = checks.points_by_unit(tables["cost_curves.csv"], "mw")
    steps = checks.points_by_unit(tables["startup_costs.csv"], "off_h")
    units = []
    for unit in tables["units.csv"].records():
        # No minimum time and one step are the same thing.
        unit["min_up_h"], unit["min_down_h"] = (
            unit["min_up_h"] or step_hours,
            unit["min_down_h"] or step_hours,
        )
        unit["cost_curve"] = tuple(point[:2] for point in curves.get(unit["name"], ()))
        unit["startup_steps"] = tuple(point[:2] for point in steps.get(unit["name"], ()))
        units.append(Unit(**unit))
    return tuple(units)
