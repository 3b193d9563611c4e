"""One operator's chance-constrained unit commitment in CVXPY, for ISO and DISCO alike."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from agents.model import demand, system, tightening, units
from agents.model.ample import Ample
from agents.model.dc_lines import dc_flows
from agents.model.extension import Extension
from agents.model.feeder import Feeder, reactive_output
from agents.model.fleet import Fleet
from agents.model.indexing import NOTHING, add, total
from agents.model.joins import Joins
from agents.model.piece import Indices, Piece
from agents.model.storage import Stores
from agents.model.tie_flows import tie_flows
from agents.model.unbalanced import UnbalancedFeeder
from agents.model.unit_limits import UnitLimits
from grid.data.operator import Operator
from grid.physics.declared_errors import check_declared_error
from grid.physics.margins import reserve_requirement
from grid.physics.network import LineLimit, Network
from protocol.terms import Array, Tie
from protocol.through_flows import one_of_several


class Quantity(NamedTuple):
    items: tuple[str, ...]
    expression: cp.Expression  # by item and step


class Model:
    """Variables are shaped (item, step), and are None where the operator has no such item.

    Balance, reserve and line limits each have a slack that is bounded to zero. Its reduced cost is the
    constraint's price, and freeing it shows by how much an infeasible model misses.

    An `extended` model will get more constraints, so it leaves each unit's reserve free to be chosen.
    Where it can, it shares its units' rules with the `earlier` window's.
    """

    def __init__(
        self,
        operator: Operator,
        ties: Sequence[Tie],
        *,
        extended: bool = False,
        earlier: "Model | None" = None,
    ) -> None:
        self.operator, self.ties = operator, tuple(ties)
        self.extended = extended
        self.extension: Extension | None = None
        check_declared_error(operator, ties)
        self.network = Network(operator, ties)
        self.piece = Piece()
        self.requirement = reserve_requirement(operator, ties)
        self.ample = Ample(operator, ties, self.requirement)
        self.sources: list[system.Source] = []
        self._expected = np.zeros((len(operator.buses), operator.steps))
        buses = self.network.rows_of([forecast.bus for forecast in operator.forecasts])
        np.add.at(self._expected, buses, operator.forecast_signs[:, None] * operator.forecast_mw)

        self.fleet: Fleet | None = self._units(earlier) if operator.units else None
        self.stores = self._storage() if operator.storage else None
        self.curtailable = demand.reducible(operator)
        self.curtailed = self._curtailment() if len(self.curtailable) else None
        self.shifted = self._shifting() if operator.shiftable else None
        self.dc_flow = self._dc_lines() if operator.dc_lines else None
        self.flow = self._tie_flows() if ties else None
        self.joins: Joins | None = None
        if self.flow is not None and one_of_several(ties):
            self.joins = Joins(operator, ties, self.network.mesh, self.flow, self.piece, self.ample.ceiling)
        self.shortage, self.surplus, self.reserve_shortage = (
            self.piece.variable(operator.steps, 0, 0) for _ in range(3)
        )
        self.reserve_shortfall: cp.Variable | None = None
        if self.requirement.any():
            self._reserve()
        self.piece.costs = [cost for cost in self.piece.costs if cost is not NOTHING]
        self.feeder: Feeder | None = None
        self.unbalanced: UnbalancedFeeder | None = None
        if operator.is_ac:
            self._feeder()
        self._connect()

    def _inject(self, buses: Iterable[str], power: cp.Expression, sign: Array | float = 1.0) -> None:
        rows = self.network.rows_of(list(buses))
        self.sources.append(system.Source(rows, power, sign * np.ones(len(rows))))

    def _units(self, earlier: "Model | None") -> Fleet:
        operator, piece = self.operator, self.piece
        limits = UnitLimits(operator, self.ample.unit_range)
        cap = tightening.reserve_cap(limits, self.requirement, operator.reserve_within_ramp)
        if self.extended:
            cap = np.minimum(limits.reserve_max, limits.p_max - limits.p_min)
        known = earlier.fleet if earlier else None
        if not (fleet := known and known.for_window(limits, capped=cap is not None)):
            fleet = Fleet(limits, capped=cap is not None, within_ramp=operator.reserve_within_ramp)
            units.write_rules(fleet)
        units.write_beginning(fleet, piece)
        if cap is not None:
            piece.constraints += units.reserve_limits(fleet, cap)
        self._inject((unit.bus for unit in operator.units), fleet.output)
        return fleet

    def _storage(self) -> Stores:
        stores = Stores(self.operator, self.piece, self.ample.store_power)
        self._inject((store.bus for store in self.operator.storage), stores.discharge - stores.charge)
        return stores

    def _curtailment(self) -> cp.Variable:
        operator, rows = self.operator, self.curtailable
        curtailed = demand.curtailment(operator, self.piece, rows)
        self._inject((operator.forecasts[row].bus for row in rows), curtailed, -operator.forecast_signs[rows])
        return curtailed

    def _shifting(self) -> cp.Variable:
        drawn = demand.shifting(self.operator, self.piece)
        self._inject((load.bus for load in self.operator.shiftable), drawn, -1)
        return drawn

    def _dc_lines(self) -> cp.Variable:
        sent, arrives = dc_flows(self.operator, self.piece, self.ample.ceiling)
        self._inject((line.from_bus for line in self.operator.dc_lines), sent, -1)
        self._inject((line.to_bus for line in self.operator.dc_lines), arrives)
        return sent

    def _tie_flows(self) -> cp.Variable:
        operator = self.operator
        flow = tie_flows(operator, self.ties, self.piece, self.ample.tie_flow)
        self._inject((operator.tie_buses[tie.name] for tie in self.ties), flow, -1 if operator.is_iso else 1)
        return flow

    def _reserve(self) -> None:
        missing: cp.Expression = self.reserve_shortage
        if (price := self.operator.reserve_shortfall_cost) is not None:
            self.reserve_shortfall = self.piece.variable(self.operator.steps, 0, 2 * self.requirement)
            self.piece.costs.append(total(price, self.reserve_shortfall))
            missing = missing + self.reserve_shortfall
        held = self.fleet.reserve if self.fleet else None
        self.piece.constraints.append(system.spinning_reserve(held, self.requirement, missing))

    def _feeder(self) -> None:
        operator, piece, flow = self.operator, self.piece, self.flow
        assert flow is not None
        devices = [source for source in self.sources if source.power is not flow]
        mvar = reactive_output(operator, piece, self.fleet.is_on, self.ample.ceiling) if self.fleet else None
        if operator.circuit:
            self.unbalanced = UnbalancedFeeder(operator, self.ties[0], piece, flow, devices, mvar)
        else:
            self.feeder = Feeder(operator, self.ties, piece, flow, devices, self.curtailed, mvar, self.joins)

    def _connect(self) -> None:
        """The network. In DC it is the balance alone, until `line_limits` adds those that come to matter."""
        missing = self.shortage - self.surplus
        if feeder := self.feeder or self.unbalanced:
            missing -= feeder.losses
        self.piece.constraints.append(system.balance(self.sources, self._expected, missing))
        if self.joins and self.feeder and self.feeder.imports is not None:
            self.joins.meter(self.feeder.imports)
        elif self.joins:
            self.joins.divide(self.sources, self._expected)

    def line_limits(
        self, limits: Sequence[LineLimit], weights: Array, room: Array, missing: cp.Expression
    ) -> cp.Constraint:
        """(9) for some lines and steps, by their shift factors."""
        steps = np.array([limit.hour for limit in limits], dtype=np.intp)
        return system.line_limits(self.sources, self._expected, weights, steps, room, missing)

    @property
    def imbalances(self) -> list[cp.Variable | None]:
        joins = self.joins
        return [self.shortage, self.surplus, *((joins.shortage, joins.surplus) if joins else ())]

    @property
    def negotiated(self) -> list[cp.Variable | None]:
        """Where a penalty on the ties may lie."""
        return [self.flow, *((self.joins.drawn, self.joins.through) if self.joins else ())]

    @property
    def pieces(self) -> list[Piece]:
        return [self.fleet.rules, self.piece] if self.fleet else [self.piece]

    @cached_property
    def injection(self) -> cp.Expression:
        """Net MW by bus and step, of all devices, forecasts and ties."""
        buses = len(self.operator.buses)
        placed = (_placing(source.buses, source.sign, buses) @ source.power for source in self.sources)
        return sum(placed, cp.Constant(self._expected))

    @cached_property
    def forecast(self) -> cp.Expression:
        """Scheduled MW by forecast and step: the mean, less what is curtailed or shed."""
        means, rows = self.operator.forecast_mw, self.curtailable
        if self.curtailed is None:
            return cp.Constant(means)
        return add(_placing(rows, -np.ones(len(rows)), len(means)) @ self.curtailed, means)

    def quantities(self) -> dict[str, Quantity]:
        """What further constraints and costs may be written in."""
        operator, found = self.operator, {"injection": Quantity(tuple(self.operator.buses), self.injection)}
        for items, holder, names in (
            (operator.units, self.fleet, ("output", "is_on", "starts", "stops", "reserve")),
            (operator.storage, self.stores, ("charge", "discharge", "level")),
            (operator.forecasts, self, ("forecast",)),
            (operator.shiftable, self, ("shifted",)),
            (operator.dc_lines, self, ("dc_flow",)),
            (self.ties, self, ("flow",)),
        ):
            for name in names if items else ():
                found[name] = Quantity(tuple(item.name for item in items), getattr(holder, name))
        return found


def _placing(rows: Indices, factors: Array, size: int) -> sparse.csc_array:
    """Moves each item, times its factor, to its row among `size`."""
    return sparse.csc_array((factors, rows, np.arange(len(rows) + 1)), shape=(size, len(rows)))
