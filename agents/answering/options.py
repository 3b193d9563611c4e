"""What an operator may choose about its own agent."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from grid.data.revision import Revision


@dataclass(frozen=True, kw_only=True)
class AgentOptions:
    """Each field is filled from the run's option of the same name. None leaves the choice to the agent."""

    solver: str | None = None
    gap: float | None = None
    time_limit: float | None = None  # seconds, for the whole run
    window: float | None = None  # hours, if known ahead; the requests say what the windows are
    lookahead: float | None = None
    begun: float = field(default_factory=time.monotonic)  # when that time began
    extend: Callable[[Any], object] | None = None  # this operator's own constraints and costs
    revision: Revision | None = None  # read from the run that --revise names
    # What it refuses to reveal.
    max_openings: int | None = None
    max_sealed_rounds: int | None = None
    min_partners: int | None = None
    no_certify: bool = False
    on_lost: str | None = None  # "island" consents to going on without a DISCO
    cover: float | None = None  # a share of its peak flow
