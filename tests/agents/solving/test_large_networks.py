"""Flows by line, and sifting them, give what shift factors give, on seeded grids where many lines bind."""

from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest

from agents.model.operator_model import Model
from agents.solving import watching
from agents.solving.adapters import clarabel_adapter
from agents.solving.model_solver import ModelSolver
from agents.solving.program import Program
from grid.data.operator import Storage
from grid.physics.cycles import around_cycles, leaving
from tests.support.builders import forecast, iso, line, unit

SIDE, STEPS = 5, 4


def lattice(seed, *, units_a_bus=2, **line_fields):
    """Every bus can serve its own load, dearly, so tight lines leave it feasible."""
    dice, buses = np.random.default_rng(seed), range(1, SIDE**2 + 1)
    pairs = [(bus, bus + 1) for bus in buses if bus % SIDE] + [(bus + SIDE, bus) for bus in buses[:-SIDE]]
    lines = [
        line(*ends, dice.uniform(0.01, 0.3), name=f"l{n}", limit_mw=dice.uniform(15, 40), **line_fields)
        for n, ends in enumerate([*pairs, pairs[0]])
    ]
    lines.append(line(7, 13, name="shifter", limit_mw=60, shift_deg=1))
    units = [
        unit(f"g{bus}.{n}", 0, 120 / units_a_bus, bus=bus, cost_linear=dice.uniform(5, 90), must_run=True)
        for bus in buses
        for n in range(units_a_bus)
    ]
    loads = [forecast(f"d{bus}", "load", dice.uniform(10, 60, STEPS), bus=bus, sigma=0.03) for bus in buses]
    store = Storage("store", "9", 10, 20, charge_efficiency=0.9, discharge_efficiency=0.9)
    return iso([0] * STEPS, lines=lines, units=units, forecasts=loads, storage=[store])


def solver_of(operator):
    return ModelSolver([Model(operator, ())])


def has_flows(solver):
    return any(group.weights is None for group in solver.watched)


def test_the_laws_leave_just_the_flows_that_injections_drive():
    network = Model(lattice(0), ()).network
    lines, count = network.operator.lines, len(network.operator.buses)
    ends = network.rows_of([x.from_bus for x in lines]), network.rows_of([x.to_bus for x in lines])
    cycles = around_cycles(*ends, np.array([x.x_pu for x in lines]), count)
    laws = np.vstack([leaving(*ends, count).toarray()[1:], cycles.toarray()])
    injected = np.random.default_rng(1).normal(size=count)
    flows = np.linalg.solve(laws, np.append(injected[1:], np.zeros(cycles.shape[0])))
    assert flows == pytest.approx(network.shift_factors.flows(injected))
    assert np.diff(cycles.indptr).max() <= 4


def solved_as_costs_move(operator):
    solver, dice, found = solver_of(operator), np.random.default_rng(3), []
    outputs = solver.columns(lambda model: model.fleet.excess)
    for spread in (0, 0.01, 1, 1, 30, 0.1):
        point = solver.relax(
            partial(Program.charged, columns=outputs, linear=dice.normal(0, spread, len(outputs)))
        )
        found.append((point.objective, solver.nodal_prices(solver.models[0], point)))
    return solver, found


@pytest.mark.parametrize("outages", [False, True])
@pytest.mark.parametrize("at_once", [True, False])
def test_both_forms_give_the_same_costs_and_prices_as_costs_move(monkeypatch, outages, at_once):
    operator = lattice(2, outage=outages)
    monkeypatch.setattr(watching, "_flows_are_quicker", lambda *_: False)
    _, dense = solved_as_costs_move(operator)
    monkeypatch.setattr(watching, "_flows_are_quicker", Mock(side_effect=[at_once, True]))
    solver, sparse = solved_as_costs_move(operator)
    assert has_flows(solver)
    assert (solver.watched[0].weights is None) == at_once
    for (cost, prices), (sparse_cost, sparse_prices) in zip(dense, sparse, strict=True):
        assert sparse_cost == pytest.approx(cost, rel=1e-6)
        assert sparse_prices == pytest.approx(prices, abs=0.05)


@pytest.mark.parametrize(("units_a_bus", "flows"), [(1, False), (12, True)])
def test_only_many_devices_behind_binding_lines_get_flows(units_a_bus, flows):
    solver = solver_of(lattice(4, units_a_bus=units_a_bus))
    solver.relax()
    assert solver.watched
    assert has_flows(solver) == flows


def test_a_small_change_is_solved_in_part_and_none_is_not_solved_again(monkeypatch):
    solver, sizes, solve = solver_of(lattice(4, units_a_bus=12)), [], clarabel_adapter._ConeForm.solve
    monkeypatch.setattr(
        clarabel_adapter._ConeForm,
        "solve",
        lambda form, *rest: sizes.append(len(form._rhs)) or solve(form, *rest),
    )
    solver.relax()
    whole, outputs = list(sizes), solver.columns(lambda model: model.fleet.excess)
    solver.relax()
    assert sizes == whole
    solver.relax(lambda program: program.charged(outputs[:5], 0.01))
    assert max(sizes[len(whole) :]) < whole[-1] / 3
