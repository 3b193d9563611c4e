"""DISCOs with several ties, solved centrally and verified: the result is that of the merged grid."""

import shutil
from dataclasses import replace
from math import inf

import numpy as np
import pytest

import tieline
from benchmarks.meshed_grids import merged, meshed_system
from grid.physics.ac_state import forecast_injections
from grid.physics.radial import Radial
from protocol.errors import InputError
from scenarios.loading import load_scenario
from tests.support.meshes import TWO_SUBSTATIONS, changed, in_ac
from tieline.audit.sampling.check import check_risks
from tieline.audit.verification.run import load_as_solved


def solved(whole, folder):
    result = tieline.central(whole, folder, gap=1e-6, report=False)
    assert result.ok, result.message
    return result


def by_name(result, table, item, column):
    """Named as in the merged grid."""
    frame = result.frame(table)
    names = frame[item].where(frame[item].str.contains("/"), frame["operator"] + "/" + frame[item])
    return frame.assign(name=names).set_index(["name", "hour"])[column].sort_index()


def edited(folder, file, old, new):
    copy = shutil.copytree(TWO_SUBSTATIONS, folder / "copy")
    text = (copy / file).read_text()
    assert old in text
    (copy / file).write_text(text.replace(old, new, 1))
    return copy


def test_what_passes_through_the_town_fills_its_line(tmp_path):
    result = solved(TWO_SUBSTATIONS, tmp_path)
    assert result.total_cost == pytest.approx(2225)
    assert [(row.disco, row.tie) for row in result.ties[::2]] == [("town", "west"), ("town", "east")]
    assert [row.flow_mw for row in result.ties] == pytest.approx([100 / 7, 25, -30 / 7, -11.25], abs=1e-4)
    assert [row.price for row in result.ties] == pytest.approx([10, 10, 10, 15], abs=1e-3)
    assert all(
        tieline.verify(TWO_SUBSTATIONS, tmp_path, operator=name).passed for name in (None, "town", "iso")
    )


def test_verify_refuses_flows_that_impedances_would_divide_otherwise(tmp_path):
    other = edited(tmp_path, "town/lines.csv", "m,e,0.2", "m,e,0.3")
    solved(other, tmp_path / "run")
    violations = tieline.verify(TWO_SUBSTATIONS, tmp_path / "run").violations
    assert violations
    assert all("more through the DISCO's lines" in violation.message for violation in violations)


@pytest.mark.parametrize("seed", [0, 2])
def test_costs_flows_prices_and_margins_are_the_merged_grids(tmp_path, seed):
    whole = meshed_system(seed, hours=3)
    ring = whole.operators["disco1"].lines
    whole = changed(whole, "disco1", lines=(replace(ring[0], shift_deg=1.0), *ring[1:]))
    ours, one = solved(whole, tmp_path / "ours"), solved(merged(whole), tmp_path / "one")
    assert ours.total_cost == pytest.approx(one.total_cost, rel=1e-5)
    assert tieline.verify(whole, ours.folder).passed
    for table, item, column in ("lines", "line", "flow_mw"), ("prices", "bus", "price"):
        own = by_name(ours, table, item, column)
        assert own.to_numpy() == pytest.approx(by_name(one, table, item, column)[own.index], abs=0.02)
    margins = by_name(ours, "lines", "line", "margin_mw")
    wider = margins - by_name(one, "lines", "line", "margin_mw")[margins.index]
    assert -1e-5 < wider.min() <= wider.max() < 0.01 * margins.max()


def test_a_lost_lines_flow_takes_the_discos_lines_too(tmp_path):
    whole = meshed_system(1, hours=2)
    lines = tuple(replace(x, outage=True, limit_mw=0.5 * x.limit_mw) for x in whole.operators["iso"].lines)
    whole = changed(whole, "iso", lines=lines)
    one = merged(whole)
    lines = tuple(x if x.outage else replace(x, emergency_limit_mw=inf) for x in one.operators["iso"].lines)
    ours = solved(whole, tmp_path / "ours")
    assert ours.total_cost == pytest.approx(
        solved(changed(one, "iso", lines=lines), tmp_path / "1").total_cost, rel=2e-5
    )
    worst = ours.frame("outages")
    assert (worst.flow_mw.abs() + worst.margin_mw > worst.limit_mw - 1e-3).any()
    assert tieline.verify(whole, ours.folder).passed


