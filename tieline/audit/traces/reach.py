"""What earlier releases told the ISO of the DISCOs' flexibility, as flows that they could have answered."""

import numpy as np

from protocol.terms import Array
from protocol.wire.messages import Request
from protocol.wire.stored import Reach


def reach_of(request: Request) -> Reach | None:
    reach: Reach | None = getattr(request, "reach", None)
    return reach


def ends_of_reach(request: Request, reach: Reach, *, with_up: bool = True) -> list[Array]:
    """By tie and step. A store cannot stay at one end all day, so it goes to each by turns."""
    least, most = request.target - reach.down, request.target + reach.up * with_up
    if not (shifting := reach.shifting):
        return [least, most]
    rows = [request.ties.index(tie) for tie in shifting.ties]
    lowest, highest = np.zeros((2, *most.shape))
    lowest[rows], highest[rows] = shifting.lowest, shifting.highest
    is_odd = np.arange(most.shape[1]) % 2 == 1
    return [least + lowest, *(most + np.where(turn, lowest, highest) for turn in (is_odd, ~is_odd))]
