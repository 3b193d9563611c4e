"""Stores with costs, losses, inflow and a cycle, and links with costs. Each solve is verified too."""

import pytest

from grid.data.operator import DcLine, Storage
from protocol.errors import InputError
from scenarios.loading import load_scenario
from tests.support.builders import contents, disco, iso, line, saved, scenario
from tests.support.solving import cheap, close, dear, solve
from tieline import central, run, verify

PROFILES = {"half": [0.5, 0.5], "first": [1, 0], "second": [0, 1], "falling": [1, -1]}


def grid(load=(10, 30), **fields):
    """Power costs 10 up to 20 MW, and 50 beyond. Without the store the two hours cost 800."""
    store = Storage("store", "1", **{"power_mw": 10, "energy_mwh": 20} | fields)
    return iso(list(load), units=[cheap(p_max_mw=20), dear()], storage=[store], profiles=PROFILES)


@pytest.mark.parametrize(
    ("fields", "cost", "levels"),
    [
        ({}, 400, [10, 0]),
        ({"discharge_cost": 3, "charge_cost": 2}, 450, [10, 0]),
        ({"discharge_cost": 41}, 800, [0, 0]),
        ({"discharge_cost": 41, "cost_profile": "half"}, 605, [10, 0]),
        ({"holding_cost": 4}, 440, [10, 0]),
        ({"holding_cost": 4, "initial_mwh": 10}, 340, [10, 0]),
        ({"standing_loss": 0.2}, 500, [10, 0]),
        ({"standing_loss": 0.5, "initial_mwh": 20}, 400, [20, 0]),
        ({"charge_power_mw": 4}, 640, [4, 0]),
        ({"charge_profile": "half"}, 600, [5, 0]),
        ({"discharge_profile": "half"}, 600, [5, 0]),
        ({"energy_mwh": 8, "max_level_profile": "half"}, 640, [4, 0]),
        ({"energy_mwh": 10, "min_level_profile": "half"}, 650, [10, 5]),
        ({"inflow_mw": 6, "inflow_profile": "first", "charge_power_mw": 0}, 500, [6, 0]),
        ({"inflow_mw": 40, "inflow_profile": "first", "spill_cost": 1}, 200 + 10, [20, 10]),
        ({"cyclic": True, "load": (30, 10), "energy_mwh": 10}, 400, [0, 10]),
        ({"cyclic": True, "load": (30, 10), "standing_loss": 0.2}, 500, [0, 10]),
        ({"initial_mwh": 20, "final_max_mwh": 5, "discharge_cost": 60}, 250 + 900, [15, 5]),
    ],
)
def test_a_store_costs_what_arithmetic_gives(fields, cost, levels):
    solved = solve(grid(**fields))
    assert solved.cost == cost
    assert solved.schedules["iso"].level_mwh[0] == close(levels)


def test_a_store_that_is_paid_to_charge_does_not_loop():
    assert solve(grid(charge_cost=-5)).cost == 350


def test_a_cyclic_reservoir_may_be_of_any_size():
    assert solve(grid(load=(30, 10), cyclic=True, energy_mwh=1e9)).cost == 400


def test_a_standing_loss_compounds_over_short_steps():
    store = Storage("store", "1", 0, 20, initial_mwh=16, standing_loss=0.75)
    solved = solve(iso([1, 1], step_minutes=30, units=[cheap()], storage=[store]))
    assert solved.schedules["iso"].level_mwh[0] == close([8, 4])


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({"cost": 5}, 20 * 15),
        ({"cost": 45}, 20 * 50),
        ({"cost": 45, "cost_profile": "first"}, 500 + 100),
        ({"max_profile": "half"}, 100 + 500),
        ({"cost": 45, "min_mw": 10, "min_profile": "second"}, 500 + 550),
    ],
)
def test_a_link_costs_what_arithmetic_gives(fields, cost):
    link = DcLine("link", "1", "2", **{"min_mw": 0, "max_mw": 10} | fields)
    network = {"lines": [line(1, 2, limit_mw=0)], "dc_lines": [link], "profiles": PROFILES}
    assert solve(iso([10, 10], load_bus=2, units=[cheap(), dear(bus=2)], **network)).cost == cost


@pytest.mark.parametrize(
    "fields",
    [
        {"standing_loss": 0.1},
        {"discharge_cost": 1},
        {"holding_cost": 1},
        {"charge_power_mw": 4},
        {"min_level_profile": "half"},
        {"discharge_profile": "half"},
        {"cyclic": True, "load": (10, 30), "initial_mwh": 0},
    ],
)
def test_verify_fails_a_schedule_that_was_made_without_the_rule(tmp_path, fields):
    central(scenario(grid(initial_mwh=4)), tmp_path, report=False)
    assert verify(scenario(grid(initial_mwh=4)), tmp_path).passed
    assert not verify(scenario(grid(**{"initial_mwh": 4} | fields)), tmp_path).passed


def test_a_discos_reservoir_is_negotiated_and_saved_whole(tmp_path):
    lake = Storage("lake", "1", 8, 20, discharge_cost=2, standing_loss=0.1, inflow_mw=3, cyclic=True)
    built = scenario(iso([10, 30], units=[cheap(p_max_mw=20), dear()]), disco("town", [2, 2], storage=[lake]))
    folder = saved(built, tmp_path / "case")
    assert contents(load_scenario(folder)) == contents(built)
    result = run(folder, tmp_path / "run", report=False)
    assert verify(folder, tmp_path / "run").violations == []
    assert result.total_cost == pytest.approx(central(folder, tmp_path / "one").total_cost, rel=1e-4)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"cyclic": True, "initial_mwh": 3}, "initial_mwh: a cyclic store chooses"),
        ({"inflow_profile": "half"}, "inflow_mw: is 0"),
        ({"inflow_mw": 1, "inflow_profile": "falling"}, "inflow_profile: in hour 2, 'falling' is below 0"),
        ({"min_level_profile": "first"}, "min_level_profile: .* after hour 1 the level is 10 MWh too low"),
        ({"initial_mwh": 20, "power_mw": 1, "final_max_mwh": 5}, "final_max_mwh: .* 13 MWh too high"),
        ({"standing_loss": 0.5, "final_mwh": 20}, "final_mwh: .* 5 MWh too low"),
    ],
)
def test_a_store_that_cannot_be_is_refused_with_its_cell(tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"storage.csv, row 2, column {cause}"):
        load_scenario(saved(scenario(grid(**fields)), tmp_path / "case"))
