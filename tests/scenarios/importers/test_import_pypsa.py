"""PyPSA's files, small enough to solve by hand. Random ones meet PyPSA in test_import_meanings."""

import pytest

import tieline
from grid.data.operator import ShiftableLoad
from scenarios.importers.attaching import attach
from scenarios.importers.common.voltages import Voltages
from scenarios.importers.options import ImportOptions
from tests.support.importing import cost, gen, imported, matpower_file, packaged, profile, refusal
from tests.support.source_files import pypsa_folder

LINE = {"name": "ab", "bus0": "a", "bus1": "b", "x": 1, "s_nom": 60}
SHIFTER = [{"name": "ab", "bus0": "a", "bus1": "b", "x": 0.25, "s_nom": 100, "phase_shift": 5.729577951}]
OFF = {"committable": True, "up_time_before": 0, "down_time_before": 1}
BATTERY = {"name": "s", "bus": "b", "p_nom": 10}
TANK = {"name": "s", "bus": "b", "e_nom": 10}
WIRES = [LINE | {"x": 30, "r": 1, "s_nom": 30}, LINE | {"name": "strong", "x": 10, "r": 3}]


def lasting(*hours):
    return [
        {"": row, "snapshot": row} | dict.fromkeys(("objective", "stores", "generators"), h)
        for row, h in enumerate(hours)
    ]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 100 + 200),
        ({"snapshots": lasting(0.25, 0.25)}, 300 / 4),
        ({"snapshots": lasting(3, 0.5)}, 3 * 40 + 260 / 2),
        ({"cheap": OFF | {"min_down_time": 2, "start_up_cost": 7, "stand_by_cost": 3}}, 400 + 260 + 10),
        ({"cheap": {"ramp_limit_up": 0.1, "p_init": 20}}, 70 + 500),
        (
            {
                "cheap": {"committable": True, "p_min_pu": 0.3},
                "series": {"generators-p_max_pu": {"cheap": [0.2, 1]}},
            },
            660,
        ),
        ({"cheap": {"p_set": 10}}, 20 + 1000),
        ({"cheap": {"p_set": 10}, "version": "0.35.1"}, 300),
        ({"cheap": {"active": False}}, 1200),
        ({"series": {"generators-marginal_cost": {"cheap": [-1, 20]}}}, -40 + 800),
        ({"series": {"lines-s_max_pu": {"ab": [0.5, 1]}}}, 90 + 300),
        ({"lines": [LINE | {"v_ang_max": 5.729577951}]}, 80 + 400),
        ({"lines": [LINE | {"v_ang_max": 5.729577951}], "version": "1.3.0"}, 300),
        # The shifter pushes 20 MW around the loop, so the line is full at 80 MW in all.
        ({"lines": [LINE | {"s_nom": 50}], "transformers": SHIFTER}, 100 + 200),
        ({"lines": [LINE | {"s_nom": 50}], "transformers": SHIFTER, "version": "1.2.4"}, 120),
        (
            {"lines": [LINE | {"active": False}], "links": [LINE | {"p_nom": 50, "efficiency": 0.8}]},
            100 + 400,
        ),
        ({"storage_units": [{"name": "s", "bus": "b", "p_nom": 10, "efficiency_store": 0.5}]}, 110 + 150),
        ({"stores": [{"name": "s", "bus": "b", "e_nom": 20, "e_min_pu": 0.25, "e_initial": 10}]}, 110 + 50),
        ({"storage_units": [BATTERY | {"marginal_cost": 5}]}, 110 + 100 + 50),
        ({"storage_units": [BATTERY | {"marginal_cost_storage": 2}]}, 110 + 100 + 20),
        ({"storage_units": [BATTERY | {"p_min_pu": -0.5}]}, 105 + 150),
        ({"storage_units": [BATTERY | {"p_min_pu": 0, "efficiency_store": 0, "inflow": 4}]}, 100 + 120),
        ({"storage_units": [BATTERY | {"inflow": 25, "spill_cost": 3}]}, 90 + 100 + 3 * 20),
        ({"storage_units": [BATTERY | {"state_of_charge_initial": 10, "standing_loss": 0.5}]}, 100 + 150),
        ({"storage_units": [BATTERY | {"state_of_charge_set": 10}]}, 110 + 200),
        ({"stores": [TANK | {"marginal_cost": 5}]}, 110 + 100),
        ({"stores": [TANK | {"e_nom": "inf"}]}, 120),
        ({"stores": [TANK | {"e_min_pu": -1, "e_max_pu": 0}]}, 100 + 100),
        ({"stores": [TANK], "series": {"stores-e_max_pu": {"s": [0.5, 1]}}}, 105 + 150),
        ({"stores": [TANK | {"e_cyclic": True}], "series": {"loads-p_set": {"town": [80, 40]}}}, 110 + 100),
        ({"lines": [LINE | {"active": False}], "links": [LINE | {"p_nom": 60, "marginal_cost": 2}]}, 500),
        ({"links": [LINE | {"p_nom": 20}], "series": {"links-p_max_pu": {"ab": [1, 0.5]}}}, 110 + 100),
        ({"lines": WIRES}, 120),
        ({"lines": WIRES, "buses": [{"name": name, "carrier": "electricity"} for name in "ab"]}, 80 + 400),
        ({"series": {"generators-p_set": {"dear": [20, 40]}}, "version": "0.20.1"}, 300),
        ({"series": {"generators-p_set": {"dear": [20, 40]}}, "version": "0.25.0"}, 60 + 600),
        (
            {"cheap": {"committable": True, "start_up_cost": 15, "initial_status": 0}, "version": "0.14.1"},
            315,
        ),
        ({"cheap": {"p_nom_extendable": True, "p_nom_set": 50}}, 90 + 300),
        ({"snapshots": lasting(2, 2), "cheap": {"ramp_limit_up": 0.15}}, 2 * (95 + 250)),
        ({"snapshots": lasting(24, 24), "stores": [TANK | {"e_nom": 240}]}, 24 * (110 + 100)),
    ],
)
def test_costs(tmp_path, changes, expected):
    imported("pypsa", pypsa_folder(tmp_path, **changes), tmp_path)
    assert cost(tmp_path) == pytest.approx(expected, abs=1e-3)


