"""Scripts as OpenDSS users write them give OpenDSS's own day, and can do nothing but describe a circuit."""

import gc
import json
import os
from dataclasses import replace

import numpy as np
import pytest

from grid.physics.unbalanced.flows import PhaseFlows
from protocol.errors import InputError
from scenarios.importers.common.timeline import Period
from scenarios.importers.common.voltages import Voltages
from scenarios.loading import load_scenario
from tests.support.circuits import HOURS, LOAD, SHAPED, SUN, attached, opendss_day, script

_PLANTS = f"""
New Loadshape.sun npts=6 interval=1 mult={SUN}
New XYCurve.eff npts=2 xarray=[0 1] yarray=[0.9 0.98]
New PVSystem.field bus1=675 kv=12.47 pmpp=900 kva=800 pf=0.95 daily=sun effcurve=eff
"""


def idle_day(hill):
    flows = PhaseFlows(hill)
    settings = np.zeros((len(flows.levers), HOURS))
    for row, unit in enumerate(hill.units):
        settings[row] = unit.p_max_mw * hill.profiles.get(unit.p_max_profile, 1)
    return list(flows.day(settings))


@pytest.mark.parametrize(
    "more",
    [
        "",
        "Solve",
        "Set LoadMult=0.8\nLoad.mill.status=fixed\nLoad.town.status=exempt",
        "Transformer.ra.taps=[1 1.02]",
        "Edit RegControl.ra reversible=yes revneutral=yes\n"
        + _PLANTS.replace("900 kva=800", "4000 kva=4500 vmaxpu=1.3"),
        _PLANTS,
        "New Generator.chp phases=1 bus1=farm.2 kv=7.2 kw=150 pf=0.9 daily=day",
        "New Generator.two phases=2 bus1=675.1.3 kv=12.47 kw=150 pf=1",
        "New Storage.shed phases=1 bus1=675.1 kv=7.2 kwrated=500 kwhrated=1000 %stored=50 dispmode=external",
        f"New Loadshape.kw npts=6 mult={[400 * x for x in LOAD]} qmult={[90 * x for x in SUN]}\n"
        "~ useactual=yes\nLoad.farm.daily=kw",
        "New Loadshape.odd npts=3 interval=0 hour=[1 4 6] mult=[0.2 1 0.5]\nLoad.town.daily=odd",
        "Edit Capacitor.bank numsteps=3 states=[0 0 0]\nEdit CapControl.bank type=kvar on=250 off=-50",
        "Disable Load.kiln\nClose Line.spare 2\nBatchEdit RegControl..* enabled=no",
        "New SwtControl.s switchedobj=Line.lateral switchedterm=1 state=open",
        "var @size=450\nNew Load.n bus1=mill kv=12.47 kw = @size, pf=.9 daily=day // late\n/* New Load.x\n*/",
    ],
)
def test_the_day_is_that_of_opendss(tmp_path, more):
    hill = attached(tmp_path, SHAPED + more).operators["hill"]
    mw, _, positions = opendss_day(tmp_path / "dss" / "Master.dss")
    flows = idle_day(hill)
    assert [flow.tie.real for flow in flows] == pytest.approx(mw, abs=2e-5)
    assert np.transpose([flow.positions for flow in flows]) == pytest.approx(positions, abs=0.3)


def test_what_the_tables_hold(tmp_path):
    store = (
        "New Storage.shed phases=1 bus1=675.1 kv=7.2 kwrated=50 kwhrated=200 %stored=50\nSet NormVminpu=0.93"
    )
    hill = attached(tmp_path, store).operators["hill"]
    places = {item.name: item.bus for item in hill.forecasts}
    assert (places["load.mill"], places["load.shops"], places["load.kiln"]) == ("mill", "675.1", "675.3.1")
    assert hill.circuit.legs["well"] == {1: (1, 2), 2: (2, 3), 3: (3, 1)}
    assert hill.circuit.legs["farm"] == {2: (2, 0)}
    limits = {line.name: line.limit_mw for line in hill.lines if line.limit_mw < np.inf}
    assert limits == {"line.lateral": pytest.approx(60 * 12.47 / 3**0.5 / 1000, abs=1e-6)}
    assert "line.spare" not in hill.circuit.branches
    (shed,) = hill.storage
    assert (shed.bus, shed.power_mw, shed.energy_mwh, shed.initial_mwh) == ("675.1", 0.05, 0.2, 0.1)
    assert (hill.tie_voltage_pu, hill.v_min_pu, hill.v_max_pu) == (1.02, 0.93, 1.1)
    assert not list((tmp_path / "day").rglob("*.dss"))


