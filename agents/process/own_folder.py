"""An agent's subfolder of a run, as the store of its rules.

A schedule's tables pass through three folders. They are drafted in `.draft-*`, forced to disk and renamed to
`provisional`. Renaming that to `.final` records the decision, and the tables then move up beside the log.
"""

import json
import logging
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from agents.process.checkpoint import Checkpoint, CheckpointFile
from agents.process.duties import Draft, Ending, Receipt
from agents.process.tally import AllowanceFile
from grid.files.schedule_tables import COSTS_FILE
from protocol import durability, party_folder
from protocol.errors import InputError
from protocol.files.writing import write_json
from protocol.party_folder import DRAFT_PREFIX, FINAL_FOLDER, PROVISIONAL_FOLDER
from protocol.terms import COORDINATOR
from protocol.wire.codec import BadMessage
from protocol.wire.messages import Request
from protocol.wire.trace import TRACE_FILE, Header, Passage, TraceReader, TraceWriter

log = logging.getLogger("agents")

RECEIPT_FILE = "receipt.json"


def draft_in(folder: Path, write: Callable[[Path], None]) -> Path:
    """Safe beside the agent's loop, since it touches nothing else."""
    tables = Path(tempfile.mkdtemp(prefix=DRAFT_PREFIX, dir=folder))
    if durability.is_shared(folder):  # with another user, who must be able to read and remove the tables
        tables.chmod(0o777)
    write(tables)
    return tables


class AgentFolder:
    def __init__(self, folder: Path, header: Header, inputs: str) -> None:
        self._folder, self._header = folder, header
        self._checkpoints, self._tally = CheckpointFile(folder), AllowanceFile(folder)
        self._remove(f"{DRAFT_PREFIX}*")
        self.receipt = self._find_schedule()
        checkpoint = self._checkpoints.recover()
        if checkpoint and checkpoint.inputs == inputs and not self._tally.is_ahead_of(checkpoint.snapshot):
            log.info("resuming after round %d", checkpoint.round)
        else:
            checkpoint = None
        self.checkpoint = checkpoint or Checkpoint(inputs, snapshot=self._tally.carried_over())
        self._tally.keep_up(self.checkpoint.snapshot)
        path = folder / TRACE_FILE
        if not (checkpoint or self.receipt) and shows_requests(path):
            log.warning("%s has lost its state, so the negotiation must start anew", header.owner)
            durability.keep_aside(path, "earlier")
        resumed = TraceWriter.resume(path, log) if checkpoint or self.receipt or _is_damaged(path) else None
        self.trace = resumed or TraceWriter.create(path, header)

    def save(self, checkpoint: Checkpoint, forced: bool = False) -> None:
        self._checkpoints.save(checkpoint, forced)
        self._tally.keep_up(checkpoint.snapshot)
        self.checkpoint = checkpoint

    def hold(self, draft: Draft, receipt: Receipt) -> None:
        tables = sorted(draft.tables.iterdir())
        entry = {
            "run": receipt.run.hex(),
            "finish": receipt.finish.hex(),
            "description": receipt.description,
            "crc32": {path.name: zlib.crc32(path.read_bytes()) for path in tables},
        }
        write_json(draft.tables / RECEIPT_FILE, entry)
        self.discard()
        held = draft.tables.rename(self._folder / PROVISIONAL_FOLDER)
        durability.force(*held.iterdir(), held, self._folder, self._folder.parent)
        self.receipt = receipt

    def make_final(self) -> None:
        assert self.receipt
        final = self._folder / FINAL_FOLDER
        if not self.receipt.final:
            (self._folder / PROVISIONAL_FOLDER).rename(final)
        self.receipt = replace(self.receipt, final=True)
        for path in sorted(final.iterdir(), key=lambda path: path.name == COSTS_FILE):
            if path.name != RECEIPT_FILE:
                os.replace(path, self._folder / path.name)
        durability.force(self._folder)

    def discard(self) -> None:
        self._remove(PROVISIONAL_FOLDER)
        if self.receipt and not self.receipt.final:
            self.receipt = None

    def begin_trace(self) -> None:
        self.trace.close()
        durability.keep_aside(self._folder / TRACE_FILE, "earlier")
        self.trace = TraceWriter.create(
            self._folder / TRACE_FILE, Header(self._header.owner, self._header.terms)
        )

    def conclude(self, ending: Ending) -> None:
        """Writes the status file, and removes what only an unfinished run needs."""
        run, islanded = (
            self.checkpoint.run or (self.receipt.run if self.receipt else b""),
            self.checkpoint.islanded,
        )
        more: dict[str, object] = {"run": run.hex(), "code": ending.code, "islanded": islanded}
        if not ending.heard:  # the same command tells it
            more["untold"] = [COORDINATOR]
        party_folder.write_status(self._folder, ending.status, ending.message, **more)
        self._remove(f"{DRAFT_PREFIX}*")
        if ending.status not in party_folder.RESUMABLE and ending.heard:
            self._checkpoints.path.unlink(missing_ok=True)
            self._tally.path.unlink(missing_ok=True)
            self._remove(FINAL_FOLDER)

    def _remove(self, pattern: str) -> None:
        for path in self._folder.glob(pattern):
            shutil.rmtree(path, ignore_errors=True)

    def _find_schedule(self) -> Receipt | None:
        for name in (FINAL_FOLDER, PROVISIONAL_FOLDER):
            if not (place := self._folder / name).is_dir():
                continue
            with suppress(FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
                entry, final = json.loads((place / RECEIPT_FILE).read_bytes()), name == FINAL_FOLDER
                tables = entry["crc32"].items()
                if final or all(zlib.crc32((place / table).read_bytes()) == crc for table, crc in tables):
                    run, finish = bytes.fromhex(entry["run"]), bytes.fromhex(entry["finish"])
                    return Receipt(run, finish, str(entry["description"]), final)
            log.warning("%s is damaged; it is kept as %s", place, durability.keep_aside(place).name)
        return None


def shows_requests(path: Path) -> bool:
    with suppress(InputError), TraceReader(path) as reader:
        for record in reader:
            with suppress(BadMessage):
                if isinstance(record, Passage) and isinstance(record.message(), Request):
                    return True
    return False


def _is_damaged(path: Path) -> bool:
    try:
        with TraceReader(path) as reader:
            return not reader.skip_to_end()
    except InputError:
        return path.exists()
