"""A file means what its own tool takes it to mean: small inputs that once gave another cost."""

import importlib
import json
import math
from pathlib import Path

import pytest

from benchmarks.source_tools.sample import SAME, Dice, compare
from tests.support.importing import cost, dcline, gen, imported, matpower_file, profile, saved
from tests.support.source_files import two_buses

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
FAULTS = Path(__file__).parent / "faults"


@pytest.mark.parametrize(
    ("file", "day", "expected"),
    [
        ("plant-column-ignored/tiny.m", "day_m.csv", 800),
        ("ramp-thirty-times/tiny.m", "day.csv", 6900),
        ("egret-half-hour/case.json", None, 3000),
        ("egret-angle-limits-dropped/case.json", None, 6016.81),
        ("two-substations-refused/tiny.m", None, 900),
        ("matlab-append-row/tiny.m", None, 250),
        ("matpower-version-1/tiny.m", None, 800),
        ("profile-ordinary-csv/tiny.m", "date.csv", 1050),
        ("profile-ordinary-csv/tiny.m", "stamp.csv", 1050),
    ],
)
def test_stored_files(tmp_path, file, day, expected):
    path = FAULTS / file
    imported(
        "matpower" if path.suffix == ".m" else "egret", path, tmp_path, profile=day and path.parent / day
    )
    assert cost(tmp_path) == pytest.approx(expected, abs=0.01)


def test_one_figure_in_all_ramp_columns_is_per_minute_only_on_request(tmp_path):
    path = FAULTS / "ramp-thirty-times/tiny.m"
    assert "--ignore RAMP_30" in imported("matpower", path, tmp_path)[1]
    assert imported("matpower", path, tmp_path, ignore=("RAMP_30",))[0].units[0].ramp_up_mw == 1200


def test_results_of_format_1_are_no_ramps_and_no_angle_limits(tmp_path):
    narrow = matpower_file(
        tmp_path, gen=[[*gen(at)[:10], 0, 5, 0, 0] for at in (10, 20)], tail="mpc.branch(:, 12:13) = 1;"
    )
    narrow.write_text(narrow.read_text().replace("mpc.version = '2';", ""))
    imported("matpower", narrow, tmp_path)
    assert cost(tmp_path) == pytest.approx(900)


def test_a_dc_line_joins_two_parts_with_its_losses(tmp_path):
    branches = [[20, 35, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]]
    imported(
        "matpower",
        matpower_file(tmp_path, branch=branches, dcline=[dcline(10, 35, 0, 50, loss=(1, 0.1))]),
        tmp_path,
    )
    assert cost(tmp_path) == pytest.approx(50 * 10 + (90 - 44) * 30)


def read(net, folder, hours=None, **options):
    return imported("pandapower", saved(net, folder), folder, hours, **options)


@pytest.mark.parametrize(
    ("p_mw", "percent", "hours", "expected"),
    [
        (-2, 0, 24, 12000),
        (-2, 75, 24, 12000 - 3 * 50),
        (2, 75, 3, 1550),
        (-2, float("nan"), 2, 1000),
        (-2, 0, 1, 400),
    ],
)
def test_a_battery_keeps_its_set_point_only_while_its_charge_lasts(tmp_path, p_mw, percent, hours, expected):
    pp, net = two_buses()
    pp.create_storage(net, 1, p_mw, 4, soc_percent=percent)
    read(net, tmp_path, hours)
    assert cost(tmp_path) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("column", "plant"),
    [("sgen0", {}), ("solar", {"type": "lv_RES"}), ("Roof", {"name": "roof"}), ("hydro", {"type": "Hydro"})],
)
def test_a_plant_follows_the_column_of_its_name_or_type(tmp_path, column, plant):
    pp, net = two_buses()
    pp.create_sgen(net, 1, 4, **plant)
    read(net, tmp_path, profile=profile(tmp_path, f"hour,load,{column}\n1,1,0\n2,1,1\n"))
    assert cost(tmp_path) == pytest.approx(800)


def gen_without_max():
    pp, net = two_buses()
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, controllable=True), "gen", 10)
    return pp, net


def fixed_pv_cost():
    pp, net = two_buses(10)
    net.load.p_mw = 60.0
    index = pp.create_gen(net, 1, 20, min_p_mw=0, max_p_mw=50, controllable=False, type="PV")
    pp.create_poly_cost(net, index, "gen", 20)
    return pp, net


def load_cost_sign():
    pp, net = two_buses(10)
    net.load.p_mw = 60.0
    index = pp.create_load(net, 1, 10, min_p_mw=0, max_p_mw=30, controllable=True)
    pp.create_poly_cost(net, index, "load", -30, cp2_eur_per_mw2=-1)
    return pp, net


@pytest.mark.parametrize(
    ("build", "expected"), [(gen_without_max, 100), (fixed_pv_cost, 800), (load_cost_sign, 500)]
)
def test_costs_and_limits_are_those_of_rundcopp(tmp_path, build, expected):
    pp, net = build()
    read(net, tmp_path, must_run=True)
    pp.rundcopp(net)
    assert (cost(tmp_path), net.res_cost) == pytest.approx((expected, expected), abs=1e-3)


def test_a_rating_without_a_loading_holds_only_in_a_net_without_costs(tmp_path):
    _, net = two_buses()
    net.line = net.line.drop(columns="max_loading_percent")
    assert read(net, tmp_path)[0].lines[0].limit_mw == math.inf
    net.poly_cost = net.poly_cost.iloc[:0]
    assert read(net, tmp_path)[0].lines[0].limit_mw == pytest.approx(3 * 20 * 3**0.5)
    assert read(net, tmp_path, ignore=("ratings",))[0].lines[0].limit_mw == math.inf


def test_all_that_is_on_an_island_is_named(tmp_path):
    pp, net = two_buses()
    pp.create_line_from_parameters(net, *pp.create_buses(net, 2, 20), 1, 0.1, 0.1, 0, 1)
    pp.create_load(net, 3, 5, controllable=True, min_p_mw=5, max_p_mw=5)
    pp.create_gen(net, 2, 5, min_p_mw=0, max_p_mw=20)
    assert "island at bus 2 with 2 buses and 5 MW of load, 20 MW of generation" in read(net, tmp_path)[1]


def test_a_transformer_of_pandapower_2_can_do_without_its_characteristic(tmp_path):
    pp, net = two_buses()
    pp.create_transformer(net, 1, pp.create_bus(net, 0.4), "0.63 MVA 20/0.4 kV")
    pp.create_load(net, 2, 0.5)
    net.trafo = net.trafo.drop(columns="tap_dependency_table").assign(
        tap_dependent_impedance=True, vk_percent_characteristic=0
    )
    content = json.loads(pp.to_json(net))
    content["_object"] |= {"version": "2.14.0", "format_version": "2.14.0"}
    (tmp_path / "net.json").write_text(json.dumps(content))
    imported("pandapower", tmp_path / "net.json", tmp_path, ignore=("tap_dependent_impedance",))
    assert cost(tmp_path) == pytest.approx(525)


@pytest.mark.parametrize(
    ("tool", "seeds"), [("pypower", (1, 2, 3)), ("pandapower", (0, 1)), ("pypsa", (0, 2)), ("egret", (0, 4))]
)
def test_random_systems_cost_what_their_own_tool_gives(tmp_path, tool, seeds):
    pytest.importorskip(tool)
    module = importlib.import_module(f"benchmarks.source_tools.with_{tool}")
    for seed in seeds:
        (folder := tmp_path / str(seed)).mkdir()
        assert compare(module.sample(Dice(seed), folder), folder) == (SAME, ""), seed
