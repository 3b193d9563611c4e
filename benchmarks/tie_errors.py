"""What it costs the ISO to cover the DISCOs' errors, and the risks that are left, on congested days.

    python -m benchmarks.tie_errors [CASE ...] [--command run|central] [--samples N]

Each day is scheduled with no options, and again with `error_mw = 0` on every tie, which leaves the errors
out. Every schedule is made and tested through the command.
"""

import argparse
import json
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.measuring import tieline
from scenarios.generators.ieee118_days import Recipe, generate
from scenarios.loading import load_scenario
from scenarios.writing import write_scenario

_BUNDLED = "ieee118-congested"
_DAYS = {
    "day": Recipe(seed=2, line_rating=0.7, ac=False),
    "tight": Recipe(seed=107, line_rating=0.65, ac=False),
    "tight-windy": Recipe(seed=108, line_rating=0.7, renewables=2, ac=False),
    "tight-light": Recipe(seed=109, line_rating=0.6, load=0.9, ac=False),
    "tight-heavy": Recipe(seed=110, line_rating=0.75, load=1.05, ac=False),
}


def answer_of(*arguments: object) -> Any:
    done = subprocess.run(tieline(*arguments, "--json"), capture_output=True, text=True, check=False)
    if not done.stdout:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout)


def tested(folder: Path, command: str, samples: int) -> tuple[float, str, str]:
    """The cost, the highest risk of any limit and step, and how many limits break their promise."""
    out = folder.with_name(f"{folder.name}-run")
    summary = answer_of(command, folder, "--out", out, "--no-report")
    if summary["total_cost"] is None:
        raise SystemExit(summary["message"])
    risks = answer_of("verify", folder, out, "--samples", samples)["samples"]["risks"]
    worst = max(share or 0 for risk in risks for share in risk["realised"])
    return summary["total_cost"], f"{worst:.2%}", str(sum(risk["above_promise"] for risk in risks))


def row(case: str, command: str, samples: int, scratch: Path) -> list[str]:
    whole = load_scenario(case) if case == _BUNDLED else generate(_DAYS[case])
    left_out = replace(whole.terms, ties=tuple(replace(tie, error_mw=(0.0,)) for tie in whole.terms.ties))
    write_scenario(whole, scratch / case)
    write_scenario(replace(whole, terms=left_out), scratch / f"{case}-left-out")
    cost, *risks = tested(scratch / case, command, samples)
    bare_cost, *bare_risks = tested(scratch / f"{case}-left-out", command, samples)
    return [case, f"{cost:,.0f}", f"{cost / bare_cost - 1:+.3%}", *risks, *bare_risks]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[_BUNDLED, *_DAYS])
    parser.add_argument("--command", choices=("run", "central"), default="run")
    parser.add_argument("--samples", type=int, default=100_000)
    given = parser.parse_args()
    header = ["case", "cost", "of the cover", "highest risk", "limits above their promise"]
    header += ["highest risk without it", "limits above without it"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for case in given.cases:
            print("|", " | ".join(row(case, given.command, given.samples, Path(scratch))), "|", flush=True)


if __name__ == "__main__":
    main()
