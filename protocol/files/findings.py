"""Collects what is wrong with the input, so that a user hears of every mistake at once."""

import difflib
import logging
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from protocol.errors import InputError

MOST_PER_FILE = 100
_MOST_CANDIDATES = 3000


class Findings:
    """Mistakes stop the work. Warnings say how something doubtful was read."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.notes: list[str] = []  # worth knowing, with nothing to mend
        self._listed: dict[Path, list[tuple[int, str]]] = {}
        self._counts: Counter[Path] = Counter()

    def mistake(self, path: Path, cause: str, *, row: int = 0, column: str = "", key: str = "") -> None:
        self._keep(path, row, f"{_place(path, row, column, key)}: {cause}")

    def warn(self, path: Path, cause: str, *, row: int = 0, column: str = "", key: str = "") -> None:
        self.warnings.append(f"{_place(path, row, column, key)}: {cause}")

    @contextmanager
    def collecting(self, path: Path) -> Iterator[None]:
        """Takes over the mistakes of a reader that raises them."""
        try:
            yield
        except InputError as error:
            for mistake in error.mistakes:
                self._keep(path, 0, mistake)

    def _keep(self, path: Path, row: int, message: str) -> None:
        self._counts[path] += 1
        if self._counts[path] <= MOST_PER_FILE:
            self._listed.setdefault(path, []).append((row, message))

    @property
    def count(self) -> int:
        return self._counts.total()

    def has_mistake(self, path: Path, row: int) -> bool:
        return any(listed == row for listed, _ in self._listed.get(path, ()))

    def withdraw(self, path: Path, row: int) -> None:
        """Forgets a row's mistakes, once their one true cause is known."""
        listed = self._listed.get(path, [])
        self._listed[path] = [entry for entry in listed if entry[0] != row]
        self._counts[path] -= len(listed) - len(self._listed[path])

    def is_full(self, path: Path) -> bool:
        return self._counts[path] >= MOST_PER_FILE

    @property
    def mistakes(self) -> list[str]:
        messages = []
        for path, listed in self._listed.items():
            messages += [message for _, message in sorted(listed, key=lambda entry: entry[0])]
            if self._counts[path] > len(listed):
                messages.append(f"{path}: and {self._counts[path] - len(listed):,} more mistakes")
        return messages

    def conclude(self, without: str = "") -> None:
        """Logs the warnings, and raises the mistakes if there are any. `without` is cut from paths."""
        for kind, texts in (("warning", self.warnings), ("note", self.notes)):
            for text in texts:
                logging.getLogger("input").warning("%s: %s", kind, text.replace(without, ""))
        if self.count:
            raise InputError(*(mistake.replace(without, "") for mistake in self.mistakes))


def _place(path: Path, row: int, column: str, key: str) -> str:
    parts = (str(path), row and f"row {row}", column and f"column {column}", key and f"key {key}")
    return ", ".join(part for part in parts if part)


def quoted(value: object) -> str:
    """A user's value inside a message: short, and with invisible characters spelt out."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def suggestion(word: str, known: Collection[str], *, cutoff: float = 0.6) -> str:
    """The end of a message that offers the nearest known word; empty if none is near."""
    if len(known) > _MOST_CANDIDATES:
        return ""
    by_lower = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word[:100].casefold(), by_lower, n=1, cutoff=cutoff)
    return f"; did you mean {quoted(by_lower[nearest[0]])}?" if nearest else ""
