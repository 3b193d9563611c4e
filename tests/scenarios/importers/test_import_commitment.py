"""pglib-uc and Egret, on cases small enough to solve by hand."""

import math

import pytest

from grid.data.operator import Storage
from tests.support.importing import cost, imported, json_file, refusal
from tests.support.source_files import BATTERY, egret, pglib, series

OFF = {"unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 3, "power_output_t0": 0}
STARTS = [{"lag": 1, "cost": 5}, {"lag": 3, "cost": 50}, {"lag": 4, "cost": 500}]


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (pglib(), 160),
        # The ramp counts from the minimum in the start hour: 30 MW, then 50.
        (pglib(OFF | {"ramp_up_limit": 20}), 80 + 80 * 10),
        (pglib(OFF | {"startup": STARTS}), 160 + 50),
        # From 10 MW the cheap unit reaches 85, so the dear one must stay on for the reserve.
        (pglib({"ramp_up_limit": 75}, reserves=[10, 0]), 70 + 100 + 80),
        (
            pglib(
                renewable_generators={
                    "hour": {"power_output_minimum": [5, 0], "power_output_maximum": [90, 30]}
                }
            ),
            50,
        ),
    ],
)
def test_pglib_uc_costs(tmp_path, case, expected):
    imported("pglib-uc", json_file(tmp_path, case), tmp_path)
    assert cost(tmp_path) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (pglib(demand=[1]), "key demand: has 1 values for 2 periods"),
        (pglib(demand=[1, math.nan]), "must be a finite number, not NaN"),
        (pglib({"ramp_up_limit": "7"}), "'cheap', key ramp_up_limit: must be a number"),
        (pglib({"startup": None}), "key startup: missing"),
        (pglib({"startup": [{"lag": 1, "cost": 9}, {"lag": 2, "cost": 1}]}), "do not rise"),
        (pglib({"power_output_t0": 3}), "outside the running unit's range"),
        (pglib({"ramp_startup_limit": 3}), "cheap: once converted, startup_ramp_mw: 3 is below"),
        (pglib(storage={"a": 1}), "the key storage"),
        ({"elements": {}}, "looks like one for egret"),
        ([], "one JSON object"),
    ],
)
def test_pglib_uc_refusals(tmp_path, case, message):
    assert message in refusal("pglib-uc", json_file(tmp_path, case), tmp_path)


def test_broken_json_and_a_needless_profile_are_refused(tmp_path):
    (tmp_path / "day.csv").write_text("hour,load\n1,1\n2,1\n")
    path = json_file(tmp_path, pglib())
    assert "its own hourly values" in refusal("pglib-uc", path, tmp_path, profile=tmp_path / "day.csv")
    path.write_text(path.read_text().replace('"dear"', '"cheap"'))
    assert "'cheap' appears twice" in refusal("pglib-uc", path, tmp_path)
    path.write_text('{\n"a": 1,\n}')
    assert "row 3: not valid JSON" in refusal("pglib-uc", path, tmp_path)


