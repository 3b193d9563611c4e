"""What the answers on one tie give away. Nothing here sees private data."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.terms import Array
from tieline.audit.privacy.stores import with_stores_idle

Mask = NDArray[np.bool_]

_FREE = 0.01  # a price below this share of the usual one is as good as zero
_MOVED = 1e-4  # of the tie's largest flow; less is the solver's rounding
_IN_LINE = 1e-3  # how far two slopes may differ within an hour
_REPEATED = 2e-5  # and between hours, where chance has more pairs to choose from
_NEAR_LIMIT = 0.1
_CURVE_POINTS = 24


class CostLine(NamedTuple):
    """A straight stretch of marginal cost. With one unit at the margin, that is the unit's own."""

    cost_quadratic: float  # half the slope
    lowest_price: float
    highest_price: float
    hours: int  # in which it was seen


@dataclass(frozen=True, eq=False)
class Answers:
    """One side's answers on one tie: a row per answer, a column per hour."""

    limit_mw: float
    rounds: NDArray[np.int64]
    flows: Array
    prices: Array  # the marginal price at that flow; NaN where the answer shows none
    commitments: NDArray[
        np.int64
    ]  # the round that chose the answer's commitment, 0 if relaxed; by row or cell
    refused: Array  # the settlement target that it could not reach, else NaN

    @cached_property
    def lowest(self) -> Array:
        lowest: Array = self.flows.min(axis=0)
        return lowest

    @cached_property
    def highest(self) -> Array:
        highest: Array = self.flows.max(axis=0)
        return highest

    @cached_property
    def priced(self) -> Mask:
        return np.isfinite(self.prices)

    @property
    def committed(self) -> Mask:
        return self.commitments.reshape(len(self.flows), -1) > 0

    @property
    def limits_shown(self) -> int:
        """Hours in which a settlement stopped short of its target, and so at a limit."""
        return int(np.isfinite(self.refused).any(axis=0).sum())

    @cached_property
    def last_prices(self) -> Array | None:
        rows = len(self.prices) - 1 - self.priced[::-1].argmax(axis=0)
        return self.prices[rows, np.arange(len(rows))] if self.priced.any(axis=0).all() else None


