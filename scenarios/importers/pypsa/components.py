"""Checked access to a PyPSA network's snapshots and components."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.errors import InputError
from protocol.files.fields import fold
from protocol.files.findings import quoted
from protocol.files.terms_file import MOST_HOURS, MOST_STEPS, STEP_MINUTES
from protocol.terms import Array
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.timeline import Timeline
from scenarios.importers.pypsa.attributes import ATTRIBUTES
from scenarios.importers.pypsa.file import Frame, PypsaNetwork

NEWEST = (1, 4)
_RESULT = re.compile(r"sub_network|generator|[xrgb]_pu(_eff)?|v_nom|mu_\w+")
_WEIGHTINGS = ("stores", "generators", "objective")


@dataclass(frozen=True)
class Snapshots:
    """To PyPSA a snapshot lasts as long as its weighting says, whatever its time stamp."""

    timeline: Timeline
    repeats: NDArray[np.int64]  # the steps of each


def read_snapshots(network: PypsaNetwork, notes: Notes) -> Snapshots:
    import pandas as pd

    table = network.snapshots
    if table is None or table.empty:
        return Snapshots(Timeline(1), np.ones(1, np.int64))
    if "period" in table or network.has_scenarios:
        raise notes.error(
            f"not supported: {'investment periods' if 'period' in table else 'stochastic scenarios'}"
        )
    given = [table.get(name, table.get("weightings", pd.Series(1.0, table.index))) for name in _WEIGHTINGS]
    weights = np.array([pd.to_numeric(column, errors="coerce") for column in given], dtype=float)
    if not ((weights > 0) & (weights <= MOST_HOURS)).all():
        raise notes.error(
            f"each of the snapshots' weightings must be a number of hours from 0 to {MOST_HOURS:,}"
        )
    if not np.allclose(weights, weights[0]):
        what = "snapshot weightings that differ between objective, stores and generators"
        notes.unsupported("snapshot_weightings", what, "those of stores hold for all")
    minutes = np.rint(60 * weights[0]).astype(np.int64)
    step = int(np.gcd.reduce(minutes))
    step = step if step <= STEP_MINUTES.most else math.gcd(step, int(STEP_MINUTES.most))
    if step < 5 or np.abs(minutes - 60 * weights[0]).max() > 0.01:
        raise notes.error(
            "not supported: snapshot weightings that are not multiples of a step of 5 minutes or more"
        )
    repeats = minutes // step
    if minutes.sum() > 60 * MOST_HOURS or repeats.sum() > MOST_STEPS:
        raise notes.error(
            f"the snapshots last {minutes.sum() / 60:,g} hours, but the limit is {MOST_HOURS:,}"
        )
    if repeats.max() > 1:
        notes.assume(f"Each snapshot becomes as many steps of {step} minutes as its weighting says")
    return Snapshots(Timeline(int(repeats.sum()), step, _start(table, minutes, notes)), repeats)


def _start(table: Frame, minutes: NDArray[np.int64], notes: Notes) -> str | None:
    import pandas as pd

    labels = table.get("snapshot", table.get("name", table.iloc[:, 0])).astype(str)
    if not labels.str.match(r"(19|[2-8]\d)\d\d-\d\d-\d\d").all():
        notes.assume("The snapshots are not labelled with ISO dates, so the scenario has no dates")
        return None
    stamps = pd.to_datetime(labels.str[:19], format="ISO8601", errors="coerce")
    if not np.array_equal(stamps.diff().dt.total_seconds().iloc[1:], 60 * minutes[:-1]):
        notes.warn(
            "The snapshots' times are not as far apart as their weightings say. "
            "The weightings count, as in PyPSA, so the scenario has no dates"
        )
        return None
    return None if stamps.isna().any() else str(stamps.iloc[0].isoformat(timespec="minutes"))


class Component:
    """One row of a table, with its time series. What the file leaves out has PyPSA's default."""

    def __init__(
        self,
        table: str,
        name: str,
        row: dict[str, Any],
        network: PypsaNetwork,
        snapshots: Snapshots,
        notes: Notes,
    ) -> None:
        self.name, self.place = name, f"{table} {quoted(name)}"
        self._row = {key: value for key, value in row.items() if value == value and value not in (None, "")}
        self._series = {key: frame for key, frame in network.series[table].items() if name in frame}
        self._spellings = {fold(key): key for key in self._row}
        self._repeats, self._notes, self._is_solved = snapshots.repeats, notes, network.is_solved

    def keys(self) -> list[str]:
        return [*self._row, *self._series]

    def error(self, key: str, cause: str) -> InputError:
        return self._notes.error(f"{self.place}, {key}: {cause}")

    def has_series(self, key: str) -> bool:
        return key in self._series

    def _get(self, key: str, default: object) -> Any:
        if key not in self._row and (alike := self._spellings.get(fold(key))):
            raise self.error(alike, f"PyPSA would pass over this column; it is spelt {key}")
        return self._row.get(key, default)

    def text(self, key: str, default: str = "") -> str:
        return str(self._get(key, default)).strip()

    def flag(self, key: str, default: bool = False) -> bool:
        if (value := self.text(key, str(default)).lower()) not in ("true", "false", "1", "0", "1.0", "0.0"):
            raise self.error(key, f"must be True or False, not {quoted(value)}")
        return value in ("true", "1", "1.0")

    def number(self, key: str, default: float) -> float:
        try:
            return float(self._get(key, default))
        except (TypeError, ValueError):
            raise self.error(key, f"must be a number, not {quoted(self._row[key])}") from None

    def by_step(self, key: str, default: float) -> Array:
        """Only a default of NaN lets a series have gaps."""
        if key not in self._series:
            return np.full(self._repeats.sum(), self.number(key, default))
        try:
            values = np.asarray(self._series[key][self.name], dtype=float)
        except (TypeError, ValueError) as error:
            raise self.error(key, f"its series must hold numbers ({error})") from None
        if len(values) != len(self._repeats):
            raise self.error(
                key, f"its series has {len(values):,} values for {len(self._repeats):,} snapshots"
            )
        if (gaps := np.isinf(values) if math.isnan(default) else ~np.isfinite(values)).any():
            raise self.error(key, f"its series has no value in snapshot {gaps.argmax() + 1}")
        return np.repeat(values, self._repeats)

    def steady(self, key: str, default: float) -> float:
        """Of an attribute that cannot change over time here."""
        values = self.by_step(key, default)
        if np.array_equal(values, np.full_like(values, values[0]), equal_nan=True):
            return float(values[0])
        self._notes.unsupported(key, f"{key} that changes over time", "its mean is taken", self.place)
        return float(np.nanmean(values))

    def refuse_any(self, defaults: Mapping[str, float]) -> None:
        """Attributes that have no counterpart must be at their defaults."""
        for key, default in defaults.items():
            if key in self._row or key in self._series:
                values = self.by_step(key, default)
                if not np.array_equal(values, np.full_like(values, default), equal_nan=True):
                    self._notes.unsupported(key, f"the attribute {key}", "it is left out", self.place)

    def sized(self, p_nom: float, shares: Sequence[Array]) -> list[Array]:
        if math.isinf(p_nom) and any(share.min() < share.max() for share in shares):
            raise self.error("p_nom", "must be finite, since its limits change over time")
        return [np.multiply(share, p_nom, out=np.zeros_like(share), where=share != 0) for share in shares]

    def capacity(self, key: str) -> float:
        if self.flag("maintainable"):
            self._notes.unsupported("maintainable", "maintenance planning", "there is none", self.place)
        if not self.flag(f"{key}_extendable"):
            return self.number(key, 0)
        if not math.isnan(fixed := self.number(f"{key}_set", math.nan)):
            self._notes.assume(f"Capacity that {key}_set fixes has no capital cost here", self.name)
            return fixed
        instead = f"it is as {'PyPSA optimised it' if self._is_solved else 'given'}, and costs nothing"
        what = "capacity that can be extended (p_nom_extendable, s_nom_extendable, e_nom_extendable)"
        self._notes.unsupported("extendable", what, instead, self.place)
        return self.number(f"{key}_opt" if self._is_solved else key, 0)


