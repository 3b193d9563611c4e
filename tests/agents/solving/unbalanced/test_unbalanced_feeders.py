"""Schedules of unbalanced feeders, against OpenDSS's own day and against further power flows."""

import shutil
from base64 import b64decode
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from grid.data.operator import Forecast, ShiftableLoad, Unit
from grid.files.network_file import read_wiring
from grid.files.schedule_files import read_schedule, write_schedule
from grid.physics.unbalanced.flows import PhaseFlows
from grid.physics.unbalanced.limits import PhaseLimits
from protocol.terms import Tie
from scenarios.scenario import Scenario
from tests.support.circuits import HOURS, SHAPED, attached, changed, equipped, opendss_day, script
from tieline import Status, central, run, verify
from tieline.audit.sampling import check_risks
from tieline.deploy.image import choose_image
from tieline.pages.report.books import read_books
from tieline.pages.report.network import maps

LIMITS = {"v_min_pu": 0.97, "v_max_pu": 1.04}
_DEVICES = """
New Generator.lateral phases=1 bus1=farm.2 kv=7.2 vminpu=0.5 vmaxpu=1.5
New Generator.battery bus1=675 kv=12.47 vminpu=0.5 vmaxpu=1.5
"""


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    return attached(tmp_path_factory.mktemp("hill"), SHAPED)


@pytest.fixture(scope="module")
def solved(bare, tmp_path_factory):
    day = equipped(bare, **LIMITS)
    return day, central(day, tmp_path_factory.mktemp("run"))


def scheduled(day, out):
    result = central(day, out, report=False, gap=1e-7)
    assert result.ok, result.message
    assert verify(day, out).violations == []
    return read_schedule(out / "hill", day.operators["hill"])


def check_in_opendss(day, folder, scratch):
    hill = day.operators["hill"]
    schedule = read_schedule(folder / "hill", hill)
    lateral = 1000 * (schedule.output_mw[0] + schedule.forecast_mw[-1] + 1j * schedule.ac.output_mvar[0])
    stored = 1000 * (schedule.discharge_mw - schedule.charge_mw)[0]

    def devices(step):
        yield f"edit generator.lateral kw={lateral[step].real} kvar={lateral[step].imag}"
        yield f"edit generator.battery kw={stored[step]} kvar=0"

    mw, pu, positions = opendss_day(script(scratch, SHAPED + _DEVICES), devices)
    assert schedule.tie_mw["hill"] == pytest.approx(mw, abs=3e-4)
    assert schedule.ac.positions.tolist() == positions.tolist()
    voltages = pd.read_csv(folder / "hill" / "voltages.csv", dtype={"bus": str}).query("bus != 'well'")
    expected = [pu[row.hour - 1][f"{row.bus}.{row.phase}"] for row in voltages.itertuples()]
    assert voltages.voltage_pu.tolist() == pytest.approx(expected, abs=1e-5)
    assert hill.v_min_pu - 1e-4 <= min(expected) <= max(expected) <= hill.v_max_pu + 1e-4
    return schedule


def test_opendss_finds_the_scheduled_day(solved, tmp_path):
    day, result = solved
    schedule = check_in_opendss(day, result.folder, tmp_path)
    assert schedule.ac.voltage_pu.max() == pytest.approx(1.04, abs=1e-5)
    assert schedule.forecast_mw[-1, 3] < 1  # the sun is curtailed for one phase's sake
    assert np.ptp(schedule.ac.positions, axis=1).all()
    assert verify(day, result.folder).passed


@pytest.mark.parametrize("options", [{}, {"window": 4, "lookahead": 2}], ids=["whole", "rolling"])
def test_a_negotiated_day_is_deliverable(solved, tmp_path, options):
    day, pooled = solved
    result = run(day, tmp_path / "run", report=False, **options)
    assert result.ok, result.message
    assert verify(day, result.folder).violations == []
    check_in_opendss(day, result.folder, tmp_path)
    assert result.total_cost == pytest.approx(pooled.total_cost, rel=0.01 if options else 0.001)


