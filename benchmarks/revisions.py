"""A day's run beside its revisions at noon: with nothing changed, and with half of the ISO's wind gone.

    python -m benchmarks.revisions [CASE ...]

Each revision is verified, and its cost is set against a central revision of the same run.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measuring import kept_measurement, share, tieline
from protocol.terms import ISO
from scenarios.loading import load_scenario


def calmer(case: str, folder: Path) -> Path:
    whole = load_scenario(case)
    iso = whole.operators[ISO]
    for profile in {forecast.profile for forecast in iso.forecasts if forecast.kind == "wind"}:
        iso.profiles[profile][iso.steps // 2 :] /= 2
    return whole.save(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["ieee118"], metavar="CASE")
    print(
        "| case | run | rounds | seconds | against the day | against central |\n|---|---" + "|--:" * 4 + "|"
    )
    for case in parser.parse_args().cases:
        with tempfile.TemporaryDirectory() as scratch:
            out = Path(scratch)
            day = kept_measurement(tieline("run", case), case, out / "day", 1)
            print(f"| {case} | the day | {day.summary['rounds']} | {day.seconds:.1f} | | |", flush=True)
            for name, now in (("nothing changed", case), ("less wind", calmer(case, out / "calmer"))):
                revised, central = (
                    kept_measurement(
                        tieline(command, now, "--revise", out / "day", "--at", "12:00"),
                        now,
                        out / f"{command} {name}",
                        1,
                    )
                    for command in ("run", "central")
                )
                changes = (
                    revised.summary["total_cost"] / x.summary["total_cost"] - 1 for x in (day, central)
                )
                cells = [
                    case,
                    name,
                    revised.summary["rounds"],
                    f"{revised.seconds:.1f}",
                    *map(share, changes),
                ]
                print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
