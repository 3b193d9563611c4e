"""Writing files that are whole or absent, and that spreadsheets open as text."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path

from protocol.durability import replace_file

_FORMULA = re.compile(r"'*[=+\-@\t\r#]")  # or a comment
# A spreadsheet that splits at semicolons or tabs starts a cell there, even between our quotes.
_INNER_FORMULA = r"(?<=[;\t\n\r]){}(?=['\" ]*[=+\-@])"
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?")


def write_atomically(path: Path, content: str | bytes, forced: bool = False) -> None:
    replace_file(path, content.encode() if isinstance(content, str) else content, forced=forced)


def write_json(path: Path, value: object, forced: bool = False) -> None:
    write_atomically(path, json.dumps(value, indent=2, allow_nan=False) + "\n", forced)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Row by row into bytes, since a month's rows would take many times the size of their file."""
    content = io.BytesIO()
    text = io.TextIOWrapper(content, "utf-8", newline="", write_through=True)
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in chain([header], rows))
    write_atomically(path, content.getvalue())


def cell(value: object) -> str:
    """Floats keep six decimals; None, NaN and infinity are blank."""
    if isinstance(value, float):
        return f"{value:z.6f}" if math.isfinite(value) else ""
    if type(value) is int:
        return str(value)
    return "" if value is None else defuse(str(value))


@lru_cache(maxsize=256)  # a name stands in every row of its hours
def defuse(text: str) -> str:
    """An apostrophe before anything that a spreadsheet would run as a formula."""
    text = re.sub(_INNER_FORMULA.format(""), "'", text)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def undo_defuse(text: str) -> str:
    if "'" not in text:
        return text
    text = text[1:] if text.startswith("'") and _FORMULA.match(text) else text
    return re.sub(_INNER_FORMULA.format("'"), "", text)
