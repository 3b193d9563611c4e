"""A solution, read back as the values of a model's variables and as a schedule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from agents.model.operator_model import Model
from agents.model.unit_limits import UnitLimits
from agents.solving.program import Program
from grid.data.schedule import Schedule
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Point:
    program: Program
    x: Array
    bound: float
    duals: Array | None = None
    # By operator: what an unbalanced feeder adds to the price of its balance, by bus and step.
    phase_surcharges: Mapping[str, Callable[[], Array]] = field(default_factory=dict)

    def __getitem__(self, variable: cp.Variable | None) -> Array:
        return self.x[self.program.columns(variable)]

    @property
    def objective(self) -> float:
        return self.program.value(self.x)

    @property
    def turnover(self) -> float:
        """Costs and payments added without their signs: what gaps and tolerances are shares of."""
        return float(np.abs(self.program.linear) @ np.abs(self.x))

    def marginal_costs(self) -> Array:
        """By column: how the objective moves with a variable that is held at a bound."""
        assert self.duals is not None
        marginal: Array = self.program.linear + self.program.matrix.T @ self.duals
        return marginal


def schedule_at(point: Point, model: Model, *, with_reserve: bool = False) -> Schedule:
    """Prices are left at zero, and reserve too unless it is asked for or its shortfall has a price."""
    operator, fleet, stores = model.operator, model.fleet, model.stores

    def by_step(variable: cp.Variable | None) -> Array:
        return point[variable].reshape(-1, operator.steps)

    on = output = charge = discharge = level = by_step(None)
    if fleet:
        on = by_step(fleet.is_on)
        output = by_step(fleet.excess) + fleet.pivot * on
    if stores:
        charge, discharge = by_step(stores.charge), by_step(stores.discharge)
        level = stores.initial + by_step(stores.gained)
        # Charging while discharging is mere rounding here, or a lossless store's idle loop.
        both = np.minimum(charge, discharge)
        charge, discharge = charge - both, discharge - both
    forecasts = operator.forecast_mw.copy()
    forecasts[model.curtailable] -= by_step(model.curtailed)
    schedule = Schedule(
        on=on > 0.5,
        output_mw=output,
        reserve_mw=np.zeros_like(output),
        forecast_mw=forecasts,
        charge_mw=charge,
        discharge_mw=discharge,
        level_mwh=level,
        tie_mw={tie.name: flow for tie, flow in zip(model.ties, by_step(model.flow), strict=True)},
        prices=np.zeros((len(operator.buses), operator.steps)),
        shiftable_mw=by_step(model.shifted) if operator.shiftable else None,
        dc_line_mw=by_step(model.dc_flow) if operator.dc_lines else None,
    )
    may_fall_short = operator.reserve_shortfall_cost is not None
    schedule = _with_reserve(schedule, model) if with_reserve or may_fall_short else schedule
    return model.extension.entered(schedule, point.__getitem__) if model.extension else schedule


def _with_reserve(schedule: Schedule, model: Model) -> Schedule:
    operator, shortfall = model.operator, None
    limits = UnitLimits(operator)
    reserve = limits.available_reserve(schedule.on, schedule.output_mw, operator.reserve_within_ramp)
    if operator.reserve_shortfall_cost is not None:
        shortfall = np.maximum(model.requirement - reserve.sum(axis=0), 0)
    return replace(schedule, reserve_mw=reserve, reserve_shortfall_mw=shortfall)
