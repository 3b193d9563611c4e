"""Risk margins under the three error models, straight from their definitions."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from grid.data.error_model import CONFIDENCE, History
from grid.data.operator import Operator
from protocol.errors import InputError
from protocol.terms import Array, Tie
from tieline.audit.verification.verdict import column

_NEGLIGIBLE_MW = 1e-9
_FAR_TAIL = 7.0  # standard deviations that no quantile of a history's size reaches
_UNLIMITED = np.array(np.inf)


def means_of(operator: Operator) -> Array:
    """By forecast and step."""
    means = [forecast.mw * operator.profiles[forecast.profile] for forecast in operator.forecasts]
    return np.array(means).reshape(len(means), operator.steps)


def signs_of(operator: Operator) -> Array:
    return np.array([-1.0 if forecast.kind == "load" else 1.0 for forecast in operator.forecasts])


class Margins:
    """Weights are on injections, by sum and by source of error; results are by sum and step.

    The sources, at `buses`, are the forecasts and then, for the ISO, those of `ties` that declare an error.
    A DISCO whose lines join its ties has the through flows at those in their place.
    """

    def __init__(self, operator: Operator, ties: Sequence[Tie] = ()) -> None:
        self._operator = operator
        declaring = [tie for tie in ties if operator.is_iso and len(tie.error_mw)]
        self.buses = [item.bus for item in operator.forecasts]
        self.buses += [operator.tie_buses[tie.name] for tie in declaring]
        self._declared = np.zeros((len(declaring), operator.steps))
        for row, tie in zip(self._declared, declaring, strict=True):
            row[:] = tie.error_mw
        self._driven = None  # the covariance of through flows, by tie, tie and step
        for equivalent in () if operator.is_iso else operator.equivalents:
            if equivalent.covariance is not None:
                self.buses += [operator.tie_buses[tie] for tie in equivalent.ties]
                self._driven = equivalent.covariance.reshape(len(equivalent.ties), len(equivalent.ties), -1)
                self._declared = np.sqrt(np.abs(self._driven.diagonal().T))
        self._model = operator.errors
        self._means = means_of(operator)
        self._spread = column([forecast.sigma for forecast in operator.forecasts]) * np.abs(self._means)
        self._correlation = self._correlation_matrix()
        position = {forecast.name: index for index, forecast in enumerate(operator.forecasts)}
        history = self._model.history
        self._recorded = [position[name] for name in history.columns] if history else []
        self._spread[self._recorded] = 0
        self._runs: dict[bytes, int] = {}

    def _correlation_matrix(self) -> Array | None:
        if self._model.correlation is not None or not self._model.kind_correlation:
            return self._model.correlation
        kinds = np.array([forecast.kind for forecast in self._operator.forecasts])
        within_kind = column([self._model.kind_correlation.get(kind, 0.0) for kind in kinds])
        matrix = np.where(kinds[:, None] == kinds, within_kind, 0.0)
        np.fill_diagonal(matrix, 1)
        return matrix

    def exceeded(
        self, weights: Array, risk: Array, step: int | None = None, limit: Array = _UNLIMITED
    ) -> Array:
        """The MW to keep from the upper limit, so that errors take each sum outside ±`limit` at `risk`.

        With `step`, there is one column, for that step.
        """
        steps = list(range(self._operator.steps)) if step is None else [step]
        deviation = self._deviation_of_all(weights, steps)
        weights = weights[:, : len(self._means)] * signs_of(self._operator)
        risk, limit, _ = np.broadcast_arrays(risk, np.inf if self._model.first_rules else limit, deviation)
        history = self._model.history
        if history is None:
            return self._by_formula(deviation, risk, limit)
        margins = np.zeros(deviation.shape)
        for place, each_step in enumerate(steps):
            sums = weights[:, self._recorded] @ self._past_errors(history, each_step).T
            for level in np.unique(risk[risk[:, place] < 1, place]):
                rows = risk[:, place] == level
                count = self._rank(history, each_step, level) - 0.5
                margins[rows, place] = _by_counting(
                    sums[rows], deviation[rows, place], count, limit[rows, place]
                )
        return np.maximum(margins, 0)

    def within(self, weights: Array, risk: Array, limit: Array, step: int | None = None) -> Array:
        """The margins at the upper end and at the lower."""
        return np.array([self.exceeded(sign * weights, risk, step, limit) for sign in (1, -1)])

    def _by_formula(self, deviation: Array, risk: Array, limit: Array) -> Array:
        margins = np.asarray(self._factor(risk) * deviation)
        shared = np.isfinite(limit) & (deviation > _NEGLIGIBLE_MW) & (risk < 1)
        risk, half = risk[shared], limit[shared] / deviation[shared]
        is_normal = self._model.kind == "gaussian"
        outside = _normal_outside if is_normal else _any_outside
        narrowest = self._factor(risk / 2) if is_normal else 1 / np.sqrt(risk)  # of a limit with a safe flow
        found = _least(lambda z: outside(z, 2 * half - z) <= risk, 0 * half, np.minimum(narrowest, half))
        margins[shared] = deviation[shared] * np.where(half < narrowest, narrowest, found)
        return margins

    def _rank(self, history: History, step: int, risk: float) -> int:
        errors, confidence, run = self._rows_at(history, step), history.confidence, 1
        if not self._model.first_rules:
            if (key := errors.tobytes()) not in self._runs:
                self._runs[key] = _run_length(errors)
            confidence, run = confidence or CONFIDENCE, self._runs[key]
        rows = len(errors)
        rank = min(int(risk * (rows + 1) + 1e-9), rows)
        # The incomplete beta function is the chance that a binomial count of runs reaches the rank.
        while confidence and rank and special.betainc(rank / run, (rows - rank) / run + 1, risk) < confidence:
            rank -= 1
        if rank < run:
            raise InputError(
                f"the error history of {self._operator.name} is too short for a risk of {risk:g}"
            )
        return rank

    def largest_each(self, risk: float) -> Array:
        """By source and step, sizes whose absolute weighted sum no margin at this risk or above exceeds."""
        history, spread = self._model.history, np.vstack([self._spread, self._declared])
        if history is None:
            return np.asarray(self._factor(np.array(risk / 2)) * spread)
        largest = _FAR_TAIL * spread
        for step in range(self._operator.steps):
            largest[self._recorded, step] = np.abs(self._past_errors(history, step)).max(axis=0, initial=0)
        return np.asarray(largest)

    def second_moments(self, weights: Array) -> Array:
        """By sum, sum and step: the mean of their product."""
        count, signs, history = len(weights), signs_of(self._operator), self._model.history
        steps, moments = list(range(self._operator.steps)), np.zeros((count, count, self._operator.steps))
        for row, own in enumerate(weights):
            added, taken = (self._deviation_of_all(own + sign * weights, steps) for sign in (1, -1))
            moments[row] = (added**2 - taken**2) / 4
        for step in steps:
            if history and len(past := self._past_errors(history, step)):
                sums = (weights[:, : len(signs)] * signs)[:, self._recorded] @ past.T
                moments[:, :, step] += sums @ sums.T / len(past)
        return moments

    def _deviation_of_all(self, weights: Array, steps: list[int]) -> Array:
        """But for a history. Weights that end with the forecasts' leave the ties out."""
        own, on_ties = np.hsplit(weights, [len(self._means)])
        variance = self._deviation(own * signs_of(self._operator), self._spread[:, steps]) ** 2
        if on_ties.size and self._driven is not None:
            variance += np.einsum("ia,abs,ib->is", on_ties, self._driven[:, :, steps], on_ties)
        elif on_ties.size:
            variance += np.square(on_ties) @ np.square(self._declared[:, steps])
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def _factor(self, risk: Array) -> Array:
        if self._model.kind == "distribution-free":
            return np.asarray(np.sqrt(1 / risk - 1))
        return np.asarray(math.sqrt(2) * special.erfcinv(np.minimum(2 * risk, 1)))

    def _deviation(self, weights: Array, spreads: Array) -> Array:
        if self._correlation is None:
            return np.asarray(np.sqrt(np.square(weights) @ np.square(spreads)))
        scaled = (weights * spread for spread in spreads.T)
        variance = np.array([((part @ self._correlation) * part).sum(axis=1) for part in scaled]).T
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def _rows_at(self, history: History, step: int) -> Array:
        """The history's rows that apply to this step (from 0)."""
        forecasts = [self._operator.forecasts[index] for index in self._recorded]
        means = self._means[self._recorded, step]
        errors = history.errors
        if history.hour_of_day is not None:
            distance = np.abs(history.hour_of_day - self._operator.hour_of_day[step])
            errors = errors[(distance <= history.hour_window) | (24 - distance <= history.hour_window)]
        solar = [index for index, forecast in enumerate(forecasts) if forecast.kind == "solar"]
        if any(means[index] > 0 for index in solar):
            errors = errors[np.count_nonzero(errors[:, solar], axis=1) > 0]
        return errors

    def _past_errors(self, history: History, step: int) -> Array:
        """Those rows in MW that the plants could really miss by."""
        errors = self._rows_at(history, step).copy()
        for past, index in zip(errors.T, self._recorded, strict=True):
            forecast, mean = self._operator.forecasts[index], self._means[index, step]
            past *= {"mw": 1, "capacity": forecast.mw, "forecast": mean}[history.unit]
            if forecast.kind == "solar" and mean == 0:
                past[:] = 0
            elif forecast.kind != "load" and mean >= 0:
                room = max(forecast.mw - mean, 0) if history.unit == "capacity" else math.inf
                past[:] = past.clip(-mean, room)
        return errors


