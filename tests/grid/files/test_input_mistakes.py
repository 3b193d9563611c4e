"""Each mistake is refused with its file, row, column and cause, and with no false echo elsewhere."""

import csv
import json
import shutil

import pytest

from grid.files.reading import read_operator
from grid.files.sheets import MOST_BYTES, MOST_ROWS
from protocol.errors import InputError
from protocol.files.terms_file import MOST_DISCOS, read_terms
from scenarios.loading import load_scenario
from tests.support.builders import disco, every_feature, iso, line, saved, scenario, unit
from tests.support.cli import tieline


@pytest.fixture
def folder(tmp_path):
    return saved(every_feature(), tmp_path / "case")


def mistakes(folder):
    with pytest.raises(InputError) as raised:
        load_scenario(folder)
    return [mistake.removeprefix(f"{folder}/") for mistake in raised.value.mistakes]


def set_cell(path, row, column, text):
    rows = list(csv.reader(path.read_text("utf-8").splitlines()))
    rows[row - 1][rows[0].index(column)] = text
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def rewrite(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


@pytest.mark.parametrize(
    ("file", "row", "column", "text", "cause"),
    [
        ("lines", 2, "x_pu", "0", "zero reactance"),
        ("lines", 2, "x_pu", "NaN", "'NaN' is not a number"),
        ("lines", 2, "x_pu", "", "blank"),
        ("lines", 2, "x_pu", "1_0", "not a number"),
        ("lines", 2, "x_pu", "1e999", "beyond the limit"),
        ("lines", 2, "x_pu", "5%", "not a share"),
        ("lines", 3, "name", "1-2", "duplicate: '1-2' is already in row 2"),
        ("lines", 2, "limit_mw", "-5", "at least 0"),
        ("lines", 2, "tlop", "0", "above 0 and at most 1"),
        ("lines", 2, "tlop", "5", "write 5% or 0.05"),
        ("lines", 2, "outage", "maybe", "true or false"),
        ("lines", 5, "outage", "true", "the loss of line '3-4' splits the network"),
        ("units", 2, "name", "a\tb", "control character"),
        ("units", 2, "bus", "9", "unknown bus '9'"),
        ("units", 2, "p_min_mw", "201", "above p_max_mw"),
        ("units", 2, "cost_quadratic", "-0.1", "non-convex"),
        ("units", 2, "startup_cost", "", "blank"),
        ("units", 2, "min_up_h", "-1.5", "at least 0"),
        ("units", 2, "initial_h", "0", "not 0"),
        ("units", 2, "initial_mw", "5", "outside the running unit's range"),
        ("units", 3, "initial_mw", "5", "off before hour 1"),
        ("units", 3, "startup_ramp_mw", "9", "could never start"),
        ("units", 3, "shutdown_ramp_mw", "9", "could never stop"),
        ("forecasts", 2, "kind", "hydro", "one of load, wind, solar"),
        ("forecasts", 2, "profile", "demnd", "did you mean 'demand'?"),
        ("forecasts", 2, "sigma", "-0.1", "at least 0"),
        ("forecasts", 2, "curtailable", "yes", "only wind and solar"),
        ("forecasts", 2, "min_profile", "wind", "unless curtailable"),
        ("forecasts", 3, "mw", "-1", "at least 0"),
        ("forecasts", 3, "min_profile", "demand", "in hour 1, 'wind' is 30, below"),
        ("profiles", 3, "wind", "#DIV/0!", "not a number"),
        ("cost_curves", 3, "cost", "900", "non-convex at 30.5 MW"),
        ("cost_curves", 4, "mw", "50", "covers 10 to 50 MW"),
        ("cost_curves", 3, "mw", "10", "duplicate"),
        ("cost_curves", 3, "unit", "Süden", "did you mean 'Süd'?"),
        ("startup_costs", 2, "cost", "20", "below 30 (its startup_cost)"),
        ("startup_costs", 3, "cost", "35", "below 40 (row 2)"),
        ("storage", 2, "charge_efficiency", "90", "write 90% or 0.9"),
        ("storage", 2, "initial_mwh", "31", "above energy_mwh"),
        ("storage", 2, "final_mwh", "31", "above energy_mwh"),
        ("storage", 2, "bus", "x", "unknown bus"),
    ],
)
def test_a_bad_cell(folder, file, row, column, text, cause):
    set_cell(folder / "iso" / f"{file}.csv", row, column, text)
    (mistake,) = mistakes(folder)
    assert mistake.startswith(f"iso/{file}.csv, row {row}, column {column}: ")
    assert cause in mistake


def test_a_negative_minimum_needs_must_run(folder):
    set_cell(folder / "town" / "units.csv", 2, "p_min_mw", "-1")
    set_cell(folder / "iso" / "units.csv", 2, "p_min_mw", "-1")  # this one must run
    (mistake,) = mistakes(folder)
    assert mistake.startswith("town/units.csv, row 2, column p_min_mw: must be at least 0")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "iso/units.csv",
            "p_max_mw",
            "pmax",
            "row 1, column 'pmax': unknown column; did you mean 'p_max_mw'",
        ),
        ("iso/units.csv", "must_run", "mustrn", "did you mean 'must_run'"),
        ("iso/units.csv", "must_run", "Name", "appears twice"),
        ("iso/units.csv", "must_run", "", "has values but no name"),
        ("iso/units.csv", ",bus,", ",#bus,", "row 1: the column bus is missing"),
        ("iso/units.csv", "\nbase", "\n,,MW,MW,$/h\nbase", "row 2: this looks like a row of units"),
        ("iso/lines.csv", "0.25", "0,25", "row 4: the row has 10 cells and the header 9"),
        (
            "iso/lines.csv",
            "\n3-4",
            "\nfar,7,8,0.1,,,,,\n3-4",
            "row 5, column from_bus: buses '7', '8' are an island",
        ),
        ("iso/lines.csv", "\n3-4", "\nloop,3,3,0.1,,,,,\n3-4", "starts and ends at bus '3'"),
        (
            "iso/lines.csv",
            "\n3-4",
            "\nback,3,4,-0.1,,,,,\n3-4",
            "row 5, column x_pu: the network is singular",
        ),
        ("iso/lines.csv", "0.25", "-0.3", "the network is singular"),
        (
            "iso/lines.csv",
            "\n3-4",
            "\na,3,4,-0.1,,,,,\nb,3,4,1,,,,1,\n3-4",
            "without line 'b' the network is",
        ),
        ("iso/lines.csv", "name", "a,1,2,0.1,5,0.1,0,0,5\nname", "row 1: this looks like data"),
        ("iso/storage.csv", "3,10,30,0.9,0.95,5,5", "3,1,30,0.9,0.95,5,9", "out of reach"),
        ("iso/storage.csv", "3,10,30,0.9,0.95,5,5", "3,10", "row 2, column energy_mwh: the row has 3 cells"),
        (
            "iso/storage.csv",
            ",5,5",
            ",5,5\nb,1,2,3,,,,\nTotal,4,12,33,,,,",
            "row 4, column name: this looks like",
        ),
        ("town/profiles.csv", "3,15.25\n", "", "column hour: no row for hour 3"),
        ("town/profiles.csv", "4,9", "4,9\n4,9", "row 6, column hour: duplicate"),
        ("town/profiles.csv", "4,9", "4,9\n5,9", "row 6, column hour: hour 5 is outside"),
        ("town/lines.csv", "limit_mw", "limit_mw,outage\na,1,2,0.1,,true", "for the ISO only"),
        ("town/operator.toml", "lolp = 0.05", "lolp = 0", "key lolp: must be above 0 and at most 1"),
        ("town/operator.toml", "lolp = 0.05", "lolp = nan", "key lolp: 'nan' is not a number"),
        ("town/operator.toml", "lolp = 0.05", "lolp = true", "key lolp: 'True' is not a number"),
        ("town/operator.toml", "lolp = 0.05", "lolp = [0.1, 0.1]", "key lolp: has 2 values"),
        ("town/operator.toml", "lolp = 0.05", "lolp = [0.1, 2, 1, 1]", "key lolp: hour 2: must be"),
        ("town/operator.toml", "lolp = 0.05", "", "key lolp: missing"),
        ("town/operator.toml", "lolp = 0.05", "lolp = 1\nlolp = 1", "row 3: 'lolp = 1' is not valid TOML"),
        ("town/operator.toml", "role", "Town data\nrole", "start the line with # if it is a title"),
        ("town/operator.toml", "role", "reserve = 5\nrole", "did you mean 'reserve_mw'?"),
        ("town/operator.toml", "role", "n_minus_1 = true\nrole", "key n_minus_1: unknown key"),
        ("town/operator.toml", '"disco"', '"iso"', "key role: must be disco"),
        ("iso/operator.toml", 'town = "4"', 'town = "5"', "key tie_buses.town: unknown bus '5'"),
        ("iso/operator.toml", 'town = "4"', "", "key tie_buses.town: missing"),
        ("iso/operator.toml", 'town = "4"', "town = 4\ncity = 4", "scenario.toml has no such tie"),
        ("iso/operator.toml", 'bus = "1"', 'bus = "0"', "key reference_bus: unknown bus '0'"),
        ("scenario.toml", "format = 1", "format = 2\nnovelty = 1", "newer format"),
        ("scenario.toml", "hours = 4", "hours = 1000000", "at most 17,568"),
        (
            "scenario.toml",
            "limit_mw = 30.0",
            "limit_mw = 1,000",
            "key ties.town.limit_mw: '1,000' is ambiguous",
        ),
        ("scenario.toml", "limit_mw = 30.0", "limit_mw = inf", "not a number"),
    ],
)
def test_a_bad_file(folder, file, old, new, message):
    rewrite(folder / file, old, new)
    (mistake,) = mistakes(folder)
    assert mistake.startswith(file)
    assert message in mistake


