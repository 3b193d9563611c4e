"""DC power flows from bus angles: of one operator's lines, and as the grids beyond its ties change them."""

import math
from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from grid.data.operator import Line, Operator
from grid.physics.topology import islands
from protocol.terms import Array
from protocol.through_flows import Equivalent
from tieline.audit.verification.verdict import column


class DcCircuit:
    """Angles are scaled by the base power, so that a flow in MW is an angle difference over x_pu."""

    def __init__(self, lines: Sequence[Line], slacks: Collection[str]) -> None:
        others = sorted({bus for line in lines for bus in (line.from_bus, line.to_bus)}.difference(slacks))
        self._size, self._lines = len(others) + 1, lines
        self._row = {bus: row for row, bus in enumerate(others)} | dict.fromkeys(slacks, len(others))
        self._start = self._rows([line.from_bus for line in lines])
        self._end = self._rows([line.to_bus for line in lines])
        self._reactance = column([line.x_pu for line in lines])
        start, end, susceptance = self._start, self._end, 1 / self._reactance[:, 0]
        entries = np.concatenate([susceptance, susceptance, -susceptance, -susceptance])
        places = np.concatenate([start, end, start, end]), np.concatenate([start, end, end, start])
        laplacian = csc_array((entries, places), (self._size, self._size))
        self._solve = splu(laplacian[:-1, :-1]).solve if others else None

    def _rows(self, buses: Sequence[str]) -> NDArray[np.intp]:
        return np.array([self._row[bus] for bus in buses], dtype=int)

    def _angles(self, buses: list[str], mw: Array) -> Array:
        injections = np.zeros((self._size, mw.shape[1]))
        np.add.at(injections, self._rows(buses), mw)
        angles = np.zeros_like(injections)
        if mw.shape[1] and self._solve:
            angles[:-1] = self._solve(injections[:-1])
        return angles

    def angles(self, at: list[str], buses: list[str], mw: Array) -> Array:
        """By bus of `at` and case, for `mw` (by entry and case) put in at `buses` and out at the slacks."""
        return np.asarray(self._angles(buses, mw)[self._rows(at)])

    def flows(self, buses: list[str], mw: Array) -> Array:
        """By line and case."""
        angles = self._angles(buses, mw)
        return np.asarray((angles[self._start] - angles[self._end]) / self._reactance)

    def outflows(self, at: list[str], flows: Array) -> Array:
        """What these flows carry away from each of the buses."""
        signs = [[(line.from_bus == bus) - (line.to_bus == bus) for line in self._lines] for bus in at]
        return np.asarray(np.reshape(signs, (len(at), -1)) @ flows)


def feeders_of(operator: Operator) -> list[list[str]]:
    """The groups of buses that lines connect. Each begins with the reference bus, or else with a tie's."""
    roots = [(bus, bus) for bus in (operator.reference_bus, *operator.tie_buses.values())]
    return islands([*roots, *((line.from_bus, line.to_bus) for line in operator.lines)])


def own_circuit(operator: Operator) -> DcCircuit:
    return DcCircuit(operator.lines, [buses[0] for buses in feeders_of(operator)])


def phase_shifts(operator: Operator) -> tuple[list[str], Array]:
    """A phase shift acts as a transfer between its line's ends that the line itself does not carry."""
    lines = operator.lines
    push = column([operator.base_mva * math.radians(line.shift_deg) / line.x_pu for line in lines])
    return [line.from_bus for line in lines] + [line.to_bus for line in lines], np.vstack([push, -push])


def reduced(disco: Operator) -> Equivalent | None:
    """Kron's equivalent, if the DISCO's lines join ties: their flows when one tie's angle is raised."""
    feeders = [set(disco.tie_buses.values()).intersection(buses) for buses in feeders_of(disco)]
    ties = sorted(
        tie for tie, bus in disco.tie_buses.items() if any(bus in f and len(f) > 1 for f in feeders)
    )
    if not ties:
        return None
    buses = [disco.tie_buses[tie] for tie in ties]
    circuit = DcCircuit(disco.lines, list(disco.tie_buses.values()))
    push = np.array(
        [[((x.from_bus == bus) - (x.to_bus == bus)) / x.x_pu for bus in buses] for x in disco.lines]
    )
    flows = push - circuit.flows(phase_shifts(disco)[0], np.vstack([push, -push]))
    return Equivalent(tuple(ties), disco.base_mva * circuit.outflows(buses, flows))


def tie_angles(disco: Operator, through_mw: Array) -> Array:
    """By tie and case, the radians that these through flows stand for."""
    angles = np.zeros(through_mw.shape)
    if len(angles) > 1 and (equivalent := reduced(disco)):
        rows = [list(disco.tie_buses).index(tie) for tie in equivalent.ties]
        angles[rows] = np.linalg.lstsq(equivalent.mw_per_radian, through_mw[rows], 1e-10)[0]
    return angles


def merged_circuit(iso: Operator) -> DcCircuit:
    """The ISO's lines, and then the equivalents of those of the DISCOs that join ties."""
    lines = list(iso.lines)
    for equivalent in iso.equivalents:
        for (row, tie), (place, other) in combinations(enumerate(equivalent.ties), 2):
            if strength := -equivalent.mw_per_radian[row, place] / iso.base_mva:
                lines.append(Line("", iso.tie_buses[tie], iso.tie_buses[other], 1 / strength))
    return DcCircuit(lines, [iso.reference_bus])


def drawn_at_ties(disco: Operator, buses: list[str]) -> Array:
    """By tie and bus: the change of a DISCO's import per MW injected, if all its ties keep their angles."""
    ties = list(disco.tie_buses.values())
    if len(ties) == 1:
        return -np.ones((1, len(buses)))
    circuit = DcCircuit(disco.lines, ties)
    direct = np.array([[bus == tie for bus in buses] for tie in ties], dtype=float)
    return np.asarray(circuit.outflows(ties, circuit.flows(buses, np.eye(len(buses)))) - direct)


def import_weights(disco: Operator) -> Array:
    """By tie, how its import follows the forecasts' errors and then any through flows that others drive."""
    names = list(disco.tie_buses)
    weights = drawn_at_ties(disco, [forecast.bus for forecast in disco.forecasts])
    for equivalent in disco.equivalents:
        if equivalent.rerouted is not None:
            rows = [names.index(tie) for tie in equivalent.ties]
            weights[rows] += equivalent.rerouted @ weights[rows]
            weights = np.hstack([weights, np.eye(len(names))[:, rows]])
    return weights


def line_weights(operator: Operator, buses: list[str]) -> Array:
    """By line, how its flow follows the errors that enter at these buses, as `Margins` lists them."""
    each = np.eye(len(buses))
    if operator.is_iso:
        return merged_circuit(operator).flows(buses, each)[: len(operator.lines)]
    own, ties = len(operator.forecasts), list(operator.tie_buses.values())
    return own_circuit(operator).flows(buses[:own] + ties, np.vstack([each[:own], import_weights(operator)]))
