"""The first step of `docker-compose up`, as root: a run folder that two users share, and new keys.

Folders belong to the host's user, who can therefore remove all that is in them however a run ends, and to
the parties' group, which can therefore write there. Nobody else may enter them.
"""

import os
import re
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from protocol import party_folder
from protocol.errors import InputError
from protocol.files.terms_file import read_terms
from protocol.terms import COORDINATOR, Terms
from protocol.wire.keys import key_path, write_key_pairs
from protocol.wire.trace import TRACE_FILE
from tieline.deploy.deployment import labels_of


class User(NamedTuple):
    uid: int
    gid: int

    @classmethod
    def parse(cls, text: str, flag: str) -> "User":
        if not (match := re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", text)):
            raise InputError(f"{flag} must be two numbers, UID:GID, not {text!r}")
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.uid}:{self.gid}"

    def can_read(self, path: Path) -> bool:
        """By the permission bits of the file or folder itself."""
        found = path.stat()
        shift = 6 if found.st_uid == self.uid else 3 if found.st_gid == self.gid else 0
        needed = 0o5 if path.is_dir() else 0o4
        return found.st_mode >> shift & needed == needed


def set_up(
    terms_path: Path, run: Path, keys: Path, user: User, resume: bool, say: Callable[[str], None]
) -> None:
    terms = read_terms(terms_path)
    labels = labels_of(terms)
    folders = [run / party for party in labels]
    if any(map(is_in_use, (run, *folders))):
        say(f"The run in {run} is still going; parties that start now rejoin it.")
        return
    host = _host_user(run.parent, terms_path)
    _give(run.parent, host)
    _check_access(terms_path, keys, labels, user)
    if resume and _is_unfinished(run):
        (run / COORDINATOR / party_folder.STATUS_FILE).unlink(missing_ok=True)
        say(f"Resuming the run in {run}.")
    elif kept := _set_aside(run, folders, host):
        say(f"The earlier run is now in {kept}.")
    for folder in (run, *folders):
        folder.mkdir(exist_ok=True)
        _give(folder, User(host.uid, user.gid))
        with suppress(PermissionError):
            folder.chmod(0o770)
    _deal_keys(terms, {party: keys / label for party, label in labels.items()}, user)
    say(f"Made keys for {len(folders)} parties. Results go to {run}.")


def _check_access(terms_path: Path, keys: Path, labels: dict[str, str], user: User) -> None:
    """Now, or else every party fails by itself and the summary waits for its deadline."""
    if not user.can_read(terms_path):
        raise InputError(
            f"the parties run as user {user}, who may not read the scenario's files; "
            "run them as yourself: TIELINE_USER=$(id -u):$(id -g) docker-compose up"
        )
    if {folder.name for folder in keys.iterdir()} != set(labels.values()):
        raise InputError("the scenario has other DISCOs than the Compose file; run `tieline deploy` again")


def is_in_use(folder: Path) -> bool:
    try:
        with suppress(FileNotFoundError), party_folder.locked(folder):
            pass
    except InputError:
        return True
    return False


def _is_unfinished(run: Path) -> bool:
    return (run / COORDINATOR / TRACE_FILE).exists() and not party_folder.is_finished(run / COORDINATOR)


def _host_user(runs: Path, terms_path: Path) -> User:
    """A folder that was missing has been made by the engine, as root. The scenario was there before."""
    found = runs.stat() if runs.stat().st_uid else terms_path.stat()
    return User(found.st_uid, found.st_gid)


def _give(path: Path, user: User) -> None:
    with suppress(PermissionError):  # some shared and network folders have no owners to set
        os.chown(path, *user, follow_symlinks=False)


def _set_aside(run: Path, mounted: list[Path], host: User) -> Path | None:
    """Moves all that is in the run folder. The mounted folders stay, since an engine may hold on to them."""
    entries = [entry for folder in (run, *mounted) if folder.is_dir() for entry in folder.iterdir()]
    entries = [entry for entry in entries if entry not in mounted]
    for entry in list(entries):
        with suppress(OSError):
            entry.rmdir()
            entries.remove(entry)
    if not entries:
        return None
    kept = _unused_folder(run, max(entry.lstat().st_mtime for entry in entries))
    kept.mkdir(0o700)
    for entry in entries:
        target = kept / entry.relative_to(run)
        target.parent.mkdir(parents=True, exist_ok=True)
        entry.rename(target)
    for path in (kept, *kept.rglob("*")):
        _give(path, host)
    return kept


def _unused_folder(run: Path, ended: float) -> Path:
    stem = f"{run.name}-{time.strftime('%Y%m%d-%H%M%S', time.gmtime(ended))}"
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    return next(path for path in map(run.with_name, names) if not os.path.lexists(path))


def _deal_keys(terms: Terms, folders: dict[str, Path], user: User) -> None:
    with tempfile.TemporaryDirectory() as made:
        write_key_pairs(Path(made), list(folders))
        for party, folder in folders.items():
            for old in folder.iterdir():
                if old.suffix in (".secret", ".public"):
                    old.unlink()
            _give(folder, user)
            folder.chmod(0o700)
            for path in keys_of(party, terms, Path(made)):
                copy = folder / path.name
                copy.touch(0o600)
                copy.write_bytes(path.read_bytes())
                os.chown(copy, *user)


def keys_of(party: str, terms: Terms, folder: Path) -> list[Path]:
    """All the key files that a party needs, and no more."""
    others = (name for name in terms.operators if name != party)  # operators mask their sums with these
    publics = (key_path(folder, name, "public") for name in (COORDINATOR, *others))
    return [key_path(folder, party, "secret"), *publics]
