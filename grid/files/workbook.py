"""The cells of one sheet of an Excel workbook, as the text that a CSV file would hold."""

import warnings
from collections import Counter
from collections.abc import Collection
from contextlib import closing
from datetime import date, datetime, time, timedelta
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from protocol.errors import InputError
from protocol.files.fields import fold
from protocol.files.findings import Findings, quoted
from protocol.files.text import MEGABYTE, read_bytes

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
MOST_UNPACKED_BYTES = 250 * MEGABYTE
MOST_SHARED_BYTES = 20 * MEGABYTE  # texts and styles, which are held in memory whole
MOST_CELLS = 10_000_000

_GLANCE = 50
_SPARE_ROWS = 50  # for titles and the header
# A program that cannot work formulas out saves 0 or nothing for them, and asks a spreadsheet to do it.
_FORMULA, _UNCALCULATED = b"f>", b'fullCalcOnLoad="1"'
# What else is counted in the raw XML: entities, rows that end in a value, all rows, and cells.
_MARKS = (b"<!ENTITY", b"</v></c></row>", b"</is></c></row>", b"<row", b"<c", _FORMULA, _UNCALCULATED)
_EXCEL_DAY_ONE = datetime(1900, 1, 1)

Rows = list[tuple[int, list[str]]]


def text_of(value: object) -> str:
    """What a cell of a workbook or a data frame would be in a CSV file."""
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, datetime) and value.microsecond > 900_000:  # sums of parts of days fall just short
        value += timedelta(microseconds=1_000_000 - value.microsecond)
    if isinstance(value, date | time):
        return "24:00" if value == _EXCEL_DAY_ONE else value.isoformat()
    return "" if value is None else str(value).replace("\0", " ")


def read_workbook(
    path: Path,
    headings: Collection[str],
    findings: Findings,
    most_rows: int,
    most_lines: int,
    most_bytes: int,
) -> tuple[Rows, datetime]:
    """The number and cells of each row that holds anything, and the workbook's day 0. Raises InputError."""
    data = read_bytes(path, most_bytes)
    try:
        marks = _examine_archive(path, BytesIO(data), most_rows, most_lines)
        from openpyxl import load_workbook

        def opened(**how: bool) -> Any:
            return closing(load_workbook(BytesIO(data), read_only=True, **how))

        # It warns of styles and extensions, which are not read.
        with warnings.catch_warnings(action="ignore"), opened(data_only=True) as book:
            sheet = _choose_sheet(path, book, headings, findings)
            rows = _read_cells(path, sheet, most_lines, most_bytes)
            if marks[_FORMULA]:
                with opened() as formulas:
                    _refuse_formulas(path, formulas[sheet.title], sheet, bool(marks[_UNCALCULATED]))
    except (InputError, ImportError):
        raise
    except Exception:  # damage comes out of zipfile, zlib, expat and openpyxl as errors of every kind
        cause = "this is not a readable .xlsx workbook (is it damaged, encrypted or an old .xls?)"
        raise InputError(f"{path}: {cause}; save it again as .xlsx or CSV") from None
    width = max((len(cells) for _, cells in rows), default=0)
    _refuse_beyond(path, width * len(rows), MOST_CELLS, "cells")
    return [(row, cells + [""] * (width - len(cells))) for row, cells in rows], book.epoch


def _refuse_beyond(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        amount = f"{limit // MEGABYTE} MB of" if "unpacked" in what or what == "text" else f"{limit:,}"
        raise InputError(f"{path}: the workbook is larger than the limit of {amount} {what}")


def _examine_archive(path: Path, file: BytesIO, most_rows: int, most_lines: int) -> Counter[bytes]:
    """Refuses what is too large before any of it is parsed, and counts the marks."""
    from zipfile import ZipFile

    marks = Counter[bytes]()
    with ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if not part.filename.startswith("xl/media/")]
        sizes = {part: part.file_size for part in parts}  # zipfile never unpacks more than is declared
        shared = sum(size for part, size in sizes.items() if not part.filename.startswith("xl/worksheets/sh"))
        _refuse_beyond(path, sum(sizes.values()), MOST_UNPACKED_BYTES, "unpacked data")
        _refuse_beyond(path, shared, MOST_SHARED_BYTES, "unpacked texts and styles")
        for xml in map(archive.read, parts):
            counts = {mark: xml.count(mark) for mark in _MARKS}
            if counts[b"<!ENTITY"]:
                raise InputError(f"{path}: the workbook defines XML entities, which no spreadsheet does")
            if counts[b"</v></c></row>"] + counts[b"</is></c></row>"] > most_rows + _SPARE_ROWS:
                raise InputError(f"{path}: a sheet is longer than the limit of {most_rows:,} rows")
            _refuse_beyond(path, counts[b"<row"], most_lines, "rows, with the empty ones")
            _refuse_beyond(path, counts[b"<c"], MOST_CELLS, "cells")
            marks.update(counts)
    return marks


def _choose_sheet(path: Path, book: Any, headings: Collection[str], findings: Findings) -> Any:
    sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # the declared size is often wrong
    if named := [sheet for sheet in sheets if fold(sheet.title) == fold(path.stem)]:
        return named[0]
    known = set(map(fold, headings))

    def merit(sheet: Any) -> tuple[int, int, bool]:
        """Known headings, and then some rows of numbers, tell a table from a cover page."""
        rows = [row[:_GLANCE] for row in islice(sheet.values, _GLANCE)]
        texts = {fold(cell[:_GLANCE]) for row in rows for cell in row if isinstance(cell, str)}
        numeric = sum(any(isinstance(cell, int | float) for cell in row) for row in rows)
        return len(known & texts), min(numeric, 3), any(rows)

    merits = [merit(sheet) for sheet in sheets] if sheets[1:] else [(0, 0, True)]
    chosen = sheets[merits.index(max(merits))]
    if sum(is_filled for *_, is_filled in merits) > 1:
        cause = f"only sheet {quoted(chosen.title)} is read; to choose another, name it {quoted(path.stem)}"
        findings.warn(path, cause)
    return chosen


def _read_cells(path: Path, sheet: Any, most_lines: int, most_bytes: int) -> Rows:
    rows = []
    cell_count = characters = 0
    for row, values in enumerate(sheet.values, 1):
        cell_count += len(values)
        _refuse_beyond(path, row, most_lines, "rows, with the empty ones")
        _refuse_beyond(path, cell_count, MOST_CELLS, "cells")
        if filled := {at: text_of(value) for at, value in enumerate(values) if value not in (None, "")}:
            characters += sum(map(len, filled.values()))
            _refuse_beyond(path, characters, most_bytes, "text")
            rows.append((row, [filled.get(at, "") for at in range(max(filled) + 1)]))
    return rows


def _refuse_formulas(path: Path, formulas: Any, results: Any, is_uncalculated: bool) -> None:
    formulas.reset_dimensions()
    for pair in zip(formulas.iter_rows(), results.iter_rows(), strict=True):
        for cell, result in zip(*pair, strict=True):
            is_blank = result.value is None and result.data_type == "n"
            is_zero = result.value in (0, time())  # in a date's format, 0 is midnight
            if cell.data_type == "f" and (is_blank or (is_zero and is_uncalculated)):
                cause = "the formula has no saved result; recalculate it in a spreadsheet, and save"
                raise InputError(f"{path}, row {cell.row}, column {cell.column_letter}: {cause}")
