"""From agreed sums to agreed flows. The ISO has judged stand-ins so far, and now meets the real ones."""

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.parties.sealed import SealedParties
from coordinator.methods.staged.commit import commit
from coordinator.methods.staged.improve import improve
from coordinator.methods.staged.prices import find_prices
from coordinator.methods.staged.rounds import Iterate, Rounds, apart_in
from coordinator.methods.staged.trials import Trial, agree
from coordinator.table.rounds import Agreement, Steps
from protocol.terms import ISO, Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Stage, Task


def open_result(rounds: Rounds, parties: SealedParties, best: Trial) -> Steps[None]:
    """Opens once, and again only if lines make the real flows dearer than their stand-ins, or impossible."""
    table, worth, held, alpha = parties.table, limit.WORTH_AN_OPENING * rounds.turnover, np.inf, best.at.alpha
    mismatch, was_far_off = None, False
    while (abs(held - best.cost) if was_far_off else held - best.cost) > worth and not best.gap:
        if not parties.is_settled:
            yield from rounds.settle()
        table.stage, alpha = Stage.OPEN, best.at.alpha
        yield from parties.open()
        cost, mismatch = yield from _cost_at_real_flows(rounds, parties, alpha, held)
        if cost > best.cost + worth:
            yield from _recommit_iso(rounds, parties, alpha)
            cost, mismatch = yield from _cost_at_real_flows(rounds, parties, alpha, min(held, cost))
        held, left = min(held, cost), parties.masked.openings_left
        if abs(cost - best.cost) <= worth or not left or (table.hurried and table.agreement):
            break
        has_new_sums = parties.watch_lines(rounds.blocked(mismatch), mismatch)
        if not (table.agreement or table.is_through.any()) and (left == 1 or not has_new_sums):
            break
        now = Iterate(parties.flows + parties.seen(mismatch), alpha)
        # Cheap flows lie at the edge, where any error of the stand-ins would waste the last opening.
        if not table.agreement and left == 1 and not apart_in((yield from rounds.settle(mismatch))).any():
            continue
        was_far_off = abs(cost - best.cost) > limit.ROUGH * rounds.turnover  # so the next estimate may be too
        was_far_off |= bool(table.is_through.any()) and parties.openings == 1  # on how full DISCOs' lines are
        best = yield from _again(rounds, now, commits=was_far_off)
    if mismatch is not None and not table.agreement:
        yield from _steer(rounds, parties, alpha, parties.flows, mismatch)


def _again(rounds: Rounds, start: Iterate, *, commits: bool) -> Steps[Trial]:
    """Sums around the opened flows. Everyone `commits` anew if the stand-ins were far off."""
    table, now, hoped = rounds.parties.table, start, None
    if commits:
        known, table.bases = table.bases[ISO], dict.fromkeys(table.bases, 0)
        now, _ = yield from find_prices(rounds, now)
        table.bases = table.bases | {ISO: known}  # which spares it a search, if little is at stake
        now, hoped = yield from commit(rounds, now)
    best = yield from agree(rounds, now)
    return (yield from improve(rounds, best, best.cost if hoped is None else hoped))


def _steer(
    rounds: Rounds, parties: SealedParties, alpha: Array, flows: Array, mismatch: Array
) -> Steps[None]:
    """Where a line holds back DISCOs that no sum may tell apart, each is asked for flows of its own."""
    table, weights = parties.table, np.ones_like(flows)
    while parties.masked.openings_left and not table.agreement:
        target, _ = yield from _iso_nearest(rounds, parties, flows + limit.OVERSHOOT * mismatch, weights)
        urgency = np.where(np.abs(mismatch) > AGREED_MW, limit.STIFFEST, 1)
        beta = parties.beta(rounds.stiffness(limit.STIFFEST**2) * urgency)
        flows = yield from parties.open(Task.COMMIT, (target, alpha, beta))
        # The ISO is to look elsewhere for what a DISCO has just shown that it cannot give.
        weights = np.where((target - flows) * np.sign(mismatch) > AGREED_MW, limit.STIFFEST**2, weights)
        yield from _recommit_iso(rounds, parties, alpha, weights)
        iso, fits = yield from _iso_nearest(rounds, parties, flows, weights)
        table.agreement, mismatch = Agreement(iso, alpha, table.bases) if fits else None, iso - flows


def _recommit_iso(
    rounds: Rounds, parties: SealedParties, alpha: Array, weights: Array | int = 1
) -> Steps[None]:
    parties.table.stage = Stage.COMMIT
    stiffness = rounds.stiffness(limit.STIFFEST**2) * np.sqrt(weights / np.max(weights))
    yield from parties.ask_iso(Task.COMMIT, parties.flows, alpha, stiffness, real=True)


def _cost_at_real_flows(
    rounds: Rounds, parties: SealedParties, alpha: Array, held: float
) -> Steps[tuple[float, Array]]:
    """Infinity if the ISO cannot hold them, and by how much it misses them. Keeps the cheapest agreement."""
    yield from rounds.carry(alpha)  # stand-ins drove other through flows
    iso, fits = yield from _iso_nearest(rounds, parties, parties.flows)
    cost = (yield from parties.cost()) if fits else np.inf
    if cost < held:
        parties.table.agreement = Agreement(iso, alpha, parties.table.bases)
    return cost, iso - parties.flows


def _iso_nearest(
    rounds: Rounds, parties: SealedParties, flows: Array, weights: Array | int = 1
) -> Steps[tuple[Array, bool]]:
    """Its flows, and whether they are these. Steps that only look ahead are never opened."""
    table = parties.table
    table.stage, is_kept = Stage.OPEN, np.arange(table.shape[1]) < table.window.kept
    stiffness = rounds.stiffness(np.where(is_kept, limit.STIFFEST, limit.SOFTEST)) * weights
    iso = (yield from parties.ask_iso(Task.SETTLE, flows, 0 * flows, stiffness, real=True)).flows
    assert iso is not None
    return iso, bool(np.abs((iso - flows) * is_kept).max() <= AGREED_MW)
