"""Units and reserve, on cases small enough to check by hand. `cheap` costs 10 a MWh and `dear` 50."""

import numpy as np
import pytest

from grid.data.error_model import ErrorModel, History
from tests.support.builders import forecast, iso, scenario, unit
from tests.support.solving import Z95, cheap, dear, refusal, solve
from tieline import central


@pytest.mark.parametrize(
    ("fields", "load", "output", "extra_cost"),
    [
        pytest.param({}, [130], [100], 0, id="maximum output"),
        pytest.param({"p_min_mw": 40}, [30, 40], [0, 40], 0, id="minimum output"),
        pytest.param({"cost_fixed": 500}, [10, 20], [0, 20], 500, id="fixed cost"),
        pytest.param({"startup_cost": 500}, [10], [0], 0, id="a start that does not pay"),
        pytest.param({"startup_cost": 500}, [10, 10], [10, 10], 500, id="a start that pays"),
        pytest.param({"startup_cost": 500, "initial_h": 1}, [10], [10], 0, id="already on"),
        pytest.param({"cost_fixed": 100, "shutdown_cost": 150, "initial_h": 1}, [0], [0], 100, id="no stop"),
        pytest.param(
            {"cost_fixed": 100, "shutdown_cost": 150, "initial_h": 1}, [0, 0], [0, 0], 150, id="stop"
        ),
        pytest.param(
            {"ramp_up_mw": 10, "initial_h": 1, "initial_mw": 20}, [50, 50], [30, 40], 0, id="ramp up"
        ),
        pytest.param({"ramp_up_mw": 10, "initial_h": 1}, [80, 95], [80, 90], 0, id="unknown initial output"),
        pytest.param({"ramp_down_mw": 10, "initial_h": 1}, [80, 20], [30, 20], 0, id="ramp down"),
        pytest.param({"startup_ramp_mw": 25}, [60, 60], [25, 60], 0, id="start-up ramp in hour 1"),
        pytest.param({"p_min_mw": 30, "ramp_up_mw": 10}, [60, 60], [30, 40], 0, id="default start-up ramp"),
        pytest.param({"ramp_up_mw": 10, "startup_ramp_mw": 45}, [60, 60], [45, 55], 0, id="start above ramp"),
        pytest.param({"p_min_mw": 10, "shutdown_ramp_mw": 15}, [60, 0], [15, 0], 0, id="shut-down ramp"),
        pytest.param({"p_min_mw": 10, "shutdown_ramp_mw": 15}, [60], [60], 0, id="the horizon is no stop"),
        pytest.param(
            {"p_min_mw": 10, "startup_ramp_mw": 25, "shutdown_ramp_mw": 15},
            [0, 60, 0],
            [0, 15, 0],
            0,
            id="on for one hour",
        ),
        pytest.param({"p_min_mw": 10, "min_up_h": 3}, [50, 50, 0], [0, 0, 0], 0, id="minimum up"),
        pytest.param({"p_min_mw": 10, "min_up_h": 2}, [50, 50, 0], [50, 50, 0], 0, id="minimum up just met"),
        pytest.param({"p_min_mw": 10, "min_up_h": 9}, [0, 50, 50], [0, 50, 50], 0, id="up past the horizon"),
        pytest.param(
            {"p_min_mw": 10, "min_down_h": 2, "initial_h": 1},
            [50, 0, 40, 40],
            [50, 0, 0, 40],
            0,
            id="minimum down",
        ),
        pytest.param(
            {"min_down_h": 3, "initial_h": -1}, [50, 50, 50], [0, 0, 50], 0, id="down before hour 1"
        ),
        pytest.param({"min_down_h": 9, "initial_h": -1}, [50, 50], [0, 0], 0, id="down throughout"),
        pytest.param(
            {"p_min_mw": 10, "min_down_h": 9, "initial_h": 1}, [50, 0], [50, 0], 0, id="down past the horizon"
        ),
    ],
)
def test_what_holds_a_cheap_unit_back(fields, load, output, extra_cost):
    solved = solve(iso(load, units=[cheap(**fields), dear()]))
    assert solved.output["cheap"] == output
    assert solved.cost == 10 * sum(output) + 50 * (sum(load) - sum(output)) + extra_cost


@pytest.mark.parametrize(
    ("fields", "output"),
    [
        pytest.param({"must_run": True}, [20, 20, 20], id="must run"),
        pytest.param({"min_up_h": 4, "initial_h": 2}, [20, 20, 0], id="up before hour 1"),
        pytest.param({"min_up_h": 4, "initial_h": 4}, [0, 0, 0], id="up time served"),
        pytest.param({"min_up_h": 99, "initial_h": 2}, [20, 20, 20], id="up throughout"),
        pytest.param(
            {"ramp_down_mw": 30, "initial_h": 1, "initial_mw": 80}, [50, 20, 0], id="ramps down to stop"
        ),
        pytest.param(
            {"shutdown_ramp_mw": 30, "initial_h": 1, "initial_mw": 31}, [20, 0, 0], id="too high to stop"
        ),
        pytest.param(
            {"shutdown_ramp_mw": 30, "initial_h": 1, "initial_mw": 30}, [0, 0, 0], id="low enough to stop"
        ),
        pytest.param({"ramp_down_mw": 1, "initial_h": 1}, [0, 0, 0], id="unknown initial output"),
    ],
)
def test_what_keeps_a_dear_unit_on(fields, output):
    solved = solve(iso([80, 80, 80], units=[cheap(), dear(p_min_mw=20, **fields)]))
    assert solved.output["dear"] == output
    assert solved.cost == 10 * 240 + 40 * sum(output)


