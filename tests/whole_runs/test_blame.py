"""A slow party, a full disk and a failed look-up are named as such. Each advised remedy is followed."""

import os
import socket
from contextlib import closing
from functools import partial

import pytest

from protocol.wire.transport import Address, Break, Hub, Link
from tests.support.runs import all_ended, ended, wait_until
from tests.support.upsets import fill_disk_at, know_no_names, never_conclude, resolver, stall_at


def with_east_slow(parties, *limits):
    parties.unseal()
    running = parties.start(*parties.terms.operators, east=partial(stall_at, None, parties.keys / "stalled"))
    wait_until(lambda: len(list(parties.out.glob("*/trace.msgpack"))) == 3)
    return running | parties.start("coordinator", more=limits)


@pytest.mark.parametrize(("remedy", "cost"), [([], 200), (["--island"], 600)])
def test_a_slow_party_is_named_and_the_run_resumes(parties, remedy, cost):
    said = all_ended(with_east_slow(parties, "--time-limit", 3), **dict.fromkeys(parties.names, 3))
    assert all(part in said["coordinator"] for part in ("east is slow", "more time, or island east"))
    assert "MW apart" not in said["coordinator"]
    assert parties.summary().summary["party"] == "east"
    said = all_ended(parties.start("coordinator", "iso", "west") | parties.start("east", more=remedy))
    assert "resuming in round" in said["coordinator"]
    parties.assert_right(cost)


def test_a_slow_disco_is_islanded_while_there_is_time_left(parties):
    said = all_ended(with_east_slow(parties, "--time-limit", 12, "--on-lost", "island"))
    assert "east is slow" in said["coordinator"]
    assert parties.assert_right(600).islanded == ("east",)


@pytest.mark.slow
def test_the_time_limit_also_bounds_the_finish(parties):
    running = parties.start(*parties.terms.operators, east=never_conclude)
    running |= parties.start("coordinator", more=["--time-limit", 6, "--deadline", 3])
    said = all_ended(running, coordinator=4, east=4, iso=5, west=5)
    assert "east was lost: it is slow" in said["coordinator"]


@pytest.mark.parametrize("victim", ["east", "coordinator"])
def test_a_full_disk_is_named_and_the_same_command_resumes(parties, victim):
    running = parties.start(**{victim: partial(fill_disk_at, 1400)})
    said = ended(running[victim], 4)
    assert all(part in said for part in ("disk is full", str(parties.out / victim), "same command"))
    said = all_ended(running | parties.start(victim))
    assert victim == "coordinator" or "east: its disk is full" in said["coordinator"]
    assert "starts anew" not in said["coordinator"]
    parties.assert_right(200)


def test_a_failed_look_up_is_named_and_an_address_does_instead(parties):
    more = ["--connect", "coordinator.invalid", "--deadline", 0.5]
    said = all_ended(parties.start("east", more=more, east=know_no_names), east=4)["east"]
    assert all(
        part in said for part in ("coordinator.invalid cannot be looked up", "not known", "IP address")
    )
    assert "No answer" not in said
    all_ended(parties.start())


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="needs IPv6 on loopback")
@pytest.mark.parametrize(
    ("listening", "addresses"),
    [("[::1]", ["::1"]), ("[::1]", ["127.0.0.1", "::1"]), ("127.0.0.1", ["::1", "127.0.0.1"])],
)
def test_each_address_of_a_name_is_tried(parties, monkeypatch, listening, addresses):
    monkeypatch.setattr(socket, "getaddrinfo", resolver({"coordinator.invalid": addresses}))
    owners = {parties.key("east", "public"): "east"}
    hub = Hub(Address(listening, parties.port), parties.key("coordinator", "secret"), owners)
    keys = parties.key("east", "secret"), parties.key("coordinator", "public")
    link, (never, unused) = Link(Address("coordinator.invalid", parties.port), *keys), os.pipe()
    with closing(hub), closing(link):
        for _ in addresses[:-1]:
            link.open()
            assert wait_until(lambda: link.wait(1, never)[1]) is Break.UNREACHED
        link.open()
        link.send(b"here")
        (delivery,) = wait_until(lambda: hub.wait(0.1) or list(hub.deliveries()))
    os.close(never), os.close(unused)
    assert (delivery.party, delivery.wire) == ("east", b"here")
