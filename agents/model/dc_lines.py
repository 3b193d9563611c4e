"""DC lines inside an operator's grid, by line and step."""

import cvxpy as cp
import numpy as np

from agents.model.indexing import add, column, times, total
from agents.model.piece import Piece
from grid.data.operator import Operator
from grid.data.schedule import factors


def dc_flows(operator: Operator, piece: Piece, ceiling: float) -> tuple[cp.Variable, cp.Expression]:
    """What is sent, between min_mw and max_mw, and what arrives: sent - loss_mw - loss_share * sent."""
    lines = operator.dc_lines
    lowest = column([x.min_mw for x in lines]) * factors(operator, [x.min_profile for x in lines])
    highest = column([x.max_mw for x in lines]) * factors(operator, [x.max_profile for x in lines])
    lowest, highest = np.clip(-ceiling, lowest, highest), np.clip(ceiling, lowest, highest)
    sent = piece.variable((len(lines), operator.steps), lowest, highest)
    price = column([x.cost for x in lines]) * factors(operator, [x.cost_profile for x in lines])
    piece.costs.append(total(price, sent))
    loss = np.broadcast_to(column([line.loss_mw for line in lines]), sent.shape)
    return sent, add(times(1 - column([line.loss_share for line in lines]), sent), -loss)
