"""inputs.json: marks of the inputs that a schedule was made from, so that a revision can name what changed.

An item's figures are kept only as one digest. Forecasts need no entry by step, as forecasts.csv has them.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from grid.data.operator import Operator
from protocol.errors import InputError
from protocol.files.findings import quoted
from protocol.files.writing import write_atomically
from protocol.terms import Terms

INPUTS_FILE = "inputs.json"

_KINDS = {
    "units": "unit",
    "lines": "line",
    "forecasts": "forecast",
    "storage": "storage",
    "dc_lines": "DC line",
    "shiftable": "shiftable load",
    "bus_details": "bus",
}
# These bear on no past step, or only through figures that are compared in other ways.
_FREE = {
    "forecast": ("mw", "profile"),
    "storage": ("final_mwh", "final_max_mwh"),
    "shiftable load": ("energy_mwh", "to_h"),
    "bus": ("x", "y"),
    "tie": ("error_mw",),
}
_ZERO_UNLESS_GIVEN = ("min_profile", "min_level_profile", "reserve_mw")


@dataclass
class _Marks:
    items: dict[str, str] = field(default_factory=dict)  # a digest by item
    settings: dict[str, str] = field(default_factory=dict)  # and by setting, unless it has its default
    by_step: dict[str, int] = field(default_factory=dict)  # the position in `series`, by item and column
    series: list[list[float]] = field(default_factory=list)


def write_inputs(folder: Path, operator: Operator, terms: Terms) -> None:
    write_atomically(folder / INPUTS_FILE, json.dumps(vars(_marks(operator, terms))) + "\n")


def changed_inputs(folder: Path, operator: Operator, terms: Terms, steps: int) -> list[str]:
    """What is no longer as that schedule had it in its first `steps`. Older releases kept no marks."""
    path = folder / INPUTS_FILE
    try:
        return list(_changes(_Marks(**json.loads(path.read_bytes())), _marks(operator, terms), terms, steps))
    except FileNotFoundError:
        return []
    except (ValueError, TypeError, IndexError, AttributeError):
        raise InputError(f"{path}: not as tieline wrote it") from None


def _changes(then: _Marks, now: _Marks, terms: Terms, steps: int) -> Iterator[str]:
    for item in then.items | now.items:
        if item not in now.items:
            column = {"unit": "p_max_profile", "line": "limit_profile"}.get(item.partition(" ")[0])
            yield f"{item} is gone" + f"; keep its row, with a {column} that is 0 from --at on" * bool(column)
        elif item not in then.items:
            yield f"{item} is new"
        elif steps and then.items[item] != now.items[item]:
            yield f"{item} has other figures, which hold for all steps; a profile can change only later ones"
    for name in then.settings | now.settings:
        if steps and then.settings.get(name) != now.settings.get(name):
            yield f"{name} has changed, and holds for all steps"
    for name in then.by_step | now.by_step:
        unset = [float(name.rpartition(" ")[2] not in _ZERO_UNLESS_GIVEN)]
        was, is_now = (
            np.resize(marks.series[marks.by_step[name]] if name in marks.by_step else unset, steps)
            for marks in (then, now)
        )
        if (differs := ~np.isclose(was, is_now, 1e-7, 1e-9)).any():
            step = int(differs.argmax())
            yield f"{name} was {was[step]:g} in {terms.step_name(step)}, and is now {is_now[step]:g}"


def _marks(operator: Operator, terms: Terms) -> _Marks:
    marks, known = _Marks(), dict[tuple[float, ...], int]()

    def by_step(name: str, values: Any) -> None:
        series = tuple(np.asarray(values, dtype=float).tolist())
        marks.by_step[name] = known.setdefault(series[:1] if len(set(series)) == 1 else series, len(known))

    for name, value in _stated(operator).items():
        if isinstance(value, np.ndarray):
            by_step(name, value)
        elif name not in (*_KINDS, "profiles", "equivalents"):
            marks.settings[name] = _digest(value)
    groups = {kind: getattr(operator, name) for name, kind in _KINDS.items()}
    for kind, items in (groups | {"tie": terms.ties_of(operator.name)}).items():
        for item in items:
            label = f"{kind} {quoted(item.name)}"
            stated = {name: value for name, value in _stated(item).items() if name not in _FREE.get(kind, ())}
            for name in [name for name in stated if name.endswith("_profile")]:
                by_step(f"{label}: {name}", operator.profiles[stated.pop(name)])
            if kind != "bus" or len(stated) > 1:
                marks.items[label] = _digest(stated)
    marks.series = list(map(list, known))
    return marks


def _stated(item: Any) -> dict[str, Any]:
    """Without defaults, so that a later release's new fields change no digest."""
    values = ((each, getattr(item, each.name)) for each in fields(item))
    return {each.name: x for each, x in values if isinstance(x, np.ndarray) or x != each.default}


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(_plain(value)).encode()).hexdigest()[:12]


def _plain(value: Any) -> Any:
    """Numbers to fewer digits than a spreadsheet keeps."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.astype("<f4").tobytes()).hexdigest()
    if isinstance(value, int | float | np.number):
        return f"{value:.9g}"
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if is_dataclass(value):
        value = _stated(value)
    return sorted((key, _plain(x)) for key, x in value.items()) if isinstance(value, Mapping) else value
