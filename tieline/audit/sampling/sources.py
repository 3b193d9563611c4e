"""Where one operator's errors come from: its error model, or a file. Both give them in batches."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from grid.data.error_model import History
from grid.data.operator import Operator
from grid.physics.history import covered, errors_mw, rows_for
from grid.physics.margins import deviation, sigmas_mw
from protocol.terms import Array

LOAD_CUT = 4.0  # standard deviations at which a load's normal is truncated, unless zero load is nearer

# From weights on the injection errors (sums by forecasts) and an hour to the sums by samples.
Batch = Callable[[Array, int], Array]
# From an hour to the rows of a history that apply to it.
RowChoice = Callable[[int], NDArray[np.bool_]]


class ErrorRange(NamedTuple):
    """How far weighted sums of errors go, by sum and hour: a normal part and a bounded one."""

    deviation: Array
    extreme: Array

    @property
    def mw(self) -> Array:
        """Passed less than once in ten billion samples."""
        return 6.5 * self.deviation + self.extreme


class ErrorSource(Protocol):
    def reach(self, weights: Array) -> ErrorRange: ...

    def batch(self, start: int, size: int) -> Batch: ...

    def trials(self, samples: int) -> NDArray[np.int64]:
        """How many of the samples apply to each hour."""


class Drawn:
    """Normal errors with the operator's sigmas and correlation, and its history's rows where it has one.

    All hours share one set of standard normals. Every promise is about a single hour, so none can tell.
    """

    def __init__(self, operator: Operator, seed: int) -> None:
        self._operator = operator
        # Seeded by name, so that an operator alone draws what it draws among the others.
        self._random = np.random.default_rng([seed, *operator.name.encode()])
        self._sigma = sigmas_mw(operator) * operator.forecast_signs[:, None]
        self._kinds = np.array([forecast.kind for forecast in operator.forecasts], dtype=str)
        cuts = [1 / max(forecast.sigma, 1 / LOAD_CUT) for forecast in operator.forecasts]
        self._cut = np.where(self._kinds == "load", cuts, np.inf)
        self._mixing = None
        if operator.errors.correlation is not None:
            variances, directions = np.linalg.eigh(operator.errors.correlation)
            self._mixing = directions * np.sqrt(np.maximum(variances, 0))
        history = operator.errors.history
        self._past = (
            _Rows(operator, history, lambda hour: rows_for(operator, history, hour)) if history else None
        )

    def reach(self, weights: Array) -> ErrorRange:
        spread = deviation(self._operator, weights)
        return ErrorRange(spread, self._past.extreme(weights) if self._past else np.zeros_like(spread))

    def batch(self, start: int, size: int) -> Batch:
        normals, picks = self._standard_errors(size), self._random.random(size)

        def sums(weights: Array, hour: int) -> Array:
            total: Array = (weights * self._sigma[:, hour]) @ normals
            if self._past:
                rows = self._past.chosen[hour]
                total += self._past.sums(weights, hour, rows[(picks * len(rows)).astype(int)])
            return total

        return sums

    def trials(self, samples: int) -> NDArray[np.int64]:
        return np.full(self._operator.steps, samples)

    def _standard_errors(self, size: int) -> Array:
        normals = self._random.standard_normal((len(self._kinds), size))
        if self._mixing is not None:
            normals = self._mixing @ normals
        for kind, correlation in self._operator.errors.kind_correlation.items():
            alike, common = self._kinds == kind, self._random.standard_normal(size)
            normals[alike] = np.sqrt(1 - correlation) * normals[alike] + np.sqrt(correlation) * common
        rows, columns = np.nonzero(np.abs(normals) > self._cut[:, None])
        tail = ndtr(-self._cut[rows])
        normals[rows, columns] = ndtri(self._random.uniform(tail, 1 - tail))
        return normals


class RecordedErrors:
    """Each row of a file once, at its hour of the day or else at every hour. Other forecasts are exact."""

    def __init__(self, operator: Operator, history: History, chosen: RowChoice) -> None:
        self._rows = _Rows(operator, history, chosen)

    def reach(self, weights: Array) -> ErrorRange:
        extreme = self._rows.extreme(weights)
        return ErrorRange(np.zeros_like(extreme), extreme)

    def batch(self, start: int, size: int) -> Batch:
        def sums(weights: Array, hour: int) -> Array:
            return self._rows.sums(weights, hour, self._rows.chosen[hour][start : start + size])

        return sums

    def trials(self, samples: int) -> NDArray[np.int64]:
        return np.array([len(rows) for rows in self._rows.chosen])


class _Rows:
    """A history's rows as injection errors in MW, hour by hour."""

    def __init__(self, operator: Operator, history: History, chosen: RowChoice) -> None:
        self._operator, self._history = operator, history
        self.chosen = [np.flatnonzero(chosen(hour)) for hour in range(operator.steps)]
        self._positions = covered(operator, history)

    def sums(self, weights: Array, hour: int, rows: NDArray[np.intp]) -> Array:
        signed = (weights * self._operator.forecast_signs)[:, self._positions]
        return signed @ errors_mw(self._operator, self._history, hour, rows).T

    def extreme(self, weights: Array) -> Array:
        found = np.zeros((len(weights), self._operator.steps))
        size = max(1_000_000 // max(len(weights), len(self._positions)), 1)
        for hour, rows in enumerate(self.chosen):
            for start in range(0, len(rows), size):
                sums = self.sums(weights, hour, rows[start : start + size])
                found[:, hour] = np.maximum(found[:, hour], np.abs(sums).max(axis=1))
        return found


class Declared:
    """Normal errors that an operator is told of, and whose data it cannot see.

    `covariance` is by step, error and error.
    """

    def __init__(self, name: str, covariance: Array, seed: int) -> None:
        variances, directions = np.linalg.eigh(covariance)
        self._mixing = directions * np.sqrt(np.maximum(variances, 0))[:, None, :]
        self._random = np.random.default_rng([seed, *name.encode()])

    def reach(self, weights: Array) -> ErrorRange:
        spread = np.linalg.norm(weights @ self._mixing, axis=2).T
        return ErrorRange(spread, np.zeros_like(spread))

    def batch(self, start: int, size: int) -> Batch:
        normals = self._random.standard_normal((self._mixing.shape[1], size))
        return lambda weights, step: weights @ self._mixing[step] @ normals

    def trials(self, samples: int) -> NDArray[np.int64]:
        return np.full(len(self._mixing), samples)
