"""Whatever happens to a checkpoint, an agent's allowance is not renewed."""

from contextlib import closing
from dataclasses import replace

import pytest

from agents.process.own_folder import AgentFolder
from agents.process.participant import Part, prepare_folder
from protocol.errors import InputError
from protocol.party_folder import CHECKPOINT_FILE, TALLY_FILE
from protocol.wire.messages import Objection, Task
from protocol.wire.trace import Header
from tests.agents.answering.sealed.test_guard import Rogue

DAMAGE = {
    "empty": lambda path, before: path.write_bytes(b""),
    "last record cut": lambda path, before: path.write_bytes(path.read_bytes()[:-5]),
    "last record lost": lambda path, before: path.write_bytes(before),
    "deleted": lambda path, before: path.unlink(),
}


def started(rogue, folder, force=False):
    terms = rogue.scenario.terms
    prepare_folder(Part(terms, rogue.scenario.operators["town1"], "inputs", folder), force)
    store = AgentFolder(folder, Header("town1", terms), "inputs")
    with closing(store.trace):
        return store


def answer(rogue, folder, **question):
    """As a process that is started for this one question. Returns its objection."""
    store = started(rogue, folder)
    rogue.agents["town1"] = rogue.new_agent("town1")
    if store.checkpoint.snapshot:
        rogue.restart("town1", store.checkpoint.snapshot)
    rogue.left = max(rogue.to_all(Task.KEY)["town1"].openings_left, 1)
    objection = rogue.objection(Task.COMMIT, **question)
    store.save(replace(store.checkpoint, snapshot=rogue.agents["town1"].snapshot(), masked=True))
    return objection


@pytest.mark.parametrize("damage", DAMAGE)
def test_an_opening_stays_counted_and_the_next_is_still_allowed(tmp_path, damage):
    rogue, checkpoint = Rogue(max_openings=2), tmp_path / CHECKPOINT_FILE
    assert answer(rogue, tmp_path) is None
    for expected in (None, None, Objection.OPENINGS):
        before = checkpoint.read_bytes() if checkpoint.exists() else b""
        assert answer(rogue, tmp_path, opening=True) is expected
        DAMAGE[damage](checkpoint, before)


def test_rounds_are_never_counted_too_low(tmp_path):
    rogue = Rogue(max_sealed_rounds=6)  # each answer takes a round for the keys too
    assert [answer(rogue, tmp_path) for _ in range(3)] == [None] * 3
    (tmp_path / CHECKPOINT_FILE).unlink()
    assert answer(rogue, tmp_path) is Objection.ROUNDS


def test_with_both_records_damaged_only_the_operator_can_start_anew(tmp_path):
    rogue = Rogue(max_openings=1)
    answer(rogue, tmp_path, opening=True)
    (tmp_path / TALLY_FILE).write_bytes(b"")
    started(rogue, tmp_path)  # mends it from the checkpoint
    (tmp_path / CHECKPOINT_FILE).write_bytes(b"")
    assert answer(rogue, tmp_path, opening=True) is Objection.OPENINGS
    for file in (CHECKPOINT_FILE, TALLY_FILE):
        (tmp_path / file).write_bytes(b"")
    with pytest.raises(InputError, match="how much it has revealed"):
        started(rogue, tmp_path)
    assert started(rogue, tmp_path, force=True).checkpoint.snapshot == ()
