"""The little that the coordinator must never forget, kept apart from its trace and forced to disk."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from coordinator.table.outcome import Outcome
from protocol.wire.messages import Status


@dataclass(frozen=True)
class Ruling:
    """That all schedules are final, or that none will be, with all it takes to say so without the trace."""

    status: str
    finishes: dict[str, bytes]  # after an agreement: by connected operator, the fingerprint of its finish
    report: dict[str, Any]  # for the status file
    flows: bytes | None = None
    prices: bytes | None = None

    @classmethod
    def on(cls, outcome: Outcome, finishes: dict[str, bytes]) -> "Ruling":
        arrays = (None if array is None else array.tobytes() for array in (outcome.flows, outcome.prices))
        return cls(outcome.status, finishes, report_of(outcome), *arrays)

    @property
    def is_agreed(self) -> bool:
        return self.status == Status.AGREED

    def outcome(self, steps: int) -> Outcome:
        """The report has more."""
        arrays = (self.flows, self.prices)
        flows, prices = (None if raw is None else np.frombuffer(raw).reshape(-1, steps) for raw in arrays)
        known = {key: self.report[key] for key in ("rounds", "message", "party", "islanded", "converged")}
        return Outcome(Status(self.status), flows=flows, prices=prices, **known)


@dataclass(frozen=True)
class Ledger:
    run: bytes
    # False if an earlier ledger of this run is lost: nobody can then be assured that it was never decided.
    whole: bool = True
    lost: tuple[str, ...] = ()  # islanded in their absence
    left: dict[str, str] = field(default_factory=dict)  # islanded DISCOs that are done, with their codes
    verdict: Ruling | None = None
    told: dict[str, str] = field(default_factory=dict)  # who had heard it, when the coordinator last left

    def as_record(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Ledger":
        return cls(**{**record, "verdict": record["verdict"] and Ruling(**record["verdict"])})


def report_of(outcome: Outcome) -> dict[str, Any]:
    """What the status file says of an outcome."""
    certificate = outcome.certificate
    return {
        "message": outcome.message,
        "rounds": outcome.rounds,
        "openings": outcome.openings,
        "converged": bool(outcome.converged) and outcome.status is Status.AGREED,
        "party": outcome.party,
        "mismatch": asdict(outcome.gap) if outcome.gap else None,
        "islanded": outcome.islanded,
        "certificate": {**asdict(certificate), "gap": certificate.gap} if certificate else None,
    }
