"""The paper's rounds, on sums: until prices rest, and then until the ISO can hold the DISCOs' flows."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coordinator.methods import thresholds as limit
from coordinator.methods.parties.open import Mark, Parties
from coordinator.methods.staged.extrapolation import limit_of
from coordinator.table.rounds import Steps
from protocol.terms import ISO, Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Stage, Task


@dataclass(frozen=True, eq=False)
class Iterate:
    """What the DISCOs are asked next."""

    target: Array
    alpha: Array


@dataclass(eq=False)
class Rounds:
    parties: Parties
    price: float  # the usual one
    size: float  # MW, of all ties together

    @property
    def turnover(self) -> float:
        """About what the ties' flows are worth. The total cost is not known here."""
        return self.price * self.size * self.parties.table.shape[1]

    def stiffness(self, firmness: float | Array) -> Array:
        return np.full(self.parties.table.shape[1], firmness * self.price / self.size)

    def by_step(self, change: Array) -> Array:
        """The size of a change of flows, as a share of the ties' size."""
        return np.asarray(np.sqrt((change**2 / self.parties.shares).sum(axis=0)) / self.size)

    def ask_iso(self, task: Task, target: Array, alpha: Array, firmness: float | Array) -> Steps[Array]:
        response = yield from self.parties.ask_iso(task, target, alpha, self.stiffness(firmness))
        assert response.flows is not None
        return response.flows

    def converge(self, start: Iterate, tolerance: float) -> Steps[tuple[Iterate, bool]]:
        """Ends early, and says so, if α runs away: the sides may then have no flow in common."""
        parties, table = self.parties, self.parties.table
        now, firmness, before = start, np.full(table.shape[1], limit.USUAL), 0 * start.target
        span: list[Iterate] = []
        for count in range(1, limit.MOST_ROUNDS + 1):
            task, stiffness = table.convex_task(*table.discos), self.stiffness(firmness)
            answer = yield from parties.ask_discos(task, now.target, now.alpha, stiffness)
            flows, slope, last = parties.flows, stiffness / parties.shares, now
            iso = yield from self.ask_iso(table.convex_task(ISO), flows, now.alpha, firmness)
            has_new_sums = parties.watch_lines((now.alpha + slope * (iso - flows)) / self.price, iso - flows)
            mismatch = parties.seen(iso - flows)
            now = Iterate(flows + mismatch, now.alpha + slope * mismatch)  # (20)
            apart = self.by_step(mismatch)
            unrest = firmness * self.by_step(parties.seen(now.target - last.target))
            # DISCOs may still be trading among themselves when the sums have come to rest.
            trading = np.median(firmness) * answer.moved / self.size / 2
            if table.hurried and tolerance >= limit.ROUGH:
                break  # the first prices take the longest rounds, and matter least
            if max(rms(apart), rms(unrest), trading) <= tolerance * 10**table.hurried and not has_new_sums:
                break
            if (
                np.abs(now.alpha - start.alpha) > limit.RUNAWAY * np.maximum(abs(start.alpha), self.price)
            ).any():
                return now, True
            is_stuck, before = limit.IMBALANCE * self.by_step(mismatch - before) < apart / 2, mismatch
            if count > limit.SPAN:
                span.append(last)
                if len(span) < limit.SPAN:
                    continue
                now, span = (yield from self._leap([*span, now], firmness)), []
            firmness = _balanced(firmness, apart, unrest, is_stuck, tolerance)
        return now, False

    def _leap(self, span: list[Iterate], firmness: Array) -> Steps[Iterate]:
        """The ISO answers the point that these rounds lead to, and they go on from there."""
        parties = self.parties
        slope, scale = self.stiffness(firmness) / parties.shares, np.sqrt(parties.shares)
        points = np.array([np.vstack([at.target / scale, at.alpha / slope / scale]) for at in span])
        target, pull = scale * limit_of(points).reshape(2, *slope.shape)
        iso = yield from self.ask_iso(parties.table.convex_task(ISO), target, slope * pull, firmness)
        mismatch = parties.seen(iso - target)
        return Iterate(target + mismatch, slope * (pull + mismatch))  # (20)

    def settle(self, room: Array | int = 0) -> Steps[Array]:
        """From the DISCOs' last flows to flows that the ISO can hold. Returns the mismatch that is left.

        A shift is spread over all DISCOs and only some can follow, so it is enlarged by as much as the last
        one fell short. A step that has been apart weighs more, so that stores make up for it elsewhere.
        With `room`, the ISO is to hold flows that fall short of the DISCOs' by so much.
        """
        parties, table = self.parties, self.parties.table
        table.stage, zero, ones = Stage.SETTLE, table.full(0), np.ones(table.shape[1])
        mismatch, gain, firmness = zero, limit.OVERSHOOT * ones, ones
        nearest, fruitless, best = np.inf, 0, (parties.mark(), zero)
        for _ in range(2 * limit.MOST_ROUNDS):
            # A target far beyond the ties' size would gain nothing, and trouble the solvers.
            gain = np.minimum(gain, np.maximum(ratio(ones / 2, self.by_step(mismatch)), 1))
            start, shift, parties.settled_in = parties.flows, gain * mismatch, table.round + 1
            yield from parties.ask_discos(Task.SETTLE, start + shift, zero, self.stiffness(firmness))
            told = parties.flows - room
            missed = (yield from self.ask_iso(Task.SETTLE, told, zero, 1)) - told
            asked, followed = (
                (shift * move / parties.shares).sum(axis=0) for move in (shift, parties.flows - start)
            )
            needed = limit.OVERSHOOT * np.maximum(ratio(asked, np.maximum(followed, asked / 10 / gain)), 1)
            gain = np.where(apart_in(mismatch), needed, gain)
            if parties.watch_lines(self.blocked(missed), missed):
                nearest = np.inf
            before, mismatch = self.by_step(mismatch), parties.seen(missed)
            if not apart_in(mismatch).any():
                return mismatch
            # Where a step has drawn apart, the last shift went too far.
            gain = np.where(self.by_step(mismatch) > limit.OVERSHOOT**2 * before, limit.OVERSHOOT, gain)
            firmness = np.where(apart_in(mismatch), limit.STIFFEST, firmness)
            distance = float(np.abs(mismatch).sum())
            best = (parties.mark(), mismatch) if distance < nearest else best
            fruitless = fruitless + 1 if distance > limit.FRUITLESS * nearest else 0
            nearest = min(distance, nearest)
            if fruitless >= 2 * limit.ATTEMPTS:
                break
        # Straining for one step, stores let go of others, which must not be blamed for the gap.
        parties.return_to(best[0])
        return best[1]

    def dispatch(
        self, start: Iterate, tolerance: float = limit.FINE, settled: Mark | None = None
    ) -> Steps[tuple[Iterate, Array]]:
        """The cheapest flows for the present commitments, and the mismatch that no settling removes.

        Flows that were `settled` with these commitments stand if no cheaper ones can be.
        """
        parties, table, now = self.parties, self.parties.table, start
        for _ in range(limit.ATTEMPTS):
            table.stage = Stage.DISPATCH
            now, ran_away = yield from self.converge(now, tolerance)
            mismatch = yield from self.settle()
            if settled and apart_in(mismatch).any():
                parties.return_to(settled)
                mismatch, ran_away = (yield from self.settle()), False
            now, settled = replace(now, target=parties.flows + mismatch), parties.mark()
            if apart_in(mismatch).any():
                return replace(now, alpha=start.alpha), mismatch
            if not ran_away:
                break
        return now, mismatch

    def carry(self, alpha: Array) -> Steps[None]:
        """Dispatches the through flows alone, around flows that the DISCOs have shown and now hold."""
        parties = self.parties
        if parties.table.is_through.any():
            parties.only_through = True
            yield from self.dispatch(Iterate(parties.flows, alpha))
            parties.only_through = False

    def blocked(self, mismatch: Array) -> Array:
        """The direction in which the ISO is held back, in the steps in which it is."""
        sizes = self.by_step(mismatch) * self.size
        return np.asarray(limit.FLOOR * apart_in(mismatch) * ratio(mismatch / self.parties.shares, sizes))


def _balanced(
    firmness: Array, apart: Array, unrest: Array, is_stuck: NDArray[np.bool_], tolerance: float
) -> Array:
    """Stiffer where the flows stay apart, and softer where the ISO follows the DISCOs freely."""
    stiffer = apart > np.maximum(limit.IMBALANCE * unrest, tolerance / 10)
    softer = unrest > np.maximum(limit.IMBALANCE * apart, tolerance / 10)
    return np.asarray(
        np.clip(firmness * 2.0 ** (stiffer * (1 + is_stuck) - softer), limit.SOFTEST, limit.FIRMEST)
    )


def apart_in(mismatch: Array) -> Array:
    """By step: whether the two sides are apart."""
    return np.asarray(np.abs(mismatch).sum(axis=0) > AGREED_MW)


def ratio(part: Array, whole: Array) -> Array:
    """Zero where the whole is."""
    return np.asarray(part / np.where(whole == 0, np.inf, whole))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
