"""Line flows from bus angles, intact and after each outage, against their limits and margins."""

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from protocol.terms import Array
from tieline.audit.verification.dc_circuit import (
    DcCircuit,
    line_weights,
    merged_circuit,
    own_circuit,
    phase_shifts,
    tie_angles,
)
from tieline.audit.verification.margins import Margins
from tieline.audit.verification.verdict import Checker, Family, column, scaled


def injections(operator: Operator, schedule: Schedule) -> tuple[list[str], Array]:
    """The bus of everything that gives or takes power, and its MW into the network by step."""
    entries = [(unit.bus, mw) for unit, mw in zip(operator.units, schedule.output_mw, strict=True)]
    for forecast, mw in zip(operator.forecasts, schedule.forecast_mw, strict=True):
        entries.append((forecast.bus, -mw if forecast.kind == "load" else mw))
    for store, drawn, given in zip(operator.storage, schedule.charge_mw, schedule.discharge_mw, strict=True):
        entries.append((store.bus, given - drawn))
    if schedule.shiftable_mw is not None:
        entries += [
            (load.bus, -mw) for load, mw in zip(operator.shiftable, schedule.shiftable_mw, strict=True)
        ]
    if schedule.dc_line_mw is not None:
        for line, mw in zip(operator.dc_lines, schedule.dc_line_mw, strict=True):
            entries += [(line.from_bus, -mw), (line.to_bus, mw - line.loss_mw - line.loss_share * mw)]
    for tie, bus in operator.tie_buses.items():
        entries.append((bus, -schedule.tie_mw[tie] if operator.is_iso else schedule.tie_mw[tie]))
    return [bus for bus, _ in entries], np.array([mw for _, mw in entries]).reshape(-1, operator.steps)


def scheduled_angles(operator: Operator, schedule: Schedule) -> Array:
    """In radians, by tie and step. Only their differences count."""
    if len(operator.tie_buses) < 2:
        return np.zeros((len(operator.tie_buses), operator.steps))
    if schedule.ac and schedule.ac.through_mw is not None:
        return tie_angles(operator, schedule.ac.through_mw)
    circuit, at = own_circuit(operator), list(operator.tie_buses.values())
    angles = circuit.angles(at, *injections(operator, schedule)) + circuit.angles(at, *phase_shifts(operator))
    return angles / operator.base_mva


class LineCheck:
    def __init__(self, tally: Checker, operator: Operator, schedule: Schedule, margins: Margins) -> None:
        self._tally, self._lines, self._margins = tally, operator.lines, margins
        circuit, (ends, push) = own_circuit(operator), phase_shifts(operator)
        self._flows = circuit.flows(*injections(operator, schedule))
        self._flows += circuit.flows(ends, push) - push[: len(self._lines)]
        self._operator, self._weights = operator, line_weights(operator, margins.buses)
        profiles, usual = [x.limit_profile for x in self._lines], [x.limit_mw for x in self._lines]
        emergency = [
            x.limit_mw if x.emergency_limit_mw is None else x.emergency_limit_mw for x in self._lines
        ]
        self._limit, self._emergency_limit = (scaled(operator, mw, profiles) for mw in (usual, emergency))
        ones = np.ones(operator.steps)
        self._risk = np.array([operator.tlop if x.tlop is None else x.tlop * ones for x in self._lines])

    def intact(self, stated: dict[str, Array]) -> None:
        names = [f"line {line.name}" for line in self._lines]
        limit = self._limit
        rated = np.isfinite(limit[:, 0])
        forward, reverse = np.zeros((2, *self._flows.shape))
        forward[rated], reverse[rated] = self._margins.within(
            self._weights[rated], self._risk[rated], limit[rated]
        )
        check_loading(self._tally, Family.LINES, names, self._flows, limit, (forward, reverse))
        complaint = "has flow_mw {value} in lines.csv, but the schedule gives {bound}"
        self._tally.equal(Family.REPORTED, names, complaint, stated["flow_mw"], self._flows)
        check_stated_limits(self._tally, names, "lines.csv", stated, limit, (forward, reverse))

    def outages(self) -> None:
        lines = self._lines
        if not any(line.outage for line in lines):
            return
        limit, circuit = self._emergency_limit, merged_circuit(self._operator)
        widest = np.abs(self._weights) @ self._margins.largest_each(float(self._risk.min()))
        for lost in (index for index, line in enumerate(lines) if line.outage):
            share = self._shares(circuit, lost)
            flows = self._flows + share * self._flows[lost]
            rated = np.isfinite(limit[:, 0]) & (np.arange(len(lines)) != lost)
            # Exact margins are worked out only where a generous bound on them does not settle the matter.
            near = rated & (np.abs(flows) + widest + np.abs(share) * widest[lost] > limit).any(axis=1)
            self._tally.verdict.checked[Family.OUTAGES] += 2 * flows[rated & ~near].size
            if near.any():
                weights = self._weights[near] + share[near] * self._weights[lost]
                forward, reverse = self._margins.within(weights, self._risk[near], limit[near])
                names = [
                    f"without line {lines[lost].name}, line {lines[i].name}" for i in np.flatnonzero(near)
                ]
                check_loading(
                    self._tally, Family.OUTAGES, names, flows[near], limit[near], (forward, reverse)
                )

    def _shares(self, circuit: DcCircuit, lost: int) -> Array:
        """To the others, losing a line is a transfer across it so large that it carries only that."""
        line = self._lines[lost]
        per_mw = circuit.flows([line.from_bus, line.to_bus], column([1, -1]))[: len(self._lines)]
        return np.asarray(per_mw / (1 - per_mw[lost]))


def check_loading(
    tally: Checker, family: Family, names: list[str], flows: Array, limit: Array, margins: tuple[Array, Array]
) -> None:
    for way, flow, margin in (("", flows, margins[0]), (" in reverse", -flows, margins[1])):
        complaint = f"carries {{value}} MW{way}, but its limit less its risk margin is {{bound}}"
        tally.at_most(family, names, complaint, flow, limit - margin)


def check_stated_limits(
    tally: Checker,
    names: list[str],
    file: str,
    stated: dict[str, Array],
    limit: Array,
    margins: tuple[Array, Array],
) -> None:
    for name, truth in (("limit_mw", limit), ("margin_mw", margins[0]), ("reverse_margin_mw", margins[1])):
        complaint = f"has {name} {{value}} in {file}, but the scenario gives {{bound}}"
        tally.equal(Family.REPORTED, names, complaint, stated[name], truth, np.isfinite(limit))
