"""Writes a scenario's folder, whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from grid.data.operator import Operator
from grid.files.columns import OPERATOR_FILE
from grid.files.writing import write_operator
from protocol.errors import InputError
from protocol.files.findings import quoted
from protocol.files.terms_file import TERMS_FILE, tie_name_fault, write_terms
from protocol.terms import Terms


class Contents(Protocol):
    @property
    def terms(self) -> Terms: ...
    @property
    def operators(self) -> dict[str, Operator]: ...


def operators_on_clock(scenario: Contents) -> dict[str, Operator]:
    """The terms say when the horizon starts, also after `dataclasses.replace` changed them alone."""
    terms = scenario.terms
    return {
        name: replace(scenario.operators[name], start=terms.start, timezone=terms.timezone)
        for name in terms.operators
    }


def write_scenario(scenario: Contents, folder: str | Path, *, force: bool = False) -> None:
    """Reading the folder gives the same scenario, to the last bit."""
    for name in (*scenario.terms.discos, *(tie.name for tie in scenario.terms.ties)):
        if fault := tie_name_fault(name):
            raise InputError(f"{quoted(name)} cannot name a DISCO: {fault}")
    with _replacing(Path(folder), force) as draft:
        for name, operator in operators_on_clock(scenario).items():
            write_operator(operator, draft / name)
        write_terms(scenario.terms, draft / TERMS_FILE)


def copy_scenario(source: Path, folder: Path, *, force: bool = False) -> None:
    """The files as they are, but writable even if the source is not."""
    files = [source / TERMS_FILE]
    files += [
        path for operator in _operator_folders(source) for path in operator.rglob("*") if path.is_file()
    ]
    with _replacing(folder, force) as draft:
        for path in files:
            copy = draft / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)


def _operator_folders(folder: Path) -> list[Path]:
    return sorted(path.parent for path in folder.glob(f"*/{OPERATOR_FILE}"))


@contextmanager
def _replacing(folder: Path, force: bool) -> Iterator[Path]:
    """A draft folder whose content then replaces the scenario in `folder`. Other files there stay."""
    _check_destination(folder, force)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".draft-") as scratch:
        draft, old = Path(scratch, "new"), Path(scratch, "old")
        draft.mkdir()
        old.mkdir()
        yield draft
        entries = sorted(draft.iterdir(), key=lambda entry: entry.name == TERMS_FILE)
        replaced = [path for path in (*_operator_folders(folder), folder / TERMS_FILE) if path.exists()]
        for path in (folder / entry.name for entry in entries):
            if path.exists() and path not in replaced:
                raise InputError(f"{path}: this is in the way of an operator's folder; move it first")
        for path in replaced:
            path.rename(old / path.name)
        for entry in entries:
            entry.rename(folder / entry.name)


def _check_destination(folder: Path, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, not a folder")
    if not folder.exists() or not any(folder.iterdir()):
        return
    if not (folder / TERMS_FILE).exists():
        raise InputError(f"{folder}: the folder is not empty and holds no scenario; choose another")
    if not force:
        remedy = "choose another folder, or add --force (force=True in Python)"
        raise InputError(f"{folder}: a scenario is already there; {remedy}")
