"""The findings in sentences. The terminal and the report both use these, so that they claim the same."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from protocol.phrases import counted
from protocol.terms import COORDINATOR, ISO
from tieline.audit.privacy.findings import Party, PrivacyFindings

if TYPE_CHECKING:
    from grid.data.operator import Operator
    from tieline.audit.privacy.scoring import Scores
    from tieline.audit.privacy.yardstick import Yardstick

CAVEATS = (
    "These inferences are the least that leaks. A better method, outside knowledge or the traces of many "
    "days would give more, and a coordinator that chose its questions could map every curve.",
    "No search of the bytes can rule out data that an altered agent hides in the last digits of its flows, "
    "in its keys or in its timing.",
)
_SEALED_CAVEAT = (
    "These inferences are the least that leaks. The result itself, the totals and the timing are not hidden, "
    "and a sum hides a DISCO only among others of its size that move as well."
)
_FLAGS = {
    "same_as": "which of its commitments were alike",
    "steady": "whether its objective had come to rest",
    "cut_short": "that its time limit ended a search",
    "openings_left": "how many more openings it allows",
    "cheaper": "bounds on how much more one schedule costs it than another",
}
_CODES = {
    "infeasible": "that it has no feasible schedule",
    "islanded": "that it went its own way",
    "solver_failed": "that its solver failed",
    "refused": "that it refused a question",
}


class Disclosure(NamedTuple):
    holds: str
    sent: str
    learned: str
    gave_away: str
    central: str  # what a central solve would have needed


def account(findings: PrivacyFindings, name: str, operator: Operator | None = None) -> Disclosure:
    """`operator`, if at hand, makes what it holds specific."""
    if name == COORDINATOR:
        return _coordinator_account(findings)
    party = findings.parties[name]
    return Disclosure(
        holds=_holdings(operator),
        sent=_sent(party),
        learned=_iso_learned(findings, party) if name == ISO else _disco_learned(party),
        gave_away=_listed([*_shown(findings, name), *_signals(party)]) or "That it took part.",
        central="All that it holds, handed to whoever solves.",
    )


def caveats(findings: PrivacyFindings) -> tuple[str, ...]:
    return (_SEALED_CAVEAT, *CAVEATS[1:]) if findings.disclosures else CAVEATS


def headlines(findings: PrivacyFindings, scores: Scores | None = None) -> list[str]:
    """What can be inferred from this trace, most telling first."""
    lines = [*(_about_sums(findings) if findings.disclosures else _about_discos(findings, scores))]
    if any(answers.last_prices is not None for answers in findings.iso.values()):
        error = scores.iso_price_error if scores else None
        scored = "" if error is None else f", to within {share(error)} of the true ones on average"
        lines.append(f"The ISO's answers give its nodal price at every tie and step{scored}.")
    if findings.points_known_to_iso:
        lines.append(
            f"The ISO is told the DISCOs' flows too, and can work out at least "
            f"{findings.points_known_to_iso:,} of the {_points(findings):,} points from its own messages."
        )
    if len(findings.terms.ties) > len(findings.terms.discos):
        lines.append(
            "Where a DISCO's lines join its ties, their equivalent and the flows through them are shown."
        )
    lines += about_reach(findings)
    lines += _about_comparisons(findings)
    if findings.totals:
        lines.append(
            f"--certify told the coordinator the total cost, ${findings.totals[0]:,.2f}, and its bound, "
            f"${findings.totals[1]:,.2f}."
        )
    if any(party.masked_terms for party in findings.parties.values()):
        lines.append(
            "The masks hide an operator's own cost unless all its partners side with the coordinator."
        )
    return lines or ["This trace holds no answer with a tie flow, so there is nothing to infer from."]


def about_reach(findings: PrivacyFindings) -> list[str]:
    return [f"The ISO was told {_reach(findings)}."] if _reach(findings) else []


def _reach(findings: PrivacyFindings) -> str:
    """What the ISO was told of the DISCOs' flexibility, if anything."""
    if findings.offers:
        power = max(float(offer.store.discharge_power.max(initial=0)) for offer in findings.offers)
        stores = f", and the schedule and range of their stores ({power:,.4g} MW in all)" * (power > 0)
        return f"the DISCOs' joint supply curve{stores}"
    if findings.offers_told:
        return "the DISCOs' joint supply curve and stores, under a mask that only it can lift"
    if not findings.reach_shown:
        return ""
    if findings.disclosures:
        return "how far all DISCOs together are taken to move, their stores included"
    stores = f", and that of the stores of {counted(len(findings.stores_shown), 'DISCO')}"
    return f"each DISCO's flexible range in every step{stores * bool(findings.stores_shown)}"


