"""circuit.json: an OpenDSS feeder's network, kept as data. The usual tables hold its limits and devices."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from grid.data.circuit import Branch, Circuit, DeviceLoad, Edit, bus_of
from grid.data.operator import Bus, Line
from grid.files.tables import InputTable
from protocol.errors import InputError
from protocol.files.findings import quoted
from protocol.files.text import MEGABYTE, read_bytes
from protocol.files.writing import write_atomically

CIRCUIT_FILE = "circuit.json"

_MOST_BYTES = 200 * MEGABYTE
_DECIDED = f"{CIRCUIT_FILE} decides this; change the .dss files and attach them again"


def write_circuit(folder: Path, circuit: Circuit | None) -> None:
    """One entry a line, so that two circuits can be compared."""
    if circuit is None:
        (folder / CIRCUIT_FILE).unlink(missing_ok=True)
        return
    parts = []
    for name, value in ((each.name, getattr(circuit, each.name)) for each in fields(circuit)):
        if isinstance(value, dict):
            text = "{\n" + ",\n".join(json.dumps({key: entry})[1:-1] for key, entry in value.items()) + "\n}"
        else:
            text = (
                "[\n" + ",\n".join(map(json.dumps, value)) + "\n]"
                if isinstance(value, tuple)
                else json.dumps(value)
            )
        parts.append(f'"{name}": {text}')
    write_atomically(folder / CIRCUIT_FILE, "{\n" + ",\n".join(parts) + "\n}\n")


def read_circuit(folder: Path) -> Circuit | None:
    """Raises InputError unless OpenDSS can build it."""
    path = folder / CIRCUIT_FILE
    if not path.exists():
        return None
    from grid.physics.unbalanced.commands import CircuitError
    from grid.physics.unbalanced.engine import Engine
    from grid.physics.unbalanced.wires import Wires

    try:
        circuit = _circuit(json.loads(read_bytes(path, _MOST_BYTES)))
        devices = [(name, connection.place) for name, connection in circuit.connections.items()]
        Wires(Engine(circuit, 1.0, devices), circuit)
    except (CircuitError, json.JSONDecodeError) as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise InputError(f"{path}: not as `tieline attach` wrote it") from None
    return circuit


def _circuit(data: dict[str, Any]) -> Circuit:
    return Circuit(
        edits=tuple(
            Edit(name, tuple((key, str(value)) for key, value in pairs)) for name, pairs in data["edits"]
        ),
        source_bus=data["source_bus"],
        opened=tuple((name, int(terminal), int(wire)) for name, terminal, wire in data["opened"]),
        kv={bus: float(kv) for bus, kv in data["kv"].items()},
        legs={
            bus: {int(phase): (int(a), int(b)) for phase, (a, b) in legs.items()}
            for bus, legs in data["legs"].items()
        },
        branches={
            name: Branch(*row)._replace(phases=tuple(row[-1])) for name, row in data["branches"].items()
        },
        connections={name: DeviceLoad(*row) for name, row in data["connections"].items()},
        positions={name: float(position) for name, position in data["positions"].items()},
        controlled=bool(data["controlled"]),
    )


def check_against(
    circuit: Circuit, tables: Mapping[str, InputTable], settings: Mapping[str, Any], path: Path
) -> None:
    """An edit of the network in its tables would have no effect, so it is refused."""
    lines, buses = tables["lines.csv"], tables["buses.csv"]
    if (
        settings.get("reference_bus") not in (None, circuit.source_bus)
        or len(settings.get("tie_buses") or ()) > 1
    ):
        cause = f"the one tie must arrive at the source, bus {quoted(circuit.source_bus)}: {_DECIDED}"
        lines.findings.mistake(path, cause, key="tie_bus")
    for column in ("from_bus", "to_bus", "x_pu", "r_pu", "b_pu", "tap", "shift_deg", "limits_current"):
        for row, name, value in lines.select("name", column):
            if branch := circuit.branches.get(name):
                kept = Line(name, branch.from_bus, branch.to_bus, branch.x_pu, limits_current=True)
                if value != getattr(kept, column):
                    lines.mistake(row, column, f"must stay {getattr(kept, column)}: {_DECIDED}")
    for row, name in lines.select("name"):
        if name not in circuit.branches:
            lines.mistake(row, "name", f"the circuit has no branch {quoted(name)}: {_DECIDED}")
    if lines.is_read("name") and (missing := circuit.branches.keys() - set(lines.columns["name"])):
        lines.mistake(0, "", f"{quoted(min(missing))} is missing: {_DECIDED}")
    for column in ("shunt_mw", "shunt_mvar"):
        for row, value in buses.select(column):
            if value != getattr(Bus, column):
                buses.mistake(row, column, _DECIDED)


def check_places(circuit: Circuit, table: InputTable) -> set[str]:
    """Returns the places that need no further check: those on a bus of the circuit."""
    known = set()
    for row, place in table.select("bus"):
        if legs := circuit.legs.get(bus := bus_of(place)):
            known.add(place)
            if place not in circuit.places:
                phases = ", ".join(f"{bus}.{phase}" for phase in legs)
                table.mistake(
                    row, "bus", f"bus {quoted(bus)} has no {quoted(place)}; its phases are {phases}"
                )
    return known
