"""The words and figures that report.jinja lays out."""

import math
from collections.abc import Iterable, Iterator

from protocol.phrases import counted, some
from protocol.terms import COORDINATOR, ISO
from protocol.wire.messages import Status
from tieline.pages.report.amounts import money, percent
from tieline.pages.report.contents import PageContents
from tieline.pages.report.view import CENTRAL, View

Figure = tuple[str, str, str]

_VERDICTS = {
    Status.AGREED: "Agreed",
    Status.INFEASIBLE: "Infeasible",
    Status.NO_AGREEMENT: "No agreement",
    Status.ROUND_LIMIT: "Round limit reached",
    Status.TIME_LIMIT: "Time limit reached",
    Status.SOLVER_FAILED: "Solver failed",
    Status.PARTY_LOST: "Party lost",
    Status.INTERRUPTED: "Interrupted",
    Status.PROVISIONAL: "Provisional",
    None: "Unfinished",
}


def title(view: View) -> str:
    return ": ".join(filter(None, (view.scenario, view.party, _verdict(view))))


def texts(view: View, contents: PageContents) -> dict[str, object]:
    ok = view.status is Status.AGREED
    flawless = view.converged and not view.islanded and not any(point.alarm for point in contents.digest)
    return {
        "view": view,
        "contents": contents,
        "facts": list(_facts(view, contents)),
        "verdict": _verdict(view),
        "mood": "good" if ok and flawless else "mixed" if ok or view.status is Status.PROVISIONAL else "bad",
        "sealed": contents.openings is not None and f"Sealed, {counted(contents.openings, 'opening')}",
        "notices": list(_notices(view)),
        "headlines": [*_cost_figures(view, contents), *_effort_figures(view, contents)],
        "sections": list(_sections(view, contents)),
        "cost_table": _cost_table(contents),
        "payment_table": _payment_table(contents),
    }


def _verdict(view: View) -> str:
    if view.status is Status.AGREED and view.method == CENTRAL:
        return "Solved"
    return (
        "Islanded" if view.status is Status.AGREED and view.party in view.islanded else _VERDICTS[view.status]
    )


def _facts(view: View, contents: PageContents) -> Iterator[str]:
    yield f"Report for {view.party}" if view.party else "Run report"
    if view.party in (None, COORDINATOR, ISO) and (contents.terms or view.party is None):
        discos = len(contents.terms.discos) if contents.terms else len(contents.costs) - 1
        if discos >= 0:
            yield f"ISO and {counted(discos, 'DISCO')}" if discos else "ISO alone"
    if contents.clock:
        yield contents.clock.span
    if contents.windows > 1:
        yield f"rolling horizon of {counted(contents.windows, 'window')}"
    if contents.changes:
        yield f"revised from {contents.changes.at}"
    if view.method:
        yield "all data pooled" if view.method == CENTRAL else f"{view.method} method"


def _notices(view: View) -> Iterator[str]:
    yield from view.notes
    if view.status is Status.AGREED and not view.converged:
        yield "The schedule is valid, but the search for a cheaper one was cut short."
    if view.islanded and view.party not in view.islanded:
        yield f"Islanded, with no flow on the tie: {some(view.islanded, 20)}."
    if view.overrides:
        yield f"The scenario's values were overridden with {view.overrides}."


