"""A file with its own tool's optimum, and what tieline makes of it."""

import random
from dataclasses import dataclass
from pathlib import Path

from protocol.errors import InputError
from scenarios.importers.importing import import_scenario
from scenarios.importers.options import ImportOptions
from tieline import central

SAME, EXPLAINED, REFUSED, NO_OPTIMUM, DIFFERENT = "same", "explained", "refused", "no optimum", "DIFFERENT"
# The assumptions that name a difference from the source tool. No other may excuse one.
_EXPLANATIONS = (
    "PyPSA also demands",
    "which Egret rounds",
    "losses that are never negative",
    "pandapower reads it otherwise",
)


@dataclass(frozen=True)
class Sample:
    source_format: str
    path: Path
    cost: float | None  # None if the tool finds no optimum
    must_run: bool = False
    excuses: tuple[
        str, ...
    ] = ()  # more such assumptions, where the tool's own solution shows that they matter


def compare(sample: Sample, folder: Path) -> tuple[str, str]:
    """The verdict, and its reason."""
    if sample.cost is None:
        return NO_OPTIMUM, ""
    try:
        options = ImportOptions(must_run=sample.must_run)
        done = import_scenario(sample.source_format, sample.path, folder / "case", options, force=True)
    except InputError as error:
        return REFUSED if "not supported" in str(error) else DIFFERENT, str(error)
    cost = central(folder / "case", folder / "run", gap=1e-7, force=True, report=False).total_cost
    if cost is not None and abs(cost - sample.cost) <= 1e-5 * abs(sample.cost) + 0.01:
        return SAME, ""
    excuses = (*_EXPLANATIONS, *sample.excuses)
    reasons = [line for line in done.assumptions if any(words in line for words in excuses)]
    return EXPLAINED if reasons else DIFFERENT, f"{cost} against {sample.cost}. {' '.join(reasons)}"


class Dice(random.Random):
    def chance(self, share: float) -> bool:
        return self.random() < share

    def figure(self, low: float, high: float) -> float:
        return round(self.uniform(low, high), 3)

    def series(self, low: float, high: float, steps: int) -> list[float]:
        return [self.figure(low, high) for _ in range(steps)]

    def mesh(self, buses: range) -> list[tuple[int, int]]:
        """A tree, and a few more lines."""
        ends = [(self.randrange(buses.start, bus), bus) for bus in buses[1:]]
        more = [self.sample(buses, 2) for _ in range(self.randint(0, 2) if ends else 0)]
        return ends + [(start, end) for start, end in more]
