"""The report in a real browser. Every page opened here fails its test on an error or a request."""

import re

import pytest

from protocol.wire.messages import Request, Response
from protocol.wire.trace import Passage
from tests.support.browser import LAPTOP, PHONE, browser, draw_all, fits_the_screen, open_page, traces
from tests.support.report_runs import (
    BREAKOUT,
    FORMULA,
    LINK,
    MARKUP,
    SCRIPT,
    column,
    embedded,
    enlarged,
    finished,
    rows,
)
from tests.support.runs import records
from tieline import read_result
from tieline.audit.privacy.audit import audit
from tieline.pages.report import write_report

__all__ = ["browser"]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def six_bus(tmp_path_factory):
    return finished(tmp_path_factory, "six-bus-open")


@pytest.fixture(scope="module")
def devices(tmp_path_factory):
    return finished(tmp_path_factory, "devices")


def near(values):
    return pytest.approx(values, rel=1e-5, abs=1e-4)


def choose(page, within, noun, option):
    page.locator(within).get_by_label(noun, exact=True).select_option(label=str(option))


def messages(run, party, kind):
    """By round, straight from the coordinator's trace."""
    passages = (record for record in records(run / "coordinator") if isinstance(record, Passage))
    found = (record.message() for record in passages if record.party == party)
    return {message.round: message for message in found if isinstance(message, kind)}


def flows_by_round(run, party, row, hour):
    answers = messages(run, party, Response).items()
    return {number: answer.flows[row, hour - 1] for number, answer in answers if answer.flows is not None}


def points(trace):
    return dict(zip(trace["x"], trace["y"], strict=True))


def test_the_selectors_show_the_numbers_of_the_run(browser, six_bus):
    result = read_result(six_bus)
    with open_page(browser, six_bus / "report.html") as page:
        assert page.inner_text("#verdict") == "Agreed"
        assert page.locator("#leak-range").get_attribute("data-state") == "waiting"
        assert traces(page, "#disco-costs")[None]["y"] == near(
            [result.costs["disco1"], result.costs["disco2"]]
        )
        assert min(traces(page, "#convergence")["Largest"]["y"]) < 1e-3

        choose(page, "#exchange", "Tie", "disco2")
        choose(page, "#exchange", "Hour", 19)
        shown = traces(page, "#exchange-flows")
        assert points(shown["Response (DISCO)"]) == near(flows_by_round(six_bus, "disco2", 0, 19))
        assert points(shown["Target (ISO)"]) == near(flows_by_round(six_bus, "iso", 1, 19))

        choose(page, "#tie-flow", "Tie", "disco1")
        shown, ties = traces(page, "#tie-flow"), six_bus / "disco1/ties.csv"
        assert shown["Expected flow"]["y"] == near(column(ties, "flow_mw"))
        assert shown["Safe up to"]["y"] == near([60 - margin for margin in column(ties, "margin_mw")])

        traces(page, "#disco-costs")
        page.locator("#disco-costs .bars .point").last.click(force=True)
        page.get_by_text("Generation of disco2").wait_for()
        own = six_bus / "disco2"
        assert traces(page, "#stack")["dg2"]["y"] == near(
            column(own / "schedule.csv", "output_mw", unit="dg2")
        )
        grid = traces(page, "#commitment")[None]["z"]
        assert [int(share >= 0) for share in grid[1]] == column(own / "schedule.csv", "on", unit="dg2")
        assert traces(page, "#reserve")["Required"]["y"] == near(column(own / "reserve.csv", "required_mw"))
        name = rows(own / "lines.csv")[-1]["line"]
        choose(page, "#line-flow", "Line", name)
        assert traces(page, "#line-flow")["Expected flow"]["y"] == near(
            column(own / "lines.csv", "flow_mw", line=name)
        )

        choose(page, "#leaks", "DISCO", "disco2")
        inferred = audit(six_bus).findings.discos["disco2"].net_load
        assert traces(page, "#leak-range")["Inferred net load"]["y"] == near(inferred.tolist())
        choose(page, "#accounts", "Party", "coordinator")
        assert "The public terms" in page.inner_text("#accounts")
        draw_all(page)
        assert fits_the_screen(page)


