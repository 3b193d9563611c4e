"""`tieline import` and `tieline attach`: scenarios and DISCOs from other tools' files."""

import textwrap
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from protocol.errors import InputError
from tieline.cli.console import ForceFlag, JsonFlag, print_json, say, warn
from tieline.cli.run_options import fraction

if TYPE_CHECKING:
    from grid.data.operator import Operator
    from scenarios.importers.importing import Imported
    from scenarios.importers.options import ImportOptions

commands = typer.Typer()


class SourceFormat(StrEnum):
    MATPOWER = "matpower"
    PGLIB_UC = "pglib-uc"
    EGRET = "egret"
    PANDAPOWER = "pandapower"
    SIMBENCH = "simbench"
    PYPSA = "pypsa"


class Reserve(StrEnum):
    DISCO = "disco"
    ISO = "iso"


_UNITS = {"factor": "pu", "pu": "pu", "percent": "%", "%": "%"}
_UNITS |= {unit.lower(): unit for unit in ("W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh")}


def _share(meaning: str) -> Any:
    return typer.Option(parser=fraction, metavar="FRACTION", help=meaning)


def _per_unit(name: str, meaning: str) -> Any:
    return typer.Option(name, metavar="PU", min=0.5, max=1.5, help=meaning)


Profile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="A CSV or .xlsx with a time column, and factors or MW in columns "
        "named load, wind, solar or as an element.",
    ),
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=HEADING",
        help="Read this column of the profile as load, wind, solar or an element; may be repeated.",
    ),
]
ProfileUnit = Annotated[
    str | None,
    typer.Option(metavar="UNIT", help="factor, percent, kW, MW, kWh or MWh, where a heading names none."),
]
Timezone = Annotated[
    str | None, typer.Option(metavar="NAME", help="Where the files' times are local, as in Europe/Berlin.")
]
First = Annotated[
    str | None,
    typer.Option("--from", metavar="DATE", help="The first day or time to take, as in 2016-06-06."),
]
MustRun = Annotated[
    bool, typer.Option("--must-run", help="Keep every unit on, as an optimal power flow does.")
]
Lolp = Annotated[float | None, _share("Accepted risk of too little reserve (default 5%).")]
Tlop = Annotated[float | None, _share("Accepted risk of overloading a line (default 5%).")]
LoadSigma = Annotated[float | None, _share("Standard deviation of a load's error over its mean (default 0).")]
WindSigma = Annotated[float | None, _share("The same for wind.")]
SolarSigma = Annotated[float | None, _share("The same for solar.")]
Ignore = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY", help="Go on without an unsupported feature; its refusal names the key."),
]


