"""What a DISCO could offer: the range of its flow in each step, and how that flow follows the price.

Every figure is the total flow of a whole schedule, with whole units and within all limits and margins.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from agents.solving.adapters.interface import Effort
from agents.solving.committing import Committer
from agents.solving.diagnosis import feasible, forgiving
from agents.solving.model_solver import Adjust, ModelSolver
from agents.solving.point import Point
from agents.solving.program import Program
from agents.solving.relaxation import Relaxation
from agents.solving.self_check import check_schedules
from grid.data.flexibility import Flexibility
from grid.data.operator import Operator
from grid.data.schedule import Schedule, factors, running_cost
from protocol.terms import Array
from protocol.tolerance import AGREED_MW

_RUNGS = 32
_FINEST = 0.002  # of the span of prices: rungs are no nearer than this


class PriceTaker:
    """One DISCO's model against a price by step."""

    def __init__(self, solver: ModelSolver, gap: float | None, tariff: Array) -> None:
        (self._model,), self._solver, self._tariff = solver.models, solver, tariff
        self._committer = partial(Committer, solver, Relaxation(solver), gap)
        self._flows = solver.program.columns(self._model.flow).reshape(-1, len(tariff))
        self._own = forgiving(solver, lambda: self._best(lambda program: self._priced(program, tariff)))

    def schedule(self) -> Schedule:
        schedule = self._solver.schedule(self._model, self._own, self._own)
        check_schedules(self._solver, self._own, {self._model: schedule})
        return schedule

    def flexibility(self) -> Flexibility:
        curve = self._curve()
        flows = np.array([curve[premium] for premium in sorted(curve)])
        # An AC feeder's extremes are local ones, which a rung may pass.
        least, most = (
            np.minimum(self._extremes(1), flows.min(0)),
            np.maximum(self._extremes(-1), flows.max(0)),
        )
        return Flexibility(self._tariff, curve[0.0], least, most, np.array(sorted(curve)), flows)

    def _extremes(self, sign: int) -> Array:
        """Each step's is found by itself, since a store or a ramp cannot give its all in every step."""
        extremes = np.empty(len(self._tariff))
        for steps in _apart(self._model.operator, self._model.extended):
            price = sign * np.isin(np.arange(len(extremes)), steps).astype(float)
            extremes[steps] = self._offered(price, costless=True)[steps]
        return extremes

    def _curve(self) -> dict[float, Array]:
        """By premium on the tariff. Each rung halves the stretch that leaves the most money in doubt."""
        tariff = self._tariff
        dearest = max(_dearest(self._model.operator), float(np.abs(tariff).max())) or 1.0
        lowest, highest = -max(tariff.max(), 0) - dearest / 20, 1.5 * dearest - min(tariff.min(), 0)
        curve = {0.0: self._total(self._own)} | {x: self._offered(tariff + x) for x in (lowest, highest)}
        while len(curve) < _RUNGS:
            rungs = sorted(curve)
            moves, widths = np.abs(np.diff([curve[x] for x in rungs], axis=0)).max(axis=1), np.diff(rungs)
            doubt = moves * widths * (moves > AGREED_MW) * (widths > 2 * _FINEST * (highest - lowest))
            if not doubt.any():
                break
            middle = rungs[doubt.argmax()] + widths[doubt.argmax()] / 2
            curve[middle] = self._offered(tariff + middle)
        return curve

    def _offered(self, price: Array, *, costless: bool = False) -> Array:
        """Shedding load and giving up reserve are no offer, so neither may exceed its own schedule's."""
        model, own = self._model, self._own
        shed = np.array(
            [model.operator.forecasts[row].shed_cost is not None for row in model.curtailable], bool
        )
        curtailed = own.program.columns(model.curtailed).reshape(-1, len(price))
        held = np.append(curtailed[shed], own.program.columns(model.reserve_shortfall))

        def adjust(program: Program) -> Program:
            program = (program.without_costs() if costless else program).bounded(held, 0, own.x[held] + 1e-6)
            return self._priced(program, price)

        return self._total(self._best(adjust))

    def _priced(self, program: Program, price: Array) -> Program:
        return program.charged(self._flows.ravel(), np.tile(price, len(self._flows)))

    def _best(self, adjust: Adjust) -> Point:
        chosen = self._committer().choose(adjust, None, Effort())
        return feasible(chosen.dispatch if chosen else None, self._solver)

    def _total(self, point: Point) -> Array:
        return np.asarray(point.x[self._flows].sum(axis=0))


def _apart(operator: Operator, extended: bool) -> Iterator[list[int]]:
    """Groups of steps that can reach their extremes together: all of them, if nothing links the steps."""
    links = (
        max(unit.min_up_h, unit.min_down_h) > operator.step_hours
        or min(unit.ramp_up_mw, unit.ramp_down_mw, unit.startup_limit_mw, unit.shutdown_limit_mw) < np.inf
        for unit in operator.units
    )
    steps = list(range(operator.steps))
    is_linked = extended or operator.storage or operator.shiftable or any(links)
    yield from ([step] for step in steps) if is_linked else [steps]


def _dearest(operator: Operator) -> float:
    """About the price at which the dearest device would run flat out for a single step."""
    scales = factors(operator, [unit.cost_profile for unit in operator.units]).max(axis=1)
    prices = [store.charge_cost + store.discharge_cost for store in operator.storage]
    for unit, scale in zip(operator.units, scales, strict=True):
        if 0 < unit.p_max_mw < np.inf:
            nearly, full = scale * running_cost(unit, unit.p_max_mw * np.array([0.99, 1]))
            start = (unit.startup_cost + unit.shutdown_cost) / operator.step_hours
            prices += [(full + start) / unit.p_max_mw, (full - nearly) / (0.01 * unit.p_max_mw)]
        else:
            prices.append(scale * unit.cost_linear)
    return float(max(prices, default=0))
