"""What is inferred of a DISCO is inferred from all its ties together, so their rows are added up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from protocol.terms import Array, Terms, Tie
from tieline.audit.traces.rounds import Side


def whole_ties(ties: Sequence[Tie]) -> tuple[Tie, ...]:
    """One for each DISCO, under its name and with the sum of its limits."""
    whole: dict[str, Tie] = {}
    for tie in ties:
        before = whole[tie.owner].limit_mw if tie.owner in whole else 0
        whole[tie.owner] = replace(tie, name=tie.owner, limit_mw=before + tie.limit_mw)
    return tuple(whole.values())


class Owners:
    """Of the rows of some arrays. Through flows add up to nothing, and are left out."""

    def __init__(self, terms: Terms, rows: Sequence[str]) -> None:
        owner = {tie.name: tie.owner for tie in terms.ties}
        self.rows: dict[str, list[int]] = {}
        for number, row in enumerate(rows):
            if row in owner:
                self.rows.setdefault(owner[row], []).append(number)
        self.names, self._as_they_are = tuple(self.rows), len(self.rows) == len(rows)

    def total(self, values: Array) -> Array:
        return (
            values if self._as_they_are else np.array([values[own].sum(axis=0) for own in self.rows.values()])
        )

    def mean(self, values: Array) -> Array:
        return self.total(values) / self.total(np.ones((len(values), 1)))

    def side(self, side: Side) -> Side:
        """With an α and a β that give a weighted mean of the ties' prices."""
        if self._as_they_are:
            return side
        softness = 1 / np.maximum(side.beta, 1e-12) ** 2
        alpha, beta = self.total(softness * side.alpha) / self.total(softness), self.total(softness) ** -0.5
        return replace(
            side, target=self.total(side.target), flows=self.total(side.flows), alpha=alpha, beta=beta
        )
