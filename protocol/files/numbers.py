"""Numbers as people write them: decimal commas, thousands separators and typographic minus signs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from protocol.files.findings import quoted

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_TYPOGRAPHY |= {ord(sign) + 0xFEE0: sign for sign in "+-.,0123456789"}  # their full-width forms
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_LONGEST = 400


@dataclass(frozen=True)
class Notation:
    """What 1.234 and 1,234 mean in one file. A mark that is neither of these is ambiguous."""

    decimal: str = "."
    thousands: str = ""


def notation_of(cells: Iterable[str], delimiter: str, usual: str = "") -> Notation:
    """By the numbers that can be read one way only, else by a `usual` decimal mark or the delimiter."""
    marks = {_decimal_mark(cell) for cell in cells if "," in cell or "." in cell} - {None} or {usual}
    if marks == {"."}:
        return Notation(".", ",")
    if marks == {","}:  # between commas, it is a stray decimal comma that may be the slip
        return Notation(",", "." * (delimiter != ","))
    return Notation({",": ".", ";": ","}.get(delimiter, "") if marks == {""} else "")


def _typed(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TYPOGRAPHY)


def _decimal_mark(cell: str) -> str | None:
    text = _typed(cell).strip("%$€£¥ ")
    if len(text) > _LONGEST or (_EITHER_WAY.fullmatch(text) and "%" not in cell):
        return None
    if plain := _PLAIN.fullmatch(text):
        return plain[1] or plain[2]
    grouped = _GROUPED.fullmatch(text)
    return (grouped[2] or {".": ",", ",": "."}.get(grouped[1])) if grouped else None


def parse_number(cell: str, notation: Notation) -> float:
    """Raises ValueError, with the cause in a user's words."""
    text = _typed(cell)
    if len(text) <= _LONGEST:
        if either := _EITHER_WAY.fullmatch(text):
            return _settle(text, either[1], notation)
        if _PLAIN.fullmatch(text):
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
    raise ValueError(f"{quoted(cell)} is not a number")


def _settle(text: str, mark: str, notation: Notation) -> float:
    fraction, whole = text.replace(mark, "."), text.replace(mark, "")
    if mark == notation.decimal:
        return float(fraction)
    if mark == notation.thousands:
        return float(whole)
    unmistakable = text.rstrip("0").rstrip(mark) if text.endswith("0") else f"{text}0"
    raise ValueError(
        f"{quoted(text)} is ambiguous here, since {mark!r} may be a decimal mark or a thousands "
        f"separator; write {whole} or {unmistakable}"
    )
