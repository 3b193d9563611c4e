"""A revision keeps the past, schedules the rest on today's inputs, and settles the change."""

import json
import shutil
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import tieline
from grid.data.operator import ShiftableLoad, Storage
from protocol.files.step_choice import step_at
from protocol.terms import Terms
from tests.support.builders import disco, every_feature, forecast, iso, line, scenario, unit
from tests.support.cli import tieline as command
from tests.tieline.audit.verification.test_verify import nudge

RELEASED = Path(__file__).parents[2] / "released"


def solved(built, out, earlier=None, at=None, **options):
    result = tieline.central(built, out, revise=earlier, at=at, report=False, **options)
    assert result.ok, result.message
    assert tieline.verify(built, out).violations == []
    return result


def past(folder, steps):
    """Every row of every table that belongs to those steps, as it is written."""
    rows = set()
    for path in folder.glob("*/*.csv"):
        header, *lines = (text.split(",") for text in path.read_text().splitlines())
        step = header.index("step" if "step" in header else "hour")
        width = header.index("earlier_flow_mw") if "earlier_flow_mw" in header else None
        rows |= {(path.parent.name, path.name, *row[:width]) for row in lines if int(row[step]) <= steps}
    return {row for row in rows if row[1] != "changes.csv"}


def windy(wind=(30, 30, 30, 30), avail=(1, 1, 1, 1), **changes):
    """The price is 10 while the plant has room, and then the engine's 30."""
    plant = unit(p_max_mw=60, cost_linear=10, p_max_profile="avail")
    farm = forecast("farm", "wind", wind)
    the_iso = iso([50] * 4, units=[replace(plant, **changes)], forecasts=[farm], profiles={"avail": avail})
    return scenario(the_iso, disco("town", [20] * 4, units=[unit("engine", cost_linear=30)]))


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return solved(windy(), tmp_path_factory.mktemp("day"))


def test_only_the_change_is_settled_and_a_revision_can_be_revised(day, tmp_path):
    before = {path: path.read_bytes() for path in day.folder.rglob("*") if path.is_file()}
    noon = solved(windy((30, 30, 0, 0)), tmp_path / "noon", day, 3)
    assert noon.payments["town"] == pytest.approx(800 - 2 * 10 * 30)
    assert noon.frame("costs").payment_change.tolist() == pytest.approx([600, -600])
    changed = noon.frame("changes").query("name == 'engine' and what == 'unit output'")
    assert (changed.hour.tolist(), changed.revised.tolist()) == ([3, 4], pytest.approx([10, 10]))
    evening = solved(windy((30, 30, 0, 30)), tmp_path / "evening", noon, 4)
    assert evening.payments["town"] == pytest.approx(200 + 10 * 10)
    assert (past(noon.folder, 2), past(evening.folder, 3)) == (past(day.folder, 2), past(noon.folder, 3))
    assert solved(windy((9, 30, 0, 0)), tmp_path / "anew", evening, 1).total_cost == pytest.approx(2830)
    assert before == {path: path.read_bytes() for path in day.folder.rglob("*") if path.is_file()}
    assert "revised from hour 3" in tieline.write_report(noon.folder, party="town").read_text()
    assert noon.export(tmp_path / "noon.xlsx").stat().st_size


@pytest.mark.parametrize("options", [{}, {"window": 1}])
def test_with_nothing_changed_it_costs_the_same(tmp_path, options):
    built = every_feature()
    town = built.operators["town"]
    stores = (Storage("cycle", "1", 3, 9, 0.9, 0.9, cyclic=True),)
    built.operators["town"] = replace(town, storage=stores, shiftable=(ShiftableLoad("ev", "1", 4, 9, 0, 4),))
    first = solved(built, tmp_path / "day")
    for at in (2, 4):
        again = solved(built.save(tmp_path / f"case{at}"), tmp_path / str(at), first, at, **options)
        assert again.total_cost == pytest.approx(first.total_cost, rel=1e-4)
        assert past(again.folder, at - 1) == past(first.folder, at - 1)


@pytest.mark.parametrize(("left", "output"), [(0, 0), (0.4, 24)])
def test_a_unit_fails_whatever_its_ramp_and_minimum_time(tmp_path, left, output):
    slow = {"p_min_mw": 20, "ramp_down_mw": 5, "min_up_h": 9, "initial_h": 1, "must_run": True}
    first = solved(windy(**slow), tmp_path / "day")
    failed = windy(avail=(1, 1, left, left), **slow)
    result = solved(failed, tmp_path / "noon", first, 3)
    assert [each.output_mw for each in result.schedule("iso")] == pytest.approx([40, 40, output, output])
    (tmp_path / "noon/iso/revision.json").unlink()
    assert tieline.verify(failed, tmp_path / "noon").failed["ramps"]


def triangle(in_service):
    lines = [
        line(1, 2, limit_mw=99, outage=True),
        line(2, 3, limit_mw=25),
        line(1, 3, limit_mw=99, limit_profile="up"),
    ]
    the_iso = iso(
        [0] * 4,
        units=[unit(cost_linear=10)],
        lines=lines,
        tie_buses={"town": "3"},
        profiles={"up": in_service},
    )
    return scenario(
        the_iso, disco("town", [45] * 4, sigma=0.02, lolp=0.5, units=[unit("engine", cost_linear=30)])
    )


