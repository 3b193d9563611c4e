"""Rounds on a convex problem until the two sides meet and their prices rest."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.scale import Scale
from coordinator.table import Position, Steps, Table
from protocol.terms import Array

K = dict(bal=3.0, up=2.0, down=2.0, lo=0.02, hi=300.0, log=False, w=1.0, run=0.5, far=3)


@dataclass(frozen=True)
class Precision:
    flow: float  # root mean square of the mismatch, as a share of the ties' size
    price: float  # the same of the two sides' price difference, as a share of the price
    rounds: int


def converge(
    table: Table, position: Position, scale: Scale, precision: Precision
) -> Steps[tuple[Position, bool]]:
    """Ends early, and says so, if the sides stay apart while neither moves: they may have no flow in common."""
    stalled, start = 0, position.alpha
    for count in range(1, precision.rounds + 1):
        before, position = position, (yield from table.exchange(position))
        scale = scale.updated(position)
        apart = np.abs(position.mismatch) / scale.size
        # The sides' marginal prices differ by the stiffness times the step that the ISO has just taken.
        unrest = position.stiffness * np.abs(position.iso - before.iso) / scale.price
        flow_error, price_error = scale.mean(apart), scale.mean(unrest)
        if K["log"]:
            f = scale.firmness(position.beta)
            print(f"{table.round} {table.stage} {flow_error:.5f} {price_error:.5f} max {apart.max():.4f} {unrest.max():.4f} firm {np.median(f):.2f} {f.max():.1f} price {position.alpha.mean():.3f} {position.alpha.min():.1f}")
        if flow_error <= precision.flow and price_error <= precision.price:
            return position, False
        moved = scale.mean((position.mismatch - before.mismatch) / scale.size)
        stalled = stalled + 1 if moved < 0.02 * flow_error and price_error < flow_error else 0
        runaway = np.abs(position.alpha - start).max() / scale.price
        if (stalled >= 2 and runaway > K["run"]) or runaway > K["far"]:
            return position, True
        if count <= 60:  # the proof of convergence needs a β that comes to rest
            position = replace(position, beta=_balanced(position.beta, apart, unrest, scale, precision))
    return position, False


def _balanced(beta: Array, apart: Array, unrest: Array, scale: Scale, precision: Precision) -> Array:
    """Stiffer where the mismatch dominates, softer where the movement does."""
    firmness = scale.firmness(beta)
    stiffer = (apart * K["w"] > K["bal"] * unrest) & (apart > 0.1 * precision.flow)
    softer = (unrest > K["bal"] * apart * K["w"]) & (unrest > 0.1 * precision.price)
    factor = np.where(stiffer, K["up"], np.where(softer, 1 / K["down"], 1))
    return scale.beta(np.clip(firmness * factor, K["lo"], K["hi"]))
