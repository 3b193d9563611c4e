"""Traces in a terminal: the summary, the list and one message in full."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

from protocol.terms import COORDINATOR, ISO
from protocol.wire.messages import Request
from protocol.wire.trace import Event, EventKind, Header
from tieline.audit.traces import fields
from tieline.audit.traces.entries import EVENT, Entry
from tieline.audit.traces.rounds import WITHOUT_FLOWS
from tieline.audit.traces.selection import Selection
from tieline.audit.traces.traffic import Traffic, Volume
from tieline.cli.console import plain, print_table, say
from tieline.cli.printing import trace_export as export

_MOST_EVENTS = 20
_FEW = 4  # parties or events, without --details
_DETAIL_WIDTH = 24  # of one field; keys and digests are long


def summary_json(header: Header, traffic: Traffic, ending: str) -> dict[str, Any]:
    def tallies(group: Mapping[str, Volume]) -> dict[str, Any]:
        return {key: {"messages": t.messages, "bytes": t.bytes, **asdict(t)} for key, t in group.items()}

    stages = tallies(traffic.by_stage)
    for stage, rounds in traffic.rounds_by_stage.items():
        stages[stage]["rounds"] = len(rounds)
    return {
        "scenario": header.terms.name,
        "trace": header.owner,
        "settings": header.settings,
        "ending": ending,
        "rounds": _round_count(traffic),
        "messages": traffic.total.messages,
        "bytes": traffic.total.bytes,
        "by_party": tallies(_by_party(header, traffic)),
        "by_stage": stages,
        "by_type": tallies(traffic.by_type),
        "sealed": header.terms.sealed,
        "openings": len(traffic.openings),
        "rejected": dict(traffic.rejected),
        "events": [export.as_json(event, Selection()) for event in traffic.events],
    }


def show_summary(header: Header, traffic: Traffic, ending: str, details: bool) -> None:
    terms, total = header.terms, traffic.total
    method = f", method {header.settings['method']}" if "method" in header.settings else ""
    method += ", sealed" * terms.sealed
    say(f"The trace of {header.owner} in {terms.name}{method}: {ending.replace('_', ' ')}")
    say(
        f"{total.messages:,} messages, {total.bytes:,} bytes, {_round_count(traffic):,} rounds, "
        f"{traffic.seconds:,.1f} s\n"
    )
    parties = [_row(name, *asdict(t).values()) for name, t in _by_party(header, traffic).items()]
    print_table(("party", "sent", "bytes", "received", "bytes"), parties, fold=not details, most=_FEW)
    say()
    rounds = {stage: len(numbers) for stage, numbers in traffic.rounds_by_stage.items()}
    stages = [_row(stage, rounds.get(stage), t.messages, t.bytes) for stage, t in traffic.by_stage.items()]
    print_table(("stage", "rounds", "messages", "bytes"), stages)
    if details:
        say()
        types = [_row(kind, t.messages, t.bytes) for kind, t in traffic.by_type.items()]
        print_table(("type", "messages", "bytes"), types)
    if terms.sealed and header.owner != ISO:
        opened = ", ".join(map(str, sorted(traffic.openings))) or "none"
        say(f"\nThe DISCOs' answers are masked, but for the openings. Rounds with one: {opened}.")
    if traffic.rejected:
        say("\nrejected: " + ", ".join(f"{count:,} {why}" for why, count in traffic.rejected.items()))
    events = [
        e
        for e in traffic.events
        if isinstance(e.record, Event) and e.record.kind not in (EventKind.END, EventKind.DECIDE)
    ]
    most = _MOST_EVENTS if details else _FEW
    for position, event in enumerate(events[:most]):
        say("\n" * (not position) + f"event at {event.seconds:,.1f} s: {fields.details(event)}")
    if len(events) > most:
        say(f"and {len(events) - most:,} more events, which --type event lists")


def _round_count(traffic: Traffic) -> int:
    return len({number for numbers in traffic.rounds_by_stage.values() for number in numbers})


def _by_party(header: Header, traffic: Traffic) -> dict[str, Volume]:
    known = {name: traffic.by_party[name] for name in header.terms.operators if name in traffic.by_party}
    total = traffic.total
    mirrored = Volume(total.received, total.received_bytes, total.sent, total.sent_bytes)
    return {COORDINATOR: mirrored} | known | traffic.by_party


def _row(name: str, *counts: int | None) -> list[str]:
    return [name, *("" if count is None else f"{count:,}" for count in counts)]


def show_list(header: Header, stream: Iterable[Entry], selection: Selection) -> int:
    """Line by line, so the columns' widths are fixed beforehand. Returns how many entries there were."""
    name = max(len(plain(party)) for party in (COORDINATOR, *header.terms.operators))
    layout = f"{{:>6}}  {{:>8}}  {{:>5}}  {{:<8}}  {{:<8}}  {{:<{name}}}  {{:<{name}}}  {{:<9}}"
    titles = layout.format("record", "seconds", "round", "stage", "task", "from", "to", "type")
    columns = [name for name in fields.NUMBERS if name != "total" or header.terms.sealed]
    numbers = f"  {{:<{name}}}  {{:>4}}" + "  {:>11}" * len(columns)
    if selection.narrows_arrays:
        say(titles + numbers.format("tie", "hour", *columns))
    else:
        say(f"{titles}  {'bytes':>7}  details")
    count = 0
    for entry in stream:
        count += 1
        place = (str(part or "") for part in (entry.round, entry.stage, entry.task))
        start = layout.format(
            entry.number, f"{entry.seconds:.3f}", *place, entry.sender, entry.receiver, entry.type
        )
        remark = _remark(entry)
        if not selection.narrows_arrays:
            size = "" if entry.type == EVENT else f"{entry.size:,}"
            say(f"{start}  {size:>7}  {_brief(entry)}{remark}".rstrip())
            continue
        for tie, hour, values in fields.cells(entry, selection):
            shown = (f"{values[field]:z.6g}" if field in values else "" for field in columns)
            say((start + numbers.format(tie, hour, *shown)).rstrip() + remark)
    return count


