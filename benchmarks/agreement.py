"""Counts agreements on seeded small systems with tight lines and ties, where central finds a schedule."""

import argparse
import itertools
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import tieline
from scenarios.generators.small_systems import small_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=200, help="how many feasible ones")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--unsealed", action="store_true", help="open rounds, and one DISCO will do")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        optima: dict[int, float] = {}
        for seed in itertools.count(options.first_seed):
            if len(small_system(seed).terms.discos) < 2 and not options.unsealed:
                continue
            pooled = tieline.central(
                small_system(seed), Path(scratch, "c"), gap=1e-6, force=True, report=False
            )
            if pooled.total_cost is not None:
                optima[seed] = pooled.total_cost
            if len(optima) == options.systems:
                break

        seconds: list[float] = []

        def above_optimum(seed: int) -> float | None:
            scenario, out = small_system(seed), Path(scratch, str(seed))
            began = time.perf_counter()
            result = tieline.run(scenario, out, report=False, unsealed=options.unsealed)
            seconds.append(time.perf_counter() - began)
            if result.total_cost is None or not tieline.verify(scenario, out).passed:
                print(f"seed {seed}: {result.message}", flush=True)
                return None
            return result.total_cost / optima[seed] - 1

        with ThreadPoolExecutor(2) as pool:
            gaps = [gap for gap in pool.map(above_optimum, optima) if gap is not None]
    print(f"{len(gaps)} of {len(optima)} agreed and verified")
    for limit in (1e-4, 1e-2, 5e-2):
        print(f"{sum(gap <= limit for gap in gaps)} within {limit:.2%} of the optimum")
    print(f"mean {statistics.mean(gaps):.3%}, worst {max(gaps):.3%} above it")
    print(f"median {statistics.median(seconds):.1f} s, longest {max(seconds):.1f} s, two at a time")


if __name__ == "__main__":
    main()
