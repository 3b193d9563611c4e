"""Verifies a run folder: each operator alone, and then that they agree with each other and the summary."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from coordinator.service.ties_file import TIES_FILE
from grid.data.schedule import Schedule
from grid.files.equivalents_file import read_equivalents
from grid.files.risk_file import read_risk
from grid.files.schedule_tables import AGREED_TIES, COSTS_FILE, read_hourly
from grid.physics.declared_errors import with_errors
from protocol.errors import InputError
from protocol.files.findings import Findings, quoted
from protocol.files.terms_file import TERMS_FILE
from protocol.party_folder import PROVISIONAL_FOLDER, read_status
from protocol.terms import COORDINATOR, ISO, Array, Terms
from protocol.wire.messages import Status
from scenarios.loading import load_operator, load_scenario
from scenarios.scenario import Scenario
from tieline.audit.verification.costs import Cost, check_cost
from tieline.audit.verification.joined_ties import as_merged, check_through_flows
from tieline.audit.verification.operator import check_operator
from tieline.audit.verification.payments import check_payments, check_settlement
from tieline.audit.verification.verdict import Checker, Family, Verdict, Violation
from tieline.options.overrides import as_solved
from tieline.results.run_folder import SUMMARY_FILE, Result, read_result


def verify(scenario: str | Path | Scenario, run: str | Path, *, operator: str | None = None) -> Verdict:
    """Rechecks every constraint and cost; with `operator`, from that operator's own files alone.

    Raises InputError for a bad scenario or a folder that is no run. A bad run gives a failed verdict.
    """
    return verify_loaded(load_as_solved(scenario, Path(run), operator), Path(run), alone=operator is not None)


def load_as_solved(scenario: str | Path | Scenario, run: Path, operator: str | None = None) -> Scenario:
    """The scenario as the run saw it; with `operator`, no other operator's folder is opened."""
    if not run.is_dir():
        raise InputError(f"{run}: there is no such run folder")
    if (run / TERMS_FILE).exists():
        raise InputError(f"{run}: this is a scenario, not a run folder; the order is SCENARIO RUN")
    if operator is None:
        return _as_made(scenario if isinstance(scenario, Scenario) else load_scenario(scenario), run)
    return _as_made(load_operator(scenario, operator), run)


def _as_made(scenario: Scenario, run: Path) -> Scenario:
    """With the run's overrides, what its operators declared, and the rules of its release."""
    scenario = as_solved(scenario, run)
    operators, figures = dict(scenario.operators), {}
    for name, operator in scenario.operators.items():
        if (recorded := read_risk(run / name)) is None:
            operators[name] = replace(operator, errors=replace(operator.errors, first_rules=True))
        elif name == ISO or ISO not in operators:  # what the ISO allowed for is what each DISCO must keep to
            figures = recorded
        if told := read_equivalents(run / name, operator):
            operators[name] = replace(operators[name], equivalents=told)
    return Scenario(with_errors(scenario.terms, figures), operators)


def verify_loaded(scenario: Scenario, run: Path, *, alone: bool = False) -> Verdict:
    """`scenario` is from `load_as_solved`."""
    verdict = Verdict(scenario.terms.name, tuple(scenario.operators), terms=scenario.terms)
    if not any((run / name).exists() for name in (SUMMARY_FILE, COORDINATOR, *scenario.operators)):
        raise InputError(f"{run}: this is not a run folder: it has no subfolder {verdict.operators[0]}")
    with _reading(verdict, None):
        if alone:
            _verify_alone(verdict, scenario, run)
        else:
            _verify_whole(verdict, scenario, run)
    return verdict


@contextmanager
def _reading(verdict: Verdict, operator: str | None) -> Iterator[None]:
    """A file of the run that cannot be read is a finding about the run."""
    try:
        yield
    except InputError as error:
        for mistake in error.mistakes:
            verdict.fail(Violation(Family.FILES, operator, mistake))


def _require_agreement(status: Status, message: str) -> None:
    if status is Status.PROVISIONAL:
        raise InputError(f"a schedule is provisional: {message}")
    if status is not Status.AGREED:
        raise InputError(f"the run ended with status {status} and holds no schedule: {message}")


def _verify_alone(verdict: Verdict, scenario: Scenario, run: Path) -> None:
    (name,) = scenario.operators
    status = read_status(run / name) or {}
    if status:
        _require_agreement(status["status"], status["message"])
    _check_operators(verdict, scenario, run, [name], [name] if status.get("islanded") else [])
    if scenario.terms.ties:
        verdict.notes.append(
            "Only this operator's files were read, so the other side of a tie was not compared."
        )


