"""Seeded systems whose DISCOs are meshed and have several ties, and the same systems as one merged grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from grid.data.operator import Forecast, Line, Operator, Unit
from grid.physics.declared_errors import needed_error_mw
from protocol.terms import ISO, Terms, Tie
from scenarios.scenario import Scenario

_BUSES, _DISCO_BUSES = 8, 6
_TIE_X_PU = 1e-7  # a tie has no impedance, but a line must


def meshed_system(seed: int, hours: int = 24, discos: int = 3) -> Scenario:
    """Cheap power lies on one side of the ISO's ring, and what passes through the DISCOs may fill a line."""
    dice = np.random.default_rng(seed)
    shapes = {
        "load": 0.8 - 0.2 * np.cos(2 * np.pi * np.arange(hours) / hours) + dice.uniform(-0.03, 0.03, hours),
        "wind": dice.uniform(0.3, 1, hours),
    }

    def operator(name: str, tie_buses: dict[str, str], lines: list[Line], **devices: Any) -> Operator:
        risk, reference = np.full(hours, 0.05), next(iter(tie_buses.values())) if name != ISO else "0"
        return Operator(
            name, hours, risk, risk, reference, tie_buses, tuple(lines), profiles=shapes, **devices
        )

    operators, ties, at = {}, [], dict[str, str]()
    for name in (f"disco{number}" for number in range(1, discos + 1)):
        names = [f"{name}-{number}" for number in range(1, dice.integers(2, 4) + 1)]
        at |= dict(zip(names, _some(dice, _BUSES, len(names)), strict=True))
        operators[name] = disco = operator(
            name,
            dict(zip(names, _some(dice, _DISCO_BUSES, len(names)), strict=True)),
            _ring(dice, _DISCO_BUSES, (0.15, 0.4), (13, 22)),
            units=tuple(
                _unit(dice, bus, dice.uniform(6, 12), (20, 45)) for bus in _some(dice, _DISCO_BUSES, 3)
            ),
            forecasts=_loads(dice, _DISCO_BUSES, (3, 8)),
        )
        errors = {tie: tuple(needed_error_mw(disco, 0.05, tie).tolist()) for tie in names}
        ties += [Tie(tie, dice.uniform(30, 45), 0.05, errors[tie], "iso", name) for tie in names]
    prices = np.linspace(12, 44, _BUSES)[
        np.argsort(np.argsort(np.cos(2 * np.pi * np.arange(_BUSES) / _BUSES)))
    ]
    operators[ISO] = operator(
        ISO,
        at,
        _ring(dice, _BUSES, (0.05, 0.15), (90, 160)),
        units=tuple(_unit(dice, str(bus), dice.uniform(80, 130), (p, p + 3)) for bus, p in enumerate(prices)),
        forecasts=(
            *_loads(dice, _BUSES, (25, 55)),
            Forecast("wind", "wind", _some(dice, _BUSES, 1)[0], 60, "wind", 0.15),
        ),
    )
    terms = Terms(f"meshed-{seed}", hours, tuple(ties))
    return Scenario(terms, {name: operators[name] for name in terms.operators})


def merged(whole: Scenario) -> Scenario:
    """One operator with everyone's lines and devices, named OPERATOR/NAME, and the ties as lines."""
    iso, lines, units, forecasts, profiles = whole.operators[ISO], [], [], [], dict[str, Any]()
    stores = []
    for owner, operator in whole.operators.items():
        own = f"{owner}/{{}}".format
        profiles |= {own(name): values for name, values in operator.profiles.items()}
        lines += [
            replace(x, name=own(x.name), from_bus=own(x.from_bus), to_bus=own(x.to_bus))
            for x in operator.lines
        ]
        units += [replace(x, name=own(x.name), bus=own(x.bus)) for x in operator.units]
        stores += [replace(x, name=own(x.name), bus=own(x.bus)) for x in operator.storage]
        forecasts += [
            replace(x, name=own(x.name), bus=own(x.bus), profile=own(x.profile)) for x in operator.forecasts
        ]
    for tie in whole.terms.ties:
        start, end = (f"{side}/{whole.operators[side].tie_buses[tie.name]}" for side in (ISO, tie.owner))
        lines.append(Line(tie.name, start, end, _TIE_X_PU, tie.limit_mw, tie.tlop))
    one = replace(iso, reference_bus=f"{ISO}/{iso.reference_bus}", tie_buses={}, profiles=profiles)
    one = replace(
        one, lines=tuple(lines), units=tuple(units), forecasts=tuple(forecasts), storage=tuple(stores)
    )
    return Scenario(replace(whole.terms, ties=(), sealed=False), {ISO: one})


def _some(dice: np.random.Generator, buses: int, count: int) -> list[str]:
    return [str(bus) for bus in dice.choice(buses, count, replace=False)]


def _ring(
    dice: np.random.Generator, buses: int, x_pu: tuple[float, float], mw: tuple[float, float]
) -> list[Line]:
    ends = [*((bus, (bus + 1) % buses) for bus in range(buses)), (1, buses // 2 + 1)]
    return [Line(f"{a}-{b}", str(a), str(b), dice.uniform(*x_pu), dice.uniform(*mw)) for a, b in ends]


def _loads(dice: np.random.Generator, buses: int, mw: tuple[float, float]) -> tuple[Forecast, ...]:
    return tuple(
        Forecast(f"load{bus}", "load", str(bus), dice.uniform(*mw), "load", 0.02) for bus in range(buses)
    )


def _unit(dice: np.random.Generator, bus: str, mw: float, price: tuple[float, float]) -> Unit:
    costs = mw * dice.uniform(0, 1), dice.uniform(*price), dice.uniform(1, 4) / mw, mw * dice.uniform(0, 3)
    return Unit(f"unit{bus}", bus, 0.2 * mw, mw, *costs, min_up_h=2, min_down_h=2, initial_h=2)
