"""The words of a .dss script, and the files that it names."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from grid.physics.unbalanced.commands import CircuitError
from protocol.files.findings import Findings, quoted
from protocol.files.text import MEGABYTE, read_bytes, read_text

_MOST_BYTES = 100 * MEGABYTE
_TOKEN = r"""\[[^\]]*\]?|\([^)]*\)?|\{[^}]*\}?|"[^"]*"?|'[^']*'?|(?:(?!//)[^\s,=!])+"""
_PARAMETER = re.compile(rf"[\s,]*({_TOKEN})(?:\s*(=)\s*({_TOKEN})?)?")
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}


class Parameter(NamedTuple):
    name: str  # in lower case; empty for a value that has none
    value: str


def lines_of(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered, and without block comments, which take whole lines."""
    in_comment = False
    for number, line in enumerate(read_text(path, Findings(), _MOST_BYTES).split("\n"), 1):
        in_comment = in_comment or line.lstrip().startswith("/*")
        if not in_comment:
            yield number, line
        in_comment = in_comment and "*/" not in line


def parameters(line: str, variables: Mapping[str, str]) -> list[Parameter]:
    line = re.sub(r"^\s*~", "~ ", line)
    found, at = [], 0
    while match := _PARAMETER.match(line, at):
        name, value = (match[1], match[3] or "") if match[2] else ("", match[1])
        head, dot, rest = value.partition(".")
        value = variables[head.lower()] + dot + rest if head.lower() in variables else _bare(value)
        found.append(Parameter(_bare(name).lower(), value))
        at = match.end()
    if not re.match(r"[\s,]*($|!|//)", line[at:]):
        raise CircuitError(f"{quoted(line[at:].strip())} cannot be read")
    return found


def _bare(token: str) -> str:
    closing = {"[": "]", "(": ")", "{": "}", '"': '"', "'": "'"}.get(token[:1])
    return " ".join(token[1:].removesuffix(closing).split()) if closing else token


def spelt_out(word: str, known: Sequence[str]) -> str | None:
    """OpenDSS takes the first name that begins so."""
    word = word.lower()
    return word if word in known else next((name for name in known if word and name.startswith(word)), None)


def find(written: str, folder: Path) -> Path:
    """As Windows would. A path from another machine's drive counts by its longest end that is found here."""
    path = PureWindowsPath(written)
    if not path.drive:
        tries = [(Path("/"), path.parts[1:]) if path.root else (folder, path.parts)]
    else:
        bases = (folder, *list(folder.resolve().parents)[:-1])
        tries = [(base, path.parts[first:]) for first in range(1, len(path.parts)) for base in bases]
        tries = [(base, parts) for base, parts in tries if base is folder or parts[1:]]
    for base, parts in tries:
        if found := _in_any_case(base, parts):
            return found
    raise CircuitError(f"{quoted(written)} is not found from {folder}")


def _in_any_case(at: Path, parts: Sequence[str]) -> Path | None:
    for part in parts:
        if not os.path.exists(at / part):
            alike = sorted(at.glob("*")) if os.path.isdir(at) else []
            alike = [each for each in alike if each.name.casefold() == part.casefold()]
            if alike[1:]:
                raise CircuitError(f"{quoted(part)} could be {alike[0]} or {alike[1]}")
            if not alike:
                return None
            part = alike[0].name
        at = at / part
    return at


def rows_of(path: Path) -> list[tuple[int, list[str]]]:
    """The cells of a plain data file, by line."""
    cells = ((number, [each.value for each in parameters(line, {})]) for number, line in lines_of(path))
    return [(number, row) for number, row in cells if row]


def columns_in(path: Path, kind: str, columns: Sequence[int], *, header: bool = False) -> list[str]:
    """Some columns of a file of numbers, counted from 0, each as the text of an array."""
    if kind in _BINARY:
        data, size = read_bytes(path, _MOST_BYTES), np.dtype(_BINARY[kind]).itemsize * len(columns)
        if len(data) % size:
            raise CircuitError(f"{path} does not hold whole numbers of {size} bytes")
        table = np.frombuffer(data, _BINARY[kind]).reshape(-1, len(columns)).tolist()
    else:
        table = []
        for number, row in rows_of(path)[header:]:
            try:
                table.append([float(row[column]) for column in columns])
            except (ValueError, IndexError):
                raise CircuitError(f"{path}, line {number}: a number is missing or unreadable") from None
    if not table:
        raise CircuitError(f"{path} holds no numbers")
    return [" ".join(map(repr, column)) for column in zip(*table, strict=True)]


def inlined(value: str, folder: Path) -> str:
    """An array given as (file=loads.csv col=2 header=yes) becomes its numbers."""
    first, *rest = parameters(value, {}) or [Parameter("", "")]
    if not (kind := spelt_out(first.name, ("file", *_BINARY))):
        return value
    options = {spelt_out(name, ("column", "header")): text for name, text in rest}
    if not (column := options.get("column", "1")).isdecimal() or int(column) < 1:
        raise CircuitError(f"{quoted(column)} is not the number of a column")
    header = options.get("header", "no").lower().startswith(("y", "t"))
    return columns_in(find(first.value, folder), kind, [int(column) - 1], header=header)[0]
