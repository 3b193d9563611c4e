"""Each inference scored three ways: from an open trace, from a sealed one, and from the agreed result alone.

The ISO must have the result to operate, so that is the least that any way of scheduling gives away.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from protocol.errors import InputError
from protocol.phrases import counted, some
from protocol.terms import COORDINATOR, ISO, Array, Terms
from protocol.wire.sums import FEWEST_DISCOS
from scenarios.scenario import Scenario
from tieline.audit.privacy.findings import PrivacyFindings, examine
from tieline.audit.privacy.from_sums import Allies, estimated
from tieline.audit.privacy.inference import DiscoAnswers
from tieline.audit.privacy.owners import whole_ties
from tieline.audit.privacy.scoring import DiscoScore, score_disco
from tieline.audit.privacy.store_fit import behind_stores, improved
from tieline.audit.traces.entries import open_trace
from tieline.audit.traces.offers import Supply
from tieline.audit.traces.own_records import clear_answers
from tieline.audit.traces.rounds import RoundReader
from tieline.audit.traces.sums import Summed

OPEN, SEALED, RESULT = "open trace", "sealed trace", "result alone"

_SAME_FLOW_MW = 1e-3
_PRICE_SPAN = (0.75, 1.25)  # curves are compared from this share of the lowest agreed price to the highest's


class Figures(NamedTuple):
    """Errors and ranges are those of the median DISCO, as in `DiscoScore`."""

    other_schedules: int  # the most that were seen of any DISCO, beside the agreed one
    net_load_error: float
    shape_error: float
    curve_error: float | None
    range_seen: float | None
    costs_found: int
    units: int
    split_error: float | None = None  # of the net load, for one who is told its true total over the DISCOs


@dataclass(frozen=True, eq=False)
class Look:
    source: str  # OPEN, SEALED or RESULT
    observer: str
    answers: dict[str, DiscoAnswers]
    scores: dict[str, DiscoScore]
    other_schedules: dict[str, int]
    split_error: float | None = None

    @property
    def figures(self) -> Figures:
        scores = self.scores.values()

        def typical(name: str) -> float | None:
            known = [value for each in scores if (value := getattr(each, name)) is not None]
            return median(known) if known else None

        return Figures(
            max(self.other_schedules.get(name, 0) for name in self.scores),
            typical("net_load_error") or 0.0,
            typical("shape_error") or 0.0,
            typical("curve_error"),
            typical("range_seen"),
            sum(len(each.recovered) for each in scores),
            sum(each.units for each in scores),
            self.split_error,
        )


class _Guess(NamedTuple):
    source: str
    observer: str
    answers: dict[str, DiscoAnswers]
    other_schedules: dict[str, int]


@dataclass(frozen=True, eq=False)
class Yardstick:
    looks: list[Look]
    allies: tuple[str, ...]  # the DISCOs that side with an observer; no look scores them
    prices: Array  # at which the curves are compared

    def look(self, source: str) -> Look:
        """The first observer's: the coordinator's, if its trace was read."""
        return next(look for look in self.looks if look.source == source)

    def known_to(self, look: Look) -> Figures:
        """The best that its observer can do. It has the result too, and need not listen to its allies."""

        def is_at_hand(other: Look) -> bool:
            is_relayed = look.source == OPEN and look.observer == COORDINATOR
            return other.source == look.source and (is_relayed or look.observer.startswith(other.observer))

        at_hand = [other.figures for other in self.looks if other.source == RESULT or is_at_hand(other)]
        best: dict[str, Any] = {}
        for name, values in zip(Figures._fields, zip(*at_hand, strict=True), strict=True):
            known = (value for value in values if value is not None)
            best[name] = (min if name.endswith("error") else max)(known, default=None)
        return Figures(**best)


def _names_of_allies(terms: Terms, wanted: Collection[str] | None) -> tuple[str, ...]:
    """By default every third DISCO."""
    if wanted is None:
        return terms.discos[2::3]
    if unknown := [name for name in wanted if name not in terms.discos]:
        raise InputError(f"--with {unknown[0]!r} is no DISCO of this run; it takes {some(terms.discos)}")
    if terms.discos and set(wanted) == set(terms.discos):
        raise InputError("--with names every DISCO, so nobody is left to infer anything about")
    return tuple(dict.fromkeys(wanted))


def _allies(path: Path, findings: PrivacyFindings, wanted: Collection[str] | None) -> Allies:
    """What they could tell an observer: their own records, which lie beside the coordinator's trace."""
    names = _names_of_allies(findings.terms, wanted)
    if not findings.disclosures or findings.owner != COORDINATOR:
        return {}
    with open_trace(path) as reader:
        records = {
            name: clear_answers(path.parent.parent / name / path.name, reader.header.run) for name in names
        }
    allies = {name: {answer.round: answer for _, answer in record} for name, record in records.items()}
    if wanted and (lacking := [name for name in names if not allies[name]]):
        raise InputError(f"--with {lacking[0]}: the run folder has no record of its answers in the clear")
    return {name: answers for name, answers in allies.items() if answers}


