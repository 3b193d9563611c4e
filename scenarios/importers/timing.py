"""Gives a system its horizon and its values by step, from the file, --profile or the grid that it joins."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from protocol.errors import InputError
from protocol.terms import Array
from scenarios.importers.common import shapes
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.profile_file import ProfileFile
from scenarios.importers.common.system import BY_KIND, System
from scenarios.importers.common.timeline import Period, Timeline, fitting, horizon, wanted_part


class Timing:
    def __init__(
        self,
        system: System,
        profile: Path | None,
        unit: str | None,
        period: Period,
        notes: Notes,
        columns: Sequence[str] = (),
    ) -> None:
        self._system, self._period, self._notes = system, period, notes
        self._path, self._unit, self._columns = profile, unit, columns
        self._profile: ProfileFile | None = None

    def _read_profile(self, first: datetime | None, minutes: int | None) -> Timeline | None:
        """Once the dates are known, since only their rows are judged."""
        if self._path and not self._profile:
            wanted, known = wanted_part(self._period, first, minutes), shapes.followed_names(self._system)
            self._profile = ProfileFile(self._path, self._unit, self._columns, wanted, known)
        elif self._columns and not self._path:
            raise InputError("--column picks a column of --profile, which is not given")
        return self._profile.timeline if self._profile else None

    def own_horizon(self, hours: float | None) -> Timeline:
        system, period = self._system, self._period
        source = system.timeline or self._read_profile(None, round(hours * 60) if hours else None)
        if source is None and system.library and period.first:
            source = system.library.timeline
        if system.timeline and not system.timeline.start and hours not in (None, system.timeline.hours):
            own = system.timeline.hours
            raise self._notes.error(f"the file has {own:g} hours of its own, so --hours {hours} cannot apply")
        if source is None and hours is None and not period.last:
            self._notes.assume(
                "The file is a snapshot, so the scenario has one hour; --profile or --hours gives more"
            )
        return horizon(source, period, hours)

    def apply(self, timeline: Timeline, grid_load: Array | None = None, *, is_feeder: bool = False) -> None:
        """`grid_load` is the shape of a load that has no other."""
        system, notes = self._system, self._notes
        is_dated = timeline.start or self._period.first
        sources = (
            system.timeline,
            self._read_profile(timeline.first, timeline.minutes if is_dated else None),
            system.library and system.library.timeline,
        )
        if is_feeder and self._period.first and not any(source and source.start for source in sources):
            notes.warn("--from had no effect: the feeder's data have no dates")
        if system.timeline:
            self._refit(system.timeline, timeline)
        else:
            system.refit(lambda series: series.repeat(timeline.steps))
        if profile := self._profile:
            if (
                profile.is_counted
                and profile.timeline.steps == timeline.steps
                and timeline.step_minutes != 60
            ):
                notes.assume(
                    f"The rows of {profile.path.name} have no times, so each is one of the scenario's steps"
                )
                profile.timeline = Timeline(timeline.steps, timeline.step_minutes)
            fit = fitting(profile.timeline, timeline, self._period, profile.path.name, notes)
            followers = shapes.match_columns(system, profile.names, profile.path.name, notes)
            shapes.apply_shapes(system, profile.shapes(followers, fit, notes), followers, notes)
        elif (library := system.library) and (self._period.first or timeline.start):
            fit = fitting(library.timeline, timeline, self._period, notes.path.name, notes)
            columns = {name: fit(series) for name, series in library.columns.items()}
            shapes.apply_library(system, library, shapes.Shapes(notes.path.name, columns), notes)
        else:
            if system.library:
                notes.warn(
                    f"The grid's own profiles ({system.library.timeline}) are used only with --from DATE"
                )
            loads = [item for item in system.forecasts if item.kind == "load" and item.profile == BY_KIND]
            if loads and grid_load is not None and system.timeline is None:
                shape = shapes.Shapes("the ISO's load as a share of its peak", {"load": grid_load})
                shapes.apply_shapes(system, shape, {"load": [*loads]}, notes)
        shapes.hold_the_rest(system, timeline, notes)

    def _refit(self, own: Timeline, timeline: Timeline) -> None:
        system, notes = self._system, self._notes
        if own.timezone is None and self._period.timezone:
            own = Timeline(own.steps, own.step_minutes, own.start, self._period.timezone)
        system.refit(fitting(own, timeline, self._period, notes.path.name, notes))
        if own.minutes != timeline.minutes and system.shiftable:
            raise notes.error(f"its shiftable loads need all of its {own}, but the scenario has {timeline}")
        if own.minutes != timeline.minutes and (system.has_commitment_data or system.storage):
            notes.assume("The file's first and last states of units and storage hold for the chosen dates")
        if own.step_minutes != timeline.step_minutes and any(not unit.must_run for unit in system.units):
            notes.assume("Start-up and shut-down limits hold for a step of the scenario, not of the file")
