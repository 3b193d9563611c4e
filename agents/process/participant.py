"""An operator's part in a run: the loop that joins its rules to a socket, a folder and a solver."""

import logging
import time
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from agents.answering.options import AgentOptions
from agents.process.agent_session import AgentSession, Role
from agents.process.checkpoint import CheckpointFile
from agents.process.duties import Ending
from agents.process.own_folder import AgentFolder, shows_requests
from agents.process.solver_thread import SolverThread
from agents.process.tally import AllowanceFile
from grid.data.operator import Operator
from grid.physics.declared_errors import own_error_mw
from protocol import party_folder
from protocol.ctrl_c import CtrlC
from protocol.durability import is_disk_full
from protocol.errors import InputError, PartyError
from protocol.terms import ISO, Terms
from protocol.wire.codec import encode
from protocol.wire.messages import Heartbeat, Status, TieError
from protocol.wire.pair_masks import Keyring
from protocol.wire.sums import open_notice
from protocol.wire.trace import TRACE_FILE, EventKind, Header, check_release
from protocol.wire.transport import DEFAULT_DEADLINE, Clock, Link

log = logging.getLogger("agents")


@dataclass(frozen=True, eq=False)
class Part:
    """What an agent brings to a run."""

    terms: Terms
    operator: Operator
    inputs: str  # a digest of both, to tell whether a checkpoint still fits
    folder: Path  # its own subfolder of the run
    options: AgentOptions = field(default_factory=AgentOptions)
    deadline: float = DEFAULT_DEADLINE
    island_at: int | None = None  # refuse the multipliers from this round on
    keyring: Keyring | None = None  # for masks that the coordinator cannot undo


def prepare_folder(part: Part, force: bool) -> None:
    def check_resumable() -> None:
        check_release(part.folder / TRACE_FILE)
        checkpoint, damaged = CheckpointFile(part.folder).read()
        if checkpoint and checkpoint.inputs != part.inputs and (checkpoint.round or checkpoint.islanded):
            raise InputError("the data, the public terms or the overrides have changed since")
        if part.terms.sealed and (damaged or not checkpoint):
            tally = AllowanceFile(part.folder)
            has_begun = damaged or tally.path.exists() or shows_requests(part.folder / TRACE_FILE)
            if has_begun and not tally.is_sound:
                raise InputError("its records of how much it has revealed are damaged or lost")

    party_folder.make_way(part.folder, force, check_resumable)


def take_part(part: Part, link: Link, force: bool = False) -> Ending:
    """In a folder that is locked and prepared. A solve may still be running on return."""
    name = part.operator.name
    with closing(CtrlC()) as ctrl_c, party_folder.logging_to(part.folder, log):
        log.info("%s connects to %s", name, link.address)
        if notice := open_notice(part.terms):
            log.info("%s", notice)
        store = AgentFolder(part.folder, Header(name, part.terms), part.inputs)
        worker = SolverThread(part.terms, part.operator, part.options, part.folder, part.keyring)
        with closing(worker):
            role = Role(name, part.terms, part.deadline, part.island_at, force, _declared(part))
            ending = _attend(AgentSession(role, link, store, worker), link, worker, ctrl_c)
        log.log(logging.ERROR if ending.status.exit_code else logging.INFO, "%s", ending.message)
        with suppress(OSError), closing(store.trace):
            store.trace.event(EventKind.END, status=ending.status)
        try:
            store.conclude(ending)
        except OSError:
            if ending.status not in party_folder.RESUMABLE:
                raise
            raise PartyError(ending.message) from None
    return ending


def _declared(part: Part) -> tuple[TieError, ...]:
    name = part.operator.name
    silent = (tie for tie in part.terms.ties_of(name) if name != ISO and not tie.error_mw)
    errors = tuple(TieError(tie.name, own_error_mw(part.operator, tie)) for tie in silent)
    for error in errors:
        log.info("it declares an error of %g MW on tie %s, for the ISO's margins", error.mw, error.tie)
    return errors


def _attend(session: AgentSession, link: Link, worker: SolverThread, ctrl_c: CtrlC) -> Ending:
    clock = Clock()
    try:
        while True:
            begun = time.monotonic()
            wait = session.tick(clock.now)
            if session.result:
                return session.result
            looking_up = 0.0 if session.connection.welcomed else time.monotonic() - begun
            wires, ended = link.wait(wait, worker.fileno(), ctrl_c.fileno())
            if ctrl_c.was_pressed():
                session.leave(Status.INTERRUPTED, "Interrupted; start the agent again to rejoin.")
                break
            now = clock.advance(wait + looking_up)
            for wire in wires:
                session.receive(wire, now)
            if ended:
                session.broken(ended, now)
            for result in [] if session.result else worker.results():
                session.solved(result)
    except OSError as error:
        session.leave(Status.PARTY_LOST, party_folder.cannot_write(error))
        if is_disk_full(error):
            link.send(encode(Heartbeat(disk_full=True)))  # past the trace, which has no room for it
            time.sleep(0.2)
    assert session.result
    return session.result
