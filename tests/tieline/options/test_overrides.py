import json

import numpy as np
import pytest

from grid.data.error_model import ErrorModel, History
from protocol.errors import InputError
from scenarios.advice import review
from tests.support.builders import disco, forecast, iso, line, saved, scenario, unit
from tests.support.cli import tieline
from tieline.options.overrides import Overrides, as_solved


def case(errors=None):
    """The town imports at 1 a MWh what its tie allows, and makes the rest at 9."""
    roof = forecast("roof", "solar", [10], sigma=0.1)
    town = disco("town", [60], forecasts=[roof], units=[unit(cost_linear=9)], errors=errors or ErrorModel())
    grid = iso([10], lines=[line(1, 2, limit_mw=5, tlop=0.01)], units=[unit(cost_linear=1)])
    return scenario(grid, town, limit_mw=40)


def test_each_reaches_its_own_values_only():
    changed = Overrides(tlop=0.2, solar_sigma=0.5).on_scenario(case())
    grid, town = changed.operators.values()
    assert (grid.tlop, grid.lines[0].tlop, grid.lolp) == ([0.2], None, [0.05])
    assert [each.sigma for each in town.forecasts] == [0, 0.5]
    assert changed.terms.digest == case().terms.digest
    assert Overrides(tie_tlop=0.2).on_terms(case().terms).digest != case().terms.digest


@pytest.mark.parametrize("given", [{"lolp": 0}, {"tlop": 5}, {"tie_tlop": np.nan}, {"wind_sigma": 20}])
def test_values_out_of_range_are_refused(given):
    with pytest.raises(InputError, match="must be"):
        Overrides(**given)


def test_what_a_history_cannot_honour_is_refused():
    past = case(ErrorModel("empirical", history=History({"roof": "roof"}, np.ones((150, 1)), "mw")))
    Overrides(load_sigma=0.1, wind_sigma=0.3, lolp=0.02).on_scenario(past)
    with pytest.raises(InputError, match="town: --solar-sigma cannot apply to 'roof'"):
        Overrides(solar_sigma=0.3).on_scenario(past)
    with pytest.raises(InputError, match="too short for a risk of 1%"):
        review(Overrides(tie_tlop=0.01).on_scenario(past))


def test_each_operator_is_checked_by_what_it_recorded(tmp_path):
    Overrides(lolp=0.1).save(tmp_path)
    Overrides(lolp=0.3).save(tmp_path / "town")
    assert [each.lolp[0] for each in as_solved(case(), tmp_path).operators.values()] == [0.1, 0.3]
    (tmp_path / "overrides.json").write_text('{"lolp": "high"}')
    with pytest.raises(InputError, match=r"overrides\.json: --lolp must be a number"):
        as_solved(case(), tmp_path)


@pytest.mark.parametrize("command", ["run", "central"])
def test_commands_solve_and_verify_with_them(tmp_path, command):
    folder, run = saved(case(), tmp_path / "case"), tmp_path / "run"
    done = tieline(command, folder, "--out", run, "--tie-tlop", "25%", "--solar-sigma", "0.2", "--json")
    assert json.loads(done.stdout)["total_cost"] == pytest.approx(140 + 8 * 0.67449 * 2, abs=0.01)
    for whose in ((), ("--as", "town")):
        verdict = json.loads(tieline("verify", folder, run, "--samples", 20_000, "--json", *whose).stdout)
        (tie,) = (risk for risk in verdict["samples"]["risks"] if risk["kind"] == "tie")
        assert tie["promised"] == [0.25]
        assert tie["realised"] == pytest.approx([0.25], abs=0.015)
