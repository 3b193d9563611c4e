"""From a system with its values by step to an operator, checked as its folder will be read."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from grid.data.operator import Bus, Operator
from grid.files.columns import ITEMS
from grid.files.reading import examine_operator
from grid.files.writing import write_operator
from protocol.files.findings import Findings
from protocol.files.writing import write_atomically
from protocol.terms import ISO, Terms
from scenarios import advice
from scenarios.feeder_advice import limits_broken_when_idle
from scenarios.importers.common.network import tidy_network
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.shapes import KINDS
from scenarios.importers.common.system import System
from scenarios.importers.common.units import complete_units
from scenarios.importers.common.voltages import feeder_settings
from scenarios.importers.opendss.feeder import CircuitSystem
from scenarios.importers.options import ImportOptions

ASSUMPTIONS_FILE = "assumptions.txt"
DEFAULT_RISK = 0.05
_ROW = re.compile(r"^\S+, row \d+: ")


def build_operator(name: str, terms: Terms, system: System, options: ImportOptions, notes: Notes) -> Operator:
    """Raises InputError with all that was refused, and with whatever `tieline check` would find."""
    ties = [] if name == ISO else [tie.name for tie in terms.ties_of(name)]
    reference = tidy_network(system, notes, has_several_ties=len(ties) > 1)
    tie_buses = dict(zip(ties, system.slack_buses if ties[1:] else [reference], strict=False))
    complete_units(system, notes, must_run=options.must_run)
    settings = {} if name == ISO else feeder_settings(system, tie_buses, options.voltages, notes)
    notes.conclude()
    if system.lines and not system.is_ac:
        notes.assume("The network is a DC one: losses, reactive power and voltage limits play no part")
    kinds = [kind for kind in KINDS if any(forecast.kind == kind for forecast in system.forecasts)]
    if unset := [f"--{kind}-sigma" for kind in kinds if options.sigma.get(kind) is None]:
        notes.assume(f"Forecasts have no error (sigma 0), so they need no margins; see {', '.join(unset)}")
    operator = Operator(
        name=name,
        hours=terms.hours,
        step_minutes=terms.step_minutes,
        start=terms.start,
        timezone=terms.timezone,
        lolp=np.full(terms.steps, risk_or_default(options.lolp, "too little reserve", "--lolp", notes)),
        tlop=np.full(terms.steps, risk_or_default(options.tlop, "overloading a line", "--tlop", notes)),
        reference_bus=reference,
        tie_buses=tie_buses,
        lines=tuple(system.lines),
        units=tuple(system.units),
        forecasts=tuple(
            replace(item, sigma=options.sigma.get(item.kind) or 0.0) for item in system.forecasts
        ),
        profiles=system.profiles,
        storage=tuple(system.storage),
        reserve_mw=system.reserve_mw,
        reserve_within_ramp=system.reserve_within_ramp,
        base_mva=system.base_mva,
        circuit=system.circuit if isinstance(system, CircuitSystem) else None,
        dc_lines=tuple(system.dc_lines),
        shiftable=tuple(system.shiftable),
        reserve_shortfall_cost=system.reserve_shortfall_cost,
        **settings,
    )
    known = (system.buses.get(bus, Bus(bus)) for bus in operator.buses)
    operator = replace(operator, bus_details=tuple(bus for bus in known if bus != Bus(bus.name)))
    _check_as_written(operator, terms, notes)
    return operator


def risk_or_default(given: float | None, of: str, option: str, notes: Notes) -> float:
    if given is None:
        notes.assume(f"The accepted risk of {of} is {DEFAULT_RISK:.0%} ({option})")
    return DEFAULT_RISK if given is None else given


def _check_as_written(operator: Operator, terms: Terms, notes: Notes) -> None:
    """The checks of a scenario's tables, with their rows traced back to the file's elements."""
    findings = Findings()
    rows = {
        **{file: [item.name for item in getattr(operator, table)] for file, (table, _) in ITEMS.items()},
        "cost_curves.csv": [unit.name for unit in operator.units for _ in unit.cost_curve],
        "startup_costs.csv": [unit.name for unit in operator.units for _ in unit.startup_steps],
    }
    with tempfile.TemporaryDirectory() as scratch:
        try:
            write_operator(operator, Path(scratch))
        except UnicodeError:
            raise notes.error("a name holds a character that is not valid Unicode") from None
        examine_operator(Path(scratch), operator.name, terms, findings)
    for mistake in findings.mistakes:
        cause = mistake.removeprefix(f"{scratch}/")
        place = re.fullmatch(r"(\S+), row (\d+), column (.*)", cause, re.DOTALL)
        if place and 0 <= int(place[2]) - 2 < len(names := rows.get(place[1], [])):
            notes.refuse(f"once converted, {place[3]}", names[int(place[2]) - 2])
        else:  # a row of a file that is never written would not help
            notes.refuse(f"once converted, {_ROW.sub('', cause)}")
    notes.conclude()


def write_assumptions(folder: Path, notes: Notes) -> None:
    lines = [
        f"Assumed in reading {notes.path.name}:",
        *(f"- {line}" for line in notes.assumptions(in_full=True)),
    ]
    write_atomically(folder / ASSUMPTIONS_FILE, "\n".join([*lines, ""]).encode(errors="replace"))


def warnings_for(operator: Operator, terms: Terms) -> list[str]:
    rules = (
        advice.reserve_out_of_reach,
        advice.no_safe_tie_flow,
        advice.demand_out_of_reach,
        limits_broken_when_idle,
    )
    return [cause for rule in rules for cause in rule(operator, terms)] + _too_little_load(operator, terms)


def _too_little_load(operator: Operator, terms: Terms) -> list[str]:
    """Minimum outputs that fit a snapshot's load may not fit a profile's night."""
    outlets = sum((store.power_mw for store in operator.storage), 0.0)
    outlets += sum(load.power_mw for load in operator.shiftable)
    outlets += sum(tie.limit_mw for tie in terms.ties_of(operator.name))
    outlets += sum(abs(link.loss_mw) + link.loss_share * abs(link.max_mw) for link in operator.dc_lines)
    is_load = operator.forecast_signs[:, None] < 0
    room = outlets - operator.forecast_signs @ np.where(
        is_load, operator.forecast_mw, operator.forecast_floor_mw
    )
    ones = np.ones(operator.steps)
    floors = np.array(
        [unit.p_min_mw * operator.profiles.get(unit.p_min_profile or "", ones) for unit in operator.units]
    )
    least = floors.reshape(-1, operator.steps)[[unit.must_run for unit in operator.units]].sum(axis=0)
    may_shed = any(item.shed_cost is not None for item in operator.forecasts)
    if operator.units and not (outlets or may_shed or any(unit.must_run for unit in operator.units)):
        least += (operator.forecast_signs @ operator.forecast_mw < 0) * floors.min(axis=0)
    step = int(np.argmax(least - room))
    if least[step] - room[step] <= 1e-6:
        return []
    return [
        f"in {terms.step_name(step)} its units must give at least {least[step]:g} MW, but load, storage and "
        f"ties, less wind and solar that cannot be curtailed, take {room[step]:g} MW at most, "
        "so no schedule exists"
    ]
