"""An agent's connection: it says hello, sends heartbeats, reconnects and records what passes."""

import logging
from collections.abc import Callable
from typing import Protocol

from agents.process.duties import Store
from protocol.errors import PartyError
from protocol.terms import COORDINATOR
from protocol.wire.codec import BadMessage, OtherVersion, decode, encode
from protocol.wire.messages import Heartbeat, Hello, Message, Reason, Refusal, Welcome
from protocol.wire.trace import Direction, Rejection
from protocol.wire.transport import Address, Break, UnknownHostError

log = logging.getLogger("agents")

_REFUSALS = {
    Reason.VERSION: "it runs another release of tieline, and all parties need the same",
    Reason.NAME: "it knows this key under another name than {name}; check the name and --secret",
    Reason.TERMS: "its public terms differ; all need the same scenario.toml, --tie-tlop, --revise and --at",
    Reason.SEALING: (
        "only one of you seals the rounds. Open rounds need --unsealed at every party, or sealed = false in "
        "scenario.toml"
    ),
    Reason.REPLACED: "another process has joined with the key of {name}",
}
_UNKNOWN_KEY = "it does not know this key; check that its {name}.public is the public half of your secret key"
_NO_HANDSHAKE = "the handshake fails; if it is running there, check that coordinator.public is its key"


class Silence(PartyError):
    """The coordinator has not been heard for the length of the deadline."""


class Sender(Protocol):
    """The sending half of a `Link`."""

    address: Address

    def open(self) -> None: ...

    def send(self, wire: bytes) -> None: ...

    def drop(self) -> None: ...


class Connection:
    """Does no I/O of its own, and is told the time."""

    def __init__(self, link: Sender, store: Store, hello: Callable[[], Hello], deadline: float) -> None:
        self.welcomed = False
        self._deadline = self._full_deadline = deadline
        self._link = link
        self._store = store
        self._hello = hello
        self._heartbeat = min(deadline / 6, 2.0)
        self._now = self._heard_at = self._sent_at = self._opened_at = 0.0
        self._open_at: float | None = 0.0  # when to connect; None while connecting or connected
        self._breaks = 0  # since the last welcome
        self._failed_handshakes = 0
        self._unknown_host = ""  # why the last look-up failed

    def send(self, message: Message | bytes) -> None:
        """Dropped unless welcomed: after the next welcome, the coordinator asks again."""
        if self.welcomed:
            self._send(message if isinstance(message, bytes) else encode(message))

    def limit_patience(self, seconds: float | None) -> None:
        """Shortens the deadline, counting from now. None restores it."""
        if seconds is None:
            self._deadline = self._full_deadline
        elif seconds < self._deadline:
            self._deadline, self._heard_at = seconds, self._now
            self._heartbeat = min(self._heartbeat, seconds / 6)

    def record(self, wire: bytes, rejected: Rejection | None = None) -> None:
        self._store.trace.passage(COORDINATOR, Direction.RECEIVED, wire, rejected)

    def keep_up(self, now: float, busy: bool) -> float:
        """Does what is due, and returns the seconds until something is again."""
        self._now = now
        if now - self._heard_at >= self._deadline:
            hint = _NO_HANDSHAKE if self._failed_handshakes else "check that it runs, and --connect"
            silence = (
                f"No answer from the coordinator at {self._link.address} in {self._deadline:g} s: {hint}."
            )
            raise Silence(self._unknown_host or silence)
        # A connection can die without either end being told.
        stuck = now - max(self._heard_at, self._opened_at) > max(self._deadline / 3, 2.5 * self._heartbeat)
        if stuck or (self._open_at is not None and now >= self._open_at):
            self._open()
        elif self.welcomed and now - self._sent_at >= self._heartbeat:
            self._send(encode(Heartbeat(busy)))
        due = (self._sent_at if self.welcomed else now) + self._heartbeat
        return min(due, self._open_at or due, self._heard_at + self._deadline) - now

    def read(self, wire: bytes, now: float) -> Message | None:
        """The caller passes each message on to `record`. Raises `PartyError` if the agent is refused."""
        self._now = now
        try:
            message = decode(wire)
        except BadMessage as error:
            self.record(wire, Rejection.MALFORMED)
            if isinstance(error, OtherVersion) and not self.welcomed:
                raise self._refused(_REFUSALS[Reason.VERSION]) from None
            log.warning("ignored a malformed message: %s", error)
            return None
        self._heard_at = now
        if isinstance(message, Refusal) and message.reason in _REFUSALS:
            self.record(wire)
            raise self._refused(_REFUSALS[message.reason])
        if isinstance(message, Welcome):
            if not self.welcomed:
                log.info("joined the coordinator at %s", self._link.address)
            self.welcomed, self._breaks, self._failed_handshakes = True, 0, 0
            self._heartbeat = min(max(message.heartbeat_ms / 1000, 0.01), self._deadline / 6)
        return message

    def broken(self, how: Break, now: float) -> None:
        """Raises `PartyError` if the agent is refused."""
        self._now = now
        if how is Break.KEY_DENIED:
            raise self._refused(_UNKNOWN_KEY)
        if self.welcomed:
            log.info("the connection broke; connecting again")
        if how is Break.NO_HANDSHAKE:
            self._failed_handshakes += 1
            if self._failed_handshakes == 5:
                log.warning("coordinator at %s: %s", self._link.address, _NO_HANDSHAKE)
        self._try_later()

    def _open(self) -> None:
        self.welcomed, self._open_at, self._opened_at = False, None, self._now
        try:
            self._link.open()
        except UnknownHostError as error:
            why = f"The name {self._link.address.host} cannot be looked up ({error})"
            if not self._unknown_host:
                log.warning("%s; trying again until the deadline", why)
            self._unknown_host = f"{why}: check --connect, or give the coordinator's IP address."
            self._try_later()
        else:
            self._unknown_host = ""
            self._send(encode(self._hello()))

    def _try_later(self) -> None:
        self._link.drop()
        self.welcomed = False
        self._open_at = self._now + min(0.02 * 2 ** min(self._breaks, 6), self._heartbeat)
        self._breaks += 1

    def _send(self, wire: bytes) -> None:
        self._store.trace.passage(COORDINATOR, Direction.SENT, wire)
        self._link.send(wire)
        self._sent_at = self._now

    def _refused(self, why: str) -> PartyError:
        why = why.format(name=self._hello().name)
        return PartyError(f"Refused by the coordinator at {self._link.address}: {why}.")
