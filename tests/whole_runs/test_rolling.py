"""A horizon in windows: what carries over the seams, in `run` and in `central`."""

from dataclasses import replace

import numpy as np
import pytest

import tieline
from agents.answering.horizon import Horizon
from agents.answering.options import AgentOptions
from coordinator.service.negotiation import Negotiation
from coordinator.table.settings import Settings
from grid.data.operator import ShiftableLoad, Storage
from protocol.windows import Windows
from scenarios.loading import load_scenario
from tests.support.builders import disco, iso, scenario, unit
from tests.support.in_memory import negotiate


def with_devices():
    """Minimum times, a ramp, a store and a load that can wait all reach across the seams."""
    slow = unit(
        "slow", 20, 100, cost_linear=10, cost_quadratic=0.05, ramp_up_mw=15, ramp_down_mw=15, initial_h=5
    )
    peaker = unit("peaker", 10, 60, cost_linear=30, startup_cost=50, min_up_h=3, min_down_h=2, initial_h=-4)
    town = replace(
        disco("town", [10, 12, 9, 14, 10, 8, 9], units=[unit("engine", 2, 8, cost_linear=25, min_up_h=3)]),
        storage=(Storage("battery", "1", 3, 8, 0.95, 0.95, 2, 2),),
        shiftable=(ShiftableLoad("vans", "1", 4, 9, 1, 6),),
    )
    return scenario(iso([40, 90, 60, 50, 45, 85, 50], units=[slow, peaker]), town, limit_mw=30)


def test_windows_tile_the_horizon_and_end_with_it():
    windows = Windows(with_devices().terms, 3, 2)
    seen = [windows.current]
    while not windows.is_last:
        windows.advance()
        seen.append(windows.current)
    assert [(w.first, w.kept, w.steps) for w in seen] == [(0, 3, 5), (3, 3, 4), (6, 1, 1)]


@pytest.mark.parametrize(
    "options", [{"window": 1.5}, {"window": 2, "lookahead": 0.5}, {"window": 2, "certify": True}]
)
def test_windows_that_cannot_be_are_refused_before_anything_is_written(options, tmp_path):
    with pytest.raises(tieline.InputError, match=f"--{list(options)[-1]}"):
        tieline.run("six-bus", tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_lookahead_to_the_end_costs_what_one_solve_does(tmp_path):
    built = with_devices()
    whole = tieline.central(built, tmp_path / "whole", gap=1e-7, report=False)
    rolled = tieline.central(built, tmp_path / "rolled", gap=1e-7, window=2, lookahead=5, report=False)
    assert rolled.total_cost == pytest.approx(whole.total_cost, rel=1e-5)
    assert rolled.lower_bound is None


@pytest.mark.slow
def test_run_and_central_roll_alike_and_verify_across_the_seams(tmp_path):
    built, options = with_devices(), {"window": 2, "lookahead": 2}
    pooled = tieline.central(built, tmp_path / "central", report=False, **options)
    result = tieline.run(built, tmp_path / "run", **options)
    # A window has equally cheap schedules, which leave the next one different states.
    assert result.total_cost == pytest.approx(pooled.total_cost, rel=0.01)
    for each in (pooled, result):
        assert tieline.verify(built, each.folder).violations == []


def test_a_start_just_before_a_seam_holds_for_its_minimum_time():
    units = [unit("base", 0, 50, cost_linear=10), unit("peaker", 10, 20, cost_linear=30, min_up_h=3)]
    _, schedules, cost = negotiate(scenario(iso([40, 60, 40, 40, 40], units=units)), window=2, lookahead=0)
    assert schedules["iso"].on[1].tolist() == [False, True, True, True, False]
    assert cost == pytest.approx(10 * 190 + 30 * 30)


def test_an_agent_restored_after_every_answer_comes_to_the_same_schedule():
    built = load_scenario("six-bus")
    negotiation = Negotiation(built.terms, Settings(window=12, lookahead=2))
    agents = {name: Horizon(built.terms, data, AgentOptions()) for name, data in built.operators.items()}
    while negotiation.outcome is None:
        party, request = next(iter(negotiation.pending.items()))
        old = agents[party]
        assert negotiation.receive(party, old.answer(request))
        if party == "disco1":
            agents[party] = Horizon(built.terms, built.operators[party], AgentOptions())
            agents[party].restore_kept(old.kept)
            agents[party].restore(old.snapshot())
    restored = agents["disco1"].conclude(negotiation.finish("disco1"))
    _, schedules, _ = negotiate(built, window=12, lookahead=2)
    np.testing.assert_allclose(restored.output_mw, schedules["disco1"].output_mw, atol=0.01)


def test_a_disco_that_leaves_in_a_later_window_is_apart_for_the_whole_horizon(tmp_path):
    town = disco("town", [5, 6, 7, 8], units=[unit("engine", 0, 10, cost_linear=20)])
    built = scenario(iso([10] * 4, units=[unit(cost_linear=10)]), town)
    first_window = negotiate(built, window=2, lookahead=0)[0].rounds // 2 + 2
    result = tieline.run(built, tmp_path / "run", window=2, island={"town": first_window}, report=False)
    assert result.islanded == ("town",)
    assert result.total_cost == pytest.approx(400 + 20 * 26)
    assert tieline.verify(built, result.folder).violations == []
