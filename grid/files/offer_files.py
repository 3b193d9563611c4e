"""The tables of `tieline alone`: the range of a DISCO's flow, and its curve of MW against price."""

from pathlib import Path

from grid.data.flexibility import Flexibility
from grid.files.schedule_tables import HourlyFile, write_hourly
from protocol.files.fields import NUMBER, Field
from protocol.terms import Terms

FLOW_RANGE = HourlyFile(
    "flow_range.csv",
    (),
    (
        Field("least_mw", NUMBER, "MW", "the least that the DISCO could take in this step"),
        Field("scheduled_mw", NUMBER, "MW", "what it takes at the tariff"),
        Field("most_mw", NUMBER, "MW", "the most that it could take"),
    ),
    lambda _: [()],
)
OFFER = HourlyFile(
    "offer.csv",
    (),
    (
        Field("premium", NUMBER, "$/MWh", "added to the tariff in all steps; each has a row per step"),
        Field("price", NUMBER, "$/MWh", "the tariff plus the premium"),
        Field("flow_mw", NUMBER, "MW", "what the DISCO would then take"),
    ),
    lambda _: [],
)


def write_offer(folder: Path, offer: Flexibility, terms: Terms) -> None:
    write_hourly(folder, FLOW_RANGE, [()], terms, offer.least_mw, offer.scheduled_mw, offer.most_mw)
    rungs = [()] * len(offer.premiums)
    write_hourly(folder, OFFER, rungs, terms, offer.premiums[:, None], offer.prices, offer.flow_mw)
