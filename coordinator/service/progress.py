"""Where a run stands, for whoever watches it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    stage: str = "start"  # a Stage, or "finish" while the agents write their schedules
    round: int = 0
    mismatch_mw: float | None = None  # the largest on any tie, after the last whole round
    waiting: tuple[str, ...] = ()  # the first few of those still solving
    waiting_count: int = 0
    joining: bool = False  # those have yet to connect
    note: str | None = None  # set for a one-off event such as a restart
    agreed: bool = False  # an agreement is in hand, with which a limit or Ctrl-C would end the run
    gap: float | None = None  # in `central`: how far above its bound the best schedule is, as a share
