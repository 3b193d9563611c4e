"""How parties tell runs and messages apart."""

import hashlib
import os

_RUN_BYTES = 16
_LINEAGE_BYTES = 10


def new_run(abandoned: bytes = b"") -> bytes:
    """An id that begins like `abandoned` tells every agent that that run was never decided."""
    return (lineage(abandoned) + os.urandom(_RUN_BYTES))[:_RUN_BYTES]


def lineage(run: bytes) -> bytes:
    return run[:_LINEAGE_BYTES]


def same_lineage(run: bytes, other: bytes) -> bool:
    return lineage(run) == lineage(other)


def fingerprint(wire: bytes) -> bytes:
    """Empty for no message."""
    return wire and hashlib.sha256(wire).digest()[:16]
