"""What each party sent, learned and gave away, from one trace and nothing else."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from protocol import masking
from protocol.messages import Code, Task
from protocol.terms import COORDINATOR, ISO, Array
from tieline.privacy.inference import Answers, DiscoAnswers
from tieline.tracing.rounds import Round, RoundReader, Side
from tieline.tracing.traffic import Tally

_REACHED_MW = 1e-3
_Answers = TypeVar("_Answers", bound=Answers)


@dataclass(eq=False)
class Party:
    name: str
    traffic: Tally
    flows_sent: int = 0
    numbers_received: int = 0
    flags: Counter[str] = field(default_factory=Counter)  # how often each was asked for
    codes: Counter[str] = field(default_factory=Counter)  # those other than OK
    masked_terms: int = 0
    prices_learned: Array | None = None  # the agreed prices at its ties, by tie and hour


@dataclass(eq=False)
class Findings:
    """An agent's own trace yields only that agent in `parties`, and only what it could infer itself."""

    owner: str
    ties: tuple[str, ...]
    hours: int
    parties: dict[str, Party]
    discos: dict[str, DiscoAnswers]  # by tie; in the ISO's trace, the flows passed on to it, without prices
    iso: dict[str, Answers]  # by tie; empty in a DISCO's trace
    # Of the DISCOs' (flow, price) points, how many the ISO can work out from its own messages.
    points_known_to_iso: int | None
    totals: tuple[float, float] | None  # the cost and its bound, unmasked by --certify
    messages: int
    outside_schema: int


class _Pile:
    """One side's answers on all ties, round upon round."""

    def __init__(self) -> None:
        self._rows: list[tuple[int, Array, Array, list[int], Array]] = []

    def add(self, number: int, side: Side, ties: tuple[str, ...]) -> None:
        bases = [side.bases.get(ISO if side.is_iso else tie, 0) for tie in ties]
        chosen = {Task.COMMIT: number, Task.RELAX: 0}.get(side.task)
        missed = (np.abs(side.flows - side.target) > _REACHED_MW) & (side.task is Task.SETTLE)
        commitments = bases if chosen is None else [chosen] * len(ties)
        self._rows.append(
            (number, side.flows, side.prices, commitments, np.where(missed, side.target, np.nan))
        )

    def add_flows(self, number: int, flows: Array, prices: Array) -> None:
        self._rows.append((number, flows, prices, [0] * len(flows), np.full_like(flows, np.nan)))

    def by_tie(self, kind: type[_Answers], ties: tuple[str, ...]) -> dict[str, _Answers]:
        if not self._rows:
            return {}
        rounds, flows, prices, commitments, refused = map(np.array, zip(*self._rows, strict=True))
        answered = np.isfinite(flows[:, :, 0])
        return {
            tie: kind(rounds[rows], *(part[rows, row] for part in (flows, prices, commitments, refused)))
            for row, tie in enumerate(ties)
            if (rows := answered[:, row]).any()
        }


def examine(reader: RoundReader, rounds: Iterable[Round] | None = None) -> Findings:
    """Give `rounds` if they have been taken from the reader already."""
    parties: dict[str, Party] = {}
    discos, iso, ties = _Pile(), _Pile(), reader.ties
    masked: dict[int, list[bytes | None]] = defaultdict(list)
    known_to_iso, iso_flows = 0, np.zeros((len(ties), reader.header.terms.hours))
    for current in reader if rounds is None else rounds:
        for side, pile in ((current.disco, discos), (current.iso, iso)):
            if side:
                pile.add(current.number, side, ties)
                _count(side, parties)
                if side.task is Task.BOUND:
                    answers = (side.answers.get(name) for name in side.bases)
                    masked[current.number] += [answer.masked if answer else None for answer in answers]
        if current.iso:
            if current.disco:
                guessed = _prices_as_iso_guesses(current.iso, iso_flows)
                known_to_iso += int(np.isclose(guessed, current.disco.prices, rtol=1e-6, atol=1e-4).sum())
            elif reader.owner == ISO and _passes_on_answers(current.iso):
                discos.add_flows(current.number, current.iso.target, np.full_like(iso_flows, np.nan))
            iso_flows = np.where(np.isfinite(current.iso.flows), current.iso.flows, iso_flows)
    is_coordinator = reader.owner == COORDINATOR
    return Findings(
        owner=reader.owner,
        ties=ties,
        hours=reader.header.terms.hours,
        parties=_completed(parties, reader),
        discos=discos.by_tie(DiscoAnswers, ties),
        iso=iso.by_tie(Answers, ties),
        points_known_to_iso=known_to_iso if is_coordinator else None,
        totals=_unmasked(masked[max(masked)]) if masked and is_coordinator else None,
        messages=reader.traffic.total.messages,
        outside_schema=reader.traffic.by_type.get("malformed", Tally()).messages,
    )


def _passes_on_answers(iso: Side) -> bool:
    return iso.task not in (Task.KEY, Task.BOUND, Task.COMPARE)


def _prices_as_iso_guesses(iso: Side, last_flows: Array) -> Array:
    """The ISO's target is the DISCOs' answer, mostly to its own last flows and to the same α and β."""
    usual = -(iso.alpha + 2 * iso.beta**2 * (last_flows - iso.target))
    return usual if iso.alpha.any() else np.zeros_like(usual)


def _count(side: Side, parties: dict[str, Party]) -> None:
    each = int(np.isfinite(side.target).sum()) // len(side.bases)
    for name in side.bases:
        party = parties.get(name) or parties.setdefault(name, Party(name, Tally()))
        party.numbers_received += 3 * each
        if (answer := side.answers.get(name)) is None:
            continue
        if answer.code is not Code.OK:
            party.codes[answer.code] += 1
        elif side.task is Task.BOUND:
            party.masked_terms += len(answer.masked or b"") // masking.TERM_BYTES
        elif side.task is Task.COMPARE:
            party.flags["cheaper"] += 1
        elif side.task is not Task.KEY:
            party.flows_sent += each
            if side.task is Task.COMMIT:
                party.flags.update(["changed", "steady"] if side.judged else ["changed"])


def _completed(parties: dict[str, Party], reader: RoundReader) -> dict[str, Party]:
    names = reader.header.terms.operators if reader.owner == COORDINATOR else (reader.owner,)
    rows = {tie: slice(row, row + 1) for row, tie in enumerate(reader.ties)}
    for name in names:
        party = parties.setdefault(name, Party(name, Tally()))
        party.traffic = reader.traffic.by_party.get(name, Tally())
        prices = -reader.alpha[rows.get(name, slice(None))]
        party.prices_learned = prices if np.isfinite(prices).any() else None
    return {name: parties[name] for name in names}


def _unmasked(terms: list[bytes | None]) -> tuple[float, float] | None:
    whole = [term for term in terms if term and len(term) == 2 * masking.TERM_BYTES]
    if len(whole) < len(terms):
        return None
    cost, bound = masking.totals(whole)
    return cost, bound
