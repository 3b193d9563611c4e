"""What the page shows of the operators' schedules. Long lists keep the items that matter most."""

from math import nan

import numpy as np
from numpy.typing import NDArray

from protocol.terms import ISO, Array
from protocol.tolerance import TOLERANCE_MW
from tieline.pages.report.books import LOADING, OperatorResults, shares
from tieline.pages.report.packing import Json, largest, pack
from tieline.pages.report.tables import Hourly

ROWS_PER_ITEM = 10  # of numbers by step, for a unit, a line and so on taken together
ROWS_PER_OPERATOR = 14
_STACKED_UNITS = 6


def system_stack(all_books: list[OperatorResults]) -> Json:
    """The ties cancel out."""
    balances = [books.balance for books in all_books]
    keys = [key for key in balances[0] if key not in ("imported", "exported")]
    total = {key: np.sum([balance[key] for balance in balances], axis=0) for key in keys}
    groups = {}
    for group, is_iso in (("ISO's units", True), ("DISCOs' units", False)):
        outputs = [books.units["output_mw"] for books in all_books if (books.name == ISO) == is_iso]
        groups[group] = np.concatenate([np.zeros((0, all_books[0].steps)), *outputs])
    return _stack([_layer(name, output) for name, output in groups.items()], total)


def operator_details(books: OperatorResults, most: int) -> Json:
    """With at most `most` units, lines, buses and so on."""
    output, names = books.units["output_mw"], books.units.names
    on = books.units["on"] == 1
    ranked = [row for row in largest(np.abs(output).sum(axis=1), len(names)) if on[row].any()]
    idle = [name for name, steps in zip(names, on, strict=True) if not steps.any()]
    alone = ranked if len(ranked) <= _STACKED_UNITS + 1 else ranked[:_STACKED_UNITS]
    layers = [_layer(names[row], output[row : row + 1]) for row in alone]
    if others := ranked[len(alone) :]:
        layers.append({**_layer(f"{len(others):,} other units", output[others]), "rest": True})
    return {
        "stack": _stack(layers, books.balance),
        "units": {
            **_listed(names, ranked[:most], output=np.where(on, output, nan)),
            "count": len(ranked),
            "idle": {"count": len(idle), "names": idle[:10]},
        },
        "reserve": {
            "held": pack(books.reserve["reserve_mw"]),
            "required": pack(books.reserve["required_mw"]),
            "short": _unless_zero(books.reserve.values.get("shortfall_mw", np.zeros(1))),
        },
        "lines": loading(books.lines, most),
        "outages": books.outages and _after_outages(books.outages, most),
        "prices": prices(books.prices, most),
        "storage": books.storage and _storage(books.storage, most),
        "curtailment": _unused(books.forecasts, books.kinds != "load", most),
        "shedding": _unused(books.forecasts, books.kinds == "load", most),
        "shiftable": books.shiftable and _busiest(books.shiftable, "drawn_mw", most),
        "dcLines": books.dc_lines and _busiest(books.dc_lines, "flow_mw", most),
        "voltages": books.voltages and _voltages(books.phases or books.voltages),
    }


def _listed(names: list[str], rows: list[int], **columns: Array) -> Json:
    packed = {key: pack(values[rows]) for key, values in columns.items()}
    return {"count": len(names), "names": [names[row] for row in rows], **packed}


def _layer(name: str, output: Array) -> Json:
    """Pumps and exports are units with a negative output; they must not cancel against the others."""
    made, taken = np.maximum(output, 0).sum(axis=0), np.minimum(output, 0).sum(axis=0)
    return {"name": name, "made": _unless_zero(made), "taken": _unless_zero(taken)}


def _stack(layers: list[Json], balance: dict[str, Array]) -> Json:
    others = {key: _unless_zero(values) for key, values in balance.items()}
    return {"units": layers, **others, "load": pack(balance["load"])}


def _unless_zero(values: Array) -> Json | None:
    return pack(values) if (np.abs(values) > 1e-5).any() else None


def _fullest(lines: Hourly, most: int) -> list[int]:
    """By their fullest step. Lines without a limit come last."""
    return largest(np.fmax.reduce(shares(lines), axis=1), most)


def loading(lines: Hourly, most: int) -> Json:
    columns = {column.removesuffix("_mw"): lines[column] for column in LOADING}
    if "flow_mvar" in lines.values:
        columns["mvar"] = lines["flow_mvar"]
    return _listed(lines.names, _fullest(lines, most), **columns)


def _after_outages(outages: Hourly, most: int) -> Json:
    lost: dict[str, int] = {}
    texts = (outages.texts["outage"][row] for row in _fullest(outages, most))
    positions = [[lost.setdefault(name, len(lost)) for name in row] for row in texts]
    return {**loading(outages, most), "lost": pack(positions), "lostNames": list(lost)}


def prices(places: Hourly, most: int) -> Json | None:
    """The range over all places, and those that stray furthest from the mean."""
    priced = np.isfinite(places["price"]).all(axis=1)
    if not priced.any():
        return None
    price, names = places["price"][priced], np.array(places.names, dtype=object)[priced].tolist()
    rows = sorted(largest(np.abs(price - price.mean(axis=0)).max(axis=1), most))
    spread = {"lowest": pack(price.min(axis=0)), "highest": pack(price.max(axis=0))}
    return {**_listed(names, rows, price=price), **spread}


def _storage(storage: Hourly, most: int) -> Json:
    net = storage["discharge_mw"] - storage["charge_mw"]
    return _listed(storage.names, largest(np.abs(net).sum(axis=1), most), net=net, level=storage["level_mwh"])


def _busiest(table: Hourly, column: str, most: int) -> Json:
    return _listed(table.names, largest(np.abs(table[column]).sum(axis=1), most), mw=table[column])


def _unused(forecasts: Hourly, chosen: NDArray[np.bool_], most: int) -> Json | None:
    """Those of the chosen forecasts that are scheduled below their mean."""
    available, used = forecasts["mean_mw"], forecasts["scheduled_mw"]
    unused = (available - used).sum(axis=1) * chosen
    if not (count := int((unused > TOLERANCE_MW).sum())):
        return None
    listed = _listed(forecasts.names, largest(unused, min(most, count)), available=available, used=used)
    return {**listed, "count": count}


def _voltages(buses: Hourly) -> Json:
    """The range over the buses, and the widest limits."""
    pu = buses["voltage_pu"]
    limits = np.fmin.reduce(buses["v_min_pu"]), np.fmax.reduce(buses["v_max_pu"])
    return {"range": pack([pu.min(axis=0), pu.max(axis=0)]), "limits": pack(limits)}
