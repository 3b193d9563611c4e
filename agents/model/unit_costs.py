"""The objective (1). Every cost in a model is money divided by the step's hours, so duals are per MWh."""

import cvxpy as cp
import numpy as np

from agents.model.fleet import Fleet
from agents.model.indexing import NOTHING, add, before, cells, column, only, over_last, total
from agents.model.piece import Piece
from grid.data.operator import Unit
from grid.data.schedule import curve_lines


def unit_costs(fleet: Fleet, piece: Piece) -> list[cp.Expression]:
    """(1): the sum over units and steps of F(P) * I + SUD, but for `cold_start_cost`."""
    costs = [*polynomial_cost(fleet, piece), *curve_cost(fleet, piece), *switching_cost(fleet)]
    return [cost for cost in costs if cost is not NOTHING]


def polynomial_cost(fleet: Fleet, piece: Piece) -> list[cp.Expression]:
    """F(P) * I = fixed * I + linear * P + quadratic * P**2, expanded about `tightening.pivot`."""
    limits, pivot, quadratic = fleet.limits, fleet.pivot, fleet.curvature
    fixed = limits.cost_scale * limits.each(lambda unit: unit.cost_fixed)
    linear = limits.cost_scale * limits.each(lambda unit: unit.cost_linear)
    if quadratic.any():
        piece.switched.append((fleet.excess, fleet.is_on))
    return [
        total(fixed + linear * pivot + quadratic * pivot**2, fleet.is_on),
        total(linear + 2 * quadratic * pivot, fleet.excess),
        total(quadratic, cp.square(fleet.excess)),
    ]


def switching_cost(fleet: Fleet) -> list[cp.Expression]:
    """SUD: what each start and each stop costs."""
    limits = fleet.limits
    return [
        total(limits.each(lambda unit: unit.startup_cost) / limits.step_hours, fleet.starts),
        total(limits.each(lambda unit: unit.shutdown_cost) / limits.step_hours, fleet.stops),
    ]


def curve_cost(fleet: Fleet, piece: Piece) -> list[cp.Expression]:
    """A convex curve is the highest of its segments' lines, slope * P + intercept * I.

    The first line is a cost as it stands, so only a curve that bends needs a variable, for the rest.
    """
    limits = fleet.limits
    curves = [np.array(curve_lines(unit) if unit.cost_curve else [(0.0, 0.0)]) for unit in limits.units]
    slope, intercept = (limits.cost_scale * column(each) for each in np.transpose([c[0] for c in curves]))
    costs = [total(slope, fleet.output), total(intercept, fleet.is_on)]
    if not (bent := [row for row, curve in enumerate(curves) if len(curve) > 1]):
        return costs
    lines = [(row, n, *line) for n, row in enumerate(bent) for line in curves[row][1:] - curves[row][0]]
    units, places, slope, intercept = np.repeat(lines, len(limits.step), axis=0).T
    at = units.astype(np.intp), np.tile(limits.step, len(lines))
    above, scale = piece.variable((len(bent), len(limits.step)), 0), limits.cost_scale[at]
    line = cells(fleet.output, *at, scale * slope) + cells(fleet.is_on, *at, scale * intercept)
    piece.constraints.append(line <= cells(above, places.astype(np.intp), at[1]))
    return [*costs, cp.sum(above)]


def cold_start_cost(fleet: Fleet, piece: Piece) -> list[cp.Expression]:
    """A start pays each tier's surcharge unless the unit stopped less than the tier's hours ago."""
    limits, costs = fleet.limits, []
    for tier in range(max(len(unit.startup_steps) for unit in limits.units)):
        off_h, surcharge = map(column, zip(*(_tier(unit, tier) for unit in limits.units), strict=True))
        if not surcharge.any():
            continue
        warm_from_before = ~limits.was_on & (limits.step < limits.steps_in(off_h + limits.initial_h))
        stopped_lately = over_last(limits.steps_in(off_h) - 1, before(fleet.stops))
        warm = add(stopped_lately, warm_from_before * 1.0)
        is_cold = piece.variable(fleet.is_on.shape, 0, np.where(surcharge != 0, np.inf, 0))
        piece.constraints += only(surcharge != 0, fleet.starts <= warm + is_cold)
        costs.append(total(surcharge / limits.step_hours, is_cold))
    return costs


def _tier(unit: Unit, tier: int) -> tuple[float, float]:
    """(hours off, cost above the tier before)."""
    if tier >= len(unit.startup_steps):
        return 0, 0.0
    off_h, cost = unit.startup_steps[tier]
    return off_h, cost - (unit.startup_steps[tier - 1][1] if tier else unit.startup_cost)
