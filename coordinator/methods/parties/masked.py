"""Asking for a sum: the coordinator carries the masking keys, and adds up what it cannot read."""

from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.table.rounds import NegotiatingTable, Steps
from protocol.terms import ISO, Array, Terms
from protocol.through_flows import largest_flows
from protocol.tolerance import TOLERANCE_MW
from protocol.wire import pair_masks
from protocol.wire.messages import Code, Objection, Packed, PartnerKey, Question, Request, Response, Task
from protocol.wire.sums import present

Arrays = tuple[Array, Array, Array]  # target, α and β, by tie of the table
Asking = tuple[Arrays, Question]

_OBJECTIONS = {
    Objection.UNSEALED: "the request breaks the rules of sealed rounds",
    Objection.PARTNERS: "too few others are left in the sums (--min-partners)",
    Objection.LOSS: "it has not consented to go on without a DISCO (--on-lost island)",
    Objection.SINGLED_OUT: "the sums would single it out",
    Objection.OPENINGS: "it has shown its flows as often as it allows (--max-openings)",
    Objection.ROUNDS: "it has answered as many rounds as it allows (--max-sealed-rounds)",
    Objection.KEYS: "it cannot authenticate its partners' masking keys",
    Objection.CERTIFY: "it takes no part in --certify",
}


class RefusedError(Exception):
    def __init__(self, party: str, objection: Objection | None) -> None:
        super().__init__(
            f"{party} refused, since {_OBJECTIONS[objection or Objection.UNSEALED]}; its log says more"
        )
        self.party = party


def is_answer(terms: Terms, party: str, request: Request, response: Response) -> bool:
    """Whether a refusal, or a response to a sealed request, is what the request calls for."""
    question = request.sealed
    if response.code is Code.REFUSED or question is None:
        return question is not None
    if request.task is Task.KEY:
        partners = pair_masks.partners_of(party, present(terms, question.absent))
        tags = [len(tag) for tag in response.tags]
        return (len(response.mask_key or b""), tags) == (
            pair_masks.KEY_BYTES,
            [pair_masks.TAG_BYTES] * len(partners),
        )
    if question.terms:
        sized = response.terms is None or len(response.terms) == pair_masks.TERM_BYTES * question.terms
        return sized and response.flows is None
    if question.tender and response.flows is None:
        return True  # the ISO has restarted
    if not request.is_answered_by(response):
        return False
    assert response.flows is not None
    # The ISO's units were chosen for stand-ins, so its nearest flows may lie beyond a tie's limit.
    if request.stands_in or (party == ISO and request.task is Task.SETTLE):
        return True
    limit_of = largest_flows(terms.ties)
    limits = np.array([[limit_of[tie]] for tie in request.ties])
    return bool(np.all(np.abs(response.flows) <= limits + TOLERANCE_MW))


class MaskedSums:
    def __init__(self, table: NegotiatingTable, terms: Terms) -> None:
        self.table = table
        self.absent = tuple(sorted(set(terms.discos) - set(table.discos)))
        self.openings_left = 0  # that every DISCO allows
        self.last_sum = Packed(b"")  # as words, of which some may still be masked for the ISO
        self._undelivered: dict[str, tuple[PartnerKey, ...]] = {}

    def ask(
        self, task: Task, *, discos: Asking | None = None, iso: Asking | None = None, **more: Any
    ) -> Steps[dict[str, Response]]:
        """As `NegotiatingTable.ask`, of either side or both. Raises `RefusedError` if anyone refuses."""
        sides = ({ISO: iso} if iso else {}) | (dict.fromkeys(self.table.discos, discos) if discos else {})
        parties = tuple(sides)
        asking = self.table.ask(parties, task, *sides[parties[-1]][0], **more)
        requests = {}
        for party, request in next(asking).items():
            (target, alpha, beta), question = sides[party]
            keys = self._undelivered.pop(party, ()) if question.terms or question.tender else ()
            own = replace(request, target=target, alpha=alpha, beta=beta) if party == ISO else request
            requests[party] = replace(
                own, sealed=replace(question, absent=self.absent, keys=keys, openings_left=self.openings_left)
            )
        responses = yield requests
        for party in parties:
            if responses[party].code is Code.REFUSED:
                raise RefusedError(party, responses[party].objection)
        try:
            asking.send(responses)
        except StopIteration:
            return responses
        raise AssertionError("the table asks once")

    def exchange_keys(self) -> Steps[None]:
        discos = sorted(self.table.discos)
        blank = self.blank(), Question()
        offers = yield from self.ask(Task.KEY, discos=blank, iso=blank)
        partners = {party: pair_masks.partners_of(party, discos) for party in offers}
        tags = {party: dict(zip(partners[party], offers[party].tags, strict=True)) for party in offers}
        self._undelivered = {
            party: tuple(PartnerKey(offers[p].mask_key or b"", tags[p][party]) for p in partners[party])
            for party in offers
        }
        self.openings_left = min(offers[disco].openings_left for disco in discos)

    def total(
        self, task: Task, arrays: Arrays, question: Question, iso: Asking | None = None, **more: Any
    ) -> Steps[Array]:
        """Over the DISCOs, and over the ISO too if there is a question for it."""
        responses = yield from self.ask(task, discos=(arrays, question), iso=iso, **more)
        if any(response.terms is None for response in responses.values()):
            return (yield from self.repeat(question.terms, with_iso=bool(iso)))
        self.last_sum = pair_masks.added(response.terms or b"" for response in responses.values())
        return pair_masks.totals([self.last_sum])

    def repeat(self, terms: int, *, with_iso: bool = False) -> Steps[Array]:
        """The last sum again, under new keys, since someone has restarted."""
        yield from self.exchange_keys()
        again = self.blank(), Question(terms=terms)
        return (yield from self.total(Task.REPEAT, *again, again if with_iso else None))

    def blank(self) -> Arrays:
        zero = self.table.full(0)
        return zero, zero, zero
