"""Commitments on trial: dispatched, settled and costed. Flows that stay apart cost dearly."""

from dataclasses import dataclass

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.parties.open import Mark
from coordinator.methods.staged.rounds import Iterate, Rounds, apart_in, ratio
from coordinator.table.outcome import Gap
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import Stage, Task


@dataclass(frozen=True, eq=False)
class Trial:
    """Commitments that have been dispatched and settled."""

    mark: Mark
    at: Iterate
    cost: float
    gap: Gap | None  # None if the sides agree


def agree(rounds: Rounds, start: Iterate) -> Steps[Trial]:
    """Dispatch and Settle, with the DISCOs pressed if their commitments leave a step apart."""
    now, mismatch = yield from rounds.dispatch(start)
    if apart_in(mismatch).any():
        mismatch = yield from _press(rounds, start.alpha, mismatch)
        settled = None if apart_in(mismatch).any() else rounds.parties.mark()
        pressed = Iterate(rounds.parties.flows, start.alpha)
        now, mismatch = yield from rounds.dispatch(pressed, settled=settled)
    return held(rounds, (yield from costed(rounds, now, mismatch)))


def costed(rounds: Rounds, now: Iterate, mismatch: Array) -> Steps[Trial]:
    parties, apart = rounds.parties, apart_in(mismatch)
    cost = (yield from parties.cost()) + limit.SCARCITY * rounds.price * np.abs(mismatch * apart).sum()
    return Trial(parties.mark(), now, cost, parties.table.gap if apart.any() else None)


def held(rounds: Rounds, trial: Trial) -> Trial:
    """It is the best so far, so a limit may end the run with it."""
    if not trial.gap:
        rounds.parties.hold(trial.at.target, trial.at.alpha)
    return trial


def _press(rounds: Rounds, alpha: Array, mismatch: Array) -> Steps[Array]:
    """The DISCOs commit again at a rising price in the steps that stay apart. Returns the mismatch left."""
    parties, rise, pressed = rounds.parties, limit.FIRST_PRESS, alpha
    while apart_in(mismatch).any() and rise < limit.TOP_RUNG * 2:
        parties.table.stage, pressure = Stage.COMMIT, apart_in(mismatch) * mismatch / parties.shares
        raised = pressed + rise * rounds.price * ratio(pressure, np.abs(pressure).max(axis=0))
        target, stiffness = parties.flows + mismatch, rounds.stiffness(limit.USUAL)
        if (yield from parties.ask_discos(Task.COMMIT, target, raised, stiffness)).changed:
            pressed, mismatch = raised, (yield from rounds.settle())
        rise *= 2
    return mismatch
