"""The methods, with real agents and the coordinator joined in memory."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import tieline
from agents.answering.responder import Responder
from coordinator.service.negotiation import Negotiation
from coordinator.table.settings import Settings
from protocol.wire.messages import Stage, Status, Task
from scenarios.generators.small_systems import small_system
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from tests.support.builders import disco, iso, line, scenario, unit
from tests.support.in_memory import negotiate

# Table I of the paper by hour: unit 1, unit 3, DISCO 1's DG 1, DISCO 2's DG 2. It misprints 128.7 as 138.7.
UNIT_1 = [112, 106, 103, 93, 93, 103.4, 112.3, 115.1, 101.8, 119.7, 128, 132.7]
UNIT_1 += [137.2, 138.3, 142.3, 146.5, 144.5, 137.2, 135.7, 129.5, 128.7, 126.8, 123, 123]
DG_2 = [0] * 10 + [3.3, 6.4, 8.7, 9.3, 11.2, 14.1, 14, 10.6, 10.4, 7, 7.3, 6.2, 0, 0]


def test_case_1_gives_table_one():
    _, schedules, _ = negotiate(load_scenario("six-bus-case1"))
    expected = {
        "iso": [UNIT_1, [0] * 24, [0] * 8 + [25] * 16],
        "disco1": [[0] * 10 + [15] * 12 + [0] * 2, [18] * 24],
        "disco2": [[25] * 24, DG_2],
    }
    for name, outputs in expected.items():
        np.testing.assert_allclose(schedules[name].output_mw, outputs, atol=0.05)


@pytest.mark.parametrize(
    ("name", "central", "within"),
    [
        ("ieee118", 1_411_174, 1e-4),
        pytest.param("ieee118-congested", 1_417_262, 5e-4, marks=pytest.mark.slow),
    ],
)
def test_the_118_bus_days_cost_what_central_finds_and_the_bound_holds(name, central, within, tmp_path):
    result = tieline.run(name, tmp_path / "run", certify=True, report=False)
    assert result.total_cost == pytest.approx(central, rel=within)
    assert result.lower_bound <= central
    assert result.gap < (1e-3 if name == "ieee118" else 5e-3)
    assert tieline.verify(name, result.folder).violations == []


def rescaled(built, mw, money):
    """The same problem in other units."""

    def scale_unit(old):
        sizes = {
            name: mw * getattr(old, name) for name in ("p_min_mw", "p_max_mw", "ramp_up_mw", "ramp_down_mw")
        }
        return replace(
            old,
            cost_fixed=old.cost_fixed * money * mw,
            cost_linear=old.cost_linear * money,
            cost_quadratic=old.cost_quadratic * money / mw,
            **sizes,
        )

    operators = {
        name: replace(
            operator,
            units=tuple(map(scale_unit, operator.units)),
            lines=tuple(replace(old, limit_mw=mw * old.limit_mw) for old in operator.lines),
            forecasts=tuple(replace(old, mw=mw * old.mw) for old in operator.forecasts),
        )
        for name, operator in built.operators.items()
    }
    ties = tuple(replace(tie, limit_mw=mw * tie.limit_mw) for tie in built.terms.ties)
    return Scenario(replace(built.terms, ties=ties), operators)


@pytest.mark.parametrize(("mw", "money"), [(1, 1000), (1, 0.001), (0.03, 1), (10, 1), (10, 1000)])
def test_the_defaults_need_no_tuning_for_other_sizes_and_currencies(mw, money):
    outcome, _, cost = negotiate(rescaled(load_scenario("six-bus"), mw, money))
    assert cost == pytest.approx(55_586.64 * mw * money, rel=1e-4)
    assert outcome.rounds < 60


def test_a_tiny_feeder_beside_a_huge_disco_behind_placeholder_limits():
    built = scenario(
        iso([100], units=[unit("plant", 0, 2000, cost_linear=10, cost_quadratic=0.01)]),
        disco("village", [2], units=[unit("engine", 0, 2, cost_linear=10, cost_quadratic=5)]),
        disco("city", [500], units=[unit("turbine", 0, 400, cost_linear=10, cost_quadratic=0.025)]),
        limit_mw=9999,
    )
    outcome, schedules, _ = negotiate(built)
    above_ten = 602 / (50 + 0.1 + 20)  # equal marginal costs
    assert outcome.prices == pytest.approx(10 + above_ten, rel=1e-3)
    assert schedules["village"].output_mw == pytest.approx(above_ten / 10, rel=5e-3)


def test_a_scarcity_price_far_above_the_usual_is_found():
    built = scenario(
        iso([50, 50, 99], units=[unit("plant", cost_linear=10)]),
        disco("town", [10, 10, 10], units=[unit("shedding", 0, 20, cost_linear=9000)]),
    )
    outcome, _, cost = negotiate(built)
    assert cost == pytest.approx(10 * 220 + 9 * 9000, rel=1e-4)
    assert outcome.prices[0] == pytest.approx([10, 10, 9000], rel=0.01)


def test_free_power_needs_no_price():
    built = scenario(iso([5, 5], units=[unit("river")]), disco("town", [10, 3], units=[unit("brook", 0, 4)]))
    assert negotiate(built)[2] == 0


@pytest.mark.parametrize(
    "seed", [*range(500, 507), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(507, 514))]
)
def test_run_agrees_exactly_where_central_can_and_never_beats_it(tmp_path, seed):
    built = small_system(seed)
    pooled = tieline.central(built, tmp_path / "central", gap=1e-7, report=False)
    rounds = 300 if pooled.ok else None  # the search for the last percent would take most of the time
    certify = len(built.operators) > 2
    result = tieline.run(built, tmp_path / "run", report=False, certify=certify, max_rounds=rounds)
    assert result.ok == pooled.ok, result.message
    if result.ok:
        assert tieline.verify(built, result.folder).violations == []
        assert pooled.total_cost * (1 - 1e-5) <= result.total_cost <= pooled.total_cost * 1.05
        assert (result.lower_bound or 0) <= pooled.total_cost


def test_whole_units_that_can_never_fit_end_without_agreement():
    built = scenario(
        iso([0], units=[unit("block", 10, 10)]), disco("town", [5], units=[unit("engine", 7, 7)]), limit_mw=20
    )
    outcome, _, _ = negotiate(built)
    assert outcome.status is Status.NO_AGREEMENT
    assert (outcome.gap.tie, outcome.gap.hour, round(outcome.gap.mw, 3)) == ("town", 1, 2)
    assert "No commitments were found" in outcome.message


def test_a_congested_pocket_starts_its_own_engine():
    grid = iso(
        [0], units=[unit("plant", cost_linear=10)], lines=[line(1, 2, limit_mw=9)], tie_buses={"town": "2"}
    )
    _, schedules, cost = negotiate(
        scenario(grid, disco("town", [10], units=[unit("engine", 6, 6, cost_linear=50)]))
    )
    assert schedules["town"].on.all()
    assert cost == pytest.approx(6 * 50 + 4 * 10)


def exchanges(built, **options):
    negotiation = Negotiation(built.terms, Settings(**options))
    agents = {name: Responder(built.terms, data) for name, data in built.operators.items()}
    while negotiation.outcome is None:
        party, request = next(iter(negotiation.pending.items()))
        response = agents[party].answer(request)
        negotiation.receive(party, response)
        yield party, request, response, negotiation


def test_the_papers_method_follows_its_equations():
    options = {"method": "paper", "alpha0": 2, "beta0": 0.3, "growth": 1.1}
    steps = [
        step[:3] for step in exchanges(load_scenario("six-bus"), **options) if step[1].stage is Stage.ITERATE
    ]
    by_iso = [(request, response) for party, request, response in steps if party == "iso"]
    assert np.all(by_iso[0][0].alpha == 2)
    for (request, response), (following, _) in itertools.pairwise(by_iso):
        mismatch = response.flows - request.target
        np.testing.assert_allclose(following.alpha, request.alpha + 2 * request.beta**2 * mismatch)
        np.testing.assert_allclose(following.beta, 1.1 * request.beta)
    stops = [
        np.abs(response.flows - request.target).max() <= 1
        and all(answer.steady for _, asked, answer in steps if asked.round == request.round)
        for request, response in by_iso
    ]
    assert stops == [False] * (len(stops) - 1) + [True]
    assert all(request.task is Task.COMMIT for _, request, _ in steps)


def test_a_round_limit_is_honest_and_keeps_an_agreement_in_hand():
    built = load_scenario("six-bus")
    early, _, _ = negotiate(built, max_rounds=3)
    assert (early.status, early.rounds, early.flows) == (Status.ROUND_LIMIT, 3, None)
    built = load_scenario("all-or-nothing")  # it searches on after its first agreement
    late, _, cost = negotiate(built, max_rounds=negotiate(built)[0].rounds - 1)
    assert (late.status, late.converged) == (Status.AGREED, False)
    assert cost == pytest.approx(590, rel=1e-4)


def test_an_infeasible_operator_learns_why_and_sends_only_a_code(caplog):
    built = scenario(
        iso([1, 1], units=[unit()]), disco("town", [5, 32], units=[unit("engine", 0, 7)]), limit_mw=20
    )
    *_, (party, _, response, negotiation) = exchanges(built)
    assert (party, response.code, response.flows) == ("town", "infeasible", None)
    assert "town, hour 2: power balance is 5.000 MW short" in caplog.text
    assert "MW" not in negotiation.outcome.message


@pytest.mark.parametrize(("name", "cost"), [("all-or-nothing", 590), ("must-start", 1430)])
def test_scip_gets_the_exact_quadratic_subproblem(name, cost, monkeypatch):
    pytest.importorskip("pyscipopt")
    monkeypatch.setattr("agents.solving.searching.linearised", None)
    assert negotiate(load_scenario(name), "scip")[2] == pytest.approx(cost, rel=1e-6)


def test_a_solver_without_quadratic_costs_gets_tangents():
    assert negotiate(load_scenario("all-or-nothing"), "scipy")[2] == pytest.approx(590, rel=1e-6)


def test_an_iso_with_free_power_that_runs_short_finds_the_discos_price():
    built = scenario(
        iso([0, 0, 0], units=[unit("river", 0, 20)]),
        disco("town", [5, 8, 26], units=[unit("engine", 0, 20, cost_linear=4000, cost_quadratic=10)]),
    )
    outcome, _, cost = negotiate(built)
    assert cost == pytest.approx(6 * 4000 + 360, rel=1e-4)
    assert outcome.prices[0] == pytest.approx([0, 0, 4120], abs=5)
