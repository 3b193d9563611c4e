"""What a revision adds to an operator's subfolder: its seams, what changed, and the past as it was."""

import csv
import io
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from grid.data.operator import Operator
from grid.data.revision import Revision, Seam
from grid.data.schedule import Schedule
from grid.files.equivalents_file import stored_equivalents
from grid.files.risk_file import RISK_FILE, read_risk
from grid.files.schedule_tables import FORECASTS, HourlyFile, read_hourly
from protocol.errors import InputError
from protocol.files.fields import NUMBER, Field
from protocol.files.findings import Findings
from protocol.files.step_columns import step_cells, step_header
from protocol.files.writing import write_atomically, write_csv, write_json
from protocol.terms import Array, Terms
from protocol.tolerance import TOLERANCE_MW

REVISION_FILE = "revision.json"
CHANGES = HourlyFile(
    "changes.csv",
    ("what", "name"),
    (
        Field(
            "earlier", NUMBER, "MW", "in the run that this one revises; 1 or 0 for a unit on, or a line out"
        ),
        Field("revised", NUMBER, "MW", "in this run; only steps that differ have a row"),
    ),
    lambda _: [],
)


def read_seams(folder: Path, steps: int) -> tuple[Seam, ...]:
    """None if the schedule is no revision."""
    path = folder / REVISION_FILE
    try:
        stated = json.loads(path.read_bytes())["seams"]
        seams = tuple(_seam(steps, Seam(**each)) for each in stated)
        if seams and [seam.step for seam in seams] == sorted({seam.step for seam in seams}):
            return seams
    except FileNotFoundError:
        return ()
    except (ValueError, TypeError, KeyError, AttributeError):
        pass
    raise InputError(f"{path}: not as tieline wrote it")


def seams_up_to(folder: Path, terms: Terms, lines_out: tuple[str, ...]) -> tuple[Seam, ...]:
    """For a revision of the schedule in that folder. `terms` have only the errors of scenario.toml."""
    earlier, step = read_seams(folder, terms.steps), terms.first_step
    before = tuple(seam for seam in earlier if seam.step < step)
    if undone := earlier[len(before) :]:
        return *before, replace(undone[0], step=step, lines_out=lines_out)
    is_old, errors = read_risk(folder) is None, {tie.name: tie.error_mw for tie in terms.ties if tie.error_mw}
    errors = errors if is_old else json.loads((folder / RISK_FILE).read_bytes())["error_mw"]
    return *before, Seam(step, lines_out, errors, stored_equivalents(folder), is_old)


def _seam(steps: int, stated: Seam) -> Seam:
    errors = {tie: tuple(map(float, mw)) for tie, mw in stated.errors_before.items()}
    if any(len(mw) not in (1, steps) for mw in errors.values()):
        raise ValueError
    step, lines = range(steps).index(stated.step - 1), tuple(map(str, stated.lines_out))
    return replace(stated, step=step, lines_out=lines, errors_before=errors)


def write_revision(folder: Path, revision: Revision, schedule: Schedule, terms: Terms) -> None:
    """Into a folder that holds the schedule's tables, and no payments yet."""
    for path in folder.glob("*.csv"):
        if (revision.folder / path.name).exists():
            _restore_past(path, revision.folder / path.name, revision.first_step)
    when, rows, summed = step_cells(terms), [], []
    for what, names, *both in _compared(revision, schedule):
        for name, earlier, revised in zip(names, *both, strict=True):
            if steps := np.flatnonzero(np.abs(revised - earlier) > TOLERANCE_MW).tolist():
                rows += [
                    (what, name, *when[step], float(earlier[step]), float(revised[step])) for step in steps
                ]
                net = round(terms.step_hours * float((revised - earlier).sum()), 6)
                summed.append({"what": what, "name": name, "steps": len(steps), "net": net})
    write_csv(folder / CHANGES.name, [*CHANGES.labels, *step_header(terms), "earlier", "revised"], rows)
    seams = [{**vars(seam), "step": seam.step + 1} for seam in revision.seams]
    at = terms.step_name(revision.first_step)
    write_json(folder / REVISION_FILE, {"at": at, "seams": seams, "changes": summed})


def stated_means(folder: Path, operator: Operator) -> Array:
    findings = Findings()
    table = read_hourly(folder, FORECASTS, FORECASTS.items(operator), operator.steps, findings)
    findings.conclude()
    return table["mean_mw"]


def _compared(revision: Revision, now: Schedule) -> Iterator[tuple[str, list[str], Array, Array]]:
    operator, then = revision.operator, revision.schedule
    units, forecasts, stores, loads, links = (
        [item.name for item in items]
        for items in (
            operator.units,
            operator.forecasts,
            operator.storage,
            operator.shiftable,
            operator.dc_lines,
        )
    )
    ties, means = list(then.tie_mw), revision.forecast_mw
    lines = sorted({line for seam in revision.earlier_seams + revision.seams for line in seam.lines_out})
    yield (
        "line out",
        lines,
        _out(lines, revision.earlier_seams, operator),
        _out(lines, revision.seams, operator),
    )
    yield "forecast", forecasts, means, operator.forecast_mw
    yield "tie flow", ties, np.array([*then.tie_mw.values()]), np.array([now.tie_mw[tie] for tie in ties])
    yield "unit on", units, then.on.astype(float), now.on.astype(float)
    yield "unit output", units, then.output_mw, now.output_mw
    unused = means - then.forecast_mw, operator.forecast_mw - now.forecast_mw
    yield "curtailed or shed", forecasts, *unused
    yield "storage output", stores, then.discharge_mw - then.charge_mw, now.discharge_mw - now.charge_mw
    if then.shiftable_mw is not None and now.shiftable_mw is not None:
        yield "shiftable load", loads, then.shiftable_mw, now.shiftable_mw
    if then.dc_line_mw is not None and now.dc_line_mw is not None:
        yield "DC line flow", links, then.dc_line_mw, now.dc_line_mw


def _out(lines: list[str], seams: tuple[Seam, ...], operator: Operator) -> Array:
    out = np.zeros((len(lines), operator.steps))
    for seam in seams:
        out[:, seam.step :] = np.isin(lines, seam.lines_out)[:, None]
    return out


def _restore_past(path: Path, earlier: Path, steps: int) -> None:
    """What follows from the schedule was just worked out again, from rounded figures and today's grid."""
    (header, *rows), (old_header, *old_rows) = _cells(path), _cells(earlier)
    if header != old_header:
        return
    named, step = header.index("hour"), header.index("step" if "step" in header else "hour")
    places = {item: place for place, item in enumerate(dict.fromkeys((*x[:named],) for x in rows + old_rows))}
    rows = [row for row in old_rows if int(row[step]) <= steps] + [x for x in rows if int(x[step]) > steps]
    rows.sort(key=lambda row: (places[*row[:named],], int(row[step])))
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([header, *rows])
    write_atomically(path, text.getvalue())


def _cells(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return list(filter(None, csv.reader(file))) or [[]]
