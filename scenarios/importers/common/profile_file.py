"""The file of --profile: its timeline, and whether each column holds factors or megawatts."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from grid.data.operator import Forecast
from grid.files.series import Wanted, read_series, split_unit
from grid.files.series.headings import unit_in_remarks
from protocol.errors import InputError
from protocol.files.fields import fold
from protocol.files.findings import quoted
from protocol.files.writing import undo_defuse
from protocol.terms import Array
from scenarios.importers.common.column_choice import choose_columns
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.shapes import Element, Followers, Shapes, size_mw
from scenarios.importers.common.timeline import Timeline

_HIGHEST_FACTOR = 5  # more is surely megawatts, or percent without the sign
_HIGHEST_PERCENT = 150
_IN_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_PLANT_KW = re.compile(r'(?:kWp\)?|"capacity"+):[\s",;]*(\d+(?:\.\d+)?)')
_MODEL_SHARE = 0.01  # of the plants' size; a simulated plant below it stands for a shape, not for them


class ProfileFile:
    def __init__(
        self, path: Path, unit: str | None, picks: Sequence[str], wanted: Wanted, known: Collection[str]
    ) -> None:
        """`unit` is that of columns whose headings name none. Something follows each name in `known`."""
        chosen: dict[str, str] = {}

        def pick(headings: list[str]) -> Collection[str]:
            chosen.update(choose_columns(path, headings, picks, known))
            return chosen

        self.path, self._series = path, read_series(path, wanted, pick)
        series = self._series
        self.timeline = Timeline(series.steps, series.step_minutes, series.start, series.timezone)
        self.is_counted = series.timeline.step_minutes is None and "hour" not in series.time_heading.lower()
        self._headings: dict[str, str] = {}
        self._units: dict[str, str] = {}
        for heading, name in ((undo_defuse(heading), name) for heading, name in chosen.items()):
            if name in self._headings:
                raise InputError(
                    f"{path}: {quoted(self._headings[name])} and {quoted(heading)} are one column twice"
                )
            self._headings[name] = heading
            self._units[name] = split_unit(heading)[1] or unit or unit_in_remarks(series.remarks, heading)
        self.names = list(self._headings)

    def shapes(self, followers: Followers, fit: Callable[[Array], Array], notes: Notes) -> Shapes:
        shapes = Shapes(self.path.name)
        for name, heading in self._headings.items():
            values, items = self._series.columns[heading], followers.get(name, [])
            unit = self._units[name] or (self._unit_by_size(name, items, notes) if items else "pu")
            if fold(split_unit(heading)[0]) != fold(name):
                notes.assume(f"Column {quoted(heading)} of {self.path.name} is taken for {name}")
            if power := _IN_MW.get(unit.removesuffix("h")):
                values = values * power * (60 / self.timeline.step_minutes if unit.endswith("h") else 1)
                if model_mw := self._model_mw(items):
                    notes.assume(f"{self.path.name} is of a {model_mw * 1e3:g} kW plant, so it gives factors")
                    values = values / model_mw
                else:
                    shapes.in_mw.add(name)
            elif unit == "%" and values.max() > _HIGHEST_FACTOR:  # cells such as 5% are shares already
                values = values / 100
            is_net_load = power and all(isinstance(item, Forecast) and item.kind == "load" for item in items)
            if items and values.min() < 0 and not is_net_load:
                self._refuse(name, int(np.argmax(values < 0)), "is negative, which only a load in MW can be")
            shapes.columns[name] = fit(values)
        return shapes

    def _model_mw(self, items: list[Element]) -> float:
        """The size that the title gives a simulated plant, if that is tiny beside the real ones."""
        found = _PLANT_KW.search(self._series.remarks)
        mw = float(found[1]) / 1e3 if found else 0.0
        return mw if mw < _MODEL_SHARE * sum(map(size_mw, items)) < math.inf else 0.0

    def _unit_by_size(self, name: str, items: list[Element], notes: Notes) -> str:
        values, size = self._series.columns[self._headings[name]], abs(sum(map(size_mw, items)))
        peak, column = float(values.max()), f"Column {quoted(name)} of {self.path.name}"
        remedy = f"head it {quoted(f'{name} [MW]')}, [kW], [%] or [pu], or give --profile-unit"
        if peak <= _HIGHEST_FACTOR:
            if 1.5 < peak < 1.5 * size:
                notes.warn(f"{column} is read as factors of up to {peak:g}; if it is not, {remedy}")
            return "pu"
        if peak > _HIGHEST_FACTOR * size or peak < min(_HIGHEST_PERCENT, size / _HIGHEST_FACTOR):
            cause = f"is not a factor from 0 to {_HIGHEST_FACTOR}, and is far from the file's {size:g} MW"
            self._refuse(name, int(values.argmax()), f"{cause}; {remedy}")
        notes.warn(
            f"{column} reaches {peak:g}, the file has {size:g} MW, so it is read as MW; if not, {remedy}"
        )
        return "MW"

    def _refuse(self, name: str, step: int, cause: str) -> NoReturn:
        heading = self._headings[name]
        place = f"{self.path}, row {self._series.rows[step]}, column {heading}"
        raise InputError(f"{place}: {self._series.columns[heading][step]:g} {cause}")
