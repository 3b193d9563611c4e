"""Times `run` and `central` against PyPSA with HiGHS, on ieee118 with linear costs and no forecast errors."""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.measuring import Measurement, kept_measurement, measure, share, tieline
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario

_GAP = 1e-4  # as tieline's default


def linear_day() -> Scenario:
    day = load_scenario("ieee118")
    operators = {
        name: replace(
            operator,
            units=tuple(replace(unit, cost_quadratic=0.0) for unit in operator.units),
            forecasts=tuple(replace(forecast, sigma=0.0) for forecast in operator.forecasts),
        )
        for name, operator in day.operators.items()
    }
    return replace(day, operators=operators)


def network_of(day: Scenario) -> Any:
    """Tables are added whole, which is PyPSA's fast way."""
    import pandas as pd
    import pypsa

    tables: dict[str, dict[str, dict[str, object]]] = {
        kind: {} for kind in ("Bus", "Line", "Generator", "Link")
    }
    loads: dict[str, Any] = {}
    for name, operator in day.operators.items():
        tables["Bus"] |= {f"{name} {bus}": {"v_nom": 1.0} for bus in operator.buses}
        for line in operator.lines:
            ends = {"bus0": f"{name} {line.from_bus}", "bus1": f"{name} {line.to_bus}"}
            tables["Line"][f"{name} {line.name}"] = {**ends, "x": line.x_pu, "s_nom": line.limit_mw}
        for unit in operator.units:
            tables["Generator"][f"{name} {unit.name}"] = {
                "bus": f"{name} {unit.bus}",
                "committable": True,
                "p_nom": unit.p_max_mw,
                "p_min_pu": unit.p_min_mw / unit.p_max_mw,
                "marginal_cost": unit.cost_linear,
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
        frame = pd.DataFrame.from_dict(rows, orient="index")
        network.add(kind, frame.index, **frame)
    network.add("Load", list(loads), bus=list(loads), p_set=pd.DataFrame(loads, index=network.snapshots))
    return network


def _time(found: Measurement) -> str:
    return f"{found.seconds:.1f} s" + "*" * (not found.summary["converged"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--solve", type=Path, metavar="SCENARIO", help="be the PyPSA command that is timed")
    parser.add_argument(
        "--seconds", type=float, default=600, help="a star marks a solver's stop at this limit"
    )
    parser.add_argument("--force", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    if options.solve:
        network = network_of(load_scenario(options.solve))
        limits = {"mip_rel_gap": _GAP, "time_limit": options.seconds}
        _, ending = network.optimize(solver_name="highs", solver_options=limits)
        version = sys.modules["pypsa"].__version__
        summary = {"total_cost": network.objective, "converged": ending == "optimal", "version": version}
        (options.out / "summary.json").write_text(json.dumps(summary))
        return
    if not (scenario := options.out / "scenario").exists():
        linear_day().save(scenario)
    solve = [sys.executable, "-m", __spec__.name, "--solve", str(scenario), "--seconds", str(options.seconds)]
    peer = measure(solve, options.out / "pypsa", 3)
    print(f"PyPSA {peer.summary['version']}: {peer.summary['total_cost']:,.0f} in {_time(peer)}", flush=True)
    for command, limit in (("run", ()), ("central", ("--time-limit", options.seconds))):
        ours = kept_measurement(tieline(command, scenario, *limit), scenario, options.out / command, 3)
        above = share(ours.summary["total_cost"] / peer.summary["total_cost"] - 1)
        print(f"{command}: {above} above, {_time(ours)}, {ours.seconds / peer.seconds:.2f} ×", flush=True)


if __name__ == "__main__":
    main()
