"""Input past a limit is refused before it is parsed, and no damage gives anything but a named mistake."""

import random
import zipfile

import openpyxl
import pytest

from grid.files.columns import STORAGE
from grid.files.reading import read_operator
from grid.files.series import Wanted, read_series
from grid.files.tables import read_table
from protocol.errors import InputError
from protocol.files.findings import Findings
from protocol.files.terms_file import read_terms
from scenarios.loading import load_scenario
from tests.support.builders import every_feature, saved
from tests.support.full_scenario import full_scenario

HEADER = "name,bus,power_mw,energy_mwh"
SHEET = "xl/worksheets/sheet1.xml"


def mistakes(path):
    return "\n".join(read_table(path, STORAGE, Findings()).findings.mistakes)


@pytest.mark.parametrize(
    "key",
    ["a." * 100_000 + "a = 1", "[" + '"a\\"" . ' * 40 + "a]", "x = {" + "a." * 40 + "a=1}"],
    ids=["bare", "quoted", "inline"],
)
def test_a_key_of_very_many_parts(tmp_path, key):
    (tmp_path / "s.toml").write_text(f"format = 1\n{key}\n")
    with pytest.raises(InputError, match="row 2: a key has more than the limit of 32 dotted parts"):
        read_terms(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("filler", "cause"),
    [("\n", "limit of 1,298,576 rows"), ("\r", "limit of 1,298,576 rows"), (",", "250,000 columns")],
)
def test_a_file_of_nothing(tmp_path, filler, cause):
    (tmp_path / "t.csv").write_bytes(f"{HEADER}\n{filler * 2_000_000}".encode())
    assert cause in mistakes(tmp_path / "t.csv")


def workbook_with(path, part, change):
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), ["b", 1, 2, 3]):
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = change(parts.get(part, b""))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def more_rows(rows):
    return lambda sheet: sheet.replace(b"</sheetData>", rows + b"</sheetData>")


@pytest.mark.parametrize(
    ("part", "change", "cause"),
    [
        ("xl/sharedStrings.xml", lambda _: b" " * 21_000_000, "20 MB of unpacked texts"),
        (SHEET, lambda sheet: b'<!DOCTYPE x [<!ENTITY a "aa">]>' + sheet, "XML entities"),
        (SHEET, more_rows(b"<row><c><v>1</v></c></row>" * 260_000), "limit of 250,000 rows"),
        (SHEET, more_rows(b"<row/>" * 1_400_000), "limit of 1,298,576 rows"),
        (SHEET, more_rows(b'<row r="999999999"><c><v>1</v></c></row>'), "limit of 1,298,576 rows"),
        (SHEET, more_rows(b'<row><c r="XFD3"/></row>' * 700), "10,000,000 cells"),
        (SHEET, lambda sheet: sheet[:-40], "not a readable .xlsx"),
    ],
)
def test_workbooks_past_a_limit(tmp_path, part, change, cause):
    assert cause in mistakes(workbook_with(tmp_path / "t.xlsx", part, change))


@pytest.mark.parametrize("row", ["Total,,9,9", "Sum,77,9,9", ",,7,9", "Total,1,7,9"])
def test_a_row_of_totals_is_named_as_such(tmp_path, row):
    (saved(every_feature(), tmp_path) / "iso/storage.csv").write_text(f"{HEADER}\na,1,3,4\nb,1,4,5\n{row}\n")
    with pytest.raises(InputError) as raised:
        load_scenario(tmp_path)
    (mistake,) = raised.value.mistakes
    assert "row 4, column name: this looks like a row of totals" in mistake


PIECES = [
    *',;\t"\n=[]{}#%.-+:/eT019 \xe9',
    *("", "24:00", "23:59:60", "9999", "0000", "1e308", "9" * 30, "nan", "inf", "Z", "+99:99", "PM", "Mar"),
    *("hour", "step", "minute", "day", "end", "time", "true", "1900-01-01", "20240229", "45000.5", "\n\n"),
]


def damaged(text, chance):
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(PIECES) + text[at + chance.choice((0, 1, 1, 2, 4, 12)) :]
    return text


SERIES = [
    "t,a\n2024-10-27 01:00,1\n2024-10-27 02:00,2\n2024-10-27 02:00,3\n",
    "t,a\n2024-03-31T01:00+01:00,1\n2024-03-31T03:00+02:00,2\n",
    "Datum;von;bis;a\n01.02.2024;00:00;00:15;1,5\n01.02.2024;00:15;00:30;2\n",
    "date,hour,interval,a\n1/13/24,1,1,5%\n1/13/24,1,2,6%\n",
    "year,month,day,hour,minute,a\n2024,2,29,0,0,1\n2024,2,29,0,30,1\n",
    "day,hour,a\n1,1,1\n1,2,1\n2,1,1\n",
    "time,a\n1711756800,1\n1711760400,2\n1711764000,2\n",
]


def fuzz_series(folder, seeds):
    for seed in seeds:
        chance = random.Random(seed)
        (folder / "p.csv").write_text(damaged(chance.choice(SERIES), chance), "utf-8")
        try:
            series = read_series(folder / "p.csv", Wanted(chance.choice([None, "Europe/Berlin"])))
        except InputError as error:
            assert str(error).startswith(str(folder)), seed  # noqa: PT017
        else:
            assert 5 <= series.step_minutes <= 60, seed
            assert all(
                len(values) == series.steps and abs(values).max() <= 1e12
                for values in series.columns.values()
            )
            assert series.start is None or series.start[:4].isdigit()


def fuzz_folder(folder, seeds):
    terms = read_terms(saved(full_scenario(), folder) / "scenario.toml")
    files = {path: path.read_text("utf-8") for path in sorted(folder.rglob("*.*"))}
    refused = 0
    for seed in seeds:
        chance = random.Random(seed)
        path = chance.choice(list(files))
        path.write_text(damaged(files[path], chance), "utf-8")
        try:
            if path.parent == folder:
                assert len(read_terms(path).digest) == 32
            else:
                assert read_operator(path.parent, path.parent.name, terms).forecast_mw.shape[1] == 3
        except InputError as error:
            refused += 1
            assert str(error).startswith(str(folder)), seed  # noqa: PT017
        path.write_text(files[path], "utf-8")
    return refused


def test_damaged_series(tmp_path):
    fuzz_series(tmp_path, range(600))


def test_damaged_tables_and_toml(tmp_path):
    assert 100 < fuzz_folder(tmp_path, range(200)) < 200


def test_damaged_workbooks(tmp_path):
    for seed in range(25):
        path = workbook_with(
            tmp_path / "t.xlsx",
            SHEET,
            lambda xml, seed=seed: damaged(xml.decode(), random.Random(seed)).encode(),
        )
        assert all(line.startswith(str(path)) for line in mistakes(path).splitlines())
