"""The run folder: making room for one, its summary, and reading it back as a `Result`."""

from __future__ import annotations

import csv
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from coordinator.service.ties_file import TIES_FILE
from grid.files.extension_file import EXTENSION_FILE
from protocol import party_folder
from protocol.durability import make_private_folder, private_mode
from protocol.errors import InputError
from protocol.files.findings import suggestion
from protocol.files.writing import undo_defuse, write_json
from protocol.notebook import html_table
from protocol.shortfalls import read_shortfalls, warning
from protocol.terms import COORDINATOR
from protocol.wire.messages import Status
from protocol.wire.trace import TRACE_FILE, TraceReader
from tieline.results.display import cost_table
from tieline.results.payments import read_amounts, table_files

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Result",
    "TieHour",
    "UnitHour",
    "prepare_run_folder",
    "read_result",
    "write_summary",
]

FORMAT = 1
SUMMARY_FILE = "summary.json"
OPTIONS_FILE = "run.json"
_TOP_FILES = (SUMMARY_FILE, OPTIONS_FILE, "report.html", "overrides.json")

_Row = TypeVar("_Row")


class TieHour(NamedTuple):
    disco: str
    hour: int  # from 1
    flow_mw: float  # positive towards the DISCO
    price: float | None  # None on an islanded tie
    tie: str


class UnitHour(NamedTuple):
    unit: str
    hour: int
    on: bool
    output_mw: float
    reserve_mw: float


@dataclass(frozen=True)
class Result:
    """A finished run. Unless `ok`, it has no costs and no tie flows."""

    folder: Path
    scenario: str
    status: Status
    method: str
    message: str
    rounds: int
    total_cost: float | None
    costs: dict[str, float] = field(repr=False)  # by operator
    wall_seconds: float
    converged: bool  # False: a limit cut the search for a cheaper schedule short
    islanded: tuple[str, ...]  # DISCOs whose tie is held at zero, the lost ones included
    lost: tuple[str, ...]
    lower_bound: float | None  # proven by --certify or by the central solver
    gap: float | None  # the most that total_cost can lie above the optimum, as a fraction
    wire_bytes: int
    scenario_path: Path | None = field(repr=False)  # where the scenario was at the time
    summary: dict[str, Any] = field(repr=False)  # all of summary.json

    @property
    def ok(self) -> bool:
        return self.status is Status.AGREED

    @property
    def extended(self) -> tuple[str, ...]:
        """The operators whose schedules were made under constraints or costs of their own."""
        return tuple(self.summary.get("extended", ()))

    @property
    def exit_code(self) -> int:
        return self.status.exit_code

    @cached_property
    def payments(self) -> dict[str, float]:
        """For tie flows, by operator: positive for one who pays. They add up to zero."""
        return dict(self.summary.get("payments") or _payments(self.folder, self.costs))

    @cached_property
    def ties(self) -> list[TieHour]:
        return _read_rows(self.folder / COORDINATOR / TIES_FILE, _tie_hour) if self.ok else []

    def schedule(self, operator: str) -> list[UnitHour]:
        """That operator's units, step by step."""
        self._need_schedule()
        if operator not in self.costs:
            raise InputError(f"{self.folder} holds no schedule for {operator!r}")
        return _read_rows(self.folder / operator / "schedule.csv", _unit_hour)

    @property
    def tables(self) -> list[str]:
        """The names that `frame` takes."""
        written = {path.stem for name in self.costs for path in (self.folder / name).glob("*.csv")}
        return sorted({*written, "agreement", "costs", "payments"}) if self.ok else []

    def frame(self, table: str) -> pd.DataFrame:
        """An output table of all operators, such as "schedule", as a DataFrame with a column `operator`."""
        import pandas as pd

        from tieline.results import frames

        self._need_schedule()
        if table not in (tables := self.tables):
            raise InputError(
                f"{self.folder} has no table {table!r}{suggestion(table, tables)}; it has {', '.join(tables)}"
            )
        if table == "costs":
            return pd.DataFrame([read_amounts(self.folder / name, name) for name in self.costs])
        if table == "agreement":
            agreed = frames.joined({COORDINATOR: self.folder / COORDINATOR / TIES_FILE})
            return agreed.assign(operator=agreed["disco"], tie=agreed.get("tie", agreed["disco"]))
        with table_files(self.folder, self.costs, table) as files:
            return frames.joined(files)

    def export(self, path: str | Path | None = None, *, force: bool = False) -> Path:
        """Writes all tables as one Excel workbook, by default beside the run folder and named after it."""
        from tieline.results.workbook import write_workbook

        self._need_schedule()
        path = Path(f"{self.folder.resolve()}.xlsx") if path is None else Path(path)
        write_workbook(self.folder, self.summary, path, force)
        return path

    def _need_schedule(self) -> None:
        if not self.ok:
            raise InputError(f"{self.folder} holds no schedule: {self.message}")

    def _repr_html_(self) -> str:
        about = f"{self.scenario}, {self.method}: {self.message} It took {self.wall_seconds:,.1f} s."
        if not self.ok:
            return html_table(about)
        costs = cost_table(self.costs, self.payments, self.islanded, fold=True)
        return html_table(about, *costs, note=f"frame() takes: {', '.join(self.tables)}.")


