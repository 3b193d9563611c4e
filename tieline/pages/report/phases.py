"""An unbalanced feeder's tables by phase, and what they come to for each bus and line."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from grid.files.voltage_files import CURRENTS, PHASE_VOLTAGES
from protocol.errors import InputError
from protocol.terms import Array
from tieline.pages.report.tables import Hourly, read_file

PHASES = ("1", "2", "3")


def read_phases(folder: Path, lines: Hourly) -> tuple[Hourly, Hourly, Hourly]:
    """Voltages by bus and phase; those of each bus's phase farthest from 1 p.u.; and the lines.

    A line's limit becomes the MVA at which its fullest phase would be full.
    """
    voltages, currents = (read_file(folder, file, lines.steps) for file in (PHASE_VOLTAGES, CURRENTS))
    if set(currents.names) != set(lines.names):
        raise InputError(f"{folder / CURRENTS.name}: expected the lines of lines.csv")
    buses = list(dict.fromkeys(voltages.names))
    spread = {column: by_phase(voltages, voltages[column], buses) for column in voltages.values}
    farthest = np.nan_to_num(np.abs(spread["voltage_pu"] - 1), nan=-1).argmax(axis=0)[None]
    by_bus = {column: np.take_along_axis(values, farthest, axis=0)[0] for column, values in spread.items()}
    with np.errstate(divide="ignore", invalid="ignore"):
        fullest = np.fmax.reduce(by_phase(currents, currents["current_a"] / currents["limit_a"], lines.names))
        limit = np.hypot(lines["flow_mw"], lines["flow_mvar"]) / fullest
    limits = {"limit_mw": np.where(limit > 0, np.minimum(limit, lines["limit_mw"]), lines["limit_mw"])}
    return (
        voltages,
        replace(voltages, names=buses, values=by_bus, texts={}),
        lines.with_values(lines.values | limits),
    )


def by_phase(table: Hourly, values: Array, names: list[str]) -> Array:
    """By phase, name and step; NaN where there is no such phase."""
    spread = np.full((len(PHASES), len(names), table.steps), np.nan)
    row_of = {name: row for row, name in enumerate(names)}
    for name, (phase, *_), row in zip(table.names, table.texts["phase"], values, strict=True):
        if phase not in PHASES:
            raise InputError(f"the phase of {name!r} must be 1, 2 or 3")
        spread[PHASES.index(phase), row_of[name]] = row
    return spread
