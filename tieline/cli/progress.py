"""Shows where a run stands: a live line on a terminal, elsewhere a line per stage and every few seconds."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from coordinator.service.progress import Progress
from tieline.cli.console import plain

_REMINDER = 5.0  # seconds after which a plain log is told where the run stands


@contextmanager
def progress_display(as_json: bool, *, rounds: bool = True) -> Iterator[Callable[[Progress], None]]:
    """Without `rounds`, a plain log stays empty unless the wait is long."""
    stream = sys.stderr if as_json else sys.stdout
    with _live_line(stream, rounds) if stream.isatty() else _plain_lines(stream, rounds) as show:
        yield show


def describe(progress: Progress, rounds: bool = True) -> str:
    parts = [f"{progress.stage:<8}", *[f"round {progress.round:>3}"] * rounds]
    if progress.gap is not None:
        parts.append(f"gap {progress.gap:.3%}")
    if progress.mismatch_mw is not None:
        parts.append(f"mismatch {progress.mismatch_mw:9.4f} MW")
    if progress.agreed and progress.stage != "finish":
        parts.append("agreement in hand")
    if progress.waiting:
        more = progress.waiting_count - len(progress.waiting)
        verb = "waiting for" if progress.joining else "writing" if progress.stage == "finish" else "solving"
        parts.append(f"{verb}: {', '.join(progress.waiting)}" + (f" and {more} more" if more else ""))
    return plain("  ".join(parts).rstrip())


class _PlainLines:
    def __init__(self, stream: TextIO, rounds: bool) -> None:
        self._stream, self._rounds = stream, rounds
        self._begun = self._printed_at = time.monotonic()
        self._seen: set[object] = set()  # a search goes through its stages many times
        self._last: Progress | None = None
        self._printing = threading.Lock()

    def show(self, progress: Progress) -> None:
        with self._printing:
            self._last = self._last if progress.note else progress
            self._print_if_due(progress)

    def remind_until(self, ended: threading.Event) -> None:
        """Nothing is reported during a long solve."""
        while not ended.wait(_REMINDER / 5):
            with self._printing:
                if self._last:
                    self._print_if_due(self._last)

    def _print_if_due(self, progress: Progress) -> None:
        now, news = time.monotonic(), {progress.stage, progress.agreed} - self._seen
        if not self._rounds and now - self._begun < _REMINDER / 2:
            return
        if progress.note or news or now - self._printed_at > _REMINDER:
            if not progress.note:
                self._seen, self._printed_at = self._seen | news, now
            text = plain(progress.note) if progress.note else describe(progress, self._rounds)
            with suppress(BrokenPipeError):  # `| head` must not end the run
                print(f"{now - self._begun:6.1f} s  {text}", file=self._stream, flush=True)


@contextmanager
def _plain_lines(stream: TextIO, rounds: bool) -> Iterator[Callable[[Progress], None]]:
    lines, ended = _PlainLines(stream, rounds), threading.Event()
    reminder = threading.Thread(target=lines.remind_until, args=(ended,), daemon=True)
    reminder.start()
    try:
        yield lines.show
    finally:
        ended.set()
        reminder.join()


@contextmanager
def _live_line(stream: TextIO, rounds: bool) -> Iterator[Callable[[Progress], None]]:
    from rich.console import Console
    from rich.progress import Progress as Display
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    console = Console(file=stream, markup=False, highlight=False, emoji=False)
    columns = (SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Display(*columns, console=console, transient=True, refresh_per_second=8) as display:
        task = display.add_task("starting", total=None)
        last, passed = Progress(), set()

        def show(progress: Progress) -> None:
            nonlocal last
            if progress.note:
                console.print(plain(progress.note))
                return
            if progress.stage != last.stage and last.round and last.stage not in passed:
                passed.add(last.stage)
                console.print(describe(Progress(last.stage, last.round, progress.mismatch_mw)))
            last = progress
            display.update(task, description=describe(progress, rounds)[: max(console.width - 11, 20)])

        yield show