def measure(
    traces: dict[Path, PrivacyFindings], scenario: Scenario, wanted: Collection[str] | None
) -> Yardstick | None:
    """Of one run, or of an open and a sealed one. None without an agreed result and a DISCO's own data."""
    ordered = sorted(traces.items(), key=lambda item: item[1].disclosures is not None)
    result = ordered[-1][1].result or ordered[0][1].result
    allies = _allies(*ordered[-1], wanted)
    ties = [
        t for t in whole_ties(scenario.terms.ties) if t.name in scenario.operators and t.name not in allies
    ]
    if not (agreed := [result[tie.name].prices for tie in ties if tie.name in result]):
        return None
    known = np.hstack(agreed)
    prices = np.linspace(_PRICE_SPAN[0] * np.nanmin(known), _PRICE_SPAN[1] * np.nanmax(known), 21)
    guesses = [guess for path, findings in ordered for guess in _guesses(path, findings, allies)]
    loads = ordered[-1][1].behind_stores or behind_stores(result, scenario.terms.step_hours)
    looks = []
    for source, observer, answers, others in (
        *guesses,
        _Guess(RESULT, "anyone", improved(result, loads), {}),
    ):
        seen = [tie for tie in ties if tie.name in answers and tie.name in result]
        scores = {t.name: score_disco(answers[t.name], scenario.operators[t.name], t, prices) for t in seen}
        if scores:
            looks.append(
                Look(source, observer, answers, scores, others, _split_error(answers, scores, result))
            )
    return Yardstick(looks, tuple(allies), prices)


def _split_error(
    answers: dict[str, DiscoAnswers], scores: dict[str, DiscoScore], result: dict[str, DiscoAnswers]
) -> float | None:
    """Totals can at best give the true total. Once that is told, only what is a DISCO's own counts."""
    if len(scores) < FEWEST_DISCOS or len({len(each.true_net_load) for each in scores.values()}) > 1:
        return None
    true = np.array([each.true_net_load for each in scores.values()])
    missed = np.array([answers[name].net_load for name in scores]) - true
    sizes = np.array([[np.abs(result[name].flows).max() + _SAME_FLOW_MW] for name in scores])
    own, peaks = missed - sizes / sizes.sum() * missed.sum(axis=0), np.abs(true).max(axis=1)
    return float(np.median(np.abs(own).mean(axis=1)[peaks > 0] / peaks[peaks > 0])) if peaks.any() else None


def _guesses(path: Path, findings: PrivacyFindings, allies: Allies) -> Iterator[_Guess]:
    seen, is_coordinator = findings.disclosures, findings.owner == COORDINATOR
    if seen is None:
        yield _Guess(OPEN, findings.owner, findings.discos, _other_answers(findings))
        if is_coordinator and (iso_trace := path.parent.parent / ISO / path.name).is_file():
            with RoundReader(iso_trace) as reader:
                iso = examine(reader)
            yield _Guess(OPEN, ISO, iso.discos, _other_answers(iso))
        return
    others, told = findings.other_schedules, [each for each in seen.summed if each.round in seen.told_iso]
    yield _Guess(SEALED, findings.owner, findings.discos, others)
    if not is_coordinator:
        return

    def guess(observer: str, summed: list[Summed], known: Allies | None = None) -> _Guess:
        answers = estimated(findings.terms, summed, seen.openings, known)
        return _Guess(SEALED, observer, improved(answers, findings.behind_stores), others)

    observers = {COORDINATOR: seen.summed}
    if with_offers := _with_offers(told, path, findings):
        observers[ISO] = with_offers
        yield guess(ISO, with_offers)
    if allies:
        for observer, summed in observers.items():
            yield guess(f"{observer} + {counted(len(allies), 'DISCO')}", summed, allies)


def _with_offers(told: list[Summed], path: Path, findings: PrivacyFindings) -> list[Summed]:
    """The sums as the ISO knows them, who alone can read the offers. None without its own record."""
    with open_trace(path) as reader:
        kept = [
            request for request, _ in clear_answers(path.parent.parent / ISO / path.name, reader.header.run)
        ]
    if findings.offers_told and not kept:
        return []
    known, rounds = list(told), [each.round for each in told]
    for request in kept:
        if place := bisect_right(rounds, request.round):
            known[place - 1] = replace(told[place - 1], supply=Supply.told(request))
    return known


def _other_answers(findings: PrivacyFindings) -> dict[str, int]:
    counts = {}
    for name, answers in findings.discos.items():
        if (result := findings.result.get(name)) and result.flows.shape[1] == answers.flows.shape[1]:
            flows = answers.flows[np.diff(answers.rounds, append=0) != 0]  # an offer counts once
            others = flows[np.abs(flows - result.flows).max(axis=1) > _SAME_FLOW_MW]
            counts[name] = len(np.unique(np.round(others / _SAME_FLOW_MW), axis=0))
    return counts