def test_the_player_steps_and_plays_through_the_messages(browser, six_bus):
    last = read_result(six_bus).rounds
    with open_page(browser, six_bus / "report.html") as page:
        page.clock.install()
        assert page.get_by_label("Previous round").is_disabled()
        page.locator(".tiles").get_by_text("disco2").click()
        choose(page, "#player", "Hour", 12)
        assert page.locator("#exchange").get_by_label("Hour").input_value() == "11"
        number = list(flows_by_round(six_bus, "disco2", 0, 12))[1]
        for _ in range(number - 1):
            page.get_by_label("Next round").click()
        assert f"Round {number} of {last}" in page.inner_text("#round-line")
        asked, answered = page.locator(".message.disco").all_inner_texts()
        assert f"{messages(six_bus, 'disco2', Request)[number].target[0, 11]:.3f} MW" in asked
        assert f"{flows_by_round(six_bus, 'disco2', 0, 12)[number]:.3f} MW" in answered

        page.get_by_role("button", name="Play").click()
        page.clock.run_for(1300)
        page.get_by_role("button", name="Pause").click()
        paused = page.inner_text("#round-line")
        assert f"Round {number} of" not in paused
        page.clock.run_for(5000)
        assert page.inner_text("#round-line") == paused

        page.get_by_label("Round", exact=True).fill(str(last - 2))
        page.get_by_role("button", name="Play").click()
        page.clock.run_for(5000)
        assert f"Round {last} of {last}" in page.inner_text("#round-line")
        assert page.get_by_role("button", name="Play").is_visible()
        assert page.get_by_label("Next round").is_disabled()


def test_devices_are_charted_and_names_stay_text(browser, devices):
    own = devices / "iso"
    with open_page(browser, devices / "report.html") as page:
        draw_all(page)
        stored = traces(page, "#storage")["Stored at the hour's end, MWh"]["y"]
        assert stored == near(column(own / "storage.csv", "level_mwh"))
        used = column(own / "forecasts.csv", "scheduled_mw", kind="wind")
        assert used[0] < 100
        assert traces(page, "#curtailment")["Curtailed"]["y"] == near([120 - used[0], 0, 0, 0])
        choose(page, "#nodal-prices", "Bus", "3")
        assert traces(page, "#nodal-prices")["Bus 3"]["y"] == near(
            column(own / "prices.csv", "price", bus="3")
        )
        after = traces(page, "#outage-flow")["Expected flow"]
        assert after["y"] == near(column(own / "outages.csv", "flow_mw", line=LINK))
        assert set(after["text"]) == {"without north"}
        assert re.search(r"\b1 of \d lines at the limit", page.inner_text("#outage-ranking"))

        assert page.title() == f"{BREAKOUT}: Agreed"
        assert page.inner_text("h1") == BREAKOUT
        names = {SCRIPT, FORMULA, MARKUP}
        assert set(page.locator(".tiles button").all_text_contents()) == {"Total", *names}
        assert names < set(page.locator("#cost-table td").all_text_contents())
        assert {SCRIPT, FORMULA, f"{MARKUP[:13]}…"} == set(
            page.locator("#disco-costs .xtick").all_text_contents()
        )
        assert f"{BREAKOUT[:23]}…" in page.locator("#stack .legendtext").all_text_contents()
        traces(page, "#line-ranking")
        page.locator("#line-ranking .bars .point").first.hover(force=True)
        assert page.locator("#line-ranking .hovertext").text_content().startswith(LINK)
        assert page.locator("main img, .chart a").count() == 0


def test_a_failed_run_opens_where_it_stalled(browser, tmp_path_factory):
    run = finished(tmp_path_factory, "no-agreement")
    with open_page(browser, run / "report.html", PHONE) as page:
        draw_all(page)
        assert page.inner_text("#verdict") == "No agreement"
        assert page.locator("section").first.get_attribute("id") == "stall"
        assert page.locator("#furthest td").all_inner_texts() == ["town", "1", "10.000", "25.000", "15.000"]
        assert min(traces(page, "#convergence")["Largest"]["y"]) == pytest.approx(15, abs=1e-3)
        assert f"Round {read_result(run).rounds} of" in page.inner_text("#round-line")
        assert page.locator("#costs, #schedules, #ties").count() == 0
        assert fits_the_screen(page)


