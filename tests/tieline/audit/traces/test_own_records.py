"""A sealed run can be followed tie by tie from the DISCOs' own records, and only from those."""

import shutil
from dataclasses import replace

import pytest

from tests.support.builders import saved
from tests.support.cli import tieline
from tests.support.report_runs import embedded, three_towns
from tests.support.tampering import copy_of, entries_of, rewrite, trace_of
from tieline import read_result, read_trace
from tieline.pages.report import write_report


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own-records")
    tieline("run", saved(three_towns(), folder / "case"), "--out", folder / "run")
    return folder / "run"


def answers(run, party=None):
    return read_trace(run, party).query("type == 'response' and sender != 'iso' and flows.notna()")


def test_the_flows_in_the_clear_add_up_to_what_the_coordinator_saw(run):
    masked = answers(run).query("unmasked").groupby(["round", "step"])
    assert masked.flows.count().tolist() == [3] * len(masked) > [3] * 20
    assert masked.flows.sum().tolist() == pytest.approx(masked.total.first().tolist(), abs=1e-5)
    agreed = [tie.flow_mw for tie in read_result(run).ties if tie.disco == "elm"]
    assert answers(run).query("tie == 'elm' and unmasked").flows.tolist()[-4:] == pytest.approx(
        agreed, abs=1e-3
    )


def test_an_answer_is_the_best_one_to_its_price_and_target(run):
    """Elm's engine costs 10 + output at the margin, and its load in step 3 is 15."""
    rows = read_trace(run, "elm").query("step == 3 and task == 'dispatch'").groupby("round").first()
    marginal = rows.price + 2 * rows.beta**2 * (rows.flows - rows.target)
    assert len(rows)
    assert marginal.tolist() == pytest.approx((10 + 15 - rows.flows).tolist(), abs=0.01)


def test_the_coordinator_alone_has_totals_and_the_opening(run):
    for seen in (read_trace(run, "coordinator"), read_trace(trace_of(run))):
        own = seen.query("type == 'response' and sender == 'elm'")
        assert set(own.dropna(subset="flows").task) == {"open"}
        assert (own.total.notna().sum() > 20, seen.unmasked.any()) == (True, False)


def test_the_list_says_whose_numbers_it_shows(run):
    arguments = ("trace", run, "--tie", "elm", "--hour", 3, "--task", "dispatch")
    whole, alone = tieline(*arguments).stdout, tieline(*arguments, "--as", "coordinator").stdout
    assert [mark in whole for mark in ("(own record)", "(stand-in)", "(masked)")] == [True, True, False]
    assert [mark in alone for mark in ("(own record)", "(stand-in)", "(masked)")] == [False, True, True]


def test_a_record_that_is_missing_damaged_or_of_another_run_leaves_its_tie_masked(run, tmp_path):
    copy = copy_of(run, tmp_path)
    shutil.rmtree(copy / "ash")
    trace_of(copy, "oak").write_bytes(b"junk")
    assert set(answers(copy).query("unmasked").tie) == {"elm"}
    (welcome,) = entries_of(copy, "elm", type="welcome")
    rewrite(copy, {welcome.number: replace(welcome.message, run=bytes(16))}, "elm")
    assert not read_trace(copy).unmasked.any()


def test_only_the_whole_report_and_a_discos_own_hold_its_flows(run):
    flows = answers(run).query("tie == 'elm' and unmasked").flows.astype("float32")
    early = set(flows[:12]) - set(flows[-4:]) - {2, 4, 7, 1, 9, 10, 12, 15}
    assert early
    for party, holds in ((None, True), ("elm", True), ("coordinator", False), ("iso", False), ("ash", False)):
        planes = set(embedded(write_report(run, party))["negotiation"]["planes"].ravel().tolist())
        assert early & planes == (early if holds else set())
