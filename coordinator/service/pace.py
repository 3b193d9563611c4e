"""When a time limit leaves no time to seek a cheaper schedule."""

from collections import deque

from protocol.windows import Window, Windows

_ROUNDS_TO_A_SCHEDULE = 10  # of a hurried run, with the ISO's search and everyone's last dispatch


class Pace:
    """Times are on the time limit's clock."""

    def __init__(self) -> None:
        self._window: Window | None = None
        self._window_began = 0.0
        self._round, self._round_began = 0, 0.0
        # The shorter of two counts, since a start or a search makes a single round long.
        self._round_times = deque([0.0, 0.0], maxlen=2)

    def is_short(self, windows: Windows, round_: int, elapsed: float, limit: float) -> bool:
        """Half of a window's share is kept for coming to a schedule, and more if rounds are slow."""
        if windows.current is not self._window:
            self._window, self._window_began = windows.current, elapsed if windows.current.index else 0.0
        if round_ > self._round:
            if self._round:
                self._round_times.append((elapsed - self._round_began) / (round_ - self._round))
            self._round, self._round_began = round_, elapsed
        share = windows.share * (limit - self._window_began)
        kept = max(share / 2, _ROUNDS_TO_A_SCHEDULE * min(self._round_times))
        return elapsed - self._window_began > share - kept