def test_one_phase_s_current_starts_a_dear_unit(bare, tmp_path):
    hill = bare.operators["hill"]
    lines = tuple(replace(x, limit_mw=0.25) if x.name == "line.lateral" else x for x in hill.lines)
    schedule = scheduled(equipped(bare, lines=lines, forecasts=hill.forecasts), tmp_path)
    assert schedule.on[0].tolist() == [False, False, True, False, True, False]
    lateral = pd.read_csv(tmp_path / "hill" / "currents.csv").query("line == 'line.lateral'")
    assert set(lateral.phase) == {2}
    assert lateral.current_a.max() == pytest.approx(250 / 7.19956, abs=0.02) == lateral.limit_a.max()


@pytest.mark.parametrize("place", ["well", "well.3", "675.1.2", "house.1", "house", "grid"])
def test_devices_stand_anywhere(bare, tmp_path, place):
    unit, load = Unit("cheap", place, 0, 0.01, cost_linear=1), ShiftableLoad("cars", place, 0.01, 0.02, 0, 6)
    schedule = scheduled(changed(bare, units=(unit,), shiftable=(load,)), tmp_path)
    assert schedule.output_mw[0] == pytest.approx([0.01] * HOURS, abs=1e-5)


def test_a_limit_that_cannot_be_held_is_named(bare, tmp_path):
    result = central(equipped(bare, v_min_pu=1.01), tmp_path, report=False)
    assert result.status is Status.INFEASIBLE
    assert "hill, hour 3: phase" in result.message
    assert "below its minimum of 1.01" in result.message


def test_a_move_is_found_that_only_the_regulator_s_answer_makes_helpful(tmp_path):
    """Output raises the voltage at any one tap. But under less load the regulator taps down."""
    bare = attached(tmp_path, SHAPED + "BatchEdit RegControl..* r=9 x=6")
    hill = bare.operators["hill"]
    flows = PhaseFlows(hill)
    highest = max(np.abs(flows.wires.voltages(flow.volts)).max() for flow in flows.day(np.zeros((0, HOURS))))
    unit = Unit("dear", "675", 0, 2, cost_linear=500, must_run=True)
    schedule = scheduled(changed(bare, units=(unit,), v_max_pu=highest - 0.012), tmp_path / "run")
    assert schedule.output_mw.max() > 0.05


def test_prices_are_the_cost_of_more_load(bare, tmp_path):
    day = equipped(bare, storage=(), units=(), v_max_pu=1.05)
    hill, base = day.operators["hill"], central(day, tmp_path / "base", report=False, gap=1e-9)
    prices = read_schedule(base.folder / "hill", hill).prices[hill.buses["farm"]]
    assert abs(prices[3]) < 0.5  # where the sun is curtailed
    more = Forecast("more", "load", "farm", 0.005, "day")
    cost = central(
        changed(day, forecasts=(*hill.forecasts, more)), tmp_path / "more", report=False
    ).total_cost
    assert cost - base.total_cost == pytest.approx(prices @ hill.profiles["day"] * 0.005, rel=0.02)


@pytest.mark.parametrize("model", range(1, 9))
@pytest.mark.parametrize("band", ["vminpu=0.8", "vminpu=1.1 vmaxpu=1.2", "vminpu=0.7 vmaxpu=0.9"])
def test_slopes_are_those_of_opendss_for_every_load_model(tmp_path, model, band):
    more = f"BatchEdit Load..* zipv=[.3 .3 .4 .5 .2 .3 .5] model={model} {band}\nSet ControlMode=off"
    hill = attached(tmp_path, more).operators["hill"]
    hill = replace(hill, forecasts=tuple(replace(item, shed_cost=1) for item in hill.forecasts))
    flows = PhaseFlows(hill)
    limits, count = PhaseLimits(flows, Tie("hill", 20, 0.05)), len(flows.levers)
    flow = flows.flow(2, np.zeros(count), flows.first_positions)
    slopes = limits.changes(flow, flows.by_levers(flows.slopes(flow)))
    for lever, nudge in enumerate(1e-3 * np.eye(count)):
        up, down = (limits.phasors(flows.flow(2, way * nudge, flow.start)) for way in (1, -1))
        assert slopes[:, lever] == pytest.approx(
            (up - down) / 2e-3, abs=0.004 * np.abs(slopes[:, lever]).max()
        )


