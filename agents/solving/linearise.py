"""Quadratic costs as linear ones, for mixed-integer solvers that take no others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from agents.model.piece import Indices
from agents.solving.program import Program
from agents.solving.tangents import with_tangents
from protocol.terms import Array

# Where tangents may touch, as shares of a unit's range: beside its likely output, and all across.
_BESIDE = (0.04, -0.04)
_ACROSS = (0.0, 1.0, 0.5, 0.25, 0.75, 0.125, 0.375, 0.625, 0.875)
_PRICE_DOUBT = 0.03  # tangents thin out for outputs that need the price to move by more than this share
_WIDEST_HOLE = 0.1  # of the tolerance, for one unit and step: a search seeks out where costs are understated
_CORNERS = 2000  # of the penalty's chords in all, and from two to eight on each side of a target
_STEEPEST = 1000.0  # times the price: no saving pays for so steep a chord, and steeper ones upset the solver


def linearised(
    program: Program, flows: Indices, guides: Sequence[Array], prices: Array, tolerance: float
) -> Program:
    """Tangents for the costs, which never overstate them, and chords for the penalty on the `flows`.

    `guides` are solutions, and `prices` what each column earns at the first. Near that one, the tangents
    fall short of the costs by about `tolerance` in all.
    """
    pairs = program.switched[program.quadratic[program.switched[:, 0]] > 0]
    others = program.quadratic > 0
    others[pairs[:, 0]] = others[flows] = False
    linear = with_tangents(program, np.flatnonzero(others), guides)
    if len(pairs := pairs[program.upper[pairs[:, 1]] > 0]):
        linear = _with_perspective_cuts(linear, pairs, guides, prices, tolerance)
    if len(flows := flows[program.quadratic[flows] > 0]):
        linear = _with_penalty_chords(linear, flows, steepest_slope(program, flows, prices), tolerance)
    return replace(linear, quadratic=np.zeros(linear.size))


def steepest_slope(program: Program, flows: Indices, prices: Array) -> float:
    return _STEEPEST * max(float(np.abs(program.linear[flows]).mean()), float(np.abs(prices).max()), 1e-6)


def _touching_points(
    program: Program, pairs: Indices, guides: Sequence[Array], prices: Array, tolerance: float
) -> Array:
    """By candidate and pair; NaN where an earlier candidate, or the tangent at zero, is near enough."""
    x, switch = pairs.T
    curvature, lowest, highest = program.quadratic[x], program.lower[x], program.upper[x]
    span, likely, marginal = highest - lowest, (prices[x] - program.linear[x]) / (2 * curvature), 0
    seen = [np.where(at[switch] > 1e-3, at[x] / np.maximum(at[switch], 1e-3), np.nan) for at in guides]
    if seen:
        inside = (seen[0] > lowest + 1e-3 * span) & (seen[0] < highest - 1e-3 * span)
        likely, marginal = np.where(inside, seen[0], likely), int(inside.sum())
    beside, across = likely + np.outer(_BESIDE, span), lowest + np.outer(_ACROSS, span)
    points = np.clip([0 * span, *seen, likely, *across, *beside], lowest, highest)
    # At this distance from a tangent, the cost lies above it by a marginal unit's share of the tolerance.
    near = np.sqrt(tolerance / max(marginal, 0.1 * len(x)) / curvature)
    price_move = 2 * curvature * np.abs(points - likely) / np.maximum(np.abs(prices[x]), 1e-9)
    farthest = np.sqrt(_WIDEST_HOLE * tolerance / curvature)
    apart = np.minimum(near * (1 + price_move / _PRICE_DOUBT), np.maximum(farthest, near))
    apart[: len(seen) + 1] = 0.3 * near
    for later in range(1, len(points)):
        repeats = np.abs(points[:later] - points[later]) <= np.maximum(apart[later], 1e-4 * span)
        points[later, repeats.any(axis=0)] = np.nan
    return np.asarray(points[1:])


def _with_perspective_cuts(
    program: Program, pairs: Indices, guides: Sequence[Array], prices: Array, tolerance: float
) -> Program:
    """q x**2 >= 2 q p x - q p**2 switch, for each point p."""
    points = _touching_points(program, pairs, guides, prices, tolerance)
    which, place = np.nonzero(~np.isnan(points))
    points, (x, switch) = points[which, place], pairs[place].T
    needed, place = np.unique(place, return_inverse=True)
    curvature, rows = program.quadratic[x], np.arange(len(x))
    program, costs = program.with_columns(len(needed), 0, np.inf)
    entries = np.concatenate([2 * curvature * points, -curvature * points**2, -np.ones(len(x))])
    cuts = sparse.csr_array(
        (entries, (np.tile(rows, 3), np.concatenate([x, switch, costs[place]]))), (len(x), program.size)
    )
    return program.with_rows(cuts, np.arange(program.size), 0).charged(costs, 1.0)


def _with_penalty_chords(program: Program, flows: Indices, steepest: float, tolerance: float) -> Program:
    """Chords on both sides of the target: fine near it, ever wider away from it, the last unbounded."""
    weights, target = program.quadratic[flows], program.centre[flows]
    # Each flow twice: above its target, and below it.
    weights, reach = (
        np.tile(weights, 2),
        np.append(program.upper[flows] - target, target - program.lower[flows]),
    )
    movable = max(int(np.sum(program.upper[flows] > program.lower[flows])), 1)
    count, reach = min(max(_CORNERS // movable, 2), 8), np.maximum(reach, 0)
    finest = np.maximum(2 * np.sqrt(tolerance / movable / weights), 1e-4 * np.clip(reach, 1e-6, 10))
    corners = finest * np.clip((reach / finest) ** (1 / count), 2.5, 4) ** np.arange(count)[:, None]
    useful = (2 * weights * corners < steepest) & (1.3 * corners < reach)
    corners = np.maximum.accumulate(np.where(useful, corners, 0))
    starts, ends = np.vstack([0 * reach, corners]), np.vstack([corners, reach])
    used, sides = np.nonzero(ends > starts)
    starts, ends = starts[used, sides], ends[used, sides]
    slopes = np.minimum(weights[sides] * (starts + ends), steepest)
    program, segments = program.with_columns(
        len(sides), 0, np.where(ends < reach[sides], ends - starts, np.inf)
    )
    signs = np.append(np.ones(len(flows)), np.where(sides < len(flows), -1.0, 1.0))
    places = np.append(np.arange(len(flows)), sides % len(flows)), np.arange(len(signs))
    program = program.with_rows(sparse.csr_array((signs, places)), np.append(flows, segments), target, True)
    return program.charged(segments, slopes)
