"""Shrinking a program before a solver sees it. With commitments fixed, most of it falls away."""

from dataclasses import dataclass, replace

import numpy as np

from agents.model.piece import Indices, Mask
from agents.solving.adapters.interface import SolverError
from agents.solving.program import Program
from protocol.terms import Array

_TOLERANCE = 1e-7
_PASSES = 4


@dataclass(frozen=True, eq=False)
class Reduction:
    """The rows and columns that remain, and the bounds that the others left behind."""

    rows: Indices
    columns: Indices
    # The remaining matrix, by the places of its rows and columns among those above.
    entry_rows: Indices
    entry_columns: Indices
    entries: Array
    rhs: Array
    lower: Array  # by original column; equal to upper where the column is gone
    upper: Array


def reduce(program: Program, priced: Mask, ignored: Mask) -> Reduction | None:
    """None if plainly infeasible. Rows with a `priced` column stay rows, and so keep their duals."""
    lower, upper = program.lower.copy(), program.upper.copy()
    matrix, equality = program.matrix, program.equality
    row_of = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    column_of, entries = matrix.indices, matrix.data
    live = np.ones(matrix.shape[0], dtype=bool)

    def by_row(values: Array | Mask) -> Array:
        return np.bincount(row_of, weights=values, minlength=len(live)).astype(float)

    protected = by_row(priced[column_of]) > 0
    for remaining in range(_PASSES, -1, -1):
        if np.any(lower > upper + _TOLERANCE):
            return None
        gone = upper - lower < 1e-10
        upper[gone] = lower[gone]
        free = ~gone[column_of]
        rhs = program.rhs - matrix @ np.where(gone, lower, 0)
        counts = by_row(free)
        empty = live & (counts == 0)
        if np.any(np.where(equality, np.abs(rhs), -rhs)[empty] > 100 * _TOLERANCE):
            return None
        live &= ~empty
        single = live & (counts == 1) & ~protected
        # A row that holds only with every column at one end of its range fixes them all there.
        ends = np.where(entries > 0, lower[column_of], upper[column_of])
        forcing = (
            live
            & (counts > 1)
            & ~protected
            & (np.abs(by_row(np.where(free, entries * ends, 0)) - rhs) < 1e-10)
        )
        if not remaining or not (single.any() or forcing.any()):
            break
        forced = forcing[row_of] & free
        np.minimum.at(upper, column_of[forced], ends[forced])
        np.maximum.at(lower, column_of[forced], ends[forced])
        picked = single[row_of] & free
        rows, columns, factors = row_of[picked], column_of[picked], entries[picked]
        limits = rhs[rows] / factors
        caps, floors = (factors > 0) | equality[rows], (factors < 0) | equality[rows]
        np.minimum.at(upper, columns[caps], limits[caps])
        np.maximum.at(lower, columns[floors], limits[floors])
        live &= ~single & ~forcing

    highest = by_row(np.where(free, entries * np.where(entries > 0, upper[column_of], lower[column_of]), 0))
    live &= ~ignored
    live &= equality | (highest > rhs + 1e-10)
    rows, columns = np.flatnonzero(live), np.flatnonzero(~gone)
    kept = live[row_of] & free
    places = (np.cumsum(live) - 1)[row_of[kept]], (np.cumsum(~gone) - 1)[column_of[kept]]
    return Reduction(rows, columns, *places, entries[kept], rhs[rows], lower, upper)


def without_loose(program: Program, reduction: Reduction) -> tuple[Reduction, Indices]:
    """Less the columns that no row holds and no switch rules, and those. Their own costs decide them."""
    pairs = program.switched[np.isin(program.switched[:, 1], reduction.columns)]
    held = np.isin(reduction.columns, pairs)
    held[reduction.entry_columns] = True
    places = (np.cumsum(held) - 1)[reduction.entry_columns]
    return replace(reduction, columns=reduction.columns[held], entry_columns=places), reduction.columns[~held]


def cheapest(program: Program, columns: Indices, lower: Array, upper: Array) -> Array:
    """Of loose columns."""
    linear, quadratic = program.linear[columns], program.quadratic[columns]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.clip(
            program.centre[columns] - np.where(linear, linear / (2 * quadratic), 0), lower, upper
        )
    if not np.isfinite(values).all():
        raise SolverError("a cost has no lower limit")
    return np.asarray(values)
