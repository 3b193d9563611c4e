"""Freed memory goes back to the system."""

import platform
import resource
from pathlib import Path

import pytest

from agents.process.heap import return_freed_memory


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_the_gaps_between_blocks_in_use_are_returned():
    blocks = [b"x" * size for size in [50_000] * 2000]
    blocks = blocks[::20]
    before = resident_mb()
    return_freed_memory()
    assert resident_mb() < before - 50
