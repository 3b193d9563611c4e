"""Every kind of page in Firefox, driven by Marionette: Playwright cannot drive the ESR builds."""

import html
import shutil

import pytest

from tests.support.browser import LAPTOP, PHONE
from tests.support.builders import saved
from tests.support.cli import tieline
from tests.support.report_runs import finished
from tests.support.runs import free_port
from tests.support.sealed import towns

pytestmark = pytest.mark.slow

_STATE = """
dispatchEvent(new Event("beforeprint"));
const charts = [...document.querySelectorAll(".chart")], root = document.documentElement;
const isDone = charts.length > 0 && charts.every((chart) => chart.dataset.state === "drawn");
return isDone && {
  empty: charts.filter((chart) => !chart.querySelector(".trace, .hm")).map((chart) => chart.parentNode.id),
  unfilled: [...document.querySelectorAll("section:not(:has(.card))")].map((part) => part.id),
  overflow: root.scrollWidth - root.clientWidth,
};
"""


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    driver = pytest.importorskip("marionette_driver.marionette")
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if program is None:
        pytest.skip("firefox is not on PATH")
    log = str(tmp_path_factory.mktemp("firefox") / "log")
    started = driver.Marionette(bin=program, port=free_port(), headless=True, gecko_log=log)
    started.start_session()
    yield started
    started.cleanup()


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    tieline("demo", saved(towns(3), folder / "case"), "--out", folder)
    tieline("report", folder / "sealed")
    tieline("compare", folder / "open", folder / "sealed", "--out", folder / "comparison.html")
    found = {name: folder / f"{name}.html" for name in ("demo", "comparison", "sealed/report")}
    return found | {"report": finished(tmp_path_factory, "devices") / "report.html"}


@pytest.mark.parametrize("size", [LAPTOP, PHONE], ids=["laptop", "phone"])
@pytest.mark.parametrize("name", ["report", "sealed/report", "demo", "comparison"])
def test_every_chart_is_drawn_and_the_page_fits(firefox, pages, name, size):
    from marionette_driver import Wait

    frame = pages[name].with_name("frame.html")  # no window of Firefox is as narrow as a phone
    frame.write_text(
        f'<iframe src="{html.escape(pages[name].name)}" width={size[0]} height={size[1]}></iframe>'
    )
    firefox.navigate(frame.as_uri())
    firefox.switch_to_frame(0)
    state = Wait(firefox, timeout=120).until(lambda _: firefox.execute_script(_STATE))
    assert state == {"empty": [], "unfilled": [], "overflow": 0}
