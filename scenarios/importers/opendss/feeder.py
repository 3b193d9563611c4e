"""An OpenDSS script as a feeder: its network as a circuit, and all else as rows of the usual tables."""

from dataclasses import dataclass, replace
from datetime import datetime
from math import inf
from pathlib import Path

from grid.data.circuit import OPTIONS, Branch, Circuit, Edit, bus_of
from grid.data.operator import Bus, Line
from grid.physics.unbalanced.commands import NETWORK_CLASSES, CircuitError, Dss, apply, run
from grid.physics.unbalanced.engine import SOURCE, Controls
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import System
from scenarios.importers.common.timeline import Period, Timeline, horizon
from scenarios.importers.opendss import devices, network
from scenarios.importers.opendss.interpreter import Interpreter

_CARRYING = ("line", "transformer", "reactor", "capacitor")
_SHAPES = ("yearly", "daily", "duty", "cvrcurve", "rcurve", "lcurve")
_OFF = (("enabled", "no"),)


@dataclass
class CircuitSystem(System):
    circuit: Circuit | None = None

    def occupied_buses(self) -> list[str]:
        return list(map(bus_of, super().occupied_buses()))


def read_opendss(path: Path, timeline: Timeline, period: Period, notes: Notes) -> tuple[System, Period]:
    """Also returns what is left of the period: its date may have served to read the script's shapes."""
    first = horizon(None, Period(period.first, timezone=period.timezone), 1).first or timeline.first
    read = Interpreter(notes)
    read.read(path)
    if not read.made:
        raise notes.error("it makes no circuit; attach the master file, which has New Circuit")
    try:
        system = _system(read, timeline, first, notes)
    except CircuitError as error:
        raise notes.error(str(error)) from None
    return system, replace(period, first=None) if system.timeline else period


def _system(read: Interpreter, timeline: Timeline, first: datetime | None, notes: Notes) -> System:
    grid, system = read.dss.ActiveCircuit, CircuitSystem()

    def element(name: str) -> Dss:
        grid.SetActiveElement(name)
        return grid.ActiveCktElement

    def in_service(*kinds: str) -> list[str]:
        return [name for name in read.given if name.partition(".")[0] in kinds and element(name).Enabled]

    controls = Controls(read.dss)
    positions = dict(zip(controls.names, controls.read(), strict=True))
    is_controlled = not read.given[OPTIONS].get("controlmode", "").lower().startswith("o")
    drawing = in_service(*devices.KINDS)
    _solve_unloaded(read, drawing, switching=is_controlled)
    kv, legs = network.live_buses(read.dss, notes)
    for name in drawing:
        apply(read.dss, Edit(name, (("enabled", "yes"),)), read.made)
    run(read.dss, "makebuslist")

    branches: dict[str, Branch] = {}
    opened, amps = [], {}
    for name in in_service(*_CARRYING):
        branches |= network.branches_of(name, element(name), kv, system.base_mva)
        opened += [(name, *each) for each in network.open_conductors(element(name))]
        amps[name] = element(name).NormalAmps if network.is_rated(name, read.given) else 0
    found, dead = devices.Devices(read, system, timeline, first, notes), []
    for name in drawing:
        bus = bus_of(element(name).BusNames[0].lower())
        wires = {node for leg in legs.get(bus, {}).values() for node in leg}
        is_open = any(network.open_conductors(element(name)))
        if wires and not is_open and wires >= set(network.conductors(element(name))[0]) & set(network.PHASES):
            found.add(name, legs[bus])
        else:
            notes.warn(
                "Loads and plants that the source does not reach on all their phases are left out", name
            )
            dead += [Edit(name, _OFF)] * name.startswith("load.")
    if system.timeline is None:  # a snapshot
        system.refit(lambda series: series[:1])
    edits = (*_of_the_network(read.edits), *found.edits, *dead)
    tie_bus = bus_of(element(SOURCE).BusNames[0].lower())
    circuit = Circuit(
        edits, tie_bus, tuple(opened), kv, legs, branches, found.connections, positions, is_controlled
    )

    system.slack_buses, system.slack_voltages = [tie_bus], {tie_bus: grid.Vsources.pu}
    system.circuit = circuit
    for name, branch in branches.items():
        limit = round(amps.get(name, 0) * circuit.mva_per_amp(name), 6) or inf
        system.lines.append(
            Line(name, branch.from_bus, branch.to_bus, branch.x_pu, limit, limits_current=True)
        )
    if unrated := [line.name for line in system.lines if line.limit_mw == inf]:
        notes.assume("Branches without NormAmps or NormHkVA in the file have no limit", *unrated)
    stated, limits = read.given[OPTIONS], Bus("")
    if "normvminpu" in stated:
        limits = replace(limits, v_min_pu=grid.Settings.NormVminpu)
    if "normvmaxpu" in stated:
        limits = replace(limits, v_max_pu=grid.Settings.NormVmaxpu)
    for bus in kv:
        x, y = read.coordinates.get(bus, (None, None))
        system.buses[bus] = replace(limits, name=bus, x=x, y=y)
    if three_wire := [bus for bus, own in legs.items() if next(iter(own.values()))[1] in network.PHASES]:
        notes.assume("On a three-wire bus, phase 1 lies between conductors 1 and 2, and so on", *three_wire)
    if positions and not is_controlled:
        notes.assume("The script turns its controls off, so taps and capacitors stay as they are")
    return system


def _solve_unloaded(read: Interpreter, drawing: list[str], *, switching: bool) -> None:
    """Switches act on their orders. Loads would hide which buses have no ground of their own."""
    for name in read.given:
        if name in drawing or name.startswith(("regcontrol.", "capcontrol.")):
            apply(read.dss, Edit(name, _OFF), read.made)
    run(read.dss, f"set controlmode={'static' if switching else 'off'}")
    run(read.dss, "solve")


def _of_the_network(edits: list[Edit]) -> list[Edit]:
    kept = (edit for edit in edits if edit.element.partition(".")[0] in (*NETWORK_CLASSES, OPTIONS))
    return [Edit(name, tuple(pair for pair in pairs if pair[0] not in _SHAPES)) for name, pairs in kept]
