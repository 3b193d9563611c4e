"""Opens the file to import, and gives checked access to the values of a JSON file."""

import json
import math
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from protocol.errors import InputError
from protocol.files.findings import Findings, quoted, suggestion
from protocol.files.text import MEGABYTE, read_text
from protocol.terms import Array
from scenarios.importers.common.notes import Notes

MOST_BYTES = 200 * MEGABYTE


def require_extra(package: str, task: str) -> None:
    """Each extra is named for its package."""
    if not find_spec(package):
        raise InputError(
            f"{task} needs tieline's {package} extra: "
            f"run `pip install '.[{package}]'` in its checkout, or `pip install {package}`"
        )


def check_size(path: Path, most: int = MOST_BYTES) -> None:
    if path.is_file() and path.stat().st_size > most:
        raise InputError(f"{path}: the file is larger than the limit of {most // MEGABYTE} MB")


def read_source(path: Path, notes: Notes, *, any_code_page: bool = False) -> str:
    """`any_code_page` is for a format in which only comments and unused labels can hold other than ASCII."""
    findings = Findings()
    try:
        text = read_text(path, findings, MOST_BYTES)
    except InputError as error:
        if not any_code_page or "code page" not in str(error):
            raise
        return path.read_text(encoding="ascii", errors="replace")
    for warning in () if any_code_page else findings.warnings:
        notes.assume(warning)
    return text


def read_json(path: Path, notes: Notes, wanted: str) -> dict[str, Any]:
    """The top object of a file in the `wanted` format."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise notes.error(f"the key {quoted(key)} appears twice in one object")
        return table

    text = read_source(path, notes)
    try:
        top = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        hint = "; for a MATPOWER case, use `tieline import matpower`" if "mpc.bus" in text else ""
        raise InputError(f"{path}, row {error.lineno}: not valid JSON ({error.msg}){hint}") from None
    except (RecursionError, ValueError):
        raise notes.error("the JSON is nested too deeply, or holds an absurdly long number") from None
    if not isinstance(top, dict):
        raise notes.error(f"this is not a {wanted} file: it must hold one JSON object")
    marks = {"pglib-uc": "thermal_generators", "egret": "elements", "pandapower": "_object"}
    for other, mark in marks.items():
        if mark in top and marks[wanted] not in top:
            raise notes.error(f"this is not a file for {wanted}; it looks like one for {other}")
    return top


class JsonObject:
    """A JSON object. It knows its place in the file, and which of its keys have been read."""

    def __init__(self, place: str, content: Any, notes: Notes) -> None:
        self.place, self._notes = place, notes
        if not isinstance(content, dict):
            raise notes.error(f"{place} must be an object, not {quoted(content)}")
        self.content: dict[str, Any] = content
        self._read: set[str] = set()

    def __contains__(self, key: str) -> bool:
        self._read.add(key)
        return self.content.get(key) is not None

    def error(self, key: str, cause: str) -> InputError:
        return self._notes.error(f"{self.place}{', ' * bool(self.place)}key {key}: {cause}")

    def get(self, key: str, default: Any = None) -> Any:
        """Without a default, the key must be there."""
        if key in self:
            return self.content[key]
        if default is None:
            raise self.error(key, f"missing{_misspelt(key, self.unread())}")
        return default

    def unread(self) -> list[str]:
        return [key for key in self.content if key not in self._read]

    def child(self, key: str, default: dict[str, Any] | None = None) -> "JsonObject":
        return JsonObject(f"{self.place} {key}".strip(), self.get(key, default), self._notes)

    def children(self, key: str, what: str) -> dict[str, "JsonObject"]:
        named = self.child(key, {}).content
        return {name: JsonObject(f"{what} {quoted(name)}", item, self._notes) for name, item in named.items()}

    def items(self, key: str) -> list["JsonObject"]:
        return [
            JsonObject(f"{self.place} {key}", item, self._notes) for item in self.as_list(key, self.get(key))
        ]

    def number(self, key: str, default: float | None = None) -> float:
        return default if default is not None and key not in self else self.as_number(key, self.get(key))

    def whole(self, key: str) -> int:
        if not (number := self.number(key)).is_integer():
            raise self.error(key, f"must be a whole number, not {number:g}")
        return int(number)

    def flag(self, key: str, default: bool | None = None) -> bool:
        if (value := self.get(key, default)) not in (0, 1):
            raise self.error(key, f"must be true or false, or 1 or 0, not {quoted(value)}")
        return bool(value)

    def hourly(self, key: str, hours: int, values: Any = None) -> Array:
        listed = self.as_list(key, self.get(key) if values is None else values)
        if len(listed) != hours:
            raise self.error(key, f"has {len(listed)} values for {hours} periods")
        return np.array([self.as_number(key, value) for value in listed])

    def as_list(self, key: str, value: Any) -> list[Any]:
        if not isinstance(value, list):
            raise self.error(key, f"must be a list, not {quoted(value)}")
        return value

    def as_number(self, key: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            what = "a finite number" if isinstance(value, float) and not math.isfinite(value) else "a number"
            raise self.error(key, f"must be {what}, not {json.dumps(value)[:60]}")
        return float(value)


def _misspelt(key: str, others: list[str]) -> str:
    near = [other for other in others if suggestion(other, [key], cutoff=0.92)]
    return f"; is {quoted(near[0])} a misspelling of it?" if near else ""
