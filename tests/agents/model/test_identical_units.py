"""Counting identical units changes no optimum, whatever else tells them apart."""

from dataclasses import replace

import numpy as np
import pytest

from agents.answering.pooled import solve_pooled
from agents.model.operator_model import Model
from agents.solving.adapters.interface import Effort
from agents.solving.model_solver import ModelSolver, unchanged
from agents.solving.symmetry import Symmetry
from grid.data.schedule import schedule_costs
from tests.support.builders import iso, line, scenario, unit


def fleet(seed):
    """Three kinds of three, with minimum times, and with ramps and a tight line on some days."""
    dice = np.random.default_rng(seed)
    ramp = {"ramp_up_mw": 12, "ramp_down_mw": 12} if seed % 2 else {}
    units = []
    for kind in range(3):
        costs = {"cost_fixed": dice.uniform(20, 200), "cost_linear": dice.uniform(10, 30), "startup_cost": 80}
        times = {"min_up_h": int(dice.integers(1, 4)), "min_down_h": int(dice.integers(1, 4)), "initial_h": 3}
        one = unit("", 10, 40, **costs, **times, **ramp)
        units += [replace(one, name=f"u{kind}{copy}", bus=str(1 + copy % 2)) for copy in range(3)]
    wire = line(1, 2, limit_mw=25 if seed % 3 == 0 else 999)
    return scenario(iso(dice.uniform(90, 190, 6).tolist(), units=units, lines=[wire]))


def without_counting(built):
    solver = ModelSolver([Model(built.operators["iso"], ())])
    while solver.watch_overloads((found := solver.search(unchanged, Effort())).point):
        pass
    return found.point.objective


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_and_its_bound_are_those_of_a_plain_search(seed):
    built = fleet(seed)
    pooled, plain = solve_pooled(built.terms, built.operators, None, 1e-7, None), without_counting(built)
    assert schedule_costs(built.operators["iso"], pooled.schedules["iso"]).total == pytest.approx(
        plain, rel=1e-6
    )
    assert pooled.lower_bound <= plain * (1 + 1e-7)


def classes(units):
    model = Model(iso([50, 60], units=units), ())
    program = ModelSolver([model]).program
    columns = program.columns(model.fleet.is_on).reshape(-1, 2)
    symmetry = Symmetry.of(program, [columns])
    return symmetry and len(set(symmetry.column_class[columns[:, 0]]))


def test_only_units_that_nothing_tells_apart_share_a_class():
    first, second = unit("first", 5, 40, cost_linear=10), unit("second", 5, 40, cost_linear=10)
    assert classes([first, second, unit("dearer", 5, 40, cost_linear=11)]) == 2
    assert classes([first, replace(second, min_up_h=2)]) is None