def test_one_circuit_leaves_nothing_to_the_next(tmp_path):
    wires = """New Wiredata.w rac=0.3 runits=km gmrac=0.5 gmrunits=cm radius=0.8 radunits=cm
    New LineGeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m
    Edit Line.lateral geometry=g length=5 units=km
    """
    other = script(tmp_path / "other")
    other.write_text("Set DefaultBaseFrequency=50\n" + other.read_text() + "Set EarthModel=Carson\n" + wires)
    idle_day(attached(tmp_path / "other", path=other).operators["hill"])
    gc.collect()
    hill = attached(tmp_path, SHAPED + wires).operators["hill"]
    mw, _, _ = opendss_day(tmp_path / "dss" / "Master.dss")
    assert [flow.tie.real for flow in idle_day(hill)] == pytest.approx(mw, abs=1e-6)


def test_controls_that_are_off_stay_put(tmp_path):
    hill = attached(tmp_path, "Transformer.rb.taps=[1 1.025]\nSet ControlMode=OFF").operators["hill"]
    assert {flow.positions for flow in idle_day(hill)} == {(0, 4, 0, 0)}


def test_a_dc_feeder_keeps_its_phases(tmp_path):
    hill = attached(tmp_path, voltages=Voltages(ac=False)).operators["hill"]
    assert not hill.is_ac
    assert hill.buses["675.1"] == hill.buses["675"]


@pytest.mark.parametrize(
    "shape",
    [
        r"npts=6 mult=(file=.\DATA\day.CSV, col=2, header=yes)",
        r"npts=6 csvfile='C:\Users\Ana\My Feeders\data\plain.txt'",
        r"sngfile=..\DSS\data\day.sng",
        "npts=12 minterval=30 mult=(file=data/halves.txt)",
    ],
)
def test_shapes_in_files(tmp_path, shape):
    path = script(tmp_path, f"New Loadshape.day {shape}\nLoad.farm.daily=day")
    (data := path.parent / "Data").mkdir()
    (data / "Day.csv").write_text("hour,share\r\n" + "".join(f"{n},{x}\r\n" for n, x in enumerate(LOAD)))
    (data / "plain.txt").write_text("\n".join(map(str, LOAD)))
    (data / "halves.txt").write_text("".join(f"{x - 0.1}\n{x + 0.1}\n" for x in LOAD))
    np.array(LOAD, "<f4").tofile(data / "day.sng")
    hill = attached(tmp_path, path=path).operators["hill"]
    assert hill.profiles["day"] == pytest.approx(LOAD)


def test_a_date_picks_the_day_of_a_yearly_shape(tmp_path):
    year = (
        f"New Loadshape.year npts=8760 mult={(np.arange(8760) // 24 / 1000).tolist()}\nLoad.farm.yearly=year"
    )
    hill = attached(tmp_path, year, period=Period("2023-02-01")).operators["hill"]
    assert hill.profiles["year"] == pytest.approx([0.031] * HOURS)


def files_in(folder):
    return {path for path in folder.rglob("*") if "day" not in path.relative_to(folder).parts}


