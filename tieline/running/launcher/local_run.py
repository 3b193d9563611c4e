"""A local run from start to end: check the input, make the folder, supervise, sum up."""

import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from coordinator.service.progress import Progress
from grid.files.schedule_files import remove_schedule
from protocol import party_folder
from protocol.durability import make_private_folder
from protocol.errors import InputError
from protocol.terms import COORDINATOR, Terms
from protocol.wire.keys import write_key_pairs
from protocol.wire.messages import Status
from scenarios.advice import review
from scenarios.loading import load_scenario, locate
from scenarios.scenario import Scenario
from scenarios.writing import write_scenario
from tieline.options.run_options import Options
from tieline.results.run_folder import SUMMARY_FILE, Result, check_run_folder, prepare_run_folder
from tieline.running.handover import check_run, settings_of
from tieline.running.launcher.plan import Plan, fresh_folder, scenario_digest
from tieline.running.launcher.processes import Processes
from tieline.running.launcher.supervisor import Supervisor
from tieline.running.memory import check_memory
from tieline.running.revising import check_apart, earlier_agreement, revisions_of
from tieline.running.summary import add_report, prepare_report, summarize

SCENARIO_COPY = ".scenario"  # where a scenario given in memory is kept; no operator can have this name


class RunInterrupted(KeyboardInterrupt):
    """Ctrl-C, passed on once the run folder holds a schedule or is fit to be resumed."""

    def __init__(self, result: Result) -> None:
        state = "has ended with its best agreement so far" if result.ok else "can be resumed"
        super().__init__(f"the run in {result.folder} {state}")
        self.result = result


@dataclass(frozen=True)
class Wishes:
    """The arguments of `run`."""

    scenario: str | Path | Scenario | None
    out: Path | None
    options: Options
    force: bool
    resume: bool
    report: bool
    show: Callable[[Progress], None] | None
    begun: float


def launch(wishes: Wishes, processes: Processes) -> Result:
    out, plan, terms = _resumed(wishes, processes) if wishes.resume else _new(wishes, processes)
    with party_folder.locked(out):
        supervisor = Supervisor(processes, _order(out, plan, terms, processes), wishes.show)
        interrupted = False
        if not party_folder.is_finished(out / COORDINATOR):
            _reopen(out, plan, terms)
            try:
                supervisor.run(terms.operators)
            except KeyboardInterrupt:
                interrupted = True
                with suppress(KeyboardInterrupt):
                    supervisor.interrupt()
        processes.close()
        result = _sum_up(out, plan, terms, supervisor, wishes)
    if wishes.report:
        add_report(out)
    if interrupted:
        raise RunInterrupted(result)
    return result


def _new(wishes: Wishes, processes: Processes) -> tuple[Path, Plan, Terms]:
    if wishes.scenario is None:
        raise InputError("name a scenario: a folder, or a bundled name as `tieline scenarios` lists them")
    options = wishes.options
    settings_of(options)
    check_apart(options, wishes.out)
    if wishes.out:
        check_run_folder(wishes.out, wishes.force)
    with tempfile.TemporaryDirectory(prefix="tieline-") as scratch:
        folder = _on_disk(wishes.scenario, Path(scratch))
        whole = options.overrides.on_scenario(load_scenario(folder))
        options = options.for_all(whole.terms).with_lookahead(whole)
        terms = options.on_terms(whole.terms)
        if options.revise:  # refused now, and not by each party once it is started
            earlier_agreement(options.revise, terms)
            revisions_of(options, terms, whole.operators.values())
        check_memory(whole.operators.values(), terms, options)
        review(whole, None if isinstance(wishes.scenario, Scenario) else locate(wishes.scenario))
        plan = Plan(str(folder), scenario_digest(folder), options)
        _get_ready(plan, terms, processes, wishes.report)
        out = prepare_run_folder(wishes.out or fresh_folder(terms.name), wishes.force)
        copy = out.resolve() / SCENARIO_COPY
        if folder != copy:
            shutil.rmtree(copy, ignore_errors=True)
        if isinstance(wishes.scenario, Scenario):
            plan = replace(plan, scenario=str(shutil.move(folder, copy)))
            make_private_folder(copy)
    return out, plan, terms


