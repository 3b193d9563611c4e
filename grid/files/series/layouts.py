"""Tables that are not just a row per step and a column per series, rearranged so that they are.

A new row keeps the number of the first row that it was made from, for messages.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from grid.files.series.headings import split_unit
from grid.files.series.time_columns import is_time_heading
from grid.files.sheets import BETWEEN_CELLS, Sheet, cells_of, is_number, is_row_of_power_units
from grid.files.times_across import steps_counted, times_across
from protocol.errors import InputError
from protocol.files.findings import Findings, quoted
from protocol.files.time_cells import read_number_as_when, read_when, starts_as_time

_UNNAMED = "load"
_MOST_OTHER_COLUMNS = 8  # beside the times
_MOST_LEGEND_ROWS = 50
_SAMPLED_TIMES = 50
ABSENT = "\1"  # the cell of a series that has no row for this time

Pick = Callable[[list[str]], Collection[str]]  # of the headings, those that are to be read
_Cell = tuple[int, tuple[str, ...], str, str]  # its row, time, series and value


def with_units_in_header(sheet: Sheet) -> Sheet:
    units = cells_of(sheet.body[0][1]) if sheet.body else []
    row, names = sheet.header
    if not is_row_of_power_units(units) or len(units) != len(names):
        return sheet
    joined = (f"{name} [{unit.strip('[]()')}]" for name, unit in zip(names, units, strict=True))
    names = [both if split_unit(both)[1] else name for name, both in zip(names, joined, strict=True)]
    return replace(sheet, header=(row, names), body=sheet.body[1:])


def without_legend(sheet: Sheet) -> Sheet:
    """A legend begins with words alone, after an empty row or in a single cell. No row in it has a time."""
    body, first = sheet.body, len(sheet.body)
    for at in range(len(body) - 1, max(len(body) - _MOST_LEGEND_ROWS, 0), -1):
        cells = [cell for cell in cells_of(body[at][1]) if cell]
        numbers = sum(map(is_number, cells))
        if numbers > 1 or cells[0][0].isdigit() or is_number(cells[0]) or any(map(starts_as_time, cells)):
            break
        is_sentence = len(cells) == 1 < len(sheet.header[1]) and " " in cells[0]
        if not numbers and (is_sentence or body[at][0] > body[at - 1][0] + 1):
            first = at
    legend = (line.replace(BETWEEN_CELLS, sheet.delimiter) for _, line in body[first:])
    return replace(sheet, body=body[:first], remarks="\n".join([sheet.remarks, *legend]))


def with_times_down(sheet: Sheet, values: Collection[str], findings: Findings) -> Sheet:
    """From a column per step, and a row per day, per series or per both. Any other table stays as it is.

    A blank cell after a row's first is no step, as on the days that lack an hour or have no 25th.
    """
    (header_row, names), steps = sheet.header, times_across(sheet.header[1])
    if not steps or any(names[at] in values for at in steps):
        return sheet
    beside = [at for at in range(len(names)) if at not in steps][:_MOST_OTHER_COLUMNS]
    others = {at: sheet.column(at) for at in beside if not sheet.is_ignored(at)}
    if any(_tells_steps(names[at], cells) for at, cells in others.items()):
        return sheet
    days = next((cells for at, cells in others.items() if _are_dates(names[at], cells)), None)
    if (series := _series_by_row(others.values(), days)) is None:
        return sheet
    for at in (at for at, cells in others.items() if cells is not days and cells is not series):
        findings.warn(
            sheet.path, "this column is no step; it is ignored", row=header_row, column=quoted(names[at])
        )
    cells: list[_Cell] = []
    for place, (row, line) in enumerate(sheet.records()):
        if any(line[len(names) :]):
            raise InputError(f"{sheet.path}, row {row}: it has more cells than the header")
        day, filled = [days[place]] if days else [], (at for at in steps if at < len(line))
        cells += [
            (row, (*day, names[at]), series[place], line[at]) for at in filled if line[at] or at == steps[0]
        ]
    clock = "time" if read_when(names[steps[0]]) else "hour" if len(steps) <= 25 else "step"
    return _by_step(sheet, ["date", clock] if days else [clock], cells)


def _series_by_row(others: Iterable[list[str]], days: list[str] | None) -> list[str] | None:
    """None unless dates, names or both tell the rows apart."""
    if days and len(set(days)) == len(days):
        return [_UNNAMED] * len(days)
    for cells in others:
        if len(set(zip(days or cells, cells, strict=True))) == len(cells) and all(map(_is_word, cells)):
            return cells
    return None


def with_series_across(sheet: Sheet, times: Collection[int], pick: Pick) -> Sheet | None:
    """From a row per step and series, with columns that name the series. None for any other table."""
    names = sheet.header[1]
    moments = list(zip(*map(sheet.column, sorted(times)), strict=True))
    repeats = Counter(moments)
    sampled = set(list(repeats)[:_SAMPLED_TIMES])
    sample = replace(sheet, body=[row for row, at in zip(sheet.body, moments, strict=False) if at in sampled])
    if len(repeats) < 2 or (series := Counter(repeats.values()).most_common(1)[0][0]) < 2:
        return None
    columns = {
        at: sample.column(at) for at in range(len(names)) if at not in times and not sheet.is_ignored(at)
    }
    naming = _naming_columns(columns, [moment for moment in moments if moment in sampled], series)
    amounts = [at for at, cells in columns.items() if at not in naming and not all(map(_is_word, cells))]
    if not naming or not amounts:
        return None

    def heading(name: str, at: int) -> str:
        unit = split_unit(names[at])[1]
        return f"{name} {names[at]}" if len(amounts) > 1 else f"{name} [{unit}]" if unit else name

    owners = list(map(" ".join, zip(*map(sheet.column, naming), strict=True)))
    headings = {(name, at): heading(name, at) for name in dict.fromkeys(owners) for at in amounts}
    picked = set(pick(list(headings.values())))
    headings = {key: text for key, text in headings.items() if text in picked}
    values = {at: sheet.column(at) for at in amounts if any(at == wanted for _, wanted in headings)}
    cells = [
        (row, moments[place], headings[name, at], values[at][place])
        for place, ((row, _), name) in enumerate(zip(sheet.body, owners, strict=True))
        for at in values
        if (name, at) in headings
    ]
    return _by_step(sheet, [names[at] for at in sorted(times)], cells)


def _naming_columns(columns: dict[int, list[str]], moments: list[tuple[str, ...]], series: int) -> list[int]:
    """The fewest that tell apart the rows of each time, but for an hour that the clocks repeat."""
    words = [at for at, cells in columns.items() if sum(map(_is_word, set(cells))) * 2 > len(set(cells))]
    codes = [at for at, cells in columns.items() if series <= len(set(cells)) <= series + 1]
    naming: list[int] = []

    def told_apart(*more: int) -> int:
        return len(set(zip(moments, *(columns[at] for at in (*naming, *more)), strict=True)))

    while told_apart() <= 0.9 * len(moments):
        candidates = [*words, *(() if naming else codes)]
        best = max(candidates, key=lambda at: (told_apart(at), -len(set(columns[at]))), default=None)
        if best is None or told_apart(best) == told_apart():
            return []
        naming.append(best)
    return sorted(naming)


def _by_step(sheet: Sheet, time_headings: list[str], cells: list[_Cell]) -> Sheet:
    """A time that a series has twice gets two rows, which are then judged like any repeat."""
    series = list(dict.fromkeys(name for _, _, name, _ in cells))
    steps: dict[tuple[tuple[str, ...], int], tuple[int, dict[str, str]]] = {}
    seen = Counter[tuple[tuple[str, ...], str]]()
    for row, time, name, value in cells:
        steps.setdefault((time, seen[time, name]), (row, {}))[1][name] = value
        seen[time, name] += 1
    body = [
        (row, BETWEEN_CELLS.join([*time, *(found.get(name, ABSENT) for name in series)]))
        for (time, _), (row, found) in steps.items()
    ]
    return replace(sheet, header=(sheet.header[0], [*time_headings, *series]), body=body)


def _tells_steps(heading: str, cells: list[str]) -> bool:
    """Then the rows are the steps, and the columns are series that happen to be numbered."""
    is_counting = is_time_heading(heading) and steps_counted(cells) > 1
    return is_counting or any(when and when.minute for when in map(read_when, cells[:3]))


def _are_dates(heading: str, cells: list[str]) -> bool:
    may_be_numbers = is_time_heading(heading) or len(cells[0]) == len("20250330")
    whens = (
        read_number_as_when(cell) if may_be_numbers and cell.isdigit() else read_when(cell) for cell in cells
    )
    return all(when and when.days and not when.minute for when in whens)


def _is_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_number(cell) and read_when(cell) is None
