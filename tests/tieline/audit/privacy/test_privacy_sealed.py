"""The audit of sealed runs, and the demo."""

import json
from dataclasses import replace

import numpy as np
import pytest

from agents.answering.options import AgentOptions
from protocol.errors import InputError
from protocol.terms import Tie
from protocol.wire.messages import Request, Stage, Task
from protocol.wire.offers import STORE_ROWS, StoreRange
from tests.support.builders import iso, saved, scenario, unit
from tests.support.cli import tieline
from tests.support.sealed import Guarded, peak_for_batteries, sealed, towns
from tests.support.tampering import copy_of, entries_of, rewrite
from tieline import compare
from tieline.audit.privacy.audit import audit
from tieline.audit.privacy.from_offers import share_out
from tieline.audit.privacy.piles import Pile
from tieline.audit.privacy.yardstick import OPEN, RESULT, SEALED
from tieline.audit.traces.diff import diff_traces
from tieline.audit.traces.offers import Supply
from tieline.audit.traces.replay import replay_trace
from tieline.audit.traces.selection import Selection

TRACE = "coordinator/trace.msgpack"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    said = tieline("demo", saved(towns(4), folder / "case"), "--out", folder).stdout
    return folder, said


def recorded(built, folder, options=None, **settings):
    run = Guarded(built, options)
    run.negotiate(**settings)
    return run.write_trace(folder)


def outside_offers(answers):
    """Rounds and flows. An offer has a row for each rung."""
    single = np.bincount(answers.rounds)[answers.rounds] == 1
    return answers.rounds[single], answers.flows[single]


def test_the_demo_fits_a_screen_and_sets_the_truth_beside_both_runs(demo):
    folder, said = demo
    assert len(said.splitlines()) <= 24
    (row,) = (line.split() for line in said.splitlines() if line.startswith("cost_quadratic"))
    assert float(row[4]) == pytest.approx(float(row[3]), rel=0.01)
    assert row[5:] == ["not", "found"] * 2
    assert said.splitlines()[-1].startswith("Next: tieline privacy")
    assert "What an onlooker learns of town" in (folder / "demo.html").read_text()
    assert json.loads((folder / "sealed/summary.json").read_text())["openings"] == 1
    assert "--force" in tieline("demo", folder / "case", "--out", folder, expect=2).stderr


def test_a_sealed_run_of_real_processes_passes_and_is_scored_three_ways(demo):
    folder, _ = demo
    found = audit(folder / "sealed", folder / "case", beside=folder / "open")
    assert found.scan.alarms == []
    assert [(look.source, look.observer) for look in found.yardstick.looks] == [
        *((OPEN, observer) for observer in ("coordinator", "iso")),
        *((SEALED, who + allies) for allies in ("", " + 1 DISCO") for who in ("coordinator", "iso")),
        (RESULT, "anyone"),
    ]
    opened, closed, result = (found.yardstick.look(source).figures for source in (OPEN, SEALED, RESULT))
    assert (opened.other_schedules > 3, closed.other_schedules) == (True, 0)
    assert opened.net_load_error < 0.8 * result.net_load_error < closed.net_load_error
    of_iso = found.yardstick.looks[3].figures
    assert of_iso.net_load_error < closed.net_load_error
    assert opened.split_error < 0.8 * result.split_error
    with pytest.raises(InputError, match="both runs are sealed"):
        audit(folder / "sealed", folder / "case", beside=folder / "sealed")


def test_the_attack_on_sums_succeeds_where_it_must(tmp_path):
    """With all the others on its side, an observer has a DISCO's every answer."""
    run, true = Guarded(sealed(towns(3))), {}
    run.negotiate(
        lambda _: true.update({run.said[-1][1].round: run.agents["town2"].flows} if run.said else {})
    )
    look, of_iso = audit(run.write_trace(tmp_path), run.scenario, allies=("town1", "town3")).yardstick.looks[
        2:4
    ]
    rounds, flows = outside_offers(look.answers["town2"])
    assert (look.observer, len(rounds) > 4) == ("coordinator + 2 DISCOs", True)
    assert flows == pytest.approx(np.array([true[number] for number in rounds]), abs=1e-3)
    assert "engine" in of_iso.scores["town2"].recovered


def test_what_totals_add_to_the_result_is_the_same_for_all_discos_but_for_their_size(demo):
    findings = audit(demo[0] / "sealed").findings
    agreed = {name: result.flows for name, result in findings.result.items()}
    added = np.array(
        [(outside_offers(findings.discos[name])[1] - own) / np.abs(own).max() for name, own in agreed.items()]
    )
    assert np.ptp(added, axis=0).max() < 1e-4 < 0.01 < np.abs(added).max()


def test_the_audit_says_what_the_iso_is_told_of_flexibility(tmp_path):
    built = peak_for_batteries()
    opened, closed = (
        audit(recorded(kind, tmp_path / name, max_rounds=30))
        for name, kind in (("a", built), ("b", sealed(built)))
    )
    assert opened.scan.alarms == closed.scan.alarms == []
    for found in (opened, closed):
        assert "joint supply curve" in found.account("iso").learned
    assert "their stores (12 MW in all)" in opened.account("iso").learned
    assert "its supply curve, and the schedule and range of any stores" in opened.account("town1").gave_away
    assert "range" not in closed.account("town1").gave_away


