"""What each party sent, learned and gave away, from one trace and nothing else."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from protocol.terms import COORDINATOR, ISO, Array, Terms, Tie
from protocol.wire import pair_masks, stored
from protocol.wire.messages import Code, Objection, Request, Task
from tieline.audit.privacy.comparisons import Comparisons, CostDifference
from tieline.audit.privacy.from_offers import share_out
from tieline.audit.privacy.from_sums import estimated
from tieline.audit.privacy.inference import Answers, DiscoAnswers
from tieline.audit.privacy.owners import Owners, whole_ties
from tieline.audit.privacy.piles import Pile
from tieline.audit.traces.entries import MALFORMED
from tieline.audit.traces.offers import Supply
from tieline.audit.traces.own_records import OwnRecords
from tieline.audit.traces.reach import ends_of_reach, reach_of
from tieline.audit.traces.rounds import WITHOUT_FLOWS, Round, RoundReader, Side
from tieline.audit.traces.sums import Disclosures, passes_on_flows
from tieline.audit.traces.traffic import Volume

_REACHED_MW = 1e-3


@dataclass(eq=False)
class Party:
    name: str
    traffic: Volume
    flows_sent: int = 0
    numbers_received: int = 0
    flags: Counter[str] = field(default_factory=Counter)  # how often each was asked for
    codes: Counter[str] = field(default_factory=Counter)  # those other than OK
    masked_terms: int = 0  # of costs
    masked_sums: int = 0  # terms of the sums of sealed rounds
    cost_differences: list[CostDifference] = field(default_factory=list)
    prices_learned: Array | None = None  # the agreed prices at its ties, by tie and hour


@dataclass(eq=False)
class PrivacyFindings:
    """An agent's own trace yields only that agent in `parties`, and only what it could infer itself."""

    owner: str
    terms: Terms
    ties: tuple[str, ...]
    hours: int
    parties: dict[str, Party]
    # By tie. In the ISO's trace, what it can make of the flows passed on; in a sealed run, estimates.
    discos: dict[str, DiscoAnswers]
    iso: dict[str, Answers]  # by tie; empty in a DISCO's trace
    result: dict[str, DiscoAnswers]  # by tie: the agreed flows and prices, as if they were the only answer
    offers: list[Supply]  # the DISCOs' together, as the ISO was told them
    offers_told: int  # how often it was, even if this trace's owner cannot read them
    offered: set[str]  # the ties whose own offers were seen
    reach_shown: bool  # in an earlier release: the ISO was told how far each DISCO, or their sum, can move
    stores_shown: set[str]  # and for these, how far between steps; none in a sealed run
    disclosures: Disclosures | None  # of a sealed run
    other_schedules: dict[str, int]  # by DISCO: the most openings of one window that were not then agreed
    # Of the DISCOs' (flow, price) points, how many the ISO can work out from its own messages.
    points_known_to_iso: int | None
    totals: tuple[float, float] | None  # the cost and its bound, unmasked by --certify
    messages: int
    outside_schema: int
    # Net loads from `store_fit`. Only the audit fits them, since that would slow every sealed run's report.
    behind_stores: dict[str, Array] = field(default_factory=dict)


class _IsoView:
    """The ISO's target is the DISCOs' answer, often to its own last flows and to its own α and β."""

    def __init__(self) -> None:
        self._last: tuple[int, Array] | None = None

    def disco_prices(self, number: int, iso: Side) -> Array:
        last, self._last = self._last, (number, iso.flows)
        is_exchange = iso.task in (Task.RELAX, Task.DISPATCH) or iso.judged
        if last is None and iso.task is Task.RELAX and not np.nan_to_num(iso.alpha).any():
            return 0 * iso.alpha  # as earlier releases began
        if last is None or last[0] != number - 1 or not is_exchange:
            return np.full_like(iso.alpha, np.nan)
        return replace(iso, is_iso=False, target=last[1], flows=iso.target).prices


