"""Warnings about an AC feeder's limits, from the power flow of its forecasts."""

from collections.abc import Iterator

import numpy as np

from grid.data.operator import Operator
from grid.physics.ac_state import bus_voltages, forecast_injections
from grid.physics.feeder_limits import voltage_range
from grid.physics.radial import Radial
from protocol.terms import Terms

_MOST_BUS_STEPS = 10**6  # of a power flow that takes a second or two
_NOTICEABLE_PU = 1e-4


def feeder_out_of_reach(operator: Operator, terms: Terms) -> Iterator[str]:
    """With nothing to schedule, a feeder has only the power flow of its forecasts."""
    is_flexible = operator.units or operator.storage or operator.shiftable or operator.dc_lines
    may_be_cut = any(item.is_reducible for item in operator.forecasts)
    is_large = len(operator.buses) * operator.steps > _MOST_BUS_STEPS
    if not operator.is_ac or is_flexible or may_be_cut or is_large:
        return
    radial, verdict = Radial(operator), "and no device can change that, so no schedule exists"
    flow = radial.solve(forecast_injections(operator, radial))
    if not flow.exists.all():
        yield f"in {terms.step_name(int(flow.exists.argmin()))} its voltage collapses, {verdict}"
        return
    voltage = bus_voltages(operator, radial, flow)
    limited = np.clip(voltage, *(limits[:, None] for limits in voltage_range(operator)))
    bus, step = np.unravel_index(np.abs(voltage - limited).argmax(), voltage.shape)
    if abs(excess := voltage[bus, step] - limited[bus, step]) > _NOTICEABLE_PU:
        side = "above its maximum" if excess > 0 else "below its minimum"
        yield (
            f"in {terms.step_name(int(step))} bus {list(operator.buses)[bus]} is at {voltage[bus, step]:.4f} "
            f"p.u., {abs(excess):.4f} {side} of {limited[bus, step]:g}, {verdict}; "
            "the limits are in operator.toml and buses.csv"
        )


def ac_data_unused(operator: Operator, terms: Terms) -> Iterator[str]:
    voltages = ("tie_voltage_pu", "v_min_pu", "v_max_pu")
    given = [key for key in voltages if getattr(operator, key) != getattr(Operator, key)]
    if given and not operator.is_ac:
        yield f"{given[0]} in operator.toml has no effect in a DC network"
