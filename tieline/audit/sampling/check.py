"""Counts how often errors break each limit of a run, one batch of samples at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from grid.files.revision_files import read_seams
from grid.files.schedule_files import read_schedule
from grid.physics.margins import declared_mw
from grid.physics.taken_out import without_lines
from protocol.errors import InputError
from protocol.party_folder import read_status
from protocol.terms import COORDINATOR, ISO, Array, Terms, Tie
from protocol.through_flows import through
from protocol.tolerance import TOLERANCE_MW
from scenarios.scenario import Scenario
from tieline.audit.sampling.feeder import FeederTally
from tieline.audit.sampling.limits import ChanceConstraints, LimitFinder
from tieline.audit.sampling.replay import read_recording
from tieline.audit.sampling.results import Counts, LimitRisk, RiskCheck
from tieline.audit.sampling.sources import Batch, Declared, Drawn, ErrorSource
from tieline.audit.sampling.through_ties import Errors, Routes
from tieline.results.run_folder import SUMMARY_FILE, read_result

MOST_SAMPLES = 100_000_000
_BATCH_SAMPLES = 4096
_BATCH_CELLS = 4_000_000  # of forecasts or limits by samples, held at once


def check_risks(
    scenario: Scenario,
    run: str | Path,
    *,
    samples: int | None = None,
    errors: str | Path | None = None,
    errors_unit: str | None = None,
    seed: int = 0,
) -> RiskCheck:
    """Draws `samples` errors or replays the file `errors`, for the operators that `scenario` holds."""
    if (samples is None) == (errors is None):
        raise InputError("give either a number of samples or a file of errors")
    if samples is not None and not 1 <= samples <= MOST_SAMPLES:
        raise InputError(f"--samples must be from 1 to {MOST_SAMPLES:,}, not {samples}")
    if seed < 0:
        raise InputError(f"--seed must not be negative, not {seed}")
    run = Path(run)
    islanded, lost = _islanded_and_lost(scenario, run)
    operators = {name: operator for name, operator in scenario.operators.items() if name not in lost}
    schedules = {name: read_schedule(run / name, operator) for name, operator in operators.items()}
    terms, notes, first = scenario.terms, _notes(schedules), 0
    for name, operator in operators.items():
        for seam in read_seams(run / name, terms.steps)[-1:]:
            operators[name], first = without_lines(operator, seam.lines_out), seam.step
    notes += [f"A revision kept the steps before {terms.step_name(first)}, so they are left out."] * (
        first > 0
    )
    scenario, is_ahead = Scenario(terms, scenario.operators | operators), np.arange(terms.steps) >= first
    if errors is None:
        assert samples is not None
        sources: dict[str, ErrorSource] = {
            name: Drawn(operator, seed) for name, operator in operators.items()
        }
        if declared := _declared(terms, operators, islanded):
            sources |= {name: Declared(name, covariance, seed) for name, covariance in declared.items()}
            notes.append(
                "The DISCOs' data were not read, so their errors are drawn as their ties declare them."
                if ISO in operators
                else "The ISO's data were not read, so through flows are drawn as it declared them."
            )
        source, hours_differ = f"{samples:,} drawn errors (seed {seed})", False
    else:
        found = read_recording(Path(errors), scenario, errors_unit)
        sources = {name: source for name, source in found.sources.items() if name in schedules}
        source, samples, notes = f"{found.rows:,} rows of {errors}", found.rows, found.notes + notes
        hours_differ = found.has_hours and len(set(next(iter(operators.values())).hour_of_day)) == terms.steps
    counted = _count(scenario, schedules, sources, samples, islanded, all_outages=errors is not None)
    counted = [
        replace(
            risk, trials=risk.trials * is_ahead, hits=risk.hits * is_ahead, binding=risk.binding & is_ahead
        )
        for risk in counted
    ]
    step_word = "hour" if terms.step_minutes == 60 else "step"
    return RiskCheck(source, samples, counted, hours_differ, notes, step_word)


def _declared(terms: Terms, operators: Mapping[str, Operator], islanded: tuple[str, ...]) -> dict[str, Array]:
    """The covariances of errors whose owners' data are not at hand, by step, error and error."""
    if ISO in operators:
        unseen = [tie for tie in terms.ties if tie.error_mw and tie.owner not in (*operators, *islanded)]
        return {tie.name: declared_mw([tie], terms.steps).reshape(-1, 1, 1) ** 2 for tie in unseen}
    return {
        through(name): each.covariance.T.reshape(-1, *each.mw_per_radian.shape)
        for name, operator in operators.items()
        for each in operator.equivalents
        if each.covariance is not None
    }