def _run_length(errors: Array) -> int:
    """One and twice the autocorrelations up to the first that is noise, of the series with the most."""

    def scores(series: Array) -> Array:
        return (series - series.mean()) / series.std() if series.std() > 1e-9 else 0 * series

    rows, longest = len(errors), 1.0
    if rows < 2:
        return 1
    columns = [scores(series) for series in errors.T]
    columns.append(np.sum(columns, axis=0))
    for series in map(scores, [*columns, *np.abs(columns)]):
        length = 1.0
        for lag in range(1, rows):
            if (alike := float(series[lag:] @ series[:-lag]) / rows) <= 2 / math.sqrt(rows):
                break
            length += 2 * alike
        longest = max(longest, length)
    return round(longest)


def _normal_outside(near: Array, far: Array) -> Array:
    """The chance of passing one of two ends, which are so many standard deviations away."""
    return np.asarray((special.erfc(near / math.sqrt(2)) + special.erfc(far / math.sqrt(2))) / 2)


def _any_outside(near: Array, far: Array) -> Array:
    """The same for the worst distribution, which has two points or three."""
    three_points = (4 + (far - near) ** 2) / np.maximum(far + near, 1) ** 2
    return np.where(near * (far - near) >= 2, 1 / (1 + near**2), np.where(near * far > 1, three_points, 1))


