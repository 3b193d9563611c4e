"""Profiles with a column per step, or a row per step and series, give the same steps as any other."""

import openpyxl
import pandas as pd
import pytest

from grid.files.series import Wanted, read_series, split_unit
from protocol.errors import InputError
from tests.support.builders import iso, saved, scenario, unit
from tieline import load_scenario

BERLIN = "Europe/Berlin"


def read(tmp_path, rows, zone=None):
    (tmp_path / "p.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    series = read_series(tmp_path / "p.csv", Wanted(zone))
    return series, {name: list(values) for name, values in series.columns.items()}


def ramp(count, first=0):
    return [first + step + 0.5 for step in range(count)]


def clock(minute):
    return f"{minute // 60:02}:{minute % 60:02}"


@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        (range(1, 25), 60),
        (range(24), 60),
        ([f"H{hour:02}" for hour in range(1, 25)], 60),
        ([f"Hour {hour}" for hour in range(1, 25)], 60),
        (range(1, 49), 30),
        ([clock(minute) for minute in range(0, 1440, 15)], 15),
        ([clock(minute) for minute in range(15, 1441, 15)], 15),
        ([clock(minute % 1440) for minute in range(15, 1441, 15)], 15),
        ([f"{clock(minute)}-{clock(minute + 60)}" for minute in range(0, 1440, 60)], 60),
    ],
)
@pytest.mark.parametrize("corner", [["Datum"], [""], ["date", "weekday"]])
def test_a_row_per_day(tmp_path, times, minutes, corner):
    count, days = len(times), [["13.03.2024", "Wed"], ["14.03.2024", "Thu"]]
    rows = [[*day[: len(corner)], *ramp(count, place * count)] for place, day in enumerate(days)]
    series, columns = read(tmp_path, [[*corner, *times], *rows])
    assert (series.start, series.step_minutes) == ("2024-03-13T00:00:00", minutes)
    assert columns == {"load": ramp(2 * count)}


@pytest.mark.parametrize(
    ("date", "cells"),
    [
        ("2024-10-27", ramp(25, 24)),
        ("2024-03-31", [*ramp(23, 24), "", ""]),
        ("2024-03-31", [*ramp(2, 24), "", *ramp(21, 26), ""]),
    ],
)
def test_a_row_per_day_over_a_clock_change(tmp_path, date, cells):
    before = f"{pd.Timestamp(date) - pd.Timedelta(days=1):%Y-%m-%d}"
    _, columns = read(tmp_path, [["date", *range(1, 26)], [before, *ramp(24), ""], [date, *cells]], BERLIN)
    assert columns == {"load": ramp(24 + sum(map(bool, cells)))}


def test_a_day_s_row_may_end_in_a_total_and_begin_with_a_spreadsheet_s_date(tmp_path, caplog):
    rows = [[45364 + day, *ramp(24, 24 * day), 999, ""] for day in range(2)]
    series, columns = read(tmp_path, [["Datum", *range(1, 25), "Summe", ""], *rows])
    assert (series.start, columns) == ("2024-03-13T00:00:00", {"load": ramp(48)})
    assert "'Summe': this column is no step" in caplog.text


@pytest.mark.parametrize("corner", ["", "hour", "profile"])
def test_a_row_per_series(tmp_path, corner):
    _, columns = read(tmp_path, [[corner, *range(1, 25)], ["load", *ramp(24)], ["solar", *ramp(24, 50)]])
    assert columns == {"load": ramp(24), "solar": ramp(24, 50)}


def test_a_row_per_day_and_series(tmp_path):
    rows = [
        [name, f"2024-05-0{day + 1}", *ramp(24, first + 24 * day)]
        for name, first in (("load", 0), ("wind", 100))
        for day in range(2)
    ]
    series, columns = read(tmp_path, [["name", "date", *range(1, 25)], *rows])
    assert (series.start, columns) == ("2024-05-01T00:00:00", {"load": ramp(48), "wind": ramp(48, 100)})


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("form", ["transposed", "melted", "stacked"])
def test_as_pandas_rearranges_a_table(tmp_path, form, suffix):
    times = pd.date_range("2024-10-27", periods=25, freq="h", tz=BERLIN).tz_localize(None).rename("time")
    table = pd.DataFrame({"load": ramp(25), "solar": ramp(25, 50)}, times)
    table = {"transposed": table.T, "melted": table.melt(ignore_index=False), "stacked": table.stack()}[form]
    path = tmp_path / f"p.{suffix}"
    table.to_csv(path) if suffix == "csv" else table.to_excel(path, merge_cells=False)
    series = read_series(path, Wanted(BERLIN))
    assert series.start == "2024-10-27T00:00:00+02:00"
    assert {name: list(each) for name, each in series.columns.items()} == {
        "load": ramp(25),
        "solar": ramp(25, 50),
    }


