"""What large fleets get: prices that heed starts, a rounded schedule early, and a bound without a search."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from agents.model.operator_model import Model
from agents.model.unit_limits import UnitLimits
from agents.solving import model_solver
from agents.solving.adapters.interface import Effort, OutOfTimeError
from agents.solving.adapters.own_thread import in_own_thread
from agents.solving.model_solver import ModelSolver, fixing, unchanged
from agents.solving.optimum import Oversight, optimum
from agents.solving.relaxation import Pins, Relaxation
from agents.solving.screening import without_short_rests
from tests.support.builders import iso, line, unit


def fleet(seed, count=30, quadratic=0.0):
    dice = np.random.default_rng(seed)
    units = [
        unit(
            f"g{n}",
            20,
            dice.uniform(50, 100),
            bus=1 + n % 2,
            cost_fixed=dice.uniform(50, 200),
            cost_linear=dice.uniform(10, 40),
            cost_quadratic=quadratic,
            startup_cost=dice.uniform(100, 600),
            min_up_h=int(dice.integers(1, 4)),
            min_down_h=int(dice.integers(1, 4)),
            ramp_up_mw=40,
            ramp_down_mw=40,
            initial_h=4 if n % 3 else -4,
        )
        for n in range(count)
    ]
    load = count * np.array([25, 20, 30, 45, 30, 50, 40, 25])
    return ModelSolver([Model(iso(load, units=units, lines=[line(1, 2, limit_mw=500)], sigma=0.02), ())])


@pytest.mark.parametrize("quadratic", [0, 0.02])
def test_the_priced_bound_holds_at_any_prices_and_is_tight_at_the_right_ones(quadratic):
    solver = fleet(0, quadratic=quadratic)
    relaxed = solver.relax()
    assert solver.watched
    assert solver.priced_bound(relaxed, 1.0) == pytest.approx(relaxed.bound, rel=1e-4)
    all_on = solver.relax(fixing(unchanged, solver.units, np.ones(len(solver.units), dtype=bool)))
    assert -np.inf < solver.priced_bound(all_on, 1.0) < relaxed.bound < all_on.objective


@pytest.mark.parametrize("vast", [False, True])
def test_a_loose_gap_is_proven_without_the_whole_search(monkeypatch, vast):
    exact = optimum(fleet(1), 1e-3, None, Oversight())
    monkeypatch.setattr(model_solver, "_VAST", 0 if vast else np.inf)
    phases = []
    found = optimum(fleet(1), 0.05, None, Oversight(show=lambda phase, gap: phases.append((phase, gap))))
    assert found.within_gap
    assert found.bound <= exact.dispatch.objective <= found.dispatch.objective * 1.001
    assert [phase for phase, _ in phases] == ["relax", "round", "bound", "finish"]
    assert phases[-1][1] == pytest.approx(1 - found.bound / found.dispatch.objective)


def test_a_vast_fleet_is_relaxed_again_if_its_first_pins_were_wrong(monkeypatch):
    exact = optimum(fleet(1), 1e-3, None, Oversight())
    monkeypatch.setattr(model_solver, "_VAST", 0)
    monkeypatch.setattr("agents.solving.relaxation.linked_prices", lambda _, __, guess: 1.5 * guess)
    phases = []
    found = optimum(fleet(1), 1e-3, None, Oversight(show=lambda phase, _: phases.append(phase)))
    assert phases[:4] == ["relax", "round", "bound", "relax"]
    assert found.dispatch.objective == pytest.approx(exact.dispatch.objective, rel=1e-3)


def test_pins_that_leave_a_shortage_are_priced_at_it():
    solver = fleet(2)
    relaxation, off = Relaxation(solver), np.ones(len(solver.integers), dtype=bool)
    point, solved = relaxation._solve_or_price(relaxation.pinned(unchanged, Pins(~off, off)))
    assert not solved
    assert solver.nodal_prices(solver.models[0], point).min() > 40


def test_rounding_keeps_a_unit_on_through_a_rest_that_is_too_short():
    units = [unit("a", min_down_h=3, initial_h=1), unit("b", min_down_h=3, initial_h=-9)]
    on = np.array([[0, 0, 1, 0, 0, 0, 1, 0, 1, 0]] * 2, dtype=bool)
    filled = without_short_rests(on, UnitLimits(iso([0] * 10, units=units)))
    assert filled.tolist() == [[1, 1, 1, 0, 0, 0, 1, 1, 1, 0], [0, 0, 1, 0, 0, 0, 1, 1, 1, 0]]


def test_the_cutoff_binds_a_relaxation_before_and_while_it_is_solved():
    with pytest.raises(OutOfTimeError):
        optimum(fleet(3), 0.01, None, Oversight(cutoff=time.monotonic()))
    looks = iter([False, False, False])

    class Expiring(Effort):
        expired = property(lambda _: next(looks, True))

    solver = fleet(3)
    solver.stop_at(Expiring())
    with pytest.raises(OutOfTimeError):
        solver.relax()


def test_a_solver_that_overstays_is_left_with_what_it_had():
    ended, effort = threading.Event(), replace(Effort(), deadline=time.monotonic() - 60)
    assert in_own_thread(ended.wait, effort, ended.set, so_far=lambda: "in hand") == "in hand"
    ended.set()
