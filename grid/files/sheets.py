"""A table's cells as text, below its header: from a CSV file as people save it, or from a workbook."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain, islice, pairwise
from pathlib import Path

from grid.files.times_across import times_across
from grid.files.workbook import WORKBOOK_SUFFIXES, read_workbook
from protocol.errors import InputError
from protocol.files.fields import Field, fold
from protocol.files.findings import Findings
from protocol.files.text import MEGABYTE, read_text
from protocol.files.time_cells import DAY_ZERO, starts_as_time

MOST_BYTES = 100 * MEGABYTE
MOST_ROWS = 250_000
MOST_COLUMNS = 250_000
MOST_EMPTY_ROWS = 2**20  # a spreadsheet may save all of its rows
BETWEEN_CELLS = "\0"  # no text file holds it

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
_MOST_REMARKS = 10_000  # characters
_BLANK = " \t\xa0"
_END = "#\x01"  # a comment row after the text; it ends up in a cell only if a quote is left open
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$|#+$)|sep=")  # but not a spreadsheet's #DIV/0!
_UNIT = re.compile(r"[\[(]?(?:[kMG]?Wh?|%|p\.?u\.?|-)[\])]?", re.IGNORECASE)
_NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")

Record = tuple[int, list[str]]  # a row's number, as a spreadsheet shows it, and its cells
Row = tuple[int, str]  # the same with the cells joined, in a tenth of the memory


@dataclass(frozen=True)
class Sheet:
    path: Path
    header: Record
    body: list[Row]
    delimiter: str = ","
    remarks: str = ""  # what stands above the header, and below the table
    day_zero: datetime = DAY_ZERO
    _columns: dict[int, list[str]] = field(default_factory=dict, init=False, repr=False)

    def records(self) -> list[Record]:
        return [(row, cells_of(line)) for row, line in self.body]

    def sample(self, count: int) -> list[Record]:
        """The first rows, and as many more from all over."""
        spread = self.body[count :: max(len(self.body) // count, 1)]
        return [(row, cells_of(line)) for row, line in (*self.body[:count], *spread)]

    def column(self, position: int) -> list[str]:
        if position not in self._columns:
            rows = (line.split(BETWEEN_CELLS, position + 1) for _, line in self.body)
            self._columns[position] = [row[position].strip() if position < len(row) else "" for row in rows]
        return self._columns[position]

    def is_ignored(self, position: int) -> bool:
        """Notes, empty columns without a name, and the row numbers that data frames put first."""
        name = self.header[1][position]
        if name and name != "Unnamed: 0":
            return name.startswith("#") or fold(name) in _NOTE_COLUMNS
        cells = self.column(position)
        return not any(cells) or (position == 0 and all(map(str.isdigit, cells)))


def cells_of(line: str) -> list[str]:
    return [cell.strip() for cell in line.split(BETWEEN_CELLS)]


def is_number(cell: str) -> bool:
    return cell[:1] in "+-.0123456789" and cell.strip("+-.,%eE0123456789") == "" and cell.strip("+-.") != ""


def is_row_of_power_units(cells: Sequence[str]) -> bool:
    return any(map(_UNIT.fullmatch, cells)) and not any(map(str.isdigit, "".join(cells)))


def read_sheet(
    path: Path,
    fields: Sequence[Field],
    findings: Findings,
    *,
    has_others: bool = False,
    most_rows: int = MOST_ROWS,
    most_bytes: int = MOST_BYTES,
) -> Sheet:
    """`has_others` if the columns go beyond `fields`. Raises InputError if there is no table to be had."""
    most_lines = most_rows + MOST_EMPTY_ROWS
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        cells, day_zero = read_workbook(
            path, [each.name for each in fields], findings, most_rows, most_lines, most_bytes
        )
        rows = list(_with_content((row, BETWEEN_CELLS.join(texts)) for row, texts in cells))
        delimiter, header_row = _find_header(path, {",": rows} if rows else {}, fields, has_others)
        above = [" ".join(texts) for row, texts in cells[:_MOST_TITLE_ROWS] if row < header_row]
    else:
        text = read_text(path, findings, most_bytes, most_lines)
        start = text[:MEGABYTE].split("\n")
        starts = {each: _split(start, each) for each in _DELIMITERS} if text and not text.isspace() else {}
        delimiter, header_row = _find_header(path, starts, fields, has_others)
        lines = text.split("\n")
        above, day_zero = lines[: header_row - 1], DAY_ZERO
        del text
        _refuse_oversize(path, lines[header_row:], delimiter, most_rows)
        rows = _all_rows(path, lines, delimiter)
    titles = [row for row in rows[:_MOST_TITLE_ROWS] if row[0] < header_row]
    (_, header), *body = rows[len(titles) :]
    if len(body) > most_rows:
        raise _too_long(path, most_rows)
    _refuse_data_above(path, titles, (header_row, cells_of(header)))
    return Sheet(
        path, (header_row, cells_of(header)), body, delimiter, "\n".join(above)[:_MOST_REMARKS], day_zero
    )


def _too_long(path: Path, most_rows: int) -> InputError:
    return InputError(f"{path}: the table is longer than the limit of {most_rows:,} rows")


def _refuse_oversize(path: Path, lines: list[str], delimiter: str, most_rows: int) -> None:
    """By counting alone, before anything is spent on the cells."""
    if len(lines) > most_rows + 1:
        filled = (line for line in lines if line and line.lstrip(f'{_BLANK}{delimiter}"')[:1] not in "#")
        if next(islice(filled, most_rows, None), None):
            raise _too_long(path, most_rows)
    if any(len(line) > MOST_COLUMNS and line.count(delimiter) >= MOST_COLUMNS for line in lines):
        raise InputError(f"{path}: a row is wider than the limit of {MOST_COLUMNS:,} columns")


def _split(lines: list[str], delimiter: str, *, strict: bool = False) -> Iterator[Row]:
    def joined(remaining: Iterator[str]) -> Iterator[Row]:
        for row, line in enumerate(remaining, 1):
            if '"' in line:  # a quoted cell may go on in the next lines
                ended = (f"{each}\n" for each in chain([line], remaining))
                try:
                    cells = next(csv.reader(ended, delimiter=delimiter, skipinitialspace=True))
                except csv.Error:
                    if strict:
                        raise ValueError(row) from None
                    return
                yield row, BETWEEN_CELLS.join(cells)
            elif line:
                yield row, line.replace(delimiter, BETWEEN_CELLS)

    return _with_content(joined(iter(lines)))


def _with_content(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold anything but a comment."""
    for row, line in rows:
        if line[:1].isdigit():
            yield row, line
            continue
        first, _, rest = line.partition(BETWEEN_CELLS)
        if rest.strip(_BLANK + BETWEEN_CELLS).strip() or (
            first.strip() and not _COMMENT.match(first.strip())
        ):
            yield row, line


