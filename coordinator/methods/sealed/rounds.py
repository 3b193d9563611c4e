"""The paper's rounds, on sums: until prices rest, and then until the ISO can hold the DISCOs' sums."""

from dataclasses import dataclass, field, replace

import numpy as np

from coordinator.methods.sealed.sealed_table import SealedTable
from coordinator.table.rounds import Steps
from protocol.terms import ISO, Array
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Stage, Task

# Values of firmness, as `Scale.stiffness` defines it.
PRICE_TAKING = 0.2  # about what a DISCO meets in the ISO's supply curve
DISPATCHING = 0.5
USUAL_FIRMNESS = 3.0
RIGID = 1e4

_IMBALANCE = 3.0
_FIRMNESS_RANGE = (0.02, 300.0)
_WORTH_A_ROW = 0.015  # a spread of the ISO's prices that the sums miss, as a share of the price
_TELLING_MOVE = 0.05  # of the price
_STILL, _MOST_STEPS = 1e-4, 0.5  # shares of the ties' size, and of all steps
_APPROACHES = 25
_FRUITLESS_APPROACHES = 3
_OVERSHOOT = 1.1
_FARTHEST = 0.5
_EDGE_FIRMNESS = 100.0


@dataclass(frozen=True)
class Scale:
    price: float
    size: float  # MW, of all ties together

    def stiffness(self, firmness: float | Array, steps: int) -> Array:
        """At which a miss of the ties' whole size moves the price by `firmness` times itself."""
        return np.full(steps, firmness * self.price / self.size)


@dataclass(frozen=True, eq=False)
class Position:
    iso: Array  # the DISCOs' next target
    alpha: Array
    stiffness: Array  # by step


@dataclass(frozen=True)
class Precision:
    flow: float  # root mean square of the mismatch, as a share of the ties' size
    price: float  # the same of the two sides' price difference, as a share of the price
    rounds: int


ROUGH = Precision(0.015, 0.01, 30)  # an error in the prices costs only its square in the commitments
REPRICED = replace(ROUGH, price=0.005)  # once the ISO has committed
DISPATCHED = Precision(1e-3, 2e-3, 25)


