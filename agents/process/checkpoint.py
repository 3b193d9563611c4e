"""What an agent needs to go on after being killed. It holds private data, so only its owner can read it."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from protocol import durability
from protocol.party_folder import CHECKPOINT_FILE

log = logging.getLogger("agents")

Snapshot = tuple[bytes, ...]

_SPARE_BYTES = 2**18


@dataclass(frozen=True)
class Checkpoint:
    inputs: str  # a digest of the terms and data that it was made from
    run: bytes = b""  # from the Welcome
    round: int = 0  # the last one answered
    asked: bytes = b""  # the fingerprint of that request
    response: bytes = b""  # that answer, as sent
    snapshot: Snapshot = ()  # the responder's, after that answer
    problem: str | None = None  # why that answer was not OK
    # Its answers involve masks. Two answers under one mask would show their difference, so none may be lost.
    masked: bool = False
    islanded: bool = False
    # Once the run has failed and only the Goodbye is left: status, code and message.
    ending: tuple[str, str, str] | None = None


class CheckpointFile:
    """A log of records, each with only those parts of the snapshot that have changed.

    Replacing a file makes the file system flush it, which takes longer than a small solve. So that is done
    only when most of the log is out of date.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / CHECKPOINT_FILE
        self._written: Snapshot | None = None
        self._size = 0
        self._is_forced = False  # its name, that is

    def read(self) -> tuple[Checkpoint | None, bool]:
        """The last sound record, and whether the file is damaged."""
        checkpoint = None
        try:
            for entry in durability.checked_records(self.path):
                checkpoint = _next(checkpoint, entry)
        except FileNotFoundError:
            pass
        except (durability.DamageError, ValueError, TypeError, KeyError, IndexError):
            return checkpoint, True
        return checkpoint, False

    def recover(self) -> Checkpoint | None:
        """Keeps a damaged file aside, and goes on from what is sound in it if that is safe."""
        checkpoint, damaged = self.read()
        if damaged:
            aside = durability.keep_aside(self.path)
            log.warning("%s is damaged, as by a power cut; it is kept as %s", self.path, aside.name)
            checkpoint = None if checkpoint is None or checkpoint.masked else checkpoint
            if checkpoint:
                self.save(checkpoint)
        return checkpoint

    def save(self, checkpoint: Checkpoint, forced: bool = False) -> None:
        parts = checkpoint.snapshot
        needed = sum(map(len, parts)) + len(checkpoint.response)
        if self._written is None or self._size > 2 * needed + _SPARE_BYTES:
            record = _record(checkpoint, ())
            durability.replace_file(self.path, record, forced=forced, mode=0o600)
            self._size, self._is_forced = 0, forced
        else:
            record = _record(checkpoint, self._written)
            with self.path.open("ab", buffering=0) as file:
                durability.append(file, record)
            if forced:
                durability.force(self.path, *([] if self._is_forced else [self.path.parent]))
                self._is_forced = True
        self._written = parts
        self._size += len(record)


def _record(checkpoint: Checkpoint, before: Snapshot) -> bytes:
    parts = [
        None if number < len(before) and part == before[number] else part
        for number, part in enumerate(checkpoint.snapshot)
    ]
    return durability.checked_record({**vars(checkpoint), "snapshot": parts})


def _next(before: Checkpoint | None, entry: dict[str, Any]) -> Checkpoint:
    parts, earlier = entry["snapshot"], before.snapshot if before else ()
    snapshot = tuple(earlier[number] if part is None else part for number, part in enumerate(parts))
    return Checkpoint(**{**entry, "snapshot": snapshot})