def check_run_folder(out: Path, force: bool) -> None:
    """Raises what `prepare_run_folder` would, and changes nothing."""
    if not out.exists():
        return
    if not out.is_dir():
        raise InputError(f"{out} is a file; --out takes a folder")
    for folder in (out, out / "iso"):
        party_folder.refuse_input_folder(folder)
    if not force and (any((out / name).exists() for name in _TOP_FILES) or _party_folders(out)):
        unfinished = (out / OPTIONS_FILE).exists() and not party_folder.is_finished(out / COORDINATOR)
        hint = "--resume to continue it, " if unfinished else ""
        raise InputError(f"{out} holds an earlier run; use {hint}--force to replace it, or another --out")


def prepare_run_folder(out: str | Path, force: bool = False) -> Path:
    """A folder without a run in it. `force` removes an earlier run's files, and no others."""
    out = Path(out)
    check_run_folder(out, force)
    out.mkdir(parents=True, exist_ok=True)
    with party_folder.locked(out):
        for name in _TOP_FILES:
            (out / name).unlink(missing_ok=True)
        for folder in _party_folders(out):
            with party_folder.occupied(folder):
                party_folder.clear(folder)
            with suppress(OSError):
                folder.rmdir()
        if not any(out.iterdir()):  # the summary and the report show every operator's costs
            make_private_folder(out)
    return out


def _party_folders(out: Path) -> list[Path]:
    """A folder of several runs is not itself a run."""
    if not any((out / name).exists() for name in (COORDINATOR, "iso", *_TOP_FILES)):
        return []
    return [folder for folder in out.iterdir() if folder.is_dir() and _belongs_to_run(folder)]


def _belongs_to_run(folder: Path) -> bool:
    """A user's copy of a subfolder does not, nor does a folder that just has a file of a known name."""
    if folder.name in (COORDINATOR, "iso"):
        return party_folder.holds_results(folder)
    with suppress(InputError), TraceReader(folder / TRACE_FILE) as trace:
        return trace.header.owner == folder.name
    with suppress(InputError):
        if (earlier := read_result(folder.parent)).ok:
            return folder.name in earlier.costs
    return (folder / "costs.json").exists() and (folder / "schedule.csv").exists()


