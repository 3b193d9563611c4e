"""The whole privacy audit of a run."""

from __future__ import annotations

import glob
import math
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from protocol.errors import InputError
from protocol.terms import COORDINATOR, Array, Terms
from tieline.audit.privacy import wording
from tieline.audit.privacy.findings import PrivacyFindings, examine
from tieline.audit.privacy.inference import Answers, DiscoAnswers
from tieline.audit.privacy.private_data import Secrets, secrets_of
from tieline.audit.privacy.scan import Scan, scan
from tieline.audit.traces.entries import find_trace, traces_in
from tieline.audit.traces.rounds import RoundReader

if TYPE_CHECKING:
    from scenarios.scenario import Scenario
    from tieline.audit.privacy.scoring import DiscoScore, Scores
    from tieline.audit.privacy.yardstick import Yardstick


@dataclass(frozen=True, eq=False)
class Audit:
    terms: Terms
    findings: PrivacyFindings
    scan: Scan
    cut_short: bool
    earlier: list[
        Path
    ]  # the traces of attempts that this run replaced, whose messages were sent all the same
    # Given the scenario:
    scenario: Scenario | None = None
    secrets: dict[str, Secrets] | None = None
    scores: Scores | None = None
    yardstick: Yardstick | None = None

    @property
    def names(self) -> list[str]:
        """The parties that this trace can speak for."""
        return [*([COORDINATOR] if self.findings.owner == COORDINATOR else []), *self.findings.parties]

    def account(self, name: str) -> wording.Disclosure:
        operator = self.scenario.operators.get(name) if self.scenario else None
        return wording.account(self.findings, name, operator)

    def as_json(self) -> dict[str, Any]:
        findings, scored = self.findings, self.scores.discos if self.scores else {}
        totals = findings.totals and dict(zip(("total_cost", "lower_bound"), findings.totals, strict=True))
        return {
            "passed": self.scan.passed,
            "scenario": self.terms.name,
            "trace": findings.owner,
            "cut_short": self.cut_short,
            "earlier_traces": list(map(str, self.earlier)),
            "scan": asdict(self.scan),
            "parties": {name: self._party_json(name) for name in self.names},
            "discos": {name: _disco_json(seen, scored.get(name)) for name, seen in findings.discos.items()},
            "iso": {
                "ties": {tie: _answers_json(answers) for tie, answers in findings.iso.items()},
                "price_error": self.scores.iso_price_error if self.scores else None,
            },
            "points_known_to_iso": findings.points_known_to_iso,
            "totals": totals,
            "sealed": _sealed_json(findings),
            "yardstick": self.yardstick and _yardstick_json(self.yardstick),
            "headlines": wording.headlines(findings, self.scores),
            "caveats": wording.caveats(findings),
        }

    def _party_json(self, name: str) -> dict[str, Any]:
        entry: dict[str, Any] = self.account(name)._asdict()
        if party := self.findings.parties.get(name):
            counts = ("flows_sent", "numbers_received", "flags", "codes", "masked_terms", "masked_sums")
            entry |= {"traffic": asdict(party.traffic), **{key: getattr(party, key) for key in counts}}
            entry["cost_differences"] = [
                {key: value if math.isfinite(value) else None for key, value in each._asdict().items()}
                for each in party.cost_differences
            ]
        if own := (self.secrets or {}).get(name):
            entry |= {"private_names": len(own.names), "private_values": len(own.values)}
        return entry


def audit(
    run: Path,
    scenario: str | Path | Scenario | None = None,
    owner: str | None = None,
    *,
    beside: Path | None = None,
    allies: Collection[str] | None = None,
) -> Audit:
    """With `owner`, nothing but that party's own trace and data is opened.

    `beside` is a sealed run of the same day if `run` is open, or the other way round. `allies` are the DISCOs
    taken to side with an observer of a sealed run.
    """
    if scenario is None and (beside or allies):
        raise InputError("--beside and --with score inferences against the truth, so they need --scenario")
    path = find_trace(run, owner)
    with RoundReader(path) as reader:
        findings, terms, cut_short = _examined(reader), reader.header.terms, reader.cut_short
    others = [other for other in traces_in(run).values() if other != path and owner is None]
    earlier = sorted(path.parent.glob(f"{glob.escape(path.name)}.earlier-*"))
    if scenario is None:
        return Audit(terms, findings, scan([path, *others]), cut_short, earlier)

    from tieline.audit.privacy.scoring import score
    from tieline.audit.privacy.yardstick import measure
    from tieline.audit.verification import load_as_solved

    folder = path.resolve().parent.parent
    loaded = load_as_solved(scenario, folder, None if findings.owner == COORDINATOR else findings.owner)
    _require_same_terms(loaded.terms, terms, path)
    secrets = {name: secrets_of(operator, folder / name) for name, operator in loaded.operators.items()}
    scanned = scan([path, *others], secrets)
    traces = {path: findings} | (_counterpart(beside, findings, loaded.terms) if beside else {})
    yardstick = measure(traces, loaded, allies)
    scores = score(findings, loaded, folder)
    return Audit(terms, findings, scanned, cut_short, earlier, loaded, secrets, scores, yardstick)


