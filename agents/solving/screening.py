"""Which commitments are in doubt. In a large fleet most units are clearly worth running, or clearly not."""

from collections.abc import Sequence

import numpy as np

from agents.model.operator_model import Model
from agents.model.piece import Mask
from agents.model.unit_limits import UnitLimits
from grid.data.schedule import running_cost
from protocol.terms import Array

Prices = tuple[Array, Array]  # of energy by unit and hour, and of reserve by hour

_OUTPUT_LEVELS = 9
_BISECTIONS = 20  # one dear unit may put the top at thousands of times the price
_PRICE_STEPS = 30


class Screen:
    """What each unit of a model would choose to do by itself at given prices, ramps between steps aside."""

    def __init__(self, model: Model) -> None:
        assert model.fleet
        units, self._hours = model.operator.units, model.operator.steps
        self.buses = model.network.rows_of([unit.bus for unit in units])
        limits = model.fleet.limits
        self._outputs = np.linspace(limits.p_min, _within_reach(limits), _OUTPUT_LEVELS, axis=2)
        costs = np.array([running_cost(u, mw) for u, mw in zip(units, self._outputs, strict=True)])
        self._costs = limits.cost_scale[:, :, None] * costs
        wanted = np.minimum(limits.reserve_max, model.requirement)
        self._headroom = np.minimum(self._outputs[:, :, -1:] - self._outputs, wanted[:, :, None])
        self._must, self._may, self._was_on = limits.must, limits.may, limits.was_on[:, 0]
        self._times = np.minimum([limits.up_steps, limits.down_steps], self._hours).astype(int)[:, :, 0]
        self._switching = np.array([(u.startup_cost, u.shutdown_cost) for u in units]).T / limits.step_hours

    def _profits(self, prices: Array, reserve_prices: Array) -> Array:
        """By unit, hour and output level."""
        earned = prices[:, :, None] * self._outputs + reserve_prices[:, None] * self._headroom
        return np.asarray(earned - self._costs)

    def supply(self, prices: Array, *, linked: bool = False) -> Array:
        """The fleet's output by hour at one price per hour. Unless `linked`, every hour stands alone."""
        case = np.broadcast_to(prices, self._must.shape), np.zeros(self._hours)
        profits = self._profits(*case)
        output = np.take_along_axis(self._outputs, profits.argmax(axis=2)[:, :, None], axis=2)[:, :, 0]
        on = self.best_schedules(case)[0] if linked else self._must | (self._may & (profits.max(axis=2) > 0))
        total: Array = (output * on).sum(axis=0)
        return total

    @property
    def dearest(self) -> float:
        """A price at which every unit runs flat out."""
        costs, outputs = (np.abs(values[:, :, -1]).max(axis=1) for values in (self._costs, self._outputs))
        return 2 * float(np.max(costs / np.maximum(outputs, 1e-6)))

    def verdicts(self, prices: Array, reserve_prices: Array, *doubts: float) -> tuple[Mask, Mask]:
        """By doubt: where a unit is on, and where off, whether its prices fall or rise by that share."""
        size = np.maximum(np.abs(prices), np.median(np.abs(prices)))
        # Ramps may keep a unit from following a price that leaps for a single step.
        steady = _median_of_three(prices)
        lower = [(np.minimum(prices, steady) - doubt * size, 0 * reserve_prices) for doubt in doubts]
        higher = [
            (np.maximum(prices, steady) + doubt * size, (1 + doubt) * reserve_prices) for doubt in doubts
        ]
        at_least, at_most = np.split(self.best_schedules(*lower, *higher), 2)
        return at_least & at_most, ~at_least & ~at_most

    def best_schedules(self, *cases: Prices) -> Mask:
        """By case, unit and step.

        Dynamic programming over whole runs and rests. Idle hours past the horizon let the last one end.
        """
        profits = np.vstack([self._profits(*prices).max(axis=2) for prices in cases])
        (up, down), (start_cost, stop_cost), was_on = (
            np.tile(values, len(cases)) for values in (self._times, self._switching, self._was_on)
        )
        count, steps = len(profits), self._hours + int(self._times.max()) - 1
        decisive = 1 + np.abs(profits).sum(axis=1) + start_cost + stop_cost
        gains = np.zeros((steps + 1, count))
        gains[1 : self._hours + 1] = profits.T + decisive * np.tile(
            (self._must * 1.0 - ~self._may).T, len(cases)
        )
        total, units = gains.cumsum(axis=0), np.arange(count)
        # The best value of ending hour t on or off, and free to switch. The spare last row is "too early".
        on, off = np.full((2, steps + 2, count), -np.inf)
        on[0, was_on], off[0, ~was_on] = 0, 0
        started, stopped = np.zeros((2, steps + 1, count), dtype=bool)
        before_run, before_rest = (
            np.maximum(np.arange(steps + 1)[:, None] - least, -1) for least in (up, down)
        )
        runs = total - total[before_run, units] - start_cost
        for t in range(1, steps + 1):
            by_starting, by_staying = off[before_run[t], units] + runs[t], on[t - 1] + gains[t]
            by_stopping = on[before_rest[t], units] - stop_cost
            started[t], stopped[t] = by_starting > by_staying, by_stopping > off[t - 1]
            on[t], off[t] = np.maximum(by_starting, by_staying), np.maximum(by_stopping, off[t - 1])
        schedule = np.zeros((steps + 1, count), dtype=bool)
        # Back from the end, a run or a rest at a time: each began its least time before the last such mark.
        marks = np.maximum.accumulate(np.array([stopped, started]) * np.arange(steps + 1)[:, None], axis=1)
        state, end, every = on[steps] > off[steps], np.full(count, steps), np.arange(steps + 1)[:, None]
        while end.any():
            before = np.maximum(marks[state * 1, end, units] - np.where(state, up, down), 0)
            schedule |= state & (every > before) & (every <= end)
            state, end = ~state, before
        return schedule[1 : self._hours + 1].T.reshape(len(cases), -1, self._hours)


