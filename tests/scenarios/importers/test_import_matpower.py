import json
import math

import numpy as np
import pytest
from scipy.io import savemat

from scenarios.importers.common.notes import Notes
from scenarios.importers.matpower.file import read_case
from tests.support.cli import tieline
from tests.support.importing import (
    branch,
    bus,
    cost,
    dc_flows,
    dcline,
    gen,
    imported,
    matpower_file,
    profile,
    refusal,
)


def read(folder, options=(), **case):
    return imported("matpower", matpower_file(folder, **case), folder, **dict(options))


def refused(folder, **case):
    return refusal("matpower", matpower_file(folder, **case), folder)


def test_a_rating_binds_and_a_rating_of_zero_does_not(tmp_path):
    read(tmp_path)
    assert cost(tmp_path) == pytest.approx(900)
    # Two thirds of gen1 and one third of gen2 take the direct line: 60 and 30 MW fill it.
    read(tmp_path, branch=[branch(10, 20), branch(20, 35), branch(10, 35, rate=50)])
    assert cost(tmp_path) == pytest.approx(60 * 10 + 30 * 30)


def test_taps_shifts_shunts_and_negative_reactances(tmp_path):
    iso, notes = read(
        tmp_path,
        bus=[bus(10, 3), bus(20), bus(35, pd=80, gs=10)],
        branch=[branch(10, 20, 0.3), branch(20, 35, -0.1), branch(10, 35, 0.08, tap=1.25, shift=3)],
    )
    direct = 90 * 0.2 / 0.3 - 100 * math.radians(3) / 0.3
    assert dc_flows(iso, {"gen1": 90, "gen2": 0})["10 to 35"] == pytest.approx(direct)
    assert "constant loads at 1 p.u. voltage, 10 MW in all (shunt35)" in notes


def test_what_is_out_of_service_is_left_out_aloud(tmp_path):
    iso, notes = read(
        tmp_path,
        bus=[bus(10, 3), bus(20), bus(35, pd=90), bus(40, 4, pd=7), bus(50)],
        gen=[gen(10), gen(20, status=0)],
        branch=[branch(10, 20), branch(20, 35), branch(10, 35, status=0), branch(35, 40), branch(10, 20)],
    )
    assert [line.name for line in iso.lines] == ["10 to 20", "20 to 35", "10 to 20 (2)"]
    assert ([unit.name for unit in iso.units], iso.forecast_mw.sum()) == (["gen1"], 90)
    assert all(text in notes for text in ("bus 40 with 7 MW", "(gen2)", "(10 to 35, 35 to 40)"))


def test_zero_reactance_keeps_its_line_and_limit(tmp_path):
    iso, notes = read(tmp_path, branch=[branch(10, 20, 0, rate=70), branch(20, 35), branch(10, 35)])
    assert dc_flows(iso, {"gen1": 90, "gen2": 0})["10 to 20"] == pytest.approx(45, abs=1e-4)
    assert iso.lines[0].limit_mw == 70
    assert "A reactance of zero becomes 1e-07" in notes


def test_angle_limits_are_flow_limits(tmp_path):
    lines = [
        branch(10, 20, angles=(-2, 2)),
        branch(20, 35, angles=(0, 0)),
        branch(10, 35, 0.1, 50, angles=(-9, 30)),
    ]
    iso, _ = read(tmp_path, branch=lines)
    assert [line.limit_mw for line in iso.lines] == pytest.approx([1000 * math.radians(2), math.inf, 50])


def test_piecewise_costs_are_extended_and_rounding_is_forgiven(tmp_path):
    rounded = [1, 5, 0, 3, 20, 200, 50, 500.001, 80, 800]
    iso, notes = read(tmp_path, gencost=[rounded, [1, 0, 0, 3, -10, -300, 50, 1500, 100, 4000]])
    assert [unit.cost_curve for unit in iso.units] == [
        ((0, 0), (100, 1000)),
        ((-10, -300), (50, 1500), (100, 4000)),
    ]
    assert "convex only up to rounding are made convex (gen1)" in notes
    assert cost(tmp_path) == pytest.approx(900)


