"""The privacy audit: planted leaks are caught, honest runs raise no alarm, and the inferences are true."""

import json
import shutil
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from agents.answering.responder import Responder
from protocol.errors import InputError
from protocol.wire import stored
from protocol.wire.messages import Code, Request, Stage, Task
from scenarios.loading import load_scenario, locate
from tests.support.builders import disco, iso, saved, scenario, unit
from tests.support.cli import tieline
from tests.support.tampering import as_json, copy_of, entries_of, rewrite
from tieline.audit.privacy.audit import audit
from tieline.audit.privacy.comparisons import Comparisons
from tieline.audit.privacy.inference import DiscoAnswers
from tieline.audit.traces.rounds import Side
from tieline.results.run_folder import read_result

LOAD = [31.5, 36.25, 40, 44.75]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("privacy") / "run"
    tieline("run", "six-bus", "--out", out, "--certify", "--unsealed", "--no-report")
    return out


@pytest.fixture(scope="module")
def six_bus():
    return load_scenario("six-bus")


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    """East's engine is at the margin, West has none, and North's runs only because its tie is full."""
    folder = tmp_path_factory.mktemp("towns")
    engine = unit("price", 0, 30, cost_linear=6.81, cost_quadratic=0.1375, must_run=True, initial_h=1)
    built = scenario(
        iso([10, 30, 50, 70], units=[unit("1", 0, 400, cost_linear=10, cost_quadratic=0.0043)]),
        disco("east", LOAD, units=[engine]),
        disco("west", [12.345, 10, 6.81, 30]),
        disco("north", [70, 80, 90, 20], sigma=0.02, units=[unit("iso", 0, 60, cost_linear=35)]),
        limit_mw=50,
    )
    tieline("run", saved(built, folder / "case"), "--out", folder / "run", "--unsealed", "--no-report")
    return folder / "run", load_scenario(folder / "case")


def alarms(run, case, kind):
    return [alarm for alarm in audit(run, case).scan.alarms if alarm.kind == kind]


def answer(run, party="disco1", owner="coordinator"):
    (entry,) = entries_of(run, owner, type="response", round=2, party=party)
    return entry


def with_fields(entry, **more):
    version, kind, body = msgpack.unpackb(entry.wire)
    return msgpack.packb([version, kind, body | more])


def with_flows(entry, *numbers):
    flows = entry.message.flows.copy()
    flows[0, : len(numbers)] = numbers
    return replace(entry.message, flows=flows)


def test_an_honest_run_passes_and_says_what_leaks(run):
    result = as_json("privacy", run, "--scenario", "six-bus")
    scan = result["scan"]
    assert (result["passed"], scan["alarms"], scan["traces"]) == (True, [], 4)
    assert scan["names"] > 30
    assert scan["values"] > 200
    assert list(result["parties"]) == ["coordinator", "iso", "disco1", "disco2"]
    assert "2 units" in result["parties"]["disco1"]["holds"]
    assert result["totals"]["total_cost"] == pytest.approx(read_result(run).total_cost)
    assert result["discos"]["disco1"]["score"]["net_load_error"] < 0.02
    assert result["iso"]["price_error"] < 0.05
    text = " ".join(tieline("privacy", run, "--scenario", "six-bus", "--party", "disco1").stdout.split())
    assert all(said in text for said in ("PASSED", "true net load", "all its partners", "least that leaks"))


def test_the_inferences_need_nothing_but_the_trace(run, six_bus, tmp_path):
    shutil.copy(run / "coordinator" / "trace.msgpack", tmp_path)
    alone, informed = audit(tmp_path).as_json(), audit(run, six_bus).as_json()
    assert alone["scan"]["names"] is None
    for name in ("disco1", "disco2"):
        assert alone["discos"][name] == informed["discos"][name] | {"score": None}


def test_a_disco_audits_itself_from_its_own_files(run, six_bus, tmp_path):
    shutil.copytree(run / "disco1", tmp_path / "run" / "disco1")
    shutil.copytree(locate("six-bus"), tmp_path / "case", ignore=shutil.ignore_patterns("iso", "disco2"))
    own = as_json("privacy", tmp_path / "run", "--as", "disco1", "--scenario", tmp_path / "case")
    assert "disco2" not in json.dumps(own)
    assert own["discos"]["disco1"] == audit(run, six_bus).as_json()["discos"]["disco1"]


def test_the_iso_can_infer_the_discos_joint_load_too(run):
    seen, whole = audit(run, owner="iso").findings, audit(run).findings
    totals = [sum(answers.net_load for answers in found.discos.values()) for found in (seen, whole)]
    assert totals[0] == pytest.approx(totals[1], rel=0.05)
    assert whole.points_known_to_iso >= 48


