"""`extend=` and `--extend`, with real processes."""

import json
import os
import runpy
from pathlib import Path

import cvxpy as cp
import highspy
import pytest

import tieline
from tests.support.builders import disco, iso, saved, scenario, unit
from tests.support.cli import tieline as command

EXAMPLE = Path(__file__).parents[2] / "examples/emission_cap.py"


def small(folder):
    town = disco("town", [10, 20, 30], units=[unit("engine", 0, 25, cost_linear=20)])
    return saved(scenario(iso([0, 0, 0], units=[unit(cost_linear=10)]), town), folder)


def test_a_cap_on_an_edited_scenario_after_a_solve_of_the_users_own(tmp_path):
    own = highspy.Highs()
    own.silent()
    highspy.Highs.resetGlobalScheduler(True)
    own.setOptionValue("threads", 2)
    own.maximize(own.addIntegral(0, 3))
    six_bus = tieline.load_scenario("six-bus")
    units = six_bus.frame("units")
    units.loc[units["operator"] == "disco1", "cost_linear"] *= 0.5
    cheaper = six_bus.replace(units=units)
    extend = {"disco1": lambda model: model.add(cp.sum(model.output) <= 400)}
    negotiated = tieline.run(cheaper, tmp_path / "run", extend=extend, report=False)
    pooled = tieline.central(cheaper, tmp_path / "central", extend=extend, report=False)
    assert negotiated.total_cost == pytest.approx(pooled.total_cost, rel=5e-4)
    for result in (negotiated, pooled):
        output = result.frame("schedule").query("operator == 'disco1'")["output_mw"]
        assert output.sum() == pytest.approx(400, abs=0.01)
        assert result.extended == ("disco1",)
        assert tieline.verify(cheaper, result.folder).passed
    highspy.Highs.resetGlobalScheduler(True)


def test_the_example_buys_a_lot_and_keeps_its_cap(tmp_path):
    example = runpy.run_path(EXAMPLE, run_name="__main__")
    assert example["tonnes"]["no cap"] > 400
    assert 300 < example["tonnes"]["cap"] < 350.01


def test_a_notebooks_function_runs_in_that_operators_process_only(tmp_path):
    cell = {"__name__": "__main__", "seen": tmp_path / "seen", "out": tmp_path / "run", "os": os}
    source = """
def private_rule_4711(model):
    with seen.open("a") as file:
        print(model.name, os.getpid(), (out / "town/pid").read_text().strip(), file=file)
    model.add(cost=15 * model.flow[0, 2])
"""
    exec(compile(source, "<ipython-input-1>", "exec"), cell)
    extend = {"town": cell["private_rule_4711"]}
    result = tieline.run(small(tmp_path / "case"), cell["out"], extend=extend, report=False)
    assert result.total_cost == pytest.approx(600 + 25 * 10 + 5 * 15, abs=0.05)
    ((name, process, agents),) = map(str.split, cell["seen"].read_text().splitlines())
    assert (name, process) == ("town", agents)
    naming = [path.name for path in cell["out"].rglob("*.*") if b"private_rule_4711" in path.read_bytes()]
    assert naming == ["run.json"]


def test_a_mistake_in_a_file_ends_the_run_with_its_line(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "def cap(model):\n    print('hi')\n    model.add(model.flwo <= 1)\n"
    )
    arguments = [small(tmp_path / "case"), "--extend", f"town={file}:cap", "--json"]
    for name in ("run", "central"):
        done = command(name, *arguments, "--out", tmp_path / name, expect=2, timeout=50)
        assert f"{file}, line 3" in done.stderr
        assert "hi" not in done.stdout.splitlines()


def test_resuming_needs_the_same_extension(tmp_path):
    def cap(mw):
        return {"town": lambda model: model.add(model.flow <= mw)}

    def interrupt(progress):
        if progress.round >= 6:  # the town is first asked in round 5
            raise KeyboardInterrupt

    out = tmp_path / "run"
    with pytest.raises(KeyboardInterrupt):
        tieline.run(small(tmp_path / "case"), out, extend=cap(15), progress=interrupt)
    with pytest.raises(tieline.InputError, match="needs --extend"):
        tieline.run(None, out, resume=True)
    with pytest.raises(tieline.InputError, match="not those that this run began with"):
        tieline.run(None, out, resume=True, extend=cap(16))
    assert tieline.run(None, out, resume=True, extend=cap(15), report=False).total_cost == pytest.approx(
        800, abs=0.05
    )
    assert json.loads((out / "summary.json").read_text())["extended"] == ["town"]