def test_a_must_run_unit_that_must_stay_off(tmp_path):
    held = unit(must_run=True, initial_h=-1, min_down_h=3)
    assert "cannot run in hour 1" in mistakes(saved(scenario(iso([1], units=[held])), tmp_path))[0]


@pytest.mark.parametrize("name", ["Storage.csv", "storge.csv", "storage.xls", "storage.csv.txt"])
def test_a_misnamed_file_is_not_passed_over(folder, name):
    (folder / "iso/storage.csv").rename(folder / "iso" / name)
    assert mistakes(folder) == [f"iso/{name}: this file would not be read; did you mean storage.csv?"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04\xff", "workbook"),
        (b"a\0b\1\2\3", "not a text file"),
        (b"1,2\n", "no header"),
    ],
)
def test_a_file_that_is_no_table(folder, content, cause):
    (folder / "iso/lines.csv").write_bytes(content)
    (mistake,) = mistakes(folder)
    assert cause in mistake


def test_missing_files_and_folders(folder):
    (folder / "iso/forecasts.csv").unlink()
    shutil.rmtree(folder / "town")
    assert mistakes(folder) == [
        "iso/forecasts.csv: the file is missing",
        "town: the folder of operator 'town' is missing",
    ]


def test_check_reports_all_mistakes_at_once(folder):
    rewrite(folder / "scenario.toml", "tlop = 0.05", "tlop = 7")
    set_cell(folder / "iso/units.csv", 2, "cost_linear", "ten")
    set_cell(folder / "iso/units.csv", 2, "bus", "9")
    set_cell(folder / "iso/lines.csv", 3, "x_pu", "0")
    rewrite(folder / "town/forecasts.csv", "sigma", "sigam")
    printed = tieline("check", folder, expect=2).stderr
    listed = json.loads(tieline("check", folder, "--json", expect=2).stdout)["mistakes"]
    assert len(listed) == 5
    assert all(mistake in printed for mistake in listed)


