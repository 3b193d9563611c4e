"""A trace as a DataFrame."""

from pathlib import Path

import numpy as np
import pandas as pd

from tieline.audit.traces.entries import entries, find_trace, open_trace
from tieline.audit.traces.fields import HEAD, NUMBERS, arrays, details, head
from tieline.audit.traces.own_records import unmasked
from tieline.audit.traces.selection import Selection


def read_trace(run: str | Path, party: str | None = None) -> pd.DataFrame:
    """A run's messages, with a row per message, tie and step, as the coordinator or `party` recorded them.

    `run` is a run folder, a party's subfolder or a trace file. A message without numbers has one row.
    Masked messages are `unmasked` from the DISCOs' own records, unless `party` is the coordinator.
    `total` is what the coordinator saw of them.
    """
    heads, sizes = [], []
    ties: list[str | None] = []
    steps: list[int | None] = []
    numbers: dict[str, list[np.ndarray]] = {name: [] for name in NUMBERS}
    folder = Path(run).expanduser()
    with open_trace(find_trace(folder, party)) as reader:
        header = reader.header
        for entry in unmasked(entries(header, reader), reader.path, header, None if party else folder):
            names, columns, found = arrays(entry, Selection())
            size = len(names) * len(columns) or 1
            heads.append(head(entry) | {"details": details(entry)})
            sizes.append(size)
            ties.extend([name for name in names for _ in columns] if found else [None])
            steps.extend(columns * len(names) if found else [None])
            for name, parts in numbers.items():
                parts.append(found[name].ravel() if name in found else np.full(size, np.nan))
    messages = pd.DataFrame(heads, columns=[*HEAD, "details"]).astype({"round": "Int64"})
    messages["time"] = pd.to_datetime(messages["time"], utc=True)
    for name in ("stage", "task", "rejected"):
        messages[name] = messages[name].map(str, na_action="ignore")
    frame = messages.loc[messages.index.repeat(sizes)].reset_index(drop=True)
    flat = {name: np.concatenate([np.empty(0), *parts]) for name, parts in numbers.items()}
    return frame.assign(tie=ties, step=pd.array(steps, dtype="Int64"), **flat)