def share(fraction: float) -> str:
    """An error is never rounded to nothing, which would read as no leak."""
    return f"{fraction:.1%}" if fraction >= 0.001 else f"{max(fraction, 1e-5):.3%}"


def yardstick_table(yardstick: Yardstick) -> tuple[list[str], list[list[str]]]:
    """A header and rows: what each observer can infer."""
    rows = []
    for look in yardstick.looks:
        found = yardstick.known_to(look)
        errors = found.split_error, found.shape_error, found.curve_error
        rows.append(
            [
                look.source,
                look.observer,
                f"{found.other_schedules:,}",
                share(found.net_load_error),
                *("" if error is None else f"±{share(error)}" for error in errors),
                "" if found.range_seen is None else f"{found.range_seen:.0%}",
                f"{found.costs_found}/{found.units}",
            ]
        )
    titles = ["schedules", "net load known to within", "split", "shape", "curve", "range", "costs"]
    return ["inferred from", "by", *titles], rows


def legend(yardstick: Yardstick) -> str:
    scored = len(yardstick.looks[-1].scores)
    whom = "the DISCO" if scored == 1 else f"the median of {scored}{' other' * bool(yardstick.allies)} DISCOs"
    return (
        f"Schedules seen beside the agreed one; for {whom}, how closely its net load is known, that load "
        "given the DISCOs' true total, its shape and its price curve (smaller is a greater leak), and "
        "how much of its range was seen; units with a cost coefficient found."
    )


def _points(findings: PrivacyFindings) -> int:
    return sum(int(answers.priced.sum()) for answers in findings.discos.values())


def _about_sums(findings: PrivacyFindings) -> Iterable[str]:
    seen = findings.disclosures
    assert seen
    if seen.summed:
        each = "the total alone" if seen.most_sums == 1 else f"at most {seen.most_sums} sums"
        yield f"{counted(len(seen.summed), 'round')} showed sums of the DISCOs' flows: {each} for each step."
    if offers := findings.offers_told:
        yield (
            f"{counted(offers, 'offer')} showed the ISO how that total follows the price, and what all "
            "stores together do. If only one DISCO has units or stores, that is its own."
        )
    if len(seen.cost_changes) > 1:
        yield f"Sums of costs showed how the total cost differs between {len(seen.cost_changes):,} schedules."
    if not seen.openings:
        yield "No DISCO's own flows were opened."
        return
    others = max(findings.other_schedules.values(), default=0)
    rest = f"{counted(others, 'schedule')} of a DISCO beside the agreed one" if others else "the result alone"
    yield f"Single flows were opened {counted(len(seen.openings), 'time')}, and showed {rest}."


