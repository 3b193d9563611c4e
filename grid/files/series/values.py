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
    # Between commas, "12,000" and "11,500" are thousands, unless the dates are those of a decimal comma.
    is_grouped = sheet.delimiter == "," and sum("," in cell for cell in cells) > 1
    is_dotted = any(_DOTTED_DATE.match(cell) for cell in records[0][1])
    return notation_of(cells, sheet.delimiter, "." if is_grouped and not is_dotted else "")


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
            return rest if len(before) == positions[0] and rest.strip() else _NO_NUMBERS
        cells = line.split(BETWEEN_CELLS)
        picked = BETWEEN_CELLS.join([cells[at] for at in positions]) if len(cells) == width else ""
        return picked if picked.strip() else _NO_NUMBERS

    for first in range(0, len(values), _BLOCK):
        lines = [numbers(line) for _, line in sheet.body[first : first + _BLOCK]]
        if notation.decimal != "." and any("." in line for line in lines):
            continue
        if notation.decimal == ",":
            lines = [line.replace(",", ".") for line in lines]
        with suppress(ValueError):
            block = _parse(lines)
            if block.shape == (len(lines), len(positions)):
                values[first : first + _BLOCK] = block
    return values


def _parse(lines: list[str]) -> Array:
    """Raises ValueError. Short decimals are read as whole numbers and scaled, in half the time.

    Up to 15 digits and their power of ten are both exact, so the quotient is the float that the text means.
    """
    text = ("\n".join(lines) + "\n").encode()
    codes = np.frombuffer(text, np.uint8)
    marks = np.flatnonzero((codes == ord(".")) | (codes <= ord("\n")))
    is_point = codes[marks] == ord(".")
    ends = np.flatnonzero(~is_point)
    is_unusual = (
        text.translate(None, b"0123456789.-\n\0") or b".-" in text or (is_point[1:] & is_point[:-1]).any()
    )
    if is_unusual or np.diff(marks[ends], prepend=-1).max() > _EXACT_DIGITS + 1:
        return np.loadtxt(lines, delimiter=BETWEEN_CELLS, comments=None, ndmin=2)
    digits = [line or _NO_NUMBERS for line in text.translate(None, b".").decode().splitlines()]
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
