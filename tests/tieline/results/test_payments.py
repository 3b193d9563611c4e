"""Payments in each operator's folder, their check by `verify`, and who gains what between two runs."""

import json
import shutil
from pathlib import Path

import pytest
from openpyxl import load_workbook

import tieline
from tests.support.builders import disco, iso, saved, scenario, unit
from tests.support.cli import tieline as command
from tests.tieline.audit.verification.test_verify import nudge

RELEASED = Path(__file__).parents[2] / "released"


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    """Half hours at a price of 12. East buys 20 and 30 MW, and west sells 6 MW and buys 6."""
    folder, halves = tmp_path_factory.mktemp("towns"), {"step_minutes": 30}
    east = disco("east", [20, 30], units=[unit("engine", cost_linear=40)], **halves)
    west = disco("=west", [4, 16], units=[unit("engine", 0, 10, cost_linear=10)], **halves)
    saved(scenario(iso([10, 20], units=[unit(cost_linear=12)], **halves), east, west), folder / "case")
    tieline.central(folder / "case", folder / "run", report=False)
    return folder


@pytest.fixture
def copy(towns, tmp_path):
    shutil.copytree(towns, tmp_path, dirs_exist_ok=True)
    return tmp_path / "case", tmp_path / "run"


def test_payments_are_price_times_flow_and_cancel(towns):
    result = tieline.read_result(towns / "run")
    assert result.payments == pytest.approx({"iso": -300, "east": 300, "=west": 0}, abs=1e-3)
    assert result.frame("payments").query("operator == '=west'").payment.tolist() == pytest.approx([-36, 36])
    assert result.frame("costs").set_index("operator").net["=west"] == pytest.approx(100)


def test_a_negotiated_run_pays_alike_and_an_islanded_disco_nothing(towns, tmp_path):
    result = tieline.run(towns / "case", tmp_path, island="east", unsealed=True)
    assert result.frame("payments").query("tie == 'east'").price.isna().all()
    assert result.frame("payments").query("operator == '=west'").payment.tolist() == pytest.approx(
        [-36, 36], 0.01
    )
    verdict = tieline.verify(towns / "case", tmp_path)
    assert (verdict.violations, verdict.payments["east"]) == ([], 0)
    gains = tieline.compare(towns / "run", result).gains().iloc[0]
    assert gains.to_dict() == pytest.approx({"iso": 0, "east": -700, "=west": 0}, abs=0.01)


@pytest.mark.parametrize(
    ("file", "column"),
    [
        ("east/payments.csv", "payment"),
        ("east/payments.csv", "price"),
        ("iso/payments.csv", "flow_mw"),
        ("coordinator/ties.csv", "price"),
    ],
)
def test_a_misstated_table_fails(copy, file, column):
    nudge(copy[1] / file, column, 0.01)
    assert {violation.family for violation in tieline.verify(*copy).violations} == {"payments"}


@pytest.mark.parametrize(
    ("file", "keys"),
    [("east/costs.json", ["payment"]), ("iso/costs.json", ["net"]), ("summary.json", ["payments", "east"])],
)
def test_a_misstated_sum_fails(copy, file, keys):
    content = json.loads((copy[1] / file).read_text())
    (content[keys[0]] if keys[1:] else content)[keys[-1]] += 0.01
    (copy[1] / file).write_text(json.dumps(content))
    assert [violation.family for violation in tieline.verify(*copy).violations] == ["payments"]


@pytest.mark.parametrize("name", ["0.1.0/certified", "0.2.0/sealed", "format-2/rolling"])
def test_a_stored_run_shows_its_payments_and_stays_as_it_is(name, tmp_path):
    run = shutil.copytree(RELEASED / name, tmp_path / "run")
    before, result = sorted(run.rglob("*")), tieline.read_result(run)
    agreed, town = result.frame("agreement"), list(result.costs)[1]
    step_hours = agreed.time.diff()[1].seconds / 3600 if "time" in agreed else 1
    due = (agreed.flow_mw * agreed.price * step_hours)[agreed.disco == town].sum()
    assert result.payments[town] == pytest.approx(due)
    assert due != 0 == pytest.approx(sum(result.payments.values()), abs=1e-4)
    assert result.frame("payments").groupby("operator").payment.sum()[town] == pytest.approx(due)
    assert load_workbook(result.export(tmp_path / "run.xlsx"))["payments"].max_row == 2 * len(agreed) + 1
    assert sorted(run.rglob("*")) == before
    shutil.rmtree(run / "coordinator")
    assert f"{due:,.2f}" in tieline.write_report(run, party=town).read_text()


def test_an_operator_gets_its_own_gain_from_its_own_folders(tmp_path):
    tieline.alone("six-bus", "disco1", tmp_path / "tariff", tariff=20, report=False)
    tieline.central("six-bus", tmp_path / "pooled", report=False)
    shutil.copytree(tmp_path / "pooled/disco1", tmp_path / "agreed/disco1")
    said = command("compare", "tariff", "agreed", "--as", "disco1", cwd=tmp_path).stdout
    assert "disco1 gains $214.06" in said
    assert "disco2" not in (tmp_path / "comparison.html").read_text()
    with pytest.raises(tieline.InputError, match="holds no results of 'disco2'"):
        tieline.compare(tmp_path / "pooled", tmp_path / "agreed", operator="disco2")


def test_runs_with_other_ties_have_no_gains(towns):
    with pytest.raises(tieline.InputError, match="same operators, ties and steps"):
        tieline.compare(towns / "run", RELEASED / "0.1.0/certified").gains()
