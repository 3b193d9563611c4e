"""A scenario with linear costs and no errors as a PyPSA network. Its units all must run, or none does."""

from typing import Any

from grid.data.operator import Unit
from scenarios.scenario import Scenario


def network_of(day: Scenario) -> Any:
    """Tables are added whole, which is PyPSA's fast way."""
    import pandas as pd
    import pypsa

    tables: dict[str, dict[str, dict[str, object]]] = {
        kind: {} for kind in ("Bus", "Line", "Transformer", "Generator", "Link")
    }
    loads: dict[str, Any] = {}
    for name, operator in day.operators.items():
        tables["Bus"] |= {f"{name} {bus}": {"v_nom": 1.0} for bus in operator.buses}
        for line in operator.lines:
            ends = {"bus0": f"{name} {line.from_bus}", "bus1": f"{name} {line.to_bus}"}
            kind, x = "Line", {"x": line.x_pu / operator.base_mva}
            if line.shift_deg:  # a transformer's reactance is on its own rating
                kind, x = "Transformer", {"x": x["x"] * line.limit_mw, "phase_shift": line.shift_deg}
            tables[kind][f"{name} {line.name}"] = {**ends, **x, "s_nom": line.limit_mw}
        for unit in operator.units:
            own = _always_on(unit) if unit.must_run else _committable(unit)
            tables["Generator"][f"{name} {unit.name}"] = {"bus": f"{name} {unit.bus}", **own}
        for forecast, sign, mw in zip(
            operator.forecasts, operator.forecast_signs, operator.forecast_mw, strict=True
        ):
            loads[f"{name} {forecast.bus}"] = loads.get(f"{name} {forecast.bus}", 0) - sign * mw
    for tie in day.terms.ties:
        ends = {
            f"bus{end}": f"{side} {day.operators[side].tie_buses[tie.name]}"
            for end, side in enumerate(("iso", tie.name))
        }
        tables["Link"][tie.name] = {**ends, "p_nom": tie.limit_mw, "p_min_pu": -1.0}
    network = pypsa.Network()
    network.set_snapshots(range(day.terms.steps))
    for kind, rows in tables.items():
        if len(frame := pd.DataFrame.from_dict(rows, orient="index")):
            network.add(kind, frame.index, **frame)
    network.add("Load", list(loads), bus=list(loads), p_set=pd.DataFrame(loads, index=network.snapshots))
    return network


def _always_on(unit: Unit) -> dict[str, object]:
    size = max(abs(unit.p_max_mw), abs(unit.p_min_mw)) or 1.0
    limits = {"p_min_pu": unit.p_min_mw / size, "p_max_pu": unit.p_max_mw / size}
    return {"p_nom": size, **limits, "marginal_cost": unit.cost_linear}


def _committable(unit: Unit) -> dict[str, object]:
    return _always_on(unit) | {
        "committable": True,
        "stand_by_cost": unit.cost_fixed,
        "start_up_cost": unit.startup_cost,
        "shut_down_cost": unit.shutdown_cost,
        "ramp_limit_up": min(unit.ramp_up_mw / unit.p_max_mw, 1),
        "ramp_limit_down": min(unit.ramp_down_mw / unit.p_max_mw, 1),
        "ramp_limit_start_up": min(unit.startup_limit_mw / unit.p_max_mw, 1),
        "ramp_limit_shut_down": min(unit.shutdown_limit_mw / unit.p_max_mw, 1),
        "min_up_time": int(unit.min_up_h),
        "min_down_time": int(unit.min_down_h),
        "up_time_before": int(max(unit.initial_h, 0)),
        "down_time_before": int(max(-unit.initial_h, 0)),
    }
