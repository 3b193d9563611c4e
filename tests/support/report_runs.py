"""Run folders for the report's tests, each made once, and ways to look into a page without a browser."""

import base64
import csv
import json
import re
import shutil
from dataclasses import replace
from functools import cache

import numpy as np

from grid.data.operator import Bus, DcLine, ShiftableLoad, Storage
from grid.files.network_file import NETWORK_FILE
from protocol.terms import Terms
from protocol.wire.codec import encode
from protocol.wire.messages import Finish, Request, Response
from protocol.wire.trace import Passage, TraceReader, TraceWriter
from tests.support.builders import disco, forecast, iso, line, saved, scenario, unit
from tests.support.cli import tieline
from tieline import central

SCRIPT, FORMULA, MARKUP = "<script>", "=1+1", "[red] <b>%{y} &amp; $x$"
BREAKOUT = '</script><img src="x" onerror="alert(1)"><!--'
LINK = '<a href="x">line</a>'


def devices():
    """Storage, curtailment, a congested line and outages, under names that look like code."""
    the_iso = iso(
        [20, 150, 190, 40],
        load_bus=3,
        sigma=0.02,
        units=[unit(BREAKOUT, 0, 300, cost_linear=10), unit("peaker", 0, 150, bus=3, cost_linear=50)],
        lines=[
            line(1, 2, name="north", limit_mw=200, outage=True),
            line(2, 3, name="east", limit_mw=200),
            line(1, 3, name=LINK, limit_mw=100, emergency_limit_mw=120),
        ],
        forecasts=[forecast(MARKUP, "wind", [120, 10, 5, 20], sigma=0.1, floor=[0, 0, 0, 0])],
        storage=[Storage(FORMULA, "3", 10, 30, 0.9, 0.95, 5, 5)],
        tie_buses={SCRIPT: "3", FORMULA: "1", MARKUP: "1"},
    )
    towns = [
        disco(name, [10, 12, 15, 9], sigma=0.05, units=[unit(engine, 0, 8, cost_linear=cost)])
        for name, engine, cost in ((SCRIPT, "quince", 30), (FORMULA, "medlar", 7), (MARKUP, "damson", 8))
    ]
    return scenario(the_iso, *towns, limit_mw=30, name=BREAKOUT)


def strained():
    """Half-hour steps through the night in which clocks go back, with too little of everything."""
    half = {"step_minutes": 30}
    factory = forecast("factory", "load", [0, 0, 90, 90, 0, 0], bus=3, shed_cost=900)
    the_iso = iso(
        [40, 50, 60, 60, 50, 40],
        load_bus=2,
        units=[unit("coal", 0, 300, cost_linear=10, reserve_max_mw=8)],
        lines=[line(1, 2, limit_mw=150), line(2, 3, limit_mw=50)],
        dc_lines=[DcLine("link", "1", "3", 0, 20, loss_share=0.05)],
        forecasts=[factory],
        shiftable=[ShiftableLoad("pumps", "2", 10, 12, 0, 3)],
        bus_details=[Bus("1", 500_000, 5e6), Bus("2", 500_400, 5e6), Bus("3", 500_400, 5e6 + 300)],
        reserve_mw=[5, 5, 12, 5, 5, 5],
        reserve_shortfall_cost=200,
        **half,
    )
    built = scenario(the_iso, disco("town", [5] * 6, **half))
    return built.replace(start="2025-10-26T01:00", timezone="Europe/Berlin")


def three_towns():
    towns = [
        disco(name, [10, 12, 15, 9], units=[unit("engine", 0, 8, cost_linear=cost, cost_quadratic=0.5)])
        for name, cost in (("ash", 8), ("elm", 10), ("oak", 12))
    ]
    plant = unit("coal", 0, 300, cost_linear=10, cost_quadratic=0.02)
    return scenario(iso([20, 60, 90, 40], units=[plant]), *towns, limit_mw=30)


@cache
def _made(base, name):
    out = base / f"report-{name}"
    if name == "devices":
        case = saved(devices(), base / "report-case")
        tieline("run", case, "--out", out, "--certify")
        shutil.rmtree(case)
    elif name == "sealed-rolling":
        case = saved(three_towns(), base / "report-towns")
        tieline("run", case, "--out", out, "--sealed", "--window", 2, "--lookahead", 1)
    elif name == "six-bus-open":
        tieline("run", "six-bus", "--out", out, "--unsealed")
    elif name in ("strained", "weak-feeder"):
        central(strained() if name == "strained" else name, out)
    else:
        tieline("run", name, "--out", out, expect=3 if name == "no-agreement" else 0)
    return out


