"""Times `run` and `central` against PyPSA with HiGHS, on ieee118 with linear costs and no forecast errors."""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.measuring import Measurement, kept_measurement, measure, share, tieline
from benchmarks.peers import peer_command
from benchmarks.pypsa_networks import network_of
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


def _time(found: Measurement) -> str:
    return f"{found.seconds:.1f} s" + "*" * (not found.summary["converged"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument(
        "--seconds", type=float, default=600, help="a star marks a solver's stop at this limit"
    )
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    if not (scenario := options.out / "scenario").exists():
        linear_day().save(scenario)
    network_of(linear_day()).export_to_netcdf(file := options.out / "day.nc")
    peer = measure(peer_command("pypsa", file, _GAP, options.seconds), options.out / "pypsa", 3)
    print(f"PyPSA {peer.summary['version']}: {peer.summary['total_cost']:,.0f} in {_time(peer)}", flush=True)
    for command, limit in (("run", ()), ("central", ("--time-limit", options.seconds))):
        ours = kept_measurement(tieline(command, scenario, *limit), scenario, options.out / command, 3)
        above = share(ours.summary["total_cost"] / peer.summary["total_cost"] - 1)
        print(f"{command}: {above} above, {_time(ours)}, {ours.seconds / peer.seconds:.2f} ×", flush=True)


if __name__ == "__main__":
    main()
