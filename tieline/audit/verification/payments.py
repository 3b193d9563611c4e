"""Payments: each against its flow and price, and all of them against each other."""

import json
import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from grid.files.payments_file import PAYMENTS
from grid.files.revision_files import read_seams
from grid.files.schedule_tables import COSTS_FILE, read_hourly
from protocol.files.findings import Findings
from protocol.terms import Array
from scenarios.scenario import Scenario
from tieline.audit.verification.verdict import Checker, Family, Verdict, Violation

_TOLERANCE = 0.001


def check_payments(tally: Checker, operator: Operator, schedule: Schedule, folder: Path) -> None:
    """Releases up to 0.2.0 stated none. A costs.json that cannot be read has been reported already."""
    stated = {}
    with suppress(ValueError, TypeError, RecursionError):
        stated = dict(json.loads((folder / COSTS_FILE).read_bytes()))
    if not stated or ("payment" not in stated and not (folder / PAYMENTS.name).exists()):
        return
    table, names = _table(operator, folder), [f"tie {tie}" for tie in operator.tie_buses]
    flow = np.array([schedule.tie_mw[tie] for tie in operator.tie_buses]).reshape(-1, operator.steps)
    family, price = Family.PAYMENTS, table["price"]
    complaint = f"has flow_mw {{value}} in {PAYMENTS.name}, but carries {{bound}} MW"
    tally.equal(family, names, complaint, table["flow_mw"], flow)
    tally.equal(family, names, "has no price, but carries {value} MW", flow, 0, np.isnan(price))
    past = np.arange(operator.steps) < max((x.step for x in read_seams(folder, operator.steps)), default=0)
    complaint = "carries {value} MW before the seam, where the earlier run had {bound}"
    tally.equal(family, names, complaint, flow, table["earlier_flow_mw"], past)
    flow_before, paid_before = (np.nan_to_num(table[f"earlier_{name}"]) for name in ("flow_mw", "payment"))
    received = (table["flow_mw"] - flow_before) * (-1 if operator.is_iso else 1)
    due = paid_before + np.nan_to_num(price) * received * operator.step_minutes / 60
    complaint = f"has the payment {{value}} in {PAYMENTS.name}, but its flow and price give {{bound}}"
    tally.equal(family, names, complaint, table["payment"], due)
    total = tally.verdict.payments[operator.name] = round(math.fsum(due.round(6).ravel()), 6)
    _check_amount(tally, f"the payment in {COSTS_FILE}", stated.get("payment"), total)
    if not tally.verdict.failed[Family.COSTS]:
        _check_amount(tally, f"the net position in {COSTS_FILE}", stated.get("net"), total + stated["total"])
    if "payment_change" in stated or not np.isnan(table["earlier_payment"]).all():
        change = total - math.fsum(paid_before.ravel())
        _check_amount(tally, f"payment_change in {COSTS_FILE}", stated.get("payment_change"), change)


def check_settlement(
    verdict: Verdict, scenario: Scenario, run: Path, agreed: dict[str, Array], summed: object
) -> None:
    """Against the `agreed` prices, of which an islanded tie has none, and the payments in the summary."""
    for name, payment in verdict.payments.items():
        tally, operator = Checker(verdict, name), scenario.operators[name]
        prices = np.array([agreed[tie] for tie in operator.tie_buses]).reshape(-1, operator.steps)
        names, stated = [f"tie {tie}" for tie in operator.tie_buses], _table(operator, run / name)["price"]
        complaint = f"has the price {{value}} in {PAYMENTS.name}, but {{bound}} was agreed"
        tally.equal(Family.PAYMENTS, names, complaint, stated, prices, ~np.isnan(prices))
        if isinstance(summed, dict):
            _check_amount(tally, "its payment in summary.json", summed.get(name), payment)
    if len(verdict.payments) == len(scenario.operators):
        _check_amount(
            Checker(verdict, None), "the sum of all payments", math.fsum(verdict.payments.values()), 0
        )


def _check_amount(tally: Checker, what: str, stated: object, amount: float) -> None:
    if isinstance(stated, int | float) and abs(stated) < 1e300:
        if (miss := abs(stated - amount)) <= _TOLERANCE + 1e-9 * abs(amount):
            tally.verdict.checked[Family.PAYMENTS] += 1
            return
        message = f"{what} is {stated:,.3f}, but should be {amount:z,.3f}"
        tally.verdict.fail(Violation(Family.PAYMENTS, tally.operator, message, amount=miss))
    else:
        tally.verdict.fail(Violation(Family.PAYMENTS, tally.operator, f"{what} is missing or not a number"))


def _table(operator: Operator, folder: Path) -> dict[str, Array]:
    findings = Findings()
    table = read_hourly(folder, PAYMENTS, PAYMENTS.items(operator), operator.steps, findings)
    findings.conclude()
    return table
