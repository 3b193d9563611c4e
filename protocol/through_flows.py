"""What is exchanged about a DISCO whose own lines join its ties, and so carry some of the ISO's power.

The flow on such a tie is negotiated in two rows, which add up to it. The row with the tie's name is what the
DISCO would draw there if all its ties had one angle. The other is the flow through it, which the ISO's angles
drive, and which sums to zero over its ties.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from protocol.terms import Array, Terms, Tie

_THROUGH = "/through"  # no tie's name holds a slash
# Of its tie's size. The ISO moves several MW to move one of these, so the rounds hold them more firmly.
_THROUGH_SIZE = 0.3


@dataclass(frozen=True, eq=False)
class Equivalent:
    """One DISCO's lines as the ISO's grid feels them (Kron's reduction), and the grid as they feel it."""

    ties: tuple[str, ...]
    mw_per_radian: Array  # the through flow at each tie, by the angle at each
    # The ISO adds these, for the DISCO's risk margins.
    rerouted: Array | None = None  # the through flow at each tie, by the MW drawn at each
    covariance: Array | None = (
        None  # of the through flows that others' errors drive, by pair of ties and step
    )

    def fits(self, ties: Iterable[str], steps: int) -> bool:
        count = len(self.ties)
        added = [part for part in (self.rerouted, self.covariance) if part is not None]
        return (
            len(set(self.ties).intersection(ties)) == count > 1
            and self.mw_per_radian.shape == (count, count)
            and [part.shape for part in added] in ([], [(count, count), (count**2, steps)])
            and all(np.isfinite(part).all() for part in (self.mw_per_radian, *added))
        )

    def within(self, steps: slice) -> "Equivalent":
        return self if self.covariance is None else replace(self, covariance=self.covariance[:, steps])


def through(tie: str) -> str:
    """The name of the row for the flow through this tie."""
    return tie + _THROUGH


def tie_of(row: str) -> str:
    return row.removesuffix(_THROUGH)


def is_through(row: str) -> bool:
    return row.endswith(_THROUGH)


def all_fit(equivalents: Sequence[Equivalent], ties: Sequence[Tie], steps: int) -> bool:
    """Whether each is for some ties of one DISCO, and no two are for the same."""
    owner = {tie.name: tie.owner for tie in ties}
    owners = [{owner.get(tie) for tie in each.ties} for each in equivalents]
    return (
        all(each.fits(owner, steps) for each in equivalents)
        and all(len(own) == 1 for own in owners)
        and len(set().union(*owners)) == len(owners)
    )


def one_of_several(ties: Sequence[Tie]) -> tuple[Tie, ...]:
    """The ties whose DISCO has others."""
    count = Counter(tie.owner for tie in ties)
    return tuple(tie for tie in ties if count[tie.owner] > 1)


def with_through_rows(ties: Sequence[Tie]) -> tuple[Tie, ...]:
    """All that is negotiated. The terms do not say which ties are joined, so any that may be has a row."""
    rows = (
        Tie(through(t.name), _THROUGH_SIZE * t.limit_mw, t.tlop, disco=t.owner) for t in one_of_several(ties)
    )
    return *ties, *rows


def largest_flows(ties: Sequence[Tie]) -> dict[str, float]:
    """By row. Where a flow has two parts, only their sum has a limit."""
    unlimited = {name: np.inf for tie in one_of_several(ties) for name in (tie.name, through(tie.name))}
    return {tie.name: tie.limit_mw for tie in ties} | unlimited


def whole_flows(rows: Sequence[str], flows: Array) -> dict[str, Array]:
    """By tie, from the negotiated rows."""
    whole: dict[str, Array] = {}
    for row, mw in zip(rows, flows, strict=True):
        whole[tie_of(row)] = np.asarray(whole[tie_of(row)] + mw) if tie_of(row) in whole else mw
    return whole


def by_tie(terms: Terms, rows: Sequence[str], flows: Array, alpha: Array) -> tuple[Array, Array]:
    """The flow and price of each tie of the terms. One without a row is open, and has no price."""
    whole, prices = whole_flows(rows, flows), dict(zip(rows, -alpha, strict=True))
    zero = np.zeros(terms.steps)
    return (
        np.reshape([whole.get(tie.name, zero) for tie in terms.ties], (-1, terms.steps)),
        np.reshape([prices.get(tie.name, np.nan + zero) for tie in terms.ties], (-1, terms.steps)),
    )
