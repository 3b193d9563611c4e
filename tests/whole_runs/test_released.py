"""What a release stored must open in every later one. Never rewrite the samples in tests/released."""

import json
import shutil
from pathlib import Path

import pytest

from protocol.wire.keys import read_key
from tests.support.cli import tieline
from tests.support.tampering import entries_of, nudged, rewrite, trace_of
from tieline import load_scenario, read_result, read_trace, verify, write_report
from tieline.audit.privacy.audit import audit
from tieline.audit.traces.replay import replay_trace

RELEASED = Path(__file__).parents[1] / "released"
SAMPLES = RELEASED / "format-1"


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(SAMPLES / "run", tmp_path / "run")


def test_the_scenario_opens_whole():
    iso = load_scenario(SAMPLES / "scenario").operators["iso"]
    assert iso.units[1].cost_curve == ((10, 150), (30.5, 450), (60, 1200))
    assert iso.units[1].startup_steps == ((2, 40), (4, 90))
    assert (iso.storage[0].energy_mwh, iso.lines[1].shift_deg, iso.reserve_within_ramp) == (30, -1.5, True)


def test_the_run_folder_is_read_verified_and_reported(run):
    result = read_result(run)
    assert (result.ok, len(result.ties), len(result.schedule("iso"))) == (True, 4, 8)
    verdict = json.loads(tieline("verify", SAMPLES / "scenario", run, "--json").stdout)
    assert verdict["total_cost"] == pytest.approx(result.total_cost, abs=0.01)
    tieline("report", run)


def test_every_message_of_the_trace_is_decoded(run):
    records = [json.loads(line) for line in tieline("trace", run, "--export", "jsonl").stdout.splitlines()]
    assert {"hello", "request", "response", "finish", "goodbye"} <= {record["type"] for record in records}
    assert "malformed" not in {record["type"] for record in records}
    assert max(record["round"] or 0 for record in records) == read_result(run).rounds
    tieline("trace", run, "--cross-check")
    tieline("trace", run, "--replay")


def test_the_public_key_is_read():
    assert read_key(SAMPLES / "town.public", "public").hex().startswith("97a99ca00ea2e34c")


@pytest.mark.parametrize("name", ["rolling", "sealed"])
def test_runs_of_the_second_format_are_verified_replayed_and_reported(name, tmp_path):
    samples = SAMPLES.with_name("format-2")
    run = shutil.copytree(samples / name, tmp_path / name)
    assert verify(samples / "scenario", run).violations == []
    assert len(read_result(run).frame("voltages")) == 3 * 2 * 3
    tieline("trace", run, "--replay")
    assert write_report(run).stat().st_size


@pytest.mark.parametrize(
    "name",
    [
        "revision-2/searched",
        "revision-3/searched",
        "revision-3/sealed",
        "revision-4/ramp",
        "revision-4/sealed",
        "revision-5/sealed",
        "revision-5/probed",
        "revision-6/sealed",
        "revision-6/hoped",
        "revision-7/hoped",
        "revision-7/spared",
    ],
)
def test_a_lone_trace_is_checked_without_the_rules_that_made_it(name):
    replayed = replay_trace(RELEASED / f"{name}.msgpack")
    assert (replayed.difference, replayed.responses > 0, "revision" in replayed.left_out) == (
        None,
        True,
        True,
    )


@pytest.mark.parametrize("name", ["0.1.0/certified", "0.2.0/open", "0.2.0/sealed", "0.2.0/paper"])
def test_a_run_opens_in_every_command(name, tmp_path):
    run = shutil.copytree(RELEASED / name, tmp_path / "run")
    case = "six-bus" if name.startswith("0.1") else RELEASED / "format-2" / "scenario"
    result, found = read_result(run), audit(run)
    assert verify(case, run).violations == found.scan.alarms == []
    assert found.findings.outside_schema == 0
    if "paper" not in name:
        assert found.findings.totals[0] == pytest.approx(result.total_cost, rel=1e-4)
    assert read_trace(run)["round"].max() == result.rounds
    assert write_report(run).stat().st_size
    assert "Left out: " in tieline("trace", run, "--replay").stdout
    tieline("trace", run, "--diff", run)
    tieline("summarize", run)


def _in_round(run, number, kind, party):
    return entries_of(run, round=number, type=kind, party=party)[0]


def _both_finishes(run):
    ends = (entries_of(run, type="finish", party=party)[0] for party in ("iso", "disco1"))
    return {entry.number: nudged(entry.message, "flows", 0, 2, 0.5) for entry in ends}


def _nudging(kind, party, field, number=4):
    return lambda run: {
        (e := _in_round(run, number, kind, party)).number: nudged(e.message, field, 0, 2, 0.01)
    }


@pytest.mark.parametrize(
    ("name", "tamper", "what"),
    [
        ("0.1.0/certified", _nudging("request", "disco1", "alpha"), "α by (20)"),
        ("0.1.0/certified", _nudging("response", "iso", "flows"), "α by (20)"),
        ("0.1.0/certified", _nudging("response", "disco2", "flows"), "the flows passed on to the ISO"),
        ("0.1.0/certified", lambda run: {_in_round(run, 4, "response", "iso").number: None}, "the order"),
        ("0.1.0/certified", _both_finishes, "the agreement"),
        ("revision-7/spared", _nudging("request", "iso", "alpha", 8), "α by (20)"),
        ("revision-7/spared", _nudging("request", "iso", "target", 8), "the total passed on to the ISO"),
    ],
)
def test_a_tampered_old_trace_fails_even_without_the_agents_records(name, tamper, what, tmp_path):
    run, lone = tmp_path / "run", RELEASED / f"{name}.msgpack"
    trace_of(run).parent.mkdir(parents=True)
    shutil.copy(lone if lone.exists() else trace_of(RELEASED / name), trace_of(run))
    rewrite(run, tamper(run))
    assert replay_trace(trace_of(run)).difference.what == what


def test_an_unfinished_run_of_another_release_is_left_as_it_is(run):
    for status in (*run.glob("*/status.json"), run / "summary.json"):
        status.unlink()
    before = trace_of(run).read_bytes()
    said = tieline("run", SAMPLES / "scenario", "--out", run, "--resume", expect=2)
    assert "another release" in said.stderr
    assert trace_of(run).read_bytes() == before
