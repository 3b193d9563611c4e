"""Load that a schedule sheds and reserve that it lacks, at their stated prices. Neither may go unnoticed."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from protocol.phrases import some
from protocol.tolerance import TOLERANCE_MW, amount

_WORDING = {"shed_mwh": "LOAD IS SHED", "reserve_shortfall_mwh": "RESERVE FALLS SHORT"}
_MOST_NAMED = 5

Shortfalls = dict[str, dict[str, float]]  # MWh by key of costs.json and by operator


def shortfalls_in(costs: Mapping[str, Mapping[str, Any]]) -> Shortfalls:
    """From each operator's costs.json."""
    found = {
        key: {name: own[key] for name, own in costs.items() if own.get(key, 0) > TOLERANCE_MW}
        for key in _WORDING
    }
    return {key: by_operator for key, by_operator in found.items() if by_operator}


def read_shortfalls(run: Path, operators: Iterable[str]) -> Shortfalls:
    paths = {name: run / name / "costs.json" for name in operators}
    return shortfalls_in(
        {name: json.loads(path.read_bytes()) for name, path in paths.items() if path.is_file()}
    )


def warning(shortfalls: Shortfalls) -> str:
    """Sentences to add to a message, each after a space."""
    text = ""
    for key, by_operator in shortfalls.items():
        names = sorted(by_operator, key=lambda name: -by_operator[name])
        mwh = amount(sum(by_operator.values()))
        text += f" {_WORDING[key]}: {mwh} MWh, at {some(names, _MOST_NAMED)}."
    return text
