"""Small source files for the importers' tests, and short ways to import them."""

import json
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from grid.physics.network import Network
from protocol.errors import InputError
from scenarios.importers.importing import import_scenario
from scenarios.importers.options import ImportOptions
from scenarios.loading import load_scenario
from tieline.running.central import central


def bus(number, kind=1, pd=0, gs=0):
    return [number, kind, pd, 0, gs, 0, 1, 1, 0, 110, 1, 1.1, 0.9]


def gen(at, pmax=100, pmin=0, status=1, ramp_30=0):
    return [at, 0, 0, 0, 0, 1, 100, status, pmax, pmin, *[0] * 8, ramp_30, 0, 0]


def branch(start, end, x=0.1, rate=0, tap=0, shift=0, status=1, angles=(-360, 360), rate_c=0):
    return [start, end, 0.01, x, 0, rate, 0, rate_c, tap, shift, status, *angles]


def dcline(start, end, least=0, most=20, status=1, loss=(0, 0)):
    return [start, end, status, 0, 0, 0, 0, 1, 1, least, most, 0, 0, 0, 0, *loss]


def matpower_file(folder, tail="", name="case.m", **matrices):
    """A triangle with gaps in its bus numbers, unless told otherwise. None leaves a matrix out."""
    matrices = {
        "bus": [bus(10, 3), bus(20, 2), bus(35, pd=90)],
        "gen": [gen(10), gen(20)],
        "branch": [branch(10, 20), branch(20, 35), branch(10, 35)],
        "gencost": [[2, 0, 0, 2, 10, 0], [2, 0, 0, 2, 30, 0]],
    } | matrices
    text = "function mpc = case\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for field, rows in matrices.items():
        if rows is not None:
            body = "".join("\t" + "\t".join(map(str, row)) + ";\n" for row in rows)
            text += f"mpc.{field} = [ % a comment\n{body}];\n"
    (folder / name).write_text(text + tail)
    return folder / name


def json_file(folder, content):
    (folder / "case.json").write_text(json.dumps(content))
    return folder / "case.json"


def imported(source_format, path, folder, hours=None, **options):
    """The ISO as it is read back from folder/out, and what was assumed."""
    done = import_scenario(
        source_format, path, folder / "out", ImportOptions(**options), hours=hours, force=True
    )
    return load_scenario(folder / "out").operators["iso"], "\n".join(done.assumptions + done.warnings)


def refusal(source_format, path, folder, **options):
    with pytest.raises(InputError) as caught:
        import_scenario(source_format, path, folder / "refused", ImportOptions(**options))
    assert not (folder / "refused").exists()
    return str(caught.value)


def cost(folder):
    """The central optimum of what `imported` wrote."""
    return central(folder / "out", folder / "run", force=True, gap=1e-7, report=False).total_cost


def profile(folder, text):
    (folder / "day.csv").write_text(text)
    return folder / "day.csv"


def saved(net, folder):
    import pandapower

    pandapower.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def packaged(package, *parts):
    """A file that comes with an optional package, which need not be imported for that."""
    if not (spec := find_spec(package)):
        pytest.skip(f"needs the package {package}")
    return Path(spec.origin).parent.joinpath(*parts)


def dc_flows(operator, output_mw):
    """Each line's flow in hour 1, for outputs by unit name. The reference bus takes up the rest."""
    injections = np.zeros((len(operator.buses), 1))
    for unit in operator.units:
        injections[operator.buses[unit.bus]] += output_mw[unit.name]
    for forecast, mw in zip(
        operator.forecasts, operator.forecast_signs * operator.forecast_mw[:, 0], strict=True
    ):
        injections[operator.buses[forecast.bus]] += mw
    flows = Network(operator).flows(injections)[:, 0]
    return dict(zip((line.name for line in operator.lines), flows, strict=True))