def test_a_dispatchable_load_buys_what_is_cheaper_than_its_bid(tmp_path):
    read(
        tmp_path,
        gen=[gen(10), gen(20), gen(35, 0, -40)],
        gencost=[[2, 0, 0, 2, price, 0] for price in (10, 30, 25)],
    )
    assert cost(tmp_path) == pytest.approx(100 * 10 - 10 * 25)


def test_missing_costs_and_limits_are_assumed_aloud(tmp_path):
    iso, notes = read(tmp_path, gen=[gen(10, "Inf"), gen(20, 10, ramp_30=2)], gencost=None)
    assert [(unit.p_max_mw, unit.cost_linear, unit.ramp_up_mw) for unit in iso.units] == [
        (1000, 1, math.inf),
        (10, 1, 4),
    ]
    assert "cost 1 per MWh (gen1, gen2)" in notes
    assert "becomes 1,000 MW (gen1)" in notes


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"dcline": [[10, 35, 1]]}, "mpc.dcline has 3 columns, but needs 17"),
        ({"tail": "mpc.reserves.req = 50;"}, "zonal reserves (mpc.reserves)"),
        ({"tail": "mpc.if.map = [1 2];"}, "interface flow limits"),
        ({"tail": "mpc.storage = [1 2];"}, "not known (mpc.storage)"),
        ({"gencost": [[2, 0, 0, 4, 1, 0, 10, 0]] * 2}, "gen1, gen2: not supported: a cost polynomial"),
        ({"gencost": [[2, 0, 0, 3, -1, 10, 0]] * 2}, "non-convex"),
        ({"gencost": [[1, 0, 0, 3, 0, 0, 50, 900, 100, 1000]] * 2}, "non-convex piecewise"),
        ({"gencost": [[2, 0, 0, 3, 1, 0]] * 2}, "NCOST in mpc.gencost is 3, but 2"),
        ({"gencost": [[2, 0, 0, 2, 1, 0]]}, "1 rows for 2 generators"),
        ({"gen": [gen(10), gen(21)]}, "mpc.gen row 2: bus 21 is not in mpc.bus"),
        ({"gen": [gen(10), gen(20, 5, 9)]}, "gen2: once converted, p_min_mw: 9 is above"),
        ({"bus": [bus(10, 3), bus(20), bus(35, pd="NaN")]}, "mpc.bus row 3: PD is not a finite number"),
        ({"bus": [bus(10, 3), bus(20), bus(35), bus(20)]}, "bus 20 is listed twice"),
        ({"branch": [branch(10, 20)]}, "island at bus 35 with 1 bus and 90 MW of load: not supported"),
        ({"branch": [branch(10, 20), branch(20, 35, angles=(-1, 9))]}, "angle limits"),
        ({"branch": [branch(10, 20), branch(20, 35), branch(10, 35, -0.2)]}, "singular"),
        ({"branch": None}, "defines no branch"),
    ],
)
def test_refusals_name_their_cause(tmp_path, case, message):
    assert message in refused(tmp_path, **case)


def test_all_refusals_come_at_once_and_can_be_waived_one_by_one(tmp_path):
    case = {
        "dcline": [dcline(10, 35), dcline(10, 20, status=0)],
        "dclinecost": [[2, 0, 0, 2, 1, 5]] * 2,
        "bus": [bus(10, 3), bus(20, pd=1), bus(35, pd=90)],
        "gen": [gen(10), gen(20, status=0)],
        "tail": "mpc.reserves.req = 50;",
        "branch": [branch(10, 35)],
    }
    assert len(refused(tmp_path, **case).splitlines()) == 3
    iso, notes = read(tmp_path, {"ignore": ("dcline", "reserves", "islands", "other")}, **case)
    assert len(iso.units) == 1
    assert "Ignored on request: DC lines (mpc.dcline); they carry no power (dcline 1)" in notes
    assert "--ignore other had no effect" in notes


