"""The sums of tie flows that a sealed run reveals, as both the coordinator and a DISCO work them out.

Every step has the total of all flows, and under congestion a few weighted sums, the rows. Whatever a DISCO
is told is one number per sum, the same for all DISCOs, which it spreads with its own weights.

Weights have a column for each tie, and for each through flow. A through flow is a sum by itself: the ISO's
grid drives it, and it is no secret of its DISCO's.
"""

import hashlib
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from protocol.terms import Array, Terms, Tie
from protocol.through_flows import is_through, with_through_rows
from protocol.wire.messages import Request

FEWEST_DISCOS = 2  # the total of one is its own flow
SEALABLE_METHODS = ("staged", "uncoordinated")
MOST_LEVERAGE = 0.9  # at 1 the sums determine a flow
LARGEST_WEIGHT = 127
EXTRA_TERMS = 2  # after the sums of flows: how far the flows moved, and how many commitments changed

_SHARE_RANGE = 5.0

Weights = NDArray[np.int8]
Columns = list[int] | slice

_ALL = slice(None)


def present(terms: Terms, absent: Iterable[str]) -> list[str]:
    """In the order of their names, since the parties' files may list the ties differently."""
    return sorted(set(terms.discos) - set(absent))


def _columns(terms: Terms, absent: Iterable[str]) -> list[Tie]:
    """In the order of all weights on the wire."""
    discos = set(present(terms, absent))
    return sorted(
        with_through_rows([tie for tie in terms.ties if tie.owner in discos]), key=lambda tie: tie.name
    )


def shares_of(limits: Array) -> Array:
    """Each DISCO's part of a shift: by tie limit, but never far from the median, as limits may be nominal."""
    limits = limits.clip(1e-9, 1e12)
    relative = np.clip(limits / np.median(limits), 1 / _SHARE_RANGE, _SHARE_RANGE)
    return np.asarray(relative / relative.sum())


def leverage(rows: Array | Weights, owners: Sequence[str]) -> Array:
    """By tie: the share of a flow's variance that the total and these sums explain, if all vary alike.

    For a DISCO with several ties it is the most for any weighted sum of them.
    """
    stacked = np.vstack([np.full(rows.shape[1], LARGEST_WEIGHT), rows]).astype(float)
    _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
    directions = directions[strengths > 1e-11 * strengths[0]]
    explained: Array = (directions**2).sum(axis=0)
    for owner in (owner for owner, count in Counter(owners).items() if count > 1):
        own = np.array(owners) == owner
        explained[own] = np.linalg.norm(directions[:, own], 2) ** 2
    return explained


