"""A second record of what an agent has revealed, so that a damaged or lost checkpoint renews no allowance.

It is forced to disk before an answer that opens flows, joins a new sum or gives a term of the cost is sent.
Rounds are too many for that, so a tally may lag by a few, and is then taken to have lagged by the most.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from agents.answering.sealed.memory import Memory, Spent, unwrapped, wrapped
from agents.process.checkpoint import Snapshot
from protocol import durability
from protocol.party_folder import TALLY_FILE

_ROUNDS_PER_WRITE = 20


class AllowanceFile:
    def __init__(self, folder: Path) -> None:
        self.path = folder / TALLY_FILE
        self._spent: Spent | None = None
        with suppress(FileNotFoundError, durability.DamageError, ValueError, TypeError, KeyError):
            (entry,) = durability.checked_records(self.path)
            self._spent = Memory.unpacked(entry["memory"]).spent

    @property
    def is_sound(self) -> bool:
        return self._spent is not None

    def is_ahead_of(self, snapshot: Snapshot) -> bool:
        """As of a checkpoint that has lost whole records, or has been put back from a copy."""
        return _rounds(self._spent) > _rounds(_spent_in(snapshot))

    def carried_over(self) -> Snapshot:
        """What a guard starts from in place of its checkpoint."""
        if self._spent is None:
            return ()
        most = replace(self._spent, rounds=self._spent.rounds + _ROUNDS_PER_WRITE - 1)
        return (wrapped(Memory(most), b""),)

    def keep_up(self, snapshot: Snapshot) -> None:
        spent = _spent_in(snapshot)
        if _coarse(spent) != _coarse(self._spent):
            record = durability.checked_record({"memory": Memory(spent).packed()})
            durability.replace_file(self.path, record, forced=True, mode=0o600)
            self._spent = spent


def _spent_in(snapshot: Snapshot) -> Spent | None:
    return unwrapped(snapshot[0])[0].spent if snapshot else None


def _rounds(spent: Spent | None) -> float:
    return float(spent.rounds.sum()) if spent else 0


def _coarse(spent: Spent | None) -> bytes:
    return Memory(spent and replace(spent, rounds=spent.rounds // _ROUNDS_PER_WRITE)).packed()
