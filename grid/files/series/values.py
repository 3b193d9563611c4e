"""The numbers of a time series. Plain rows take a quick way, and all others that of any table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from grid.files.sheets import BETWEEN_CELLS, Record, Sheet, cells_of
from grid.files.tables import UNREAD, fits_header, read_column
from protocol.files.fields import LARGEST_NUMBER, Field
from protocol.files.findings import Findings
from protocol.files.numbers import Notation, notation_of
from protocol.terms import Array

_SAMPLE = 20
_BLOCK = 128  # rows
_EXACT_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])
_HALF_DAY = re.compile(r"(?i)\d\s?[ap]\.?m\b")
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")
_NO_NUMBERS = "?"  # NumPy would skip an empty line


def read_values(whole: Sheet, order: list[int], placed: dict[int, Field], findings: Findings) -> Array:
    """By row of `order` and placed column. NaN where a mistake has been reported."""
    sheet = replace(whole, body=[whole.body[at] for at in order])
    sample = [*whole.sample(_SAMPLE), *sheet.sample(_SAMPLE)]
    notation = _notation(sheet, sample, placed)
    values = _read_plain_rows(sheet, list(placed), notation)
    others = _unread(sheet, values)
    if others and (settled := _notation(sheet, [*sample, *others.values()], placed)) != notation:
        notation, values = settled, _read_plain_rows(sheet, list(placed), settled)
        others = _unread(sheet, values)
    _read_other_rows(sheet, others, placed, notation, values, findings)
    return values


def _notation(sheet: Sheet, records: Sequence[Record], placed: dict[int, Field]) -> Notation:
    cells = {cells[position] for _, cells in records for position in placed if position < len(cells)}
    # Where no number settles "12,000", the times may tell the country; or else several stand between commas.
    times = " ".join(records[0][1])
    is_grouped = sheet.delimiter == "," and sum("," in cell for cell in cells) > 1
    has_point = _HALF_DAY.search(times) or (is_grouped and not _DOTTED_DATE.search(times))
    return notation_of(cells, sheet.delimiter, "." if has_point else "")


def _unread(sheet: Sheet, values: Array) -> dict[int, Record]:
    largest = np.maximum(values.max(axis=1), -values.min(axis=1))
    doubtful = np.flatnonzero(~(largest <= LARGEST_NUMBER)).tolist()
    return {at: (sheet.body[at][0], cells_of(sheet.body[at][1])) for at in doubtful}


def _read_plain_rows(sheet: Sheet, positions: list[int], notation: Notation) -> Array:
    """NaN for each block of rows with anything in it but bare numbers with the file's decimal mark."""
    values = np.full((len(sheet.body), len(positions)), np.nan)
    width = len(sheet.header[1])
    are_last = positions[0] + len(positions) == width

    def numbers(line: str) -> str:
        if are_last:
            *before, rest = line.split(BETWEEN_CELLS, positions[0])
            return rest if len(before) == positions[0] and rest and not rest.isspace() else _NO_NUMBERS
        cells = line.split(BETWEEN_CELLS)
        picked = BETWEEN_CELLS.join([cells[at] for at in positions]) if len(cells) == width else ""
        return picked if picked.strip() else _NO_NUMBERS

    for first in range(0, len(values), _BLOCK):
        lines = [numbers(line) for _, line in sheet.body[first : first + _BLOCK]]
        with suppress(ValueError):
            block = _parse("\n".join([*lines, ""]).encode(), notation.decimal.encode())
            if block.shape == (len(lines), len(positions)):
                values[first : first + _BLOCK] = block
    return values


def _parse(text: bytes, point: bytes) -> Array:
    """Raises ValueError. Short decimals are read as whole numbers and scaled, in half the time.

    Up to 15 digits and their power of ten are both exact, so the quotient is the float that the text means.
    """
    if point != b"." and b"." in text:
        raise ValueError("a point may be a thousands mark")
    codes, point = np.frombuffer(text, np.uint8), point or b"."
    marks = np.flatnonzero((codes == ord(point)) | (codes <= ord("\n")))
    is_point = codes[marks] == ord(point)
    ends = np.flatnonzero(~is_point)
    is_unusual = (
        text.translate(None, b"0123456789-\n\0" + point)
        or (codes[np.flatnonzero(codes == ord("-")) - 1] == ord(point)).any()
        or (is_point[1:] & is_point[:-1]).any()
    )
    if is_unusual or np.diff(marks[ends], prepend=-1).max() > _EXACT_DIGITS + 1:
        lines = text.replace(point, b".").decode().split("\n")
        return np.loadtxt(lines, delimiter=BETWEEN_CELLS, comments=None, ndmin=2)
    digits = [line or _NO_NUMBERS for line in text.translate(None, point).decode().split("\n")[:-1]]
    whole = np.loadtxt(digits, np.int64, delimiter=BETWEEN_CELLS, comments=None, ndmin=2)
    decimals = (marks[ends] - marks[ends - 1] - 1) * is_point[ends - 1]
    scaled: Array = whole / _POWERS_OF_TEN[decimals].reshape(whole.shape)
    return scaled


def _read_other_rows(
    sheet: Sheet,
    records: dict[int, Record],
    placed: dict[int, Field],
    notation: Notation,
    values: Array,
    findings: Findings,
) -> None:
    header = sheet.header[1]
    # A surplus blank cell in only some rows may be the sign of an unquoted decimal comma.
    if sheet.delimiter != "," or len({line.count(BETWEEN_CELLS) for _, line in sheet.body if records}) == 1:
        for _, cells in records.values():
            if not any(cells[len(header) :]):
                del cells[len(header) :]
    aligned = {
        at: row for at, row in records.items() if fits_header(sheet.path, row, header, placed, findings)
    }
    rows = list(aligned.values())
    for column, (position, field) in enumerate(placed.items() if rows else ()):
        if not findings.is_full(sheet.path):
            read = read_column(sheet.path, rows, position, field, notation, findings)
            values[list(aligned), column] = [np.nan if value is UNREAD else value for value in read]
