"""Stands between the coordinator and an operator's answers, and trusts the coordinator in nothing.

Invariants under sealed terms: a DISCO's flows leave it masked, except in a counted opening, and its flags and
costs only ever masked. Its masks cancel only if all DISCOs got the same question. It keeps to no flows but
those it has opened. Under open terms only the masked costs of `--certify` pass through here.
"""

import logging
from dataclasses import replace

import numpy as np

from agents.answering.horizon import Horizon
from agents.answering.options import AgentOptions
from agents.answering.sealed.allowance import Allowance, Refusing, insist
from agents.answering.sealed.memory import Cover, Memory, Spent, Window, unwrapped, wrapped
from agents.answering.sealed.questions import own_request, price_digest, question_digest, sums_for
from agents.solving.adapters.interface import SolverError
from grid.data.operator import Operator
from grid.data.schedule import Schedule
from protocol.terms import ISO, Array, Terms
from protocol.wire.messages import Code, Finish, Objection, Question, Request, Response, Task
from protocol.wire.pair_masks import MONEY, Keyring, Masks, digest_of, partners_of
from protocol.wire.sums import present

log = logging.getLogger("agents")

_SOLVING = (Task.RELAX, Task.COMMIT, Task.DISPATCH, Task.SETTLE)
_SAME_FLOW_MW = 1e-3
_COVER = 0.3  # of a usual DISCO's flow: the offsets of all remaining DISCOs together, for each one lost