FUEL = {"p_fuel": {"data_type": "fuel_curve", "values": [[0, 0], [100, 100]]}, "fuel_cost": 2}
SPLIT = {"data_type": "load_distribution_factor", "values": {"a": 0.5, "b": 0.5}}
TRANSFORMER = {"branch_type": "transformer", "transformer_tap_ratio": 2, "transformer_phase_shift": 0}


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        (egret(), 100 + 200),
        (egret(line=TRANSFORMER), 85 + 350),
        (egret(line={"in_service": False}), 60 + 600),
        (egret(line={"rating_emergency": 50}, contingency={"c": {"branch_contingency": "two"}}), 90 + 300),
        (egret(storage={"battery": BATTERY}), 110 + 100),
        (egret(cheap=FUEL | {"non_fuel_no_load_cost": 7}), 200 + 14 + 200),
        (egret(cheap={"initial_status": -2, "startup_fuel": [[1, 3], [2, 4]], "fuel_cost": 2}), 300 + 8),
        # Egret lets a unit start at its minimum plus half a ramp: 20 MW, then 60.
        (egret(cheap={"initial_status": -1, "ramp_up_60min": 40}), 80 + 400),
        (egret(cheap={"initial_status": -1, "fixed_commitment": series(0, 0)}), 1200),
        (egret(cheap={"generator_type": "renewable", "p_cost": 0, "p_max": series(70, 10)}), 700),
        (egret(load={"town": {"bus": SPLIT, "p_load": series(40, 80)}}), 120),
        (egret(cheap={"p_max": series(100, 50)}), 90 + 300),
        (egret(cheap=FUEL | {"fuel_cost": series(2, 20)}), 80 + 800),
        (egret({"time_period_length_minutes": 15}), 300 / 4),
        (egret(line={"rating_long_term": series(30, 20)}), 80 + 400),
        (egret(dc_branch={"d": {"from_bus": "a", "to_bus": "b", "rating_long_term": 15}}), 115 + 50),
        (egret(load={"town": {"bus": "b", "p_load": series(40, 170)}}), 100 + 1000 + 10 * 1000),
        (egret(load={"town": {"bus": "b", "p_load": series(40, 80), "p_price": 3}}), 100 - 300),
        (egret({"reserve_requirement": 130, "reserve_shortfall_cost": 7}), 300 + 10 * 7),
        (egret(shunt={"s": {"bus": "a", "gs": 1}}), 302),
    ],
)
def test_egret_costs(tmp_path, case, expected):
    _, notes = imported("egret", json_file(tmp_path, case), tmp_path)
    assert "Load may be shed at 1000 (load_mismatch_cost)" in notes
    assert cost(tmp_path) == pytest.approx(expected, abs=1e-3)


def test_egret_storage_is_counted_from_its_least_charge(tmp_path):
    battery = BATTERY | {
        "minimum_state_of_charge": 0.25,
        "discharge_efficienty": 0.9,
        "end_state_of_charge": 0,
    }
    iso, _ = imported("egret", json_file(tmp_path, egret(storage={"battery": battery})), tmp_path)
    assert iso.storage == (Storage("battery", "b", 10, 75, 1, 0.9, 25, 0),)


def test_an_egret_snapshot_takes_a_profile(tmp_path):
    (tmp_path / "day.csv").write_text("hour,load\n1,0.5\n2,1\n3,0.5\n")
    case = egret({"time_keys": None}, load={"town": {"bus": "b", "p_load": 80}})
    imported("egret", json_file(tmp_path, case), tmp_path, profile=tmp_path / "day.csv")
    assert cost(tmp_path) == pytest.approx(340, abs=1e-3)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (
            egret(line={"violation_penalty": 2}),
            "branch 'one': not supported: a soft line limit (violation_penalty)",
        ),
        (egret(line={"planned_outage": series(False, True)}), "planned outages"),
        (egret(line={"to_bus": "c"}), "its to_bus, 'c', is not among the buses"),
        (egret({"time_period_length_minutes": 3}), "periods of 3 minutes"),
        (egret({"regulation_up_requirement": 5}), "regulation_up_requirement"),
        (egret(area={"north": {"spinning_reserve_requirement": series(0, 5)}}), "area 'north'"),
        (egret(interface={"i": {"lines": ["one"]}}), "elements of type interface"),
        (egret(dc_branch={"d": {}}), "dc_branch 'd', key rating_long_term: missing"),
        (egret(cheap={"min_up_time": series(1, 2)}), "key min_up_time: not supported: this value changes"),
        (egret(cheap={"fixed_commitment": series(1, None)}), "fixed_commitment"),
        (egret(cheap={"startup_curve": [5]}), "startup_curve"),
        (egret(storage={"battery": BATTERY | {"min_charge_rate": 1}}), "min_charge_rate"),
        (
            egret({"time_period_length_minutes": 15}, storage={"s": BATTERY | {"ramp_up_input_60min": 20}}),
            "ramp_up_input_60min",
        ),
    ],
)
def test_egret_refusals(tmp_path, case, message):
    assert message in refusal("egret", json_file(tmp_path, case), tmp_path)