def examine(reader: RoundReader, rounds: Iterable[Round] | None = None) -> PrivacyFindings:
    """Give `rounds` if they have been taken from the reader already."""
    parties: dict[str, Party] = {}
    discos, iso, ties, terms = Pile(), Pile(), reader.ties, reader.header.terms
    masked: dict[int, list[bytes | None]] = defaultdict(list)
    known_to_iso, iso_view, comparisons = 0, _IsoView(), Comparisons(ties, terms.step_hours)
    reach_shown, offered, offers, iso_answer = False, set[str](), list[Supply](), None
    disclosures, kept, stores_shown = Disclosures(terms, ties, reader.owner), {}, set[str]()
    owners = Owners(terms, ties)
    own, offers_told = OwnRecords({reader.owner: reader.path}), 0
    for current in reader if rounds is None else rounds:
        if current.iso and current.iso.request and current.iso.request.buys:
            offers_told += 1
            if clear := own.of(ISO, current.number):
                current.iso.request = clear[0]
        disclosures.add(current)
        kept[current.window] = current.kept
        if current.iso and (told := current.iso.request) and (supply := Supply.told(told)):
            offers.append(supply)
            if reader.owner == ISO and not terms.sealed and told.alpha.shape == told.target.shape:
                share_out(discos, told, supply, told.ties, told.target, -told.alpha)
        if current.disco:
            offered.update(_pile_up_offers(discos, current, owners.side(current.disco), owners.names))
        if current.iso and current.iso.request and (reach := reach_of(current.iso.request)):
            reach_shown = True
            stores_shown.update(reach.shifting.ties if reach.shifting and not terms.sealed else ())
            if reader.owner == ISO and not terms.sealed:
                _pile_up_reach(discos, current, current.iso.request, reach)
        for side, pile in ((current.disco, discos), (current.iso, iso)):
            if side:
                _count(side, parties)
            if side and not side.is_masked:
                _pile_up(pile, current, *((side, ties) if side.is_iso else (owners.side(side), owners.names)))
                comparisons.add(current.number, side)
                if side.task is Task.BOUND:
                    answers = (side.answers.get(name) for name in side.bases)
                    masked[current.number] += [getattr(answer, "masked", None) for answer in answers]
        if current.iso and current.iso.task not in WITHOUT_FLOWS and not terms.sealed:
            guessed = iso_view.disco_prices(current.number, current.iso)
            if current.disco:
                known_to_iso += int(np.isclose(guessed, current.disco.prices, rtol=1e-6, atol=1e-4).sum())
            elif reader.owner == ISO and passes_on_flows(current.iso, iso_answer):
                flows, prices = owners.total(current.iso.target), owners.mean(guessed)
                for row, disco in enumerate(owners.names):
                    seen = flows[row, current.kept], prices[row, current.kept]
                    discos.add(
                        disco, current.window, current.number, *seen, current.iso.task is not Task.RELAX
                    )
            iso_answer = current.iso.flows
    is_coordinator = reader.owner == COORDINATOR
    own_ties = terms.ties_of(ISO if is_coordinator else reader.owner)
    totals = _unmasked(masked[max(masked)]) if masked else disclosures.certificate
    return PrivacyFindings(
        owner=reader.owner,
        terms=terms,
        ties=ties,
        hours=terms.steps,
        parties=_completed(parties, reader, comparisons),
        discos=(
            estimated(terms, disclosures.summed, disclosures.openings)
            if terms.sealed
            else discos.discos(whole_ties(own_ties), terms.steps)
        ),
        iso=iso.by_tie(Answers, own_ties, terms.steps),
        result=_result(reader, whole_ties(own_ties)),
        offers=offers,
        offers_told=offers_told,
        offered=offered,
        reach_shown=reach_shown,
        stores_shown=stores_shown,
        disclosures=disclosures if terms.sealed else None,
        other_schedules=_other_schedules(disclosures, reader, kept),
        points_known_to_iso=known_to_iso if is_coordinator else None,
        totals=totals if is_coordinator else None,
        messages=reader.traffic.total.messages,
        outside_schema=reader.traffic.by_type.get(MALFORMED, Volume()).messages,
    )


def _pile_up(pile: Pile, current: Round, side: Side, ties: tuple[str, ...]) -> None:
    missed = (np.abs(side.flows - side.target) > _REACHED_MW) & (side.task is Task.SETTLE)
    flows, prices, refused = (
        values[:, current.kept] for values in (side.flows, side.prices, np.where(missed, side.target, np.nan))
    )
    for row, tie in enumerate(ties):
        basis = side.bases.get(ISO if side.is_iso else tie, 0)
        chosen = {Task.COMMIT: current.number, Task.SWITCH: current.number, Task.RELAX: 0}.get(
            side.task, basis
        )
        pile.add(tie, current.window, current.number, flows[row], prices[row], chosen, refused[row])


