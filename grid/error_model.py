"""An operator's belief about its forecast errors. It never leaves the operator."""

from dataclasses import dataclass
from typing import Literal

from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """An error is actual minus mean, of a load as of a plant."""

    kind: Literal["gaussian", "distribution-free", "empirical"] = "gaussian"
    correlation: Array | None = None  # forecast by forecast; None: independent
