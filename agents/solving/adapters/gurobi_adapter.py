"""Gurobi. CVXPY's own interface to it swallows its errors, those of the licence among them."""

from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from agents.solving.adapters.interface import (
    Effort,
    MixedIntegerSolver,
    NoSolution,
    Solution,
    SolverError,
    cost_unit,
)
from agents.solving.program import Program
from protocol.terms import Array

_ENDS = {
    GRB.INFEASIBLE: NoSolution.INFEASIBLE,
    GRB.INF_OR_UNBD: NoSolution.INFEASIBLE,  # the relaxation was bounded
    GRB.NODE_LIMIT: NoSolution.OUT_OF_NODES,
    GRB.TIME_LIMIT: NoSolution.OUT_OF_TIME,
    GRB.INTERRUPTED: NoSolution.OUT_OF_TIME,
}
_CAUSES = {GRB.Error.SIZE_LIMIT_EXCEEDED: "the model is too large for a size-limited license"}


class Gurobi(MixedIntegerSolver):
    name = "GUROBI"
    solves_quadratic = obeys_gap = obeys_time_limit = True

    def _search(self, program: Program, effort: Effort, start: Array | None) -> Solution | NoSolution:
        try:
            # Set this early, OutputFlag also keeps the licence's banner off standard output.
            with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as gurobi:
                unit = _state(gurobi, program, effort, start)
                gurobi.optimize(lambda model, _: model.terminate() if effort.interrupted else None)
                if gurobi.Status == GRB.INTERRUPTED and not effort.interrupted:
                    raise KeyboardInterrupt  # which Gurobi has caught
                return _outcome(gurobi, unit)
        except gurobipy.GurobiError as error:
            # Outside the main thread an error has only its number.
            names = (name for name in dir(GRB.Error) if getattr(GRB.Error, name) == error.errno)
            cause = str(error) or _CAUSES.get(error.errno) or next(names, "unknown")
            raise SolverError(f"Gurobi failed with error {error.errno}: {cause}") from error


def _state(gurobi: Any, program: Program, effort: Effort, start: Array | None) -> float:
    """Gives the unit of its costs."""
    unit, kinds = cost_unit(program.linear, program.quadratic), np.where(program.integer, "I", "C")
    x = gurobi.addMVar(program.size, program.lower, program.upper, vtype=kinds)
    gurobi.addMConstr(program.matrix, x, np.where(program.equality, "=", "<"), program.rhs)
    gurobi.setMObjective(
        sparse.diags_array(program.quadratic / unit) if program.quadratic.any() else None,
        (program.linear - 2 * program.quadratic * program.centre) / unit,
        program.value(np.zeros(program.size)) / unit,
    )
    if start is not None:
        x.Start = np.where(program.integer, start, GRB.UNDEFINED)
    options = {
        "MIPGapAbs": effort.absolute_gap / unit,
        "MIPGap": effort.relative_gap,
        "NodeLimit": effort.nodes,
        "TimeLimit": effort.seconds,
    }
    for name, value in options.items():
        if value is not None:
            gurobi.setParam(name, value)
    return unit


def _outcome(gurobi: Any, unit: float) -> Solution | NoSolution:
    if gurobi.SolCount and gurobi.Status in (GRB.OPTIMAL, *_ENDS):
        linear_bound = gurobi.ObjVal if gurobi.Status == GRB.OPTIMAL else -np.inf
        bound = gurobi.ObjBound if gurobi.IsMIP else linear_bound
        x = np.array(gurobi.getAttr("X", gurobi.getVars()))
        return Solution(x, unit * bound if bound > -GRB.INFINITY else -np.inf)
    if gurobi.Status in _ENDS:
        return _ENDS[gurobi.Status]
    raise SolverError(f"Gurobi stopped with status {gurobi.Status}")
