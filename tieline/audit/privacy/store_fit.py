"""Seeing through a store that no answer shows at rest, from the prices that it has followed.

A load is smooth, and a store does what pays best. So the net load is taken to be the smoothest that is left
once such a store is taken off the agreed flows. Fitting the sums of other rounds too gains nothing.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from protocol.terms import Array
from tieline.audit.privacy.inference import DiscoAnswers

_HOURS, _FULLNESS, _EFFICIENCY = (1.5, 3.0, 6.0), (0.25, 0.75), 0.93  # of the stores that are tried
_FEWEST = 12  # hours, and steps: in fewer, some store makes any flows smooth
_MOST_STEPS = 192  # of one fit, whose time grows with their square
_FORGONE = 20.0  # the weight, beside the roughness, of what the store fails to earn at a mean price of 1
_SMOOTHER = 0.25  # a fit counts if it leaves at most this share of the roughness
_CLEAR = 0.1  # of the peak: a smaller change of its mean flow may be another DISCO's, or the store's losses


class _Fit(NamedTuple):
    misfit: float
    net_load: Array


def behind_stores(result: Mapping[str, DiscoAnswers], step_hours: float) -> dict[str, Array]:
    """By DISCO, the net load under the store that explains its agreed flows best, which may be none."""
    return {
        name: _net_load(agreed.flows[-1], agreed.prices[-1], step_hours)
        for name, agreed in result.items()
        if agreed.flows.shape[1] * min(step_hours, 1) >= _FEWEST
    }


def improved(discos: Mapping[str, DiscoAnswers], loads: Mapping[str, Array]) -> dict[str, DiscoAnswers]:
    """With those of the loads that are far smoother than what the answers show by themselves."""
    better = dict(discos)
    for name, answers in discos.items():
        plain, load = answers.net_load, loads.get(name)
        if load is None or load.shape != plain.shape:
            continue
        if _roughness(load) < _SMOOTHER * _roughness(plain):
            made = plain.mean() - answers.flows[-1].mean()  # by its units, as answers at other prices show
            is_clear = made > _CLEAR * np.abs(plain).max()
            better[name] = replace(answers, fitted_load=load + made * is_clear)
    return better


def _roughness(load: Array) -> float:
    return float(np.abs(np.diff(load, 2)).sum())


def _net_load(flows: Array, prices: Array, step_hours: float) -> Array:
    """The kind of store is chosen on the first part of a long horizon."""
    first, *rest = np.array_split(np.array([flows, prices]), math.ceil(len(flows) / _MOST_STEPS), axis=1)
    fits = {store: _fitted(first, *store) for store in product(np.divide(_HOURS, step_hours), _FULLNESS)}
    store = min(fits, key=lambda each: fits[each].misfit)
    return np.hstack([fits[store].net_load, *(_fitted(part, *store).net_load for part in rest)])


def _fitted(agreed: Array, filled_in: float, fullness: float) -> _Fit:
    """For a store that fills in so many steps, starts so full and ends no emptier. Its power is fitted.

    `agreed` holds the flows and the prices. The columns are the store's charging, its discharging and the
    energy gained, by step; its power; and the size of each bend of the load.
    """
    flows, prices = agreed
    if not (flows.any() and prices.any()):
        return _Fit(np.inf, flows)
    steps, peak, same = len(flows), np.abs(flows).max(), sparse.eye_array(len(flows))
    taken = sparse.hstack([same, -same, 0 * same])
    balance = sparse.hstack([_EFFICIENCY * same, -same / _EFFICIENCY, sparse.eye_array(steps, k=-1) - same])
    least = np.r_[np.zeros(2 * steps), np.full(steps - 1, -fullness * filled_in), 0]
    most = np.r_[np.ones(2 * steps), np.full(steps, (1 - fullness) * filled_in)]
    paid = prices / np.abs(prices).max()  # first, or the mean of a damaged trace's prices could overflow
    paid = paid / np.abs(paid).mean() @ taken
    best = linprog(paid, A_eq=balance, b_eq=np.zeros(steps), bounds=np.column_stack([least, most])).fun

    bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(steps - 2, steps))
    own, sizes, bent = sparse.eye_array(3 * steps), sparse.eye_array(steps - 2), bend @ (flows / peak)
    rows = sparse.block_array(
        [
            [balance, None, None],
            [own, sparse.csr_array(-most[:, None]), None],
            [-own, sparse.csr_array(least[:, None]), None],
            [bend @ taken, None, -sizes],
            [-bend @ taken, None, -sizes],
        ],
        format="csr",
    )
    costs = np.r_[_FORGONE * paid, -_FORGONE * best, np.ones(steps - 2)]
    limits = np.r_[np.zeros(6 * steps), bent, -bent]
    solved = linprog(costs, rows[steps:], limits, rows[:steps], np.zeros(steps), bounds=(None, None))
    if not solved.success:
        return _Fit(np.inf, flows)
    return _Fit(solved.fun, flows - peak * (taken @ solved.x[: 3 * steps]))
