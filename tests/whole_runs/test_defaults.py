"""With no options, a run keeps its promises, says what `check` says, and keeps its results to their owner."""

import csv
import json
import shutil

import pytest

from protocol.files.writing import defuse, undo_defuse
from scenarios.loading import locate
from tests.support.builders import disco, iso, saved, scenario, unit
from tests.support.cli import tieline
from tieline import central, read_result, run, verify


def small(name="plant"):
    return scenario(iso([40], units=[unit(name, cost_linear=10)]), disco("town", [10]))


@pytest.mark.parametrize("command", ["run", "central"])
def test_a_solve_gives_the_warnings_of_check_and_keeps_its_results_private(command, tmp_path):
    case, out = saved(small("x;=7+7"), tmp_path / "case"), tmp_path / "run"
    shutil.copytree(case / "town", case / "\x1b[31mold")
    forecasts = case / "town/forecasts.csv"
    forecasts.write_text(forecasts.read_text().splitlines()[0])

    said, checked = tieline(command, case, "--out", out, umask=0o022).stderr, tieline("check", case).stderr
    assert "this operator has no load" in checked
    assert r"\x1b[31mold" in checked
    assert set(checked.splitlines()) <= set(said.splitlines())
    assert "\x1b" not in said

    tieline("export", out, umask=0o022)
    written = [out, *out.rglob("*"), tmp_path / "run.xlsx"]
    assert out / "report.html" in written
    assert {(path.is_dir(), path.stat().st_mode & 0o777) for path in written} == {
        (True, 0o700),
        (False, 0o600),
    }

    with (out / "iso/schedule.csv").open(newline="") as file:
        assert [cell for row in csv.reader(file, delimiter=";") for cell in row if cell[0] == "="] == []
    assert read_result(out).schedule("iso")[0].unit == "x;=7+7"


def test_a_folder_that_holds_other_things_stays_open_but_the_results_in_it_do_not(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    tmp_path.chmod(0o755)
    central(small(), tmp_path)
    assert tmp_path.stat().st_mode & 0o777 == 0o755
    assert [path.name for path in tmp_path.iterdir() if path.stat().st_mode & 0o077] == ["notes.txt"]


@pytest.mark.parametrize("name", ["a;=1", "a;'=1", "a\t@b", 'a;"+1', "a; -1", "#1", "'#1", "a;b'", "a;''"])
def test_a_defused_name_reads_back(name):
    assert undo_defuse(defuse(name)) == name


def test_a_ties_risk_is_that_of_both_directions(tmp_path):
    town = disco("town", [100], sigma=0.1, units=[unit("engine", 0, 200, cost_linear=50)])
    built = scenario(iso([2], units=[unit(cost_linear=10)]), town, limit_mw=20)
    result = run(built, tmp_path, report=False)
    assert result.ties[0].flow_mw == pytest.approx(2.0379, abs=1e-3)
    assert result.total_cost == pytest.approx(20 + 5000 - 40 * 2.0379, abs=0.05)
    assert verify(built, tmp_path).passed


def test_a_feeder_with_resistances_keeps_its_voltages_unasked(tmp_path):
    case = shutil.copytree(locate("weak-feeder"), tmp_path / "case")
    lines = (case / "valley/operator.toml").read_text().splitlines()
    (case / "valley/operator.toml").write_text("\n".join(x for x in lines if "power_flow" not in x))
    assert central(case, tmp_path / "run", report=False).total_cost == pytest.approx(9724.95, rel=1e-4)


def test_check_says_what_the_gaussian_model_would_risk_on_a_history(tmp_path):
    town = disco("town", [100], sigma=0.01, units=[unit()])
    case = saved(scenario(iso([0], units=[unit()]), town), tmp_path / "case")
    with (case / "town/operator.toml").open("a") as file:
        file.write('\n[errors]\nmodel = "empirical"\nhistory = "past.csv"\nunit = "mw"\n')
    (case / "town/past.csv").write_text("demand\n" + "3\n0\n-1\n1\n0\n" * 40)
    said = tieline("check", case).stderr
    assert "Gaussian model would be short of reserve 20.0% of the time, where lolp promises 5.0%" in said


@pytest.mark.slow
def test_no_limit_of_a_congested_grid_is_passed_more_often_than_promised(tmp_path):
    tieline("run", "ieee118-congested", "--out", tmp_path, "--no-report")
    verdict = json.loads(
        tieline("verify", "ieee118-congested", tmp_path, "--samples", 20_000, "--json").stdout
    )
    lines = [
        risk for risk in verdict["samples"]["risks"] if (risk["operator"], risk["kind"]) == ("iso", "line")
    ]
    assert 0.03 < max(share or 0 for risk in lines for share in risk["realised"]) < 0.057
