"""Telling a header that has a column for each step."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice, takewhile

from protocol.files.time_cells import read_when

_COUNT = re.compile(r"(?i)(?:h|he|hr|hour|stunde|heure|hora|ora|uur|p|sp|period|step|t)?[ _]?(\d{1,6})")
_FEWEST_STEPS = 23
_MOST_LEADING_COLUMNS = 6


def times_across(header: Sequence[str]) -> range:
    """The columns that are headed by times, or by a count of steps. Empty for any other header."""
    for first in range(1, min(_MOST_LEADING_COLUMNS, len(header) - _FEWEST_STEPS) + 1):
        timed = sum(1 for _ in takewhile(_is_time, islice(header, first, None)))
        if (steps := timed or steps_counted(islice(header, first, None))) >= _FEWEST_STEPS:
            return range(first, first + steps)
    return range(0)


def steps_counted(cells: Iterable[str]) -> int:
    """How many cells count up from 0 or 1, as 1, 2, 3 or H01, H02, H03 do."""
    counts = (int(found[1]) if (found := _COUNT.fullmatch(cell)) else -1 for cell in cells)
    if (first := next(counts, -1)) not in (0, 1):
        return 0
    return 1 + sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], enumerate(counts, first + 1)))


def _is_time(cell: str) -> bool:
    when = read_when(cell)
    return when is not None and when.minute is not None
