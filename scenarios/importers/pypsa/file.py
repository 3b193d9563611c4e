"""Loads a PyPSA network, from netCDF or a folder of CSV files, as plain tables.

PyPSA itself is not asked: it drops what a later version wrote, and looks for updates on the web as it loads.
"""

import csv
import io
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from protocol.errors import InputError
from protocol.files.findings import Findings, quoted
from protocol.files.text import read_text
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.source import MOST_BYTES, check_size, require_extra
from scenarios.importers.pypsa.attributes import ATTRIBUTES, REFUSED_TABLES

Frame = Any  # a pandas DataFrame

_MOST_VALUES = 50_000_000  # of a netCDF file once unpacked
_COMPONENTS = (*ATTRIBUTES, *REFUSED_TABLES)
_TEXT = re.compile(r"name|bus\d*|type|carrier|control|model")


@dataclass
class PypsaNetwork:
    version: tuple[int, ...] = (0,)
    snapshots: Frame = None
    static: dict[str, Frame] = field(default_factory=dict)  # by component; rows are named
    series: dict[str, dict[str, Frame]] = field(default_factory=lambda: defaultdict(dict))
    piecewise: list[str] = field(default_factory=list)
    has_scenarios: bool = False

    @cached_property
    def is_solved(self) -> bool:
        """Files leave out a column of zeros, so any table may be the one to show it."""
        return any(frame.filter(regex=r"^[pse]_nom_opt$").any(axis=None) for frame in self.static.values())


def load_network(path: Path, notes: Notes) -> PypsaNetwork:
    if path.suffix.lower() == ".csv" and (path.parent / "buses.csv").is_file():
        raise notes.error("a PyPSA network is the whole folder of CSV files; name that")
    if not path.is_dir() and path.suffix.lower() in (".h5", ".hdf5", ".xlsx"):
        raise notes.error("only netCDF and CSV folders are read; save it with export_to_netcdf")
    network = _from_folder(path, notes) if path.is_dir() else _from_netcdf(path, notes)
    if "buses" not in network.static:
        raise notes.error("this is not a PyPSA network: it has no buses")
    return network


def standard_types(component: str, notes: Notes) -> Frame:
    """PyPSA leaves them out of its files, so they come from its package."""
    require_extra("pypsa", "a standard type of line or transformer")
    spec = find_spec("pypsa")
    package = Path(spec.origin or "" if spec else "").parent
    return _read_csv(next(package.rglob(f"standard_types/{component}.csv")), notes)


def _version(text: object) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d{1,4}", str(text))[:2])) or (0,)


def _from_folder(folder: Path, notes: Notes) -> PypsaNetwork:
    network = PypsaNetwork(has_scenarios=(folder / "scenarios.csv").exists())
    for path in sorted(folder.glob("*.csv")):
        component, _, attribute = path.stem.partition("-")
        if path.stem == "network":
            about = _read_csv(path, notes).get("pypsa_version")
            network.version = _version(None if about is None or about.empty else about.iloc[0])
        elif path.stem == "snapshots":
            network.snapshots = _read_csv(path, notes).reset_index()
        elif component in _COMPONENTS and attribute.endswith("-pw"):
            network.piecewise.append(f"{component} {attribute.removesuffix('-pw')}")
        elif component in _COMPONENTS and attribute:
            if not len((series := _read_csv(path, notes)).columns):
                raise InputError(f"{path}: it needs a column of snapshots, then one for each component")
            network.series[component][attribute] = series
        elif component in _COMPONENTS:
            network.static[component] = _read_csv(path, notes)
    return network


def _read_csv(path: Path, notes: Notes) -> Frame:
    """Names stay text, whatever they look like."""
    import pandas as pd

    findings = Findings()
    text = read_text(path, findings, MOST_BYTES)
    text = re.sub(r"\A\n*(sep=.\n)?", "", text) + "\n"
    for warning in findings.warnings:
        notes.assume(warning)
    try:
        first_line = text[: text.find("\n")]
        separator = max(",;\t", key=first_line.count)
        header = [name.strip() for name in next(csv.reader([first_line], delimiter=separator), [])]
        label = header.index("name") if "name" in header else 0
        if repeated := [name for position, name in enumerate(header) if name and name in header[:position]]:
            raise ValueError(f"the column {quoted(repeated[0])} appears twice")
        texts = {n: str for n, name in enumerate(header) if n == label or _TEXT.fullmatch(name)}
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                io.StringIO(text),
                sep=separator,
                decimal="," if separator == ";" and re.search(r"\d,\d", text) else ".",
                dtype=texts,
                index_col=False,
                keep_default_na=False,
                na_values=["", "nan", "NaN"],
                skipinitialspace=True,
                float_precision="round_trip",
                low_memory=False,
            )
    except (ValueError, csv.Error, pd.errors.ParserWarning) as error:
        raise InputError(f"{path}: not a table that PyPSA reads ({str(error).strip()[:200]})") from None
    frame.columns = header
    frame = frame.dropna(how="all")
    names = pd.Index(frame.iloc[:, label].fillna("").str.strip(), name=header[label] or "row")
    return frame.iloc[:, [n for n, name in enumerate(header) if name and n != label]].set_axis(names)


def _from_netcdf(path: Path, notes: Notes) -> PypsaNetwork:
    check_size(path)
    require_extra("pypsa", "reading netCDF files")
    import xarray

    try:
        # A resolved path cannot pass for a web address, which the library would fetch.
        with (
            warnings.catch_warnings(action="ignore"),
            xarray.open_dataset(path.resolve(), engine="netcdf4") as data,
        ):
            if sum(variable.size for variable in data.variables.values()) > _MOST_VALUES:
                raise notes.error(f"the file holds more than the limit of {_MOST_VALUES:,} values")
            return _from_dataset(data)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise notes.error(f"not a netCDF file of PyPSA ({str(error)[:200]})") from None


def _from_dataset(data: Any) -> PypsaNetwork:
    import pandas as pd

    def table(prefix: str, dimension: str) -> Frame:
        columns = {
            name.removeprefix(prefix): variable.values
            for name, variable in data.data_vars.items()
            if variable.dims == (dimension,)
        }
        return pd.DataFrame(columns, index=data[dimension].values)

    network = PypsaNetwork(
        _version(data.attrs.get("network_pypsa_version")), has_scenarios="scenario" in data.dims
    )
    if "snapshots" in data.coords:
        network.snapshots = table("snapshots_", "snapshots").reset_index()
    for component in (name for name in _COMPONENTS if f"{name}_i" in data.coords):
        network.static[component] = table(f"{component}_", f"{component}_i").rename(index=str)
        for name, variable in data.data_vars.items():
            if name.startswith(f"{component}_pw_"):
                network.piecewise.append(f"{component} {name.removeprefix(f'{component}_pw_')}")
            elif name.startswith(f"{component}_t_") and variable.ndim == 2:
                frame = variable.transpose("snapshots", ...).to_pandas().rename(columns=str)
                network.series[component][name.removeprefix(f"{component}_t_")] = frame
    return network
