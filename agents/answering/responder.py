"""One operator's answers to the coordinator. Only flows, flags and terms of its cost come out of it."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import msgpack
import numpy as np

from agents.answering.buying import against_offer
from agents.answering.costs import LastCost
from agents.answering.offering import Offers
from agents.answering.options import AgentOptions
from agents.answering.recalling import recalled
from agents.answering.settling import Settler
from agents.answering.switching import switches
from agents.answering.ties import Ties
from agents.model.operator_model import Model
from agents.model.own_model import model_of
from agents.model.piece import Mask
from agents.solving.adapters.mixed_integer import Effort, OutOfTimeError, SolverError
from agents.solving.committing import DEFAULT_GAP, Committer
from agents.solving.diagnosis import explain, feasible, forgiving
from agents.solving.extending import stamped, unstamped
from agents.solving.model_solver import Adjust, ModelSolver
from agents.solving.point import Point
from agents.solving.refining import Incumbent
from agents.solving.relaxation import Relaxation
from agents.solving.self_check import check_schedules
from grid.data.operator import Operator
from grid.data.schedule import Schedule
from protocol.errors import InfeasibleError
from protocol.terms import Terms
from protocol.through_flows import tie_of, whole_flows
from protocol.wire.messages import Code, Finish, Request, Response, Task

log = logging.getLogger("agents")

_SEARCH_TIME = 0.6  # of what is left of a time limit
_SEARCHED_BOUND_INTEGERS = 400


class Responder:
    def __init__(
        self,
        terms: Terms,
        operator: Operator,
        options: AgentOptions | str | None = None,
        horizon_steps: int = 0,
        earlier: "Responder | None" = None,
    ) -> None:
        """In place of the options, a solver's name will do. `earlier` is the last window's."""
        self._options = options if isinstance(options, AgentOptions) else AgentOptions(solver=options)
        ties, extend = terms.ties_of(operator.name), self._options.extend
        self._model: Model = model_of(operator, ties, extend, earlier._model if earlier else None)
        self._model_solver = ModelSolver([self._model], self._options.solver)
        self._relaxation = Relaxation(self._model_solver)
        self._committer = Committer(self._model_solver, self._relaxation, self._options.gap)
        self._last_cost, self._discos = LastCost(self._model_solver.program), len(terms.discos)
        self._offers = Offers(self._model, self._model_solver)
        self._horizon_steps, self._cut_short = horizon_steps or operator.steps, False
        self._abandoned = threading.Event()
        self._commitments: dict[int, Mask] = {}  # by the round that chose them
        self._objective: float | None = None  # of the last round, for (19)
        self._certified = False  # it has been asked for its part of a certificate
        self._settler = Settler(self._model_solver, self._model, partial(_chosen_in, self._commitments))

    def abandon(self) -> None:
        """From any thread: breaks off the search in progress, whose answer is no longer wanted."""
        self._abandoned.set()

    def answer(self, request: Request) -> Response:
        self._abandoned.clear()
        try:
            ties = self._ties(request.ties, stand_in=request.stands_in)
            ties = ties.holding(request.target) if request.only_through else ties
            return forgiving(self._model_solver, lambda: self._answer(request, ties), ties.connected)
        except InfeasibleError as error:
            log.error("infeasible at every tie flow:\n%s", error)
            return Response(request.round, Code.INFEASIBLE)
        except SolverError as error:
            log.error("round %d: %s", request.round, error)
            return Response(request.round, Code.SOLVER_FAILED)

    def conclude(self, finish: Finish) -> Schedule:
        ties, nothing = self._ties(finish.ties), np.zeros((0, self._model.operator.steps))
        flows = nothing if finish.flows is None else finish.flows
        alpha = nothing if finish.alpha is None else finish.alpha
        point = forgiving(
            self._model_solver, lambda: self._settler.dispatch(ties, finish.basis, flows), ties.connected
        )
        # With the flows held, prices are arbitrary wherever no unit is marginal; let the tie's decide.
        beta = 10 * np.sqrt((np.abs(alpha) + 1e-6) / (np.abs(flows).max(axis=1, keepdims=True) + 1e-3))
        priced = self._settler.solve(finish.basis, ties.priced(flows, alpha, beta)) if flows.size else point
        schedule = self._model_solver.schedule(self._model, point, priced or point)
        schedule = replace(schedule, tie_mw=schedule.tie_mw | whole_flows(finish.ties, flows))
        check_schedules(self._model_solver, point, {self._model: schedule})
        if self._certified and flows.size:
            deviating = ties.priced(flows, alpha, 10 * beta * ties.is_through)  # those are not its to choose
            with suppress(SolverError):  # the schedule stands without this figure
                _, best = self._commit(ties, self._commitments[finish.basis], deviating)
                per_hour = max(self._last_cost.of(point) - best.objective, 0)
                return replace(schedule, gain_from_deviating=per_hour * self._model.operator.step_hours)
        return schedule

    def alone(self) -> Schedule:
        """With no flow on any tie."""
        self._abandoned.clear()
        ties = self._ties(())
        _, point = forgiving(
            self._model_solver, lambda: self._commit(ties, None, ties.connected), ties.connected
        )
        schedule = self._model_solver.schedule(self._model, point, point)
        check_schedules(self._model_solver, point, {self._model: schedule})
        return schedule

    def snapshot(self) -> bytes:
        commitments = [(number, np.packbits(flags).tobytes()) for number, flags in self._commitments.items()]
        cost = self._last_cost.snapshot()
        return stamped(self._model, msgpack.packb([commitments, self._objective, cost, self._certified]))

    def restore(self, snapshot: bytes) -> None:
        snapshot = unstamped(self._model, snapshot)
        commitments, self._objective, cost, self._certified = msgpack.unpackb(snapshot)
        count = len(self._model_solver.integers)
        for number, packed in commitments:
            self._commitments[number] = np.unpackbits(np.frombuffer(packed, np.uint8), count=count) > 0
        self._last_cost.restore(cost)

    def _ties(self, names: tuple[str, ...], *, stand_in: bool = False) -> Ties:
        return Ties(self._model_solver, self._model, names, stand_in=stand_in)

    def _answer(self, request: Request, ties: Ties) -> Response:
        done, basis = Response(request.round, Code.OK), request.basis
        match request.task:
            case Task.SETTLE:
                flows = self._settler.settle(ties, basis, request.target, request.beta)
                self._last_cost.settled(basis, flows)
                return replace(done, flows=flows)
            case Task.COMPARE:
                change = self._last_cost.change(partial(self._settler.dispatch, ties))
                return replace(done, amounts=np.array([[change]]))
            case Task.OFFER:
                point, amounts = self._offers.to(request, ties, partial(self._convex, ties, basis))
                done = replace(done, amounts=amounts)
            case Task.RELAX | Task.DISPATCH:
                basis = 0 if request.task is Task.RELAX else basis
                point = self._convex(ties, basis, *_problems(ties, request))
            case Task.COMMIT:
                commitment, point = self._commit(
                    ties, self._commitments.get(basis), *_problems(ties, request)
                )
                steady = request.eps2 is not None and self._is_steady(point.objective, request.eps2)
                same_as = self._remember(commitment, request.round)
                done = replace(done, same_as=same_as, steady=steady, cut_short=self._cut_short)
            case Task.SWITCH:
                commitment, point = self._switch(ties, request)
                done = replace(done, same_as=self._remember(commitment, request.round))
            case _:
                raise SolverError(f"asked to {request.task}, which this run has no use for")
        self._last_cost.answered(point.objective if request.offer else self._last_cost.of(point))
        if request.offer:
            operator = self._model.operator
            buses = [operator.buses[operator.tie_buses[tie_of(row)]] for row in ties.names]
            prices = self._model_solver.nodal_prices(self._model, point)[buses]
            done = replace(done, amounts=np.where(ties.is_through, -request.alpha, prices))
        return replace(done, flows=ties.flows(point))

    def _convex(self, ties: Ties, basis: int, *problems: Adjust) -> Point:
        """The first of the problems that has a solution, with that commitment or else relaxed."""
        relax, dispatch = (
            partial(self._relaxation.solve, for_prices=True),
            partial(self._settler.solve, basis),
        )
        points = map(dispatch if basis else relax, problems)
        return feasible(next(filter(None, points), None), self._model_solver, ties.connected)

    def _switch(self, ties: Ties, request: Request) -> tuple[Mask, Point]:
        if not request.basis and (revision := self._options.revision):
            earlier, priced = recalled(self._model_solver, ties, request, revision)
            if revision.is_current and (point := self._model_solver.dispatch(earlier, priced)):
                return earlier, point
            return self._commit(ties, earlier, priced)
        priced, present = _problems(ties, request)[-1], _chosen_in(self._commitments, request.basis)
        for commitment in switches(self._model_solver, present, request, self._discos):
            with suppress(SolverError):  # at the edge of what is feasible
                if point := self._model_solver.dispatch(commitment, priced, hasty=True):
                    return commitment, point
        return present, self._convex(ties, request.basis, priced)

    def _remember(self, commitment: Mask, round_: int) -> int:
        """Returns the earlier round in which it chose the same, or 0."""
        for number, earlier in self._commitments.items():
            if number < round_ and np.array_equal(earlier, commitment):
                return number
        self._commitments[round_] = commitment
        return 0

    def _commit(self, ties: Ties, known: Mask | None, *problems: Adjust) -> tuple[Mask, Point]:
        """For the first of the problems that has a solution."""
        for adjust in problems:
            if chosen := self._chosen(adjust, known):
                return chosen.commitment, chosen.dispatch
        raise InfeasibleError(explain(self._model_solver, ties.connected))

    def _chosen(self, adjust: Adjust, known: Mask | None) -> Incumbent | None:
        limits = Effort(deadline=self._search_deadline(), interrupt=self._abandoned)
        try:
            chosen = self._committer.choose(adjust, known, limits)
        except OutOfTimeError:
            if limits.interrupted:
                raise
            chosen = self._committer.choose(adjust, known, Effort(relative_gap=1, interrupt=self._abandoned))
        self._cut_short = limits.expired
        return chosen

    def _search_deadline(self) -> float | None:
        """A search leaves time to agree on what it has found, in this window and in those to come."""
        if (seconds := self._options.time_limit) is None:
            return None
        now, operator = time.monotonic(), self._model.operator
        share = _SEARCH_TIME * operator.steps / (self._horizon_steps - operator.first_step)
        return now + share * (self._options.begun + seconds - now)

    def _is_steady(self, objective: float, eps2: float) -> bool:
        """(19)."""
        before, self._objective = self._objective, objective
        return before is not None and abs(objective - before) <= eps2 * abs(objective) + 1e-9

    def cost_terms(self, request: Request) -> tuple[float, float]:
        """The cost at the target, and this operator's part of the Lagrangian bound at α."""
        ties, zero, self._certified = self._ties(request.ties), np.zeros_like(request.alpha), True
        cost = self._settler.cost(ties, request.basis, request.target)
        return cost, self._model.operator.step_hours * self._lowest(
            ties.priced(zero, request.alpha, zero), ties
        )

    def _lowest(self, adjust: Adjust, ties: Ties) -> float:
        """A proven bound, never a solution's value: tangents and unwatched lines only ever lower it."""
        model_solver = self._model_solver.for_bounds(adjust)
        relaxed = feasible(model_solver.relax(adjust), self._model_solver, ties.connected)
        bound = relaxed.bound
        if len(model_solver.integers) <= _SEARCHED_BOUND_INTEGERS:
            gap = DEFAULT_GAP * relaxed.turnover
            found = model_solver.search(adjust, Effort(gap, nodes=20), [relaxed], tolerance=gap / 4)
            bound = max(bound, found.point.bound if found else bound)
        return bound - 2e-6 * relaxed.turnover  # the solvers' own tolerances


def _problems(ties: Ties, request: Request) -> list[Adjust]:
    """Against an offer if there is one. Where no flows along it suit the ISO's lines, the penalty does."""
    priced = ties.priced(request.target, request.alpha, request.beta)
    return [against_offer(ties, request, request.offer), priced] if request.offer else [priced]


def _chosen_in(commitments: dict[int, Mask], basis: int) -> Mask:
    """Not a method: the settler would then hold its responder, and past windows would linger in memory."""
    if basis not in commitments:
        raise SolverError(f"asked for the commitment of round {basis}, in which none was chosen")
    return commitments[basis]
