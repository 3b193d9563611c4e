"""Reads what a view may read, and turns it into the page's data."""

from dataclasses import dataclass, field

from grid.files.network_file import NETWORK_FILE, Wiring, read_wiring
from grid.files.schedule_tables import AGREED_TIES
from protocol.durability import kept_aside
from protocol.errors import InputError
from protocol.phrases import some
from protocol.terms import COORDINATOR, ISO, Terms
from protocol.wire.messages import Status
from tieline.audit.privacy.findings import PrivacyFindings, examine
from tieline.audit.privacy.wording import caveats, headlines
from tieline.audit.traces.own_records import OwnRecords
from tieline.audit.traces.rounds import RoundReader
from tieline.audit.traces.traffic import Volume
from tieline.pages.report import network, schedules
from tieline.pages.report.books import OperatorResults, joint_ties, public_ties, read_books
from tieline.pages.report.clock import StepLabels
from tieline.pages.report.digest import POOLED, Digest, Highlight, revealed
from tieline.pages.report.incidents import incidents
from tieline.pages.report.negotiation import Story
from tieline.pages.report.packing import NUMBERS_OF_SCHEDULES, NUMBERS_OF_TIES
from tieline.pages.report.privacy import exposure
from tieline.pages.report.tables import Hourly, StatedCosts, read_costs, read_file
from tieline.pages.report.view import CENTRAL, View
from tieline.results.changes import Changes, read_changes
from tieline.results.payments import read_account

_FEWEST_ITEMS, _MOST_ITEMS = 2, 500  # units, lines or buses of one operator


@dataclass
class PageContents:
    data: dict[str, object] = field(default_factory=dict)  # for the scripts; the rest is for the layout
    digest: list[Highlight] = field(default_factory=list)
    costs: dict[str, StatedCosts] = field(default_factory=dict)
    payments: dict[str, float] = field(default_factory=dict)  # of those with a tie
    changes: Changes | None = None  # of a revision
    terms: Terms | None = None
    clock: StepLabels | None = None
    rounds: int = 0
    windows: int = 1
    openings: int | None = None  # of a sealed run
    traffic: Volume | None = None
    converging: bool = False  # there are flows of both sides to chart
    incidents: list[str] = field(default_factory=list)
    privacy: list[str] = field(default_factory=list)
    caveats: tuple[str, ...] = ()
    network_note: str = ""
    certified_cost: float | None = None
    tie_prices: Hourly | None = None  # as an operator was told them


def gather(view: View) -> PageContents:
    contents = PageContents()
    if view.trace:
        with RoundReader(view.trace) as reader:
            _add_trace(contents, reader, view)
        if aside := kept_aside(view.trace.parent, [view.trace.name]):
            names = some(sorted(path.name for path in aside))
            contents.incidents.append(
                f"Earlier or damaged traces lie beside this one, and are not shown: {names}."
            )
    if view.status is Status.AGREED:
        _add_results(contents, view)
    contents.data = {key: value for key, value in contents.data.items() if value}
    if contents.data and contents.clock:
        contents.data["clock"] = contents.clock.as_json()
    return contents


def _add_trace(contents: PageContents, reader: RoundReader, view: View) -> None:
    assert view.trace
    story = Story(reader, OwnRecords.beside(view.trace, reader.header, None if view.party else view.folder))
    findings = examine(reader, map(story.add, reader))
    terms = contents.terms = reader.header.terms
    contents.clock, contents.windows = StepLabels.of_terms(terms), story.windows
    contents.rounds = len({number for some in reader.traffic.rounds_by_stage.values() for number in some})
    contents.traffic, contents.incidents = reader.traffic.total, incidents(reader)
    contents.openings = len(findings.disclosures.openings) if findings.disclosures else None
    if negotiation := story.as_json(view.mismatch):
        contents.data["negotiation"] = {**negotiation, "agreed": view.status is Status.AGREED}
        contents.converging = story.both_sides_spoke
        contents.data["privacy"] = exposure(findings)
        contents.privacy, contents.caveats = (
            [_schema_check(findings), *headlines(findings)],
            caveats(findings),
        )
        contents.digest.append(Highlight("Revealed", revealed(findings)))
    if findings.totals and view.party == COORDINATOR:
        contents.certified_cost = findings.totals[0]


def _schema_check(findings: PrivacyFindings) -> str:
    if findings.outside_schema:
        return f"Outside the closed schema: {findings.outside_schema:,} of {findings.messages:,} messages."
    return f"All {findings.messages:,} messages fit the closed schema, which has no field for free text."


