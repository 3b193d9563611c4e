import csv
import json
import signal
import subprocess
import sys

import pytest

from protocol.errors import InputError
from tests.support.browser import PHONE, chromium, fits_the_screen, open_page, traces
from tests.support.builders import disco, forecast, iso, saved, scenario, unit
from tests.support.cli import tieline
from tieline.options.overrides import Overrides
from tieline.studies.grid import Grid, fig5_grid
from tieline.studies.sweep import sweep


def case(price=9):
    """Each MW of the tie's margin costs 8 more. The town cannot hold reserve for a large solar error."""
    roof = forecast("roof", "solar", [10])
    town = disco("=town", [60], forecasts=[roof], units=[unit(p_max_mw=20, cost_linear=price)])
    return scenario(iso([10], units=[unit(cost_linear=1)]), town, limit_mw=40, name="</script><b>")


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_papers_grid_pairs_wind_with_solar():
    points = fig5_grid().points
    assert len(points) == 60
    assert points[0] == Overrides(0.25, 0.25, 1.0, None, 0.15, 0.2)
    assert points[-1] == Overrides(0.25, 0.25, 0.1, None, 0.65, 0.7)


def test_records_costs_and_infeasible_points(tmp_path):
    folder, out = saved(case(), tmp_path / "case"), tmp_path / "out"
    tieline("sweep", folder, "--out", out, "--tie-tlop", "50%:5%:45%", "--solar-sigma", "0.1,0.5")
    rows = table(out / "sweep.csv")
    assert [(row["tie_tlop"], row["solar_sigma"]) for row in rows[:2]] == [("0.5", "0.1"), ("0.5", "0.5")]
    assert [float(row["total_cost"]) for row in rows[:3]] == pytest.approx([140, 140, 153.159], abs=0.01)
    assert (rows[3]["status"], rows[3]["total_cost"]) == ("infeasible", "")
    assert "hour 1" in rows[3]["message"]
    assert [row["operator"] for row in table(out / "costs.csv")] == ["iso", "'=town"] * 3
    page = (out / "sweep.html").read_text()
    assert "infeasible" in page
    assert "</script><b>" not in page


@pytest.mark.slow
def test_the_plot_leaves_a_gap_and_a_cross_where_there_is_no_schedule(tmp_path):
    with chromium() as browser:
        sweep(case(), Grid({"solar_sigma": [0.5, 0.1, 0]}), tmp_path, method="central", jobs=1)
        with open_page(browser, tmp_path / "sweep.html", PHONE) as page:
            assert page.inner_text("h1") == "Sweep of </script><b>"
            assert traces(page, "#cost-1")["total cost"]["y"] == pytest.approx([140, 153.159, None], abs=0.01)
            assert traces(page, "#cost-1")["no schedule"]["x"] == [50]
            assert fits_the_screen(page)


@pytest.mark.slow
def test_resumes_after_an_interrupt(tmp_path):
    arguments = ["sweep", saved(case(), tmp_path / "case"), "--out", tmp_path / "out", "--jobs", "1"]
    arguments += ["--solar-sigma", "0,0.1,0.2", "--json"]
    command = [sys.executable, "-m", "tieline", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as first:
        assert first.stderr.readline().startswith("This run is open")
        assert first.stderr.readline().startswith("[1/3]")
        first.send_signal(signal.SIGINT)
        assert "Traceback" not in first.stderr.read()
    assert first.returncode == 130
    kept = table(tmp_path / "out/sweep.csv")
    assert json.loads(tieline(*arguments).stdout)["reused"] == len(kept)
    rows = table(tmp_path / "out/sweep.csv")
    assert len(rows) == 3
    assert rows[: len(kept)] == kept


def test_never_mixes_or_drops_earlier_results(tmp_path):
    def run(system, values, **options):
        return sweep(system, Grid({"solar_sigma": values}), tmp_path, method="central", jobs=1, **options)

    run(case(), [0.1])
    assert run(case(), [0.1, 0.2]).reused == 1
    with pytest.raises(InputError, match="1 point that this grid leaves out"):
        run(case(), [0.1])
    with pytest.raises(InputError, match="different scenario data"):
        run(case(price=5), [0.1, 0.2])
    assert len(table(tmp_path / "sweep.csv")) == 2
    (point,) = run(case(price=5), [0.1], force=True).points
    assert point.total_cost == pytest.approx(100 + 4 * 1.644854, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--lolp", "5"], "write 0.05 or 5%"),
        (["--lolp", "a"], "'a' is not a number"),
        (["--lolp", "0.1:0.5:0.3"], "do not lead from 0.1 to 0.5"),
        (["--lolp", "0.1:0.5:1e-9"], "limit of 10,000 points"),
        (["--lolp", "0.1,0.2", "--tlop", "0.1", "--together", "lolp,tlop"], "equally many"),
        (["--method", "quick"], "--method must be one of"),
    ],
)
def test_refuses_before_writing(tmp_path, options, message):
    assert message in tieline("sweep", "six-bus", "--out", tmp_path / "out", *options, expect=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_spreads_over_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    saved(case(), tmp_path / "case")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
        distributed.get_task_stream(client) as tasks,
    ):
        # Relative paths mean nothing where the workers run.
        options = ("--out", "out", "--solar-sigma", "0,0.1", "--scheduler", cluster.scheduler_address)
        tieline("sweep", "case", *options, cwd=tmp_path)
    costs = [float(row["total_cost"]) for row in table(tmp_path / "out/sweep.csv")]
    assert costs == pytest.approx([140, 153.159], abs=0.01)
    assert len(tasks.data) == 2