def _verify_whole(verdict: Verdict, scenario: Scenario, run: Path) -> None:
    terms = scenario.terms
    summary = read_result(run) if (run / SUMMARY_FILE).exists() else None
    status = read_status(run / COORDINATOR) or {}
    if summary:
        _require_agreement(summary.status, summary.message)
    if status:
        _require_agreement(status["status"], status["message"])
    islanded = summary.islanded if summary else status.get("islanded", ())
    lost = summary.lost if summary else status.get("lost", ())
    finished = summary.costs if summary else [name for name in lost if (run / name / COSTS_FILE).exists()]
    absent = [name for name in lost if name in islanded and name not in finished]
    if summary and summary.scenario != terms.name:
        verdict.notes.append(f"The run was made for scenario {quoted(summary.scenario)}, not this one.")
    verdict.notes += [
        f"{name} was lost and islanded, so only its zero tie flow was checked." for name in absent
    ]

    present = [name for name in terms.operators if name not in absent]
    scenario = Scenario(terms, operators := as_merged(terms, scenario.operators, islanded))
    schedules, costs = _check_operators(verdict, scenario, run, present, islanded)
    for name in (name for name in terms.discos if {name, ISO} <= schedules.keys() and name not in islanded):
        check_through_flows(
            Checker(verdict, name), operators[name], schedules[name], operators[ISO], schedules[ISO]
        )
    with _reading(verdict, COORDINATOR):
        flows, prices = _read_agreement(scenario, run)
        _check_agreement(verdict, terms, flows, schedules)
        check_settlement(verdict, scenario, run, prices, summary and summary.summary.get("payments"))
    if summary is None:
        verdict.notes.append(f"There is no {SUMMARY_FILE}, so only the operators' own costs were checked.")
    elif len(costs) == len(present):
        _check_summary(verdict, summary, costs)


def _check_operators(
    verdict: Verdict, scenario: Scenario, run: Path, names: list[str], islanded: list[str] | tuple[str, ...]
) -> tuple[dict[str, Schedule], dict[str, Cost]]:
    schedules, costs = {}, {}
    for name in names:
        with _reading(verdict, name):
            if (held := run / name / PROVISIONAL_FOLDER).is_dir():
                raise InputError(f"{held}: the schedule is provisional until its agent hears the decision")
            tally, operator = Checker(verdict, name), scenario.operators[name]
            schedules[name], costs[name] = check_operator(
                tally, scenario.terms, operator, run / name, islanded
            )
            verdict.costs[name] = round(costs[name].amount, 6)
            check_payments(tally, operator, schedules[name], run / name)
            verdict.checked[Family.FILES] += 1
    return schedules, costs


def _read_agreement(scenario: Scenario, run: Path) -> list[dict[str, Array]]:
    """The flows and the prices."""
    findings, the_iso = Findings(), scenario.operators[ISO]
    table = read_hourly(run / COORDINATOR, AGREED_TIES, AGREED_TIES.items(the_iso), the_iso.steps, findings)
    findings.conclude()
    return [dict(zip(the_iso.tie_buses, table[name], strict=True)) for name in ("flow_mw", "price")]


def _check_agreement(
    verdict: Verdict, terms: Terms, agreed: dict[str, Array], schedules: dict[str, Schedule]
) -> None:
    for name, schedule in schedules.items():
        tally, ties = Checker(verdict, name), [tie.name for tie in terms.ties_of(name)]
        others = {f"{COORDINATOR}/{TIES_FILE}": agreed}
        if name != ISO and ISO in schedules:
            others["the ISO"] = schedules[ISO].tie_mw
        for source, flows in others.items() if ties else ():
            own, theirs = (np.array([side[tie] for tie in ties]) for side in (schedule.tie_mw, flows))
            complaint = f"carries {{value}} MW here, but {source} has {{bound}}"
            tally.equal(Family.AGREEMENT, [f"tie {tie}" for tie in ties], complaint, own, theirs)


def _check_summary(verdict: Verdict, summary: Result, costs: dict[str, Cost]) -> None:
    for name, cost in costs.items():
        check_cost(Checker(verdict, name), f"its cost in {SUMMARY_FILE}", summary.costs.get(name), cost)
    for name in sorted(summary.costs.keys() - costs.keys()):
        verdict.fail(Violation(Family.COSTS, name, f"{SUMMARY_FILE} states a cost, but there is no schedule"))
    total = Cost(*map(sum, zip(*costs.values(), strict=True)))
    check_cost(Checker(verdict, None), f"total_cost in {SUMMARY_FILE}", summary.total_cost, total)