def test_showing_and_exporting_are_skipped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shows = "Set Recorder=yes Demand=yes\nSolve\nShow Voltages\nexp currents a.csv\nSave\nPlot\nDump"
    path = script(tmp_path, shows)
    before = files_in(tmp_path)
    attached(tmp_path, path=path)
    assert files_in(tmp_path) == before
    assert (
        "only show or export are skipped (Master.dss line"
        in (tmp_path / "day/hill/assumptions.txt").read_text()
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("DOScmd touch made", "start a program"),
        ("dos touch made", "start a program"),
        ("FileEdit Master.dss", "start a program"),
        ("Set Editor=touch", "start a program"),
        ("AlignFile Master.dss", "write a file"),
        ("New Generator.g bus1=675 UserModel=./model.so", "load a library"),
        ("New Generator.g bus1=675 shaftm=./model.so", "load a library"),
        ("New Generator.g bus1=675 D=1 ./model.so", "load a library"),
        ("New Storage.s bus1=675 DynaDLL=./model.so", "load a library"),
        ("CapControl.bank.usermodel=./model.so", "load a library"),
        ("BatchEdit RegControl..* debugtrace=yes", "write a file"),
        ("New Loadshape.s npts=1 mult=[1] action=dblsave", "write a file"),
        ('New Load."x" bus1="a usermodel=b"', "class and a name|cannot be a name|belongs to no|OpenDSS says"),
        ("Redirect Master.dss", "never end"),
        ("Redirect nowhere.dss", "'nowhere.dss' is not found"),
        ("New Load.x bus1=675 kilowatts=3", "no property 'kilowatts'"),
        ("New Load.x bus1=675 kw=lots", "OpenDSS says"),
        ("New Line.x bus1=675 bus2=y linecode=none3", "OpenDSS says"),
        ("New Vsource.second bus1=675", "a second source"),
        ("Edit Load.nobody kw=1", "has not been defined"),
    ],
)
def test_a_refusal_names_its_file_and_line(tmp_path, monkeypatch, line, cause):
    monkeypatch.chdir(tmp_path)
    path = script(tmp_path, "Redirect more.dss")
    (path.parent / "more.dss").write_text(f"! A comment\n{line}\n")
    before = files_in(tmp_path)
    with pytest.raises(InputError, match=rf"more\.dss, line 2: .*({cause})"):
        attached(tmp_path, path=path)
    assert files_in(tmp_path) == before
    assert sorted(os.listdir(tmp_path / "day")) == ["iso", "scenario.toml"]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (["capcontrol.bank", [["usermodel", "./model.so"]]], "load a library"),
        (["capcontrol.bank", [["userm", "./model.so"]]], "no property"),
        (["capcontrol.bank", [["delay", "1 usermodel=./model.so"]]], "cannot be a name or a value"),
        (["line.trunk", [["length", "1\nexport voltages"]]], "cannot be a name or a value"),
        (["options", [["recorder", "yes"]]], "no property"),
        (["monitor.m", []], "no part of a network"),
        ("line.trunk", "not as `tieline attach` wrote it"),
    ],
)
def test_an_edited_circuit_file_is_held_to_the_same_rules(tmp_path, edit, cause):
    attached(tmp_path)
    path = tmp_path / "day/hill/circuit.json"
    circuit = json.loads(path.read_text())
    path.write_text(json.dumps(circuit | {"edits": [*circuit["edits"], edit]}))
    with pytest.raises(InputError, match=f"circuit.json: .*{cause}"):
        load_scenario(tmp_path / "day")


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        (
            "forecasts.csv",
            "load,farm,",
            "load,farm.1,",
            "row 6, column bus: bus 'farm' has no 'farm.1'; its phases are farm.2",
        ),
        ("lines.csv", "line.trunk,", "line.new,", "the circuit has no branch 'line.new'"),
        ("lines.csv", "head,mill,", "grid,mill,", "must stay head"),
        ("operator.toml", '"grid"', '"head"', "must arrive at the source"),
    ],
)
def test_edits_that_the_circuit_cannot_follow_are_refused(tmp_path, file, old, new, cause):
    attached(tmp_path)
    path = tmp_path / "day/hill" / file
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "day")


def test_a_deleted_load_draws_nothing(tmp_path):
    hill = attached(tmp_path, SHAPED).operators["hill"]
    mw, _, _ = opendss_day(script(tmp_path / "other", SHAPED + "Disable Load.mill"))
    flows = idle_day(replace(hill, forecasts=hill.forecasts[1:]))
    assert [flow.tie.real for flow in flows] == pytest.approx(mw, abs=2e-5)


def test_a_control_of_inverters_is_refused_with_advice_that_works(tmp_path):
    more = _PLANTS + "New InvControl.smart mode=voltvar"
    with pytest.raises(InputError, match="--ignore inverter-controls"):
        attached(tmp_path, more)
    (again := tmp_path / "again").mkdir()
    assert "hill" in attached(again, more, ignore=("inverter-controls",)).operators