def test_each_phase_s_risk_is_kept_and_used(bare, tmp_path):
    day = equipped(bare, sigma=0.05, v_max_pu=1.05)
    terms = replace(day.terms, ties=(replace(day.terms.ties[0], reserve="disco"),))
    day = Scenario(terms, day.operators)
    scheduled(day, tmp_path)
    check = check_risks(day, tmp_path, samples=2000)
    assert check.passed
    worst = max((risk for risk in check.risks if risk.kind == "voltage"), key=lambda risk: risk.hits.max())
    assert worst.name == "farm phase 2"
    assert 0.03 < worst.hits.max() / 2000 < 0.065


@pytest.mark.parametrize(
    ("field", "complaint"),
    [
        ("positions", "transformer.ra is stated at position"),
        ("voltage_pu", "bus grid phase 1 has voltage_pu"),
        ("current_a", "has current_a"),
    ],
)
def test_a_misstated_state_fails(solved, tmp_path, field, complaint):
    day, copy = solved[0], shutil.copytree(solved[1].folder, tmp_path / "run")
    schedule = read_schedule(copy / "hill", day.operators["hill"])
    wrong = getattr(schedule.ac, field).copy()
    wrong[0, 0] += 1
    write_schedule(
        copy / "hill",
        day.operators["hill"],
        replace(schedule, ac=replace(schedule.ac, **{field: wrong})),
        day.terms,
    )
    assert complaint in "\n".join(map(str, verify(day, copy).violations))


def test_a_schedule_for_other_limits_fails(solved):
    violations = verify(changed(solved[0], v_max_pu=1.039), solved[1].folder).violations
    assert "bus farm phase 2 is at 1.04 p.u., but its limit" in "\n".join(map(str, violations))


def test_the_report_has_each_phase_s_voltage(solved):
    folder = solved[1].folder
    books = read_books("hill", folder / "hill", HOURS)
    (grid,) = [
        each
        for name, each in maps([(books, read_wiring(folder / "hill"))], books.ties).items()
        if name != "network"
    ]
    phases = [
        np.frombuffer(b64decode(each["floats"]), "<f4").reshape(-1, HOURS)
        for each in grid["voltage"]["phases"]
    ]
    farm = np.array(phases)[:, grid["buses"].index("farm")]
    stated = pd.read_csv(folder / "hill" / "voltages.csv").query("bus == 'farm'").voltage_pu
    assert np.isnan(farm[[0, 2]]).all()
    assert farm[1] == pytest.approx(stated.to_numpy())
    assert (folder / "report.html").exists()


@pytest.mark.parametrize("seed", range(4))
def test_limits_that_some_day_just_keeps_leave_a_schedule(bare, tmp_path, seed):
    dice, hill = np.random.default_rng(seed), equipped(bare).operators["hill"]
    places = ["mill.1", "675.2", "675.3", "farm"]
    hill = replace(hill, units=(replace(hill.units[0], bus=str(dice.choice(places))),))
    flows = PhaseFlows(hill)
    settings = np.zeros((len(flows.levers), HOURS))
    settings[0], settings[2] = dice.choice([0, 0.3]), -dice.uniform(0.6, 1) * hill.forecast_mw[-1]
    pu = np.abs([flows.wires.voltages(flow.volts)[3:] for flow in flows.day(settings)])
    scheduled(
        equipped(bare, units=hill.units, v_min_pu=pu.min() - 0.002, v_max_pu=pu.max() + 0.002), tmp_path
    )


def test_an_image_for_such_a_feeder_has_opendss(tmp_path):
    image = choose_image(None, True, "scip", tmp_path, opendss=True)
    assert "MORE_PACKAGES='pyscipopt dss-python' " in image.build_command
