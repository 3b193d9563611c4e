"""The tables of a run folder, each with one row per item and step, with their writer and strict reader."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from grid.data.operator import Operator
from grid.files.hourly_writing import write_by_step
from grid.files.sheets import MOST_BYTES, MOST_ROWS
from grid.files.tables import UNREAD, InputTable, read_table
from protocol.files.fields import NUMBER, Field, Number, label
from protocol.files.findings import Findings, quoted
from protocol.files.step_columns import HOUR, STEP, TIME, step_cells, step_header
from protocol.terms import Array, Terms

COSTS_FILE = "costs.json"
OUTAGES_FILE = "outages.csv"
_MOST_BYTES_PER_ROW = 1000

Item = tuple[str, ...]  # the cells before the hour: a name, then whatever describes it


@dataclass(frozen=True)
class HourlyFile:
    name: str
    labels: tuple[str, ...]
    values: tuple[Field, ...]
    items: Callable[[Operator], list[Item]]
    owner: str | None = None  # a column before the label. Releases up to 0.2 wrote it alone, as the label

    @property
    def fields(self) -> tuple[Field, ...]:
        if self.owner:
            return (
                Field(self.owner, label),
                Field(self.labels[0], label, default=None, optional=True),
                HOUR,
                *self.values,
            )
        return *(Field(name, label) for name in self.labels), HOUR, *self.values

    def fill_labels(self, columns: dict[str, list[Any]]) -> None:
        if self.owner and not any(columns.get(self.labels[0], ())):
            columns[self.labels[0]] = columns[self.owner]


def tie_file(*values: Field) -> HourlyFile:
    """An operator's ties.csv, or the coordinator's."""
    return HourlyFile("ties.csv", ("tie",), values, lambda o: [(tie,) for tie in o.tie_buses], "disco")


def _mw(**meanings: str) -> tuple[Field, ...]:
    return tuple(Field(name, NUMBER, "MW", meaning) for name, meaning in meanings.items())


_LOADING = (
    *_mw(flow_mw="positive towards to_bus, or towards the DISCO"),
    Field("limit_mw", NUMBER, "MW", "blank if there is none", nan),
    Field("margin_mw", NUMBER, "MW", "kept free below the limit for forecast errors", nan),
    Field("reverse_margin_mw", NUMBER, "MW", "the same for a negative flow", nan),
    Field("flow_mvar", NUMBER, "Mvar", "reactive flow, of a line at its from_bus (AC)", nan, optional=True),
)
_LOSS = Field("loss_mw", NUMBER, "MW", "lost in the line (AC)", nan, optional=True)
SCHEDULE = HourlyFile(
    "schedule.csv",
    ("unit",),
    (
        Field("on", Number(least=0, most=1, whole=True), "", "1 if it runs"),
        *_mw(output_mw="its output", reserve_mw="the reserve that it holds"),
        Field("output_mvar", NUMBER, "Mvar", "its reactive output (AC)", nan, optional=True),
    ),
    lambda operator: [(unit.name,) for unit in operator.units],
)
FORECASTS = HourlyFile(
    "forecasts.csv",
    ("forecast", "kind"),
    _mw(mean_mw="the forecast", scheduled_mw="what is left after curtailing or shedding"),
    lambda operator: [(forecast.name, forecast.kind) for forecast in operator.forecasts],
)
STORAGE = HourlyFile(
    "storage.csv",
    ("storage",),
    (
        *_mw(charge_mw="drawn", discharge_mw="delivered"),
        Field("level_mwh", NUMBER, "MWh", "held after the step"),
        Field("spill_mw", NUMBER, "MW", "inflow that is let go", nan, optional=True),
    ),
    lambda operator: [(store.name,) for store in operator.storage],
)
_MVA = Field("flow_mva", NUMBER, "MVA", "apparent power, which limit_mw holds (AC)", nan, optional=True)
_THROUGH = Field("through_mw", NUMBER, "MW", "the part that passes on to other ties (AC)", 0.0, optional=True)
TIES = tie_file(*_LOADING, _MVA, _THROUGH)
AGREED_TIES = tie_file(Field("flow_mw", NUMBER), Field("price", NUMBER, default=nan))
LINES = HourlyFile(
    "lines.csv", ("line",), (*_LOADING, _LOSS), lambda operator: [(x.name,) for x in operator.lines]
)
RESERVE = HourlyFile(
    "reserve.csv",
    (),
    (
        *_mw(reserve_mw="held by all units", required_mw="the requirement"),
        Field("shortfall_mw", NUMBER, "MW", "only with a reserve_shortfall_cost", nan, optional=True),
    ),
    lambda _: [()],
)
PRICES = HourlyFile(
    "prices.csv",
    ("bus",),
    (Field("price", NUMBER, "$/MWh", "the cost of more load there, with commitments fixed", nan),),
    lambda operator: [(bus,) for bus in operator.buses],
)


def write_hourly(folder: Path, file: HourlyFile, items: Sequence[Item], terms: Terms, *values: Array) -> None:
    """One array for each of the file's values, by item and step or broadcasting to that.

    Where the file names owners, each item begins with its own.
    """
    columns = [np.broadcast_to(array, (len(items), terms.steps)) for array in values if items]
    labels = [file.owner, *file.labels] if file.owner else file.labels
    header = [*labels, *step_header(terms), *(field.name for field in file.values[: len(values)])]
    write_by_step(folder / file.name, header, items, step_cells(terms), columns)


def read_hourly(
    folder: Path, file: HourlyFile, items: Sequence[Item], hours: int, findings: Findings
) -> dict[str, Array]:
    """Each of the file's values by item and step. Sound only if nothing was added to `findings`."""
    arrays = {field.name: np.full((len(items), hours), nan) for field in file.values}
    if not items and not (folder / file.name).exists():
        return arrays
    rows = len(items) * hours
    limits = {"most_rows": MOST_ROWS + rows, "most_bytes": MOST_BYTES + rows * _MOST_BYTES_PER_ROW}
    table = read_table(folder / file.name, (*file.fields, STEP, TIME), findings, others=None, **limits)
    file.fill_labels(table.columns)
    positions = _positions(table, file, items, hours)
    for name, array in arrays.items():
        values = [nan if value is UNREAD else value for value in table.columns[name]]
        array[:] = np.array([*values, nan])[positions]
    return arrays


