"""Kirchhoff's two laws as sparse matrices over the lines of a connected DC network."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from protocol.terms import Array

_Rows = NDArray[np.intp]
_Step = tuple[int, int, int]  # the bus that it leads to, the line, and +1 along the line or -1 against it


def leaving(starts: _Rows, ends: _Rows, buses: int) -> sparse.csr_array:
    """By bus and line: times the flows, what leaves each bus."""
    places = np.concatenate([starts, ends]), np.tile(np.arange(len(starts)), 2)
    return sparse.csr_array((np.repeat([1.0, -1.0], len(starts)), places), shape=(buses, len(starts)))


def around_cycles(starts: _Rows, ends: _Rows, reactance: Array, buses: int) -> sparse.csr_array:
    """By independent cycle and line: times the flows, zero. Each row's largest entry is one."""
    rows, lines, entries, count = [], [], [], 0
    for count, cycle in enumerate(_short_cycles(starts.tolist(), ends.tolist(), buses), start=1):
        drops = [sign * reactance[line] for _, line, sign in cycle]
        largest = max(map(abs, drops))
        rows += [count - 1] * len(cycle)
        lines += [line for _, line, _ in cycle]
        entries += [drop / largest for drop in drops]
    return sparse.csr_array((entries, (rows, lines)), shape=(count, len(starts)))


def _short_cycles(starts: list[int], ends: list[int], buses: int) -> Iterator[list[_Step]]:
    """The network grows out from bus 0. A line that closes a cycle takes the shortest way back so far."""
    steps: list[list[_Step]] = [[] for _ in range(buses)]
    for line, (start, end) in enumerate(zip(starts, ends, strict=True)):
        steps[start].append((end, line, 1))
        steps[end].append((start, line, -1))
    grown: dict[int, list[_Step]] = {0: []}
    reached, laid = [0], set()
    for bus in reached:
        for other, line, sign in steps[bus]:
            if line in laid:
                continue
            if other in grown:
                yield [(other, line, sign), *_shortest_way(grown, other, bus)]
            else:
                reached.append(other)
            laid.add(line)
            grown[bus].append((other, line, sign))
            grown.setdefault(other, []).append((bus, line, -sign))


def _shortest_way(steps: dict[int, list[_Step]], start: int, end: int) -> Iterator[_Step]:
    onward, reached = {end: (end, 0, 0)}, [end]
    for bus in reached:
        if start in onward:
            break
        for other, line, sign in steps[bus]:
            if other not in onward:
                onward[other] = bus, line, -sign
                reached.append(other)
    while start != end:
        yield onward[start]
        start = onward[start][0]
