"""Finding, copying and writing scenarios, and the warnings of `check`."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grid.physics.topology import bridges, islands
from protocol.errors import InputError
from protocol.files.findings import Findings
from scenarios.advice import advise
from scenarios.loading import DESCRIPTIONS, bundled, load_scenario, locate
from scenarios.writing import write_scenario
from tests.support.builders import contents, disco, every_feature, forecast, iso, line, saved, scenario, unit
from tests.support.cli import tieline
from tests.support.full_scenario import full_scenario


@pytest.mark.parametrize("name", ["six-bus", "ieee118", "no-agreement"])
def test_bundled_cases_survive_writing(tmp_path, name):
    case = load_scenario(name)
    assert contents(load_scenario(saved(case, tmp_path))) == contents(case)


@pytest.mark.parametrize(
    "name", ["=1+1", "[red]", "<script>", "'=x", 'a "b", c;', "#1", "North Town", "-x", "東"]
)
def test_odd_names_and_long_floats_survive_writing(tmp_path, name):
    units = [unit(name, 0.1 + 0.2, 1e3 / 3, bus=name, cost_quadratic=1e-17), unit("b", cost_linear=1.234)]
    the_iso = iso([2 / 3], units=units, lines=[line(1, name, name=name)])
    built = scenario(the_iso, disco(name, [1e-7]), name=name)
    assert contents(load_scenario(saved(built, tmp_path))) == contents(built)
    assert "\n=" not in (tmp_path / "iso/units.csv").read_text("utf-8")


def test_writing_replaces_only_a_scenario_and_only_by_force(tmp_path):
    small = scenario(iso([1], units=[unit()]))
    (saved(every_feature(), tmp_path) / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        write_scenario(small, tmp_path)
    write_scenario(small, tmp_path, force=True)
    assert contents(load_scenario(tmp_path)) == contents(small)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["iso", "notes.txt", "scenario.toml"]
    with pytest.raises(InputError, match="holds no scenario"):
        write_scenario(small, tmp_path / "iso", force=True)


def test_a_folder_that_is_no_operator_is_never_replaced(tmp_path):
    (saved(scenario(iso([1])), tmp_path) / "town").mkdir()
    (tmp_path / "town/map.txt").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        write_scenario(every_feature(), tmp_path, force=True)
    assert (tmp_path / "town/map.txt").exists()
    assert load_scenario(tmp_path).terms.ties == ()


def test_locating(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("six-bus").mkdir()  # such as a run folder
    assert locate("six-bus") == bundled()["six-bus-case3"]
    saved(every_feature(), Path("six-bus"))
    assert locate("six-bus") == locate("six-bus/scenario.toml") == Path("six-bus")
    with pytest.raises(InputError, match="did you mean 'ieee118'"):
        locate("ieee-118")


def test_list_copy_and_check(tmp_path):
    listed = json.loads(tieline("scenarios", "--json").stdout)
    assert {case["name"]: case["description"] for case in listed} == DESCRIPTIONS
    assert "--from ieee118" in tieline("new", "ieee118", cwd=tmp_path, expect=2).stderr
    tieline("new", tmp_path / "mine")
    assert "--force" in tieline("new", tmp_path / "mine", "--from", "must-start", expect=2).stderr
    checked = json.loads(tieline("check", tmp_path / "mine", "--json").stdout)
    assert checked["warnings"] == []
    assert checked["operators"]["iso"]["capacity_mw"] == 345


@pytest.mark.parametrize(
    ("town", "warning"),
    [
        (
            disco("town", [10], sigma=0.1),
            "no generators to hold it, so no schedule exists; add a unit, or give its tie reserve",
        ),
        (disco("town", [10], sigma=0.1, lolp=0.5), None),
        (disco("town", [10], reserve_mw=101, units=[unit()]), "lower reserve_mw"),
        (disco("town", [30], sigma=0.5, units=[unit()]), "margin of 29.4 MW exceeds the limit of 20 MW"),
        (disco("town", [21]), "can give 20 MW at most"),
        (disco("town", [1], sigma=5, units=[unit()]), "if 5% was meant"),
        (disco("town", [10], sigma=0.1, reserve_shortfall_cost=9), None),
        (replace(disco("town", [1]), forecasts=()), "forecasts.csv has a header but no rows"),
        (disco("town", [1], forecasts=[forecast("farm", "wind", [-2])]), "wind plant 'farm' draws 2 MW"),
        (disco("town", [1], v_min_pu=0.95), "no effect, since no line has an r_pu"),
    ],
)
def test_advice(town, warning):
    findings = Findings()
    advise(scenario(iso([0], units=[unit()]), town, limit_mw=20), Path("case"), findings)
    assert [warning in text for text in findings.warnings] == ([True] if warning else [])


def test_a_folder_without_a_tie_is_pointed_out(tmp_path):
    built = every_feature()
    saved(built, tmp_path / "both")
    saved(scenario(replace(built.operators["iso"], tie_buses={})), tmp_path / "one")
    (tmp_path / "both/town").rename(tmp_path / "one/town")
    assert "town: this operator is left out" in tieline("check", tmp_path / "one").stderr


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.sampled_from("abcdef"), st.sampled_from("abcdef")), max_size=9))
def test_bridges_are_the_lines_whose_loss_adds_an_island(ends):
    def without(lost):
        start, end = ends[lost]
        return [*ends[:lost], *ends[lost + 1 :], (start, start), (end, end)]

    assert bridges(ends) == {n for n in range(len(ends)) if len(islands(without(n))) > len(islands(ends))}


def test_every_column_and_key_survives_writing(tmp_path):
    assert contents(load_scenario(saved(full_scenario(), tmp_path))) == contents(full_scenario())