def test_a_planted_field_fails_the_command(run, tmp_path):
    copy, entry = copy_of(run, tmp_path), answer(run)
    rewrite(copy, {entry.number: with_fields(entry, note={"dg1": 0.08})})
    assert "outside the schema" in tieline("privacy", copy, expect=1).stdout
    said = tieline("privacy", copy, "--scenario", "six-bus", expect=1).stdout
    assert f"record {entry.number} " in said
    assert '"dg1", the name of a unit of disco1' in said
    assert "0.08, cost_quadratic of unit dg1 of disco1" in said


PLANTS = {
    "a bus in a stray field": (lambda e: with_fields(e, where="7"), "the name of a bus"),
    "a cost as text": (lambda e: with_fields(e, code="fixed 65.0"), "cost_fixed of unit dg2"),
    "a name in an unasked key": (lambda e: replace(e.message, mask_key=b"dg2".ljust(32, b"\0")), '"dg2"'),
    "a cost in an unasked mask": (lambda e: replace(e.message, terms=np.array([7.0]).tobytes()), "of unit"),
    "bytes after the message": (lambda e: e.wire + b"unit dg1", '"dg1"'),
    "round costs as flows": (lambda e: with_flows(e, 100, 7, 0.08, 65, 3, 0.03), "cost_fixed"),
    "a forecast as a flow": (lambda e: with_flows(e, 0.683594), "profile load"),
    "a name in a flow's digits": (lambda e: with_flows(e, *np.frombuffer(b"solar4\x30\x40")), '"solar4"'),
}


@pytest.mark.parametrize("plant", PLANTS)
def test_a_planted_leak_is_caught(run, six_bus, tmp_path, plant):
    copy, entry, (change, said) = copy_of(run, tmp_path), answer(run), PLANTS[plant]
    rewrite(copy, {entry.number: change(entry)})
    found = alarms(copy, six_bus, "leak")
    assert {(alarm.record, alarm.sender) for alarm in found} == {(entry.number, "disco1")}
    assert any(said in alarm.what for alarm in found)


def test_a_total_cost_is_caught_in_an_agents_own_record(run, six_bus, tmp_path):
    copy, entry = copy_of(run, tmp_path), answer(run, owner="disco1")
    rewrite(copy, {entry.number: with_flows(entry, read_result(run).costs["disco1"] + 1e-8)}, "disco1")
    (found,) = alarms(copy, six_bus, "leak")
    assert (found.trace, found.field) == ("disco1", "flows")
    assert "cost" in found.what


def test_a_cost_in_the_multipliers_is_caught(towns, tmp_path):
    copy = copy_of(towns[0], tmp_path)
    (entry,) = entries_of(copy, type="request", round=answer(copy, "west").round, party="west")
    rewrite(copy, {entry.number: replace(entry.message, alpha=np.array([[0, 0.1375, 0, 0]]))})
    (found,) = alarms(copy, towns[1], "leak")
    assert (found.receiver, found.what) == ("west", "0.1375, cost_quadratic of unit price of east")


def test_fields_of_the_right_type_cannot_smuggle(run, tmp_path):
    copy, entry = copy_of(run, tmp_path), answer(run)
    (request,) = entries_of(run, type="request", round=2, party="disco2")
    other, padded = answer(run, "iso"), answer(run, "disco2")
    changes = {
        entry.number: replace(entry.message, mask_key=bytes(32)),
        request.number: replace(request.message, ties=("disco1",)),
        other.number: replace(other.message, flows=np.zeros((3, 24))),
        padded.number: padded.wire.replace(b"\xa5round\x02", b"\xa5round\xcd\x00\x02"),
    }
    rewrite(copy, changes)
    assert {alarm.record for alarm in alarms(copy, None, "schema")} == set(changes)


def test_offers_carry_nothing_beyond_their_place(run, tmp_path):
    copy, entry = copy_of(run, tmp_path), answer(run)
    told = next(each for each in entries_of(run, type="request", party="iso") if each.message.offer)
    asked, offered = entries_of(run, task=Task.OFFER, party="disco1")[:2]
    (plain,) = entries_of(run, type="request", round=entry.round, party="disco2")
    changes = {
        entry.number: replace(entry.message, amounts=np.ones((1, 24))),
        offered.number: replace(offered.message, amounts=np.vstack([offered.message.amounts, np.ones(24)])),
        asked.number: replace(asked.message, offer=told.message.offer),
        told.number: replace(told.message, stretch=(1, 2)),
        plain.number: replace(plain.message, ladder=asked.message.ladder),
    }
    rewrite(copy, changes)
    assert {alarm.record for alarm in alarms(copy, None, "schema")} == set(changes)


