"""Results and traces as DataFrames, and runs compared. The stored sample stands in for new runs."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import tieline
from tests.support.browser import PHONE, browser, draw_all, fits_the_screen, open_page, traces  # noqa: F401
from tieline import InputError, Status, read_result
from tieline.studies.comparison import Change, ScheduleDifference
from tieline.studies.comparison_page import write_comparison_page

SAMPLE = Path(__file__).parents[2] / "released" / "format-1" / "run"
HOSTILE = "<img src=x onerror=alert(1)> %{x}"


@pytest.fixture
def other(tmp_path):
    """The sample, but for the town's engine in hour 2 and what that costs."""
    run = shutil.copytree(SAMPLE, tmp_path / HOSTILE)
    schedule = pd.read_csv(run / "town" / "schedule.csv")
    schedule.loc[1, ["on", "output_mw"]] = 0, -4.5
    schedule.to_csv(run / "town" / "schedule.csv", index=False)
    summary = json.loads((run / "summary.json").read_text())
    summary["costs"]["town"] += 100
    summary["total_cost"] += 100
    (run / "summary.json").write_text(json.dumps(summary))
    return run


def test_every_table_has_its_operators_rows():
    result = read_result(SAMPLE)
    frames = {name: result.frame(name) for name in result.tables}
    assert all(frame.columns[0] == "operator" for frame in frames.values())
    town = frames["schedule"].query("operator == 'town'")
    assert town.output_mw.tolist() == [row.output_mw for row in result.schedule("town")]
    assert frames["agreement"].flow_mw.tolist() == [row.flow_mw for row in result.ties]
    assert frames["costs"].total.sum() == pytest.approx(result.total_cost)
    assert set(frames["storage"].operator) == {"iso"}
    assert frames["lines"].flow_mw.dtype == float  # although the town has no lines
    with pytest.raises(InputError, match=r"no table 'shedule'.*schedule"):
        result.frame("shedule")
    with pytest.raises(InputError, match="holds no schedule"):
        replace(result, status=Status.INFEASIBLE).frame("schedule")


def test_names_stay_text_and_times_become_times(other):
    rows = [
        "007,1,2025-03-30T01:00+01:00,1.5",
        "NA,2,2025-03-30T03:00+02:00,",
        "'=a,1,2025-03-30T01:00+01:00,2",
    ]
    (other / "town" / "extra.csv").write_text("\n".join(["bus,hour,time,price", *rows]))
    frame = read_result(other).frame("extra")
    assert frame.bus.tolist() == ["007", "NA", "=a"]
    assert frame.price.isna().tolist() == [False, True, False]
    assert frame.time[1] - frame.time[0] == pd.Timedelta(hours=1)
    (other / "town" / "extra.csv").write_text("bus,hour,price\n1,1,dear\n")
    with pytest.raises(InputError, match=r"extra\.csv: not as tieline wrote it"):
        read_result(other).frame("extra")


def test_a_trace_ends_in_the_agreed_flows():
    result, trace = read_result(SAMPLE), tieline.read_trace(SAMPLE)
    agreed = trace.query("type == 'finish' and receiver == 'town'")
    assert agreed.flows.tolist() == pytest.approx([row.flow_mw for row in result.ties], abs=1e-6)
    assert (agreed.step.tolist(), trace["round"].max()) == ([1, 2, 3, 4], result.rounds)
    assert trace.drop_duplicates("record").bytes.sum() == result.wire_bytes
    assert set(tieline.read_trace(SAMPLE, "town").sender.dropna()) == {"town", "coordinator"}


def test_a_notebook_shows_the_costs_and_keeps_names_text():
    result = read_result(SAMPLE)
    summary = {"payments": {"iso": -2.0, HOSTILE: 2.0}}
    shown = replace(result, costs={"iso": 1234.5, HOSTILE: 1.0}, summary=summary)._repr_html_()
    assert "<td>1,235.50</td>" in shown
    assert "<img" not in shown


def test_running_and_reading_a_result_import_no_pandas():
    script = (
        "import sys, tieline.cli.app, tieline.running.launcher.local_run, agents.process.participant;"
        f"tieline.cli.app.build_app(); tieline.read_result({str(SAMPLE)!r}); print('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_a_comparison_finds_what_was_changed_and_nothing_else(other):
    comparison = tieline.compare(SAMPLE, other, SAMPLE)
    first, changed, same = comparison.runs
    assert changed.differences == [ScheduleDifference("town", 100, 1, Change("engine", 2, -4.5), None)]
    assert (changed.switched, same.differences) == ([0, 1, 0, 0], [])
    assert comparison.frame().cost_change.tolist() == pytest.approx([0, 100 / first.result.total_cost, 0])
    first_round = tieline.read_trace(SAMPLE).query("round == 1 and type == 'response'")
    apart = first_round.pivot(index="step", columns="sender", values="flows").eval("iso - town")
    assert first.mismatch[0][2] == pytest.approx(apart.abs().max())


def test_runs_without_a_schedule_or_on_other_steps_are_listed_but_not_compared(other):
    for name in ("iso", "town"):
        pd.read_csv(other / name / "reserve.csv")[:2].to_csv(other / name / "reserve.csv", index=False)
    failed = replace(read_result(SAMPLE), status=Status.NO_AGREEMENT, total_cost=None, costs={})
    comparison = tieline.compare(failed, SAMPLE, other)
    assert comparison.reference is comparison.runs[1]
    assert comparison.overview()[1][0][2:4] == ["no agreement", ""]
    assert (comparison.runs[2].differences, "steps differ" in comparison.runs[2].notes[0]) == ([], True)


def test_the_page_replaces_only_a_comparison(other):
    comparison, page = tieline.compare(SAMPLE, other), other / "page.html"
    write_comparison_page(page, comparison)
    write_comparison_page(page, comparison)
    with pytest.raises(InputError, match="exists; use --force"):
        write_comparison_page(tieline.write_report(other), comparison)


@pytest.mark.slow
def test_the_page_draws_on_a_phone(browser, other):  # noqa: F811
    write_comparison_page(other.parent / "page.html", tieline.compare(SAMPLE, other))
    with open_page(browser, other.parent / "page.html", PHONE) as page:
        draw_all(page)
        assert [trace["y"] for trace in traces(page, "#switched").values()] == [[0, 1, 0, 0]]
        assert HOSTILE in page.inner_text("#runs")
        assert fits_the_screen(page)
