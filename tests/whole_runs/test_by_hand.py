"""`tieline keys`, `coordinator`, `agent` and `summarize`, as organisations on separate hosts use them."""

import json
import os
import shutil
import signal
from contextlib import ExitStack, closing
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from protocol.errors import InputError
from protocol.wire.codec import MAX_MESSAGE_BYTES, decode, encode
from protocol.wire.keys import public_of, read_allow_list, read_key, write_key_pairs
from protocol.wire.messages import (
    Code,
    Finish,
    Goodbye,
    Hello,
    Reason,
    Refusal,
    Request,
    Response,
    Stage,
    Status,
    Task,
    TieError,
    Welcome,
)
from protocol.wire.trace import EventKind, Passage, Rejection
from protocol.wire.transport import Address, Break, Hub, Link
from tests.support.builders import disco, iso, saved, scenario, unit
from tests.support.cli import tieline
from tests.support.relay import Relay
from tests.support.runs import (
    SIX_BUS_COST,
    ByHand,
    all_ended,
    assert_right,
    ended,
    events,
    records,
    started,
    wait_until,
)


def rejections(folder):
    return [record.rejected for record in records(folder) if isinstance(record, Passage) and record.rejected]


def test_keys_are_private_and_never_replaced_by_accident(tmp_path):
    tieline("keys", "iso", "town", "--out", tmp_path)
    secret = read_key(tmp_path / "iso.secret", "secret")
    assert (tmp_path / "iso.secret").stat().st_mode & 0o077 == 0
    assert read_allow_list(tmp_path, ["iso"]) == {public_of(secret): "iso"}
    assert "--force" in tieline("keys", "iso", "--out", tmp_path, expect=2).stderr
    assert "cannot name" in tieline("keys", "../iso", "--out", tmp_path, expect=2).stderr
    assert read_key(tmp_path / "iso.secret", "secret") == secret


def test_key_files_may_be_mailed_but_not_mixed_up(tmp_path):
    write_key_pairs(tmp_path, ["iso"])
    line, copy = (tmp_path / "iso.public").read_text(), tmp_path / "town.public"
    copy.write_bytes(f" {line}\r\n".encode("utf-16"))
    assert read_key(copy, "public") == read_key(tmp_path / "iso.public", "public")
    secret = (tmp_path / "iso.secret").read_text()
    for text, cause in (
        (line, "same key"),
        (line[:-9], "cut short"),
        (secret, "secret key"),
        ("", "not a key"),
    ):
        copy.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_allow_list(tmp_path, ["iso", "town"])


@pytest.mark.slow
def test_agents_first_through_a_bad_network_and_a_restart_of_the_coordinator(tmp_path):
    parties = ByHand(tmp_path, "six-bus")
    with closing(Relay(parties.port, seed=1, faults=8)) as relay, ExitStack() as stack:
        summary = stack.enter_context(started("summarize", parties.out, "--wait", 240, "--json"))
        agents = [
            stack.enter_context(parties.agent(name, "--deadline", 15, port=relay.port))
            for name in parties.terms.operators
        ]
        wait_until(lambda: len(list(parties.out.glob("*/trace.msgpack"))) == 3)
        with parties.coordinator() as first:
            wait_until(lambda: relay.cuts >= 2)
            first.terminate()
            ended(first, 143)
        assert "--method staged" in ended(stack.enter_context(parties.coordinator("--method", "paper")), 2)
        ended(stack.enter_context(parties.coordinator()))
        for agent in agents:
            assert "Agreed" in ended(agent)
        assert json.loads(summary.communicate(timeout=60)[0])["status"] == "agreed"
    assert_right("six-bus", parties.out, SIX_BUS_COST)
    assert (relay.cuts, relay.stalls) == (7, 1)
    assert EventKind.RESTART in events(parties.out / "coordinator")

    wires = [record.wire for record in records(parties.out / "coordinator") if isinstance(record, Passage)]
    assert len(relay.seen) > sum(map(len, wires)) / 2
    for readable in (b"disco1", b"request", b"alpha", parties.terms.digest, *(wire[-40:] for wire in wires)):
        assert readable not in relay.seen

    with parties.coordinator() as coordinator, parties.agent("iso") as agent:
        assert all("finished run" in ended(process, 2) for process in (coordinator, agent))
    shutil.rmtree(parties.out / "disco1")
    assert "costs.json is missing" in tieline("summarize", parties.out, expect=2).stderr


