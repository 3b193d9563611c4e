"""Methods written against the public interface."""

import ast
import inspect
from pathlib import Path

import numpy as np
import pytest

import tieline
from coordinator.methods import admm as shipped
from coordinator.methods.admm import admm
from tests.support.in_memory import negotiate
from tests.support.runs import SIX_BUS_COST
from tieline import InputError, Position, Status, load_scenario
from tieline.options.own_code import OwnFunction


def with_method(function, case="must-start"):
    own = OwnFunction.of(function, "--method")
    return negotiate(load_scenario(case), method=own.label, function=own.load_generator())


def test_admm_reaches_the_optimum_and_uses_public_names_only():
    outcome, _, cost = negotiate(load_scenario("six-bus"), method="admm")
    assert outcome.converged
    assert cost == pytest.approx(SIX_BUS_COST, rel=1e-4)
    tree = ast.parse(Path(shipped.__file__).read_text())
    imported = [each.name for node in tree.body if isinstance(node, ast.ImportFrom) for each in node.names]
    assert imported
    assert set(imported) <= set(tieline.__all__)


def test_a_method_that_asks_nothing_is_still_committed_and_settled():
    def idle(table):
        yield from ()
        return Position(0, 0, -10, 1)

    outcome, schedules, _ = with_method(idle)
    assert outcome.status is Status.AGREED
    assert np.array_equal(schedules["iso"].tie_mw["town"], schedules["town"].tie_mw["town"])


def misshapen(table):
    yield table.ask_discos("relax", np.zeros(7), 0, 1)


def not_a_number(table):
    yield table.ask_iso("relax", 0, np.nan, 1)


def negative_penalty(table):
    yield table.ask_iso("relax", 0, 0, -1)


def private_task(table):
    yield table.ask_iso("bound", 0, 0, 1)


def uncommitted(table):
    yield table.ask_discos("dispatch", 0, 0, 1)


def unyielded(table):
    yield table.ask_iso("relax", table.ask_discos("relax", 0, 0, 1), 0, 1)


def raw(table):
    yield {"iso": "anything"}


def dividing(table):
    yield (yield from table.ask_iso("relax", 0, 0, 1)).size / 0


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (misshapen, r"target has the shape \(7,\)"),
        (not_a_number, "alpha must be from .* not nan"),
        (negative_penalty, "beta must be from 0"),
        (private_task, "the task must be"),
        (uncommitted, "dispatch keeps the last commitment"),
        (unyielded, "a question has no answer"),
        (raw, "a method yields"),
        (dividing, "ZeroDivisionError"),
    ],
)
def test_a_mistake_is_reported_with_its_file_and_line(method, cause):
    line = inspect.getsourcelines(method)[1] + 1
    with pytest.raises(InputError, match=rf"test_own_method\.py, line {line}: {cause}"):
        with_method(method)


def test_a_method_must_yield_and_return_a_position():
    with pytest.raises(InputError, match="must yield its questions"):
        with_method(lambda table: None)
    with pytest.raises(InputError, match="it returned NoneType"):
        with_method(lambda table: (question for question in ()))


def test_a_lambda_resumes_only_when_given_again_and_unchanged(tmp_path):
    def stop_early(progress):
        if progress.round >= 2 and not stopped:
            stopped.append(progress.round)
            raise KeyboardInterrupt

    def slow(rounds):
        def method(table):
            import time

            for number in range(rounds):
                time.sleep(0.5 * (number == 2))  # so that the interruption comes before the end
                yield table.ask_iso("relax", 0, rounds, 1)
            return (yield from admm(table))

        return lambda table: method(table)

    stopped, out = [], tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        tieline.run("must-start", out, method=slow(4), progress=stop_early, report=False)
    with pytest.raises(InputError, match="--resume needs --method python:<lambda> again"):
        tieline.run(None, out, resume=True)
    with pytest.raises(InputError, match="asks something else in round 1"):
        tieline.run(None, out, resume=True, method=slow(5))
    assert tieline.run(None, out, resume=True, method=slow(4), report=False).total_cost == pytest.approx(1430)
