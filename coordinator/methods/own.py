"""Runs a method written against the public interface, and makes an agreement of where it ends."""

from dataclasses import replace

from coordinator.methods.admm import admm
from coordinator.methods.staged.method import settle_from
from coordinator.table import interface
from coordinator.table.interface import MethodQuestion, checked
from coordinator.table.rounds import NegotiatingTable, Position, Steps
from coordinator.table.settings import Method, Settings
from protocol.errors import InputError
from protocol.terms import ISO, Array
from protocol.wire.messages import Stage, Task

_STAGES = {Task.RELAX: Stage.PRICE, Task.COMMIT: Stage.COMMIT, Task.DISPATCH: Stage.DISPATCH}


def own_method(table: NegotiatingTable, settings: Settings) -> Steps[None]:
    method = admm if settings.method == Method.ADMM else settings.function
    assert method is not None
    end = yield from _follow(table, method(interface.Table(table)))
    if not isinstance(end, Position):
        raise InputError(
            f"--method {settings.method} must end with `return Position(iso, disco, alpha, beta)`, "
            f"and it returned {type(end).__name__}"
        )
    try:
        position = Position(
            *checked(table.shape, iso=end.iso, disco=end.disco, alpha=end.alpha, beta=end.beta)
        )
    except (InputError, TypeError, ValueError) as error:
        raise InputError(f"--method {settings.method} returned a Position in which {error}") from None
    yield from settle_from(table, (yield from _committed(table, position)))


def _follow(table: NegotiatingTable, rounds: interface.Rounds) -> Steps[object]:
    """A mistake is raised inside the method, so that it is reported with the line that made it."""
    flows: Array | None = None
    try:
        while True:
            question = next(rounds) if flows is None else rounds.send(flows)
            if mistake := _mistake(table, question):
                rounds.throw(InputError(mistake))
                raise InputError(mistake)
            flows = (yield from _ask(table, question)).copy()
    except StopIteration as end:
        return end.value


def _mistake(table: NegotiatingTable, question: object) -> str | None:
    if not isinstance(question, MethodQuestion):
        return f"a method yields table.ask_discos(...) or table.ask_iso(...), not {type(question).__name__}"
    if question.task == "dispatch" and not table.bases[ISO if question.to_iso else table.discos[0]]:
        return "dispatch keeps the last commitment, so ask that side to commit first"
    return None


def _ask(table: NegotiatingTable, question: MethodQuestion) -> Steps[Array]:
    task = Task(question.task)
    table.stage = _STAGES[task]
    ask = table.ask_iso if question.to_iso else table.ask_discos
    return (yield from ask(task, question.target, question.alpha, question.beta))


def _committed(table: NegotiatingTable, position: Position) -> Steps[Position]:
    """A side that the method never asked to commit does so now, at the method's multipliers."""
    alpha, beta = position.alpha, position.beta
    if not table.bases[table.discos[0]]:
        disco = yield from _ask(table, MethodQuestion(False, "commit", position.iso, alpha, beta))
        position = replace(position, disco=disco)
    if not table.bases[ISO]:
        iso = yield from _ask(table, MethodQuestion(True, "commit", position.disco, alpha, beta))
        position = replace(position, iso=iso)
    return position
