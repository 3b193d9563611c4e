"""Shedding, shiftable energy, a priced reserve shortfall and DC lines, from the model to `verify`."""

import json

import pytest

from grid.data.operator import DcLine, ShiftableLoad
from tests.support.builders import disco, forecast, iso, line, scenario
from tests.support.in_memory import negotiate
from tests.support.solving import Z95, cheap, close, dear, solve
from tieline import central, verify
from tieline.audit.sampling import check_risks


def test_load_is_shed_only_where_that_is_cheaper_and_then_sets_the_price():
    mill = forecast("mill", "load", [30, 30, 30], shed_cost=40)
    solved = solve(iso([50, 90, 120], units=[cheap(), dear()], forecasts=[mill]))
    assert solved.schedules["iso"].forecast_mw[1].tolist() == close([30, 10, 0])
    assert solved.prices["iso", "1"] == [10, 40, 50]
    assert solved.cost == 800 + (1000 + 20 * 40) + (1000 + 30 * 40 + 20 * 50)


def test_a_disco_sheds_what_its_tie_cannot_carry():
    town = disco("town", [0, 0], forecasts=[forecast("mill", "load", [8, 14], shed_cost=300)])
    _, schedules, cost = negotiate(scenario(iso([0, 0], units=[cheap()]), town, limit_mw=10))
    assert schedules["town"].forecast_mw[1].tolist() == close([8, 10])
    assert cost == pytest.approx(180 + 4 * 300, abs=0.1)


def test_shiftable_energy_takes_the_cheapest_steps_of_its_window():
    cars = ShiftableLoad("cars", "1", power_mw=20, energy_mwh=15, from_h=0.75, to_h=2)
    solved = solve(iso([0, 0, 100, 90, 0], units=[cheap(), dear()], shiftable=[cars], step_minutes=30))
    drawn = solved.schedules["iso"].shiftable_mw[0]
    assert [drawn[0], drawn[1], drawn[2] + drawn[3], drawn[4]] == close([0, 10, 20, 0])
    assert solved.cost == (10 + 100 + 100) * 10 / 2 + 10 * 50 / 2


@pytest.mark.parametrize(("price", "short", "cost"), [(3, 15, 950 + 45), (9, 0, 950 + 100)])
def test_reserve_falls_short_where_that_is_cheaper_than_another_unit(price, short, cost):
    solved = solve(
        iso([95], units=[cheap(), dear(cost_fixed=100)], reserve_mw=20, reserve_shortfall_cost=price)
    )
    assert solved.schedules["iso"].reserve_shortfall_mw.tolist() == close([short])
    assert solved.cost == cost


def test_a_dc_line_bypasses_a_full_line_and_loses_power():
    link = DcLine("link", "1", "2", min_mw=-30, max_mw=30, loss_mw=1, loss_share=0.1)
    lines = [line(1, 2, limit_mw=20)]
    solved = solve(iso([28, 60], load_bus=2, units=[cheap(), dear(bus=2)], lines=lines, dc_lines=[link]))
    assert solved.schedules["iso"].dc_line_mw[0].tolist() == close([10, 30])
    assert solved.output == {"cheap": [30, 50], "dear": [0, 14]}


@pytest.fixture(scope="module")
def strained(tmp_path_factory):
    """In its second half hour it sheds 10 MW, and lacks all its reserve."""
    grid = iso(
        [40, 100],
        sigma=0.1,
        load_bus=2,
        units=[cheap()],
        lines=[line(1, 2)],
        forecasts=[forecast("mill", "load", [10, 10], shed_cost=500)],
        shiftable=[ShiftableLoad("cars", "1", 8, 2, 0, 0.5)],
        dc_lines=[DcLine("link", "1", "2", 5, 5)],
        reserve_shortfall_cost=20,
        step_minutes=30,
    )
    built = scenario(grid)
    return built, central(built, tmp_path_factory.mktemp("strained"), report=False)


def test_shedding_and_shortfall_are_in_the_costs_the_summary_and_the_verdict(strained):
    built, result = strained
    costs = json.loads((result.folder / "iso/costs.json").read_text())
    assert [costs["shedding"], costs["reserve_shortfall"]] == close([2500, Z95 * 10 * 20 / 2])
    assert result.total_cost == close(770 + 2500 + Z95 * 100)
    assert result.summary["shed_mwh"] == close({"iso": 5})
    said = "LOAD IS SHED: 5.000 MWh, at iso. RESERVE FALLS SHORT: 8.224 MWh, at iso."
    verdict = verify(built, result.folder)
    assert result.message.endswith(said)
    assert verdict.passed
    assert verdict.notes == [said]
    sampled = check_risks(built, result.folder, samples=2000)
    assert sampled.passed
    assert "reserve shortfall in 1 of its steps" in sampled.notes[0]


@pytest.mark.parametrize(
    ("file", "row", "value", "family"),
    [
        ("shiftable.csv", 1, 3, "shiftable energy"),
        ("shiftable.csv", 2, 1, "shiftable energy"),
        ("dc_lines.csv", 1, 6, "DC lines"),
        ("dc_lines.csv", 2, 4, "DC lines"),
        ("forecasts.csv", 4, -1, "shedding"),
        ("forecasts.csv", 3, 11, "shedding"),
        ("forecasts.csv", 4, 1, "costs"),
        ("reserve.csv", 2, 0, "reserve"),
    ],
)
def test_verify_finds_an_edit_of_the_last_cell_of_a_row(strained, file, row, value, family):
    built, result = strained
    path = result.folder / "iso" / file
    before = path.read_text()
    rows = before.splitlines()
    rows[row] = f"{rows[row].rpartition(',')[0]},{value}"
    path.write_text("\n".join(rows))
    verdict = verify(built, result.folder)
    path.write_text(before)
    assert verdict.failed[family]
