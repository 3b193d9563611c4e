"""network.json: what is connected to what in an operator's grid, so that its results can be drawn."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path

from grid.data.circuit import bus_of
from grid.data.operator import Operator
from protocol.errors import InputError
from protocol.files.writing import write_atomically

NETWORK_FILE = "network.json"


@dataclass(frozen=True)
class Wiring:
    step_minutes: int
    buses: list[str]  # the reference bus first
    coordinates: dict[str, tuple[float, float]]  # of the buses that have them
    lines: dict[str, tuple[str, str]]  # from and to
    dc_lines: dict[str, tuple[str, str]]
    ties: dict[str, str]  # the bus of each
    units: dict[str, str]
    forecasts: dict[str, str]
    storage: dict[str, str]


def wiring_of(operator: Operator) -> Wiring:
    at = bus_of if operator.circuit else str
    return Wiring(
        step_minutes=operator.step_minutes,
        buses=list(operator.buses),
        coordinates={
            bus.name: (float(bus.x), float(bus.y))
            for bus in operator.bus_details
            if bus.x is not None and bus.y is not None and bus.name in operator.buses
        },
        lines={line.name: (line.from_bus, line.to_bus) for line in operator.lines},
        dc_lines={line.name: (line.from_bus, line.to_bus) for line in operator.dc_lines},
        ties=dict(operator.tie_buses),
        units={unit.name: at(unit.bus) for unit in operator.units},
        forecasts={forecast.name: at(forecast.bus) for forecast in operator.forecasts},
        storage={store.name: at(store.bus) for store in operator.storage},
    )


def write_wiring(folder: Path, operator: Operator) -> None:
    write_atomically(folder / NETWORK_FILE, json.dumps(asdict(wiring_of(operator))) + "\n")


def read_wiring(folder: Path) -> Wiring | None:
    """None for a run of a release that wrote no such file."""
    path = folder / NETWORK_FILE
    try:
        wiring = Wiring(**json.loads(path.read_bytes()))
        if _is_sound(wiring):
            return wiring
    except FileNotFoundError:
        return None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        pass
    raise InputError(f"{path}: not as tieline wrote it")


def _is_sound(wiring: Wiring) -> bool:
    ends = [bus for lines in (wiring.lines, wiring.dc_lines) for a, b in lines.values() for bus in (a, b)]
    placed = (wiring.ties, wiring.units, wiring.forecasts, wiring.storage)
    named = {*ends, *wiring.coordinates, *(bus for items in placed for bus in items.values())}
    return (
        type(wiring.step_minutes) is int
        and 0 < wiring.step_minutes < 10**6
        and type(wiring.buses) is list
        and {type(bus) for bus in wiring.buses} == {str}
        and named <= set(wiring.buses)
        and all(math.isfinite(x) and math.isfinite(y) for x, y in wiring.coordinates.values())
    )
