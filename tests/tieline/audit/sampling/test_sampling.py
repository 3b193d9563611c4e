import json
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import ndtr

from grid.data.error_model import ErrorModel, History
from protocol.errors import InputError
from scenarios.loading import load_scenario
from tests.support.builders import disco, forecast, iso, line, saved, scenario, unit
from tests.support.cli import tieline
from tieline import run, verify
from tieline.audit.sampling import check_risks
from tieline.audit.sampling.results import interval
from tieline.audit.sampling.sources import Drawn
from tieline.options.overrides import Overrides
from tieline.running import central as pooled

central = partial(pooled.central, report=False)

SAMPLES = 100_000
NEAR = 0.003  # over four standard errors at 5%


def congested(errors=None, *, lines=None, **tie_fields):
    """Cheap power at bus 1 fills the line to bus 2, and the tie from there to the town."""
    farms = [forecast(name, "wind", [30, 30], bus=2, sigma=0.1) for name in ("east", "west")]
    grid = iso(
        [150, 150],
        load_bus=2,
        forecasts=farms,
        tie_buses={"town": "2"},
        lines=lines or [line(1, 2, limit_mw=80)],
        units=[unit("cheap", 0, 300, cost_linear=1), unit("dear", 0, 300, bus=2, cost_linear=5)],
        errors=errors or ErrorModel(),
    )
    town = disco("town", [60, 60], sigma=0.05, units=[unit(cost_linear=9)])
    return scenario(grid, town, limit_mw=40, **tie_fields)


def risk_of(risks, operator, name):
    (found,) = (risk for risk in risks if (risk.operator, risk.name) == (operator, name))
    return found


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    assert central(saved(congested(), folder / "case"), folder / "run").ok
    return folder / "case", folder / "run"


def test_six_bus_keeps_its_promises_and_fails_without_margins(tmp_path):
    case = load_scenario("six-bus")
    central(case, tmp_path / "safe")
    check = check_risks(case, tmp_path / "safe", samples=SAMPLES)
    binding = np.concatenate([risk.hits[risk.binding] / SAMPLES for risk in check.risks])
    assert check.passed
    assert len(binding) > 5
    assert binding == pytest.approx(0.05, abs=NEAR)

    central(Overrides(0.5, 0.5, 0.5).on_scenario(case), tmp_path / "bare")
    bare = check_risks(case, tmp_path / "bare", samples=SAMPLES)
    assert not bare.passed
    assert risk_of(bare.broken, "disco2", "disco2").realised.max() == pytest.approx(0.5, abs=0.01)


def test_the_isos_line_keeps_its_promise_under_the_discos_errors_too(solved):
    check = check_risks(load_scenario(solved[0]), solved[1], samples=SAMPLES)
    assert check.passed
    assert risk_of(check.risks, "iso", "1-2").realised == pytest.approx(0.05, abs=NEAR)
    assert risk_of(check.risks, "town", "town").realised == pytest.approx(0.05, abs=NEAR)


def test_a_tie_that_is_left_out_verifies_but_fails_under_everyones_errors(tmp_path):
    case = congested(error_mw=(0,))
    central(case, tmp_path)
    assert verify(case, tmp_path).passed
    (broken,) = check_risks(case, tmp_path, samples=SAMPLES).broken
    assert broken.realised == pytest.approx(ndtr(-1.644854 * (18 / (18 + 9)) ** 0.5), abs=NEAR)


def skewed():
    errors = 2 - np.random.default_rng(0).exponential(3, (399, 1))
    return ErrorModel("empirical", history=History({"east": "east"}, errors, "mw"))


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        (ErrorModel(kind_correlation={"wind": 0.8}), 0.05),
        (ErrorModel(correlation=np.array([[1, 0, 0], [0, 1, -0.6], [0, -0.6, 1]])), 0.05),
        (ErrorModel("distribution-free"), 0),
        (skewed(), 12.5 / 399),
    ],
)
def test_each_model_keeps_its_promise(tmp_path, errors, expected):
    central(congested(errors), tmp_path)
    check = check_risks(congested(errors), tmp_path, samples=SAMPLES)
    assert check.passed
    assert risk_of(check.risks, "iso", "1-2").realised == pytest.approx(expected, abs=NEAR)


@pytest.mark.parametrize("truth", [ErrorModel(kind_correlation={"wind": 0.2}), skewed()])
def test_a_schedule_made_for_other_errors_fails(solved, truth):
    check = check_risks(congested(truth), solved[1], samples=SAMPLES)
    assert [(risk.operator, risk.name) for risk in check.broken] == [("iso", "1-2")]


def test_reserve_that_binds_sits_at_its_lolp(tmp_path):
    case = scenario(iso([100], sigma=0.05, units=[unit(p_max_mw=200, reserve_max_mw=8.2243)]))
    central(case, tmp_path)
    (reserve,) = check_risks(case, tmp_path, samples=SAMPLES).risks
    assert reserve.realised == pytest.approx(0.05, abs=NEAR)
    assert reserve.binding[0, 0]


