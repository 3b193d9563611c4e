"""Tightening allows the same schedules: random units, against a plain LP for every commitment."""

import os
from itertools import groupby, product

import numpy as np
import pytest
from scipy.optimize import linprog

from agents.answering.pooled import solve_pooled
from grid.data.schedule import costs_of
from protocol.errors import InfeasibleError
from tests.support.builders import iso, scenario, unit

STEPS, BACKUP_PRICE = 5, 90


def random_case(seed):
    random = np.random.default_rng(seed)

    def one_of(*values):
        return values[random.integers(len(values))]

    initial_h = one_of(-2, -0.25, 0.5, 3)
    plant = unit(
        p_min_mw=20,
        cost_fixed=one_of(0, 900),
        cost_linear=30,
        startup_cost=one_of(0, 100),
        shutdown_cost=one_of(0, 60),
        startup_steps=one_of((), ((1, 250),)),
        ramp_up_mw=one_of(np.inf, 30, 70),
        ramp_down_mw=one_of(np.inf, 30, 70),
        startup_ramp_mw=one_of(None, 25, 60),
        shutdown_ramp_mw=one_of(None, 25, 60),
        min_up_h=one_of(0.25, 1, 1.4),
        min_down_h=one_of(0.25, 1, 1.4),
        initial_h=initial_h,
        initial_mw=one_of(None, 20, 55) if initial_h > 0 else None,
        p_min_profile=one_of(None, "least"),
        p_max_profile=one_of(None, "most"),
        cost_profile=one_of(None, "fuel"),
    )
    ranges = {"least": (0, 1.5), "most": (0.1, 1), "fuel": (-1, 4)}
    profiles = {name: random.uniform(*span, STEPS) for name, span in ranges.items()}
    backup = unit("backup", 0, 200, cost_linear=BACKUP_PRICE)
    load = random.uniform(10, 120, STEPS)
    return iso(load, units=[plant, backup], profiles=profiles, step_minutes=one_of(60, 30, 20))


def keeps_minimum_times(plant, on, hours):
    spells = [(state, len(list(group)) * hours) for state, group in groupby([plant.initial_h > 0, *on])]
    spells[0] = spells[0][0], spells[0][1] - hours + abs(plant.initial_h)
    return all(
        length > (plant.min_up_h if state else plant.min_down_h) - 1e-6 for state, length in spells[:-1]
    )


def cheapest_output(grid, on):
    """None if no output obeys the rules."""
    plant, hours, load = grid.units[0], grid.step_hours, grid.forecast_mw[0]
    least, most, fuel = (
        grid.profiles.get(name, np.ones(STEPS))
        for name in (plant.p_min_profile, plant.p_max_profile, plant.cost_profile)
    )
    lower, upper = plant.p_min_mw * least * on, np.minimum(plant.p_max_mw * most, load) * on
    up, down = min(plant.ramp_up_mw * hours, 1e3), min(plant.ramp_down_mw * hours, 1e3)
    first = plant.startup_ramp_mw or np.maximum(plant.p_min_mw * least, up)
    last = np.broadcast_to(plant.shutdown_ramp_mw or np.maximum(plant.p_min_mw * least, down), STEPS)
    was_on, stays_on = np.append(plant.initial_h > 0, on[:-1]), np.append(on[1:], True)
    upper = np.minimum(upper, np.minimum(np.where(was_on, np.inf, first), np.where(stays_on, np.inf, last)))
    if plant.initial_mw is not None:
        if on[0]:
            lower[0], upper[0] = max(lower[0], plant.initial_mw - down), min(upper[0], plant.initial_mw + up)
        elif plant.initial_mw > last[0]:
            return None
    if np.any(lower > upper):
        return None
    change = np.diff(np.eye(STEPS), axis=0) * (on[1:] & on[:-1])[:, None]
    rows, room = np.vstack([change, -change]), np.repeat([up, down], STEPS - 1)
    return linprog(plant.cost_linear * fuel - BACKUP_PRICE, rows, room, bounds=np.transpose([lower, upper])).x


@pytest.mark.parametrize("seed", range(int(os.environ.get("TIELINE_RANDOM_UNITS", "20"))))
def test_the_model_finds_the_cheapest_of_all_commitments(seed):
    grid, costs = random_case(seed), []
    for on in map(np.array, product([False, True], repeat=STEPS)):
        allowed = keeps_minimum_times(grid.units[0], on, grid.step_hours)
        if allowed and (mw := cheapest_output(grid, on)) is not None:
            costs.append(
                costs_of(grid, np.array([on, on | True]), np.array([mw, grid.forecast_mw[0] - mw])).total
            )
    try:
        found = solve_pooled(scenario(grid).terms, {"iso": grid}, None, 1e-9, None).schedules["iso"]
    except InfeasibleError:
        assert not costs
    else:
        assert costs_of(grid, found.on, found.output_mw).total == pytest.approx(min(costs), abs=0.01)
