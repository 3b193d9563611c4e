"""A net's loads, generators, storage and DC lines, as pandapower's optimal power flow reads them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from grid.data.operator import DcLine, Forecast, Storage, Unit
from scenarios.importers.common import costs
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import BY_KIND, Labels, System, renewable_kind
from scenarios.importers.pandapower.file import Net

Row = dict[str, Any]  # without its blank cells

_UNBALANCED = ("asymmetric_load", "asymmetric_sgen")
INJECTIONS = ("ext_grid", "gen", "sgen", "load", "storage", "motor", "ward", "xward", *_UNBALANCED)
NO_LIMIT = 1e8  # pandapower writes 1e9 for none
_PLANTS = ("gen", "sgen", "asymmetric_sgen")


def rows(net: Net, table: str) -> Iterator[tuple[int, Row]]:
    for index, row in zip(net[table].index, net[table].to_dict("records"), strict=True):
        yield index, {key: value for key, value in row.items() if value is not None and value == value}


def has_costs(net: Net) -> bool:
    """Such a net is made for an optimal power flow; any other, for a power flow."""
    return bool(len(net.poly_cost) or len(net.pwl_cost))


class Injections:
    def __init__(self, net: Net, buses: dict[int, str], system: System, notes: Notes) -> None:
        """`buses` names those in service."""
        self._net, self._buses, self._system, self._notes = net, buses, system, notes
        self._costs: dict[tuple[str, int], Row] = {}
        for table in ("poly_cost", "pwl_cost"):
            for _, row in rows(net, table):
                element = row["et"], int(row["element"])
                if row.get("power_type", "p") == "p" and self._costs.setdefault(element, row) is not row:
                    notes.refuse("it has two rows in the cost tables", "{} {}".format(*element))

    def add_all(self) -> None:
        for table in INJECTIONS:
            for index, row in rows(self._net, table):
                if row["in_service"] and row["bus"] in self._buses:
                    self._add(table, index, row)
                else:
                    mw = _set_point(table, row)[0]
                    size = f" of {mw:g} MW" if mw and math.isfinite(mw) else ""
                    self._notes.assume("Elements out of service are left out", f"{table}{index}{size}")
        for index, row in rows(self._net, "dcline"):
            if not (row["in_service"] and row["from_bus"] in self._buses and row["to_bus"] in self._buses):
                self._notes.assume("Elements out of service are left out", f"dcline{index}")
            elif not self._notes.waived(
                "dcline", "elements of type dcline", "they are left out", f"dcline {index}"
            ):
                self._system.dc_lines.append(self._dc_line(index, row))

    def _add(self, table: str, index: int, row: Row) -> None:
        name, bus, system = f"{table}{index}", self._buses[row["bus"]], self._system
        is_slack = table == "ext_grid" or bool(row.get("slack"))
        if is_slack:
            system.slack_buses += [bus] * (bus not in system.slack_buses)
            system.slack_units.append(name)
            system.slack_voltages[bus] = row.get("vm_pu", 1.0)
        kind = _kind(row) if table in _PLANTS and not is_slack else None
        system.fuels |= {name: kind} if kind else {}
        plant_type = (
            str(row.get("type", "")) if table in _PLANTS and row.get("type") not in ("wye", "delta") else ""
        )
        system.labels[name] = Labels(str(row.get("name", "")), plant_type, table * (table == "sgen"))
        is_free = table == "ext_grid" or row.get("controllable", table == "gen")
        if is_slack and not is_free and not has_costs(self._net):
            is_free = True
            self._notes.assume("In a net without costs, a slack gen is free, as in a power flow", name)
        if not is_free:
            self._add_fixed(table, index, name, bus, row)
        elif table == "storage":
            price = self._linear_cost(table, index, "storage-costs")
            store = _storage(name, bus, row, self._notes)
            system.storage.append(replace(store, charge_cost=price, discharge_cost=-price + 0.0))
            low, high = _range(row, "q_mvar")
            if math.isinf(low) and math.isinf(high):
                low = high = _set_point(table, row)[1]
            system.add_reactive_range(name, bus, -high, -low)
        else:
            system.units.append(self._with_cost(self._unit(table, name, bus, row), table, index))

    def _add_fixed(self, table: str, index: int, name: str, bus: str, row: Row) -> None:
        (mw, mvar), system, notes = _set_point(table, row), self._system, self._notes
        is_priced = (table, index) in self._costs
        if is_priced and table != "gen":
            notes.assume(
                "Costs of elements that are not controllable count only for a gen, as in pandapower", name
            )
        if table == "gen" and row.get("scaling", 1) != 1 and has_costs(self._net):
            notes.assume(
                "A gen that is not controllable gives p_mw without its scaling, as in rundcopp", name
            )
            mw = row.get("p_mw", math.nan)
        if not math.isfinite(mw):
            notes.refuse("its active power is not a finite number", f"{table} {index}")
        elif table not in (*_PLANTS, "storage"):
            system.add_load(name, bus, mw, BY_KIND, mvar)
        elif (kind := system.fuels.get(name)) and mw >= 0 and not (is_priced and table == "gen"):
            plant = Forecast(name, "solar" if kind == "solar" else "wind", bus, mw, BY_KIND, mvar=mvar)
            system.forecasts.append(plant)
            if table == "gen" and not has_costs(self._net):
                notes.assume("Wind and solar are free, where pandapower would count 1 per MWh", name)
        else:
            notes.assume("Generators and storage that are not controllable stay at their p_mw", name)
            if table == "storage":
                system.lasting_h[name], mw, mvar = _lasting_h(row, mw), -mw + 0.0, -mvar + 0.0
            low, high = _range(row, "q_mvar") if table == "gen" else (mvar, mvar)
            unit = Unit(name, bus, mw, mw, must_run=True, q_min_mvar=low, q_max_mvar=high)
            system.units.append(self._with_cost(unit, table, index) if table == "gen" else unit)

    def _unit(self, table: str, name: str, bus: str, row: Row) -> Unit:
        (least, most), (low, high) = _range(row, "p_mw"), _range(row, "q_mvar")
        mw, mvar = _set_point(table, row)
        if table != "ext_grid" and not row.get("slack"):
            if has_costs(self._net) and math.isinf(most - least):
                self._notes.assume(
                    "Without min_p_mw or max_p_mw there is no such limit, as in pandapower", name
                )
            elif math.isinf(most - least):
                self._notes.assume("With neither costs nor limits, power lies between 0 and p_mw", name)
                least = min(0.0, mw, most) if math.isinf(least) else least
                most = max(0.0, least, mw) if math.isinf(most) else most
            if table != "gen" and math.isinf(low) and math.isinf(high):
                low = high = mvar
        if table == "load":
            least, most, low, high = -most, -least, -high, -low
        return Unit(name, bus, least, most, q_min_mvar=low, q_max_mvar=high)

    def _with_cost(self, unit: Unit, table: str, index: int) -> Unit:
        """pandapower turns the sign of a load's whole cost, and applies it to the power that it injects."""
        cost, sign, notes = self._costs.get((table, index)), -1 if table == "load" else 1, self._notes
        if cost is None:
            if has_costs(self._net):
                notes.assume("Units without a row in the cost tables are free, as in pandapower", unit.name)
            else:
                self._system.costless.add(unit.name)
            return unit
        if "points" not in cost:
            terms = [
                sign * cost.get(term, 0.0) + 0.0 for term in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
            ]
            if terms[0] and len(self._net.pwl_cost):
                notes.assume("In a net with pwl_cost, cp0_eur does not count, as in pandapower", unit.name)
                terms[0] = 0.0
            if terms[2] < 0 and table == "load":
                notes.warn(
                    "A load's cp2_eur_per_mw2 above 0 is taken as convex; pandapower would turn its sign",
                    unit.name,
                )
                terms[2] *= -1
            return costs.with_polynomial(unit, terms, notes)
        first, _, slope = cost["points"][0]
        points = [(float(first), float(first * slope))]
        for start, end, slope in cost["points"]:
            if start != points[-1][0]:
                notes.refuse("the segments of its pwl_cost do not join up", unit.name)
            points.append((float(end), points[-1][1] + (end - start) * slope))
        turned = [(mw, sign * amount) for mw, amount in points]
        if sign < 0 and all(start < end for start, end, _ in cost["points"]) and not costs.is_convex(turned):
            notes.warn(
                "A load's pwl_cost is read along its consumption; pandapower reads it otherwise", unit.name
            )
            turned = [(-mw, amount) for mw, amount in reversed(points)]
        return costs.with_curve(unit, turned, notes)

    def _dc_line(self, index: int, row: Row) -> DcLine:
        """It runs the way of p_mw. What is sent is what arrives, plus loss_percent of that, plus loss_mw."""
        name, ends = f"dcline{index}", [self._buses[row[end]] for end in ("from_bus", "to_bus")]
        price = self._linear_cost("dcline", index, "dcline-costs")
        gross, loss = 1 + row.get("loss_percent", 0) / 100, row.get("loss_mw", 0)
        if row.get("p_mw", 0) <= 0:
            ends.reverse()
            if price:
                what = "a cost on a DC line whose p_mw is not above 0"
                self._notes.unsupported("dcline-costs", what, "its use is free", name)
                price = 0.0
            text = "A DC line whose p_mw is not above 0 runs towards its from_bus, as in pandapower"
            self._notes.assume(
                text + ", but with losses that are never negative" * (gross > 1 or loss > 0), name
            )
        most = row.get("max_p_mw", math.inf if has_costs(self._net) else abs(row.get("p_mw", 0)))
        return DcLine(name, ends[0], ends[1], loss, most, loss / gross, 1 - 1 / gross, price)

    def _linear_cost(self, table: str, index: int, key: str) -> float:
        """Per MWh that the element draws."""
        cost = self._costs.get((table, index), {})
        if "points" in cost or cost.get("cp0_eur") or cost.get("cp2_eur_per_mw2"):
            what = f"a cost on a {table} other than cp1_eur_per_mw"
            self._notes.unsupported(key, what, "it is left out", f"{table}{index}")
        return float(cost.get("cp1_eur_per_mw", 0))


