"""`tieline run` and the Python API, with real processes."""

import json
import os
import pty
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import suppress

import pytest

from protocol.errors import InputError
from protocol.wire.messages import Status
from protocol.wire.trace import Passage
from scenarios.loading import locate
from tests.support.builders import disco, iso, scenario, unit
from tests.support.cli import tieline
from tests.support.runs import SIX_BUS_COST, assert_no_schedule, assert_right, ended, hooked, records, started
from tieline import run
from tieline.results.run_folder import prepare_run_folder, read_result


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """A six-bus run in which every process lists the files that it opens."""
    folder = tmp_path_factory.mktemp("watched").resolve()
    case, opened = shutil.copytree(locate("six-bus"), folder / "case"), folder / "opened"
    opened.mkdir()
    (folder / "grid.py").write_text("raise SystemExit('a file of the user was imported')")
    command = [sys.executable, "-P", "-m", "tieline", "run", "case", "--out", "run"]
    environment = hooked(TEST_OPENED=opened)
    with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
        output = process.communicate(timeout=240)[0]
    assert process.returncode == 0
    files = [log.read_text().splitlines() for log in opened.iterdir() if log.name != str(process.pid)]
    return case, folder / "run", output, files


def test_six_bus_with_plain_progress_and_a_cost_table(watched):
    case, out, output, _ = watched
    result = assert_right(case, out, SIX_BUS_COST)
    assert all(word in output for word in ("price", "round", "mismatch", "solving", "disco2"))
    assert f"{result.total_cost:,.2f}" in output
    assert ("rounds were sealed" in output, "is open" in output, result.summary["openings"]) == (
        True,
        False,
        1,
    )
    assert "\x1b" not in output
    assert (len(result.ties), len(result.schedule("iso")), result.scenario_path) == (48, 72, case)
    assert not [*out.glob("*/pid"), *out.glob("*/checkpoint.secret")]


def test_each_process_opens_only_its_own_files(watched):
    case, out, _, processes = watched
    parties = ("coordinator", "iso", "disco1", "disco2")

    def owners(paths, *prefixes):
        return {
            p for p in parties for path in paths for base in prefixes if f"{path}/".startswith(f"{base}/{p}/")
        }

    seen = {}
    for paths in processes:
        data, results = owners(paths, case), owners(paths, out)
        secrets = {p for p in parties for path in paths if path.endswith(f"/{p}.secret")}
        assert secrets == results
        assert data == results - {"coordinator"}
        seen[",".join(results) or "fork server"] = paths
    assert sorted(seen) == sorted([*parties, "fork server"])
    assert {path for path in seen["fork server"] if path.startswith(str(case))} == {f"{case}/scenario.toml"}
    assert [path for path in seen["fork server"] if "/cvxpy/" in path]
    assert not [path for path in seen["coordinator"] if "/cvxpy/" in path or "/highspy/" in path]


def test_the_agents_records_match_the_coordinators(watched):
    out = watched[1]
    passages = [record for record in records(out / "coordinator") if isinstance(record, Passage)]
    assert read_result(out).wire_bytes == sum(len(passage.wire) for passage in passages)
    for name in ("iso", "disco1", "disco2"):
        theirs = Counter(p.wire for p in passages if p.party == name and b"heartbeat" not in p.wire)
        passed = [r for r in records(out / name) if isinstance(r, Passage) and r.direction != "kept"]
        own = [r.wire for r in passed if b"heartbeat" not in r.wire]
        assert set(own) == set(theirs)


def test_an_earlier_run_is_replaced_only_by_force_and_users_files_stay(watched, tmp_path):
    out = shutil.copytree(watched[1], tmp_path / "run")
    for note in (out / "notes.txt", out / "disco1" / "notes.txt"):
        note.write_text("mine")
    shutil.copytree(out / "iso", out / "kept")
    assert "--force" in tieline("run", "must-start", "--out", out, expect=2).stderr
    assert read_result(out).total_cost == pytest.approx(SIX_BUS_COST, rel=1e-4)
    done = tieline("run", "must-start", "--out", out, "--force", "--json", "--no-report")
    assert json.loads(done.stdout)["total_cost"] == pytest.approx(1430)
    assert "one DISCO has no others" in json.loads(done.stdout)["notice"]
    assert_right("must-start", out, 1430)
    assert [path.name for path in out.glob("disco*/*")] == ["notes.txt"]
    assert (out / "notes.txt").exists()
    assert (out / "kept" / "schedule.csv").exists()
    assert not (out / "report.html").exists()


def test_results_never_go_into_a_scenario(watched):
    with pytest.raises(InputError, match="holds input data"):
        prepare_run_folder(watched[0], force=True)


@pytest.mark.slow
def test_two_runs_at_once_get_folders_and_ports_of_their_own(tmp_path):
    cases = {"six-bus-case1": 55_357.88, "six-bus-case2": 55_451.48}
    first, second = (started("run", case, "--no-report", cwd=tmp_path) for case in cases)
    with first as one, second as other:
        ended(one), ended(other)
    for (case, cost), out in zip(cases.items(), sorted((tmp_path / "runs").iterdir()), strict=True):
        assert_right(case, out, cost)


