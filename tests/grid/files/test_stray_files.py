"""Nothing in an operator's folder that was meant to count is passed over."""

import shutil

import openpyxl
import pytest

from protocol.errors import InputError
from scenarios.loading import load_scenario, locate

BATTERY = "name,bus,power_mw,energy_mwh\nbattery,5,5,20\n"


@pytest.fixture
def disco(tmp_path):
    return shutil.copytree(locate("six-bus"), tmp_path / "s") / "disco1"


def refusal(disco):
    with pytest.raises(InputError) as raised:
        load_scenario(disco.parent)
    (mistake,) = raised.value.mistakes
    return mistake


@pytest.mark.parametrize("name", ["batteries.csv", "BESS.txt", "storage.CSV", "storages.csv"])
@pytest.mark.parametrize(
    "text", [BATTERY, "Our stores\n\nName;Bus;Power (MW);Energy (MWh);Owner\nb;5;5;20;us\n"]
)
def test_a_misnamed_table_is_named_with_the_table_that_it_looks_like(disco, name, text):
    (disco / name).write_text(text)
    place, cause = refusal(disco).split(": ", 1)
    assert (place, "storage.csv" in cause) == (str(disco / name), True)


def test_units_under_another_name(disco):
    (disco / "units.csv").rename(disco / "generators.csv")
    assert "generators.csv: this file would not be read, but looks like units.csv" in refusal(disco)


def test_a_misnamed_workbook(disco):
    book = openpyxl.Workbook()
    for line in BATTERY.splitlines():
        book.active.append(line.split(","))
    book.save(disco / "batteries.xlsx")
    assert "looks like storage.csv" in refusal(disco)


def test_more_rows_in_a_second_file(disco):
    (disco / "storage.csv").write_text(BATTERY)
    (disco / "more.csv").write_text(BATTERY.replace("battery", "second"))
    assert "more.csv: this file would not be read, but looks like storage.csv" in refusal(disco)


def test_backups_and_other_files_do_no_harm(disco):
    shutil.copy(disco / "units.csv", disco / "units_2024.csv")
    (disco / "contacts.csv").write_text("name,phone,town\nAda,1,Ulm\n")
    (disco / "notes.txt").write_text("The name and bus of each unit were checked.\n")
    (disco / "~$units.xlsx").write_bytes(b"\0")
    assert load_scenario(disco.parent).operators["disco1"].units


def test_a_table_in_two_files(disco):
    (disco / "units.xlsx").write_text("the master copy")
    assert "units.xlsx: units.csv is here too" in refusal(disco)
