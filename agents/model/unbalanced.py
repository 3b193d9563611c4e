"""What an unbalanced feeder adds to an operator's model. Its network joins as linear rows, solve by solve."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from agents.model.piece import Piece
from agents.model.system import Source
from grid.data.operator import Operator
from grid.physics.unbalanced.flows import PhaseFlows
from grid.physics.unbalanced.limits import PhaseLimit, PhaseLimits
from protocol.terms import Tie


class UnbalancedFeeder:
    """`settings` is by lever and step, and None for a feeder without devices.

    `beyond` is the slack of each kind of limit, by step, and is bounded to zero.
    """

    def __init__(
        self,
        operator: Operator,
        tie: Tie,
        piece: Piece,
        tie_flow: cp.Variable,
        mw: Sequence[Source],
        output_mvar: cp.Variable | None,
    ) -> None:
        self.operator, self.tie_flow = operator, tie_flow
        self.flows = PhaseFlows(operator)
        self.limits = PhaseLimits(self.flows, tie)
        self.losses = piece.variable(operator.steps)
        self.beyond = piece.variable((len(PhaseLimit), operator.steps), 0, 0)
        powers = [sparse.diags_array(source.sign, format="csr") @ source.power for source in mw]
        if output_mvar is not None:
            has_any = np.flatnonzero([unit.q_min_mvar or unit.q_max_mvar for unit in operator.units])
            powers.append(sparse.eye_array(len(operator.units), format="csr")[has_any] @ output_mvar)
        self.settings = None
        if powers:
            self.settings = piece.variable((len(self.flows.levers), operator.steps))
            piece.constraints.append(self.settings == cp.vstack(powers))