def _pile_up_offers(pile: Pile, current: Round, side: Side, ties: tuple[str, ...]) -> list[str]:
    """Those in the clear. Returns the ties that had one."""
    offered = []
    for row, tie in enumerate(ties if side.task is Task.OFFER else ()):
        amounts, cells = getattr(side.answers.get(tie), "amounts", None), (slice(row, row + 1), current.steps)
        if side.request and (supply := Supply.offered(side.request, amounts)):
            offered.append(tie)
            share_out(pile, side.request, supply, [tie], side.flows[cells], -side.alpha[cells])
    return offered


def _pile_up_reach(pile: Pile, current: Round, request: Request, reach: stored.Reach) -> None:
    """The ends of a DISCO's range tell the ISO as much as answers without a price."""
    if reach.fits(request.ties, request.target.shape[1]):
        for ends in ends_of_reach(request, reach):
            for tie, end in zip(request.ties, ends[:, : request.keep_steps or None], strict=False):
                pile.add(tie, current.window, current.number, end, np.nan * end, 0)


def _result(reader: RoundReader, ties: tuple[Tie, ...]) -> dict[str, DiscoAnswers]:
    pile, owners = Pile(), Owners(reader.header.terms, reader.ties)
    for tie, flows, alpha in zip(
        owners.names, owners.total(reader.flows), owners.mean(reader.alpha), strict=True
    ):
        agreed = np.isfinite(flows) & np.isfinite(alpha)
        pile.add(tie, 0, 0, flows[agreed], -alpha[agreed], 1)
    return pile.by_tie(DiscoAnswers, ties, reader.header.terms.steps)


def _other_schedules(seen: Disclosures, reader: RoundReader, kept: dict[int, slice]) -> dict[str, int]:
    counts: dict[str, Counter[int]] = defaultdict(Counter)
    for opening in seen.openings:
        for tie, agreed in zip(reader.ties, reader.flows[:, kept[opening.window]], strict=True):
            if (flows := opening.flows.get(tie)) is not None:
                width = min(len(flows), len(agreed))
                counts[tie][opening.window] += not np.allclose(flows[:width], agreed[:width], 0, _REACHED_MW)
    return {tie: max(by_window.values()) for tie, by_window in counts.items()}


def _count(side: Side, parties: dict[str, Party]) -> None:
    each = int(np.isfinite(side.alpha).sum()) // len(side.bases)
    for name in side.bases:
        party = parties.get(name) or parties.setdefault(name, Party(name, Volume()))
        party.numbers_received += 3 * each
        if (answer := side.answers.get(name)) is None:
            continue
        if answer.code is not Code.OK:
            # In old traces every agent turns down a plain key before it offers a tagged one.
            party.codes.update(
                [] if side.task is Task.KEY and answer.objection is Objection.KEYS else [answer.code]
            )
        elif side.is_masked and side.task not in (Task.BOUND, Task.COMPARE):
            party.masked_sums += len(answer.terms or b"") // pair_masks.TERM_BYTES
        elif side.is_masked:
            party.masked_terms += len(answer.terms or b"") // pair_masks.TERM_BYTES
        elif side.task is Task.BOUND:
            party.masked_terms += len(getattr(answer, "masked", None) or b"") // stored.WIDE_TERM_BYTES
        elif side.task is Task.COMPARE:
            party.flags.update(["cheaper"] if answer.amounts is None else [])
        elif side.task not in WITHOUT_FLOWS:
            party.flows_sent += each + (
                answer.amounts.size if side.task is Task.OFFER and answer.amounts is not None else 0
            )
            if side.task in (Task.COMMIT, Task.SWITCH) and (
                side.is_iso or not (side.request and side.request.sealed)
            ):
                party.flags.update(["same_as", "steady"] if side.judged else ["same_as"])


def _completed(parties: dict[str, Party], reader: RoundReader, comparisons: Comparisons) -> dict[str, Party]:
    names = reader.header.terms.operators if reader.owner == COORDINATOR else (reader.owner,)
    rows = Owners(reader.header.terms, reader.ties).rows
    for name in names:
        party = parties.setdefault(name, Party(name, Volume()))
        party.traffic = reader.traffic.by_party.get(name, Volume())
        party.cost_differences = comparisons.of(name)
        prices = -reader.alpha[rows.get(name) or sorted(row for own in rows.values() for row in own)]
        party.prices_learned = prices if np.isfinite(prices).any() else None
    return {name: parties[name] for name in names}


def _unmasked(terms: list[bytes | None]) -> tuple[float, float] | None:
    whole = [term for term in terms if term and len(term) == 2 * stored.WIDE_TERM_BYTES]
    if len(whole) < len(terms):
        return None
    return stored.wide_totals(whole)
