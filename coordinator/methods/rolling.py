"""From one window of a rolling horizon to the next."""

import numpy as np

from coordinator.table.rounds import Agreement, NegotiatingTable, Steps
from protocol.terms import ISO, Array, Terms
from protocol.windows import Window
from protocol.wire.messages import Stage, Task


def advance(table: NegotiatingTable, agreement: Agreement) -> Steps[None]:
    """Every party keeps its schedule for the window."""
    table.stage = Stage.SETTLE
    terms = agreement.flows, agreement.alpha, table.full(0)
    yield from table.ask((ISO, *table.discos), Task.ADVANCE, *terms, bases=agreement.bases)


def start_after(table: NegotiatingTable, agreement: Agreement, window: Window, terms: Terms) -> Array:
    """The last window's α in each step, or else at the same time on the latest day that it saw."""
    seen, day = table.window.steps, round(24 / terms.step_hours)
    steps = table.window.kept + np.arange(window.steps)
    earlier = steps - day * np.maximum(-((seen - 1 - steps) // day), 0)
    columns = np.where(earlier >= 0, earlier, seen - 1)
    return agreement.alpha[:, columns]


def joined(kept: list[tuple[Array, Array]], last: Agreement) -> Agreement:
    flows, alpha = (np.hstack(parts) for parts in zip(*kept, (last.flows, last.alpha), strict=True))
    return Agreement(flows, alpha, last.bases)
