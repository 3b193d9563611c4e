"""What a method of one's own is written against. `tieline` exports `Table` and `Position`.

A method is a generator function. It takes a `Table`, yields questions, is sent the flows that answer them,
and returns a `Position`. It must ask the same questions whenever it is sent the same answers, since a run
is resumed and audited by running it again.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coordinator.table import rounds
from coordinator.table.rounds import Position
from protocol.errors import InputError
from protocol.terms import Array

__all__ = ["Array", "MethodQuestion", "OwnMethod", "Position", "Rounds", "Table"]

_TASKS = ("relax", "commit", "dispatch")
_LARGEST = {"target": 1e9, "iso": 1e9, "disco": 1e9, "alpha": 1e12, "beta": 1e6}  # solvers fail beyond


@dataclass(frozen=True, eq=False)
class MethodQuestion:
    """Nothing is sent until the method yields it."""

    to_iso: bool
    task: str
    target: Array
    alpha: Array
    beta: Array

    def __iter__(self) -> Generator["MethodQuestion", Array, Array]:
        """So that `yield from` works as well as `yield`."""
        return (yield self)

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise InputError("a question has no answer until it is yielded: write `flows = yield table.ask_...`")


Rounds = Generator[MethodQuestion, Array, Position]
OwnMethod = Callable[["Table"], Rounds]


class Table:
    """All that a method knows and can ask. Arrays are shaped (tie, step); flow is positive to the DISCO."""

    def __init__(self, table: rounds.NegotiatingTable) -> None:
        self._table = table

    @property
    def discos(self) -> tuple[str, ...]:
        """The ties' names, in the order of the rows. Then come any rows for flows through a DISCO."""
        return self._table.ties

    @property
    def limits(self) -> Array:
        """The ties' limits in MW, as a column."""
        return self._table.limits.copy()

    def full(self, value: ArrayLike) -> Array:
        """A number, a row or a column, spread over every tie and step."""
        return self._table.full(np.asarray(value, dtype=float))

    def ask_discos(self, task: str, target: ArrayLike, alpha: ArrayLike, beta: ArrayLike) -> MethodQuestion:
        """Yield it for the flows at which each DISCO's cost plus the penalty is least."""
        return self._question(False, task, target, alpha, beta)

    def ask_iso(self, task: str, target: ArrayLike, alpha: ArrayLike, beta: ArrayLike) -> MethodQuestion:
        """The same for the ISO."""
        return self._question(True, task, target, alpha, beta)

    def not_converged(self) -> None:
        """Marks the result as cut short by a limit of the method's own."""
        self._table.converged = False

    def _question(
        self, to_iso: bool, task: str, target: ArrayLike, alpha: ArrayLike, beta: ArrayLike
    ) -> MethodQuestion:
        if task not in _TASKS:
            raise InputError(f"the task must be relax, commit or dispatch, not {task!r}")
        return MethodQuestion(
            to_iso, task, *checked(self._table.shape, target=target, alpha=alpha, beta=beta)
        )


def checked(shape: tuple[int, int], **given: ArrayLike) -> list[Array]:
    """Copies in that shape, which the method may go on to change in place."""
    arrays = []
    for name, value in given.items():
        array = np.asarray(value, dtype=float)
        try:
            arrays.append(np.array(np.broadcast_to(array, shape), order="C"))
        except ValueError:
            raise InputError(f"{name} has the shape {array.shape}, and (tie, step) is {shape}") from None
        lowest = 0 if name == "beta" else -_LARGEST[name]
        if wrong := array[~((lowest <= array) & (array <= _LARGEST[name]))].tolist():
            raise InputError(f"{name} must be from {lowest:g} to {_LARGEST[name]:g}, not {wrong[0]:g}")
    return arrays