def test_quadratic_costs_meet_at_equal_marginal_cost():
    units = [unit("a", cost_linear=10, cost_quadratic=0.1), unit("b", cost_linear=14, cost_quadratic=0.1)]
    solved = solve(iso([60], units=units))
    assert solved.output == {"a": [40], "b": [20]}
    assert solved.cost == 400 + 160 + 280 + 40
    assert solved.prices["iso", "1"] == [18]


WITHIN_RAMP = {"reserve_mw": [15, 0], "reserve_within_ramp": True}


@pytest.mark.parametrize(
    ("rules", "fields", "backup_hours"),
    [
        pytest.param({"reserve_mw": 40}, {}, 0, id="headroom just enough"),
        pytest.param({"reserve_mw": [41, 41]}, {}, 1, id="fixed requirement"),
        pytest.param({"reserve_mw": 15}, {"reserve_max_mw": 10}, 2, id="capped reserve"),
        pytest.param({"sigma": 0.5}, {}, 1, id="49.3 MW for a risk of 5%"),
        pytest.param({"sigma": 0.5, "lolp": [0.1, 0.05]}, {}, 0, id="38.4 MW for a risk of 10%"),
        pytest.param({"sigma": 0.5, "reserve_mw": 1}, {}, 1, id="the larger requirement counts"),
        pytest.param({"sigma": 0.3, "reserve_mw": 30}, {}, 0, id="requirements do not add"),
        pytest.param({"sigma": 0.5, "lolp": 0.99}, {"reserve_max_mw": 0}, 0, id="none above even odds"),
        pytest.param(
            {"reserve_mw": 15}, {"ramp_up_mw": 20, "initial_h": 1, "initial_mw": 50}, 0, id="ramps ignored"
        ),
        pytest.param(WITHIN_RAMP, {"ramp_up_mw": 20, "initial_h": 1, "initial_mw": 50}, 1, id="within ramp"),
        pytest.param(
            WITHIN_RAMP, {"ramp_up_mw": 25, "initial_h": 1, "initial_mw": 50}, 0, id="just within ramp"
        ),
        pytest.param(WITHIN_RAMP, {"ramp_up_mw": 1, "initial_h": 1}, 0, id="unknown initial output"),
        pytest.param(WITHIN_RAMP, {"startup_ramp_mw": 70}, 1, id="within start-up ramp"),
    ],
)
def test_when_reserve_takes_a_second_unit(rules, fields, backup_hours):
    solved = solve(iso([60, 10], units=[cheap(**fields), dear(cost_fixed=30)], **rules))
    assert solved.cost == 700 + 30 * backup_hours


def test_reserve_within_the_shut_down_ramp():
    units = [cheap(p_min_mw=10, shutdown_ramp_mw=70), dear(cost_fixed=30)]
    assert solve(iso([60, 0], units=units, **WITHIN_RAMP)).cost == 630


# The load's error is 8 MW and the wind's 6 MW; the history's reach 16 MW of load.
HISTORY = History({"demand": "demand", "wind": "wind"}, np.array([[16, 0.0]] + [[-2, 0]] * 58), "mw")


@pytest.mark.parametrize(
    ("errors", "reserve"),
    [
        pytest.param(ErrorModel(), Z95 * 10, id="independent"),
        pytest.param(
            ErrorModel(correlation=np.array([[1.0, -1], [-1, 1]])), Z95 * 14, id="load up, wind down"
        ),
        pytest.param(ErrorModel(correlation=np.ones((2, 2))), Z95 * 2, id="both up"),
        pytest.param(ErrorModel("distribution-free"), 19**0.5 * 10, id="Cantelli"),
        pytest.param(ErrorModel("empirical", history=HISTORY), 16, id="the worst of 59"),
    ],
)
def test_the_cheap_unit_backs_off_by_the_reserve(errors, reserve):
    wind = forecast("wind", "wind", [60], sigma=0.1)
    units = [cheap(), dear(reserve_max_mw=0)]
    solved = solve(iso([160], sigma=0.05, forecasts=[wind], units=units, errors=errors))
    assert solved.output == {"cheap": [100 - reserve], "dear": [reserve]}


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (iso([50, 112.5], units=[cheap()]), "hour 2: power balance is 12.500 MW short"),
        (iso([50], units=[cheap(startup_ramp_mw=30)]), "hour 1: power balance is 20.000 MW short"),
        (
            iso([50, 5], units=[cheap(p_min_mw=20, must_run=True)]),
            "hour 2: power balance has 15.000 MW too much",
        ),
        (iso([50, 95], units=[cheap()], reserve_mw=8), "hour 2: reserve is 3.000 MW short"),
    ],
)
def test_infeasibility_names_hour_constraint_and_mw(operator, message):
    assert f"iso, {message}" in refusal(operator)


def test_a_search_that_has_no_time_still_leaves_a_schedule(tmp_path):
    """Rounded up once, the relaxation has the unit rest for one hour, where it needs two."""
    built = scenario(iso([10, 0, 10], units=[cheap(cost_fixed=100, min_down_h=2, initial_h=1)]))
    result = central(built, tmp_path, time_limit=1e-6, report=False)
    assert (result.ok, result.converged, result.total_cost) == (True, False, pytest.approx(500))
