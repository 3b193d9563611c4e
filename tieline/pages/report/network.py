"""The pictures of the grids: where each bus lies, and the numbers at its buses and lines by step."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from grid.files.network_file import Wiring, wiring_of
from protocol.errors import InputError
from protocol.terms import ISO, Array
from tieline.pages.report.books import OperatorResults, owners, shares
from tieline.pages.report.packing import NUMBERS_OF_MAPS, Json, pack
from tieline.pages.report.phases import by_phase
from tieline.pages.report.placement import Edge, beside, depths, place
from tieline.pages.report.tables import Hourly

_OPEN = -1  # in place of the loading of a line that may carry nothing


def wirings_from_scenario(scenario: Path | None) -> dict[str, Wiring]:
    """For a run folder that is older than network.json. Empty if the scenario has gone."""
    if scenario is None or not (scenario / "scenario.toml").is_file():
        return {}
    from scenarios.loading import load_scenario

    try:
        return {name: wiring_of(operator) for name, operator in load_scenario(scenario).operators.items()}
    except (InputError, OSError):
        return {}


def fits(wiring: Wiring, books: OperatorResults) -> bool:
    """Whether it names the buses, lines and so on that the results do."""
    pairs: list[tuple[Iterable[str], Hourly | None]] = [
        (wiring.buses, books.prices),
        (wiring.buses if books.voltages else (), books.voltages),
        (wiring.lines, books.lines),
        (wiring.dc_lines, books.dc_lines),
        (wiring.ties, books.ties),
        (wiring.units, books.units),
        (wiring.forecasts, books.forecasts),
        (wiring.storage, books.storage),
    ]
    return all(set(names) == set(table.names if table else ()) for names, table in pairs)


def maps(grids: Sequence[tuple[OperatorResults, Wiring]], ties: Hourly) -> dict[str, object]:
    """The page's data. Where not all steps fit, they are evenly spaced, and the fullest is among them."""
    steps = grids[0][0].steps
    loadings = [shares(table) for books, _ in grids for table in (books.lines, books.ties)]
    fullest = int(
        (np.nan_to_num(np.concatenate(loadings)) ** 8).sum(axis=0).argmax()
    )  # full lines count most
    rows = sum(
        (7 if books.phases else 4) * len(wiring.buses) + 2 * (len(wiring.lines) + len(wiring.ties))
        for books, wiring in grids
    )
    stride = -(-rows * steps // NUMBERS_OF_MAPS)
    kept = list(range(fullest % stride, steps, stride))
    by_tie = dict(zip(ties.names, np.stack([ties["flow_mw"], shares(ties)], axis=1)[:, :, kept], strict=True))
    names = [books.name for books, _ in grids]
    feeders = [books for books, _ in grids if books.name != ISO]
    first = max(feeders, key=_interest, default=None)
    prices = np.concatenate([books.prices["price"].ravel() for books, _ in grids])
    prices = prices[np.isfinite(prices)]
    return {
        "network": {
            "names": names,
            "steps": [step + 1 for step in kept],
            "stepCount": steps,
            "opening": kept.index(fullest),
            "feeder": first and first.name,
            # One scale for all grids and steps, which a few spikes must not flatten.
            "prices": np.sort(prices)[[len(prices) // 100, -1 - len(prices) // 100]].tolist()
            if len(prices)
            else None,
        },
        **{f"grid-{position}": _grid(*grid, by_tie, kept) for position, grid in enumerate(grids)},
    }


def _interest(feeder: OperatorResults) -> tuple[bool, float]:
    """The page opens on a feeder with voltages, and among those on the fullest."""
    loading = np.concatenate([shares(feeder.lines), shares(feeder.ties)])
    return feeder.voltages is not None, round(float(np.nan_to_num(loading).max()), 4)


def _grid(books: OperatorResults, wiring: Wiring, by_tie: Mapping[str, Array], kept: list[int]) -> Json:
    row_of = {bus: row for row, bus in enumerate(wiring.buses)}

    def edges(ends: Mapping[str, tuple[str, str]], table: Hourly | None) -> list[Edge]:
        return [(row_of[ends[name][0]], row_of[ends[name][1]]) for name in (table.names if table else ())]

    def by_bus(table: Hourly, column: str) -> Array:
        return table[column][np.argsort([row_of[bus] for bus in table.names])]

    lines, dc_lines = edges(wiring.lines, books.lines), edges(wiring.dc_lines, books.dc_lines)
    given = {row_of[bus]: complex(*point) for bus, point in wiring.coordinates.items()}
    points, placed = place(len(row_of), lines, given)
    tie_buses = [row_of[wiring.ties[name]] for name in books.ties.names]
    is_upstream = books.name != ISO and placed == "tree"
    ends = (
        points[tie_buses] - max(np.ptp(points.real) / 10, 1)
        if is_upstream
        else beside(points, lines + dc_lines, tie_buses)
    )
    tie_values = np.array([by_tie[name] for name in books.ties.names]).reshape(-1, 2, len(kept))
    made, load = _made_and_taken(books, wiring, row_of)
    grid: Json = {
        "placed": placed,
        "buses": wiring.buses,
        "points": pack([points.real, points.imag]),
        "price": pack(by_bus(books.prices, "price")[:, kept]),
        "made": pack(made[:, kept]),
        "load": pack(load[:, kept]),
        "lines": {
            "names": books.lines.names,
            "ends": lines,
            "flow": pack(books.lines["flow_mw"][:, kept]),
            "share": pack(np.where(books.lines["limit_mw"] == 0, _OPEN, shares(books.lines))[:, kept]),
        },
        "dcLines": books.dc_lines
        and {
            "names": books.dc_lines.names,
            "ends": dc_lines,
            "flow": pack(books.dc_lines["flow_mw"][:, kept]),
        },
        "ties": {
            "names": books.ties.names,
            "discos": owners(books.ties),
            "buses": tie_buses,
            "points": pack([ends.real, ends.imag]),
            "flow": pack(tie_values[:, 0]),
            "share": pack(tie_values[:, 1]),
        },
    }
    if books.voltages:
        phases = by_phase(table, table["voltage_pu"], wiring.buses) if (table := books.phases) else None
        grid["voltage"] = {
            "pu": pack(by_bus(books.voltages, "voltage_pu")[:, kept]),
            "limits": pack([by_bus(books.voltages, limit)[:, 0] for limit in ("v_min_pu", "v_max_pu")]),
            "phases": None if phases is None else [pack(each[:, kept]) for each in phases],
            "depths": depths(len(row_of), lines),
        }
    return grid


def _made_and_taken(books: OperatorResults, wiring: Wiring, row_of: Mapping[str, int]) -> tuple[Array, Array]:
    """By bus and step: the output of units, wind, solar and storage, and the load."""

    def summed(buses: Mapping[str, str], table: Hourly, values: Array) -> Array:
        total = np.zeros((len(row_of), books.steps))
        np.add.at(total, np.array([row_of[buses[name]] for name in table.names], dtype=int), values)
        return total

    scheduled, is_load = books.forecasts["scheduled_mw"], (books.kinds == "load")[:, None]
    made = summed(wiring.units, books.units, books.units["output_mw"])
    made += summed(wiring.forecasts, books.forecasts, scheduled * ~is_load)
    if stores := books.storage:
        made += summed(wiring.storage, stores, stores["discharge_mw"] - stores["charge_mw"])
    return made, summed(wiring.forecasts, books.forecasts, scheduled * is_load)
