"""Looking at traces: summary, filters, exports, following and diffs."""

import csv
import io
import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from protocol.errors import InputError
from protocol.wire.messages import Status
from protocol.wire.trace import Rejection
from tests.support.builders import disco, iso, saved, scenario, unit
from tests.support.cli import tieline
from tests.support.runs import ended, started
from tests.support.tampering import as_json, copy_of, entries_of, nudged, rewrite, trace_of, wire_bytes
from tieline.audit.traces.diff import diff_traces
from tieline.audit.traces.entries import find_trace
from tieline.audit.traces.rounds import RoundReader
from tieline.audit.traces.selection import Selection, select
from tieline.results.run_folder import read_result

NAMES = ["<script>", "=1+1", "[red]"]


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """A run, and what --follow printed, having been started before it."""
    out = tmp_path_factory.mktemp("trace") / "run"
    with started("trace", out, "--follow", "--json", "--type", "finish,event") as follower:
        assert "waiting for" in follower.stderr.readline()
        tieline("run", "six-bus", "--out", out, "--certify", "--unsealed", "--no-report")
        return out, ended(follower)


@pytest.fixture
def run(followed):
    return followed[0]


def selected(run, **words):
    with RoundReader(trace_of(run)) as reader:
        return list(filter(select(reader.header.terms, **words).admits, entries_of(run)))


def diff(first, second):
    return diff_traces(trace_of(first), trace_of(second), Selection(), 1e-9)


def test_following_sees_the_run_to_its_end(followed):
    seen = [json.loads(line) for line in followed[1].splitlines()]
    assert sorted(entry["receiver"] for entry in seen if entry["type"] == "finish") == [
        "disco1",
        "disco2",
        "iso",
    ]
    assert (seen[-1]["kind"], seen[-1]["status"]) == ("end", "agreed")


def test_the_summary_adds_up(run):
    summary, result = as_json("trace", run), read_result(run)
    assert (summary["ending"], summary["rounds"]) == ("agreed", result.rounds)
    assert summary["bytes"] == wire_bytes(run) == result.wire_bytes
    summary["by_party"].pop("coordinator")
    for group in ("by_party", "by_stage", "by_type"):
        assert sum(tally["bytes"] for tally in summary[group].values()) == summary["bytes"]
        assert sum(tally["messages"] for tally in summary[group].values()) == summary["messages"]
    assert summary["by_type"]["finish"]["received"] == 3
    assert f"{summary['bytes']:,} bytes" in tieline("trace", run).stdout


def test_filters_combine(run):
    found = selected(run, party=["DISCO1"], round=["2-3"], type=["response"])
    assert [(entry.sender, entry.round) for entry in found] == [("disco1", 2), ("disco1", 3)]
    assert {entry.task for entry in selected(run, stage=["certify"])} == {"key", "bound"}
    assert {entry.party for entry in selected(run, tie=["disco2"])} == {"iso", "disco2"}
    assert {entry.round for entry in selected(run, round=["1,3", "2"])} == {1, 2, 3}
    assert {"hello", "finish"} <= {entry.type for entry in selected(run, stage=["session"])}


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ({"party": ["disko1"]}, "did you mean disco1"),
        ({"stage": ["lunch"]}, "price"),
        ({"hour": ["25"]}, "the last hour is 24"),
        ({"hour": ["0"]}, "count from 1"),
        ({"round": ["7-3"]}, "upwards"),
        ({"round": ["x"]}, "ranges such as"),
    ],
)
def test_a_filter_that_cannot_match_is_a_mistake(run, words, said):
    with pytest.raises(InputError, match=said):
        selected(run, **words)


def test_bad_usage_is_explained(run, tmp_path):
    assert "cannot be combined" in tieline("trace", run, "--replay", "--round", 3, expect=2).stderr
    assert "has records 1 to" in tieline("trace", run, "--message", 10**6, expect=2).stderr
    with pytest.raises(InputError, match="holds no trace"):
        find_trace(tmp_path)
    with pytest.raises(InputError, match="not a tieline trace"):
        find_trace(run / "summary.json")
    with pytest.raises(InputError, match="trace of iso, not of disco1"):
        find_trace(run / "iso", "disco1")


def test_one_message_is_decoded_to_the_last_digit(run):
    (entry,) = entries_of(run, type="request", round=2, party="iso")
    shown = as_json("trace", run, "--message", entry.number)
    assert (shown["ties"], shown["alpha"]) == (["disco1", "disco2"], entry.message.alpha.tolist())
    text = tieline("trace", run, "--message", entry.number, "--hour", 5, "--raw").stdout
    assert repr(entry.message.alpha[1, 4].item()) in text
    assert entry.wire[:16].hex(" ") in text