class Buses(dict[str, Component]):
    def of(self, item: Component, key: str = "bus") -> str:
        if (bus := item.text(key)) not in self:
            raise item.error(key, f"{quoted(bus)} is not among the buses")
        return bus

    def kv(self, bus: str) -> float:
        if not (kv := self[bus].number("v_nom", 1)) > 0:
            raise self[bus].error("v_nom", "must be above 0")
        return kv


def components(table: str, network: PypsaNetwork, snapshots: Snapshots, notes: Notes) -> Iterator[Component]:
    """Those that are active."""
    if (frame := network.static.get(table)) is None:
        return
    for name in frame.index[frame.index.duplicated()]:
        notes.refuse(f"the name appears twice among the {table}", quoted(name))
    for key, series in network.series[table].items():
        for name in series.columns.difference(frame.index):
            what = f"a series of {key} that belongs to none of the {table}"
            notes.unsupported("series", what, "it is left out", quoted(name))
    known = ATTRIBUTES[table].names if table in ATTRIBUTES else frame.columns
    if others := [key for key in frame.columns.difference(known) if not _RESULT.fullmatch(key)]:
        say = notes.warn if network.version > NEWEST else notes.assume
        say(f"Columns that are no input of PyPSA {NEWEST[0]}.{NEWEST[1]} are passed over", *others)
    records = frame.to_dict("records") if len(frame.columns) else [{}] * len(frame)
    for name, row in zip(frame.index, records, strict=True):
        component = Component(table, name, row, network, snapshots, notes)
        if component.flag("active", True):
            yield component
        else:
            notes.assume("Components that are not active are left out", component.place)
