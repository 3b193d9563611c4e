"""`tieline sweep` and `tieline reproduce`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from protocol.errors import InputError
from tieline.cli.console import (
    DetailsFlag,
    JsonFlag,
    OpenFlag,
    ScenarioArgument,
    open_page,
    print_json,
    print_table,
    say,
    suggest,
    warn,
)
from tieline.cli.run_options import flag, with_options
from tieline.options.declaring import flag_of, fraction
from tieline.options.run_options import Options
from tieline.studies.grid import MOST_POINTS, NAMES, Grid, fig5_grid

if TYPE_CHECKING:
    from tieline.studies.sweep_result import Sweep, SweepPoint

commands = typer.Typer()

SolverOption: Any = flag("solver")
AgainFlag = Annotated[bool, typer.Option("--force", help="Start again instead of resuming.")]
JobsOption = Annotated[int | None, typer.Option(min=1, help="Points to run at once.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Spread the points over this Dask cluster.")
]


def _values_option(name: str) -> Any:
    return typer.Option(flag_of(name), metavar="VALUES", help="As for run.")


def _values(name: str, texts: list[str]) -> list[float]:
    """5%,10%,0.25 or FROM:TO:STEP, or both mixed."""
    values = []
    for part in ",".join(texts).split(","):
        try:
            numbers = [fraction(number) for number in part.split(":")]
        except ValueError as error:
            raise InputError(f"{flag_of(name)}: {error}") from None
        values += numbers if len(numbers) == 1 else _range(numbers, f"{flag_of(name)} {part}")
    return values


def _range(numbers: list[float], typed: str) -> list[float]:
    if len(numbers) != 3 or not numbers[2] or not all(map(math.isfinite, numbers)):
        raise InputError(f"{typed}: write a range as FROM:TO:STEP, as in 15%:65%:10%")
    start, end, step = numbers
    steps = abs((end - start) / step)
    if steps > MOST_POINTS:
        raise InputError(f"{typed}: that is more than the limit of {MOST_POINTS:,} points")
    if not math.isclose(steps, round(steps), rel_tol=1e-9):
        raise InputError(f"{typed}: steps of {abs(step):g} do not lead from {start:g} to {end:g}")
    return [
        round(start + math.copysign(step, end - start) * count, 12) + 0.0 for count in range(round(steps) + 1)
    ]


@commands.command()
@with_options
def sweep(
    options: Options,
    scenario: ScenarioArgument,
    out: Annotated[Path, typer.Option(help="The folder to write.")] = Path("sweep"),
    lolp: Annotated[list[str] | None, _values_option("lolp")] = None,
    tlop: Annotated[list[str] | None, _values_option("tlop")] = None,
    tie_tlop: Annotated[list[str] | None, _values_option("tie_tlop")] = None,
    load_sigma: Annotated[list[str] | None, _values_option("load_sigma")] = None,
    wind_sigma: Annotated[list[str] | None, _values_option("wind_sigma")] = None,
    solar_sigma: Annotated[list[str] | None, _values_option("solar_sigma")] = None,
    together: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Vary these in step, as in wind-sigma,solar-sigma.")
    ] = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="As for run, or central.")] = "staged",
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    force: AgainFlag = False,
    opening: OpenFlag = False,
    details: DetailsFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a scenario over a grid of risks and error levels.

    VALUES is a list such as 1%,5%,0.25 or a range such as 100%:10%:10%. With none given, the grid is that
    of the paper's Fig. 5. The same command again resumes.
    """
    from tieline.studies.sweep import PAGE
    from tieline.studies.sweep import sweep as run_sweep

    typed = zip(NAMES, (lolp, tlop, tie_tlop, load_sigma, wind_sigma, solar_sigma), strict=True)
    values = {name: _values(name, texts) for name, texts in typed if texts}
    paired = tuple(name.strip(" -").replace("-", "_") for name in together.split(",")) if together else ()
    grid = Grid(values, paired) if values or paired else fig5_grid()
    result = run_sweep(
        scenario,
        grid,
        out,
        method=method,
        jobs=jobs,
        scheduler=scheduler,
        force=force,
        progress=_show_point,
        **options.given(),
    )
    if opening:
        open_page(out / PAGE)
    if as_json:
        points = [point.as_json() for point in result.points]
        print_json({"folder": str(out), "method": method, "reused": result.reused, "points": points})
    else:
        _print_sweep(result, details)
        if solved := [point for point in result.points if point.total_cost is not None]:
            command, *how = ["central"] if method == "central" else ["run", "--method", method]
            suggest(command, scenario, *how, *str(solved[-1].overrides).split())
    if result.exit_code:
        warn("Some points were cut short; the same command tries them again.")
    raise typer.Exit(result.exit_code)


def _show_point(point: SweepPoint, done: int, total: int) -> None:
    outcome = point.message if point.total_cost is None else f"{point.total_cost:,.2f}"
    warn(f"[{done}/{total}] {point.overrides}: {outcome}")


def _print_sweep(result: Sweep, details: bool) -> None:
    from tieline.studies.sweep import PAGE, TABLE

    names = [name for name in NAMES if name in result.grid.values]
    rows = [
        [
            *(f"{getattr(point.overrides, name) * 100:g}%" for name in names),
            point.outcome,
            "" if point.total_cost is None else f"{point.total_cost:,.2f}",
        ]
        for point in result.points
    ]
    print_table([*names, "status", "total cost"], rows, text_columns=0, fold=not details)
    say(f"\nSolved {len(result.points) - result.reused}, kept from before {result.reused}.")
    say(f"Table: {result.folder / TABLE}\nPlot: {result.folder / PAGE}")


@commands.command()
def reproduce(
    out: Annotated[Path, typer.Option(help="The folder to write.")] = Path("reproduction"),
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="six-bus|sensitivity|ieee118", help="Run just this part; may be repeated."),
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="staged|paper", help="Run just this method, not both.")
    ] = None,
    iterations: Annotated[int, typer.Option(min=1, help="The most for the paper's method.")] = 100,
    solver: SolverOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    force: AgainFlag = False,
    opening: OpenFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Rerun the paper's case studies.

    The same command again resumes, and parts that were run separately end up on one page.
    """
    from tieline.studies import reproduction

    result = reproduction.reproduce(
        out,
        parts=_split(only) or reproduction.PARTS,
        methods=_split(method) or reproduction.METHODS,
        iterations=iterations,
        solver=solver,
        jobs=jobs,
        scheduler=scheduler,
        force=force,
        progress=warn,
    )
    if opening:
        open_page(out / reproduction.PAGE)
    if as_json:
        print_json(result.as_json())
    else:
        print_table(*result.overview(), text_columns=3)
        say(f"\nPage: {out / reproduction.PAGE}")
        suggest("sweep", "six-bus", "--open")
    raise typer.Exit(result.exit_code)


def _split(texts: list[str] | None) -> list[str]:
    return [part.strip() for text in texts or () for part in text.split(",")]
