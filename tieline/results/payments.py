"""An operator's cost and payments, read back. Releases up to 0.2.0 stored none, so theirs are worked out."""

import csv
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from coordinator.service.ties_file import TIES_FILE
from grid.data.payments import Payments, settle
from grid.files.network_file import read_wiring
from grid.files.payments_file import PAYMENTS, stated_payments
from grid.files.schedule_tables import COSTS_FILE, TIES
from protocol.errors import InputError
from protocol.files.writing import undo_defuse, write_csv
from protocol.terms import COORDINATOR, Array
from protocol.wire.codec import BadMessage
from protocol.wire.messages import Finish
from protocol.wire.trace import TRACE_FILE, Passage, TraceReader

_WHEN = ("hour", "step", "time")


@dataclass(frozen=True, eq=False)
class Account:
    operator: str
    cost: float  # of its own schedule
    payments: Payments
    step_hours: float
    steps: list[dict[str, str]]  # the cells that name each; none without a tie


def read_account(folder: Path, operator: str, *, alone: bool = False) -> Account:
    """From that operator's subfolder. Only an old run that is not read `alone` needs the coordinator's."""
    cost, wiring = _costs_file(folder / COSTS_FILE)["total"], read_wiring(folder)
    step_hours = (wiring.step_minutes if wiring else 60) / 60
    if (path := folder / PAYMENTS.name).exists():
        table = _ByTie(path)
        flow, price, amount = (np.array([*table[name].values()]) for name in ("flow_mw", "price", "payment"))
        payments = Payments(tuple(table.rows), flow, price, amount)
    else:
        table, agreed = _ByTie(folder / TIES.name), folder.parent / COORDINATOR / TIES_FILE
        prices = _announced(folder) if alone or not agreed.exists() else _ByTie(agreed)["price"]
        if any(len(prices.get(tie, rows)) != len(rows) for tie, rows in table.rows.items()):
            raise InputError(f"{table.path}: it has other steps than the agreed prices")
        payments = settle(operator, step_hours, table["flow_mw"], prices)
    return Account(operator, cost, payments, step_hours, table.steps)


def read_agreement(folder: Path) -> tuple[dict[str, Array], dict[str, Array]]:
    """The flows and the prices in the coordinator's subfolder, by tie."""
    table = _ByTie(folder / TIES_FILE)
    return table["flow_mw"], table["price"]


def read_amounts(folder: Path, operator: str) -> dict[str, Any]:
    """Its name, and its costs.json with the payment and the net position."""
    stated: dict[str, Any] = {"operator": operator, **_costs_file(folder / COSTS_FILE)}
    if "payment" not in stated:
        stated |= stated_payments(read_account(folder, operator).payments, stated["total"])
    return stated


@contextmanager
def table_files(run: Path, operators: Iterable[str], table: str) -> Iterator[dict[str, Path]]:
    """That table of each operator that has it. An old run's payments are written aside, for the while."""
    files = {name: run / name / f"{table}.csv" for name in operators}
    with TemporaryDirectory(prefix="tieline-") as scratch:
        for number, (name, path) in enumerate(files.items()):
            if path.name == PAYMENTS.name and not path.exists():
                files[name] = Path(scratch, str(number))
                _write(files[name], read_account(run / name, name))
        yield {name: path for name, path in files.items() if path.is_file()}


def _write(path: Path, account: Account) -> None:
    paid, when = account.payments, account.steps[0] if account.steps else ["hour"]
    rows = (
        (tie, *step.values(), *numbers)
        for tie, *by_step in zip(paid.ties, paid.flow_mw, paid.price, paid.amount, strict=True)
        for step, *numbers in zip(account.steps, *by_step, strict=True)
    )
    write_csv(path, [*PAYMENTS.labels, *when, *(field.name for field in PAYMENTS.values[:3])], rows)


def _costs_file(path: Path) -> dict[str, float]:
    try:
        amounts = {key: float(amount) for key, amount in json.loads(path.read_bytes()).items()}
        if "total" in amounts and all(map(isfinite, amounts.values())):
            return amounts
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path.parent}: no finished schedule is here ({COSTS_FILE} is missing)") from None
    except (ValueError, TypeError, AttributeError, OverflowError):
        pass
    raise InputError(f"{path}: not as tieline wrote it")


def _announced(folder: Path) -> dict[str, Array]:
    """The prices in the operator's own trace. A central run has none, and no secrets either."""
    if not (folder / TRACE_FILE).exists():
        return _ByTie(folder.parent / COORDINATOR / TIES_FILE)["price"]
    prices = {}
    with TraceReader(folder / TRACE_FILE) as trace:
        for passage in (record for record in trace if isinstance(record, Passage) and not record.rejected):
            with suppress(BadMessage):
                if isinstance(finish := passage.message(), Finish) and finish.alpha is not None:
                    prices = dict(zip(finish.ties, -finish.alpha, strict=False))
    return prices


class _ByTie:
    """A table with a row for each tie and step, in any order."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows: dict[str, list[dict[str, str]]] = {}
        with self._reading(), path.open(encoding="utf-8-sig", newline="") as file:
            for row in sorted(csv.DictReader(file), key=_step):
                self.rows.setdefault(undo_defuse(row.get("tie") or row["disco"]), []).append(row)
            first = next(iter(self.rows.values()), [])
            if any([*map(_step, rows)] != [*range(1, len(first) + 1)] for rows in self.rows.values()):
                raise ValueError
        self.steps = [{name: row[name] for name in _WHEN if name in row} for row in first]

    def __getitem__(self, column: str) -> dict[str, Array]:
        blank = "nan" if column == "price" else ""
        with self._reading():
            return {
                tie: np.array([float(x[column] or blank) for x in rows]) for tie, rows in self.rows.items()
            }

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, AttributeError, csv.Error):
            raise InputError(f"{self.path}: not as tieline wrote it") from None


def _step(row: dict[str, str]) -> int:
    return int(row.get("step") or row["hour"])
