"""Follows docs/guide/across-organisations.md on three network namespaces that reach only each other."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from scenarios.loading import locate

PAGE = (Path(__file__).parents[2] / "docs/guide/across-organisations.md").read_text()
ADDRESSES = {"iso": "192.0.2.1", "disco1": "192.0.2.2", "disco2": "192.0.2.3"}


def can_make_hosts():
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


pytestmark = pytest.mark.skipif(not can_make_hosts(), reason="needs the right to make network namespaces")


@pytest.fixture
def hosts(tmp_path):
    """Runs a script on each of some hosts, side by side. A namespace lasts as long as its `cat`."""
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    holders = {}

    def run(scripts):
        started = [
            psutil.Popen(
                ["nsenter", "--net", "--target", str(holders[host].pid), "sh", "-ec", f"{script}\nwait"],
                cwd=tmp_path / host,
                env=environment,
                stderr=subprocess.STDOUT,
                **pipes,
            )
            for host, script in scripts.items()
        ]
        try:
            for process in started:
                output, _ = process.communicate(timeout=300)
                assert process.returncode == 0, output
        finally:
            for process in (process for process in started if process.poll() is None):
                for member in (*process.children(recursive=True), process):
                    member.kill()

    with ExitStack() as stack:
        for host in ADDRESSES:
            (tmp_path / host).mkdir()
            holder = subprocess.Popen(["unshare", "--net", "sh", "-c", "echo; exec cat"], **pipes)
            holders[host] = stack.enter_context(holder)
            assert holder.stdout.readline()
        run({"iso": "ip link add lan type bridge"})
        for host in ("disco1", "disco2"):
            cable = f"ip link add {host} type veth peer name lan netns {holders[host].pid}"
            run({"iso": f"{cable}; ip link set {host} master lan up"})
        plug = "ip address add {}/24 dev lan; ip link set lan up; ip link set lo up"
        run({host: plug.format(address) for host, address in ADDRESSES.items()})
        yield run


@pytest.mark.slow
def test_three_organisations_follow_the_page(hosts, tmp_path):
    for host in ADDRESSES:
        shutil.copytree(locate("six-bus") / host, tmp_path / host / "day" / host)
        (tmp_path / host / "day/scenario.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])

    for step in re.finditer(
        r"```console\n(.*?)```|^\| `(keys/\S+)` \| (\w+) \| (.*?) \|$", PAGE, re.S | re.M
    ):
        block, file, sender, receivers = step.groups()
        if file:
            for receiver in receivers.split(", "):
                shutil.copy(tmp_path / sender / file, tmp_path / receiver / file)
            continue
        scripts = {}
        for host, command in (line.split("$ ", 1) for line in block.splitlines()):
            scripts[host] = f"{scripts.get(host, '')}\n{command}"
        hosts(scripts)

    costs = [json.loads((tmp_path / host / "monday" / host / "costs.json").read_text()) for host in ADDRESSES]
    assert sum(cost["total"] for cost in costs) == pytest.approx(55_586.64, rel=1e-4)
    assert (tmp_path / "disco1/monday/disco1/report.html").exists()
    assert not [*(tmp_path / "iso").rglob("disco*.secret")]
    assert [path.name for path in (tmp_path / "disco1").rglob("*disco2*")] == ["disco2.public"]
