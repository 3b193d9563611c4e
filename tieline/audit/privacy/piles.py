"""Answers gathered by tie. A rolling run's windows are laid side by side, each with the steps it kept."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from protocol.terms import Array, Tie
from tieline.audit.privacy.inference import Answers, DiscoAnswers

_Answers = TypeVar("_Answers", bound=Answers)


class _Row(NamedTuple):
    round: int
    flows: Array
    prices: Array
    commitment: int
    refused: Array


class Pile:
    def __init__(self) -> None:
        self._rows: dict[str, dict[int, list[_Row]]] = defaultdict(lambda: defaultdict(list))
        self._loads: dict[str, dict[int, Array]] = defaultdict(dict)

    def add(
        self,
        tie: str,
        window: int,
        number: int,
        flows: Array,
        prices: Array,
        commitment: int,
        refused: Array | None = None,
    ) -> None:
        """Arrays hold the window's kept steps. An answer without flows is left out."""
        rows = self._rows[tie][window]
        if flows.size and np.isfinite(flows).all() and (not rows or len(rows[0].flows) == len(flows)):
            refused = np.full_like(flows, np.nan) if refused is None else refused
            rows.append(_Row(number, flows.copy(), prices.copy(), commitment, refused.copy()))

    def add_load(self, tie: str, window: int, load: Array) -> None:
        """A net load from an offer. Each is too low by what the units still made, so the highest counts."""
        if (known := self._loads[tie].get(window)) is None or load.sum() > known.sum():
            self._loads[tie][window] = load

    def discos(self, ties: Iterable[Tie], steps: int) -> dict[str, DiscoAnswers]:
        found = self.by_tie(DiscoAnswers, ties, steps)
        for tie, answers in found.items():
            if loads := self._loads[tie]:
                blank = {window: np.nan * rows[0].flows for window, rows in self._rows[tie].items() if rows}
                known = {w: load for w, load in loads.items() if w in blank and len(load) == len(blank[w])}
                whole = np.hstack([load for _, load in sorted((blank | known).items())])
                found[tie] = replace(answers, offered_load=whole[:steps])
        return found

    def by_tie(self, kind: type[_Answers], ties: Iterable[Tie], steps: int) -> dict[str, _Answers]:
        found = {}
        for tie in ties:
            if windows := [rows for _, rows in sorted(self._rows[tie.name].items()) if rows]:
                longest = max(windows, key=len)
                blocks = (_block(rows, len(longest)) for rows in windows)
                parts = (np.hstack(part)[:, :steps] for part in zip(*blocks, strict=True))
                found[tie.name] = kind(tie.limit_mw, np.array([row.round for row in longest]), *parts)
        return found


def _block(rows: list[_Row], height: int) -> tuple[Array, ...]:
    """A window with fewer answers repeats its last flows, with no price."""
    nothing = np.full_like(rows[-1].flows, np.nan)
    filled = rows + [rows[-1]._replace(prices=nothing, refused=nothing)] * (height - len(rows))
    _, flows, prices, commitments, refused = map(np.array, zip(*filled, strict=True))
    return flows, prices, np.broadcast_to(commitments[:, None], flows.shape), refused
