"""--profile, dates and steps, on import and on attach; and SimBench's own year."""

from pathlib import Path

import numpy as np
import pytest

from protocol.errors import InputError
from scenarios.importers.attaching import attach
from scenarios.importers.common.timeline import Period
from scenarios.importers.options import ImportOptions
from scenarios.loading import load_scenario
from tests.support.importing import bus, cost, imported, matpower_file, profile, refusal, saved
from tests.support.source_files import two_buses

pytestmark = pytest.mark.filterwarnings("ignore")
TWO_LOADS = [bus(10, 3), bus(20, pd=30), bus(35, pd=60)]
QUARTERS = "time,load\n" + "".join(f"2024-05-01 0{n // 4}:{n % 4 * 15:02},{(n + 1) / 10}\n" for n in range(8))
HOURS = "time,load\n2024-05-01 00:00,0.5\n2024-05-01 01:00,1\n"


def read(folder, text, hours=None, **options):
    return imported(
        "matpower",
        matpower_file(folder, bus=TWO_LOADS),
        folder,
        hours,
        profile=profile(folder, text),
        **options,
    )


@pytest.mark.parametrize(
    ("heading", "values", "unit"),
    [
        ("load", (0.5, 1), None),
        ("Demand", (0.5, 1), None),
        ("load [MW]", (45, 90), None),
        ("load_kw", (45_000, 90_000), None),
        ("load (MWh)", (22.5, 45), None),
        ("load [%]", (50, 100), None),
        ("load", (50, 100), "%"),
        ("load", (45, 90), None),
    ],
)
def test_loads_follow_factors_or_share_megawatts(tmp_path, heading, values, unit):
    text = f"time,{heading}\n2024-05-01 00:00,{values[0]}\n2024-05-01 00:30,{values[1]}\n"
    iso, _ = read(tmp_path, text, profile_unit=unit)
    assert iso.forecast_mw == pytest.approx(np.array([[15, 30], [30, 60]]))
    assert (iso.hours, iso.step_minutes, iso.start) == (1, 30, "2024-05-01T00:00:00")


