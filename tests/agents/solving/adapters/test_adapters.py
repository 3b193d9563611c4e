"""Every installed solver, held to one contract. Install gurobipy, cylp, cplex or xpress to test those."""

import json
import os
import subprocess
import sys
import threading
import time

import highspy
import numpy as np
import pytest
from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS
from scipy import sparse

import tieline
from agents.answering.responder import Responder
from agents.solving.adapters import through_cvxpy
from agents.solving.adapters.mixed_integer import (
    Effort,
    OutOfTimeError,
    SolverError,
    check_solver,
    mixed_integer_solver,
)
from agents.solving.program import Program
from protocol.errors import InputError
from protocol.wire.messages import Code, Request, Stage, Task
from scenarios.generators.small_systems import small_system

DIRECT = [name for name in ("HIGHS", "SCIP", "SCIPY", "GUROBI") if name in INSTALLED_MI_SOLVERS]
LIMITED = DIRECT + [name for name in ("CBC", "CPLEX", "XPRESS") if name in INSTALLED_MI_SOLVERS]
SIX_BUS = 55_586.64


def program(linear, matrix, rhs, upper, integer, equality=False, offset=0.0):
    size, rows = len(linear), len(rhs)
    return Program(
        quadratic=np.zeros(size),
        centre=np.zeros(size),
        linear=np.array(linear, float),
        offset=offset,
        matrix=sparse.csr_array(np.array(matrix, float)),
        rhs=np.array(rhs, float),
        equality=np.full(rows, equality),
        seldom_binding=np.zeros(rows, bool),
        lower=np.zeros(size),
        upper=np.full(size, upper, float),
        integer=np.full(size, integer),
    )


def knapsack():
    """Items 2 and 3 are best: 100 - 8 - 7."""
    return program([-10, -8, -7], [[6, 4, 4]], [9], 1, True, offset=100.0)