def test_a_line_goes_out_and_returns(tmp_path):
    first = solved(triangle([1, 1, 1, 1]), tmp_path / "day")
    out = solved(triangle([1, 0, 0, 0]), tmp_path / "out", first, 2)
    back = solved(triangle([1, 0, 0, 1]), tmp_path / "back", out, 4)
    flows = back.frame("lines").pivot_table("flow_mw", "line", "hour")
    assert flows.loc["1-3"].tolist() == pytest.approx([30, 0, 0, 30], abs=1e-3)
    assert flows.loc["2-3", 2] == pytest.approx(25 - 1.645 * 0.9, abs=0.01)
    said = command(
        "verify", triangle([1, 0, 0, 0]).save(tmp_path / "case"), out.folder, "--samples", 2000
    ).stdout
    assert "before hour 2" in said
    assert tieline.verify(triangle([1, 0, 1, 0]), out.folder).failed["line limits"]
    with pytest.raises(tieline.InputError, match="line '1-3' is 0 in only some steps"):
        tieline.central(triangle([1, 0, 0, 1]), tmp_path / "gap", revise=first, at=2)


def test_a_disco_may_declare_a_larger_error_for_the_rest(tmp_path):
    built = triangle([1] * 4)
    first = solved(built, tmp_path / "day")
    built.operators["town"] = replace(
        built.operators["town"], profiles={"demand": np.array([45.0, 45, 80, 80])}
    )
    margins = solved(built, tmp_path / "noon", first, 3).frame("lines").query("line == '2-3'").margin_mw
    assert margins.tolist() == pytest.approx(1.645 / 3 * np.array([0.9, 0.9, 1.6, 1.6]), abs=1e-3)


def test_an_ac_feeder_is_revised(tmp_path):
    first = solved("weak-feeder", tmp_path / "day")
    again = solved("weak-feeder", tmp_path / "noon", first, "12:00")
    assert again.total_cost == pytest.approx(first.total_cost, rel=1e-4)
    assert past(again.folder, 12) == past(first.folder, 12)


def test_a_stored_run_is_revised(tmp_path):
    case, run = RELEASED / "format-2/scenario", RELEASED / "0.2.0/open"
    result = solved(case, tmp_path, run, "2025-03-30T01:30")
    assert result.total_cost == pytest.approx(tieline.read_result(run).total_cost, rel=1e-3)


@pytest.mark.parametrize(
    ("built", "named"),
    [
        (
            windy((30, 29, 0, 0)),
            r"iso: forecast 'farm' \(profile 'farm'\) was 30 MW in hour 2, and is now 29",
        ),
        (windy(avail=(0.9, 1, 1, 1)), "iso: unit 'plant': p_max_profile was 1 in hour 1"),
        (windy(cost_linear=11), "iso: unit 'plant' has other figures"),
        (windy(name="other"), "iso: unit 'plant' is gone; keep its row, with a p_max_profile"),
    ],
)
def test_a_changed_past_is_refused_by_name(day, tmp_path, built, named):
    with pytest.raises(tieline.InputError, match=named):
        tieline.central(built, tmp_path / "noon", revise=day, at=3)
    assert not (tmp_path / "noon").exists()


def test_the_earlier_run_is_no_place_for_the_revision(day):
    for out in (day.folder, day.folder / "noon"):
        with pytest.raises(tieline.InputError, match="outside it"):
            tieline.central(windy(), out, revise=day, at=3, force=True)


@pytest.mark.parametrize("column", ["earlier_flow_mw", "earlier_payment"])
def test_verify_checks_the_settlement_of_the_change(day, tmp_path, column):
    result = solved(windy((30, 0, 0, 0)), tmp_path, day, 2)
    nudge(result.folder / "town/payments.csv", column, 0.01)
    assert tieline.verify(windy((30, 0, 0, 0)), tmp_path).failed["payments"]


def test_a_damaged_record_is_named(day, tmp_path):
    earlier = shutil.copytree(day.folder, tmp_path / "day")
    (earlier / "iso/inputs.json").write_text(json.dumps({"items": 1}))
    with pytest.raises(tieline.InputError, match=r"inputs\.json: not as tieline wrote it"):
        tieline.central(windy(), tmp_path / "noon", revise=earlier, at=3)


AUTUMN = Terms("day", 25, step_minutes=30, start="2025-10-26T00:00", timezone="Europe/Berlin")


@pytest.mark.parametrize(
    ("at", "step"),
    [
        (13, 24),
        ("12:00", 26),
        ("26.10.2025 12:30", 27),
        (datetime(2025, 10, 26, 1), 2),
        ("2025-10-26T01:00Z", 6),
    ],
)
def test_the_step_of_a_time(at, step):
    assert step_at(str(at), AUTUMN) == step


@pytest.mark.parametrize(
    ("at", "cause"),
    [
        ("0", "1 to 25"),
        ("noon", "number of an hour"),
        ("12:10", "every 30 minutes"),
        ("02:00", "several steps"),
    ],
)
def test_a_time_that_is_no_step(at, cause):
    with pytest.raises(tieline.InputError, match=cause):
        step_at(at, AUTUMN)


def test_an_unbalanced_feeder_is_revised(tmp_path):
    pytest.importorskip("dss")
    from tests.support.circuits import HOURS, attached, equipped

    built = equipped(attached(tmp_path))
    first = solved(built, tmp_path / "first")
    again = solved(built, tmp_path / "again", first, HOURS // 2 + 1)
    assert again.total_cost == pytest.approx(first.total_cost, rel=1e-3)
    assert past(again.folder, HOURS // 2) == past(first.folder, HOURS // 2)
