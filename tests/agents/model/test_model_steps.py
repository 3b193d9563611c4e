"""Steps shorter than an hour, and data that change by step. Every case is worked by hand, and verified."""

from dataclasses import replace

import numpy as np
import pytest

from grid.data.operator import Storage
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from tests.support.builders import disco, iso, line, scenario, unit
from tests.support.in_memory import negotiate
from tests.support.solving import cheap, close, dear, refusal, solve
from tieline import central


def in_steps(whole, minutes):
    """The same hourly data, repeated within each hour."""

    def repeated(values):
        return np.repeat(values, 60 // minutes)

    operators = {
        name: replace(
            data,
            step_minutes=minutes,
            lolp=repeated(data.lolp),
            tlop=repeated(data.tlop),
            profiles={key: repeated(values) for key, values in data.profiles.items()},
        )
        for name, data in whole.operators.items()
    }
    return Scenario(replace(whole.terms, step_minutes=minutes), operators)


def test_six_bus_without_ramps_costs_the_same_in_half_hours(tmp_path):
    whole = load_scenario("six-bus")
    for name, data in whole.operators.items():
        units = tuple(replace(item, ramp_up_mw=np.inf, ramp_down_mw=np.inf) for item in data.units)
        whole.operators[name] = replace(data, units=units)
    hourly, halves = (central(in_steps(whole, n), tmp_path / str(n), report=False) for n in (60, 30))
    assert halves.total_cost == pytest.approx(hourly.total_cost, rel=1e-4)
    assert halves.lower_bound == pytest.approx(halves.total_cost, rel=2e-4)


@pytest.mark.parametrize("minutes", [60, 20, 5])
def test_costs_are_per_hour_or_per_start_and_prices_per_mwh(minutes):
    plant = unit(cost_fixed=30, cost_linear=10, cost_quadratic=0.1, startup_cost=70)
    each = 60 // minutes
    solved = solve(iso([20] * each + [40] * each, units=[plant], step_minutes=minutes))
    assert solved.cost == 70 + (30 + 200 + 40) + (30 + 400 + 160)
    assert solved.prices["iso", "1"] == [14] * each + [18] * each


@pytest.mark.parametrize(("startup_cost", "cost"), [(390, 390 + 100), (410, 500)])
def test_a_start_is_weighed_against_the_energy_that_it_saves(startup_cost, cost):
    units = [cheap(startup_cost=startup_cost), dear()]
    assert solve(iso([10] * 4, units=units, step_minutes=15)).cost == cost


def test_a_negotiation_in_quarter_hours_has_prices_per_mwh_and_a_bound_in_money():
    town = disco(
        "town", [30] * 4, units=[unit("engine", cost_linear=10, cost_quadratic=0.5)], step_minutes=15
    )
    built = scenario(
        iso([0] * 4, units=[unit(cost_linear=20)], step_minutes=15),
        town,
        disco("farm", [0] * 4, step_minutes=15),
    )
    outcome, schedules, cost = negotiate(built, certify=True)
    assert cost == pytest.approx(100 + 50 + 400, abs=0.01)
    assert schedules["town"].prices[0] == pytest.approx(20, abs=0.05)
    assert outcome.certificate.lower_bound == pytest.approx(550, rel=1e-3)


def test_ramps_are_per_hour():
    slow = cheap(ramp_up_mw=40, initial_h=1, initial_mw=10)
    assert solve(iso([50] * 4, units=[slow, dear()], step_minutes=15)).output["cheap"] == [20, 30, 40, 50]


@pytest.mark.parametrize(
    ("minutes", "fields", "output"),
    [
        (60, {"initial_h": -0.5, "min_down_h": 1}, [0, 9, 9, 9]),
        (15, {"initial_h": -0.5, "min_down_h": 1}, [0, 0, 9, 9]),
        (15, {"initial_h": -0.25, "min_down_h": 0.8}, [0, 0, 0, 9]),
        (20, {"initial_h": -0.333, "min_down_h": 0.6667}, [0, 9, 9, 9]),
    ],
)
def test_a_rest_may_be_part_of_an_hour(minutes, fields, output):
    solved = solve(iso([9] * 4, units=[cheap(**fields), dear()], step_minutes=minutes))
    assert solved.output["cheap"] == output


def test_a_minimum_up_time_counts_hours_and_not_steps():
    peaker = dear(p_min_mw=5, min_up_h=0.75)
    solved = solve(iso([110, 9, 9, 9, 9], units=[cheap(), peaker], step_minutes=15))
    assert solved.output["dear"] == [10, 5, 5, 0, 0]


@pytest.mark.parametrize(("idle_steps", "start"), [(1, 1), (2, 7)])
def test_a_start_is_cold_after_so_many_hours(idle_steps, start):
    plant = unit(p_min_mw=4, startup_cost=1, startup_steps=((0.5, 7),), min_down_h=0.25, initial_h=2)
    assert solve(iso([4, *[0] * idle_steps, 4], units=[plant], step_minutes=15)).cost == start


def test_a_store_holds_energy_and_not_power():
    store = Storage("battery", "1", 40, 5, charge_efficiency=0.5)
    solved = solve(iso([0, 130], units=[cheap(), dear()], storage=[store], step_minutes=15))
    assert solved.output == {"cheap": [40, 100], "dear": [0, 10]}


def test_a_shortfall_is_told_by_its_step():
    assert "iso, step 3: power balance is 20.000 MW short" in refusal(
        iso([50, 50, 120, 50], units=[cheap()], step_minutes=15)
    )


def test_output_limits_follow_their_profiles():
    units = [
        cheap(p_min_mw=10, p_max_profile="most"),
        dear(p_min_mw=10, p_min_profile="least", must_run=True),
    ]
    solved = solve(iso([60] * 3, units=units, profiles={"most": [0.2, 0.05, 1], "least": [0, 0, 3]}))
    assert solved.output == {"cheap": [20, 0, 30], "dear": [40, 60, 30]}


def test_a_ramp_holds_between_steps_with_different_limits():
    slow = cheap(p_min_mw=10, p_min_profile="least", ramp_up_mw=15, initial_h=1)
    solved = solve(iso([5, 90], units=[slow, dear()], profiles={"least": [0.5, 1.5]}))
    assert solved.output["cheap"] == [5, 20]


def test_a_cost_follows_its_profile():
    curved = unit("curved", cost_curve=((0, 0), (100, 2000)), cost_profile="fuel")
    solved = solve(iso([10, 10], units=[curved, dear()], profiles={"fuel": [2, 3]}))
    assert (solved.output["curved"], solved.cost) == ([10, 0], 400 + 500)


def test_a_line_limit_follows_its_profile_after_an_outage_too():
    lines = [line(1, 2, name=name, limit_mw=40, limit_profile="rating", outage=True) for name in "ab"]
    grid = iso([50, 50], load_bus=2, units=[cheap(), dear(bus=2)], lines=lines, profiles={"rating": [1, 0.5]})
    solved = solve(grid)
    assert solved.output["cheap"] == [40, 20]
    assert solved.schedules["iso"].prices[1].tolist() == close([50, 50])
