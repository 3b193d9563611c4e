"""Whose report this is: the folders that it may be made from, and the outcome as they tell it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from grid.files.extension_file import EXTENSION_FILE
from grid.files.schedule_tables import COSTS_FILE
from protocol.errors import InputError
from protocol.party_folder import PROVISIONAL_FOLDER, STATUS_FILE, holds_results, read_status
from protocol.phrases import some
from protocol.shortfalls import warning
from protocol.terms import COORDINATOR
from protocol.wire.messages import Status
from protocol.wire.trace import TRACE_FILE, Header, TraceReader
from tieline.options.overrides import Overrides
from tieline.results.run_folder import SUMMARY_FILE, read_result

CENTRAL = "central"
_UNFINISHED = "No outcome is recorded: the run is still going on, or its process was killed."
_UNTRACED = "The coordinator's trace is missing, so the negotiation is not shown."
_PROVISIONAL = (
    f"The schedule in {PROVISIONAL_FOLDER}/ is not shown, since it does not hold until the coordinator's "
    "decision arrives. Start this agent again to hear it."
)


@dataclass(frozen=True)
class View:
    folder: Path  # the run's, or the party's
    party: str | None  # None for the whole run
    scenario: str
    status: Status | None  # None if unfinished
    message: str
    method: str | None = None  # an agent is not told
    trace: Path | None = None
    coordinator: Path | None = None  # its subfolder, if that may be read
    operators: dict[str, Path] = field(default_factory=dict)  # those whose schedules may be read
    converged: bool = True
    seconds: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    islanded: tuple[str, ...] = ()
    mismatch: tuple[str, int] | None = None  # the tie and step that kept the sides apart
    explanations: dict[str, str] = field(default_factory=dict)  # from the operators' own logs
    overrides: Overrides = field(default_factory=Overrides)
    notes: tuple[str, ...] = ()
    scenario_path: Path | None = None  # only for the whole run, and only read if that lacks network.json


def view_of(run: Path, party: str | None) -> View:
    """`run` may also be a party's subfolder, as that party has it on a host of its own."""
    if not run.is_dir():
        raise InputError(f"{run}: no such run folder")
    if holds_results(run) and not (run / SUMMARY_FILE).exists():
        return _party_view(run, party)
    if party is None and (run / SUMMARY_FILE).exists():
        return _whole_view(run)
    if party is None and holds_results(run / COORDINATOR):
        note = f"There is no {SUMMARY_FILE}, so this shows only what the coordinator knows."
        return replace(_party_view(run / COORDINATOR, COORDINATOR), folder=run, notes=(note,))
    if party and _is_subfolder(party) and holds_results(run / party):
        return _party_view(run / party, party)
    parties = sorted(folder.name for folder in run.iterdir() if holds_results(folder))
    if not parties:
        raise InputError(f"{run} is not a run folder: it has no {SUMMARY_FILE} and no party's results")
    lacking = f"no results of {party!r}" if party is not None else f"no {SUMMARY_FILE}"
    raise InputError(f"{run} holds {lacking}; --as takes {some(parties)}")


def _is_subfolder(name: str) -> bool:
    return name not in ("", "..") and Path(name).name == name


def _whole_view(run: Path) -> View:
    result = read_result(run)
    if strays := [name for name in result.costs if not _is_subfolder(name)]:
        raise InputError(f"{run / SUMMARY_FILE}: {strays[0]!r} is not the name of an operator")
    trace = run / COORDINATOR / TRACE_FILE
    untraced = result.method != CENTRAL and not trace.is_file()
    try:
        return View(
            folder=run,
            party=None,
            scenario=result.scenario,
            status=result.status,
            message=result.message.removesuffix(_shortfall_warning(result.summary)),
            method=result.method,
            trace=trace if trace.is_file() else None,
            coordinator=run / COORDINATOR,
            operators={name: run / name for name in result.costs},
            converged=result.converged,
            seconds=result.wall_seconds,
            lower_bound=result.lower_bound,
            gap=result.gap,
            islanded=tuple(map(str, result.islanded)),
            mismatch=_mismatch(result.summary),
            explanations={name: str(text) for name, text in result.summary.get("explanations", {}).items()},
            overrides=Overrides.load(run),
            notes=(*[_UNTRACED] * untraced, *_extended(result.extended), *_untold(result.summary)),
            scenario_path=result.scenario_path,
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"{run / SUMMARY_FILE}: not a summary of tieline") from None


def _party_view(folder: Path, asked: str | None) -> View:
    header = _header(folder / TRACE_FILE)
    party = header.owner if header else folder.resolve().name
    if asked not in (None, party):
        raise InputError(f"{folder} holds the results of {party!r}, not of {asked!r}")
    scheduled = (folder / COSTS_FILE).is_file()
    ending = read_status(folder)
    central = header is None and ending is None
    if central and not scheduled and party != COORDINATOR:
        raise InputError(f"{folder} holds no finished schedule and no {TRACE_FILE}")
    if central:
        ending = {"status": Status.AGREED, "message": "Solved centrally."}
    ending = ending or {"status": None, "message": _UNFINISHED}
    agreed = ending["status"] is Status.AGREED
    view = View(
        folder=folder,
        party=party,
        scenario=header.terms.name if header else "",
        status=ending["status"],
        message=ending["message"],
        method=CENTRAL if central else header.settings.get("method") if header else None,
        trace=folder / TRACE_FILE if header else None,
    )
    if party == COORDINATOR:
        return _as_coordinator(view, ending)
    return replace(
        view,
        operators={party: folder} if agreed else {},
        islanded=(party,) if ending.get("islanded") else (),
        overrides=Overrides.load(folder),
        notes=(
            *[_PROVISIONAL] * (view.status is Status.PROVISIONAL),
            *_extended([party] * (agreed and (folder / EXTENSION_FILE).exists())),
        ),
    )


def _as_coordinator(view: View, ending: dict[str, Any]) -> View:
    try:
        certificate = ending.get("certificate")
        return replace(
            view,
            coordinator=view.folder,
            converged=bool(ending.get("converged", True)),
            seconds=float(ending["wall_seconds"]) if "wall_seconds" in ending else None,
            lower_bound=float(certificate["lower_bound"]) if certificate else None,
            gap=float(certificate["gap"]) if certificate else None,
            islanded=tuple(map(str, ending.get("islanded", ()))),
            mismatch=_mismatch(ending),
            notes=_untold(ending),
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{view.folder / STATUS_FILE}: not a coordinator's status file") from None


def _shortfall_warning(summary: dict[str, Any]) -> str:
    """The page says this in its own words."""
    return warning({key: summary[key] for key in ("shed_mwh", "reserve_shortfall_mwh") if key in summary})


def _extended(operators: Sequence[str]) -> tuple[str, ...]:
    text = f"Own constraints or costs were added for {some(operators)}; tieline verify cannot recheck those."
    return (text,) if operators else ()


def _untold(ending: dict[str, Any]) -> tuple[str, ...]:
    untold = ending.get("untold")
    return (
        (f"The decision has not reached {some(untold)}, whose schedule stays provisional.",) if untold else ()
    )


def _header(trace: Path) -> Header | None:
    if not trace.exists():
        return None
    with TraceReader(trace) as reader:
        return reader.header


def _mismatch(ending: dict[str, Any]) -> tuple[str, int] | None:
    found = ending.get("mismatch")
    return (str(found["tie"]), int(found["hour"])) if found else None
