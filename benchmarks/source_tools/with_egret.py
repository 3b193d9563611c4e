"""Egret's files, solved by its tight unit commitment model with bus angles."""

import json
from pathlib import Path
from typing import Any

import pyomo.environ as pyomo
from egret.data.model_data import ModelData
from egret.models.unit_commitment import create_tight_unit_commitment_model

from benchmarks.source_tools.sample import Dice, Sample

_STEPS = 6
Entry = dict[str, Any]


def sample(dice: Dice, folder: Path) -> Sample:
    buses = range(dice.randint(1, 4))
    system: Entry = {"time_keys": [str(step) for step in range(_STEPS)], "baseMVA": 100.0}
    system |= {"time_period_length_minutes": dice.choice([60, 60, 30, 15]), "load_mismatch_cost": 500.0}
    system |= {"reference_bus": "b0", "reference_bus_angle": 0.0}
    if dice.chance(0.4):
        system |= {"reserve_requirement": _series(dice, 0, 30), "reserve_shortfall_cost": 80.0}
    elements: dict[str, Entry] = {
        "bus": {f"b{bus}": {"base_kv": 110} for bus in buses},
        "load": {f"load{bus}": _at(bus, p_load=_series(dice, 25, 70)) for bus in buses},
        "branch": {f"line{number}": _branch(dice, *ends) for number, ends in enumerate(dice.mesh(buses))},
        "generator": {f"g{number}": _thermal(dice, dice.choice(buses)) for number in range(len(buses) + 1)},
    }
    if dice.chance(0.5):
        wind = _at(
            dice.choice(buses), generator_type="renewable", fuel="W", p_min=0, p_max=_series(dice, 0, 40)
        )
        elements["generator"]["wind"] = wind | ({"p_cost": 3.0} if dice.chance(0.3) else {})
    if dice.chance(0.3):
        elements["load"]["bid"] = _at(
            dice.choice(buses), p_load=_series(dice, 5, 20), p_price=_series(dice, 10, 60)
        )
    if buses[1:] and dice.chance(0.3):
        link = {"from_bus": "b0", "to_bus": "b1", "in_service": True, "rating_long_term": dice.figure(5, 20)}
        elements["dc_branch"] = {"link": link}
    if dice.chance(0.6):
        elements["storage"] = {"battery": _battery(dice, dice.choice(buses))}
    (folder / "case.json").write_text(json.dumps({"system": system, "elements": elements}))
    return Sample("egret", folder / "case.json", _optimum(folder / "case.json"))


def _optimum(path: Path) -> float | None:
    """None also where Egret pays for a surplus, which tieline never allows."""
    data = ModelData(json.loads(path.read_text()))
    model = create_tight_unit_commitment_model(data, network_constraints="btheta_power_flow")
    solver = pyomo.SolverFactory("appsi_highs")
    solver.options["mip_rel_gap"] = 1e-9
    try:
        solver.solve(model)
    except RuntimeError:
        return None
    has_surplus = any((mw.value or 0) > 1e-7 for mw in model.OverGeneration.values())
    return None if has_surplus else float(pyomo.value(model.TotalCostObjective))


def _series(dice: Dice, low: float, high: float) -> Entry:
    return {"data_type": "time_series", "values": dice.series(low, high, _STEPS)}


def _at(bus: int, **keys: Any) -> Entry:
    return {"bus": f"b{bus}", "in_service": True, **keys}


def _branch(dice: Dice, start: int, end: int) -> Entry:
    branch: Entry = {"from_bus": f"b{start}", "to_bus": f"b{end}", "in_service": True, "branch_type": "line"}
    branch |= {"reactance": dice.figure(0.05, 0.3), "resistance": 0.0, "charging_susceptance": 0.0}
    branch |= dict.fromkeys(
        ("rating_long_term", "rating_short_term", "rating_emergency"), dice.figure(30, 90)
    )
    angle = 90.0
    if dice.chance(0.3):
        branch |= {"branch_type": "transformer", "transformer_tap_ratio": dice.figure(0.9, 1.1)}
        branch["transformer_phase_shift"] = dice.choice([0.0, 1.5])
    elif dice.chance(0.3):
        angle = dice.figure(2, 5)
    return branch | {"angle_diff_min": -angle, "angle_diff_max": angle}


def _thermal(dice: Dice, bus: int) -> Entry:
    least, most, slope = dice.figure(5, 20), dice.figure(50, 100), dice.figure(10, 50)
    status, ramp, min_down = (
        dice.choice([-5, -1, -0.5, 0.5, 1, 5]),
        dice.figure(30, 120),
        dice.choice([0.5, 1, 1.5, 2]),
    )
    points = [[least, 100], [40, 100 + slope * (40 - least)]]
    points.append([most, points[-1][1] + (slope + 7) * (most - 40)])
    unit = _at(bus, generator_type="thermal", p_min=least, p_max=most, initial_status=status)
    unit |= {
        "initial_p_output": least + 3 if status > 0 else 0,
        "ramp_up_60min": ramp,
        "ramp_down_60min": ramp,
    }
    unit |= {"min_up_time": dice.choice([0, 0.75, 1, 2.5]), "min_down_time": min_down}
    unit |= {"shutdown_cost": dice.figure(0, 40), "startup_cost": dice.figure(0, 200)}
    if dice.chance(0.3):
        unit["startup_cost"] = [[min_down, 50], [min_down + 2, 200]]
    if dice.chance(0.5):
        unit |= {
            "startup_capacity": least + dice.figure(0, 30),
            "shutdown_capacity": least + dice.figure(12, 30),
        }
    if dice.chance(0.25):
        unit["p_max"] = _series(dice, 45, most)
    if dice.chance(0.25):
        return unit | {
            "p_fuel": {"data_type": "fuel_curve", "values": points},
            "fuel_cost": _series(dice, 0.5, 2),
        }
    return unit | {"p_cost": {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points}}


def _battery(dice: Dice, bus: int) -> Entry:
    ramps = {f"ramp_{way}_{side}_60min": 400 for way in ("up", "down") for side in ("input", "output")}
    rates = {
        "max_charge_rate": dice.choice([10, 4]),
        "max_discharge_rate": 10,
        "charge_efficiency": dice.choice([1, 0.9]),
        "retention_rate_60min": dice.choice([1, 0.95]),
        "minimum_state_of_charge": dice.choice([0, 0.3]),
        "charge_cost": dice.figure(0, 3),
        "discharge_cost": dice.figure(0, 3),
    }
    return _at(bus, energy_capacity=dice.figure(10, 40), initial_state_of_charge=0.5, **ramps, **rates)