def test_a_terminal_gets_a_live_line(tmp_path):
    terminal, its_end = pty.openpty()
    command = [sys.executable, "-m", "tieline", "run", "all-or-nothing", "--out", tmp_path, "--no-report"]
    with subprocess.Popen(command, stdout=its_end, env={**os.environ, "TERM": "xterm"}) as process:
        os.close(its_end)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(terminal, 4096):
                shown += chunk
    os.close(terminal)
    assert process.returncode == 0
    assert all(part in shown for part in (b"\x1b[2K", b"round", b"590.00"))
    assert_right("all-or-nothing", tmp_path, 590)


def test_the_papers_method(tmp_path):
    tieline("run", "six-bus-case1", "--out", tmp_path, "--method", "paper", "--iterations", 15, "--no-report")
    result = read_result(tmp_path)
    assert "as the method paper cannot be sealed" in result.summary["notice"]
    assert (result.method, result.summary["settings"]["iterations"]) == ("paper", 15)
    assert 55_357 < assert_right("six-bus-case1", tmp_path, result.total_cost).total_cost < 1.1 * 55_358


def test_certificate_and_overrides_reach_the_summary(tmp_path):
    # Without forecast errors, case 3 is case 1.
    sigmas = ("--load-sigma", 0, "--wind-sigma", 0, "--solar-sigma", 0, "--tie-tlop", "10%")
    tieline("run", "six-bus", "--out", tmp_path, "--certify", "--no-report", *sigmas)
    result = assert_right("six-bus", tmp_path, 55_357.88)
    assert 0.98 * result.total_cost < result.lower_bound <= 55_357.89
    assert result.summary["overrides"]["tie_tlop"] == 0.1


def test_no_agreement_names_tie_hour_and_shortfall(tmp_path):
    error = tieline("run", "no-agreement", "--out", tmp_path, expect=3).stderr
    assert all(part in error for part in ("town", "hour 1", "15", "MW"))
    assert_no_schedule(tmp_path)


def test_an_infeasible_operator_is_told_why_in_its_own_log(tmp_path):
    short = scenario(iso([0, 0], units=[unit(cost_linear=1)]), disco("town", [5, 37]), limit_mw=20)
    result = run(short, tmp_path, report=False)
    assert (result.status, result.exit_code) == (Status.INFEASIBLE, 3)
    for text in (result.summary["explanations"]["town"], (tmp_path / "town" / "log.txt").read_text()):
        assert "hour 2" in text
        assert "17" in text
    assert "hour" not in (tmp_path / "iso" / "log.txt").read_text()
    assert_no_schedule(tmp_path)


@pytest.mark.parametrize(
    ("limit", "status"), [({"max_rounds": 2}, Status.ROUND_LIMIT), ({"time_limit": 0.001}, Status.TIME_LIMIT)]
)
def test_limits_end_with_an_honest_status(tmp_path, limit, status):
    result = run("six-bus", tmp_path, report=False, **limit)
    assert (result.status, result.exit_code) == (status, 3)
    assert_no_schedule(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "nowhere"),
        (["broken"], "units.csv"),
        (["six-bus", "--solver", "abacus"], "abacus"),
        (["six-bus", "--method", "best"], "staged, paper, admm, uncoordinated or FILE.py:FUNCTION"),
        (["six-bus", "--growth", 2], "--method paper"),
        (["six-bus", "--deadline", "nan"], "--deadline"),
        (["six-bus", "--island", "disco3"], "disco3"),
        (["six-bus", "--sealed", "--unsealed"], "contradict"),
        (["six-bus", "--sealed", "--method", "paper"], "cannot be sealed"),
        (["six-bus", "--sealed", "--island", "disco1"], "leave one DISCO"),
        (["must-start", "--sealed"], "at least 2"),
        (["must-start", "--certify"], "at least 3"),
        (["--resume", "--out", "run"], "nothing to resume"),
    ],
)
def test_bad_input_leaves_nothing_behind(tmp_path, arguments, cause):
    units = shutil.copytree(locate("must-start"), tmp_path / "broken") / "town" / "units.csv"
    units.write_text(units.read_text().replace("p_max_mw", "p_mux_mw"))
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    assert cause in tieline("run", *arguments, cwd=tmp_path, env=environment, expect=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["broken"]


def test_a_plain_script_and_a_running_event_loop(tmp_path):
    """An ISO alone from the one, and a DISCO without generators from the other."""
    script = tmp_path / "script.py"
    script.write_text(
        "import asyncio, tieline\n"
        "from tests.support.builders import disco, iso, scenario, unit\n"
        "print('top')\n"
        "plant = [unit(cost_linear=2)]\n"
        "print(round(tieline.run(scenario(iso([10, 20], units=plant)), 'alone', report=False).total_cost))\n"
        "async def cell():\n"
        "    both = scenario(iso([10, 20], units=plant), disco('[red]=1', [3, 4]))\n"
        "    return tieline.run(both, 'both', report=False)\n"
        "print([(tie.disco, round(tie.flow_mw, 3)) for tie in asyncio.run(cell()).ties])\n"
    )
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=hooked(), capture_output=True, text=True
    )
    assert done.stdout == "top\n60\n[('[red]=1', 3.0), ('[red]=1', 4.0)]\n", done.stderr
    assert_right(read_result(tmp_path / "both").scenario_path, tmp_path / "both", 74)
