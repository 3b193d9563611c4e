"""How the voltages of a power flow move with the power on its legs, while taps and capacitors are held."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from grid.physics.unbalanced.engine import Complex, Engine
from protocol.terms import Array

Indices = NDArray[np.intp]

# By OpenDSS's number of a load model: the powers of the voltage that MW and Mvar follow.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_EXPONENTIAL, _CURRENT, _POLYNOMIAL = 4, 5, 8
_FIXED_MVAR = (6, 7)
_NUDGE_PU = 1e-7
_LEAK = 1e-11  # siemens, which gives a node that nothing holds a voltage


@dataclass(frozen=True, eq=False)
class Legs:
    """Pairs of nodes. Each takes an equal share of its owner's power."""

    first: Indices
    second: Indices
    owner: Indices

    @classmethod
    def of(cls, pairs: Sequence[Sequence[tuple[int, int]]]) -> "Legs":
        rows = [(*pair, owner) for owner, own in enumerate(pairs) for pair in own]
        return cls(*np.array(rows, dtype=np.intp).reshape(-1, 3).T)

    @property
    def share(self) -> Array:
        return np.asarray(1 / np.bincount(self.owner)[self.owner])

    def across(self, volts: Complex) -> Complex:
        return volts[self.first] - volts[self.second]

    def amps(self, volts: Complex, mva: Complex, owners: Indices) -> Complex:
        """Into each node, for each of some owners that draws this much on each of its legs."""
        legs, columns = np.nonzero(self.owner[:, None] == owners)
        drawn = (1e6 * self.share[legs] * mva[legs, columns] / self.across(volts)[legs]).conj()
        into = np.zeros((len(volts), len(owners)), dtype=complex)
        np.add.at(into, (self.first[legs], columns), -drawn)
        np.add.at(into, (self.second[legs], columns), drawn)
        return into


class LoadModels:
    """How each of an engine's loads follows the voltage on each of its legs, by OpenDSS's rules."""

    def __init__(self, engine: Engine) -> None:
        pairs, ranges, terms = [], [], []
        for name in engine.loads:
            load = engine.grid.Loads
            load.Name = name.partition(".")[2]
            element = engine.grid.ActiveCktElement
            nodes, count = element.NodeRef.tolist(), element.NumPhases
            pairs.append(
                [(nodes[n], nodes[(n + 1) % len(nodes) if load.IsDelta else -1]) for n in range(count)]
            )
            volts = 1000 * load.kV / (3**0.5 if count > 1 and not load.IsDelta else 1)
            ranges.append(
                (volts, float(element.Properties("vlowpu").Val), load.Vminpu, load.Vmaxpu, load.Model)
            )
            if load.Model == _POLYNOMIAL:
                terms.append([[load.ZIPV[at : at + 3], (2, 1, 0)] for at in (0, 3)])
            else:
                powers = (
                    (load.CVRwatts, load.CVRvars) if load.Model == _EXPONENTIAL else _EXPONENTS[load.Model]
                )
                terms.append([[(1, 0, 0), (power, 0, 0)] for power in powers])
        self.legs = legs = Legs.of(pairs)
        self._volts, self._low, self._least, self._most, self._model = np.reshape(ranges, (-1, 5))[
            legs.owner
        ].T
        self._weights, self._powers = np.reshape(terms, (-1, 2, 2, 3))[legs.owner].transpose(2, 1, 0, 3)

    def factors(self, volts: Complex) -> tuple[Array, Array]:
        """Of MW and Mvar by leg: the share of the rated power that is drawn, and its slope by log voltage."""
        pu = np.abs(self.legs.across(volts)) / self._volts
        shares = self._shares(pu)
        return shares, (self._shares(pu * (1 + _NUDGE_PU)) - shares) / _NUDGE_PU

    def _shares(self, pu: Array) -> Array:
        edge = np.clip(pu, self._least, self._most)
        within = (self._weights * edge[:, None] ** self._powers).sum(axis=2)
        # Outside its range a load is an impedance, and towards vlowpu its current falls to the rated one's.
        at_edge = np.where(np.isin(self._model, (2, _CURRENT, _POLYNOMIAL)), within, 1)
        way = (pu - self._low) / np.maximum(self._least - self._low, 1e-9)
        sagging = pu * (self._low + way * (at_edge / edge - self._low))
        is_fixed_mvar = np.isin(self._model, _FIXED_MVAR)
        shares = np.where((pu < edge) & ~is_fixed_mvar, sagging, at_edge * (pu / edge) ** 2)
        shares[1] = np.where(is_fixed_mvar, pu**2, shares[1])
        shares = np.where(pu == edge, within, shares)
        return np.where(pu <= self._low, pu**2, shares)


class Sensitivities:
    """The network's equations, linearised at a power flow. `drawn` is rated MVA by load."""

    def __init__(
        self, admittance: sparse.coo_array, loads: LoadModels, volts: Complex, drawn: Complex
    ) -> None:
        self._volts, self._legs = volts, loads.legs
        legs, size = loads.legs, len(volts)
        self._shares, growth = loads.factors(volts)
        across, rated = legs.across(volts), 1e6 * legs.share * drawn[legs.owner]
        power, rise = (rated.real * of[0] + 1j * rated.imag * of[1] for of in (self._shares, growth))
        # A leg's current changes by plain * dU + mirrored * conj(dU).
        plain, mirrored = rise.conj() / (2 * np.abs(across) ** 2), ((rise / 2 - power) / across**2).conj()
        signs, nodes = np.repeat([1, -1, -1, 1], len(across)), np.arange(size)
        rows = np.concatenate([legs.first, legs.first, legs.second, legs.second, admittance.row, nodes])
        columns = np.concatenate([legs.first, legs.second, legs.first, legs.second, admittance.col, nodes])
        a = np.concatenate([signs * np.tile(plain, 4), admittance.data, np.full(size, _LEAK)])
        b = np.append(signs * np.tile(mirrored, 4), np.zeros(len(a) - len(signs)))
        live = (rows > 0) & (columns > 0)
        row, column, a, b = 2 * rows[live] - 2, 2 * columns[live] - 2, a[live], b[live]
        entries = np.concatenate([(a + b).real, (b - a).imag, (a + b).imag, (a - b).real])
        places = np.concatenate([row, row, row + 1, row + 1]), np.tile(np.append(column, column + 1), 2)
        self._solve = splu(sparse.csc_array((entries, places), (2 * size - 2,) * 2)).solve

    def of_loads(self, loads: Indices, mva: Complex) -> Complex:
        """Volts by node and case, as one load in each case draws so much more at its rated voltage."""
        drawn = np.outer(self._shares[0], mva.real) + 1j * np.outer(self._shares[1], mva.imag)
        return self._moved(self._legs.amps(self._volts, drawn, loads))

    def of_new_loads(self, legs: Legs) -> Complex:
        """The same for 1 MW at each owner of these legs."""
        owners = np.unique(legs.owner)
        return self._moved(legs.amps(self._volts, np.ones((len(legs.owner), len(owners)), complex), owners))

    def _moved(self, amps: Complex) -> Complex:
        solved = self._solve(np.ascontiguousarray(amps[1:].T).view(float).T)
        moved = np.zeros_like(amps)
        moved[1:] = solved[::2] + 1j * solved[1::2]
        return moved
