"""The help, the closing line and the size of the output, for every command alike."""

import json
import shlex
import shutil
import webbrowser
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from tieline.cli.app import build_app
from tieline.cli.catalogue import COMMANDS
from tieline.cli.outcome import show_result
from tieline.results.run_folder import Status, write_summary

SAMPLES = Path(__file__).parents[2] / "released" / "format-1"
APP = build_app()
GROUP = typer.main.get_command(APP)


def tieline(*words, **options):
    done = CliRunner().invoke(APP, list(map(str, words)), prog_name="tieline", **options)
    assert done.exit_code == 0, done.output
    return done.stdout


def parse(line):
    """Raises if the command would refuse these words."""
    name, *words = shlex.split(line)
    GROUP.commands[name].make_context(name, words)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(SAMPLES / "run", "my run")


def test_the_catalogue_lists_every_command():
    assert {name for name, command in GROUP.commands.items() if not command.hidden} == set(COMMANDS)
    assert "Look at a run:\n  report " in tieline("--help")


@pytest.mark.parametrize("name", COMMANDS)
def test_a_help_has_an_example_that_parses_and_no_bare_types(name):
    assert name in typer.main.get_command(build_app(name)).commands
    shown = tieline(name, "--help")
    parse(shown.partition("Example:\n  tieline ")[2].splitlines()[0])
    assert not [word for word in ("<str", "<int", "<float", "<path", "TEXT", "INTEGER") if word in shown]
    for parameter in GROUP.commands[name].params:
        assert parameter.help
        assert parameter.param_type_name == "argument" or f"\n  {parameter.opts[0]} " in shown


@pytest.mark.parametrize(
    ("words", "following"),
    [
        (["scenarios"], "run six-bus"),
        (["check", "must-start"], "run must-start"),
        (["verify", SAMPLES / "scenario", "my run"], "report 'my run' --open"),
        (["trace", "my run"], "trace 'my run' --round 1"),
        (["trace", "my run", "--as", "iso"], "trace 'my run' --as iso --round 1"),
        (["report", "my run", "--as", "iso"], "privacy 'my run' --as iso"),
        (["new", "my grid", "--force"], "check 'my grid'"),
        (["compare", "my run", "my run"], "trace 'my run' --diff 'my run'"),
    ],
)
def test_a_command_names_the_next_unless_it_prints_json(run, words, following):
    assert tieline(*words).splitlines()[-1] == f"Next: tieline {following}"
    parse(following)
    json.loads(tieline(*words, "--json"))


def test_an_export_has_no_closing_line(run):
    assert "Next:" not in tieline("trace", run, "--export", "csv")


def test_a_message_keeps_each_name_apart_from_its_value(run):
    head = tieline("trace", run, "--as", "iso", "--message", 4).partition("\n\n")[0].splitlines()
    assert {len(line.split()) > 1 for line in head} == {True}
    assert "openings_left" in [line.split()[0] for line in head]


def test_an_import_says_a_doubt_once(tmp_path):
    case = Path(__file__).parents[2] / "scenarios/importers/faults/ramp-thirty-times/tiny.m"
    done = CliRunner().invoke(APP, ["import", "matpower", str(case), "--out", str(tmp_path / "grid")])
    assert done.output.count("One figure in all three ramp columns") == 1


def test_open_shows_the_page(run, monkeypatch):
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)
    tieline("report", run, "--open")
    assert opened == [Path(run, "report.html").resolve().as_uri()]


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("co", "compare"), ("run six-bus --meth", "--method"), ("check must", "must-start")],
)
def test_the_shell_completes(typed, offered):
    asked = {"COMP_WORDS": f"tieline {typed}", "COMP_CWORD": str(len(typed.split()))}
    assert offered in tieline(env={"_TIELINE_COMPLETE": "complete_bash", **asked}).split()


def test_thirty_discos_fit_a_screen_and_details_list_them(tmp_path, capsys):
    costs = {"iso": 1000.0} | {f"disco{number}": float(number) for number in range(1, 31)}
    for name, cost in costs.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "costs.json").write_text(
            f'{{"total": {cost}, "payment": {-30 if name == "iso" else 1}}}'
        )
    about = {"scenario": "s", "scenario_path": None, "method": "staged", "message": "Agreed."}
    result = write_summary(tmp_path, status=Status.AGREED, costs=costs, wall_seconds=1, **about)
    shown = []
    for details in (False, True):
        with pytest.raises(typer.Exit):
            show_result(result, as_json=False, details=details)
        shown.append([line.split() for line in capsys.readouterr().out.splitlines()])
    assert len(shown[0]) <= 16
    assert ["30", "DISCOs", "465.00", "30.00", "495.00"] in shown[0]
    assert ["disco17", "17.00", "1.00", "18.00"] in shown[1]
    for words in (["check", "ieee118"], ["keys", "--all", "ieee118", "--out", tmp_path / "keys"]):
        assert len(tieline(*words).splitlines()) <= 24
