"""`verify` fails a schedule for the very rule that it breaks, and a run whose files are not whole."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from grid.data.error_model import ErrorModel, History
from grid.data.operator import Storage
from grid.data.schedule import Schedule
from grid.files.schedule_files import write_schedule
from grid.physics.margins import margin
from tests.support.builders import disco, every_feature, forecast, iso, line, saved, scenario, unit
from tests.support.cli import tieline
from tieline import InputError, Overrides, central, run, verify
from tieline.audit.verification.margins import Margins


def by_hand(folder, built, output, *, name="iso", **given):
    """Verifies one operator's files, written so that they all agree with this schedule."""
    operator, output = built.operators[name], np.array([output], dtype=float)
    stores = np.zeros((len(operator.storage), operator.hours))
    fields = {"on": output > 0, "reserve_mw": 0 * output, "forecast_mw": operator.forecast_mw}
    fields |= {"charge_mw": stores, "discharge_mw": stores, "level_mwh": stores}
    ties = {tie: np.array(given.pop("tie_mw"), dtype=float) for tie in operator.tie_buses}
    fields |= {key: np.atleast_2d(value).astype(fields[key].dtype) for key, value in given.items()}
    schedule = Schedule(output_mw=output, tie_mw=ties, prices=np.zeros((1, 1)), **fields)
    write_schedule(folder / name, operator, schedule, built.terms)
    return verify(built, folder, operator=name)


def found(verdict):
    return [
        (violation.family, violation.hour, round(violation.amount, 3)) for violation in verdict.violations
    ]


@pytest.mark.parametrize(
    ("fields", "output", "expected"),
    [
        ({}, [100.0009], []),
        ({}, [100.002], [("unit limits", 1, 0.002)]),
        ({"p_min_mw": 20}, [20, 15], [("unit limits", 2, 5)]),
        ({"must_run": True}, [20, 0], [("must run", 2, 1)]),
        ({"ramp_up_mw": 10}, [10, 23], [("ramps", 2, 3)]),
        ({"ramp_down_mw": 10}, [24, 10], [("ramps", 2, 4)]),
        ({"ramp_up_mw": 10, "initial_h": 1, "initial_mw": 5}, [17], [("ramps", 1, 2)]),
        ({"ramp_up_mw": 10, "initial_h": 1}, [90], []),
        ({"startup_ramp_mw": 10}, [16], [("ramps", 1, 6)]),
        ({"p_min_mw": 20, "ramp_up_mw": 5}, [0, 21], [("ramps", 2, 1)]),
        ({"shutdown_ramp_mw": 10}, [17, 0, 17], [("ramps", 2, 7)]),
        ({"shutdown_ramp_mw": 10, "initial_h": 1, "initial_mw": 18}, [0], [("ramps", 1, 8)]),
        ({"min_up_h": 3}, [5, 5, 0, 5], [("minimum times", 3, 1)]),
        ({"min_up_h": 4, "initial_h": 2}, [0], [("minimum times", 1, 2)]),
        ({"min_up_h": 4, "initial_h": 2}, [5, 5, 0], []),
        ({"min_down_h": 2, "initial_h": 1}, [5, 0, 5, 0], [("minimum times", 3, 1)]),
        ({"min_down_h": 4, "initial_h": -2}, [0, 5], [("minimum times", 2, 1)]),
    ],
)
def test_unit_rules(tmp_path, fields, output, expected):
    assert found(by_hand(tmp_path, scenario(iso(output, units=[unit(**fields)])), output)) == expected


WITHIN = {"reserve_within_ramp": True}


