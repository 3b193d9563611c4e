"""Writing a row for each item and step. These tables are most of a run folder, so they go item by item."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from protocol.files.writing import cell, write_atomically
from protocol.terms import Array

_Row = Sequence[object]

_WRITTEN_AS_ZERO = 5e-7  # and so without a sign


def write_by_step(
    path: Path, header: _Row, items: Sequence[_Row], steps: Sequence[_Row], columns: Sequence[Array]
) -> None:
    """The bytes that `write_csv` would write. Each of the columns is by item and step."""
    content, when = io.BytesIO(), [_joined(step) for step in steps]
    content.write(f"{_joined(header)}\n".encode())
    pattern = "".join(",%d" if column.dtype.kind in "iu" else ",%.6f" for column in columns) + "\n"
    for item, *rows in zip(items, *columns, strict=True):
        numbers = np.column_stack(rows).astype(float)
        numbers[np.isinf(numbers)] = np.nan
        numbers[np.abs(numbers) <= _WRITTEN_AS_ZERO] = 0
        ends = (pattern * len(steps) % tuple(numbers.ravel().tolist())).replace("nan", "").splitlines()
        name = _joined([*item, ""]) if item else ""
        lines = [f"{name}{step}{end}\n" for step, end in zip(when, ends, strict=True)]
        content.write("".join(lines).encode())
    write_atomically(path, content.getvalue())


def _joined(row: _Row) -> str:
    text = io.StringIO(newline="")
    csv.writer(text, lineterminator="\n").writerow(map(cell, row))
    return text.getvalue().removesuffix("\n")
