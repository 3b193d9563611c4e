"""The shortcuts inside an agent give the answers of the long way."""

import itertools

import numpy as np
import pytest

from agents.model.operator_model import Model
from agents.solving.adapters.interface import Effort
from agents.solving.committing import Committer
from agents.solving.model_solver import ModelSolver, unchanged
from agents.solving.relaxation import Relaxation
from agents.solving.screening import Screen
from grid.data.schedule import costs_of
from tests.support.builders import iso, unit


def obeys_minimum_times(plant, on):
    history = [plant.initial_h > 0] * abs(plant.initial_h) + list(on)
    *ended, _ = ((state, len(list(hours))) for state, hours in itertools.groupby(history))
    return all(hours >= (plant.min_up_h if state else plant.min_down_h) for state, hours in ended)


@pytest.mark.parametrize("seed", range(25))
def test_a_units_own_choice_is_the_best_of_all_its_schedules(seed):
    dice = np.random.default_rng(seed)
    up, down = dice.integers(1, 5, 2).tolist()
    times = {"min_up_h": up, "min_down_h": down, "initial_h": int(dice.choice([-5, -1, 1, 5]))}
    plant = unit("plant", 10, 10, cost_linear=20, startup_cost=dice.uniform(0, 99), shutdown_cost=9, **times)
    operator, prices = iso([0] * 7, units=[plant]), dice.uniform(5, 35, (1, 7))

    def profit(on):
        on = np.array([on], dtype=bool)
        return 10 * prices[on].sum() - costs_of(operator, on, 10.0 * on).total

    best = max(
        profit(on) for on in itertools.product([False, True], repeat=7) if obeys_minimum_times(plant, on)
    )
    chosen = Screen(Model(operator, [])).best_schedules((prices, np.zeros(7)))[0]
    assert obeys_minimum_times(plant, chosen[0])
    assert profit(chosen[0]) == pytest.approx(best)


def test_a_price_that_leaps_for_one_step_settles_nothing():
    screen = Screen(Model(iso([0] * 5, units=[unit("plant", 5, 10, cost_linear=20)]), []))
    (on,), (off,) = screen.verdicts(np.array([[10.0, 10, 90, 10, 10]]), np.zeros(5), 0.01)
    assert not on.any()
    assert off[0].tolist() == [True, True, False, True, True]


def test_a_unit_earns_no_more_reserve_than_is_required():
    def on_for_reserve(required_mw):
        operator = iso([0] * 3, units=[unit("plant", 5, 50, cost_linear=20)], reserve_mw=required_mw)
        return Screen(Model(operator, [])).best_schedules((np.full((1, 3), 10.0), np.full(3, 8.0))).all()

    assert (on_for_reserve(1), on_for_reserve(10)) == (False, True)


def test_pinning_clear_cut_units_hardly_moves_the_relaxation():
    fleet = [
        unit(
            f"u{n}",
            20,
            100,
            cost_fixed=80,
            cost_linear=10 + n,
            cost_quadratic=0.02,
            startup_cost=90,
            min_up_h=3,
        )
        for n in range(20)
    ]
    model_solver = ModelSolver([Model(iso(900 + 500 * np.sin(np.arange(24) / 4), units=fleet), [])])
    relaxation = Relaxation(model_solver)
    pinned = relaxation.solve(unchanged)
    assert relaxation.pins(pinned, 0.04).free.mean() < 0.4
    assert pinned.objective == pytest.approx(model_solver.relax().objective, rel=1e-4)


def test_a_peaker_far_above_the_relaxed_price_spares_a_large_unit():
    fleet = [unit(f"base{n}", 20, 100, cost_linear=10, initial_h=5) for n in range(20)]
    fleet.append(unit("large", 50, 400, cost_linear=30, startup_cost=1000, min_up_h=2, initial_h=-5))
    fleet.append(unit("peaker", 10, 20, cost_linear=100, initial_h=-5))
    load = 1900 + 80 * np.sin(np.arange(24) * np.pi / 24)
    load[12] = 2010
    solver = ModelSolver([Model(iso(load, units=fleet), [])])
    chosen = Committer(solver, Relaxation(solver), None).choose(unchanged, None, Effort())
    assert chosen.cost == pytest.approx(10 * (load.sum() - 10) + 100 * 10, rel=1e-4)
