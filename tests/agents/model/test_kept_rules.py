"""A later window shares the units' compiled rules, and is still the model that a new one would be."""

from dataclasses import replace

import numpy as np
import pytest

from agents.model.operator_model import Model
from agents.solving.adapters.interface import Effort
from agents.solving.model_solver import ModelSolver, unchanged
from tests.support.builders import iso, unit

SLOW = unit("slow", 10, 100, cost_linear=10, shutdown_cost=7, ramp_up_mw=20, ramp_down_mw=20, min_down_h=2)
QUICK = unit("quick", 0, 100, cost_linear=50, startup_cost=30)


def cost_of(model):
    return ModelSolver([model]).search(unchanged, Effort()).cost


@pytest.mark.parametrize(
    ("state", "load", "cost"),
    [
        ({"initial_h": 3, "initial_mw": 30}, [60, 60, 60], 10 * 170 + 50 * 10 + 30),
        ({"initial_h": 3, "initial_mw": 15}, [0, 0, 40], 7 + 10 * 20 + 50 * 20 + 30),
        ({"initial_h": -1}, [20, 20, 40], 50 * 20 + 30 + 10 * 60),
    ],
)
def test_another_state_and_load_need_no_new_rules(state, load, cost):
    quick = replace(QUICK, initial_h=-1)
    earlier = Model(iso([90, 80, 70], units=[replace(SLOW, initial_h=9, initial_mw=90), quick]), ())
    assert cost_of(earlier) == pytest.approx(2400)
    later = Model(iso(load, units=[replace(SLOW, **state), quick]), (), earlier=earlier)
    assert later.fleet.rules is earlier.fleet.rules
    assert cost_of(later) == pytest.approx(cost)


@pytest.mark.parametrize("column", ["p_max_profile", "cost_profile"])
def test_limits_or_costs_that_change_by_step_get_new_rules(column):
    def window(factor):
        grid = iso([40, 40], units=[unit("cheap", 0, 50, cost_linear=10, **{column: "shape"}), QUICK])
        return replace(grid, profiles={**grid.profiles, "shape": np.full(2, factor)})

    earlier = Model(window(1.0), ())
    assert cost_of(Model(window(0.5), (), earlier=earlier)) == pytest.approx(cost_of(Model(window(0.5), ())))
    assert cost_of(Model(window(0.5), ())) != pytest.approx(cost_of(earlier))