def _kind(row: Row) -> str | None:
    """SimBench's lv_RES stands for the rooftop panels of a low-voltage grid."""
    plant_type = str(row.get("type", ""))
    return "solar" if plant_type == "lv_RES" else renewable_kind(plant_type)


def _range(row: Row, of: str) -> tuple[float, float]:
    least, most = row.get(f"min_{of}", -math.inf), row.get(f"max_{of}", math.inf)
    return -math.inf if least < -NO_LIMIT else least, math.inf if most > NO_LIMIT else most


def _lasting_h(row: Row, drawn_mw: float) -> float:
    """How long a battery can keep its set point. An unknown charge lasts no time."""
    stored = row.get("max_e_mwh", math.nan) * row.get("soc_percent", math.nan) / 100
    room = row.get("max_e_mwh", math.nan) - stored if drawn_mw > 0 else stored - row.get("min_e_mwh", 0)
    return math.inf if not drawn_mw else float(room / abs(drawn_mw)) if room > 0 else 0.0


def _storage(name: str, bus: str, row: Row, notes: Notes) -> Storage:
    if missing := [key for key in ("min_p_mw", "max_p_mw", "max_e_mwh") if key not in row]:
        raise notes.error(f"{name} is controllable, but has no {', '.join(missing)}")
    if "soc_percent" not in row:
        notes.assume("Storage without soc_percent starts half full", name)
    floor = row.get("min_e_mwh", 0.0)
    store = Storage(name, bus, -row["min_p_mw"] + 0.0, row["max_e_mwh"] - floor)
    if row["max_p_mw"] != store.power_mw:
        store = replace(store, charge_power_mw=row["max_p_mw"])
    initial = (
        row["max_e_mwh"] * row["soc_percent"] / 100 - floor if "soc_percent" in row else store.energy_mwh / 2
    )
    notes.assume("Storage has no losses, counts from min_e_mwh, and ends as full as it began", name)
    return replace(store, initial_mwh=initial, final_mwh=initial)


def _set_point(table: str, row: Row) -> tuple[float, float]:
    """(MW, Mvar), in the element's own direction."""

    def value(key: str) -> float:
        return float(row.get(key, 0.0 if key.startswith("q") else math.nan))

    if table == "motor":
        mw = value("pn_mech_mw") * value("loading_percent") / value("efficiency_percent")
        mvar = mw * math.tan(math.acos(min(value("cos_phi"), 1)))
    elif table in _UNBALANCED:
        mw, mvar = (
            sum(value(f"p_{phase}_mw") for phase in "abc"),
            sum(value(f"q_{phase}_mvar") for phase in "abc"),
        )
    else:
        mw, mvar = map(value, ("ps_mw", "qs_mvar") if table.endswith("ward") else ("p_mw", "q_mvar"))
    scaling = float(row.get("scaling", 1))
    return mw * scaling, mvar * scaling
