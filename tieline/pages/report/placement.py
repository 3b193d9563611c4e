"""Where to draw each bus. Nothing is random, so a grid always looks the same.

A radial grid is drawn as a tree, and a meshed one by springs. Points are complex numbers.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import rustworkx as rx
from numpy.typing import NDArray

Points = NDArray[np.complex128]
Edge = tuple[int, int]
Graph: TypeAlias = "rx.PyGraph[None, None]"

_PIVOTS = 30
_FEWEST_SWEEPS, _MOST_SWEEPS = 25, 200  # too few leave the springs swinging
_MOST_FORCES = 3 * 10**8  # between two buses, over all sweeps: some seconds
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def place(count: int, edges: Sequence[Edge], given: Mapping[int, complex]) -> tuple[Points, str]:
    """The points, and how they were found: "given", "tree" or "mesh". Bus 0 is the root of a tree."""
    graph = _graph(count, edges)
    neighbours = [sorted(graph.neighbors(bus)) for bus in range(count)]
    if 2 * len(given) >= count and len(set(given.values())) > 1:
        return _completed(neighbours, given), "given"
    if graph.num_edges() == count - 1 and rx.is_connected(graph):
        return _tree(neighbours, _hops(graph, 0).tolist()), "tree"
    return _mesh(graph), "mesh"


def depths(count: int, edges: Sequence[Edge]) -> list[int]:
    """How many lines each bus is from bus 0."""
    return list(map(int, _hops(_graph(count, edges), 0)))


def _graph(count: int, edges: Sequence[Edge]) -> Graph:
    graph: Graph = rx.PyGraph(multigraph=False)
    graph.add_nodes_from([None] * count)
    graph.add_edges_from_no_data(sorted((min(edge), max(edge)) for edge in edges if edge[0] != edge[1]))
    return graph


def _hops(graph: Graph, source: int) -> NDArray[np.int64]:
    """A bus that cannot be reached lies just beyond the furthest."""
    layers = rx.bfs_layers(graph, [source])
    hops = np.full(len(graph), len(layers) + 1)
    for depth, buses in enumerate(layers):
        hops[buses] = depth
    return hops


def beside(points: Points, edges: Sequence[Edge], anchors: Sequence[int]) -> Points:
    """A free spot near each of these buses, for its DISCO."""
    starts, ends = points[np.array(edges, dtype=int).reshape(-1, 2).T]
    extent = max(np.ptp(points.real), np.ptp(points.imag)) or 1.0
    usual = float(np.sort(np.abs(ends - starts))[len(edges) // 2]) if len(edges) else extent
    crowding = np.sqrt(max(max(Counter(anchors).values(), default=0) / 8, 1))
    reach = min(max(0.6 * usual, extent / 30), extent / 4) / crowding if len(edges) else extent
    taken = np.concatenate([points, *(starts + share * (ends - starts) for share in (0.25, 0.5, 0.75))])
    rings: dict[int, int] = {}
    for bus in anchors:
        ring = rings.get(bus, 1)
        while True:
            spots = points[bus] + ring * reach * np.exp(2j * np.pi * np.arange(12 * ring) / (12 * ring))
            near = taken[np.abs(taken - points[bus]) < (ring + 3) * reach]
            gaps = np.abs(spots[:, None] - near) / reach
            best = ((gaps + 1e-6) ** -4).sum(axis=1).round(6).argmin()
            # The first DISCO of a bus stays next to it, however crowded that is.
            if bus not in rings or gaps[best].min() > 0.7:
                break
            ring += 1
        rings[bus] = ring
        taken = np.append(taken, spots[best])
    return taken[len(taken) - len(anchors) :]


def _completed(neighbours: list[list[int]], given: Mapping[int, complex]) -> Points:
    """Scaled to a unit square. A bus without coordinates, or with another's, goes next to its neighbour."""
    known = np.array(list(given.values()))
    corner, extent = complex(known.real.min(), known.imag.min()), max(np.ptp(known.real), np.ptp(known.imag))
    found = {bus: (point - corner) / extent for bus, point in given.items()}
    queue = sorted(found)
    for bus in queue:
        for other in neighbours[bus]:
            if other not in found:
                found[other] = np.mean([found[each] for each in neighbours[other] if each in found])
                queue.append(other)
    points, crowd = np.zeros(len(neighbours), complex), dict[complex, int]()
    for bus in (*queue, *(bus for bus in range(len(points)) if bus not in found)):
        spot = found.get(bus, 0j)
        crowd[spot] = earlier = crowd.get(spot, -1) + 1
        points[bus] = spot + np.sqrt(earlier / len(points)) / 8 * np.exp(1j * _GOLDEN_ANGLE * earlier)
    return points


def _tree(neighbours: list[list[int]], depths: list[int]) -> Points:
    """The longest path runs straight from left to right, and each branch has a row of its own below."""
    children = [
        [other for other in near if depths[other] > depths[bus]] for bus, near in enumerate(neighbours)
    ]
    reach = list(depths)
    for bus in sorted(range(len(depths)), key=lambda bus: -depths[bus]):
        reach[bus] = max([reach[bus], *(reach[child] for child in children[bus])])
    points, waiting, row = np.zeros(len(depths), complex), [0], 0
    while waiting:
        bus = waiting.pop()
        points[bus] = complex(depths[bus], -row)
        waiting += sorted(children[bus], key=lambda child: (reach[child], -child))
        row += not children[bus]
    return points


def _mesh(graph: Graph) -> Points:
    """Springs cost the square of the buses, so they start from a picture of the distances along the lines."""
    count = len(graph)
    squares = np.array([_hops(graph, bus) for bus in range(0, count, count // _PIVOTS + 1)]).T ** 2.0
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    x, y = (left[:, :2] * np.copysign(sizes[:2] ** 0.5, left[0, :2])).T
    points: Points = (x + 1j * y) / (np.ptp(x) or 1)
    points += np.exp(1j * _GOLDEN_ANGLE * np.arange(count)) / np.sqrt(count) / 4
    if (sweeps := min(_MOST_FORCES // count**2, _MOST_SWEEPS)) >= _FEWEST_SWEEPS:
        start = {bus: (point.real, point.imag) for bus, point in enumerate(points)}
        found = rx.spring_layout(graph, start, num_iter=sweeps, adaptive_cooling=False, seed=0)
        points = np.array([complex(*found[bus]) for bus in range(count)])
    points -= points.mean()
    points *= np.exp(-0.5j * np.angle((points**2).sum()))  # the long axis lies flat
    points *= np.sqrt(count) / np.abs(points).max()
    return points
