"""What a history of errors says about one step of the schedule, and which risks it can speak for."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from grid.data.error_model import CONFIDENCE, WHOLE_DAY, History
from grid.data.operator import Operator
from grid.data.schedule import step_name
from protocol.errors import InputError
from protocol.terms import Array, Tie


def covered(operator: Operator, history: History) -> NDArray[np.intp]:
    """The position among the operator's forecasts of each column of the history."""
    positions = {forecast.name: position for position, forecast in enumerate(operator.forecasts)}
    return np.array([positions[name] for name in history.columns], dtype=np.intp)


def rows_for(operator: Operator, history: History, step: int) -> NDArray[np.bool_]:
    """The rows that speak for this step (from 0): those near it in the day, and sunlit if it is."""
    chosen = np.ones(len(history.errors), dtype=bool)
    if history.hour_of_day is not None:
        apart = (history.hour_of_day - operator.hour_of_day[step]) % 24
        chosen &= np.minimum(apart, 24 - apart) <= history.hour_window
    # Nights would pass for perfect solar forecasts, and so double the risk at noon.
    if _is_sunlit(operator, history, step):
        chosen &= history.errors[:, _solar_columns(operator, history)].any(axis=1)
    return chosen


def _solar_columns(operator: Operator, history: History) -> NDArray[np.bool_]:
    return np.array([operator.forecasts[position].kind == "solar" for position in covered(operator, history)])


def _is_sunlit(operator: Operator, history: History, step: int) -> bool:
    means = operator.forecast_mw[covered(operator, history), step]
    return bool((means[_solar_columns(operator, history)] > 0).any())


def errors_mw(operator: Operator, history: History, step: int, rows: NDArray[np.bool_ | np.intp]) -> Array:
    """These rows as errors of this step, cut to what a plant can do; rows by columns."""
    positions = covered(operator, history)
    forecasts = [operator.forecasts[position] for position in positions]
    mean = operator.forecast_mw[positions, step]
    size = np.array([forecast.mw for forecast in forecasts])
    kinds = np.array([forecast.kind for forecast in forecasts])
    plant = (kinds != "load") & (mean >= 0)
    lowest = np.where(plant, -mean, -np.inf)
    highest = np.where(plant & (history.unit == "capacity"), np.maximum(size - mean, 0), np.inf)
    highest[(kinds == "solar") & (mean == 0)] = 0
    scale = {"mw": np.ones_like(mean), "capacity": size, "forecast": mean}[history.unit]
    errors: Array = np.clip(history.errors[rows] * scale, lowest, highest)
    return errors


def run_length(history: History, rows: NDArray[np.bool_]) -> int:
    """How many of these rows in succession tell no more than one independent row would."""
    return _run_length(history, rows.tobytes())


@lru_cache(maxsize=256)
def _run_length(history: History, rows: bytes) -> int:
    """The longest integrated autocorrelation time: of each error, of their sum, and of the sizes of those."""
    errors = history.errors[np.frombuffer(rows, dtype=bool)]
    if (count := len(errors)) < 2:
        return 1
    errors = _standardised(errors)
    errors = np.column_stack([errors, errors.sum(axis=1)])
    spectra = np.fft.rfft(_standardised(np.hstack([errors, np.abs(errors)])), 2 * count, axis=0)
    by_lag = np.fft.irfft(np.abs(spectra) ** 2, axis=0)[1:count] / count
    beyond_noise = np.logical_and.accumulate(by_lag > 2 / math.sqrt(count))
    return round(1 + 2 * float((by_lag * beyond_noise).sum(axis=0).max()))


def _standardised(columns: Array) -> Array:
    spread = columns.std(axis=0)
    return np.asarray((columns - columns.mean(axis=0)) / np.where(spread > 1e-9, spread, np.inf))


@lru_cache(maxsize=4096)
def rank(rows: int, run: int, risk: float, confidence: float) -> int:
    """The k for which the k-th worst of so many rows keeps the promise; 0 if even the worst run does not.

    The risk beyond the k-th worst of n independent rows follows Beta(k, n + 1 - k). Rows count in runs.
    """
    from scipy.special import betainc

    ranks = np.arange(run, min(math.floor(risk * (rows + 1) + 1e-9), rows) + 1)
    kept = betainc(ranks / run, (rows - ranks) / run + 1, risk) >= confidence
    return int(ranks[kept].max(initial=0))


def checked_rank(operator: Operator, history: History, step: int, risk: float) -> int:
    """Refuses a history too short for this risk, and says how long it must be."""
    chosen, confidence = rows_for(operator, history, step), history.confidence or CONFIDENCE
    rows, run, total = int(chosen.sum()), run_length(history, chosen), len(history.errors)
    if found := rank(rows, run, risk, confidence):
        return found
    needed = run * math.ceil(max(1 / risk, math.log1p(-confidence) / math.log1p(-risk)))
    cause = f"that takes {needed:,} rows"
    if run > 1:
        cause += f", since its errors run on for about {run} rows at a time"
    if rows == total:
        cause += f", and it has {rows:,}"
    else:
        cause += f", and {rows:,} of its {total:,} rows apply to {step_name(operator, step)}"
        cause += " (a row without any solar error counts as night)" * _is_sunlit(operator, history, step)
    remedies = ["add rows", "accept more risk", 'use model = "distribution-free"']
    if rows:
        remedies[0] = f"give about {math.ceil(needed * total / rows):,} rows in the order of time"
    if history.hour_of_day is not None and history.hour_window < WHOLE_DAY:
        remedies.insert(0, f"set hour_window above {history.hour_window}")
    raise InputError(
        f"{operator.name}: the error history is too short for a risk of {risk * 100:g}%: {cause}; "
        f"{', '.join(remedies[:-1])} or {remedies[-1]}"
    )


def smallest_risks(operator: Operator, ties: Iterable[Tie]) -> Array:
    """By step, the smallest risk that the operator's errors must be held to."""
    risks = operator.lolp
    for line in operator.lines:
        if math.isfinite(line.limit_mw) or line.emergency_limit_mw is not None:
            risks = np.minimum(risks, operator.tlop if line.tlop is None else line.tlop)
    return np.minimum(risks, min((tie.tlop for tie in ties if tie.name == operator.name), default=1.0))


def check_length(operator: Operator, ties: Iterable[Tie] = ()) -> None:
    """Refuses a history with too few rows for any of the operator's risks."""
    if history := operator.errors.history:
        for step, risk in enumerate(smallest_risks(operator, ties)):
            if risk < 1:
                checked_rank(operator, history, step, float(risk))
