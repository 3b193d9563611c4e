"""Files that must outlast a power cut or a full disk: forced, checked, and kept aside if damaged."""

import errno
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

import msgpack

ASIDE = ("damaged", "earlier")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """The system names the file when opening fails, but not when writing does."""
    try:
        yield
    except OSError as error:
        error.filename = str(path)
        raise


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def force(*paths: Path) -> None:
    """Returns once these files, and the names in these folders, are on the disk itself."""
    descriptors = []
    try:
        for path in paths:
            descriptors.append(os.open(path, os.O_RDONLY))
            if len(paths) > 2 and hasattr(os, "posix_fadvise"):
                # This starts the writing, so that one commit of the file system's journal serves them all.
                os.posix_fadvise(descriptors[-1], 0, 0, os.POSIX_FADV_DONTNEED)
        for path, descriptor in zip(paths, descriptors, strict=True):
            try:
                with naming(path):
                    os.fsync(descriptor)
            except OSError as error:
                if error.errno not in (
                    errno.EINVAL,
                    errno.ENOTSUP,
                ):  # some file systems cannot force a folder
                    raise
    finally:
        for descriptor in descriptors:
            os.close(descriptor)


def make_private_folder(folder: Path) -> None:
    """For its owner only, as all that `replace_file` then writes in it will be."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    with suppress(PermissionError):  # one that someone else has provided stays as they set it
        folder.chmod(0o700)


def is_shared(folder: Path) -> bool:
    """Whether it is closed to all but its owner and one group, as in Compose. That guards what is in it."""
    return folder.stat().st_mode & 0o077 == 0o070


def private_mode(folder: Path) -> int:
    """For results: the owner's only, unless their folder is shared."""
    return 0o666 if is_shared(folder) else 0o600


def replace_file(path: Path, content: bytes, *, forced: bool = False, mode: int = 0o666) -> None:
    """The file is whole or as it was. Only with `forced` does that hold through a power cut."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with naming(path):
            mode &= 0o666 if path.parent.stat().st_mode & 0o077 else 0o600
            with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
                file.write(content)
            if forced:
                force(partial)
            os.replace(partial, path)
    except OSError:
        with suppress(OSError):
            partial.unlink()
        raise
    if forced:
        force(path.parent)


def append(file: BinaryIO, content: bytes) -> None:
    """To a file opened without a buffer. What does not fit whole is taken back."""
    rest = memoryview(content)
    try:
        while rest:
            rest = rest[file.write(rest) :]
    except OSError as error:
        with suppress(OSError):
            file.truncate(os.fstat(file.fileno()).st_size - (len(content) - len(rest)))
        error.filename = file.name
        raise


def checked_record(entry: dict[str, Any]) -> bytes:
    body = msgpack.packb(entry)
    return bytes(msgpack.packb([zlib.crc32(body), body]))


class DamageError(Exception):
    pass


def checked_records(path: Path) -> Iterator[dict[str, Any]]:
    """Raises `DamageError` after the last sound one, if the file is empty or does not end there."""
    with path.open("rb") as file:
        size, end = os.fstat(file.fileno()).st_size, 0
        unpacker = msgpack.Unpacker(file, use_list=False, max_buffer_size=size + 1)
        with suppress(ValueError, TypeError, msgpack.UnpackException):
            for record in unpacker:
                if not isinstance(record, dict):  # release 0.1 wrote no checksum
                    checksum, body = record
                    if zlib.crc32(body) != checksum:
                        break
                    record = msgpack.unpackb(body, use_list=False)
                if not isinstance(record, dict):
                    break
                end = unpacker.tell()
                yield record
    if not 0 < end == size:
        raise DamageError


def keep_aside(path: Path, why: str = "damaged", *, copy: bool = False) -> Path:
    """Under a new name beside it, such as `trace.msgpack.damaged-1`."""
    aside = next(name for n in count(1) if not (name := path.with_name(f"{path.name}.{why}-{n}")).exists())
    with naming(aside):
        (shutil.copy if copy else os.rename)(path, aside)
    return aside


def kept_aside(folder: Path, names: Iterable[str]) -> list[Path]:
    return [path for name in names for why in ASIDE for path in folder.glob(f"{name}.{why}-[0-9]*")]
