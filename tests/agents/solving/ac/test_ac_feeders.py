"""AC feeders against arithmetic, a nonlinear solver and the verifier's own power flow."""

import math
from dataclasses import replace
from statistics import NormalDist

import pytest

from agents.answering.pooled import solve_pooled
from agents.solving import diagnosis, refining
from grid.data.operator import Bus, Storage
from grid.data.schedule import schedule_costs
from protocol.wire.messages import Status
from scenarios.generators.ieee118_days import Recipe, generate
from scenarios.loading import load_scenario
from tests.support.builders import disco, forecast, iso, line, saved, scenario, unit
from tests.support.cli import tieline
from tests.support.feeders import nonlinear_optimum, random_feeder, violations
from tests.support.in_memory import negotiate
from tests.support.solving import cheap, refusal, solve
from tieline import central, verify


def pooled(built):
    schedules = solve_pooled(built.terms, built.operators, None, 1e-5, None).schedules
    return sum(schedule_costs(built.operators[name], own).total for name, own in schedules.items()), schedules


def far_load(load, *, x_pu=1e-6, limit_mw=math.inf, **fields):
    """One line with a resistance of 0.05 p.u. per MW."""
    lines = [line(1, 2, x_pu, r_pu=0.05, limit_mw=limit_mw)]
    return disco("town", load, load_bus="2", lines=lines, base_mva=1, power_flow="ac", **fields)


def grid(steps=1, price=10):
    return iso([50] * steps, units=[cheap(cost_linear=price)])


def test_the_tie_carries_the_losses_and_prices_include_them():
    solved, volts = solve(grid(), far_load([1])), (1 + math.sqrt(1 - 4 * 0.05)) / 2
    assert solved.ties["town"] == [1 / volts]
    assert solved.schedules["town"].ac.voltage_pu[:, 0] == pytest.approx([1, volts], abs=1e-6)
    assert solved.prices["town", "2"] == [10 / (2 * volts - 1)]


def test_a_unit_starts_only_when_the_voltage_needs_it():
    engine = unit("engine", 0.2, 2, bus=2, cost_linear=50, cost_fixed=5)
    solved = solve(grid(3), far_load([0.5, 1, 1.5], units=[engine], v_min_pu=0.95))
    assert solved.output["engine"] == [0, 0.2, 1.5 - 0.95]  # 0.95 * 0.05 / 0.05 MW can arrive


def test_a_line_limit_is_on_apparent_power():
    town = far_load([1], limit_mw=0.5, units=[unit("engine", bus=2, cost_linear=50)])
    town = replace(town, forecasts=(replace(town.forecasts[0], mvar=0.3),))
    assert solve(grid(), town).ties["town"] == [0.4]


def test_a_ties_limit_is_on_apparent_power():
    town = far_load([1], units=[unit("engine", bus=2, cost_linear=50)])
    town = replace(town, forecasts=(replace(town.forecasts[0], mvar=0.3),))
    assert solve(grid(), town, limit_mw=0.5).ties["town"] == [0.4]


def test_a_limit_on_current_allows_less_power_at_a_low_voltage():
    town = far_load([1], limit_mw=0.5, units=[unit("engine", bus=2, cost_linear=50)], tie_voltage_pu=0.94)
    town = replace(town, lines=(replace(town.lines[0], limits_current=True),))
    assert solve(grid(), town).ties["town"] == [0.47]


def test_a_voltage_leaves_its_range_either_way_no_more_often_than_promised():
    town = far_load([1], units=[unit("engine", bus=2, cost_linear=50)], v_min_pu=0.979, v_max_pu=1.021)
    town = replace(town, forecasts=(replace(town.forecasts[0], sigma=0.2),))
    drawn = 1 - solve(grid(), town).schedules["town"].output_mw[0, 0]
    load = NormalDist(drawn, 0.2)
    least, most = (volts * (1 - volts) / 0.05 for volts in (1.021, 0.979))
    assert load.cdf(least) + 1 - load.cdf(most) == pytest.approx(0.049, abs=0.001)


