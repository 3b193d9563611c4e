"""What a release stored must open in every later one. Never rewrite the samples in tests/released."""

import json
import shutil
from pathlib import Path

import pytest

from protocol.wire.keys import read_key
from tests.support.cli import tieline
from tieline import load_scenario, read_result, verify, write_report

SAMPLES = Path(__file__).parents[1] / "released" / "format-1"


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
def test_traces_replay_under_the_rules_that_made_them(name):
    tieline("trace", SAMPLES.parent / f"{name}.msgpack", "--replay")
