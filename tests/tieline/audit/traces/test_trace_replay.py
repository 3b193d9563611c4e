"""Auditing the coordinator by replay, and by the agents' own records."""

import random
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.meshed_grids import meshed_system
from coordinator.table.rounds import REVISION
from protocol.errors import InputError
from protocol.wire.messages import Declarations, Finish, Status
from protocol.wire.trace import Event, EventKind, Rejection
from tests.support.builders import disco, iso, saved, scenario, unit
from tests.support.cli import tieline
from tests.support.runs import upsetting
from tests.support.sealed import Guarded, sealed, towns
from tests.support.tampering import as_json, copy_of, entries_of, nudged, rewrite, trace_of
from tieline.audit.privacy.audit import audit
from tieline.audit.traces.cross_check import cross_check
from tieline.audit.traces.replay import replay_trace
from tieline.results.run_folder import read_result


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("replay") / "run"
    tieline("run", "six-bus", "--out", out, "--certify", "--unsealed", "--no-report")
    return out


@pytest.fixture
def copy(run, tmp_path):
    return copy_of(run, tmp_path)


def first_difference(run):
    return replay_trace(trace_of(run)).difference


def checked(run, agent):
    (check,) = cross_check(trace_of(run), [trace_of(run, agent)])
    return check


def assert_honest(run):
    result = as_json("trace", run, "--replay")
    assert result["passed"]
    assert result["replay"]["complete"]
    assert audit(run).scan.alarms == []
    return result


def test_an_honest_run_replays(run):
    result = assert_honest(run)
    assert result["replay"]["rounds"] == read_result(run).rounds
    assert result["replay"]["requests"] == len(entries_of(run, type="request"))
    assert result["replay"]["ties_file_checked"]
    assert [(check["unchecked"], check["matched"] > 10) for check in result["records"]] == [(0, True)] * 3


def test_replay_needs_the_trace_alone_and_no_solver(run, tmp_path):
    shutil.copy(trace_of(run), tmp_path / "sent-to-the-auditor")
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "tieline",
        "trace",
        "sent-to-the-auditor",
        "--replay",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "PASSED" in done.stdout
    assert "numpy" in done.stderr
    assert not [solver for solver in ("cvxpy", "highspy", "clarabel") if solver in done.stderr]


@pytest.mark.parametrize(
    ("arguments", "code"),
    [(["--method", "paper", "--growth", 1.2], 0), (["--island", "east@3"], 0), (["--max-rounds", 2], 3)],
)
def test_other_courses_replay(tmp_path, arguments, code):
    discos = [
        disco(name, [20, 30], units=[unit(cost_linear=1, cost_quadratic=0.1)]) for name in ("east", "west")
    ]
    case = saved(scenario(iso([10, 20], units=[unit(cost_linear=2)]), *discos), tmp_path / "case")
    tieline("run", case, "--out", tmp_path / "run", "--no-report", *arguments, expect=code)
    assert_honest(tmp_path / "run")


@pytest.mark.parametrize("is_sealed", [False, True])
@pytest.mark.parametrize("built", [towns(3), meshed_system(115)], ids=["plain", "extrapolated"])
def test_todays_traces_will_pass_under_other_rules(tmp_path, built, is_sealed):
    guarded = Guarded(sealed(built) if is_sealed else built)
    guarded.negotiate()
    replayed = replay_trace(trace_of(guarded.write_trace(tmp_path, revision=REVISION + 1)))
    assert (replayed.difference, replayed.updates > 2, bool(replayed.left_out)) == (None, True, True)


def test_other_errors_than_those_declared_are_caught(copy):
    entry = entries_of(copy, type="declarations")[0]
    rewrite(copy, {entry.number: Declarations(entry.message.errors[:1])})
    assert first_difference(copy).what == "the errors passed on"
    assert checked(copy, "iso").difference.field == "errors"


def test_a_changed_offer_is_caught(copy):
    entry = next(each for each in entries_of(copy, type="request", party="iso") if each.message.offer)
    first, *others = entry.message.offer.curves
    offer = replace(entry.message.offer, curves=(nudged(first, "mw", 3, 18, 0.5), *others))
    rewrite(copy, {entry.number: replace(entry.message, offer=offer)})
    assert first_difference(copy).field == "offer.curves.mw"


@pytest.mark.slow
def test_a_run_that_crashed_was_given_up_and_resumed_replays(tmp_path):
    out, environment = tmp_path / "run", upsetting(tmp_path, "disco1", "always-kill", ["commit"])
    tieline("run", "six-bus", "--out", out, "--no-report", env=environment, expect=4)
    assert "party_lost (disco1)" in assert_honest(out)["replay"]["on_trust"][0]
    environment = upsetting(tmp_path, "coordinator", "kill", ["dispatch", "finish"], "sent")
    tieline("run", "--resume", "--out", out, "--no-report", env=environment)
    assert assert_honest(out)["replay"]["outcome"].startswith("Agreed")


@pytest.mark.parametrize("field", ["alpha", "beta", "target"])
def test_one_changed_number_is_placed(copy, field):
    (entry,) = entries_of(copy, type="request", round=3, party="iso")
    rewrite(copy, {entry.number: nudged(entry.message, field, 1, 18, 1e-5)})
    found = first_difference(copy)
    assert (found.round, found.party, found.field, found.tie, found.hour) == (3, "iso", field, "disco2", 18)
    assert found.values["recorded"] - found.values["recomputed"] == pytest.approx(1e-5)
    if field == "alpha":
        said = tieline("trace", copy, "--replay", expect=1).stdout
        assert "round 3, party iso, field alpha, tie disco2, hour 18" in said