def write_summary(
    folder: Path,
    *,
    scenario: str,
    scenario_path: Path | None,
    status: Status,
    method: str,
    message: str,
    costs: Mapping[str, float],
    wall_seconds: float,
    rounds: int = 0,
    **more: object,
) -> Result:
    """`more` holds any of the other fields of `Result`, and whatever else a method has to report."""
    ok = status is Status.AGREED
    shortfalls = read_shortfalls(folder, costs if ok else ())
    summary = {
        "format": FORMAT,
        "scenario": scenario,
        "scenario_path": str(scenario_path.resolve()) if scenario_path else None,
        "status": status,
        "message": message + warning(shortfalls),
        **shortfalls,
        "method": method,
        "rounds": rounds,
        "total_cost": round(sum(costs.values()), 6) if ok else None,
        "costs": {name: round(cost, 6) for name, cost in costs.items()} if ok else {},
        "payments": _payments(folder, costs if ok else ()),
        "wall_seconds": round(wall_seconds, 3),
        "converged": ok,
        **more,
    }
    if extended := [name for name in costs if (folder / name / EXTENSION_FILE).exists()]:
        summary["extended"] = extended
    write_json(folder / SUMMARY_FILE, summary)
    (folder / SUMMARY_FILE).chmod(0o644 & private_mode(folder))
    return read_result(folder)


def _payments(folder: Path, operators: Iterable[str]) -> dict[str, float]:
    return {name: round(read_amounts(folder / name, name)["payment"], 6) for name in operators}


def read_result(folder: str | Path) -> Result:
    """The result in a run folder written by `run`, `central` or `summarize`."""
    folder = Path(folder)
    path = folder / SUMMARY_FILE
    if not path.is_file():
        if (folder / COORDINATOR).is_dir():
            raise InputError(f"{folder} has no {SUMMARY_FILE} yet; `tieline summarize` makes it")
        raise InputError(f"{folder} is not a run folder: it has no {SUMMARY_FILE}")
    try:
        summary = json.loads(path.read_bytes())
        if summary["format"] != FORMAT:
            raise InputError(f"{path}: format {summary['format']!r}; this tieline reads format {FORMAT}")
        return _result(folder, summary)
    except KeyError as error:
        raise InputError(f"{path}: {error} is missing") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not a summary of tieline ({error})") from None


def _result(folder: Path, summary: dict[str, Any]) -> Result:
    def optional(key: str, convert: Callable[[Any], _Row]) -> _Row | None:
        return None if summary.get(key) is None else convert(summary[key])

    return Result(
        folder=folder,
        scenario=str(summary.get("scenario", "")),
        status=Status(summary["status"]),
        method=str(summary["method"]),
        message=str(summary.get("message", "")),
        rounds=int(summary["rounds"]),
        total_cost=optional("total_cost", float),
        costs={name: float(cost) for name, cost in summary["costs"].items()},
        wall_seconds=float(summary["wall_seconds"]),
        converged=bool(summary.get("converged", True)),
        islanded=tuple(summary.get("islanded", ())),
        lost=tuple(summary.get("lost", ())),
        lower_bound=optional("lower_bound", float),
        gap=optional("gap", float),
        wire_bytes=int(summary.get("wire_bytes", 0)),
        scenario_path=optional("scenario_path", Path),
        summary=summary,
    )


def _tie_hour(row: dict[str, str]) -> TieHour:
    price = float(row["price"]) if row["price"] else None
    disco, tie = undo_defuse(row["disco"]), undo_defuse(row.get("tie") or row["disco"])
    return TieHour(disco, int(row["hour"]), float(row["flow_mw"]), price, tie)


def _unit_hour(row: dict[str, str]) -> UnitHour:
    output, reserve = float(row["output_mw"]), float(row["reserve_mw"])
    return UnitHour(undo_defuse(row["unit"]), int(row["hour"]), bool(int(row["on"])), output, reserve)


def _read_rows(path: Path, convert: Callable[[dict[str, str]], _Row]) -> list[_Row]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file)
            try:
                return [convert(row) for row in rows]
            except (ValueError, KeyError, TypeError, csv.Error):
                raise InputError(f"{path}, row {rows.line_num}: not as tieline wrote it") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
