"""The choices that steer a negotiation. With the terms and the responses they determine every request."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from coordinator.table.earlier import EarlierAgreement
from protocol.errors import InputError


class Method(StrEnum):
    STAGED = "staged"
    PAPER = "paper"
    ADMM = "admm"
    UNCOORDINATED = "uncoordinated"


@dataclass(frozen=True)
class Settings:
    method: str = Method.STAGED  # or the label of `function`, which has a colon in it
    max_rounds: int = 5000
    certify: bool = False
    # These steer the paper's method only.
    alpha0: float = 1.0
    beta0: float = 1.0
    growth: float = 1.0  # λ of (21)
    eps1: float = 1.0  # MW, (18)
    eps2: float = 0.001  # (19)
    iterations: int = 100  # leave Steps 2 to 5 unconverged after this many, and settle what there is
    # A rolling horizon, in hours.
    window: float | None = None
    lookahead: float | None = None
    tariff: float | list[float] | None = None  # per MWh, perhaps by step; for the uncoordinated method
    earlier: EarlierAgreement | None = None  # of the run that is revised
    # A method of the user's own. It is never stored: whoever resumes or replays the run gives it again.
    function: Callable[[Any], Any] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        rules = [
            ("--max-rounds", self.max_rounds, self.max_rounds >= 1, "at least 1"),
            ("--iterations", self.iterations, self.iterations >= 1, "at least 1"),
            ("--alpha0", self.alpha0, abs(self.alpha0) <= 1e9, "between -1e9 and 1e9"),
            ("--beta0", self.beta0, 0 < self.beta0 <= 1e6, "above 0 and at most 1e6"),
            ("--growth", self.growth, 1 <= self.growth < math.inf, "at least 1"),
            ("--eps1", self.eps1, 0 < self.eps1 < math.inf, "above 0"),
            ("--eps2", self.eps2, 0 < self.eps2 < math.inf, "above 0"),
        ]
        InputError.unless(rules)
        if (self.method == Method.UNCOORDINATED) != (self.tariff is not None):
            raise InputError("--method uncoordinated and --tariff PRICE go together")

    def as_json(self) -> dict[str, Any]:
        """As a trace's header and run.json hold them: without those that are unset."""
        entry = {**vars(self), "method": str(self.method), "function": None}
        return {name: value for name, value in entry.items() if value is not None}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any], function: Callable[[Any], Any] | None = None) -> "Settings":
        """The inverse. Raises `KeyError`, `TypeError` or `ValueError` for what `as_json` does not write."""
        method = entry["method"]
        if ":" not in method:
            if function is not None:
                raise InputError(f"the run used the built-in method {method}, so leave out --method")
            return cls(**{**entry, "method": Method(method)}, function=None)
        if function is None:
            raise InputError(
                f"the run used a method of its owner's, {method!r}. A trace is never asked what code to run: "
                "give the method with --method FILE.py:FUNCTION"
            )
        return cls(**entry, function=function)
