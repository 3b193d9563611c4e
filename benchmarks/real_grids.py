"""Times `run` against `central` on public grids, as whole commands with default options.

Use an otherwise idle Linux machine. Finished measurements are kept in --out, so a second start goes on.
"""

import argparse
import statistics
from pathlib import Path

from benchmarks.hosts import queued_seconds
from benchmarks.measuring import kept_measurement, share, tieline
from benchmarks.public_grids import GRIDS, build


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=[grid.name for grid in GRIDS], metavar="GRID")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--central-seconds", type=float, default=180, help="a star marks a stop at this limit"
    )
    options = parser.parse_args()
    print(
        "| grid | buses | DISCOs | `central`, s | `run`, s | ratio | rounds | above `central` | `run`, MB "
        "| ratio with a host each |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|", flush=True)
    ratios, excesses = [], []
    for grid in (grid for grid in GRIDS if grid.name in (options.only or [grid.name])):
        folder = options.out / grid.name
        scenario = build(grid, folder)
        limited = tieline("central", scenario, "--time-limit", options.central_seconds)
        central = kept_measurement(limited, scenario, folder / "central", options.repeats)
        run = kept_measurement(tieline("run", scenario), scenario, folder / "run", options.repeats)
        ratios.append(run.seconds / central.seconds)
        excesses.append(run.summary["total_cost"] / central.summary["total_cost"] - 1)
        buses = {row.split(",")[0] for row in (folder / "run/iso/prices.csv").read_text().splitlines()[1:]}
        cells = (
            grid.name,
            f"{len(buses):,}",
            len(run.summary["costs"]) - 1,
            f"{central.seconds:.1f}" + "*" * (not central.summary["converged"]),
            f"{run.seconds:.1f}",
            f"{ratios[-1]:.2f}",
            run.summary["rounds"],
            share(excesses[-1]),
            f"{run.peak_mb:,.0f}",
            f"{(run.seconds - queued_seconds(folder / 'run')) / central.seconds:.2f}",
        )
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print(f"\ntime: median {statistics.median(ratios):.2f} ×, worst {max(ratios):.2f} ×")
    print(f"cost: at most {share(max(excesses))} above central")


if __name__ == "__main__":
    main()
