"""The all-or-none invariant under seeded faults. `python -m tests.simulation` runs 10,000 schedules."""

import logging

import pytest

from tests.simulation import faults, stand_ins
from tests.simulation.__main__ import simulate


@pytest.fixture(autouse=True)
def quiet():
    logging.disable()
    yield
    logging.disable(logging.NOTSET)


def test_schedules_are_final_all_together_and_every_run_ends():
    tally, violations = simulate(range(250))
    assert violations == {}
    kinds = {
        "message": faults.OF_MESSAGES,
        "agent:": faults.OF_AGENTS,
        "coordinator:": faults.OF_THE_COORDINATOR,
    }
    assert all(tally[f"{kind} {fault}"] for kind, known in kinds.items() for fault in known)
    assert tally["ended: agreed"] > 200
    assert tally["agreed and sealed"] > 3 < tally["agreed and rolling"]
    assert tally["started anew"] > 25


def test_a_decision_that_is_not_on_disk_is_caught(monkeypatch):
    write = stand_ins.CoordinatorDisk.write_ledger
    monkeypatch.setattr(
        stand_ins.CoordinatorDisk, "write_ledger", lambda disk, ledger: ledger.verdict or write(disk, ledger)
    )
    assert "final before the decision" in str(simulate(range(3))[1])
