"""The Lagrangian bound: for any α, the agents' separate minima of cost ± α·flow add up to a lower bound."""

from coordinator.methods.parties.masked import MaskedSums, RefusedError
from coordinator.methods.sealing import SealedMethod
from coordinator.table.outcome import Certificate
from coordinator.table.rounds import Agreement, NegotiatingTable, Steps
from protocol.terms import Terms
from protocol.wire.messages import Question, Stage, Task
from protocol.wire.pair_masks import MONEY

FEWEST_OPERATORS = 3  # with two, each could subtract its own cost from the total


def certify(
    table: NegotiatingTable, agreement: Agreement, terms: Terms, sealed: SealedMethod | None = None
) -> Steps[Certificate | None]:
    """None if an operator turns it down, or islanding has left too few for the masks to hide anything."""
    if 1 + len(table.discos) < FEWEST_OPERATORS:
        return None
    table.stage = Stage.CERTIFY
    try:
        return (
            yield from sealed.certify(agreement) if sealed else _after_open_rounds(table, agreement, terms)
        )
    except RefusedError as refusal:
        table.remark = f"{table.remark} There is no certificate: {refusal}.".lstrip()
        return None


def _after_open_rounds(table: NegotiatingTable, agreement: Agreement, terms: Terms) -> Steps[Certificate]:
    arrays = agreement.flows, table.bound_alpha, table.full(0)
    masked, question = MaskedSums(table, terms), Question(terms=2)
    yield from masked.exchange_keys()
    totals = yield from masked.total(Task.BOUND, arrays, question, (arrays, question), bases=agreement.bases)
    return Certificate(*(totals * MONEY).tolist())
