"""Egret's JSON, read as its unit commitment model reads it."""

import math
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

from grid.data.operator import Bus, DcLine, Forecast, Line, Unit
from protocol.files.findings import quoted
from protocol.terms import Array
from scenarios.importers.common.network import within_angles
from scenarios.importers.common.notes import Notes
from scenarios.importers.common.source import JsonObject, read_json
from scenarios.importers.common.system import BY_KIND, System, renewable_kind
from scenarios.importers.common.timeline import Timeline
from scenarios.importers.egret.attributes import KEYS
from scenarios.importers.egret.storage import storage
from scenarios.importers.egret.units import by_step, constant, is_series, is_set, thermal_unit

_READ = ("bus", "load", "shunt", "branch", "dc_branch", "generator", "storage", "contingency", "zone", "area")
_FUELS = {"W": "wind", "S": "solar"}


def read_egret(path: Path, notes: Notes) -> System:
    return _EgretReader(JsonObject("", read_json(path, notes, "egret"), notes), notes).read()


def _timeline(settings: JsonObject, times: list[object], notes: Notes) -> Timeline:
    minutes = settings.number("time_period_length_minutes", 60)
    if not (5 <= minutes <= 24 * 60 and float(minutes).is_integer()):
        cause = f"periods of {minutes:g} minutes (time_period_length_minutes); 5 to 1,440 are"
        raise notes.error(f"not supported: {cause}")
    try:
        moments = [datetime.fromisoformat(str(key)) for key in times]
        is_even = all(late - early == timedelta(minutes=minutes) for early, late in pairwise(moments))
    except (ValueError, TypeError):  # to Egret they are mere labels
        return Timeline(len(times), int(minutes))
    is_dated = is_even and 1900 <= moments[0].year <= 9000
    return Timeline(len(times), int(minutes), moments[0].isoformat(timespec="minutes") if is_dated else None)


def _for_ac(entry: JsonObject, key: str, default: float) -> float:
    """Unit commitment does not read it, so only a plain number is kept."""
    return (
        entry.number(key)
        if isinstance(entry.content.get(key), int | float) and abs(entry.get(key)) < 1e300
        else default
    )


