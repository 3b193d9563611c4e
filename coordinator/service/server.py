"""The coordinator as a process: its folder, its socket and the loop that feeds the session."""

import logging
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Protocol

from coordinator.service.journal import Journal
from coordinator.service.ledger import report_of
from coordinator.service.own_folder import CoordinatorFolder
from coordinator.service.progress import Progress
from coordinator.service.session import Session, SessionLimits
from coordinator.service.ties_file import TIES_FILE, write_ties
from coordinator.table.outcome import Outcome
from coordinator.table.rounds import REVISION
from coordinator.table.settings import Settings
from protocol import durability, party_folder
from protocol.errors import InputError
from protocol.phrases import some
from protocol.terms import COORDINATOR, Terms
from protocol.through_flows import with_through_rows
from protocol.wire.codec import MAX_MESSAGE_BYTES
from protocol.wire.messages import Status
from protocol.wire.trace import EventKind, Header
from protocol.wire.transport import Address, Clock, Hub

log = logging.getLogger("coordinator")

TICK = 0.1  # seconds between looks at deadlines; messages are handled at once
_MOST_DENIALS_NOTED = 100


class Control(Protocol):
    """Orders from outside the negotiation, such as Ctrl-C."""

    def fileno(self) -> int: ...

    def obey(self, session: Session) -> None: ...


def check_size(terms: Terms) -> None:
    """The largest message is a request to the ISO, with three arrays."""
    size = len(with_through_rows(terms.ties)) * (3 * 8 * terms.steps + 512)
    if size > MAX_MESSAGE_BYTES:
        raise InputError(
            f"{len(terms.ties):,} ties over {terms.steps:,} steps need messages of {size / 2**20:.0f} MiB, "
            f"and the limit is {MAX_MESSAGE_BYTES // 2**20} MiB; shorten the horizon"
        )


def serve(
    terms: Terms,
    settings: Settings,
    limits: SessionLimits,
    *,
    folder: Path,
    listen: Address | int,
    secret: bytes,
    owners: Mapping[bytes, str],
    control: Control,
    show: Callable[[Progress], None],
    notice: str = "",
    force: bool = False,
) -> Outcome:
    """Runs a negotiation to its end, or the rest of the unfinished one in `folder`."""
    check_size(terms)
    wanted, disk = (
        Header(COORDINATOR, terms, settings.as_json(), revision=REVISION),
        CoordinatorFolder(folder),
    )
    with closing(Hub(listen, secret, owners)) as hub, party_folder.occupied(folder):
        party_folder.make_way(folder, force, lambda: disk.check_resumable(wanted, settings.function))
        with party_folder.logging_to(folder, log):
            begun = time.monotonic()
            if isinstance(listen, Address):
                log.info("listening on %s for %d operators", listen, len(owners))
            if notice:
                log.info("%s", notice)
            journal = Journal(disk, wanted, settings.function)
            begun_at_first = begun - journal.state.seconds
            try:
                session = Session(journal, limits, hub.send)
                while not (outcome := _loop(session, hub, control, show, begun)):
                    hub.start_afresh()
                    session = session.next(hub.send)
                _conclude(folder, session, outcome, time.monotonic() - begun_at_first, notice)
            finally:
                with suppress(OSError):
                    journal.trace.close()
    return outcome


def _loop(
    session: Session, hub: Hub, control: Control, show: Callable[[Progress], None], begun: float
) -> Outcome | None:
    """None if the run is to start anew."""
    clock, negotiation = Clock(), session.negotiation
    next_tick, shown_round, denials = 0.0, -1, 0
    while not session.done:
        ordered = hub.wait(next_tick - clock.now, control.fileno())
        now = clock.advance(TICK)
        for delivery in hub.deliveries():
            session.receive(delivery, now)
        if ordered and not session.done:
            control.obey(session)
        for origin in hub.denied[: _MOST_DENIALS_NOTED - denials]:
            denials += 1
            session.journal.note(EventKind.DENIED)
            log.warning("refused a connection from %s: its key is not on the allow-list", origin)
        hub.denied.clear()
        if due := now >= next_tick:
            next_tick = now + TICK
            session.tick(now, time.monotonic() - begun)
        if due or ordered or negotiation.round != shown_round:
            shown_round = negotiation.round
            show(session.progress())
    return session.outcome


def _conclude(folder: Path, session: Session, outcome: Outcome, seconds: float, notice: str) -> None:
    journal, state, untold = session.journal, session.state, session.run.untold()
    log.log(logging.ERROR if outcome.status.exit_code else logging.INFO, "%s", outcome.message)
    if untold:
        journal.write(told=dict(state.goodbyes))
        log.warning(
            "%s may not have heard the decision. To tell it, give its command and this one again",
            some(untold),
        )
    if outcome.flows is not None and outcome.prices is not None:
        write_ties(folder, state.header.terms, outcome.flows, outcome.prices)
        durability.force(folder / TIES_FILE)
    journal.note(EventKind.END, outcome.party, outcome.status)
    party_folder.write_status(
        folder,
        outcome.status,
        **(journal.ledger.verdict.report if journal.ledger.verdict else report_of(outcome)),
        run=state.header.run.hex(),
        scenario=state.header.terms.name,
        operators=state.header.terms.operators,
        settings=state.header.settings,
        notice=notice or None,
        lost=[*state.lost, *([outcome.party] if outcome.status is Status.PARTY_LOST else [])],
        goodbyes=session.endpoint.farewells,
        untold=untold,
        wire_bytes=state.wire_bytes,
        wall_seconds=round(seconds, 3),
    )