def test_an_operator_without_forecasts_or_an_islanded_tie_runs_no_risk(tmp_path):
    case = congested()
    case.operators["iso"] = replace(case.operators["iso"], forecasts=())
    assert run(case, tmp_path, island="town", report=False).ok
    check = check_risks(case, tmp_path, samples=1000)
    assert [risk.kind for risk in check.risks if not risk.hits.any()] == ["reserve", "line", "reserve"]
    assert len(check.risks) == 3


def test_limits_after_an_outage_are_sampled(tmp_path):
    twins = [line(1, 2, name=name, limit_mw=80, outage=True) for name in "ab"]
    central(congested(lines=twins), tmp_path)
    check = check_risks(congested(lines=twins), tmp_path, samples=SAMPLES)
    assert not risk_of(check.risks, "iso", "a").hits.any()
    assert risk_of(check.risks, "iso", "a without b").realised == pytest.approx(0.05, abs=NEAR)


def test_a_tie_near_both_ends_keeps_one_promise_for_both(tmp_path):
    town = disco("town", [100], sigma=0.1, units=[unit(p_max_mw=200, cost_linear=50)])
    case = scenario(iso([10], units=[unit()]), town, limit_mw=20)
    central(case, tmp_path)
    check = check_risks(case, tmp_path, samples=SAMPLES)
    assert check.passed
    tie = risk_of(check.risks, "town", "town")
    assert tie.hits.min() > 0.01 * SAMPLES
    assert tie.realised == pytest.approx(0.05, abs=NEAR)


@pytest.mark.parametrize(("sigma", "cut"), [(0.01, 4), (1.0, 100)])
def test_loads_are_truncated(sigma, cut):
    drawn = Drawn(iso([100], sigma=sigma), seed=0).batch(0, 500_000)(np.ones((1, 1)), 0)
    assert 0.95 * cut < np.abs(drawn).max() < cut


def test_the_interval_is_the_exact_one():
    low, high = interval(np.array([0, 5, 10]), np.array([10, 10, 10]))
    assert low == pytest.approx([0, 0.1871, 0.6915], abs=1e-4)
    assert high == pytest.approx([0.3085, 0.8129, 1], abs=1e-4)


def replay(solved, tmp_path, text, **options):
    (tmp_path / "seen.csv").write_text(text)
    return check_risks(load_scenario(solved[0]), solved[1], errors=tmp_path / "seen.csv", **options)


def test_replay_counts_each_row_at_its_hour(solved, tmp_path):
    # The line has 8.55 MW to spare and the tie 4.93.
    text = "hour,east,town/demand\n1,-8.6,0\n1,-8.5,0\n1,-4.7,4\n1,0,5\n2,9,-9\n3,-30,30\n"
    check = replay(solved, tmp_path, text)
    assert risk_of(check.risks, "iso", "1-2").trials.tolist() == [4, 1]
    assert risk_of(check.risks, "iso", "1-2").hits.tolist() == [[2, 0], [0, 0]]
    assert risk_of(check.risks, "town", "town").hits.tolist() == [[1, 0], [0, 0]]
    assert check.passed  # four rows prove nothing


def test_replay_fails_on_errors_worse_than_promised(solved, tmp_path):
    text = "east\n" + "-30%\n" * 30 + "0\n" * 70
    check = replay(solved, tmp_path, text, errors_unit="forecast")
    assert [risk.realised.tolist() for risk in check.broken] == [[0.3, 0.3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [("demand\n1", "say whose"), ("eats\n1", "did you mean 'east'"), ("hour,east\n7,1", "no row is for")],
)
def test_replay_refuses(solved, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        replay(solved, tmp_path, text)


def test_an_operator_alone_gets_the_numbers_that_it_gets_among_all(solved, tmp_path):
    case, folder = solved
    shutil.copytree(case, tmp_path / "case", ignore=shutil.ignore_patterns("iso"))
    shutil.copytree(folder / "town", tmp_path / "run/town")
    (tmp_path / "seen.csv").write_text("iso/east,town/demand\n-1,5\n")
    options = ("--samples", 5000, "--errors", tmp_path / "seen.csv", "--json")
    everyone = json.loads(tieline("verify", case, folder, *options).stdout)
    alone = json.loads(
        tieline("verify", tmp_path / "case", tmp_path / "run", "--as", "town", *options).stdout
    )
    for source in ("samples", "errors"):
        assert alone[source]["risks"] == [
            risk for risk in everyone[source]["risks"] if risk["operator"] == "town"
        ]


def test_the_command_names_a_broken_promise(solved, tmp_path):
    case = congested()
    case.operators["iso"] = replace(case.operators["iso"], tlop=np.full(2, 0.01))
    shown = tieline("verify", saved(case, tmp_path / "case"), solved[1], "--samples", 5000, expect=1).stdout
    assert any(row.startswith("iso") and "line 1-2" in row and "ABOVE" in row for row in shown.splitlines())
