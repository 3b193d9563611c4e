"""Ctrl-C stops a program in good order, wherever it arrives."""

import signal
import time
import weakref
from functools import partial

import pytest

from tests.support.forked import Forked
from tests.support.runs import all_ended, ended
from tests.support.upsets import ctrl_c_in_zeromq, once_at


@pytest.mark.parametrize("kind", ["welcome", "request", "response"])
def test_an_agent_leaves_and_can_rejoin(parties, kind):
    running = parties.start(east=partial(once_at, kind, ctrl_c_in_zeromq))
    assert "start the agent again" in ended(running["east"], 130)
    all_ended(running | parties.start("east"))
    parties.assert_right(200)


def test_an_agent_that_has_heard_the_decision_keeps_it(parties):
    said = all_ended(parties.start(east=partial(once_at, "decision", ctrl_c_in_zeromq)))
    assert "Agreed" in said["east"]
    parties.assert_right(200)


def test_the_coordinator_tells_the_agents(parties):
    running = parties.start(coordinator=partial(once_at, "response", ctrl_c_in_zeromq, round=2))
    all_ended(running, **dict.fromkeys(parties.names, 130))
    all_ended(parties.start())
    parties.assert_right(200)


def drop_ctrl_c_and_work_on():
    from tieline.cli import app

    def build_app(_):
        weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
        time.sleep(60)
        raise SystemExit(0)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    app.build_app = build_app


def test_a_command_stops_though_a_finalizer_took_it():
    with Forked("scenarios", before=[drop_ctrl_c_and_work_on]) as command:
        assert not ended(command, 130)
