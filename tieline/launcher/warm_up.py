"""Pays CVXPY's lazy imports and first-use costs once, before the agents are forked."""

import cvxpy as cp


def warm_up() -> None:
    """Compiles but does not solve, since a solver's threads would not survive a fork."""
    x, on = cp.Variable(2, bounds=[0, 1]), cp.Variable(2, boolean=True)
    cp.Problem(cp.Minimize(cp.sum(x)), [x <= on, cp.sum(x) == 1]).get_problem_data(cp.HIGHS)
