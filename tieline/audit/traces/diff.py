"""Where two runs first part ways. Timing, order of arrival, resending and random keys don't count."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from math import inf
from pathlib import Path

from protocol.errors import InputError
from protocol.terms import ISO
from protocol.wire.messages import Finish, Message, Request, Response
from protocol.wire.trace import Header
from tieline.audit.traces.difference import Comparer, Difference
from tieline.audit.traces.entries import Entry, entries, open_trace
from tieline.audit.traces.selection import Selection

_RANDOM_FIELDS = ("mask_key", "mask_keys", "masked", "tags", "keys", "offers")
_Place = tuple[float, bool, bool, str]  # round, the ISO's, an answer, party: causes sort before effects


@dataclass
class Diff:
    equal_messages: int = 0
    equal_rounds: int = 0  # the last round that is the same throughout
    widest_deviation: float = 0.0
    preconditions: list[str] = field(default_factory=list)  # terms and settings that differ
    difference: Difference | None = None


def diff_traces(first: Path, second: Path, selection: Selection, tolerance: float) -> Diff:
    compare = Comparer(("first run", "second run"), tolerance, _RANDOM_FIELDS)
    with open_trace(first) as one, open_trace(second) as other:
        if one.header.owner != other.header.owner:
            raise InputError(
                f"{first} is the trace of {one.header.owner}, and {second} of {other.header.owner}"
            )
        diff = Diff(preconditions=list(_preconditions(one.header, other.header)))
        streams = (_in_order(filter(selection.admits, entries(r.header, r))) for r in (one, other))
        for left, right in zip_longest(*streams):
            if difference := _compare(left, right, compare):
                diff.difference = difference
                diff.equal_rounds = min(diff.equal_rounds, (difference.round or 2**31) - 1)
                break
            diff.equal_messages += 1
            diff.equal_rounds = left.round or diff.equal_rounds
    diff.widest_deviation = compare.widest
    return diff


def _place(entry: Entry) -> _Place:
    return inf if entry.round is None else entry.round, entry.party == ISO, entry.from_agent, entry.party


def _in_order(stream: Iterable[Entry]) -> Iterator[Entry]:
    """Once each and in a fixed order, a round at a time. Only a party's last Finish stands."""
    batch: dict[_Place, Entry] = {}
    finishes: dict[_Place, Entry] = {}
    latest = 0
    for entry in stream:
        if entry.rejected:
            continue
        if isinstance(entry.message, Finish):
            finishes[_place(entry)] = entry
        elif isinstance(entry.message, Request | Response) and entry.message.round >= latest:
            if entry.message.round > latest:
                yield from (batch[place] for place in sorted(batch))
                batch, latest = {}, entry.message.round
            batch[_place(entry)] = entry
    for rest in (batch, finishes):
        yield from (rest[place] for place in sorted(rest))


def _compare(left: Entry | None, right: Entry | None, compare: Comparer) -> Difference | None:
    earlier = min(filter(None, (left, right)), key=_place)
    record = left.number if left else None
    if (
        left
        and right
        and left.message
        and right.message
        and (_place(left), left.type) == (_place(right), right.type)
    ):
        place = {
            "what": f"a {left.type}" + (f" ({left.task})" if left.task else ""),
            "round": left.round,
            "party": left.party,
            "record": record,
        }
        return compare.messages(_unmasked(left.message), _unmasked(right.message), left.ties, **place)
    values = compare.both(*(_named(entry) if entry else "the trace ends" for entry in (left, right)))
    return Difference("what comes next", values, earlier.round, earlier.party, record=record)


def _unmasked(message: Message) -> Message:
    """Masked terms are random. What their sum was shows in the next request."""
    return replace(message, terms=None) if isinstance(message, Response) else message


def _named(entry: Entry) -> str:
    detail = entry.message.status if isinstance(entry.message, Finish) else entry.task
    when = "" if entry.round is None else f" of round {entry.round}"
    return f"the {entry.type}{when} from {entry.sender} to {entry.receiver}" + (
        f" ({detail})" if detail else ""
    )


def _preconditions(first: Header, second: Header) -> Iterator[str]:
    def facts(header: Header) -> dict[str, object]:
        terms = header.terms
        ties = {f"tie {tie.name}": f"{tie.limit_mw:g} MW at risk {tie.tlop:g}" for tie in terms.ties}
        general = {"scenario": terms.name, "hours": terms.hours, "revision of the rules": header.revision}
        general |= {"minutes of a step": terms.step_minutes, "sealed": terms.sealed}
        return general | header.settings | ties

    one, other = facts(first), facts(second)
    for key in one | other:
        if one.get(key) != other.get(key):
            yield f"{key}: {one.get(key, 'none')} against {other.get(key, 'none')}"
