"""A grid too large for the memory at hand is refused at once, with the amount needed."""

import resource

import pytest

from scenarios.writing import write_scenario
from tests.support.builders import forecast, iso, scenario, unit
from tests.support.cli import tieline
from tieline import InputError, central


@pytest.mark.parametrize("command", ["run", "central"])
def test_the_amount_is_named(command, tmp_path):
    units = [unit(f"unit{number}", 0, 1, cost_linear=number) for number in range(400)]
    write_scenario(scenario(iso([10] * 200, units=units)), tmp_path / "grid")

    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))

    done = tieline(command, tmp_path / "grid", "--out", tmp_path / "run", expect=2, preexec_fn=capped)
    assert "need about 5.0 GB of memory, and 4.0 GB are at hand" in done.stderr
    assert not (tmp_path / "run").exists()


def test_plants_that_can_be_curtailed_count(monkeypatch, tmp_path):
    monkeypatch.setattr("tieline.running.memory.memory_at_hand", lambda: 400e6)
    plants = [forecast(f"pv{number}", "solar", [0.01] * 24, floor=[0] * 24) for number in range(1500)]
    with pytest.raises(InputError, match=r"1,501 plants and loads, .* about 1\.0 GB"):
        central(scenario(iso([30] * 24, units=[unit(p_min_mw=5)], forecasts=plants)), tmp_path / "run")


def test_the_advised_window_fits(monkeypatch, tmp_path):
    monkeypatch.setattr("tieline.running.memory.memory_at_hand", lambda: 200.3e6)
    built = scenario(iso([10] * 8, units=[unit(cost_linear=2)]))
    with pytest.raises(InputError, match="--window"):
        central(built, tmp_path / "run")
    assert central(built, tmp_path / "run", window=4, report=False).total_cost == pytest.approx(160)
