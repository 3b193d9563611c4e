"""The options that `import` and `attach` share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from scenarios.importers.common.timeline import Period
from scenarios.importers.common.voltages import Voltages


@dataclass(frozen=True)
class ImportOptions:
    """What the user adds to a file. None leaves a default, which is then listed."""

    profile: Path | None = None
    must_run: bool = False
    lolp: float | None = None
    tlop: float | None = None
    sigma: Mapping[str, float | None] = field(default_factory=dict)  # by kind of forecast
    ignore: tuple[str, ...] = ()
    profile_unit: str | None = None  # of columns whose headings name none
    period: Period = field(default_factory=Period)
    voltages: Voltages = field(default_factory=Voltages)
    columns: tuple[str, ...] = ()  # of the profile, each as NAME=HEADING
