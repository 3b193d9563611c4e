"""An operator's belief about its forecast errors. It never leaves the operator."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from protocol.terms import Array

ModelKind = Literal["gaussian", "distribution-free", "empirical"]
# MW, a fraction of the forecast's `mw`, or a fraction of its mean in the hour.
ErrorUnit = Literal["mw", "capacity", "forecast"]

WHOLE_DAY = 12  # the hour window that takes in every row
CONFIDENCE = 0.95  # that a history's margin keeps its promise, unless the operator says otherwise


@dataclass(frozen=True, eq=False)
class History:
    """Errors that happened, in the order of time. Those of one row happened together."""

    columns: dict[str, str]  # the file's column by forecast name, in the order of `errors`
    errors: Array  # rows by columns
    unit: ErrorUnit
    hour_of_day: NDArray[np.int64] | None = None  # of each row, 1 to 24
    hour_window: int = WHOLE_DAY  # a row speaks for hours of the day at most this far from its own
    confidence: float | None = None  # None: CONFIDENCE


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """An error is actual minus mean, of a load as of a plant."""

    kind: ModelKind = "gaussian"
    correlation: Array | None = None  # forecast by forecast; None: independent, or by kind
    kind_correlation: dict[str, float] = field(default_factory=dict)  # of any two forecasts of that kind
    history: History | None = None  # of the empirical model
    # For verifying a run of release 0.2 or earlier. Its risks hold for each direction, and its history's rows
    # count as independent and keep the promise only on average.
    first_rules: bool = False
