"""What a sweep found, point by point."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from protocol.wire.messages import Status
from tieline.options.overrides import Overrides
from tieline.studies.grid import Grid
from tieline.studies.solving import (
    FINAL,
    outcome_of,
)


@dataclass(frozen=True)
class SweepPoint:
    overrides: Overrides
    status: Status
    total_cost: float | None
    costs: dict[str, float]  # by operator
    rounds: int
    converged: bool
    wall_seconds: float
    message: str

    @property
    def outcome(self) -> str:
        return outcome_of(self.status, self.converged)

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"overrides": self.overrides.as_json()}


@dataclass(frozen=True)
class Sweep:
    folder: Path
    scenario: str
    method: str
    grid: Grid
    points: list[SweepPoint]  # in the order of the grid
    reused: int  # of them, from an earlier call

    @property
    def exit_code(self) -> int:
        """An infeasible point is a result. One that the machine cut short is not."""
        return max((point.status.exit_code for point in self.points if point.status not in FINAL), default=0)
