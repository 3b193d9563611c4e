"""The sums of tie flows that a sealed run reveals, as both the coordinator and a DISCO work them out.

Every step has the total of all flows, and under congestion a few weighted sums, the rows. Whatever a DISCO
is told is one number per sum, the same for all DISCOs, which it spreads with its own weights.
"""

import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from protocol.terms import Array, Terms
from protocol.wire.messages import Request

FEWEST_DISCOS = 2  # the total of one is its own flow
SEALABLE_METHODS = ("staged", "uncoordinated")
MOST_LEVERAGE = 0.9  # at 1 the sums determine a flow
LARGEST_WEIGHT = 127
EXTRA_TERMS = 2  # after the sums of flows: how far the flows moved, and how many commitments changed

_SHARE_RANGE = 5.0

Weights = NDArray[np.int8]


def present(terms: Terms, absent: Iterable[str]) -> list[str]:
    """In the order of all weights on the wire, since the parties' files may list the ties differently."""
    return sorted(set(terms.discos) - set(absent))


def shares_of(limits: Array) -> Array:
    """Each DISCO's part of a shift: by tie limit, but never far from the median, as limits may be nominal."""
    limits = limits.clip(1e-9, 1e12)
    relative = np.clip(limits / np.median(limits), 1 / _SHARE_RANGE, _SHARE_RANGE)
    return np.asarray(relative / relative.sum())


def leverage(rows: Array | Weights) -> Array:
    """By DISCO: the share of its flow's variance that the total and these sums explain, if all vary alike."""
    stacked = np.vstack([np.full(rows.shape[1], LARGEST_WEIGHT), rows]).astype(float)
    _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
    return np.asarray((directions[strengths > 1e-11 * strengths[0]] ** 2).sum(axis=0))


class Sums:
    def __init__(self, terms: Terms, absent: Iterable[str], steps: int) -> None:
        self.discos = present(terms, absent)
        limit_of = {tie.name: tie.limit_mw for tie in terms.ties}
        self.shares = shares_of(np.array([limit_of[disco] for disco in self.discos], dtype=float))
        self.steps = steps
        self.weights: Weights = np.zeros((0, len(self.discos)), dtype=np.int8)  # by row and DISCO
        self.row_steps = np.zeros(0, dtype=np.intp)

    @property
    def rows(self) -> int:
        return len(self.row_steps)

    @property
    def digest(self) -> bytes:
        return hashlib.sha256(self.row_steps.astype("<i8").tobytes() + self.weights.tobytes()).digest()

    def unpacked(self, weights: bytes, steps: Sequence[int]) -> Weights:
        """Raises `ValueError` unless there is one weight for each DISCO and each of these steps."""
        if any(step >= self.steps for step in steps):
            raise ValueError("a step outside the horizon")
        return np.frombuffer(weights, dtype=np.int8).reshape(len(steps), len(self.discos))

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
        return (rows, steps) == ({(1, self.rows)}, {(1, self.steps)})

    @staticmethod
    def numbers_of(request: Request) -> tuple[Array, Array]:
        """α and the shift, one number per sum."""
        question = request.sealed
        assert question
        if question.alpha is None or question.shift is None:
            return request.alpha[0], request.target[0]
        return np.append(request.alpha, question.alpha), np.append(request.target, question.shift)

    def terms_of(self, column: int, flows: Array) -> Array:
        """One DISCO's part of every sum: the totals by step, then the rows."""
        return np.concatenate([flows, self.weights[:, column] * flows[self.row_steps]])

    def spread(self, column: int, numbers: Array) -> Array:
        """By step, for one DISCO, from one number per sum."""
        by_row = self.weights[:, column] * numbers[self.steps :]
        return np.asarray(numbers[: self.steps] + np.bincount(self.row_steps, by_row, self.steps))

    def of(self, flows: Array) -> Array:
        """All sums of flows by DISCO and step."""
        by_row = np.einsum("rd,dr->r", self.weights, flows[:, self.row_steps])
        return np.concatenate([flows.sum(axis=0), by_row])

    def spread_all(self, numbers: Array) -> Array:
        values = np.tile(numbers[: self.steps], (len(self.discos), 1))
        np.add.at(values.T, self.row_steps, self.weights * numbers[self.steps :, None])
        return values

    def shift_for(self, sums: Array) -> Array:
        """The numbers that, spread and multiplied by the shares, move the sums by this much."""
        numbers = sums.copy()
        for step in np.unique(self.row_steps):
            rows = np.flatnonzero(self.row_steps == step)
            places = [step, *(self.steps + rows)]
            matrix = np.vstack([np.ones(len(self.discos)), self.weights[rows]])
            numbers[places] = np.linalg.lstsq((matrix * self.shares) @ matrix.T, sums[places], rcond=1e-13)[0]
        return numbers

    def fitted(self, prices: Array) -> Array:
        """The numbers whose spread comes nearest to these values by DISCO and step."""
        return self.shift_for(self.of(self.shares[:, None] * prices))

    def stand_in(self, anchor: Array, sums: Array) -> Array:
        """The flows nearest the anchor that have these sums."""
        return np.asarray(
            anchor + self.shares[:, None] * self.spread_all(self.shift_for(sums - self.of(anchor)))
        )


class Asked:
    """Every row asked so far, by step of the horizon. Flows change little, so old rows still count."""

    def __init__(self, terms: Terms, rows: Iterable[tuple[int, bytes]] = ()) -> None:
        self._column = {disco: column for column, disco in enumerate(present(terms, ()))}
        self.rows = list(rows)  # a step, and weights for all DISCOs of the terms

    def leverage_with(self, discos: Sequence[str], step: int, weights: Weights) -> Array:
        """An absent DISCO's flow may be known by now, so it hides nobody."""
        columns = [self._column[disco] for disco in discos]
        earlier = [np.frombuffer(row, np.int8)[columns] for at, row in self.rows if at == step]
        return leverage(np.vstack([*earlier, weights]))

    def allowed(self, discos: Sequence[str], step: int, direction: Array) -> Weights | None:
        """Weights along this direction that no DISCO would have to refuse."""
        # Clipped, the sum leans less on the few DISCOs next to a line.
        for limit in np.quantile(np.abs(direction), (1, 0.95, 0.85), method="lower"):
            if limit > 0.05 * np.abs(direction).max():
                weights = np.rint(LARGEST_WEIGHT * np.clip(direction / limit, -1, 1)).astype(np.int8)[None, :]
                if self.leverage_with(discos, step, weights).max() <= MOST_LEVERAGE:
                    return weights
        return None

    def add(self, discos: Sequence[str], steps: Sequence[int], weights: Weights) -> None:
        whole = np.zeros((len(weights), len(self._column)), dtype=np.int8)
        whole[:, [self._column[disco] for disco in discos]] = weights
        self.rows += [(step, row.tobytes()) for step, row in zip(steps, whole, strict=True)]


def open_notice(terms: Terms, why: str = "sealing is turned off") -> str:
    """The line in which a run says that it is open."""
    if terms.sealed or not terms.discos:
        return ""
    if len(terms.discos) < FEWEST_DISCOS:
        why = "one DISCO has no others to hide among"
    return f"This run is open, as {why}: the coordinator and the ISO see each DISCO's answers."
