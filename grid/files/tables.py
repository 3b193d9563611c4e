"""Reads a table, by the definitions of its columns."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from grid.files.sheets import MOST_BYTES, MOST_ROWS, Record, Sheet, is_number, read_sheet
from protocol.files.fields import FLAG_WORDS, NO_DEFAULT, Field, Kind, Number, fold, label
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.numbers import Notation, notation_of
from protocol.files.writing import undo_defuse

UNREAD: Final = object()  # stands for a cell whose mistake has been reported


@dataclass(frozen=True)
class InputTable:
    """Values by column. Every defined column is there, with its default if the file left it out."""

    path: Path
    findings: Findings
    rows: list[int]
    columns: dict[str, list[Any]]
    complete: bool = True  # False if rows are missing because of a mistake
    first_cells: Sequence[str] = ()  # as they were written

    def records(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in zip(*self.columns.values(), strict=True))

    def select(self, *names: str) -> Iterator[tuple[Any, ...]]:
        """(row number, value, ...) for each row in which all of these cells could be read."""
        rows = zip(self.rows, *(self.columns[name] for name in names), strict=True)
        return (row for row in rows if UNREAD not in row)

    def is_read(self, *names: str) -> bool:
        return self.complete and not any(UNREAD in self.columns[name] for name in names)

    def mistake(self, row: int, column: str, cause: str) -> None:
        self.findings.mistake(self.path, cause, row=row, column=column)

    def refuse_commented_rows(self) -> None:
        """#1 is a common name, though, unless the other rows start with bare numbers."""
        are_numbered = any(map(str.isdigit, self.first_cells))
        for row, cell in zip(self.rows, self.first_cells, strict=False):
            if cell.startswith("#") and (are_numbered or not cell[1:2].isdigit()):
                cause = f"{quoted(cell)} is ambiguous: delete the row to switch it off, or write '{cell[:60]}"
                self.findings.mistake(self.path, f"{cause} if that is its name", row=row)

    def check(self, rule: Callable[..., str | None]) -> None:
        """Applies a rule to each row. Its parameters name columns, and the first takes the blame."""
        if not self.rows:
            return
        names = list(inspect.signature(rule).parameters)
        for row, *values in self.select(*names):
            if cause := rule(*values):
                self.mistake(row, names[0], cause)


def empty_table(
    path: Path, fields: Sequence[Field], findings: Findings, *, complete: bool = True
) -> InputTable:
    return InputTable(path, findings, [], {field.name: [] for field in fields}, complete)


def read_table(
    path: Path,
    fields: Sequence[Field],
    findings: Findings,
    *,
    others: Kind | None = None,
    most_rows: int = MOST_ROWS,
    most_bytes: int = MOST_BYTES,
) -> InputTable:
    """Never raises: mistakes go to `findings`, and their cells are UNREAD.

    Columns beyond `fields` are mistakes, unless `others` says how to read them; they keep their own names.
    """
    with findings.collecting(path):
        limits = {"most_rows": most_rows, "most_bytes": most_bytes}
        sheet = read_sheet(path, fields, findings, has_others=others is not None, **limits)
        return table_of(sheet, fields, findings, others=others)
    return empty_table(path, fields, findings, complete=False)


def table_of(
    sheet: Sheet, fields: Sequence[Field], findings: Findings, *, others: Kind | None = None
) -> InputTable:
    path, header, body = sheet.path, sheet.header[1], sheet.records()
    placed = _place_columns(sheet, body, fields, others, findings)
    numeric = [position for position, field in placed.items() if isinstance(field.kind, Number)]
    if body[1:] and _is_row_of_units(body[0][1], numeric):
        findings.mistake(path, "this looks like a row of units, not of data; remove it", row=body.pop(0)[0])
    if sheet.delimiter != "," or len({len(cells) for _, cells in body}) == 1:
        _drop_trailing_blanks(body, len(header))
    aligned = [record for record in body if fits_header(path, record, header, placed, findings)]
    notation = notation_of({cells[i] for _, cells in aligned for i in numeric}, sheet.delimiter)
    columns = {field.name: [field.default if field.optional else UNREAD] * len(aligned) for field in fields}
    for position, field in placed.items():
        columns[field.name] = read_column(path, aligned, position, field, notation, findings)
    rows, first_cells = [row for row, _ in aligned], [cells[0] for _, cells in aligned]
    return InputTable(path, findings, rows, columns, len(aligned) == len(body), first_cells)


