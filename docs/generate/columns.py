"""Writes docs/reference/columns.md from the definitions that the readers use. Run it after changing one."""

from collections.abc import Iterable, Iterator
from math import inf, isnan
from pathlib import Path

from grid.files import (
    device_tables,
    offer_files,
    payments_file,
    revision_files,
    schedule_tables,
    voltage_files,
)
from grid.files.columns import DISCO_KEYS, ISO_KEYS, TABLES
from grid.files.error_reading import ERROR_KEYS
from grid.files.schedule_tables import HourlyFile
from protocol.files.fields import NO_DEFAULT, Field
from protocol.files.step_columns import HOUR, STEP, TIME
from protocol.files.terms_file import TERMS_KEYS, TIE_KEYS

PAGE = Path(__file__).parents[1] / "reference" / "columns.md"
_HEAD = """<!-- Made by docs/generate/columns.py. -->
# Columns and keys

## Inputs

**Bold** columns must be in the header, and bold keys in the file. A blank stands for the default.
Keys marked * take one number, or a list by step. [Inputs](inputs.md) has the rules."""


def text() -> str:
    inputs = {
        "scenario.toml": TERMS_KEYS,
        "[ties.NAME]": TIE_KEYS,
        "operator.toml": [key for key in ISO_KEYS if key in DISCO_KEYS],
        "operator.toml, ISO only": [key for key in ISO_KEYS if key not in DISCO_KEYS],
        "operator.toml, DISCO only": [key for key in DISCO_KEYS if key not in ISO_KEYS],
        "[errors]": ERROR_KEYS,
        **{file: fields for file, fields in TABLES.items() if file != "profiles.csv"},
    }
    parts = [_HEAD]
    for title, fields in inputs.items():
        parts += [
            f"### {title}",
            _table("name|unit|default|meaning", (_input(title, each) for each in fields)),
        ]
    parts += ["## Outputs", "In each operator's [subfolder of a run](outputs.md), after the names of items:"]
    rows = [("all", *_output(field)) for field in (HOUR, STEP, TIME)]
    return "\n\n".join([*parts, _table("file|column|unit|meaning", [*rows, *_outputs()])]) + "\n"


def _input(title: str, field: Field) -> tuple[str, ...]:
    is_needed = not field.optional if title in TABLES else field.default is NO_DEFAULT and title != "[errors]"
    name = f"**`{field.name}`**" if is_needed else f"`{field.name}`"
    return name + "\\*" * field.hourly, field.unit, _default(field.default), field.meaning


def _default(value: object) -> str:
    if isinstance(value, float):
        return "no limit" if value == inf else "" if isnan(value) else f"{value:g}"
    return str(value).lower() if isinstance(value, int | str) else ""


def _output(field: Field) -> tuple[str, ...]:
    return f"`{field.name}`", field.unit, field.meaning


def _outputs() -> Iterator[tuple[str, ...]]:
    """A column that several files have is listed once."""
    modules = schedule_tables, device_tables, voltage_files, payments_file, revision_files, offer_files
    files = {
        each.name: each
        for module in modules
        for each in vars(module).values()
        if isinstance(each, HourlyFile)
    }
    homes: dict[tuple[str, ...], list[str]] = {}
    for file in files.values():
        for field in file.values:
            homes.setdefault(_output(field), []).append(file.name)
    before: list[str] = []
    for column, names in homes.items():
        yield ", ".join(names) if names != before else "", *column
        before = names


def _table(header: str, rows: Iterable[tuple[str, ...]]) -> str:
    lines = [header, "|".join("-" * (header.count("|") + 1)), *map("|".join, rows)]
    return "\n".join(f"|{line}|".replace("$", "\\$") for line in lines)


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