def test_a_flood_of_mistakes_is_counted(folder):
    rows = "".join(f"b{n},1,x,1\n" for n in range(500))
    (folder / "iso/storage.csv").write_text(f"name,bus,power_mw,energy_mwh\n{rows}")
    assert mistakes(folder)[100:] == ["iso/storage.csv: and 400 more mistakes"]


@pytest.mark.parametrize(
    "name",
    [
        "../up",
        "a\\b",
        ".hidden",
        "ISO",
        "coordinator",
        "summary.json",
        "report.html",
        "Town",
        "",
        "a\n",
        "x" * 101,
    ],
)
def test_unsafe_tie_names(folder, name):
    with (folder / "scenario.toml").open("a") as file:
        file.write(f"[ties.{json.dumps(name)}]\nlimit_mw = 1\ntlop = 0.1\n")
    (mistake,) = mistakes(folder)
    assert "cannot name a DISCO" in mistake


def test_size_limits(folder):
    with (folder / "iso/lines.csv").open("ab") as file:
        file.truncate(MOST_BYTES + 1)
    (folder / "iso/storage.csv").write_text("name,bus,power_mw,energy_mwh\n" + "b\n" * (MOST_ROWS + 1))
    assert mistakes(folder) == [
        "iso/lines.csv: the file is larger than the limit of 100 MB",
        "iso/storage.csv: the table is longer than the limit of 250,000 rows",
    ]
    with (folder / "scenario.toml").open("a") as file:
        file.writelines(f"[ties.d{n}]\n" for n in range(MOST_DISCOS))
    assert mistakes(folder) == ["scenario.toml: 5,001 ties are more than the limit of 5,000"]


