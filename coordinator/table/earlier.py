"""The agreement that a revision starts from, in the plain values that a trace's header can hold."""

from collections.abc import Sequence

import numpy as np

from coordinator.table.rounds import NegotiatingTable
from protocol.terms import Array, Terms
from protocol.through_flows import tie_of

EarlierAgreement = dict[str, list[list[float | None]]]  # by tie: its flows, and its prices or None


def begin_at(earlier: EarlierAgreement, terms: Terms, table: NegotiatingTable) -> tuple[Array, Array]:
    """Gives the table its start, and returns the flows and α of the past.

    The flows are of no use as a start if a tie was islanded, or if they hold flows through a DISCO.
    """
    flows, prices = _flows_and_prices(earlier, list(map(tie_of, table.ties)), terms.steps)
    ahead, past = prices[:, table.window.span], np.s_[:, : terms.first_step]
    table.past_steps, is_priced = terms.first_step, ~np.isnan(ahead)
    if is_priced.any():
        table.start = -np.where(is_priced, ahead, ahead[is_priced].mean())
    if is_priced.all() and not table.is_through.any():
        table.earlier = flows[:, table.window.span]
    return (flows * ~table.is_through)[past], -np.nan_to_num(prices[past])


def after_past(earlier: EarlierAgreement | None, terms: Terms, flows: Array, prices: Array) -> Array:
    """The flows and prices of the whole horizon, from those of its last steps."""
    both = np.array([flows, prices])
    if earlier is None:
        return both
    past = _flows_and_prices(earlier, [tie.name for tie in terms.ties], terms.steps)[..., : terms.first_step]
    return np.concatenate([past, both[..., terms.first_step - terms.steps :]], axis=2)


def _flows_and_prices(earlier: EarlierAgreement, ties: Sequence[str], steps: int) -> Array:
    """Both by tie and step. A price is NaN where the tie was islanded."""
    return np.array([earlier[tie] for tie in ties], dtype=float).reshape(-1, 2, steps).swapaxes(0, 1)
