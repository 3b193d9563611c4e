"""The coordinator's rules, with agents that live in memory and a clock that the test turns."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.service.books import Books
from coordinator.service.replay import Replay, replay
from coordinator.service.session import MOST_ATTEMPTS, Limits, OnLost, Session
from coordinator.table.rounds import REVISION
from coordinator.table.settings import Settings
from protocol.errors import InputError
from protocol.terms import Terms, Tie
from protocol.wire.codec import decode, encode
from protocol.wire.identity import fingerprint
from protocol.wire.messages import (
    Code,
    Decision,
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
    Welcome,
)
from protocol.wire.trace import Header, Passage, Rejection
from protocol.wire.transport import Delivery
from tests.simulation.stand_ins import CoordinatorDisk

TERMS = Terms("memory", 2, (Tie("east", 50.0, 0.05), Tie("west", 50.0, 0.05)))
HEADER = Header("coordinator", TERMS, Settings().as_json(), run=b"run", revision=REVISION)
DEADLINE = 12


def answer(name, request):
    """The best flows for the cost (flow - liked)**2 plus the penalty."""
    liked, sign = (10.0, -1) if name == "iso" else (20.0, 1)
    weight = request.beta**2
    flows = (2 * liked + sign * request.alpha + 2 * weight * request.target) / (2 + 2 * weight)
    return Response(request.round, Code.OK, request.target if request.task is Task.SETTLE else flows)


class Table:
    def __init__(self, on_lost=OnLost.FAIL, time_limit=None, header=HEADER):
        self.now, self.disk = 0.0, CoordinatorDisk()
        self.inbox = {name: [] for name in (*TERMS.operators, "twin")}
        self.session = Session(Books(self.disk, header), Limits(DEADLINE, on_lost, time_limit), self._send)
        self.trace = self.disk.trace

    def _send(self, route, wire):
        self.inbox[route.decode().rstrip("!")].append(decode(wire))

    def say(self, name, message, route=None):
        """Returns why it was rejected, if it was."""
        wire, known = message if isinstance(message, bytes) else encode(message), len(self.trace.records)
        self.session.receive(Delivery(name, (route or name).encode(), wire), self.now)
        return self.trace.records[known].rejected

    def join(self, *names):
        for name in names or TERMS.operators:
            self.say(name, Hello(name, TERMS.digest, run=b""))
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
    outcome = Table().join().play()
    assert outcome.status is Status.AGREED
    return outcome


def test_the_agreement_is_the_optimum(undisturbed):
    assert undisturbed.flows == pytest.approx(np.full((2, 2), 15.0), abs=0.1)


def test_a_disco_is_sent_its_own_tie_alone():
    table = Table().join()
    table.play()
    sent = [r.message() for r in table.trace.records if r.party == "east" and r.direction == "sent"]
    assert {m.ties for m in sent if isinstance(m, Request | Finish)} == {("east",)}


@pytest.mark.parametrize(
    ("hello", "reason"),
    [
        (Hello("west", TERMS.digest), Reason.NAME),
        (Hello("east", replace(TERMS, hours=3).digest), Reason.TERMS),
        (msgpack.packb([1, "hello", {"name": "east", "digest": TERMS.digest}]), Reason.VERSION),
        (msgpack.packb([99, "hello", {}]), Reason.VERSION),
    ],
)
def test_a_refused_agent_is_told_why_and_nothing_else(hello, reason):
    table = Table()
    assert table.say("east", hello) is Rejection.REFUSED
    assert table.say("east", Response(1, Code.INFEASIBLE)) is Rejection.UNEXPECTED
    assert (table.inbox["east"], table.inbox["west"]) == ([Refusal(reason)], [])


def test_only_the_latest_process_with_a_key_is_heard():
    table = Table().join()
    table.say("east", Hello("east", TERMS.digest), route="twin")
    assert table.say("east", Response(1, Code.INFEASIBLE)) is Rejection.REFUSED
    assert table.inbox["east"][-1] == Refusal(Reason.REPLACED)
    assert [type(message) for message in table.inbox["twin"]] == [Welcome, Request]


def test_a_long_solve_is_not_a_loss_and_a_dropped_request_is_sent_again():
    table = Table().join()
    for _ in range(10 * DEADLINE):
        for name in TERMS.operators:
            table.say(name, Heartbeat(busy=True))
        table.wait(1)
    assert table.session.outcome is None
    table.inbox["east"].clear()
    table.say("east", Heartbeat(busy=False))
    assert [type(message) for message in table.inbox["east"]] == [Heartbeat, Request]


@pytest.mark.parametrize(
    "junk", [b"\xc1", Heartbeat(), Hello("east", TERMS.digest), Response(1, Code.OK, np.zeros((2, 1)))]
)
def test_a_party_that_sends_only_junk_is_lost_by_name(junk):
    table = Table().join()
    table.play(["iso", "west"])
    for _ in range(3 * DEADLINE):
        table.say("east", junk)
        table.idle(1, ["iso", "west"])
    outcome = table.session.outcome
    assert (outcome.status, outcome.party, table.session.done) == (Status.PARTY_LOST, "east", True)
    assert "east" in outcome.message


def test_a_lost_disco_is_islanded_and_told_so_when_it_returns():
    table = Table(OnLost.ISLAND).join("iso", "west")
    table.play()
    table.idle(DEADLINE + 1, ["iso", "west"])
    table.join("east")
    assert table.inbox["east"][-1] == Refusal(Reason.ISLANDED)
    outcome = table.play()
    assert (outcome.status, outcome.islanded, table.session.done) == (Status.AGREED, ("east",), False)
    assert not outcome.flows[0].any()
    table.say("east", Goodbye(Code.OK))
    assert table.session.done


def test_the_wait_for_latecomers_begins_at_the_latest_arrival():
    table = Table()
    for joined in (["east"], ["east", "west"]):
        table.join(joined[-1]).play(joined)
        table.idle(DEADLINE - 1, joined)
    assert table.join("iso").play().status is Status.AGREED


def test_the_iso_is_never_islanded():
    table = Table(OnLost.ISLAND).join("east", "west")
    table.play()
    table.idle(DEADLINE + 1, ["east", "west"])
    assert (table.session.outcome.status, table.session.outcome.party) == (Status.PARTY_LOST, "iso")


@pytest.mark.parametrize(
    ("code", "status"), [(None, Status.PARTY_LOST), (Code.INFEASIBLE, Status.SOLVER_FAILED)]
)
def test_an_agreement_that_one_side_does_not_carry_out_is_no_success(code, status):
    table = Table().join()
    while not table.session.negotiation.outcome:
        for name in TERMS.operators:
            if requests := [m for m in table.inbox[name] if isinstance(m, Request)]:
                table.say(name, answer(name, requests[-1]))
    table.play(["iso", "west"])
    if code:
        table.say("east", Goodbye(code))
    table.idle(DEADLINE + 1, ["iso", "west"])
    outcome = table.session.outcome
    assert status in [m.status for m in table.inbox["iso"] if isinstance(m, Finish)]
    assert (outcome.status, outcome.party, outcome.flows) == (status, "east", None)


def test_late_starters_are_not_taken_for_slow_but_one_that_is_slow_in_every_round_is():
    table = Table(OnLost.ISLAND, time_limit=20)
    table.wait(9)
    table.join()
    while not table.session.negotiation.islanded:
        table.play(["iso", "west"])
        table.wait(2)
        table.serve("east")
    assert (table.session.negotiation.islanded, table.now) == (("east",), 15)


def test_a_time_limit_blames_nobody_if_all_are_as_slow():
    table = Table(time_limit=3.5).join()
    while not table.session.outcome:
        table.wait(1)
        for name in list(table.session.negotiation.pending):
            table.serve(name)
    assert (table.session.outcome.status, table.session.outcome.party) == (Status.TIME_LIMIT, None)


def test_a_party_that_keeps_losing_its_state_is_lost_by_name():
    table = Table()
    for attempt in range(MOST_ATTEMPTS):
        if attempt:
            assert (table.session.done, table.session.outcome) == (True, None)
            table.session = table.session.next(table._send)
            table.trace = table.disk.trace
        table.inbox.update(east=[], twin=[])
        table.say("east", Hello("east", TERMS.digest, run=b""), route := "east" + "!" * attempt)
        table.say("east", answer("east", table.inbox["east"][-1]), route)
        table.say("east", Hello("east", TERMS.digest, run=b""), "twin" + "!" * attempt)
    assert (table.session.outcome.status, table.session.outcome.party) == (Status.PARTY_LOST, "east")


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
    table = Table().join()
    for name, step in steps:
        request = table.session.negotiation.pending.get(name)
        if step == "serve":
            table.serve(name)
        elif step == "drop":
            table.inbox[name].clear()
        elif step == "hello":
            table.join(name)
        elif step == "heartbeat":
            table.say(name, Heartbeat())
        elif step == "repeat":
            for record in table.trace.records[:]:
                if record.party == name and not record.rejected and isinstance(record.message(), Response):
                    assert table.say(name, record.wire) is Rejection.STALE
        elif isinstance(step, bytes):
            assert table.say(name, step)
        elif request:
            assert table.say(name, spoil(name, request, step))

    resumed = replay(HEADER, table.trace.records).negotiation
    assert {name: encode(request) for name, request in resumed.pending.items()} == {
        name: encode(request) for name, request in table.session.negotiation.pending.items()
    }
    outcome = table.join().play()
    assert table.session.done
    assert (outcome.status, outcome.rounds) == (Status.AGREED, undisturbed.rounds)
    assert np.array_equal(outcome.flows, undisturbed.flows)
    sizes = [record.size for record in table.trace.records if isinstance(record, Passage)]
    assert table.session.state.wire_bytes == sum(sizes)