@dataclass(frozen=True, eq=False)
class DiscoAnswers(Answers):
    fitted_load: Array | None = None  # from `store_fit`, where that sees more than `net_load` would
    offered_load: Array | None = None  # from `from_offers`; NaN in steps without an offer

    @cached_property
    def tie_margins(self) -> Array:
        """What it left free of its tie, where that is little: then it is its margin for forecast errors."""
        free = self.limit_mw - self.highest
        return np.where(free < _NEAR_LIMIT * self.limit_mw, free, np.nan)

    @cached_property
    def net_load(self) -> Array:
        """Its load less renewables, less what its units cannot stop making.

        Without a store, that is the most it took. Near the peak a line may have held it back, and there the
        other hours tell what its units made.
        """
        if self.fitted_load is not None:
            return self.fitted_load
        if self.offered_load is None:
            return self._load_from_flows
        return np.where(np.isnan(self.offered_load), self._load_from_flows, self.offered_load)

    @property
    def _load_from_flows(self) -> Array:
        if (idle := with_stores_idle(self.flows)) is not None:
            return idle
        capped = self._near_peak
        known = self.priced & ~capped
        if not capped.any() or not known.any():
            return self.highest
        curve = _rising_fit(self.prices[known], (self.highest - self.flows)[known])
        loads = np.where(self._telling, self.flows + np.interp(self.prices, *curve), np.nan)
        loads.sort(axis=0)
        medians = loads[np.maximum(self._telling.sum(axis=0) - 1, 0) // 2, np.arange(len(capped))]
        return np.where(capped, np.fmax(medians, self.highest), self.highest)

    @cached_property
    def _near_peak(self) -> Mask:
        return self.highest > (1 - _NEAR_LIMIT) * float(np.abs(self.highest).max())

    @cached_property
    def _telling(self) -> Mask:
        """The answers that the price decided, and not a line's limit."""
        at_limit = self._near_peak & (self.flows > (1 - _MOVED) * self.highest)
        return self.priced & ~at_limit

    @cached_property
    def free_hours(self) -> int:
        """Hours in which it was offered power for nothing. In the others, `net_load` may be far too low."""
        if not self.priced.any():
            return 0
        usual = np.abs(self.prices[self.priced]).mean()
        return int((self.prices <= _FREE * usual + 1e-4).any(axis=0).sum())

    @property
    def flexible_mw(self) -> float:
        """The widest range of flows in any hour: it has at least this much to move."""
        return float((self.highest - self.lowest).max())

    @cached_property
    def curve(self) -> tuple[Array, Array]:
        """(price, MW by which it cuts its import at that price), both rising, pooled over the hours."""
        used = self._telling if self._telling.any() else self.priced
        return _rising_fit(self.prices[used], (self.net_load - self.flows)[used])

    @cached_property
    def cost_lines(self) -> tuple[CostLine, ...]:
        slopes, lowest, highest, hours = self._straight_stretches()
        lines = []
        for group in _alike(np.arange(len(slopes)), slopes, 2 * _IN_LINE):
            slope = float(slopes[group[len(group) // 2]])
            # Flat stretches all have one slope, and differ in their price.
            for part in [group] if slope else _alike(group, lowest[group], _REPEATED):
                span = float(lowest[part].min()), float(highest[part].max())
                lines.append(CostLine(slope / 2, *span, len(set(hours[part].tolist()))))
        return tuple(sorted(lines, key=lambda line: line.lowest_price))

    def _straight_stretches(self) -> tuple[Array, Array, Array, NDArray[np.intp]]:
        """Slope, prices and hour of neighbouring answers that a third, or another hour, bears out."""
        rows, hours = np.nonzero(self.priced & self.committed)
        flows, prices = self.flows[rows, hours], self.prices[rows, hours]
        order = np.lexsort((-flows, hours))
        order = order[np.abs(np.diff(flows[order], prepend=np.inf)) > _MOVED * np.abs(self.flows).max()]
        flows, prices, hours = flows[order], prices[order], hours[order]
        rises = np.diff(prices)
        rises[np.abs(rises) <= 1e-6 * np.abs(prices[1:])] = 0
        slopes = np.where((np.diff(hours) == 0) & (rises >= 0), rises / np.abs(np.diff(flows)), np.nan)
        confirmed = np.zeros(len(slopes), dtype=bool)
        in_line = np.abs(np.diff(slopes)) <= _IN_LINE * slopes[1:]
        confirmed[1:] |= in_line
        confirmed[:-1] |= in_line
        ranked = np.argsort(slopes)
        repeated = np.diff(slopes[ranked]) <= _REPEATED * slopes[ranked][1:]
        # Two hours that are copies of each other repeat a slope whether it means anything or not.
        repeated &= np.abs(np.diff(prices[ranked])) > _IN_LINE * np.abs(prices[ranked][1:])
        confirmed[ranked[1:][repeated]] = confirmed[ranked[:-1][repeated]] = True
        return slopes[confirmed], prices[:-1][confirmed], prices[1:][confirmed], hours[1:][confirmed]


def _rising_fit(prices: Array, relief: Array) -> tuple[Array, Array]:
    if not prices.size:
        return prices, relief
    # Bins of equal count and of equal width: most answers crowd around the agreed prices.
    ranked = np.sort(prices)
    low, high = ranked[len(ranked) // 50], ranked[-1 - len(ranked) // 50]
    by_count = ranked[np.linspace(0, len(ranked) - 1, _CURVE_POINTS // 2).astype(int)]
    edges = np.sort([*by_count[1:-1], *np.linspace(low, high, _CURVE_POINTS // 2)[1:-1]])
    bins = np.searchsorted(edges, prices)
    counts = np.bincount(bins)
    middles = (np.cumsum(counts) - (counts + 1) // 2)[counts > 0]
    medians = relief[np.lexsort((relief, bins))][middles]
    rising = (np.maximum.accumulate(medians) + np.minimum.accumulate(medians[::-1])[::-1]) / 2
    return ranked[middles], rising


def _alike(members: NDArray[np.intp], values: Array, share: float) -> list[NDArray[np.intp]]:
    order = np.argsort(values)
    apart = np.diff(values[order]) > share * np.abs(values[order][1:])
    return np.split(members[order], np.flatnonzero(apart) + 1) if len(members) else []