def _least(holds: Callable[[Array], NDArray[np.bool_]], low: Array, high: Array) -> Array:
    while np.any(high - low > 1e-9 + 1e-12 * np.abs(high)):
        middle = (low + high) / 2
        is_enough = holds(middle)
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return high


def _by_counting(sums: Array, deviation: Array, count: float, limit: Array) -> Array:
    """By row of `sums`, each blurred by a normal error of this deviation, so that `count` are outside.

    Where both ends are in reach, each first gets half the count, and then what the other does not use.
    """
    margins = _level(sums, deviation, np.full(len(sums), count))
    tight = limit < np.abs(sums).max(axis=1) + _FAR_TAIL * deviation
    sums, deviation, width, halves = (
        sums[tight],
        deviation[tight],
        2 * limit[tight],
        np.full(tight.sum(), count / 2),
    )
    shared = _level(sums, deviation, halves)
    moving = shared + _level(-sums, deviation, halves) <= width
    while moving.any():
        left = count - _count_above(-sums[moving], deviation[moving], (width - shared)[moving])
        earlier, shared[moving] = shared.copy(), _level(sums[moving], deviation[moving], left)
        moving = earlier - shared > 1e-7
    margins[tight] = shared
    return margins


def _count_above(sums: Array, deviation: Array, mw: Array) -> Array:
    beyond, blurred = sums - mw[:, None], deviation > _NEGLIGIBLE_MW
    counts = (beyond > 0).sum(axis=1).astype(float)
    counts[blurred] = special.ndtr(beyond[blurred] / deviation[blurred, None]).sum(axis=1)
    return np.asarray(counts)


def _level(sums: Array, deviation: Array, counts: Array) -> Array:
    """The least MW that no more than `counts` of each row exceed."""
    levels: Array = np.sort(sums, axis=1)[np.arange(len(sums)), -1 - counts.astype(int)]
    blurred = deviation > _NEGLIGIBLE_MW
    sums, deviation, counts = sums[blurred], deviation[blurred], counts[blurred]
    low, high = sums.min(axis=1) - _FAR_TAIL * deviation, sums.max(axis=1) + _FAR_TAIL * deviation
    levels[blurred] = _least(lambda mw: _count_above(sums, deviation, mw) <= counts, low, high)
    return levels
