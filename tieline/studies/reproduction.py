"""Makes the runs of the paper's Section IV, or finds them made."""

from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from protocol.errors import InputError
from protocol.files.writing import write_json
from tieline.results.run_folder import SUMMARY_FILE, Result, prepare_run_folder, read_result
from tieline.studies import printed
from tieline.studies.grid import Grid, fig5_grid
from tieline.studies.paper_page import write_paper_page
from tieline.studies.reproduction_result import Reproduction
from tieline.studies.solving import CENTRAL, FINAL, check_solver, claim, solve, study_folder
from tieline.studies.sweep import clear_sweep, finished_sweep, sweep
from tieline.studies.sweep_result import SweepPoint

PARTS = ("six-bus", "sensitivity", "ieee118")
METHODS = ("staged", "paper")
MANIFEST, PAGE, FIGURES = "settings.json", "reproduction.html", "reproduction.json"
# The paper gives the ranges, not the steps. From 50% up there is no margin, so two points cover that stretch.
SENSITIVITY = fig5_grid((1.0, 0.5, 0.4, 0.3, 0.2, 0.1), ((0.15, 0.2), (0.4, 0.45), (0.65, 0.7)))

_CASES = {"six-bus": printed.SIX_BUS, "ieee118": (printed.IEEE118,)}
_SOLVES = (CENTRAL, *METHODS)


def reproduce(
    out: str | Path,
    *,
    parts: Sequence[str] = PARTS,
    methods: Sequence[str] = METHODS,
    iterations: int = 100,
    solver: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    grid: Grid = SENSITIVITY,
    force: bool = False,
    progress: Callable[[str], None] = lambda line: None,
) -> Reproduction:
    """The page is written after each part, from all that `out` holds by then."""
    for flag, given, known in (("--only", parts, PARTS), ("--method", methods, METHODS)):
        if not given or not set(given) <= set(known):
            raise InputError(f"{flag} must be one of {', '.join(known)}, not {', '.join(given)!r}")
    check_solver(solver)
    out, methods = Path(out), [method for method in METHODS if method in methods]

    def show_point(point: SweepPoint, done: int, total: int) -> None:
        progress(f"  [{done}/{total}] {point.overrides}: {point.status}")

    with study_folder(out):
        _claim(out, {"version": version("tieline"), "iterations": iterations, "solver": solver}, force)
        options: dict[str, Any] = {"iterations": iterations, "solver": solver}
        for part in (part for part in PARTS if part in parts):
            for case in _CASES.get(part, ()):
                for method in (CENTRAL, *methods):
                    earlier = _read(_run_folder(out, case, method))
                    if not earlier or earlier.status not in FINAL:
                        progress(f"{case}, {method} ...")
                        progress(
                            f"  {solve(case, _run_folder(out, case, method), method, **options).message}"
                        )
            for method in methods if part == "sensitivity" else ():
                progress(f"sensitivity, {method} ...")
                spread: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "progress": show_point}
                sweep(
                    printed.SIX_BUS[1], grid, _sweep_folder(out, method), method=method, **options, **spread
                )
            found = _collect(out, grid, iterations)
            write_json(out / FIGURES, found.as_json())
            write_paper_page(out / PAGE, found)
    return found


def _run_folder(out: Path, case: str, method: str) -> Path:
    return out / "runs" / f"{case}-{method}"


def _sweep_folder(out: Path, method: str) -> Path:
    return out / f"sensitivity-{method}"


def _claim(out: Path, settings: dict[str, Any], force: bool) -> None:
    runs = [_run_folder(out, case, method) for case in printed.CASES for method in _SOLVES]
    sweeps = [_sweep_folder(out, method) for method in METHODS]
    if force:
        for folder in filter(Path.exists, runs):
            prepare_run_folder(folder, force=True)
        for folder in sweeps:
            clear_sweep(folder)
    claim(out / MANIFEST, settings, [out / PAGE, out / FIGURES, *runs, *sweeps], force)


def _read(folder: Path) -> Result | None:
    return read_result(folder) if (folder / SUMMARY_FILE).is_file() else None


def _collect(out: Path, grid: Grid, iterations: int) -> Reproduction:
    runs = {
        case: {method: run for method in _SOLVES if (run := _read(_run_folder(out, case, method)))}
        for case in printed.CASES
    }
    sweeps = {
        method: finished_sweep(_sweep_folder(out, method), printed.SIX_BUS[1], method, grid)
        for method in METHODS
    }
    return Reproduction(
        {case: found for case, found in runs.items() if found},
        {method: found for method, found in sweeps.items() if found},
        iterations,
    )
