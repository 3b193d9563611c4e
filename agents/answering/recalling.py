"""An operator's first answer in a revision, which starts from its earlier schedule."""

import numpy as np

from agents.answering.ties import Ties
from agents.model.piece import Mask
from agents.solving.model_solver import Adjust, ModelSolver
from grid.data.revision import Revision
from protocol.tolerance import TOLERANCE_MW
from protocol.wire.messages import Request

_HOLDING = 300  # times β


def recalled(solver: ModelSolver, ties: Ties, request: Request, revision: Revision) -> tuple[Mask, Adjust]:
    """Its earlier commitment, and the problem to answer. With no cause to move, it keeps its flows.

    A sealed request has only the DISCOs' sums, so a DISCO goes by its own earlier flows and prices.
    """
    (model,), earlier = solver.models, revision.schedule
    span = slice(request.first_step, request.first_step + model.operator.steps)
    paid = revision.payments.of_ties(ties.names)
    flows, alpha = paid.flow_mw[:, span], -np.nan_to_num(paid.price[:, span])
    is_as_before = revision.is_current and len(ties.names) == len(model.ties)
    if model.operator.is_iso:
        is_as_before &= np.allclose(request.target, flows, 0, TOLERANCE_MW)
        flows, alpha = request.target, request.alpha
    chosen = np.zeros(solver.program.size, dtype=bool)
    chosen[solver.units] = earlier.on[:, span].ravel()
    if model.stores:
        is_charging = earlier.charge_mw[:, span] > earlier.discharge_mw[:, span]
        chosen[solver.program.columns(model.stores.is_charging)] = is_charging.ravel()
    return chosen[solver.integers], ties.priced(
        flows, alpha, request.beta * (_HOLDING if is_as_before else 1)
    )
