"""Costs above the merged grid's optimum, on seeded systems whose DISCOs have several ties and are meshed."""

import argparse
import tempfile
from pathlib import Path

import tieline
from benchmarks.meshed_grids import merged, meshed_system
from scenarios.scenario import Scenario

_WAYS = ("central", "open", "sealed")


def _outcome(whole: Scenario, result: tieline.Result, optimum: float) -> str:
    if result.total_cost is None:
        return "no agreement"
    if not tieline.verify(whole, result.folder).passed:
        return "fails `verify`"
    return f"{result.total_cost / optimum - 1:.4%} in {result.wall_seconds:.0f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--discos", type=int, default=3)
    options = parser.parse_args()
    print("| seed | full DISCO lines | " + " | ".join(_WAYS) + " |\n|---|--:" + "|--:" * len(_WAYS) + "|")
    for seed in range(options.first_seed, options.first_seed + options.systems):
        whole = meshed_system(seed, options.hours, options.discos)
        with tempfile.TemporaryDirectory() as scratch:
            optimum = tieline.central(
                merged(whole), Path(scratch, "merged"), gap=2e-5, report=False
            ).total_cost
            if optimum is None:
                print(f"| {seed} | no schedule exists |", flush=True)
                continue
            results = [
                tieline.central(whole, Path(scratch, "central"), report=False),
                tieline.run(whole, Path(scratch, "open"), unsealed=True, report=False),
                tieline.run(whole, Path(scratch, "sealed"), sealed=True, report=False),
            ]
            lines = results[0].frame("lines").query("operator != 'iso'")
            full = int((lines.flow_mw.abs() + lines.margin_mw > lines.limit_mw - 1e-3).sum())
            cells = (_outcome(whole, result, optimum) for result in results)
            print(f"| {seed} | {full} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
