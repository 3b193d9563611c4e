import json

import pytest

from tests.support.browser import chromium, draw_all, open_page, traces
from tests.support.cli import tieline
from tieline.results.run_folder import read_result
from tieline.studies import printed
from tieline.studies.grid import fig5_grid
from tieline.studies.paper_figures import disco_cost_chart, exchange_charts
from tieline.studies.reproduction import reproduce

pytestmark = pytest.mark.slow

CENTRAL_COSTS = {"six-bus-case1": 55_357.88, "six-bus-case2": 55_451.48, "six-bus-case3": 55_586.64}
OPTIONS = ("--only", "six-bus", "--iterations", 2)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduction")
    tieline("reproduce", "--out", folder, *OPTIONS, timeout=900)
    return folder


def test_reports_both_methods_as_they_came_out(out):
    cases = json.loads((out / "reproduction.json").read_text())["cases"]
    for name, cost in CENTRAL_COSTS.items():
        assert cases[name]["staged"]["total_cost"] == pytest.approx(cost, rel=1e-4)
        assert not cases[name]["paper"]["converged"]
        assert (out / f"runs/{name}-paper/coordinator/trace.msgpack").exists()
    page = (out / "reproduction.html").read_text()
    assert "167 of 168 cells are as printed" in page
    assert "<strong>128.7</strong> (138.7)" in page
    assert "agreed, not converged" in page
    assert "tieline reproduce --only ieee118" in page


def test_the_figures_show_our_runs_beside_the_printed_values(out):
    with chromium() as browser, open_page(browser, out / "reproduction.html") as page:
        draw_all(page)
        shown = traces(page, "#fig4e")
        assert (shown["printed"]["x"], shown["printed"]["y"]) == ([17], [0.44])
        assert shown["staged"]["y"] == pytest.approx(shown["central"]["y"], abs=0.01)
        assert shown["staged"]["y"][16] > 0.1


def test_the_118_bus_figures_come_from_the_trace_and_the_costs(out, monkeypatch):
    monkeypatch.setattr(printed, "EXCHANGE_DISCOS", ("disco2",))
    run = read_result(out / "runs/six-bus-case3-staged")
    (chart,) = exchange_charts("staged", run)
    (agreed,) = (tie.flow_mw for tie in run.ties if (tie.disco, tie.hour) == ("disco2", 19))
    assert [side["name"] for side in chart.traces] == ["ISO", "DISCO", "agreed"]
    assert all(pytest.approx(agreed, abs=0.01) in side["y"] for side in chart.traces)
    (bars,) = disco_cost_chart({"staged": run}).traces
    assert bars["y"] == pytest.approx([run.costs["disco1"], run.costs["disco2"]], abs=0.01)


def test_resumes_and_refuses_other_settings(out):
    assert tieline("reproduce", "--out", out, *OPTIONS).stderr == ""
    assert "different iterations" in tieline("reproduce", "--out", out, "--iterations", 3, expect=2).stderr
    assert "--only must be one of" in tieline("reproduce", "--out", out, "--only", "fig9", expect=2).stderr


def test_a_later_part_joins_the_page(out):
    grid = fig5_grid([1.0, 0.1], [(0.65, 0.7)])
    found = reproduce(out, parts=["sensitivity"], methods=["staged"], iterations=2, grid=grid)
    loose, tight = (point.total_cost for point in found.sweeps["staged"].points)
    assert CENTRAL_COSTS["six-bus-case1"] <= loose < tight
    page = (out / "reproduction.html").read_text()
    assert '"anchor":"fig5-staged-1"' in page
    assert 'id="table-IV"' in page