@pytest.mark.parametrize("flags", ["--unsealed", ""])
def test_batteries_are_seen_at_rest_by_whoever_reads_the_offer(flags, tmp_path):
    plant = unit("plant", 0, 4000, cost_linear=10, cost_quadratic=0.003)
    built = peak_for_batteries([0] * 8)
    _, *discos = built.operators.values()
    built = scenario(iso([900, 1000, 2600, 2500, 1100, 800, 2700, 1700], units=[plant]), *discos, limit_mw=50)
    tieline("run", saved(built, tmp_path / "case"), "--out", tmp_path / "run", "--no-report", *flags.split())
    for owner in ("coordinator", "iso"):
        found = audit(tmp_path / "run", None, owner).findings
        missed, by_result = (np.abs(by["town2"].net_load - 7).mean() for by in (found.discos, found.result))
        assert by_result > 2
        assert (missed > 0.75 * by_result) == ((owner, flags) == ("coordinator", ""))


def test_the_cheap_steps_of_an_offer_show_what_units_make_in_dear_ones():
    """A unit that makes (price - 10) MW, and a store that takes 3 MW and then gives them back."""
    prices, premiums, load = np.array([[10.0, 20, 30]]), np.linspace(0, 40, 21), np.array([50, 60, 70])
    store = StoreRange(*np.zeros((STORE_ROWS, 3)))._replace(
        charging=np.array([3, 0, 0]), discharging=np.array([0, 0, 3])
    )
    supply, pile = Supply(premiums, -np.tile(premiums[:, None], 3), store), Pile()
    request = Request(1, Stage.OFFER, Task.OFFER, ("town",), prices, -prices, prices)
    share_out(pile, request, supply, ["town"], load - (prices - 10) + supply.stored, prices)
    assert pile.discos([Tie("town", 100, 0.05)], 3)["town"].net_load == pytest.approx(load)


def test_the_iso_and_a_disco_audit_themselves(demo):
    folder, _ = demo
    whole = audit(folder / "sealed").findings
    of_iso, own = (audit(folder / "sealed", folder / "case", owner).findings for owner in ("iso", "town2"))
    assert len(of_iso.disclosures.openings) == len(own.disclosures.openings) == 1
    assert (len(of_iso.offers), whole.offers) == (whole.offers_told, [])
    assert (of_iso.discos["town2"].highest > whole.discos["town2"].highest).all()
    assert list(own.discos) == ["town2"]


def test_flows_or_flags_outside_an_opening_fail_the_audit(demo, tmp_path):
    copy = copy_of(demo[0] / "sealed", tmp_path)
    first, second, *_ = entries_of(copy, type="response", task=Task.COMMIT, party="town1") + entries_of(
        copy, type="response", task=Task.RELAX, party="town1"
    )
    changes = {
        first.number: replace(first.message, same_as=1),
        second.number: replace(second.message, flows=np.ones((1, 3))),
    }
    rewrite(copy, changes)
    assert {alarm.record for alarm in audit(copy).scan.alarms} == set(changes)


def test_a_replay_checks_the_sums_and_the_keys_passed_on(demo, tmp_path):
    assert replay_trace(demo[0] / "sealed" / TRACE).difference is None
    copy = copy_of(demo[0] / "sealed", tmp_path)
    entry = entries_of(copy, type="request", task=Task.RELAX, party="town1")[0]
    swapped = replace(entry.message.sealed, keys=entry.message.sealed.keys[::-1])
    rewrite(copy, {entry.number: replace(entry.message, sealed=swapped)})
    assert replay_trace(copy / TRACE).difference.field == "sealed.keys"


def test_two_sealed_runs_differ_in_nothing_but_their_masks(tmp_path):
    first, second = (recorded(sealed(towns(3)), tmp_path / name) / TRACE for name in "ab")
    assert first.read_bytes() != second.read_bytes()
    assert diff_traces(first, second, Selection(), 1e-9).difference is None


@pytest.mark.parametrize("built", [towns(3), sealed(towns(3))], ids=["open", "sealed"])
def test_a_rolling_run_is_audited_over_its_whole_horizon(built, tmp_path):
    rolling = {"window": 1, "lookahead": 1}
    run = recorded(built, tmp_path, dict.fromkeys(built.operators, AgentOptions(**rolling)), **rolling)
    found = audit(run, built)
    assert found.scan.alarms == []
    agreed, seen = found.findings.result["town2"].flows, found.findings.discos["town2"].flows
    assert (np.abs(seen - agreed).min(axis=0) < 1e-3).tolist() == [True] * 3
    assert found.yardstick.looks[0].figures.other_schedules == 0 or not built.terms.sealed
    assert replay_trace(run / TRACE).difference is None


def test_no_observer_is_said_to_know_less_than_what_it_has_at_hand_gives(demo):
    folder, said = demo
    assert "net load known to within" in said
    yardstick = audit(folder / "sealed", folder / "case", beside=folder / "open").yardstick
    known = {(look.source, look.observer): yardstick.known_to(look) for look in yardstick.looks}
    for name in ("net_load_error", "shape_error", "curve_error"):
        order = ("coordinator + 1 DISCO", "coordinator")
        errors = [
            getattr(known[key], name) for key in (*((SEALED, who) for who in order), (RESULT, "anyone"))
        ]
        assert errors == sorted(errors)


def test_a_comparison_shows_both_runs_agreed_and_says_which_is_cheaper(demo):
    found = compare(demo[0] / "open", demo[0] / "sealed")
    assert [run.mismatch[-1][2] < 1e-3 for run in found.runs] == [True, True]
    opened, closed = found.runs
    dearer = replace(closed, result=replace(closed.result, total_cost=opened.result.total_cost + 5))
    said = found.verdict(replace(dearer, switched_units=["engine of town1"]))
    assert said == "open is $5.00 cheaper than sealed. They switch 1 unit differently: engine of town1."
