"""What a finished run would have taken with a host per party: `python -m benchmarks.hosts RUN`.

DISCOs that are asked together queue for this machine's cores. With a core each, the wait would be their mean
work. The estimate takes them to be alike, adds nothing for the network, and leaves start-up and the writing
of schedules as they were.
"""

import argparse
import json
import os
from collections.abc import Iterator
from pathlib import Path

from protocol.terms import COORDINATOR, ISO
from protocol.wire.messages import Request, Response
from protocol.wire.trace import TRACE_FILE, Direction, Passage, TraceReader


def queued_seconds(run: Path) -> float:
    cores = os.cpu_count() or 1
    return sum(seconds * max(1 - cores / count, 0) for count, seconds in _waits(run))


def _waits(run: Path) -> Iterator[tuple[int, float]]:
    """For each time that DISCOs were asked together: how many, and the seconds until all had answered."""
    awaited: set[str] = set()
    began, count = 0.0, 0
    with TraceReader(run / COORDINATOR / TRACE_FILE) as trace:
        for record in trace:
            if not isinstance(record, Passage) or record.rejected or record.party == ISO:
                continue
            if record.direction is Direction.SENT and isinstance(record.message(), Request):
                began, count = (began, count + 1) if awaited else (record.time, 1)
                awaited.add(record.party)
            elif record.party in awaited and isinstance(record.message(), Response):
                awaited.remove(record.party)
                if not awaited:
                    yield count, record.time - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    run = parser.parse_args().run
    seconds = json.loads((run / "summary.json").read_text())["wall_seconds"]
    print(f"{seconds:.1f} s here, and about {seconds - queued_seconds(run):.1f} s with a host per party")


if __name__ == "__main__":
    main()
