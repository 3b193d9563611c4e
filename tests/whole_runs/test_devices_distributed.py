"""With storage and with N-1 security, a distributed run costs what a central solve does."""

from dataclasses import replace

import pytest

from grid.data.operator import Storage
from scenarios.importers.attaching import attach
from scenarios.importers.common.voltages import Voltages
from scenarios.importers.options import ImportOptions
from scenarios.loading import load_scenario
from tests.support.importing import imported, packaged
from tieline import run
from tieline.audit.verification import verify
from tieline.running.central import central


def agreed_cost(scenario, folder):
    cost = run(scenario, folder / "run", report=False).total_cost
    assert verify(scenario, folder / "run").violations == []
    assert cost == pytest.approx(central(scenario, folder / "central", report=False).total_cost, rel=2e-4)
    return cost


@pytest.mark.slow
def test_a_case_in_which_outages_bind(tmp_path):
    cases, grid, options = packaged("matpower", "data"), tmp_path / "out", {"sigma": {"load": 0.01}}
    in_dc = ImportOptions(**options, voltages=Voltages(ac=False))
    (tmp_path / "day.csv").write_text("hour,load\n1,0.45\n2,0.7\n3,0.8\n")
    imported("matpower", cases / "case39.m", tmp_path, profile=tmp_path / "day.csv", **options)
    attach(grid, cases / "case30.m", in_dc, name="west", bus="4", limit_mw=100)
    attach(grid, cases / "case14.m", in_dc, name="east", bus="16", limit_mw=200)
    insecure = central(grid, tmp_path / "insecure", report=False).total_cost
    settings = grid / "iso" / "operator.toml"
    settings.write_text("n_minus_1 = true\n" + settings.read_text())
    assert agreed_cost(grid, tmp_path) > 1.005 * insecure


@pytest.mark.slow
def test_ieee118_with_batteries_in_ten_discos(tmp_path):
    scenario = load_scenario("ieee118")
    for name in scenario.terms.discos[::3]:
        disco = scenario.operators[name]
        mw = round(0.2 * disco.forecast_mw[disco.forecast_signs < 0].sum(axis=0).max(), 1)
        battery = Storage("battery", list(disco.buses)[1], mw, 4 * mw, 0.95, 0.95, 2 * mw, 2 * mw)
        scenario.operators[name] = replace(disco, storage=(battery,))
    assert agreed_cost(scenario, tmp_path) < 1_410_899  # the least that ieee118 can cost without them