@commands.command("import")
def import_(
    source_format: Annotated[
        SourceFormat,
        typer.Argument(metavar="FORMAT", case_sensitive=False, help=f"{', '.join(SourceFormat)}."),
    ],
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A file, a PyPSA CSV folder or a SimBench code. It is never run."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The scenario folder to write.")],
    profile: Profile = None,
    column: Column = None,
    profile_unit: ProfileUnit = None,
    hours: Annotated[
        int | None, typer.Option(min=1, metavar="HOURS", help="The horizon, if not that of the files.")
    ] = None,
    first: First = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day to take, or the time to end at.")
    ] = None,
    step: Annotated[
        int | None, typer.Option(min=5, max=60, metavar="MINUTES", help="The step, if not that of the files.")
    ] = None,
    timezone: Timezone = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="The scenario's name (default: the file's).")
    ] = None,
    must_run: MustRun = False,
    lolp: Lolp = None,
    tlop: Tlop = None,
    load_sigma: LoadSigma = None,
    wind_sigma: WindSigma = None,
    solar_sigma: SolarSigma = None,
    ignore: Ignore = None,
    force: ForceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Convert a MATPOWER, pandapower, SimBench, PyPSA, pglib-uc or Egret file into a scenario."""
    from scenarios.importers.common.timeline import Period
    from scenarios.importers.importing import import_scenario

    shares = lolp, tlop, None, load_sigma, wind_sigma, solar_sigma
    options = _options(
        profile, column, profile_unit, must_run, ignore, shares, period=Period(first, last, step, timezone)
    )
    imported = import_scenario(
        source_format, file.expanduser(), out.expanduser(), options, name=name, hours=hours, force=force
    )
    _show(imported, f"Wrote {out}", as_json)


@commands.command()
def attach(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="The scenario folder to add to.")],
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="MATPOWER (.m, .mat), pandapower (.json), PyPSA (.nc, a folder), OpenDSS (.dss) "
            "or a SimBench code.",
        ),
    ],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The DISCO's name, and its folder's.")],
    bus: Annotated[
        list[str],
        typer.Option(
            "--bus",
            metavar="BUS",
            help="The ISO's bus at which the tie starts. Given once for each substation of the file, "
            "it gives the DISCO a tie to each: NAME-1, NAME-2 and so on.",
        ),
    ],
    limit: Annotated[
        list[float],
        typer.Option(
            metavar="MW",
            help="The tie's limit in either direction, in MVA for an AC feeder; once, or once per --bus.",
        ),
    ],
    ac: Annotated[
        bool | None,
        typer.Option(
            "--ac/--dc",
            show_default=False,
            help="With or without losses, voltages and reactive power "
            "(default: with, if the lines have resistances).",
        ),
    ] = None,
    tie_voltage: Annotated[
        float | None, _per_unit("--tie-voltage", "The voltage at the tie (default: the file's).")
    ] = None,
    v_min: Annotated[
        float | None, _per_unit("--v-min", "The lowest voltage at every bus (default: the file's).")
    ] = None,
    v_max: Annotated[
        float | None, _per_unit("--v-max", "The highest voltage at every bus (default: the file's).")
    ] = None,
    reserve: Annotated[
        Reserve | None,
        typer.Option(
            metavar="WHO",
            case_sensitive=False,
            help="Who holds the reserve for the DISCO's forecast errors: disco or iso "
            "(default: disco, if it has units that can).",
        ),
    ] = None,
    error_mw: Annotated[
        str | None,
        typer.Option(
            metavar="MW",
            help="Declare in public how far the tie's flow may stray, as a standard deviation.",
        ),
    ] = None,
    profile: Profile = None,
    column: Column = None,
    profile_unit: ProfileUnit = None,
    first: First = None,
    timezone: Timezone = None,
    must_run: MustRun = False,
    lolp: Lolp = None,
    tlop: Tlop = None,
    tie_tlop: Annotated[float | None, _share("Accepted risk of overloading the tie (default 5%).")] = None,
    load_sigma: LoadSigma = None,
    wind_sigma: WindSigma = None,
    solar_sigma: SolarSigma = None,
    ignore: Ignore = None,
    as_json: JsonFlag = False,
) -> None:
    """Add a feeder to a scenario as a DISCO. Its slack generator becomes the tie."""
    from scenarios.importers import attaching
    from scenarios.importers.common.timeline import Period
    from scenarios.importers.common.voltages import Voltages

    shares = lolp, tlop, tie_tlop, load_sigma, wind_sigma, solar_sigma
    period, voltages = Period(first, timezone=timezone), Voltages(ac, tie_voltage, v_min, v_max)
    options = _options(
        profile, column, profile_unit, must_run, ignore, shares, period=period, voltages=voltages
    )
    imported = attaching.attach(
        scenario,
        file.expanduser(),
        options,
        name=name,
        bus=bus,
        limit_mw=limit,
        tie_tlop=tie_tlop,
        error_mw=_error(error_mw),
        reserve=None if reserve is None else "iso" if reserve == Reserve.ISO else "disco",
    )
    limits = ", ".join(f"{mw:g}" for mw in limit)
    ties = "ties" if len(imported.operator.tie_buses) > 1 else "a tie"
    _show(
        imported,
        f"Attached {imported.operator.name} at bus {', '.join(bus)} with {ties} of {limits} MW",
        as_json,
    )


def _error(typed: str | None) -> float | Literal["own"] | None:
    if typed is None:
        return None
    try:
        return "own" if typed.lower() == "own" else float(typed)
    except ValueError:
        raise InputError(f"--error-mw must be a number of MW, or own, not {typed!r}") from None


def _options(
    profile: Path | None,
    columns: list[str] | None,
    unit: str | None,
    must_run: bool,
    ignore: list[str] | None,
    shares: tuple[float | None, ...],
    **more: Any,
) -> "ImportOptions":
    from scenarios.importers.options import ImportOptions
    from tieline.options.overrides import Overrides

    lolp, tlop, tie_tlop, load, wind, solar = shares
    Overrides(lolp, tlop, tie_tlop, load, wind, solar)  # checks their ranges
    if unit is not None and unit.lower() not in _UNITS:
        raise InputError(f"--profile-unit must be factor, percent, kW, MW, kWh or MWh, not {unit!r}")
    sigma = {"load": load, "wind": wind, "solar": solar}
    keys = tuple(key.strip() for given in ignore or () for key in given.split(","))
    path = profile.expanduser() if profile else None
    more["columns"] = tuple(columns or ())
    return ImportOptions(path, must_run, lolp, tlop, sigma, keys, _UNITS.get((unit or "").lower()), **more)


def _sizes(operator: "Operator") -> dict[str, float]:
    return {
        "hours": operator.hours,
        "step_minutes": operator.step_minutes,
        "buses": len(operator.buses),
        "lines": len(operator.lines),
        "units": len(operator.units),
        "forecasts": len(operator.forecasts),
        "storage": len(operator.storage),
        "peak_load_mw": round(float(operator.forecast_mw[operator.forecast_signs < 0].sum(axis=0).max()), 6),
    }


def _show(imported: "Imported", done: str, as_json: bool) -> None:
    from scenarios.importers.building import ASSUMPTIONS_FILE

    counts = _sizes(imported.operator)
    if as_json:
        place = {"scenario": str(imported.folder.parent), "operator": imported.operator.name}
        print_json({**place, **counts, "assumptions": imported.assumptions, "warnings": imported.warnings})
        return
    say(f"{done}.")
    peak, step = counts.pop("peak_load_mw"), counts.pop("step_minutes")
    listed = [f"{what} {count:,g}" for what, count in counts.items()]
    listed[0] += f" in steps of {step} minutes" * (step != 60)
    say(f"{', '.join(listed)}, peak load {peak:,.10g} MW")
    say(f"\nAssumed (in full in {imported.folder / ASSUMPTIONS_FILE}):")
    for assumption in (each for each in imported.assumptions if each not in imported.warnings):
        say(
            textwrap.fill(
                assumption, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
            )
        )
    for warning in imported.warnings:
        warn(f"warning: {imported.folder}: {warning}")
