from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import lfilter
from scipy.special import ndtr

from grid.data.error_model import ErrorModel, History
from grid.physics.history import rank
from grid.physics.margins import LineErrors, margin, reserve_requirement, tie_range
from protocol.errors import InputError
from protocol.terms import Tie
from tests.support.builders import disco, forecast, iso

Z95 = 1.644854


def windy(errors=None, **fields):
    """Deviations of 3 MW (load) and twice 4 MW (wind)."""
    farms = [forecast(name, "wind", [40], sigma=0.1) for name in ("east", "west")]
    return iso([100], sigma=0.03, forecasts=farms, errors=errors or ErrorModel(), **fields)


def empirical(columns, unit="mw", *, shuffled=False, **fields):
    errors = np.array(list(columns.values()), dtype=float).T
    if shuffled:
        errors = np.random.default_rng(0).permutation(errors)
    return ErrorModel("empirical", history=History({name: name for name in columns}, errors, unit, **fields))


@pytest.mark.parametrize(
    ("errors", "lolp", "expected"),
    [
        (ErrorModel(), 0.05, Z95 * 41**0.5),
        (ErrorModel(), 0.5, 0),
        (ErrorModel(), 1.0, 0),
        (ErrorModel(kind_correlation={"wind": 1.0}), 0.05, Z95 * 73**0.5),
        (ErrorModel(kind_correlation={"wind": 0.25, "load": 0.9}), 0.05, Z95 * 7),
        # Load that rises with the wind is partly served by it: (3 - 4)² + 4².
        (ErrorModel(correlation=np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1.0]])), 0.05, Z95 * 17**0.5),
        (ErrorModel("distribution-free"), 0.1, 3 * 41**0.5),
        (ErrorModel("distribution-free"), 1.0, 0),
    ],
)
def test_reserve_by_hand(errors, lolp, expected):
    assert reserve_requirement(windy(errors, lolp=lolp)) == pytest.approx([expected], abs=1e-5)


def test_empirical_margins_keep_bias_and_skew_in_each_direction():
    town = disco("town", [100], errors=empirical({"demand": np.arange(-9, 90)}, shuffled=True))
    lowest, highest = tie_range(town, Tie("town", 200, 0.05))
    assert (lowest, highest) == ([-200 + 8], [200 - 88])  # the second worst of 99, either way


def test_a_bias_never_widens_a_limit():
    assert reserve_requirement(
        iso([100], errors=empirical({"demand": -np.arange(1, 100)}, shuffled=True))
    ) == [0]


def test_errors_that_cancel_in_every_row_need_no_margin():
    swings = np.linspace(-20, 20, 99)
    operator = windy(empirical({"demand": 0 * swings, "east": swings, "west": -swings}, shuffled=True))
    assert reserve_requirement(operator) == [0]


@pytest.mark.parametrize(
    ("unit", "expected"), [("mw", [0.5, 0.5]), ("capacity", [20, 5]), ("forecast", [15, 2.5])]
)
def test_units_and_a_plant_cannot_lose_more_than_its_forecast(unit, expected):
    farm, profiles = forecast("farm", "wind", [0.75, 0.125])
    operator = iso(
        [1, 1], forecasts=[(replace(farm, mw=40), profiles)], errors=empirical({"farm": [-0.5] * 59}, unit)
    )
    assert reserve_requirement(operator) == pytest.approx(expected)


def test_nights_neither_dilute_the_day_nor_get_its_errors():
    errors = empirical({"roof": [*-np.arange(1, 100) / 10, *[0] * 200]}, shuffled=True)
    operator = iso([1, 1], forecasts=[forecast("roof", "solar", [0, 50])], errors=errors)
    assert reserve_requirement(operator).tolist() == [0, 9.8]
    assert margin(operator, np.array([[0.0, 1.0]]), np.array(0.05))[0, 0] == 0


def test_the_hour_window_wraps_around_midnight():
    hours = np.tile(np.arange(1, 25), 20)
    errors = empirical({"demand": np.where(hours == 24, 9, 1)}, hour_of_day=hours, hour_window=1)
    needed = reserve_requirement(iso([50] * 26, errors=errors))
    assert (np.flatnonzero(needed == 9) + 1).tolist() == [1, 23, 24, 25]


