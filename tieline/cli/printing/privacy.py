"""The audit in a terminal."""

import shutil
import textwrap
from collections.abc import Iterable

from protocol.phrases import counted, some
from protocol.terms import COORDINATOR, ISO, Array
from tieline.audit.privacy import wording
from tieline.audit.privacy.audit import Audit
from tieline.audit.privacy.inference import DiscoAnswers
from tieline.audit.privacy.scan import Scan
from tieline.audit.privacy.scoring import DiscoScore
from tieline.audit.privacy.wording import share
from tieline.audit.privacy.yardstick import Yardstick
from tieline.cli.console import plain, print_table, say

_MOST_ACCOUNTS = 5
_MOST_ALARMS = 20
_MOST_HEADLINES = 4
_LABELS = ("holds", "sent", "learned", "gave away", "a central solve needs")


def show(audit: Audit, party: str | None, details: bool) -> None:
    """With `party`, that one in detail in place of the tables of all."""
    owner = audit.findings.owner
    source = "the coordinator's" if owner == COORDINATOR else f"{owner}'s own"
    kind = "sealed " * audit.terms.sealed
    say(f"Privacy audit of {audit.terms.name}, from {source} {kind}trace{' (cut short)' * audit.cut_short}")
    if party or details:
        _show_in_full(audit, party)
    else:
        _show_scan(audit.scan)
        say()
        first = wording.headlines(audit.findings)[: 1 if audit.yardstick else _MOST_HEADLINES]
        for line in dict.fromkeys([*first, *wording.about_reach(audit.findings)]):
            paragraph(line, "- ")
        if audit.findings.discos and not audit.terms.sealed:
            _show_discos(audit, fold=True)
        show_yardstick(audit.yardstick)
        say()
        paragraph("This is the least that leaks. --details says more, and --party NAME shows one party.")
    if files := some(map(str, audit.earlier), 2):
        paragraph(f"The run began anew. What was sent before is not counted here: audit {files} too.")
    paragraph(_verdict(audit.scan))


def show_yardstick(yardstick: Yardstick | None) -> None:
    if yardstick is None:
        return
    say()
    print_table(*wording.yardstick_table(yardstick), text_columns=2)
    paragraph(wording.legend(yardstick))


def _show_in_full(audit: Audit, party: str | None) -> None:
    owner = audit.findings.owner
    _heading("1. What each party holds, sent and learned")
    names = [party] if party else audit.names
    for name in names if len(names) <= _MOST_ACCOUNTS else names[:3]:
        say(name)
        for label, text in zip(_LABELS, audit.account(name), strict=True):
            paragraph(text, f"  {label:<23}")
    if len(names) > _MOST_ACCOUNTS:
        say(f"The other {len(names) - 3:,} DISCOs likewise; --party NAME shows any of them in full.\n")
        _show_parties(audit)
    _heading("2. What is in the recorded bytes")
    _show_scan(audit.scan)
    _heading("3. What still leaks: inferred from this trace alone")
    for line in wording.headlines(audit.findings, audit.scores):
        paragraph(line, "- ")
    show_yardstick(audit.yardstick)
    focus = party or (None if owner in (COORDINATOR, ISO) else owner)
    if focus in audit.findings.discos:
        _show_disco(audit, focus)
    elif focus == ISO and audit.findings.iso:
        _show_iso(audit)
    elif audit.findings.discos:
        _show_discos(audit)
    say()
    for caveat in wording.caveats(audit.findings):
        paragraph(caveat)
    say()


def _heading(text: str) -> None:
    say(f"\n{text}\n{'-' * len(text)}")


def paragraph(text: str, lead: str = "") -> None:
    width = max(min(shutil.get_terminal_size((110, 24)).columns, 110), 60)
    lines = textwrap.wrap(plain(text), width - len(lead), break_on_hyphens=False, break_long_words=False)
    say(lead + f"\n{' ' * len(lead)}".join(lines))


def _show_parties(audit: Audit) -> None:
    header = ["party", "messages sent", "bytes", "flows", "flags", "numbers received"]
    rows = []
    for name, party in audit.findings.parties.items():
        counts = [party.traffic.sent, party.traffic.sent_bytes, party.flows_sent, party.flags.total()]
        counts.append(party.numbers_received)
        if audit.secrets:
            counts += [len(audit.secrets[name].names), len(audit.secrets[name].values)]
        rows.append([name, *(f"{count:,}" for count in counts)])
    print_table(header + (["private names", "private values"] if audit.secrets else []), rows)


