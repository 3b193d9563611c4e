"""What a DISCO's offer holds, as both it and the coordinator lay it out: one row per part, by step.

First comes the change of its flow at each rung of the ladder, and then its stores. Every row adds up over
DISCOs, so a sum of offers is an offer.
"""

from typing import NamedTuple

from protocol.terms import Array


class StoreRange(NamedTuple):
    """Energy is in MW times steps, as it would leave the store."""

    charging: Array  # MW, as now scheduled
    discharging: Array
    charge_power: Array
    discharge_power: Array
    room_below: Array  # by which the level may be lower than now scheduled
    room_above: Array
    recovered: Array  # the charge power, times the share of it that comes back
    wear: Array  # the discharge power, times the cost of a MWh that passes through


STORE_ROWS = len(StoreRange._fields)


def offer_rows(ladder: Array | None) -> int:
    return 0 if ladder is None else ladder.shape[1] + STORE_ROWS
