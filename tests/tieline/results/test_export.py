"""A run as one workbook."""

from dataclasses import replace
from datetime import datetime

import openpyxl
import pytest

import tieline
from tests.support import cli
from tests.support.builders import disco, iso, scenario, unit
from tieline.results import workbook

NAMES = ["=1+1", "007", "#N/A", "@SUM(A1)", "1-2", "'=x"]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    units = [unit(name, cost_linear=10 + n) for n, name in enumerate(NAMES)]
    built = scenario(iso([5, 7], units=units), disco("=town", [1, 1]), name="=cmd")
    terms = replace(built.terms, start="2024-10-27T02:00+02:00", timezone="Europe/Berlin")
    return tieline.central(replace(built, terms=terms), tmp_path_factory.mktemp("run"))


def test_names_stay_text_and_numbers_and_times_are_such(result, tmp_path):
    cli.tieline("export", result.folder, "--out", tmp_path / "all.xlsx")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert {"summary", "costs", "agreement", "schedule", "ties", "prices"} <= set(book.sheetnames)
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "d", "b"}
    header, *rows = book["schedule"].values
    assert header[:7] == ("operator", "unit", "hour", "time", "utc_offset", "on", "output_mw")
    assert [row[1] for row in rows[::2]] == NAMES
    twice = datetime(2024, 10, 27, 2)
    assert [row[2:7] for row in rows[:2]] == [(1, twice, "+02:00", 1, 6), (2, twice, "+01:00", 1, 8)]
    summary = dict(book["summary"].values)
    assert (summary["scenario"], summary["total_cost"]) == ("=cmd", pytest.approx(140))


def test_a_long_table_goes_on_in_further_sheets(result, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_SHEET_ROWS", 10)
    book = openpyxl.load_workbook(result.export(tmp_path / "all.xlsx"))
    assert [book[title].max_row for title in ("schedule", "schedule 2")] == [11, 3]


def test_nothing_is_replaced_unasked(result, tmp_path):
    assert result.export() == result.export(force=True) == result.folder.with_suffix(".xlsx")
    with pytest.raises(tieline.InputError, match="--force"):
        result.export()
    with pytest.raises(tieline.InputError, match=r"must end in \.xlsx"):
        result.export(tmp_path / "all.csv")
