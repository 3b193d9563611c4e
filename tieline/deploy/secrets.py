"""Files as Kubernetes Secrets, of which each holds at most 1 MiB under plain names."""

import base64
import gzip
import io
import re
import tarfile
from collections.abc import Mapping

MOST_BYTES = 1_000_000  # leaves room for the names within 1 MiB
PART = "part"

_KEY = re.compile(r"[A-Za-z0-9_-][A-Za-z0-9._-]{0,252}")


def fits_one_secret(files: Mapping[str, bytes]) -> bool:
    size = sum(len(name) + len(content) for name, content in files.items())
    return size <= MOST_BYTES and all(map(_KEY.fullmatch, files))


def packed(files: Mapping[str, bytes]) -> list[dict[str, bytes]]:
    """The contents of as many Secrets as it takes: pieces of one .tar.gz, in the order of their names."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode = len(content), 0o440
            tar.addfile(entry, io.BytesIO(content))
    whole = gzip.compress(archive.getvalue(), mtime=0)
    starts = range(0, len(whole), MOST_BYTES)
    return [{f"{PART}-{n:05}": whole[start : start + MOST_BYTES]} for n, start in enumerate(starts)]


def encoded(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: base64.b64encode(content).decode() for name, content in files.items()}
