"""A revision begins at the earlier agreement, and its commitments stand if the earlier prices still do."""

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.parties.open import Parties
from coordinator.methods.staged.prices import usual
from coordinator.methods.staged.rounds import Iterate, Rounds
from coordinator.methods.staged.trials import Trial, agree
from coordinator.table.rounds import Steps
from protocol.terms import Array
from protocol.wire.messages import Stage, Task


def recall(parties: Parties, flows: Array, alpha: Array) -> Steps[tuple[Rounds, Iterate, Trial | None]]:
    """Those whose inputs have changed commit anew at the earlier prices. Without a trial, Price goes on."""
    table, uncommitted = parties.table, parties.table.bases
    size = max(np.abs(flows).sum(axis=0).max(), min(limit.ROUGH * table.limits.sum(), 1))
    rounds = Rounds(parties, usual(alpha) or 1.0, float(size) or 1.0)
    parties.start_from(flows)
    parties.watch_lines(alpha / rounds.price, 0 * flows)
    table.stage, alpha, stiffness = Stage.COMMIT, parties.common(alpha), rounds.stiffness(limit.USUAL)
    yield from parties.ask_discos(Task.SWITCH, flows, alpha, stiffness)
    taken = parties.flows
    mismatch = parties.seen((yield from rounds.ask_iso(Task.SWITCH, taken, alpha, limit.USUAL)) - taken)
    now = Iterate(taken + mismatch, alpha + stiffness / parties.shares * mismatch)
    if max(rounds.by_step(move).max() for move in (mismatch, taken - flows)) <= limit.ROUGH:
        trial = yield from agree(rounds, now)
        if not trial.gap:
            return rounds, now, trial
    table.bases = uncommitted
    return rounds, now, None
