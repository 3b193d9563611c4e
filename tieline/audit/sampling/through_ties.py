"""The errors that reach an operator through its ties, from the same draws as their owners see."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from grid.data.operator import Operator
from grid.physics.mesh import Mesh, tie_shares
from protocol.terms import ISO, Array, Tie
from protocol.through_flows import through
from tieline.audit.sampling.sources import Batch, ErrorRange, ErrorSource


class Errors(NamedTuple):
    """What reaches one operator from several sources, and how to have it from their batches."""

    reach: Callable[[Array], ErrorRange]
    batch: Callable[[Mapping[str, Batch]], Batch]


# Errors of which nothing is known count as zero.
_NONE = Errors(
    lambda w: ErrorRange(*np.zeros((2, len(w), 1))), lambda _: lambda w, hour: np.zeros((len(w), 1))
)


class Routes:
    """`sources` are by operator; or by tie, and by DISCO's through flow, for what is only declared."""

    def __init__(
        self, operators: Mapping[str, Operator], sources: Mapping[str, ErrorSource], ties: Sequence[Tie]
    ) -> None:
        self._operators, self._sources = operators, sources
        by_source: dict[str, list[Tie]] = {}
        for tie in ties:
            by_source.setdefault(tie.owner if tie.owner in operators else tie.name, []).append(tie)
        self._by_source = {name: own for name, own in by_source.items() if name in sources}
        self.ties = [tie for own in self._by_source.values() for tie in own]  # whose errors are known

    def to(self, name: str) -> Errors | None:
        """The errors of `Margins`: an operator's own, and then those on its ties. None if none are known."""
        operator, own = self._operators[name], self._of(name) if name in self._sources else None
        if name == ISO:
            parts = [(self._of(source), self._shares(source)) for source in self._by_source]
        else:
            parts = [self._through(name, each.ties) for each in operator.equivalents]
        return _beside(own or _NONE, len(operator.forecasts), _mixed(parts)) if parts else own

    def _of(self, source: str) -> Errors:
        return Errors(self._sources[source].reach, itemgetter(source))

    def _shares(self, source: str) -> Array:
        """By tie and error of the source."""
        if (disco := self._operators.get(source)) is None:
            return np.ones((1, 1))
        buses, shares = [disco.buses[forecast.bus] for forecast in disco.forecasts], tie_shares(disco)
        return np.array([shares[tie.name][buses] for tie in self._by_source[source]])

    def _through(self, disco: str, ties: tuple[str, ...]) -> tuple[Errors, Array]:
        if through(disco) in self._sources:
            return self._of(through(disco)), np.eye(len(ties))
        if ISO not in self._operators or not (errors := self.to(ISO)):
            return _NONE, np.eye(len(ties))
        iso = self._operators[ISO]
        mesh, buses = Mesh(iso), [x.bus for x in iso.forecasts] + [iso.tie_buses[t.name] for t in self.ties]
        factors = mesh.through_flows()[
            np.ix_([*map(mesh.ties.index, ties)], [iso.buses[bus] for bus in buses])
        ]
        return errors, factors * ([True] * len(iso.forecasts) + [tie.name not in ties for tie in self.ties])


def _mixed(parts: Sequence[tuple[Errors, Array]]) -> Errors:
    """Weighted sums of each part's errors, one after the other. The parts are independent."""
    ends = np.cumsum([len(shares) for _, shares in parts])[:-1]

    def reach(weights: Array) -> ErrorRange:
        pairs = zip(parts, np.hsplit(weights, ends), strict=True)
        deviations, extremes = np.swapaxes([part.reach(own @ shares) for (part, shares), own in pairs], 0, 1)
        return ErrorRange(np.linalg.norm(deviations, axis=0), extremes.sum(axis=0))

    def batch(batches: Mapping[str, Batch]) -> Batch:
        @lru_cache(maxsize=1)
        def errors(hour: int) -> Array:
            return np.vstack([part.batch(batches)(shares, hour) for part, shares in parts])

        return lambda weights, hour: weights @ errors(hour)

    return Errors(reach, batch)


def _beside(own: Errors, count: int, others: Errors) -> Errors:
    """An operator's `count` errors, followed by the others."""

    def reach(weights: Array) -> ErrorRange:
        ours, theirs = own.reach(weights[:, :count]), others.reach(weights[:, count:])
        return ErrorRange(np.hypot(ours.deviation, theirs.deviation), ours.extreme + theirs.extreme)

    def batch(batches: Mapping[str, Batch]) -> Batch:
        ours, theirs = own.batch(batches), others.batch(batches)
        return lambda weights, hour: ours(weights[:, :count], hour) + theirs(weights[:, count:], hour)

    return Errors(reach, batch)
