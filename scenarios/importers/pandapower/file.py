"""Loads a pandapower JSON file as plain tables.

pandapower's own from_json imports the modules and builds the classes that a file names, so it is not used.
"""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from protocol.errors import InputError
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.source import read_json, require_extra

Net = Any  # a pandapowerNet

_SETTINGS = ("version", "format_version", "f_hz", "sn_mva", "sn_kva")
_OTHER_FORMATS = (".p", ".pkl", ".pickle", ".xlsx", ".sqlite", ".db")


def load_net(path: Path, notes: Notes) -> Net:
    if path.suffix.lower() in _OTHER_FORMATS:
        risk = ", and opening a pickle can run any code" if path.suffix.lower().startswith(".p") else ""
        raise notes.error(f"only pandapower's JSON is read{risk}; save the net with pandapower.to_json")
    top = read_json(path, notes, "pandapower")
    require_extra("pandapower", "reading pandapower files")
    with calling_pandapower(notes, "this is not a net that pandapower can read"):
        from pandapower import create_empty_network
        from pandapower.convert_format import convert_format

        content = _unwrapped(top.get("_object", top))
        if not isinstance(content, dict) or not _is_table(content.get("bus")):
            raise notes.error("this is not a pandapower file: it has no bus table")
        net = create_empty_network()
        net["format_version"] = content.get("version", net["format_version"])
        for name, value in content.items():
            if name in _SETTINGS:
                net[name] = _plain(value)
            elif _is_table(value) and not name.startswith(("res_", "_")) and "geodata" not in name:
                net[name] = _table(value)
        _refuse_controllers(net, notes)
        net = convert_format(net)
        options = content.get("user_pf_options")
        net["user_pf_options"] = {key: _plain(value) for key, value in (options or {}).items()}
        net["places"] = _places(content)
        if isinstance(profiles := content.get("profiles"), dict):  # SimBench's
            net["profiles"] = {name: _numbers(table) for name, table in profiles.items() if _is_table(table)}
        return net


@contextmanager
def calling_pandapower(notes: Notes, failure: str) -> Iterator[None]:
    """It reports bad data by exceptions of every kind, and logs advice that does not apply here."""
    level = logging.root.manager.disable
    logging.disable(logging.ERROR)  # its modules set levels of their own
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise notes.error(f"{failure} ({type(error).__name__}: {str(error)[:300]})") from None
    finally:
        logging.disable(level)


def _unwrapped(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _plain(value: Any) -> Any:
    """Numbers, text and lists of them. Objects of any other class become None."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    kind, content = str(value.get("_class")), value.get("_object")
    if kind.startswith(("int", "uint", "float")):
        return float(str(content))
    return _plain(content) if kind in ("tuple", "array") else None


def _numbers(wrapped: dict[str, Any]) -> Any:
    import pandas as pd

    content = _unwrapped(wrapped["_object"])
    return pd.DataFrame(content["data"], columns=content["columns"])


def point(geo: Any) -> tuple[float, float] | None:
    """Of a GeoJSON point, as an object or as text."""
    try:
        x, y, *_ = _unwrapped(geo)["coordinates"]
        return float(x), float(y)
    except (ValueError, TypeError, KeyError):
        return None


def _places(content: dict[str, Any]) -> dict[int, tuple[float, float] | None]:
    """Version 3 keeps them in a column of the buses, and earlier ones in a table."""
    if _is_table(content.get("bus_geodata")) and {"x", "y"} <= set(table := _table(content["bus_geodata"])):
        return {bus: point({"coordinates": place}) for bus, *place in table[["x", "y"]].itertuples()}
    buses = _unwrapped(content["bus"]["_object"])
    if "geo" not in buses.get("columns", ()):
        return {}
    column = buses["columns"].index("geo")
    return {bus: point(row[column]) for bus, row in zip(buses["index"], buses["data"], strict=True)}


def _table(wrapped: dict[str, Any]) -> Any:
    import pandas as pd

    content = _unwrapped(wrapped["_object"])
    if wrapped["_class"] == "GeoDataFrame":
        content = {int(row["id"]): row["properties"] for row in content["features"]}
        frame = pd.DataFrame.from_dict(content, orient="index", dtype=object)
    elif wrapped.get("orient") == "split":
        frame = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        frame = pd.DataFrame(content, dtype=object)
    if all(str(index).isdigit() for index in frame.index):
        frame.index = frame.index.astype("int64")
    types = wrapped.get("dtype") if isinstance(wrapped.get("dtype"), dict) else {}
    for name in frame.columns:
        column, kind = frame[name], str((types or {}).get(name, "object")).lower()
        if name == "geo":
            frame[name] = None
        elif kind.startswith(("float", "int", "uint")):
            is_whole = not kind.startswith("float") and column.notna().all()
            frame[name] = column.astype("int64" if is_whole else "float64")
        elif kind.startswith("bool"):
            frame[name] = column.map(bool).astype(bool)
        else:
            frame[name] = pd.Series([_plain(cell) for cell in column], frame.index, dtype=object)
    return frame


def _refuse_controllers(net: Net, notes: Notes) -> None:
    """They are Python objects, which are never built here."""
    for index, row in net.controller.iterrows():
        if row.get("in_service", True):
            notes.unsupported("controller", "controllers", "set points stay as saved", f"controller {index}")
    for name in ("controller", "characteristic", "output_writer", "protection"):
        if name in net:
            net[name] = net[name].iloc[:0]
