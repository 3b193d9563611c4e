"""The few operations in which the equations are written. Expressions and data are shaped (item, step).

CVXPY's time goes by the number of terms, not by their size, so a term that is zero is left out.
"""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from agents.model.piece import Mask
from protocol.terms import Array

NOTHING = cp.Constant(0)


def column(values: ArrayLike) -> Array:
    """One value per item, the same in every step."""
    return np.array(values, dtype=float).reshape(-1, 1)


def times(factor: Array | Mask | float, x: cp.Expression) -> cp.Expression:
    """Entry by entry."""
    if not np.any(factor):
        return NOTHING
    return x if np.all(factor == 1) else cp.multiply(np.broadcast_to(factor, x.shape).astype(float), x)


def add(*terms: cp.Expression | Array) -> cp.Expression:
    kept = [x for x in terms if x is not NOTHING and (isinstance(x, cp.Expression) or x.any())]
    return cp.Expression.cast_to_const(sum(kept[1:], kept[0])) if kept else NOTHING


def total(factor: Array | float, x: cp.Expression) -> cp.Expression:
    """The sum of factor * x over items and steps."""
    return cp.sum(times(factor, x)) if np.any(factor) else NOTHING


def before(x: cp.Expression, initial: cp.Expression | None = None) -> cp.Expression:
    """x[i, t - 1], with the column `initial`, or else zero, before the first step."""
    earlier = x @ _shift(x.shape[1], 1)
    return earlier if initial is None else earlier + initial @ sparse.eye_array(1, x.shape[1], format="csc")


def after(x: cp.Expression) -> cp.Expression:
    """x[i, t + 1], with zero after the last step."""
    return x @ _shift(x.shape[1], -1)


def _shift(steps: int, by: int) -> sparse.csc_array:
    ends = np.clip(np.arange(steps + 1) - max(by, 0), 0, steps - abs(by))
    return sparse.csc_array((np.ones(ends[-1]), np.arange(ends[-1]) + max(-by, 0), ends), (steps, steps))


def over_last(lengths: Array, x: cp.Expression) -> cp.Expression:
    """x[i, t] + x[i, t - 1] + ..., over as many steps as the item's length, as far back as the first."""
    if np.all(lengths == 1):
        return x
    items, steps = x.shape
    counts = np.clip(lengths, 0, np.arange(steps) + 1).astype(np.intp).ravel(order="F")
    ends = np.concatenate([[0], np.cumsum(counts)])
    rows = np.repeat(np.arange(x.size), counts)
    columns = rows - items * (ends[1:][rows] - 1 - np.arange(ends[-1]))
    window = sparse.csr_array((np.ones(len(rows)), columns, ends), shape=(x.size, x.size))
    return cp.reshape(window @ cp.vec(x, order="F"), x.shape, order="F")


def cells(x: cp.Expression, items: ArrayLike, steps: ArrayLike, factors: ArrayLike = 1.0) -> cp.Expression:
    """The vector of factor * x[item, step]."""
    places = np.asarray(items) + x.shape[0] * np.asarray(steps)
    entries = np.broadcast_to(factors, places.shape).astype(float), places, np.arange(len(places) + 1)
    return sparse.csr_array(entries, shape=(len(places), x.size)) @ cp.vec(x, order="F")


def only(where: Mask, inequality: cp.Constraint) -> list[cp.Constraint]:
    """The inequality for the chosen items and steps."""
    where = np.broadcast_to(where, inequality.shape)
    if where.all():
        return [inequality]
    return [cells(inequality.expr, *np.nonzero(where)) <= 0] if where.any() else []
