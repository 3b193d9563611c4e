"""risk.json: the `error_mw` that an operator's margins allowed for on each of its ties.

Releases up to 0.2 wrote none, which is how a schedule made under their rules is known.
"""

import json
import math
from collections.abc import Iterable
from pathlib import Path

from protocol.errors import InputError
from protocol.files.writing import write_json
from protocol.terms import Tie

RISK_FILE = "risk.json"


def write_risk(folder: Path, ties: Iterable[Tie]) -> None:
    figures = {tie.name: [*map(float, tie.error_mw)] for tie in ties if tie.error_mw}
    write_json(folder / RISK_FILE, {"error_mw": figures})


def read_risk(folder: Path) -> dict[str, float] | None:
    """Each tie's largest figure; None without the file."""
    path = folder / RISK_FILE
    try:
        figures = {tie: float(max(mw)) for tie, mw in json.loads(path.read_bytes())["error_mw"].items()}
        if not all(0 <= mw < math.inf for mw in figures.values()):
            raise ValueError
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{path}: not as tieline wrote it") from None
    return figures