def test_exports_hold_the_recorded_numbers(run, tmp_path):
    lines = tieline("trace", run, "--export", "jsonl").stdout.splitlines()
    assert [json.loads(line)["record"] for line in lines] == [entry.number for entry in entries_of(run)]
    out = tmp_path / "hour18.csv"
    arguments = ("trace", run, "--as", "iso", "--type", "response", "--round", 2, "--hour", 18, "--out", out)
    tieline(*arguments)
    (entry,) = entries_of(run, type="response", round=2, party="iso")
    rows = list(csv.DictReader(io.StringIO(out.read_text())))
    assert [float(row["flows"]) for row in rows] == entry.message.flows[:, 17].tolist()
    assert [(row["sender"], row["tie"]) for row in rows] == [("iso", "disco1"), ("iso", "disco2")]
    assert "--force" in tieline(*arguments, expect=2).stderr


def test_a_closed_pipe_is_no_error(run):
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "tieline", "trace", str(run), "--export", "csv"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, timeout=120)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_trace_cut_short_or_damaged_is_read_as_far_as_it_goes(run, tmp_path):
    path = trace_of(copy_of(run, tmp_path))
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    summary = as_json("trace", path)
    assert summary["ending"] == "cut_short"
    assert 0 < summary["rounds"] < read_result(run).rounds
    assert "cut short" in tieline("trace", path, "--follow").stderr
    path.write_bytes(whole + b"\xc1")
    done = tieline("trace", path, expect=2)
    assert "damaged after record" in done.stderr
    assert "disco2" in done.stdout


def test_rounds_hold_each_side_and_an_agent_sees_its_own(run):
    with RoundReader(trace_of(run)) as reader:
        rounds = list(reader)
    with RoundReader(trace_of(run, "disco2")) as own:
        own_rounds = {each.number: each for each in own}
    assert [each.number for each in rounds] == list(range(1, read_result(run).rounds + 1))
    assert (own.ties, own.status) == (("disco2",), Status.AGREED)
    for each in rounds:
        if each.disco and "disco2" in each.disco.bases:
            assert own_rounds[each.number].iso is None
            np.testing.assert_array_equal(own_rounds[each.number].disco.flows, each.disco.flows[1:])
    assert reader.flows.ravel() == pytest.approx([tie.flow_mw for tie in read_result(run).ties], abs=1e-6)


def test_two_runs_of_one_scenario_do_not_diverge(run, tmp_path):
    tieline("run", "six-bus", "--out", tmp_path, "--certify", "--unsealed", "--no-report")
    assert "No divergence" in tieline("trace", run, "--diff", tmp_path).stdout


def test_a_diff_finds_the_earliest_cause(run, tmp_path):
    other = copy_of(run, tmp_path)
    (early,) = entries_of(run, type="response", round=2, party="disco2")
    (late,) = entries_of(run, type="request", round=2, party="iso")
    changes = {early.number: nudged(early.message, "flows", 0, 7, 0.5)}
    rewrite(other, changes | {late.number: nudged(late.message, "target", 0, 1, 0.5)})
    found = as_json("trace", run, "--diff", other, expect=1)["difference"]
    assert [found[key] for key in ("round", "party", "field", "hour")] == [2, "disco2", "flows", 7]
    assert found["values"]["second run"] - found["values"]["first run"] == pytest.approx(0.5)


def test_a_diff_ignores_junk_but_not_an_early_end(run, tmp_path):
    other, hello = copy_of(run, tmp_path), entries_of(run, type="hello")[0]
    rewrite(other, {hello.number: replace(hello.record, wire=b"junk", rejected=Rejection.MALFORMED)})
    assert diff(run, other).difference is None
    assert "6a 75 6e 6b" in tieline("trace", other, "--message", hello.number).stdout
    first = entries_of(run, round=3)[0].number
    rewrite(other, dict.fromkeys(range(first, 10_000)))
    found = diff(run, other).difference
    assert (found.round, found.values["second run"]) == (3, "the trace ends")


def test_names_stay_text(tmp_path):
    discos = [disco(name, [3, 4], units=[unit("[b]", 0, 2, cost_linear=9)]) for name in NAMES]
    case = saved(scenario(iso([10, 20], units=[unit(cost_linear=5)]), *discos), tmp_path / "case")
    out = tmp_path / "run"
    tieline("run", case, "--out", out, "--unsealed", "--no-report")
    for arguments in (("trace", out), ("trace", out, "--list"), ("privacy", out, "--scenario", case)):
        text = tieline(*arguments).stdout
        assert all(name in text for name in NAMES)
    rows = list(csv.reader(io.StringIO(tieline("trace", out, "--export", "csv").stdout)))
    cells = {cell for row in rows for cell in row}
    assert {"<script>", "'=1+1", "[red]"} <= cells
    assert not any(cell.startswith("=") for cell in cells)
    hello = entries_of(out, type="hello")[0]
    rewrite(out, {hello.number: replace(hello.message, name="\x1b[2J")})
    assert "\\x1b[2J" in tieline("trace", out, "--type", "hello").stdout