def test_each_refused_agent_says_why_and_the_coordinator_names_who_is_missing(tmp_path):
    parties = ByHand(tmp_path, "six-bus")
    write_key_pairs(tmp_path / "other", parties.names)
    cases = {
        "does not know this key": ("--secret", tmp_path / "other" / "disco1.secret"),
        "under another name": ("--secret", parties.keys / "disco2.secret"),
        "public terms differ": ("--tie-tlop", 0.2),
        "only one of you seals": ("--unsealed",),
        "coordinator.public": ("--keys", tmp_path / "other", "--deadline", 2),
    }
    with parties.coordinator("--deadline", 300) as coordinator:
        parties.wait_for_coordinator()
        for cause, arguments in cases.items():
            with parties.agent("disco1", *arguments) as agent:
                assert cause in ended(agent, 4)
        coordinator.send_signal(signal.SIGINT)
        assert "not on the allow-list" in ended(coordinator, 130)
    assert EventKind.DENIED in events(parties.out / "coordinator")
    sent = [
        r for r in records(parties.out / "coordinator") if isinstance(r, Passage) and r.direction == "sent"
    ]
    assert {type(passage.message()).__name__ for passage in sent} == {"Refusal"}

    with parties.coordinator("--deadline", 0.5) as coordinator:
        assert "iso was lost: it did not join" in ended(coordinator, 4)
    tieline("summarize", parties.out, "--no-report", expect=4)


def test_an_agent_answers_open_rounds_only_with_its_operators_consent(parties):
    running = parties.start("coordinator", more=["--method", "admm"])
    assert "Open rounds need --unsealed" in ended(parties.start("east")["east"], 4)
    said = all_ended(running | parties.start(*parties.terms.operators, more=["--unsealed"]))
    assert all(text.count("This run is open") == 1 for text in said.values())
    assert parties.summary().ok


def test_a_disco_stands_alone_when_it_wants_to_or_returns_too_late(tmp_path):
    engine = [unit("engine", cost_linear=10)]
    towns = scenario(
        iso([10], units=engine), disco("east", [2], units=engine), disco("west", [3], units=engine)
    )
    parties = ByHand(tmp_path, saved(towns, tmp_path / "towns"))
    with parties.agent("east", "--island", "--deadline", 0.5) as agent:
        assert "costs 20.00" in ended(agent)

    with closing(Impostor(parties)) as coordinator, parties.agent("west") as agent:
        coordinator.expect(Hello)
        coordinator.send(Welcome(b"run", 2000), Refusal(Reason.ISLANDED))
        assert decode(coordinator.expect(Goodbye)).code is Code.OK
        coordinator.send(Goodbye(Code.OK))
        assert "costs 30.00" in ended(agent)


def test_an_agent_follows_a_coordinator_that_starts_anew(tmp_path):
    parties = ByHand(tmp_path, "must-start")
    with parties.agent("town") as town:
        with parties.coordinator("--method", "paper"):
            wait_until((parties.out / "town" / "checkpoint.secret").exists)
        with parties.coordinator("--force") as coordinator, parties.agent("iso") as the_iso:
            ended(coordinator), ended(the_iso)
        assert "another run" in ended(town)
    tieline("summarize", parties.out, "--no-report")
    assert assert_right("must-start", parties.out, 1430).method == "staged"


def bad_answers(request):
    good = Response(request.round, Code.OK, np.ones(request.target.shape))
    return [
        b"",
        b"\xc1junk",
        encode(good)[:-5],
        encode(good).replace(good.flows.tobytes(), (good.flows * np.nan).tobytes()),
        encode(replace(good, flows=np.ones((2, 7)))),
        encode(replace(good, flows=good.flows * 1e9)),
        encode(replace(good, round=99)),
        encode(Goodbye(Code.OK)),
    ]


