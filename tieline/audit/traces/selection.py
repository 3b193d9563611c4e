"""The filters of `tieline trace`. Values of one filter are alternatives, and all filters must hold."""

import difflib
import re
from collections.abc import Collection, Sequence
from dataclasses import astuple, dataclass

from protocol.errors import InputError
from protocol.phrases import some
from protocol.terms import COORDINATOR, Terms
from protocol.through_flows import with_through_rows
from protocol.wire.codec import MESSAGE_TYPES
from protocol.wire.messages import Stage, Task
from tieline.audit.traces.entries import EVENT, MALFORMED, Entry
from tieline.audit.traces.traffic import SESSION

_SPAN = re.compile(r"(\d{1,9})(?:\s*(-)\s*(\d{1,9})?)?")


@dataclass(frozen=True)
class Selection:
    parties: frozenset[str] = frozenset()
    rounds: tuple[range, ...] = ()
    stages: frozenset[str] = frozenset()
    tasks: frozenset[str] = frozenset()
    types: frozenset[str] = frozenset()
    ties: frozenset[str] = frozenset()
    hours: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return any(astuple(self))

    @property
    def narrows_arrays(self) -> bool:
        return bool(self.ties or self.hours)

    def admits(self, entry: Entry) -> bool:
        if self.parties and not self.parties & {entry.party, entry.sender, entry.receiver}:
            return False
        if self.rounds and (entry.round is None or not any(entry.round in span for span in self.rounds)):
            return False
        if self.narrows_arrays and not (self.ties.intersection(entry.ties) if self.ties else entry.ties):
            return False
        stage = entry.stage or (SESSION if entry.type != EVENT else None)
        chosen = ((self.stages, stage), (self.tasks, entry.task), (self.types, entry.type))
        return all(not wanted or value in wanted for wanted, value in chosen)


def select(terms: Terms, **given: Sequence[str] | None) -> Selection:
    """From the command line's words, by option. A value that can never match is a mistake."""

    def names(option: str, known: Collection[str]) -> frozenset[str]:
        return frozenset(_name(option, word, known) for word in _words(given.get(option), known))

    hours = [_span("hour", word, terms.steps) for word in _words(given.get("hour"))]
    return Selection(
        parties=names("party", (COORDINATOR, *terms.operators)),
        rounds=tuple(_span("round", word, 2**31) for word in _words(given.get("round"))),
        stages=names("stage", (*Stage, SESSION)),
        tasks=names("task", tuple(Task)),
        types=names("type", (*MESSAGE_TYPES, EVENT, MALFORMED)),
        ties=names("tie", tuple(row.name for row in with_through_rows(terms.ties))),
        hours=tuple(sorted({hour for span in hours for hour in span})),
    )


def _words(values: Sequence[str] | None, whole: Collection[str] = ()) -> list[str]:
    """Commas separate values, unless the comma is part of a name."""
    return [word for value in values or () for word in ([value] if value in whole else value.split(","))]


def _name(option: str, word: str, known: Collection[str]) -> str:
    folded = {name.casefold(): name for name in known}
    if name := word if word in known else folded.get(word.strip().casefold()):
        return name
    close = difflib.get_close_matches(word.casefold(), folded, n=1)
    hint = f" (did you mean {folded[close[0]]}?)" if close else ""
    raise InputError(f"--{option} {word!r} is unknown{hint}; it takes {some(known, 12) or 'nothing here'}")


def _span(option: str, word: str, most: int) -> range:
    if not (match := _SPAN.fullmatch(word.strip())):
        raise InputError(f"--{option} takes numbers and ranges such as 3, 3-7, 10- or 1,5, not {word!r}")
    first = int(match[1])
    last = int(match[3]) if match[3] else max(most, first) if match[2] else first
    if not 1 <= first <= last:
        raise InputError(f"--{option} {word}: {option}s count from 1, and a range runs upwards")
    if last > most:
        raise InputError(f"--{option} {word}: the last {option} is {most}")
    return range(first, last + 1)
