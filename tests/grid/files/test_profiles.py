"""A profiles file is cut and fitted to the scenario's steps; tables may be workbooks."""

import csv

import openpyxl
import pytest

from grid.files.folder import input_files
from protocol.errors import InputError
from scenarios.loading import load_scenario
from tests.support.builders import contents, every_feature, iso, saved, scenario, unit
from tests.support.full_scenario import full_scenario


def load(tmp_path, keys, profiles):
    folder = saved(scenario(iso([1], units=[unit()])), tmp_path)
    (folder / "scenario.toml").write_text(f"format = 1\nname = 'x'\n{keys}\n")
    (folder / "iso/forecasts.csv").write_text("name,kind,bus,mw,profile,sigma\nall,load,1,1,load,0\n")
    (folder / "iso/profiles.csv").write_text(profiles)
    return load_scenario(folder).operators["iso"].forecast_mw[0].tolist()


def stamped(form, count, minutes=60, heading="load"):
    cells = (form.format(*divmod(n * minutes, 60)) for n in range(count))
    return f"when,{heading}\n" + "".join(f"{cell},{n}\n" for n, cell in enumerate(cells))


LOCAL, IN_UTC, SLASHED = "2025-05-01 {}:{:02}", "2025-05-01T{:02}:{:02}Z", "01/05/2025 {}:{:02}"
FROM_THREE = "hours = 2\nstart = 2025-05-01T03:00:00"


@pytest.mark.parametrize(
    ("keys", "profiles", "means", "warning"),
    [
        ("hours = 1\nstep_minutes = 30", "hour,load\n1,5\n2,6\n", [5, 6], ""),
        ("hours = 1\nstep_minutes = 30", "step,load [MW]\n0,5\n1,6\n", [5, 6], ""),
        ("hours = 2\nstep_minutes = 30", "hour,load\n1,5\n2,6\n", [5, 5, 6, 6], "each is held"),
        ("hours = 2", stamped("{}:{:02}", 4, 30), [0.5, 2.5], "they are averaged"),
        ("hours = 2", stamped(LOCAL, 2), [0, 1], 'add start = "2025-05-01T00:00:00"'),
        (FROM_THREE, stamped(LOCAL, 9), [3, 4], ""),
        (FROM_THREE, stamped(SLASHED, 9), [3, 4], ""),
        (f"{FROM_THREE}\ntimezone = 'Europe/Berlin'", stamped(IN_UTC, 9), [1, 2], ""),
        (f"{FROM_THREE}+01:00", stamped(IN_UTC, 9), [2, 3], ""),
        (FROM_THREE, stamped(IN_UTC, 9), [3, 4], "has no timezone"),
    ],
)
def test_fitting(tmp_path, caplog, keys, profiles, means, warning):
    assert load(tmp_path, keys, profiles) == means
    assert warning in caplog.text
    assert bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    ("keys", "profiles", "message"),
    [
        ("hours = 2", stamped(LOCAL, 9), "row 4, column when: hour 3 is outside.*set start"),
        (FROM_THREE, stamped(LOCAL, 4), r"no row for hour 2 \(the last is 2025-05-01T03:00"),
        (FROM_THREE, stamped(LOCAL, 2), "no row begins at the scenario's start"),
        (FROM_THREE, "t,load\n2025-05-01 04:00,1\n2025-05-01 05:00,1\n", "mark the ends of steps"),
        ("hours = 2\nstep_minutes = 15", "step,load\n1,5\n2,6\n", "no row for step 3 to 8"),
        ("hours = 2", "hour,load\n", "no row for hour 1 to 2"),
        (
            "hours = 3\nstart = 2024-03-31",
            "t,load\n2024-03-31 00:00,1\n2024-03-31 01:00,1\n2024-03-31 03:00,1\n",
            "set timezone",
        ),
    ],
)
def test_profiles_that_do_not_fit(tmp_path, keys, profiles, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, keys, profiles)


def typed(cell):
    try:
        return float(cell)
    except ValueError:
        return {"true": True, "false": False, "": None}.get(cell, cell)


def as_workbook(path, *, sheets=()):
    book = openpyxl.Workbook()
    for row in csv.reader(path.read_text("utf-8").splitlines()):
        book.active.append(list(map(typed, row)))
    for title in sheets:
        book.create_sheet(title, 0).append(["notes"])
    book.save(path.with_suffix(".xlsx"))
    path.unlink()
    return book


@pytest.mark.parametrize("build", [every_feature, full_scenario])
def test_every_table_may_be_a_workbook(tmp_path, build):
    for path in list(saved(build(), tmp_path).rglob("*.csv")):
        as_workbook(path)
    assert contents(load_scenario(tmp_path)) == contents(build())


def test_which_sheet_is_read_is_said(tmp_path, caplog):
    folder = saved(every_feature(), tmp_path)
    as_workbook(folder / "iso/units.csv", sheets=["old"])
    assert contents(load_scenario(folder)) == contents(every_feature())
    assert "only sheet 'Sheet' is read" in caplog.text


def test_a_formula_without_its_result_is_no_blank(tmp_path):
    book = as_workbook(saved(every_feature(), tmp_path) / "iso/lines.csv")
    book.active["E2"] = "=2*50"
    book.save(tmp_path / "iso/lines.xlsx")
    with pytest.raises(InputError, match="row 2, column E: the formula has no saved result"):
        load_scenario(tmp_path)


def test_the_files_that_an_operator_rests_on(tmp_path):
    names = ["lines.csv", "operator.toml", "past/2024.txt", "units.xlsx"]
    (tmp_path / "past").mkdir()
    for name in [*names, "past/2023.csv", "notes.xlsx", "~$units.xlsx"]:
        (tmp_path / name).touch()
    (tmp_path / "operator.toml").write_text('[errors]\nHistory = "past/2024.txt"\ncorrelation = "../x.csv"')
    assert input_files(tmp_path) == [tmp_path / name for name in names]
