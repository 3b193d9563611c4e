"""All operators' models as one, joined at the ties: what the negotiation is measured against."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import cvxpy as cp
import numpy as np

from agents.model.operator_model import Model
from agents.model.own_model import Extend, model_of
from agents.model.piece import Piece
from agents.solving.adapters.mixed_integer import OutOfTimeError
from agents.solving.diagnosis import forgiving
from agents.solving.model_solver import ModelSolver
from agents.solving.optimum import UNWATCHED, Oversight, optimum
from agents.solving.own_totals import refuse_totals
from agents.solving.self_check import check_schedules
from grid.data.operator import Operator
from grid.data.revision import Revision
from grid.data.rolling import Rolling, kept_part
from grid.data.schedule import Schedule
from protocol.errors import InfeasibleError
from protocol.terms import ISO, Array, Terms
from protocol.windows import Windows


@dataclass(frozen=True, eq=False)
class Pooled:
    schedules: dict[str, Schedule]
    flows: Array  # by tie and hour
    prices: Array
    lower_bound: float | None  # None if the solver gives none
    within_gap: bool


def solve_rolling(
    terms: Terms,
    operators: Mapping[str, Operator],
    windows: Windows,
    solver: str | None,
    gap: float,
    seconds: float | None,
    extend: Mapping[str, Extend] | None = None,
    revisions: Mapping[str, Revision] | None = None,
    oversight: Oversight = UNWATCHED,
) -> Pooled:
    """Window by window, each with its share of the time left. Their bounds do not add up.

    A revision's schedules are whole, and its flows and prices begin at the seam.
    """
    if not windows.rolls:
        return solve_pooled(terms, operators, solver, gap, seconds, extend, None, oversight)
    for name, own in (extend or {}).items():
        refuse_totals(terms, operators[name], own, windows.current.steps)
    ways = {name: Rolling(operator, (revisions or {}).get(name)) for name, operator in operators.items()}
    models: dict[str, Model] = {}
    done: dict[int, Pooled] = {}  # what is kept, by first step
    end, is_late = time.monotonic() + (seconds or 0), False
    while True:
        window, cut = windows.current, {name: way.within(windows.current) for name, way in ways.items()}
        # Where its share gave no schedule, the first that is found will do.
        share = seconds and (end - time.monotonic()) * (1 if is_late else windows.share)
        try:
            pooled = solve_pooled(
                window.of_terms(terms), cut, solver, is_late or gap, share, extend, models, oversight
            )
        except OutOfTimeError:
            if is_late or windows.is_last:
                raise
            is_late = True
            continue
        except InfeasibleError as error:
            windows.widen_or_raise(error)
            done = {first: kept for first, kept in done.items() if first < windows.current.first}
            ways = {name: way.back_to(len(done)) for name, way in ways.items()}
            continue
        for name, way in ways.items():
            way.keep(kept_part(pooled.schedules[name], window))
        flows, prices = pooled.flows[:, : window.kept], pooled.prices[:, : window.kept]
        done[window.first], is_late = (
            Pooled({}, flows, prices, None, pooled.within_gap and not is_late),
            False,
        )
        if windows.is_last:
            break
        windows.advance()
    return Pooled(
        {name: way.joined() for name, way in ways.items()},
        np.hstack([kept.flows for kept in done.values()]),
        np.hstack([kept.prices for kept in done.values()]),
        None,
        all(kept.within_gap for kept in done.values()),
    )


def solve_pooled(
    terms: Terms,
    operators: Mapping[str, Operator],
    solver: str | None,
    gap: float,
    seconds: float | None,
    extend: Mapping[str, Extend] | None = None,
    models: dict[str, Model] | None = None,
    oversight: Oversight = UNWATCHED,
) -> Pooled:
    """`gap` is on the exact cost: tangents are refined until it holds there too.

    `models` holds the last window's, and is left with this one's.
    """
    deadline = None if seconds is None else time.monotonic() + seconds
    models = {} if models is None else models
    for name in terms.operators:
        models[name] = model_of(
            operators[name], terms.ties_of(name), (extend or {}).get(name), models.get(name)
        )
    model_solver = ModelSolver(list(models.values()), solver)
    if terms.ties:
        model_solver.add(_ends_alike(terms, models))
    point, bound, within_gap = forgiving(
        model_solver, lambda: optimum(model_solver, gap, deadline, oversight)
    )
    schedules = {name: model_solver.schedule(model, point, point) for name, model in models.items()}
    iso, ties = operators[ISO], schedules[ISO].tie_mw
    for disco in terms.discos:
        schedules[disco] = replace(
            schedules[disco], tie_mw={tie: ties[tie] for tie in schedules[disco].tie_mw}
        )
    check_schedules(model_solver, point, {model: schedules[name] for name, model in models.items()})
    prices = schedules[ISO].prices[[iso.buses[iso.tie_buses[tie.name]] for tie in terms.ties]]
    flows = np.array(list(ties.values())).reshape(-1, terms.steps)
    bound = bound and bound * terms.step_hours  # the objective is money per hour
    return Pooled(schedules, flows, prices, bound if model_solver.proves_bounds else None, within_gap)


def _ends_alike(terms: Terms, models: Mapping[str, Model]) -> Piece:
    """Both ends of a tie have one flow, and one through flow."""
    iso, discos = models[ISO], [models[disco] for disco in terms.discos]
    piece = Piece([_alike(iso.flow, iso.ties, [(model.flow, model.ties) for model in discos])])
    if iso.joins:
        ends = [(model.joins.through, model.joins.ties) for model in discos if model.joins]
        piece.constraints.append(_alike(iso.joins.through, iso.joins.ties, ends))
    return piece


def _alike(
    at_iso: Any, ties: Sequence[object], ends: Sequence[tuple[Any, Sequence[object]]]
) -> cp.Constraint:
    order = [*map(ties.index, (tie for _, own in ends for tie in own))]
    return cast(cp.Constraint, at_iso[order] == cp.vstack([flows for flows, _ in ends]))
