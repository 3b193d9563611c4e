"""What an operator's own function has added to its model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from agents.model.piece import Piece
from grid.data.schedule import Schedule
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Addition:
    """One call of `model.add`."""

    place: str  # the user's file and line
    constraints: list[cp.Constraint]
    cost: cp.Expression | None  # money, in any shape
    per_window: bool = False  # meant anew for each window of a rolling horizon


@dataclass(eq=False)
class Extension:
    steps: int
    step_hours: float
    additions: list[Addition] = field(default_factory=list)
    variables: dict[int, cp.Variable] = field(default_factory=dict)  # all that are used, by id
    named: dict[str, cp.Variable] = field(default_factory=dict)  # the user's own, whose values are written
    reserve: cp.Variable | None = None  # the units', if the user has had a say in it
    reserve_shortfall: cp.Variable | None = None
    digest: bytes = b""  # of the rows and costs that it compiles to

    def piece(self, additions: list[Addition]) -> Piece:
        """A model's costs are rates by the hour."""
        costs = [cp.sum(added.cost) / self.step_hours for added in additions if added.cost is not None]
        return Piece([constraint for added in additions for constraint in added.constraints], costs=costs)

    def suspected(self, operator: str) -> str:
        """For a model that has no solution."""
        places = "; ".join(
            list(dict.fromkeys(added.place for added in self.additions if added.constraints))[:5]
        )
        return places and f"{operator} has constraints of its own ({places}), and with them:"

    def entered(self, schedule: Schedule, solution: Callable[[cp.Variable], Array]) -> Schedule:
        """The schedule with this cost and these variables. A cost that is not by step is spread evenly."""
        for variable in self.variables.values():
            variable.value = variable.project(solution(variable).reshape(variable.shape))
        by_step = np.zeros(self.steps)
        for added in self.additions:
            if added.cost is not None:
                cost = np.asarray(added.cost.value, dtype=float)
                stepwise = cost.shape[-1:] == (self.steps,)
                by_step += cost.reshape(-1, self.steps).sum(axis=0) if stepwise else cost.sum() / self.steps
        if self.reserve is not None:
            shortfall = schedule.reserve_shortfall_mw
            if self.reserve_shortfall is not None:
                shortfall = solution(self.reserve_shortfall)
            schedule = replace(schedule, reserve_mw=self.reserve.value, reserve_shortfall_mw=shortfall)
        values = {name: np.array(variable.value, dtype=float) for name, variable in self.named.items()}
        return replace(schedule, own_cost=by_step, own_variables=values)