def _positions(table: InputTable, file: HourlyFile, items: Sequence[Item], hours: int) -> NDArray[np.int64]:
    """Where in the table each item and hour stands; -1 if nowhere."""
    index = {item: position for position, item in enumerate(items)}
    position_of_row = {row: position for position, row in enumerate(table.rows)}
    positions = np.full((len(items), hours), -1)
    counter = "step" if any(step is not None for step in table.columns["step"]) else "hour"

    def describe(item: Sequence[str], hour: int) -> str:
        return ", ".join([*map("{} {}".format, file.labels, map(quoted, item)), f"{counter} {hour}"])

    for row, *item, hour in table.select(*file.labels, counter):
        hour = hour or 0
        place = index.get(tuple(item), -1), hour - 1
        if place[0] < 0 or not 1 <= hour <= hours:
            table.mistake(row, "", f"{describe(item, hour)} is not in the scenario")
        elif positions[place] >= 0:
            table.mistake(
                row, "", f"duplicate: {describe(item, hour)} is in row {table.rows[positions[place]]}"
            )
        else:
            positions[place] = position_of_row[row]
    missing = np.argwhere(positions < 0)
    if len(missing) and table.is_read(*file.labels, counter):
        more = f", and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        table.mistake(0, "", f"a row is missing: {describe(items[missing[0, 0]], missing[0, 1] + 1)}{more}")
    return positions
