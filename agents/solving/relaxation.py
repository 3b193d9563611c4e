"""The relaxed problem, solved with the clear-cut commitments of large fleets pinned."""

from dataclasses import dataclass, replace

import numpy as np

from agents.model.operator_model import Model
from agents.model.piece import Mask
from agents.solving.model_solver import LARGE_FLEET, Adjust, ModelSolver, fixing
from agents.solving.point import Point
from agents.solving.program import Program
from agents.solving.screening import Prices, Screen, away_from_switches, linked_prices, merit_order_prices
from protocol.tolerance import TOLERANCE_MW

# Shares by which prices are taken to be in doubt.
_DOUBT_OF_A_GUESS = 0.08
_DOUBT_BETWEEN_ROUNDS = 0.04
_DOUBT_AFTER_SOLVING = 0.005

_EARLY_STEPS = 4  # in which ramps from the initial state may call for units that no guessed price does


@dataclass(frozen=True, eq=False)
class Pins:
    """Unit-hours held on and held off, as flags over the solver's integer columns."""

    on: Mask
    off: Mask

    @property
    def free(self) -> Mask:
        return ~self.on & ~self.off

    def within(self, other: "Pins") -> "Pins":
        return Pins(self.on & other.on, self.off & other.off)

    def contradict(self, other: "Pins") -> bool:
        return bool(np.any((self.on & other.off) | (self.off & other.on)))


def _has_many_choices(model: Model) -> bool:
    limits = model.fleet.limits if model.fleet else None
    return limits is not None and len(limits.units) >= LARGE_FLEET and bool((limits.may & ~limits.must).any())


