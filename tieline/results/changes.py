"""What a revision changed, summed up from the operators' subfolders."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from grid.files.revision_files import REVISION_FILE
from protocol.errors import InputError
from tieline.results.payments import read_amounts

_Table = tuple[list[str], list[list[str]]]
_CAUSES = ("line out", "forecast")


@dataclass
class Changes:
    at: str = ""  # the first step that could change, in words
    money: dict[str, tuple[float, float]] = field(default_factory=dict)  # of cost and payment, by operator
    items: list[tuple[str, str, str, int, float]] = field(
        default_factory=list
    )  # operator, what, name, steps, net

    def money_table(self) -> _Table:
        """The total, and then the largest."""
        rows = sorted(self.money.items(), key=lambda row: -abs(sum(row[1])))
        total = ("total", tuple(map(sum, zip(*self.money.values(), strict=True))))
        return ["operator", "cost change", "payment change", "net change"], [
            [name, *(f"{amount:+z,.2f}" for amount in (*amounts, sum(amounts)))]
            for name, amounts in (*[total] * (len(rows) > 1), *rows)
        ]

    def items_table(self) -> _Table:
        """Causes first, and then the largest effects."""
        ranked = sorted(self.items, key=lambda item: (item[1] not in _CAUSES, -abs(item[4])))
        return ["operator", "what", "name", "steps", "net change"], [
            [*names, f"{steps:,}", f"{net:+z,.2f} {'h' if names[1] in ('unit on', 'line out') else 'MWh'}"]
            for *names, steps, net in ranked
        ]


def read_changes(folders: Mapping[str, Path]) -> Changes | None:
    """From these operators' subfolders. None if the run is no revision."""
    changes = Changes()
    for name, folder in folders.items():
        if not (path := folder / REVISION_FILE).exists():
            return None
        try:
            stated, amounts = json.loads(path.read_bytes()), read_amounts(folder, name)
            changes.at, changes.money[name] = (
                str(stated["at"]),
                (amounts["cost_change"], amounts["payment_change"]),
            )
            changes.items += [
                (name, str(x["what"]), str(x["name"]), int(x["steps"]), float(x["net"]))
                for x in stated["changes"]
            ]
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{path}: not as tieline wrote it") from None
    return changes if folders else None