def test_the_coordinator_outlives_bad_messages(tmp_path):
    parties = ByHand(tmp_path, "must-start")
    link = Link(
        Address("127.0.0.1", parties.port),
        parties.key("town", "secret"),
        parties.key("coordinator", "public"),
    )
    never, unused = os.pipe()
    with parties.coordinator() as coordinator, parties.agent("iso") as the_iso, closing(link):
        parties.wait_for_coordinator()
        link.open()
        link.send(encode(Hello("town", parties.terms.digest, errors=(TieError("town", 0.0),))))
        (request,) = wait_until(
            lambda: [m for m in map(decode, link.wait(1, never)[0]) if isinstance(m, Request)]
        )
        for wire in (bad := bad_answers(request)):
            link.send(wire)
        wait_until(lambda: len(rejections(parties.out / "coordinator")) == len(bad))
        link.send(bytes(MAX_MESSAGE_BYTES + 1000))
        assert wait_until(lambda: link.wait(1, never)[1]) is Break.CLOSED
        with parties.agent("town") as town:
            ended(the_iso), ended(town), ended(coordinator)
    os.close(never), os.close(unused)
    assert set(rejections(parties.out / "coordinator")) == set(Rejection) - {Rejection.REFUSED}
    tieline("summarize", parties.out, "--no-report")
    assert_right("must-start", parties.out, 1430)


class Impostor:
    """Holds the coordinator's key, and sends what the test tells it to."""

    def __init__(self, parties):
        owners = read_allow_list(parties.keys, parties.terms.operators)
        self.hub = Hub(Address("127.0.0.1", parties.port), parties.key("coordinator", "secret"), owners)
        self._unread = []

    def close(self):
        self.hub.close()

    def send(self, *messages):
        for message in messages:
            self.hub.send(self._route, message if isinstance(message, bytes) else encode(message))

    def expect(self, kind):
        def arrived():
            self.hub.wait(0.1)
            self._unread += self.hub.deliveries()
            while self._unread:
                _, self._route, wire = self._unread.pop(0)
                if isinstance(decode(wire), kind):
                    return wire

        return wait_until(arrived)


def test_an_agent_outlives_bad_messages_and_repeats_itself_after_a_restart(tmp_path):
    parties = ByHand(tmp_path, "must-start")
    ones, welcome = np.ones((1, parties.terms.hours)), Welcome(b"run", 2000)
    request = Request(2, Stage.PRICE, Task.RELAX, ("town",), ones, -ones, ones)
    bad = [
        b"\xc1junk",
        encode(request)[:-5],
        encode(request).replace(ones.tobytes(), (ones * np.nan).tobytes()),
        replace(request, ties=("other",)),
        replace(request, alpha=np.ones((2, 7))),
        replace(request, beta=-ones),
        Finish(Status.AGREED),
        Goodbye(Code.OK),
    ]
    with closing(Impostor(parties)) as coordinator:
        with parties.agent("town"):
            coordinator.expect(Hello)
            coordinator.send(welcome, *bad, request)
            answer = coordinator.expect(Response)
        assert (decode(answer).round, decode(answer).code) == (2, Code.OK)
        with parties.agent("town", "--load-sigma", 0.1) as changed:
            assert "cannot resume" in ended(changed, 2)
        with parties.agent("town") as agent:
            coordinator.expect(Hello)
            coordinator.send(welcome, replace(request, round=1), request)
            assert coordinator.expect(Response) == answer
            coordinator.send(Finish(Status.NO_AGREEMENT))
            coordinator.expect(Goodbye)
            coordinator.send(Goodbye(Code.OK))
            ended(agent, 3)
        assert len(rejections(parties.out / "town")) == len(bad) + 1
        assert not (parties.out / "town" / "schedule.csv").exists()

        with parties.agent("town", "--force") as agent:
            coordinator.expect(Hello)
            coordinator.send(msgpack.packb([3, "refusal", {"reason": "version"}]))
            assert "another release of tieline" in ended(agent, 4)
