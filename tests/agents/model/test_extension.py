"""Own constraints and costs, on cases worked by hand. The town buys at 10, and its engine runs at 20."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from agents.answering.horizon import Horizon
from agents.answering.options import AgentOptions
from grid.data.operator import Storage
from grid.data.schedule import schedule_costs
from grid.files.schedule_files import read_schedule
from protocol.errors import InputError
from tests.support.builders import disco, iso, scenario, unit
from tests.support.sealed import Guarded
from tieline import central, verify


def case(**more):
    town = disco("town", [10, 20, 30], units=[unit("engine", 0, 25, cost_linear=20)], **more)
    return scenario(iso([0, 0, 0], units=[unit(cost_linear=10)]), town, disco("farm", [0, 0, 0]))


def solved(tmp_path, extend, built=None, name="town"):
    built = built or case()
    result = central(built, tmp_path, gap=1e-7, extend={name: extend}, report=False, force=True)
    assert result.ok, result.message
    assert verify(built, tmp_path).violations == []
    return result.total_cost, read_schedule(tmp_path / name, built.operators[name])


def negotiated(built, extend, **settings):
    """The outcome and the total cost."""
    rolling = {key: settings.get(key) for key in ("window", "lookahead")}
    options = {name: AgentOptions(extend=extend.get(name), **rolling) for name in built.operators}
    outcome, schedules, _ = Guarded(built, options).negotiate(**settings)
    return outcome, sum(schedule_costs(built.operators[name], s).total for name, s in schedules.items())


def peak_charge(model):
    """15 for each MW of the highest import: shaving pays while one hour is shaved, down to 20 MW."""
    model.add(cost=15 * cp.max(model.flow))


def blocks(model):
    """Capacity is booked in blocks of 8 MW at 90 each: three, and the engine gives the last 6 MW."""
    booked = cp.Variable(integer=True, bounds=[0, 5], name="booked")
    model.add(model.flow <= 8 * booked, cost=90 * booked)


def dear_blocks(model):
    booked = cp.Variable(5, boolean=True)
    model.add(model.flow <= 8 * cp.sum(booked), cost=70 * cp.sum(booked))


CASES = [
    (lambda model: model.add(model.flow <= 15), 600 + 10 * (5 + 15)),
    (lambda model: model.add([model.output[0, t] >= t for t in range(model.steps)]), 600 + 10 * 3),
    (lambda model: model.add(cost=np.array([[0, 0, 12]]) @ model.flow.T), 600 + 10 * 25 + 12 * 5),
    (lambda model: model.add(cost=cp.square(model.flow) / 4), 600 + 10 * 10 + (100 + 400 + 400) / 4),
    (lambda model: model.add(cost=7), 607),
    (peak_charge, 600 + 10 * 10 + 15 * 20),
    (blocks, 600 + 10 * 6 + 270),
    (dear_blocks, 600 + 10 * 6 + 210),
]


@pytest.mark.parametrize(("extend", "cost"), CASES)
def test_central_gives_the_cost_worked_by_hand(tmp_path, extend, cost):
    assert solved(tmp_path, extend)[0] == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(("extend", "cost"), [CASES[3], CASES[5], CASES[6]])
def test_the_negotiation_gets_there_too_and_its_certificate_holds(extend, cost):
    outcome, total = negotiated(case(), {"town": extend}, certify=True)
    assert total == pytest.approx(cost, rel=5e-4)
    assert outcome.certificate.total_cost == pytest.approx(total, abs=0.01)
    assert 0.95 * cost < outcome.certificate.lower_bound <= cost + 0.01


def test_a_rolling_run_counts_the_cost_of_each_step_once():
    def overdraft(model):
        over = cp.Variable(model.steps, nonneg=True)
        model.add(model.flow[0] <= 15 + over, cost=4 * over)

    _, total = negotiated(case(), {"town": overdraft}, window=1, lookahead=1)
    assert total == pytest.approx(600 + 4 * (5 + 15), abs=0.01)


def test_a_large_fleet_is_not_screened_by_prices_that_know_nothing_of_the_extension():
    units = [unit(f"u{n}", 5, 10, cost_linear=10 + 5 * n, cost_fixed=1) for n in range(14)]
    built = scenario(iso([15, 15, 15], units=units), disco("town", [5, 5, 5]))

    def subsidy(model):
        model.add(cost=-74 * model.output[model.units.index("u13")])

    assert negotiated(built, {"iso": subsidy})[1] == pytest.approx(3 * (2 + 10 * 1 + 10 * 10), rel=1e-4)


def test_identical_units_may_be_told_apart(tmp_path):
    twins = [unit(name, 5, 10, cost_linear=10, cost_fixed=3) for name in "abc"]
    built = scenario(iso([8, 16, 8], units=twins))
    cost, schedule = solved(tmp_path, lambda m: m.add(m.is_on[0] == 0, m.is_on[1, 0] == 0), built, "iso")
    assert cost == pytest.approx(320 + 4 * 3)
    assert schedule.on[:, :2].tolist() == [[False, False], [False, True], [True, True]]


def test_starts_and_stops_are_true_even_where_they_are_rewarded(tmp_path):
    cost, schedule = solved(tmp_path, lambda model: model.add(cost=-model.starts - model.stops))
    assert cost == pytest.approx(597)
    assert np.abs(np.diff(schedule.on[0] * 1)).tolist() == [1, 1]


def test_a_lossless_store_cannot_meet_a_constraint_by_an_idle_loop(tmp_path):
    built = case(storage=[Storage("battery", "1", 5, 10, 1, 1, 0, 0)])
    _, schedule = solved(tmp_path, lambda model: model.add(model.charge[0, 1] >= 2), built)
    assert schedule.charge_mw[0, 1] >= 2 - 1e-4


def test_reserve_is_written_as_constrained(tmp_path):
    built = scenario(
        iso([10], units=[unit("a", cost_linear=1), unit("b", cost_fixed=9, cost_linear=2)], reserve_mw=5)
    )
    cost, schedule = solved(tmp_path, lambda model: model.add(model.reserve[0] <= 1), built, "iso")
    assert cost == pytest.approx(19)
    assert schedule.reserve_mw[0, 0] <= 1


def test_a_cost_is_money_whatever_the_length_of_a_step(tmp_path):
    built = case()
    halves = {"hours": 1.5, "step_minutes": 30}
    operators = {name: replace(data, **halves) for name, data in built.operators.items()}
    built = replace(built, terms=replace(built.terms, **halves), operators=operators)
    cost, _ = solved(tmp_path, lambda model: model.add(cost=6 * model.flow), built)  # 12 by the MWh
    assert cost == pytest.approx((55 * 20 + 5 * 22) / 2)


def test_the_result_records_it_and_verify_says_what_it_takes_on_trust(tmp_path):
    result = central(case(), tmp_path, extend={"town": blocks}, report=False)
    assert result.extended == ("town",)
    stated = json.loads((path := tmp_path / "town/extension.json").read_text())
    assert stated == {"cost": [90, 90, 90], "variables": {"booked": 3}}
    (note,) = (note for note in verify(case(), tmp_path).notes if "town" in note)
    assert "could not be rechecked" in note
    assert "270.00" in note
    for damaged in (stated | {"cost": [0, 0, 0]}, {"cost": "none"}):
        path.write_text(json.dumps(damaged))
        assert not verify(case(), tmp_path).passed
    assert central(case(), tmp_path, force=True, report=False).extended == ()
    assert not path.exists()


def test_an_impossible_constraint_is_named(tmp_path):
    for impossible in (lambda m: m.add(m.output >= 26), lambda m: m.add(m.flow <= 1)):
        result = central(case(), tmp_path, extend={"town": impossible}, report=False, force=True)
        assert result.status == "infeasible"
        assert f"town has constraints of its own ({__file__}, line" in result.message


OUTSIDE = cp.Variable(name="outside")


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda model: model.add(model.outptu <= 1), "no outptu.*output"),
        (lambda model: model.add(model.level <= 1), "town has no storage"),
        (lambda model: model.add(model.output <= np.ones(7)), "ValueError"),
        (lambda model: model.add(cp.sum(model.output)), "cost="),
        (lambda model: model.add(model.steps == 3), "not True"),
        (lambda model: model.add(cost="dear"), "not a str"),
        (lambda model: model.add(cost=-cp.sum_squares(model.output)), "not convex"),
        (lambda model: model.add(cp.norm2(model.output[0]) <= 9), "cone"),
        (lambda model: model.add(model.output <= np.nan), "(?i)finite|nan"),
        (lambda model: model.add(model.output <= cp.Variable(integer=True)), "needs bounds"),
        (lambda model: model.add(cost=cp.Variable()), "no lower limit"),
        (lambda model: model.add(model.output <= OUTSIDE), "outside must be made inside"),
        (lambda model: model.add(cp.Variable(name="x") <= cp.Variable(name="x")), "two variables"),
    ],
)
def test_a_mistake_names_the_users_file_and_line(tmp_path, mistake, cause):
    with pytest.raises(InputError, match=cause) as caught:
        central(case(), tmp_path, extend={"town": mistake}, report=False)
    assert f"{__file__}, line {mistake.__code__.co_firstlineno}:" in str(caught.value)


@pytest.mark.parametrize("returning", [lambda m: m.flow <= 1, lambda m: (m.flow[0, t] <= 1 for t in (0, 1))])
def test_constraints_that_are_returned_are_not_ignored(tmp_path, returning):
    with pytest.raises(InputError, match=r"give them to model\.add"):
        central(case(), tmp_path, extend={"town": returning}, report=False)


def test_a_snapshot_is_taken_up_only_under_the_same_extension():
    def responder(extend):
        return Horizon(case().terms, case().operators["town"], AgentOptions(extend=extend))

    different = [
        None,
        lambda model: model.add(model.is_on <= 1),
        lambda model: model.add(model.starts <= 1),
        lambda model: model.add(model.starts <= 2),
        lambda model: model.add(model.starts <= 2, cost=model.output),
    ]
    agents = [responder(extend) for extend in different]
    for first, extend in zip(agents, different, strict=True):
        responder(extend).restore(first.snapshot())
        for other in agents:
            if other is not first:
                with pytest.raises(InputError, match="not those that this run began with"):
                    other.restore(first.snapshot())
