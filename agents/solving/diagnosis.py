"""Why a model is infeasible: the step, the constraint and the MW that are missing."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from agents.model.operator_model import Model
from agents.solving.ac.shortfalls import feeder_shortfalls
from agents.solving.adapters.interface import Effort, OutOfTimeError, SolverError
from agents.solving.model_solver import Adjust, ModelSolver, unchanged
from agents.solving.point import Point
from agents.solving.program import Program
from agents.solving.unbalanced.sequence import unbalanced_shortfalls
from grid.data.schedule import step_name
from grid.data.storage import unreachable_levels
from grid.physics.margins import tie_range
from protocol.errors import InfeasibleError
from protocol.terms import Array
from protocol.tolerance import FORGIVEN_MW, SOLVED_MW, amount

Answer = TypeVar("Answer")

_SHOWN = 10
_ROOM_MW = SOLVED_MW / 5  # that an interior-point solver needs inside a limit


def explain(model_solver: ModelSolver, adjust: Adjust = unchanged) -> str:
    """One line per shortfall, for the smallest relaxation that makes the model feasible."""
    own = [model.extension.suspected(model.operator.name) for model in model_solver.models if model.extension]
    return "\n".join([*filter(None, own), _causes(model_solver, adjust)])


def feasible(point: Point | None, model_solver: ModelSolver, adjust: Adjust = unchanged) -> Point:
    if point is None:
        raise InfeasibleError(explain(model_solver, adjust))
    return point


def _causes(model_solver: ModelSolver, adjust: Adjust) -> str:
    causes = [cause for model in model_solver.models for cause in _contradictions(model)]
    if not causes:
        try:
            point = _least_short(model_solver, adjust)
        except OutOfTimeError:
            return "the time limit came before the cause was found"
        if point is None:
            if any(model.extended for model in model_solver.models):
                return "no schedule meets these constraints, even with load shed and lines overloaded"
            return "the units' ramps, minimum times and initial state contradict each other"
        if not (causes := list(_shortfalls(model_solver, point))):
            raise SolverError("the solver found no solution, although nothing is short; try another --solver")
    if len(causes) > _SHOWN:
        causes[_SHOWN:] = [f"and {len(causes) - _SHOWN} more"]
    return "\n".join(causes)


def forgiving(model_solver: ModelSolver, work: Callable[[], Answer], adjust: Adjust = unchanged) -> Answer:
    """Does the work. If that fails only by less than `verify` allows, the model may miss by so much."""
    try:
        return work()
    except OutOfTimeError:
        raise
    except (InfeasibleError, SolverError):
        if not _forgive(model_solver, adjust):
            raise
    return work()


def _forgive(model_solver: ModelSolver, adjust: Adjust) -> bool:
    try:
        point = _least_short(model_solver, adjust)
    except SolverError:
        return False
    if point is None:
        return False
    slacks = model_solver.slacks
    short = point.x[slacks]
    if short.max() > FORGIVEN_MW:
        return False
    if (noticed := short > 1e-8).any():  # or else it is too little for the solver to say where
        slacks, short = slacks[noticed], short[noticed]
    allowed = model_solver.program.upper[slacks]
    model_solver.program = model_solver.program.bounded(slacks, 0, np.maximum(short + _ROOM_MW, allowed))
    return bool(np.any(short + _ROOM_MW / 2 > allowed))


def _least_short(model_solver: ModelSolver, adjust: Adjust) -> Point | None:
    effort = Effort(relative_gap=0.01, nodes=1000)
    while found := model_solver.search(lambda program: _elastic(model_solver, adjust(program)), effort):
        if not model_solver.watch_overloads(found.point):
            return found.point
    return None


def _contradictions(model: Model) -> Iterator[str]:
    """Conflicts that no dispatch can mend."""
    operator = model.operator
    for tie in model.ties:
        lowest, highest = tie_range(operator, tie)
        for step in np.flatnonzero(lowest - highest > 2 * FORGIVEN_MW).tolist():
            yield (
                f"{_place(model, step)}: the risk margin of tie {tie.name} exceeds its limit "
                f"of {tie.limit_mw:g} MW by {amount((lowest - highest)[step] / 2)} MW"
            )
    if model.fleet:
        limits = model.fleet.limits
        for row, (unit, torn) in enumerate(zip(operator.units, limits.must & ~limits.may, strict=True)):
            if torn.any():
                resting = torn[0] and -unit.min_down_h < limits.initial_h[row, 0] < 0
                why = "is in its minimum down time" if resting else "its maximum is below its minimum"
                yield f"{_place(model, int(torn.argmax()))}: unit {unit.name} must run, but {why}"
    for position, step, short in unreachable_levels(operator, FORGIVEN_MW):
        side = "short of" if short > 0 else "above"
        level = "final charge" if step == operator.steps - 1 else "level"
        name = operator.storage[position].name
        yield f"{_place(model, step)}: storage {name} is {amount(abs(short))} MWh {side} its {level}"


def _place(model: Model, step: int) -> str:
    return f"{model.operator.name}, {step_name(model.operator, step)}"


def _elastic(model_solver: ModelSolver, program: Program) -> Program:
    """Every slack freed, at prices that blame reserve before lines, and lines before the balance."""
    program = replace(program.without_costs(), centre=np.zeros(program.size))
    for columns, price in (
        (model_solver.reserve_shortages, 1),
        (model_solver.overloads, 2),
        (model_solver.imbalances, 1000),
    ):
        program = program.bounded(columns, 0, np.inf).charged(columns, price)
    return program


def _shortfalls(model_solver: ModelSolver, point: Point) -> Iterator[str]:
    found: list[tuple[int, int, str]] = []

    def note(model: Model, rank: int, step: int, text: str) -> None:
        found.append((rank, step, f"{_place(model, step)}: {text}"))

    def noticeable(slack: Array) -> Iterator[tuple[int, str]]:
        return ((index, amount(mw)) for index, mw in enumerate(slack.tolist()) if mw > SOLVED_MW)

    for model in model_solver.models:
        for step, mw in noticeable(point[model.shortage]):
            note(model, 0, step, f"power balance is {mw} MW short")
        for step, mw in noticeable(point[model.surplus]):
            note(model, 0, step, f"power balance has {mw} MW too much that nothing can absorb")
        for step, cause in feeder_shortfalls(model.feeder, point) if model.feeder else ():
            note(model, 1, step, cause)
        for step, cause in unbalanced_shortfalls(model.unbalanced, point) if model.unbalanced else ():
            note(model, 1, step, cause)
        for step, mw in noticeable(point[model.reserve_shortage]):
            note(model, 1, step, f"reserve is {mw} MW short{_reserve_advice(model)}")
    for watched in model_solver.watched:
        for index, mw in noticeable(point[watched.overload]):
            limit = watched.limits[index]
            line = watched.model.network.describe(limit)
            note(watched.model, 1, limit.hour, f"the limit of {line} is {mw} MW short")
    return (text for _, _, text in sorted(found))


def _reserve_advice(model: Model) -> str:
    if model.fleet:
        return ""
    remedy = "add one" if model.operator.is_iso else 'give its tie reserve = "iso" in scenario.toml'
    return f" (with no generators it can hold none: {remedy})"
