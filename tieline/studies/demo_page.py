"""The demo's page."""

from pathlib import Path

import numpy as np

from protocol.terms import Array
from tieline.audit.privacy import wording
from tieline.audit.privacy.yardstick import OPEN, RESULT, SEALED
from tieline.studies.charts import Chart, Trace, axis, write_study_page
from tieline.studies.demo import SOURCES, Demo

_TINTS = {OPEN: "orange", SEALED: "blue", RESULT: "green"}
_MOST_SCHEDULES = 40


def write_demo_page(path: Path, demo: Demo) -> None:
    name, yardstick = demo.disco, demo.yardstick
    (_, _, _, cost), *_ = demo.paid()[1]
    opened, sealed = (yardstick.look(source).other_schedules.get(name, 0) for source in (OPEN, SEALED))
    found = [len(demo.score(source).recovered) for source in (OPEN, SEALED)]
    headlines = [
        ("Other schedules seen", f"{opened} → {sealed}", "open → sealed"),
        (
            "Net load known to within",
            f"{demo.net_load_error(OPEN)} → {demo.net_load_error(SEALED)}",
            f"{demo.net_load_error(RESULT)} from the result alone",
        ),
        ("Cost coefficients found", f"{found[0]} → {found[1]}", f"of {demo.score(OPEN).units} units"),
        ("Cost of sealing", cost, "of the total cost"),
    ]
    write_study_page(
        path,
        "demo",
        f"What an onlooker learns of {name}",
        demo=demo,
        headlines=headlines,
        charts=_charts(demo),
        legend=wording.legend(yardstick),
        looks=wording.yardstick_table(yardstick),
        caveat=wording.caveats(demo.audit.findings)[0],
    )


def _charts(demo: Demo) -> list[Chart]:
    name, prices, true = demo.disco, demo.yardstick.prices, demo.score(OPEN)
    seen = {source: demo.yardstick.look(source).answers[name] for source in SOURCES}
    steps = np.arange(1, len(true.true_net_load) + 1, dtype=float)
    time = axis("Hour" if demo.audit.terms.step_minutes == 60 else "Step")
    loads, curves = [_truth(steps, true.true_net_load)], [_truth(prices, true.true_curve)]
    for source, answers in seen.items():
        loads.append(_line(steps, answers.net_load, SOURCES[source], _TINTS[source]))
        if answers.curve[0].size:
            curves.append(_line(prices, np.interp(prices, *answers.curve), SOURCES[source], _TINTS[source]))
    agreed = _line(steps, seen[RESULT].flows[0], "agreed", _TINTS[RESULT], width=3)
    disclosures = demo.audit.findings.disclosures
    assert disclosures
    shown = {
        OPEN: list(seen[OPEN].flows[:_MOST_SCHEDULES]),
        SEALED: [opening.flows[name] for opening in disclosures.openings if name in opening.flows],
    }
    span = np.concatenate([*shown[OPEN], *shown[SEALED]])
    flows = {
        "xaxis": time,
        "yaxis": axis("MW", range=[span.min() - 0.05 * np.ptp(span), span.max() + 0.05 * np.ptp(span)]),
    }
    notes = {OPEN: "Each is an answer to a known price.", SEALED: "All other answers went into masked sums."}
    return [
        *(
            Chart(
                f"flows-{number}",
                f"Its tie flows seen in {SOURCES[source]}",
                notes[source],
                [
                    *(
                        _line(steps, each, "seen", _TINTS[source], width=1) | {"showlegend": not place}
                        for place, each in enumerate(shown[source])
                    ),
                    agreed,
                ],
                flows,
            )
            for number, source in enumerate(shown)
        ),
        Chart(
            "load",
            "Its net load, as inferred",
            "Load less renewables.",
            loads,
            {"xaxis": time, "yaxis": axis("MW")},
        ),
        Chart(
            "curve",
            "Its own generation, as inferred",
            "By how much it cuts its import as the price rises.",
            curves,
            {"xaxis": axis("Price, $/MWh"), "yaxis": axis("MW")},
        ),
    ]


def _truth(x: Array, y: Array) -> Trace:
    return _line(x, y, "the truth", "grey", width=6) | {"opacity": 0.5}


def _line(x: Array, y: Array, name: str, tint: str, width: float = 2) -> Trace:
    points = {"x": np.round(x, 4).tolist(), "y": np.round(y, 4).tolist()}
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "tint": tint,
        "line": {"width": width},
        **points,
    }