def _notes(schedules: Mapping[str, Schedule]) -> list[str]:
    short = {name: schedule.reserve_shortfall_mw for name, schedule in schedules.items()}
    return [
        f"{name} pays for a reserve shortfall in {count} of its steps, where its lolp is not promised."
        for name, mw in short.items()
        if mw is not None and (count := int((mw > TOLERANCE_MW).sum()))
    ]


def _islanded_and_lost(scenario: Scenario, run: Path) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if len(scenario.operators) == 1:
        own = (name for name in scenario.operators if name != ISO)
        return tuple(name for name in own if (read_status(run / name) or {}).get("islanded")), ()
    if (run / SUMMARY_FILE).is_file():
        result = read_result(run)
        return result.islanded, result.lost
    status = read_status(run / COORDINATOR) or {}
    return tuple(status.get("islanded", ())), tuple(status.get("lost", ()))


class _Tally:
    """The hits on one operator's limits so far."""

    def __init__(self, operator: str, groups: list[ChanceConstraints]) -> None:
        self._operator, self._groups = operator, groups
        self._weights = np.vstack([limits.weights for limits in groups])
        self._threshold = np.concatenate([limits.threshold for limits in groups], axis=1)
        self._watched = [np.flatnonzero(hour) for hour in np.vstack([limits.watched for limits in groups]).T]
        self._hits = np.zeros(self._threshold.shape, dtype=np.int64)

    def add(self, batch: Batch) -> None:
        size = _BATCH_CELLS // _BATCH_SAMPLES
        for hour, watched in enumerate(self._watched):
            for start in range(0, len(watched), size):
                rows = watched[start : start + size]
                sums, (along, against) = batch(self._weights[rows], hour), self._threshold[:, rows, hour]
                self._hits[0, rows, hour] += np.count_nonzero(sums > along[:, None], axis=1)
                self._hits[1, rows, hour] += np.count_nonzero(sums < -against[:, None], axis=1)

    def risks(self, trials: Counts) -> Iterable[LimitRisk]:
        hits = iter(self._hits.swapaxes(0, 1))
        for limits in self._groups:
            binding = limits.binding.swapaxes(0, 1)
            for row, name in enumerate(limits.names):
                # A line is sampled under an outage only in the hours when that outage is its tightest.
                counted = trials * limits.watched[row] if limits.tightest_only else trials
                yield LimitRisk(
                    self._operator, limits.kind, name, limits.promised[row], counted, next(hits), binding[row]
                )


class _Counting(NamedTuple):
    hits: _Tally | FeederTally
    source: ErrorSource  # which says how many trials each step has
    errors: Callable[[dict[str, Batch]], Batch]  # from everyone's batches


def _limits(
    operator: Operator, schedule: Schedule, errors: Errors, ties: list[Tie], all_outages: bool
) -> Iterator[_Tally | FeederTally]:
    """`ties` are the operator's that are closed."""
    finder = LimitFinder(operator, schedule, errors.reach, ties if operator.is_iso else ())
    is_pooled = not operator.is_iso and any(tie.reserve == "iso" for tie in ties)
    limits = [] if is_pooled else [finder.reserve()]
    if not schedule.ac:
        limits += [*(finder.tie(tie) for tie in ties if not operator.is_iso), *finder.network(all_outages)]
    if limits:
        yield _Tally(operator.name, limits)
    if schedule.ac:
        yield FeederTally(operator, schedule, errors, ties)


def _count(
    scenario: Scenario,
    schedules: Mapping[str, Schedule],
    sources: Mapping[str, ErrorSource],
    samples: int,
    islanded: tuple[str, ...],
    *,
    all_outages: bool,
) -> list[LimitRisk]:
    """The ISO's limits meet every DISCO's errors, whatever its tie declares."""
    operators = {name: scenario.operators[name] for name in schedules}
    closed = [tie for tie in scenario.terms.ties if tie.owner not in islanded]
    routes, countings = Routes(operators, sources, closed), []
    for name, schedule in schedules.items():
        if errors := routes.to(name):
            ties = routes.ties if name == ISO else [tie for tie in closed if tie.owner == name]
            source = sources.get(name, next(iter(sources.values())))
            tallies = _limits(operators[name], schedule, errors, ties, all_outages)
            countings += [_Counting(tally, source, errors.batch) for tally in tallies]

    forecasts = sum(len(operators[name].forecasts) for name in schedules if name in sources)
    size = max(min(_BATCH_SAMPLES, _BATCH_CELLS // max(forecasts, 1)), 1)
    for start in range(0, samples, size):
        batches = {name: source.batch(start, min(size, samples - start)) for name, source in sources.items()}
        for counting in countings:
            counting.hits.add(counting.errors(batches))
    return [risk for each in countings for risk in each.hits.risks(each.source.trials(samples))]
