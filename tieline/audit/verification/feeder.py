"""A DISCO's schedule under an AC power flow: checked if it claims to be one, and warned of if it is DC."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import AcState, Schedule, step_name
from protocol.terms import Array, Tie
from tieline.audit.verification.ac_circuit import ScheduledFeeder
from tieline.audit.verification.replay import ReplayedFeeder, feeder_at
from tieline.audit.verification.verdict import Checker, Family, column

TOLERANCE_PU = 1e-4
_TOLERANCE_A = 0.1


def check_feeder(
    tally: Checker, operator: Operator, schedule: Schedule, stated: AcState, ties: Sequence[Tie]
) -> None:
    """An islanded feeder has no `ties`."""
    units = [f"unit {unit.name}" for unit in operator.units]
    least, most = _reactive_range(operator, schedule)
    complaint = "gives {value} Mvar, beyond its limit of {bound}"
    tally.at_least(Family.UNIT_LIMITS, units, complaint, stated.output_mvar, least)
    tally.at_most(Family.UNIT_LIMITS, units, complaint, stated.output_mvar, most)

    feeder = feeder_at(operator, schedule, stated.output_mvar, ties)
    flow, fine = feeder.flow, replace(tally, tolerance=TOLERANCE_PU)
    complaint = "carries {value} MW, but the AC power flow needs {bound}"
    ends = [f"tie {tie}" for tie in operator.tie_buses] if len(operator.tie_buses) > 1 else ["the tie"]
    carried = np.array([schedule.tie_mw[tie] for tie in operator.tie_buses])
    tally.equal(Family.BALANCE, ends, complaint, carried, flow.tie.real)
    buses, lines = (
        [f"bus {bus}" for bus in feeder.names[feeder.buses]],
        [f"line {x.name}" for x in operator.lines],
    )
    loaded = [f"line {name}" for name in feeder.names[feeder.lines]]
    tie_unit = "MW" if feeder.tie_in_mw else "MVA"
    upwards, downwards = feeder.margins()
    lowest, highest = feeder.lowest + downwards, feeder.highest - upwards
    for part, counter, family, names, reads in (
        (feeder.buses, fine, Family.VOLTAGES, buses, "is at {value} p.u."),
        (slice(len(buses), -len(ends)), tally, Family.LINES, loaded, "is loaded to {value} MVA"),
        (slice(-len(ends), None), tally, Family.TIES, ends, f"carries {{value}} {tie_unit}"),
    ):
        complaint = reads + ", but its limit with its risk margin is {bound}"
        counter.at_most(family, names, complaint, flow.readings[part], highest[part])
        if np.isfinite(lowest[part]).any():
            counter.at_least(family, names, complaint, flow.readings[part], lowest[part])
    for counter, names, name, said, truth in (
        (fine, buses, "voltage_pu", stated.voltage_pu, np.abs(flow.voltage)),
        (tally, lines, "flow_mw", stated.line_mw, feeder.line_mva.real),
        (tally, lines, "flow_mvar", stated.line_mvar, feeder.line_mva.imag),
        (tally, lines, "loss_mw", stated.loss_mw, feeder.lost_mva.real),
        (tally, ends, "flow_mvar", stated.tie_mvar, flow.tie.imag),
        *[(tally, ends, "flow_mva", stated.tie_mva, np.abs(flow.tie))] * (not feeder.tie_in_mw),
    ):
        complaint = f"has {name} {{value}}, but the AC power flow gives {{bound}}"
        counter.equal(Family.REPORTED, names, complaint, said, truth)
    if isinstance(feeder, ReplayedFeeder):
        assert stated.positions is not None
        assert stated.current_a is not None
        complaint = "is stated at position {value}, but its control takes it to {bound}"
        tally.equal(Family.REPORTED, feeder.devices, complaint, stated.positions, feeder.positions)
        complaint = "has current_a {value}, but OpenDSS gives {bound}"
        replace(tally, tolerance=_TOLERANCE_A).equal(
            Family.REPORTED, loaded, complaint, stated.current_a, feeder.current_a
        )


def voltage_warning(operator: Operator, schedule: Schedule) -> str | None:
    """For a DC feeder whose lines have resistances, with its units' reactive power at its most helpful."""
    lines = operator.lines
    if operator.is_iso or not any(line.r_pu for line in lines):
        return None
    advice = " A run in AC, which is the default, keeps them."
    opening = f"Warning: under an AC power flow, the DC schedule of {operator.name} would"
    least, most = _reactive_range(operator, schedule)
    for mvar, sign, side in ((most, -1, "below its minimum"), (least, 1, "above its maximum")):
        feeder = ScheduledFeeder(operator, schedule, _plausible(mvar, operator), ())
        voltage = np.abs(feeder.flow.voltage)
        if np.isnan(voltage).any():
            step = int(np.isnan(voltage).any(axis=0).argmax())
            return f"{opening} collapse the voltage in {step_name(operator, step)}.{advice}"
        limits = (feeder.highest if sign > 0 else feeder.lowest)[feeder.buses]
        past = sign * (voltage - limits)
        if steps := int((past > TOLERANCE_PU).any(axis=0).sum()):
            bus, step = (int(index) for index in np.unravel_index(past.argmax(), past.shape))
            name = list(operator.buses)[bus]
            return (
                f"{opening} break voltage limits in {steps} of {operator.steps} steps. At worst, in "
                f"{step_name(operator, step)}, bus {name} is at {voltage[bus, step]:.4f} "
                f"p.u., {side} of {limits[bus, step]:g}.{advice}"
            )
    return None


def _reactive_range(operator: Operator, schedule: Schedule) -> tuple[Array, Array]:
    least, most = (
        column([u.q_min_mvar for u in operator.units]),
        column([u.q_max_mvar for u in operator.units]),
    )
    return least * schedule.on, most * schedule.on


def _plausible(mvar: Array, operator: Operator) -> Array:
    """A placeholder for a reactive limit would itself collapse the voltage."""
    sizes = column([unit.p_max_mw for unit in operator.units])
    load = sum(abs(complex(item.mw, item.mvar)) for item in operator.forecasts)
    most = np.where(sizes > 0, np.minimum(sizes, load), load)
    return np.asarray(np.clip(mvar, -most, most))