@pytest.mark.parametrize(
    ("rules", "fields", "reserve", "hour", "mw"),
    [
        ({}, {}, [41, 0, 0], 1, 1),
        ({}, {}, [0, 0, 2], 3, 2),
        ({}, {"reserve_max_mw": 5}, [0, 8, 0], 2, 3),
        ({"reserve_mw": [0, 9, 0]}, {}, [0, 5, 0], 2, 4),
        ({"sigma": 0.1}, {}, [9.87, 9, 0], 2, 0.869),
        (WITHIN, {"startup_ramp_mw": 65}, [10, 10, 0], 1, 5),
        (WITHIN, {"startup_ramp_mw": 99, "ramp_up_mw": 4}, [10, 10, 0], 2, 6),
        (WITHIN, {"shutdown_ramp_mw": 63}, [10, 10, 0], 2, 7),
    ],
)
def test_reserve_rules(tmp_path, rules, fields, reserve, hour, mw):
    built = scenario(iso([60, 60, 0], units=[unit(**fields)], **rules))
    assert found(by_hand(tmp_path, built, [60, 60, 0], reserve_mw=reserve)) == [("reserve", hour, mw)]


@pytest.mark.parametrize(
    ("lines", "sigma", "family", "mw"),
    [
        ([line(1, 2, limit_mw=55)], 0, "line limits", 5),
        ([line(2, 1, limit_mw=55)], 0, "line limits", 5),
        ([line(1, 2, limit_mw=60)], 0.1, "line limits", 9.869),
        ([line(1, 2, shift_deg=np.degrees(0.02)), line(2, 1, limit_mw=38)], 0, "line limits", 2),
        ([line(1, 2, outage=True), line(2, 1, limit_mw=50)], 0, "line outages", 10),
        (
            [line(1, 2, outage=True), line(2, 1, limit_mw=50, emergency_limit_mw=65)],
            0.1,
            "line outages",
            4.869,
        ),
    ],
)
def test_line_rules(tmp_path, lines, sigma, family, mw):
    built = scenario(iso([60], load_bus=2, lines=lines, sigma=sigma, lolp=0.5, units=[unit()]))
    assert found(by_hand(tmp_path, built, [60])) == [(family, 1, mw)]


def test_the_worst_outage_of_each_line_is_written_down(tmp_path):
    lines = [
        line(1, 2, name="a", outage=True),
        line(1, 2, 0.3, name="b", outage=True),
        line(2, 1, limit_mw=60),
    ]
    built = scenario(iso([60], load_bus=2, lines=lines, sigma=0.1, lolp=0.5, units=[unit()]))
    assert by_hand(tmp_path, built, [60]).passed
    # Without a, the last line carries three quarters of the load and of its error.
    assert (tmp_path / "iso/outages.csv").read_text().splitlines()[1:] == [
        "2-1,1,a,-45.000000,60.000000,7.401841"
    ]


@pytest.mark.parametrize("flow", [29, -29])
def test_a_tie_within_its_limit_but_not_its_margin(tmp_path, flow):
    built = scenario(iso([0]), disco("town", [50], sigma=0.1, lolp=0.5, units=[unit()]), limit_mw=30)
    verdict = by_hand(tmp_path, built, [50 - flow], name="town", tie_mw=[flow])
    assert found(verdict) == [("tie limits", 1, 7.224)]


@pytest.mark.parametrize(
    ("fields", "wind_mw", "mw"),
    [({}, 28, 2), ({"curtailable": True}, 33, 3), ({"floor": [10]}, 6, 4), ({"curtailable": True}, -5, 5)],
)
def test_curtailment_rules(tmp_path, fields, wind_mw, mw):
    built = scenario(iso([50], units=[unit()], forecasts=[forecast("wind", "wind", [30], **fields)]))
    verdict = by_hand(tmp_path, built, [50 - wind_mw], forecast_mw=[[50], [wind_mw]])
    assert found(verdict) == [("curtailment", 1, mw)]


@pytest.mark.parametrize(
    ("fields", "charge", "discharge", "level", "mw"),
    [
        ({}, 11, 0, 25.5, 1),
        ({"initial_mwh": 30}, 0, 12, 6, 2),
        ({"energy_mwh": 22}, 10, 0, 25, 3),
        ({"initial_mwh": 0}, 0, 2, -4, 4),
        ({}, 10, 0, 30, 5),
        ({}, 8, 6, 12, 6),
        ({"final_mwh": 23}, 0, 2, 16, 7),
        ({}, -8, 0, 16, 8),
    ],
)
def test_storage_rules(tmp_path, fields, charge, discharge, level, mw):
    built = scenario(
        iso([50], units=[unit()], storage=[replace(Storage("b", "1", 10, 40, 0.5, 0.5, 20), **fields)])
    )
    verdict = by_hand(
        tmp_path, built, [50 + charge - discharge], charge_mw=charge, discharge_mw=discharge, level_mwh=level
    )
    assert set(found(verdict)) == {("storage", 1, mw)}


