"""The buses, phases and branches of a circuit that OpenDSS has built."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.data.circuit import GROUND, Branch, Leg, bus_of
from grid.physics.unbalanced.commands import Dss
from scenarios.importers.common.notes import Notes

PHASES = (1, 2, 3)
_NEUTRAL = 4
_LIVE_PU = 0.2
_UNGROUNDED = 100  # times the impedance between two phases, from both to the ground
_SMALLEST_X_PU = 1e-6
_RATINGS = ("normamps", "normhkva")
_INHERITED = {
    "linecode": ("linecode",),
    "xfmrcode": ("xfmrcode",),
    "geometry": ("linegeometry",),
    **dict.fromkeys(
        ("wire", "wires", "cncable", "cncables", "tscable", "tscables"), ("wiredata", "cndata", "tsdata")
    ),
}


def live_buses(dss: Dss, notes: Notes) -> tuple[dict[str, float], dict[str, dict[int, Leg]]]:
    """The kV and the legs of each bus that the source reaches. The circuit is solved, and without loads."""
    grid, kv, legs = dss.ActiveCircuit, {}, {}
    volts = dict(zip(map(str.lower, grid.YNodeOrder), np.abs(grid.YNodeVarray.view(complex)), strict=True))
    rows = {name: row for row, name in enumerate(volts)}
    admittance = sparse.csc_array(dss.YMatrix.GetCompressedYMatrix(), shape=(len(rows), len(rows)))
    solve = splu(admittance + 1e-12 * sparse.eye_array(len(rows), format="csc")).solve
    for name in grid.AllBusNames:
        grid.SetActiveBus(name)
        base, nodes = grid.ActiveBus.kVBase, grid.ActiveBus.Nodes.tolist()
        live = [n for n in PHASES if n in nodes and volts[f"{name}.{n}"] > 1000 * _LIVE_PU * base + 1]
        if live and not base:
            raise notes.error(
                f"bus {name} has no base voltage; end the script with Set VoltageBases=[...], "
                "which lists the kV between phases, and CalcVoltageBases"
            )
        if not live:
            continue
        kv[name], is_three_wire = base, False
        if live[1:]:
            pair = [rows[f"{name}.{node}"] for node in live[:2]]
            amps = np.zeros((len(rows), 2), dtype=complex)
            amps[pair] = [[1, 1], [1, -1]]
            common, between = solve(amps)[pair[0]]
            is_weak = abs(common) > _UNGROUNDED * abs(between) or common.imag < -abs(between)
            is_three_wire = is_weak and abs(common) > base**2  # a fault to ground would draw less than 1 MVA
        if is_three_wire:
            legs[name] = {node: (node, node % 3 + 1) for node in live if node % 3 + 1 in live}
        else:
            legs[name] = {node: (node, _NEUTRAL if _NEUTRAL in nodes else GROUND) for node in live}
    return kv, legs


def conductors(element: Dss) -> list[list[int]]:
    """The nodes of each terminal."""
    return list(np.reshape(element.NodeOrder, (element.NumTerminals, -1)).tolist())


def open_conductors(element: Dss) -> Iterator[tuple[int, int]]:
    for terminal in range(1, element.NumTerminals + 1):
        if element.IsOpen(terminal, 0):
            yield from (
                (terminal, n) for n in range(1, element.NumConductors + 1) if element.IsOpen(terminal, n)
            )


def branches_of(name: str, element: Dss, kv: Mapping[str, float], base_mva: float) -> dict[str, Branch]:
    """One for each further bus that the element joins to its first."""
    buses, nodes = [bus_of(bus.lower()) for bus in element.BusNames], conductors(element)
    found: dict[str, Branch] = {}
    opened: dict[int, int] = defaultdict(int)
    for terminal, _ in open_conductors(element):
        opened[terminal] += 1
    if not kv.keys() >= set(buses) or max(opened.values(), default=0) >= element.NumPhases:
        return {}
    ohms = 1 / max(np.abs(element.Yprim.view(complex)).max(), 1e-9)
    x_pu = max(float(f"{ohms * base_mva / (3 * kv[buses[0]] ** 2):.3g}"), _SMALLEST_X_PU)
    for bus in list(dict.fromkeys(buses))[1:]:
        terminal = buses.index(bus) + 1 if found else 1
        phases = tuple(sorted(set(nodes[terminal - 1]).intersection(PHASES)))
        if phases:
            found[f"{name} to {bus}" if found else name] = Branch(name, terminal, buses[0], bus, x_pu, phases)
    return found


def is_rated(element: str, given: Mapping[str, Mapping[str, str]], depth: int = 0) -> bool:
    """Whether the file states a rating. OpenDSS makes one up otherwise, such as 400 A for any line."""
    own = given.get(element, {})
    sources = {**_INHERITED, "like": (element.partition(".")[0],)}
    others = (
        f"{kind}.{name}"
        for key, kinds in sources.items()
        for name in own.get(key, "").lower().replace(",", " ").split()
        for kind in kinds
    )
    return any(key in own for key in _RATINGS) or (
        depth < 10 and any(is_rated(other, given, depth + 1) for other in others)
    )
