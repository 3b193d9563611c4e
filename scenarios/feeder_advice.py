"""Warnings about an AC feeder's limits, from its power flow while its devices are idle."""

import math
from collections.abc import Iterator

import numpy as np

from grid.data.operator import Operator, Unit
from grid.data.schedule import factors
from grid.physics.ac_state import forecast_injections
from grid.physics.declared_errors import round_up
from grid.physics.feeder_limits import FeederLimits, LimitKind
from grid.physics.mesh import joined_ties
from grid.physics.radial import Phasors, PowerFlow, Radial
from grid.physics.unbalanced.flows import NO_FLOW, PhaseFlows
from grid.physics.unbalanced.limits import PhaseLimits
from protocol.terms import Terms
from protocol.tolerance import FORGIVEN_MW

_MOST_BUS_STEPS = 10**6  # of a power flow that takes a second or two
_MOST_MARGINS = 200  # worked out exactly for each kind of limit, where it comes nearest


def feeder_out_of_reach(operator: Operator, terms: Terms) -> Iterator[str]:
    """With nothing to schedule, a feeder has only the power flow of its forecasts."""
    return iter(()) if _has_choices(operator) else limits_broken_when_idle(operator, terms)


def limits_broken_when_idle(operator: Operator, terms: Terms) -> Iterator[str]:
    """The worst of each kind, with the limit that would do."""
    if not operator.is_ac or len(operator.buses) * operator.steps > _MOST_BUS_STEPS:
        return
    verdict = "and no device can change that, so no schedule exists"
    verdict = "unless its devices make up for that" if _has_choices(operator) else verdict
    if operator.circuit:
        yield from (f"{cause}, {verdict}" for cause in _broken_phases(operator, terms))
        return
    radial = Radial(operator)
    flow = _idle_flow(operator, radial)
    if not flow.exists.all():
        yield f"in {terms.step_name(int(flow.exists.argmin()))} its voltage collapses, {verdict}"
        return
    limits = FeederLimits(operator, radial, terms.ties_of(operator.name))
    values = limits.values(flow)
    nearness = values + limits.widest_margins(flow) - limits.bound
    for group in limits.groups():
        near = np.where(group[:, None], nearness, -np.inf).ravel()
        nearest = np.argsort(-near)[:_MOST_MARGINS]
        rows, steps = np.unravel_index(nearest[near[nearest] > FORGIVEN_MW], nearness.shape)
        needed = values[rows, steps] + limits.slopes(flow, rows, steps).margin
        if (excess := needed - limits.bound[rows, steps]).max(initial=0) > FORGIVEN_MW:
            row, step = int(rows[worst := excess.argmax()]), int(steps[worst])
            cause = limits.shortfall(row, step, values[row, step], excess[worst])
            most = needed[worst if limits.kind[row] >= LimitKind.LINE else excess > 0].max()
            yield f"in {terms.step_name(step)} {cause}, {verdict}; {_remedy(limits, row, float(most))}"


def _broken_phases(operator: Operator, terms: Terms) -> list[str]:
    flows = PhaseFlows(operator)
    limits = PhaseLimits(flows, terms.ties_of(operator.name)[0])
    settings = np.zeros((len(flows.levers), operator.steps))
    for row, unit in enumerate(operator.units):
        settings[row] = _least_output(operator, unit).real
    mvar = [
        _least_output(operator, unit).imag for unit in operator.units if unit.q_min_mvar or unit.q_max_mvar
    ]
    settings[len(settings) - len(mvar) :] = np.reshape(mvar, (-1, operator.steps))
    found = []
    for step, flow in enumerate(flows.day(settings)):
        when = f"in {terms.step_name(step)}"
        if flow is None:
            return [f"{when} {NO_FLOW}"]
        found += [(kind, mw, f"{when} {cause}") for kind, mw, cause in limits.shortfalls(flow, FORGIVEN_MW)]
    return list({kind: cause for kind, _, cause in sorted(found)}.values())


def _has_choices(operator: Operator) -> bool:
    is_fixed = (
        unit.must_run
        and (unit.p_min_mw, unit.p_min_profile, unit.q_min_mvar)
        == (unit.p_max_mw, unit.p_max_profile, unit.q_max_mvar)
        for unit in operator.units
    )
    may_be_cut = any(item.is_reducible for item in operator.forecasts)
    others = operator.storage or operator.shiftable or operator.dc_lines or joined_ties(operator)
    return bool(others or may_be_cut or not all(is_fixed))


def _idle_flow(operator: Operator, radial: Radial) -> PowerFlow:
    injected = forecast_injections(operator, radial)
    for unit in operator.units:
        injected[radial.nodes([unit.bus])] += _least_output(operator, unit)
    return radial.solve(injected)


def _least_output(operator: Operator, unit: Unit) -> Phasors:
    """By step. A unit that must run is as near to nothing as it may be."""
    least, most = factors(operator, [unit.p_min_profile, unit.p_max_profile])
    mw = np.clip(0, unit.p_min_mw * least, unit.p_max_mw * most)
    return np.asarray(unit.must_run * (mw + 1j * np.clip(0, unit.q_min_mvar, unit.q_max_mvar)))


def _remedy(limits: FeederLimits, row: int, needed: float) -> str:
    if limits.is_tie[row]:
        return f"limit_mw = {round_up(needed):g} in scenario.toml (--limit) would do"
    if limits.kind[row] >= LimitKind.LINE:
        return f"a limit_mw of {round_up(needed):g} in lines.csv would do for this line"
    side = "min" if limits.kind[row] == LimitKind.LOW_VOLTAGE else "max"
    pu = abs(math.ceil(1000 * limits.pu_per_mw * needed)) / 1000
    return f"v_{side}_pu = {pu:g} in operator.toml and buses.csv (--v-{side}) would do"


def ac_data_unused(operator: Operator, terms: Terms) -> Iterator[str]:
    voltages = ("tie_voltage_pu", "v_min_pu", "v_max_pu")
    given = [key for key in voltages if getattr(operator, key) != getattr(Operator, key)]
    if given and not operator.is_ac and operator.power_flow is None:
        yield f"{given[0]} in operator.toml has no effect, since no line has an r_pu"