def _resumed(wishes: Wishes, processes: Processes) -> tuple[Path, Plan, Terms]:
    if wishes.out is None:
        raise InputError("--resume needs --out, the folder of the run to continue")
    if wishes.force:
        raise InputError("--resume continues a run and --force replaces it; choose one")
    plan = Plan.resumed(wishes.out, wishes.options)
    with tempfile.TemporaryDirectory(prefix="tieline-") as scratch:
        folder = _on_disk(wishes.scenario or plan.scenario, Path(scratch))
        terms = plan.options.on_terms(plan.options.overrides.on_scenario(load_scenario(folder)).terms)
        if scenario_digest(folder) != plan.inputs:
            raise InputError(
                f"cannot resume {wishes.out}: the scenario is not the one that it was started on"
            )
    if not isinstance(wishes.scenario, Scenario):
        plan = replace(plan, scenario=str(folder))
    _get_ready(plan, terms, processes, wishes.report)
    return wishes.out, plan, terms


def _on_disk(scenario: str | Path | Scenario, scratch: Path) -> Path:
    if not isinstance(scenario, Scenario):
        return locate(scenario).resolve()
    write_scenario(scenario, scratch / "scenario")
    return scratch / "scenario"


def _get_ready(plan: Plan, terms: Terms, processes: Processes, report: bool) -> None:
    check_run(plan.options, terms)
    plan.order(terms, processes.keys)  # it refuses a function that cannot be passed on
    write_key_pairs(processes.keys, [COORDINATOR, *terms.operators])
    if report:
        prepare_report()
    processes.wait_until_loaded(plan.options.solver, plan.options.gap is not None)


def _order(out: Path, plan: Plan, terms: Terms, processes: Processes) -> dict[str, Any]:
    return {
        **plan.order(terms, processes.keys),
        "out": str(out.resolve()),
        "keys": str(processes.keys),
        "port": processes.port,
    }


def _reopen(out: Path, plan: Plan, terms: Terms) -> None:
    """Removes the last words of an earlier attempt, which would be taken for this one's."""
    for name in (SUMMARY_FILE, "report.html"):
        (out / name).unlink(missing_ok=True)
    for name in (COORDINATOR, *terms.operators):
        if not party_folder.is_finished(out / name):
            (out / name / party_folder.STATUS_FILE).unlink(missing_ok=True)
    plan.save(out)
    plan.options.overrides.save(out)


def _sum_up(out: Path, plan: Plan, terms: Terms, supervisor: Supervisor, wishes: Wishes) -> Result:
    ending = party_folder.read_status(out / COORDINATOR) or {
        "status": Status.PARTY_LOST if supervisor.failure else Status.INTERRUPTED,
        "message": supervisor.failure or "The run was interrupted.",
        "scenario": terms.name,
        "settings": plan.settings,
        "rounds": supervisor.progress.round,
        "party": COORDINATOR if supervisor.failure else None,
        "lost": [COORDINATOR] if supervisor.failure else [],
    }
    for name in (COORDINATOR, *terms.operators):
        (out / name / party_folder.PID_FILE).unlink(missing_ok=True)
        if name != COORDINATOR and ending["status"] not in (Status.AGREED, *party_folder.RESUMABLE):
            remove_schedule(out / name)
        if ending["status"] not in party_folder.RESUMABLE:
            for file in (party_folder.CHECKPOINT_FILE, party_folder.TALLY_FILE):
                (out / name / file).unlink(missing_ok=True)
    seconds = time.monotonic() - wishes.begun
    if wishes.resume:
        seconds = max(seconds, ending.get("wall_seconds", 0.0))
    return summarize(out, Path(plan.scenario), seconds, ending)
