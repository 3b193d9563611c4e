"""Which files of an operator's folder are read."""

import os
from contextlib import suppress
from pathlib import Path

from grid.files.circuit_file import CIRCUIT_FILE
from grid.files.columns import OPERATOR_FILE, TABLES
from grid.files.sheets import read_sheet
from grid.files.workbook import WORKBOOK_SUFFIXES
from protocol.errors import InputError
from protocol.files.fields import fold
from protocol.files.findings import Findings, suggestion
from protocol.files.toml_file import read_toml

_SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".ods", *WORKBOOK_SUFFIXES)
_LEAST_KNOWN_SHARE = 0.6  # of its headings, for a file to look like a table


def _spellings(file: str) -> list[str]:
    return [file, *(file.removesuffix(".csv") + suffix for suffix in WORKBOOK_SUFFIXES)]


_KNOWN = {name for table in TABLES for name in _spellings(table)}


def table_files(folder: Path, findings: Findings) -> dict[str, Path]:
    """The file of each table that has one: NAME.csv or NAME.xlsx. Its rivals are mistakes."""
    present = set(os.listdir(folder))
    found: dict[str, Path] = {}
    for file in TABLES:
        for name in filter(present.__contains__, _spellings(file)):
            if (first := found.setdefault(file, folder / name)).name != name:
                findings.mistake(folder / name, f"{first.name} is here too, so which one counts? Remove one")
    for other in _strays(folder):
        file, names = _resemblance(other)
        if file in found and names - _resemblance(found[file])[1]:  # a mere backup holds nothing new
            cause = f"this file would not be read, but looks like {file} with other rows"
            findings.mistake(other, f"{cause}; put them into {found[file].name}, or move the file away")
        elif file and file not in found and not _is_named_like(other, file):
            findings.mistake(other, f"this file would not be read, but looks like {file}; rename or move it")
    return found


def misnamed(folder: Path, file: str) -> Path | None:
    """A file whose name was surely meant to be that of this absent one."""
    return next((other for other in _strays(folder) if _is_named_like(other, file)), None)


def _strays(folder: Path) -> list[Path]:
    names = (name for name in sorted(os.listdir(folder)) if name not in _KNOWN and name[0] not in ".~")
    return [folder / name for name in names if name.lower().endswith(_SHEET_SUFFIXES)]


def _is_named_like(path: Path, file: str) -> bool:
    return bool(suggestion(fold(path.name.partition(".")[0]), [fold(Path(file).stem)], cutoff=0.85))


def _resemblance(path: Path) -> tuple[str, set[str]]:
    """The table whose columns a file has, if any, and what its rows are about."""
    try:
        sheet = read_sheet(path, [field for fields in TABLES.values() for field in fields], Findings())
    except InputError:
        return "", set()
    headings = {fold(name): at for at, name in enumerate(sheet.header[1]) if not sheet.is_ignored(at)}
    shared = {
        file: [key for field in fields if (key := fold(field.name)) in headings]
        for file, fields in TABLES.items()
    }
    file = max(shared, key=lambda each: (len(shared[each]), -sum(not f.optional for f in TABLES[each])))
    if not sheet.body or len(shared[file]) < max(2, _LEAST_KNOWN_SHARE * len(headings)):
        return "", set()
    return file, set(sheet.column(headings[shared[file][0]]))


def input_files(folder: Path) -> list[Path]:
    """Every file that the operator's data may rest on, at any depth, in a fixed order."""
    files = {path for path in folder.iterdir() if path.suffix.lower() in (".csv", ".toml")}
    files.update(folder / name for name in (*_KNOWN, CIRCUIT_FILE))
    with suppress(InputError):
        for heading, errors in read_toml(folder / OPERATOR_FILE, Findings()).items():
            for key, name in errors.items() if fold(heading) == "errors" and isinstance(errors, dict) else ():
                if fold(key) in ("history", "correlation") and not isinstance(name, dict | list):
                    files.add(folder / str(name).strip())
    return sorted(path for path in files if os.path.isfile(path) and _is_inside(path, folder))


def _is_inside(path: Path, folder: Path) -> bool:
    return path.parent == folder or path.resolve().is_relative_to(folder.resolve())
