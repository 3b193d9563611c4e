"""Runs a scenario at every point of a grid, keeping each result as it arrives."""

import hashlib
import json
import logging
import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib

from protocol.errors import InputError
from protocol.files.writing import write_csv, write_json
from protocol.wire.messages import Status
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from scenarios.writing import write_scenario
from tieline.options.overrides import Overrides
from tieline.options.run_options import Function, Options, listing_options
from tieline.running.handover import check_run
from tieline.studies.grid import NAMES, Grid
from tieline.studies.solving import (
    CENTRAL,
    FINAL,
    check_solver,
    claim,
    options_for,
    solve,
    study_folder,
)
from tieline.studies.sweep_page import write_sweep_page
from tieline.studies.sweep_result import Sweep, SweepPoint
from tieline.studies.workers import workers

MANIFEST, TABLE, COSTS, PAGE, POINTS = "sweep.json", "sweep.csv", "costs.csv", "sweep.html", "points"
_PATIENCE = ("time_limit", "deadline")

Progress = Callable[[SweepPoint, int, int], None]  # a new point, how many are done, and of how many


@listing_options("sweep")
def sweep(
    scenario: str | Path | Scenario,
    grid: Grid,
    out: str | Path,
    *,
    method: Function = "staged",
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = lambda point, done, total: None,
    **options: Any,
) -> Sweep:
    """Solves the points that `out` does not hold yet, and writes the tables and the page of all."""
    chosen = options_for(method, options)
    label = chosen.stored().get("method", CENTRAL)
    if scheduler is None:
        check_solver(chosen.solver)
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    chosen, wanted, out = chosen.with_tariff(scenario.terms), grid.points, Path(out)
    for overrides in wanted:
        overrides.on_scenario(scenario)  # refused now, rather than after hours of other points
    jobs = -1 if scheduler else jobs or _default_jobs(scenario)
    if method != CENTRAL:
        check_run(chosen, scenario.terms)
        if notice := chosen.notice(chosen.for_all(scenario.terms).on_terms(scenario.terms)):
            logging.getLogger("tieline").warning("%s", notice)
    # Limits of patience may change between sittings. Whatever else is given decides a point's result.
    decisive = {name: value for name, value in chosen.stored().items() if name not in _PATIENCE}
    if functions := [own for own in (chosen.own_method, *chosen.extensions.values()) if own]:
        decisive["own_code"] = [own.digest() for own in functions]
    with workers(scheduler, jobs, threads=method != CENTRAL) as parallel, study_folder(out):
        settings = {"scenario_data": _fingerprint(scenario), "method": label, **decisive}
        settings["iterations"] = options.get("iterations")
        done = _resume(out, settings, wanted, force)
        reused = len(done)
        task = joblib.delayed(_solve_point)
        tasks = [task(scenario, at, chosen.method or CENTRAL, chosen) for at in wanted if at not in done]
        for point in parallel(tasks):
            write_json(_point_file(out, point.overrides), point.as_json())
            done[point.overrides] = point
            _write_tables(out, grid, [done[overrides] for overrides in wanted if overrides in done])
            progress(point, len(done), len(wanted))
        points = [done[overrides] for overrides in wanted]
        _write_tables(out, grid, points)
        result = Sweep(out, scenario.terms.name, label, grid, points, reused)
        write_sweep_page(out / PAGE, result)
    return result


def finished_sweep(out: Path, scenario: str, method: str, grid: Grid) -> Sweep | None:
    """What an earlier call left in `out`, if it got through the whole grid."""
    files = [_point_file(out, overrides) for overrides in grid.points]
    if not all(map(Path.exists, files)):
        return None
    return Sweep(out, scenario, method, grid, list(map(_read_point, files)), len(files))


def clear_sweep(out: Path) -> None:
    for path in (*_point_files(out), *(out / name for name in (TABLE, COSTS, PAGE, MANIFEST))):
        path.unlink(missing_ok=True)


def _solve_point(scenario: Scenario, overrides: Overrides, method: Function, options: Options) -> SweepPoint:
    """Takes and returns data, not paths: a worker of a cluster has a disk of its own."""
    with tempfile.TemporaryDirectory(prefix="tieline-sweep-") as folder:
        result = solve(
            scenario, Path(folder) / "run", method, overrides, **replace(options, method=None).given()
        )
    outcome = result.status, result.total_cost, result.costs, result.rounds, result.converged
    # The logs go with the folder, so what they say of a failure is kept here.
    told = "\n".join([result.message, *result.summary.get("explanations", {}).values()])
    one_line = re.sub(r"(?<=[.:]);", "", "; ".join(map(str.strip, told.splitlines())))
    return SweepPoint(overrides, *outcome, result.wall_seconds, one_line)


def _default_jobs(scenario: Scenario) -> int:
    """Every run has a process per operator, of which about half work at a time."""
    cores: int = joblib.cpu_count()
    return max(min(2 * cores // len(scenario.operators), cores), 1)


def _fingerprint(scenario: Scenario) -> str:
    """Of the data, however its files are laid out."""
    digest = hashlib.sha256()
    with tempfile.TemporaryDirectory(prefix="tieline-sweep-") as temporary:
        folder = Path(temporary) / "scenario"
        write_scenario(scenario, folder)
        for path in sorted(path for path in folder.rglob("*") if path.is_file()):
            digest.update(f"{path.relative_to(folder)}\0".encode() + path.read_bytes())
    return digest.hexdigest()


def _point_file(out: Path, overrides: Overrides) -> Path:
    name = hashlib.sha256(json.dumps(overrides.as_json()).encode()).hexdigest()[:16]
    return out / POINTS / f"point-{name}.json"


def _point_files(out: Path) -> list[Path]:
    return sorted((out / POINTS).glob("point-*.json"))


def _resume(
    out: Path, settings: dict[str, Any], wanted: list[Overrides], force: bool
) -> dict[Overrides, SweepPoint]:
    if force:
        clear_sweep(out)
    kept = _point_files(out)
    claim(out / MANIFEST, settings, [out / TABLE, out / COSTS, out / PAGE, *kept], force)
    (out / POINTS).mkdir(exist_ok=True)
    points = {point.overrides: point for point in map(_read_point, kept)}
    if dropped := points.keys() - set(wanted):
        raise InputError(
            f"{out} holds {len(dropped)} point{'s' * (len(dropped) > 1)} that this grid leaves out, such as "
            f"{min(map(str, dropped))}; a sweep can only grow: use --force to start again, or another --out"
        )
    return {overrides: point for overrides, point in points.items() if point.status in FINAL}


def _read_point(path: Path) -> SweepPoint:
    try:
        entry = json.loads(path.read_bytes())
        return SweepPoint(
            **entry | {"overrides": Overrides(**entry["overrides"]), "status": Status(entry["status"])}
        )
    except (ValueError, KeyError, TypeError, InputError):
        raise InputError(
            f"{path}: not as tieline wrote it; remove it to have its point solved again"
        ) from None


def _write_tables(out: Path, grid: Grid, points: list[SweepPoint]) -> None:
    names = [name for name in NAMES if name in grid.values]

    def place(point: SweepPoint) -> list[str]:
        return [repr(getattr(point.overrides, name)) for name in names]  # six decimals would lose 1e-7

    columns = ["status", "total_cost", "rounds", "converged", "wall_seconds", "message"]
    rows = ([*place(point), *(getattr(point, column) for column in columns)] for point in points)
    write_csv(out / TABLE, [*names, *columns], rows)
    costs = ([*place(point), *entry] for point in points for entry in point.costs.items())
    write_csv(out / COSTS, [*names, "operator", "cost"], costs)