def _examined(reader: RoundReader) -> PrivacyFindings:
    """Open answers show a store at rest, so only in a sealed run is one fitted."""
    findings = examine(reader)
    if not findings.disclosures:
        return findings

    from tieline.audit.privacy.store_fit import behind_stores, improved

    loads = behind_stores(findings.result, findings.terms.step_hours)
    return replace(findings, discos=improved(findings.discos, loads), behind_stores=loads)


def _counterpart(run: Path, findings: PrivacyFindings, given: Terms) -> dict[Path, PrivacyFindings]:
    path = find_trace(run, findings.owner)
    with RoundReader(path) as reader:
        _require_same_terms(given, reader.header.terms, path)
        if reader.header.terms.sealed == findings.terms.sealed:
            both = "sealed" if findings.terms.sealed else "open"
            raise InputError(f"--beside {run}: both runs are {both}; it takes one of each kind")
        return {path: _examined(reader)}


def _require_same_terms(given: Terms, recorded: Terms, path: Path) -> None:
    """Searching for another scenario's secrets would pass any trace. A tie's risk may be overridden."""

    def essentials(terms: Terms) -> object:
        return terms.name, terms.steps, {tie.name: tie.limit_mw for tie in terms.ties}

    if essentials(given) != essentials(recorded):
        other = "other hours or ties" if given.name == recorded.name else f"the name {given.name}"
        raise InputError(f"{path} is a run of {recorded.name}, and the scenario given has {other}")


def _sealed_json(findings: PrivacyFindings) -> dict[str, Any] | None:
    if (seen := findings.disclosures) is None:
        return None
    return {
        "rounds_of_sums": len(seen.summed),
        "most_sums_per_step": seen.most_sums,
        "offers": findings.offers_told,
        "cost_changes": seen.cost_changes,
        "openings": len(seen.openings),
        "other_schedules": findings.other_schedules,
    }


def _yardstick_json(yardstick: Yardstick) -> dict[str, Any]:
    looks = [
        {"from": k.source, "observer": k.observer, **yardstick.known_to(k)._asdict()} for k in yardstick.looks
    ]
    return {"allies": yardstick.allies, "looks": looks}


def _numbers(array: Array | None) -> Any:
    if array is None:
        return None
    numbers = array.round(6).astype(object)
    numbers[~np.isfinite(array)] = None
    return numbers.tolist()


def _answers_json(answers: Answers) -> dict[str, Any]:
    return {
        "lowest_mw": _numbers(answers.lowest),
        "highest_mw": _numbers(answers.highest),
        "last_prices": _numbers(answers.last_prices),
        "limits_shown": answers.limits_shown,
    }


def _disco_json(answers: DiscoAnswers, score: DiscoScore | None) -> dict[str, Any]:
    prices, relief = answers.curve
    entry = _answers_json(answers) | {
        "net_load_mw": _numbers(answers.net_load),
        "tie_margin_mw": _numbers(answers.tie_margins),
        "free_hours": answers.free_hours,
        "flexible_mw": answers.flexible_mw,
        "curve": {"price": _numbers(prices), "import_cut_mw": _numbers(relief)},
        "cost_lines": [line._asdict() for line in answers.cost_lines],
        "points": {
            "rounds": answers.rounds.tolist(),
            "flow_mw": _numbers(answers.flows),
            "price": _numbers(answers.prices),
        },
        "score": None,
    }
    if score:
        plain = {key: _numbers(v) if isinstance(v, np.ndarray) else v for key, v in vars(score).items()}
        entry["score"] = plain | {"recovered": {unit: v._asdict() for unit, v in score.recovered.items()}}
    return entry
