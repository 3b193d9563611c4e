"""The steps before and after the parties' containers, on plain folders."""

import os
import shutil
import threading

import pytest

from protocol import party_folder
from protocol.errors import InputError, PartyError
from protocol.wire.keys import public_of, read_key
from protocol.wire.messages import Status
from scenarios.loading import locate
from tests.support.cli import tieline
from tieline.deploy.setup_step import User, set_up
from tieline.deploy.summary_step import wait_for_run
from tieline.results.run_folder import write_summary

PARTIES = ("coordinator", "iso", "town")
ME = User(os.getuid(), os.getgid())


@pytest.fixture
def run(tmp_path):
    shutil.copy(locate("must-start") / "scenario.toml", tmp_path)
    for party in PARTIES:
        (tmp_path / "keys" / party).mkdir(parents=True)
    (tmp_path / "runs").mkdir()
    return tmp_path / "runs/compose"


def up(run, user=ME, resume=False):
    said = []
    set_up(run.parents[1] / "scenario.toml", run, run.parents[1] / "keys", user, resume, said.append)
    return " ".join(said)


def files(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def summarise(run, status):
    more = {"scenario": "x", "scenario_path": None, "method": "staged", "message": "", "wall_seconds": 1}
    write_summary(run, status=status, costs={}, **more)


def test_each_party_gets_its_own_secret_and_the_public_keys_it_needs(run, tmp_path):
    up(run)
    keys = tmp_path / "keys"
    assert files(keys / "town") == ["coordinator.public", "iso.public", "town.secret"]
    assert files(keys / "coordinator") == [
        "coordinator.public",
        "coordinator.secret",
        "iso.public",
        "town.public",
    ]
    secret = read_key(keys / "town/town.secret", "secret")
    assert read_key(keys / "coordinator/town.public", "public") == public_of(secret)
    assert (keys / "town/town.secret").stat().st_mode & 0o077 == 0
    assert "earlier" not in up(run)
    assert read_key(keys / "town/town.secret", "secret") != secret


def test_earlier_runs_are_kept_whole(run):
    names = ["former/schedule.csv", "my notes.txt", "summary.json", "town/schedule.csv"]
    for number in range(2):
        up(run)
        (run / "former").mkdir()
        for name in names:
            (run / name).write_text(str(number))
            os.utime(run / name, (0, 0))
        os.utime(run / "former", (0, 0))
    mounted = (run / "town").stat().st_ino
    assert "compose-19700101-000000-2" in up(run)
    assert files(run) == []
    assert (run / "town").stat().st_ino == mounted
    for number, kept in enumerate(sorted(run.parent.glob("compose-*"))):
        assert {name: (kept / name).read_text() for name in files(kept)} == dict.fromkeys(names, str(number))


def test_a_run_that_is_still_going_is_left_alone(run, tmp_path):
    up(run)
    key = (tmp_path / "keys/iso/iso.secret").read_bytes()
    with party_folder.occupied(run / "iso"):
        assert "still going" in up(run)
        assert files(run) == ["iso/pid"]
    assert (tmp_path / "keys/iso/iso.secret").read_bytes() == key


@pytest.mark.parametrize(
    ("status", "left"), [(Status.PARTY_LOST, ["coordinator/trace.msgpack"]), (Status.AGREED, [])]
)
def test_only_an_unfinished_run_is_resumed(run, status, left):
    up(run)
    (run / "coordinator/trace.msgpack").touch()
    party_folder.write_status(run / "coordinator", status, "")
    up(run, resume=True)
    assert files(run) == left


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give folders away")
def test_folders_belong_to_the_hosts_user_and_the_parties_group(run, tmp_path):
    os.chown(tmp_path / "scenario.toml", 4242, 4243)
    (tmp_path / "scenario.toml").chmod(0o600)
    with pytest.raises(InputError, match="TIELINE_USER"):
        up(run, User(10001, 10002))
    (tmp_path / "scenario.toml").chmod(0o644)
    up(run, User(10001, 10002))
    assert run.parent.stat().st_uid == 4242
    for folder in (run, run / "town"):
        found = folder.stat()
        assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == (4242, 10002, 0o770)
    assert (tmp_path / "keys/town/town.secret").stat().st_uid == 10001


def test_a_scenario_that_has_changed_since_deploy_is_refused(run, tmp_path):
    (tmp_path / "keys/town").rmdir()
    with pytest.raises(InputError, match="`tieline deploy` again"):
        up(run)


def test_the_summary_gives_up_on_a_coordinator_that_is_gone(run):
    up(run)
    with pytest.raises(PartyError, match="the coordinator was lost"):
        wait_for_run(run, deadline=0.1)


def test_a_failed_run_ends_with_a_line_that_says_so(run):
    up(run)
    done = tieline("container-summary", run, "--deadline", "0.1", expect=4)
    *_, cause, last = done.stdout.splitlines()
    assert "the coordinator was lost" in cause
    assert "THE RUN FAILED" in last
    assert not done.stderr


def test_the_summary_does_not_take_an_earlier_ending_for_this_one(run):
    up(run)
    party_folder.write_status(run / "coordinator", Status.PARTY_LOST, "")
    summarise(run, Status.PARTY_LOST)
    later = threading.Timer(0.3, party_folder.write_status, (run / "coordinator", Status.AGREED, ""))
    later.start()
    wait_for_run(run, deadline=60)
    assert party_folder.is_finished(run / "coordinator")
    summarise(run, Status.AGREED)
    with pytest.raises(InputError, match="already holds a finished run"):
        wait_for_run(run, deadline=60)
