"""Sealed and open costs on seeded days on which the feeders can spare the ISO a large unit."""

import argparse
import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measuring import kept_measurement, share, tieline
from benchmarks.public_grids import MIXED, PublicGrid, build
from protocol.terms import ISO
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario

_GRIDS = (
    PublicGrid("illinois200-12-batteries", "case_ACTIVSg200", ("battery",), 12),
    PublicGrid("illinois200-20-mixed", "case_ACTIVSg200", MIXED, 20, price=20),
    PublicGrid("rts24-12-mixed", "case24_ieee_rts", MIXED, 12, price=45),
    PublicGrid("rts73-10-mixed", "pglib_opf_case73_ieee_rts", MIXED, 10, price=48),
)
_RUNS = {"sealed": (), "open": ("--unsealed",)}
_CENTRAL_SECONDS = 30


def varied(whole: Scenario, seed: int) -> Scenario:
    """With half of the feeders or more, and another load on the ISO."""
    dice, ties, iso = np.random.default_rng(seed), whole.terms.ties, whole.operators[ISO]
    count = dice.integers(len(ties) // 2, len(ties) + 1)
    kept = tuple(ties[place] for place in sorted(dice.choice(len(ties), count, replace=False)))
    load = iso.profiles["load"] * dice.uniform(0.88, 1.02) * dice.normal(1, 0.015, iso.steps)
    buses = {tie.name: iso.tie_buses[tie.name] for tie in kept}
    iso = replace(iso, tie_buses=buses, profiles={**iso.profiles, "load": load})
    return Scenario(
        replace(whole.terms, ties=kept), {ISO: iso} | {name: whole.operators[name] for name in buses}
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="keeps finished measurements")
    parser.add_argument("--days", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=100, help="the method was made on seeds below 100")
    options = parser.parse_args()
    print("| day | " + " | ".join(_RUNS) + " |\n|---" + "|--:" * len(_RUNS) + "|", flush=True)
    excesses, ratios = [], []
    for seed in range(options.first_seed, options.first_seed + options.days):
        grid = _GRIDS[seed % len(_GRIDS)]
        folder = options.out / f"{grid.name}-{seed}"
        if not (day := folder / "scenario").exists():
            varied(load_scenario(build(grid, options.out / grid.name)), seed).save(day)
        limited = tieline("central", day, "--time-limit", _CENTRAL_SECONDS)
        central = kept_measurement(limited, day, folder / "central", 1).summary["total_cost"]
        runs = [
            kept_measurement(tieline("run", day, *flags), day, folder / name, 1)
            for name, flags in _RUNS.items()
        ]
        excesses.append([run.summary["total_cost"] / central - 1 for run in runs])
        ratios.append([run.seconds / runs[0].seconds for run in runs])
        cells = (
            f"{share(excess)} in {run.seconds:.1f} s" for excess, run in zip(excesses[-1], runs, strict=True)
        )
        print(f"| {folder.name} | " + " | ".join(cells) + " |", flush=True)
    for name, above, times in zip(_RUNS, zip(*excesses, strict=True), zip(*ratios, strict=True), strict=True):
        costs = ", ".join(
            f"{of.__name__} {share(of(above))}" for of in (statistics.mean, statistics.median, max)
        )
        print(f"{name}: {costs}; median {statistics.median(times):.2f} × sealed, max {max(times):.2f} ×")


if __name__ == "__main__":
    main()
