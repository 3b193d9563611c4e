"""payments.csv: the flow, price and payment of each of an operator's ties."""

from math import nan
from pathlib import Path

from grid.data.payments import Payments
from grid.files.schedule_tables import HourlyFile, write_hourly
from protocol.files.fields import NUMBER, Field
from protocol.terms import Terms

PAYMENTS = HourlyFile(
    "payments.csv",
    ("tie",),
    (
        Field("flow_mw", NUMBER, "MW", "positive towards the DISCO"),
        Field("price", NUMBER, "$/MWh", "the agreed price or the tariff; blank on an islanded tie", nan),
        Field("payment", NUMBER, "$", "for the step; positive if this operator pays"),
        Field("earlier_flow_mw", NUMBER, "MW", "in the run that this one revises", nan, optional=True),
        Field("earlier_payment", NUMBER, "$", "the part that was settled in that run", nan, optional=True),
    ),
    lambda operator: [(tie,) for tie in operator.tie_buses],
)


def write_payments(folder: Path, payments: Payments, terms: Terms) -> None:
    earlier = (payments.earlier.flow_mw, payments.earlier.amount) if payments.earlier else ()
    items = [(tie,) for tie in payments.ties]
    write_hourly(folder, PAYMENTS, items, terms, payments.flow_mw, payments.price, payments.amount, *earlier)


def stated_payments(payments: Payments, cost: float) -> dict[str, float]:
    """Their part of costs.json."""
    change = {"payment_change": payments.total - payments.earlier.total} if payments.earlier else {}
    return {"payment": payments.total, "net": cost + payments.total, **change}
