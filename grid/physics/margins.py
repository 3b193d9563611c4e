"""Risk margins: the room that turns a chance constraint into a linear one."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from grid.data.error_model import History
from grid.data.operator import Operator
from grid.physics import two_sided
from grid.physics.history import checked_rank, covered, errors_mw, rows_for
from grid.physics.mesh import Mesh
from protocol.terms import Array, Tie

_ALL = slice(None)
_NO_LIMIT = np.array(np.inf)
_BLOCK_CELLS = 1_000_000  # of sums by history rows, held at once


def margin(operator: Operator, weights: Array, risk: Array, limit: Array = _NO_LIMIT) -> Array:
    """The MW that each weighted sum of injection errors needs below its upper limit, at this `risk`.

    `weights` is sums by forecasts; `risk` and `limit` broadcast to the result, sums by steps. Passing the
    lower limit, `2 * limit` further down, counts towards the same risk. Negate the weights for the margin
    at that end. Never negative, so a margin never widens a physical limit.
    """
    return LineErrors(operator).margin(weights, risk, limit)


class LineErrors:
    """The errors that enter an operator's network: its forecasts', and then those that come through ties.

    At the ISO those are declared, each independent of all others. In a DISCO they are what others' errors
    send through its lines. The operator's own error model treats both as it does a forecast's sigma.
    Weights have a column for each of `buses`, or for the forecasts alone.
    """

    def __init__(self, operator: Operator, ties: Sequence[Tie] = ()) -> None:
        self._operator, self._own = operator, len(operator.forecasts)
        declaring = [tie for tie in ties if tie.error_mw and operator.is_iso]
        self.ties, self._moments = (
            [tie.name for tie in declaring],
            declared_mw(declaring, operator.steps) ** 2,
        )
        for equivalent in () if operator.is_iso else operator.equivalents:
            if equivalent.covariance is not None:
                self.ties, self._moments = list(equivalent.ties), equivalent.covariance
        self.buses = [forecast.bus for forecast in operator.forecasts]
        self.buses += [operator.tie_buses[tie] for tie in self.ties]

    @cached_property
    def _sigma(self) -> Array:
        return sigmas_mw(self._operator)

    def deviation(self, weights: Array, steps: slice = _ALL) -> Array:
        own = _deviation(self._operator, weights[:, : self._own], self._sigma[:, steps])
        if not self.ties:
            return own
        return np.asarray(np.sqrt(np.maximum(own**2 + self._products(weights) @ self._moments[:, steps], 0)))

    def _products(self, weights: Array) -> Array:
        """Of the weights on ties, one column for each row of their second moments."""
        on_ties = np.pad(weights[:, self._own :], ((0, 0), (0, len(self.buses) - weights.shape[1])))
        if self._operator.is_iso:
            return np.asarray(on_ties**2)
        return np.asarray(np.einsum("ia,ib->iab", on_ties, on_ties).reshape(len(weights), len(self._moments)))

    def mean_square(self, weights: Array) -> Array:
        """By sum and step: the variance, and that of a history about zero."""
        squares = self.deviation(weights) ** 2
        if history := self._operator.errors.history:
            for block, step, sums in past_sums(self._operator, history, weights[:, : self._own]):
                squares[block, step] += np.square(sums).sum(axis=1) / max(sums.shape[1], 1)
        return squares

    def covariance(self, first: Array, second: Array) -> Array:
        """Of the sums in the same row of each, as `mean_square` counts it."""
        return (self.mean_square(first + second) - self.mean_square(first - second)) / 4

    def margin(self, weights: Array, risk: Array, limit: Array = _NO_LIMIT, steps: slice = _ALL) -> Array:
        """The Z * sigma of (8), (9) and (16), or what the operator's error model puts in its place."""
        operator, spread = self._operator, self.deviation(weights, steps)
        if history := operator.errors.history:
            return _empirical_margin(operator, history, weights[:, : self._own], spread, risk, limit, steps)
        return self._from_spread(spread, risk, limit)

    def _from_spread(self, spread: Array, risk: Array, limit: Array) -> Array:
        is_normal = self._operator.errors.kind == "gaussian"
        levels, positions = np.unique(risk, return_inverse=True)
        factors = np.array([(normal_factor if is_normal else _cantelli_factor)(level) for level in levels])
        margins: Array = factors[positions].reshape(np.shape(risk)) * spread
        tight = (spread > 0) & (2 * limit < 2 * margins + two_sided.FAR_TAIL * spread if is_normal else True)
        if (tight := tight & np.isfinite(limit)).any():
            shared = two_sided.normal_margin if is_normal else two_sided.distribution_free_margin
            margins[tight] = shared(*(each[tight] for each in np.broadcast_arrays(spread, risk, limit)))
        return margins

    def margin_at(
        self, weights: Array, risks: Array, steps: NDArray[np.intp], limits: Array = _NO_LIMIT
    ) -> Array:
        """For each row of weights, the margin at its own risk and limit in its own step."""
        if not self._operator.errors.history:
            own, one = weights[:, : self._own] * self._sigma[:, steps].T, np.ones((self._own, 1))
            variance = _deviation(self._operator, own, one)[:, 0] ** 2
            variance += (self._products(weights) * self._moments[:, steps].T).sum(axis=1)
            return self._from_spread(np.sqrt(np.maximum(variance, 0)), risks, limits)
        margins, limits = np.zeros(len(weights)), np.broadcast_to(limits, len(weights))
        for step in np.unique(steps).tolist():
            rows, only = steps == step, slice(step, step + 1)
            margins[rows] = self.margin(weights[rows], risks[rows, None], limits[rows, None], only)[:, 0]
        return margins

    def ceiling(self, weights: Array, risk: float) -> Array:
        """At least `margin` at either end of any limit, at this risk or above; a seminorm in the weights.

        The triangle inequality then bounds the margins of all line outages without computing them.
        """
        history = self._operator.errors.history
        if history is None:
            return self.margin(weights, np.array(risk / 2))
        ceiling = self.deviation(weights)
        for block, step, sums in past_sums(self._operator, history, weights[:, : self._own]):
            ceiling[block, step] *= normal_factor(0.25 / max(sums.shape[1], 1))
            ceiling[block, step] += np.abs(sums).max(axis=1, initial=0)
        return ceiling


