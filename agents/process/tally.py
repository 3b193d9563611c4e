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

_Spending = dict[int, Spent]  # by window


class Tally:
    def __init__(self, folder: Path) -> None:
        self.path = folder / TALLY_FILE
        self._spent: _Spending = {}
        with suppress(FileNotFoundError, durability.DamageError, ValueError, TypeError, KeyError):
            (entry,) = durability.checked_records(self.path)
            self._spent = Memory.unpacked(entry["memory"]).spent

    @property
    def is_sound(self) -> bool:
        return bool(self._spent)

    def is_ahead_of(self, snapshot: Snapshot) -> bool:
        """As of a checkpoint that has lost whole records, or has been put back from a copy."""
        return _rounds(self._spent) > _rounds(_spent_in(snapshot))

    def carried_over(self) -> Snapshot:
        """What a guard starts from in place of its checkpoint."""
        most = {
            window: replace(spent, rounds=spent.rounds + _ROUNDS_PER_WRITE - 1)
            for window, spent in self._spent.items()
        }
        return (wrapped(Memory(most), b""),) if most else ()

    def keep_up(self, snapshot: Snapshot) -> None:
        spent = _spent_in(snapshot)
        if _coarse(spent) != _coarse(self._spent):
            record = durability.checked_record({"memory": Memory(spent).packed()})
            durability.replace_file(self.path, record, forced=True, mode=0o600)
            self._spent = spent


def _spent_in(snapshot: Snapshot) -> _Spending:
    return unwrapped(snapshot[0])[0].spent if snapshot else {}


def _rounds(spending: _Spending) -> int:
    return sum(spent.rounds for spent in spending.values())


def _coarse(spending: _Spending) -> _Spending:
    return {at: replace(spent, rounds=spent.rounds // _ROUNDS_PER_WRITE) for at, spent in spending.items()}
