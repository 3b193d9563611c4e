"""Feeders with AC data, with several substations, and with errors that the ISO is told of."""

import json
import re
import shutil

import numpy as np
import pytest

from protocol.errors import InputError
from scenarios.importers.attaching import attach
from scenarios.importers.common.voltages import Voltages
from scenarios.importers.options import ImportOptions
from scenarios.loading import load_scenario
from tests.support import builders
from tests.support.cli import tieline
from tests.support.importing import branch, bus, gen, imported, matpower_file, packaged, saved
from tieline.audit.verification.run import verify
from tieline.running.central import central

pytestmark = pytest.mark.filterwarnings("ignore")
AC = ImportOptions(voltages=Voltages(ac=True))
TWO_PARTS = {
    "bus": [bus(10, 3), bus(20, 3), bus(35, pd=9), bus(36, pd=4)],
    "branch": [branch(10, 35), branch(20, 36)],
}


@pytest.fixture
def grid(tmp_path):
    iso = builders.iso(
        [100], units=[builders.unit(p_max_mw=500, cost_linear=20)], lines=[builders.line(1, 2)]
    )
    return builders.saved(builders.scenario(iso), tmp_path / "grid")


def discos(grid, path, options=AC, **changes):
    """As they are read back."""
    attach(grid, path, options, **{"name": "town", "bus": "2", "limit_mw": 80} | changes)
    return list(load_scenario(grid).operators.values())[1:]


def power_flow(feeder):
    """(voltage by bus, MW by tie) from the tables alone, with every unit at its least."""
    rows, base = feeder.buses, feeder.base_mva
    admittance, power = np.zeros((len(rows), len(rows)), complex), np.zeros(len(rows), complex)
    for line in feeder.lines:
        series, ends = 1 / complex(line.r_pu, line.x_pu), [rows[line.from_bus], rows[line.to_bus]]
        own, mutual = series + 0.5j * line.b_pu, -series / line.tap
        admittance[np.ix_(ends, ends)] += [[own / line.tap**2, mutual], [mutual, own]]
    for item in feeder.bus_details:
        admittance[rows[item.name], rows[item.name]] += complex(item.shunt_mw, item.shunt_mvar) / base
    for item, sign in zip(feeder.forecasts, feeder.forecast_signs, strict=True):
        power[rows[item.bus]] += sign * complex(item.mw, item.mvar) / base
    for unit in feeder.units:
        power[rows[unit.bus]] += complex(unit.p_min_mw, unit.q_min_mvar) / base
    ties, voltage = [rows[at] for at in feeder.tie_buses.values()], np.ones(len(rows), complex)
    voltage[ties] = [feeder.tie_voltages_pu.get(tie, feeder.tie_voltage_pu) for tie in feeder.tie_buses]
    free = np.setdiff1d(range(len(rows)), ties)
    impedance, pulled = np.linalg.inv(admittance[np.ix_(free, free)]), admittance[:, ties] @ voltage[ties]
    for _ in range(60):
        voltage[free] = impedance @ (np.conj(power / voltage) - pulled)[free]
    imported = (voltage * np.conj(admittance @ voltage) - power)[ties]
    return dict(zip(rows, np.abs(voltage), strict=True)), base * imported.real


def test_the_33_bus_feeder_has_its_published_losses_and_lowest_voltage(grid):
    [feeder] = discos(grid, packaged("matpower", "data", "case33bw.m"))
    voltages, [tie_mw] = power_flow(feeder)
    assert (feeder.power_flow, feeder.v_min_pu, feeder.v_max_pu, feeder.bus_details) == ("ac", 0.9, 1.1, ())
    assert (voltages["18"], tie_mw - 3.715) == pytest.approx((0.9131, 0.2027), abs=1e-4)