def test_parallel_lines_share_the_load_by_impedance_until_one_is_full():
    town = far_load([1], limit_mw=0.3, units=[unit("engine", bus=2, cost_linear=50)])
    town = replace(town, lines=(*town.lines, line(2, 1, 2e-6, name="back", r_pu=0.1)))
    built = scenario(grid(), town, replace(far_load([0.1]), name="other", tie_buses={"other": "1"}))
    outcome, schedules, cost = negotiate(built, certify=True)
    assert schedules["town"].tie_mw["town"] == pytest.approx([0.45], abs=1e-3)
    assert cost * 0.9 < outcome.certificate.lower_bound <= cost


@pytest.mark.parametrize("price", [10, -10])
def test_no_losses_are_invented_where_they_would_pay(price):
    solar = forecast("solar", "solar", [3], bus=2, floor=[0])
    solved = solve(grid(price=price), far_load([0.95], forecasts=[solar], v_max_pu=1.05))
    assert solved.ties["town"] == [-1 if price > 0 else 1]


def test_at_a_negative_price_a_unit_takes_the_reactive_limit_that_loses_most():
    """From no reactive output, losses rise fastest towards the smaller limit."""
    town = far_load([1], x_pu=0.02, units=[unit("engine", 0, 0, bus=2, q_min_mvar=-0.05, q_max_mvar=0.8)])
    town = replace(town, forecasts=(replace(town.forecasts[0], mvar=0.2),))
    schedule = solve(grid(price=-10), town).schedules["town"]
    assert schedule.ac.output_mvar[0] == pytest.approx([0.8], abs=1e-4)


def test_weak_feeder_reaches_its_known_optimum():
    built = load_scenario("weak-feeder")
    _, schedules, cost = negotiate(built)
    valley = schedules["valley"]
    assert [cost, pooled(built)[0]] == pytest.approx([9724.95] * 2, abs=0.02)
    assert valley.tie_mw["valley"][[0, 11, 18]] == pytest.approx([2.0365, -0.4521, 2.7033], abs=3e-4)
    assert valley.ac.output_mvar[0, [0, 11, 18]] == pytest.approx([0.3, -0.3, 0.3], abs=1e-4)
    assert [valley.ac.voltage_pu.min(), valley.ac.voltage_pu.max()] == pytest.approx([0.95, 1.05], abs=1e-5)


@pytest.mark.parametrize("loops", [0, 2])
@pytest.mark.parametrize("seed", range(6))
def test_a_nonlinear_solver_finds_nothing_cheaper(seed, loops):
    built = random_feeder(seed, loops=loops)
    cost, schedules = pooled(built)
    assert violations(built, schedules) == []
    assert cost == pytest.approx(nonlinear_optimum(built, starts=1), rel=1e-4)


@pytest.mark.parametrize(("seed", "loops"), [(2, 0), (3, 0), (6, 0), (2, 2)])
def test_a_negotiation_with_storage_and_errors_ends_in_a_power_flow(seed, loops):
    built = random_feeder(seed, 4, storage=True, sigma=0.03, loops=loops)
    outcome, schedules, cost = negotiate(built, max_rounds=40)
    assert outcome.status is Status.AGREED
    assert violations(built, schedules) == []
    assert cost == pytest.approx(pooled(built)[0], rel=5e-4)


@pytest.mark.parametrize("overvoltage", [False, True])
def test_the_certificate_is_a_true_bound_and_tight_where_the_cone_is(overvoltage):
    solar = forecast("solar", "solar", [3 * overvoltage, 0], bus=2, floor=[0, 0])
    engine = unit("engine", 0, 2, bus=2, cost_linear=50, q_min_mvar=-0.2, q_max_mvar=0.2)
    town = far_load([0.5, 1.5], x_pu=0.03, units=[engine], forecasts=[solar], v_min_pu=0.95, v_max_pu=1.05)
    built = scenario(grid(2), town, replace(far_load([1, 1]), name="other", tie_buses={"other": "1"}))
    outcome, _, cost = negotiate(built, certify=True)
    assert cost * (0.98 if overvoltage else 0.9999) < outcome.certificate.lower_bound <= cost
    assert solve_pooled(built.terms, built.operators, None, 1e-4, None).lower_bound is None


