"""The strongest guess that we know at each DISCO's answers in sealed rounds.

Opened flows are exact. For any other round, start from the nearest opening, take off what the observer's
allies answered, and share what is left of the change in every sum among the others by their size. That is the
best linear estimate if each DISCO moves at random about a common trend. Where the totals show stores, the
change goes instead to those whose opened flows shift most. A DISCO that dropped out before any opening gets
what the others leave unexplained. Each rung of a summed offer is shared out likewise.
"""

from collections.abc import Iterator, Mapping
from copy import copy

import numpy as np

from protocol.terms import Array, Terms
from protocol.through_flows import with_through_rows
from protocol.wire.messages import Request, Response, Task
from tieline.audit.privacy.from_offers import share_out
from tieline.audit.privacy.inference import DiscoAnswers
from tieline.audit.privacy.owners import Owners, whole_ties
from tieline.audit.privacy.piles import Pile
from tieline.audit.privacy.stores import parts_in_shifting
from tieline.audit.traces.offers import Supply
from tieline.audit.traces.rounds import PRICED
from tieline.audit.traces.sums import Opening, Summed

Allies = Mapping[str, Mapping[int, Response]]  # their answers in the clear, by DISCO and round

_UNKNOWN = 1e6  # the weight of a DISCO of which no flow was ever seen, beside one that was


def estimated(
    terms: Terms, summed: list[Summed], openings: list[Opening], allies: Allies | None = None
) -> dict[str, DiscoAnswers]:
    pile = Pile()
    earlier: dict[int, dict[str, Array]] = {}  # by round and DISCO; 0 is the last round
    prices: dict[int, tuple[slice, dict[str, Array]]] = {}  # by window: its kept steps, and the last prices
    movers = {opening.window: _movers(opening, summed) for opening in openings}
    for each in summed:
        request, ties, owners = each.request, each.sums.ties, Owners(terms, each.sums.ties)
        own_openings = [opening for opening in openings if opening.window == request.window]
        flows = _flows(each, own_openings, movers.get(request.window, {}), _known(terms, each, allies or {}))
        since = earlier.get(request.sealed.since if request.sealed else 0, {})
        start = np.array([_fitting(since.get(tie), each.sums.steps) for tie in ties])
        marginal, kept = _prices(each, flows, start), slice(request.keep_steps or None)
        earlier[0] = earlier[each.round] = dict(zip(ties, flows, strict=True))
        discos, flows, marginal = owners.names, owners.total(flows), owners.mean(marginal)
        if request.task in PRICED or request.window not in prices:
            prices[request.window] = kept, dict(zip(discos, marginal, strict=True))
        committed = 0 if request.task is Task.RELAX else each.round
        for disco, own, price in zip(discos, flows, marginal, strict=True):
            pile.add(disco, request.window, each.round, own[kept], price[kept], committed)
        if each.supply:
            _pile_up_offer(pile, each, each.supply, discos, flows, marginal, allies or {})
        for opening in openings:
            if opening.window == request.window and opening.round == each.round + 1:
                for disco, own in _by_disco(terms, opening):
                    price = _fitting(prices[request.window][1].get(disco), len(own), np.nan)
                    pile.add(disco, opening.window, opening.round, own[kept], price[kept], opening.round)
    followed = {each.round + 1 for each in summed}
    for opening in (opening for opening in openings if opening.round not in followed):
        kept = prices[opening.window][0] if opening.window in prices else slice(None)
        for disco, own in _by_disco(terms, opening):
            pile.add(disco, opening.window, opening.round, own[kept], np.nan * own[kept], opening.round)
    return pile.discos(whole_ties(terms.ties), terms.steps)


def _pile_up_offer(
    pile: Pile,
    each: Summed,
    supply: Supply,
    discos: tuple[str, ...],
    flows: Array,
    prices: Array,
    allies: Allies,
) -> None:
    rows = []
    for row, disco in enumerate(discos):
        answer = allies.get(disco, {}).get(each.round)
        if known := Supply.offered(each.request, answer.amounts if answer else None):
            supply = supply.less(known)
        else:
            rows.append(row)
    share_out(pile, each.request, supply, [discos[row] for row in rows], flows[rows], prices[rows])


def _fitting(values: Array | None, steps: int, otherwise: float = 0.0) -> Array:
    return values if values is not None and len(values) == steps else np.full(steps, otherwise)


def _movers(opening: Opening, summed: list[Summed]) -> dict[str, float]:
    """Each DISCO's part in what stores shift. Empty if the totals show none."""
    opened = np.array(list(opening.flows.values()))
    totals = [
        each.values[: each.sums.steps]
        for each in summed
        if (each.request.window, each.sums.steps) == (opening.window, opened.shape[1])
        and set(each.sums.ties) == opening.flows.keys()
    ]
    parts = parts_in_shifting(opened, np.array([opened.sum(axis=0), *totals]))
    return {} if parts is None else dict(zip(opening.flows, parts.tolist(), strict=True))


def _by_disco(terms: Terms, opening: Opening) -> Iterator[tuple[str, Array]]:
    owners = Owners(terms, list(opening.flows))
    return zip(owners.names, owners.total(np.array(list(opening.flows.values()))), strict=True)


def _known(terms: Terms, each: Summed, allies: Allies) -> dict[str, Array]:
    """By row, what allies answered."""
    known: dict[str, Array] = {}
    for disco, answers in allies.items():
        if (true := answers.get(each.round)) and true.flows is not None:
            rows = sorted(row.name for row in with_through_rows(terms.ties_of(disco)))
            known |= zip(rows, true.flows, strict=False)
    return known


def _flows(each: Summed, openings: list[Opening], movers: dict[str, float], known: dict[str, Array]) -> Array:
    sums = copy(each.sums)
    later = [opening for opening in openings if opening.round >= each.round]
    opened = (later or openings[-1:] or [Opening(0, 0, {})])[0].flows
    anchor = np.array([_fitting(opened.get(tie), sums.steps) for tie in sums.ties])
    peaks = np.abs(anchor).max(axis=1)
    sizes = (np.array([movers.get(tie, 0) for tie in sums.ties]) if movers else peaks) + 1e-6
    weights = np.where([tie in opened for tie in sums.ties], sizes, _UNKNOWN * sizes.max() * sums.shares)
    for row, tie in enumerate(sums.ties):
        if tie in known:
            anchor[row], weights[row] = _fitting(known[tie], sums.steps), 1e-12 * weights[row]
    sums.shares = weights / weights.sum()
    return sums.stand_in(anchor, each.values)


def _prices(each: Summed, flows: Array, start: Array) -> Array:
    """From the optimality condition of (10), as in open rounds."""
    request, sums = each.request, each.sums
    if request.task not in (*PRICED, Task.OFFER):
        return np.full_like(flows, np.nan)
    if not (request.sealed and request.sealed.terms):
        return _told_to_iso(request, sums.ties)
    alpha, shift = map(sums.spread, sums.numbers_of(request))
    if request.task is Task.OFFER:
        return -alpha
    shares = sums.shares[:, None]
    return np.asarray(-(alpha + 2 * request.beta[0] ** 2 / shares * (start + shares * shift - flows)))


def _told_to_iso(request: Request, ties: list[str]) -> Array:
    """Its α is the DISCOs' too, unless it is only being asked for its prices."""
    alpha = request.alpha[[request.ties.index(tie) for tie in ties]]
    return -alpha if alpha.any() else np.full_like(alpha, np.nan)
