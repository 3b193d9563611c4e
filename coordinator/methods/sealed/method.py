"""The sealed method: Price, Commit, Dispatch and Settle on sums, and then Open."""

from coordinator.methods.sealed.commit import commit
from coordinator.methods.sealed.hoping import count_on_more, have_given
from coordinator.methods.sealed.masked import RefusedError
from coordinator.methods.sealed.opening import open_result
from coordinator.methods.sealed.prices import find_prices, open_prices
from coordinator.methods.sealed.reconsider import reconsider_discos
from coordinator.methods.sealed.recovery import reach_agreement
from coordinator.methods.sealed.rounds import Bargaining, Position
from coordinator.methods.sealed.sealed_table import ALL_TIES, SealedTable
from coordinator.methods.sealed.sparing import spare_a_unit
from coordinator.table.outcome import Certificate
from coordinator.table.rounds import Agreement, Steps, Table
from coordinator.table.settings import Method, Settings
from protocol.errors import InputError
from protocol.terms import Terms
from protocol.tolerance import amount
from protocol.wire.messages import Stage
from protocol.wire.sums import FEWEST_DISCOS, Asked

_WHY_SO_MANY = "the total of one DISCO is its own flow"
_NEVER_OPEN = "The run does not go on in the open by itself."


def check_sealable(terms: Terms, settings: Settings) -> None:
    if not terms.sealed:
        return
    if len(terms.discos) < FEWEST_DISCOS:
        raise InputError(
            f"sealed rounds need at least {FEWEST_DISCOS} DISCOs, and {terms.name} has {len(terms.discos)}: "
            f"{_WHY_SO_MANY}"
        )
    if settings.method != Method.STAGED:
        raise InputError(
            f"--method {settings.method} asks for each DISCO's own flows, so it cannot be sealed"
        )


class SealedMethod:
    """One for a whole run, since the sums asked before a DISCO was lost still count afterwards."""

    def __init__(self, terms: Terms, settings: Settings) -> None:
        self._terms = terms
        self._asked: dict[int, Asked] = {}  # by window
        self._sealed: SealedTable | None = None  # the latest
        self._openings = 0  # at the tables before it

    def __call__(self, table: Table) -> Steps[None]:
        if len(table.discos) < FEWEST_DISCOS:
            table.remark = (
                f"No agreement: sealed rounds need {FEWEST_DISCOS} DISCOs, and {len(table.discos)} are left."
            )
            return
        asked = self._asked.setdefault(table.window.index, Asked(self._terms))
        sealed, refused = SealedTable(table, self._terms, asked), ""
        self._openings += self._sealed.openings if self._sealed else 0
        self._sealed = sealed
        try:
            yield from self._negotiate(sealed)
        except RefusedError as refusal:
            refused, table.converged = f"{refusal}. ", False
        if table.agreement:
            count = self._openings + sealed.openings
            table.remark = f"{refused}The rounds were sealed, with {count} opening{'s' * (count > 1)}."
        else:
            table.remark = f"No agreement in sealed rounds: {refused or self._apart(table)}{_NEVER_OPEN}"

    def certify(self, agreement: Agreement) -> Steps[Certificate]:
        assert self._sealed
        return Certificate(*(yield from self._sealed.cost_terms(agreement)).tolist())

    def _negotiate(self, sealed: SealedTable) -> Steps[None]:
        table = sealed.table
        table.stage = Stage.PRICE
        yield from sealed.masked.exchange_keys()
        bargaining, first = yield from open_prices(sealed)
        if not (relaxed := (yield from find_prices(bargaining, first))):
            return
        table.bound_alpha = sealed.by_tie(relaxed.alpha)
        if agreed := (yield from _agree(bargaining, relaxed)):
            yield from open_result(bargaining, agreed)

    def _apart(self, table: Table) -> str:
        if not (gap := table.gap):
            return "nothing was asked. "
        where = "the ISO and the DISCOs" if gap.tie == ALL_TIES else f"the two sides of tie {gap.tie}"
        if table.stage is not Stage.OPEN or (self._sealed and self._sealed.masked.openings_left):
            return f"{where} stay {amount(gap.mw)} MW apart in {self._terms.step_name(gap.hour - 1)}. "
        return f"the DISCOs allow no more openings, with {where} {amount(gap.mw)} MW apart. "


def _agree(bargaining: Bargaining, relaxed: Position) -> Steps[Position | None]:
    """From the relaxed prices to sums that are fit to be opened."""
    committed = yield from commit(bargaining, relaxed, None)
    if not (agreed := (yield from reach_agreement(bargaining, committed))):
        return None
    search_again = count_on_more if have_given(bargaining, relaxed) else spare_a_unit
    agreed = yield from search_again(bargaining, relaxed, agreed)
    return (yield from reconsider_discos(bargaining, committed.alpha, agreed))
