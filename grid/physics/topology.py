"""Which buses hang together, and which lines hold them together."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import rustworkx as rx

Ends = Sequence[tuple[str, str]]  # from_bus and to_bus, by line


def _neighbours(ends: Ends) -> dict[str, list[tuple[str, int]]]:
    neighbours = defaultdict(list)
    for line, (start, end) in enumerate(ends):
        neighbours[start].append((end, line))
        neighbours[end].append((start, line))
    return dict(neighbours)


def _graph(ends: Ends) -> "rx.PyGraph[str, None]":
    """Its buses are numbered as they first appear. Parallel lines are one edge."""
    graph: rx.PyGraph[str, None] = rx.PyGraph(multigraph=False)
    nodes = {bus: graph.add_node(bus) for bus in dict.fromkeys(bus for pair in ends for bus in pair)}
    graph.add_edges_from_no_data([(nodes[start], nodes[end]) for start, end in ends if start != end])
    return graph


def islands(ends: Ends) -> list[list[str]]:
    """The groups of buses that lines connect."""
    graph = _graph(ends)
    return [[graph[node] for node in group] for group in sorted(map(sorted, rx.connected_components(graph)))]


def bridges(ends: Ends) -> set[int]:
    """The positions of the lines whose loss splits the network."""
    graph, pairs = _graph(ends), list(map(frozenset, ends))
    splitting, parallel = (
        {frozenset(graph[bus] for bus in edge) for edge in rx.bridges(graph)},
        Counter(pairs),
    )
    return {line for line, pair in enumerate(pairs) if pair in splitting and parallel[pair] == 1}


def chords(ends: Ends, root: str) -> set[int]:
    """The positions of the lines that close loops, once each bus is reached from `root` the shortest way."""
    neighbours, arrival, reached = _neighbours(ends), {root: -1}, [root]
    for bus in reached:
        for other, line in neighbours.get(bus, ()):
            if other not in arrival:
                arrival[other] = line
                reached.append(other)
    return set(range(len(ends))) - set(arrival.values())


def tree_order(ends: Ends, root: str) -> list[tuple[str, int, int]]:
    """Of a radial network, depth first: each bus, its parent's position, and its line's. The root has -1."""
    neighbours, waiting = _neighbours(ends), [(root, -1, -1)]
    order: list[tuple[str, int, int]] = []
    while waiting:
        bus, _, came_by = visited = waiting.pop()
        waiting += [(other, len(order), line) for other, line in neighbours.get(bus, ()) if line != came_by]
        order.append(visited)
    return order
