"""Makes a file's network one that an operator can have: connected, with one reference bus."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

import numpy as np

from grid.data.operator import Line
from grid.files.checks import SMALLEST_REACTANCE
from grid.physics.topology import bridges, islands
from protocol.phrases import counted
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import System, distinct

# Of the median reactance: small enough to move no flow that matters, large enough to keep the matrix sound.
_STAND_IN_SHARE = 1e-6


def whole_grid(system: System, notes: Notes) -> System:
    """Every part that has a supply."""
    parts = _live_parts(system, notes, need_slack=system.islands_without_slack_are_dead)
    slacks = set(system.slack_buses)
    main = max(parts, key=lambda part: (not slacks.isdisjoint(part), len(part)))
    others = [_describe(system, part) for part in parts if part is not main]
    if others and notes.waived("islands", "a network in several parts", "only the largest is kept", *others):
        parts = [main]
    return system.part([bus for part in parts for bus in part])


def behind_ties(system: System, count: int, notes: Notes) -> System:
    """With a slack bus for each tie. Separate feeders keep their flows if their substations are one bus."""
    if not system.slack_buses:
        raise notes.error("the feeder has no slack bus, so it is not known where the tie arrives")
    parts = _live_parts(system, notes, need_slack=True)
    system = system.part([bus for part in parts for bus in part])
    tie_bus, *others = slacks = system.slack_buses
    if count == len(slacks):
        return system
    are_separate = all(len(set(slacks).intersection(part)) == 1 for part in parts)
    if count > 1 or not are_separate:
        has = f"{counted(len(slacks), 'substation')} (slack bus {', '.join(slacks)})"
        wanted = "one, or one for each" if are_separate else "one for each, since its lines join them"
        raise notes.error(f"it has {has}, but --bus names {count} bus{'es' * (count > 1)}; give {wanted}")
    notes.assume(
        f"Separate feeders share the tie, unless --bus is given for each of the {len(parts)}: "
        f"their slack buses become part of bus {tie_bus}",
        *others,
    )
    system.slack_buses = [tie_bus]
    system.merge_buses(dict.fromkeys(others, tie_bus))
    return system


def tidy_network(system: System, notes: Notes, *, has_several_ties: bool = False) -> str:
    """Returns the reference bus."""
    _mend_lines(system, system.slack_buses if has_several_ties else (), notes)
    if has_several_ties:
        return system.slack_buses[0]
    slacks = set(system.slack_buses)
    groups = sorted(_groups(system), key=lambda group: (slacks.isdisjoint(group), -len(group)))
    references = []
    for group in groups:
        own = sorted(slacks.intersection(group), key=system.slack_buses.index)
        if own[1:]:
            notes.assume(f"Of several slack buses, {own[0]} is the reference; the others' angles are free")
        references.append((own or group)[0])
    if slacks.isdisjoint(groups[0]):
        notes.assume(f"The file names no slack bus, so bus {references[0]} is the reference")
    if groups[1:] and not system.dc_lines:
        _warn_of_short_parts(system, dict(zip(references, groups, strict=True)), notes)
    _hold_parts_together(system, references, notes)
    return references[0]


def _groups(system: System, *, across_dc_lines: bool = False) -> list[list[str]]:
    ends = [(line.from_bus, line.to_bus) for line in system.lines]
    ends += [(link.from_bus, link.to_bus) for link in system.dc_lines if across_dc_lines]
    return islands(
        ends + [(bus, bus) for bus in dict.fromkeys([*system.slack_buses, *system.occupied_buses()])]
    )


def _live_parts(system: System, notes: Notes, *, need_slack: bool) -> list[list[str]]:
    parts = _groups(system, across_dc_lines=True)
    if not parts:
        raise notes.error("the file has nothing in service")
    supplied, occupied = set(system.slack_buses), set(system.occupied_buses())
    if not need_slack:
        supplied.update(unit.bus for unit in system.units if unit.p_max_mw > 0)
        supplied.update(item.bus for item in system.forecasts if item.kind != "load" or item.mw < 0)
        supplied.update(store.bus for store in system.storage)
    in_use = [part for part in parts if not occupied.isdisjoint(part)] or parts
    live = [part for part in in_use if not supplied.isdisjoint(part)] or [max(in_use, key=len)]
    if need_slack and supplied.isdisjoint(live[0]):
        live = [part for part in parts if not supplied.isdisjoint(part)] or live
    kept = {part[0] for part in live}
    for part in (part for part in parts if part[0] not in kept):
        island = _describe(system, part)
        if occupied.isdisjoint(part):
            notes.assume("Islands with neither load nor generation are left out", island)
        elif system.islands_without_slack_are_dead:
            notes.warn("Islands without a slack are left out with all on them, as in pandapower", island)
        else:
            what = f"a part of the network without {'a slack bus' if need_slack else 'a supply'} of its own"
            notes.unsupported("islands", what, "it is left out", island)
    return live


def _describe(system: System, buses: list[str]) -> str:
    """All that is on an island, at its most."""
    inside, load, generation = set(buses), 0.0, 0.0
    for item in (item for item in system.forecasts if item.bus in inside):
        drawn = system.by_step(item.mw if item.kind == "load" else -item.mw, item.profile)
        load, generation = load + max(drawn.max(), 0), generation - min(drawn.min(), 0)
    for unit in (unit for unit in system.units if unit.bus in inside):
        load += max(-unit.p_min_mw, 0) if unit.p_max_mw <= 0 else 0
        generation += max(unit.p_max_mw, 0)
    load += sum(item.power_mw for item in system.shiftable if item.bus in inside)
    storage = sum(store.power_mw for store in system.storage if store.bus in inside)
    more = "".join(
        f", {mw:g} MW of {what}" for what, mw in (("generation", generation), ("storage", storage)) if mw
    )
    size = f"{len(buses)} bus{'es' * (len(buses) > 1)}"
    return f"island at bus {buses[0]} with {size} and {load:g} MW of load{more}"


def _warn_of_short_parts(system: System, groups: dict[str, list[str]], notes: Notes) -> None:
    for reference, group in groups.items():
        part = system.part(group)
        firm = [item for item in part.forecasts if item.shed_cost is None]
        drawn = [part.by_step(item.mw if item.kind == "load" else -item.mw, item.profile) for item in firm]
        demand = float(np.max(sum(drawn)))
        supply = sum(unit.p_max_mw for unit in part.units) + sum(store.power_mw for store in part.storage)
        if demand > supply + 1e-6:
            cause = f"The part at bus {reference} needs {demand:g} MW, but can supply {supply:g} MW at most"
            notes.warn(f"{cause}, so no schedule exists")


def _hold_parts_together(system: System, references: list[str], notes: Notes) -> None:
    """An operator has one network. A line that may carry nothing leaves each part to balance by itself.

    Its risk of 1 asks for no margin, so a part's forecast errors end at its own reference bus.
    """
    first, *others = references
    taken = [line.name for line in system.lines]
    names = distinct([*taken, *(f"open to {bus}" for bus in others)])[len(taken) :]
    reactance = median([abs(line.x_pu) for line in system.lines] or [1.0])
    for name, bus in zip(names, others, strict=True):
        system.lines.append(Line(name, first, bus, reactance, limit_mw=0.0, tlop=1.0))
    if others:
        notes.assume(
            f"The network has {len(references)} parts. Lines with a limit of 0 join them, so that each "
            "balances by itself; reserve is counted over all of them",
            *names,
        )


def _mend_lines(system: System, tie_buses: Sequence[str], notes: Notes) -> None:
    sizes = [abs(line.x_pu) for line in system.lines if SMALLEST_REACTANCE <= abs(line.x_pu) < math.inf]
    stand_in = float(f"{max(_STAND_IN_SHARE * median(sizes or [1]), SMALLEST_REACTANCE):.0e}")
    matters = any(line.outage or line.tap != 1 for line in system.lines)
    ends = [(line.from_bus, line.to_bus) for line in system.lines]
    splitting = bridges([*ends, *pairwise(tie_buses)]) if matters else set()  # the ISO closes loops too
    mended = []
    for position, line in enumerate(system.lines):
        if line.from_bus == line.to_bus:
            notes.assume("Branches from a bus to itself serve nothing and are left out", line.name)
            continue
        # In a loop, a DC flow depends on reactance times tap. Elsewhere it needs neither, and AC needs both.
        if line.tap != 1 and position not in splitting and not system.is_ac:
            line = replace(line, x_pu=line.x_pu * line.tap)
        if abs(line.x_pu) < SMALLEST_REACTANCE:
            notes.assume(f"A reactance of zero becomes {stand_in:g} p.u.", line.name)
            line = replace(line, x_pu=stand_in)
        if line.outage and position in splitting:
            notes.unsupported("contingency", "an outage that splits the network", "it is left out", line.name)
            line = replace(line, outage=False)
        mended.append(line)
    system.lines = mended


def within_angles(line: Line, least: float, most: float, base_mva: float, notes: Notes) -> Line:
    """In a DC network, a limit on the angle, here in degrees, is one on the flow."""
    if not line.x_pu:
        return line
    reactance = line.x_pu * line.tap
    lowest, highest = sorted(
        base_mva * math.radians(angle - line.shift_deg) / reactance for angle in (least, most)
    )
    lowest, highest = max(lowest, -line.limit_mw), min(highest, line.limit_mw)
    if not math.isclose(-lowest, highest):
        what = "angle limits that allow more flow one way than the other"
        notes.unsupported("angle-limits", what, "the rating alone holds", f"branch {line.name}")
    elif highest < line.limit_mw and line.limit_profile:
        what = "angle limits tighter than a rating that changes over time"
        notes.unsupported("angle-limits", what, "the rating alone holds", f"branch {line.name}")
    elif highest < line.limit_mw:
        notes.assume("Angle limits tighter than the rating become the line's limit", line.name)
        return replace(line, limit_mw=highest)
    return line
