"""The wall time and memory of a whole command."""

import contextlib
import json
import statistics
import subprocess
import sys
import threading
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import psutil

_SHORT_SECONDS = 8


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_mb: float  # the summed proportional set size of all the command's processes
    summary: dict[str, Any]


def tieline(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "tieline", *map(str, arguments)]


def measure(command: list[str], out: Path, repeats: int) -> Measurement:
    """A short command is timed as the median of `repeats` runs, of which the first reads its memory."""
    command = [*command, "--out", str(out), "--force"]
    seconds, peak = _run(command, watch_share=0.05)
    if seconds < _SHORT_SECONDS:
        seconds = statistics.median([seconds, *(_run(command, None)[0] for _ in range(repeats - 1))])
    return Measurement(seconds, peak / 1e6, _summary(out))


def measure_in_turns(commands: dict[Path, list[str]], repeats: int) -> list[Measurement]:
    """By run folder. Taking turns, the commands share the machine's drift, so their medians compare."""
    whole = {out: [*command, "--out", str(out), "--force"] for out, command in commands.items()}
    turns = [[_run(command, None if turn else 0.05) for command in whole.values()] for turn in range(repeats)]
    return [
        Measurement(statistics.median(seconds for seconds, _ in runs), runs[0][1] / 1e6, _summary(out))
        for out, runs in zip(whole, zip(*turns, strict=True), strict=True)
    ]


def kept_measurement(command: list[str], scenario: Path | str, out: Path, repeats: int) -> Measurement:
    """Measures and verifies a command, unless an earlier start has."""
    if not (kept := out.with_name(f"{out.name}.json")).exists():
        measurement = measure(command, out, repeats)
        if measurement.summary["total_cost"] is not None:
            subprocess.run(tieline("verify", scenario, out), check=True, stdout=subprocess.DEVNULL)
        kept.write_text(json.dumps(asdict(measurement)))
    return Measurement(**json.loads(kept.read_text()))


def share(value: float | None) -> str:
    return "" if value is None else f"{round(100 * value, 4) + 0.0:.4f}%"


def _summary(out: Path) -> dict[str, Any]:
    return dict(json.loads((out / "summary.json").read_text()))


def _run(command: list[str], watch_share: float | None) -> tuple[float, int]:
    """Reading memory takes no more than `watch_share` of one core."""
    peak, done = 0, threading.Event()
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)

    def watch(share: float) -> None:
        nonlocal peak
        pause = 0.2
        while not done.wait(pause):
            before = time.thread_time()
            peak = max(peak, _summed_pss(process.pid))
            pause = max((time.thread_time() - before) / share, 0.05)

    watcher = threading.Thread(target=watch, args=(watch_share,))
    if watch_share:
        watcher.start()
    _, errors = process.communicate()
    seconds = time.perf_counter() - started
    done.set()
    if watch_share:
        watcher.join()
    if process.returncode not in (0, 3):
        raise SystemExit(f"{' '.join(command)} ended with {process.returncode}:\n{errors}")
    return seconds, peak


def _summed_pss(pid: int) -> int:
    total = 0
    with contextlib.suppress(psutil.Error):
        for process in (root := psutil.Process(pid), *root.children(recursive=True)):
            with contextlib.suppress(psutil.Error):
                total += process.memory_full_info().pss
    return total
