"""Every `--ignore` that a refusal advises is followed here, and leads to a schedule."""

import ast
import inspect
import re
from pathlib import Path

import pytest

from protocol.errors import InputError
from scenarios import importers
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.voltages import drop_unsound_data
from scenarios.importers.matpower.case import read_matpower
from tests.support.importing import branch, bus, cost, dcline, gen, imported, json_file, matpower_file, saved
from tests.support.source_files import BATTERY, egret, pglib, pypsa_folder, series, two_buses

pytestmark = pytest.mark.filterwarnings("ignore")


def matpower(folder):
    return matpower_file(
        folder,
        bus=[bus(10, 3), bus(20), bus(35, pd=90), bus(40, pd=5)],
        branch=[branch(10, 20), branch(20, 35, angles=(-1, 9))],
        gen=[gen(10), gen(20)],
        gencost=[[1, 0, 0, 3, 0, 0, 50, 900, 100, 1000]] * 2,
        dcline=[dcline(10, 35)],
        dclinecost=[[2, 0, 0, 2, 1, 5]],
        tail="mpc.reserves.req = 5; mpc.if.map = [1 2]; mpc.A = 1; mpc.mine = 1;",
    )


def pglib_uc(folder):
    return json_file(folder, pglib({"power_output_t0": 3, "fuel": "coal"}, storage={"a": 1}))


def egrets(folder):
    cheap = {"startup_curve": [5], "fixed_commitment": series(1, None)}
    line = {"planned_outage": series(False, True), "violation_penalty": 2, "rating_long_term": series(30, 40)}
    case = egret(
        {"regulation_up_requirement": 5},
        cheap,
        line | {"angle_diff_min": -1, "angle_diff_max": 1},
        interface={"i": {"lines": ["one"]}},
        storage={"battery": BATTERY | {"min_charge_rate": 5}},
        contingency={"c": {"generator_contingency": "cheap"}},
    )
    return json_file(folder, case)


def egrets_outages(folder):
    case = egret(contingency={"c": {"branch_contingency": "one"}})
    del case["elements"]["branch"]["two"]
    return json_file(folder, case)


def pandapower(folder):
    pp, net = two_buses()
    pp.control.ConstControl(net, "load", "p_mw", 0)
    pp.create_tcsc(net, 0, 1, 1, -10, 0, 140)
    pp.create_transformer(net, 1, pp.create_bus(net, 0.4), "0.63 MVA 20/0.4 kV")
    net.trafo["tap_dependent_impedance"] = True
    pp.create_poly_cost(net, pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, max_p_mw=3), "dcline", 1, 5)
    pp.create_poly_cost(net, pp.create_dcline(net, 0, 1, -1, 0, 0, 1, 1, max_p_mw=3), "dcline", 1)
    limits = {"min_p_mw": -1, "max_p_mw": 2, "controllable": True}
    pp.create_poly_cost(net, pp.create_storage(net, 1, 0, 4, **limits), "storage", 1, 5)
    return saved(net, folder)


def pypsas_long_snapshots(folder):
    (folder / "long").mkdir()
    return pypsa_folder(
        folder / "long",
        snapshots=[{"": row, "snapshot": row, "weightings": row + 1} for row in range(2)],
        lines=[{"name": name, "bus0": "a", "bus1": "b", "s_nom": 30} for name in "xy"],
        stores=[{"name": "s", "bus": "b", "e_nom": 5, "standing_loss": 0.1, "marginal_cost_quadratic": 1}],
    )


def pypsa(folder):
    plant, ends = {"bus": "a", "p_nom": 90, "committable": True}, {"bus0": "a", "bus1": "b", "p_nom": 5}
    return pypsa_folder(
        folder,
        snapshots=[{"": row, "snapshot": row, "objective": 365} for row in range(2)],
        generators=[
            {
                "name": "grows",
                "bus": "b",
                "p_nom": 99,
                "p_nom_extendable": True,
                "e_sum_max": 5,
                "maintainable": True,
            },
            {"name": "set", **plant, "p_set": 5, "stand_by_cost": 1},
            {"name": "out", **plant, "p_min_pu": 0.5},
        ],
        links=[
            {"name": "paid", **ends, "marginal_cost": 1, "committable": True},
            {"name": "pump", **ends, "efficiency": 3},
        ],
        storage_units=[
            {
                "name": "lake",
                "bus": "b",
                "p_nom": 5,
                "p_min_pu": -0.5,
                "cyclic_state_of_charge": True,
                "inflow": -1,
            }
        ],
        global_constraints=[{"name": "co2", "constant": 5}],
        series={
            "generators-p_max_pu": {"out": [1, 0.2]},
            "generators-p_min_pu": {"out": [0.4, 0.5], "gone": [0, 0]},
            "generators-marginal_cost": {"set": [1, 2]},
            "generators-start_up_cost": {"out": [1, 2]},
            "generators-efficiency-pw": {"out": [0, 1]},
        },
    )


SOURCES = [
    ("matpower", matpower),
    ("pglib-uc", pglib_uc),
    ("egret", egrets),
    ("egret", egrets_outages),
    ("pandapower", pandapower),
    ("pypsa", pypsa),
    ("pypsa", pypsas_long_snapshots),
]


def places_that_advise():
    for path in Path(importers.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "unsupported":
                yield from [(path.name, node.lineno)] * (path.name != "notes.py")


def test_all_advice_leads_to_a_schedule_and_none_is_left_untried(tmp_path, monkeypatch):
    tried, advise = set(), Notes.unsupported

    def recording(notes, *arguments):
        caller = inspect.currentframe().f_back
        tried.add((Path(caller.f_code.co_filename).name, caller.f_lineno))
        advise(notes, *arguments)

    monkeypatch.setattr(Notes, "unsupported", recording)
    for source_format, write in SOURCES:
        path = write(tmp_path)
        with pytest.raises(InputError) as refused:
            imported(source_format, path, tmp_path)
        keys = tuple(re.findall(r"with --ignore (\S+),", str(refused.value)))
        assert "had no effect" not in imported(source_format, path, tmp_path, ignore=keys)[1]
        assert cost(tmp_path) is not None, source_format
    notes = Notes(path := matpower_file(tmp_path, tail="mpc.branch(1, 3) = -1;"), ["ac-data"])
    drop_unsound_data(system := read_matpower(path, notes), notes, ac=True)
    assert (system.lines[0].r_pu, notes.conclude()) == (0, None)
    # OpenDSS is an extra, so its advice is tried with its other tests.
    assert {name for name, _ in set(places_that_advise()) - tried} == {"interpreter.py"}
