"""Refuses own constraints and costs that a rolling horizon would repeat in each window, or cut at seams."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agents.model.extension import Addition, Extension
from agents.model.operator_model import Model
from agents.model.own_model import Extend, model_of
from agents.solving.extending import program_of
from agents.solving.program import Program
from grid.data.operator import Operator
from grid.data.rolling import Rolling
from protocol.errors import InputError
from protocol.terms import Terms
from protocol.windows import Window


def refuse_totals(terms: Terms, operator: Operator, extend: Extend | None, steps: int) -> None:
    """For windows of so many steps."""
    if extend is None:
        return
    window = Window(0, 0, 1, max(steps, 2))  # in a single step, a total looks like any other limit
    model = model_of(Rolling(operator).within(window), window.of_terms(terms).ties_of(operator.name), extend)
    program_of(model)  # for its mistakes
    extension = model.extension
    assert extension
    plain = Program()
    for piece in model.pieces:
        plain = plain.extended(piece)
    suspects = [added for added in extension.additions if not added.per_window]

    def up_to(count: int) -> bool:
        return _ties_steps(model, extension, plain, suspects[:count])

    if up_to(len(suspects)):
        place = suspects[bisect_left(range(1, len(suspects)), True, key=up_to)].place
        raise InputError(
            f"--extend for {operator.name}: {place}: this spans several steps, as a cap on a total or a cost "
            "that is one number does, and --window would count it anew in each window; leave out --window, "
            "write it step by step, or say model.add(..., per_window=True) if that is meant"
        )


def _ties_steps(model: Model, extension: Extension, plain: Program, additions: Sequence[Addition]) -> bool:
    """Whether a chain of rows and own variables leads from one step of the model to another."""
    steps = extension.steps
    if any(added.cost is not None and added.cost.shape[-1:] != (steps,) for added in additions):
        return True
    rows = sparse.lil_array(plain.extended(extension.piece(list(additions))).matrix[len(plain.rhs) :] != 0)
    if fleet := model.fleet:  # `stops` is written with the state of the step before
        starts, is_on = (plain.columns(each).reshape(-1, steps) for each in (fleet.starts, fleet.is_on))
        at, which = rows[:, starts[:, 1:].ravel()].nonzero()
        rows[at, is_on[:, :-1].ravel()[which]] = False
    step_of = np.full(rows.shape[1], -1)
    for variable in extension.variables.values():
        if variable.id in plain.starts and variable.shape[-1:] == (steps,):
            step_of[plain.columns(variable)] = np.arange(variable.size) % steps
    graph = sparse.bmat([[None, rows.T], [rows, None]], format="csr")
    chain = connected_components(graph, directed=False)[1][: len(step_of)]
    pairs = np.unique(np.column_stack([chain, step_of])[step_of >= 0], axis=0)
    return len(np.unique(pairs[:, 0])) < len(pairs)
