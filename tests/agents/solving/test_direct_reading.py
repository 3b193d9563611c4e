"""The quick way of compiling gives what CVXPY's reductions give, or stands back."""

import cvxpy as cp
import numpy as np
import pytest

from agents.model.operator_model import Model
from agents.model.piece import Piece
from agents.solving.compiling import read_directly, reduced
from scenarios.loading import load_scenario
from tests.support.full_scenario import full_scenario


def evaluated(part, values):
    x = np.zeros(len(part.linear))
    for key, columns in part.columns.items():
        x[columns] = values[key]
    excess = part.matrix @ x - part.rhs
    kinds = (part.equality, part.seldom_binding, ~part.equality & ~part.seldom_binding)
    cost = part.linear @ x + part.offset + (0 if part.squares is None else x @ part.squares @ x)
    return [
        cost,
        *np.concatenate(
            [np.sort(np.abs(excess[kind]) if kind is kinds[0] else excess[kind]) for kind in kinds]
        ),
    ]


@pytest.mark.parametrize("build", [lambda: load_scenario("six-bus"), full_scenario])
def test_both_ways_agree_on_whole_models(build):
    built, dice = build(), np.random.default_rng(0)
    for name, operator in built.operators.items():
        pieces = Model(operator, built.terms.ties_of(name)).pieces
        values = {x.id: dice.normal(size=x.size) for piece in pieces for x, *_ in piece.declared}
        for piece in pieces:
            np.testing.assert_allclose(
                evaluated(read_directly(piece), values), evaluated(reduced(piece), values), atol=1e-9
            )


@pytest.mark.parametrize(
    "other",
    [
        lambda x: cp.abs(x) <= 1,
        lambda x: cp.multiply(x, x) <= 1,
        lambda x: x <= cp.Parameter(value=1),
        lambda x: x <= cp.Variable(boolean=True),
        lambda x: x <= np.inf,
        lambda x: cp.SOC(x[0], x),
    ],
)
def test_anything_else_is_left_to_the_reductions(other):
    assert read_directly(Piece([other(cp.Variable(2))])) is None