def _about_discos(findings: PrivacyFindings, scores: Scores | None) -> Iterable[str]:
    discos, scored = findings.discos.values(), list(scores.discos.values()) if scores else []
    if not discos:
        return

    def typically(phrase: str, values: Iterable[float | None]) -> str:
        known = [value for value in values if value is not None]
        middle = "" if len(known) == 1 else " for the median DISCO"
        return f" {phrase.format(share(median(known)))}{middle}." if known else ""

    free = sum(answers.free_hours == findings.hours for answers in discos)
    load = (
        f"Offered power for nothing, {counted(free, 'DISCO')} answered with nearly the net load."
        if free
        else "The most that a DISCO would take in each step hints at its net load."
    )
    load += typically("That gives the net load to within {} of its peak", (s.net_load_error for s in scored))
    if (
        scored
        and (shape := median(s.shape_error for s in scored)) < median(s.net_load_error for s in scored) - 1e-3
    ):
        load += f" With a constant offset taken out, that falls to {share(shape)}."
    yield load
    if points := _points(findings):
        curve = f"Answers give marginal prices: {counted(points, 'point')} on price-quantity curves."
        yield curve + typically(
            "That gives the curve to within {} of peak load", (s.curve_error for s in scored)
        )
    widest = sum(answers.flexible_mw for answers in discos)
    moved = f"The answers show at least {widest:,.1f} MW of flexibility."
    yield moved + typically("They span {} of the true range", (s.range_seen for s in scored))
    if lines := sum(len(answers.cost_lines) for answers in discos):
        recovered, units = sum(len(s.recovered) for s in scored), sum(s.units for s in scored)
        truth = f" They give a cost coefficient of {recovered} of {counted(units, 'unit')} to 1%."
        found = f"Points in a straight line show a unit's marginal cost: {counted(lines, 'such line')}."
        yield found + (truth if scored else "")
    if near := sum(int(np.isfinite(answers.tie_margins).sum()) for answers in discos):
        exact = f" In {sum(s.exact_margins for s in scored):,} of them it is exact." if scored else ""
        yield (
            "A DISCO that stops just short of its tie's limit shows its safety margin, and so how uncertain "
            f"its forecasts are: {counted(near, 'time')}.{exact}"
        )


def _about_comparisons(findings: PrivacyFindings) -> Iterable[str]:
    found = [(name, each) for name, party in findings.parties.items() for each in party.cost_differences]
    if exact := [each for _, each in found if each.at_least == each.at_most]:
        yield f"Operators said how much their costs differ between schedules: {counted(len(exact), 'time')}."
    elif found:
        count = counted(len(found), "such comparison")
        text = f"Saying which of two schedules is cheaper bounds their difference in cost: {count}."
        if closed := [
            (each.at_most - each.at_least, name, each) for name, each in found if each.is_bracketed
        ]:
            _, name, each = min(closed)
            text += f" The tightest puts that of {name} between {each.at_least:,.2f} and {each.at_most:,.2f}."
        yield text


def _coordinator_account(findings: PrivacyFindings) -> Disclosure:
    parties, seen = findings.parties.values(), findings.disclosures
    learned = [
        f"{counted(sum(party.flows_sent for party in parties), 'tie flow')} and all that they give away",
        *([f"sums of flows in {counted(len(seen.summed), 'round')}"] if seen else []),
        "how long each operator takes to answer",
        *(["the total cost and its bound"] if findings.totals else []),
    ]
    return Disclosure(
        holds="The public terms: the hours, and each tie's name, limit and risk.",
        sent=f"{counted(sum(party.traffic.received for party in parties), 'message')}: targets, α and β.",
        learned=_listed(learned),
        gave_away=(
            "The sums and the opened flows to the ISO, and the prices to the DISCOs."
            if seen
            else "Each side's flows to the other, and the prices at a party's own ties."
        )
        + f" To the ISO also {_reach(findings)}." * bool(_reach(findings)),
        central="Every operator's units, costs, network and forecasts.",
    )


def _holdings(operator: Operator | None) -> str:
    if operator is None:
        return "Its units and their costs, its network, its forecasts and its risk levels."
    counts = {
        "bus": len(operator.buses),
        "line": len(operator.lines),
        "forecast": len(operator.forecasts),
        "storage unit": len(operator.storage),
    }
    parts = [counted(count, noun) for noun, count in counts.items() if count]
    units = [f"{counted(len(operator.units), 'unit')} with costs and limits"] if operator.units else []
    return _listed([*units, *parts, "its risk levels"])


