"""Schedules are final for all or for none, with parties started by hand. Each advised remedy is followed."""

import shutil
import signal
from functools import partial

import pytest

from protocol.wire.messages import Status
from tests.support.runs import SIX_BUS_COST, all_ended, ended, wait_until_frozen
from tests.support.upsets import fail_to_conclude, list_promises, signal_at
from tieline.audit.verification import verify

KILLED = -signal.SIGKILL
SOON = ("--deadline", 3)


def assert_provisional(parties, name):
    folder = parties.out / name
    assert (folder / "provisional" / "schedule.csv").exists()
    assert not [*folder.glob("*.csv"), *folder.glob("costs.json")]
    (violation,) = verify(parties.scenario, parties.out, operator=name).violations
    assert "provisional" in str(violation)


def test_a_disco_without_its_checkpoint_makes_the_negotiation_start_anew(six_bus):
    running = six_bus.start(disco1=partial(signal_at, "request", stage="settle"))
    ended(running["disco1"], KILLED)
    (six_bus.out / "disco1" / "checkpoint.secret").write_bytes(b"")
    said = all_ended(running | six_bus.start("disco1", more=["--force"]))
    assert "disco1 has lost its state" in said["disco1"]
    assert "disco1 has lost its state, so the negotiation starts anew" in said["coordinator"]
    assert (six_bus.out / "disco1" / "checkpoint.secret.damaged-1").exists()
    assert (six_bus.out / "iso" / "trace.msgpack.earlier-1").exists()
    six_bus.assert_right(SIX_BUS_COST)


def test_so_does_a_second_copy_with_another_folder(parties, tmp_path):
    running = parties.start(east=partial(signal_at, "held", signal.SIGSTOP))
    wait_until_frozen(first := running["east"])
    said = all_ended(running | parties.start("east", more=["--out", tmp_path / "other"]))
    assert "starts anew" in said["coordinator"]
    first.send_signal(signal.SIGINT)  # while it is frozen, or it might have ended by then
    first.send_signal(signal.SIGCONT)
    ended(first, 5)
    assert_provisional(parties, "east")
    shutil.rmtree(parties.out / "east")
    shutil.move(tmp_path / "other" / "east", parties.out)
    parties.assert_right(200)


def test_a_disco_lost_at_the_finish_leaves_the_others_provisional_until_it_is_back(parties):
    running = parties.start(more=SOON, east=partial(signal_at, "finish"))
    said = all_ended(running, coordinator=4, iso=5, west=5, east=KILLED)
    assert "east was lost" in said["coordinator"]
    assert "Agreed" not in "".join(said.values())
    assert not (parties.out / "coordinator" / "ties.csv").exists()
    for name in ("iso", "west"):
        assert "provisional" in said[name]
        assert_provisional(parties, name)
    all_ended(parties.start())
    parties.assert_right(200)
    assert not list(parties.out.glob("*/provisional"))


def test_or_it_is_islanded_and_the_others_agree_anew(parties):
    parties.unseal()
    running = parties.start(*parties.terms.operators, east=partial(signal_at, "finish"))
    all_ended(running | parties.start("coordinator", more=[*SOON, "--on-lost", "island"]), east=KILLED)
    assert parties.assert_right(100).lost == ("east",)


def test_nobody_keeps_a_schedule_if_one_cannot_make_its_own(parties):
    said = all_ended(parties.start(west=fail_to_conclude), coordinator=4, iso=4, east=4, west=4)
    assert "west could not make a schedule" in said["coordinator"]
    assert not list(parties.out.rglob("*.csv"))
    parties.assert_honest()


def test_a_party_that_missed_the_decision_learns_it_on_restart(parties, tmp_path):
    said = all_ended(parties.start(more=SOON, east=partial(signal_at, "decision")), east=KILLED)
    assert "east may not have heard the decision" in said["coordinator"]
    assert_provisional(parties, "east")
    assert parties.summary().status is Status.PROVISIONAL

    # The decision outlasts the trace, and only the folder that holds the schedule can take it up.
    (parties.out / "coordinator" / "trace.msgpack").write_bytes(b"")
    running = parties.start("coordinator")
    said = all_ended(parties.start("east", more=["--out", tmp_path / "other"]), east=4)
    assert "the --out that it had then" in said["east"]
    assert "Agreed" in all_ended(running | parties.start("east", more=["--island"]))["east"]
    parties.assert_right(200, honest=False)
    assert "finished run" in all_ended(parties.start("coordinator"), coordinator=2)["coordinator"]


@pytest.mark.parametrize("remedy", ["earlier folder", "--force"])
def test_a_coordinator_without_its_folder_cannot_void_a_provisional_schedule(parties, tmp_path, remedy):
    running = parties.start(coordinator=partial(signal_at, "decision"))
    ended(running["coordinator"], KILLED)
    stranger = parties.start("coordinator", more=["--out", tmp_path / "other"])["coordinator"]
    for name in parties.terms.operators:
        assert remedy in ended(running[name], 5)
        assert_provisional(parties, name)
    stranger.kill()
    if remedy == "--force":
        shutil.rmtree(parties.out / "coordinator")
    all_ended(parties.start(more=[remedy] if remedy == "--force" else []))
    parties.assert_right(200)


def test_what_is_promised_is_forced_to_disk_first(parties, tmp_path):
    parties.unseal()  # masked answers are promises too
    lists = {name: tmp_path / f"{name}.txt" for name in ("coordinator", "east")}
    all_ended(parties.start(**{name: partial(list_promises, path) for name, path in lists.items()}))

    def forced_between(name, first, last):
        lines = lists[name].read_text().split()
        end = lines.index(last)
        return set(lines[end - lines[:end][::-1].index(first) : end])

    def inodes(*paths):
        return {str(path.stat().st_ino) for path in paths}

    east, books = parties.out / "east", parties.out / "coordinator"
    assert inodes(east, east / "costs.json", *east.glob("*.csv")) <= forced_between("east", "finish", "held")
    assert inodes(books, books / "ledger.msgpack") <= forced_between("coordinator", "held", "decision")
    assert inodes(east) <= forced_between("east", "decision", "goodbye")
    assert not any(map(str.isdigit, forced_between("east", "welcome", "finish")))