def _cost_figures(view: View, contents: PageContents) -> Iterator[Figure]:
    costs = {name: cost.total for name, cost in contents.costs.items()}
    if view.status is not Status.AGREED:
        yield "Total cost" if view.party is None else "Cost", "None", "there is no schedule"
    elif view.party is None:
        total = sum(costs.values())
        yield "Total cost", money(total), f"of {counted(len(costs), 'operator')}"
        if len(costs) > 1:
            iso = costs.get(ISO, 0.0)
            for name, cost in (("ISO", iso), ("DISCOs", total - iso)):
                yield (
                    name,
                    money(cost),
                    f"{percent(cost / total)} of the total" if 0 <= cost <= total > 0 else "",
                )
    elif costs:
        yield "Own cost", money(costs[view.party]), "before payments at the ties"
        for payment in contents.payments.values():
            yield "Pays" if payment >= 0 else "Is paid", money(abs(payment)), "for its tie flows"
            yield "Net position", money(costs[view.party] + payment), "own cost plus payment"
        if (gain := contents.costs[view.party].gain_from_deviating) is not None:
            yield "Could gain", money(gain), "by deviating at the agreed prices"
    elif contents.certified_cost is not None:
        yield "Total cost", money(contents.certified_cost), "unmasked by --certify"
    if view.gap is not None and view.lower_bound is not None:
        at_most = math.ceil(view.gap * 1e5) / 1e5
        yield "Above the optimum", f"≤\N{NO-BREAK SPACE}{at_most:.3%}", f"bound {money(view.lower_bound)}"


def _effort_figures(view: View, contents: PageContents) -> Iterator[Figure]:
    took = None if view.seconds is None else f"{view.seconds:,.1f} s"
    if contents.traffic:
        yield "Rounds", f"{contents.rounds:,}", f"in {took}" if took else "in which it was asked"
        yield "Messages", f"{contents.traffic.messages:,}", f"{_size(contents.traffic.bytes)} in all"
    elif took:
        yield "Time", took, "from start to finish"


def _sections(view: View, contents: PageContents) -> Iterator[tuple[str, str, str]]:
    """The anchor, the heading and the opening words of each."""
    if view.status is not Status.AGREED and "negotiation" in contents.data:
        yield "stall", "Where it stalled", ""
    if contents.changes:
        yield "changes", "What changed", f"Steps before {contents.changes.at} are as in the earlier run."
    if contents.costs:
        yield "network", "Network", contents.network_note
        yield "costs", "Costs", ""
    if contents.converging:
        yield "negotiation", "Negotiation", "Each side answers the other's flows until they meet."
    if "negotiation" in contents.data:
        yield "messages", "Messages", "Step through what passed between the parties."
    if contents.incidents:
        yield "incidents", "Incidents", ""
    if "ties" in contents.data:
        yield "ties", "Ties", "A flow is positive from the ISO to the DISCO."
    if "operators" in contents.data:
        yield "schedules", "Schedules", ""
    if "privacy" in contents.data:
        yield "privacy", "Privacy", ""


def _cost_table(contents: PageContents) -> tuple[list[str], list[list[str]]]:
    costs = contents.costs.values()
    further = {
        "Shed load": [cost.shedding for cost in costs],
        "Reserve shortfall": [cost.reserve_shortfall for cost in costs],
        "Own terms": [cost.own for cost in costs],
    }
    columns = {
        "Running": [cost.running for cost in costs],
        "Starts and stops": [cost.startup + cost.shutdown for cost in costs],
        **{heading: amounts for heading, amounts in further.items() if any(amounts)},
        "Total": [cost.total for cost in costs],
    }
    return _money_table(contents.costs, columns)


def _payment_table(contents: PageContents) -> tuple[list[str], list[list[str]]]:
    payments = contents.payments
    costs = [contents.costs[name].total for name in payments]
    net = [cost + payment for cost, payment in zip(costs, payments.values(), strict=True)]
    return _money_table(payments, {"Own cost": costs, "Payment": list(payments.values()), "Net": net})


def _money_table(names: Iterable[str], columns: dict[str, list[float]]) -> tuple[list[str], list[list[str]]]:
    rows = [
        [name, *(f"{amount:z,.2f}" for amount in amounts)]
        for name, *amounts in zip(names, *columns.values(), strict=True)
    ]
    return ["Operator", *(f"{heading},\N{NO-BREAK SPACE}$" for heading in columns)], rows


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e6 else f"{count / 1e3:,.1f} kB"
