"""An operator's profiles, cut and fitted to the scenario's steps, and what other tables ask of them."""

from collections.abc import Collection, Iterator, Mapping
from datetime import timedelta
from math import ceil, gcd

import numpy as np
from numpy.typing import NDArray

from grid.files import checks
from grid.files.columns import PROFILE_COLUMNS
from grid.files.series.headings import split_unit
from grid.files.series.reading import Series, series_of
from grid.files.series.timeline import Wanted
from grid.files.sheets import Sheet
from grid.files.tables import InputTable
from protocol.clock import stamp
from protocol.errors import InputError
from protocol.files.fields import fold
from protocol.files.findings import Findings, quoted
from protocol.terms import Array, Terms

Profiles = dict[str, Array]


def read_profiles(
    sheet: Sheet, tables: Mapping[str, InputTable], terms: Terms, findings: Findings
) -> Profiles | None:
    """None after a mistake in the file itself. Spells the tables' mentions as the header does."""
    mentioned = {fold(name) for _, _, _, name in mentions(tables)} - {"hour"}
    series = profiles = None
    with findings.collecting(sheet.path):
        series = series_of(
            sheet,
            findings,
            wanted_by(terms),
            values={name for name in sheet.header[1] if fold(name) in mentioned},
        )
        if series and terms.hours:
            profiles = fitted(series, terms, findings) if series.rows or mentioned else {}
    _resolve_mentions(tables, series.columns if series and series.rows else sheet.header[1])
    if profiles:
        _check_forecasts(tables["forecasts.csv"], profiles, terms)
        _check_scaled_limits(tables, profiles, terms)
    return profiles


def wanted_by(terms: Terms) -> Wanted:
    start = terms.time_of(0)
    minutes = terms.steps * terms.step_minutes if start else None
    return Wanted(terms.timezone, start, None, minutes, terms.step_minutes, is_stored=True)


def mentions(tables: Mapping[str, InputTable]) -> Iterator[tuple[InputTable, int, str, str]]:
    """The table, row and column of each cell that names a profile, and that name."""
    for file, columns in PROFILE_COLUMNS.items():
        for column in columns:
            yield from (
                (tables[file], row, column, name) for row, name in tables[file].select(column) if name
            )


