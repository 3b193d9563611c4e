"""A run's results as one Excel workbook. Users' names are stored as text, and so never run as formulas."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from io import BytesIO
from itertools import chain, islice
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from coordinator.service.ties_file import TIES_FILE
from protocol.durability import replace_file
from protocol.errors import InputError
from protocol.files.writing import undo_defuse
from protocol.terms import COORDINATOR
from tieline.results.payments import read_amounts, table_files

MOST_SHEET_ROWS = 2**20 - 1  # under the header; a longer table goes on in further sheets

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_TITLES = re.compile(r"[\[\]:*?/\\]")

Row = dict[str, object]


def write_workbook(run: Path, summary: Mapping[str, Any], path: Path, force: bool) -> None:
    """The summary, the costs, the agreed flows, and each table with the rows of all operators."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a workbook's name must end in .xlsx")
    if path.is_dir() or (path.exists() and not force):
        raise InputError(
            f"{path} is already there; choose another name, or add --force (force=True in Python)"
        )
    operators = list(summary["costs"])
    written = (file.stem for operator in operators for file in sorted((run / operator).glob("*.csv")))
    # Everything is read first, since openpyxl cannot give up a workbook that it has begun.
    sheets = {
        "summary": [{"key": key, "value": value} for key, value in _flattened(summary)],
        "costs": [read_amounts(run / name, name) for name in operators],
        "agreement": list(_rows(run / COORDINATOR / TIES_FILE)),
    }
    for table in dict.fromkeys(["schedule", "payments", *written]):
        with table_files(run, operators, table) as files:
            sheets[table] = [{"operator": name, **row} for name, file in files.items() for row in _rows(file)]
    book, content = Workbook(write_only=True), BytesIO()
    for title, rows in sheets.items():
        header = list(dict.fromkeys(chain.from_iterable(rows)))
        for part, first in enumerate(range(0, len(rows), MOST_SHEET_ROWS), 1):
            name = _NOT_IN_TITLES.sub("_", title)[:25] + (f" {part}" if part > 1 else "")
            _fill(book.create_sheet(name), header, islice(rows, first, first + MOST_SHEET_ROWS))
    book.save(content)
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, content.getvalue(), mode=0o600)


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.") if key not in ("costs", "payments") else ()
        elif value not in (None, []):
            yield prefix + key, ", ".join(map(str, value)) if isinstance(value, list) else value


def _rows(path: Path) -> Iterator[Row]:
    """Names stand before `hour`, and numbers after it. Excel's times have no offset, so it gets a column."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            try:
                header = next(reader)
                names = {*header[: header.index("hour")], "outage"}
                for cells in reader:
                    row: Row = {}
                    for column, text in zip(header, cells, strict=True):
                        if column == "time":
                            row[column] = datetime.fromisoformat(text).replace(tzinfo=None)
                            row |= {"utc_offset": text[19:]} if text[19:] else {}
                        else:
                            row[column] = (
                                undo_defuse(text) if column in names else float(text) if text else None
                            )
                    yield row
            except (ValueError, StopIteration, csv.Error):
                raise InputError(f"{path}, row {reader.line_num}: not as tieline wrote it") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _fill(sheet: Any, header: list[str], rows: Iterable[Row]) -> None:
    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value))
        text.data_type = "s"  # openpyxl would take =1+1 for a formula, and #N/A for an error
        if not value[:1].isalpha():
            text.quotePrefix = True  # so that it stays text when the cell is edited, too
        return text

    sheet.freeze_panes = "A2"
    headings: list[Any] = list(map(cell, header))
    for position, (name, heading) in enumerate(zip(header, headings, strict=True), 1):
        heading.font = Font(bold=True)
        sheet.column_dimensions[get_column_letter(position)].width = (
            20 if name in ("time", "key", "value") else max(len(name) + 3, 12)
        )
    sheet.append(headings)
    for row in rows:
        sheet.append([cell(row.get(name)) for name in header])