def declared_mw(ties: Sequence[Tie], steps: int) -> Array:
    """`error_mw` by tie and step."""
    return np.array([np.broadcast_to(tie.error_mw or 0.0, steps) for tie in ties], float).reshape(-1, steps)


def reserve_requirement(operator: Operator, ties: Sequence[Tie] = ()) -> Array:
    """The margin of (8), or the fixed requirement where that is larger; by step.

    `ties` are the operator's. Those with `reserve = "iso"` move a DISCO's errors into the ISO's sum.
    """
    pooled = [tie for tie in ties if tie.reserve == "iso"]
    needed = np.zeros(operator.steps)
    if operator.is_iso or not pooled:
        errors = LineErrors(operator, pooled)
        needed = errors.margin(-np.ones((1, len(errors.buses))), operator.lolp)[0]
    return needed if operator.reserve_mw is None else np.maximum(needed, operator.reserve_mw)


def tie_range(operator: Operator, tie: Tie) -> tuple[Array, Array]:
    """Lowest and highest flow by step: (17) for the ISO, (16) for a DISCO. They cross if no flow is safe."""
    limit = np.full(operator.steps, float(tie.limit_mw))
    if operator.is_iso:
        return -limit, limit
    errors = LineErrors(operator)
    imported = Mesh(operator).through_tie(tie.name, errors.ties)
    export_margin, import_margin = errors.margin(np.array([-imported, imported]), np.array(tie.tlop), limit)
    return export_margin - limit, limit - import_margin


def gaussian_risk_on_history(operator: Operator, history: History) -> tuple[float, float] | None:
    """How often past errors would have exceeded the Gaussian model's reserve, and how often it promises.

    That model takes each forecast's sigma or, without one, the spread of its column. Both are means over the
    steps in which it would hold any; None if there are none.
    """
    sigma, positions = sigmas_mw(operator), covered(operator, history)
    stated = np.array([operator.forecasts[position].sigma for position in positions])
    risks, promises = [], []
    for step, lolp in enumerate(operator.lolp.tolist()):
        errors = errors_mw(operator, history, step, rows_for(operator, history, step))
        if not len(errors) or lolp >= 0.5:
            continue
        means = np.abs(operator.forecast_mw[positions, step])
        spreads = np.where(stated > 0, stated * means, errors.std(axis=0))
        others = float(np.linalg.norm(sigma[:, step]))
        if reserve := normal_factor(lolp) * math.hypot(others, *spreads):
            shortfalls = -errors @ operator.forecast_signs[positions]
            risks.append(two_sided.count_above(shortfalls, others, reserve) / len(errors))
            promises.append(lolp)
    return (float(np.mean(risks)), float(np.mean(promises))) if risks else None


def sigmas_mw(operator: Operator) -> Array:
    """The sigmas of (5) to (7), by forecast and step; zero where a history takes their place."""
    sigma = np.array([forecast.sigma for forecast in operator.forecasts], dtype=float)
    if operator.errors.history:
        sigma[covered(operator, operator.errors.history)] = 0
    result: Array = sigma[:, None] * np.abs(operator.forecast_mw)
    return result


def deviation(operator: Operator, weights: Array) -> Array:
    """The standard deviation of each weighted sum of the injection errors that have a sigma, by step."""
    return _deviation(operator, weights, sigmas_mw(operator))


