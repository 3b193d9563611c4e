"""Ties that no constraint tells apart are searched as one, and the search still finds the optimum."""

import itertools

import numpy as np
import pytest

from agents.answering.ties import Ties
from agents.model.operator_model import Model
from agents.solving.adapters.interface import Effort
from agents.solving.model_solver import ModelSolver
from agents.solving.pooling import pooled
from tests.support.builders import disco, iso, line, scenario, unit

TOWNS = tuple(f"town{number}" for number in range(6))
TOLERANCE = 0.1


def problem(seed, **iso_fields):
    """Two hours, in which some ties are soft, some rigid, and some can reach their limits."""
    dice = np.random.default_rng(seed)
    units = [
        unit("plant", 40, 200, cost_linear=10, cost_quadratic=0.02),
        unit("peaker", 30, 120, cost_fixed=dice.uniform(0, 400), cost_linear=14),
    ]
    the_iso = iso(dice.uniform(60, 180, 2), units=units, **iso_fields)
    built = scenario(the_iso, *(disco(name, [0, 0]) for name in TOWNS), limit_mw=15)
    solver = ModelSolver([model := Model(the_iso, built.terms.ties)])
    target, alpha, beta = (
        dice.uniform(0, 14, (6, 2)),
        -dice.uniform(14, 18, (6, 2)),
        dice.uniform(-1, 1.5, (6, 2)),
    )
    ties = Ties(solver, model, TOWNS)
    return solver, ties, ties.priced(target, alpha, 10**beta)


@pytest.mark.parametrize("seed", range(8))
def test_the_search_finds_the_cheapest_commitment_and_shares_the_flows_out(seed):
    solver, ties, priced = problem(seed)
    dispatches = (solver.dispatch(np.array(on), priced) for on in itertools.product([False, True], repeat=4))
    least = min(point.objective for point in dispatches if point)
    found = solver.search(priced, Effort(), [solver.relax(priced)], tolerance=TOLERANCE)
    assert solver.dispatch(found.commitment, priced).objective == pytest.approx(least, abs=10 * TOLERANCE)
    program, x = priced(solver.program), found.point.x[: solver.program.size]
    assert np.all(program.matrix @ x <= program.rhs + 1e-6)
    assert np.abs(ties.flows(found.point)).max() <= 15 + 1e-6
    assert found.cost == pytest.approx(least, abs=0.005 * abs(least) + 10 * TOLERANCE)


def test_a_line_limit_keeps_the_ties_on_its_two_sides_apart():
    beyond = dict.fromkeys(TOWNS[:2], "2")
    solver, ties, priced = problem(0, lines=[line(1, 2, limit_mw=1)], tie_buses=beyond)
    relaxed = solver.relax(priced)
    pools = pooled(priced(solver.program), ties.columns, relaxed.x, 1e4, TOLERANCE)
    assert sorted(pools.flows) == sorted(ties.columns.reshape(6, 2)[2:].ravel())


def test_ties_that_can_move_by_next_to_nothing_are_searched_all_the_same():
    solver, ties, priced = problem(0)
    flows = ties.flows(solver.relax(priced))

    def narrow(program):
        return priced(program).bounded(ties.columns, flows.ravel() - 1e-9, flows.ravel() + 1e-9)

    found = solver.search(narrow, Effort(), [solver.relax(narrow)], tolerance=TOLERANCE)
    assert ties.flows(found.point) == pytest.approx(flows, abs=1e-6)
