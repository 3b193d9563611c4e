"""Errors that a tie declares: in the ISO's margins and reserve, and as a limit on the DISCO's own."""

from dataclasses import replace

import numpy as np
import pytest

from grid.data.error_model import ErrorModel, History
from grid.physics.declared_errors import needed_error_mw
from scenarios.advice import review
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from tests.support.builders import disco, iso, line, saved, scenario, unit
from tests.support.in_memory import negotiate
from tests.support.solving import Z95, cheap, close, dear, solve
from tieline import InputError, central, verify
from tieline.audit.sampling import check_risks


def history(errors):
    return ErrorModel("empirical", history=History({"demand": "demand"}, np.reshape(errors, (-1, 1)), "mw"))


def behind_a_line(lines=None, **fields):
    """The town's 40 ± 4 MW and the ISO's 30 ± 3 MW lie behind a limit of 60."""
    lines, units = lines or [line(1, 2, limit_mw=60)], [cheap(), dear(bus=2)]
    grid = iso([30, 30], sigma=0.1, load_bus=2, units=units, lines=lines, tie_buses={"town": "2"}, **fields)
    return grid, disco("town", [40, 40], sigma=0.1, lolp=0.5)


@pytest.mark.parametrize(
    ("errors", "margins"),
    [
        (ErrorModel(), [5 * Z95, 153**0.5 * Z95]),
        (ErrorModel("distribution-free"), [5 * 19**0.5, (153 * 19) ** 0.5]),
        (history([2.0] * 10), None),
    ],
)
def test_the_iso_allows_for_a_declared_error_under_every_model(errors, margins):
    if margins is None:  # a bias of 2 MW, and the declared normal error at the rank's level of 1.5 in 100
        errors, margins = history([2.0] * 100), [2 + 2.170090 * 4, 2 + 2.170090 * 12]
    solved = solve(*behind_a_line(errors=errors), error_mw=(4, 12))
    assert solved.output["cheap"] == [60 - margin for margin in margins]


def test_the_margin_holds_after_an_outage():
    lines = [line(1, 2, name=name, limit_mw=60, outage=True) for name in "ab"]
    assert solve(*behind_a_line(lines), error_mw=(4,)).output["cheap"] == [60 - 5 * Z95] * 2


def test_a_feeder_without_generators_leaves_its_reserve_to_the_iso():
    units = [cheap(p_max_mw=75), dear(cost_fixed=7)]
    operators = iso([30], sigma=0.1, units=units), disco("town", [40], sigma=0.1)
    _, schedules, cost = negotiate(scenario(*operators, error_mw=(4,), reserve="iso"))
    assert schedules["iso"].on.all()
    assert cost == close(707)
    roomy = replace(operators[0], units=(cheap(p_max_mw=70 + 5 * Z95 + 0.01), units[1]))
    assert solve(roomy, operators[1], error_mw=(4,), reserve="iso").cost == 700  # 3 and 4 pool to 5, not 7


@pytest.mark.parametrize(("reserve", "cost"), [("disco", 55_586.64), ("iso", 55_467.54)])
def test_six_bus_with_declared_errors(tmp_path, reserve, cost):
    whole = load_scenario("six-bus")
    ties = tuple(
        replace(tie, error_mw=tuple(needed_error_mw(whole.operators[tie.name], tie.tlop)), reserve=reserve)
        for tie in whole.terms.ties
    )
    whole = Scenario(replace(whole.terms, ties=ties), whole.operators)
    assert central(whole, tmp_path, report=False).total_cost == pytest.approx(cost, rel=1e-4)
    assert verify(whole, tmp_path).passed


def test_a_disco_with_larger_errors_is_refused_and_told_the_figure(tmp_path):
    grid, town = behind_a_line()
    town = replace(town, profiles={"demand": np.array([10, 43.21])})
    built = scenario(grid, town, error_mw=(4,))
    told = r"need an error_mw of 4\.321 in hour 2, but .* declares 4; error_mw = 4\.4 covers"
    with pytest.raises(InputError, match=told):
        review(load_scenario(saved(built, tmp_path / "case")))
    with pytest.raises(InputError, match=told):
        central(built, tmp_path / "run")
    assert central(scenario(grid, town, error_mw=(4.4,)), tmp_path / "mended", report=False).ok


@pytest.mark.parametrize(
    ("errors", "needed"),
    [([3.0] * 60, 3), ([-1.0, 1.0] * 30, 1), ([0.0] * 59 + [10.0], 10 / Z95)],
    ids=["a bias", "short tails", "a long tail"],
)
def test_what_a_history_needs(errors, needed):
    assert needed_error_mw(disco("town", [40], errors=history(errors)), 0.05) == pytest.approx([needed])


def test_verify_and_sampling_hold_the_iso_to_what_was_declared(tmp_path):
    operators = behind_a_line()
    blind, declared = scenario(*operators, error_mw=(0,)), scenario(*operators, error_mw=(4,))
    central(blind, tmp_path / "blind", report=False)
    central(declared, tmp_path / "declared", report=False)
    iso_alone = Scenario(declared.terms, {"iso": operators[0]})

    def on_the_line(risks):
        return next(risk.realised[0] for risk in risks if risk.kind == "line")

    unpromised = check_risks(blind, tmp_path / "blind", samples=20_000)
    assert not unpromised.passed
    assert on_the_line(unpromised.risks) == pytest.approx(0.162, abs=0.01)
    assert verify(declared, tmp_path / "blind").failed["line limits"]
    for seen in (declared, iso_alone):
        assert not check_risks(seen, tmp_path / "blind", samples=20_000).passed
        kept = check_risks(seen, tmp_path / "declared", samples=20_000)
        assert kept.passed
        assert on_the_line(kept.risks) == pytest.approx(0.05, abs=0.005)
    assert verify(scenario(*operators, error_mw=(3,)), tmp_path / "declared").failed["tie limits"]


def test_a_disco_declares_a_round_figure_by_itself_and_is_held_to_it(tmp_path):
    grid, town = behind_a_line()
    town = replace(town, profiles={"demand": np.array([10, 43.21])})
    result = central(scenario(grid, town), tmp_path, report=False)
    assert result.schedule("iso")[1].output_mw == pytest.approx(60 - Z95 * np.hypot(3, 4.4), abs=1e-3)
    assert verify(scenario(grid, town), tmp_path).passed
    assert verify(scenario(grid, town), tmp_path, operator="iso").passed
    wilder = replace(town, forecasts=(replace(town.forecasts[0], sigma=0.11),))
    assert "declares an error_mw of 4.4" in str(
        list(map(str, verify(scenario(grid, wilder), tmp_path).violations))
    )


def test_the_iso_holds_reserve_for_the_figure_that_a_feeder_declares(tmp_path):
    units = [unit(p_max_mw=200, reserve_max_mw=5 * Z95 + 1e-4)]
    built = scenario(iso([30], sigma=0.1, units=units), disco("town", [40], sigma=0.1), reserve="iso")
    central(built, tmp_path, report=False)
    assert verify(built, tmp_path).passed
    (reserve,) = (
        risk for risk in check_risks(built, tmp_path, samples=50_000).risks if risk.kind == "reserve"
    )
    assert (reserve.operator, reserve.realised[0]) == ("iso", pytest.approx(0.05, abs=0.004))
    with pytest.raises(InputError, match="declares 0"):
        central(scenario(*built.operators.values(), reserve="iso", error_mw=(0,)), tmp_path / "nobody's")
