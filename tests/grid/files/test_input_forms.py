"""Files as people save them give the clean file's result, or a message that names the cause."""

import csv
import io
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grid.files.columns import UNITS
from grid.files.tables import read_table
from protocol.errors import InputError
from protocol.files.fields import NUMBER, RISK, Field, bus
from protocol.files.findings import Findings
from protocol.files.numbers import Notation
from protocol.files.terms_file import examine_terms
from scenarios.loading import load_scenario
from tests.support.builders import contents, every_feature, saved


@pytest.fixture
def folder(tmp_path):
    return saved(every_feature(), tmp_path / "case")


def table(change, **dialect):
    def convert(text):
        out = io.StringIO()
        csv.writer(out, **dialect).writerows(change(list(csv.reader(io.StringIO(text)))))
        return out.getvalue()

    return convert


def each_cell(change, **dialect):
    return table(lambda rows: [[change(cell) for cell in row] for row in rows], **dialect)


def each_header(change):
    return table(lambda rows: [[change(name) for name in rows[0]], *rows[1:]])


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
LAYOUTS = {
    "semicolons and decimal commas": each_cell(lambda cell: cell.replace(".", ","), delimiter=";"),
    "semicolons and decimal points": table(list, delimiter=";"),
    "quoted decimal commas": each_cell(lambda cell: cell.replace(".", ",")),
    "tabs": table(list, delimiter="\t"),
    "tabs and decimal commas": each_cell(lambda cell: cell.replace(".", ","), delimiter="\t"),
    "everything quoted": table(list, quoting=csv.QUOTE_ALL),
    "old Mac newlines": table(list, lineterminator="\r"),
    "padded cells": each_cell(lambda cell: f" {cell}\xa0"),
    "whole numbers as floats": each_cell(lambda cell: f"{cell}.0" if cell.isdigit() else cell),
    "typographic minus": each_cell(lambda cell: re.sub("^-", "−", cell)),
    "Excel's flags": each_cell(lambda cell: {"true": "TRUE", "false": "FALSE"}.get(cell, cell)),
    "title rows": lambda text: f"Grid data, winter 2026\nname of the author,,\n\n{text}",
    "a sep line": lambda text: f"sep=,\n{text}",
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "comments": lambda text: text.replace("\n", "\n# checked\n"),
    "empty columns": table(lambda rows: [["", *row, "", ""] for row in rows]),
    "a data frame's index": table(lambda rows: [[n or "", *row] for n, row in enumerate(rows)]),
    "a column of notes": table(
        lambda rows: [[*row, "4 or 5" if n else "Notes"] for n, row in enumerate(rows)]
    ),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(folder, encoding):
    for path in [*folder.rglob("*.csv"), *folder.rglob("*.toml")]:
        path.write_bytes(path.read_bytes().decode().replace("\n", "\r\n").encode(encoding))
    assert contents(load_scenario(folder)) == contents(every_feature())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(folder, layout):
    for path in folder.rglob("*.csv"):
        path.write_bytes(LAYOUTS[layout](path.read_bytes().decode()).encode())
    assert contents(load_scenario(folder)) == contents(every_feature())


def test_headers_in_other_case_and_with_spaces(folder):
    for path in folder.rglob("*.csv"):
        convert = each_header(lambda name: f" {name.replace('_', ' ').title()}")
        path.write_bytes(convert(path.read_bytes().decode()).encode())
    read, clean = load_scenario(folder).operators["iso"], every_feature().operators["iso"]
    assert (read.units, read.lines, read.storage) == (clean.units, clean.lines, clean.storage)
    assert read.forecast_mw.tolist() == clean.forecast_mw.tolist()
    assert read.forecast_floor_mw.tolist() == clean.forecast_floor_mw.tolist()


def test_profile_rows_in_any_order(folder):
    path = folder / "iso/profiles.csv"
    path.write_text(table(lambda rows: [rows[0], *rows[:0:-1]])(path.read_text()))
    assert contents(load_scenario(folder)) == contents(every_feature())


@pytest.mark.parametrize(
    "typed",
    [
        "tlop = 5%",
        'tlop = "5 %"',
        "tlop = 0,05  # of an hour",
        "TLOP = 0.05",
        "tlop\xa0=\xa0“0.05”",
        "tlop = [5%, 5%, 5%, 0.05]",
        "tlop = [\n5%, 5%,\n5%, 5%]",
    ],
)
def test_toml_as_typed(folder, typed):
    path = folder / "town/operator.toml"
    path.write_text(f"role = DISCO\nlolp = 0.05\nTie Bus = 1.0\n{typed}\n", encoding="utf-8")
    assert contents(load_scenario(folder)) == contents(every_feature())


def read_column(tmp_path, delimiter, cells):
    path, findings = tmp_path / "numbers.csv", Findings()
    path.write_text(f"a{delimiter}b\n" + "".join(f'1{delimiter}"{cell}"\n' for cell in cells), "utf-8")
    values = read_table(path, [Field("a", NUMBER), Field("b", NUMBER)], findings).columns["b"]
    findings.conclude()
    return values


@pytest.mark.parametrize(
    ("delimiter", "cells", "values"),
    [
        (",", ["1.234"], [1.234]),
        (";", ["1,234"], [1.234]),
        (";", ["1.234", "0.5"], [1.234, 0.5]),
        (",", ["1,234", "0.5"], [1234, 0.5]),
        (",", ["1,234.5", "1,234,567", "1 234", "1'234.5"], [1234.5, 1234567, 1234, 1234.5]),
        (";", ["1.250", "10,5"], [1250, 10.5]),
        (";", ["1,250", "10,837.25"], [1250, 10837.25]),
        ("\t", ["1.250", "1.234.567"], [1250, 1234567]),
        (";", ["1.234,5", "1\u202f234,5", "2,5E-1"], [1234.5, 1234.5, 0.25]),
    ],
)
def test_numbers_that_the_file_settles(tmp_path, delimiter, cells, values):
    assert read_column(tmp_path, delimiter, cells) == values


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [(",", ["1,234"]), ("\t", ["1,234"]), ("\t", ["1.234"]), (";", ["1.234"]), (",", ["1.234", "0,5"])],
)
def test_ambiguous_numbers_are_not_guessed(tmp_path, delimiter, cells):
    with pytest.raises(InputError, match=r"row 2, column b: '1.234' is ambiguous.*write 1234 or 1.2340"):
        read_column(tmp_path, delimiter, cells)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Errors of 2020, site A\nwind\n0.5\n1\n", {"wind": [0.5, 1]}),
        ("sep=;\nwind\n0,5\n1\n", {"wind": [0.5, 1]}),
        ("309,other\n0.5,1\n", {"309": [0.5], "other": [1]}),
    ],
)
def test_tables_with_no_known_column(tmp_path, text, columns):
    (tmp_path / "errors.csv").write_text(f"{text}# done\n")
    assert read_table(tmp_path / "errors.csv", [], Findings(), others=NUMBER).columns == columns


