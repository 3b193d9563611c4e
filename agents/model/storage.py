"""Storage, by store and step."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from agents.model.indexing import before, column, times
from agents.model.piece import Piece
from grid.data.operator import Operator
from protocol.terms import Array
from protocol.tolerance import FORGIVEN_MW


class Stores:
    """The level is counted from where it began, so a reservoir may be of any size."""

    def __init__(self, operator: Operator, piece: Piece, power: Array) -> None:
        stores, shape = operator.storage, (len(operator.storage), operator.steps)
        self.initial = column([store.initial_mwh for store in stores])
        into = operator.step_hours * column([store.charge_efficiency for store in stores])
        out_of = operator.step_hours / column([store.discharge_efficiency for store in stores])
        self.lossy = np.repeat(into < out_of, operator.steps)  # store by store, then step by step

        self.charge, self.discharge = (piece.variable(shape, 0, np.inf) for _ in range(2))
        self.is_charging = piece.variable(shape, 0, 1, integer=True)
        self.gained = piece.variable(shape, *self._room(operator, power * into, power * out_of))
        piece.constraints += [
            self.gained + times(out_of, self.discharge) == before(self.gained) + times(into, self.charge),
            self.charge <= times(power, self.is_charging),
            self.discharge <= times(power, 1 - self.is_charging),
        ]

    @cached_property
    def level(self) -> cp.Expression:
        """MWh at the end of each step."""
        return self.gained + np.broadcast_to(self.initial, self.gained.shape)

    def _room(self, operator: Operator, most_in: Array, most_out: Array) -> tuple[Array, Array]:
        """Between empty and full, and at least `final_mwh` at the end."""
        stores, steps = operator.storage, operator.steps
        lowest = np.tile(np.maximum(-self.initial, -2 * steps * most_out), steps)
        final = column([store.final_mwh for store in stores]) - self.initial
        final = np.where(final <= steps * most_in + FORGIVEN_MW, np.minimum(final, steps * most_in), final)
        lowest[:, -1:] = np.maximum(lowest[:, -1:], final)
        room = column([store.energy_mwh for store in stores]) - self.initial
        return lowest, np.minimum(room, 2 * steps * most_in)
