"""A result's costs as a table, for the terminal and for notebooks."""

from collections.abc import Sequence

_MOST_ROWS = 12


def cost_table(
    costs: dict[str, float], payments: dict[str, float], islanded: Sequence[str], fold: bool
) -> tuple[list[str], list[list[str]]]:
    """By operator, then the total. Folded, many DISCOs make one row, which their range follows."""
    rows = [(f"{name} (islanded)" if name in islanded else name, [name]) for name in costs]
    if fold and len(rows) > _MOST_ROWS:
        discos = [name for name in costs if name != "iso"]
        lowest, highest = (pick(discos, key=costs.__getitem__) for pick in (min, max))
        alone = sum(name in discos for name in islanded)
        rows = [
            *((name, [name]) for name in costs if name == "iso"),
            (f"{len(discos):,} DISCOs" + f" ({alone} islanded)" * bool(alone), discos),
            (f"  lowest: {lowest}", [lowest]),
            (f"  highest: {highest}", [highest]),
        ]
    columns = {"cost": costs}
    if len(costs) > 1:
        columns |= {"payment": payments, "net": {name: cost + payments[name] for name, cost in costs.items()}}
    return ["operator", *columns], [
        [label, *(f"{sum(column[name] for name in names):z,.2f}" for column in columns.values())]
        for label, names in (*rows, ("total", list(costs)))
    ]