class Relaxation:
    """Pins come from the last prices, and a solve whose own prices contradict them is repeated once.

    In a vast program that is left to the caller, who may want a schedule first.
    """

    def __init__(self, model_solver: ModelSolver) -> None:
        self._model_solver = model_solver
        large = [model for model in model_solver.models if _has_many_choices(model)]
        # Prices of energy do not say what a unit is worth under own constraints, or as reactive support.
        self.screens = {
            model: Screen(model) for model in large if not (model.extended or model.operator.is_ac)
        }
        self._pins: Pins | None = None  # from the last solve
        self.is_doubtful = False  # whether its own prices contradicted its pins

    def solve(self, adjust: Adjust, *, for_prices: bool = False) -> Point | None:
        """None if infeasible. The point's bound holds only for the pinned problem."""
        if not self.screens:
            return self._model_solver.relax(adjust, rough=for_prices)
        solver, pins = self._model_solver, self._pins or self._first_pins(adjust)
        for attempt in range(3):
            point, solved = self._solve_or_price(self.pinned(adjust, pins))
            if point is None:
                break
            sure, likely = self._verdicts(self._prices(point), _DOUBT_BETWEEN_ROUNDS, _DOUBT_AFTER_SOLVING)
            self._pins = self._borne_out(sure, point)
            self.is_doubtful = not attempt and pins.contradict(likely)
            if solved and (solver.is_vast or not self.is_doubtful):
                return point
            pins = pins.within(self._pins)
        point = solver.relax(adjust)
        self._pins = self.pins(point, _DOUBT_BETWEEN_ROUNDS) if point else None
        return point

    def pins(self, point: Point, doubt: float) -> Pins:
        """What the point and its prices agree on.

        In that share of the steps, the dearest, no unit is held off: peakers may spare a large unit there.
        """
        prices, solver = self._prices(point), self._model_solver
        (verdicts,) = self._verdicts(prices, doubt)
        by_step = np.vstack([energy for energy, _ in prices.values()]).mean(axis=0)
        peaks = np.argsort(-by_step, kind="stable")[: int(doubt * len(by_step))]
        at_peaks = solver.units.reshape(-1, len(by_step))[:, peaks]
        verdicts.off[np.searchsorted(solver.integers, at_peaks)] = False
        return self._borne_out(verdicts, point)

    def _borne_out(self, verdicts: Pins, point: Point) -> Pins:
        values = point.x[self._model_solver.integers]
        return self._narrowed(verdicts.within(Pins(values > 0.999, values < 0.001)))

    def pinned(self, adjust: Adjust, pins: Pins) -> Adjust:
        return fixing(adjust, self._model_solver.integers[~pins.free], pins.on[~pins.free])

    def _solve_or_price(self, adjust: Adjust) -> tuple[Point | None, bool]:
        """Where the pins leave no solution, the prices of a shortage show which units are missed."""
        solver, price = self._model_solver, max(screen.dearest for screen in self.screens.values())
        # To prove that a vast program has no solution takes longer than to solve it.
        if not solver.is_vast and (point := solver.relax(adjust, rough=True)):
            return point, True

        def elastic(program: Program) -> Program:
            return adjust(program).bounded(solver.slacks, 0, np.inf).charged(solver.slacks, price)

        if (point := solver.relax(elastic, rough=True)) is None:
            return None, False
        # Without the shortages' price, which would otherwise be taken off every reduced cost.
        point = replace(point, program=adjust(solver.program))
        return point, solver.is_vast and bool(point.x[solver.slacks].max() < TOLERANCE_MW)

    def _first_pins(self, adjust: Adjust) -> Pins:
        models, program = self._model_solver.models, adjust(self._model_solver.program)
        demand = np.zeros(models[0].operator.steps)
        for model in models:
            operator = model.operator
            targets = (
                program.centre[np.concatenate([*map(program.columns, model.negotiated)])]
                .reshape(-1, len(demand))
                .sum(axis=0)
            )
            demand += (
                targets if operator.is_iso else -targets
            ) - operator.forecast_signs @ operator.forecast_mw
            if model.fleet and model not in self.screens:
                demand -= model.fleet.p_max.sum(axis=0) / 2
        hourly = merit_order_prices(list(self.screens.values()), demand)
        if self._model_solver.is_vast:
            hourly = linked_prices(list(self.screens.values()), demand, hourly)
        prices = {
            model: (np.tile(hourly, (len(model.operator.units), 1)), 0 * hourly) for model in self.screens
        }
        pins = self._narrowed(self._verdicts(prices, _DOUBT_OF_A_GUESS)[0])
        if self._model_solver.is_vast:
            early = self._model_solver.units.reshape(-1, len(demand))[:, :_EARLY_STEPS]
            pins.off[np.searchsorted(self._model_solver.integers, early)] = False
        return pins

    def _prices(self, point: Point) -> dict[Model, Prices]:
        worth = -point.marginal_costs()
        return {
            model: (
                self._model_solver.nodal_prices(model, point)[screen.buses],
                worth[point.program.columns(model.reserve_shortage)],
            )
            for model, screen in self.screens.items()
        }

    def _verdicts(self, prices: dict[Model, Prices], *doubts: float) -> list[Pins]:
        integers = self._model_solver.integers
        on, off = np.zeros((2, len(doubts), len(integers)), dtype=bool)
        for model, screen in self.screens.items():
            assert model.fleet
            places = np.searchsorted(integers, self._model_solver.program.columns(model.fleet.is_on))
            verdicts = screen.verdicts(*prices[model], *doubts)
            on[:, places], off[:, places] = (flags.reshape(len(doubts), -1) for flags in verdicts)
        return list(map(Pins, on, off))

    def _narrowed(self, pins: Pins) -> Pins:
        """Only units are pinned, so the flags of each screened fleet are narrowed where they lie."""
        solver, on, off = self._model_solver, pins.on.copy(), pins.off.copy()
        for model in self.screens:
            assert model.fleet
            places = np.searchsorted(solver.integers, solver.program.columns(model.fleet.is_on))
            places = places.reshape(-1, model.operator.steps)
            on[places], off[places] = away_from_switches(on[places]), away_from_switches(off[places])
        return Pins(on, off)
