"""Finished runs side by side: what each took, and where its schedule differs from the first one's."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from protocol.errors import InputError
from protocol.notebook import html_table
from protocol.phrases import counted, some
from protocol.terms import COORDINATOR
from protocol.tolerance import TOLERANCE_MW
from protocol.wire.trace import TRACE_FILE
from tieline.audit.traces.own_records import OwnRecords
from tieline.audit.traces.rounds import RoundReader
from tieline.pages.report.amounts import money
from tieline.pages.report.negotiation import Story
from tieline.results.payments import read_account
from tieline.results.run_folder import Result, read_result
from tieline.studies.gains import Gains, gain_of, own_folder
from tieline.studies.solving import outcome_of

_Table = tuple[list[str], list[list[str]]]  # a header and rows
_NO_GAINS = "gains need two runs with schedules for the same operators, ties and steps"


@dataclass(frozen=True)
class Change:
    """The largest change of a unit's output or a tie's flow."""

    name: str
    step: int
    mw: float


@dataclass(frozen=True)
class ScheduleDifference:
    """One operator's schedule against its schedule in the first run."""

    operator: str
    cost: float
    commitments: int  # steps of a unit that are on in one run and off in the other
    output: Change | None
    flow: Change | None  # on a DISCO's tie


@dataclass(frozen=True)
class Compared:
    name: str
    result: Result
    mismatch: list[tuple[int, float, float]]  # round, seconds, and the largest MW between the two sides
    total_flow: list[float]  # MW on all ties, by step
    differences: list[ScheduleDifference] = field(default_factory=list)  # the largest change in cost first
    switched: list[int] = field(default_factory=list)  # units with another commitment, by step
    switched_units: list[str] = field(default_factory=list)  # the most often first
    notes: list[str] = field(default_factory=list)  # what could not be compared


@dataclass(frozen=True, repr=False)
class Comparison:
    """Runs side by side. Differences are from the first run that has a schedule."""

    runs: list[Compared]
    reference: Compared | None
    settled: list[Gains] = field(default_factory=list)  # of each later run that has the same ties and steps

    def gains(self) -> pd.DataFrame:
        """A row per later run and a column per operator: its gain, which is negative for a loss."""
        if not self.settled:
            raise InputError(_NO_GAINS)
        rows = [{each.operator: round(each.gain, 6) for each in run.operators} for run in self.settled]
        return pd.DataFrame(rows, index=pd.Index([run.name for run in self.settled], name="run"))

    def frame(self) -> pd.DataFrame:
        """A row per run."""
        return pd.DataFrame([self._figures(run) for run in self.runs])

    def as_json(self) -> dict[str, Any]:
        runs = [
            self._figures(run) | {"differences": list(map(asdict, run.differences)), "notes": run.notes}
            for run in self.runs
        ]
        return {
            "reference": self.reference and self.reference.name,
            "runs": runs,
            "gains": [run.as_json() for run in self.settled],
        }

    @property
    def others(self) -> list[Compared]:
        """The runs with a schedule, but for the reference."""
        return [run for run in self.runs if run.result.ok and run is not self.reference]

    def verdict(self, run: Compared) -> str:
        """Which of `run` and the reference is cheaper, and which units differ."""
        assert self.reference
        first, more = (
            self.reference.name,
            (run.result.total_cost or 0) - (self.reference.result.total_cost or 0),
        )
        cheaper, dearer = (first, run.name) if more > 0 else (run.name, first)
        cost = f"{cheaper} is {money(abs(more))} cheaper than {dearer}."
        if abs(more) < 0.005:
            cost = f"{run.name} costs the same as {first}."
        if units := run.switched_units:
            schedules = [f"They switch {counted(len(units), 'unit')} differently: {some(units, 5)}."]
        elif run.differences:
            schedules = ["The same units are on, but the schedules differ."]
        else:
            schedules = [] if run.notes else ["The schedules are the same."]
        return " ".join([cost, *schedules, *run.notes])

    def overview(self) -> _Table:
        header = ["run", "method", "outcome", "cost, $", "change", "rounds", "seconds", "bytes"]
        rows = []
        for run in self.runs:
            result, share = run.result, self._change(run)
            rows.append(
                [
                    run.name,
                    result.method,
                    outcome_of(result.status, result.converged),
                    "" if result.total_cost is None else f"{result.total_cost:,.2f}",
                    "" if share is None or run is self.reference else f"{share:+z.4%}",
                    f"{result.rounds:,}" if result.rounds else "",
                    f"{result.wall_seconds:,.1f}",
                    f"{result.wire_bytes:,}" if result.wire_bytes else "",
                ]
            )
        return header, rows

    def _figures(self, run: Compared) -> dict[str, Any]:
        result = run.result
        shown = ("scenario", "method", "converged", "total_cost", "rounds", "wall_seconds", "wire_bytes")
        return {
            "run": run.name,
            "folder": str(result.folder),
            "status": str(result.status),
            **{name: getattr(result, name) for name in shown},
            "cost_change": self._change(run),
        }

    def _change(self, run: Compared) -> float | None:
        cost, first = run.result.total_cost, self.reference and self.reference.result.total_cost
        return (cost - first) / abs(first) if cost is not None and first else None

    def _repr_html_(self) -> str:
        gains = (html_table(run.verdict(), *run.table()) for run in self.settled)
        return (html_table("", *self.overview()) if self.runs else "") + "".join(gains)

    def __repr__(self) -> str:
        return f"Comparison({', '.join(repr(run.name) for run in self.runs or self.settled)})"


