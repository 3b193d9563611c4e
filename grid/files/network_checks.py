"""Mistakes in lines.csv that show only in the network as a whole."""

from collections.abc import Sequence

import numpy as np

from grid.files.tables import InputTable
from grid.physics.topology import Ends, bridges, islands
from protocol.files.findings import quoted
from protocol.phrases import some

MOST_BUSES = 100_000


def ends_of(lines: InputTable) -> Ends:
    return list(zip(lines.columns["from_bus"], lines.columns["to_bus"], strict=True))


def check_network(lines: InputTable, roots: Sequence[str | None], outages: Sequence[int]) -> None:
    """Each bus must hang from one of `roots`. `outages` are positions in `lines`, whose ends were read."""
    groups = islands(ends_of(lines))
    buses = sum(map(len, groups))
    if buses > MOST_BUSES:
        lines.mistake(0, "", f"{buses:,} buses are more than the limit of {MOST_BUSES:,}")
        return
    no_islands(lines, groups, roots)
    survivable = outages_leave_network_whole(lines, outages)
    if len(groups) == 1 and lines.is_read("x_pu") and 0 not in lines.columns["x_pu"]:
        reactances_do_not_cancel(lines, groups[0], survivable)


def no_islands(lines: InputTable, groups: list[list[str]], roots: Sequence[str | None]) -> None:
    if len(groups) < 2:
        return
    main = max(groups, key=lambda group: (roots[0] in group, len(group)))
    anchor = roots[0] if roots[0] is not None and roots[0] in main else main[0]
    first_row = {bus: row for row, bus in reversed(list(lines.select("from_bus")))}
    for group in groups:
        if group is not main and set(roots).isdisjoint(group):
            buses = some(map(quoted, group), 5)
            cause = f"buses {buses} are an island: no line connects them to bus {quoted(anchor)}"
            cause += " or another tie's" * bool(roots[1:])
            lines.mistake(first_row[group[0]], "from_bus", cause)


def outages_leave_network_whole(lines: InputTable, outages: Sequence[int]) -> list[int]:
    """Returns those that do."""
    splitting = bridges(ends_of(lines)) if outages else set()
    for line in splitting.intersection(outages):
        name = quoted(lines.columns["name"][line])
        cause = f"the loss of line {name} splits the network, so it cannot be an outage"
        lines.mistake(lines.rows[line], "outage", cause)
    return [line for line in outages if line not in splitting]


def reactances_do_not_cancel(lines: InputTable, buses: list[str], outages: Sequence[int]) -> None:
    """A connected network can be singular only through negative reactances, so most never import scipy."""
    reactance = np.array(lines.columns["x_pu"])
    if reactance.min() > 0 or len(buses) < 2:
        return
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import splu

    column = {bus: position for position, bus in enumerate(buses)}
    count = len(reactance)
    places = np.repeat(np.arange(count), 2), [column[bus] for ends in ends_of(lines) for bus in ends]
    incidence = coo_array((np.tile([1.0, -1.0], count), places)).tocsr()[:, 1:]
    try:
        solve = splu((incidence.T @ diags_array(1 / reactance) @ incidence).tocsc()).solve
        # Rounding can hide a zero pivot, but then a megawatt at each bus drives absurd flows.
        probe = np.random.default_rng(0).uniform(1, 2, len(buses) - 1)
        singular = not np.abs(incidence @ solve(probe) / reactance).max() < 1e8 * len(buses)
    except RuntimeError:
        singular = True
    if singular:
        rows = [row for row, x_pu in lines.select("x_pu") if x_pu < 0]
        also = f" (others are in rows {', '.join(map(str, rows[1:10]))})" if rows[1:] else ""
        cause = f"the network is singular: a negative reactance cancels the rest of its loop{also}"
        lines.mistake(rows[0], "x_pu", cause)
        return
    for line in outages:
        transfer = incidence[[line]].toarray()[0]
        if abs(1 - transfer @ solve(transfer) / reactance[line]) < 1e-9:
            cause = f"without line {quoted(lines.columns['name'][line])} the network is singular"
            lines.mistake(lines.rows[line], "outage", f"{cause}, so it cannot be an outage")
