"""Hillside, our own OpenDSS feeder, attached to a small ISO; and OpenDSS's own day for any script."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
from dss import DSS

from grid.data.operator import Forecast, Operator, Storage, Unit
from protocol.terms import Terms
from scenarios.importers.attaching import attach
from scenarios.importers.options import ImportOptions
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from scenarios.writing import write_scenario

HOURS = 6
LOAD, SUN = [0.4, 0.7, 1, 0.5, 0.9, 0.3], [0, 0.3, 0.2, 1, 0.1, 0]
SHAPED = f"New Loadshape.day npts=6 interval=1 mult={LOAD}\nBatchEdit Load..* daily=day\n"


def script(folder, more=""):
    """Hillside's master file, with more lines at its end."""
    path = shutil.copytree(Path(__file__).with_name("hillside"), folder / "dss") / "Master.dss"
    path.write_text(path.read_text() + more)
    return path


def host(folder):
    """Its price rises with the load, from about 20 to 40."""
    unit = Unit("plant", "a", 0, 100, cost_linear=10, cost_quadratic=0.5, must_run=True, initial_h=1)
    city, risk = Forecast("city", "load", "a", 30, "load"), np.full(HOURS, 0.05)
    iso = Operator("iso", HOURS, risk, risk, "a", {}, (), (unit,), (city,), {"load": np.array(LOAD)})
    write_scenario(Scenario(Terms("hills", HOURS), {"iso": iso}), folder / "day")
    return folder / "day"


def attached(folder, more="", path=None, **options):
    day = host(folder)
    attach(day, path or script(folder, more), ImportOptions(**options), name="hill", bus="a", limit_mw=20)
    return load_scenario(day)


def changed(scenario, **fields):
    return Scenario(
        scenario.terms, scenario.operators | {"hill": replace(scenario.operators["hill"], **fields)}
    )


def equipped(scenario, sigma=0.0, **fields):
    """Solar and a dear unit on the lateral's one phase, and a store on all three."""
    hill = scenario.operators["hill"]
    solar = Forecast("roofs", "solar", "farm.2", 1.2, "sun", curtailable=True)
    devices = {
        "forecasts": tuple(replace(item, sigma=sigma) for item in (*hill.forecasts, solar)),
        "profiles": {**hill.profiles, "sun": np.array(SUN, dtype=float)},
        "units": (Unit("engine", "farm.2", 0.02, 0.4, 1, 90, q_min_mvar=-0.05, q_max_mvar=0.05),),
        "storage": (Storage("battery", "675", 0.4, 1, 0.95, 0.95, 0.5, 0.5),),
        "lolp": np.full(HOURS, 0.5),
    }
    return changed(scenario, **devices | fields)


def opendss_day(path, each_step=lambda step: ()):
    """By step of OpenDSS's daily mode: the source's MW, each node's p.u., and the taps and capacitor."""
    dss = DSS.NewContext()
    dss.AllowChangeDir = False
    # OpenDSS itself follows no Windows path here.
    wires = (path.parent / "Parts" / "Wires.DSS").read_text()
    dss.Text.Commands(path.read_text().replace("Redirect parts\\WIRES.dss", wires))
    dss.Text.Command = (
        "set mode=daily stepsize=1h number=1 controlmode=static tolerance=1e-8 maxiter=99 maxcontroliter=99"
    )
    grid, mw, pu, positions = dss.ActiveCircuit, [], [], []
    for step in range(HOURS):
        for command in each_step(step):
            dss.Text.Command = command
        grid.Solution.Solve()
        mw.append(-grid.TotalPower[0] / 1000)
        pu.append(dict(zip(grid.AllNodeNames, grid.AllBusVmagPu, strict=True)))
        positions.append(
            [each.TapNumber for each in grid.RegControls] + [sum(c.States) for c in grid.Capacitors]
        )
    return np.array(mw), pu, np.transpose(positions)
