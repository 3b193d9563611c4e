"""AC feeders as a mixed-integer search sees them.

Each network is linearised around the latest convex solution. Every other guide, such as a commitment that
turned out to have no power flow, adds its tangents of the limits that are convex.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from agents.model.feeder import Feeder
from agents.solving.ac.feeders import AcPoint, Feeders, FeederView, carried_at, with_limits, with_network
from agents.solving.ac.linearisation import Linearisation, reachable
from agents.solving.point import Point
from agents.solving.program import Program
from agents.solving.tangents import tangents_at
from grid.physics.feeder_limits import CONVEX

_BESIDE_CENTRE = np.array([0.025, 0.08, 0.2, 0.5])  # of the most that the feeder carries


def with_networks(feeders: Feeders, program: Program, guides: Sequence[Point], *, loose: bool) -> Program:
    """A `loose` program allows invented losses and overvoltage, so if it has no solution, none exists."""
    latest = next((guide for guide in reversed(guides) if isinstance(guide, AcPoint)), None)
    others = [guide for guide in guides if guide is not latest]
    for feeder, view in (latest.views if latest else feeders.views).items():
        program = _with_feeder(program, feeder, view, others, priced=bool(latest), loose=loose)
    return program


def _with_feeder(
    program: Program, feeder: Feeder, view: FeederView, others: Sequence[Point], *, priced: bool, loose: bool
) -> Program:
    around = view.around
    if feeder.carried is None:
        return with_network(program, around)
    elsewhere = [carried_at(point, feeder) for point in others]
    watched = around.watched
    for carried in elsewhere:
        cut = Linearisation(
            feeder, reachable(feeder, around.flow.injected, feeder.injected(carried)), watched
        )
        program = with_limits(program, cut, np.isin(feeder.limits.kind[cut.rows], CONVEX))
        program, watched = _with_import_limit(program, cut), cut.watched
    if not np.array_equal(watched, around.watched):
        around = Linearisation(feeder, around.flow, watched)
    program = with_network(program, around, loose=loose)
    if not priced or view.curvature is None:
        return program
    columns, centre = program.columns(feeder.carried), around.centre.ravel()
    beside = np.outer(_BESIDE_CENTRE, np.full(len(centre), np.abs(around.flow.received).max() + 0.1))
    points = np.vstack([-beside, beside, *(carried.ravel() - centre for carried in elsewhere)])
    return tangents_at(program.pulled(columns, centre, view.curvature.ravel()), columns, points)


def _with_import_limit(program: Program, cut: Linearisation) -> Program:
    """The tie's flow, with these losses in place of the program's own, stays below its bound."""
    feeder, horizon = cut.feeder, cut.feeder.operator.steps
    if feeder.imports is not None:  # the rows of the ties' loading stand in
        return program
    flow = program.columns(feeder.tie_flow)
    rows = sparse.hstack([cut.losses.matrix(horizon, cut.losses.steps, horizon), sparse.eye_array(horizon)])
    columns = np.concatenate([program.columns(feeder.carried), program.columns(feeder.losses), flow])
    # Where the balance may fall short, as when a failure is explained, the bound says nothing.
    firm = program.upper[program.columns(feeder.beyond)].reshape(-1, horizon).max(axis=0) == 0
    return program.with_rows(rows.tocsr()[firm], columns, (program.upper[flow] - cut.losses.constant)[firm])