def fitted(series: Series, terms: Terms, findings: Findings) -> Profiles:
    step, horizon = series.timeline.step_minutes, terms.steps * terms.step_minutes
    if step is None:
        step = (
            60 if series.steps == terms.hours and fold(series.time_heading) != "step" else terms.step_minutes
        )
    first, needed = _first_row(series, terms, findings), ceil(horizon / step)
    _check_length(series, terms, first, needed, step)
    if step != terms.step_minutes:
        how = "each is held for its whole time" if step > terms.step_minutes else "they are averaged"
        cause = f"the rows are {step} minutes apart and the scenario's steps {terms.step_minutes}, so {how}"
        findings.warn(series.path, f"{cause}; step_minutes in scenario.toml sets the step")
    common = gcd(step, terms.step_minutes)
    return {
        name: np.repeat(values[first : first + needed], step // common)[: horizon // common]
        .reshape(terms.steps, -1)
        .mean(axis=1)
        for name, values in series.columns.items()
    }


def _first_row(series: Series, terms: Terms, findings: Findings) -> int:
    start = terms.time_of(0)
    if series.start is None:
        return 0
    if start is None:
        cause = "the times are not compared with other operators', and results will carry none"
        findings.warn(series.path, f'{cause}; add start = "{series.start}" to scenario.toml')
        return 0
    if series.timezone and not terms.timezone and np.ptp(np.array(series.timeline.offsets)):
        raise InputError(f"{series.path}: the times hold a clock change; set timezone in scenario.toml")
    if start.tzinfo is None and series.timeline.offsets is not None:
        cause = "scenario.toml has no timezone, so its start is read on this file's own clock"
        findings.warn(series.path, cause)
    first = series.timeline.step_at(start)
    if first is None:
        last = series.timeline.time_of(-1)
        is_one_late = series.timeline.step_at(start + timedelta(minutes=series.step_minutes)) == 0
        hint = '; if these times mark the ends of steps, head their column "end"' if is_one_late else ""
        raise InputError(
            f"{series.path}, row {series.rows[0]}: no row begins at the scenario's start, "
            f"{terms.timestamp(0)}; they run from {series.start} to {last and stamp(last)}{hint}"
        )
    return first


def _check_length(series: Series, terms: Terms, first: int, needed: int, step: int) -> None:
    noun, found = "hour" if step == 60 else "step", series.steps - first
    column = f", column {series.time_heading}" if series.time_heading else ""
    if found < needed:
        missing = f"{found + 1}" + (f" to {needed}" if needed > found + 1 else "")
        after = f" (the last is {stamp(last)})" if (last := series.timeline.time_of(-1)) else ""
        cause = f"no row for {noun} {missing}{after}; the scenario has {terms.hours:g} hours"
        raise InputError(f"{series.path}{column}: {cause}")
    # A longer series is cut only where both sides say when they start.
    if found > needed and not (terms.start and series.start):
        more = f", as are {found - needed - 1:,} more" if found > needed + 1 else ""
        hint = "; set start in scenario.toml to take a part of the file" if series.start else ""
        cause = f"{noun} {needed + 1} is outside the scenario's {noun}s, 1 to {needed}{more}{hint}"
        raise InputError(f"{series.path}, row {series.rows[needed]}{column}: {cause}")


def _resolve_mentions(tables: Mapping[str, InputTable], names: Collection[str]) -> None:
    """Letter case, spaces and a unit in a heading do not matter, unless they alone tell two apart."""
    whole: dict[str, list[str]] = {}
    bare: dict[str, list[str]] = {}
    for name in names:
        whole.setdefault(fold(name), []).append(name)
        bare.setdefault(fold(split_unit(name)[0]), []).append(name)

    headings = bare | whole

    def spelt(mention: object) -> object:
        found = headings.get(fold(mention), []) if isinstance(mention, str) else []
        return found[0] if len(found) == 1 else mention

    for file, columns in PROFILE_COLUMNS.items():
        for column in columns:
            spellings = {mention: spelt(mention) for mention in set(tables[file].columns[column])}
            tables[file].columns[column] = [spellings[mention] for mention in tables[file].columns[column]]
            checks.all_known(tables[file], column, names, "profile", "it is not a column of profiles.csv")


def _first_step(wrong: NDArray[np.bool_]) -> int | None:
    return int(wrong.argmax()) if wrong.any() else None


def _check_forecasts(forecasts: InputTable, profiles: Profiles, terms: Terms) -> None:
    for row, curtailable, profile, floor in forecasts.select("curtailable", "profile", "min_profile"):
        if not curtailable or not {profile, floor or profile} <= profiles.keys():
            continue
        means = profiles[profile]
        if (step := _first_step(means < (profiles[floor] if floor else 0))) is not None:
            cause = f"{quoted(profile)} is {means[step]:g}, below the least it may be curtailed to"
            forecasts.mistake(
                row, "min_profile" if floor else "profile", f"in {terms.step_name(step)}, {cause}"
            )


def _check_scaled_limits(tables: Mapping[str, InputTable], profiles: Profiles, terms: Terms) -> None:
    for table, row, column, name in mentions(tables):
        scales_limit = column in ("limit_profile", "p_min_profile", "p_max_profile")
        if scales_limit and name in profiles and (step := _first_step(profiles[name] < 0)) is not None:
            table.mistake(row, column, f"in {terms.step_name(step)}, {quoted(name)} is below 0")
    units, ones = tables["units.csv"], np.ones(terms.steps)
    curves = checks.points_by_unit(tables["cost_curves.csv"], "mw")
    columns = (
        "name",
        "p_min_mw",
        "p_max_mw",
        "cost_quadratic",
        "p_min_profile",
        "p_max_profile",
        "cost_profile",
    )
    for row, name, p_min, p_max, quadratic, low, high, cost in units.select(*columns):
        if not (low or high or cost):
            continue
        least, most = p_min * profiles.get(low, ones), p_max * profiles.get(high, ones)
        curve = curves.get(name, [])
        rules = [
            ("p_min_profile", bool(low) & (least > most + 1e-9), "the least output is above the most"),
            (
                "cost_profile",
                (quadratic > 0 or len(curve) > 2) & (profiles.get(cost, ones) < 0),
                "a factor below 0 makes the cost non-convex",
            ),
        ]
        if curve:
            beyond = "the unit may run beyond the end of its cost curve"
            rules.append(("p_min_profile", bool(low) & (least < curve[0][0] - 1e-6), beyond))
            rules.append(("p_max_profile", bool(high) & (most > curve[-1][0] + 1e-6), beyond))
        for column, wrong, cause in rules:
            if (step := _first_step(wrong)) is not None:
                units.mistake(row, column, f"in {terms.step_name(step)}, {cause}")
