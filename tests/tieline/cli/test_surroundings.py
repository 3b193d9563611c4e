"""Terminals and interpreters other than the usual ones."""

import os
import sys

import psutil
import pytest

from tests.support.builders import iso, saved, scenario, unit
from tests.support.cli import tieline
from tieline import run


def test_a_name_that_the_terminal_cannot_show_is_printed_with_escapes(tmp_path):
    folder = saved(scenario(iso([1], units=[unit()]), name="Zoë"), tmp_path / "case")
    done = tieline("check", folder, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert r"Zo\xeb" in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_python_can_count_the_fork_servers_threads(tmp_path):
    """From 3.12 on it warns at fork() unless the 20th word of this file is 1."""
    counts = set()

    def count(_):
        for child in psutil.Process().children():
            if "fork" in child.name():
                with open(f"/proc/{child.pid}/stat") as stat:
                    counts.add(stat.read().split()[19])

    assert run("must-start", tmp_path, progress=count, report=False).ok
    assert counts == {"1"}
