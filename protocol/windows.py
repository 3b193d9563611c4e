"""A rolling horizon's windows, which the coordinator, the agents and `central` all cut alike."""

import math
from dataclasses import dataclass, replace
from itertools import count

from protocol.errors import InfeasibleError, InputError
from protocol.terms import Terms, Tie

BLIND_LOOKAHEAD_H = 24  # for whoever is given none, and holds no data to tell what is needed
_MOST_WIDENINGS = 3  # of one window; a horizon without any schedule must not end up being solved whole


class StuckWindowError(InfeasibleError):
    """A window has no schedule, which says nothing sure of the scenario."""


@dataclass(frozen=True)
class Window:
    index: int  # in the order of trying
    first: int  # its first step in the horizon, counted from 0
    kept: int  # steps; the rest only look ahead
    steps: int

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.steps)

    def of_terms(self, terms: Terms) -> Terms:
        def cut(tie: Tie) -> Tie:
            return replace(tie, error_mw=tie.error_mw[self.span]) if len(tie.error_mw) > 1 else tie

        hours, terms = self.steps * terms.step_hours, replace(terms, revised_at=0)
        return replace(
            terms, hours=hours, ties=tuple(map(cut, terms.ties)), start=terms.timestamp(self.first)
        )


class Windows:
    """The way through a horizon. Without `window_hours` it has a single window."""

    def __init__(self, terms: Terms, window_hours: float | None, lookahead_hours: float | None) -> None:
        self._terms = terms
        self._kept = terms.steps if window_hours is None else _steps(terms, "--window", window_hours, least=1)
        self._ahead = math.ceil(BLIND_LOOKAHEAD_H / terms.step_hours)
        if lookahead_hours is not None:
            self._ahead = _steps(terms, "--lookahead", lookahead_hours, least=0)
        self.rolls = self._kept < terms.steps or terms.first_step > 0  # or begins after a past
        self._done: list[Window] = []
        self._widenings, self._indices = 0, count()
        self.current = self._cut(terms.first_step, self._kept, self._kept + self._ahead)

    @property
    def is_last(self) -> bool:
        return self.current.first + self.current.kept == self._terms.steps

    @property
    def share(self) -> float:
        """The current window's, of the time that is left."""
        return self.current.kept / (self._terms.steps - self.current.first)

    @property
    def _sees_all(self) -> bool:
        return self.current.steps == self._terms.steps - self._terms.first_step

    def advance(self) -> None:
        self._done.append(done := self.current)
        self._widenings = 0
        self.current = self._cut(done.first + done.kept, self._kept, self._kept + self._ahead)

    def widen(self) -> bool:
        """For a window that is stuck: takes the one before back into it, and lets it see one further."""
        stuck = self.current
        if self._widenings == _MOST_WIDENINGS or self._sees_all:
            return False
        self._widenings += 1
        back = self._done.pop().kept if self._done else 0
        self.current = self._cut(stuck.first - back, stuck.kept + back, stuck.steps + back + self._kept)
        return True

    def widen_or_raise(self, error: InfeasibleError) -> None:
        if not self.widen():
            raise StuckWindowError(f"{self.blame}\n{error}") if self.blame else error

    @property
    def blame(self) -> str:
        """For a window that stays stuck. Empty if it is the whole horizon, which has only itself to blame."""
        terms, span = self._terms, self.current.span
        if self._sees_all:
            return ""
        return (
            f"The window from {terms.step_name(span.start)} to {terms.step_name(span.stop - 1)} is stuck, "
            "though it was widened. The scenario may still have a schedule: try a longer --lookahead or "
            "--window."
        )

    def _cut(self, first: int, kept: int, steps: int) -> Window:
        left = self._terms.steps - first
        return Window(next(self._indices), first, min(kept, left), min(steps, left))


def _steps(terms: Terms, flag: str, hours: float, least: int) -> int:
    steps = hours / terms.step_hours
    if not math.isfinite(steps) or abs(steps - round(steps)) > 0.02 or round(steps) < least:
        raise InputError(
            f"{flag} {hours:g}: give hours for {least} or more whole steps of {terms.step_minutes} minutes"
        )
    return round(steps)
