"""Lines and units that a revision finds out of service: their profile is 0 from its first step on."""

from collections.abc import Collection
from dataclasses import replace
from math import inf

from grid.data.operator import Line, Operator, Unit
from grid.data.schedule import factors
from grid.physics.topology import bridges

_OPEN = 1e6  # times the largest reactance


def lines_out(operator: Operator, first_step: int) -> tuple[str, ...]:
    """One whose loss would split the grid stays in it: its limit of zero then has the same effect."""
    out: list[str] = []
    for line in () if operator.circuit else operator.lines:  # whose lines only carry limits
        is_dead = line.limit_profile and not operator.profiles[line.limit_profile][first_step:].any()
        if is_dead and line.name not in splitting(operator, out):
            out.append(line.name)
    return tuple(out)


def splitting(operator: Operator, out: Collection[str]) -> set[str]:
    """The lines whose loss would split the grid, once those are out."""
    left = [line for line in operator.lines if line.name not in out]
    return {left[position].name for position in bridges([(line.from_bus, line.to_bus) for line in left])}


def without_lines(operator: Operator, out: Collection[str]) -> Operator:
    """Each keeps its row in every array and table, with a reactance through which nothing flows."""
    if not out:
        return operator
    reactance, needed = _OPEN * max(abs(line.x_pu) for line in operator.lines), splitting(operator, out)
    lines = (
        Line(line.name, line.from_bus, line.to_bus, reactance, inf)
        if line.name in out
        else replace(line, outage=line.outage and line.name not in needed)
        for line in operator.lines
    )
    return replace(operator, lines=tuple(lines))


def in_service(operator: Operator, first_step: int) -> Operator:
    """A unit that cannot run again is no longer one that must."""

    def released(unit: Unit) -> Unit:
        low, high = factors(operator, [unit.p_min_profile, unit.p_max_profile])[:, first_step:]
        return replace(unit, must_run=False) if not high.any() and (low * unit.p_min_mw > 0).all() else unit

    units = tuple(released(unit) if unit.must_run else unit for unit in operator.units)
    return without_lines(replace(operator, units=units), lines_out(operator, first_step))