def _deviation(operator: Operator, weights: Array, sigma: Array) -> Array:
    variance = weights**2 @ sigma**2
    for kind, correlation in operator.errors.kind_correlation.items():
        alike = np.array([forecast.kind == kind for forecast in operator.forecasts], dtype=bool)
        theirs = weights[:, alike]
        variance += correlation * ((theirs @ sigma[alike]) ** 2 - theirs**2 @ sigma[alike] ** 2)
    if operator.errors.correlation is not None:
        between = operator.errors.correlation - np.eye(len(sigma))
        linked = between.any(axis=1)
        between, signed = between[np.ix_(linked, linked)], (weights * operator.forecast_signs)[:, linked]
        for step in range(sigma.shape[1]):
            terms = signed * sigma[linked, step]
            variance[:, step] += np.einsum("ij,ij->i", terms @ between, terms)
    result: Array = np.sqrt(np.maximum(variance, 0))
    return result


def normal_factor(risk: float) -> float:
    return -NormalDist().inv_cdf(risk) if risk < 0.5 else 0.0


def _cantelli_factor(risk: float) -> float:
    """No error of zero mean, whatever its shape, exceeds this many deviations more often than `risk`."""
    return math.sqrt((1 - risk) / risk)


def past_sums(
    operator: Operator, history: History, weights: Array, steps: slice = _ALL
) -> Iterator[tuple[slice, int, Array]]:
    """For a block of the sums and a step, what each row of the history would make of them."""
    signed = (weights * operator.forecast_signs)[:, covered(operator, history)]
    size = max(_BLOCK_CELLS // max(len(history.errors), 1), 1)
    for step in range(operator.steps)[steps]:
        errors = errors_mw(operator, history, step, rows_for(operator, history, step))
        for start in range(0, len(weights), size):
            block = slice(start, start + size)
            yield block, step, signed[block] @ errors.T


def _empirical_margin(
    operator: Operator,
    history: History,
    weights: Array,
    spread: Array,
    risk: Array,
    limit: Array,
    steps: slice,
) -> Array:
    risks, limits = (np.broadcast_to(each, spread.shape) for each in (risk, limit))
    result = np.zeros_like(spread)
    for block, step, sums in past_sums(operator, history, weights, steps):
        at = block, step - (steps.start or 0)
        levels = risks[at]
        extent = np.abs(sums).max(axis=1, initial=0) + two_sided.FAR_TAIL * spread[at]
        for level in np.unique(levels[levels < 1]):
            k = checked_rank(operator, history, step, float(level))
            alike = levels == level
            result[at][alike] = _kth_worst(sums[alike], spread[at][alike], k)
            for row in np.flatnonzero(alike & (limits[at] < extent)):
                row_at = spread[at][row], k - 0.5, limits[at][row]
                result[at][row] = two_sided.empirical_margin(sums[row], *row_at)
    return np.maximum(result, 0)


def _kth_worst(sums: Array, spread: Array, k: int) -> Array:
    """Each row's k-th largest value, once a normal error of that row's spread is added to every value."""
    worst: Array = np.partition(sums, -k, axis=1)[:, -k]
    blurred: NDArray[np.bool_] = spread > 1e-9
    if blurred.any():
        standard = (sums[blurred] - worst[blurred, None]) / spread[blurred, None]
        worst[blurred] += spread[blurred] * _level_exceeded(standard, k)
    return worst


def _level_exceeded(values: Array, k: int) -> Array:
    """By row, the x with sum(Φ(values - x)) = k - 1/2, where each row's k-th largest value is zero.

    Newton's method on the logarithm, kept inside a bracket. The half makes the root unique and, as the
    spread vanishes, the k-th largest itself.
    """
    from scipy.special import ndtr

    rows, count = values.shape
    low, high = np.full(rows, -normal_factor(0.5 / k)), np.full(rows, normal_factor(0.5 / count))
    mean, active = values.mean(axis=1), np.arange(rows)
    # The answer if the values were normal too: the two quantiles add in quadrature.
    x: Array = np.clip(mean + np.hypot(mean, normal_factor((k - 0.5) / count)), low, high)
    for _ in range(60):
        shifted = values[active] - x[active, None]
        exceeding = ndtr(shifted).sum(axis=1)
        density = np.exp(-0.5 * np.minimum(shifted**2, 200)).sum(axis=1) / math.sqrt(2 * math.pi)
        too_low = exceeding > k - 0.5
        low[active[too_low]], high[active[~too_low]] = x[active[too_low]], x[active[~too_low]]
        step = np.log(exceeding / (k - 0.5)) * exceeding / density
        newton = x[active] + step
        inside = (low[active] <= newton) & (newton <= high[active])
        x[active] = np.where(inside, newton, (low[active] + high[active]) / 2)
        active = active[np.abs(step) > 1e-4]  # the error left is about the square of the step
        if not len(active):
            break
    return x
