"""Makes summary.json from the parties' subfolders, for whoever can read them all."""

import json
import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from protocol.errors import InputError, PartyError
from protocol.party_folder import STATUS_FILE, read_status
from protocol.terms import COORDINATOR
from protocol.wire.identity import same_lineage
from protocol.wire.messages import Code, Status
from tieline.options.overrides import Overrides
from tieline.results.run_folder import Result, write_summary

log = logging.getLogger("tieline")

_LAST_WORDS = 10.0  # seconds that agents may take to leave after the coordinator has


def wait_for_parties(folder: Path, seconds: float) -> None:
    """Until the coordinator has finished, and the agents that it did not lose."""
    give_up = time.monotonic() + seconds
    while not (ending := read_status(folder / COORDINATOR)):
        if time.monotonic() > give_up:
            raise PartyError(f"the coordinator has not finished in {folder} within {seconds:g} s")
        time.sleep(0.1)
    awaited = list(ending.get("goodbyes", ()))
    give_up = time.monotonic() + min(seconds, _LAST_WORDS)
    while awaited and time.monotonic() < give_up:
        if read_status(folder / awaited[-1]):
            awaited.pop()
        else:
            time.sleep(0.05)


def summarize(
    folder: Path,
    scenario_path: Path | None = None,
    wall_seconds: float | None = None,
    ending: dict[str, Any] | None = None,
) -> Result:
    """`ending` stands in for the coordinator's status file, if the coordinator could not write one."""
    ending = ending or read_status(folder / COORDINATOR)
    if ending is None:
        raise InputError(
            f"{folder / COORDINATOR / STATUS_FILE} is missing: no coordinator has finished there"
        )
    try:
        return _summarize(folder, ending, scenario_path, wall_seconds)
    except (KeyError, TypeError, AttributeError, ValueError):
        raise InputError(f"{folder / COORDINATOR / STATUS_FILE}: not a coordinator's status file") from None


def _summarize(
    folder: Path, ending: dict[str, Any], scenario_path: Path | None, wall_seconds: float | None
) -> Result:
    status, message, party = ending["status"], ending["message"], ending.get("party")
    goodbyes, lost = ending.get("goodbyes", {}), ending.get("lost", [])
    untold = ending.get("untold", [])
    failed = [name for name, code in goodbyes.items() if code != Code.OK]
    costs = {}
    if status is Status.AGREED and failed:
        party = failed[0]
        status = Status(goodbyes[party]) if goodbyes[party] == Code.INFEASIBLE else Status.SOLVER_FAILED
        message = f"The others agreed, but there is no schedule for the islanded {', '.join(failed)}."
    elif status is Status.AGREED and (
        waiting := [n for n in untold if not (folder / n / "costs.json").exists()]
    ):
        status, party = Status.PROVISIONAL, waiting[0]
        message = f"The agreement is decided, but {', '.join(waiting)} has yet to hear so."
        message += " Start it and the coordinator again."
    elif status is Status.AGREED:
        present = [name for name in ending["operators"] if name in goodbyes or name in untold]
        costs = {name: _cost(folder / name, ending["run"]) for name in present}
        if lost:
            message += f" Lost, and islanded in their absence: {', '.join(lost)}."
        if absent := [name for name in lost if name not in costs]:
            message += f" The total cost leaves out {', '.join(absent)}."
    certificate = ending.get("certificate") if status is Status.AGREED else None
    blamed = [name for name in dict.fromkeys([party, *failed]) if name and name != COORDINATOR]
    return write_summary(
        folder,
        scenario=ending["scenario"],
        scenario_path=scenario_path,
        status=status,
        method=ending["settings"]["method"],
        message=message,
        costs=costs,
        wall_seconds=ending["wall_seconds"] if wall_seconds is None else wall_seconds,
        rounds=ending.get("rounds", 0),
        openings=ending.get("openings"),
        notice=ending.get("notice"),
        converged=status is Status.AGREED and ending["converged"],
        party=party,
        mismatch=ending.get("mismatch"),
        islanded=ending.get("islanded", []),
        lost=lost,
        certificate=certificate,
        lower_bound=certificate and certificate["lower_bound"],
        gap=certificate and certificate["gap"],
        wire_bytes=ending.get("wire_bytes", 0),
        settings={name: value for name, value in ending["settings"].items() if name != "earlier"},
        overrides=Overrides.load(folder).as_json(),
        explanations={name: own["message"] for name in blamed if (own := read_status(folder / name))},
    )


def _cost(subfolder: Path, run: str) -> float:
    own = read_status(subfolder)
    # An islanded DISCO may have left before the others started anew.
    if own and own.get("run") != run and not (own.get("islanded") and _same_lineage(own.get("run", ""), run)):
        raise InputError(f"{subfolder} is from another run than the coordinator's folder beside it")
    path = subfolder / "costs.json"
    try:
        return float(json.loads(path.read_bytes())["total"])
    except FileNotFoundError:
        raise InputError(f"{path} is missing; a summary needs every operator's subfolder") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: no total cost in it") from None


def _same_lineage(run: str, other: str) -> bool:
    return same_lineage(bytes.fromhex(run), bytes.fromhex(other))


def prepare_report() -> None:
    """For a moment with nothing else to do. Whatever fails here is said by `add_report`."""
    with suppress(Exception):
        import numpy.ma  # noqa: F401  (NumPy loads it at the first median)

        import tieline.pages.report  # noqa: F401


def add_report(folder: Path) -> None:
    """A run's result stands even if its page cannot be made."""
    try:
        from tieline.pages.report import write_report

        write_report(folder)
    except Exception as error:
        log.warning("warning: no report.html was written: %s", error)