@pytest.mark.parametrize(
    ("party", "size", "nodes"),
    [
        (MARKUP, PHONE, ["Coordinator", "DISCO"]),
        ("iso", PHONE, ["ISO", "Coordinator"]),
        ("coordinator", LAPTOP, ["ISO", "Coordinator", "DISCOs"]),
    ],
)
def test_a_party_report_draws_its_own_side(browser, devices, tmp_path, party, size, nodes):
    with open_page(browser, write_report(devices, party, out=tmp_path / "own.html"), size) as page:
        draw_all(page)
        assert page.locator(".node > b").all_inner_texts() == nodes
        assert page.locator("#schedules").count() == (party != "coordinator")
        for name in ("Target (ISO)", "Response (DISCO)"):
            assert traces(page, "#exchange-flows")[name]["y"]
        last = int(page.get_by_label("Round", exact=True).get_attribute("max"))
        for position in {*range(min(last, 25)), *range(0, last, 1 + last // 10), last}:
            page.get_by_label("Round", exact=True).fill(str(position))
            assert not re.search("NaN|undefined|null", page.inner_text("#player"))
        assert fits_the_screen(page)


def test_300_discos_on_a_phone(browser, six_bus, tmp_path):
    report = write_report(enlarged(six_bus, tmp_path, 300))
    assert report.stat().st_size < 20e6
    with open_page(browser, report, PHONE) as page:
        assert len(traces(page, "#disco-costs")[None]["y"]) == page.locator(".tiles button").count() == 300
        page.locator(".tiles button").last.click()
        assert "feeder300 → coordinator" in page.inner_text(".message-list")
        choose(page, "#operator-choice", "Operator", "feeder300")
        assert traces(page, "#stack")["Import"]["y"] == near(column(six_bus / "disco1/ties.csv", "flow_mw"))
        assert fits_the_screen(page)


def test_the_slider_and_a_click_on_a_disco_change_the_pictures(browser, devices):
    with open_page(browser, devices / "report.html") as page:
        for hour in (1, 3):
            page.get_by_label("Time of the picture").fill(str(hour - 1))
            assert page.inner_text("#network-time") == f"Hour {hour}"
            prices = column(devices / "iso/prices.csv", "price", hour=str(hour))
            assert traces(page, "#iso-grid")["Buses"]["marker"]["color"] == near(prices)
        assert page.locator("#iso-grid .facts").inner_text().count(f"{max(prices):.2f}/MWh") == 1
        discos = [row["disco"] for row in rows(devices / "iso/ties.csv", hour="1")]
        for position in (0, 2):
            traces(page, "#iso-grid")
            page.locator("#iso-grid .trace").last.locator(".point").nth(position).click(force=True)
            page.locator("#feeder .facts").first.get_by_text(f"tie of {discos[position]}").wait_for()
            page.wait_for_timeout(350)  # or Plotly takes the next click for a double one
        assert f"{MARKUP[:15]}…" in page.locator("#iso-grid .textpoint").all_text_contents()

        def width():
            traces(page, "#iso-grid")
            return page.locator("#iso-grid .chart").evaluate(
                "({layout: {xaxis: x}}) => x.range[1] - x.range[0]"
            )

        whole = width()
        page.locator("#iso-grid").get_by_text("Zoom in").click()
        page.get_by_label("Time of the picture").fill("1")
        assert width() == pytest.approx(whole / 2, rel=0.05)
        page.locator("#iso-grid").get_by_text("Show all").click()
        assert width() == pytest.approx(whole, rel=0.05)


def test_a_feeder_shows_its_voltages_on_a_phone(browser, tmp_path_factory):
    run = finished(tmp_path_factory, "weak-feeder")
    with open_page(browser, run / "report.html", PHONE) as page:
        page.get_by_label("Time of the picture").fill("12")
        voltages = column(run / "valley/voltages.csv", "voltage_pu", hour="13")
        assert traces(page, "#feeder")["Buses"]["marker"]["color"] == near(voltages)
        assert traces(page, "#voltage-profile")["Voltage"]["y"] == near(voltages)
        page.get_by_text("See its schedule").click()
        assert traces(page, "#voltages")["Highest"]["y"][12] == near(max(voltages))
        assert fits_the_screen(page)


def test_charts_of_short_steps_have_times_along_them(browser, tmp_path_factory):
    with open_page(browser, finished(tmp_path_factory, "strained") / "report.html") as page:
        assert traces(page, "#shedding")["Shed"]["y"] == pytest.approx([0, 0, 21, 21, 0, 0], abs=1e-3)
        assert "21.00 MWh" in page.inner_text("#shedding")
        assert page.locator("#shedding .xtick").all_text_contents()[:3] == ["01:00", "01:30", "02:00 UTC+02"]
        page.locator("#shedding .bars .point").nth(3).hover(force=True)
        assert "02:30 UTC+02" in page.locator("#shedding .hoverlayer .legend").text_content()
        draw_all(page)


def test_sealed_rounds_show_totals_and_no_single_flow_before_the_opening(browser, tmp_path_factory):
    run = finished(tmp_path_factory, "sealed-rolling")
    agreed = column(run / "coordinator/ties.csv", "flow_mw", hour="4")
    with open_page(browser, write_report(run, "coordinator")) as page:
        choose(page, "#exchange", "Hour", 4)
        total = traces(page, "#exchange-flows")["Response (DISCO)"]
        assert total["y"][-1] == pytest.approx(sum(agreed), abs=2e-3)
        choose(page, "#exchange", "Tie", "ash")
        single = traces(page, "#exchange-flows")["Response (DISCO)"]
        assert single["y"] == pytest.approx([agreed[0]] * len(single["y"]), abs=2e-3)
        assert single["x"][0] > total["x"][2]
        rounds = embedded(run / "report.html")["negotiation"]["rounds"]
        both = [each["disco"] and each["iso"] and each["iso"]["task"] == "relax" for each in rounds]
        page.get_by_label("Round", exact=True).fill(str(both.index(True)))
        assert "masked" in page.locator(".message.disco").last.inner_text()
        assert "Stand-in target" in page.locator(".message.iso").first.inner_text()
        assert "window 1, hour 1 to hour 3" in page.inner_text("#round-line")


def test_names_can_be_hidden_and_shown_again_and_the_fullest_branch_is_marked(browser, six_bus):
    with open_page(browser, six_bus / "report.html") as page:
        picture = page.locator("#iso-grid")
        assert len(traces(page, "#iso-grid")["Fullest"]["x"]) >= 2
        marked = picture.locator(".annotation-text").text_content().partition(":")[0]
        assert marked.lower() in picture.locator(".facts").inner_text()
        for button, count in (("Hide names", 1), ("Show names", 2)):  # the chosen DISCO keeps its name
            picture.get_by_role("button", name=button).click()
            traces(page, "#iso-grid")
            assert picture.locator(".textpoint").filter(has_text="disco").count() == count


def test_each_round_names_where_it_is_furthest_apart_and_no_probe_looks_agreed(browser, six_bus):
    rounds = embedded(six_bus / "report.html")["negotiation"]["rounds"]
    assert any(each["furthest"] and each["apart"]["highest"] > 0.001 for each in rounds)
    with open_page(browser, six_bus / "report.html") as page:
        for place, each in enumerate(rounds):
            page.get_by_label("Round", exact=True).fill(str(place))
            line, details = page.inner_text("#round-line"), page.inner_text(".message-list")
            assert "_" not in details
            assert ("a probe" in line) == each["probing"]
            if each["probing"]:
                assert page.locator('.tiles [data-heat="0"]').count() == 0
            elif place and each["furthest"] and each["apart"]["highest"] > 0.001:
                assert f"in hour {each['furthest']['step']}, by" in line
                hour = page.locator("#player").get_by_label("Hour").input_value()
                assert int(hour) + 1 == each["furthest"]["step"]
