"""Local runs in which processes are killed, frozen, slow or islanded."""

import shutil
import signal

import psutil
import pytest

from protocol.wire.messages import Heartbeat, Request, Response, Status
from protocol.wire.trace import EventKind, Passage
from scenarios.loading import locate
from tests.support.builders import disco, iso, saved, scenario, unit
from tests.support.cli import tieline
from tests.support.runs import (
    SIX_BUS_COST,
    assert_no_schedule,
    assert_right,
    ended,
    events,
    hooked,
    is_alive,
    records,
    started,
    upsetting,
    wait_until,
)
from tieline import read_trace
from tieline.audit.traces.replay import replay_trace
from tieline.results.run_folder import read_result

PLACES = ["price", "commit", "dispatch", "settle", "finish"]


def passages(folder, kind):
    found = [each for each in records(folder) if isinstance(each, Passage) and each.direction != "kept"]
    return [passage for passage in found if isinstance(passage.message(), kind)]


def family_of(launcher, out):
    """Every process of a six-bus run, once all have started."""
    wait_until(lambda: len(list(out.glob("*/trace.msgpack"))) == 4)
    family = psutil.Process(launcher.pid).children(recursive=True)
    assert len(family) == 5
    return family


@pytest.mark.parametrize(
    ("victim", "direction"),
    [("disco1", "sent"), ("iso", "received"), ("coordinator", "sent"), ("coordinator", "received")],
)
def test_a_party_killed_in_every_stage_rejoins(tmp_path, victim, direction):
    out = tmp_path / "run"
    environment = upsetting(tmp_path, victim, "kill", PLACES, direction)
    done = tieline("run", "six-bus", "--out", out, "--no-report", env=environment)
    assert {marker.name for marker in (tmp_path / "markers").iterdir()} == set(PLACES)
    assert done.stdout.count(f"{victim} was killed") == events(out / victim).count(EventKind.RESTART) == 5
    assert_right("six-bus", out, SIX_BUS_COST)

    counted = [
        (p.party, p.message().round) for p in passages(out / "coordinator", Response) if not p.rejected
    ]
    assert len(counted) == len(set(counted))
    answers = passages(out / "disco1", Response)
    assert len({p.wire for p in answers}) == len({p.message().round for p in answers})


@pytest.mark.parametrize(
    ("victim", "direction"), [("east", "sent"), ("east", "received"), ("coordinator", "sent")]
)
def test_kills_while_offering_improving_and_opening(tmp_path, victim, direction):
    engine, plant = unit("engine", 10, 10, cost_fixed=33), unit(cost_quadratic=0.05)
    built = scenario(
        iso([10], units=[plant]), *(disco(name, [20], units=[engine]) for name in ("east", "west"))
    )
    case, out, places = saved(built, tmp_path / "case"), tmp_path / "run", ["offer", "improve", "open"]
    tieline(
        "run", case, "--out", out, "--no-report", env=upsetting(tmp_path, victim, "kill", places, direction)
    )
    assert events(out / victim).count(EventKind.RESTART) == len(places)
    assert assert_right(case, out, 111).summary["openings"] == 1
    assert replay_trace(out / "coordinator/trace.msgpack").difference is None
    masked = (
        read_trace(out)
        .query("unmasked and type == 'response'")
        .drop_duplicates(["round", "tie"])
        .groupby("round")
    )
    assert masked.flows.sum().tolist() == pytest.approx(masked.total.first().tolist(), abs=1e-5)


@pytest.mark.parametrize("victim", ["east", "iso", "coordinator"])
def test_kills_while_iterating_and_certifying(tmp_path, towns, victim):
    out = tmp_path / "run"
    environment = upsetting(tmp_path, victim, "kill", ["iterate", "certify"], "sent")
    tieline("run", towns, "--out", out, "--method", "paper", "--certify", "--no-report", env=environment)
    assert events(out / victim).count(EventKind.RESTART) == 2
    assert assert_right(towns, out, 200).lower_bound == pytest.approx(200, rel=0.02)


@pytest.mark.parametrize("victim", ["disco2", "coordinator"])
@pytest.mark.slow
def test_a_party_that_keeps_crashing_ends_the_run_which_can_be_resumed(tmp_path, victim):
    out = tmp_path / "run"
    environment = upsetting(
        tmp_path, victim, "always-kill", ["price"], "sent" if victim == "coordinator" else "received"
    )
    error = tieline("run", "six-bus", "--out", out, "--no-report", env=environment, expect=4).stderr
    assert f"{victim} was lost" in error
    assert read_result(out).lost == (victim,)
    assert_no_schedule(out)
    tieline("run", "--resume", "--out", out, "--no-report")
    assert_right("six-bus", out, SIX_BUS_COST)