def test_a_spreadsheet_error_is_no_comment(tmp_path):
    (tmp_path / "errors.csv").write_text("wind\n1\n#N/A\n#DIV/0!\n")
    assert read_table(tmp_path / "errors.csv", [], Findings(), others=NUMBER).findings.count == 2


def test_a_percentage_is_the_same_float_as_its_decimal():
    # Parties compare digests of the terms, so the last bit matters.
    assert [RISK(f"{n / 10}%", Notation()) for n in range(1, 1001)] == [n / 1000 for n in range(1, 1001)]


def test_only_trailing_zeros_leave_a_bus_name():
    assert [bus(text, Notation()) for text in ("3.0", "3,0", "3.10", "03", "A.0")] == [
        "3",
        "3",
        "3.10",
        "03",
        "A.0",
    ]


@pytest.mark.parametrize("name", ["Süd", "Tromsø", "Peñón", "São João", "Nîmes – €"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_a_western_code_page_is_read_aloud(folder, caplog, name, encoding):
    (folder / "iso/storage.csv").write_bytes(f"name,bus,power_mw,energy_mwh\n{name},1,1,1\n".encode(encoding))
    assert load_scenario(folder).operators["iso"].storage[0].name == name
    assert ("row 2: not UTF-8, so read as Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_bytes_that_are_no_text_are_named(folder):
    (folder / "iso/storage.csv").write_bytes("name,bus,power_mw,energy_mwh\nSüd,1,1,1\n".encode("cp850"))
    with pytest.raises(InputError, match=r"storage.csv, row 2: .*unknown code page; save it as UTF-8"):
        load_scenario(folder)


def test_an_unknown_column_of_text_is_ignored_aloud(folder, caplog):
    (folder / "iso/storage.csv").write_text("name,bus,power_mw,energy_mwh,owner\nb,1,1,1,the town\n")
    assert len(load_scenario(folder).operators["iso"].storage) == 1
    assert "column 'owner': unknown column of text; it is ignored" in caplog.text


def test_a_commented_row_is_ambiguous(folder):
    (folder / "iso/storage.csv").write_text("name,bus,power_mw,energy_mwh\n#old,1,1,1\n")
    with pytest.raises(InputError, match="row 2: '#old' is ambiguous"):
        load_scenario(folder)
    (folder / "iso/storage.csv").write_text("name,bus,power_mw,energy_mwh\n'#old,1,1,1\n")
    assert load_scenario(folder).operators["iso"].storage[0].name == "#old"


def test_an_open_quote_does_not_swallow_rows(folder):
    (folder / "iso/storage.csv").write_text('name,bus,power_mw,energy_mwh,notes\na,1,1,1,"new\nb,1,1,1,\n')
    with pytest.raises(InputError, match="row 2: a quote is left open"):
        load_scenario(folder)


PIECES = [
    *',;\t"\n\n=[]{}#%.-e019 ',
    "\xff",
    "\0",
    "nan",
    "format",
    "hours",
    "ties",
    *(f.name for f in UNITS),
]


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=40), header=st.booleans())
def test_no_content_breaks_a_reader(tmp_path_factory, pieces, header):
    path = tmp_path_factory.getbasetemp() / "anything"
    start = ",".join(field.name for field in UNITS) + "\n" if header else ""
    path.write_bytes((start + "".join(pieces)).encode("latin-1"))
    findings = Findings()
    read_table(path, UNITS, findings)
    examine_terms(path, findings)
    assert findings.mistakes
    assert all(mistake.startswith(str(path)) for mistake in findings.mistakes)
