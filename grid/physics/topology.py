"""Which buses hang together, and which lines hold them together."""

from collections import defaultdict
from collections.abc import Sequence

Ends = Sequence[tuple[str, str]]  # from_bus and to_bus, by line


def _neighbours(ends: Ends) -> dict[str, list[tuple[str, int]]]:
    neighbours = defaultdict(list)
    for line, (start, end) in enumerate(ends):
        neighbours[start].append((end, line))
        neighbours[end].append((start, line))
    return dict(neighbours)


def islands(ends: Ends) -> list[list[str]]:
    """The groups of buses that lines connect."""
    neighbours = _neighbours(ends)
    seen = set()
    groups = []
    for first in neighbours:
        if first in seen:
            continue
        seen.add(first)
        group = [first]
        for bus in group:
            for other, _ in neighbours[bus]:
                if other not in seen:
                    seen.add(other)
                    group.append(other)
        groups.append(group)
    return groups


def bridges(ends: Ends) -> set[int]:
    """The positions of the lines whose loss splits the network (Tarjan's method, without recursion)."""
    neighbours = _neighbours(ends)
    order: dict[str, int] = {}
    earliest: dict[str, int] = {}  # the first-visited bus that a bus's subtree reaches by another way
    found = set()
    for root in neighbours:
        if root in order:
            continue
        order[root] = earliest[root] = len(order)
        path = [(root, -1, iter(neighbours[root]))]
        while path:
            bus, arrival, onward = path[-1]
            other, line = next(onward, (None, -1))
            if other is None:
                path.pop()
                if path:
                    parent = path[-1][0]
                    earliest[parent] = min(earliest[parent], earliest[bus])
                    if earliest[bus] > order[parent]:
                        found.add(arrival)
            elif other not in order:
                order[other] = earliest[other] = len(order)
                path.append((other, line, iter(neighbours[other])))
            elif line != arrival:
                earliest[bus] = min(earliest[bus], order[other])
    return found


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
