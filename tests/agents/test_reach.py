"""A hint of the DISCOs' flexibility holds for one search."""

import numpy as np
import pytest

from agents.answering.responder import Responder
from agents.solving.committing import Committer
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


def test_a_second_search_under_a_hint_needs_more_at_stake(monkeypatch):
    """The DISCOs may not give what it counts on, so it tends to save less than it promises."""
    fleet = [unit(f"u{n}", 30, 60, cost_fixed=100 + 7 * n, cost_linear=10 + n) for n in range(7)]
    built = scenario(iso([100, 140, 200, 260, 210, 150], units=fleet), disco("town", [10] * 6), limit_mw=80)
    search, searches, ones = Committer._search, [], np.ones((1, 6))
    monkeypatch.setattr(Committer, "_search", lambda *given: searches.append(1) or search(*given))

    def searches_again(rise, reach):
        agent = Responder(built.terms, built.operators[ISO])
        agent.answer(Request(1, Stage.COMMIT, Task.COMMIT, ("town",), 10 * ones, -15 * ones, ones))
        searches.clear()
        target = (10 + rise) * ones
        agent.answer(
            Request(2, Stage.COMMIT, Task.COMMIT, ("town",), target, -15 * ones, ones, basis=1, reach=reach)
        )
        return bool(searches)

    rises = np.geomspace(0.01, 10, 11)
    plain, hinted = (
        [searches_again(r, reach) for r in rises] for reach in (None, Reach(70 * ones, 70 * ones))
    )
    assert 0 < sum(hinted) < sum(plain) < len(rises)