def market_split(*, slack):
    """Hours of search for any solver. With slack every point is feasible; without, none is likely to be."""
    weights = np.random.default_rng(1).integers(100, size=(6, 50))
    matrix = np.hstack([weights, np.eye(6), -np.eye(6)])
    upper, integer = [1] * 50 + [1e4 * slack] * 12, [True] * 50 + [False] * 12
    return program([0] * 50 + [1] * 12, matrix, weights.sum(axis=1) // 2, upper, integer, True, offset=0.0)


@pytest.mark.parametrize("name", LIMITED)
def test_optimum_bound_and_infeasibility(name):
    solver = mixed_integer_solver(name.lower())
    solution = solver.solve(knapsack(), Effort(), start=np.array([1.0, 0, 0]))
    assert solution.x == pytest.approx([0, 1, 1], abs=1e-6)
    assert solution.bound == pytest.approx(85 if name in DIRECT else -np.inf)
    assert solver.solve(program([1, 1], [[2, 2]], [3], 1, True, True), Effort()) is None


@pytest.mark.parametrize("name", [name for name in LIMITED if mixed_integer_solver(name).solves_quadratic])
def test_quadratic_costs_are_counted_from_their_centre(name):
    pulled = knapsack().pulled(np.array([0]), np.array([1.0]), np.array([6.0]))
    solution = mixed_integer_solver(name).solve(pulled, Effort())
    assert pulled.value(solution.x) == pytest.approx(90)
    assert solution.bound == pytest.approx(90 if name in DIRECT else -np.inf)


@pytest.mark.parametrize("name", LIMITED)
def test_a_time_limit_gives_the_solution_in_hand_or_says_that_time_ran_out(name):
    solver, hard = mixed_integer_solver(name), market_split(slack=True)
    solution = solver.solve(hard, Effort(deadline=time.monotonic() + 0.5))
    assert hard.matrix @ solution.x == pytest.approx(hard.rhs, abs=1e-3)
    assert solution.bound < hard.value(solution.x)
    with pytest.raises(OutOfTimeError):
        solver.solve(market_split(slack=False), Effort(deadline=time.monotonic() + 0.1))


@pytest.mark.parametrize("name", LIMITED)
def test_a_gap_ends_a_search_that_would_take_hours(name):
    hard = market_split(slack=True)
    hard = hard.charged(np.array([0]), -1e6)
    solution = mixed_integer_solver(name).solve(hard, Effort(relative_gap=0.01))
    assert hard.value(solution.x) < -0.99e6


@pytest.mark.parametrize("name", [name for name in DIRECT if name != "SCIPY"])
def test_another_thread_breaks_a_search_off(name):
    def broken_off(hard, seconds, start=None):
        effort = Effort(interrupt=threading.Event())
        threading.Timer(seconds, effort.interrupt.set).start()
        return mixed_integer_solver(name).solve(hard, effort, start)

    hard = market_split(slack=True)
    assert hard.matrix @ broken_off(hard, 0.5, np.zeros(hard.size)).x == pytest.approx(hard.rhs, abs=1e-3)
    with pytest.raises(OutOfTimeError):
        broken_off(market_split(slack=False), 0.1)


def test_highs_says_in_its_own_words_what_it_refuses():
    with pytest.raises(SolverError, match=r"HiGHS refused the model: .*1e\+15"):
        mixed_integer_solver(None).solve(program([1], [[1e18]], [1], 1, True), Effort())
    with pytest.raises(SolverError, match="HiGHS refused mip_rel_gap = -1"):
        mixed_integer_solver(None).solve(knapsack(), Effort(relative_gap=-1.0))


def test_a_model_that_scipy_refuses_is_not_called_infeasible():
    with pytest.raises(SolverError, match="Model error"):
        mixed_integer_solver("SCIPY").solve(program([1], [[1e18]], [1], 1, True), Effort())


def test_options_that_a_solver_would_ignore_are_refused(monkeypatch):
    monkeypatch.setattr("cvxpy.reductions.solvers.defines.INSTALLED_MI_SOLVERS", ["GLPK_MI"])
    check_solver("glpk_mi")
    with pytest.raises(InputError, match="--time-limit cannot be passed to GLPK_MI"):
        tieline.central("six-bus", solver="glpk_mi", time_limit=5)
    with pytest.raises(InputError, match="--gap cannot be passed to GLPK_MI"):
        tieline.central("six-bus", solver="glpk_mi", gap=0.01)


def test_a_solver_without_an_adapter_gives_its_solution_and_no_bound():
    solution = through_cvxpy.ThroughCvxpy("SCIPY").solve(knapsack(), Effort())
    assert solution.x == pytest.approx([0, 1, 1], abs=1e-6)
    assert solution.bound == -np.inf


def test_a_schedule_without_a_bound_is_written(monkeypatch, tmp_path):
    monkeypatch.setattr("agents.solving.model_solver.mixed_integer_solver", through_cvxpy.ThroughCvxpy)
    result = tieline.central("six-bus-case1", tmp_path / "run", solver="SCIPY", gap=0, report=False)
    assert result.ok
    assert result.lower_bound is None


@pytest.mark.parametrize("name", ["SCIP", "SCIPY"])
def test_central_to_no_gap_and_out_of_time(name, tmp_path):
    result = tieline.central("six-bus", tmp_path / "exact", solver=name, gap=0, time_limit=1.5, report=False)
    if result.status != "time_limit":  # as on a busy machine
        assert (result.lower_bound or 0) - 0.01 <= SIX_BUS <= result.total_cost + 0.01
    late = tieline.central("six-bus", tmp_path / "late", solver=name, time_limit=1e-3, report=False)
    assert late.status == "time_limit" or late.lower_bound - 0.01 <= SIX_BUS <= late.total_cost + 0.01


def test_another_user_of_highs_is_neither_harmed_nor_harmful(tmp_path):
    def own_solve(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.maximize(highs.addIntegral(0, 3))
        return highs.getObjectiveValue()

    highspy.Highs.resetGlobalScheduler(True)
    assert mixed_integer_solver(None).solve(knapsack(), Effort())
    assert own_solve(3) == 3
    assert tieline.central("six-bus", tmp_path / "a", report=False).total_cost == pytest.approx(SIX_BUS)
    assert own_solve(3) == 3
    highspy.Highs.resetGlobalScheduler(True)


CHATTY = """
import ctypes, json, threading
from agents.solving.adapters.chatter import on_standard_error
with on_standard_error():
    print("from Python")
    ctypes.CDLL(None).puts(b"from C")
    other = threading.Thread(target=print, args=["[1,"])
    other.start()
    other.join()
print("2]")
"""


@pytest.mark.skipif(os.name != "posix", reason="calls the C library")
def test_what_a_solver_prints_goes_to_standard_error():
    done = subprocess.run([sys.executable, "-c", CHATTY], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout) == [1, 2]
    assert sorted(done.stderr.splitlines()) == ["from C", "from Python"]


@pytest.mark.parametrize("name", [name for name in LIMITED if name in ("GUROBI", "CPLEX", "XPRESS")])
def test_a_size_limited_licence_is_named(name, capfd):
    try:
        mixed_integer_solver(name).solve(program([-1] * 9000, [[1] * 9000], [5], 1, True), Effort())
    except SolverError as error:
        message = str(error)
    else:
        pytest.skip("a full licence")
    printed = capfd.readouterr()
    assert not printed.out
    assert any(word in f"{message} {printed.err}".lower() for word in ("licen", "edition", "maximum"))


CTRL_C = """
import os, signal, sys, threading
from tests.agents.solving.adapters.test_adapters import Effort, market_split, mixed_integer_solver
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    mixed_integer_solver(None).solve(market_split(slack=True), Effort())
except KeyboardInterrupt:
    sys.exit(130)
"""


def test_ctrl_c_ends_a_search_and_the_process_cleanly():
    root = os.path.join(os.path.dirname(__file__), "../../../..")
    assert subprocess.run([sys.executable, "-c", CTRL_C], cwd=root, timeout=120).returncode == 130


def test_a_far_target_under_a_steep_penalty_is_not_taken_for_infeasibility():
    terms, operators = small_system(1111).terms, small_system(1111).operators
    agent, nothing = Responder(terms, operators["disco3"]), np.zeros((1, 6))
    agent.answer(Request(1, Stage.COMMIT, Task.COMMIT, ("disco3",), nothing, nothing - 20, nothing + 1))
    dice = np.random.default_rng(0)
    for number in range(2, 40):
        target, beta = dice.choice([-5.0, 5, 240, 2400], (1, 6)), dice.choice([1.0, 30], (1, 6))
        request = Request(number, Stage.SETTLE, Task.SETTLE, ("disco3",), target, nothing, beta, basis=1)
        assert agent.answer(request).code is Code.OK
