"""From a file to an operator, and to a scenario with that operator as its ISO."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from grid.data.operator import Operator
from protocol.errors import InputError
from protocol.files.findings import quoted
from protocol.terms import ISO, Terms
from scenarios.importers.building import build_operator, warnings_for, write_assumptions
from scenarios.importers.common.network import whole_grid
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import System
from scenarios.importers.common.voltages import drop_unsound_data
from scenarios.importers.egret.case import read_egret
from scenarios.importers.matpower.case import read_matpower
from scenarios.importers.options import ImportOptions
from scenarios.importers.pandapower.net import read_pandapower, read_simbench
from scenarios.importers.pglib_uc.case import read_pglib_uc
from scenarios.importers.pypsa.network import read_pypsa
from scenarios.importers.timing import Timing
from scenarios.scenario import Scenario
from scenarios.writing import write_scenario

READERS: dict[str, Callable[[Path, Notes], System]] = {
    "matpower": read_matpower,
    "pglib-uc": read_pglib_uc,
    "egret": read_egret,
    "pandapower": read_pandapower,
    "simbench": read_simbench,
    "pypsa": read_pypsa,
}


@dataclass(frozen=True, eq=False)
class Imported:
    operator: Operator
    folder: Path  # the operator's
    assumptions: list[str]
    warnings: list[str]  # doubtful assumptions, and reasons why no schedule can exist


def import_scenario(
    source_format: str,
    path: Path,
    out: Path,
    options: ImportOptions,
    *,
    name: str | None = None,
    hours: int | None = None,
    force: bool = False,
) -> Imported:
    notes = Notes(path, options.ignore)
    system = READERS[source_format](path, notes)
    drop_unsound_data(system, notes, ac=False)
    system = whole_grid(system, notes)
    timing = Timing(system, options.profile, options.profile_unit, options.period, notes, options.columns)
    timeline = timing.own_horizon(hours)
    name = scenario_name((path.stem if path.is_file() else path.resolve().name) if name is None else name)
    terms = Terms(name, timeline.hours, (), timeline.step_minutes, timeline.start, timeline.timezone)
    timing.apply(timeline)
    operator = build_operator(ISO, terms, system, options, notes)
    write_scenario(Scenario(terms, {ISO: operator}), out, force=force)
    write_assumptions(out / ISO, notes)
    return Imported(
        operator, out / ISO, notes.assumptions(), notes.warnings() + warnings_for(operator, terms)
    )


def scenario_name(text: str) -> str:
    name = text.strip()
    if not name or not name.isprintable() or len(name) > 200:
        raise InputError(
            f"{quoted(text)} cannot name a scenario; give --name with 1 to 200 visible characters"
        )
    return name