def test_balance_and_output_while_off(tmp_path):
    built = scenario(iso([50], units=[unit()]))
    assert found(by_hand(tmp_path, built, [49.99])) == [("balance", 1, 0.01)]
    assert found(by_hand(tmp_path, built, [50], on=[False])) == [("unit limits", 1, 50)]


@pytest.mark.parametrize("kind", ["gaussian", "distribution-free", "mw", "capacity", "forecast"])
def test_both_derivations_of_the_margins_agree(kind):
    random = np.random.default_rng(1)
    plants = [forecast(name, name[:-1], [0, 0.4, 0.9], sigma=0.2) for name in ("wind1", "wind2", "solar1")]
    errors = ErrorModel(kind, kind_correlation={"wind": 0.6})
    if kind not in ("gaussian", "distribution-free"):
        past = random.gamma(2, 0.2, (2400, 2)) * random.integers(0, 2, (2400, 2)) - [0.3, 0]
        history = History({"wind2": "w", "solar1": "s"}, past, kind, np.arange(2400) % 24 + 1, 3, 0.9)
        errors = ErrorModel("empirical", history=history)
    operator = iso([0, 2, -3], sigma=0.1, forecasts=plants, errors=errors)
    weights, risk = random.normal(size=(12, 4)), random.choice([0.02, 0.3, 0.7, 1], (12, 3))
    ours = Margins(operator)
    one_sided = ours.exceeded(weights, risk)
    for limit in (np.array(np.inf), *(size * (one_sided + 0.01) for size in (0.5, 1.1, 1.3, 2))):
        found = ours.exceeded(weights, risk, limit=limit)
        assert found == pytest.approx(margin(operator, weights, risk, limit), abs=1e-5)
        assert (found <= np.abs(weights) @ ours.largest_each(0.02) + 1e-9).all()


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    assert central(saved(every_feature(), folder / "case"), folder / "run", report=False).ok
    return folder


@pytest.fixture
def copy(solved, tmp_path):
    shutil.copytree(solved, tmp_path, dirs_exist_ok=True)
    return tmp_path / "case", tmp_path / "run"


def nudge(path, column, by):
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    position = rows[0].index(column)
    rows[2][position] = str(float(rows[2][position]) + by)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


