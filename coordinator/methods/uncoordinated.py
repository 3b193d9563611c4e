"""Today's practice: each DISCO schedules itself against a tariff, and the ISO serves what they take."""

import numpy as np

from coordinator.methods import thresholds as limit
from coordinator.methods.parties.open import Parties
from coordinator.methods.parties.sealed import SealedParties
from coordinator.methods.staged.rounds import Rounds
from coordinator.table.rounds import Agreement, Steps
from coordinator.table.settings import Settings
from protocol.phrases import counted
from protocol.terms import Array, Terms
from protocol.tolerance import AGREED_MW, amount
from protocol.wire.messages import Stage, Task


def uncoordinated(parties: Parties, terms: Terms, settings: Settings) -> Steps[None]:
    table, zero = parties.table, parties.table.full(0)
    table.stage, is_kept = Stage.COMMIT, np.arange(table.shape[1]) < table.window.kept
    alpha = table.bound_alpha = (
        table.full(-np.full(terms.steps, settings.tariff)[table.window.span]) * ~table.is_through
    )
    yield from parties.ask_discos(Task.COMMIT, zero, alpha, zero[0])
    real = {"real": True} if isinstance(parties, SealedParties) else {}
    flows = (yield from parties.open()) if isinstance(parties, SealedParties) else parties.flows
    price, size = max(np.abs(alpha).max(), 1), max(np.abs(flows).sum(axis=0).max(), 1)
    is_set = (
        ~table.is_through
    )  # the ISO drives through flows, and must keep them within what DISCOs can carry
    for firmness in limit.STIFFEST ** np.arange(2, 4):  # the second, if a dear start is worth a small miss
        table.stage, stiffness = Stage.COMMIT, price / size * np.where(is_kept, firmness, limit.STIFFEST)
        yield from parties.ask_iso(Task.COMMIT, flows, alpha, stiffness * is_set, **real)
        yield from Rounds(parties, price, size).carry(alpha)
        table.stage, flows, is_set = Stage.SETTLE, parties.flows, is_set | table.is_through
        served = (yield from parties.ask_iso(Task.SETTLE, flows, zero, stiffness / firmness, **real)).flows
        assert served is not None
        if np.abs(missed := (flows - served) * is_kept).max() <= AGREED_MW:
            table.agreement = Agreement(served, alpha, table.bases)
            return
    table.remark = _unserved(missed, table.ties, table.window.first, terms)


def _unserved(missed: Array, ties: tuple[str, ...], first: int, terms: Terms) -> str:
    sizes = np.abs(missed).sum(axis=0)
    step, steps = int(sizes.argmax()), int((sizes > AGREED_MW).sum())
    row = int(np.abs(missed[:, step]).argmax())
    worst, when = missed[row, step], terms.step_name(first + step)
    return (
        f"The ISO cannot serve what the DISCOs take at this tariff, in {counted(steps, 'step')}. "
        f"At worst, in {when}, they take {amount(sizes[step])} MW too {'much' if worst > 0 else 'little'}, "
        f"{amount(abs(worst))} of it on tie {ties[row]}."
    )
