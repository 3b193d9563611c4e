"""One DISCO against a tariff, and what it could offer."""

import shutil

import numpy as np
import pytest

import tieline
from grid.data.operator import Storage
from grid.files.tariff import read_tariff
from protocol.terms import Terms
from scenarios.loading import locate
from tests.support.builders import disco, forecast, iso, scenario, unit
from tests.support.cli import tieline as command


def offered(tmp_path, load, tariff=20, **fields):
    built = scenario(iso([1] * len(load)), disco("town", load, **fields))
    return tieline.alone(built, "town", tmp_path, tariff=tariff, report=False)


def test_it_needs_only_the_terms_and_its_own_folder(tmp_path):
    shutil.copytree(locate("six-bus"), tmp_path / "mine", ignore=shutil.ignore_patterns("iso", "disco2"))
    said = command("alone", "mine", "disco1", "--tariff", "20", "--out", "run", cwd=tmp_path).stdout
    assert "8,347.25  4,298.89" in said
    assert [path.name for path in (tmp_path / "run").iterdir()] == ["disco1"]
    assert "MW against price" in (tmp_path / "run/disco1/offer.html").read_text()
    assert tieline.verify(tmp_path / "mine", tmp_path / "run", operator="disco1").violations == []
    assert tieline.write_report(tmp_path / "run", party="disco1").stat().st_size
    with pytest.raises(tieline.InputError, match="--force"):
        tieline.alone(tmp_path / "mine", "disco1", tmp_path / "run", tariff=20)


def test_the_curve_steps_where_a_whole_unit_pays_for_itself(tmp_path):
    curve = offered(tmp_path, [30], units=[unit("engine", 10, 10, cost_fixed=100, cost_linear=25)]).frame(
        "offer"
    )
    assert curve.flow_mw.tolist() == pytest.approx(np.where(curve.price < 35, 30, 20), abs=1e-4)
    assert np.abs(curve.price - 35).nsmallest(2).max() < 0.5


def test_each_step_has_the_whole_store_and_no_shed_load(tmp_path):
    store, shed = (
        Storage("battery", "1", 5, 4, initial_mwh=3),
        forecast("mill", "load", [2] * 3, shed_cost=99),
    )
    ranges = offered(tmp_path, [8, 8, 8], storage=[store], forecasts=[shed]).frame("flow_range")
    assert ranges.least_mw.tolist() == pytest.approx([7, 6, 6], abs=1e-3)
    assert ranges.most_mw.tolist() == pytest.approx([11, 14, 14], abs=1e-3)


def test_the_range_keeps_the_reserve(tmp_path):
    ranges = offered(tmp_path, [30], units=[unit("engine", 4, 20)], reserve_mw=5).frame("flow_range")
    assert (ranges.least_mw[0], ranges.most_mw[0]) == pytest.approx((15, 26), abs=1e-3)


def test_the_range_keeps_the_voltages(tmp_path):
    """In hour 19 the AC optimum takes all that the lowest voltage allows, but for its choice of units."""
    result = tieline.alone("weak-feeder", "valley", tmp_path, tariff=30, report=False)
    evening = result.frame("flow_range").iloc[18]
    load = result.frame("forecasts").query("hour == 19 and kind == 'load'").mean_mw.sum()
    assert 2.7033 - 1e-3 < evening.most_mw < load - 0.5


def test_a_disco_without_a_schedule_is_told_why(tmp_path):
    result = offered(tmp_path, [130])
    assert (result.status, "hour 1: power balance is 30" in result.message) == ("infeasible", True)


@pytest.mark.parametrize(
    "text",
    ["hour,price\n1,20.5\n2,-3\n", "Stunde;Last;Price [EUR/MWh]\r\n1;7;20,5\r\n2;8;-3\r\n", "x\n20.5\n-3"],
)
def test_a_tariff_file(tmp_path, text):
    (tmp_path / "prices.csv").write_text(text)
    assert read_tariff(tmp_path / "prices.csv", Terms("day", 2)).tolist() == [20.5, -3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hour,price\n1,20\n", "no row for hour 2"),
        ("hour,a,b\n1,1,2\n2,1,2\n", "one column headed price"),
        ("hour,price [ct/kWh]\n1,2\n2,2\n", "per MWh"),
    ],
)
def test_a_bad_tariff_file(tmp_path, text, cause):
    (tmp_path / "prices.csv").write_text(text)
    with pytest.raises(tieline.InputError, match=cause):
        read_tariff(tmp_path / "prices.csv", Terms("day", 2))


@pytest.mark.parametrize("given", ["20,5", "nan", [1, 2, 3], "missing.csv"])
def test_a_bad_tariff(given):
    with pytest.raises(tieline.InputError, match="--tariff"):
        read_tariff(given, Terms("day", 2))