def compare(*runs: str | Path | Result, operator: str | None = None) -> Comparison:
    """Puts finished runs side by side, as `tieline compare` does. `.frame()` has a row per run.

    `.gains()` says who gains what. With `operator` there is only its own gain, from its own subfolders.
    """
    if len(runs) < 2:
        raise InputError("a comparison needs at least two runs")
    if operator is not None:
        return _own_gains([Path(getattr(run, "folder", run)) for run in runs], operator)  # type: ignore[arg-type]
    results = [run if isinstance(run, Result) else read_result(run) for run in runs]
    first = next((result for result in results if result.ok), None)
    compared, reference, against = [], None, _Schedules(first) if first else None
    for name, result in zip(_names([result.folder for result in results]), results, strict=True):
        is_reference = result is first and reference is None
        own = against if is_reference else _Schedules(result) if result.ok else None
        found = own.against(against) if own and against and not is_reference else {}
        compared.append(Compared(name, result, _mismatch(result), own.total_flow() if own else [], **found))
        reference = compared[-1] if is_reference else reference
    later = [run for run in compared if run.result.ok and run is not reference]
    return Comparison(compared, reference, _all_gains(reference, later) if reference else [])


def _all_gains(baseline: Compared, runs: list[Compared]) -> list[Gains]:
    accounts = [read_account(baseline.result.folder / name, name) for name in baseline.result.costs]
    found = []
    for run in (run for run in runs if run.result.costs.keys() == baseline.result.costs.keys()):
        gains = [
            gain_of(old, read_account(run.result.folder / old.operator, old.operator)) for old in accounts
        ]
        found += [Gains(run.name, baseline.name, list(filter(None, gains)))] * all(gains)
    return found


def _own_gains(runs: list[Path], operator: str) -> Comparison:
    folders = [own_folder(run, operator) for run in runs]
    baseline, *others = (read_account(folder, operator, alone=True) for folder in folders)
    first, *names = _names([folder.resolve().parent for folder in folders])
    gains = list(filter(None, (gain_of(baseline, other) for other in others)))
    if len(gains) < len(others):
        raise InputError(_NO_GAINS)
    return Comparison([], None, [Gains(name, first, [gain]) for name, gain in zip(names, gains, strict=True)])


