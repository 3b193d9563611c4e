"""A three-phase circuit as OpenDSS describes it, and where on it a device may stand."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

GROUND = 0
OPTIONS = "options"  # the element of an edit that sets the circuit's options

Leg = tuple[int, int]  # two nodes of one bus


class Edit(NamedTuple):
    """Values for an element such as line.650632. The first edit that names an element makes it."""

    element: str
    properties: tuple[tuple[str, str], ...]


class Branch(NamedTuple):
    """What a row of lines.csv stands for: the conductors at one terminal of a line or transformer."""

    element: str
    terminal: int  # from 1
    from_bus: str
    to_bus: str
    x_pu: float
    phases: tuple[int, ...]

    @property
    def bus(self) -> str:
        return self.from_bus if self.terminal == 1 else self.to_bus


class DeviceLoad(NamedTuple):
    """A device of the file draws through this load, for as long as its table leaves it at this place."""

    place: str
    load: str


@dataclass(frozen=True)
class Circuit:
    edits: tuple[Edit, ...]
    source_bus: str
    opened: tuple[tuple[str, int, int], ...]  # element, terminal and conductor
    kv: dict[str, float]  # 1 p.u. from phase to ground, by bus
    # By bus and phase. A phase lies against the neutral, or on a three-wire bus against the next conductor.
    legs: dict[str, dict[int, Leg]]
    branches: dict[str, Branch]
    connections: dict[str, DeviceLoad]
    # Before the first step: each regulator's taps from neutral, and each capacitor's steps in service.
    positions: dict[str, float]
    controlled: bool = True  # False if the file turns its controls off

    @cached_property
    def places(self) -> dict[str, tuple[Leg, ...]]:
        """What a device's `bus` may be: 675 for all its phases, 675.2 for one, 675.1.2 between two."""
        places = {}
        for bus, legs in self.legs.items():
            places[bus] = tuple(legs.values())
            places |= {f"{bus}.{phase}": (leg,) for phase, leg in legs.items()}
            wires = sorted({node for leg in legs.values() for node in leg if node in (1, 2, 3)})
            places |= {f"{bus}.{a}.{b}": ((a, b),) for a in wires for b in wires if a != b}
        return places

    @cached_property
    def bus_phases(self) -> list[tuple[str, int]]:
        return [(bus, phase) for bus, legs in self.legs.items() for phase in legs]

    @cached_property
    def line_phases(self) -> list[tuple[str, int]]:
        return [(name, phase) for name, branch in self.branches.items() for phase in branch.phases]

    def leg_kv(self, bus: str, leg: Leg) -> float:
        return self.kv[bus] * (3**0.5 if leg[1] in (1, 2, 3) else 1)

    def mva_per_amp(self, line: str) -> float:
        """A line's limit_mw is the MVA at 1 p.u. at which all its phases are full."""
        branch = self.branches[line]
        return len(branch.phases) * self.kv[branch.bus] / 1000


def bus_of(place: str) -> str:
    return place.partition(".")[0]


class BusRows(dict[str, int]):
    """Each bus's row, which is also that of a device on one of its phases."""

    def __missing__(self, place: str) -> int:
        if "." not in place:
            raise KeyError(place)
        return self[bus_of(place)]
