"""What the page shows of the rounds: a line on each, and the numbers in their messages."""

import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from protocol.terms import COORDINATOR, ISO, Array
from protocol.through_flows import is_through, with_through_rows
from protocol.wire import stored
from protocol.wire.messages import Code, Task
from tieline.audit.traces.own_records import OwnRecords
from tieline.audit.traces.rounds import PRICED, Round, RoundReader, Side
from tieline.pages.report.packing import NUMBERS_OF_ROUNDS, Json, largest, pack

_FIELDS = ("target", "alpha", "beta", "flows")
_FLAGS = ("steady", "same_as", "cut_short", "cheaper")  # each has its words in player.js
_TOTAL = "All ties together"


class _Planes:
    """Arrays by tie and step of a window, each kept once: one side is mostly sent what the other said."""

    def __init__(self) -> None:
        self._places: dict[tuple[int, int, bytes], int] = {}

    @property
    def steps(self) -> int:
        return sum(width for _, width, _ in self._places)

    def add(self, values: Array, first: int) -> int:
        key = first, values.shape[1], values.astype("<f4").tobytes()
        return self._places.setdefault(key, len(self._places))

    def cut(self, ties: list[int], steps: list[int]) -> Json:
        """All in one row. A span says where a plane starts in it, and which of `steps` it covers."""
        parts, spans, start = [], [], 0
        for first, width, raw in self._places:
            left, right = bisect_left(steps, first), bisect_left(steps, first + width)
            columns = np.array(steps[left:right], dtype=int) - first
            parts.append(np.frombuffer(raw, "<f4").reshape(-1, max(width, 1))[ties][:, columns].ravel())
            spans.append((start, left, right - left))
            start += len(parts[-1])
        return {"planes": pack(np.concatenate(parts)), "spans": spans}