def test_a_profile_shapes_load_and_wind_but_not_shunts(tmp_path):
    day = profile(tmp_path, "Hour;Load;Wind;spare\n2;100%;0,1;1\n1;50%;0,9;1\n")
    iso, notes = read(
        tmp_path,
        {"profile": day},
        bus=[bus(10, 3), bus(20, gs=2), bus(35, pd=90)],
        gencost=[[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 0, 0]],
        tail="mpc.genfuel = {'coal'; 'wind'};",
    )
    assert iso.forecast_mw.tolist() == [[2, 2], [45, 90], [90, 10]]
    assert "(spare)" in notes
    assert cost(tmp_path) == pytest.approx(82 * 10)


def test_units_shut_down_at_night_unless_they_must_run(tmp_path):
    case, options = (
        {"gen": [gen(10, 100, 20), gen(20, 100, 20)]},
        {"profile": profile(tmp_path, "hour,demand\n1,0.3\n2,1\n")},
    )
    assert "no schedule" not in read(tmp_path, options, **case)[1]
    assert cost(tmp_path) == pytest.approx(117 * 10)
    assert (
        "in hour 1 its units must give at least 40 MW"
        in read(tmp_path, options | {"must_run": True}, **case)[1]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,load\n1,2500\n", "row 2, column load: 2500 is not a factor"),
        ("hour,load\n1,1\n2,-1\n", "row 3, column load: -1 is negative"),
        ("hour,load\n1,1\n,1\n", "row 3, column hour"),
        ("hour,laod,sun\n1,1,1\n", "where NAME is load"),
        ("hour,load\n", "a row for each step"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, text, message):
    assert message in refusal("matpower", matpower_file(tmp_path), tmp_path, profile=profile(tmp_path, text))


def test_mat_files_and_other_encodings_give_the_same_scenario(tmp_path):
    source = matpower_file(tmp_path, tail="% Привет\nmpc.genfuel = {'coal'; 'wind'};")
    expected, notes = imported("matpower", source, tmp_path)
    savemat(
        tmp_path / "case.mat",
        {"mpc": read_case(source, Notes(source)) | {"genfuel": np.array(["coal", "wind"], object)}},
    )
    for encoding in ("utf-16", "cp1251", "utf-8-sig"):
        (tmp_path / f"{encoding}.m").write_bytes(source.read_text().replace("\n", "\r\n").encode(encoding))
    for path in tmp_path.glob("*.m*"):
        iso, same_notes = imported("matpower", path, tmp_path)
        assert (iso.lines, iso.units, same_notes) == (expected.lines, expected.units, notes)
    (tmp_path / "case.mat").write_bytes(b"not one")
    assert "not a MAT-file" in refusal("matpower", tmp_path / "case.mat", tmp_path)


def test_the_command_lists_assumptions_and_keeps_earlier_output(tmp_path):
    command = ("import", "matpower", matpower_file(tmp_path), "--out", tmp_path / "grid")
    assert "A rating of 0 means no limit" in tieline(*command).stdout
    assert "A rating of 0 means no limit" in (tmp_path / "grid/iso/assumptions.txt").read_text()
    assert "--force" in tieline(*command, expect=2).stderr
    assert "lolp" in tieline(*command, "--force", "--lolp", "5", expect=2).stderr
    result = json.loads(tieline(*command, "--force", "--hours", 3, "--load-sigma", "2%", "--json").stdout)
    assert (result["hours"], result["peak_load_mw"]) == (3, 90)
    assert ",0.02\n" in (tmp_path / "grid/iso/forecasts.csv").read_text()
    tieline("check", tmp_path / "grid")


@pytest.mark.parametrize("price", [[2, 0, 0, 2, 4, 0], [1, 0, 0, 2, -5, -20, 20, 80]])
def test_a_dc_line_costs_in_proportion_to_its_flow(tmp_path, price):
    assert read(tmp_path, dcline=[dcline(10, 35)], dclinecost=[price])[0].dc_lines[0].cost == 4
