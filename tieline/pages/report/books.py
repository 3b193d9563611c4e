"""An operator's results as arrays, and what follows from them: its balance and how full its lines are."""

from dataclasses import dataclass
from functools import cached_property
from math import nan
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from grid.files import schedule_tables as files
from grid.files.device_tables import DC_LINES, SHIFTABLE
from grid.files.voltage_files import CURRENTS, VOLTAGES
from protocol.errors import InputError
from protocol.files.fields import NUMBER, Field, label
from protocol.terms import ISO, Array
from tieline.pages.report.phases import read_phases
from tieline.pages.report.tables import Hourly, read_file

OUTAGES = files.HourlyFile(
    files.OUTAGES_FILE,
    ("line",),
    (Field("outage", label), *(Field(name, NUMBER) for name in ("flow_mw", "limit_mw", "margin_mw"))),
    lambda _: [],
)
LOADING = ("flow_mw", "limit_mw", "margin_mw", "reverse_margin_mw")
AT_LIMIT = 0.9999  # as a share of it


@dataclass(frozen=True)
class OperatorResults:
    name: str
    reserve: Hourly
    units: Hourly
    forecasts: Hourly
    ties: Hourly
    lines: Hourly
    prices: Hourly
    storage: Hourly | None
    outages: Hourly | None
    shiftable: Hourly | None
    dc_lines: Hourly | None
    voltages: Hourly | None  # by bus
    phases: Hourly | None  # the voltages of an unbalanced feeder, by bus and phase

    @property
    def steps(self) -> int:
        return self.reserve.steps

    @cached_property
    def kinds(self) -> NDArray[np.str_]:
        """Of the forecasts."""
        return np.array([row[0] for row in self.forecasts.texts["kind"]], dtype=str)

    @cached_property
    def balance(self) -> dict[str, Array]:
        """MW by step of all but the units. What takes power besides the load is negative."""
        kinds, scheduled = self.kinds, self.forecasts["scheduled_mw"]
        unused = self.forecasts["mean_mw"] - scheduled
        taken_in = self.ties["flow_mw"] * (-1 if self.name == ISO else 1)
        load = scheduled[kinds == "load"].sum(axis=0)
        parts = {
            **{kind: scheduled[kinds == kind].sum(axis=0) for kind in ("wind", "solar")},
            "imported": np.maximum(taken_in, 0).sum(axis=0),
            "exported": np.minimum(taken_in, 0).sum(axis=0),
            "discharged": self._total(self.storage, "discharge_mw"),
            "charged": -self._total(self.storage, "charge_mw"),
            "shifted": -self._total(self.shiftable, "drawn_mw"),
        }
        # No table has the losses of shunts and DC lines, but they are all that the balance leaves.
        left = load - self.units["output_mw"].sum(axis=0) - sum(parts.values())
        return {
            **parts,
            "load": load,
            "lost": left if self.voltages or self.dc_lines else np.zeros(self.steps),
            "curtailed": unused[kinds != "load"].sum(axis=0),
            "shed": unused[kinds == "load"].sum(axis=0),
        }

    def _total(self, table: Hourly | None, column: str) -> Array:
        return table[column].sum(axis=0) if table else np.zeros(self.steps)


def read_books(name: str, folder: Path, steps: int | None) -> OperatorResults:
    reserve = read_file(folder, files.RESERVE, steps)
    needed = (files.SCHEDULE, files.FORECASTS, files.TIES, files.LINES, files.PRICES)
    units, forecasts, ties, lines, prices = (read_file(folder, file, reserve.steps) for file in needed)
    if name != ISO and set(owners(ties)) != {name}:
        raise InputError(f"{folder / files.TIES.name}: expected the ties of {name!r} and no other")
    storage, outages, shiftable, dc_lines = (
        read_file(folder, file, reserve.steps) if (folder / file.name).exists() else None
        for file in (files.STORAGE, OUTAGES, SHIFTABLE, DC_LINES)
    )
    voltages = phases = None
    if (folder / CURRENTS.name).exists():
        phases, voltages, lines = read_phases(folder, lines)
    elif (folder / VOLTAGES.name).exists():
        voltages = read_file(folder, VOLTAGES, reserve.steps)
    outages = outages and _with_both_margins(outages)
    ties = ties.with_values({column: ties[column] for column in LOADING})  # a tie's limit is on MW alone
    return OperatorResults(
        name,
        reserve,
        units,
        forecasts,
        ties,
        lines,
        prices,
        storage,
        outages,
        shiftable,
        dc_lines,
        voltages,
        phases,
    )


def owners(ties: Hourly) -> list[str]:
    return [row[0] for row in ties.texts["disco"]]


def _with_both_margins(outages: Hourly) -> Hourly:
    """The margin is known only in the direction of the flow."""
    along, margin = outages["flow_mw"] >= 0, outages["margin_mw"]
    margins = {"margin_mw": np.where(along, margin, 0), "reverse_margin_mw": np.where(along, 0, margin)}
    return outages.with_values(outages.values | margins)


def shares(lines: Hourly) -> Array:
    """Flow and margin as a share of the limit, by line and step; NaN without a limit."""
    flow, limit, margin, reverse = (lines[column] for column in LOADING)
    taken = np.fmax(np.fmax(flow + margin, reverse - flow), np.abs(flow))
    found: Array = np.hypot(taken, lines.values.get("flow_mvar", 0)) / np.where(limit > 0, limit, nan)
    return found


def joint_ties(all_books: list[OperatorResults]) -> Hourly:
    """Both sides keep a margin on a tie, and the wider one binds."""
    rows: dict[str, Array] = {}
    for books in all_books:
        stacked = np.stack([books.ties[column] for column in LOADING], axis=1)
        for name, side in zip(books.ties.names, stacked, strict=True):
            both = rows.setdefault(name, side)
            both[2:] = np.fmax(both[2:], side[2:])
    steps = all_books[0].steps
    columns = np.array(list(rows.values())).reshape(-1, len(LOADING), steps).swapaxes(0, 1)
    return Hourly(list(rows), dict(zip(LOADING, columns, strict=True)), {}, steps)


def public_ties(agreed: Hourly, limits: dict[str, float]) -> Hourly:
    """As the coordinator knows the ties: their public limits, and no margins."""
    flow = agreed["flow_mw"]
    limit = np.broadcast_to(np.array([limits.get(name, nan) for name in agreed.names])[:, None], flow.shape)
    return agreed.with_values(dict(zip(LOADING, (flow, limit, 0 * flow, 0 * flow), strict=True)))
