"""The page of `tieline reproduce`: the paper's Section IV, with our numbers beside its own."""

from collections.abc import Iterator
from pathlib import Path

from markupsafe import Markup

from protocol.terms import ISO
from tieline.studies import printed
from tieline.studies.charts import write_study_page
from tieline.studies.paper_figures import (
    LABELS,
    Runs,
    change_charts,
    changes,
    disco_cost_chart,
    exchange_charts,
    iterations_of,
    outputs,
)
from tieline.studies.reproduction_result import Reproduction
from tieline.studies.sweep_page import cost_charts

_PRINTED_TO_MW = 0.051  # Table I has one decimal

Cells = tuple[list[str], list[list[str]]]  # a header and rows


def write_paper_page(path: Path, found: Reproduction) -> None:
    has_six_bus = all(case in found.runs for case in printed.SIX_BUS)
    write_study_page(
        path,
        "paper",
        "The paper's case studies, rerun",
        found=found,
        six_bus=list(_six_bus(found)) if has_six_bus else [],
        dispatch=list(_dispatch(found.runs[printed.SIX_BUS[0]])) if has_six_bus else [],
        sensitivity=[
            chart
            for method, sweep in found.sweeps.items()
            for chart in cost_charts(sweep, f"fig5-{method}", LABELS[method])
        ],
        ieee118=_ieee118(found) if found.runs.get(printed.IEEE118) else None,
    )


def _six_bus(found: Reproduction) -> Iterator[dict[str, object]]:
    cases = [found.runs[case] for case in printed.SIX_BUS]
    for place, case in enumerate(printed.SIX_BUS):
        figure, by_method = place + 2, changes(cases[place - 1], cases[place]) if place else {}
        told = [
            [f"{unit} of {operator}, hour {hour}", f"{mw:+.2f}"]
            + [f"{units[operator, unit][hour - 1]:+.2f}" for units in by_method.values()]
            for operator, unit, hour, mw in printed.CHANGES.get(figure, ())
        ]
        yield {
            "table": printed.CASES[case].table,
            "costs": _costs(found, case),
            "changes": (["named in the text, MW", "printed", *map(LABELS.__getitem__, by_method)], told),
            "charts": list(change_charts(figure, by_method)) if by_method else [],
        }


def _dispatch(runs: Runs) -> Iterator[tuple[str, str, Cells | None]]:
    header = ["hour", *(f"{operator} {unit}" for operator, unit in printed.DISPATCH)]
    for method, run in runs.items():
        if method == "central":
            continue
        if not run.ok:
            yield LABELS[method], run.message, None
            continue
        ours = outputs(run)
        columns = [list(zip(ours[unit], values, strict=True)) for unit, values in printed.DISPATCH.items()]
        gaps = [abs(mw - told) for column in columns for mw, told in column]
        equal = sum(gap <= _PRINTED_TO_MW for gap in gaps)
        tally = f"{equal} of {len(gaps)} cells are as printed; the largest difference is {max(gaps):.1f} MW."
        rows = [
            [str(hour), *(_cell(*pair) for pair in row)]
            for hour, row in enumerate(zip(*columns, strict=True), 1)
        ]
        yield LABELS[method], tally, (header, rows)


def _cell(mw: float, told: float) -> str:
    ours = f"{round(mw, 1) + 0:g}"
    return (
        ours if abs(mw - told) <= _PRINTED_TO_MW else Markup("<strong>{}</strong> ({:g})").format(ours, told)
    )


def _costs(found: Reproduction, case: str) -> Cells:
    paper, runs = printed.CASES[case], found.runs[case]

    def cost(ours: float | None, told: float) -> str:
        if ours is None:
            return "–"
        return f"{ours:,.0f}" + f" ({round(ours / told - 1, 4) + 0:+.2%})" * (case != printed.IEEE118)

    rows = [
        [name, f"{told:,}", *(cost(run.costs.get(name), told) for run in runs.values())]
        for name, told in paper.costs.items()
    ]
    totals = (cost(run.total_cost, paper.total) for run in runs.values())
    rows += [
        ["total", f"{paper.total:,}", *totals],
        [
            "above central",
            f"{paper.total / paper.central - 1:.3%}",
            *(found.gap_text(case, each) for each in runs),
        ],
        [
            "iterations of Steps 2 to 5",
            str(paper.iterations),
            *(str(iterations_of(run) or "") for run in runs.values()),
        ],
        ["rounds in all", "", *(str(run.rounds or "") for run in runs.values())],
        ["seconds", f"{paper.seconds:g}", *(f"{run.wall_seconds:.1f}" for run in runs.values())],
        ["outcome", "", *(found.outcome(case, method) for method in runs)],
    ]
    title = "$" if case == printed.IEEE118 else "$ (against printed)"
    return [title, "printed", *map(LABELS.__getitem__, runs)], rows


def _ieee118(found: Reproduction) -> dict[str, object]:
    runs, paper = found.runs[printed.IEEE118], printed.CASES[printed.IEEE118]
    distributed = {method: run for method, run in runs.items() if method != "central"}
    return {
        "central": f"${paper.central:,}",
        "discos": f"${paper.total - paper.costs[ISO]:,}",
        "costs": _costs(found, printed.IEEE118),
        "hour": printed.EXCHANGE_HOUR,
        "exchanges": [chart for method, run in distributed.items() for chart in exchange_charts(method, run)],
        "disco_costs": disco_cost_chart(runs),
    }
