"""SCIP, which takes quadratic costs as they are."""

from typing import Any

import numpy as np
import pyscipopt

from agents.solving.adapters.interface import (
    Effort,
    MixedIntegerSolver,
    NoSolution,
    Solution,
    SolverError,
    cost_unit,
)
from agents.solving.adapters.own_thread import in_own_thread
from agents.solving.program import Program
from protocol.terms import Array

_LIMITS = {
    "totalnodelimit": NoSolution.OUT_OF_NODES,
    "timelimit": NoSolution.OUT_OF_TIME,
    "userinterrupt": NoSolution.OUT_OF_TIME,
}


class Scip(MixedIntegerSolver):
    name = "SCIP"
    solves_quadratic = obeys_gap = obeys_time_limit = True

    def _search(self, program: Program, effort: Effort, start: Array | None) -> Solution | NoSolution:
        unit = cost_unit(program.linear, program.quadratic)
        try:
            scip, columns = _model(program, unit)
            if start is not None:
                hint = scip.createPartialSol()
                for column in np.flatnonzero(program.integer):
                    scip.setSolVal(hint, columns[column], start[column])
                scip.addSol(hint)
            options = {
                "misc/catchctrlc": False,
                "heuristics/completesol/maxunknownrate": 1.0,  # the hint has only the integer columns
                "limits/absgap": effort.absolute_gap / unit,
                "limits/gap": effort.relative_gap,
                "limits/totalnodes": effort.nodes,
                "limits/time": effort.seconds,
            }
            scip.setParams({name: value for name, value in options.items() if value is not None})
            in_own_thread(scip.optimizeNogil, effort, scip.interruptSolve)
        except Exception as error:  # PySCIPOpt raises this very class, and SCIP explains on standard error
            raise SolverError(f"SCIP failed: {error}") from error
        status = scip.getStatus()
        if status in ("infeasible", "inforunbd"):  # the relaxation was bounded
            return NoSolution.INFEASIBLE
        if scip.getNSols() and status in ("optimal", "gaplimit", *_LIMITS):
            best, bound = scip.getBestSol(), scip.getDualbound()
            x = np.array([best[column] for column in columns])
            return Solution(x, -np.inf if scip.isInfinity(abs(bound)) else unit * bound)
        if status in _LIMITS:
            return _LIMITS[status]
        raise SolverError(f"SCIP stopped with status {status}")


def _model(program: Program, unit: float) -> tuple[Any, list[Any]]:
    scip = pyscipopt.Model()
    scip.hideOutput()
    columns = [
        scip.addVar(vtype="I" if whole else "C", lb=_finite(lower), ub=_finite(upper), obj=cost / unit)
        for whole, lower, upper, cost in zip(
            program.integer, program.lower, program.upper, program.linear, strict=True
        )
    ]
    scip.addObjoffset(program.offset / unit)
    starts, indices, entries = (
        part.tolist() for part in (program.matrix.indptr, program.matrix.indices, program.matrix.data)
    )
    for row, rhs in enumerate(program.rhs.tolist()):
        total = pyscipopt.quicksum(entries[k] * columns[indices[k]] for k in range(*starts[row : row + 2]))
        scip.addCons(total == rhs if program.equality[row] else total <= rhs)
    for column in np.flatnonzero(program.quadratic):  # its objective must be linear
        distance, square = scip.addVar(lb=None), scip.addVar(obj=program.quadratic[column] / unit)
        scip.addCons(distance == columns[column] - float(program.centre[column]))
        scip.addCons(distance * distance <= square)
    return scip, columns


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
