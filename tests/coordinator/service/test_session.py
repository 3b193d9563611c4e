"""The coordinator's rules, with agents that live in memory and a clock that the test turns."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.service.journal import Journal
from coordinator.service.replay import Replay, replay
from coordinator.service.session import MOST_ATTEMPTS, OnLost, Session, SessionLimits
from coordinator.service.states import TRANSITIONS, Signal, State
from coordinator.table.rounds import REVISION
from coordinator.table.settings import Settings
from protocol.errors import InputError
from protocol.terms import Terms, Tie
from protocol.wire.codec import decode, encode
from protocol.wire.identity import fingerprint
from protocol.wire.messages import (
    Code,
    Decision,
    Declarations,
    Finish,
    Goodbye,
    Heartbeat,
    Held,
    Hello,
    Reason,
    Refusal,
    Request,
    Response,
    Status,
    Task,
    TieError,
    Welcome,
)
from protocol.wire.offers import offer_rows
from protocol.wire.trace import Header, Passage, Rejection
from protocol.wire.transport import Delivery
from tests.simulation.stand_ins import CoordinatorDisk

TERMS = Terms("memory", 2, (Tie("east", 50.0, 0.05), Tie("west", 50.0, 0.05)))
HEADER = Header("coordinator", TERMS, Settings().as_json(), run=b"run", revision=REVISION)
DEADLINE = 12


def hello(name, mw=1.5):
    return Hello(name, TERMS.digest, errors=() if name == "iso" else (TieError(name, mw),))


def answer(name, request):
    """The best flows for the cost (flow - liked)**2 plus the penalty."""
    if request.task is Task.COMPARE:
        return Response(request.round, Code.OK, amounts=np.zeros((1, 1)))
    liked, sign = (10.0, -1) if name == "iso" else (20.0, 1)
    weight = request.beta**2
    flows = (2 * liked + sign * request.alpha + 2 * weight * request.target) / (2 + 2 * weight)
    amounts = -request.alpha if request.offer else None
    if request.task is Task.OFFER:
        amounts = np.zeros((offer_rows(request.ladder), request.target.shape[1]))
    flows = request.target if request.task is Task.SETTLE else flows
    return Response(request.round, Code.OK, flows, amounts=amounts)


class Bench:
    def __init__(self, on_lost=OnLost.FAIL, time_limit=None, header=HEADER):
        self.now, self.disk = 0.0, CoordinatorDisk()
        self.inbox = {name: [] for name in (*TERMS.operators, "twin")}
        self.session = Session(
            Journal(self.disk, header), SessionLimits(DEADLINE, on_lost, time_limit), self._send
        )
        self.trace, self.moves = self.disk.trace, set()

    def _send(self, route, wire):
        self.inbox[route.decode().rstrip("!")].append(decode(wire))

    def say(self, name, message, route=None):
        """Returns why it was rejected, if it was."""
        wire, known = message if isinstance(message, bytes) else encode(message), len(self.trace.records)
        before = self.session.run.state_of(name)
        self.session.receive(Delivery(name, (route or name).encode(), wire), self.now)
        rejected = self.trace.records[known].rejected
        if not rejected and isinstance(message, Response | Held | Goodbye):
            self.moves.add((before, Signal.of(message), self.session.run.state_of(name)))
        return rejected

    def join(self, *names):
        for name in names or TERMS.operators:
            self.say(name, hello(name))
        return self

    def wait(self, seconds):
        self.now += seconds
        self.session.tick(self.now)

    def serve(self, name):
        while self.inbox[name]:
            match message := self.inbox[name].pop(0):
                case Request():
                    self.say(name, answer(name, message))
                case Finish(status=Status.AGREED):
                    self.say(name, Held(fingerprint(encode(message))))
                case Finish() | Decision():
                    self.say(name, Goodbye(Code.OK))

    def play(self, names=TERMS.operators, until=lambda: False):
        while any(self.inbox[name] for name in names):
            for name in names:
                if until():
                    return self.session.outcome
                self.serve(name)
        return self.session.outcome

    def idle(self, seconds, names):
        for _ in range(seconds):
            for name in names:
                self.say(name, Heartbeat())
            self.wait(1)


@pytest.fixture(scope="module")
def undisturbed():
    outcome = Bench().join().play()
    assert outcome.status is Status.AGREED
    return outcome


def test_the_agreement_is_the_optimum(undisturbed):
    assert undisturbed.flows == pytest.approx(np.full((2, 2), 15.0), abs=0.1)


def test_parties_move_as_the_table_says_or_with_the_whole_run():
    bench = Bench().join()
    bench.play()
    assert {move for move in bench.moves if TRANSITIONS[move[:2]] is not move[2]} == {
        (State.NEGOTIATING, Signal.RESPONSE, State.PREPARING),
        (State.PREPARING, Signal.HELD, State.COMMITTING),
    }
    assert {bench.session.run.state_of(name) for name in TERMS.operators} == {State.CLOSED}


def test_the_iso_is_asked_nothing_until_it_is_told_every_declared_error():
    bench = Bench().join("iso", "east")
    bench.play()
    assert bench.session.state.declarations is None
    bench.say("west", hello("west", 0.25))
    bench.play(["east", "west"])
    declared = Declarations((TieError("east", 1.5), TieError("west", 0.25)))
    assert [type(message) for message in bench.inbox["iso"]] == [Declarations, Request]
    assert bench.inbox["iso"][0] == declared == replay(HEADER, bench.trace.records).declarations
    assert not any(isinstance(m, Declarations) for name in TERMS.discos for m in bench.inbox[name])


@pytest.mark.parametrize("errors", [(), (TieError("east", -1.0),), (TieError("west", 1.0),)])
def test_a_disco_that_declares_no_error_of_its_own_is_not_welcomed(errors):
    bench = Bench()
    assert bench.say("east", Hello("east", TERMS.digest, errors=errors)) is Rejection.INVALID
    assert not bench.inbox["east"]


def test_a_disco_that_returns_with_another_error_starts_the_run_anew():
    bench = Bench().join()
    bench.say("east", hello("east", 9.0), route="twin")
    assert (bench.session.done, bench.session.outcome) == (True, None)


def test_a_disco_is_sent_its_own_tie_alone():
    bench = Bench().join()
    bench.play()
    sent = [r.message() for r in bench.trace.records if r.party == "east" and r.direction == "sent"]
    assert {m.ties for m in sent if isinstance(m, Request | Finish)} == {("east",)}


@pytest.mark.parametrize(
    ("greeting", "reason"),
    [
        (Hello("west", TERMS.digest), Reason.NAME),
        (Hello("east", replace(TERMS, hours=3).digest), Reason.TERMS),
        (msgpack.packb([1, "hello", {"name": "east", "digest": TERMS.digest}]), Reason.VERSION),
        (msgpack.packb([99, "hello", {}]), Reason.VERSION),
    ],
)
def test_a_refused_agent_is_told_why_and_nothing_else(greeting, reason):
    bench = Bench()
    assert bench.say("east", greeting) is Rejection.REFUSED
    assert bench.say("east", Response(1, Code.INFEASIBLE)) is Rejection.UNEXPECTED
    assert (bench.inbox["east"], bench.inbox["west"]) == ([Refusal(reason)], [])


def test_only_the_latest_process_with_a_key_is_heard():
    bench = Bench().join()
    bench.serve("iso")  # it is asked first
    bench.say("east", hello("east"), route="twin")
    assert bench.say("east", Response(1, Code.INFEASIBLE)) is Rejection.REFUSED
    assert bench.inbox["east"][-1] == Refusal(Reason.REPLACED)
    assert [type(message) for message in bench.inbox["twin"]] == [Welcome, Request]


def test_a_long_solve_is_not_a_loss_and_a_dropped_request_is_sent_again():
    bench = Bench().join()
    bench.serve("iso")  # it is asked first
    for _ in range(10 * DEADLINE):
        for name in TERMS.operators:
            bench.say(name, Heartbeat(busy=True))
        bench.wait(1)
    assert bench.session.outcome is None
    bench.inbox["east"].clear()
    bench.say("east", Heartbeat(busy=False))
    assert [type(message) for message in bench.inbox["east"]] == [Heartbeat, Request]


@pytest.mark.parametrize(
    "junk", [b"\xc1", Heartbeat(), hello("east"), Response(1, Code.OK, np.zeros((2, 1)))]
)
def test_a_party_that_sends_only_junk_is_lost_by_name(junk):
    bench = Bench().join()
    bench.play(["iso", "west"])
    for _ in range(3 * DEADLINE):
        bench.say("east", junk)
        bench.idle(1, ["iso", "west"])
    outcome = bench.session.outcome
    assert (outcome.status, outcome.party, bench.session.done) == (Status.PARTY_LOST, "east", True)
    assert "east" in outcome.message


def test_a_lost_disco_is_islanded_and_told_so_when_it_returns():
    bench = Bench(OnLost.ISLAND).join("iso", "west")
    bench.play()
    bench.idle(DEADLINE + 1, ["iso", "west"])
    bench.join("east")
    assert bench.inbox["east"][-1] == Refusal(Reason.ISLANDED)
    outcome = bench.play()
    assert (outcome.status, outcome.islanded, bench.session.done) == (Status.AGREED, ("east",), False)
    assert not outcome.flows[0].any()
    bench.say("east", Goodbye(Code.OK))
    assert bench.session.done


def test_the_wait_for_latecomers_begins_at_the_latest_arrival():
    bench = Bench()
    for joined in (["east"], ["east", "west"]):
        bench.join(joined[-1]).play(joined)
        bench.idle(DEADLINE - 1, joined)
    assert bench.join("iso").play().status is Status.AGREED


def test_the_iso_is_never_islanded():
    bench = Bench(OnLost.ISLAND).join("east", "west")
    bench.play()
    bench.idle(DEADLINE + 1, ["east", "west"])
    assert (bench.session.outcome.status, bench.session.outcome.party) == (Status.PARTY_LOST, "iso")


@pytest.mark.parametrize(
    ("code", "status"), [(None, Status.PARTY_LOST), (Code.INFEASIBLE, Status.SOLVER_FAILED)]
)
def test_an_agreement_that_one_side_does_not_carry_out_is_no_success(code, status):
    bench = Bench().join()
    while not bench.session.negotiation.outcome:
        for name in TERMS.operators:
            if requests := [m for m in bench.inbox[name] if isinstance(m, Request)]:
                bench.say(name, answer(name, requests[-1]))
    bench.play(["iso", "west"])
    if code:
        bench.say("east", Goodbye(code))
    bench.idle(DEADLINE + 1, ["iso", "west"])
    outcome = bench.session.outcome
    assert status in [m.status for m in bench.inbox["iso"] if isinstance(m, Finish)]
    assert (outcome.status, outcome.party, outcome.flows) == (status, "east", None)


@pytest.mark.parametrize("kept", [False, True])
def test_a_failure_that_only_the_ledger_remembers_is_still_told(kept):
    bench = Bench().join()
    bench.play(until=lambda: bench.session.negotiation.outcome)
    before = len(bench.trace.records)
    bench.say("east", Goodbye(Code.SOLVER_FAILED))
    del bench.trace.records[before if kept else 0 :]
    bench.session = Session(Journal(bench.disk, HEADER), SessionLimits(DEADLINE), bench._send)
    assert bench.join("iso").inbox["iso"][-1].status is Status.SOLVER_FAILED


def test_late_starters_are_not_taken_for_slow_but_one_that_is_slow_in_every_round_is():
    bench = Bench(OnLost.ISLAND, time_limit=20)
    bench.wait(9)
    bench.join()
    while not bench.session.negotiation.islanded:
        bench.play(["iso", "west"])
        bench.wait(2)
        bench.serve("east")
    assert (bench.session.negotiation.islanded, bench.now) == (("east",), 15)


def test_a_time_limit_blames_nobody_if_all_are_as_slow():
    bench = Bench(time_limit=3.5).join()
    while not bench.session.outcome:
        bench.wait(1)
        for name in list(bench.session.negotiation.pending):
            bench.serve(name)
    assert (bench.session.outcome.status, bench.session.outcome.party) == (Status.TIME_LIMIT, None)


def test_a_party_that_keeps_losing_its_state_is_lost_by_name():
    bench = Bench()
    for attempt in range(MOST_ATTEMPTS):
        if attempt:
            assert (bench.session.done, bench.session.outcome) == (True, None)
            bench.session = bench.session.next(bench._send)
            bench.trace = bench.disk.trace
        bench.inbox.update(iso=[], east=[], twin=[])
        bench.say("east", hello("east"), route := "east" + "!" * attempt)
        bench.join("iso", "west").serve("iso")  # it is asked first
        bench.say("east", answer("east", bench.inbox["east"][-1]), route)
        bench.say("east", hello("east"), "twin" + "!" * attempt)
    assert (bench.session.outcome.status, bench.session.outcome.party) == (Status.PARTY_LOST, "east")


def test_a_trace_made_under_other_rules_is_not_replayed():
    with pytest.raises(InputError, match="another release"):
        Replay(replace(HEADER, revision=REVISION + 1))


def spoil(name, request, kind):
    """A message that must change nothing, in place of the answer to `request`."""
    good = answer(name, request)
    return [
        replace(good, round=good.round + 10_000),
        replace(good, flows=None),
        replace(good, flows=np.zeros((3, 3))),
        replace(good, flows=good.flows + 1e6),
        encode(good)[:-3],
        encode(good).replace(good.flows.tobytes(), (good.flows * np.nan).tobytes()),
        request,
        Finish(Status.AGREED),
        Welcome(b"", 1),
        Refusal(Reason.NAME),
    ][kind]


steps = st.tuples(
    st.sampled_from(TERMS.operators),
    st.sampled_from(["serve", "serve", "drop", "repeat", "hello", "heartbeat"])
    | st.integers(0, 9)
    | st.binary(max_size=30),
)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(steps, min_size=10, max_size=80))
def test_no_order_of_messages_and_no_junk_changes_the_result(undisturbed, steps):
    bench = Bench().join()
    for name, step in steps:
        request = bench.session.negotiation.pending.get(name)
        if step == "serve":
            bench.serve(name)
        elif step == "drop":
            bench.inbox[name].clear()
        elif step == "hello":
            bench.join(name)
        elif step == "heartbeat":
            bench.say(name, Heartbeat())
        elif step == "repeat":
            for record in bench.trace.records[:]:
                if record.party == name and not record.rejected and isinstance(record.message(), Response):
                    assert bench.say(name, record.wire) is Rejection.STALE
        elif isinstance(step, bytes):
            assert bench.say(name, step)
        elif request:
            assert bench.say(name, spoil(name, request, step))

    resumed = replay(HEADER, bench.trace.records).negotiation
    assert {name: encode(request) for name, request in resumed.pending.items()} == {
        name: encode(request) for name, request in bench.session.negotiation.pending.items()
    }
    outcome = bench.join().play()
    assert bench.session.done
    assert (outcome.status, outcome.rounds) == (Status.AGREED, undisturbed.rounds)
    assert np.array_equal(outcome.flows, undisturbed.flows)
    sizes = [record.size for record in bench.trace.records if isinstance(record, Passage)]
    assert bench.session.state.wire_bytes == sum(sizes)
