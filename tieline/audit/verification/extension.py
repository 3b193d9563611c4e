"""What an operator's own function added. The function is not in the run folder, so it is taken on trust."""

import math

from grid.data.schedule import Schedule
from tieline.audit.verification.costs import Cost
from tieline.audit.verification.verdict import Checker


def with_own_cost(tally: Checker, schedule: Schedule, costs: dict[str, Cost]) -> dict[str, Cost]:
    if schedule.own_cost is None:
        return costs
    own, total = math.fsum(schedule.own_cost), costs["total"]
    tally.verdict.notes.append(
        f"{tally.operator} was extended: its own constraints could not be rechecked, "
        f"and its own cost of {own:,.2f} is taken as stated."
    )
    return costs | {"own": Cost(own), "total": Cost(total.amount + own, total.tolerance)}
