"""Times rolling horizons and quarter hours, as whole commands. Those of 3 and 30 days are kept in --out."""

import argparse
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measuring import Measurement, kept_measurement, measure_in_turns, share, tieline
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario

_ROLLING = "--window", "24", "--lookahead", "12"


def _days(out: Path, days: int) -> Path:
    scenario = out / f"{days}-days"
    if not scenario.exists():
        generate = tieline("generate", "--out", scenario, "--seed", 101, "--hours", 24 * days)
        subprocess.run(generate, check=True, stdout=subprocess.DEVNULL)
    return scenario


def _rolled(out: Path, days: int) -> Measurement:
    scenario = _days(out, days)
    return kept_measurement(tieline("run", scenario, *_ROLLING), scenario, out / f"{days}-run", 1)


def five_days(out: Path) -> str:
    scenario = _days(out, 5)
    commands = {out / f"5-{name}": tieline(name, scenario, *_ROLLING) for name in ("run", "central")}
    run, central = measure_in_turns(commands, 3)
    for folder in commands:
        subprocess.run(tieline("verify", scenario, folder), check=True, stdout=subprocess.DEVNULL)
    above = share(run.summary["total_cost"] / central.summary["total_cost"] - 1)
    times = f"{run.seconds:.0f} s, {run.seconds / central.seconds:.2f} × central's time"
    return f"five days: {times}, {above} above its cost, {run.summary['rounds']} rounds"


def thirty_days(out: Path) -> str:
    few, many = (_rolled(out, days) for days in (3, 30))
    time, memory = many.seconds / few.seconds, many.peak_mb / few.peak_mb
    return f"30 days in {many.seconds:.0f} s: {time:.1f} × the time and {memory:.2f} × the memory of 3"


def quarter_hours(out: Path) -> str:
    """Held for an hour, a load makes its whole change in one quarter, and ramps bind as they never did."""
    held, lines = load_scenario("ieee118").replace(step_minutes=15), []
    days = {"interpolated": _interpolated(held), "held": held}
    for name, day in days.items():
        if not (out / name).exists():
            day.save(out / name)
    commands = {out / f"{name}-run": tieline("run", out / name) for name in days}
    hourly, *measured = measure_in_turns({out / "hourly-run": tieline("run", "ieee118")} | commands, 3)
    for name, found in zip(days, measured, strict=True):
        subprocess.run(
            tieline("verify", out / name, out / f"{name}-run"), check=True, stdout=subprocess.DEVNULL
        )
        times = f"{found.seconds:.1f} s, {found.seconds / hourly.seconds:.1f} × the time of the hourly day"
        lines.append(f"96 quarter hours, {name}: {times}, {found.summary['rounds']} rounds")
    return "\n".join(lines)


def _interpolated(held: Scenario) -> Scenario:
    """Each hour's value stands at its middle."""
    steps = np.arange(held.terms.steps)
    operators = {
        name: replace(
            operator,
            profiles={
                key: np.interp(steps, steps[::4] + 1.5, mw[::4]) for key, mw in operator.profiles.items()
            },
        )
        for name, operator in held.operators.items()
    }
    return Scenario(held.terms, operators)


def main() -> None:
    parts = {part.__name__.replace("_", "-"): part for part in (five_days, thirty_days, quarter_hours)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        print(parts[name](options.out), flush=True)


if __name__ == "__main__":
    main()
