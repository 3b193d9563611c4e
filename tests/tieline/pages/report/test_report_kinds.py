"""The report's opening sentences, and runs with short steps, windows, seals, AC feeders or shortfalls."""

import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from protocol.party_folder import write_status
from protocol.terms import Terms
from protocol.wire.messages import Status
from tests.support.report_runs import LINK, column, embedded, finished, own_part, rows
from tieline import read_result
from tieline.pages.report import write_report
from tieline.pages.report.clock import StepLabels

RELEASED = Path(__file__).parents[3] / "released/format-1"


@pytest.fixture
def copy_of(tmp_path_factory, tmp_path):
    return lambda name: shutil.copytree(finished(tmp_path_factory, name), tmp_path / name)


def digest(page):
    top = re.search('(?s)id="digest">(.*?)</dl>', own_part(page))[1]
    return dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", html.unescape(top).replace("\xa0", " ")))


def test_the_top_says_what_binds_what_is_curtailed_and_what_was_revealed(copy_of):
    run = copy_of("devices")
    told = digest(run / "report.html")
    assert f"Serving 538.0 MWh of load costs ${read_result(run).total_cost:,.2f}." in told["Cost"]
    assert f"Line {LINK} is at its limit after an outage" in told["Limits"]
    curtailed = 155 - sum(column(run / "iso/forecasts.csv", "scheduled_mw", kind="wind"))
    assert told["Supply"].startswith(f"No load is shed. {curtailed:.2f} MWh of wind and solar is curtailed")
    assert "saw sums of the DISCOs' flows" in told["Revealed"]
    assert told["Revealed"].endswith("also learned the total cost.")
    assert "total cost" not in digest(write_report(run, "iso"))["Revealed"]


def test_shortfalls_are_counted_in_energy_and_stand_out(copy_of):
    page = copy_of("strained") / "report.html"
    told = digest(page)
    # The factory gets 50 MW by the line and 19 MW by the link, of 90 MW, in two half-hours.
    assert told["Supply"].startswith("21.00 MWh of load is shed at iso, most at 02:00 UTC+02.")
    assert "Reserve falls short by 2.00 MWh at iso. Losses take 1.00 MWh." in told["Supply"]
    assert "Line 2-3 is at its limit in 2 of 6 steps." in told["Limits"]
    assert "pooled" in told["Revealed"]
    text = own_part(page)
    assert 'class="bad"><dt>Supply' in text
    assert ">Load is shed<" in text
    assert ">18,900.00<" in text
    assert "3 hours in steps of 30 minutes from 26 Oct 2025, 01:00" in text
    details = embedded(page)["operator-0"]
    assert (details["curtailment"], details["shedding"]["names"]) == (None, ["factory"])
    assert details["stack"]["shifted"].sum() == pytest.approx(-24)


def test_steps_are_named_by_their_times_with_or_without_a_trace(copy_of):
    run = copy_of("strained")
    labels = ["01:00", "01:30", "02:00 UTC+02", "02:30 UTC+02", "02:00 UTC+01", "02:30 UTC+01"]
    for party in (None, "town", "coordinator"):
        clock = embedded(write_report(run, party))["clock"]
        assert (clock["labels"], clock["minutes"]) == (labels, 30)
    assert StepLabels.of_terms(Terms("", 48, step_minutes=15)).when(97) == "at day 2 00:15"
    assert StepLabels.of_terms(Terms("", 48, start="2025-03-29")).when(30) == "at 30 Mar 06:00"
    assert StepLabels.of_terms(Terms("", 48)).when(30) == "in hour 31"


def test_short_steps_saved_by_a_spreadsheet_give_the_same_page(copy_of):
    run = copy_of("strained")
    before = (run / "report.html").read_bytes()
    for path in (run / "iso/reserve.csv", run / "town/ties.csv"):
        header, *lines = path.read_text().replace(",", ";").splitlines()
        path.write_text("\r\n".join([header, *reversed(lines)]), encoding="utf-16")
    assert write_report(run).read_bytes() == before


