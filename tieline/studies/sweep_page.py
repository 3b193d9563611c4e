"""The plot of a sweep: total cost along the longest axis of its grid, a curve for each step of the next."""

from collections.abc import Sequence
from pathlib import Path

from tieline.options.overrides import Overrides
from tieline.pages.report.amounts import money
from tieline.studies.charts import Chart, Trace, axis, write_study_page
from tieline.studies.grid import NAMES
from tieline.studies.sweep_result import Sweep, SweepPoint

_TITLES = dict(zip(NAMES, ("LOLP", "line TLOP", "tie TLOP", "load σ", "wind σ", "solar σ"), strict=True))
_RAMP = ((37, 99, 176), (35, 160, 140), (220, 174, 46), (194, 59, 59))


def write_sweep_page(path: Path, sweep: Sweep) -> None:
    costs = [point.total_cost for point in sweep.points if point.total_cost is not None]
    numbers = [
        ("Points", str(len(sweep.points))),
        ("Without a schedule", str(len(sweep.points) - len(costs))),
    ]
    if costs:
        numbers += [("Lowest cost", money(min(costs))), ("Highest cost", money(max(costs)))]
    fixed = [name for name in NAMES if len(set(sweep.grid.values.get(name, ()))) == 1]
    write_study_page(
        path,
        "sweep",
        f"Sweep of {sweep.scenario}",
        sweep=sweep,
        fixed=_described(sweep.points[0].overrides, fixed),
        headlines=numbers,
        charts=cost_charts(sweep, "cost", "All operators together"),
        points=_points_table(sweep),
    )


def cost_charts(sweep: Sweep, anchor: str, title: str) -> list[Chart]:
    """One chart for each combination of the axes beyond the two longest."""
    axes = sorted(sweep.grid.axes, key=lambda names: -len(set(sweep.grid.values[names[0]])))
    along, *others = axes
    others = [names for names in others if any(len(set(sweep.grid.values[name])) > 1 for name in names)]
    across, beyond = others[0] if others else (), [name for names in others[1:] for name in names]
    values = sweep.grid.values[along[0]]
    layout = {
        "xaxis": axis(
            _TITLES[along[0]] + "".join(f", with {_TITLES[name]}" for name in along[1:]),
            **_ticks(sorted(set(values))),
            autorange="reversed" if values[0] > values[-1] else True,
            type="log" if 0 < 30 * min(values) < max(values) else "linear",
        ),
        "yaxis": axis("Total cost, $", tickformat=",~f"),
        "yaxis2": {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
        "showlegend": True,
    }
    charts = []
    for number, (where, points) in enumerate(_grouped(sweep.points, beyond).items(), 1):
        curves = _grouped(points, across)
        traces = [
            trace
            for position, (name, curve) in enumerate(curves.items())
            for trace in _curve(name, curve, along, position / max(len(curves) - 1, 1))
        ]
        notes = ["A cross marks a point without a schedule."] * any(p.total_cost is None for p in points)
        notes += ["A hollow point did not converge."] * any(map(_is_unconverged, points))
        charts.append(Chart(f"{anchor}-{number}", where or title, " ".join(notes), traces, layout))
    return charts


def _ticks(values: list[float]) -> dict[str, object]:
    shown = values[:: len(values) // 12 + 1]
    return {
        "tickvals": [value * 100 for value in shown],
        "ticktext": [f"{value * 100:g}%" for value in shown],
    }


def _described(overrides: Overrides, names: Sequence[str]) -> str:
    return ", ".join(f"{_TITLES[name]} {getattr(overrides, name) * 100:g}%" for name in names)


def _is_unconverged(point: SweepPoint) -> bool:
    return point.total_cost is not None and not point.converged


def _grouped(points: list[SweepPoint], names: Sequence[str]) -> dict[str, list[SweepPoint]]:
    groups: dict[str, list[SweepPoint]] = {}
    for point in points:
        groups.setdefault(_described(point.overrides, names), []).append(point)
    return groups


def _curve(name: str, points: list[SweepPoint], along: Sequence[str], position: float) -> list[Trace]:
    def place(point: SweepPoint) -> float:
        return float(getattr(point.overrides, along[0]) * 100)

    points = sorted(points, key=place)
    failed = [point for point in points if point.total_cost is None]
    common = {"name": name or "total cost", "legendgroup": name, "tint": _tint(position)}
    costs = {
        "x": list(map(place, points)),
        "y": [point.total_cost for point in points],
        "text": [_described(point.overrides, along) for point in points],
        "mode": "lines+markers",
        "marker": {
            "size": 7,
            "symbol": ["circle-open" if _is_unconverged(point) else "circle" for point in points],
        },
        "hovertemplate": "%{text}: %{y:$,.2f}",
    }
    crosses = {
        "x": list(map(place, failed)),
        "y": [0.8 + 0.17 * position] * len(failed),
        "text": [f"{_described(point.overrides, along)}: {point.status}" for point in failed],
        "name": f"{name}: no schedule".removeprefix(": "),
        "yaxis": "y2",
        "mode": "markers",
        "marker": {"symbol": "x", "size": 10},
        "hovertemplate": "%{text}",
        "showlegend": False,
    }
    return [common | costs, *([common | crosses] if failed else [])]


def _tint(position: float) -> str:
    """From blue at 0 to red at 1, so that the curves show their order."""
    step = min(int(position * (len(_RAMP) - 1)), len(_RAMP) - 2)
    share = position * (len(_RAMP) - 1) - step
    return "#" + "".join(
        f"{round(a + (b - a) * share):02x}" for a, b in zip(*_RAMP[step : step + 2], strict=True)
    )


def _points_table(sweep: Sweep) -> tuple[list[str], list[list[str]], int]:
    names = [name for name in NAMES if name in sweep.grid.values]
    rows = (
        [
            *(f"{getattr(point.overrides, name) * 100:g}%" for name in names),
            point.outcome if point.total_cost is not None else f"{point.outcome}: {point.message}",
            "" if point.total_cost is None else f"{point.total_cost:,.2f}",
            str(point.rounds or ""),
        ]
        for point in sweep.points
    )
    header = [*(_TITLES[name] for name in names), "outcome", "total cost, $", "rounds"]
    return header, list(rows), len(names) + 1