def test_another_machines_last_digits_are_tolerated(copy):
    def rounded_otherwise(request):
        return replace(request, **{f: np.nextafter(getattr(request, f), 1e9) for f in ("alpha", "beta")})

    requests = [entry for entry in entries_of(copy, type="request") if entry.message.alpha.any()]
    rewrite(
        copy,
        {entry.number: rounded_otherwise(entry.message) for entry in requests if entry.message.beta.any()},
    )
    result = replay_trace(trace_of(copy))
    assert result.difference is None
    assert 0 < result.widest_deviation < 1e-12
    assert replay_trace(trace_of(copy), tolerance=0).difference


def test_stopping_early_is_caught(copy):
    entry = entries_of(copy, type="request", round=3)[0]
    rewrite(copy, {entry.number: Finish(Status.NO_AGREEMENT)})
    found = first_difference(copy)
    assert (found.round, found.values["recorded"]) == (3, "stop: no_agreement")
    assert found.values["recomputed"].startswith("go on")


def test_going_on_after_the_end_is_caught(copy):
    finish = entries_of(copy, type="finish", party="iso")[0]
    request = entries_of(copy, type="request", party="iso")[-1].message
    rewrite(copy, {finish.number: replace(request, round=request.round + 1)})
    assert first_difference(copy).values["recomputed"] == "stop: agreed"


@pytest.mark.parametrize("kind", [EventKind.STOP, EventKind.END])
def test_a_made_up_ending_is_caught(copy, kind):
    entry = entries_of(copy, type="request", round=3)[0]
    rewrite(copy, {entry.number: Event(entry.record.time, kind, status=Status.AGREED)})
    assert first_difference(copy).values["recorded"] == "stop: agreed"


def test_ignoring_a_valid_answer_is_caught(copy):
    (entry,) = entries_of(copy, type="response", round=2, party="disco1")
    rewrite(copy, {entry.number: replace(entry.record, rejected=Rejection.INVALID)})
    assert first_difference(copy).values == {
        "recorded": "rejected as invalid",
        "recomputed": "valid and awaited",
    }


def test_leaving_out_a_request_is_caught(copy):
    (entry,) = entries_of(copy, type="request", round=2, party="disco1")
    rewrite(copy, {entry.number: None})
    assert "no request" in first_difference(copy).values["recomputed"]
    assert checked(copy, "disco1").difference.values["the coordinator's record"] == "no such message"


def test_another_price_in_the_agreement_or_in_its_file_is_caught(copy):
    path = copy / "coordinator" / "ties.csv"
    header, first, *rest = path.read_text().splitlines()
    path.write_text("\n".join([header, first.rpartition(",")[0] + ",99", *rest]))
    found = first_difference(copy)
    assert (found.what, found.field, found.tie, found.hour) == ("ties.csv", "price", "disco1", 1)
    entry = entries_of(copy, type="finish", party="disco2")[0]
    rewrite(copy, {entry.number: nudged(entry.message, "alpha", 0, 4, -1)})
    found = first_difference(copy)
    assert (found.what, found.tie, found.hour) == ("the agreement", "disco2", 4)


def test_a_request_that_differs_from_its_record_is_caught_by_the_agent(copy):
    (entry,) = entries_of(copy, "disco1", type="request", round=2)
    rewrite(copy, {entry.number: nudged(entry.message, "alpha", 0, 9, -2)}, "disco1")
    assert first_difference(copy) is None
    result = as_json("trace", copy, "--cross-check", "--as", "disco1", expect=1)
    found = result["records"][0]["difference"]
    assert (found["round"], found["field"], found["hour"]) == (2, "alpha", 9)
    assert result["not_checked"] == ["iso", "disco2"]
    assert checked(copy, "disco2").difference is None


def test_a_forged_response_is_caught_by_the_agent(copy):
    (entry,) = entries_of(copy, type="response", round=2, party="iso")
    rewrite(copy, {entry.number: nudged(entry.message, "flows", 1, 3, -1e-12)})
    found = checked(copy, "iso").difference
    assert (found.round, found.field, found.tie, found.hour) == (2, "flows", "disco2", 3)


def test_a_record_that_breaks_off_is_no_difference(copy):
    for owner in ("disco1", "coordinator"):
        path = trace_of(copy, owner)
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert all(checked(copy, agent).difference is None for agent in ("disco1", "iso"))
    assert checked(copy, "iso").unchecked > 0
    result = replay_trace(trace_of(copy))
    assert (result.difference, result.complete, result.outcome) == (None, False, None)


def test_a_record_of_another_run_is_named_so(copy):
    (entry,) = entries_of(copy, "iso", type="welcome")
    rewrite(copy, {entry.number: replace(entry.message, run=bytes(16))}, "iso")
    assert checked(copy, "iso").difference.what == "records of different runs"


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_flipped_bytes_never_crash_an_audit(copy):
    path, dice = trace_of(copy), random.Random(5)
    whole, caught = path.read_bytes(), 0
    for _ in range(40):
        damaged = bytearray(whole)
        damaged[dice.randrange(len(whole))] = dice.randrange(256)
        path.write_bytes(damaged)
        with suppress(InputError):
            caught += first_difference(copy) is not None
            checked(copy, "iso")
            audit(path).as_json()
    assert caught > 10
