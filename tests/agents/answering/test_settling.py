"""A settlement that misses its target is costed only when asked, and to the same amount."""

import weakref

import numpy as np
import pytest

from agents.answering.responder import Responder
from grid.data.operator import Storage
from protocol.tolerance import AGREED_MW
from protocol.wire.messages import Finish, Request, Stage, Status, Task
from tests.support.builders import disco, iso, scenario, unit

UNITS = [unit("cheap", 0, 5, cost_linear=10), unit("dear", 0, 5, cost_linear=50)]
BUILT = scenario(iso([0, 0], units=[unit()]), disco("town", [12, 12], units=UNITS))


def town():
    return Responder(BUILT.terms, BUILT.operators["town"])


def ask(agent, task, target, price=0.0):
    target = np.array([target], dtype=float)
    basis = int(task is not Task.COMMIT)
    return agent.answer(
        Request(
            1 + basis, Stage.SETTLE, task, ("town",), target, 0 * target - price, 0 * target + 0.01, basis
        )
    )


@pytest.fixture
def settled():
    """It can do no less than 2 MW in the first hour. In the second, only one way to make 5 MW is cheap."""
    agent = town()
    ask(agent, Task.COMMIT, [2, 2], price=99)
    assert ask(agent, Task.SETTLE, [0, 7]).flows[0] == pytest.approx([2, 7], abs=1e-4)
    return agent


def test_the_schedule_and_its_cost_are_the_cheapest_at_the_nearest_flows(settled):
    flows = np.array([[2.0, 7]])
    schedule = settled.conclude(Finish(Status.AGREED, ("town",), flows, 0 * flows - 20, 1))
    assert schedule.output_mw == pytest.approx(np.array([[5, 5], [5, 0]]), abs=1e-3)


def test_a_restarted_agent_compares_as_before(settled):
    assert ask(settled, Task.COMPARE, [0, 0]).amounts == 0
    ask(settled, Task.SETTLE, [0, 6])
    restarted = town()
    restarted.restore(settled.snapshot())
    assert ask(restarted, Task.COMPARE, [0, 0]).amounts == pytest.approx(50, abs=0.05)


def test_a_past_windows_responder_is_freed_without_a_collection():
    agent = town()
    ask(agent, Task.COMMIT, [2, 2], price=99)
    ask(agent, Task.SETTLE, [0, 7])
    left = weakref.ref(agent)
    del agent
    assert left() is None


def town_with_a_battery(steps, **fields):
    battery = Storage("battery", "1", 2, 8, 0.95, 0.95, initial_mwh=4, final_mwh=3)
    built = scenario(
        iso([0] * steps, units=[unit()]), disco("town", [12] * steps, storage=[battery], **fields)
    )
    return Responder(built.terms, built.operators["town"])


def test_a_store_settles_against_the_direction_in_which_it_committed():
    agent = town_with_a_battery(2)
    assert ask(agent, Task.COMMIT, [12, 12], price=np.array([10, 90])).flows[0, 0] > 12.5
    assert ask(agent, Task.SETTLE, [5, 13.5]).flows[0] == pytest.approx([10, 13.5], abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_flows_at_the_edge_of_a_stores_range_still_get_a_schedule_after_other_questions(seed):
    dice, engine = np.random.default_rng(seed), unit("engine", 1, 3, cost_linear=40, cost_fixed=10)
    agent = town_with_a_battery(12, units=[engine] * (seed % 2))
    ask(agent, Task.COMMIT, [12] * 12, price=dice.uniform(10, 90, 12))
    near = ask(agent, Task.DISPATCH, dice.uniform(9, 15, 12), price=dice.uniform(10, 90, 12)).flows
    ask(agent, Task.SETTLE, dice.uniform(9, 15, 12))
    agreed = near + dice.uniform(-0.5, 0.5, 12) * AGREED_MW
    schedule = agent.conclude(Finish(Status.AGREED, ("town",), agreed, 0 * agreed - 20, 1))
    taken = 12 + schedule.charge_mw[0] - schedule.discharge_mw[0] - schedule.output_mw.sum(axis=0)
    assert taken == pytest.approx(agreed[0], abs=1e-3)
    assert np.minimum(schedule.charge_mw, schedule.discharge_mw).max() < 1e-4