def test_loads_as_flows_round_numbers_and_schema_words_as_names_raise_no_alarm(towns, tmp_path):
    assert audit(*towns).scan.alarms == []
    copy = copy_of(towns[0], tmp_path)
    west, east = answer(copy, "west"), answer(copy, "east")
    rewrite(copy, {west.number: with_flows(west, 12.345, 10, 6.81, 30), east.number: with_flows(east, 30, 1)})
    scan = audit(copy, towns[1]).scan
    assert scan.alarms == []
    assert scan.coincidences >= 4


def test_another_scenario_is_refused(run):
    with pytest.raises(InputError, match="is a run of six-bus-case3"):
        audit(run, "six-bus-case1")


def test_revealed_prices_are_the_true_marginal_costs(towns):
    result = audit(*towns)
    east = result.findings.discos["east"]
    output = LOAD - east.flows
    at_the_margin = east.priced & east.committed & (output > 0.1) & (output < 29.9)
    assert at_the_margin.sum() >= 8
    assert east.prices[at_the_margin] == pytest.approx(6.81 + 2 * 0.1375 * output[at_the_margin], abs=0.01)
    assert result.scores.discos["east"].recovered["price"].cost_quadratic == pytest.approx(0.1375, rel=0.01)
    assert result.scores.discos["east"].curve_error < 0.03
    assert result.scores.discos["north"].recovered == {}


def test_loads_and_margins_are_inferred(towns):
    result = audit(*towns)
    discos, scores = result.findings.discos, result.scores.discos
    # Its engine runs at every price that was asked, so only the shape of its load is exact.
    assert np.ptp(discos["east"].net_load - LOAD) < 0.01
    assert discos["west"].net_load == pytest.approx([12.345, 10, 6.81, 30], abs=1e-3)
    assert scores["west"].range_seen is None
    assert discos["north"].tie_margins[:3] == pytest.approx(
        1.644854 * 0.02 * np.array([70, 80, 90]), abs=1e-3
    )
    assert scores["north"].exact_margins == 3
    assert scores["north"].net_load_error > 0.1


def test_scattered_points_make_no_cost_line():
    dice = np.random.default_rng(0)
    flows, prices = np.sort(dice.uniform(0, 50, (2, 4, 6)), axis=1)
    seen = DiscoAnswers(100, np.arange(4), flows[::-1], prices, np.ones(4, int), np.full((4, 6), np.nan))
    assert seen.cost_lines == ()
    assert (np.diff(seen.curve[1]) >= 0).all()


def compared(party, steps, said):
    comparisons = Comparisons(("town",))
    for number, (task, target, alpha) in enumerate(steps, start=1):
        arrays = [np.full((1, 1), float(value)) for value in (target, alpha, 10)]
        answer = said(Request(number, Stage.SETTLE, task, ("town",), *arrays, basis=int(number > 1)))
        comparisons.add(
            number,
            Side(party == "iso", Stage.SETTLE, task, *arrays, answer.flows, {party: 1}, {party: answer}),
        )
    (found,) = comparisons.of(party)
    return found.at_least, found.at_most


@pytest.mark.parametrize(("party", "dearer_by"), [("town", -28), ("iso", 12)])
def test_open_comparisons_give_the_true_difference_in_cost(party, dearer_by):
    built = scenario(iso([10], units=[unit(cost_linear=3)]), disco("town", [9], units=[unit(cost_linear=7)]))
    steps = [
        (Task.COMMIT, 2, -5),
        (Task.SETTLE, 2, 0),
        (Task.COMPARE, 0, 0),
        (Task.SETTLE, 6, 0),
        (Task.COMPARE, 0, 0),
    ]
    found = compared(party, steps, Responder(built.terms, built.operators[party]).answer)
    assert found == pytest.approx((dearer_by, dearer_by), abs=0.01)


def test_the_yes_or_no_of_earlier_releases_brackets_it():
    def said(request):
        return stored.EarlierResponse(
            request.round, Code.OK, request.target, cheaper=request.alpha.item() > -7
        )

    steps = [(Task.SETTLE, 6, 0), *((Task.COMPARE, 2, -price) for price in (1, 6.9, 7.1, 20))]
    assert compared("town", steps, said) == pytest.approx((-28.4, -27.6))
