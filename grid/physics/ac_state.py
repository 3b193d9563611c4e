"""From a schedule's MW and its units' Mvar to the state of an AC feeder."""

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import AcState, Schedule
from grid.physics.injections import injections
from grid.physics.mesh import joined_ties
from grid.physics.radial import Nodes, Phasors, PowerFlow, Radial
from protocol.terms import Array


def mvar_per_mw(operator: Operator) -> Array:
    """By forecast. Curtailment, shedding and errors keep the power factor."""
    return np.array([item.mvar / item.mw if item.mw else 0.0 for item in operator.forecasts])


def forecast_injections(operator: Operator, radial: Radial) -> Phasors:
    """By node and step, with every forecast at its mean."""
    total = np.zeros((radial.size, operator.steps), dtype=complex)
    nodes = radial.nodes(item.bus for item in operator.forecasts)
    for item, node, sign in zip(operator.forecasts, nodes, operator.forecast_signs, strict=True):
        total[node] += sign * complex(item.mw, item.mvar) * operator.profiles[item.profile]
    return total


def scheduled_flow(
    operator: Operator, radial: Radial, schedule: Schedule, output_mvar: Array, through_mw: Array
) -> PowerFlow:
    mw = np.zeros((radial.size, operator.steps))
    mw[radial.nodes(operator.buses)] = injections(operator, schedule)
    mw[radial.ties] -= [schedule.tie_mw[tie] for tie in operator.tie_buses]
    mw[radial.gates] = through_mw
    mvar = forecast_injections(operator, radial).imag
    per_mw = (operator.forecast_signs * mvar_per_mw(operator))[:, None]
    nodes = radial.nodes([item.bus for item in operator.forecasts] + [unit.bus for unit in operator.units])
    np.add.at(mvar, nodes, np.vstack([per_mw * (schedule.forecast_mw - operator.forecast_mw), output_mvar]))
    return radial.solve(mw + 1j * mvar)


def bus_voltages(operator: Operator, radial: Radial, flow: PowerFlow) -> Array:
    """In p.u., by bus and step."""
    return np.asarray((radial.ratio * np.sqrt(flow.voltage))[radial.nodes(operator.buses)])


def line_ends(radial: Radial, flow: PowerFlow, nodes: Nodes) -> tuple[Phasors, Phasors]:
    """The power that enters each node's line from its parent, and the power that reaches the node."""
    received, charging = flow.received[nodes], 1j * radial.charging[nodes]
    sent = received + radial.impedance[nodes] * flow.current[nodes]
    return sent - charging * flow.voltage[radial.parent[nodes]], received + charging * flow.voltage[nodes]


def ac_state(operator: Operator, schedule: Schedule, output_mvar: Array, through_mw: Array) -> AcState:
    """`output_mvar` is empty if no unit has any. `through_mw` is by joined tie."""
    radial = Radial(operator)
    output_mvar = output_mvar * schedule.on if output_mvar.size else np.zeros(schedule.on.shape)
    flow = scheduled_flow(operator, radial, schedule, output_mvar, through_mw)
    nodes = radial.fed[np.argsort(radial.line[radial.fed])]
    sent, arrived = line_ends(radial, flow, nodes)
    leaving = np.where(radial.outwards[nodes, None], sent, -arrived)
    through = dict(zip(joined_ties(operator), through_mw, strict=True))
    return AcState(
        output_mvar=output_mvar,
        voltage_pu=bus_voltages(operator, radial, flow),
        line_mw=leaving.real,
        line_mvar=leaving.imag,
        loss_mw=(sent - arrived).real,
        tie_mvar=flow.received[radial.ties].imag,
        tie_mva=np.abs(flow.received[radial.ties]),
        through_mw=np.array([through.get(tie, np.zeros(operator.steps)) for tie in operator.tie_buses]),
    )