def test_unusual_but_legal_input(tmp_path):
    lines = [line(1, 2), line(1, 2, name="twin"), line(2, 3, -0.01), line(1, 3)]
    built = scenario(
        iso([-5], units=[unit(cost_linear=-3, min_up_h=0)], lines=lines), disco("town", [1], lolp=1)
    )
    (saved(built, tmp_path) / "town/units.csv").unlink()
    read = load_scenario(tmp_path)
    assert read.operators["iso"].lines == tuple(lines)
    assert read.operators["iso"].units[0].min_up_h == 1
    assert read.operators["town"].units == ()


def test_a_long_chain_and_a_whole_year(tmp_path):
    chain = [line(bus, bus + 1) for bus in range(1, 20_000)]
    saved(scenario(iso([1] * 8784, lines=chain)), tmp_path)
    rewrite(tmp_path / "iso/operator.toml", "role", "n_minus_1 = true\nrole")
    read = load_scenario(tmp_path).operators["iso"]
    assert (len(read.buses), read.hours) == (20_000, 8784)


def test_n_minus_1_marks_the_lines_that_can_be_lost(tmp_path):
    lines = [line(1, 2), line(2, 3), line(1, 3, outage=True), line(3, 4), line(4, 5), line(5, 4)]
    saved(scenario(iso([1], lines=lines)), tmp_path)
    rewrite(tmp_path / "iso/operator.toml", "role", "n_minus_1 = true\nrole")
    for row in (3, 5, 6, 7):
        set_cell(tmp_path / "iso/lines.csv", row, "outage", "")
    marks = [line.outage for line in load_scenario(tmp_path).operators["iso"].lines]
    assert marks == [False, True, True, False, True, True]  # the first says false itself


def test_an_operator_needs_no_other_folder(folder):
    shutil.rmtree(folder / "iso")
    assert read_operator(folder / "town", "town", read_terms(folder / "scenario.toml")).units
    tieline("check", folder, "--as", "town")
    assert "did you mean 'town'" in tieline("check", folder, "--as", "twon", expect=2).stderr