def _remark(entry: Entry) -> str:
    if entry.rejected:
        return f"  REJECTED: {entry.rejected}"
    question = entry.request and entry.request.sealed
    if entry.unmasked or not question or question.opening or entry.task in WITHOUT_FLOWS:
        return "  (own record)" * entry.unmasked
    return "  (masked)" if question.terms else "  (stand-in)"


def _brief(entry: Entry) -> str:
    if entry.fault:
        return entry.fault
    said = fields.details(entry, without=("amounts", "ladder", "offer", "sealed")).split()
    words = [word if len(word) <= _DETAIL_WIDTH else f"{word[:_DETAIL_WIDTH]}..." for word in said]
    ranges = [item for item in fields.arrays(entry, Selection())[2].items() if item[0] != "price"]
    if isinstance(entry.message, Request) and (question := entry.message.sealed):
        words += ["opening"] * question.opening + [f"masked={question.terms}"] * bool(question.terms)
    return " ".join([*words[:4], *(f"{name}={a.min():z.4g}..{a.max():z.4g}" for name, a in ranges)])


def show_message(entry: Entry, selection: Selection, raw: bool) -> None:
    values = fields.head(entry) | fields.scalars(entry)
    width = max(map(len, values))
    for name, value in values.items():
        if value is not None or (entry.message and hasattr(entry.message, name)):
            say(f"{name:<{width}}  {value if isinstance(value, str) else json.dumps(value)}")
    if names := [name for name in fields.arrays(entry, selection)[2] if name in fields.ARRAY_FIELDS]:
        say()
        rows = (
            [tie, str(hour), *(repr(numbers[name]) if name in numbers else "" for name in names)]
            for tie, hour, numbers in fields.cells(entry, selection)
        )
        print_table(("tie", "hour", *names), rows)
    if raw or entry.fault:
        say()
        for start in range(0, len(entry.wire), 16):
            chunk = entry.wire[start : start + 16]
            readable = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in chunk)
            say(f"{start:08x}  {chunk.hex(' '):<47}  {readable}")
