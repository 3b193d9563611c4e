"""Placeholder sizes, misses by a millionth, and the check that a schedule passes before it is agreed."""

from dataclasses import replace

import numpy as np
import pytest

from agents.model.operator_model import Model
from agents.solving.adapters.interface import SolverError
from agents.solving.model_solver import ModelSolver
from agents.solving.self_check import check_schedules
from grid.data.operator import DcLine, Storage
from protocol.tolerance import amount
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from tests.support.builders import disco, iso, line, scenario, unit
from tests.support.in_memory import negotiate
from tests.support.solving import cheap, dear, refusal, solve
from tieline import central, verify


def six_bus(p_max_mw, limit_mw=None):
    whole = load_scenario("six-bus")
    grid = whole.operators["iso"]
    grid = replace(grid, units=(replace(grid.units[0], p_max_mw=p_max_mw), *grid.units[1:]))
    ties = tuple(replace(tie, limit_mw=limit_mw or tie.limit_mw) for tie in whole.terms.ties)
    return Scenario(replace(whole.terms, ties=ties), whole.operators | {"iso": grid})


def test_six_bus_with_a_placeholder_for_a_capacity(tmp_path):
    assert central(six_bus(1e6), tmp_path, report=False).total_cost == pytest.approx(55_586.64, abs=0.05)
    assert verify(six_bus(1e6), tmp_path).passed
    assert negotiate(six_bus(1e9))[2] == pytest.approx(55_586.64, abs=0.05)


def with_sizes(mw):
    """Each size is ample at 500, and the engine is needed only in the second hour."""
    plant = unit(p_max_mw=mw, cost_fixed=400, cost_linear=10, cost_quadratic=0.1, ramp_up_mw=mw)
    grid = iso([0, 0], units=[plant], lines=[line(1, 2, limit_mw=mw)], tie_buses={"town": "2"})
    engine = unit("engine", 2, mw, cost_fixed=20, cost_linear=24)
    return grid, disco("town", [5, 90], units=[engine])


@pytest.mark.parametrize("mw", [500, 1e6, 1e9])
def test_placeholders_that_face_each_other(mw):
    cost = (20 + 120) + (400 + 700 + 490) + (20 + 480)
    assert solve(*with_sizes(mw), limit_mw=mw).cost == cost


def test_placeholders_on_both_sides_of_a_negotiation():
    plant = cheap(p_max_mw=1e9, cost_fixed=400, cost_quadratic=0.1)
    town = disco("town", [90], units=[unit("engine", 0, 1e9, cost_linear=24, must_run=True)])
    built = scenario(iso([0], units=[replace(plant, must_run=True)]), town, limit_mw=1e9)
    assert negotiate(built)[2] == pytest.approx((400 + 700 + 490) + 480, abs=0.05)


@pytest.mark.parametrize("initial_mwh", [0, 5e8])
def test_a_placeholder_for_a_store_or_a_dc_line(initial_mwh):
    store = Storage("lake", "1", 1e9, 1e9, 0.8, 1, initial_mwh, initial_mwh)
    lines, links = [line(1, 2, limit_mw=5)], [DcLine("link", "1", "2", -1e9, 1e9)]
    grid = iso([10, 140], load_bus=2, units=[cheap(), dear()], storage=[store], lines=lines, dc_lines=links)
    assert solve(grid).output == {"cheap": [60, 100], "dear": [0, 0]}


def test_an_idle_tie_with_a_placeholder_does_not_end_the_rounds_early():
    town = disco("town", [20], units=[unit(cost_linear=20, cost_quadratic=0.2)])
    built = scenario(iso([60], units=[cheap(cost_quadratic=0.1)]), town, disco("idle", [0]), limit_mw=1e9)
    assert negotiate(built)[2] == pytest.approx(700 + 490 + 200 + 20, abs=0.05)


def test_a_placeholder_that_is_not_ample_after_all_is_named(tmp_path):
    town = disco("town", [9e4], units=[dear(p_max_mw=1e5)])
    result = central(
        scenario(iso([0], units=[cheap(p_max_mw=1e9)]), town, limit_mw=1e9), tmp_path, report=False
    )
    assert not result.ok
    assert "was taken for a placeholder" in result.message


@pytest.mark.parametrize("beyond", [1e-7, 1e-6, 1e-4, 9e-4])
def test_a_miss_within_the_margin_is_agreed(beyond):
    operators = iso([0], units=[cheap()]), disco("town", [10 + beyond])
    assert solve(*operators, limit_mw=10).cost == 100
    assert negotiate(scenario(*operators, limit_mw=10))[2] == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize("beyond", [1e-6, 5e-4])
def test_so_is_such_a_miss_of_a_line_or_a_reserve(beyond):
    assert solve(iso([10 + beyond], load_bus=2, units=[cheap()], lines=[line(1, 2, limit_mw=10)])).ties == {}
    assert solve(iso([90], units=[cheap()], reserve_mw=10 + beyond)).cost == 900


def test_a_miss_beyond_the_margin_is_not_printed_as_zero():
    message = refusal(iso([0], units=[cheap()]), disco("town", [10.0012]), limit_mw=10)
    assert "power balance is 0.0012 MW short" in message
    assert [amount(mw) for mw in (0, 4e-7, 0.005, 12.3456)] == ["0.000", "0.0000004", "0.005", "12.346"]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"on": np.array([[False]])}, "1.000 outside its bounds|the balance is missed by 5.000"),
        ({"tie_mw": {"town": np.array([10.002])}}, "iso, hour 1: the balance is missed by 0.002"),
        ({"tie_mw": {"town": np.array([12.0])}}, "line 1-2 is 1.000 MW past its limit"),
    ],
)
def test_a_schedule_that_breaks_a_constraint_fails_its_own_check(change, complaint):
    grid = iso([0], units=[cheap(p_min_mw=5)], lines=[line(1, 2, limit_mw=11)], tie_buses={"town": "2"})
    model = Model(grid, scenario(grid, disco("town", [10])).terms.ties)
    solver = ModelSolver([model])
    point = solver.dispatch(np.array([True]), lambda program: program.fixed(program.columns(model.flow), 10))
    schedule = solver.schedule(model, point, point)
    check_schedules(solver, point, {model: schedule})
    with pytest.raises(SolverError, match=complaint):
        check_schedules(solver, point, {model: replace(schedule, **change)})
