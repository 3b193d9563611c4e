"""Whether the memory at hand will do for a solve, so that a grid too large is refused before it starts."""

import os
import resource
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from grid.data.operator import Operator
from protocol.errors import InputError
from protocol.terms import Terms
from protocol.windows import Windows
from tieline.options.run_options import Options

# From whole runs of 24 to 2,000 buses. The search's copies of the model take most of it.
_LIBRARIES = 200e6
_PER_UNIT_STEP = 60e3
_PER_LINE_STEP = 300
_PER_FORECAST_STEP = 100
_PER_FLEXIBLE_STEP = 3e3  # of a forecast that can be reduced, or a shiftable load
_PER_PAIR_STEP = 12  # of one operator's: a search for commitments relates all that share a balance


def check_memory(operators: Iterable[Operator], terms: Terms, options: Options) -> None:
    """For these operators in one process or on one machine."""
    steps = Windows(terms, options.window, options.lookahead).current.steps
    operators = list(operators)
    devices = sum(len(operator.units) + len(operator.storage) for operator in operators)
    lines = sum(len(operator.lines) for operator in operators)
    others = sum(len(operator.forecasts) + len(operator.shiftable) for operator in operators)
    per_step = _PER_UNIT_STEP * devices + _PER_LINE_STEP * lines + _PER_FORECAST_STEP * others
    is_searched = any(unit.p_min_mw and not unit.must_run for each in operators for unit in each.units)
    for operator in operators:
        flexible = sum(item.is_reducible for item in operator.forecasts) + len(operator.shiftable)
        per_step += _PER_FLEXIBLE_STEP * flexible + _PER_PAIR_STEP * flexible**2 * is_searched
    if (needed := _LIBRARIES + steps * per_step) > (at_hand := memory_at_hand()):
        raise InputError(
            f"{devices:,} units, {others:,} plants and loads, and {lines:,} lines over {steps:,} steps need "
            f"about {needed / 1e9:,.1f} GB of memory, and {at_hand / 1e9:.1f} GB are at hand; "
            "solve fewer steps at once with --window"
        )


def memory_at_hand() -> float:
    """The least of the machine's memory, a container's limit and the process's own."""
    limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(limit)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)
