import itertools

import pytest

from agents.answering.pooled import solve_pooled
from grid.data.schedule import costs_of
from protocol.errors import InfeasibleError, InputError
from scenarios.generators.small_systems import small_system
from scenarios.loading import load_scenario
from tests.support.builders import disco, iso, scenario, unit
from tests.support.in_memory import negotiate


def test_no_total_is_asked_of_fewer_than_three():
    with pytest.raises(InputError, match="at least 3 operators"):
        negotiate(load_scenario("must-start"), certify=True)


def test_the_bound_is_tight_on_a_convex_system():
    towns = [disco(name, [10], units=[unit("engine", cost_quadratic=1)]) for name in ("a", "b")]
    outcome, _, cost = negotiate(scenario(iso([10], units=[unit(cost_quadratic=1)]), *towns), certify=True)
    assert outcome.certificate.total_cost == pytest.approx(cost, abs=1e-3)
    assert 299.5 < outcome.certificate.lower_bound <= 300


@pytest.mark.parametrize("method", ["staged", "paper"])
def test_the_bound_never_passes_an_exact_optimum(method):
    pytest.importorskip("pyscipopt")
    checked = 0
    for built in (small_system(seed) for seed in itertools.count()):
        if len(built.operators) < 3 or built.terms.hours > 2:
            continue
        try:
            exact = solve_pooled(built.terms, built.operators, "scip", 1e-9, None).schedules
        except InfeasibleError:
            continue
        optimum = sum(costs_of(built.operators[name], s.on, s.output_mw).total for name, s in exact.items())
        outcome, _, cost = negotiate(built, certify=True, method=method, iterations=5, max_rounds=100)
        assert outcome.certificate.lower_bound <= optimum <= cost * (1 + 1e-5)
        assert outcome.certificate.total_cost == pytest.approx(cost, rel=1e-5)
        if (checked := checked + 1) == 6:
            break