@pytest.mark.parametrize(
    ("file", "column", "family"),
    [
        ("iso/schedule.csv", "output_mw", "balance"),
        ("iso/ties.csv", "flow_mw", "tie agreement"),
        ("town/ties.csv", "flow_mw", "tie agreement"),
        ("coordinator/ties.csv", "flow_mw", "tie agreement"),
        ("iso/storage.csv", "level_mwh", "storage"),
        ("iso/forecasts.csv", "scheduled_mw", "curtailment"),
        ("iso/forecasts.csv", "mean_mw", "reported values"),
        ("iso/lines.csv", "flow_mw", "reported values"),
        ("iso/lines.csv", "margin_mw", "reported values"),
        ("town/ties.csv", "reverse_margin_mw", "reported values"),
        ("town/reserve.csv", "required_mw", "reported values"),
    ],
)
def test_two_kilowatts_in_any_file(copy, file, column, family):
    nudge(copy[1] / file, column, 0.002)
    assert verify(*copy).failed[family]


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("iso/costs.json", ["total"]),
        ("iso/costs.json", ["running"]),
        ("iso/costs.json", ["startup"]),
        ("town/costs.json", ["shutdown"]),
        ("summary.json", ["total_cost"]),
        ("summary.json", ["costs", "town"]),
    ],
)
@pytest.mark.parametrize("by", [0.01, float("nan")])
def test_a_cent_in_any_cost(copy, file, keys, by):
    content = holder = json.loads((copy[1] / file).read_text())
    for key in keys[:-1]:
        holder = holder[key]
    holder[keys[-1]] += by
    (copy[1] / file).write_text(json.dumps(content))
    verdict = verify(*copy)
    assert [violation.family for violation in verdict.violations] == ["costs"]
    json.dumps(verdict.as_json(), allow_nan=False)


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("iso/schedule.csv", lambda rows: rows[:-1], "a row is missing: unit 'Süd', hour 4"),
        ("iso/schedule.csv", lambda rows: [*rows, rows[1]], "row 10: duplicate: unit 'base', hour 1"),
        ("iso/schedule.csv", lambda rows: [*rows, "ghost,1,0,0,0"], "'ghost', hour 1 is not in the scenario"),
        ("iso/schedule.csv", lambda rows: [*rows, "base,5,0,0,0"], "hour 5 is not in the scenario"),
        ("iso/schedule.csv", lambda rows: [*rows[:-1], "Süd,4,0,nan,0"], "'nan' is not a number"),
        ("iso/schedule.csv", lambda rows: [*rows[:-1], "Süd,4,0.5,0,0"], "must be a whole number"),
        ("iso/schedule.csv", lambda rows: [*rows[:-1], "Süd,4,0"], "row 9, column output_mw"),
        ("iso/storage.csv", lambda rows: [], "the file is empty"),
        ("iso/prices.csv", lambda rows: rows[:1], "a row is missing"),
        ("iso/costs.json", lambda rows: rows[:2], "not a JSON object"),
        ("coordinator/ties.csv", lambda rows: rows[:-2], "tie 'town', hour 3, and 1 more"),
        ("summary.json", lambda rows: rows[:3], "not a summary"),
        (
            "summary.json",
            lambda rows: [row.replace('"agreed"', '"no_agreement"') for row in rows],
            "no schedule",
        ),
        ("town/costs.json", None, "no finished schedule"),
        ("town/reserve.csv", None, "the file is missing"),
    ],
)
def test_files_that_are_not_whole(copy, file, damage, message):
    path = copy[1] / file
    if damage:
        path.write_text("\n".join(damage(path.read_text("utf-8").splitlines())), "utf-8")
    else:
        path.unlink()
    (violation,) = verify(*copy).violations
    assert violation.family == "files"
    assert message in violation.message


def test_an_operator_verifies_its_own_part_alone(copy):
    case, out = copy
    for folder in (case / "iso", out / "iso", out / "coordinator"):
        shutil.rmtree(folder)
    (out / "summary.json").unlink()
    assert "PASSED" in tieline("verify", case, out, "--as", "town", "--samples", 200).stdout
    nudge(out / "town/schedule.csv", "output_mw", 1)
    assert not verify(case, out, operator="town").passed


def test_the_command(copy):
    result = json.loads(tieline("verify", *copy, "--json").stdout)
    assert result["total_cost"] == pytest.approx(
        json.loads((copy[1] / "summary.json").read_text())["total_cost"]
    )
    nudge(copy[1] / "iso/schedule.csv", "output_mw", 1)
    assert "balance: iso, hour 2: supply less demand is 1 MW" in tieline("verify", *copy, expect=1).stdout


def test_a_folder_that_is_no_run(copy):
    case, out = copy
    for folder, message in ((case, "this is a scenario"), (out / "iso", "not a run"), (out / "x", "no such")):
        with pytest.raises(InputError, match=message):
            verify(case, folder)


def test_a_run_is_held_to_the_risks_that_it_was_made_with(copy):
    assert central(*copy, force=True, report=False, overrides=Overrides(lolp=0.5, tlop=0.5)).ok
    assert verify(*copy).violations == []


def test_an_islanded_tie_needs_no_margin(tmp_path):
    town = disco("town", [50], sigma=0.2, units=[unit()])
    built = scenario(iso([5], units=[unit()]), town, limit_mw=10)
    assert run(built, tmp_path, island=["town"], report=False).ok
    assert verify(built, tmp_path).violations == verify(built, tmp_path, operator="town").violations == []
    (tmp_path / "summary.json").unlink()
    assert verify(built, tmp_path).passed
