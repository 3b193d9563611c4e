"""The Improve stage: propose commitments, dispatch them, and keep them if the total cost is lower.

Since flows that stay apart cost dearly, the same loop looks for a first agreement.
"""

import random

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.staged.offers import ask_offers, buy
from coordinator.methods.staged.rounds import Iterate, Rounds
from coordinator.methods.staged.trials import Trial, costed, held
from coordinator.table.rounds import Steps
from protocol.wire.messages import Stage, Task


def improve(rounds: Rounds, best: Trial, hoped: float) -> Steps[Trial]:
    """`hoped` is the cost that the ISO planned with, for DISCOs whose units need not be whole."""
    parties, table = rounds.parties, rounds.parties.table
    dice = random.Random(table.round)  # its random() is the same in every Python, so traces replay
    worth, tries, since, seen, is_new = limit.WORTH * rounds.turnover, 0, 0, set[int](), True
    with table.sparing_rounds(0 if best.gap else limit.ATTEMPTS):  # to open the result with
        best = yield from _loosen(rounds, best, hoped)
        while max(tries - since, tries / 2) + 1 <= _patience(rounds, best, hoped):
            if is_new:  # after a repeat, the next switch adds to it and so leads further
                parties.return_to(best.mark)
            tries += 1
            if tries > since + 1 and not (yield from _propose(rounds, best, dice)):
                continue
            offer = yield from ask_offers(rounds, best.at, np.inf, with_stores=not best.gap)
            planned = yield from buy(rounds, best.at, offer)
            estimate = yield from parties.cost()
            is_new = round(estimate / worth) not in seen
            seen.add(round(estimate / worth))
            if is_new and estimate < best.cost - worth:
                trial = yield from _dispatched(rounds, best, planned)
                if _is_better(rounds, trial, best):
                    best, since = held(rounds, trial), tries
    parties.return_to(best.mark)
    table.gap = best.gap or table.gap
    return best


def _loosen(rounds: Rounds, best: Trial, hoped: float) -> Steps[Trial]:
    """The DISCOs commit again at the dispatch's prices, under ever less pull, for as long as that pays."""
    parties, table, stiffness = rounds.parties, rounds.parties.table, rounds.stiffness(limit.ROUNDING)
    for _ in range(0 if table.past_steps else limit.ATTEMPTS):  # a revision is to be quicker than its day
        if best.gap or table.hurried or best.cost - hoped < limit.CLOSE * rounds.turnover:
            break
        table.stage, stiffness = Stage.IMPROVE, stiffness / 2
        if (yield from parties.ask_discos(Task.COMMIT, best.at.target, best.at.alpha, stiffness)).changed:
            trial = yield from _dispatched(rounds, best, best.at)
            if not _is_better(rounds, trial, best):
                break
            best = held(rounds, trial)
    return best


def _is_better(rounds: Rounds, trial: Trial, best: Trial) -> bool:
    return (not trial.gap, -trial.cost) > (not best.gap, limit.WORTH * rounds.turnover - best.cost)


def _patience(rounds: Rounds, best: Trial, hoped: float) -> float:
    """How many proposals in a row may fail. A longer horizon has more to try, but a try takes far longer."""
    table = rounds.parties.table
    steps = table.shape[1] + table.past_steps  # a revision is to take no longer than its day
    most = min(limit.TRIES_PER_STEP * (steps + 1), limit.PATIENCE / steps**2)
    most *= min(1, limit.FEW_DISCOS / len(table.discos))
    if best.gap:
        return 10 * max(most, 2)
    at_stake = abs(best.cost - hoped) / rounds.turnover  # a plan that is off either way may have misled
    return 0 if table.hurried else min(most, at_stake / (limit.WORTH_A_TRY * steps**2))


def _propose(rounds: Rounds, best: Trial, dice: random.Random) -> Steps[int]:
    """Returns how many DISCOs have changed their commitments."""
    parties, steps = rounds.parties, rounds.parties.table.shape[1]
    parties.table.stage, stiffness = Stage.IMPROVE, rounds.stiffness(limit.USUAL)
    first, last = np.clip(sorted(int(dice.random() * (steps + 2)) - 1 for _ in range(2)), 0, steps - 1)
    if best.gap:
        apart = best.gap.hour - 1 - parties.table.window.first
        first, last = min(first, apart), max(last, apart)
    stretch = tuple(range(first, last + 1))
    answer = yield from parties.ask_discos(
        Task.SWITCH, best.at.target, best.at.alpha, stiffness, stretch=stretch
    )
    return answer.changed


def _dispatched(rounds: Rounds, best: Trial, planned: Iterate) -> Steps[Trial]:
    if best.gap:  # the ISO's prices may be those of scarcity
        planned = Iterate(planned.target, best.at.alpha)
    return (yield from costed(rounds, *(yield from rounds.dispatch(planned, limit.CLOSE))))