def test_a_plant_that_was_sized_at_nothing_stays_so(tmp_path):
    plants = [
        {"name": "planned", "bus": "b", "p_nom": 100, "p_nom_extendable": True, "p_nom_opt": 0},
        {"name": "old", "bus": "b", "p_nom": 100, "marginal_cost": 10, "p_nom_opt": 100},
    ]
    imported("pypsa", pypsa_folder(tmp_path, generators=plants), tmp_path, ignore=("extendable",))
    assert cost(tmp_path) == pytest.approx(1200)


def test_a_snapshots_store_keeps_its_limits_over_more_hours(tmp_path):
    store = TANK | {"e_initial": 10, "e_min_pu": 0.5, "marginal_cost_storage": 0.5}
    path = pypsa_folder(tmp_path, stores=[store], loads=[{"name": "town", "bus": "b", "p_set": 70}])
    for file in ("snapshots", "loads-p_set"):
        (path / f"{file}.csv").unlink()
    imported("pypsa", path, tmp_path, hours=3)
    assert cost(tmp_path) == pytest.approx(180 + 250 + 3 * 2.5)


@pytest.mark.parametrize("hours", [3, 24])
def test_long_snapshots_are_steps_that_a_feeders_hours_are_averaged_over(tmp_path, hours):
    times = ("2024-05-01 00:00", "2024-05-01 03:00" if hours == 3 else "2024-05-02 00:00")
    snapshots = [row | {"snapshot": time} for row, time in zip(lasting(hours, hours), times, strict=True)]
    imported("pypsa", pypsa_folder(tmp_path, snapshots=snapshots), tmp_path)
    shape = profile(tmp_path, "hour,load\n" + "".join(f"{n + 1},{n % 3 / 20}\n" for n in range(2 * hours)))
    path = matpower_file(tmp_path, gen=[gen(10)], gencost=None)
    options = ImportOptions(profile=shape, voltages=Voltages(ac=False))
    attach(tmp_path / "out", path, options, name="town", bus="a", limit_mw=9)
    result = tieline.run(tmp_path / "out", tmp_path / "run")
    assert result.total_cost == pytest.approx(hours * (300 + 2 * 4.5), abs=0.1)
    assert tieline.verify(tmp_path / "out", tmp_path / "run").passed


