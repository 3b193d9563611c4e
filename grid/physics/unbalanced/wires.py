"""The admittances of a circuit's network, and the voltages and currents that have limits."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from grid.data.circuit import Circuit
from grid.physics.unbalanced.engine import SOURCE, Complex, Engine, Positions
from grid.physics.unbalanced.slopes import Legs

_KEPT = 64  # sets of positions


@dataclass(frozen=True, eq=False)
class Admittances:
    """At some positions of the taps and capacitors. The columns are nodes."""

    of_nodes: sparse.coo_array
    of_conductors: sparse.csr_array  # amps into each element


class Wires:
    def __init__(self, engine: Engine, circuit: Circuit) -> None:
        self._engine, self._circuit = engine, circuit
        names = [SOURCE, *(each.Name.lower() for each in engine.grid.PDElements)]
        nodes: list[int] = []
        numbers, blocks = [], []
        self._conductors: dict[str, np.ndarray] = {}  # by terminal
        self._entries: dict[str, slice] = {}
        entries = 0
        for name in names:
            element = engine.element(name)
            own = len(nodes) + np.arange(len(element.NodeRef))
            self._conductors[name] = own.reshape(element.NumTerminals, -1)
            self._entries[name], entries = slice(entries, entries + len(own) ** 2), entries + len(own) ** 2
            nodes += element.NodeRef.tolist()
            numbers += element.NodeOrder.tolist()
            blocks.append((np.tile(own, len(own)), np.repeat(own, len(own)), element.Yprim.view(complex)))
        self.node, self._number = np.array(nodes), np.array(numbers)
        self._rows, columns, self._values = map(np.concatenate, zip(*blocks, strict=True))
        self._columns, self._size = self.node[columns], len(engine.nodes) + 1
        self._known: dict[Positions, Admittances] = {}

        self.source = self._conductors[SOURCE][0]
        pairs = [
            [(engine.node(bus, a), engine.node(bus, b)) for a, b in legs.values()]
            for bus, legs in circuit.legs.items()
        ]
        self.legs = Legs.of(pairs)  # of each bus
        self.leg_volts = 1000 * np.array(
            [circuit.leg_kv(bus, leg) for bus, legs in circuit.legs.items() for leg in legs.values()]
        )
        self.phase_conductors = np.array([self._conductor(*each) for each in circuit.line_phases], np.intp)

    def terminals(self, line: str) -> tuple[np.ndarray, np.ndarray]:
        """The conductors at which a line is measured, and all those of its element."""
        branch = self._circuit.branches[line]
        own = self._conductors[branch.element]
        return own[branch.terminal - 1], own.ravel()

    def _conductor(self, line: str, phase: int) -> int:
        own = self.terminals(line)[0]
        return int(own[self._number[own] == phase][0])

    def present(self, positions: Positions) -> Admittances:
        """The engine has just solved at these positions."""
        if positions not in self._known:
            values = self._values.copy()
            for name in self._circuit.positions:
                values[self._entries[name]] = self._engine.element(name).Yprim.view(complex)
            if len(self._known) >= _KEPT:
                del self._known[next(iter(self._known))]
            self._known[positions] = Admittances(
                sparse.coo_array((values, (self.node[self._rows], self._columns)), (self._size, self._size)),
                sparse.csr_array((values, (self._rows, self._columns)), (len(self.node), self._size)),
            )
        return self._known[positions]

    def voltages(self, volts: Complex) -> Complex:
        """In p.u., by bus and phase; `volts` may have a column for each of several cases."""
        return np.asarray((self.legs.across(volts).T / self.leg_volts).T)
