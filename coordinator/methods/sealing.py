"""The staged method under sealed terms: what can be sealed, and what is said of how it went."""

from coordinator.methods.parties.masked import RefusedError
from coordinator.methods.parties.sealed import SealedParties
from coordinator.methods.staged.method import staged
from coordinator.methods.uncoordinated import uncoordinated
from coordinator.table.outcome import ALL_TIES, Certificate
from coordinator.table.rounds import Agreement, NegotiatingTable, Steps
from coordinator.table.settings import Method, Settings
from protocol.errors import InputError
from protocol.terms import Terms
from protocol.tolerance import amount
from protocol.wire.messages import Stage
from protocol.wire.sums import FEWEST_DISCOS, SEALABLE_METHODS, Asked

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
    if settings.method not in SEALABLE_METHODS:
        raise InputError(
            f"--method {settings.method} asks for each DISCO's own flows, so it cannot be sealed"
        )


class SealedMethod:
    """One for a whole run, since the sums asked before a DISCO was lost still count afterwards."""

    def __init__(self, terms: Terms, settings: Settings) -> None:
        self._terms, self._settings = terms, settings
        self._asked = Asked(terms)
        self._sealed: SealedParties | None = None  # the latest
        self._openings = 0  # at the tables before it

    def __call__(self, table: NegotiatingTable) -> Steps[None]:
        if len(table.discos) < FEWEST_DISCOS:
            left = len(table.discos) or "none"
            table.remark = f"No agreement: sealed rounds need {FEWEST_DISCOS} DISCOs, and {left} is left."
            return
        sealed, refused = SealedParties(table, self._terms, self._asked), ""
        self._openings += self._sealed.openings if self._sealed else 0
        self._sealed = sealed
        try:
            yield from sealed.masked.exchange_keys()
            if self._settings.method == Method.UNCOORDINATED:
                yield from uncoordinated(sealed, self._terms, self._settings)
            else:
                yield from staged(sealed)
        except RefusedError as refusal:
            refused, table.converged = f"{refusal}. ", False
        if table.agreement:
            count = self._openings + sealed.openings
            table.remark = f"{refused}The rounds were sealed, with {count} opening{'s' * (count > 1)}."
        elif not table.remark:
            table.remark = f"No agreement in sealed rounds: {refused or self._apart(table)}{_NEVER_OPEN}"

    def certify(self, agreement: Agreement) -> Steps[Certificate]:
        assert self._sealed
        return Certificate(*(yield from self._sealed.cost_terms(agreement)).tolist())

    def _apart(self, table: NegotiatingTable) -> str:
        if not (gap := table.gap):
            return "nothing was asked. "
        where = "the ISO and the DISCOs" if gap.tie == ALL_TIES else f"the two sides of tie {gap.tie}"
        if table.stage is not Stage.OPEN or (self._sealed and self._sealed.masked.openings_left):
            return f"{where} stay {amount(gap.mw)} MW apart in {self._terms.step_name(gap.hour - 1)}. "
        return f"the DISCOs allow no more openings, with {where} {amount(gap.mw)} MW apart. "