def _show_scan(scan: Scan) -> None:
    looked = f"{counted(scan.messages, 'message')} ({scan.bytes:,} bytes) in {counted(scan.traces, 'trace')}"
    outside = f"{scan.outside_schema:,} OUTSIDE" if scan.outside_schema else "all within"
    paragraph(f"{looked}: {outside} the closed schema.", "schema   ")
    if scan.names is None or scan.values is None:
        paragraph("Not searched for. Give --scenario to search, and to score the inferences.", "private  ")
    else:
        found = f"FOUND in {counted(scan.leaks, 'message')}" if scan.leaks else "none found"
        text = f"Searched for {counted(scan.names, 'name')} and {counted(scan.values, 'value')}: {found}."
        if scan.coincidences:
            text += (
                f" Not counted: {counted(scan.coincidences, 'number')} equal to a private value, but round "
                "enough to be chance, or a flow that simply equals a load or a limit."
            )
        paragraph(text, "private  ")
    for alarm in scan.alarms[:_MOST_ALARMS]:
        say(f"  {alarm.kind.upper()}: {alarm}")
    if len(scan.alarms) > _MOST_ALARMS:
        say("  and more, which --json lists")


def _verdict(scan: Scan) -> str:
    if not scan.passed:
        return "FAILED: the messages carry what the protocol does not allow; see above."
    searched = "" if scan.names is None else ", and no private name or value was found in them"
    return f"PASSED: the messages keep to the schema{searched}. Inferences remain."


def _optional(fraction: float | None) -> str:
    return "" if fraction is None else share(fraction)


def _show_discos(audit: Audit, fold: bool = False) -> None:
    scored = audit.scores.discos if audit.scores else {}
    header = ["DISCO", "peak MW", "flexible MW", "points", "cost lines"]
    if scored:
        header += ["true peak", "true flex.", "load within", "curve within", "costs found"]
    rows = []
    for name, answers in audit.findings.discos.items():
        row = [name, f"{answers.net_load.max():,.1f}", f"{answers.flexible_mw:,.1f}"]
        row += [f"{answers.priced.sum():,}", str(len(answers.cost_lines))]
        if score := scored.get(name):
            row += [f"{score.true_net_load.max():,.1f}", f"{score.true_flexible_mw:,.1f}"]
            row += [share(score.net_load_error), _optional(score.curve_error)]
            row += [f"{len(score.recovered)} of {score.units}"]
        rows.append(row + [""] * (len(header) - len(row)))
    say()
    print_table(header, rows, fold=fold, most=3)


def _columns(columns: dict[str, Iterable[object] | Array | None]) -> None:
    given = {title: values for title, values in columns.items() if values is not None}
    cells = ([f"{v:z,.2f}" if isinstance(v, float) else str(v) for v in values] for values in given.values())
    print_table(list(given), zip(*cells, strict=True), text_columns=0)


def _show_disco(audit: Audit, name: str) -> None:
    answers, score = audit.findings.discos[name], audit.scores.discos.get(name) if audit.scores else None
    step = "hour" if audit.terms.step_minutes == 60 else "step"
    say(f"\n{name} by {step}, in MW and money per MWh{', as estimated from sums' * audit.terms.sealed}:")
    _columns(
        {
            step: range(1, len(answers.net_load) + 1),
            "net load": answers.net_load,
            "true net load": score.true_net_load if score else None,
            "highest flow": answers.highest,
            "true highest": score.true_highest if score else None,
            "lowest flow": answers.lowest,
            "true lowest": score.true_lowest if score else None,
            "last price": answers.last_prices,
        }
    )
    prices, relief = answers.curve
    if prices.size:
        say(f"\nThe price-quantity curve of {name}: the MW by which it imports less at each price per MWh.")
        bars = [f"{'#' * round(30 * mw / max(relief[-1], 1e-3)):<30}" for mw in relief]
        _columns(
            {"price": prices, "cut": relief, "true output": score.true_curve if score else None, "": bars}
        )
    _show_cost_lines(audit, name, answers, score)


def _show_cost_lines(audit: Audit, name: str, answers: DiscoAnswers, score: DiscoScore | None) -> None:
    if answers.cost_lines:
        say(f"\nStraight pieces of the marginal cost of {name}:")
    units = audit.scenario.operators[name].units if audit.scenario and score else ()
    for line in answers.cost_lines:
        text = f"  cost_quadratic {line.cost_quadratic:.6g} at prices from {line.lowest_price:,.2f}"
        text += f" to {line.highest_price:,.2f} per MWh, in {counted(line.hours, 'step')}"
        for unit in units:
            if score and score.recovered.get(unit.name) == line:
                text += (
                    f"; unit {unit.name} has {unit.cost_quadratic:g}, and cost_linear {unit.cost_linear:g}"
                )
        say(text)


def _show_iso(audit: Audit) -> None:
    rows = [
        [tie, *(f"{v:z,.2f}" for v in (prices.min(), prices.max(), seen.lowest.min(), seen.highest.max()))]
        for tie, seen in audit.findings.iso.items()
        if (prices := seen.last_prices) is not None
    ]
    say()
    print_table(("tie", "lowest price per MWh", "highest", "lowest MW offered", "highest"), rows)
