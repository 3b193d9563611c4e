import difflib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from protocol.errors import InputError
from scenarios.importers import attaching
from scenarios.importers.options import ImportOptions
from scenarios.loading import load_scenario
from tests.support import builders
from tests.support.cli import tieline
from tests.support.importing import branch, bus, gen, matpower_file


@pytest.fixture
def grid(tmp_path):
    iso = builders.iso(
        [50, 100], units=[builders.unit(p_max_mw=500, cost_linear=20)], lines=[builders.line(1, 2)]
    )
    return builders.saved(builders.scenario(iso), tmp_path / "grid")


def attach(grid, case=(), options=(), **changes):
    arguments = {"name": "town", "bus": "2", "limit_mw": 80} | changes
    return attaching.attach(
        grid, matpower_file(grid.parent, **dict(case)), ImportOptions(**dict(options)), **arguments
    )


def files(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_the_slack_generator_becomes_the_tie_and_the_scenario_runs(grid, tmp_path):
    words = "--name", "North Town", "--bus", "2.0", "--limit", 80, "--dc"
    done = tieline("attach", grid, matpower_file(tmp_path), *words)
    assert "replaces the slack generator" in done.stdout
    assert "(gen1)" in (grid / "North Town" / "assumptions.txt").read_text()
    scenario = load_scenario(grid)
    town = scenario.operators["North Town"]
    assert (scenario.operators["iso"].tie_buses, town.reference_bus) == ({"North Town": "2"}, "10")
    assert town.forecast_mw.tolist() == [[45, 90]]  # the ISO's shape
    result = json.loads(tieline("run", grid, "--out", tmp_path / "run", "--json").stdout)
    assert result["total_cost"] == pytest.approx((150 + 45 + 80) * 20 + 10 * 30, rel=1e-5)


def test_a_feeder_without_generators_gets_its_reserve_from_the_iso(grid, tmp_path):
    (tmp_path / "day.csv").write_text("hour,load\n1,1\n2,0.1\n")
    options = {"profile": tmp_path / "day.csv", "sigma": {"load": 0.02}}
    done = attach(grid, {"gen": [gen(10)], "gencost": None}, options)
    assert (done.operator.lolp.tolist(), done.operator.forecast_mw.tolist()) == ([0.05, 0.05], [[90, 9]])
    assert load_scenario(grid).terms.ties[0].reserve == "iso"
    assert not any("per MWh" in line for line in done.assumptions)
    assert done.warnings[0].startswith("in hour 1 its ")  # 90 MW through a tie of 80


def test_separate_feeders_share_the_tie(grid):
    buses = [bus(10, 3), bus(20, 3), bus(35, pd=9), bus(36, pd=4)]
    disco = attach(grid, {"bus": buses, "branch": [branch(10, 35), branch(20, 36)]}).operator
    assert (list(disco.buses), disco.units) == (["10", "35", "36"], ())


TOP = 'format = 1  # mine\nname = "g"\nhours = 2\n'
ISO = 'role = "iso"\nlolp = 5%  # agreed\ntlop = [\n  0.05,\n  0.1,\n]\nreference_bus = 1\n'


@pytest.mark.parametrize("name", ["town", 'Süd "a.b" #1'])
@pytest.mark.parametrize(
    ("terms", "settings", "encoding"),
    [
        (
            TOP + "\n[Ties.old] # first\nlimit_mw = 5\ntlop = 5%",
            ISO + "[Tie Buses]\nold = 1\n\n# last\n[errors]\n",
            "utf-8",
        ),
        (
            TOP + "ties = {old = {limit_mw = 5, tlop = 0.1}} # c\n",
            ISO + "tie_buses = { old = 1 } # c\n",
            "utf-8-sig",
        ),
        (TOP + "ties.old.limit_mw = 5\nties.old.tlop = 0.1\n", ISO + "tie_buses.old = 1\n", "utf-16"),
    ],
)
def test_comments_and_layout_are_kept(grid, name, terms, settings, encoding):
    attach(grid, name="old")
    originals = {
        grid / "scenario.toml": terms,
        grid / "iso/operator.toml": settings.replace("Tie Buses", "TIE_BUSES"),
    }
    for path, text in originals.items():
        path.write_text(text, encoding=encoding, newline="\r\n")
        path.chmod(0o640)
    attach(grid, name=name)
    assert load_scenario(grid).operators["iso"].tie_buses == {"old": "1", name: "2"}
    for path, text in originals.items():
        edits = difflib.SequenceMatcher(None, text, path.read_text("utf-8-sig"), autojunk=False).get_opcodes()
        assert {edit[0] for edit in edits} == {"equal", "insert"}
        assert path.read_bytes().count(b"\n") == path.read_bytes().count(b"\r\n")
        assert path.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bus": "7"}, "the ISO has no bus '7'"),
        ({"name": "Old"}, "a DISCO of that name already"),
        ({"name": "notes"}, "a file or folder of that name"),
        ({"name": "../up"}, "cannot hold /"),
        ({"name": "iso"}, "reserved"),
        ({"limit_mw": float("nan")}, "--limit"),
        ({"limit_mw": -1}, "--limit"),
        ({"case": {"tail": "disp(1)"}}, "never run"),
        ({"case": {"bus": [bus(10, 3), bus(20, 3), bus(35)]}}, "one for each, since its lines join them"),
        ({"case": {"bus": [bus(10), bus(20), bus(35)]}}, "no slack bus"),
    ],
)
def test_a_refusal_changes_nothing(grid, changes, message):
    attach(grid, name="old")
    (grid / "notes").mkdir()
    before = files(grid)
    with pytest.raises(InputError, match=message):
        attach(grid, **changes)
    assert files(grid) == before


def test_a_failure_at_the_last_write_is_undone(grid):
    (grid / ".scenario.toml.partial").mkdir()
    before = files(grid)
    with pytest.raises(OSError, match="partial"):
        attach(grid)
    assert files(grid) == before


def test_attachments_at_the_same_time_are_all_kept(grid):
    path = matpower_file(grid.parent)
    with ThreadPoolExecutor() as pool:
        list(
            pool.map(
                lambda name: attaching.attach(grid, path, ImportOptions(), name=name, bus="1", limit_mw=9),
                "abcd",
            )
        )
    assert sorted(load_scenario(grid).terms.discos) == ["a", "b", "c", "d"]


def test_a_bundled_scenario_is_never_changed(tmp_path):
    with pytest.raises(InputError, match="tieline new"):
        attaching.attach("six-bus", tmp_path / "absent.m", ImportOptions(), name="x", bus="1", limit_mw=1)