def _all_rows(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    try:
        rows = list(_split([*lines, _END], delimiter, strict=True))
    except ValueError as error:
        raise InputError(f"{path}, row {error}: a cell is far too long; is a quote left open?") from None
    if rows[-1][1].rstrip().endswith(_END):
        raise InputError(f"{path}, row {rows[-1][0]}: a quote is left open, and swallows all that follows")
    return rows


def _find_header(
    path: Path, starts: Mapping[str, Iterable[Row]], fields: Sequence[Field], has_others: bool
) -> tuple[str, int]:
    """The delimiter and row with the most known column names, or else the row that stands over numbers."""
    if not starts:
        raise InputError(f"{path}: the file is empty; it needs at least a header row{_expected(fields)}")
    known = {fold(each.name) for each in fields}
    best, found = (0, False, 0, 0), None
    for delimiter, rows in starts.items():
        records = ((row, cells_of(line)) for row, line in islice(rows, _MOST_TITLE_ROWS))
        start = list(islice(records, 2))
        if start and _is_plain_header(start, fields):
            return delimiter, start[0][0]
        start += records
        start[1:] = [record for record in start[1:] if not _stands_under_header(record, start)]
        for (row, cells), (_, below) in pairwise([*start, (0, [])]):
            names = [cell for cell in cells if cell]
            words = [name for name in names if not is_number(name)]
            matches = len(known.intersection(map(fold, words)))
            over_times = not cells[0] and any(map(starts_as_time, below[:1]))
            if has_others and not any(best[:2]) and times_across(cells):
                return delimiter, row
            if not matches and (not (words or over_times) or any(map(starts_as_time, names[:5]))):
                continue
            over_numbers = len(cells) == len(below) and any(map(is_number, below))
            lettered = sum(any(map(str.isalpha, word[:50])) for word in words) + over_times
            score = (matches, over_numbers, lettered, len(names)) if has_others else (matches, False, 0, 0)
            if score > best:
                best, found = score, (delimiter, row)
    if found is None:
        raise InputError(f"{path}: no header row was found{_expected(fields)}")
    return found


def _is_plain_header(start: list[Record], fields: Sequence[Field]) -> bool:
    """As in most files, which then need no search: all needed names, or a known one over numbers only."""
    names, below = start[0][1], start[-1][1]
    needed = {each.name for each in fields if not each.optional}
    if len(needed) > 1:
        return needed <= set(names)
    is_known = any(each.name in names for each in fields) and not any(map(is_number, names))
    return is_known and len(names) == len(below) > 1 and all(map(is_number, below))


def _stands_under_header(record: Record, start: list[Record]) -> bool:
    """A row of units, which would otherwise pass for the header."""
    _, cells = record
    if sum(bool(cell) and not _UNIT.fullmatch(cell) for cell in cells[:100]) > 2:
        return False
    above = start[start.index(record) - 1][1]
    return is_row_of_power_units(cells) and len(above) == len(cells) and all(above[1:])


def _expected(fields: Sequence[Field]) -> str:
    names = ", ".join(each.name for each in fields if not each.optional)
    return f" with the columns {names}, separated by commas, semicolons or tabs" if names else ""


def _refuse_data_above(path: Path, titles: list[Row], header: Record) -> None:
    width = sum(map(bool, header[1]))
    for row, line in titles:
        cells = cells_of(line)
        if sum(map(bool, cells)) > width * 0.6 and sum(map(is_number, cells)) >= max(min(2, width), 1):
            raise InputError(f"{path}, row {row}: this looks like data, but the header is in row {header[0]}")
