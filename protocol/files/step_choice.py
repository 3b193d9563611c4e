"""The step that a user means by `--at`."""

import re
from datetime import datetime, timedelta, timezone

from protocol.errors import InputError
from protocol.files.time_cells import When, read_when
from protocol.terms import Terms


def step_at(text: str, terms: Terms) -> int:
    """Counted from 0, for the number of an hour, a time of day or a timestamp."""
    when = None
    if re.fullmatch(r"[0-9]{1,6}", text := text.strip()):
        steps = [step for step in range(terms.steps) if step * terms.step_minutes == 60 * (int(text) - 1)]
    elif (when := read_when(text)) is None:
        raise InputError(
            f"--at {text}: give the number of an hour, as in 13, or a time, as in 2025-03-30T12:00"
        )
    elif when.days and not terms.start:
        raise InputError(f"--at {text}: the scenario has no start, so give the number of an hour, as in 13")
    elif when.offset is not None and not _beginning(terms, 0).tzinfo:
        raise InputError(f"--at {text}: the scenario has no timezone, so leave out the offset")
    else:
        steps = [step for step in range(terms.steps) if _is_at(_beginning(terms, step), when)]
    if len(steps) > 1:
        choices = " or ".join(terms.timestamp(x) or str(x * terms.step_minutes // 60 + 1) for x in steps[:2])
        raise InputError(f"--at {text} fits several steps; write {choices}")
    if not steps:
        first, last = (_beginning(terms, step) for step in (0, terms.steps - 1))
        shown = "%Y-%m-%d %H:%M" if terms.start else "%H:%M"
        span = f"steps begin every {terms.step_minutes} minutes from {first:{shown}} to {last:{shown}}"
        raise InputError(
            f"--at {text}: {span if when else f'no step begins with that hour, of 1 to {terms.hours:g}'}"
        )
    return steps[0]


def _beginning(terms: Terms, step: int) -> datetime:
    """Without a start, a horizon begins at midnight."""
    return terms.time_of(step) or datetime(2000, 1, 1) + timedelta(minutes=step * terms.step_minutes)


def _is_at(moment: datetime, when: When) -> bool:
    if when.offset is not None:
        moment = moment.astimezone(timezone(timedelta(minutes=when.offset)))
    is_the_day = when.days is None or moment.toordinal() in when.days
    return is_the_day and moment.hour * 60 + moment.minute == (when.minute or 0)