@pytest.mark.parametrize(
    ("header", "cells", "names"),
    [
        (["meter", "value [kW]"], lambda n, x: [n, x], ["7 [kW]", "9 [kW]"]),
        (["unit", "bus", "p"], lambda n, x: ["MW", f"bus{n}", x], ["bus7", "bus9"]),
        (["zone", "load", "wind"], lambda n, x: [n, x, x], ["7 load", "7 wind", "9 load", "9 wind"]),
    ],
)
def test_stacked_series_keep_their_names_and_units(tmp_path, header, cells, names):
    rows = [[f"2024-05-01 {clock(60 * hour)}", *cells(n, n + hour)] for hour in range(3) for n in (7, 9)]
    _, columns = read(tmp_path, [["time", *header], *rows])
    assert list(columns) == names
    assert (columns[names[0]], columns[names[-1]]) == ([7, 8, 9], [9, 10, 11])


@pytest.mark.parametrize(
    "first",
    [
        lambda n: [f"2024-05-01 {clock(60 * n)}"],
        lambda n: [n + 1],
        lambda n: [f"H{n + 1}"],
        lambda n: ["2024-05-01", n + 1],
        lambda n: ["2024-05-01", f"HE{n + 1}"],
    ],
)
def test_series_that_are_numbered_stay_columns(tmp_path, first):
    header = [*["date", "hour"][-len(first(0)) :], *range(1, 25), "label"]
    _, columns = read(tmp_path, [header, *([*first(n), *ramp(24, 100 * n), f"x{n}"] for n in range(24))])
    assert columns["2"] == [100 * n + 1.5 for n in range(24)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["date", *range(1, 25)], ["2024-05-01", *ramp(6), "", *ramp(17)]], "row 2.*no row for .* 06:00"),
        ([["date", *range(1, 25)], ["2024-05-01", *ramp(6), "x", *ramp(17)]], "row 2.*'x' is not a number"),
        ([["date", *range(1, 25)], ["2024-05-01", "", *ramp(23)]], "row 2.*blank"),
        ([["t", "n", "mw"], [1, "a", "n/a"], [1, "b", 2], [2, "a", 3], [2, "b", 4]], "row 2.*'n/a' is not"),
        ([["t", "n", "x"], [1, "a", 1], [1, "b", 2], [2, "A", 3], [2, "b", 4]], "'A' has no value for '1'"),
        ([["date", *range(1, 25)], ["2024-05-01", *ramp(25)]], "row 2: it has more cells"),
        ([["", *range(1, 25)], ["a", *ramp(24)], ["b", *ramp(23)]], "row 2: 'b' has no value for '24'"),
        (
            [["hour", "name", "value"], *([n // 2 + 1, "ab"[n % 2], 1] for n in range(7))],
            "row 8: 'b' has no value for '4'",
        ),
        ([["hour", "a", "b"], [1, 5, 6], [2, 7, 8], [2, 9, 3], [3, 4, 2]], "row 4.*duplicate"),
    ],
)
def test_what_is_missing_is_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, rows)


@pytest.mark.parametrize("first", [0, 30], ids=["beginnings", "ends"])
def test_a_clock_without_a_colon(tmp_path, first):
    times = (clock(first + 30 * n).replace(":", "") for n in range(48))
    rows = (["2024-03-13", *pair] for pair in zip(times, ramp(48), strict=True))
    series, columns = read(tmp_path, [["Date", "Time", "load"], *rows])
    assert (series.start, series.step_minutes, columns) == ("2024-03-13T00:00:00", 30, {"load": ramp(48)})


def test_midnight_under_the_date_that_it_ends(tmp_path):
    rows = ([f"{13 + n // 24}.03.2024", clock((n + 1) % 24 * 60), n + 0.5] for n in range(48))
    series, columns = read(tmp_path, [["Datum", "Zeit", "load"], *rows])
    assert (series.start, columns) == ("2024-03-13T00:00:00", {"load": ramp(48)})


def test_a_unit_in_the_middle_of_a_heading():
    assert split_unit("Total Load [MW] - BZN|DE-LU") == ("Total Load - BZN|DE-LU", "MW")
    assert split_unit("Netzlast [MWh] Originalauflösungen") == ("Netzlast Originalauflösungen", "MWh")


def test_an_operator_s_profiles_in_a_row_of_a_workbook(tmp_path):
    folder = saved(scenario(iso([10] * 24, units=[unit()])), tmp_path / "s")
    (name,) = {item.profile for item in load_scenario(folder).operators["iso"].forecasts}
    (folder / "iso/profiles.csv").unlink()
    book = openpyxl.Workbook()
    book.active.append(["hour", *range(1, 25)])
    book.active.append([name, *ramp(24)])
    book.save(folder / "iso/profiles.xlsx")
    assert list(load_scenario(folder).operators["iso"].profiles[name]) == ramp(24)