def test_a_frozen_disco_is_islanded_at_the_deadline(tmp_path, towns):
    out = tmp_path / "run"
    environment = upsetting(tmp_path, "east", "freeze", ["commit"])
    done = tieline("run", towns, "--out", out, "--deadline", 5, "--on-lost", "island", env=environment)
    result = assert_right(towns, out, 100)
    assert (result.lost, result.islanded, list(result.costs)) == (("east",), ("east",), ["iso", "west"])
    assert "leaves out east" in done.stdout


@pytest.mark.slow
def test_a_frozen_coordinator_does_not_hang_the_run(tmp_path, towns):
    environment = upsetting(tmp_path, "coordinator", "freeze", ["price"], "sent")
    arguments = ("run", towns, "--out", tmp_path / "run", "--deadline", 3, "--no-report")
    assert "coordinator was lost" in tieline(*arguments, env=environment, expect=4).stderr


@pytest.mark.slow
def test_a_solve_longer_than_the_deadline_is_no_loss(tmp_path, towns):
    out = tmp_path / "run"
    tieline("run", towns, "--out", out, "--deadline", 4, "--no-report", env=hooked(TEST_SLOW=6))
    assert_right(towns, out, 200)
    assert any(passage.message().busy for passage in passages(out / "iso", Heartbeat))
    assert EventKind.RESTART not in events(out / "iso")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_launcher_leaves_no_process_and_the_run_resumes(tmp_path, stop):
    out, scratch = tmp_path / "run", tmp_path / "scratch"
    case = shutil.copytree(locate("six-bus"), tmp_path / "case")
    scratch.mkdir()
    environment = {**upsetting(tmp_path, "iso", "freeze", ["dispatch"]), "TMPDIR": str(scratch)}
    with started("run", case, "--out", out, "--no-report", env=environment) as launcher:
        family = family_of(launcher, out)
        wait_until((tmp_path / "markers" / "dispatch").exists)
        sockets = [link for process in family for link in process.net_connections()]
        assert {link.laddr.ip for link in sockets} == {"127.0.0.1"}
        assert (out / "iso" / "checkpoint.secret").stat().st_mode & 0o077 == 0
        assert "in use" in tieline("run", case, "--out", out, "--resume", expect=2).stderr
        launcher.send_signal(stop)
        output = ended(launcher, 130 if stop == signal.SIGINT else -stop)
    wait_until(lambda: not any(map(is_alive, family)), 30)
    assert not list(scratch.iterdir())
    if stop == signal.SIGINT:
        assert read_result(out).status is Status.INTERRUPTED
        assert "--resume" in output
        assert "--method" in tieline("run", "--out", out, "--resume", "--method", "paper", expect=2).stderr
        assert "not the one" in tieline("run", "six-bus-case1", "--out", out, "--resume", expect=2).stderr

    tieline("run", case, "--out", out, "--resume", "--no-report")
    assert_right(case, out, SIX_BUS_COST)
    assert sum(p.message().round == 1 for p in passages(out / "iso", Response)) == 1


def test_the_agents_return_after_their_fork_server_is_killed(tmp_path):
    out = tmp_path / "run"
    environment = upsetting(tmp_path, "iso", "freeze", ["commit"])
    with started("run", "six-bus", "--out", out, "--no-report", env=environment) as launcher:
        family = family_of(launcher, out)
        wait_until((tmp_path / "markers" / "commit").exists)
        psutil.Process(int((out / "iso" / "pid").read_text())).parent().kill()
        ended(launcher)
    assert not any(map(is_alive, family))
    assert_right("six-bus", out, SIX_BUS_COST)


@pytest.mark.parametrize(("island", "first_refused"), [("east", 1), ("east@5", 5)])
def test_a_disco_may_refuse_the_multipliers(tmp_path, towns, island, first_refused):
    out = tmp_path / "run"
    done = tieline("run", towns, "--out", out, "--island", island, "--no-report")
    result = assert_right(towns, out, 600)
    assert (result.islanded, result.lost, result.costs["east"]) == (("east",), (), pytest.approx(500))
    assert [(tie.flow_mw, tie.price) for tie in result.ties if tie.disco == "east"] == [(0, None)] * 2
    *answered, refused = {passage.message().round: None for passage in passages(out / "east", Request)}
    assert max(answered, default=0) < first_refused <= refused
    assert "east (islanded)" in done.stdout
    assert "This run is open, as islanding may leave one DISCO" in done.stdout


def test_a_disco_that_cannot_stand_alone_is_told_hour_and_mw(tmp_path, towns):
    out = tmp_path / "run"
    error = tieline("run", towns, "--out", out, "--island", "west", expect=3).stderr
    assert all(part in error for part in ("west", "hour 2", "6", "MW"))
    assert (read_result(out).status, read_result(out).total_cost) == (Status.INFEASIBLE, None)
    assert not (out / "west" / "schedule.csv").exists()
