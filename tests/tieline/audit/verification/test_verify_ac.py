"""`verify` on AC feeders: its own power flow finds what is wrong, with and without sampled errors."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest

from grid.files.schedule_files import read_schedule, write_schedule
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from tests.support.builders import saved
from tieline import central, verify
from tieline.audit.sampling import check_risks


def weak_feeder(sigma=0.0, **fields):
    built = load_scenario("weak-feeder")
    valley = built.operators["valley"]
    forecasts = tuple(replace(item, sigma=sigma) for item in valley.forecasts)
    return Scenario(built.terms, built.operators | {"valley": replace(valley, forecasts=forecasts, **fields)})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return central(weak_feeder(), tmp_path_factory.mktemp("run"), report=False).folder


def complaints(built, run):
    return "\n".join(map(str, verify(built, run).violations))


def test_a_true_schedule_passes(run):
    assert verify(weak_feeder(), run).passed


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"v_min_pu": 0.9505}, "is at 0.95 p.u., but its limit with its risk margin is 0.9505"),
        ({"v_max_pu": 1.0495}, "bus 10 is at 1.05 p.u., but its limit with its risk margin is 1.0495"),
        ({"sigma": 0.02}, "bus 10 is at 1.05 p.u., but its limit with its risk margin is 1.04"),
        ({"base_mva": 9.5}, "but the AC power flow needs"),
    ],
)
def test_a_schedule_for_other_data_fails(run, changes, complaint):
    assert complaint in complaints(weak_feeder(**changes), run)


@pytest.mark.parametrize(
    ("field", "complaint"),
    [
        ("output_mvar", "unit dg9 gives 0.01 Mvar, beyond its limit of 0"),
        ("voltage_pu", "has voltage_pu"),
        ("loss_mw", "has loss_mw"),
        ("tie_mvar", "the tie has flow_mvar"),
    ],
)
def test_a_misstated_state_fails(run, tmp_path, field, complaint):
    built, copy = weak_feeder(), shutil.copytree(run, tmp_path / "run")
    schedule = read_schedule(copy / "valley", built.operators["valley"])
    getattr(schedule.ac, field)[-1, 0] += 0.01
    write_schedule(copy / "valley", built.operators["valley"], schedule, built.terms)
    assert complaint in complaints(built, copy)


def test_samples_break_binding_limits_as_often_as_promised_and_no_more(run, tmp_path):
    lines = weak_feeder().operators["valley"].lines
    built = weak_feeder(0.05, lines=(replace(lines[0], limit_mw=2.9), *lines[1:]))
    central(built, tmp_path, report=False)
    assert verify(built, tmp_path).passed
    check = check_risks(built, tmp_path, samples=8000)
    assert check.passed
    for kind in ("voltage", "line"):
        assert max(risk.realised.max() for risk in check.risks if risk.kind == kind) > 0.04
    assert {risk.kind for risk in check_risks(built, run, samples=300).broken} >= {"voltage"}


def test_a_dc_schedule_that_would_break_voltage_limits_is_warned_of(tmp_path):
    for name, limits in (("tight", {}), ("wide", {"v_min_pu": 0.85, "v_max_pu": 1.2})):
        built = weak_feeder(power_flow="dc", **limits)
        verdict = verify(built, central(built, tmp_path / name, report=False).folder)
        assert verdict.passed
        assert any("below its minimum of 0.95" in note for note in verdict.notes) == (name == "tight")


def test_a_tie_is_held_to_its_apparent_power_unless_the_run_is_from_before_that_rule(run, tmp_path):
    built, copy = weak_feeder(), shutil.copytree(run, tmp_path / "run")
    ties = pd.read_csv(copy / "valley" / "ties.csv")
    limit = round((ties.flow_mw.max() + ties.flow_mva.max()) / 2, 3)
    tight = Scenario(
        replace(built.terms, ties=(replace(built.terms.ties[0], limit_mw=limit),)), built.operators
    )
    for name in tight.operators:
        pd.read_csv(copy / name / "ties.csv").assign(limit_mw=limit).to_csv(
            copy / name / "ties.csv", index=False
        )
    assert "MVA, but its limit" in complaints(tight, copy)
    ties.assign(limit_mw=limit).drop(columns="flow_mva").to_csv(copy / "valley" / "ties.csv", index=False)
    assert complaints(tight, copy) == ""


def test_resistances_mean_ac_but_a_run_from_before_that_rule_is_verified_as_dc(tmp_path):
    silent = saved(weak_feeder(power_flow=None), tmp_path / "silent")
    assert "power_flow" not in (silent / "valley" / "operator.toml").read_text()
    assert central(silent, tmp_path / "ac", report=False).total_cost == pytest.approx(9724.95, abs=0.02)
    central(weak_feeder(power_flow="dc"), tmp_path / "dc", report=False)
    assert verify(silent, tmp_path / "dc").passed
    assert not verify(weak_feeder(), tmp_path / "dc").passed
    (tmp_path / "ac" / "valley" / "voltages.csv").unlink()
    assert not verify(silent, tmp_path / "ac").passed
