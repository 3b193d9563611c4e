"""The examples run as a user runs them, and print what they promise."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.cli import tieline
from tests.support.runs import SIX_BUS_COST

EXAMPLES = Path(__file__).parents[2] / "examples"


def printed_rows(name, folder):
    done = subprocess.run(
        [sys.executable, EXAMPLES / name], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    header, *rows = map(str.split, done.stdout.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.slow
def test_a_cheaper_generator_runs_more_and_lowers_the_total(tmp_path):
    full, half = printed_rows("parameter_study.py", tmp_path)
    assert float(full["total_cost"]) == pytest.approx(SIX_BUS_COST, rel=1e-4)
    assert float(half["total_cost"]) < float(full["total_cost"]) - 100
    assert float(half["disco1_mwh"]) > float(full["disco1_mwh"])


def test_an_own_method_has_a_report_and_is_replayed_only_when_given_again(tmp_path):
    pooled, own = printed_rows("own_method.py", tmp_path)
    assert own["method"] == "python:long_steps"
    assert float(own["total_cost"]) == pytest.approx(float(pooled["total_cost"]), rel=5e-4)
    run = tmp_path / "runs" / "own"
    assert "python:long_steps" in (run / "report.html").read_text()
    assert "--method FILE.py:FUNCTION" in tieline("trace", run, "--replay", expect=2).stderr
    method = f"{EXAMPLES / 'own_method.py'}:long_steps"
    assert "PASSED" in tieline("trace", run, "--replay", "--method", method).stdout
