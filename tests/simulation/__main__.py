"""Runs the fault simulation: `python -m tests.simulation --schedules 10000`."""

import argparse
import logging
import multiprocessing
import os
import sys
from collections import Counter

from tests.simulation.judge import ViolationError
from tests.simulation.world import World


def simulate(seeds):
    """What happened how often, and the violations by seed."""
    tally, violations = Counter(), {}
    for seed in seeds:
        world = World(seed)
        try:
            tally[f"ended: {world.play()}"] += 1
        except ViolationError as violation:
            violations[seed] = str(violation)
        except Exception as error:
            error.add_note(f"in the schedule of seed {seed}")
            raise
        tally += world.tally
    return tally, violations


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--log", action="store_true", help="show what the parties log")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    given = parser.parse_args()
    logging.basicConfig(level=logging.INFO if given.log else logging.CRITICAL, format="%(name)s: %(message)s")
    seeds, tally, violations = range(given.first, given.first + given.schedules), Counter(), {}
    with multiprocessing.get_context("fork").Pool(given.jobs) as pool:
        shares = [seeds[job :: given.jobs] for job in range(given.jobs)]
        for its_tally, its_violations in pool.map(simulate, shares):
            tally, violations = tally + its_tally, violations | its_violations
    for what, count in sorted(tally.items()):
        print(f"{count:8,}  {what}")
    for seed, what in sorted(violations.items())[:20]:
        print(f"seed {seed}: {what}")
    print(f"{len(violations):,} of {given.schedules:,} schedules failed")
    sys.exit(bool(violations))


if __name__ == "__main__":
    main()