def differences_table(run: Compared) -> _Table:
    def described(change: Change | None, named: bool) -> str:
        return f"{f'{change.name} ' * named}{change.mw:+,.3f} MW in step {change.step}" if change else ""

    header = ["operator", "cost, $", "on/off differ", "largest in output", "largest in tie flow"]
    return header, [
        [
            each.operator,
            f"{each.cost:+z,.2f}",
            f"{each.commitments:,}",
            described(each.output, named=True),
            described(each.flow, named=False),
        ]
        for each in run.differences
    ]


def _names(folders: Sequence[Path]) -> list[str]:
    """Their paths, without the beginning that all share."""
    paths = [folder.resolve() for folder in folders]
    shared = os.path.commonpath([path.parent for path in paths])
    return [str(path.relative_to(shared)) for path in paths]


def _mismatch(result: Result) -> list[tuple[int, float, float]]:
    path = result.folder / COORDINATOR / TRACE_FILE
    if not path.is_file():
        return []
    with RoundReader(path) as reader:
        story = Story(reader, OwnRecords({}))
        for each in reader:
            story.add(each)
    return story.mismatch


class _Schedules:
    def __init__(self, result: Result) -> None:
        self.result = result
        self.units = _by_step(result.frame("schedule"), "unit")
        self.ties = _by_step(result.frame("agreement"), "tie")
        # Every operator has a reserve table, even one without units or ties.
        reserve = result.frame("reserve")
        self.hours = reserve[reserve.operator == reserve.operator.iloc[0]].hour.tolist()

    def total_flow(self) -> list[float]:
        return list(self.ties.flow_mw.groupby("step").sum())

    def against(self, first: "_Schedules") -> dict[str, Any]:
        if self.hours != first.hours:
            return {"notes": ["Its horizon or its steps differ, so the schedules are not compared."]}
        units, ties = (
            own.sub(theirs).dropna() for own, theirs in ((self.units, first.units), (self.ties, first.ties))
        )
        switched = units.on.abs()
        counts, outputs, flows = (
            switched.groupby("operator").sum(),
            _largest(units.output_mw),
            _largest(ties.flow_mw),
        )
        found = [
            ScheduleDifference(
                name,
                round(cost - first.result.costs[name], 6),
                int(counts.get(name, 0)),
                outputs.get(name),
                flows.get(name),
            )
            for name, cost in self.result.costs.items()
            if name in first.result.costs
        ]
        differing = [
            each for each in found if each.commitments or each.output or each.flow or abs(each.cost) >= 0.005
        ]
        by_unit = switched.groupby(["operator", "name"]).sum().sort_values(ascending=False, kind="stable")
        by_step = switched.groupby("step").sum().reindex(range(1, len(self.hours) + 1), fill_value=0)
        return {
            "differences": sorted(differing, key=lambda each: -abs(each.cost)),
            "switched": by_step.astype(int).tolist(),
            "switched_units": [f"{unit} of {operator}" for operator, unit in by_unit[by_unit > 0].index],
            "notes": self._left_out(first),
        }

    def _left_out(self, first: "_Schedules") -> list[str]:
        unshared = {
            "Operators": self.result.costs.keys() ^ first.result.costs.keys(),
            "Units": set(self.units.index.droplevel("step")) ^ set(first.units.index.droplevel("step")),
        }
        return [
            f"{kind} that only one of the two runs has, and that are left out: {len(names):,}."
            for kind, names in unshared.items()
            if names
        ]


def _by_step(frame: pd.DataFrame, item: str) -> pd.DataFrame:
    frame = frame.assign(step=frame.get("step", frame.hour), name=frame[item])
    kept = [name for name in ("on", "output_mw", "flow_mw") if name in frame]
    return frame.set_index(["operator", "name", "step"])[kept].astype(float)


def _largest(changes: pd.Series) -> dict[str, Change]:
    """By operator, where there is one beyond the tolerance."""
    beyond = changes[changes.abs() > TOLERANCE_MW]
    places = beyond.abs().groupby("operator").idxmax()
    return {at[0]: Change(at[1], int(at[2]), round(float(beyond[at]), 6)) for at in places}
