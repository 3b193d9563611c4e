"""The DISCOs' flexibility as the ISO's search may use it: a range, and energy that moves between steps."""

import numpy as np
from scipy import sparse

from agents.answering.ties import Ties
from agents.model.piece import Indices
from agents.solving.model_solver import Adjust, ModelSolver
from agents.solving.program import Program
from protocol.wire.messages import STORE_LOSS, Reach, Request


class Reaching:
    """A flow is what is shifted plus the rest, which alone is penalised. Other tasks shift nothing."""

    def __init__(self, solver: ModelSolver, steps: int) -> None:
        self._solver, self._steps = solver, steps
        self._added: dict[
            int, Indices
        ] = {}  # by a flow's first column: the rest, the shift's three parts and its sum

    def priced(self, ties: Ties, request: Request, reach: Reach) -> Adjust:
        penalised, shifting = ties.columns.reshape(-1, self._steps).copy(), reach.shifting
        bounds = []
        if shifting:
            rows = [request.ties.index(tie) for tie in shifting.ties]
            penalised[rows], idle, taken, given, total = self._columns(penalised[rows]).transpose(1, 0, 2)
            middle, half = (shifting.highest + shifting.lowest) / 2, (shifting.highest - shifting.lowest) / 2
            bounds += [(idle, middle, middle), (taken, 0 * half, half), (given, 0 * half, half)]
            bounds.append((total, shifting.least_sum, shifting.most_sum))
        connected = ties.connected(self._solver.program)
        ends = (limit[ties.columns].reshape(penalised.shape) for limit in (connected.lower, connected.upper))
        lowest, highest = np.clip([request.target - reach.down, request.target + reach.up], *ends)
        bounds.append((penalised, lowest, highest))
        priced = ties.priced(request.target, request.alpha, request.beta, penalised.ravel())

        def adjust(program: Program) -> Program:
            program = priced(program)
            for columns, lower, upper in bounds:
                program = program.bounded(columns.ravel(), lower.ravel(), upper.ravel())
            return program

        return adjust

    def _columns(self, flows: Indices) -> Indices:
        if len(new := flows[[first not in self._added for first in flows[:, 0].tolist()]]):
            program, count = self._solver.program, new.size
            # Free, since it stays in the program, and a stand-in flow may exceed its tie's limit.
            program, rest = program.with_columns(count)
            program, moved = program.with_columns(4 * count, 0, 0)
            one = sparse.eye_array(count)
            change = one - sparse.kron(sparse.eye_array(len(new)), sparse.eye_array(self._steps, k=-1))
            rows = sparse.block_array(
                [
                    [one, -one, -one, -one, one, None],
                    [None, None, None, (1 - STORE_LOSS) * one, -(1 + STORE_LOSS) * one, -change],
                ],
                format="csr",
            )
            rows.eliminate_zeros()
            self._solver.program = program.with_rows(
                rows, np.concatenate([new.ravel(), rest, moved]), 0, True
            )
            self._solver.penalised = np.append(self._solver.penalised, rest)
            by_tie = np.append(rest, moved).reshape(5, -1, self._steps).transpose(1, 0, 2)
            self._added |= dict(zip(new[:, 0].tolist(), by_tie, strict=True))
        return np.array([self._added[first] for first in flows[:, 0].tolist()])