class Story:
    """Takes the rounds one at a time, as they are read.

    Where sealed rounds show only sums, a first row holds the total of all ties. The other rows then
    hold what the DISCOs' own records have, as far as those are at hand.
    """

    def __init__(self, reader: RoundReader, own: OwnRecords) -> None:
        self._reader, self._own = reader, own
        self._has_total = reader.header.terms.sealed and reader.owner in (COORDINATOR, ISO)
        self._ties = [_TOTAL] * self._has_total + list(reader.ties)
        self._rows = {tie: row for row, tie in enumerate(reader.ties, start=self._has_total)}
        self._is_drawn = np.array([not is_through(tie) for tie in self._ties])  # by row
        self._owners = {row.name: row.owner for row in with_through_rows(reader.header.terms.ties)}
        self._shape = len(self._ties), reader.header.terms.steps
        self._planes = _Planes()
        self._rounds: list[Json] = []
        self._apart: list[Array] = []  # by round and tie, in the worst step
        self._trouble = np.zeros(self._shape)  # the mismatch summed over the rounds
        self._last = np.full(self._shape, np.nan)
        self._iso_answers: set[int] = set()  # as planes
        self._heard: set[int] = set()  # the windows in which the DISCOs have been asked
        self.windows = 1
        self.mismatch: list[tuple[int, float, float]] = []  # round, seconds, and the largest MW

    def add(self, current: Round) -> Round:
        first, end, _ = current.steps.indices(self._shape[1])
        if first >= end or not self._reader.ties:
            return current
        self.windows = max(self.windows, current.window + 1)
        given = {"disco": current.disco, "iso": current.iso}
        sides = {key: side and self._in_window(side, current.steps) for key, side in given.items()}
        seen = sides.copy()
        if (disco := sides["disco"]) and disco.is_masked:
            sides["disco"] = self._unmasked(current.number, disco)
        seen = seen if self._has_total else sides  # a DISCO sees behind its own masks
        answered = [side for side in seen.values() if side and np.isfinite(side.flows).any()]
        apart = _mismatch(answered) if answered else np.full((self._shape[0], end - first), np.nan)
        if answered and answered[-1].stands_in:
            apart[self._has_total :] = np.nan
        by_tie = apart[self._has_total :]
        probing = bool(answered) and self._is_probe(current, answered[-1], first)
        if current.disco and current.disco.task is not Task.KEY:
            self._heard.add(current.window)
        furthest = None
        if np.isfinite(apart).any() and not probing:
            skipped = self._has_total * bool(np.isfinite(by_tie).any())
            row, step = divmod(int(np.nanargmax(apart[skipped:])), end - first)
            furthest = {"tie": self._ties[skipped + row], "step": first + step + 1}
            self.mismatch.append((current.number, current.ended, float(apart[skipped + row, step])))
            self._trouble[:, first:end] += np.nan_to_num(apart)
            self._last.fill(np.nan)
            self._last[:, first:end] = apart
        self._apart.append(np.fmax.reduce(apart, axis=1))
        priced = [side for side in seen.values() if side and side.task in (*PRICED, Task.OFFER)]
        self._rounds.append(
            {
                "number": current.number,
                "stage": current.stage,
                "window": current.window,
                "steps": [first + 1, end],
                "seconds": round(current.ended - current.began, 4),
                "messages": sum(tally.messages for tally in current.traffic.values()),
                "bytes": sum(tally.bytes for tally in current.traffic.values()),
                "probing": probing,
                "furthest": furthest,
                "apart": _spread(by_tie) or _spread(apart),
                "price": _spread(-priced[0].alpha[self._is_drawn]) if priced else None,
                **{key: side and self._side(current, side, first) for key, side in sides.items()},
            }
        )
        return current

    @property
    def both_sides_spoke(self) -> bool:
        return bool(np.isfinite(self._last).any())

    def _in_window(self, side: Side, steps: slice) -> Side:
        arrays = {name: getattr(side, name)[:, steps] for name in _FIELDS}
        if self._has_total:
            for name, values in arrays.items():
                parts = values[self._is_drawn[1:]] if name == "alpha" else values
                known = np.isfinite(parts).sum(axis=0)
                share = np.maximum(known, 1) if name in ("alpha", "beta") else 1
                arrays[name] = np.vstack([np.where(known, np.nansum(parts, axis=0) / share, np.nan), values])
        return replace(side, **arrays)

    def _unmasked(self, number: int, side: Side) -> Side:
        arrays = {name: getattr(side, name).copy() for name in _FIELDS}
        for request, response in filter(None, (self._own.of(party, number) for party in side.bases)):
            rows = [self._rows[tie] for tie in request.ties if tie in self._rows]
            for name, values in zip(
                _FIELDS, (request.target, request.alpha, request.beta, response.flows), strict=True
            ):
                if values is not None and values.shape == (len(rows), side.flows.shape[1]):
                    arrays[name][rows] = values
        return replace(side, **arrays)

    def _is_probe(self, current: Round, last: Side, first: int) -> bool:
        """Whether one side was asked alone, or about an offer. Neither shows how far apart the two are."""
        if any(side and side.task is Task.OFFER for side in (current.disco, current.iso)):
            return True
        if not last.is_iso:
            return self._reader.owner == COORDINATOR
        its_own = (
            current.window not in self._heard
            or self._planes.add(last.target, first) in self._iso_answers
            or last.task in (Task.RELAX, Task.DISPATCH)  # at an extrapolated point
        )
        self._iso_answers.add(self._planes.add(last.flows, first))
        return its_own and current.disco is None and self._reader.owner == COORDINATOR

    def _side(self, current: Round, side: Side, first: int) -> Json:
        tallies = [current.traffic[party] for party in side.bases]
        codes = {party: answer.code for party, answer in side.answers.items() if answer.code is not Code.OK}
        return {
            "task": side.task,
            "masked": side.is_masked,
            "offered": bool(side.request and side.request.buys),
            "standsIn": side.stands_in,
            "asked": len(side.bases),
            "askedBytes": sum(tally.received_bytes for tally in tallies),
            "answered": len(side.answers),
            "answeredBytes": sum(tally.sent_bytes for tally in tallies),
            "codes": list(codes.items()),
            "silent": [party for party in side.bases if party not in side.answers],
            "unasked": []
            if side.is_iso
            else [t for t in self._reader.ties if self._owners[t] not in side.bases],
            "flags": {flag: _raised(side, flag) for flag in _FLAGS if _asks_for(side, flag)},
            **{name: self._planes.add(getattr(side, name), first) for name in _FIELDS},
        }

    def as_json(self, focus: tuple[str, int] | None) -> Json | None:
        """`focus` is the tie and step to open on; without it, those that took longest to agree."""
        if not self._rounds:
            return None
        trouble = self._trouble[:1] if self._has_total else self._trouble
        tie, step = map(int, np.unravel_index(trouble.argmax(), trouble.shape))
        if focus and 1 <= focus[1] <= self._shape[1]:
            named = focus[0] in self._reader.ties
            tie, step = self._has_total + self._reader.ties.index(focus[0]) if named else tie, focus[1] - 1
        room = NUMBERS_OF_ROUNDS * self._shape[1] // self._planes.steps
        ties = _kept(self._trouble.sum(axis=1), {tie, 0} if self._has_total else {tie}, room)
        steps = _kept(self._trouble.sum(axis=0), {step}, room // len(ties))
        return {
            "rounds": self._rounds,
            "sides": {COORDINATOR: ["disco", "iso"], ISO: ["iso"]}.get(self._reader.owner, ["disco"]),
            "hasTotal": self._has_total,
            "windows": self.windows,
            "ties": [self._ties[row] for row in ties],
            "tieCount": self._shape[0],
            "hours": [column + 1 for column in steps],
            "hourCount": self._shape[1],
            "focus": {"tie": ties.index(tie), "hour": steps.index(step)},
            **self._planes.cut(ties, steps),
            "apartByTie": pack(np.array(self._apart)[:, ties]),
            "lastApart": pack(self._last[np.ix_(ties, steps)]),
        }


def _mismatch(answered: list[Side]) -> Array:
    """Between the two sides' answers to one task, or else between the last answer and its target."""
    first, last = answered[0], answered[-1]
    paired = np.isfinite(first.flows) & (first is not last and first.task is last.task)
    return np.abs(last.flows - np.where(paired, first.flows, last.target))


def _asks_for(side: Side, flag: str) -> bool:
    if side.is_masked:
        return False
    is_old = any(isinstance(answer, stored.EarlierResponse) for answer in side.answers.values())
    asked = {"steady": side.judged, "cheaper": side.task is Task.COMPARE and is_old}
    return asked.get(flag, side.task in (Task.COMMIT, Task.SWITCH))


def _raised(side: Side, flag: str) -> list[tuple[str, int]]:
    return [(party, value) for party, answer in side.answers.items() if (value := getattr(answer, flag, 0))]


def _kept(trouble: Array, needed: set[int], most: int) -> list[int]:
    scores = trouble.copy()
    scores[list(needed)] = math.inf
    return sorted(largest(scores, max(most, len(needed))))


def _spread(values: Array) -> Json | None:
    known = values[np.isfinite(values)]
    if not known.size:
        return None
    figures = {"lowest": known.min(), "mean": known.mean(), "highest": known.max()}
    return {key: float(f"{value:.7g}") for key, value in figures.items()}
