"""A party's subfolder of a run: the lock that keeps it to one process, its log and its status file."""

import fcntl
import json
import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from protocol import durability
from protocol.errors import InputError, PartyError
from protocol.files.writing import write_json
from protocol.wire.messages import Status
from protocol.wire.trace import TRACE_FILE

STATUS_FILE = "status.json"
LOG_FILE = "log.txt"
PID_FILE = "pid"
CHECKPOINT_FILE = "checkpoint.secret"
TALLY_FILE = "tally.secret"  # a second record of what an agent has revealed under masks
LEDGER_FILE = "ledger.msgpack"
PROVISIONAL_FOLDER = "provisional"  # an operator's schedule until the coordinator's decision
FINAL_FOLDER = ".final"
DRAFT_PREFIX = ".draft-"
RESUMABLE = (Status.INTERRUPTED, Status.PARTY_LOST, Status.TIME_LIMIT, Status.PROVISIONAL)

# Only a run writes files of these names, so they mark a folder as a party's.
_STATE = (TRACE_FILE, CHECKPOINT_FILE, TALLY_FILE, LEDGER_FILE, PROVISIONAL_FOLDER, FINAL_FOLDER)
_MARKS = (STATUS_FILE, *_STATE, "costs.json", "schedule.csv", "ties.csv")
_OTHERS = (
    "lines.csv",
    "reserve.csv",
    "prices.csv",
    "forecasts.csv",
    "storage.csv",
    "outages.csv",
    "shiftable.csv",
    "dc_lines.csv",
    "voltages.csv",
    "currents.csv",
    "controls.csv",
    "extension.json",
    "network.json",
    "risk.json",
    "payments.csv",
    "inputs.json",
    "revision.json",
    "changes.csv",
    "flow_range.csv",
    "offer.csv",
    "offer.html",
)


def holds_results(folder: Path) -> bool:
    return any((folder / name).exists() for name in _MARKS)


def refuse_input_folder(folder: Path) -> None:
    """Results share file names with inputs, so they never go into the same folder, forced or not."""
    for name in ("scenario.toml", "operator.toml"):
        if (folder / name).exists():
            raise InputError(f"{folder} holds input data ({name}); choose another folder with --out")


def clear(folder: Path) -> None:
    """Removes what a run wrote, and nothing that a user has put beside it."""
    refuse_input_folder(folder)
    names = (*_MARKS, *_OTHERS, "overrides.json", "report.html", LOG_FILE)
    paths = [folder / form for name in names for form in (name, f".{name}.partial")]
    for path in (*paths, *durability.kept_aside(folder, _STATE), *folder.glob(f"{DRAFT_PREFIX}*")):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def cannot_write(error: OSError) -> str:
    what, remedy = (
        ("The disk is full", "Make room") if durability.is_disk_full(error) else ("A fault", "Mend that")
    )
    return (
        f"{what}: cannot write {error.filename} ({error.strerror}). {remedy}; the same command then resumes "
        "the run (`tieline run` with --resume)."
    )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The kernel lifts the lock however the process ends."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder} is in use by a tieline process that is still running") from None
        except OSError:
            pass  # some network file systems cannot lock a folder
        yield
    finally:
        os.close(descriptor)


@contextmanager
def occupied(folder: Path) -> Iterator[None]:
    """Makes and locks a party's folder, and names this process in it meanwhile."""
    refuse_input_folder(folder)
    durability.make_private_folder(folder)
    with locked(folder):
        try:
            durability.replace_file(folder / PID_FILE, f"{os.getpid()}\n".encode())
            yield
        except OSError as error:
            if not durability.is_disk_full(error):
                raise
            raise PartyError(cannot_write(error)) from None
        finally:
            (folder / PID_FILE).unlink(missing_ok=True)


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by the writes that matter."""


@contextmanager
def logging_to(folder: Path, logger: logging.Logger) -> Iterator[None]:
    handler = _LogFile(folder / LOG_FILE, encoding="utf-8")
    with suppress(PermissionError):
        (folder / LOG_FILE).chmod(0o644 & durability.private_mode(folder))
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(OSError):
            handler.close()


def write_status(folder: Path, status: Status, message: str, **more: object) -> None:
    """A party's last act."""
    entry = {"format": 1, "status": status, "message": message, **more}
    write_json(folder / STATUS_FILE, entry, forced=status not in RESUMABLE)


def read_status(folder: Path) -> dict[str, Any] | None:
    """None while the party runs, and after it was killed."""
    path = folder / STATUS_FILE
    try:
        entry = json.loads(path.read_bytes())
        return {**entry, "status": Status(entry["status"]), "message": str(entry["message"])}
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: not a status file of tieline") from None


def is_finished(folder: Path) -> bool:
    """Whether the folder holds a result that cannot be resumed, and that nobody has yet to be told of."""
    with suppress(InputError):
        if status := read_status(folder):
            return status["status"] not in RESUMABLE and not status.get("untold")
    # Without a status to go by, a schedule outweighs a trace.
    state = (CHECKPOINT_FILE, FINAL_FOLDER) if (folder / "costs.json").exists() else _STATE
    return holds_results(folder) and not any((folder / name).exists() for name in state)


def make_way(folder: Path, force: bool, check_resumable: Callable[[], None]) -> None:
    """Keeps an unfinished run that can be resumed, and clears anything else that it may.

    `check_resumable` raises `InputError` with the reason against it.
    """
    status: dict[str, Any] = {}
    with suppress(InputError):
        status = read_status(folder) or {}
    # Such a run can go on, but it has a result, which is what --force replaces.
    has_result = status.get("untold") or status.get("status") is Status.TIME_LIMIT
    if is_finished(folder) or (force and has_result):
        if not force:
            raise InputError(f"{folder} holds a finished run; use --force to replace it, or another --out")
        return clear(folder)
    try:
        check_resumable()
    except InputError as error:
        if not force:
            raise InputError(f"cannot resume the run in {folder}: {error}", "--force starts anew") from None
        return clear(folder)
    return (folder / STATUS_FILE).unlink(missing_ok=True)
