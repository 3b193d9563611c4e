"""One step of an unbalanced feeder as a solve sees it: linear in the levers, around a true power flow."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from agents.model.unbalanced import UnbalancedFeeder
from grid.physics.unbalanced.engine import Complex
from grid.physics.unbalanced.flows import StepFlow
from grid.physics.unbalanced.limits import PhaseLimit
from protocol.terms import Array

EXACT_MW = 2e-5  # a model that misjudges a power flow by no more need not be taken anew
_MOST_CUTS = 12  # of one limit
_SAME_VOLTAGE, _SAME_FLOW = 0.002, 0.01


class Cut(NamedTuple):
    """A tangent of a limit. That of a voltage always touches at the model's own flow."""

    limit: int
    angle: float | None = None


@dataclass(frozen=True, eq=False)
class StepModel:
    feeder: UnbalancedFeeder
    flow: StepFlow
    phasors: Complex  # by limit
    sloped_at: Complex  # the phasors at which the next three were worked out
    slopes: Complex  # by limit and lever
    margins: Array
    stiffness: Array  # by lever
    cuts: tuple[Cut, ...]

    @classmethod
    def around(
        cls, feeder: UnbalancedFeeder, flow: StepFlow, before: "StepModel | None" = None
    ) -> "StepModel":
        limits, phasors = feeder.limits, feeder.limits.phasors(flow)
        if before and np.all(np.abs(phasors - before.sloped_at) <= before._same_slopes()):
            model = replace(before, flow=flow, phasors=phasors)
        else:
            flows, slopes = feeder.flows, feeder.flows.slopes(flow)
            moved, margins = (
                flows.by_levers(slopes),
                limits.margins(flow, slopes, before.margins if before else None),
            )
            changes, cuts = limits.changes(flow, moved), before.cuts if before else ()
            model = cls(feeder, flow, phasors, phasors, changes, margins, flows.stiffness(flow, moved), cuts)
        return model.watching(flow.setting, np.zeros(len(PhaseLimit)))

    def _same_slopes(self) -> Array:
        """How far each phasor may move before slopes and margins are worked out anew."""
        share = np.where(self.feeder.limits.is_flow, _SAME_FLOW, _SAME_VOLTAGE)
        return np.asarray(share * np.abs(self.sloped_at) + 1e-4)

    @property
    def loss_slope(self) -> Array:
        return np.asarray(self.slopes[-1].real + [lever.mva.real for lever in self.feeder.flows.levers])

    def excess(self, phasors: Complex) -> Array:
        """By limit."""
        limits = self.feeder.limits
        return np.asarray(limits.sign * np.abs(phasors) + self.margins - limits.bound[:, self.flow.step])

    def foreseen(self, setting: Array) -> Complex:
        change = self.slopes @ (setting - self.flow.setting)
        turn = np.exp(1j * np.angle(self.phasors))
        return self.phasors + np.where(self.feeder.limits.is_flow, change, turn * (change / turn).real)

    def watching(self, setting: Array, beyond: Array) -> "StepModel":
        """With a cut for the worst limit of each kind that the setting would break, if it has none there."""
        limits, phasors, cuts = self.feeder.limits, self.foreseen(setting), self.cuts
        excess = self.excess(phasors) - beyond[limits.kind]
        for kind in np.unique(limits.kind[excess > EXACT_MW / 2]):
            worst = int(np.where(limits.kind == kind, excess, -np.inf).argmax())
            cut = Cut(worst, round(float(np.angle(phasors[worst])), 4) if limits.is_flow[worst] else None)
            if cut not in cuts:
                oldest = [each for each in cuts if each.limit == worst][:-_MOST_CUTS]
                cuts = (*(each for each in cuts if each not in oldest), cut)
        return self if cuts is self.cuts else replace(self, cuts=cuts)

    def directions(self) -> tuple[list[int], Complex]:
        """Each cut's limit, and the factor that turns the cut's direction onto the real axis."""
        rows = [cut.limit for cut in self.cuts]
        angles = [np.angle(self.phasors[row]) if angle is None else angle for row, angle in self.cuts]
        return rows, self.feeder.limits.sign[rows] * np.exp(-1j * np.array(angles))

    def rows(self) -> tuple[Array, Array]:
        """(slopes, room): slopes @ setting is the losses plus room, and then at most room for each cut."""
        rows, turns = self.directions()
        slopes = np.vstack([self.loss_slope, (turns[:, None] * self.slopes[rows]).real])
        bounds = self.feeder.limits.bound[rows, self.flow.step]
        values = np.append(
            self.flow.losses_mw, (turns * self.phasors[rows]).real + self.margins[rows] - bounds
        )
        return slopes, slopes @ self.flow.setting - values

    def error(self, flow: StepFlow, beyond: Array) -> float:
        """The MW by which it misjudges a true flow's losses, or a limit that binds or is broken."""
        if flow.positions != self.flow.positions:
            return np.inf
        limits = self.feeder.limits
        losses = self.flow.losses_mw + self.loss_slope @ (flow.setting - self.flow.setting)
        true, foreseen = (
            self.excess(phasors) - beyond[limits.kind]
            for phasors in (limits.phasors(flow), self.foreseen(flow.setting))
        )
        wasted = -true[foreseen > -EXACT_MW].max(initial=-np.inf) if (foreseen > -EXACT_MW).any() else 0
        return float(max(abs(flow.losses_mw - losses), true.max(), wasted))

    def surcharges(self, loss_price: float, multipliers: Array) -> Array:
        """By bus of the circuit: what losses and binding limits add to the price of a load on all phases."""
        flows, (rows, turns) = self.feeder.flows, self.directions()
        changes = self.feeder.limits.changes(
            self.flow, flows.slopes(self.flow).of_new_loads(flows.wires.legs)
        )
        return np.asarray(loss_price * (changes[-1].real - 1) + ((multipliers * turns) @ changes[rows]).real)
