"""Whether a message is within the closed schema, and carries nothing that its place does not call for."""

from collections.abc import Iterator

from protocol.terms import ISO, Terms
from protocol.through_flows import all_fit, with_through_rows
from protocol.wire import pair_masks, stored
from protocol.wire.messages import Code, Finish, Hello, Question, Request, Response, Task
from tieline.audit.traces.entries import Entry
from tieline.audit.traces.fields import ARRAY_FIELDS
from tieline.audit.traces.reach import reach_of
from tieline.audit.traces.rounds import WITHOUT_FLOWS

_IDENTIFIERS = ("run", "asked", "answer", "finish")
_IDENTIFIER_BYTES = 16


def breaches(entry: Entry, terms: Terms) -> Iterator[tuple[str, str]]:
    """(field, what is wrong). The decoder knows types; a field of the right type can still smuggle."""
    message = entry.message
    if message is None:
        yield "", f"outside the schema ({entry.fault})"
        return
    if not stored.is_plainly_encoded(entry.wire):
        yield "", "its bytes are not the plain encoding of its fields, so they can hide more"
    for field in _IDENTIFIERS:
        if len(getattr(message, field, None) or b"") > _IDENTIFIER_BYTES:
            yield field, "longer than an identifier"
    if equivalents := getattr(message, "equivalents", ()):
        is_due = entry.task in (Task.DECLARE, None)
        if not (is_due and all_fit(equivalents, terms.ties_of(entry.party), terms.steps)):
            yield "equivalents", "not those of its ties, or not asked for"
    if isinstance(message, Hello):
        if message.name not in terms.operators:
            yield "name", "a name that is not in the public terms"
        if len(message.digest) != len(terms.digest):
            yield "digest", "not a digest"
        if [error.tie for error in message.errors] not in ([], [*terms.undeclared(entry.party)]):
            yield "errors", "not one figure for each of its ties that lacks one"
    elif isinstance(message, Response):
        yield from _uncalled_for(entry, message, terms)
        if terms.sealed and entry.party != ISO:
            yield from _unsealed(entry, message)
    elif isinstance(message, Request | Finish):
        yield from _beyond_own_ties(entry, message, terms)


def _uncalled_for(entry: Entry, response: Response, terms: Terms) -> Iterator[tuple[str, str]]:
    """A late answer's request is not known."""
    request = entry.request
    blobs = (("mask_key", Task.KEY, pair_masks.KEY_BYTES), ("masked", Task.BOUND, 2 * stored.WIDE_TERM_BYTES))
    for field, task, size in blobs:
        blob = getattr(response, field, None)
        if blob is not None and (len(blob) != size or entry.task not in (task, None)):
            yield field, f"{len(blob)} bytes that were not asked for"
    if response.tags and (entry.task not in (Task.KEY, None) or not _are_tags(response.tags)):
        yield "tags", "bytes that were not asked for"
    asked = pair_masks.TERM_BYTES * request.sealed.terms if request and request.sealed else 0
    if request and response.terms is not None and len(response.terms) != asked:
        yield "terms", f"{len(response.terms)} bytes that were not asked for"
    if response.amounts is not None:
        is_masked = (
            bool(request.sealed and request.sealed.terms) if request else terms.sealed and entry.party != ISO
        )
        if is_masked or (request and not request.is_answered_by(response)):
            yield "amounts", "numbers that were not asked for"
    if response.flows is not None:
        rows, steps = response.flows.shape
        late = min(rows, len(terms.ties_of(entry.party))), min(steps, terms.steps)
        if response.code is not Code.OK or entry.task in WITHOUT_FLOWS:
            yield "flows", "numbers that were not asked for"
        elif response.flows.shape != (request.target.shape if request else late):
            yield "flows", "not one flow per tie and hour"


def _are_tags(tags: tuple[bytes, ...]) -> bool:
    return len(tags) <= pair_masks.MOST_PARTNERS + 1 and all(len(t) == pair_masks.TAG_BYTES for t in tags)


def _unsealed(entry: Entry, response: Response) -> Iterator[tuple[str, str]]:
    request = entry.request
    if response.flows is not None and request and not (request.sealed and request.sealed.opening):
        yield "flows", "a DISCO's own flows outside an opening"
    for flag in ("same_as", "steady", "cheaper"):
        if getattr(response, flag, False):
            yield flag, "a DISCO's own flag in a sealed run"


def _beyond_own_ties(entry: Entry, message: Request | Finish, terms: Terms) -> Iterator[tuple[str, str]]:
    if not set(message.ties) <= {row.name for row in with_through_rows(terms.ties_of(entry.party))}:
        yield "ties", f"a name that is not a tie of {entry.party}"
    arrays = {field: value for field in ARRAY_FIELDS if (value := getattr(message, field, None)) is not None}
    is_window = not isinstance(message, Request) or message.keep_steps
    widths = [array.shape[1] for array in arrays.values() if is_window]
    steps = min([terms.steps - entry.first_step, *widths])
    for field, array in arrays.items():
        if array.shape != (len(message.ties), steps):
            yield field, "not one number per tie and hour"
    if isinstance(message, stored.EarlierRequest) and message.mask_keys:
        sizes = {len(key) for key in message.mask_keys}
        if message.task is not Task.BOUND or sizes != {pair_masks.KEY_BYTES}:
            yield "mask_keys", "bytes that the task does not call for"
    if isinstance(message, Request):
        stray, reach = message.stray_fields(entry.party == ISO), reach_of(message)
        if reach and not (
            entry.party == ISO and message.task is Task.COMMIT and reach.fits(message.ties, steps)
        ):
            stray.append("reach")
        yield from ((field, "numbers that the task does not call for") for field in stray)
        if message.sealed and not _is_bare(message.sealed, terms):
            yield "sealed", "names, keys or weights that the question does not call for"


def _is_bare(question: Question, terms: Terms) -> bool:
    columns = len(with_through_rows([tie for tie in terms.ties if tie.owner not in question.absent]))
    return (
        set(question.absent) <= set(terms.discos)
        and _are_tags(tuple(key.tag for key in question.keys))
        and all(len(key.key) == pair_masks.KEY_BYTES for key in question.keys)
        and len(question.new_weights) == columns * len(question.new_steps)
        and all(part is None or part.shape == (1, question.rows) for part in (question.alpha, question.shift))
    )
