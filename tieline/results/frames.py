"""A run's tables as DataFrames. Only the functions that return one import this module, and with it pandas."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from protocol.errors import InputError
from protocol.files.writing import undo_defuse

_NAMES_AFTER_THE_HOUR = ("outage", "time")


def joined(files: Mapping[str, Path]) -> pd.DataFrame:
    """The same table of several operators, one below the other, with their names in front."""
    parts = [read_frame(path).assign(operator=operator) for operator, path in files.items()]
    # An empty part has no types, and would turn the others' numbers into objects.
    filled = [part for part in parts if len(part)] or parts[:1]
    whole = pd.concat(filled, ignore_index=True)
    return whole[["operator", *whole.columns.drop("operator")]]


def read_frame(path: Path) -> pd.DataFrame:
    """Names stay text, even "007" or "NA". Times with an offset come in UTC."""
    try:
        header = list(pd.read_csv(path, nrows=0, encoding="utf-8-sig").columns)
        names = header[: header.index("hour")] + [name for name in header if name in _NAMES_AFTER_THE_HOUR]
        numbers = [name for name in header if name not in names]
        frame = pd.read_csv(
            path,
            encoding="utf-8-sig",
            dtype=dict.fromkeys(names, str),
            keep_default_na=False,
            na_values={name: [""] for name in numbers},
        )
        for name in numbers:
            frame[name] = pd.to_numeric(frame[name])
        for name in names:
            frame[name] = frame[name].map({text: undo_defuse(text) for text in frame[name].unique()})
        if "time" in frame and len(frame):
            zoned = pd.Timestamp(frame["time"].iloc[0]).tzinfo is not None
            frame["time"] = pd.to_datetime(frame["time"], utc=zoned, format="ISO8601")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: not as tieline wrote it ({str(error).strip()})") from None
    return frame
