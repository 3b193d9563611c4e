"""equivalents.json: what an operator was told of the grids beyond ties that a DISCO's lines join."""

import json
from pathlib import Path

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
    path = folder / EQUIVALENTS_FILE
    try:
        found = tuple(
            Equivalent(tuple(each.pop("ties")), **{key: np.array(rows, float) for key, rows in each.items()})
            for each in json.loads(path.read_bytes())["equivalents"]
        )
        if all(each.fits(operator.tie_buses, operator.steps) for each in found):
            return found
    except (FileNotFoundError, NotADirectoryError):
        return ()
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        pass
    raise InputError(f"{path}: not as tieline wrote it")