class Sums:
    def __init__(self, terms: Terms, absent: Collection[str], steps: int) -> None:
        self.discos, columns = present(terms, absent), _columns(terms, absent)
        self.ties = [column.name for column in columns]
        self.is_through = np.array([*map(is_through, self.ties)], dtype=bool)
        self.shares = shares_of(np.array([column.limit_mw for column in columns], dtype=float))
        self.steps = steps
        self.weights: Weights = np.zeros((0, len(self.ties)), dtype=np.int8)  # by row and tie
        self.row_steps = np.zeros(0, dtype=np.intp)

    @property
    def rows(self) -> int:
        return len(self.row_steps)

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(self.row_steps.astype("<i8").tobytes() + self.weights.tobytes()).digest()

    def columns_of(self, ties: Iterable[str]) -> list[int]:
        return [*map(self.ties.index, ties)]

    def show_through_flows(self) -> None:
        """Adds a row for each through flow and step."""
        each = LARGEST_WEIGHT * np.eye(len(self.ties), dtype=np.int8)[self.is_through]
        self.extend(self.rows, each.repeat(self.steps, axis=0), [*range(self.steps)] * len(each))

    def unpacked(self, weights: bytes, steps: Sequence[int]) -> Weights:
        """Raises `ValueError` unless there is one weight for each tie and each of these steps."""
        if any(step >= self.steps for step in steps):
            raise ValueError("a step outside the horizon")
        return np.frombuffer(weights, dtype=np.int8).reshape(len(steps), len(self.ties))

    def extend(self, kept: int, weights: Weights, steps: Sequence[int]) -> None:
        if not 0 <= kept <= self.rows:
            raise ValueError("rows that were never sent")
        self.weights = np.vstack([self.weights[:kept], weights])
        self.row_steps = np.concatenate([self.row_steps[:kept], np.array(steps, dtype=np.intp)])

    def fit(self, request: Request) -> bool:
        """Whether a DISCO's sealed request has one price and one shift for each sum."""
        assert request.sealed
        rows = {
            (1, 0) if part is None else part.shape for part in (request.sealed.alpha, request.sealed.shift)
        }
        steps = {part.shape for part in (request.target, request.alpha, request.beta)}
        return (rows, steps) == ({(1, self.rows)}, {(len(request.ties), self.steps)})

    @staticmethod
    def numbers_of(request: Request) -> tuple[Array, Array]:
        """α and the shift, one number per sum."""
        question = request.sealed
        assert question
        if question.alpha is None or question.shift is None:
            return request.alpha[0], request.target[0]
        return np.append(request.alpha[0], question.alpha), np.append(request.target[0], question.shift)

    def of(self, flows: Array, columns: Columns = _ALL) -> Array:
        """All sums of flows by tie and step, or some ties' part of them: totals by step, then the rows."""
        by_row = np.einsum("rd,dr->r", self.weights[:, columns], flows[:, self.row_steps])
        return np.concatenate([flows.sum(axis=0), by_row])

    def spread(self, numbers: Array, columns: Columns = _ALL) -> Array:
        """By tie and step, from one number per sum."""
        weights = self.weights[:, columns]
        values = np.tile(numbers[: self.steps], (weights.shape[1], 1))
        np.add.at(values.T, self.row_steps, weights * numbers[self.steps :, None])
        return values

    def shift_for(self, sums: Array) -> Array:
        """The numbers that, spread and multiplied by the shares, move the sums by this much."""
        numbers = sums.copy()
        for step in np.unique(self.row_steps):
            rows = np.flatnonzero(self.row_steps == step)
            places = [step, *(self.steps + rows)]
            matrix = np.vstack([np.ones(len(self.ties)), self.weights[rows]])
            numbers[places] = np.linalg.lstsq((matrix * self.shares) @ matrix.T, sums[places], rcond=1e-13)[0]
        return numbers

    def fitted(self, prices: Array) -> Array:
        """The numbers whose spread comes nearest to these values by DISCO and step."""
        return self.shift_for(self.of(self.shares[:, None] * prices))

    def stand_in(self, anchor: Array, sums: Array) -> Array:
        """The flows nearest the anchor that have these sums."""
        return np.asarray(anchor + self.shares[:, None] * self.spread(self.shift_for(sums - self.of(anchor))))


class Asked:
    """Every row asked so far, by step of the horizon. Flows change little, so old rows still count."""

    def __init__(self, terms: Terms, rows: Iterable[tuple[int, bytes]] = ()) -> None:
        columns = _columns(terms, ())
        self._column = {tie.name: column for column, tie in enumerate(columns)}
        self._owner = {tie.name: tie.owner for tie in columns if not is_through(tie.name)}
        self.rows = list(rows)  # a step, and weights for all ties of the terms

    def leverage_with(self, ties: Sequence[str], step: int, weights: Weights) -> Array:
        """An absent DISCO's flow may be known by now, so it hides nobody. Nor does a through flow."""
        columns, hidden = [self._column[tie] for tie in ties], np.isin(ties, list(self._owner))
        earlier = [np.frombuffer(row, np.int8)[columns] for at, row in self.rows if at == step]
        found, owners = np.zeros(len(ties)), [self._owner[tie] for tie in ties if tie in self._owner]
        found[hidden] = leverage(np.vstack([*earlier, weights])[:, hidden], owners)
        return found

    def allowed(self, ties: Sequence[str], step: int, direction: Array) -> Weights | None:
        """Weights along this direction that no DISCO would have to refuse."""
        # Clipped, the sum leans less on the few DISCOs next to a line.
        sizes = np.abs(direction[np.isin(ties, list(self._owner))])
        for limit in np.quantile(sizes, (1, 0.95, 0.85), method="lower"):
            if limit > 0.05 * np.abs(direction).max():
                weights = np.rint(LARGEST_WEIGHT * np.clip(direction / limit, -1, 1)).astype(np.int8)[None, :]
                if self.leverage_with(ties, step, weights).max() <= MOST_LEVERAGE:
                    return np.asarray(weights)
        return None

    def add(self, ties: Sequence[str], steps: Sequence[int], weights: Weights) -> None:
        whole = np.zeros((len(weights), len(self._column)), dtype=np.int8)
        whole[:, [self._column[tie] for tie in ties]] = weights
        self.rows += [(step, row.tobytes()) for step, row in zip(steps, whole, strict=True)]


def open_notice(terms: Terms, why: str = "sealing is turned off") -> str:
    """The line in which a run says that it is open."""
    if terms.sealed or not terms.discos:
        return ""
    if len(terms.discos) < FEWEST_DISCOS:
        why = "one DISCO has no others to hide among"
    return f"This run is open, as {why}: the coordinator and the ISO see each DISCO's answers."
