"""Lines, ties and prices, on cases small enough to check by hand. `cheap` costs 10 a MWh and `dear` 50."""

from math import degrees

import pytest

from agents.solving import watching
from tests.support.builders import disco, forecast, iso, line
from tests.support.solving import Z95, cheap, dear, refusal, solve

SHIFT = degrees(0.02)  # across a loop of 0.2 p.u. it drives 0.1 p.u.


@pytest.fixture(autouse=True, params=["shift factors", "flows"])
def either_form(request, monkeypatch):
    if request.param == "flows":
        monkeypatch.setattr(watching, "_ENTRIES_PER_FLOW", 0)


def pair(**fields):
    return [line(1, 2, name="a", **fields), line(1, 2, name="b", **fields)]


@pytest.mark.parametrize(
    ("lines", "rules", "transfer"),
    [
        pytest.param([line(1, 2)], {}, 90, id="no limit"),
        pytest.param([line(1, 2, limit_mw=60)], {}, 60, id="limit"),
        pytest.param([line(2, 1, limit_mw=60)], {}, 60, id="limit in reverse"),
        pytest.param([line(1, 2, limit_mw=0)], {}, 0, id="a limit of zero is a limit"),
        pytest.param([line(1, 2, limit_mw=60)], {"sigma": 0.1}, 60 - 9 * Z95, id="margin"),
        pytest.param([line(2, 1, limit_mw=60)], {"sigma": 0.1}, 60 - 9 * Z95, id="margin in reverse"),
        pytest.param([line(1, 2, limit_mw=60)], {"sigma": 0.1, "tlop": 0.9}, 60, id="a margin never widens"),
        pytest.param([line(1, 2, limit_mw=60, tlop=0.5)], {"sigma": 0.1}, 60, id="the line's own risk"),
        pytest.param(
            [line(1, 2, limit_mw=60)],
            {"sigma": 0.1, "reference_bus": "2"},
            60,
            id="errors stay at the reference",
        ),
        pytest.param([line(1, 2, limit_mw=60), line(2, 1, 0.3)], {}, 80, id="parallel lines share 3 to 1"),
        pytest.param([line(1, 2, limit_mw=60), line(2, 1, -0.3)], {}, 40, id="negative reactance"),
        pytest.param([line(1, 2, limit_mw=30, shift_deg=SHIFT), line(2, 1)], {}, 80, id="phase shifter"),
        pytest.param([line(1, 2, limit_mw=30, shift_deg=-SHIFT), line(2, 1)], {}, 40, id="opposite shift"),
        pytest.param(
            [line(1, 2, limit_mw=30, shift_deg=SHIFT), line(2, 1)], {"base_mva": 50}, 70, id="base power"
        ),
        pytest.param(pair(limit_mw=60, outage=True), {}, 60, id="N-1"),
        pytest.param(pair(limit_mw=60, outage=True, emergency_limit_mw=80), {}, 80, id="emergency limit"),
        pytest.param(pair(outage=True, emergency_limit_mw=80), {}, 80, id="emergency limit only"),
        pytest.param(pair(limit_mw=60, outage=True), {"sigma": 0.1}, 60 - 9 * Z95, id="N-1 with margin"),
        pytest.param(
            [line(1, 2, limit_mw=40, outage=True), line(2, 1, limit_mw=70)],
            {},
            70,
            id="only marked lines fail",
        ),
        pytest.param(
            [line(1, 2, limit_mw=30, shift_deg=SHIFT), *pair(outage=True)], {}, 80, id="N-1 with a shifter"
        ),
        pytest.param(
            [line(1, 2, shift_deg=SHIFT, outage=True), line(2, 1, limit_mw=70)],
            {},
            70,
            id="the shifter fails",
        ),
    ],
)
def test_how_much_cheap_power_gets_across(lines, rules, transfer):
    solved = solve(iso([90], load_bus=2, lines=lines, units=[cheap(), dear(bus=2)], lolp=0.5, **rules))
    assert solved.output == {"cheap": [transfer], "dear": [90 - transfer]}


