"""The agreed flows and prices, as `coordinator/ties.csv`."""

from pathlib import Path

from protocol.files.step_columns import step_cells, step_header
from protocol.files.writing import write_csv
from protocol.terms import Array, Terms

TIES_FILE = "ties.csv"


def write_ties(folder: Path, terms: Terms, flows: Array, prices: Array) -> None:
    """Into the coordinator's subfolder. Arrays are by tie of the terms and step; a NaN price is blank."""
    folder.mkdir(exist_ok=True)
    steps = step_cells(terms)
    rows = (
        (tie.owner, tie.name, *step, flow, price)
        for tie, *by_step in zip(terms.ties, flows.tolist(), prices.tolist(), strict=True)
        for step, flow, price in zip(steps, *by_step, strict=True)
    )
    write_csv(folder / TIES_FILE, ("disco", "tie", *step_header(terms), "flow_mw", "price"), rows)
