"""An AC feeder's limits under forecast errors, by the verifier's power flow of each sample."""

from collections.abc import Iterator, Sequence

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from protocol.terms import Array, Tie
from protocol.tolerance import TOLERANCE_MW
from tieline.audit.sampling.results import Counts, Kind, LimitRisk
from tieline.audit.sampling.sources import Batch
from tieline.audit.sampling.through_ties import Errors
from tieline.audit.verification.feeder import TOLERANCE_PU
from tieline.audit.verification.replay import feeder_at

_NEAR = 0.5  # a sample gets a power flow if a linear guess uses this share of any limit's room
_ROUNDING = 2e-6


class FeederTally:
    """The hits so far, by direction (upwards, downwards), reading and step. If islanded it has no `ties`."""

    def __init__(self, operator: Operator, schedule: Schedule, source: Errors, ties: Sequence[Tie]) -> None:
        assert schedule.ac
        self._feeder = feeder = feeder_at(operator, schedule, schedule.ac.output_mvar, ties)
        readings, tolerance = feeder.flow.readings, np.full((len(feeder.risk), 1), TOLERANCE_MW)
        tolerance[feeder.buses] = TOLERANCE_PU
        room, margins = np.array([feeder.highest - readings, readings - feeder.lowest]), feeder.margins()
        self._binding = (np.abs(room - margins) <= tolerance + 0.1 * margins) & (margins > tolerance)
        # A shortfall within the tolerance of a schedule is forgiven.
        self._room = np.clip(margins, room, room + tolerance) + _ROUNDING
        self._hits = np.zeros(room.shape, dtype=np.int64)
        self._guesses = [self._guess(step, source) for step in range(operator.steps)]

    def _guess(self, step: int, source: Errors) -> Array:
        """Weights on the errors whose sums reach 1 when a limit is near; none for limits out of reach."""
        feeder, room = self._feeder, self._room[:, :, step].min(axis=0)
        readings, flows = feeder.sensitivities(step)
        weights = np.vstack([readings, flows.real, flows.imag])
        room = np.concatenate([room, room[feeder.lines], room[feeder.lines]])
        if not np.all(room > 0):  # past a limit with no error at all, so every sample is near
            return np.full((1, weights.shape[1]), np.nan)
        weights = weights[np.isfinite(room)] / (_NEAR * room[np.isfinite(room), None])
        return np.asarray(weights[source.reach(weights).mw[:, step] >= 1])

    def add(self, batch: Batch) -> None:
        feeder = self._feeder
        for step, weights in enumerate(self._guesses):
            if not len(weights):
                continue
            errors = batch(np.eye(weights.shape[1]), step)
            near = ~(np.abs(weights @ errors).max(axis=0) < 1) | np.isnan(weights).any()
            if near.any():
                moved = feeder.readings_with(step, errors[:, near]) - feeder.flow.readings[:, [step]]
                upwards, downwards = self._room[:, :, step, None]
                self._hits[0, :, step] += np.count_nonzero(moved > upwards, axis=1)
                # A collapse counts against every lower limit.
                self._hits[1, :, step] += np.count_nonzero(
                    ~(moved >= -downwards) & (downwards < np.inf), axis=1
                )

    def risks(self, trials: Counts) -> Iterator[LimitRisk]:
        feeder, operator = self._feeder, self._feeder.operator
        names: list[tuple[Kind, str]] = [("voltage", bus) for bus in feeder.names[feeder.buses]]
        names += [("line", name) for name in feeder.names[feeder.lines]]
        names += [("tie", tie) for tie in operator.tie_buses]
        for row in np.flatnonzero(np.isfinite(feeder.highest).any(axis=1)):
            hits, binding = self._hits[:, row], self._binding[:, row]
            yield LimitRisk(operator.name, *names[row], feeder.risk[row], trials, hits, binding)
