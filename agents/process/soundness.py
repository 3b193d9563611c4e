"""Whether what the coordinator sends fits an operator's ties, and so may reach its solver."""

from protocol.terms import ISO, Array, Terms
from protocol.through_flows import all_fit, with_through_rows
from protocol.wire.messages import Declarations, Finish, Request, Status, Task


def is_sound(message: Request | Finish | Declarations, name: str, terms: Terms) -> bool:
    if isinstance(message, Declarations):
        undeclared = set(terms.undeclared(name))
        return name == ISO and all(error.tie in undeclared and error.mw >= 0 for error in message.errors)
    if isinstance(message, Finish):
        if message.status is not Status.AGREED:
            return message.status is not Status.PROVISIONAL
        return _fits(name, terms, message.ties, terms.steps, message.flows, message.alpha)
    steps = terms.steps
    if message.keep_steps:
        steps = message.target.shape[1]
        if not message.keep_steps <= steps <= terms.steps - message.first_step:
            return False
    elif message.window or message.first_step:
        return False
    arrays = message.target, message.alpha, message.beta
    if message.round < 1 or not _fits(name, terms, message.ties, steps, *arrays):
        return False
    if message.stray_fields(name == ISO) or not all_fit(
        message.equivalents, terms.ties_of(name), terms.steps
    ):
        return False
    return message.task is Task.KEY or bool((message.beta >= 0).all())


def _fits(name: str, terms: Terms, ties: tuple[str, ...], steps: int, *arrays: Array | None) -> bool:
    named = set(ties)
    closed = [tie for tie in terms.ties_of(name) if name != ISO or tie.name in named]
    rows = sorted(row.name for row in with_through_rows(closed))
    return (sorted(ties) if name == ISO else list(ties)) == rows and all(
        a is not None and a.shape == (len(ties), steps) for a in arrays
    )
