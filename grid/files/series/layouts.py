"""Tables that have no row per step and column per series, rearranged so that they do.

A new row keeps the number of the first row that it was made from, for messages.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace

from grid.files.series.headings import split_unit
from grid.files.series.time_columns import is_time_heading
from grid.files.sheets import BETWEEN_CELLS, Sheet, is_number
from grid.files.times_across import steps_counted, times_across
from protocol.errors import InputError
from protocol.files.findings import Findings, quoted
from protocol.files.time_cells import read_number_as_when, read_when

_UNNAMED = "load"
_MOST_OTHER_COLUMNS = 8  # beside the times

_Cell = tuple[int, tuple[str, ...], str, str]  # its row, time, series and value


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


def with_series_across(sheet: Sheet, times: Collection[int]) -> Sheet | None:
    """From a row per step and series, with a column that names the series. None for any other table."""
    names = sheet.header[1]
    others = [at for at in range(len(names)) if at not in times and not sheet.is_ignored(at)]
    if not times or not 2 <= len(others) <= _MOST_OTHER_COLUMNS:
        return None
    moments = list(zip(*map(sheet.column, sorted(times)), strict=True))
    columns = {at: sheet.column(at) for at in others}
    (series, _), *_ = Counter(Counter(moments).values()).most_common(1)
    candidates = (at for at in others if _names_series(columns[at], moments, series))
    naming = min(candidates, key=lambda at: len(set(columns[at])), default=None)
    amounts = [at for at in others if at != naming and not all(map(_is_word, columns[at]))]
    if naming is None or not amounts or len(set(moments)) < 2:
        return None

    def heading(name: str, at: int) -> str:
        unit = split_unit(names[at])[1]
        return f"{name} {names[at]}" if len(amounts) > 1 else f"{name} [{unit}]" if unit else name

    cells = [
        (row, moment, heading(columns[naming][place], at), columns[at][place])
        for place, ((row, _), moment) in enumerate(zip(sheet.body, moments, strict=True))
        for at in amounts
    ]
    return _by_step(sheet, [names[at] for at in sorted(times)], cells)


def _names_series(cells: list[str], moments: list[tuple[str, ...]], series: int) -> bool:
    """Each name once at each time, but for a misspelt one and an hour that the clocks repeat."""
    is_few = 1 < series <= len(set(cells)) <= series + 1
    return is_few and len(set(zip(moments, cells, strict=True))) > 0.9 * len(cells)


def _by_step(sheet: Sheet, time_headings: list[str], cells: list[_Cell]) -> Sheet:
    """A time that a series has twice gets two rows, which are then judged like any repeat."""
    series = list(dict.fromkeys(name for _, _, name, _ in cells))
    steps: dict[tuple[tuple[str, ...], int], tuple[int, dict[str, str]]] = {}
    seen = Counter[tuple[tuple[str, ...], str]]()
    for row, time, name, value in cells:
        steps.setdefault((time, seen[time, name]), (row, {}))[1][name] = value
        seen[time, name] += 1
    body = []
    for (time, _), (row, found) in steps.items():
        if len(found) < len(series):
            lacking = next(name for name in series if name not in found)
            cause = f"{quoted(lacking)} has no value for {quoted(' '.join(time))}, as this row has"
            raise InputError(f"{sheet.path}, row {row}: {cause}")
        body.append((row, BETWEEN_CELLS.join([*time, *map(found.__getitem__, series)])))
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
    return bool(cell) and not is_number(cell) and read_when(cell) is None
