"""A tariff: one price, or a file with a price for each step."""

from collections.abc import Iterable
from numbers import Real
from pathlib import Path

import numpy as np

from protocol.errors import InputError
from protocol.files.fields import fold
from protocol.files.findings import Findings, quoted
from protocol.terms import Array, Terms

Tariff = float | str | Path | Iterable[float]

_LARGEST = 1e9
_NAMES = ("price", "tariff")


def read_tariff(given: Tariff, terms: Terms) -> Array:
    """Per MWh, by step."""
    try:
        prices = np.array(given if isinstance(given, Real | str | Path) else list(given), dtype=float)  # type: ignore[arg-type]
    except (ValueError, TypeError):
        if not isinstance(given, str | Path) or not Path(given).expanduser().is_file():
            raise InputError(
                f"--tariff {given}: give a price per MWh, as in 20.5, or a file of prices"
            ) from None
        prices = _from_file(Path(given).expanduser(), terms)
    if prices.shape not in ((), (terms.steps,)):
        raise InputError(f"--tariff has {prices.size} prices, and the scenario {terms.steps} steps")
    if not np.all(np.abs(prices) <= _LARGEST):
        raise InputError(f"--tariff must be between -{_LARGEST:g} and {_LARGEST:g}")
    return np.full(terms.steps, prices)


def _from_file(path: Path, terms: Terms) -> Array:
    from grid.files.profiles import fitted, wanted_by
    from grid.files.series.reading import series_of, series_sheet

    findings, columns = Findings(), {}
    with findings.collecting(path):
        series = series_of(series_sheet(path, findings), findings, wanted_by(terms))
        columns = fitted(series, terms, findings) if series and series.rows else {}
    findings.conclude()
    named = [heading for heading in columns if fold(heading).startswith(_NAMES)]
    if len(headings := named or list(columns)) != 1:
        found = f"; it has {', '.join(map(quoted, columns))}" if columns else ""
        raise InputError(f"{path}: a tariff needs one column headed price, and a row for each step{found}")
    if "kwh" in headings[0].casefold():
        raise InputError(f"{path}, column {quoted(headings[0])}: a tariff is per MWh, as all costs are")
    return columns[headings[0]]
