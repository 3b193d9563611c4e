"""Runs staged, paper and central in turn, as whole commands, and prints the tables of docs/benchmarks.md.

Use an otherwise idle Linux machine. Finished measurements are kept in --out, so a second start goes on.
"""

import argparse
import statistics
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.hosts import queued_seconds
from benchmarks.measuring import Measurement, kept_measurement, share, tieline


@dataclass(frozen=True)
class Case:
    name: str
    group: str
    recipe: str = ""  # options of `tieline generate`; none for a bundled case
    methods: tuple[str, ...] = ("staged", "central", "paper")


CASES = (
    Case("six-bus-case1", "small"),
    Case("six-bus-case2", "small"),
    Case("six-bus-case3", "small"),
    Case("all-or-nothing", "small"),
    Case("must-start", "small"),
    Case("no-agreement", "small"),
    Case("ieee118", "uncongested", methods=("staged", "certified", "central", "paper")),
    Case("plain", "uncongested", "--seed 101"),
    Case("light", "uncongested", "--seed 102 --load 0.85"),
    Case("heavy", "uncongested", "--seed 103 --load 1.1 --line-rating 1.2"),
    Case("windy", "uncongested", "--seed 104 --renewables 2"),
    Case("calm", "uncongested", "--seed 105 --load 0.95 --renewables 0.5"),
    Case("spring", "uncongested", "--seed 106 --load 0.7 --renewables 3"),
    Case("ieee118-congested", "congested"),
    Case("tight", "congested", "--seed 107 --line-rating 0.65"),
    Case("tight-windy", "congested", "--seed 108 --line-rating 0.7 --renewables 2"),
    Case("tight-light", "congested", "--seed 109 --line-rating 0.6 --load 0.9"),
    Case("tight-heavy", "congested", "--seed 110 --line-rating 0.75 --load 1.05"),
    Case("plain-300", "large", "--seed 101 --discos 300", ("staged", "central")),
    Case("plain-week", "large", "--seed 101 --hours 168", ("staged", "central")),
)

Results = dict[str, dict[str, Measurement]]


def _command(method: str, scenario: str, options: argparse.Namespace) -> list[str]:
    return {
        "staged": tieline("run", scenario),
        "certified": tieline("run", scenario, "--certify"),
        "paper": tieline("run", scenario, "--method", "paper", "--iterations", options.paper_iterations),
        "central": tieline("central", scenario, "--gap", "0.01%", "--time-limit", options.central_seconds),
    }[method]


def _measured(case: Case, method: str, options: argparse.Namespace) -> Measurement:
    folder = options.out / case.name
    scenario = str(folder / "scenario") if case.recipe else case.name
    if case.recipe and not Path(scenario).exists():
        subprocess.run(tieline("generate", "--out", scenario, "--dc", *case.recipe.split()), check=True)
    measurement = kept_measurement(
        _command(method, scenario, options), scenario, folder / method, options.repeats
    )
    print(f"{case.name}, {method}: {measurement.seconds:.1f} s", flush=True)
    return measurement


def _above(run: Measurement, reference: float | None) -> float | None:
    cost = run.summary["total_cost"]
    return None if cost is None or reference is None else cost / reference - 1


def _rows(results: Results) -> Iterator[str]:
    yield "| case | method | s | × central | rounds | above central | above bound | wire, MB | PSS, MB |"
    yield "|---|---|--:|--:|--:|--:|--:|--:|--:|"
    for name, runs in results.items():
        central = runs["central"]
        for method, run in runs.items():
            summary, pooled = run.summary, method == "central"
            above = share(_above(run, central.summary["total_cost"])) or summary["status"]
            cells = (
                name if method == "staged" else "",
                method + ("*" if summary["total_cost"] and not summary["converged"] else ""),
                f"{run.seconds:.1f}",
                "" if pooled else f"{run.seconds / central.seconds:.2f}",
                "" if pooled else summary["rounds"],
                f"{summary['total_cost']:,.0f}" if pooled and summary["total_cost"] else above,
                share(_above(run, central.summary.get("lower_bound"))),
                "" if pooled else f"{summary['wire_bytes'] / 1e6:.2f}",
                f"{run.peak_mb:,.0f}",
            )
            yield "| " + " | ".join(map(str, cells)) + " |"


def _targets(results: Results) -> Iterator[str]:
    def group(*groups: str) -> list[dict[str, Measurement]]:
        return [results[case.name] for case in CASES if case.group in groups and case.name in results]

    def ratio(runs: dict[str, Measurement]) -> float:
        return runs["staged"].seconds / runs["central"].seconds

    for name in ("small", "uncongested", "congested", "large"):
        solved = [runs for runs in group(name) if runs["central"].summary["total_cost"]]
        above = [_above(runs["staged"], runs["central"].summary["total_cost"]) for runs in solved]
        if agreed := [excess for excess in above if excess is not None]:
            yield (
                f"{name}: {len(agreed)} of {len(solved)} agreed, at most {share(max(agreed))} above "
                f"central, median {statistics.median(map(ratio, solved)):.2f} × its time"
            )
    if thirty := group("uncongested", "congested"):
        ratios, memory = list(map(ratio, thirty)), max(runs["staged"].peak_mb for runs in thirty)
        median, worst = statistics.median(ratios), max(ratios)
        yield f"30 DISCOs: median {median:.2f}, worst {worst:.2f} × central's time; at most {memory:.0f} MB"
    for name in ("plain-300", "plain-week"):
        if {"plain", name} <= results.keys():
            large, plain = results[name]["staged"], results["plain"]["staged"]
            time, memory = large.seconds / plain.seconds, large.peak_mb / plain.peak_mb
            yield f"{name}: {time:.1f} × the time and {memory:.1f} × the memory of plain"
    if runs := results.get("ieee118"):
        extra = runs["certified"].seconds / runs["staged"].seconds - 1
        gap = share(runs["certified"].summary["gap"])
        yield f"certified gap on ieee118: {gap} for {extra:.0%} more time"


def _with_a_host_each(results: Results, out: Path) -> Iterator[str]:
    for name, runs in results.items():
        seconds = runs["staged"].seconds - queued_seconds(out / name / "staged")
        yield f"{name} with a host each: {seconds:.1f} s, {seconds / runs['central'].seconds:.2f} ×"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=[case.name for case in CASES], metavar="CASE")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--paper-iterations", type=int, default=10, help="0 leaves that method out")
    parser.add_argument("--central-seconds", type=float, default=120)
    options = parser.parse_args()
    results = {
        case.name: {
            method: _measured(case, method, options)
            for method in case.methods
            if method != "paper" or options.paper_iterations
        }
        for case in CASES
        if case.name in (options.only or [case.name])
    }
    lines = [*_targets(results), *_with_a_host_each(results, options.out)]
    text = "\n".join([*_rows(results), "", *(f"- {line}" for line in lines), ""])
    (options.out / "results.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