def test_a_table_may_be_saved_by_a_spreadsheet(tmp_path):
    path = pypsa_folder(tmp_path)
    (path / "loads-p_set.csv").write_text(
        "sep=;\n;town\n0;40,5\n1;80\n", encoding="utf-8-sig", newline="\r\n"
    )
    (path / "loads.csv").write_text("bus\tname\nb\ttown\n\t\n", encoding="utf-16")
    assert imported("pypsa", path, tmp_path)[0].forecast_mw.tolist() == [[40.5, 80]]


def test_wind_becomes_a_forecast_and_a_fixed_intake_a_shiftable_load(tmp_path):
    plants = [
        {"name": "NA", "bus": "a", "p_nom": 200, "carrier": "onwind"},
        {"name": "007", "bus": "b", "p_nom": 9, "sign": -1, "e_sum_min": 5, "e_sum_max": 5},
    ]
    shapes = {"generators-p_max_pu": {"NA": [0.5, 1], "007": [0, 1]}}
    iso, _ = imported("pypsa", pypsa_folder(tmp_path, generators=plants, series=shapes), tmp_path)
    assert [(item.name, item.kind, item.curtailable) for item in iso.forecasts] == [
        ("NA", "wind", True),
        ("town", "load", False),
    ]
    assert (iso.shiftable, iso.start) == ((ShiftableLoad("007", "b", 9, 5, 1, 2),), "2024-05-01T00:00:00")


def test_a_network_is_attached_with_its_series_in_place_of_its_slack(tmp_path):
    path = pypsa_folder(tmp_path, series={"loads-q_set": {"town": [4, 1]}})
    imported("pypsa", path, tmp_path)
    done = attach(
        tmp_path / "out", path, ImportOptions(voltages=Voltages(ac=True)), name="town", bus="a", limit_mw=70
    )
    feeder = done.operator
    assert ([unit.name for unit in feeder.units], feeder.lines[0].r_pu) == (["dear"], 0.0025)
    assert sum(item.mvar * feeder.profiles[item.profile] for item in feeder.forecasts).tolist() == [4, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"snapshots": [{"": 0, "period": 2030, "timestep": 0}]}, "not supported: investment periods"),
        ({"snapshots": lasting(1, 0.01)}, "not multiples of a step"),
        ({"snapshots": lasting(1, 2), "cheap": OFF}, "snapshots of unequal weighting"),
        ({"cheap": {"bus": "c"}}, "generators 'cheap', bus: 'c' is not among the buses"),
        ({"cheap": {"p_nom": "much"}}, "p_nom: must be a number, not 'much'"),
        ({"cheap": {"committable": "perhaps"}}, "committable: must be True or False"),
        ({"cheap": {"P Min PU": 0.5}}, "P Min PU: PyPSA would pass over this column; it is spelt p_min_pu"),
        ({"series": {"loads-p_set": {"Town": [1, 2]}}}, "belongs to none of the loads"),
        ({"series": {"loads-p_set": {"town": ["inf", 2]}}}, "no value in snapshot 1"),
        ({"cheap": {"name": "dear"}}, "appears twice among the generators"),
        ({"cheap": {"marginal_cost_quadratic": -1}}, "cheap: once converted, cost_quadratic"),
        ({"series": {"loads-p_set": {"town": [1]}}}, "has 1 values for 2 snapshots"),
        ({"series": {"loads-p_set": {"town": [1, ""]}}}, "no value in snapshot 2"),
        ({"stores": [TANK | {"e_min_pu": -1, "standing_loss": 0.1}]}, "s: not supported: a level below 0"),
        ({"stores": [TANK | {"e_set": 11}]}, "stores 's', e_set: no level meets it"),
        ({"lines": [LINE | {"x": 0}, LINE | {"name": "ba", "x": 0}]}, "a loop without impedance"),
        ({"cheap": {"committable": True, "initial_status": 0}}, "the attribute initial_status"),
    ],
)
def test_refusals(tmp_path, changes, message):
    assert message in refusal("pypsa", pypsa_folder(tmp_path, **changes), tmp_path)


def test_what_is_no_network_is_refused(tmp_path):
    packaged("pypsa")
    (tmp_path / "net.nc").write_text("CDF")
    assert "not a netCDF file" in refusal("pypsa", tmp_path / "net.nc", tmp_path)
    assert "no buses" in refusal("pypsa", tmp_path, tmp_path)
    assert "the whole folder" in refusal("pypsa", pypsa_folder(tmp_path) / "buses.csv", tmp_path)