class _EgretReader:
    def __init__(self, case: JsonObject, notes: Notes) -> None:
        self._notes = notes
        self._settings, self._elements = case.child("system"), case.child("elements")
        self._entries = [self._settings]
        times = self._settings.as_list("time_keys", self._settings.get("time_keys", []))
        self._steps = len(times) or 1
        self._system = System(
            timeline=_timeline(self._settings, times, notes) if times else None,
            has_commitment_data=True,
            base_mva=self._settings.number("baseMVA", 100),
            reserve_within_ramp=True,
        )
        self._buses = self._elements.children("bus", "bus")

    def read(self) -> System:
        self._read_settings()
        self._refuse_other_elements()
        self._add_buses()
        for name, entry in self._in_service("load").items():
            self._add_load(name, entry)
        for name, entry in self._in_service("shunt").items():
            if entry.get("shunt_type", "fixed") != "fixed":
                self._notes.assume("Shunts that are not fixed are left out, as in Egret", name)
                continue
            self._system.add_shunt_load(f"shunt {name}", self._bus(entry), constant(entry, "gs", 0))
            self._system.add_shunt(self._bus(entry), 0, _for_ac(entry, "bs", 0))
            if is_set(entry, "gs"):
                self._notes.assume("Shunts are constant loads at 1 p.u. voltage", name)
        self._add_lines()
        self._add_dc_lines()
        for name, entry in self._in_service("generator").items():
            self._add_generator(name, entry)
        for name, entry in self._in_service("storage").items():
            self._system.storage.append(storage(name, self._bus(entry), entry, self._system, self._notes))
        if unread := sorted(
            {key for entry in self._entries for key in entry.unread()} - set(KEYS.idle.split())
        ):
            self._notes.assume("Keys that play no part in this schedule are passed over", *unread)
        return self._system

    def _in_service(self, kind: str) -> dict[str, JsonObject]:
        found = {}
        for name, entry in self._elements.children(kind, kind).items():
            if constant(entry, "in_service", 1):
                found[name] = entry
            else:
                self._notes.assume("Elements out of service are left out", entry.place)
        self._entries += found.values()
        return found

    def _bus(self, entry: JsonObject, key: str = "bus", bus: str | None = None) -> str:
        bus = str(entry.get(key)) if bus is None else bus
        if bus not in self._buses:
            self._notes.refuse(f"its {key}, {quoted(bus)}, is not among the buses", entry.place)
        return bus

    def _series(self, entry: JsonObject, key: str) -> Array:
        return by_step(entry, key, self._steps, 0)

    def _add_buses(self) -> None:
        for name, entry in self._buses.items():
            low, high = _for_ac(entry, "v_min", 0), _for_ac(entry, "v_max", 0)
            self._system.buses[name] = Bus(name, v_min_pu=low, v_max_pu=high)

    def _read_settings(self) -> None:
        settings, notes = self._settings, self._notes
        if "baseMVA" not in settings:
            notes.assume("The file has no baseMVA, so it is 100")
        if "reference_bus" in settings:
            self._system.slack_buses = [self._bus(settings, "reference_bus")]
        if "reserve_requirement" in settings:
            self._system.reserve_mw = self._series(settings, "reserve_requirement")
        if "load_mismatch_cost" in settings:
            price = settings.number("load_mismatch_cost")
            notes.assume(
                f"Load may be shed at {price:g} (load_mismatch_cost), but a surplus is never allowed"
            )
        else:
            notes.assume("Without load_mismatch_cost, all load is served, where Egret would allow a penalty")
        if self._system.reserve_mw is not None and "reserve_shortfall_cost" in settings:
            self._system.reserve_shortfall_cost = settings.number("reserve_shortfall_cost")
        elif self._system.reserve_mw is not None:
            notes.assume(
                "Without reserve_shortfall_cost, all reserve is held, where Egret would allow a penalty"
            )

    def _refuse_other_elements(self) -> None:
        for kind in self._elements.content:
            for entry in () if kind in _READ else self._in_service(kind).values():
                self._notes.unsupported(kind, f"elements of type {kind}", "they are left out", entry.place)
        for entry in (self._settings, *self._in_service("zone").values(), *self._in_service("area").values()):
            for key in entry.unread():
                if key.endswith("_requirement") and is_set(entry, key):
                    self._notes.unsupported(key, f"the reserve product {key}", "it is not held", entry.place)

    def _add_load(self, name: str, entry: JsonObject) -> None:
        what = "a price-responsive load (p_price)"
        if "p_price" in entry and not self._notes.waived(
            "p_price", what, "it is served in full", entry.place
        ):
            self._add_bid(name, entry)
            return
        places = {name: (self._bus(entry), 1.0)} if not isinstance(entry.get("bus"), dict) else {}
        if not places:
            shares = entry.child("bus").child("values")
            places = {
                f"{name} {bus}": (self._bus(entry, bus=bus), shares.number(bus)) for bus in shares.content
            }
        if is_series(entry.get("p_load")):
            mw, profile = self._system.add_series(name, self._series(entry, "p_load"))
            mvar = 0.0
        else:
            mw, profile, mvar = entry.number("p_load"), BY_KIND, _for_ac(entry, "q_load", 0)
        can_be_shed = "load_mismatch_cost" in self._settings and self._system.by_step(mw, profile).min() >= 0
        price = self._settings.number("load_mismatch_cost") if can_be_shed else None
        for part, (bus, share) in places.items():
            if mw or mvar or profile:
                load = Forecast(part, "load", bus, share * mw, profile, mvar=share * mvar)
                self._system.forecasts.append(replace(load, shed_cost=price if share >= 0 else None))

    def _add_bid(self, name: str, entry: JsonObject) -> None:
        self._notes.assume("Loads with a p_price become units that take power in", name)
        price, profile = self._system.scaled(f"{name} price", self._series(entry, "p_price"))
        bid = Unit(
            f"load {name}", self._bus(entry), 0, 0, cost_linear=price, cost_profile=profile, initial_h=1
        )
        demand = self._series(entry, "p_load")
        bid = self._system.limited(
            replace(bid, must_run=True, reserve_max_mw=0), -demand, 0 * demand, self._notes
        )
        self._system.units.append(bid)

    def _add_dc_lines(self) -> None:
        for name, entry in self._in_service("dc_branch").items():
            if self._notes.waived(
                "dc_branch", "elements of type dc_branch", "they are left out", entry.place
            ):
                continue
            self._refuse_planned_outage(entry)
            limit = constant(entry, "rating_long_term")
            ends = self._bus(entry, "from_bus"), self._bus(entry, "to_bus")
            self._system.dc_lines.append(DcLine(name, *ends, -limit, limit))

    def _refuse_planned_outage(self, entry: JsonObject) -> None:
        if is_set(entry, "planned_outage"):
            self._notes.unsupported("planned_outage", "planned outages", "the branch stays in", entry.place)

    def _add_lines(self) -> None:
        branches, outages = self._in_service("branch"), set()
        for entry in self._in_service("contingency").values():
            lost = entry.get("branch_contingency", False)
            if isinstance(lost, str) and lost in branches:
                outages.add(lost)
                self._notes.assume("The penalty for overloads after a contingency becomes a hard constraint")
            else:
                what = "a contingency that is not the loss of one branch in service"
                self._notes.unsupported("contingency", what, "it is left out", entry.place)
        for name, entry in branches.items():
            self._refuse_planned_outage(entry)
            self._refuse_soft_limit(entry, "violation_penalty")
            self._system.lines.append(self._line(name, entry, outages))
        if branches:
            self._refuse_soft_limit(self._settings, "transmission_flow_violation_cost")

    def _refuse_soft_limit(self, entry: JsonObject, key: str) -> None:
        if key in entry:
            self._notes.unsupported(key, f"a soft line limit ({key})", "the limit is hard", entry.place)

    def _line(self, name: str, entry: JsonObject, outages: set[str]) -> Line:
        tap, shift = 1.0, 0.0
        if entry.get("branch_type", "line") == "transformer":
            tap, shift = (
                constant(entry, "transformer_tap_ratio", 1),
                constant(entry, "transformer_phase_shift", 0),
            )
        ratings = by_step(entry, "rating_long_term", self._steps, math.inf)
        limit, profile = self._system.scaled(f"{name} rating", ratings)
        if limit == math.inf:
            self._notes.assume("Branches without rating_long_term have no limit", name)
        emergency = constant(entry, "rating_emergency", math.inf)
        if outages and emergency == math.inf:
            self._notes.assume("Branches without rating_emergency have no limit after a contingency", name)
        if profile and outages and emergency < math.inf:
            self._notes.refuse(
                "not supported: a rating that changes over time, with contingencies", entry.place
            )
        line = Line(
            name,
            self._bus(entry, "from_bus"),
            self._bus(entry, "to_bus"),
            constant(entry, "reactance"),
            limit,
            shift_deg=shift,
            outage=name in outages,
            emergency_limit_mw=emergency if outages or emergency < math.inf else None,
            limit_profile=profile,
            r_pu=_for_ac(entry, "resistance", 0),
            b_pu=_for_ac(entry, "charging_susceptance", 0),
            tap=tap or 1,
        )
        angles = constant(entry, "angle_diff_min", -math.inf), constant(entry, "angle_diff_max", math.inf)
        return within_angles(line, *angles, self._system.base_mva, self._notes)

    def _add_generator(self, name: str, entry: JsonObject) -> None:
        kind, bus = entry.get("generator_type", "thermal"), self._bus(entry)
        if kind == "thermal":
            if unit := thermal_unit(name, bus, entry, self._system, self._notes):
                low, high = _for_ac(entry, "q_min", 0), _for_ac(entry, "q_max", 0)
                self._system.units.append(replace(unit, q_min_mvar=low, q_max_mvar=high))
        elif kind in ("renewable", "virtual"):
            self._add_renewable(name, bus, entry)
        else:
            self._notes.refuse(f"not supported: generator_type {quoted(kind)}", entry.place)

    def _add_renewable(self, name: str, bus: str, entry: JsonObject) -> None:
        entry.get("p_max")
        least, most = self._series(entry, "p_min"), self._series(entry, "p_max")
        if (least > most).any() or (least < 0).any():
            self._notes.refuse("p_min must lie between 0 and p_max", entry.place)
        what = "a cost on renewable output"
        if is_set(entry, "p_cost") and not self._notes.waived(
            "renewable-costs", what, "it is free", entry.place
        ):
            self._notes.assume("Renewables with a cost become units, so they have no forecast error", name)
            price, profile = self._system.scaled(f"{name} price", self._series(entry, "p_cost"))
            unit = Unit(name, bus, 0, 0, cost_linear=price, cost_profile=profile, initial_h=1, must_run=True)
            self._system.units.append(
                self._system.limited(replace(unit, reserve_max_mw=0), least, most, self._notes)
            )
            return
        fuel = str(entry.get("fuel", ""))
        if (kind := _FUELS.get(fuel) or renewable_kind(fuel) or renewable_kind(name)) is None:
            self._notes.assume("Renewables that are neither wind nor solar are listed as wind", name)
        if self._system.timeline is None:
            self._system.forecasts.append(
                Forecast(
                    name, "solar" if kind == "solar" else "wind", bus, most[0], "", 0, least[0] < most[0]
                )
            )
            if 0 < least[0] < most[0]:
                self._notes.refuse(
                    "not supported: a renewable's p_min in a file without time_keys", entry.place
                )
        else:
            self._system.add_renewable(name, kind or "wind", bus, least, most)