def _within_reach(limits: UnitLimits) -> Array:
    """The most output by unit and step, from the state before the first."""
    first = np.fmax(limits.startup_mw, np.where(limits.was_on, limits.initial_mw + limits.ramp_up, 0))
    first = np.where(limits.was_on & np.isnan(limits.initial_mw), limits.p_max, first)
    ramped = first + np.minimum(limits.ramp_up, limits.p_max.max()) * limits.step
    return np.asarray(np.clip(ramped, limits.p_min, limits.p_max))


def _median_of_three(prices: Array) -> Array:
    """Of each step and its neighbours."""
    steady, before, after = prices.copy(), prices[:, :-2], prices[:, 2:]
    steady[:, 1:-1] = np.clip(prices[:, 1:-1], np.minimum(before, after), np.maximum(before, after))
    return steady


def merit_order_prices(screens: Sequence[Screen], demand: Array) -> Array:
    """A first guess at each hour's price, with no network and no link between hours."""
    low, high = np.zeros_like(demand), np.full_like(demand, max(screen.dearest for screen in screens))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        enough = sum(screen.supply(middle) for screen in screens) >= demand
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def linked_prices(screens: Sequence[Screen], demand: Array, guess: Array) -> Array:
    """A better guess, with starts and minimum times. A price's steps grow until it overshoots."""
    prices, step, before = guess, np.full(len(guess), 0.05 * np.median(guess)), np.zeros(len(guess))
    for _ in range(_PRICE_STEPS):
        way = np.sign(demand - sum(screen.supply(prices, linked=True) for screen in screens))
        step *= np.where(way * before > 0, 1.25, np.where(way * before < 0, 0.6, 1))
        prices, before = np.clip(prices + way * step, 0, 2 * guess.max()), way
    return prices


def without_short_rests(on: Mask, limits: UnitLimits) -> Mask:
    """By unit and step. A unit stays on through a rest that is shorter than its minimum down time."""
    last = np.maximum.accumulate(np.where(on, limits.step, np.where(limits.was_on, -1, -np.inf)), axis=1)
    coming = np.minimum.accumulate(np.where(on, limits.step, np.inf)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(on | (limits.may & (coming - last - 1 < limits.down_steps)))


def away_from_switches(settled: Mask) -> Mask:
    """Less the hours next to an unsettled one, where ramps may move a start or a stop."""
    inner = settled.copy()
    inner[:, 1:] &= settled[:, :-1]
    inner[:, :-1] &= settled[:, 1:]
    return inner
