"""The agreement that a revision starts from, in the plain values that a trace's header can hold."""

from collections.abc import Sequence

import numpy as np

from protocol.terms import Array, Terms, Tie

EarlierAgreement = dict[str, list[list[float | None]]]  # by tie: its flows, and its prices or None


def flows_and_prices(earlier: EarlierAgreement, ties: Sequence[Tie], steps: int) -> Array:
    """Both by tie and step. A price is NaN where the tie was islanded."""
    return np.array([earlier[tie.name] for tie in ties], dtype=float).reshape(-1, 2, steps).swapaxes(0, 1)


def after_past(earlier: EarlierAgreement | None, terms: Terms, flows: Array, prices: Array) -> Array:
    """The flows and prices of the whole horizon, from those of its last steps."""
    both = np.array([flows, prices])
    if earlier is None:
        return both
    past = flows_and_prices(earlier, terms.ties, terms.steps)[..., : terms.first_step]
    return np.concatenate([past, both[..., terms.first_step - terms.steps :]], axis=2)
