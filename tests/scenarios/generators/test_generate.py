import json

import numpy as np
import pytest

from agents.model.operator_model import Model
from agents.solving.model_solver import ModelSolver
from scenarios.generators.ieee118_days import Recipe, generate
from scenarios.loading import load_scenario
from tests.support.builders import contents
from tests.support.cli import tieline


def total(built, kind):
    forecasts = (item for operator in built.operators.values() for item in operator.forecasts)
    return sum(item.mw for item in forecasts if item.kind == kind)


def test_a_seed_fixes_the_scenario():
    assert contents(generate(Recipe(3, seed=5))) == contents(generate(Recipe(3, seed=5)))
    assert contents(generate(Recipe(3, seed=5))) != contents(generate(Recipe(3, seed=6)))


@pytest.mark.parametrize("discos", [0, 30, 1000])
def test_the_demand_stays_the_published_one_however_it_is_split(discos):
    built = generate(Recipe(discos, load=0.8))
    assert len(built.terms.ties) == discos
    assert len(set(built.operators["iso"].tie_buses.values())) == min(discos, 91)
    assert total(built, "load") == pytest.approx(0.8 * total(load_scenario("ieee118"), "load"), rel=1e-3)


def test_each_option_changes_its_own_thing():
    plain, other = generate(Recipe(4)), generate(Recipe(4, line_rating=0.5, renewables=2, hours=50))
    assert other.operators["iso"].lines[0].limit_mw == plain.operators["iso"].lines[0].limit_mw / 2
    for kind in ("wind", "solar"):
        assert total(other, kind) == pytest.approx(2 * total(plain, kind), rel=1e-3)
    assert other.operators["disco01"].units == plain.operators["disco01"].units
    np.testing.assert_array_equal(
        other.operators["iso"].profiles["load"][:24], plain.operators["iso"].profiles["load"]
    )


@pytest.mark.slow
def test_a_generated_scenario_runs_as_cheaply_as_central(tmp_path):
    tieline("generate", "--out", tmp_path / "s", "--dc", "--discos", 12, "--hours", 6, "--line-rating", "90%")
    costs = [
        json.loads(tieline(command, tmp_path / "s", "--out", tmp_path / command, "--json").stdout)[
            "total_cost"
        ]
        for command in ("run", "central")
    ]
    assert costs[0] == pytest.approx(costs[1], rel=5e-4)
    tieline("verify", tmp_path / "s", tmp_path / "run")


def test_bad_options_are_named_and_nothing_is_written(tmp_path):
    done = tieline("generate", "--out", tmp_path / "s", "--discos", 1001, "--load", 0, expect=2)
    assert "--discos must be" in done.stderr
    assert "--load must be" in done.stderr
    assert not (tmp_path / "s").exists()


def test_ac_feeders_are_radial_and_leave_the_rest_of_the_day_alone(tmp_path):
    tieline("generate", "--out", tmp_path / "s", "--discos", 3)
    built, plain = load_scenario(tmp_path / "s"), generate(Recipe(3))
    assert built.terms.ties == plain.terms.ties
    assert total(built, "load") == pytest.approx(total(plain, "load"), rel=1e-4)
    for name in built.terms.discos:
        feeder = built.operators[name]
        assert feeder.power_flow == "ac"
        assert 33 <= len(feeder.buses) == len(feeder.lines) + 1 <= 141
        assert ModelSolver([Model(feeder, built.terms.ties_of(name))]).relax() is not None
