"""Starting, watching and checking real runs."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil
import pytest

from protocol.files.terms_file import read_terms
from protocol.party_folder import read_status
from protocol.wire.keys import read_key, write_key_pairs
from protocol.wire.trace import Event, TraceReader
from scenarios.loading import locate
from tests.support.forked import Forked
from tieline.audit.traces.cross_check import cross_check
from tieline.audit.traces.replay import replay_trace
from tieline.audit.verification import verify
from tieline.results.run_folder import read_result
from tieline.running.summary import summarize

SIX_BUS_COST = 55_586.64


def hooked(**variables):
    """An environment in which tests/support/hooks/sitecustomize.py acts."""
    support = Path(__file__).parent
    path = os.pathsep.join([str(support / "hooks"), str(support.parents[1])])
    return {**os.environ, "PYTHONPATH": path, **{name: str(value) for name, value in variables.items()}}


def upsetting(tmp_path, victim, action, places, direction="received"):
    markers = tmp_path / "markers"
    markers.mkdir(exist_ok=True)
    return hooked(TEST_UPSET=f"{markers}|{victim}|{action}|{direction}|{'+'.join(places)}")


def wait_until(condition, seconds=120):
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(0.02)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def started(*arguments, **options):
    command = [sys.executable, "-m", "tieline", *map(str, arguments)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def ended(process, expect=0):
    """All that it printed."""
    output = "".join(process.communicate(timeout=240))
    assert "Traceback" not in output, output
    assert process.returncode == expect, output
    return output


def all_ended(processes, **codes):
    """What each printed, by name. The exit code is 0 unless given."""
    return {name: ended(process, codes.get(name, 0)) for name, process in processes.items()}


def wait_until_frozen(process):
    wait_until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)


def records(folder):
    with TraceReader(folder / "trace.msgpack") as reader:
        return list(reader)


def events(folder):
    return [record.kind for record in records(folder) if isinstance(record, Event)]


def assert_right(scenario, out, cost):
    result = read_result(out)
    assert result.total_cost == pytest.approx(cost, rel=1e-4), (result.total_cost, result.message)
    violations = verify(scenario, out).violations
    assert not violations, violations
    return result


def assert_no_schedule(out):
    assert not [*out.glob("*/schedule.csv"), *out.glob("*/costs.json"), *out.glob("*/ties.csv")]
    assert read_result(out).total_cost is None


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _start(*arguments, before=(), **options):
    """Only a fresh process can have an environment or a working folder of its own."""
    return started(*arguments, **options) if options else Forked(*arguments, before=before)


class ByHand:
    """The parties of a scenario, to be started one by one."""

    def __init__(self, tmp_path, scenario):
        self.scenario, self.keys, self.out = locate(scenario), tmp_path / "keys", tmp_path / "run"
        self.terms = read_terms(self.scenario / "scenario.toml")
        self.port = free_port()
        self.names, self._running = ("coordinator", *self.terms.operators), ExitStack()
        write_key_pairs(self.keys, self.names)

    def close(self):
        self._running.close()

    def unseal(self):
        """Of two DISCOs, one can be islanded only in open rounds."""
        path = self.scenario / "scenario.toml"
        path.write_text(f"sealed = false\n{path.read_text()}")

    def start(self, *names, more=(), **upsets):
        """All parties unless some are named, until `close`. `upsets` are by party; see upsets.py."""
        processes = {}
        for name in names or self.names:
            command = self.coordinator if name == "coordinator" else partial(self.agent, name)
            before = [upsets[name]] if name in upsets else []
            processes[name] = self._running.enter_context(command(*more, before=before))
        return processes

    def summary(self):
        return summarize(self.out, self.scenario)

    def assert_right(self, cost, honest=True):
        self.summary()
        if honest:
            self.assert_honest()
        return assert_right(self.scenario, self.out, cost)

    def assert_honest(self):
        own, *theirs = (self.out / name / "trace.msgpack" for name in self.names)
        replayed = replay_trace(own)
        assert (replayed.difference, replayed.complete) == (None, True), replayed.difference
        lost = read_status(self.out / "coordinator")["lost"]
        checks = cross_check(own, [path for path in theirs if path.parent.name not in lost])
        assert not [check.difference for check in checks if check.difference]

    def key(self, name, kind):
        return read_key(self.keys / f"{name}.{kind}", kind)

    def coordinator(self, *more, **options):
        common = ("--keys", self.keys, "--out", self.out, "--listen", f"127.0.0.1:{self.port}")
        return _start("coordinator", self.scenario, *common, *more, **options)

    def agent(self, name, *more, port=None, **options):
        common = ("--keys", self.keys, "--out", self.out, "--connect", f"127.0.0.1:{port or self.port}")
        return _start("agent", self.scenario, name, *common, *more, **options)

    def wait_for_coordinator(self):
        wait_until((self.out / "coordinator" / "trace.msgpack").exists)
