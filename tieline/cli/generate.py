"""`tieline generate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tieline.cli.console import ForceFlag, JsonFlag, print_json, say
from tieline.cli.run_options import fraction

commands = typer.Typer()


def _factor(meaning: str) -> Any:
    return typer.Option(parser=lambda text: fraction(str(text)), metavar="FACTOR", help=meaning)


@commands.command()
def generate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The scenario folder to write.")],
    discos: Annotated[int, typer.Option(help="How many DISCOs, up to 1,000. Past 91 they share buses.")] = 30,
    seed: Annotated[int, typer.Option(help="The same seed and options give the same files.")] = 0,
    load: Annotated[float, _factor("Demand, relative to the published one.")] = 1.0,
    line_rating: Annotated[float, _factor("The ISO's line limits; 0.65 or 65% congests the grid.")] = 1.0,
    renewables: Annotated[float, _factor("Wind and solar capacity; curtailable above 1.")] = 1.0,
    hours: Annotated[int, typer.Option(help="The horizon.")] = 24,
    ac: Annotated[
        bool,
        typer.Option(
            "--ac/--dc", help="Each DISCO is an AC feeder of 33 to 141 buses, or a small lossless one."
        ),
    ] = True,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a seeded scenario on the IEEE 118-bus network."""
    from dataclasses import asdict

    from scenarios.generators import ieee118_days as generator
    from scenarios.writing import write_scenario

    recipe = generator.Recipe(discos, seed, load, line_rating, renewables, hours, ac)
    write_scenario(generator.generate(recipe, f"generated-{discos}-seed{seed}"), out, force=force)
    if as_json:
        print_json({"folder": str(out), **asdict(recipe)})
    else:
        say(f"Wrote {out}: the ISO and {discos} DISCOs over {hours} hours.")
