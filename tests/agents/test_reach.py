"""A hint of the DISCOs' flexibility holds for one search."""

import numpy as np
import pytest

from agents.answering.responder import Responder
from protocol.terms import ISO
from protocol.wire.messages import Question, Reach, Request, Shifting, Stage, Task
from tests.support.builders import disco, iso, scenario, unit


def test_a_stand_in_may_still_exceed_its_ties_limit_after_a_search_with_stores():
    built = scenario(iso([0, 0], units=[unit()]), disco("town", [3, 3]), limit_mw=5)
    agent, ones = Responder(built.terms, built.operators[ISO]), np.ones((1, 2))

    def ask(number, task, mw, **more):
        asked = Request(
            number, Stage.COMMIT, task, ("town",), mw * ones, 0 * ones, ones, sealed=Question(), **more
        )
        return agent.answer(asked).flows

    ask(1, Task.COMMIT, 3, reach=Reach(ones, ones, Shifting(("town",), -ones, ones, -ones, ones)))
    assert ask(2, Task.SETTLE, 8) == pytest.approx(8 * ones, abs=1e-3)