@dataclass(eq=False)
class Bargaining:
    """Rounds at a sealed table, and what they have shown of how far the DISCOs follow a price."""

    sealed: SealedTable
    scale: Scale
    _answers: list[tuple[Array, Array]] = field(default_factory=list)  # total flow and marginal price

    def stiffness(self, firmness: float | Array) -> Array:
        return self.scale.stiffness(firmness, self.sealed.sums.steps)

    @property
    def turnover(self) -> float:
        """About what the ties' flows are worth. The total cost is not known here."""
        return self.scale.price * self.scale.size * self.sealed.sums.steps

    def by_step(self, flows: Array) -> Array:
        """The size of a change of flows, as a share of the ties' size."""
        return np.asarray(np.sqrt((flows**2 / self.sealed.shares).sum(axis=0)) / self.scale.size)

    def note(self, flows: Array, prices: Array) -> None:
        self._answers.append((flows.sum(axis=0), (self.sealed.shares * prices).sum(axis=0)))

    @property
    def disco_firmness(self) -> float:
        """By what share of itself the price must move for the DISCOs to give the ties' whole size.

        They are not probed for it, so the usual value stands until the prices have moved enough to tell.
        """
        flows, prices = (np.diff(series, axis=0) for series in zip(*self._answers, strict=True))
        flows, prices = flows / self.scale.size, prices / self.scale.price
        doubt = prices.shape[1] * _TELLING_MOVE**2
        give = (doubt / USUAL_FIRMNESS - np.sum(flows * prices)) / (doubt + np.sum(prices**2))
        return float(np.clip(1 / max(give, 1e-9), 0.5, _FIRMNESS_RANGE[1]))

    @property
    def discos_give(self) -> bool:
        return self.disco_firmness < _FIRMNESS_RANGE[1]

    @property
    def follow_smoothly(self) -> bool:
        """Whether the total has moved in most steps, as it does where many units are at the margin."""
        totals = np.array([total for total, _ in self._answers])
        return bool(np.mean(np.ptp(totals, axis=0) > _STILL * self.scale.size) > _MOST_STEPS)

    def watch_lines(self, prices: Array, mismatch: Array) -> bool:
        """Adds a row wherever the ISO's prices differ between ties in a way that no sum follows yet.

        Where no row is allowed, the stand-in gives way to the ISO, or its guess would distort the prices.
        """
        sealed, rows = self.sealed, self.sealed.sums.rows
        missed, unseen = prices - sealed.common(prices), mismatch - sealed.within_sums(mismatch)
        spread = np.sqrt((sealed.shares * missed**2).sum(axis=0)) / self.scale.price
        refused = np.zeros(len(spread))
        for step in np.flatnonzero(spread > _WORTH_A_ROW).tolist():
            refused[step] = not sealed.add_row(step, missed[:, step])
        if not sealed.openings:
            sealed.anchor = sealed.anchor + refused * unseen
        return sealed.sums.rows > rows

    def converge(self, position: Position, precision: Precision) -> Steps[tuple[Position, bool]]:
        """Ends early, and says so, if α runs away while the sides stay apart."""
        sealed, table, price = self.sealed, self.sealed.table, self.scale.price
        stalled, start, before = 0, position.alpha, None
        for _ in range(precision.rounds):
            target, alpha, stiffness = position.iso, position.alpha, position.stiffness
            task, slope = table.convex_task(table.discos[0]), stiffness / sealed.shares
            joint = yield from sealed.ask_discos(task, target, alpha, stiffness)
            if task is Task.RELAX:
                self.note(joint.flows, -alpha - slope * (target - joint.flows))
            iso = yield from sealed.ask_iso(table.convex_task(ISO), joint.flows, alpha, stiffness)
            has_new_rows = self.watch_lines(alpha + slope * (iso - joint.flows), iso - joint.flows)
            mismatch = sealed.within_sums(iso - joint.flows)
            position = Position(joint.flows + mismatch, alpha + slope * mismatch, stiffness)  # (20)
            firmness, apart = stiffness / self.stiffness(1), self.by_step(mismatch)
            unrest = firmness * self.by_step(sealed.within_sums(position.iso - target))
            # DISCOs may still be trading among themselves when the sums have come to rest.
            price_error = max(_mean(unrest), 0.5 * np.median(firmness) * joint.moved / self.scale.size)
            if _mean(apart) <= precision.flow and price_error <= precision.price and not has_new_rows:
                return position, False
            change = self.by_step(mismatch if before is None else mismatch - before)
            is_stuck = _mean(change) < 0.02 * _mean(apart) and _mean(unrest) < _mean(apart)
            stalled, before = stalled + 1 if is_stuck else 0, mismatch
            runaway = (np.abs(position.alpha - start) / np.maximum(np.abs(start), price)).max()
            if (stalled >= 2 and runaway > 0.5) or runaway > 3:
                return position, True
            stiffer = (apart > _IMBALANCE * unrest) & (apart > 0.1 * precision.flow)
            softer = (unrest > _IMBALANCE * apart) & (unrest > 0.1 * precision.price)
            factor = np.where(stiffer, np.where(change < 0.15 * apart, 5.0, 2.0), np.where(softer, 0.5, 1))
            position = replace(
                position, stiffness=self.stiffness(np.clip(firmness * factor, *_FIRMNESS_RANGE))
            )
        return position, False

    def approach(self) -> Steps[Array]:
        """From the DISCOs' last flows to sums that the ISO can hold. Returns the mismatch that is left.

        A shift is spread over all DISCOs and only some can follow, so it is enlarged by as much as the last
        one fell short. A step that has been apart weighs more, so that stores make up for it elsewhere.
        """
        sealed, zero = self.sealed, np.zeros_like(self.sealed.flows)
        mismatch, gain, firmness = zero, np.full(zero.shape[1], _OVERSHOOT), np.ones(zero.shape[1])
        nearest, slow, best = np.inf, 0, None
        for _ in range(_APPROACHES):
            # A target far beyond the ties' size would gain nothing, and trouble the solvers.
            gain = np.minimum(gain, np.maximum(_FARTHEST / np.maximum(self.by_step(mismatch), 1e-12), 1))
            start, shift = sealed.flows, gain * mismatch
            joint = yield from sealed.ask_discos(Task.SETTLE, start + shift, zero, self.stiffness(firmness))
            iso = yield from sealed.ask_iso(Task.SETTLE, joint.flows, zero, self.stiffness(1))
            asked, along = apart_in(mismatch), shift / sealed.shares
            followed = np.sum(along * (joint.flows - start), axis=0) / (np.sum(along * shift, axis=0) + 1e-30)
            gain = np.where(asked, np.minimum(_OVERSHOOT / np.clip(followed, 1e-3, 1), 10 * gain), gain)
            if self.watch_lines(self.blocked(iso - joint.flows), iso - joint.flows):
                nearest = np.inf
            mismatch = sealed.within_sums(iso - joint.flows)
            if not apart_in(mismatch).any():
                return mismatch
            firmness = np.where(apart_in(mismatch), _EDGE_FIRMNESS, firmness)
            distance = float(np.abs(mismatch).sum())
            best = (sealed.mark(), mismatch) if distance < nearest else best
            slow, nearest = slow + 1 if distance > 0.98 * nearest else 0, min(distance, nearest)
            if slow >= _FRUITLESS_APPROACHES:
                break
        # Straining for one step, stores let go of others, which must not be blamed for the gap.
        if best:
            mark, mismatch = best
            sealed.return_to(mark)
        return mismatch

    def dispatch(self, position: Position) -> Steps[tuple[Position, Array]]:
        """The cheapest sums for the present commitments, and the mismatch that no settling removes."""
        table = self.sealed.table
        for _ in range(3):
            table.stage = Stage.DISPATCH
            position, stalled = yield from self.converge(position, DISPATCHED)
            table.stage = Stage.SETTLE
            mismatch = yield from self.approach()
            position = replace(position, iso=self.sealed.flows + mismatch)
            if not stalled or apart_in(mismatch).any():
                break
        return position, mismatch

    def blocked(self, mismatch: Array) -> Array:
        """The direction in which the ISO is held back, on the scale of a price."""
        sizes = np.where(apart_in(mismatch), self.by_step(mismatch), np.inf) * self.scale.size
        return np.asarray(0.1 * self.scale.price * mismatch / self.sealed.shares / sizes)


def apart_in(mismatch: Array) -> Array:
    """By step: 1 where the two sides are apart, and 0 where they meet."""
    return np.asarray(np.abs(mismatch).sum(axis=0) > AGREED_MW, dtype=float)


def _mean(by_step: Array) -> float:
    return float(np.sqrt(np.mean(by_step**2)))
