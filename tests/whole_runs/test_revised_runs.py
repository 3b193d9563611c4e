"""Revisions by negotiation: sealed, by hand, resumed, and with a DISCO that leaves."""

from contextlib import closing

import pytest

import tieline
from benchmarks.revisions import calmer
from tests.support.runs import ByHand, all_ended, assert_right
from tests.tieline.running.test_revise import past
from tieline.audit.privacy.audit import audit


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return tieline.run("six-bus", tmp_path_factory.mktemp("day"), report=False)


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    """No wind at the ISO from noon on."""
    case = tieline.load_scenario("six-bus")
    case.operators["iso"].profiles["wind"][12:] = 0
    return case.save(tmp_path_factory.mktemp("calm") / "case")


def test_with_nothing_changed_the_schedule_stands(day, tmp_path):
    again = tieline.run("six-bus", tmp_path, revise=day, at=13)
    assert_right("six-bus", tmp_path, day.total_cost)
    assert again.rounds < day.rounds / 2
    assert again.payments == pytest.approx(day.payments, rel=1e-4)
    assert again.frame("changes").query("what == 'unit on'").empty
    assert "What changed" in (tmp_path / "report.html").read_text()
    assert audit(tmp_path).findings.outside_schema == 0


@pytest.mark.slow
def test_a_revision_of_the_118_bus_day_takes_fewer_rounds_than_the_day(tmp_path):
    day = tieline.run("ieee118", tmp_path / "day", report=False)
    noon = tieline.run(
        calmer("ieee118", tmp_path / "calmer"), tmp_path / "noon", revise=day, at=13, report=False
    )
    assert noon.ok
    assert noon.rounds < day.rounds


def test_parties_started_by_hand_revise_in_sealed_rounds(day, calm, tmp_path):
    best = tieline.central(calm, tmp_path / "pooled", revise=day, at=13, report=False)
    with closing(ByHand(tmp_path, calm)) as parties:
        processes = parties.start("coordinator", more=("--revise", day.folder, "--at", "12:00"))
        stray = parties.start("disco1", more=("--revise", best.folder, "--at", 13))
        assert "--revise" in all_ended(stray, disco1=4)["disco1"]
        processes |= parties.start(
            *parties.terms.operators, more=("--revise", day.folder, "--at", 13, "--force")
        )
        all_ended(processes)
        noon = parties.assert_right(best.total_cost)
    assert (noon.summary["openings"], past(noon.folder, 12)) == (1, past(day.folder, 12))
    assert noon.payments == pytest.approx(best.payments, rel=1e-3)


@pytest.mark.slow
def test_a_disco_that_islands_at_noon_gives_its_flows_back(towns, tmp_path):
    day = tieline.run(towns, tmp_path / "day", report=False)
    noon = tieline.run(towns, tmp_path / "noon", revise=day, at=2, island="east", report=False)
    assert_right(towns, noon.folder, 200 + 30 * 8)
    assert [each.flow_mw for each in noon.ties if each.disco == "east"] == pytest.approx([20, 0], abs=1e-3)
    assert noon.payments["east"] == pytest.approx(20 * 2, rel=0.01)
    back = tieline.run(towns, tmp_path / "back", revise=noon, at=2, report=False)
    assert_right(towns, back.folder, 200)


def test_a_disco_with_joined_ties_is_revised_in_windows(tmp_path):
    day = tieline.central("two-substations", tmp_path / "day", report=False)
    again = tieline.run("two-substations", tmp_path / "again", revise=day, at=2, window=1, report=False)
    assert_right("two-substations", again.folder, 2225)
    assert again.payments == pytest.approx(day.payments, rel=1e-3)
