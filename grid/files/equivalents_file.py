"""equivalents.json: what an operator was told of the grids beyond ties that a DISCO's lines join."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from grid.data.operator import Operator
from protocol.errors import InputError
from protocol.files.writing import write_json
from protocol.through_flows import Equivalent

EQUIVALENTS_FILE = "equivalents.json"


def write_equivalents(folder: Path, operator: Operator) -> None:
    plain = [
        {key: np.asarray(value).tolist() for key, value in vars(each).items() if value is not None}
        for each in operator.equivalents
    ]
    if plain:
        write_json(folder / EQUIVALENTS_FILE, {"equivalents": plain})


def read_equivalents(folder: Path, operator: Operator) -> tuple[Equivalent, ...]:
    return equivalents_from(stored_equivalents(folder), operator, folder / EQUIVALENTS_FILE)


def stored_equivalents(folder: Path) -> Any:
    """As plain values, which `equivalents_from` checks."""
    try:
        return json.loads((folder / EQUIVALENTS_FILE).read_bytes())["equivalents"]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def equivalents_from(plain: Any, operator: Operator, path: Path) -> tuple[Equivalent, ...]:
    with suppress(ValueError, TypeError, KeyError, AttributeError, OverflowError):
        found = tuple(
            Equivalent(
                tuple(each["ties"]), **{key: np.array(each[key], float) for key in each.keys() - {"ties"}}
            )
            for each in plain
        )
        if all(each.fits(operator.tie_buses, operator.steps) for each in found):
            return found
    raise InputError(f"{path}: not as tieline wrote it")
