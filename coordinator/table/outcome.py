"""How a negotiation ended, as far as the coordinator knows."""

from dataclasses import dataclass

from protocol.terms import Array
from protocol.wire.messages import Status

ALL_TIES = "(all)"  # the tie of a gap between sums


@dataclass(frozen=True)
class Gap:
    """The largest disagreement between the two sides of any tie."""

    tie: str
    hour: int  # from 1
    mw: float


@dataclass(frozen=True)
class Certificate:
    """Totals of the agents' masked terms. No schedule costs less than `lower_bound`."""

    total_cost: float
    lower_bound: float

    @property
    def gap(self) -> float:
        """The most that the cost can lie above the optimum, as a fraction of the cost."""
        return max(self.total_cost - self.lower_bound, 0.0) / max(abs(self.total_cost), 1e-9)


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    rounds: int
    message: str  # one sentence for people, naming the party, or the tie, hour and MW
    flows: Array | None = None  # agreed, by tie of the terms and hour; zero on islanded ties
    prices: Array | None = None  # NaN on islanded ties
    gap: Gap | None = None
    party: str | None = None  # who was infeasible, failed or was lost
    islanded: tuple[str, ...] = ()
    converged: bool = True  # False: agreed, but a limit cut the search for a cheaper schedule short
    certificate: Certificate | None = None
    openings: int = 0  # rounds in which DISCOs showed their own flows
