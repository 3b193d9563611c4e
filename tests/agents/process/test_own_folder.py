"""An agent's folder, on a sample of one whose coordinator died as it sent its decision."""

import os
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from agents.process.checkpoint import CheckpointFile
from agents.process.own_folder import AgentFolder, draft_in
from coordinator.service import own_folder as coordinators
from grid.files.schedule_files import read_schedule, write_schedule
from protocol.terms import Terms, Tie
from protocol.wire.trace import Header
from tests.support.builders import disco, iso, scenario, unit
from tieline import central

SAMPLE = Path(__file__).parents[2] / "released" / "format-2" / "undelivered-decision"


@pytest.fixture
def folder(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "east")
    (folder / "checkpoint.msgpack").rename(folder / "checkpoint.secret")
    return folder


def opened(folder):
    inputs = CheckpointFile(folder).read()[0].inputs
    store = AgentFolder(folder, Header("east", Terms("case", 2, (Tie("east", 100.0, 0.05),))), inputs)
    with closing(store.trace):
        return store


def test_the_ledger_the_checkpoint_and_the_receipt_open_and_fit(folder):
    store, ledger = opened(folder), coordinators.CoordinatorFolder(folder).read_ledger()
    assert store.checkpoint.run == store.receipt.run == ledger.run
    assert (store.receipt.finish, store.receipt.final) == (ledger.verdict.finishes["east"], False)
    assert ledger.verdict.outcome(2).flows[0] == pytest.approx([20, 30], abs=1e-3)


def test_a_damaged_provisional_schedule_is_not_held(folder):
    (folder / "provisional" / "schedule.csv").write_bytes(b"")
    assert opened(folder).receipt is None
    assert [path.name for path in folder.glob("provisional*")] == ["provisional.damaged-1"]


def test_a_move_that_was_cut_short_is_finished(folder):
    final = (folder / "provisional").rename(folder / ".final")
    (final / "schedule.csv").rename(folder / "schedule.csv")
    store = opened(folder)
    assert store.receipt.final
    store.make_final()
    tables = {path.name for path in (SAMPLE / "provisional").iterdir()} - {"receipt.json"}
    assert tables <= {path.name for path in folder.iterdir()}


@pytest.mark.parametrize(("mode", "drafted"), [(0o700, 0o600), (0o755, 0o600), (0o770, 0o644)])
def test_only_in_a_shared_folder_may_another_user_read_the_tables(tmp_path, mode, drafted):
    day = scenario(iso([50], units=[unit(cost_linear=10)]), disco("town", [10]))
    town, solved = day.operators["town"], central(day, tmp_path / "run", report=False).folder
    schedule = read_schedule(solved / "town", town)
    tmp_path.chmod(mode)
    before = os.umask(0o022)
    try:
        tables = draft_in(tmp_path, lambda folder: write_schedule(folder, town, schedule, day.terms))
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o777 for path in tables.iterdir()} == {drafted}
    assert tables.stat().st_mode & 0o007 == (0o007 if mode == 0o770 else 0)
