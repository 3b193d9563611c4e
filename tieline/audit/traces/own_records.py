"""What lies behind the masks: each DISCO's own record holds its questions and answers in the clear."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from protocol.errors import InputError
from protocol.terms import COORDINATOR, Array
from protocol.wire.codec import BadMessage
from protocol.wire.messages import Request, Response, Welcome
from protocol.wire.trace import Direction, Header, Passage, Record
from tieline.audit.traces.entries import Entry, open_trace, traces_in
from tieline.audit.traces.rounds import RoundReader
from tieline.audit.traces.sums import Disclosures

Clear = tuple[Request, Response]

_BATCH = 256  # records read at a time, since there may be more DISCOs than open files


class OwnRecords:
    """Reads as it goes, so ask for each DISCO's rounds in rising order."""

    def __init__(self, paths: Mapping[str, Path], run: bytes = b"") -> None:
        self._unread = {name: clear_answers(path, run) for name, path in paths.items()}
        self._next: dict[str, Clear | None] = {}
        self._last: dict[str, Clear] = {}

    @classmethod
    def beside(cls, trace: Path, header: Header, run: Path | None) -> "OwnRecords":
        """An agent's trace is its own record. Beside the coordinator's, those in `run` count."""
        if header.owner != COORDINATOR:
            return cls({header.owner: trace})
        return cls(traces_in(run) if run else {}, header.run)

    def of(self, name: str, number: int) -> Clear | None:
        if name not in self._unread:
            return None
        if name not in self._next:
            self._next[name] = next(self._unread[name], None)
        # An agent that was killed before it had sent an answer has two for that round, and sent the later.
        while (clear := self._next[name]) and clear[0].round <= number:
            self._last[name], self._next[name] = clear, next(self._unread[name], None)
        clear = self._last.get(name)
        return clear if clear and clear[0].round == number else None


def clear_answers(path: Path, run: bytes = b"") -> Iterator[Clear]:
    """Up to any damage. None if the trace is of another run than `run`."""
    request = None
    with suppress(InputError, BadMessage):
        for record in _records(path):
            if not isinstance(record, Passage) or record.rejected:
                continue
            if record.direction is Direction.KEPT:
                if isinstance(message := record.message(), Request):
                    request = message
                elif isinstance(message, Response) and request and request.round == message.round:
                    yield request, message
            elif run and isinstance(welcome := record.message(), Welcome):
                if welcome.run != run:
                    return
                run = b""


def _records(path: Path) -> Iterator[Record]:
    offset = 0
    while True:
        with open_trace(path) as reader:
            reader.offset = offset or reader.offset
            batch, offset = list(islice(reader, _BATCH)), reader.offset
        yield from batch
        if len(batch) < _BATCH:
            return


def unmasked(stream: Iterable[Entry], trace: Path, header: Header, run: Path | None) -> Iterator[Entry]:
    """Masked messages with the numbers from their DISCO's own record, and the total that was seen of them."""
    if not header.terms.sealed:
        yield from stream
        return
    own, totals = OwnRecords.beside(trace, header, run), _totals(trace) if header.owner == COORDINATOR else {}
    for entry in stream:
        message, question = entry.message, entry.request and entry.request.sealed
        if entry.round and question and question.terms and not entry.rejected:
            clear = own.of(entry.party, entry.round)
            if isinstance(message, Request) and clear:
                entry.message = replace(
                    message, target=clear[0].target, alpha=clear[0].alpha, beta=clear[0].beta
                )
            elif isinstance(message, Response):
                entry.total = totals.get(entry.round)
                if clear:
                    entry.message = replace(message, flows=clear[1].flows, amounts=clear[1].amounts)
            entry.unmasked = clear is not None
        yield entry


def _totals(trace: Path) -> dict[int, Array]:
    with RoundReader(trace) as reader:
        seen = Disclosures(reader.header.terms, reader.ties, reader.owner)
        with suppress(InputError):  # whoever reads on meets the damage
            for current in reader:
                seen.add(current)
    return {each.round: each.values[: each.sums.steps] for each in seen.summed}
