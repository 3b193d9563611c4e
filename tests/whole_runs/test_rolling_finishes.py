"""A rolling horizon comes to a schedule where there is one, within its time, and says so if it cannot."""

import json
from dataclasses import replace

import pytest

from agents.answering.horizon import Horizon
from agents.answering.options import AgentOptions
from grid.data.operator import Storage
from grid.data.rolling import needed_lookahead
from protocol.wire.messages import Status
from tests.support.builders import disco, iso, scenario, unit
from tests.support.cli import tieline
from tests.support.in_memory import negotiate
from tests.support.sealed import Guarded, sealed
from tests.whole_runs.test_docs import ROOT
from tieline import central, run, verify


def with_store(store, load=(40,) * 6, **profiles):
    units = [unit("base", 0, 45, cost_linear=10), unit("peaker", 0, 100, cost_linear=30)]
    town = disco("town", [0] * len(load), storage=[store], profiles=profiles)
    return scenario(iso(list(load), units=units), town, limit_mw=50)


def resting_peaker(load=(60, 30, 60, 60), towns=1, min_down_h=3):
    """A window that ends in the dip stops the peaker, which cannot be back in time."""
    peaker = unit("peaker", 10, 50, cost_linear=20, min_down_h=min_down_h, initial_h=1)
    grid = iso(list(load), units=[unit("base", 0, 50, cost_linear=10, initial_h=1), peaker])
    return scenario(grid, *(disco(f"town{n}", [1] * len(load)) for n in range(towns)), limit_mw=50)


@pytest.mark.parametrize("solve", [run, central])
def test_early_windows_fill_a_store_that_the_last_one_could_not(solve, tmp_path):
    town = disco("town", [10] * 6, storage=[Storage("battery", "1", 10, 50, final_mwh=50)])
    built = scenario(iso([40] * 6, units=[unit(cost_linear=10)]), town, limit_mw=50)
    assert solve(built, tmp_path, window=2, lookahead=1, report=False).total_cost == pytest.approx(3500)
    assert verify(built, tmp_path).violations == []


@pytest.mark.parametrize(
    "fields",
    [
        {"cyclic": True},
        {"cyclic": True, "standing_loss": 0.05, "inflow_mw": 1, "charge_efficiency": 0.9},
        {"initial_mwh": 20, "final_max_mwh": 0, "discharge_cost": 50},
        {"final_mwh": 18, "charge_profile": "early"},
        {"min_level_profile": "late"},
    ],
    ids=str,
)
def test_every_kind_of_end_is_met_across_the_seams(fields, tmp_path):
    profiles = {"early": [1, 1, 1, 1, 0, 0], "late": [0, 0, 0, 0, 1, 0]}
    built = with_store(Storage("battery", "1", 5, 20, **fields), (50, 30, 50, 50, 30, 50), **profiles)
    assert central(built, tmp_path, window=1, lookahead=1, report=False).ok
    assert verify(built, tmp_path).violations == []


def test_the_lookahead_is_a_round_figure_that_covers_the_slowest_device():
    def needed(**fields):
        return needed_lookahead([iso([1], **fields)], 1)

    assert needed(units=[unit(), unit(must_run=True, min_up_h=100)]) == 0
    assert needed(units=[unit(min_down_h=3)]) == 6
    assert needed(units=[unit(ramp_up_mw=10)]) == 12
    assert needed(storage=[Storage("lake", "1", 1, 1e4)]) == 48


@pytest.mark.parametrize("lookahead", [None, 0], ids=["by looking ahead", "by going back"])
@pytest.mark.parametrize("solve", [run, central])
def test_a_unit_that_the_next_window_needs_stays_on(solve, lookahead, tmp_path):
    built = resting_peaker(towns=2)
    result = solve(built, tmp_path, window=2, lookahead=lookahead)
    assert result.total_cost == pytest.approx(10 * 218 + 10 * (12 + 10 + 12 + 12), abs=0.05)
    assert verify(built, tmp_path).violations == []
    if solve is run:
        assert json.loads((tmp_path / "run.json").read_text())["settings"]["lookahead"] == (
            6 * (lookahead is None)
        )
        assert (tmp_path / "report.html").exists()
        tieline("trace", tmp_path, "--replay")
        tieline("privacy", tmp_path)


def test_going_back_counts_as_another_opening():
    built = sealed(resting_peaker(towns=2))
    once = dict.fromkeys(built.operators, AgentOptions(max_openings=1))
    outcome, *_ = Guarded(built, once).negotiate(window=2, lookahead=0)
    assert (outcome.status, outcome.openings) == (Status.NO_AGREEMENT, 1)


def test_agents_that_restart_after_every_answer_go_back_too():
    guarded = Guarded(resting_peaker((60, 60, 60, 30, 60, 60, 60, 60)))

    def restart(_):
        if guarded.said:
            guarded.restart(guarded.said[-1][0])

    _, schedules, _ = guarded.negotiate(restart, window=2, lookahead=0)
    assert schedules["iso"].on[1].all()


def test_an_operator_that_cannot_meet_its_own_limits_goes_back():
    grid = resting_peaker().operators["iso"]
    town = replace(grid, name="town", tie_buses={"town": "1"})
    built = scenario(iso([0] * 4, units=[unit(cost_linear=50)]), town, limit_mw=1)
    assert negotiate(built, window=2, lookahead=0)[1]["town"].on[1].all()
    assert Horizon(built.terms, town, AgentOptions(window=2, lookahead=0)).alone().on[1].all()


def test_a_window_that_stays_stuck_is_blamed_and_the_scenario_is_not(tmp_path):
    built = resting_peaker((60, *[30] * 8, 60), min_down_h=20)
    assert central(built, tmp_path / "whole", report=False).ok
    pooled = central(built, tmp_path / "rolled", window=1, lookahead=0, report=False)
    for message in (pooled.message, negotiate(built, window=1, lookahead=0)[0].message):
        assert message.startswith("The window from hour 7 to hour 10 is stuck")
        assert "--lookahead" in message
        assert "No schedule exists" not in message


def test_a_horizon_without_any_schedule_is_still_called_so(tmp_path):
    result = central(resting_peaker((60, 30, 60, 200)), tmp_path, window=2, report=False)
    assert result.message.startswith("No schedule exists")


@pytest.mark.parametrize("command", ["run", "central"])
def test_a_cap_on_a_total_is_not_repeated_in_each_window(command, tmp_path):
    extend = f"disco1={ROOT}/examples/emission_cap.py:emission_cap"
    done = tieline(command, "six-bus", "--extend", extend, "--window", 12, "--out", tmp_path, expect=2)
    assert "emission_cap.py, line 23: this spans several steps" in done.stderr


def test_a_hurried_window_ends_its_search_and_the_next_begins_unhurried():
    built, seen = sealed(resting_peaker(towns=2)), []

    def hurry_the_first(negotiation):
        if not negotiation.windows.current.first:
            negotiation.hurry()
        seen.append(negotiation.hurried)

    calm, *_ = Guarded(built).negotiate(window=2)
    hurried, *_ = Guarded(built).negotiate(hurry_the_first, window=2)
    assert (hurried.status, hurried.converged, seen[-1]) == (Status.AGREED, False, False)
    assert hurried.rounds < calm.rounds