def _place_columns(
    sheet: Sheet,
    body: list[Record],
    fields: Sequence[Field],
    others: Kind | None,
    findings: Findings,
) -> dict[int, Field]:
    path, (row, names) = sheet.path, sheet.header
    by_fold = {fold(field.name): field for field in fields}
    # A # switches a column off, but not the one that NumPy puts before a whole header.
    keys = ["" if position and name.startswith("#") else fold(name) for position, name in enumerate(names)]
    present = set(keys)
    absent = [field for key, field in by_fold.items() if key not in present]
    placed: dict[int, Field] = {}
    taken: set[str] = set()
    offered = ""
    for position, name in enumerate(names):
        field = by_fold.get(keys[position])
        if field is None and sheet.is_ignored(position):
            continue
        if field is None and not others and _is_prose(name, position, body, absent):
            findings.warn(path, "unknown column of text; it is ignored", row=row, column=quoted(name))
            continue
        try:
            field = field or _other_column(name, position, others, absent, fields)
            if field.name in taken:
                raise ValueError("the column appears twice")
        except ValueError as error:
            findings.mistake(path, str(error), row=row, column=name and quoted(name))
            offered += str(error)
            continue
        placed[position] = field
        taken.add(field.name)
    for field in absent:
        if not field.optional and f"mean {quoted(field.name)}" not in offered:
            findings.mistake(path, f"the column {field.name} is missing ({field.meaning})", row=row)
    return placed


def _is_prose(name: str, position: int, body: list[Record], absent: Sequence[Field]) -> bool:
    """A column such as fuel or owner. Numbers and flags might be meant to count, and are never dropped."""
    cells = {cells[position] for _, cells in body if position < len(cells)} - {""}
    if not name or not cells or suggestion(name, [field.name for field in absent], cutoff=0.55):
        return False
    return not any(is_number(cell) or cell.casefold() in FLAG_WORDS for cell in cells)


def _other_column(
    name: str, position: int, others: Kind | None, absent: Sequence[Field], fields: Sequence[Field]
) -> Field:
    if not name:
        raise ValueError(f"column {position + 1} has values but no name")
    if others:
        return Field(label(undo_defuse(name), Notation()), others)
    hint = suggestion(name, [field.name for field in absent], cutoff=0.55)
    known = ", ".join(field.name for field in fields)
    raise ValueError(
        f"unknown column{hint or f'; known are {known}; start its name with # to have it ignored'}"
    )


def _is_row_of_units(cells: list[str], numeric: list[int]) -> bool:
    filled = [cells[position] for position in numeric if position < len(cells) and cells[position]]
    return len(filled) > 1 and not any(map(str.isdigit, "".join(filled).replace("²", "")))


def _drop_trailing_blanks(body: list[Record], width: int) -> None:
    """Only where a surplus cell cannot be the sign of an unquoted decimal comma."""
    for _, cells in body:
        if not any(cells[width:]):
            del cells[width:]


def fits_header(
    path: Path, record: Record, header: list[str], placed: dict[int, Field], findings: Findings
) -> bool:
    """Pads a row that merely leaves off blank cells at its end."""
    row, cells = record
    if len(cells) == len(header):
        return True
    count = f"the row has {len(cells)} cell{'s' * (len(cells) > 1)} and the header {len(header)}"
    if len(cells) > len(header):
        findings.mistake(path, f"{count}; a decimal comma, or a comma in a name, needs quotes", row=row)
        return False
    left_off = [field for position, field in placed.items() if position >= len(cells)]
    needed = [field.name for field in left_off if field.default is NO_DEFAULT]
    if needed:
        findings.mistake(path, f"{count}, so this value is missing", row=row, column=needed[0])
        return False
    if expected := [field.name for field in left_off if not field.optional]:
        findings.warn(path, f"{count}; read as blank", row=row, column=expected[0])
    cells += [""] * (len(header) - len(cells))
    return True


def read_column(
    path: Path, body: list[Record], position: int, field: Field, notation: Notation, findings: Findings
) -> list[Any]:
    known: dict[str, Any] = {} if field.default is NO_DEFAULT else {"": field.default}
    values = []
    for row, cells in body:
        text = cells[position]
        if text not in known:
            try:
                if not text:
                    raise ValueError(
                        f"the cell is blank, but needs a value{field.meaning and f' ({field.meaning})'}"
                    )
                known[text] = field.kind(undo_defuse(text), notation)
            except ValueError as error:
                findings.mistake(path, str(error), row=row, column=field.name)
        values.append(known.get(text, UNREAD))
    return values
