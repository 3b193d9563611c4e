"""Cost curves, start-up steps, curtailment and storage, by hand. `cheap` costs 10 a MWh and `dear` 50."""

import pytest

from grid.data.operator import Storage
from tests.support.builders import disco, forecast, iso, unit
from tests.support.solving import cheap, close, dear, refusal, solve

CURVE = ((10, 300), (40, 900), (70, 2100), (100, 3900))  # slopes 20, 40 and 60


@pytest.mark.parametrize(
    ("least", "most", "load", "output", "cost", "price"),
    [
        pytest.param(10, 100, 25, 25, 600, 20, id="first segment"),
        pytest.param(10, 100, 55, 55, 1500, 40, id="second segment"),
        pytest.param(10, 100, 90, 70, 2100 + 20 * 50, 50, id="stops at a corner"),
        pytest.param(10, 100, 5, 0, 250, 50, id="free while off"),
        pytest.param(45, 60, 90, 60, 1700 + 30 * 50, 50, id="a curve wider than the unit"),
    ],
)
def test_a_cost_curve(least, most, load, output, cost, price):
    solved = solve(iso([load], units=[unit("curved", least, most, cost_curve=CURVE), dear()]))
    assert (solved.output["curved"], solved.cost, solved.prices["iso", "1"]) == ([output], cost, [price])


def test_a_curve_adds_to_the_polynomial():
    curved = unit("curved", 10, 100, cost_curve=CURVE, cost_fixed=5, cost_linear=2, cost_quadratic=0.01)
    assert solve(iso([50], units=[curved])).cost == 1300 + 5 + 100 + 25


def test_a_curve_of_one_point():
    block = unit("block", 30, 30, cost_curve=((30, 700),))
    assert solve(iso([40, 20], units=[block, dear()])).cost == 700 + 30 * 50


@pytest.mark.parametrize(
    ("initial_h", "load", "start"),
    [
        (-1, [50], 100),
        (-2, [50], 200),
        (-3, [50], 200),
        (-4, [50], 700),
        (-1, [0, 50], 200),
        (-2, [0, 0, 50], 700),
        (9, [0, 50], 100),
        (1, [0, 0, 0, 50], 200),
        (1, [0, 0, 0, 0, 50], 700),
        (-9, [50, 0, 50], 700 + 100),
    ],
)
def test_a_start_costs_by_the_time_off(initial_h, load, start):
    plant = cheap(p_min_mw=10, initial_h=initial_h, startup_cost=100, startup_steps=((2, 200), (4, 700)))
    assert solve(iso(load, units=[plant])).cost == 10 * sum(load) + start


def test_a_unit_starts_early_to_avoid_a_cold_start():
    plant = cheap(cost_fixed=30, initial_h=-1, min_up_h=3, startup_steps=((3, 500),))
    solved = solve(iso([0, 0, 50], units=[plant]))
    assert solved.schedules["iso"].on.tolist() == [[False, True, True]]
    assert solved.cost == 560


def test_wind_is_curtailed_for_free():
    solved = solve(
        iso([20, 50], units=[cheap()], forecasts=[forecast("wind", "wind", [30, 30], curtailable=True)])
    )
    assert solved.schedules["iso"].forecast_mw[1].tolist() == close([20, 30])
    assert (solved.cost, solved.prices["iso", "1"]) == (200, [0, 10])


def test_wind_is_not_curtailed_below_its_floor():
    wind = forecast("wind", "wind", [30], floor=[12])
    assert solve(iso([20], units=[cheap(cost_linear=-5)], forecasts=[wind])).cost == -5 * 8


def test_curtailed_wind_still_needs_its_reserve():
    wind = forecast("wind", "wind", [100], curtailable=True, sigma=0.1)
    assert "reserve is 6.449 MW short" in refusal(iso([5], units=[cheap(p_max_mw=10)], forecasts=[wind]))


def test_other_wind_must_be_taken():
    message = refusal(iso([20], units=[cheap()], forecasts=[forecast("wind", "wind", [30])]))
    assert "hour 1: power balance has 10.000 MW too much" in message


def battery(**fields):
    defaults = {"power_mw": 20, "energy_mwh": 100, "charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    return Storage("battery", "1", **defaults | fields)


@pytest.mark.parametrize(
    ("fields", "charge", "discharge", "levels"),
    [
        pytest.param({}, 20, 14.4, [18, 0], id="power limits charging"),
        pytest.param({"energy_mwh": 9}, 10, 7.2, [9, 0], id="energy"),
        pytest.param({"initial_mwh": 16}, 10, 20, [25, 0], id="power limits discharging"),
        pytest.param({"final_mwh": 8}, 20, 8, [18, 8], id="final charge"),
        pytest.param({"charge_efficiency": 0.2}, 0, 0, [0, 0], id="too lossy to pay"),
    ],
)
def test_storage_moves_cheap_power_to_the_peak(fields, charge, discharge, levels):
    solved = solve(iso([50, 130], units=[cheap(), dear()], storage=[battery(**fields)]))
    assert solved.output == {"cheap": [50 + charge, 100], "dear": [0, 30 - discharge]}
    assert solved.schedules["iso"].level_mwh[0].tolist() == close(levels)


def test_storage_sets_the_price_of_the_peak():
    solved = solve(iso([50, 107.2], units=[cheap(), dear()], storage=[battery()]))
    assert solved.prices["iso", "1"] == [10, 10 / 0.72]


def test_a_battery_gets_a_disco_past_its_tie_limit():
    solved = solve(iso([0, 0], units=[cheap()]), disco("town", [10, 37.2], storage=[battery()]), limit_mw=30)
    assert solved.ties == {"town": [20, 30]}


def test_storage_never_burns_power_by_charging_and_discharging_at_once():
    full = battery(initial_mwh=100, final_mwh=100)
    assert solve(iso([10], units=[cheap(cost_linear=-5)], storage=[full])).cost == -50
    forced = iso([10], units=[cheap(p_min_mw=11, must_run=True)], storage=[full])
    assert "hour 1: power balance has 1.000 MW too much" in refusal(forced)


def test_storage_holds_no_reserve():
    operator = iso([0], units=[cheap(p_max_mw=2)], storage=[battery(initial_mwh=50)], reserve_mw=5)
    assert "reserve is 3.000 MW short" in refusal(operator)