def with_every_kind_of_branch(pp):
    """Parallel transformers off their middle tap, iron losses, a cable open at one end, a shunt."""
    net = pp.create_empty_network()
    pp.create_bus(net, 110, geodata=(7.5, 48.25))
    pp.create_buses(net, 3, 20, min_vm_pu=[0.95, 0.95, 0.93], max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for size in (25, 40):
        pp.create_transformer(net, 0, 1, f"{size} MVA 110/20 kV", tap_pos=-2)
    for start, end in ((1, 2), (2, 3), (3, 1)):
        pp.create_line(net, start, end, 6, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_switch(net, 1, 2, "l", closed=False)
    pp.create_shunt(net, 2, q_mvar=-0.5, p_mw=0.1)
    pp.create_load(net, 3, 4, 1.5, scaling=0.9)
    pp.create_load(net, 2, 0, 0.3)
    pp.create_motor(net, 2, 0.4, 0.8)
    pp.create_sgen(net, 3, 1, -0.2, type="PV")
    pp.create_sgen(net, 2, 0.5, 0.1)
    pp.create_storage(net, 2, 0.2, 1, q_mvar=0.1)
    return net


@pytest.mark.parametrize("name", ["with_every_kind_of_branch", "mv_oberrhein"])
def test_a_feeder_has_the_voltages_and_losses_that_pandapower_gives_it(grid, name):
    pp = pytest.importorskip("pandapower")
    is_own = name == "with_every_kind_of_branch"
    path = (
        saved(with_every_kind_of_branch(pp), grid.parent)
        if is_own
        else packaged("pandapower", "networks", f"{name}.json")
    )
    net = pp.from_json(str(path))
    pp.runpp(net, numba=False)
    [feeder] = discos(grid, path, bus=["1", "2"][: len(net.ext_grid)])
    voltages, tie_mw = power_flow(feeder)
    assert tie_mw == pytest.approx(net.res_ext_grid.p_mw.to_numpy(), abs=1e-5)
    assert voltages == pytest.approx({name: net.res_bus.vm_pu[int(name)] for name in voltages}, abs=1e-6)
    details = {item.name: item for item in feeder.bus_details}
    if is_own:
        assert (details["0"].x, details["0"].y, details["3"].v_min_pu, feeder.v_min_pu) == (
            7.5,
            48.25,
            0.93,
            0.95,
        )
    else:
        assert sum(item.x is not None for item in details.values()) == len(net.bus)


def test_a_feeder_with_resistances_is_in_ac_unless_dc_is_asked_for(grid):
    path = matpower_file(grid.parent)
    discos(grid, path, ImportOptions())
    silent, asked = discos(grid, path, ImportOptions(voltages=Voltages(ac=False)), name="village")
    assert (silent.is_ac, asked.is_ac, asked.lines[0].r_pu) == (True, False, 0.01)


@pytest.mark.parametrize(("limit", "v_min"), [(3.8, 0.9), (4, 0.9), (5, 0.95)])
def test_a_feeder_that_breaks_its_limits_is_told_which_would_do(grid, limit, v_min):
    path, other = packaged("matpower", "data", "case33bw.m"), shutil.copytree(grid, grid.parent / "other")
    done = attach(
        grid, path, ImportOptions(voltages=Voltages(min_pu=v_min)), name="a", bus="2", limit_mw=limit
    )
    [warning] = done.warnings
    key, figure = re.search(r"no schedule exists; (\w+) = (\S+) in .* would do", warning).groups()
    assert (key, float(figure)) == (("limit_mw", 4.7) if limit < 5 else ("v_min_pu", 0.913))
    assert central(grid, grid.parent / "run", report=False).total_cost is None
    done = attach(
        other, path, ImportOptions(voltages=Voltages(min_pu=0.913)), name="a", bus="2", limit_mw=4.7
    )
    assert done.warnings == []
    assert central(other, grid.parent / "other-run", report=False).total_cost == pytest.approx(
        2078.35, abs=0.01
    )


def test_flawed_ac_data_stop_only_an_ac_feeder(grid):
    path = matpower_file(grid.parent, **TWO_PARTS, tail="mpc.branch(1, 3) = -1; mpc.bus(3, 4) = NaN;")
    assert "only an AC power flow would use it" in imported("matpower", path, grid.parent)[1]
    with pytest.raises(InputError, match=r"10 to 35: not supported: a resistance that is negative"):
        discos(grid, path)


def test_each_substation_gets_a_tie_of_the_one_disco(grid):
    path = matpower_file(grid.parent, **TWO_PARTS)
    words = (
        "--name town --bus 1,2 --limit 10 --limit 5 --ac --v-min 0.95 --reserve iso --load-sigma 3% --json"
    )
    shown = json.loads(tieline("attach", grid, path, *words.split()).stdout)
    assert (shown["operator"], shown["peak_load_mw"]) == ("town", 13)
    scenario = load_scenario(grid)
    assert scenario.operators["iso"].tie_buses == {"town-1": "1", "town-2": "2"}
    assert [(tie.limit_mw, tie.error_mw, tie.reserve) for tie in scenario.terms.ties] == [
        (10, (), "iso"),
        (5, (), "iso"),
    ]
    town = scenario.operators["town"]
    assert (scenario.terms.discos, town.tie_buses) == (("town",), {"town-1": "10", "town-2": "20"})
    solved = central(grid, grid.parent / "run", report=False)
    assert [(row.disco, row.tie) for row in solved.ties] == [("town", "town-1"), ("town", "town-2")]
    assert [row.flow_mw for row in solved.ties] == pytest.approx([9, 4], abs=0.05)
    assert verify(grid, solved.folder).passed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bus": ["1", "2", "2"]}, r"2 substations \(slack bus 10, 20\), but --bus names 3"),
        ({"limit_mw": [1, 2]}, "--limit once"),
        ({"error_mw": 0.2}, "--error-mw 0.2 is too little: .* 0.3 MW"),
    ],
)
def test_options_that_do_not_fit_the_file_are_refused(grid, changes, message):
    with pytest.raises(InputError, match=message):
        discos(grid, matpower_file(grid.parent, **TWO_PARTS), ImportOptions(sigma={"load": 0.03}), **changes)
    assert not list(grid.glob("town*"))


def test_a_feeder_without_generators_runs_when_the_iso_holds_its_reserve(grid):
    path = matpower_file(grid.parent, **TWO_PARTS)
    discos(grid, path, ImportOptions(sigma={"load": 0.1}))
    assert central(grid, grid.parent / "run").total_cost == pytest.approx(113 * 20, abs=0.5)


def test_parts_balance_by_themselves_also_with_forecast_errors(tmp_path):
    path = matpower_file(tmp_path, **TWO_PARTS, gen=[gen(10), gen(20)])
    _, notes = imported("matpower", path, tmp_path, sigma={"load": 0.1})
    assert "The network has 2 parts" in notes
    assert central(tmp_path / "out", tmp_path / "run").total_cost == pytest.approx(9 * 10 + 4 * 30)


def test_a_part_that_cannot_supply_itself_is_named(tmp_path):
    notes = imported("matpower", matpower_file(tmp_path, **TWO_PARTS, gen=[gen(10), gen(20, 3)]), tmp_path)[1]
    assert "The part at bus 20 needs 4 MW, but can supply 3 MW at most" in notes