def test_a_battery_holds_the_voltage_in_quarter_hours():
    battery = Storage("battery", "2", 1, 1, 0.9, 0.9)
    town = far_load([0, 1.2], storage=[battery], v_min_pu=0.95, step_minutes=15)
    schedule = solve(iso([50, 50], units=[cheap()], step_minutes=15), town).schedules["town"]
    assert schedule.discharge_mw[0] == pytest.approx([0, 0.25], abs=1e-4)


@pytest.mark.parametrize(
    ("town", "warning"),
    [
        (
            far_load([0.5, 1.8], v_min_pu=0.95),
            "hour 2 bus 2 is at 0.9000 p.u., 0.0500 below its minimum of 0.95",
        ),
        (
            far_load([-2.2, 0], v_max_pu=1.05),
            "hour 1 bus 2 is at 1.1000 p.u., 0.0500 above its maximum of 1.05",
        ),
        (far_load([1, 6]), "in hour 2 its voltage collapses"),
        (far_load([0.5, 1.8], v_min_pu=0.89), None),
        (far_load([0.5, 1.8], v_min_pu=0.95, units=[unit("engine", 0, 2, bus=2)]), None),
    ],
)
def test_check_warns_of_voltages_that_nothing_can_mend(tmp_path, town, warning):
    said = tieline("check", saved(scenario(iso([50, 50], units=[cheap()]), town), tmp_path / "s")).stderr
    assert (warning in " ".join(said.split())) if warning else not said


def test_a_tap_and_a_capacitor_raise_the_voltage():
    idle = far_load([0], x_pu=0.05, bus_details=(Bus("2", shunt_mvar=0.5),))
    solved = solve(grid(), replace(idle, lines=(replace(idle.lines[0], tap=0.97),)))
    divided = 1 / 0.97 / abs(1 + 0.5j * (0.05 + 0.05j))
    assert solved.schedules["town"].ac.voltage_pu[1, 0] == pytest.approx(divided, abs=1e-6)


@pytest.mark.parametrize(
    ("town", "cause"),
    [
        (
            far_load([0.5, 1.8], v_min_pu=0.95),
            "town, hour 2: bus 2 is at 0.9000 p.u., 0.0500 below its minimum",
        ),
        (
            far_load([2.3, 1], v_min_pu=0.95, units=[unit("engine", 0, 0.5, bus=2)]),
            "town, hour 1: bus 2 is at 0.9000 p.u., 0.0500 below its minimum of 0.95",
        ),
        (
            far_load([-2.2, 0], v_max_pu=1.05),
            "town, hour 1: bus 2 is at 1.1000 p.u., 0.0500 above its maximum",
        ),
        (far_load([0.95, 0], sigma=0.1, lolp=0.5, v_min_pu=0.95), "minimum of 0.95 and risk margin of 0.00"),
        (far_load([0.95, 0], limit_mw=0.75), "town, hour 1: the limit of line 1-2 is 0.25 MVA short"),
        (far_load([1, 9]), "town, hour 2: the voltage collapses"),
    ],
)
def test_a_feeder_that_cannot_hold_its_limits_is_told_where_when_and_by_how_much(town, cause):
    assert cause in refusal(grid(2), town)


def test_a_commitment_without_a_power_flow_is_not_chosen():
    """To first order the small unit would do, since losses grow with the square."""
    small = unit("small", 0.56, 0.56, bus=2, cost_linear=20)
    large = unit("large", 2, 2, bus=2, cost_linear=11, cost_fixed=30)
    built = scenario(grid(), far_load([1.55], units=[small, large]), limit_mw=1.04)
    assert negotiate(built, max_rounds=12)[1]["town"].on[:, 0].tolist() == [False, True]
    assert pooled(built)[1]["town"].on[:, 0].tolist() == [False, True]


def test_a_commitment_without_a_power_flow_is_mended_if_no_search_finds_a_better(monkeypatch, tmp_path):
    built = generate(Recipe(discos=6, seed=6, hours=12, ac=True))
    monkeypatch.setattr(refining, "_MOST_SEARCHES", 1)
    monkeypatch.setattr(diagnosis, "_forgive", lambda *_: False)  # which would search again
    assert central(built, tmp_path / "run", gap=1e-3, report=False).total_cost
    assert verify(built, tmp_path / "run").passed
