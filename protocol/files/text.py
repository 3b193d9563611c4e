"""The one place where an input file's bytes become text."""

import re
from io import IncrementalNewlineDecoder
from pathlib import Path

import chardet

from protocol.errors import InputError
from protocol.files.findings import Findings, quoted

MEGABYTE = 1_000_000

# A table has too few words to tell code pages apart, and a name must read alike in every file.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def read_text(path: Path, findings: Findings, most_bytes: int, most_lines: int | None = None) -> str:
    """The file's text with plain newlines. Raises InputError if there is none to be had."""
    data = read_bytes(path, most_bytes)
    if most_lines is not None and max(data.count(b"\n"), data.count(b"\r")) > most_lines:
        raise InputError(
            f"{path}: the file is longer than the limit of {most_lines:,} rows, with the empty ones"
        )
    encoding = chardet.detect(data, max_bytes=most_bytes, include_encodings=_ENCODINGS)["encoding"]
    try:
        text = data.decode(encoding) if encoding else "\0"
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, row {row}: damaged, or in an unknown code page; save it as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as UTF-8, or name a workbook .xlsx")
    if encoding == "Windows-1252" and (word := re.search(r"\w{0,20}[^\0-\x7f]+\w{0,20}", text)):
        cause = f"not UTF-8, so read as {encoding}, which gives {quoted(word[0])}"
        row = text.count("\n", 0, word.start()) + 1
        findings.warn(path, f"{cause}; if that is wrong, save it as UTF-8", row=row)
    # Joined files have marks in the middle, and DOS tools end a file with Ctrl-Z.
    return IncrementalNewlineDecoder(None, translate=True).decode(
        text.replace("\ufeff", "").rstrip("\x1a"), True
    )


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'this is not a file' if path.exists() else 'the file is missing'}")
        if path.stat().st_size > most_bytes:
            raise InputError(f"{path}: the file is larger than the limit of {most_bytes // MEGABYTE} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
