"""What only an AC power flow sees, against the source tools' own power flows."""

import pandas as pd
import pytest

import tieline
from protocol.errors import InputError
from scenarios.importers.attaching import attach
from scenarios.importers.common.voltages import Voltages
from scenarios.importers.options import ImportOptions
from tests.support import builders
from tests.support.importing import branch, bus, gen, matpower_file, saved
from tests.support.source_files import pypsa_folder

pytestmark = pytest.mark.filterwarnings("ignore")


def attached(folder, path, **options):
    iso = builders.iso([50], units=[builders.unit(p_max_mw=500, cost_linear=10)])
    grid = builders.saved(builders.scenario(iso), folder / "grid")
    attach(grid, path, ImportOptions(**options), name="town", bus="1", limit_mw=20)
    return grid


def scheduled(folder, path):
    """(cost, lowest voltage, MW through the tie) of a verified run."""
    grid, run = attached(folder, path), folder / "run"
    cost = tieline.central(grid, run, report=False).total_cost
    assert tieline.verify(grid, run).passed
    voltages, ties = (pd.read_csv(run / "town" / f"{table}.csv") for table in ("voltages", "ties"))
    return cost, voltages.voltage_pu.min(), ties.flow_mw[0]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"plant": {"carrier": "solar", "p_nom": 2, "q_set": 1.5}}, 0.9816),
        ({"storage_units": [{"name": "battery", "bus": "b", "p_nom": 2, "q_set": 1.5}]}, 0.9733),
        ({"stores": [{"name": "battery", "bus": "b", "e_nom": 2, "q_set": 1.5}]}, 0.9733),
        ({"shunt_impedances": [{"name": "bank", "bus": "b", "b": 0.00375, "sign": 1}]}, 0.9725),
    ],
)
def test_the_far_end_has_the_voltage_of_pypsas_power_flow(tmp_path, changes, expected):
    tables = {table: rows for table, rows in changes.items() if table != "plant"}
    plants = [{"name": "roofs", "bus": "b"} | changes["plant"]] if "plant" in changes else []
    path = pypsa_folder(
        tmp_path,
        snapshots=[{"": 0, "snapshot": "now"}],
        lines=[{"name": "cable", "bus0": "a", "bus1": "b", "r": 3, "x": 4, "s_nom": 30}],
        loads=[{"name": "town", "bus": "b", "q_set": 1}],
        generators=[{"name": "grid", "bus": "a", "control": "Slack", "p_nom": 30}, *plants],
        series={"loads-p_set": {"town": [4]}} | ({"generators-p_set": {"roofs": [1]}} if plants else {}),
        **tables,
    )
    assert scheduled(tmp_path, path)[1] == pytest.approx(expected, abs=1e-4)


@pytest.fixture
def pp():
    return pytest.importorskip("pandapower")


def feeder(pp, km=10, ka=1, load=(4, 1), vm_pu=1):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=vm_pu)
    pp.create_line_from_parameters(net, 0, 1, km, 0.3, 0.4, 0, ka, max_loading_percent=100)
    pp.create_load(net, 1, *load)
    return net


def battery(pp, net):
    limits = {"min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": -1.5, "max_q_mvar": -1.5}
    pp.create_storage(net, 1, 0, 4, q_mvar=-1.5, soc_percent=50, controllable=True, **limits)


def warm_line(pp, net):
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80.0, 0.004
    pp.set_user_pf_options(net, consider_line_temperature=True)


def parallel_taps(pp, net):
    net.ext_grid["bus"], tap = pp.create_bus(net, 110), {"tap_side": "hv", "tap_changer_type": "Ratio"}
    for position in (0, 1):
        pp.create_transformer_from_parameters(
            net,
            2,
            0,
            20,
            110,
            20,
            0.5,
            10,
            0,
            0,
            tap_neutral=0,
            tap_step_percent=1.5,
            tap_pos=position,
            **tap,
        )


def pi_transformer_and_ring(pp, net):
    net.ext_grid["bus"] = pp.create_bus(net, 110)
    pp.create_transformer_from_parameters(net, 2, 0, 10, 110, 20, 0.5, 12, 90, 5, shift_degree=150)
    pp.create_line_from_parameters(net, 1, 0, 7, 0.6, 0.1, 200, 1)
    pp.set_user_pf_options(net, trafo_model="pi")


@pytest.mark.parametrize("change", [battery, warm_line, parallel_taps, pi_transformer_and_ring])
def test_a_schedule_is_the_power_flow_of_pandapower(pp, tmp_path, change):
    change(pp, net := feeder(pp))
    path = saved(net, tmp_path)
    pp.runpp(net, numba=False)
    expected = net.res_bus.vm_pu.min(), net.res_ext_grid.p_mw[0]
    assert scheduled(tmp_path, path)[1:] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("table", ["line", "trafo"])
def test_a_rating_holds_as_a_current(pp, tmp_path, table):
    net = feeder(pp, km=2, ka=0.2 if table == "line" else 1, load=(10, 0), vm_pu=0.95)
    if table == "trafo":  # whose winding is for a higher voltage than its bus
        net.ext_grid["bus"] = pp.create_bus(net, 110)
        pp.create_transformer_from_parameters(net, 2, 0, 7, 115, 21, 0.5, 4, 0, 0, max_loading_percent=100)
    pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=10, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, 0, "sgen", 50)
    cost = scheduled(tmp_path, saved(net, tmp_path))[0]
    net.sgen["p_mw"] = pd.read_csv(tmp_path / "run" / "town" / "schedule.csv").output_mw
    pp.runpp(net, numba=False)
    assert 99.5 < net[f"res_{table}"].loading_percent[0] < 100.01
    assert table == "trafo" or cost == pytest.approx(740.36, abs=0.01)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda pp, net: pp.create_xward(net, 1, 0, 0, 0, 0, 0, 10, 1), "xward0.*voltage source"),
        (lambda pp, net: pp.create_svc(net, 1, 1, -10, 1, 140), "svc0.*holds a voltage"),
        (lambda pp, net: pp.create_load(net, 1, 1, const_z_p_percent=50), "load1.*const_z_p_percent"),
        (lambda pp, net: pp.create_impedance(net, 0, 1, 0.1, 0.1, 1, xtf_pu=0.2), "impedance0.*xtf_pu"),
        (lambda pp, net: pp.create_poly_cost(net, 0, "load", 0, cq1_eur_per_mvar=1), "load0.*cq1_eur"),
        (lambda pp, net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack"),
    ],
)
def test_what_a_feeder_cannot_have_is_refused_in_ac_only(pp, tmp_path, change, named):
    change(pp, net := feeder(pp))
    path = saved(net, tmp_path)
    with pytest.raises(InputError, match=named):
        attached(tmp_path, path)
    attach(
        tmp_path / "grid", path, ImportOptions(voltages=Voltages(ac=False)), name="town", bus="1", limit_mw=20
    )


@pytest.mark.parametrize(
    ("tail", "named"),
    [
        ("mpc.gen(2, 11:16) = [0 100 -9 9 -3 3];", "gen2.*PC1"),
        ("mpc.gencost = [mpc.gencost; mpc.gencost];", "case.m, gen2: .*cost on reactive power"),
        ("mpc.gen(2, [5 9 10]) = [-1 0 -3];", "gen2.*power factor"),
    ],
)
def test_so_is_that_of_matpower(tmp_path, tail, named):
    case = {"bus": [bus(10, 3), bus(20, pd=9)], "gen": [gen(10), gen(20)], "branch": [branch(10, 20)]}
    with pytest.raises(InputError, match=named):
        attached(tmp_path, matpower_file(tmp_path, tail, **case))
