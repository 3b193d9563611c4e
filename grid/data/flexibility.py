"""What a DISCO could offer. Flows are totals over its ties, positive towards it."""

from dataclasses import dataclass

from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Flexibility:
    """Columns are steps."""

    tariff: Array
    scheduled_mw: Array  # at the tariff
    least_mw: Array
    most_mw: Array
    premiums: Array  # on the tariff in all steps alike, by rung and rising
    flow_mw: Array  # by rung

    @property
    def prices(self) -> Array:
        """By rung."""
        return self.premiums[:, None] + self.tariff
