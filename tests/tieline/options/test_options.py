"""One declaration of an option reaches every place that takes it."""

import inspect
import json
import threading
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import tieline
from agents.answering.options import AgentOptions
from coordinator.service.session import SessionLimits
from coordinator.table.settings import Settings
from tieline import InputError, Overrides, load_scenario
from tieline.deploy.deployment import checked_deployment
from tieline.options.own_code import OwnFunction
from tieline.options.run_options import DECLARED, Options
from tieline.running.handover import agent_options_of, check_run, settings_of
from tieline.running.launcher.plan import Plan
from tieline.studies.grid import Grid
from tieline.studies.sweep import sweep

RELEASED_RUN = Path(__file__).parents[2] / "released" / "format-1" / "run"


def defaults(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def test_the_released_keywords_keep_their_defaults():
    unset = "out method solver overrides on_lost deadline time_limit max_rounds progress"
    released = dict.fromkeys(f"{unset} alpha0 beta0 growth eps1 eps2 iterations".split())
    released |= {"certify": False, "island": (), "force": False, "resume": False, "report": True}
    assert defaults(tieline.run).items() >= released.items()
    central = {"solver": None, "gap": 1e-4, "time_limit": None, "force": False, "report": True}
    assert defaults(tieline.central).items() >= central.items()
    with pytest.raises(TypeError, match=r"'max_round'.*max_rounds"):
        tieline.run("six-bus", max_round=3)
    with pytest.raises(TypeError, match="certify"):
        tieline.central("six-bus", certify=True)


def test_every_option_has_a_reader_with_a_field_for_it():
    taken = {"coordinator": (Settings, SessionLimits), "agent": (AgentOptions,)}
    for party, kinds in taken.items():
        names = {each.name for kind in kinds for each in fields(kind)} | {"revise", "at"}
        names |= {"sealed", "unsealed", "island", "deadline"}
        assert {name for name, each in DECLARED.items() if party in each.read_by} <= names


def test_a_container_gets_the_flags_of_its_party_only():
    options = Options(gap=0.01, max_rounds=9, no_certify=True, overrides=Overrides(tie_tlop=0.1, lolp=0.2))
    deployment = checked_deployment(load_scenario("must-start"), options, on_cluster=False)
    assert set(deployment.coordinator_flags) == {"--max-rounds=9", "--tie-tlop=0.1"}
    assert set(deployment.agent_flags) == {"--gap=0.01", "--no-certify", "--tie-tlop=0.1", "--lolp=0.2"}


def test_a_released_plan_is_read_and_written_as_it_was(tmp_path):
    Plan.resumed(RELEASED_RUN, Options()).save(tmp_path)
    assert (tmp_path / "run.json").read_text() == (RELEASED_RUN / "run.json").read_text()


def test_resuming_changes_only_what_the_rounds_do_not_rest_on(tmp_path):
    first = Options(max_rounds=np.int64(7), gap=0.1, window=24, extend={"town": print})
    Plan("somewhere", "digest", first).save(tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["extend"] == {"town": "python:print"}
    with pytest.raises(InputError, match="needs --extend town=python:print again"):
        Plan.resumed(tmp_path, Options())
    with pytest.raises(InputError, match="cannot change --window"):
        Plan.resumed(tmp_path, Options(window=12, extend={"town": print}))
    resumed = Plan.resumed(tmp_path, Options(gap=0.2, extend={"town": print})).options
    assert (resumed.gap, settings_of(resumed)) == (0.2, Settings(max_rounds=7, window=24))


def test_a_child_loads_its_own_function_and_no_other(tmp_path):
    (tmp_path / "other.py").write_text("raise SystemExit")
    offset = 3
    sent = Options(extend={"town": lambda model: model + offset, "iso": f"{tmp_path}/other.py:f"})
    received = Options.from_parent(json.loads(json.dumps(sent.for_child(tmp_path))))
    assert agent_options_of(received, "town").extend(4) == 7
    with pytest.raises(InputError, match=r"other\.py, line 1: SystemExit"):
        agent_options_of(received, "iso")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"gap": 1}, "--gap must be at least 0 and below 1"),
        ({"time_limit": float("nan")}, "--time-limit must be a number of seconds"),
        ({"max_rounds": 2.5}, "--max-rounds must be a whole number"),
        ({"deadline": "60"}, "--deadline must be a number"),
        ({"lookahead": 6}, "goes with --window"),
        ({"method": "quick"}, "--method must be staged, paper, admm, uncoordinated or FILE"),
        ({"method": "mine.py"}, "takes a function or FILE.py:FUNCTION"),
        ({"method": "nowhere.py:f"}, "there is no file nowhere.py"),
        ({"method": "admm", "beta0": 2}, "paper only"),
        ({"extend": print}, "a function for each operator"),
        ({"extend": {"twon": print}}, "town"),
    ],
)
def test_bad_options_are_refused_with_their_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        check_run(Options(**given), load_scenario("must-start").terms)


def test_a_function_that_cannot_be_loaded_or_passed_on_is_explained(tmp_path):
    (tmp_path / "broken.py").write_text("\ndef method(:\n")
    (tmp_path / "sound.py").write_text("def method(table): ...\n")
    with pytest.raises(InputError, match=r"broken\.py, line 2: SyntaxError"):
        OwnFunction.of(f"{tmp_path}/broken.py:method", "--method").load_generator()
    with pytest.raises(InputError, match=r"has no function metod.*method"):
        OwnFunction.of(f"{tmp_path}/sound.py:metod", "--method").load_generator()
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be copied to another process"):
        Options(method=lambda table: lock).for_child(tmp_path)


def test_a_file_that_starts_a_run_when_loaded_is_told_to_guard_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = "import tieline\ndef method(table): yield\ntieline.run('must-start', method=method)\n"
    (tmp_path / "script.py").write_text(script)
    with pytest.raises(InputError, match=r"script\.py, line 3: loading this file starts a run.*__main__"):
        OwnFunction.of("script.py:method", "--method").load_generator()


def test_a_sweep_does_not_mix_the_points_of_two_functions(tmp_path):
    def capped(mwh):
        extend = {"town": lambda model: model.add(model.output.sum() <= mwh)}
        grid = Grid({"lolp": [0.05]})
        return sweep("must-start", grid, tmp_path, method="central", extend=extend, jobs=1)

    assert [capped(1000).reused, capped(1000).reused] == [0, 1]
    with pytest.raises(InputError, match="different own code"):
        capped(900)
