"""HiGHS, the default solver for searches."""

import os
import threading
from typing import Any

import highspy
import numpy as np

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

_TINY_COLUMNS = 1500  # below this, presolve and its restarts take longer than the search
_MOST_THREADS = 2  # a fixed number keeps the result the same on larger machines
_THOROUGH_ONLY = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_find_analytic_centre",
    "mip_allow_restart",  # repeats the root's cuts, which takes longer than the rest of a quick search
)
_LIMITS = {
    "kSolutionLimit": NoSolution.OUT_OF_NODES,
    "kTimeLimit": NoSolution.OUT_OF_TIME,
    "kInterrupt": NoSolution.OUT_OF_TIME,
}


def _threads(program: Program, effort: Effort) -> int:
    """Only the ISO and `central` search thoroughly, and nothing else works meanwhile."""
    return min(os.cpu_count() or 1, _MOST_THREADS) if effort.thorough and program.size >= _TINY_COLUMNS else 1


def _limits(effort: Effort, unit: float) -> dict[str, object]:
    """Options that must be obeyed."""
    return {
        "mip_abs_gap": effort.absolute_gap / unit,
        "mip_rel_gap": effort.relative_gap,
        "mip_max_nodes": effort.nodes,
        "time_limit": effort.seconds,
    }


def _tuning(program: Program, effort: Effort) -> dict[str, object]:
    """Options that only save time. A release of HiGHS that lacks one does without."""
    return {
        "threads": _threads(program, effort),
        "parallel": "on" if _threads(program, effort) > 1 else "off",
        "mip_allow_cut_separation_at_nodes": False,
        "mip_heuristic_run_feasibility_jump": False,
        "presolve": "off" if program.size < _TINY_COLUMNS else "choose",
        **dict.fromkeys(_THOROUGH_ONLY, effort.thorough),
    }


class Highs(MixedIntegerSolver):
    name = "HIGHS"
    obeys_gap = obeys_time_limit = True

    def _search(self, program: Program, effort: Effort, start: Array | None) -> Solution | NoSolution:
        # HiGHS keeps one pool of workers for each calling thread, and refuses to change its size. In a new
        # thread we neither meet the pool of another user of HiGHS nor leave ours in that user's way.
        search = _Search(program, effort)
        return in_own_thread(lambda: search.run(start), effort, search.stopped.set, search.so_far)


class _Search:
    def __init__(self, program: Program, effort: Effort) -> None:
        self._program, self._effort, self._errors = program, effort, list[str]()
        self._unit, self._bound = cost_unit(program.linear, program.quadratic), -np.inf
        self._best: Array | None = None
        self.stopped = threading.Event()

    def so_far(self) -> Solution | NoSolution:
        """Parts of a large search do not look at the clock for many seconds."""
        return NoSolution.OUT_OF_TIME if self._best is None else Solution(self._best, self._bound)

    def _keep(self, event: Any) -> None:
        self._best = np.array(event.data_out.mip_solution)

    def _look_up(self, event: Any) -> None:
        self._bound = self._unit * event.data_out.mip_dual_bound
        if self._effort.report and not self._effort.expired:
            self._effort.report(self._unit * event.data_out.mip_primal_bound, self._bound)
        event.interrupt(self.stopped.is_set())

    def run(self, start: Array | None) -> Solution | NoSolution:
        self._highs = highs = highspy.Highs()
        program, effort, unit = self._program, self._effort, self._unit
        highs.setOptionValue("log_to_console", False)
        highs.cbLogging += self._note
        highs.cbMipInterrupt += self._look_up
        if effort.deadline is not None:
            highs.cbMipImprovingSolution += self._keep
        try:
            for name, value in _tuning(program, effort).items():
                highs.setOptionValue(name, value)
            self._errors.clear()
            for name, value in _limits(effort, unit).items():
                if value is not None:
                    self._check(highs.setOptionValue(name, value), f"refused {name} = {value}")
            self._check(self._pass(program, unit), "refused the model")
            if start is not None:
                whole = np.flatnonzero(program.integer)
                highs.setSolution(len(whole), whole.astype(np.int32), start[whole])  # only a hint
            self._check(highs.run(), "failed")
            return self._outcome(program, unit)
        finally:
            highs.clear()  # its callbacks refer to it, so it would keep its memory until a collection

    def _pass(self, program: Program, unit: float) -> Any:
        matrix = program.matrix
        return self._highs.passModel(
            program.size,
            len(program.rhs),
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            program.offset / unit,
            program.linear / unit,
            program.lower,
            program.upper,
            np.where(program.equality, program.rhs, -np.inf),
            program.rhs,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            program.integer.astype(np.int32),
        )

    def _outcome(self, program: Program, unit: float) -> Solution | NoSolution:
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status.name in ("kInfeasible", "kUnboundedOrInfeasible"):  # the relaxation was bounded
            return NoSolution.INFEASIBLE
        in_hand = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if in_hand and status.name in ("kOptimal", *_LIMITS):
            linear_bound = info.objective_function_value if status.name == "kOptimal" else -np.inf
            bound = info.mip_dual_bound if program.integer.any() else linear_bound
            return Solution(np.array(self._highs.getSolution().col_value), unit * bound)
        if status.name in _LIMITS:
            return _LIMITS[status.name]
        raise self._failure(f"stopped with status {self._highs.modelStatusToString(status)}")

    def _note(self, event: Any) -> None:
        if event.message.startswith("ERROR:"):
            self._errors.append(" ".join(event.message.split()[1:]))

    def _check(self, status: Any, what: str) -> None:
        if status == highspy.HighsStatus.kError:
            raise self._failure(what)

    def _failure(self, what: str) -> SolverError:
        return SolverError(": ".join([f"HiGHS {what}", *self._errors[:3]]))