def _sent(party: Party) -> str:
    parts = [counted(party.flows_sent, "tie flow")]
    if party.flags:
        parts.append(counted(party.flags.total(), "flag"))
    if party.masked_sums:
        parts.append(counted(party.masked_sums, "masked term") + " of sums")
    if party.masked_terms:
        parts.append(counted(party.masked_terms, "masked cost term"))
    return f"{counted(party.traffic.sent, 'message')}, {party.traffic.sent_bytes:,} bytes: {_listed(parts)}"


def _disco_learned(party: Party) -> str:
    if not party.numbers_received:
        return "Nothing but that the run took place."
    if party.masked_sums:
        return _listed([f"the prices{_agreed_prices(party)}", "how they differ between ties"])
    parts = ["the flows that the ISO wanted on its own tie", f"the prices there{_agreed_prices(party)}"]
    return _listed([*parts, *(["the number of operators"] if party.masked_terms else [])])


def _iso_learned(findings: PrivacyFindings, party: Party) -> str:
    if not findings.discos:
        return "Nothing about any DISCO."
    prices = f"the prices at every tie{_agreed_prices(party)}"
    reach = f" Also {_reach(findings)}." * bool(_reach(findings))
    if findings.disclosures:
        return f"Sums of the DISCOs' flows, those opened, and {prices}.{reach}"
    return f"The DISCOs' flows and {prices}, and so nearly all that the coordinator can infer of them.{reach}"


def _agreed_prices(party: Party) -> str:
    prices = party.prices_learned
    if prices is None:
        return ""
    return f" (in the end {np.nanmin(prices):,.2f} to {np.nanmax(prices):,.2f} $/MWh)"


def _shown(findings: PrivacyFindings, name: str) -> Iterable[str]:
    if name == ISO:
        if any(answers.last_prices is not None for answers in findings.iso.values()):
            yield f"its nodal prices at {counted(len(findings.iso), 'tie')}"
            yield "how they move with the flows"
        limits = sum(answers.limits_shown for answers in findings.iso.values())
    elif seen := findings.disclosures:
        opened = sum(name in opening.flows for opening in seen.openings)
        yield from ["its part in sums"] * bool(findings.parties[name].masked_sums)
        yield from [f"its own flows, {counted(opened, 'time')}"] * bool(opened)
        return
    elif answers := findings.discos.get(name):
        nearly = "nearly" if answers.free_hours == findings.hours else "a hint of"
        yield f"{nearly} its net load (peak {answers.net_load.max():,.1f} MW)"
        yield f"{counted(int(answers.priced.sum()), 'point')} of its price-quantity curve"
        yield f"at least {answers.flexible_mw:,.1f} MW of flexibility"
        if name in findings.offered:
            yield "its supply curve, and the schedule and range of any stores"
        if findings.reach_shown:
            stores = " and the power and energy range of its stores" * (name in findings.stores_shown)
            yield f"its flexible range in every step{stores} (the ISO is told)"
        if answers.cost_lines:
            yield f"{counted(len(answers.cost_lines), 'straight piece')} of its marginal cost"
        if np.isfinite(answers.tie_margins).any():
            yield "its safety margin on the tie"
        limits = answers.limits_shown
    else:
        return
    if limits:
        yield f"{counted(limits, 'flow')} that it could not go beyond"


def _signals(party: Party) -> Iterable[str]:
    yield from (_FLAGS.get(flag, flag) for flag in party.flags)
    yield from (_CODES.get(code, code) for code in party.codes)
    if any(each.at_least == each.at_most for each in party.cost_differences):
        yield "how much more one schedule costs it than another"
    if party.masked_terms:
        yield "a masked term of the total cost"


def _listed(parts: list[str]) -> str:
    text = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
    return text and f"{text[0].upper()}{text[1:]}."
