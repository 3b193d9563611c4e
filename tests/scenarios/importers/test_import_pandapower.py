import json
import subprocess
import sys

import pytest

from grid.data.operator import Storage
from scenarios.importers.attaching import attach
from scenarios.importers.options import ImportOptions
from tests.support import builders
from tests.support.importing import cost, dc_flows, imported, json_file, packaged, refusal, saved
from tests.support.source_files import two_buses
from tieline.running.central import central

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


def assert_same_flows(net, iso):
    pp.rundcpp(net, numba=False)
    outputs = {
        f"{table}{index}": sign * mw
        for table, sign in (("ext_grid", 1), ("gen", 1), ("sgen", 1), ("storage", -1))
        for index, mw in net[f"res_{table}"].p_mw.items()
    }
    flows = dc_flows(iso, outputs)
    columns = {
        "line{}": "p_from_mw",
        "trafo{}": "p_hv_mw",
        "trafo3w{} hv": "p_hv_mw",
        "impedance{}": "p_from_mw",
    }
    for name, column in columns.items():
        for index, mw in net[f"res_{name.partition('{')[0]}"][column].fillna(0).items():
            assert flows.get(name.format(index), 0) == pytest.approx(mw, abs=1e-6), name.format(index)


@pytest.mark.parametrize("name", ["case14", "case89pegase", "case300"])
def test_flows_match_on_files_of_an_older_version(tmp_path, name):
    path = packaged("pandapower", "networks", "power_system_test_case_jsons", f"{name}.json")
    assert_same_flows(pp.from_json(str(path)), imported("pandapower", path, tmp_path)[0])


def test_flows_match_with_switches_three_windings_wards_and_motors(tmp_path):
    net = networks.example_multivoltage()
    net.xward["in_service"] = [True, False]
    net.load.loc[3, "scaling"] = 0.5
    net.line.loc[8, "in_service"] = False
    net.bus.loc[net.bus.index[-1], "in_service"] = False
    pp.create_motor(net, 37, 0.4, 0.9, efficiency_percent=80, loading_percent=50)
    pp.create_storage(net, 38, 0.3, 1)
    pp.create_shunt(net, 34, 0, p_mw=0.5)
    iso, notes = imported("pandapower", saved(net, tmp_path), tmp_path)
    assert_same_flows(net, iso)
    assert "joined by a closed switch" in notes


@pytest.mark.parametrize("name", ["case33bw", "create_cigre_network_mv", "example_simple"])
def test_flows_match_with_open_switches_and_lines_out_of_service(tmp_path, name):
    net = getattr(networks, name)()
    net.line = net.line.iloc[::-1]  # so that a row's place is not its index
    assert_same_flows(net, imported("pandapower", saved(net, tmp_path), tmp_path)[0])


@pytest.fixture
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, index=[3, 8])
    pp.create_ext_grid(net, 3, min_p_mw=-50, max_p_mw=50)
    pp.create_line_from_parameters(net, 3, 8, 1, 0.1, 0.1, 0, max_i_ka=0.2, max_loading_percent=50)
    pp.create_load(net, 8, 5)
    return net


def test_the_cost_is_that_of_pandapowers_dc_optimal_power_flow(tmp_path, net):
    pp.create_sgen(net, 8, 0, controllable=True, min_p_mw=0, max_p_mw=4)
    pp.create_sgen(net, 8, 0.5, type="PV")
    pp.create_load(net, 3, 0, controllable=True, min_p_mw=0, max_p_mw=2)
    pp.create_pwl_cost(net, 0, "ext_grid", [[-50, 0, 5], [0, 50, 10]])
    pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 20], [1, 4, 30]])
    pp.create_poly_cost(net, 1, "load", -15)
    imported("pandapower", saved(net, tmp_path), tmp_path)
    pp.rundcopp(net)
    assert central(tmp_path / "out", tmp_path / "run").total_cost == pytest.approx(net.res_cost, rel=1e-5)