@pytest.mark.parametrize("sigma", [1e-7, 0.001, 0.03, 3.0])
def test_forecasts_without_a_column_add_their_normal_error(sigma):
    past = np.random.default_rng(1).standard_t(3, 199).clip(-30, 30)
    operator = iso(
        [100], sigma=sigma, forecasts=[forecast("farm", "wind", [40])], errors=empirical({"farm": past})
    )
    (needed,) = reserve_requirement(operator)
    assert ndtr((-past - needed) / (100 * sigma)).sum() == pytest.approx(4.5, abs=1e-6)


@pytest.mark.parametrize(("carried_over", "rows"), [(0, 119), (0.9, 2400)])
def test_the_promise_holds_out_of_sample_even_if_errors_run_on(carried_over, rows):
    noise = np.random.default_rng(2).normal(size=(200, rows))
    histories = lfilter([(1 - carried_over**2) ** 0.5], [1, -carried_over], noise)
    margins = [reserve_requirement(iso([100], errors=empirical({"demand": past}))) for past in histories]
    risks = ndtr(-np.array(margins))
    assert (risks <= 0.05).mean() >= 0.93
    assert risks.mean() > 0.01


def test_the_shortest_histories():
    assert [rank(rows, 1, 0.05, 0.95) for rows in (0, 58, 59, 93)] == [0, 0, 1, 2]  # Wilks's 59 and 93
    assert [rank(rows, 10, 0.05, 0.95) for rows in (580, 590)] == [0, 10]
    with pytest.raises(InputError, match="takes 299 rows, and it has 298"):
        reserve_requirement(iso([1], lolp=0.01, errors=empirical({"demand": np.arange(298)}, shuffled=True)))


def test_two_weeks_of_errors_that_last_half_a_day_are_refused():
    past = np.repeat(np.random.default_rng(5).normal(size=28), 12)
    with pytest.raises(InputError, match=r"run on for about 1\d rows .* it has 336; give about \d{3} rows"):
        reserve_requirement(iso([100], errors=empirical({"demand": past})))


@pytest.mark.parametrize(("limit", "highest"), [(20, 2.0379), (19.6, 0.0596), (100, 100 - 10 * Z95)])
def test_both_directions_share_a_normal_risk(limit, highest):
    town = disco("town", [100], sigma=0.1)
    (lowest,), (flow,) = tie_range(town, Tie("town", limit, 0.05))
    assert (-lowest, flow) == pytest.approx((highest, highest), abs=2e-3)
    assert ndtr((flow - limit) / 10) + ndtr((-flow - limit) / 10) == pytest.approx(0.05)


@pytest.mark.parametrize("limit", [31.7, 32.5, 33.3, 40])
def test_no_distribution_passes_both_ends_more_often_than_promised(limit):
    town = disco("town", [100], sigma=0.1, errors=ErrorModel("distribution-free"))
    _, (flow,) = tie_range(town, Tie("town", limit, 0.1))
    errors = np.append(np.linspace(-60, 60, 1201), [limit - flow, -limit - flow])
    outside = np.abs(flow + errors) >= limit - 1e-9
    worst = linprog(-1.0 * outside, A_eq=[errors**0, errors, errors**2], b_eq=[1, 0, 100])
    assert -worst.fun == pytest.approx(0.1, abs=1e-4)


def test_both_directions_share_a_historys_rows():
    past = np.random.default_rng(6).standard_t(3, 2000)
    town, allowed = disco("town", [100], errors=empirical({"demand": past})), rank(2000, 1, 0.05, 0.95) - 1
    (lowest,), (highest,) = tie_range(town, Tie("town", 3.8, 0.05))
    outside = [(np.abs(flow + past) > 3.8 + 1e-9).sum() for flow in np.linspace(lowest, highest, 999)]
    assert max(outside) == allowed
    assert all((np.abs(flow + past) > 3.8).sum() > allowed for flow in (lowest - 1e-6, highest + 1e-6))


@pytest.mark.parametrize(
    "errors",
    [
        ErrorModel("distribution-free", kind_correlation={"wind": 0.7}),
        empirical({"east": np.random.default_rng(3).exponential(5, 100) - 3}),
        empirical({"east": np.zeros(60)}, confidence=0.9),
    ],
)
def test_the_ceiling_bounds_the_margin_of_any_sum(errors):
    operator = windy(errors)
    first, second = np.random.default_rng(4).normal(size=(2, 200, 3))
    ceiling = LineErrors(operator).ceiling(first, 0.05) + LineErrors(operator).ceiling(second, 0.05)
    for risk in (0.05, 0.3):
        for limit in (np.inf, 30, 10):
            both = np.vstack([first + second, -first - second])
            assert (margin(operator, both, np.array(risk), np.array(limit)) <= np.tile(ceiling, (2, 1))).all()
