"""PyPSA networks, solved by its optimize."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from benchmarks.source_tools.sample import Dice, Sample

_STEPS = 6


def sample(dice: Dice, folder: Path) -> Sample:
    network, minutes = pypsa.Network(), dice.choice([60, 60, 30, 15, 120])
    network.set_snapshots(pd.date_range("2024-05-01", periods=_STEPS, freq=f"{minutes}min"))
    network.snapshot_weightings = network.snapshot_weightings * dice.choice([1, *[minutes / 60] * 3])
    buses = range(dice.randint(1, 4))
    network.add("Bus", [f"b{bus}" for bus in buses], v_nom=110)
    for number, (start, end) in enumerate(dice.mesh(buses)):
        _add_branch(network, dice, f"branch{number}", f"b{start}", f"b{end}")
    for bus in buses:
        network.add("Load", f"load{bus}", bus=f"b{bus}", p_set=_maybe_series(dice, 10, 60, 0.8))
        network.add("Generator", f"shed{bus}", bus=f"b{bus}", p_nom=2e5, sign=1e-3, marginal_cost=0.4)
        for number in range(dice.randint(1, 3)):
            _add_device(network, dice, f"{bus}.{number}", f"b{bus}")
    path = folder / dice.choice(["network.nc", "network"])
    (network.export_to_netcdf if path.suffix else network.export_to_csv_folder)(path)
    _, condition = network.optimize(solver_options={"mip_rel_gap": 1e-9, "output_flag": False})
    if condition != "optimal":
        return Sample("pypsa", path, None)
    flows = network.storage_units_t
    burns = ((flows.p_store > 1e-6) & (flows.p_dispatch > 1e-6)).any(axis=None)
    return Sample("pypsa", path, network.objective, excuses=("which PyPSA allows",) * int(burns))


def _maybe_series(dice: Dice, low: float, high: float, share: float) -> float | list[float]:
    return dice.series(low, high, _STEPS) if dice.chance(share) else dice.figure(low, high)


def _add_branch(network: Any, dice: Dice, name: str, start: str, end: str) -> None:
    ends, size = {"bus0": start, "bus1": end}, dice.figure(15, 70)
    match dice.choice(["line", "line", "typed line", "transformer", "typed transformer", "link"]):
        case "line":
            more = {"s_max_pu": _maybe_series(dice, 0.6, 1, 0.3)} if dice.chance(0.8) else {"v_ang_max": 1.0}
            network.add("Line", name, **ends, x=dice.figure(2, 20), r=1, s_nom=size, **more)
        case "typed line":
            kind = {
                "type": "243-AL1/39-ST1A 110.0",
                "length": dice.figure(5, 50),
                "num_parallel": dice.randint(1, 2),
            }
            network.add("Line", name, **ends, **kind, s_nom=size)
        case "transformer":
            taps = {"tap_ratio": dice.figure(0.9, 1.1), "tap_side": dice.randint(0, 1)}
            network.add(
                "Transformer", name, **ends, **taps, x=0.1, s_nom=size, phase_shift=dice.choice([0, 1.5])
            )
        case "typed transformer":
            network.add(
                "Transformer", name, **ends, type="100 MVA 220/110 kV", tap_position=dice.randint(-4, 4)
            )
        case "link":
            network.add(
                "Link",
                name,
                **ends,
                p_nom=size,
                p_min_pu=dice.choice([0, -1]),
                p_max_pu=_maybe_series(dice, 0.3, 1, 0.3),
                marginal_cost=_maybe_series(dice, 0, 8, 0.3),
                efficiency=dice.choice([1, 0.9]),
            )


def _add_device(network: Any, dice: Dice, name: str, bus: str) -> None:
    size, price = dice.figure(20, 80), dice.figure(10, 60)
    match dice.choice(
        ["plain", "committable", "committable", "wind", "storage", "storage", "store", "flexible"]
    ):
        case "plain":
            ramps = (
                {"ramp_limit_up": 0.3, "ramp_limit_down": 0.4, "p_init": size / 4} if dice.chance(0.4) else {}
            )
            costs = _maybe_series(dice, -5, 60, 0.4)
            network.add(
                "Generator",
                name,
                bus=bus,
                p_nom=size,
                marginal_cost=costs,
                p_min_pu=dice.choice([0, 0.1]),
                **ramps,
            )
        case "committable":
            network.add("Generator", name, bus=bus, p_nom=size, marginal_cost=price, **_commitment(dice))
        case "wind":
            shape, cost = dice.series(0, 1, _STEPS), dice.choice([0, 0, 0.5])
            network.add(
                "Generator", name, bus=bus, p_nom=size, carrier="onwind", p_max_pu=shape, marginal_cost=cost
            )
        case "storage":
            features = {
                "efficiency_store": dice.choice([0.9, 0.8]),
                "efficiency_dispatch": 0.95,
                "p_min_pu": _maybe_series(dice, -1, 0, 0.5),
                "p_max_pu": _maybe_series(dice, 0.3, 1, 0.5),
                "inflow": _maybe_series(dice, 0, size / 3, 0.6),
                "spill_cost": dice.figure(0, 20),
                "cyclic_state_of_charge": True,
                "state_of_charge_set": [math.nan] * (_STEPS - 2) + [3, math.nan],
            }
            sizes = {"p_nom": size / 4, "max_hours": 2, "state_of_charge_initial": dice.choice([5, size / 2])}
            network.add("StorageUnit", name, bus=bus, **sizes, **_some(dice, features))
        case "store":
            features = {
                "e_min_pu": _maybe_series(dice, 0, 0.4, 0.5),
                "e_max_pu": _maybe_series(dice, 0.4, 1, 0.5),
                "e_cyclic": True,
            }
            network.add("Store", name, bus=bus, e_nom=size, e_initial=size / 2, **_some(dice, features))
        case "flexible":
            window = [0, 1, 1, 1, 1, 0]
            network.add(
                "Generator", name, bus=bus, sign=-1, p_nom=10, p_max_pu=window, e_sum_min=8, e_sum_max=8
            )


def _some(dice: Dice, features: dict[str, Any]) -> dict[str, Any]:
    """Of these, and of those that both kinds of storage have."""
    shared = {
        "marginal_cost": _maybe_series(dice, 0, 15, 0.4),
        "marginal_cost_storage": dice.figure(0, 2),
        "standing_loss": dice.figure(0, 0.1),
    }
    return {key: value for key, value in (features | shared).items() if dice.chance(0.45)}


def _commitment(dice: Dice) -> dict[str, Any]:
    is_on, ramp = dice.chance(0.5), dice.choice([0.2, 0.5])
    ramps = {"ramp_limit_up": ramp, "ramp_limit_down": ramp}
    ramps |= (
        {"ramp_limit_start_up": ramp + 0.3, "ramp_limit_shut_down": ramp + 0.2} if dice.chance(0.85) else {}
    )
    return (ramps if dice.chance(0.5) else {}) | {
        "committable": True,
        "p_min_pu": 0.3,
        "p_max_pu": dice.series(0.2, 1, _STEPS) if dice.chance(0.3) else 0.9,
        "min_up_time": dice.randint(0, 4),
        "min_down_time": dice.randint(0, 3),
        "up_time_before": dice.randint(1, 3) * is_on,
        "down_time_before": dice.randint(0, 2) * (not is_on),
        "start_up_cost": dice.figure(0, 300),
        "shut_down_cost": dice.figure(0, 50),
        "stand_by_cost": dice.figure(0, 80),
    }
