"""What a DISCO could offer, as one offline page."""

from pathlib import Path

import numpy as np

from grid.data.flexibility import Flexibility
from protocol.terms import Array, Terms
from tieline.studies.charts import Chart, Trace, axis, write_study_page

OFFER_PAGE = "offer.html"

_TINTS = ("blue", "green", "orange", "purple")


def write_offer_page(path: Path, name: str, offer: Flexibility, terms: Terms) -> None:
    less, more = offer.scheduled_mw - offer.least_mw, offer.most_mw - offer.scheduled_mw
    headlines = [
        (f"Could take {word}", f"{mw.max():z,.2f} MW", f"in {terms.step_name(int(mw.round(3).argmax()))}")
        for word, mw in (("less by", less), ("more by", more))
    ]
    charts = [_range(offer, terms), _curves(offer, terms), _all_steps(offer, terms)]
    write_study_page(
        path, "offer", f"What {name} could offer", terms=terms, headlines=headlines, charts=charts
    )


def _range(offer: Flexibility, terms: Terms) -> Chart:
    def line(name: str, mw: Array, tint: str, **more: object) -> Trace:
        shape = {"mode": "lines" if len(mw) > 1 else "markers", "line": {"shape": "hvh"}}
        return {"name": name, "y": _plain(mw), "x0": 1, "tint": tint, **shape, **more}

    traces = [
        line("Least", offer.least_mw, "sky"),
        line("Most", offer.most_mw, "sky", fill="tonexty"),
        line("At the tariff", offer.scheduled_mw, "orange"),
    ]
    note = "Each step by itself: a store or a ramp cannot give its all in every step."
    layout = {"xaxis": _steps(terms), "yaxis": axis("MW taken"), "showlegend": True}
    return Chart("range", "Least and most flow", note, traces, layout)


def _curves(offer: Flexibility, terms: Terms) -> Chart:
    by_flow = np.argsort(offer.scheduled_mw, kind="stable")
    steps = np.unique(by_flow[np.linspace(0, terms.steps - 1, len(_TINTS)).astype(int)]).tolist()
    traces = [
        {
            "name": terms.step_name(step),
            "x": _plain(offer.prices[:, step]),
            "y": _plain(offer.flow_mw[:, step]),
            "mode": "lines+markers",
            "marker": {"size": 4},
            "tint": tint,
        }
        for step, tint in zip(steps, _TINTS, strict=False)
    ]
    note = "From the step of its lowest flow to that of its highest. Each point is a whole schedule."
    layout = {"xaxis": axis("Price, $/MWh"), "yaxis": axis("MW taken"), "showlegend": True}
    return Chart("curves", "MW against price", note, traces, layout)


def _all_steps(offer: Flexibility, terms: Terms) -> Chart:
    trace = {
        "type": "heatmap",
        "x0": 1,
        "y": _plain(offer.premiums),
        "z": _plain(offer.flow_mw - offer.scheduled_mw),
        "zmid": 0,
        "colorscale": "RdBu",
        "colorbar": {"title": {"text": "MW"}, "thickness": 12},
        "hovertemplate": "%{z:+,.3f} MW at %{y:+,.2f} $/MWh, in %{x}<extra></extra>",
    }
    note = "The change of flow if the tariff were higher or lower in all steps alike."
    layout = {"xaxis": _steps(terms), "yaxis": axis("Premium, $/MWh"), "hovermode": "closest"}
    return Chart("steps", "All steps", note, [trace], layout)


def _steps(terms: Terms) -> dict[str, object]:
    return axis("Hour" if terms.step_minutes == 60 else "Step")


def _plain(values: Array) -> object:
    return values.round(4).tolist()