def test_a_feeder_brings_its_battery_and_solar_but_not_its_external_grid(tmp_path, net):
    pp.create_storage(net, 8, 0, 4, soc_percent=50, min_e_mwh=1, controllable=True, min_p_mw=-2, max_p_mw=2)
    pp.create_sgen(net, 8, 3, type="PV")
    (tmp_path / "day.csv").write_text("hour,load,solar\n1,1,0\n2,0.5,1\n")
    folder = builders.saved(
        builders.scenario(builders.iso([1, 1], units=[builders.unit()])), tmp_path / "grid"
    )
    options = ImportOptions(profile=tmp_path / "day.csv")
    disco = attach(folder, saved(net, tmp_path), options, name="town", bus="1", limit_mw=9).operator
    assert (disco.units, disco.reference_bus) == ((), "3")
    assert disco.storage == (Storage("storage0", "8", 2, 3, initial_mwh=1, final_mwh=1),)
    assert disco.forecast_mw.tolist() == [[0, 3], [5, 2.5]]


def test_controllers_are_refused_by_name_and_dc_lines_can_be_left_out(tmp_path, net):
    pp.create_dcline(net, 3, 8, 1, 0, 0, 1, 1)
    pp.control.ConstControl(net, "load", "p_mw", 0)
    path = saved(net, tmp_path)
    assert "controller 0: not supported" in refusal("pandapower", path, tmp_path)
    assert len(imported("pandapower", path, tmp_path, ignore=("controller",))[0].dc_lines) == 1
    iso, _ = imported("pandapower", path, tmp_path, ignore=("dcline", "controller"))
    assert (len(iso.units), iso.dc_lines) == (1, ())


def test_mistakes_are_named(tmp_path, net):
    net.load.loc[0, "p_mw"] = float("nan")
    assert "load 0: its active power is not a finite" in refusal("pandapower", saved(net, tmp_path), tmp_path)
    net.load.loc[0, "bus"] = 4
    assert "load 0: its bus is not in the bus table" in refusal("pandapower", saved(net, tmp_path), tmp_path)
    assert "no bus table" in refusal("pandapower", json_file(tmp_path, {"a": 1}), tmp_path)
    assert "pickle" in refusal("pandapower", tmp_path / "net.p", tmp_path)


def test_a_module_that_a_file_names_is_never_imported(tmp_path, net, monkeypatch):
    (tmp_path / "named_by_a_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_by_a_file", "_class": "Thing", "_object": "{}"}
    net.bus["name"] = "mark"
    content = json.loads(pp.to_json(net))
    tables = content["_object"]
    tables["bus"]["_object"] = tables["bus"]["_object"].replace('"mark"', json.dumps(thing))
    tables["name"] = tables["extra"] = thing
    assert len(imported("pandapower", json_file(tmp_path, content), tmp_path)[0].buses) == 2
    assert "named_by_a_file" not in sys.modules


def test_without_the_extra_the_message_says_how_to_get_it(tmp_path, net):
    script = "import sys; sys.modules['pandapower'] = None; from tieline.cli.main import main; main()"
    arguments = ["import", "pandapower", saved(net, tmp_path), "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert (done.returncode, "pandapower extra" in done.stderr) == (2, True)


def test_a_slack_gen_that_is_not_controllable_keeps_its_power_as_in_rundcopp(tmp_path):
    pp, net = two_buses()
    limits = {"min_p_mw": 0, "max_p_mw": 20}
    pp.create_poly_cost(net, pp.create_gen(net, 1, 3, slack=True, controllable=False, **limits), "gen", 10)
    imported("pandapower", saved(net, tmp_path), tmp_path)
    assert cost(tmp_path) == pytest.approx(3 * 10 + 7 * 50)


def test_storage_pays_its_linear_cost_for_what_it_draws(tmp_path):
    pp, net = two_buses()
    limits = {"min_p_mw": -1, "max_p_mw": 2, "controllable": True}
    pp.create_poly_cost(net, pp.create_storage(net, 1, 0, 4, **limits), "storage", 7)
    [store] = imported("pandapower", saved(net, tmp_path), tmp_path)[0].storage
    assert (store.power_mw, store.charge_power_mw, store.charge_cost, store.discharge_cost) == (1, 2, 7, -7)
