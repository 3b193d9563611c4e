"""The same model with all data pooled, for comparison."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from agents.answering.pooled import Pooled, solve_rolling
from agents.solving.adapters.mixed_integer import OutOfTimeError, SolverError, check_solver
from agents.solving.optimum import Oversight
from coordinator.service.progress import Progress
from coordinator.service.ties_file import write_ties
from coordinator.table.earlier import EarlierAgreement, after_past
from grid.data.revision import Revision
from grid.data.schedule import schedule_costs
from grid.files.schedule_files import write_schedule
from grid.physics.declared_errors import with_own_errors
from grid.physics.equivalents import with_equivalents
from grid.physics.taken_out import in_service
from protocol.durability import make_private_folder
from protocol.errors import InfeasibleError
from protocol.terms import COORDINATOR
from protocol.windows import StuckWindowError, Windows
from protocol.wire.messages import Status
from scenarios.advice import review
from scenarios.loading import load_scenario, locate
from scenarios.scenario import Scenario
from tieline.options.overrides import Overrides
from tieline.options.run_options import Options, listing_options
from tieline.results.run_folder import Result, prepare_run_folder, write_summary
from tieline.running.handover import check_names, settings_of
from tieline.running.launcher.plan import fresh_folder
from tieline.running.memory import check_memory
from tieline.running.revising import check_apart, earlier_agreement, revisions_of
from tieline.running.summary import add_report

DEFAULT_GAP = 1e-4

_GRACE = 2.0  # seconds after the time limit, for a relaxation or a dispatch that is under way


@listing_options("central")
def central(
    scenario: str | Path | Scenario,
    out: str | Path | None = None,
    *,
    gap: float = DEFAULT_GAP,
    force: bool = False,
    overrides: Overrides | None = None,
    report: bool = True,
    progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Result:
    """Solves to within `gap` of the optimum and writes a run folder. A failure is in the result's status."""
    started = time.monotonic()

    def show(phase: str, gap: float | None = None) -> None:
        if progress:
            progress(Progress(phase, gap=gap))

    show("start")
    chosen = Options.of("central", {"gap": gap, **options}, overrides)
    check_solver(chosen.solver, gap=chosen.gap not in (None, DEFAULT_GAP), time_limit=bool(chosen.time_limit))
    source = None if isinstance(scenario, Scenario) else locate(scenario)
    overrides = chosen.overrides
    whole = overrides.on_scenario(scenario if isinstance(scenario, Scenario) else load_scenario(scenario))
    chosen = chosen.with_lookahead(whole)
    settings = settings_of(chosen)
    check_names(chosen, whole.terms)
    check_memory(whole.operators.values(), whole.terms, chosen)
    review(whole, source)
    check_apart(chosen, out)
    terms = chosen.at_seam(whole.terms)
    revisions = revisions_of(chosen, terms, whole.operators.values())
    past = earlier_agreement(chosen.revise, terms) if chosen.revise else None
    serving = {name: in_service(each.operator, terms.first_step) for name, each in revisions.items()}
    whole = Scenario(with_own_errors(terms, whole.operators | serving), whole.operators | serving)
    whole = replace(whole, operators=with_equivalents(whole.terms, whole.operators))
    limit = chosen.time_limit
    solve = partial(
        solve_rolling,
        whole.terms,
        whole.operators,
        Windows(whole.terms, settings.window, settings.lookahead),
        chosen.solver,
        DEFAULT_GAP if chosen.gap is None else chosen.gap,
        limit and max(started + limit - time.monotonic(), 1e-9),
        {name: own.load_function() for name, own in chosen.extensions.items()},
        revisions,
        Oversight(limit and started + limit + _GRACE, show),
    )
    folder = prepare_run_folder(fresh_folder(whole.terms.name) if out is None else out, force)
    overrides.save(folder)
    result = _solve(whole, source, folder, solve, started, revisions, past)
    if report:
        add_report(folder)
    return result


def _solve(
    whole: Scenario,
    source: Path | None,
    folder: Path,
    solve: Callable[[], Pooled],
    started: float,
    revisions: dict[str, Revision],
    past: EarlierAgreement | None,
) -> Result:
    summarise = partial(
        write_summary, folder, scenario=whole.terms.name, scenario_path=source, method="central"
    )
    try:
        pooled = solve()
    except (InfeasibleError, SolverError) as error:
        status, message = _failure(error)
        return summarise(status=status, message=message, costs={}, wall_seconds=time.monotonic() - started)

    flows, by_row = after_past(past, whole.terms, pooled.flows, pooled.prices)
    costs, prices = {}, dict(zip((tie.name for tie in whole.terms.ties), by_row, strict=True))
    for name, schedule in pooled.schedules.items():
        make_private_folder(folder / name)
        write_schedule(
            folder / name, whole.operators[name], schedule, whole.terms, prices, revisions.get(name)
        )
        costs[name] = schedule_costs(whole.operators[name], schedule).total
    make_private_folder(folder / COORDINATOR)
    write_ties(folder / COORDINATOR, whole.terms, flows, by_row)
    total, bound = sum(costs.values()), pooled.lower_bound
    return summarise(
        status=Status.AGREED,
        message="Solved centrally."
        if pooled.within_gap
        else "Solved centrally, but not to the gap asked for.",
        costs=costs,
        wall_seconds=time.monotonic() - started,
        converged=pooled.within_gap,
        lower_bound=bound,
        gap=None if bound is None else max(total - bound, 0) / max(abs(total), 1e-9),
    )


def _failure(error: InfeasibleError | SolverError) -> tuple[Status, str]:
    if isinstance(error, StuckWindowError):
        return Status.INFEASIBLE, str(error)
    if isinstance(error, InfeasibleError):
        return Status.INFEASIBLE, f"No schedule exists, even with all data pooled:\n{error}"
    return Status.TIME_LIMIT if isinstance(
        error, OutOfTimeError
    ) else Status.SOLVER_FAILED, f"Stopped: {error}."