def _add_results(contents: PageContents, view: View) -> None:
    contents.costs = {name: read_costs(folder) for name, folder in view.operators.items()}
    contents.changes = read_changes(view.operators)
    wirings = {name: wiring for name, folder in view.operators.items() if (wiring := read_wiring(folder))}
    steps, all_books = contents.clock.steps if contents.clock else None, []
    for name, folder in view.operators.items():
        all_books.append(read_books(name, folder, steps))
        steps = all_books[0].steps
    for name, folder in view.operators.items():
        if (paid := read_account(folder, name, alone=view.party is not None).payments).ties:
            contents.payments[name] = paid.total
            if view.party:
                contents.tie_prices = Hourly(list(paid.ties), {"price": paid.price}, {}, all_books[0].steps)
    agreed = read_file(view.coordinator, AGREED_TIES, steps) if view.coordinator else None
    if all_books:
        ties, timed = joint_ties(all_books), all_books[0].reserve
        _add_network(contents, _add_schedules(contents, all_books), wirings, ties, view)
    else:
        assert agreed
        limits = {tie.name: tie.limit_mw for tie in contents.terms.ties} if contents.terms else {}
        ties = timed = public_ties(agreed, limits)
    minutes = next((wiring.step_minutes for wiring in wirings.values()), None)
    contents.clock = contents.clock or StepLabels.of_table(timed, minutes)
    if ties.names:
        most, priced = max(NUMBERS_OF_TIES // (5 * ties.steps), 1), agreed or contents.tie_prices
        contents.data["ties"] = {
            "loading": {**schedules.loading(ties, most), "marginsUnknown": not all_books},
            "prices": priced and schedules.prices(priced, most),
        }
    contents.digest[:0] = Digest(all_books, contents.costs, ties, contents.clock).points()
    if view.method == CENTRAL and ties.names:
        contents.digest.append(Highlight("Revealed", POOLED))


def _add_schedules(contents: PageContents, all_books: list[OperatorResults]) -> list[OperatorResults]:
    """Returns those that the page has room for."""
    # The ISO has a third of the room to itself. The DISCOs share the rest, as many of them as fit.
    third = NUMBERS_OF_SCHEDULES // all_books[0].steps // 3
    discos = [books for books in all_books if books.name != ISO]
    least = schedules.ROWS_PER_OPERATOR + _FEWEST_ITEMS * schedules.ROWS_PER_ITEM
    shown = discos[: max(2 * third // least, 1)]
    rooms = [(books, third) for books in all_books if books.name == ISO]
    rooms += [(books, 2 * third // len(shown)) for books in shown]
    for position, (books, rows) in enumerate(rooms):
        most = (rows - schedules.ROWS_PER_OPERATOR) // schedules.ROWS_PER_ITEM
        details = schedules.operator_details(books, min(max(most, _FEWEST_ITEMS), _MOST_ITEMS))
        contents.data[f"operator-{position}"] = details
    contents.data["operators"] = {
        "names": [books.name for books, _ in rooms],
        "count": len(all_books),
        "system": schedules.system_stack(all_books) if len(all_books) > 1 else None,
    }
    if len(all_books) > 1 and any(contents.costs[books.name].total for books in discos):
        contents.data["costs"] = [[books.name, contents.costs[books.name].total] for books in discos]
    return [books for books, _ in rooms]


def _add_network(
    contents: PageContents, shown: list[OperatorResults], wirings: dict[str, Wiring], ties: Hourly, view: View
) -> None:
    for books in shown:
        if books.name in wirings and not network.fits(wirings[books.name], books):
            path = view.operators[books.name] / NETWORK_FILE
            raise InputError(f"{path}: it does not name the buses, lines and units of the tables beside it")
    if any(books.name not in wirings for books in shown):
        wirings = network.wirings_from_scenario(view.scenario_path) | wirings
        contents.network_note = (
            f"This run is older than {NETWORK_FILE}, so the grid is drawn from its scenario."
        )
    grids = [(books, wirings[books.name]) for books in shown if books.name in wirings]
    if grids := [(books, wiring) for books, wiring in grids if network.fits(wiring, books)]:
        contents.data |= network.maps(grids, ties)
    else:
        lacking = "" if view.party else ", and its scenario has moved or changed"
        contents.network_note = f"The grid cannot be drawn: this run is older than {NETWORK_FILE}{lacking}."