def test_a_workbook_gives_an_element_and_a_generator_their_megawatts(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    for row in (["hour", "load", "load20 [MW]", "gen1 [MW]"], [1, 1, 2, 50], [2, 0.5, -3, 100]):
        workbook.active.append(row)
    workbook.save(tmp_path / "day.xlsx")
    iso, _ = imported(
        "matpower", matpower_file(tmp_path, bus=TWO_LOADS), tmp_path, profile=tmp_path / "day.xlsx"
    )
    assert iso.forecast_mw == pytest.approx(np.array([[2, -3], [60, 30]]))
    assert cost(tmp_path) == pytest.approx(77 * 10 + 12 * 30)


def test_a_column_that_applies_to_nothing_is_said_so(tmp_path):
    notes = read(tmp_path, "hour,load,gen7\n1,1,1\n")[1]
    assert "apply to nothing are only kept in profiles.csv (gen7)" in notes
    for lone in ("gen7", "pv"):
        with pytest.raises(InputError, match=f"day.csv: no column is named .*'{lone}'"):
            read(tmp_path, f"hour,{lone}\n1,1\n")


def test_a_column_that_could_apply_to_two_things_is_refused(tmp_path):
    pp, net = two_buses()
    pp.create_sgens(net, [1, 1], 2, name=["load0", "roof"], type=["CHP", "PV"])
    path = saved(net, tmp_path)
    for header, message in (
        ("load0,x", "load0, sgen0: column 'load0' of day.csv could apply to each"),
        ("sgen1,roof", "sgen1: the columns 'roof' and 'sgen1' of day.csv could both apply"),
    ):
        assert message in refusal(
            "pandapower", path, tmp_path, profile=profile(tmp_path, f"hour,{header}\n1,1,1\n")
        )
    notes = imported("pandapower", path, tmp_path, profile=profile(tmp_path, "hour,load,pv\n1,1,0\n2,1,1\n"))[
        1
    ]
    assert "a fixed plant runs day and night (sgen0)" in notes


def test_names_that_are_alike_go_by_their_spelling_and_a_kind_keeps_its_meaning(tmp_path):
    pp, net = two_buses()
    pp.create_loads(net, [1, 1, 1], 10, name=["Load 0", "load", "load"])
    day = profile(tmp_path, "hour,load,load0\n1,0.5,0.1\n")
    iso, notes = imported("pandapower", saved(net, tmp_path), tmp_path, profile=day)
    assert (iso.forecast_mw.ravel().tolist(), "it is taken for load0" in notes) == ([1, 5, 5, 5], True)


def test_a_day_is_repeated_by_the_local_clock_across_a_clock_change(tmp_path):
    day = "hour,load\n" + "".join(f"{hour},{hour / 30}\n" for hour in range(1, 25))
    iso, notes = read(tmp_path, day, period=Period("2024-10-26", "2024-10-27", 30, "Europe/Berlin"))
    assert (iso.hours, iso.start, "is repeated" in notes) == (49, "2024-10-26T00:00:00+02:00", True)
    assert iso.forecast_mw[0, ::2] == pytest.approx([*range(1, 25), 1, 2, 3, *range(3, 25)])


def test_dates_pick_a_part_of_a_profile(tmp_path):
    iso, _ = read(tmp_path, QUARTERS, period=Period("2024-05-01T00:30", "2024-05-01T01:15"))
    assert iso.forecast_mw[0] == pytest.approx([9, 12, 15])


@pytest.mark.parametrize(
    ("period", "message"),
    [
        ({"first": "2024-05-02"}, "day.csv has 2 hours from 2024-05-01 00:00, which do not hold"),
        ({"first": "1.5.2024"}, "--from must be a date"),
        ({"last": "2024-04-01"}, "is not after the start"),
        ({"step_minutes": 50}, "not a whole number of 50-minute steps"),
        ({"timezone": "Berlin"}, "did you mean 'Europe/Berlin'"),
    ],
)
def test_times_that_do_not_fit_are_refused(tmp_path, period, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, QUARTERS, period=Period(**period))


def feeder(folder, grid_text, text, **period):
    read(folder, grid_text)
    options = ImportOptions(profile(folder, text), period=Period(**period))
    done = attach(folder / "out", folder / "case.m", options, name="town", bus="20", limit_mw=99)
    return load_scenario(folder / "out").operators["town"].forecast_mw[0] / 30, " ".join(done.assumptions)


@pytest.mark.parametrize(
    ("grid_text", "text", "period", "expected", "words"),
    [
        (HOURS, QUARTERS, {}, [0.25, 0.65], "15-minute values of day.csv are averaged over"),
        (QUARTERS, HOURS, {}, [0.5] * 4 + [1] * 4, "60-minute values of day.csv are held for"),
        ("hour,load\n1,1\n", QUARTERS, {"first": "2024-05-01T01:00"}, [0.65], "stand for the scenario's"),
        ("hour,load\n1,1\n2,1\n", HOURS, {}, [0.5, 1], "The scenario has no dates"),
        (
            HOURS.replace(":00,", ":00Z,"),
            HOURS.replace(" 01", " 03").replace(" 00", " 02"),
            {"timezone": "Europe/Berlin"},
            [0.5, 1],
            "",
        ),
    ],
)
def test_a_feeder_is_fitted_to_the_scenarios_steps_openly(tmp_path, grid_text, text, period, expected, words):
    factors, notes = feeder(tmp_path, grid_text, text, **period)
    assert (factors, words in notes) == (pytest.approx(expected), True)


@pytest.mark.parametrize(
    ("grid_text", "text", "message"),
    [
        (HOURS, HOURS.replace("05-01", "05-02"), "--from picks other dates"),
        (
            QUARTERS,
            "hour,load\n" + "".join(f"{n},1\n" for n in range(1, 9)),
            "has 8 hours, but the scenario has 2",
        ),
    ],
)
def test_a_feeder_of_other_dates_or_hours_is_refused(tmp_path, grid_text, text, message):
    with pytest.raises(InputError, match=message):
        feeder(tmp_path, grid_text, text)


def test_a_saved_simbench_net_follows_its_own_profiles_through_the_repeated_hour(tmp_path):
    pp, net = two_buses()
    pd = pytest.importorskip("pandas")
    net.load["profile"], net.load["q_mvar"] = "H0", 2.0
    pp.create_sgens(net, [1, 1], [4, 1], type=["lv_RES", "Biomass_MV"], profile=["PV", "BM"])
    pp.create_storage(net, 1, -2, 4, soc_percent=0, profile="PV")
    time, rising = [f"30.10.2016 0{hour}:00" for hour in (0, 1, 2, 2, 3)], np.arange(5) / 4
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": 1.0, "H0_qload": rising}),
        "renewables": pd.DataFrame({"time": time, "PV": rising, "BM": 1 - rising}),
        "storage": pd.DataFrame({"time": time, "PV": 1 - 2 * rising}),
    }
    path = saved(net, tmp_path)
    assert "used only with --from" in imported("simbench", path, tmp_path)[1]
    iso, _ = imported("simbench", path, tmp_path, period=Period("2016-10-30T01:00"))
    assert (iso.hours, iso.timezone) == (4, "Europe/Berlin")
    reactive = next(item for item in iso.forecasts if item.name == "load0 mvar")
    assert reactive.mvar * iso.profiles[reactive.profile] == pytest.approx([0.5, 1, 1.5, 2])
    assert cost(tmp_path) == pytest.approx(50 * (40 - 4 * 2.5 - 1.5 + 2))


@pytest.mark.slow
def test_a_simbench_grid_has_the_power_that_simbench_gives_it(tmp_path, monkeypatch):
    simbench, code = pytest.importorskip("simbench"), "1-MV-comm--1-no_sw"
    net = simbench.get_simbench_net(code)
    monkeypatch.setattr(simbench, "get_simbench_net", {code: net}.get)  # it takes seconds
    absolute = simbench.get_absolute_values(net, True)
    drawn = sum(
        sign * absolute[table, "p_mw"].sum(axis=1)
        for table, sign in (("load", 1), ("sgen", -1), ("storage", 1))
    )
    iso, _ = imported("simbench", Path(code), tmp_path, period=Period("2016-03-27", "2016-03-28"))
    plants = sum(unit.p_max_mw * iso.profiles[unit.p_max_profile] for unit in iso.units if unit.p_max_profile)
    first = (31 + 29 + 26) * 96
    assert -iso.forecast_signs @ iso.forecast_mw - plants == pytest.approx(
        drawn[first : first + 47 * 4].to_numpy()
    )
