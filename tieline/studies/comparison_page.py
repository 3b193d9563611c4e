"""A comparison of runs as one offline page."""

from collections.abc import Callable, Iterator
from pathlib import Path

from tieline.pages.shell import check_place
from tieline.studies.charts import Chart, Trace, axis, write_study_page
from tieline.studies.comparison import Compared, Comparison, differences_table
from tieline.studies.gains import Gains

_TINTS = ("blue", "orange", "green", "purple", "gold", "sky", "red", "grey")
_SMALLEST_MW = 1e-6  # a logarithmic axis has no place for an exact agreement
_TITLE = "Runs compared"


def write_comparison_page(path: Path, comparison: Comparison, force: bool = False) -> None:
    check_place(path, force, renewable=f"<title>{_TITLE}</title>")
    write_study_page(
        path,
        "comparison",
        _TITLE,
        comparison=comparison,
        gains=[(run, _gains_chart(place, run)) for place, run in enumerate(comparison.settled)],
        convergence=list(_convergence(comparison)),
        schedules=list(_schedules(comparison)),
        others=[(run, differences_table(run)) for run in comparison.others if run.differences],
    )


def _series(comparison: Comparison, values: Callable[[Compared], Trace]) -> list[Trace]:
    """Each run keeps its colour from chart to chart."""
    return [
        {"users_name": run.name, "tint": _TINTS[position % len(_TINTS)], **trace}
        for position, run in enumerate(comparison.runs)
        if (trace := values(run))["y"]
    ]


def _gains_chart(place: int, run: Gains) -> Chart:
    ranked = sorted(run.operators, key=lambda each: -each.gain)
    bars = [
        {"users_x": [each.operator for each in some], "y": [round(each.gain, 2) for each in some]}
        | {"type": "bar", "name": name, "tint": tint}
        for name, tint, loses in (("Gains", "green", False), ("Loses", "red", True))
        if (some := [each for each in ranked if each.loses == loses])
    ]
    layout = {"xaxis": {"type": "category"}, "yaxis": axis("Gain, $"), "barmode": "relative"}
    return Chart(f"gains-{place}", "Gain by operator", "A bar below zero is a loss.", bars, layout)


def _convergence(comparison: Comparison) -> Iterator[Chart]:
    for column, (anchor, title) in enumerate((("round", "Round"), ("time", "Seconds"))):

        def curve(run: Compared, column: int = column) -> Trace:
            mw = [max(point[2], _SMALLEST_MW) for point in run.mismatch]
            return {"x": [point[column] for point in run.mismatch], "y": mw, "mode": "lines"}

        layout = {
            "xaxis": axis(title),
            "yaxis": axis("Mismatch, MW", type="log", minexponent=3),
            "showlegend": True,
        }
        note = "How far apart the two sides' flows are; in sealed rounds, their totals."
        if traces := _series(comparison, curve):
            yield Chart(f"by-{anchor}", f"Mismatch by {anchor}", note, traces, layout)


def _schedules(comparison: Comparison) -> Iterator[Chart]:
    def layout(unit: str, **more: object) -> dict[str, object]:
        return {"xaxis": axis("Step"), "yaxis": axis(unit, **more), "showlegend": True}

    def flow(run: Compared) -> Trace:
        width = 5 if run is comparison.reference else 2  # or an equal run would hide it
        return {"y": run.total_flow, "x0": 1, "mode": "lines", "line": {"shape": "hvh", "width": width}}

    if flows := _series(comparison, flow):
        yield Chart("flows", "Flow on all ties", "Positive towards the DISCOs.", flows, layout("MW"))
    if most := max((count for run in comparison.runs for count in run.switched), default=0):
        bars = _series(comparison, lambda run: {"y": run.switched, "x0": 1, "type": "bar"})
        note = "On in one run and off in the other."
        yield Chart("switched", "Units committed otherwise", note, bars, layout("Units", dtick=most // 6 + 1))
