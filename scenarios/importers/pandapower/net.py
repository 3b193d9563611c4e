"""pandapower nets. pandapower works out branches and switches; injections follow its optimal power flow."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from grid.data.operator import Bus, Line
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.system import System
from scenarios.importers.matpower.columns import BRANCH, BUS
from scenarios.importers.pandapower.ac_gaps import REACTIVE_DEVICES, ac_gaps
from scenarios.importers.pandapower.attributes import ATTRIBUTES
from scenarios.importers.pandapower.file import Net, calling_pandapower, load_net
from scenarios.importers.pandapower.injections import INJECTIONS, NO_LIMIT, Injections, Row, has_costs, rows
from scenarios.importers.pandapower.simbench import own_profiles, packaged_net

_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_MORE_COLUMNS = ("BR_G", "BR_G_ASYM", "BR_B_ASYM")
_CASE_OPTIONS = ("calculate_voltage_angles", "trafo_model", "switch_rx_ratio")
_KNOWN = ("bus", "shunt", "dcline", *_BRANCHES, *INJECTIONS)


def read_pandapower(path: Path, notes: Notes) -> System:
    return _read(load_net(path, notes), notes)


def read_simbench(path: Path, notes: Notes) -> System:
    """A grid by its SimBench code, or one that was saved from there."""
    return _read(load_net(path, notes) if path.is_file() else packaged_net(str(path), notes), notes)


def _read(net: Net, notes: Notes) -> System:
    with calling_pandapower(notes, "pandapower cannot make a network of it"):
        gaps = list(ac_gaps(net))
        _list_other_columns(net, notes)
        _remove_other_elements(net, notes)
        _check_buses(net, notes)
        _rate_branches(net, notes)
        system = _PandapowerReader(net, notes).read()
        system.ac_lacks += gaps
        system.library = own_profiles(net, notes)
        return system


def _list_other_columns(net: Net, notes: Notes) -> None:
    for table, known in ATTRIBUTES.items():
        if others := list(net[table].dropna(axis=1, how="all").columns.difference(known.names)):
            notes.assume("Columns that are not pandapower's own have no effect on the network", *others)


def _remove_other_elements(net: Net, notes: Notes) -> None:
    for table in [name for name, value in net.items() if "in_service" in getattr(value, "columns", ())]:
        if table in _KNOWN:
            continue
        for index in net[table].index[net[table].in_service.astype(bool)]:
            if table not in REACTIVE_DEVICES:
                notes.unsupported(table, f"elements of type {table}", "they are left out", f"{table} {index}")
        net[table] = net[table].iloc[:0]
    for table in ("trafo", "trafo3w"):
        for index, row in rows(net, table):
            if row.get("tap_dependent_impedance"):
                key, what = "tap_dependent_impedance", "an impedance characteristic kept as a Python object"
                notes.unsupported(key, what, "the rated impedance is used", f"{table} {index}")
        net[table]["tap_dependent_impedance"] = False


def _check_buses(net: Net, notes: Notes) -> None:
    before = notes.refusals
    for table in _KNOWN:
        if not net[table].index.is_unique:
            notes.refuse(f"the table {table} has the same index twice")
        for column in {"bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"}.intersection(net[table]):
            for index in net[table].index[~net[table][column].isin(net.bus.index)]:
                notes.refuse(f"its {column} is not in the bus table", f"{table} {index}")
    if not net.ext_grid.in_service.any() and not (net.gen.slack & net.gen.in_service).any():
        notes.refuse("the net has no slack: it needs an ext_grid, or a gen with slack set, in service")
    if notes.refusals > before:  # others wait, so that the user sees them all at once
        notes.conclude()


def _rate_branches(net: Net, notes: Notes) -> None:
    for table in ("line", "trafo", "trafo3w"):
        loading = net[table].get("max_loading_percent", net[table].in_service * math.nan).astype(float)
        unrated = [f"{table}{index}" for index in loading.index[loading.isna()]]
        is_free = has_costs(net)
        if unrated and is_free:
            notes.assume("Without max_loading_percent, a branch has no limit, as in rundcopp", *unrated)
        elif unrated:
            is_free = notes.waived(
                "ratings", "ratings without max_loading_percent", "they do not hold", *unrated
            )
            if not is_free:
                rule = "a branch may carry 100% of its rating, unless you --ignore ratings"
                notes.assume(f"Without max_loading_percent, {rule}", *unrated)
        net[table]["max_loading_percent"] = loading.fillna(0.0 if is_free else 100.0)


class _PandapowerReader:
    def __init__(self, net: Net, notes: Notes) -> None:
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc

        self._net, self._notes = net, notes
        self._system = System(base_mva=float(net.sn_mva), islands_without_slack_are_dead=True)
        self._live = set(net.bus.index[net.bus.in_service])
        links, net["dcline"] = net.dcline, net.dcline.iloc[:0]  # pandapower would make generators of them
        saved = net.user_pf_options
        shaping = {
            key: saved[key] for key in _CASE_OPTIONS if isinstance(saved.get(key), bool | float | int | str)
        }
        if has_costs(net):  # its optimal power flow always has the phase shifts
            shaping["calculate_voltage_angles"] = True
        to_ppc(net, init="flat", mode="pf", check_connectivity=False, **shaping)
        for key in saved.keys() & {"consider_line_temperature", "trafo3w_losses"}:
            net._options[key] = saved[key]
        # to_ppc sets the options, but its result lacks the rows out of service, which the lookups count.
        self._case, _ = _pd2ppc(net)
        net["dcline"] = links
        self._node = net._pd2ppc_lookups["bus"]  # by bus; buses joined by a closed switch share one
        self._labels: dict[int, str] = {}
        for bus in sorted(self._live):
            if (label := self._labels.setdefault(int(self._node[bus]), str(bus))) != str(bus):
                notes.assume("Buses joined by a closed switch become one", f"{bus} is part of {label}")

    def read(self) -> System:
        self._notes.assume("Buses and elements are named by their index in pandapower's tables")
        buses = {bus: self._labels[int(self._node[bus])] for bus in self._live}
        self._add_buses(buses)
        self._system.lines = list(self._lines())
        Injections(self._net, buses, self._system, self._notes).add_all()
        for node, label in self._labels.items():
            self._system.add_shunt(label, 0, float(self._case["bus"][node, BUS["BS"] - 1]))
            if mw := float(self._case["bus"][node, BUS["GS"] - 1]):
                self._system.add_shunt_load(f"shunt{label}", label, mw)
                self._notes.assume("Shunts are constant loads at 1 p.u. voltage", f"shunt{label}")
        return self._system

    def _add_buses(self, buses: dict[int, str]) -> None:
        """Buses that become one get the tightest of their limits, and of their generators'."""
        gens = [(row["bus"], row) for _, row in rows(self._net, "gen") if row["in_service"]]
        for index, row in (*rows(self._net, "bus"), *gens):
            if name := buses.get(index):
                x, y = self._net["places"].get(int(name)) or (None, None)
                known = self._system.buses.get(name, Bus(name, x, y, 0, math.inf))
                low = max(known.v_min_pu or 0, row.get("min_vm_pu", 0))
                high = min(known.v_max_pu or math.inf, row.get("max_vm_pu", math.inf))
                self._system.buses[name] = replace(known, v_min_pu=low, v_max_pu=high)

    def _lines(self) -> Iterator[Line]:
        from pandapower.pypower import idx_brch

        net = self._net
        columns = BRANCH | {name: getattr(idx_brch, name) + 1 for name in _MORE_COLUMNS}
        for table, (first, last) in net._pd2ppc_lookups["branch"].items():
            indices = net.switch.index[net._impedance_bb_switches] if table == "switch" else net[table].index
            sides = (" hv", " mv", " lv") if table == "trafo3w" else ("",)
            names = [f"{table}{index}{side}" for side in sides for index in indices]
            deratings = self._deratings(table)
            stars = [f"trafo3w{index}" for _ in sides for index in indices]
            for place, values in enumerate(
                self._case["branch"][first:last].real.tolist() * (table != "xward")
            ):
                row = {column: values[number - 1] for column, number in columns.items()}
                ends = [self._labels.get(int(row[end])) for end in ("F_BUS", "T_BUS")]
                if table == "trafo3w":  # the high side runs to the star point, the others from it
                    ends[1 if place < len(indices) else 0] = stars[place]
                if row["BR_STATUS"] and ends[0] and ends[1]:
                    line = self._line(names[place], ends[0], ends[1], row, is_rated=table != "switch")
                    if is_current := bool(deratings) and line.limit_mw < math.inf:
                        self._system.ac_derating[line.name] = deratings[place]
                    yield replace(line, limits_current=is_current)
                else:
                    self._notes.assume("Branches out of service or switched off are left out", names[place])
                    if row["BR_STATUS"] and (live := ends[0] or ends[1]):
                        self._add_open_end(live, row, at_from_bus=bool(ends[0]))

    def _deratings(self, table: str) -> list[float]:
        """Of branches whose rating is a current: it is less at a bus below the winding's rated voltage."""
        net = self._net
        if table == "line":
            return [1.0] * len(net.line)
        if not table.startswith("trafo") or net.user_pf_options.get("trafo_loading") == "power":
            return []
        shares = [
            net.bus.vn_kv[net[table][f"{side}_bus"]].to_numpy() / net[table][f"vn_{side}_kv"].to_numpy()
            for side in (("hv", "lv") if table == "trafo" else ("hv", "mv", "lv"))
        ]
        return list(map(float, np.minimum(*shares) if table == "trafo" else np.concatenate(shares)))

    def _line(self, name: str, start: str, end: str, row: Row, *, is_rated: bool) -> Line:
        limit = row["RATE_A"] if is_rated and 0 < row["RATE_A"] < NO_LIMIT else math.inf
        if limit == math.inf:
            self._notes.assume("Branches without a rating have no limit", name)
        else:
            self._notes.assume("Ratings hold as currents in AC; in a DC network, as MW at rated voltage")
        tap, base = row["TAP"] or 1.0, self._system.base_mva
        self._system.add_shunt(start, base * row["BR_G"] / 2 / tap**2, 0)
        self._system.add_shunt(end, base * (row["BR_G"] + row["BR_G_ASYM"]) / 2, base * row["BR_B_ASYM"] / 2)
        line = Line(name, start, end, row["BR_X"], limit, shift_deg=row["SHIFT"])
        return replace(line, r_pu=row["BR_R"], b_pu=row["BR_B"], tap=tap)

    def _add_open_end(self, bus: str, row: Row, *, at_from_bus: bool) -> None:
        """A branch that is switched off at one end still draws its charging current at the other."""
        half = complex(row["BR_G"], row["BR_B"]) / 2
        admittance = half + half / (1 + half * complex(row["BR_R"], row["BR_X"]))
        admittance *= self._system.base_mva / ((row["TAP"] or 1) ** 2 if at_from_bus else 1)
        self._system.add_shunt(bus, admittance.real, admittance.imag)
