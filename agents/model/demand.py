"""What may differ from its forecast or move in time: curtailment, shedding and shiftable energy."""

import cvxpy as cp
import numpy as np

from agents.model.indexing import column, total
from agents.model.piece import Indices, Piece
from grid.data.operator import Operator
from protocol.terms import Array


def reducible(operator: Operator) -> Indices:
    """The forecasts that may be scheduled below their mean."""
    return np.flatnonzero([item.is_reducible for item in operator.forecasts])


def curtailment(operator: Operator, piece: Piece, rows: Indices) -> cp.Variable:
    """0 <= curtailed <= mean - floor. It is free for a plant, and costs `shed_cost` for a load."""
    chosen = [operator.forecasts[row] for row in rows]
    floor = operator.forecast_floor_mw[rows] * column([item.curtailable for item in chosen])
    curtailed = piece.variable(floor.shape, 0, np.maximum(operator.forecast_mw[rows] - floor, 0))
    piece.costs.append(total(column([item.shed_cost or 0 for item in chosen]), curtailed))
    return curtailed


def shifting(operator: Operator, piece: Piece) -> cp.Variable:
    """0 <= drawn <= power within the window, and the sum of drawn * step_hours is the energy."""
    most = shiftable_power(operator)
    drawn = piece.variable(most.shape, 0, most)
    energy = np.array([load.energy_mwh for load in operator.shiftable], dtype=float)
    piece.constraints.append(
        cp.sum(drawn, axis=1) == np.minimum(energy / operator.step_hours, most.sum(axis=1))
    )
    return drawn


def shiftable_power(operator: Operator) -> Array:
    """The most by load and step. A step that lies partly in the window counts in part."""
    loads, length = operator.shiftable, operator.step_hours
    begins = length * np.arange(operator.steps)
    opens, closes = column([load.from_h for load in loads]), column([load.to_h for load in loads])
    inside = np.maximum(np.minimum(begins + length, closes) - np.maximum(begins, opens), 0)
    energy = column([load.power_mw for load in loads]) * np.where(inside > 1e-9, inside, 0)
    return np.asarray(np.minimum(energy, 2 * column([load.energy_mwh for load in loads])) / length)
