"""The last look at a schedule before it is called agreed. A solver's word is not enough."""

from collections.abc import Iterator, Mapping

import numpy as np

from agents.model.ample import PLACEHOLDER_MW
from agents.model.operator_model import Model
from agents.solving.adapters.interface import SolverError
from agents.solving.model_solver import ModelSolver
from agents.solving.point import Point
from grid.data.schedule import Schedule, step_name
from grid.physics.margins import tie_range
from protocol.terms import Array
from protocol.tolerance import TOLERANCE_MW, amount


def check_schedules(model_solver: ModelSolver, point: Point, schedules: Mapping[Model, Schedule]) -> None:
    """Raises SolverError unless every constraint holds, at the schedules' commitments and flows."""
    program, x = point.program, point.x.copy()
    for model, schedule in schedules.items():
        x[program.columns(model.fleet.is_on if model.fleet else None)] = schedule.on.ravel()
        x[program.columns(model.flow)] = np.ravel([schedule.tie_mw[tie.name] for tie in model.ties])
    slacks = np.concatenate([model_solver.imbalances, model_solver.reserve_shortages, model_solver.overloads])
    x[slacks[slacks < len(x)]] = 0
    breaches = [found for model, schedule in schedules.items() for found in _beyond_limits(model, schedule)]
    if breaches := breaches or list(_beyond_program(model_solver, point, x)):
        raise SolverError(f"the schedule fails its own check: {breaches[0]}")


def _beyond_limits(model: Model, schedule: Schedule) -> Iterator[str]:
    """What the program may lack: unwatched lines, and the true range of placeholders and ties."""
    operator, network = model.operator, model.network

    def place(step: int) -> str:
        return f"{operator.name}, {step_name(operator, step)}"

    if operator.lines and not operator.is_ac:
        for limit, mw in network.loaded(network.injections(schedule), 0).items():
            if mw > TOLERANCE_MW:
                yield f"{place(limit.hour)}: {network.describe(limit)} is {amount(mw)} MW past its limit"
    for tie in model.ties:
        flow, (lowest, highest) = schedule.tie_mw[tie.name], tie_range(operator, tie)
        if flow.any() and (past := np.maximum(flow - highest, lowest - flow)).max() > TOLERANCE_MW:
            yield f"{place(int(past.argmax()))}: tie {tie.name} is {amount(past.max())} MW past its limit"
    sized = [(f"tie {tie.name}", tie.limit_mw, schedule.tie_mw[tie.name]) for tie in model.ties]
    sized += [
        (f"unit {unit.name}", max(unit.p_max_mw, -unit.p_min_mw), mw)
        for unit, mw in zip(operator.units, schedule.output_mw, strict=True)
    ]
    for name, size, used in sized:
        if size >= PLACEHOLDER_MW and abs(np.abs(used).max() - model.ample.ceiling) < TOLERANCE_MW:
            yield (
                f"{operator.name}: the limit of {name}, {size:g} MW, was taken for a placeholder and cut to "
                f"{model.ample.ceiling:g} MW, which is not enough; give a limit below {PLACEHOLDER_MW:g}"
            )


def _beyond_program(model_solver: ModelSolver, point: Point, x: Array) -> Iterator[str]:
    program = point.program
    outside = np.maximum(program.lower - x, x - program.upper)
    outside[model_solver.columns(lambda model: model.flow)] = 0  # held for a round; their range is checked
    if not outside.max() <= TOLERANCE_MW:
        yield f"a variable is {amount(outside.max())} outside its bounds"
    excess = program.matrix @ x - program.rhs
    excess = np.where(program.equality, np.abs(excess), excess)
    for row in np.flatnonzero(~(excess <= TOLERANCE_MW)):
        entries = program.matrix[[row]]
        # A row in other units, such as a cost curve's, may miss by what so many MW are worth in it.
        per_mw = np.abs(entries.data[~program.integer[entries.indices]]).max(initial=1)
        if not excess[row] <= TOLERANCE_MW * per_mw:
            yield f"{_row_name(model_solver, point, set(entries.indices))} is missed by {amount(excess[row])}"


def _row_name(model_solver: ModelSolver, point: Point, columns: set[int]) -> str:
    for model in model_solver.models:
        for name, slack in (("the balance", model.shortage), ("the reserve", model.reserve_shortage)):
            for step, column in enumerate(point.program.columns(slack)):
                if column in columns:
                    return f"{model.operator.name}, {step_name(model.operator, step)}: {name}"
    return "a constraint"
