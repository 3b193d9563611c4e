"""What disturbed a run, as its trace tells it."""

from protocol.phrases import counted
from protocol.wire.trace import Event, EventKind
from tieline.audit.traces.rounds import RoundReader

_MOST_EVENTS = 50


def incidents(reader: RoundReader) -> list[str]:
    found = [
        f"After {entry.seconds:,.1f} s: {_told(entry.record, reader.owner)}"
        for entry in reader.traffic.events
        if isinstance(entry.record, Event) and entry.record.kind not in (EventKind.END, EventKind.DECIDE)
    ]
    if len(found) > _MOST_EVENTS:
        found[_MOST_EVENTS:] = [f"And {len(found) - _MOST_EVENTS:,} more, which tieline trace lists."]
    for reason, count in reader.traffic.rejected.items():
        found.append(f"{counted(count, f'{reason} message')} had no effect.")
    if reader.cut_short:
        found.append("The trace ends in the middle of a record.")
    return found


def _told(event: Event, owner: str) -> str:
    match event.kind:
        case EventKind.RESTART:
            return f"{owner} restarted from its checkpoint."
        case EventKind.ISLAND:
            return f"{event.party} was lost, and islanded in its absence."
        case EventKind.ACCEPT:
            return "the search was cut short, and the best agreement so far was taken."
        case EventKind.HURRY:
            return "half of the time was gone, so no cheaper schedule was sought."
        case EventKind.LEFT:
            return f"{event.party} had left earlier, to schedule itself."
        case EventKind.ANEW:
            return f"the negotiation started anew, on account of {event.party}."
        case EventKind.REPAIR:
            return "the trace was found damaged, so records may be missing before this point."
        case EventKind.DENIED:
            return "a connection with an unknown key was denied."
    cause = str(event.status).replace("_", " ")
    return f"stopped, {cause}" + (f" ({event.party})." if event.party else ".")