def test_an_ac_feeder_shows_its_voltages_and_losses(copy_of):
    run = copy_of("weak-feeder")
    details, own = embedded(run / "report.html")["operator-1"], run / "valley"
    losses = np.reshape(column(own / "lines.csv", "loss_mw"), (-1, 24)).sum(axis=0)
    assert -details["stack"]["lost"][0] == pytest.approx(losses, abs=2e-3)
    voltages = np.reshape(column(own / "voltages.csv", "voltage_pu"), (-1, 24))
    assert details["voltages"]["range"] == pytest.approx(np.array([voltages.min(0), voltages.max(0)]))
    said = digest(run / "report.html")["Limits"]
    assert f"between {voltages.min():.3f} p.u. (bus" in said
    assert f"and {voltages.max():.3f} p.u. (bus" in said


def test_a_sealed_rolling_run_keeps_each_round_to_its_window(copy_of):
    run = copy_of("sealed-rolling")
    page, openings = run / "report.html", read_result(run).summary["openings"]
    assert f">Sealed, {openings} openings<" in own_part(page)
    assert "rolling horizon of 2 windows" in own_part(page)
    assert (
        f"sums of the DISCOs' flows, and each DISCO's own flows {openings} times" in digest(page)["Revealed"]
    )
    talks = embedded(page)["negotiation"]
    assert {tuple(each["steps"]) for each in talks["rounds"]} == {(1, 3), (3, 4)}
    assert {tuple(span[1:]) for span in talks["spans"]} == {(0, 3), (2, 2)}
    masked = [row for row, each in enumerate(talks["rounds"]) if each["iso"] and each["iso"]["standsIn"]]
    assert np.isfinite(talks["apartByTie"][masked, 0]).any()
    assert np.isnan(talks["apartByTie"][masked, 1:]).all()
    own = own_part(write_report(run, "elm"))
    assert "Sealed" in own
    assert not re.search(r"\b(ash|oak)\b", own)


def test_a_provisional_schedule_is_not_shown(copy_of):
    own = copy_of("six-bus") / "disco1"
    (own / "provisional").mkdir()
    for path in [*own.glob("*.csv"), own / "costs.json"]:
        path.rename(own / "provisional" / path.name)
    write_status(own, Status.PROVISIONAL, "No decision came.")
    page = write_report(own)
    assert ">Provisional<" in own_part(page)
    assert "does not hold until" in own_part(page)
    assert not {"operators", "network"} & set(embedded(page))


def test_own_terms_and_earlier_attempts_are_mentioned(copy_of):
    run = copy_of("six-bus")
    (run / "disco1/extension.json").write_text("{}")
    costs = json.loads((run / "disco1/costs.json").read_text())
    (run / "disco1/costs.json").write_text(json.dumps(costs | {"own": 1234.5}))
    (run / "disco1/trace.msgpack.earlier-1").touch()
    text = own_part(write_report(run, "disco1"))
    assert all(part in text for part in ("added for disco1", ">1,234.50<", "trace.msgpack.earlier-1"))


def test_a_released_run_is_drawn_from_its_scenario_or_says_that_it_cannot_be(tmp_path, monkeypatch):
    shutil.copytree(RELEASED, tmp_path / "old")
    monkeypatch.chdir(tmp_path / "old")
    assert embedded(write_report("run"))["network"]["names"] == ["iso", "town"]
    assert "cannot be drawn" in own_part(write_report("run", "town"))
    lines = Path("scenario/iso/lines.csv")
    lines.write_text(lines.read_text().replace("\n1-2,", "\nrenamed,"))
    assert "iso" not in embedded(write_report("run"))["network"]["names"]
    shutil.rmtree("scenario")
    page = write_report("run")
    assert "its scenario has moved or changed" in own_part(page)
    assert "operators" in embedded(page)


def test_the_extreme_voltages_have_their_bus_and_hour(copy_of):
    run = copy_of("weak-feeder")
    limits, voltages = digest(run / "report.html")["Limits"], rows(run / "valley/voltages.csv")
    extremes = re.findall(r"p\.u\. \(bus (\w+) of valley, in hour (\d+)\)", limits)
    named = [float(x["voltage_pu"]) for at in extremes for x in voltages if (x["bus"], x["hour"]) == at]
    assert named == pytest.approx([pick(float(x["voltage_pu"]) for x in voltages) for pick in (min, max)])
