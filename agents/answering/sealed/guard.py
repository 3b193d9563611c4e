"""Stands between the coordinator and an operator's answers, and trusts the coordinator in nothing.

Invariants under sealed terms: a DISCO's flows leave it masked, except in a counted opening, and its flags and
costs only ever masked. Its masks cancel only if all DISCOs got the same question. It keeps to no flows but
those it has opened. Under open terms only the masked costs of `--certify` pass through here.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from agents.answering.horizon import Horizon
from agents.answering.options import AgentOptions
from agents.answering.sealed.allowance import Allowance, Refusing, insist
from agents.answering.sealed.cover import covered, uncover
from agents.answering.sealed.memory import Memory, Spent, WindowAnswers, unwrapped, wrapped
from agents.answering.sealed.questions import offer_in, own_request, price_digest, question_digest, sums_for
from agents.solving.adapters.interface import SolverError
from grid.data.operator import Operator
from grid.data.schedule import Schedule
from grid.physics.declared_errors import with_errors
from protocol.terms import ISO, Array, Terms
from protocol.through_flows import is_through, with_through_rows
from protocol.wire.messages import Code, Finish, Objection, Packed, Question, Request, Response, Task
from protocol.wire.pair_masks import MONEY, Keyring, Masks, digest_of, partners_of
from protocol.wire.sums import present

log = logging.getLogger("agents")

_SOLVING = (Task.RELAX, Task.COMMIT, Task.DISPATCH, Task.SETTLE, Task.OFFER, Task.SWITCH)
_SAME_FLOW_MW = 1e-3


class Guard:
    def __init__(
        self,
        terms: Terms,
        operator: Operator,
        options: AgentOptions,
        keyring: Keyring | None,
        errors: Mapping[str, float] | None = None,
    ) -> None:
        """`errors` are those that DISCOs have declared, by tie."""
        self._inner = Horizon(with_errors(terms, errors or {}), operator, options)
        self._terms, self._name, self._keyring = terms, operator.name, keyring
        rows = sorted(row.name for row in with_through_rows(terms.ties_of(operator.name)))
        self._is_secret = np.array([not is_through(row) for row in rows], dtype=bool)  # by row of a DISCO's
        self._allowance = Allowance.of(terms, options)
        self._memory = Memory()
        self._masks: Masks | None = None
        self._key_offers = 0  # by this process
        self.clear: tuple[Request | Response, ...] = ()  # what its last answer masked, for its own record

    @property
    def flows(self) -> Array | None:
        """A DISCO's own in its last sealed answer, over all its ties. For its operator's eyes."""
        flows = self._memory.window.flows
        return None if flows is None else flows.sum(axis=0)

    @property
    def operator(self) -> Operator:
        return self._inner.operator

    def answer(self, request: Request) -> Response:
        self.clear = ()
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
            return self._inner.conclude(replace(finish, basis=self._opened(finish.basis, finish.flows)[0]))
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
        self._memory.spent = self._memory.spent or Spent.nothing(self._terms.steps)
        return self._memory.spent

    @property
    def _kept(self) -> slice:
        _, first, kept, _ = self._memory.window.place
        return slice(first, first + kept)

    @property
    def _openings_left(self) -> int:
        return max(self._allowance.openings - int(self._spent.openings[self._kept].max()), 0)

    @property
    def _hides_flows(self) -> bool:
        return self._terms.sealed and self._name != ISO

    def _answer(self, request: Request) -> Response:
        task, question, memory = request.task, request.sealed, self._memory
        if task is Task.BOUND or (task is Task.KEY and not self._terms.sealed):
            insist(self._allowance.certify, Objection.CERTIFY, "this operator takes no part in --certify")
        if task is Task.ADVANCE:
            return self._advance(request)
        if task is Task.DECLARE and not self._is_secret.all():
            memory.window, self._masks = (
                WindowAnswers(),
                None,
            )  # its margins may change, so its answers begin anew
            return self._inner.answer(request)
        if question is None:
            insist(not self._terms.sealed, Objection.UNSEALED, "an open request, and the terms are sealed")
            plain_masks = task in (Task.KEY, Task.BOUND)
            insist(not (plain_masks and self._keyring), Objection.KEYS, "it masks only with tagged keys")
            return self._inner.answer(request)
        insist(request.round > memory.round, Objection.UNSEALED, "a round out of turn")
        allowed = self._terms.sealed or task in (Task.KEY, Task.BOUND, Task.REPEAT)
        insist(allowed, Objection.UNSEALED, "a sealed request, and the terms are open")
        if task is Task.KEY:
            self._turn_to(request, question)
        same = (_place(request), sorted(question.absent)) == (memory.window.place, memory.window.absent)
        insist(same, Objection.UNSEALED, "another window, or other DISCOs, than its keys were made for")
        most, rounds = self._allowance.rounds, self._spent.rounds[self._kept]
        insist(rounds.max() < most, Objection.ROUNDS, f"it has answered {most} (--max-sealed-rounds)")
        memory.round, rounds[:] = request.round, rounds + 1
        if task is Task.KEY:
            return self._offer_key(request)
        self._accept_keys(question)
        if task in (Task.COMPARE, Task.BOUND, Task.REPEAT):
            return self._money(request) if task is not Task.REPEAT else self._masked(request)
        if self._name == ISO:
            insist(task in _SOLVING, Objection.UNSEALED, f"{task} is not for the ISO")
            return self._buy(request, question) if question.tender else self._solved(request)
        if question.opening or not request.only_through:  # else its flows stay as it has opened them
            self._count_openings(question)
        return self._open(request) if question.opening else self._summed(request, question)

    def _advance(self, request: Request) -> Response:
        """Once, and only to what it has opened in this very window: whether other flows fit is a secret."""
        if self._hides_flows:
            same = _place(request) == self._memory.window.place
            insist(same, Objection.UNSEALED, "another window than the one it has opened")
        basis, flows = self._opened(request.basis, request.target)
        assert flows is not None
        self._memory.window, self._masks = WindowAnswers(), None
        return self._inner.answer(replace(request, basis=basis, target=flows))

    def _opened(self, basis: int, flows: Array | None) -> tuple[int, Array | None]:
        """Its own name for that commitment, and the flows with its own in the steps that only look ahead."""
        window = self._memory.window
        basis = window.same_as.get(basis, basis)
        if not self._hides_flows:
            return basis, flows
        for of, own in window.opened if flows is not None else ():
            assert flows is not None
            kept, told = window.place[2], flows[:, -own.shape[1] :]
            apart = np.abs(own - told)[self._is_secret, :kept].max() if told.shape == own.shape else np.inf
            if of == basis and apart <= _SAME_FLOW_MW:
                return basis, np.hstack([told[:, :kept], own[:, kept:]])
        raise Refusing(Objection.UNSEALED, "the agreed flows are none that this DISCO has opened")

    def _turn_to(self, request: Request, question: Question) -> None:
        """New keys for another window, or without a DISCO, begin the window's answers anew."""
        (_, first, kept, steps), absent = _place(request), sorted(question.absent)
        insist(0 < kept <= steps <= self._terms.steps - first, Objection.UNSEALED, "steps beyond the horizon")
        discos = present(self._terms, absent)
        sound = len(discos) + len(absent) == len(self._terms.discos) and self._name not in absent
        insist(sound, Objection.UNSEALED, "the absent DISCOs are not others of the terms")
        consents = self._allowance.goes_on or not (absent and self._terms.sealed)
        insist(consents, Objection.LOSS, f"it does not go on without {', '.join(absent)} (--on-lost)")
        # Of a sum of costs the ISO is a part too.
        others, fewest = len(discos) - self._terms.sealed, self._allowance.partners
        insist(
            others >= fewest, Objection.PARTNERS, f"{others} others in a sum, not {fewest} (--min-partners)"
        )
        if (_place(request), absent) != (self._memory.window.place, self._memory.window.absent):
            self._memory.window = WindowAnswers(_place(request), absent)

    def _offer_key(self, request: Request) -> Response:
        insist(self._keyring, Objection.KEYS, "its --keys folder lacks the other operators' public keys")
        assert self._keyring
        absent = self._memory.window.absent
        partners = partners_of(self._name, present(self._terms, absent))
        occasion = digest_of(self._terms.digest, request.round, absent)
        masks = self._masks = Masks(self._name, partners, self._keyring, occasion)
        self._key_offers += 1
        left = self._openings_left
        return Response(request.round, Code.OK, mask_key=masks.key, tags=masks.tags(), openings_left=left)

    def _count_openings(self, question: Question) -> None:
        """The others' opened flows, taken from a sum, give its own. So any DISCO's opening counts for all.

        A sum adds up only if all were told the same number, and none is given that could not be opened.
        """
        most, left, spent = self._allowance.openings, question.openings_left, self._spent.openings[self._kept]
        insist(0 < left <= self._openings_left, Objection.OPENINGS, f"it allows {most} (--max-openings)")
        spent += self._openings_left - left + question.opening

    def _accept_keys(self, question: Question) -> None:
        """Its first may be from before a resumed run renewed the lasting keys. It then waits for new ones."""
        if question.keys and self._masks:
            try:
                self._masks.accept(question.keys)
            except ValueError as error:
                self._masks = None
                insist(self._key_offers == 1, Objection.KEYS, str(error))

    def _solved(self, request: Request) -> Response:
        window = self._memory.window
        basis = window.same_as.get(request.basis, request.basis)
        response = self._inner.answer(replace(request, basis=basis, eps2=None))
        if response.flows is None:
            return response
        if request.task in (Task.COMMIT, Task.SWITCH):
            basis = window.same_as[request.round] = response.same_as or request.round
        if self._name != ISO:
            window.flows, window.basis = response.flows, 0 if request.task is Task.RELAX else basis
            if request.task is Task.SETTLE:
                window.settled[request.round] = window.flows
        return response

    def _buy(self, request: Request, question: Question) -> Response:
        """After a restart there are no keys. The offers must then be masked again."""
        if not (self._masks and self._masks.is_ready):
            return Response(request.round, Code.OK)
        offer = offer_in(request, self._terms, self._masks)
        asked = replace(request, offer=offer, sealed=replace(question, tender=None, offers=Packed(b"")))
        self.clear = asked, (response := self._solved(asked))
        return response

    def _summed(self, request: Request, question: Question) -> Response:
        insist(request.task in _SOLVING, Objection.UNSEALED, f"{request.task} has no masked answer")
        window = self._memory.window
        sums = sums_for(request, self._terms, window, self._spent)
        start = np.zeros(request.target.shape) if window.flows is None else window.flows
        if question.since:
            insist(question.since in window.settled, Objection.UNSEALED, "it settled nothing in that round")
            start = window.settled[question.since]
        if request.only_through:
            insist(window.opened, Objection.UNSEALED, "it has opened no flows to hold")
            start = np.where(self._is_secret[:, None], window.opened[-1][1], start)
        before, own = window.same_as.get(request.basis), sums.columns_of(request.ties)
        insist(before or not request.basis, Objection.UNSEALED, "it chose no commitment in that round")
        window.history, window.last_terms = digest_of(window.history, question_digest(request, sums)), None
        response = self._solved(asked := own_request(request, sums, start))
        self.clear = asked, response
        if response.flows is None:
            return Response(request.round, response.code)
        flows, span = response.flows, slice(request.first_step, request.first_step + sums.steps)
        reported, secret = flows.copy(), self._is_secret
        reported[secret], stretch = covered(self._spent, self._allowance.cover, span, flows[secret])
        offered = () if response.amounts is None else stretch * response.amounts.reshape(-1, *flows.shape)
        moved = np.sum((stretch * (flows - start)) ** 2 / sums.shares[own, None]) / sums.steps
        changed = request.task in (Task.COMMIT, Task.SWITCH) and window.basis != before
        seen, for_iso = sums.of(reported, own), np.ravel([sums.of(part, own) for part in offered])
        terms = np.concatenate([seen, [min(moved, 1e9), changed], for_iso])
        window.last_terms = terms, window.history, False, len(for_iso)
        return self._masked(request)

    def _open(self, request: Request) -> Response:
        window = self._memory.window
        insist(request.task in (Task.OPEN, Task.COMMIT), Objection.UNSEALED, f"{request.task} opens nothing")
        # Unless all have opened alike, no later sum adds up.
        window.history = digest_of(window.history, request.round, request.task)
        if request.task is not Task.OPEN:
            window.history = digest_of(self._name)  # it has been steered alone
            if (code := self._solved(request).code) is not Code.OK:
                return Response(request.round, code)
        insist(window.flows is not None, Objection.UNSEALED, "there is nothing to open yet")
        assert window.flows is not None
        window.opened.append((window.basis, window.flows))
        shown = window.flows * (np.arange(window.flows.shape[1]) < window.place[2])
        uncover(self._spent, self._kept, shown[self._is_secret, : window.place[2]])
        log.info("round %d: opened its flows, and allows %d more", request.round, self._openings_left)
        return Response(request.round, Code.OK, flows=shown)

    def _money(self, request: Request) -> Response:
        window, common = self._memory.window, b""
        if request.task is Task.COMPARE:
            if (response := self._inner.answer(request)).amounts is None:
                return response
            common, amounts = digest_of(window.history, request.task), list(response.amounts[0])
        else:
            insist(not self._spent.bounds, Objection.CERTIFY, "a second total could give away its cost")
            own = replace(request, basis=self._opened(request.basis, request.target)[0], sealed=None)
            if self._hides_flows:
                sums = sums_for(request, self._terms, window, self._spent)
                alpha = own_request(request, sums, request.target).alpha
                own, common = replace(own, alpha=alpha), price_digest(request, sums)
            self._spent.bounds += 1
            amounts = list(self._inner.cost_terms(own))
        window.last_terms = np.array(amounts) / MONEY, common, True, 0
        return self._masked(request)

    def _masked(self, request: Request) -> Response:
        """After a restart there are no keys. The answer then waits for new ones, and a REPEAT."""
        last = self._memory.window.last_terms
        insist(last, Objection.UNSEALED, "there is nothing to repeat")
        assert last
        if not (self._masks and self._masks.is_ready):
            return Response(request.round, Code.OK)
        terms, question, with_iso, for_iso = last
        masked = self._masks.masked(terms, request.round, question, with_iso=with_iso, for_iso=for_iso)
        return Response(request.round, Code.OK, terms=masked)


def _place(request: Request) -> list[int]:
    steps = request.target.shape[1]
    return [request.window, request.first_step, request.keep_steps or steps, steps]
