"""What an import assumed, and what it refuses. Elements with the same story share one line."""

from collections.abc import Collection
from pathlib import Path

from protocol.errors import InputError
from protocol.files.findings import MOST_PER_FILE
from protocol.phrases import some

_MOST_NAMES = 5


class Notes:
    def __init__(self, path: Path, ignore: Collection[str] = ()) -> None:
        self.path = path
        self._ignore = set(ignore)
        self._ignored: set[str] = set()
        self._assumed: dict[str, list[str]] = {}
        self._refused: dict[str, list[str]] = {}
        self._doubtful: set[str] = set()

    @property
    def refusals(self) -> int:
        return len(self._refused)

    def assume(self, text: str, *elements: str) -> None:
        self._assumed.setdefault(text, []).extend(elements)

    def warn(self, text: str, *elements: str) -> None:
        """An assumption that the user may well not have meant."""
        self.assume(text, *elements)
        self._doubtful.add(text)

    def waived(self, key: str, what: str, instead: str, *elements: str) -> bool:
        """Whether the user asks to go without a feature that is supported."""
        if key in self._ignore:
            self.unsupported(key, what, instead, *elements)
        return key in self._ignore

    def refuse(self, cause: str, *elements: str) -> None:
        self._refused.setdefault(cause, []).extend(elements)

    def unsupported(self, key: str, what: str, instead: str, *elements: str) -> None:
        """Refuses a feature, unless the user has named its key and so accepts `instead`."""
        if key in self._ignore:
            self._ignored.add(key)
            self.assume(f"Ignored on request: {what}; {instead}", *elements)
        else:
            self.refuse(f"not supported: {what}; with --ignore {key}, {instead}", *elements)

    def error(self, cause: str) -> InputError:
        """For a mistake that stops the reading: it, and all refusals so far."""
        self.refuse(cause)
        return InputError(*self._causes())

    def conclude(self) -> None:
        if self._refused:
            raise InputError(*self._causes())

    def _causes(self) -> list[str]:
        lines = [
            f"{self.path}{', ' * bool(elements)}{_some(elements)}: {cause}"
            for cause, elements in self._refused.items()
        ]
        rest = len(lines) - MOST_PER_FILE
        return lines[:MOST_PER_FILE] + [f"{self.path}: and {rest:,} more mistakes"] * (rest > 0)

    def warnings(self) -> list[str]:
        return [_line(text, names) for text, names in self._assumed.items() if text in self._doubtful]

    def assumptions(self, *, in_full: bool = False) -> list[str]:
        lines = [_line(text, names, in_full) for text, names in self._assumed.items()]
        idle = sorted(self._ignore - self._ignored)
        return lines + [f"--ignore {key} had no effect: the file has nothing of that name." for key in idle]


def _line(text: str, names: list[str], in_full: bool = False) -> str:
    return (
        f"{text} ({', '.join(dict.fromkeys(names)) if in_full else _some(names)})." if names else f"{text}."
    )


def _some(names: list[str]) -> str:
    return some(dict.fromkeys(names), _MOST_NAMES)
