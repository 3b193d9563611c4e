"""How power divides among a DISCO's ties, and how much of the ISO's takes the way through its lines."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.data.operator import Operator
from grid.physics.topology import islands
from protocol.terms import Array
from protocol.through_flows import Equivalent

_Rows = NDArray[np.intp]


def separate_feeders(operator: Operator) -> list[list[str]]:
    """The parts of a DISCO that no line connects to its first tie. Each begins with a tie's bus."""
    if operator.is_iso or len(operator.tie_buses) < 2:
        return []
    roots = [(bus, bus) for bus in (operator.reference_bus, *operator.tie_buses.values())]
    return islands([*roots, *((line.from_bus, line.to_bus) for line in operator.lines)])[1:]


def feeder_numbers(disco: Operator) -> dict[str, int]:
    """By tie. Those with the same number are joined."""
    number_of = {bus: number for number, buses in enumerate(separate_feeders(disco), 1) for bus in buses}
    return {tie: number_of.get(bus, 0) for tie, bus in disco.tie_buses.items()}


def joined_ties(operator: Operator) -> tuple[str, ...]:
    """Those from which a DISCO's lines lead to another."""
    if operator.is_iso:
        return tuple(tie for equivalent in operator.equivalents for tie in equivalent.ties)
    numbers = feeder_numbers(operator)
    count = Counter(numbers.values())
    return tuple(sorted(tie for tie, number in numbers.items() if count[number] > 1))


def tie_shares(disco: Operator) -> dict[str, Array]:
    """By bus, the share of a MW drawn there that comes through each tie while all have one angle."""
    shares = np.ones((len(disco.tie_buses), len(disco.buses)))
    if len(shares) > 1:
        ties, laplacian = _rows(disco, *disco.tie_buses), _laplacian(disco)
        shares[:, ties] = np.eye(len(ties))
        if len(inner := np.setdiff1d(np.arange(len(disco.buses)), ties)):
            pulls = -laplacian[inner][:, ties].toarray()
            shares[:, inner] = splu(laplacian[inner][:, inner]).solve(pulls).T
    return dict(zip(disco.tie_buses, shares, strict=True))


def own_equivalents(disco: Operator) -> tuple[Equivalent, ...]:
    """What a DISCO declares of its lines: nothing, unless they join ties."""
    if not (ties := joined_ties(disco)):
        return ()
    shares = tie_shares(disco)
    reduced = (_laplacian(disco) @ np.transpose([shares[tie] for tie in ties]))[_rows(disco, *ties)]
    return (Equivalent(ties, disco.base_mva * reduced),)


class Mesh:
    """An operator's joined ties. Their through flows are `weights @ injections + offset`, on either side."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self.ties = operator, joined_ties(operator)
        self.buses = _rows(operator, *self.ties)
        self.weights, self.offset = np.zeros((0, len(operator.buses))), np.zeros(0)
        if self.ties:
            self.weights = self._by_angles() if operator.is_iso else self._by_shares()
            pushed = [operator.base_mva * np.radians(line.shift_deg) / line.x_pu for line in operator.lines]
            self.offset = self.weights @ (_incidence(operator).T @ np.array(pushed))

    def _by_shares(self) -> Array:
        shares = tie_shares(self._operator)
        return np.array([shares[tie] for tie in self.ties])

    def _by_angles(self) -> Array:
        iso, angles = self._operator, np.zeros((len(self.ties), len(self._operator.buses)))
        angles[np.arange(len(angles)), self.buses] = 1 / iso.base_mva
        if iso.lines:
            angles[:, 1:] = splu(_laplacian(iso)[1:, 1:]).solve(angles[:, 1:].T).T
        angles[:, 0] = 0
        return np.asarray(sparse.block_diag([each.mw_per_radian for each in iso.equivalents]) @ angles)

    @cached_property
    def _response(self) -> Array:
        """By joined tie and bus: what the tie brings in when a MW more is injected at the bus."""
        same = np.eye(len(self.ties))
        if self._operator.is_iso:
            return np.asarray(-np.linalg.solve(same + self.weights[:, self.buses], self.weights))
        told = [each.rerouted for each in self._operator.equivalents if each.rerouted is not None]
        return np.asarray(-sum(told, same) @ self.weights)

    def merged(self, factors: Array) -> Array:
        """Shift factors by bus as in the merged grid, from those with every tie's flow held."""
        return factors + factors[:, self.buses] @ self._response if self.ties else factors

    def through_flows(self) -> Array:
        """By joined tie and bus: how the through flow follows an injection, in the merged grid."""
        return -self._response if self._operator.is_iso else self._response + self.weights

    def through_tie(self, tie: str, driven: Sequence[str]) -> Array:
        """How a DISCO's import follows its forecasts' errors, and then the through flows of `driven`."""
        disco = self._operator
        by_bus = self._response[self.ties.index(tie)] if tie in self.ties else -tie_shares(disco)[tie]
        return np.array([*(by_bus[disco.buses[x.bus]] for x in disco.forecasts), *(t == tie for t in driven)])


def _rows(operator: Operator, *ties: str) -> _Rows:
    return np.array([operator.buses[operator.tie_buses[tie]] for tie in ties], dtype=np.intp)


def _incidence(operator: Operator) -> sparse.csc_array:
    count, row = len(operator.lines), operator.buses
    ends = [row[bus] for line in operator.lines for bus in (line.from_bus, line.to_bus)]
    places = np.repeat(np.arange(count), 2), np.array(ends, dtype=np.intp)
    return sparse.csc_array((np.tile([1.0, -1.0], count), places), shape=(count, len(row)))


def _laplacian(operator: Operator) -> sparse.csc_array:
    incidence, susceptance = _incidence(operator), np.array([1 / line.x_pu for line in operator.lines])
    return sparse.csc_array(incidence.T @ (incidence * susceptance[:, None]))
