"""A scenario at a glance, for `check` and for notebooks."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

from grid.data.operator import Operator
from protocol.notebook import html_table
from protocol.phrases import counted
from protocol.terms import Terms

_MOST_OPERATORS_SHOWN = 40


def headline(terms: Terms) -> str:
    steps = f" in steps of {terms.step_minutes} minutes" if terms.step_minutes != 60 else ""
    start = f" from {terms.timestamp(0)}" if terms.start else ""
    horizon = f"{counted(round(terms.hours, 4), 'hour')}{steps}{start}"
    return f"{terms.name}: {horizon}, an ISO and {counted(len(terms.discos), 'DISCO')}"


def sizes_of(operator: Operator) -> dict[str, float]:
    operator = replace(operator)  # looking at the means would lock the user's profiles
    load = operator.forecast_mw[operator.forecast_signs < 0].sum(axis=0)
    return {
        "buses": len(operator.buses),
        "lines": len(operator.lines),
        "outages": sum(line.outage for line in operator.lines),
        "units": len(operator.units),
        "storage": len(operator.storage),
        "forecasts": len(operator.forecasts),
        "capacity_mw": round(float(sum(unit.p_max_mw for unit in operator.units)), 6),
        "peak_load_mw": round(float(load.max()), 6),
    }


def size_table(operators: Mapping[str, Operator], most: int = _MOST_OPERATORS_SHOWN) -> list[list[str]]:
    """A header, and a row for each of the first operators."""
    sizes = {name: sizes_of(operator) for name, operator in islice(operators.items(), most)}
    header = [key.replace("_mw", " MW").replace("_", " ") for key in next(iter(sizes.values()), ())]
    rows = (
        [name, *(f"{size:,.3f}" if isinstance(size, float) else f"{size:,}" for size in row.values())]
        for name, row in sizes.items()
    )
    return [["operator", *header], *rows]


def as_html(terms: Terms, operators: Mapping[str, Operator]) -> str:
    header, *shown = size_table(operators)
    more = f"and {len(operators) - len(shown):,} more" if len(operators) > len(shown) else ""
    return html_table(headline(terms), header, shown, more)