def finished(tmp_path_factory, name):
    """A run of one of the cases above, or of a bundled one. Copy it before changing it."""
    return _made(tmp_path_factory.getbasetemp(), name)


def rows(path, **wanted):
    with path.open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if all(row[key] == wanted[key] for key in wanted)]


def column(path, name, **wanted):
    return [float(row[name]) for row in rows(path, **wanted)]


def embedded(page):
    """A page's data by key, with its arrays unpacked."""

    def unpack(entry):
        if entry.keys() != {"width", "floats"}:
            return entry
        return np.frombuffer(base64.b64decode(entry["floats"]), "<f4").reshape(-1, entry["width"] or 1)

    blocks = re.findall(r'<script type="application/json" id="data-([\w-]+)">(.*?)</script>', own_part(page))
    return {key: json.loads(text, object_hook=unpack) for key, text in blocks}


def own_part(page):
    """All that depends on the run: the page without its programs."""
    return page.read_text("utf-8").partition("\n<script>")[0]


def enlarged(run, out, discos, days=1):
    """A six-bus run as if disco1 had been there `discos` times, and each day had been the first."""
    names = [f"feeder{number:03}" for number in range(1, discos + 1)]
    places = {"iso": ["iso"], "disco1": names, "coordinator": ["coordinator"]}
    for original, copies in places.items():
        for name in copies:
            (out / name).mkdir(parents=True)
            for path in (run / original).glob("*.csv"):
                _enlarge_table(path, out / name / path.name, [name] if original == "disco1" else names, days)
            if original != "coordinator":
                shutil.copy(run / original / "costs.json", out / name)
                wiring = json.loads((run / original / NETWORK_FILE).read_text())
                wiring["ties"] = dict.fromkeys(names if name == "iso" else [name], wiring["ties"]["disco1"])
                (out / name / NETWORK_FILE).write_text(json.dumps(wiring))
    summary = json.loads((run / "summary.json").read_text())
    summary["costs"] = {"iso": summary["costs"]["iso"]} | dict.fromkeys(names, summary["costs"]["disco1"])
    (out / "summary.json").write_text(json.dumps(summary))
    _enlarge_trace(run / "coordinator/trace.msgpack", out / "coordinator/trace.msgpack", names, days)
    return out


def _enlarge_table(source, target, ties, days):
    header, *lines = (text.split(",") for text in source.read_text().splitlines())
    if named := sum(name in ("disco", "tie") for name in header[:2]):
        lines = [[*[tie] * named, *cells[named:]] for tie in ties for cells in lines if cells[0] == "disco1"]
    at = header.index("hour")
    longer = (
        [*cells[:at], str(int(cells[at]) + 24 * day), *cells[at + 1 :]]
        for start in range(0, len(lines), 24)
        for day in range(days)
        for cells in lines[start : start + 24]
    )
    target.write_text("".join(",".join(cells) + "\n" for cells in (header, *longer)))


def _enlarge_trace(source, target, names, days):
    def copy(message, ties):
        arrays = {key: value for key, value in vars(message).items() if isinstance(value, np.ndarray)}
        changes = {key: np.tile(value[:1], (len(ties), days)) for key, value in arrays.items()}
        return replace(message, **changes, **({} if isinstance(message, Response) else {"ties": ties}))

    with TraceReader(source) as reader:
        terms = reader.header.terms
        wider = Terms(terms.name, 24 * days, tuple(replace(terms.ties[0], name=name) for name in names))
        writer = TraceWriter.create(target, replace(reader.header, terms=wider))
        parties = {"iso": {"iso": tuple(names)}, "disco1": {name: (name,) for name in names}}
        for record in reader:
            if isinstance(record, Passage) and isinstance(
                sent := record.message(), Request | Response | Finish
            ):
                for party, ties in parties.get(record.party, {}).items():
                    writer.passage(party, record.direction, encode(copy(sent, ties)), record.rejected)
        writer.close()
