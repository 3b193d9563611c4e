"""What a rolling horizon accepts of an operator's own constraints and costs."""

import cvxpy as cp
import pytest

from agents.solving.own_totals import refuse_totals
from protocol.errors import InputError
from tests.agents.model.test_extension import blocks, case, peak_charge


def check(extend, steps=2):
    built = case()
    refuse_totals(built.terms, built.operators["town"], extend, steps)


def overdraft(model):
    over = cp.Variable(model.steps, nonneg=True)
    model.add(model.flow[0] <= 15 + over, cost=4 * over)


def booked(model):
    model.add(model.flow <= cp.Variable(bounds=[0, 20]))


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize(
    "extend",
    [
        peak_charge,
        blocks,
        booked,
        lambda model: model.add(cp.sum(model.output) <= 10),
        lambda model: model.add(cp.abs(cp.diff(model.flow[0])) <= 5),
        lambda model: model.add(cp.sum(model.stops) <= 1),
        lambda model: model.add(cost=cp.sum(model.flow)),
    ],
)
def test_what_spans_steps_is_refused(extend, steps):
    with pytest.raises(InputError, match="per_window=True"):
        check(extend, steps)


@pytest.mark.parametrize(
    "extend",
    [
        overdraft,
        lambda model: model.add([model.output[0, t] >= 1 for t in range(model.steps)]),
        lambda model: model.add(model.stops <= 0, cost=cp.square(model.flow) + cp.abs(model.output - 3)),
        lambda model: model.add(cp.sum(model.output) <= 10, per_window=True),
        lambda model: None,
    ],
)
def test_what_holds_by_step_or_is_meant_per_window_is_taken(extend):
    check(extend)


def test_the_line_is_named():
    def several(model):
        model.add(model.flow <= 50)
        model.add(cp.sum(model.flow) <= 50)
        model.add(model.flow >= 0)

    with pytest.raises(InputError, match=f"line {several.__code__.co_firstlineno + 2}: "):
        check(several)