@pytest.mark.parametrize("power_flow", [lambda whole: whole, in_ac], ids=["dc", "ac"])
def test_a_full_line_is_overloaded_as_often_as_promised_by_everyones_errors(tmp_path, power_flow):
    whole = power_flow(meshed_system(2, hours=2))
    solved(whole, tmp_path)
    assert tieline.verify(whole, tmp_path).passed
    for party in (None, "disco1"):
        check = check_risks(load_as_solved(whole, tmp_path, party), tmp_path, samples=10_000)
        full = [risk for risk in check.risks if risk.operator == "disco1" and risk.binding.any()]
        assert check.passed
        assert max(risk.realised.max() for risk in full) == pytest.approx(0.05, abs=0.008)


def test_the_ac_derivatives_by_through_flows_are_those_of_the_power_flow():
    disco = in_ac(meshed_system(0, hours=1)).operators["disco2"]
    radial = Radial(disco)
    injected = forecast_injections(disco, radial)
    injected[radial.gates[:2], 0] = 5, -5
    slopes = radial.loss_derivatives(radial.solve(injected)).demand.real
    for node in (*radial.gates, *radial.nodes(disco.buses)):
        nudge = 1e-3 * np.eye(radial.size, 1, -node)
        more, less = (
            radial.losses_and_imports(radial.solve(injected + x, within=1e-11)) for x in (-nudge, nudge)
        )
        assert slopes[node] == pytest.approx((more - less) / 2e-3, abs=2e-3)


def test_separate_feeders_each_balance_through_their_own_tie(tmp_path):
    apart = edited(tmp_path, "town/lines.csv", "line2,m,e", "line2,far,e")
    with (apart / "town/forecasts.csv").open("a") as file:
        file.write("load2,load,far,8,load,0.1\n")
    result = solved(apart, tmp_path / "run")
    assert [row.flow_mw for row in result.ties] == pytest.approx([10, 20, 4, 8], abs=1e-4)
    margins = result.frame("ties").query("operator == 'town'").margin_mw
    assert margins.tolist() == pytest.approx([0, 0, 0.658, 1.316], abs=1e-3)
    assert tieline.verify(apart, result.folder).passed


def test_the_scenario_survives_saving_and_editing_its_frames(tmp_path):
    whole = in_ac(meshed_system(0, hours=2))
    whole.save(tmp_path)
    ties = whole.frame("ties")
    for copy in load_scenario(tmp_path), whole.replace(ties=ties.assign(limit_mw=ties.limit_mw)):
        assert copy.terms.digest == whole.terms.digest
        for key in "tie_buses", "tie_voltages_pu":
            assert getattr(copy.operators["disco2"], key) == getattr(whole.operators["disco2"], key)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("town/operator.toml", 'east = "e"', "", "key tie_buses.east: .*missing"),
        ("town/operator.toml", 'east = "e"', 'east = "w"', "tie 'west' arrives at bus 'w' too"),
        ("town/operator.toml", 'east = "e"', 'east = "x"', "tie_buses.east: unknown bus 'x'"),
        ("town/operator.toml", 'east = "e"', 'east = "e"\nsouth = "m"', "no such tie for 'town'"),
        ("town/operator.toml", '[tie_buses]\nwest = "w"\neast = "e"', 'tie_bus = "w"', "has 2 ties, so give"),
        ("town/operator.toml", "[tie_buses]", 'tie_bus = "w"\n[tie_buses]', "not both"),
        ("town/lines.csv", "line2,m,e", "line3,x,y,1,\nline2,m,e", "'x', 'y' are an island"),
        ("scenario.toml", "tlop = 0.05", 'tlop = 0.05\nreserve = "iso"', "'town' has one reserve"),
        ("scenario.toml", 'disco = "town"', 'disco = "east"', "'east' is a DISCO, so it cannot name a tie"),
        ("scenario.toml", 'disco = "town"', 'disco = "Town"', "only in letter case"),
        ("scenario.toml", 'disco = "town"', 'disco = "../town"', "cannot name a DISCO"),
    ],
)
def test_mistakes(tmp_path, file, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(edited(tmp_path, file, old, new))