@pytest.mark.parametrize("reference", ["1", "3"])
def test_nodal_prices_in_a_congested_triangle(reference):
    # Line 1-3 carries 2/3 of cheap and 1/3 of dear. One more MW at bus 3 is two of dear less one of cheap.
    lines = [line(1, 2), line(2, 3), line(1, 3, limit_mw=50)]
    solved = solve(
        iso([90, 30], load_bus=3, lines=lines, units=[cheap(), dear(bus=2)], reference_bus=reference)
    )
    assert solved.output == {"cheap": [60, 30], "dear": [30, 0]}
    assert solved.prices == {("iso", "1"): [10, 10], ("iso", "2"): [50, 10], ("iso", "3"): [90, 10]}


def test_nodal_prices_under_an_outage():
    solved = solve(iso([90], load_bus=2, lines=pair(limit_mw=60, outage=True), units=[cheap(), dear(bus=2)]))
    assert solved.prices == {("iso", "1"): [10], ("iso", "2"): [50]}


def test_a_full_tie_splits_the_price():
    solved = solve(iso([5, 5], units=[cheap()]), disco("town", [20, 50], units=[dear()]), limit_mw=30)
    assert solved.ties == {"town": [20, 30]}
    assert solved.prices == {("iso", "1"): [10, 10], ("town", "1"): [10, 50]}
    assert solved.cost == 600 + 20 * 50


def test_reverse_flow_on_a_tie():
    solved = solve(iso([20, 50], units=[dear()]), disco("town", [5, 5], units=[cheap()]), limit_mw=30)
    assert solved.ties == {"town": [-20, -30]}


@pytest.mark.parametrize(("tie_tlop", "most"), [(0.05, 30 - 5 * Z95), (0.5, 30), (1, 30)])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_margin_of_a_tie_in_both_directions(direction, tie_tlop, most):
    upstream, downstream = [cheap(), dear()][::direction]
    town = disco("town", [50], sigma=0.1, units=[downstream])
    solved = solve(iso([50], sigma=0.2, units=[upstream]), town, limit_mw=30, tie_tlop=tie_tlop)
    assert solved.ties == {"town": [direction * most]}


def test_a_tie_is_priced_at_its_own_bus():
    lines = [line(1, 2, limit_mw=15)]
    the_iso = iso([0], lines=lines, units=[cheap(), dear(bus=2)], tie_buses={"far": "2"})
    solved = solve(the_iso, disco("near", [20]), disco("far", [20]))
    assert solved.output == {"cheap": [35], "dear": [5]}
    assert solved.tie_prices == {"near": [10], "far": [50]}


def test_a_disco_keeps_to_its_own_lines_and_holds_its_own_reserve():
    units = [dear(bus=2, cost_fixed=7)]
    town = disco("town", [20, 10], load_bus=2, lines=[line(1, 2, limit_mw=15)], units=units, reserve_mw=1)
    solved = solve(iso([0, 0], units=[cheap()]), town)
    assert solved.cost == 25 * 10 + 5 * 50 + 2 * 7
    assert solved.prices["town", "2"] == [50, 10]


def test_a_disco_without_generators_passes_its_surplus_on():
    town = disco("town", [10, -2], sigma=0.1, lolp=0.5, forecasts=[forecast("pv", "solar", [4, 4])])
    assert solve(iso([20, 20], units=[cheap()]), town).ties == {"town": [6, -6]}


def test_a_tie_whose_margin_exceeds_its_limit():
    message = refusal(
        iso([0, 0], units=[cheap()]), disco("town", [10, 50], sigma=0.2, units=[dear()]), limit_mw=10
    )
    assert "town, hour 2: the risk margin of tie town exceeds its limit of 10 MW by 9.600 MW" in message
    assert "hour 1" not in message


@pytest.mark.parametrize(
    ("operators", "message"),
    [
        ([iso([0], units=[cheap()]), disco("town", [45])], "town, hour 1: power balance is 15.000 MW short"),
        (
            [iso([0], units=[cheap()]), disco("town", [10], sigma=0.1)],
            "town, hour 1: reserve is 1.645 MW short",
        ),
        (
            [iso([5, 70], load_bus=2, units=[cheap()], lines=[line(1, 2, limit_mw=60)])],
            "hour 2: the limit of line 1-2 is 10.000 MW short",
        ),
        (
            [iso([70], load_bus=2, units=[cheap()], lines=pair(limit_mw=60, outage=True))],
            "after the loss of line",
        ),
    ],
)
def test_infeasibility_names_hour_constraint_and_mw(operators, message):
    assert message in refusal(*operators, limit_mw=30)