class Guard:
    def __init__(
        self, terms: Terms, operator: Operator, options: AgentOptions, keyring: Keyring | None
    ) -> None:
        self._inner = Horizon(terms, operator, options)
        self._terms, self._name, self._keyring = terms, operator.name, keyring
        self._allowance = Allowance.of(terms, options)
        self._memory = Memory()
        self._masks: Masks | None = None

    @property
    def flows(self) -> Array | None:
        """A DISCO's own in its last sealed answer. For its operator's eyes."""
        return self._memory.window.flows

    def answer(self, request: Request) -> Response:
        try:
            return self._answer(request)
        except Refusing as refusal:
            # Before it offers a tagged key, every agent is asked for a plain one.
            expected = request.task is Task.KEY and refusal.objection is Objection.KEYS
            log.log(
                logging.INFO if expected else logging.WARNING, "refused round %d: %s", request.round, refusal
            )
            return Response(request.round, Code.REFUSED, objection=refusal.objection)

    def conclude(self, finish: Finish) -> Schedule:
        try:
            return self._inner.conclude(replace(finish, basis=self._opened_basis(finish.basis, finish.flows)))
        except Refusing as refusal:
            raise SolverError(str(refusal)) from None

    def alone(self) -> Schedule:
        return self._inner.alone()

    def abandon(self) -> None:
        self._inner.abandon()

    def snapshot(self) -> tuple[bytes, ...]:
        return wrapped(self._memory, self._inner.snapshot()), *self._inner.kept

    def restore(self, snapshot: tuple[bytes, ...]) -> None:
        self._memory, inner = unwrapped(snapshot[0])
        if inner:
            self._inner.restore_kept(snapshot[1:])
            self._inner.restore(inner)

    @property
    def _spent(self) -> Spent:
        return self._memory.spent.setdefault(self._memory.index, Spent())

    @property
    def _hides_flows(self) -> bool:
        return self._terms.sealed and self._name != ISO

    def _answer(self, request: Request) -> Response:
        task, question, memory = request.task, request.sealed, self._memory
        if task is Task.BOUND or (task is Task.KEY and not self._terms.sealed):
            insist(self._allowance.certify, Objection.CERTIFY, "this operator takes no part in --certify")
        if task is Task.ADVANCE:
            return self._advance(request)
        if question is None:
            insist(not self._terms.sealed, Objection.UNSEALED, "an open request, and the terms are sealed")
            plain_masks = task in (Task.KEY, Task.BOUND)
            insist(not (plain_masks and self._keyring), Objection.KEYS, "it masks only with tagged keys")
            return self._inner.answer(request)
        if task is Task.KEY and request.window < memory.index:  # a DISCO has left, and all begins again
            memory.index, memory.window = request.window, Window()
        fresh = request.round > memory.round and request.window == memory.index
        insist(fresh, Objection.UNSEALED, "a round or a window out of turn")
        allowed = self._terms.sealed or task in (Task.KEY, Task.BOUND, Task.REPEAT)
        insist(allowed, Objection.UNSEALED, "a sealed request, and the terms are open")
        most = self._allowance.rounds
        insist(self._spent.rounds < most, Objection.ROUNDS, f"it has answered {most} (--max-sealed-rounds)")
        memory.round, self._spent.rounds = request.round, self._spent.rounds + 1
        if task is Task.KEY:
            return self._offer_key(request, question)
        same = sorted(question.absent) == memory.window.absent
        insist(same, Objection.UNSEALED, "other DISCOs take part than those its keys were made for")
        self._accept_keys(question)
        if task in (Task.COMPARE, Task.BOUND, Task.REPEAT) and not question.opening:
            return self._money(request, question) if task is not Task.REPEAT else self._masked(request)
        if self._name == ISO:
            insist(task in (*_SOLVING, Task.COMPARE), Objection.UNSEALED, f"{task} is not for the ISO")
            return self._solved(request)
        return self._open(request, question) if question.opening else self._summed(request, question)

    def _advance(self, request: Request) -> Response:
        basis = self._opened_basis(request.basis, request.target)
        response = self._inner.answer(replace(request, basis=basis))
        if response.code is Code.OK and request.window == self._memory.index:
            self._memory.index, self._memory.window, self._masks = request.window + 1, Window(), None
        return response

    def _opened_basis(self, basis: int, flows: Array | None) -> int:
        """Whether it can hold other flows would tell the coordinator something too."""
        window = self._memory.window
        basis = window.same_as.get(basis, basis)
        if self._hides_flows and flows is not None:
            known = (
                of == basis and np.allclose(shown, flows[0, -shown.size :], 0, _SAME_FLOW_MW)
                for of, shown in window.opened
            )
            insist(any(known), Objection.UNSEALED, "the agreed flows are none that this DISCO has opened")
        return basis

    def _offer_key(self, request: Request, question: Question) -> Response:
        insist(self._keyring, Objection.KEYS, "its --keys folder lacks the other operators' public keys")
        assert self._keyring
        window, absent = self._memory.window, sorted(question.absent)
        discos = present(self._terms, absent)
        sound = len(discos) + len(absent) == len(self._terms.discos) and self._name not in absent
        insist(sound, Objection.UNSEALED, "the absent DISCOs are not others of the terms")
        # Of a sum of costs the ISO is a part too.
        others, fewest = len(discos) - self._terms.sealed, self._allowance.partners
        insist(
            others >= fewest, Objection.PARTNERS, f"{others} others in a sum, not {fewest} (--min-partners)"
        )
        if absent != window.absent:
            self._memory.window = Window(absent)
        occasion = digest_of(self._terms.digest, request.round, absent)
        masks = self._masks = Masks(self._name, partners_of(self._name, discos), self._keyring, occasion)
        left = max(self._allowance.openings - self._spent.openings, 0)
        return Response(request.round, Code.OK, mask_key=masks.key, tags=masks.tags(), openings_left=left)

    def _accept_keys(self, question: Question) -> None:
        if question.keys and self._masks:
            try:
                self._masks.accept(question.keys)
            except ValueError as error:
                self._masks = None
                raise Refusing(Objection.KEYS, str(error)) from None

    def _solved(self, request: Request) -> Response:
        window = self._memory.window
        basis = window.same_as.get(request.basis, request.basis)
        response = self._inner.answer(replace(request, basis=basis, eps2=None))
        if response.flows is None:
            return response
        if request.task is Task.COMMIT:
            basis = window.same_as[request.round] = response.same_as or request.round
        if self._name != ISO:
            window.flows, window.basis = response.flows[0], 0 if request.task is Task.RELAX else basis
        if request.task is Task.SETTLE:
            cost = self._inner.settled_cost
            window.settled[request.round] = basis, cost, np.zeros(0) if window.flows is None else window.flows
        return response

    def _summed(self, request: Request, question: Question) -> Response:
        insist(request.task in _SOLVING, Objection.UNSEALED, f"{request.task} has no masked answer")
        window = self._memory.window
        sums = sums_for(request, self._terms, self._name, window, self._spent)
        start = np.zeros(sums.steps) if window.flows is None else window.flows
        if question.since:
            insist(question.since in window.settled, Objection.UNSEALED, "it settled nothing in that round")
            start = window.settled[question.since][2]
        before, own = window.same_as.get(request.basis), sums.discos.index(self._name)
        insist(before or not request.basis, Objection.UNSEALED, "it chose no commitment in that round")
        window.history, window.last_terms = digest_of(window.history, question_digest(request, sums)), None
        response = self._solved(own_request(request, sums, own, start))
        if response.flows is None:
            return Response(request.round, response.code)
        flows = response.flows[0]
        moved = np.sum((flows - start) ** 2) / sums.shares[own] / sums.steps
        changed = request.task is Task.COMMIT and window.basis != before
        reported = self._covered(flows, len(sums.discos))
        terms = np.concatenate([sums.terms_of(own, reported), [min(moved, 1e9), changed]])
        window.last_terms = terms, window.history, False
        return self._masked(request)

    def _covered(self, flows: Array, discos: int) -> Array:
        window, spent = self._memory.window, self._spent
        if spent.absent not in (None, window.absent) or (spent.is_covering and window.cover is None):
            lost = max(len(set(window.absent) ^ set(spent.absent or ())), 1)
            window.cover = Cover.drawn(flows, _COVER * np.abs(flows).max() * np.sqrt(lost / discos))
            spent.is_covering = True
        elif self._allowance.cover and window.cover is None:
            window.cover = Cover.drawn(flows, self._allowance.cover * np.abs(flows).max())
        spent.absent = window.absent
        return window.cover.over(flows) if window.cover else flows

    def _open(self, request: Request, question: Question) -> Response:
        window, most = self._memory.window, self._allowance.openings
        insist(request.task in (Task.OPEN, *_SOLVING), Objection.UNSEALED, f"{request.task} opens nothing")
        insist(self._spent.openings < most, Objection.OPENINGS, f"it has opened {most} (--max-openings)")
        self._spent.openings += 1
        if question.since in window.settled:
            window.basis, _, window.flows = window.settled[question.since]
            window.history = digest_of(window.history, question.since)
        if request.task is not Task.OPEN:
            window.history = digest_of(self._name)  # it has been steered alone, so no later sum adds up
            if (code := self._solved(request).code) is not Code.OK:
                return Response(request.round, code)
        insist(window.flows is not None, Objection.UNSEALED, "there is nothing to open yet")
        assert window.flows is not None
        window.opened.append((window.basis, window.flows))
        window.cover = window.cover and Cover.drawn(window.flows, 0)
        log.info(
            "round %d: opened its flows, %d of at most %d times", request.round, self._spent.openings, most
        )
        return Response(request.round, Code.OK, flows=window.flows[None, :])

    def _money(self, request: Request, question: Question) -> Response:
        window, common = self._memory.window, b""
        if request.task is Task.COMPARE:
            common = digest_of(window.history, request.task, question.since)
            costs = {number: cost for number, (_, cost, _) in window.settled.items() if cost is not None}
            insist(question.since in costs, Objection.UNSEALED, "it settled nothing in that round")
            amounts = [costs[max(costs)] - costs[question.since]]
        else:
            insist(not self._spent.bounds, Objection.CERTIFY, "a second total could give away its cost")
            own = replace(request, basis=self._opened_basis(request.basis, request.target), sealed=None)
            if self._hides_flows:
                sums = sums_for(request, self._terms, self._name, window, self._spent)
                alpha = own_request(request, sums, sums.discos.index(self._name), request.target[0]).alpha
                own, common = replace(own, alpha=alpha), price_digest(request, sums)
            self._spent.bounds += 1
            amounts = list(self._inner.cost_terms(own))
        window.last_terms = np.array(amounts) / MONEY, common, True
        return self._masked(request)

    def _masked(self, request: Request) -> Response:
        """After a restart there are no keys. The answer then waits for new ones, and a REPEAT."""
        last = self._memory.window.last_terms
        insist(last, Objection.UNSEALED, "there is nothing to repeat")
        assert last
        if not (self._masks and self._masks.is_ready):
            return Response(request.round, Code.OK)
        terms, question, with_iso = last
        masked = self._masks.masked(terms, request.round, question, with_iso=with_iso)
        return Response(request.round, Code.OK, terms=masked)
