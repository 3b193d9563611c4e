"""Encrypted, authenticated ZeroMQ connections: a ROUTER at the coordinator and a DEALER at each agent."""

import errno
import math
import os
import re
import resource
import socket
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import zmq

from protocol.errors import InputError
from protocol.wire.codec import MAX_MESSAGE_BYTES
from protocol.wire.keys import public_of

DEFAULT_PORT = 5757
DEFAULT_DEADLINE = 60.0  # seconds of silence after which the other side is lost
BACKLOG = 4096
_PROCESS_BYTES = 16
_BATCH = 256  # messages between looks at the clock, so that a flood cannot stop it


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, flag: str) -> "Address":
        match = re.fullmatch(r"(?:tcp://)?(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9][\w.-]*|\*)(?::([0-9]{1,5}))?", text)
        if not match or not 0 < (port := int(match[2] or DEFAULT_PORT)) < 65536:
            raise InputError(f"{flag} must be HOST or HOST:PORT with a port up to 65535, not {text!r}")
        return cls(match[1], port)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def check_seconds(flag: str, seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"{flag} must be a number of seconds above 0, not {seconds}")


class Clock:
    """Seconds in which this process could listen: a stall of its own is not the other side's silence."""

    def __init__(self) -> None:
        self.now = 0.0
        self._read = time.monotonic()

    def advance(self, meant_to_wait: float) -> float:
        before, self._read = self._read, time.monotonic()
        self.now += min(self._read - before, meant_to_wait + 0.5)
        return self.now


class Delivery(NamedTuple):
    party: str  # the owner of the connection's key
    route: bytes
    wire: bytes


def process_of(route: bytes) -> bytes:
    """The same for all the connections of one process."""
    return route[:_PROCESS_BYTES]


class Hub:
    """The coordinator's end. `listen` is an address, or the descriptor of a socket that already listens."""

    def __init__(self, listen: Address | int, secret: bytes, owners: Mapping[bytes, str]) -> None:
        _allow_open_files(2 * len(owners) + 256)
        self.denied: list[str] = []  # where unknown keys came from; the caller empties it
        self._listen, self._secret, self._owners = listen, secret, owners
        self._open()

    def start_afresh(self) -> None:
        """Breaks every connection, so that nothing sent before can arrive after."""
        self.close()
        self._open()

    def _open(self) -> None:
        listen, secret = self._listen, self._secret
        self._context = zmq.Context()
        # Bound first: without an authenticator, a CURVE server accepts every key.
        self._zap = self._context.socket(zmq.REP)
        self._zap.bind("inproc://zeromq.zap.01")
        self._router = router = self._context.socket(zmq.ROUTER)
        router.curve_server, router.curve_secretkey, router.zap_domain = True, secret, b"tieline"
        _limit(router)
        router.backlog = BACKLOG
        if isinstance(listen, int):
            router.setsockopt(zmq.USE_FD, os.dup(listen))  # ZeroMQ closes it
            listen = Address("127.0.0.1", DEFAULT_PORT)  # only names the endpoint
        router.ipv6 = listen.host.startswith("[")
        try:
            router.bind(f"tcp://{'127.0.0.1' if listen.host == 'localhost' else listen.host}:{listen.port}")
        except zmq.ZMQError as error:
            self.close()
            hint = "; give an IP address of this machine, or 0.0.0.0" if error.errno == errno.ENODEV else ""
            raise InputError(f"cannot listen on {listen}: {os.strerror(error.errno or 0)}{hint}") from None

    def wait(self, seconds: float, also: int | None = None) -> bool:
        """Until something arrives. True if the descriptor `also` can be read."""
        ready = _poll([self._zap, self._router, also], seconds)
        if self._zap in ready:
            for frames in _drain(self._zap):
                self._authenticate([frame.bytes for frame in frames])
        return also in ready

    def deliveries(self) -> Iterator[Delivery]:
        for route, *parts in _drain(self._router):
            yield Delivery(str(parts[0].get("User-Id")), route.bytes, _only_frame(parts))

    def send(self, route: bytes, wire: bytes) -> None:
        """Never blocks; what a broken connection drops is sent again after the next Hello."""
        self._router.send_multipart([route, wire])

    def close(self) -> None:
        self._context.destroy(linger=1000)

    def _authenticate(self, request: list[bytes]) -> None:
        """ZeroMQ's RFC 27. The user id given here is stamped on each frame of that connection."""
        version, number, _domain, origin, _route, mechanism, *credentials = request
        owner = self._owners.get(credentials[0]) if mechanism == b"CURVE" and credentials else None
        if owner is None:
            self.denied.append(origin.decode(errors="replace"))
        verdict = [b"200", b"OK", owner.encode()] if owner else [b"400", b"unknown key", b""]
        self._zap.send_multipart([version, number, *verdict, b""])


class Break(Enum):
    """How a connection ended."""

    CLOSED = auto()
    UNREACHED = auto()  # nothing accepts it at this address, and the name has others
    NO_HANDSHAKE = auto()  # something listens, but does not hold the expected key
    KEY_DENIED = auto()


class UnknownHostError(Exception):
    """The look-up of a name has failed. The text is the resolver's."""


def look_up(address: Address) -> list[Address]:
    """In the order that the system prefers."""
    try:
        found = socket.getaddrinfo(address.host.strip("[]"), address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise UnknownHostError(getattr(error, "strerror", None) or "not a valid name") from None
    hosts = []
    for family, *_, place in found:
        scope = f"%{place[3]}" if len(place) == 4 and place[3] else ""
        hosts.append(f"[{place[0]}{scope}]" if family == socket.AF_INET6 else str(place[0]))
    return [Address(host, address.port) for host in dict.fromkeys(hosts)]


class Link:
    """An agent's end. Each `open` makes one connection: to the name's next address, if the last was mute."""

    def __init__(self, address: Address, secret: bytes, coordinator_key: bytes) -> None:
        if address.host == "*":
            raise InputError("--connect needs the coordinator's host name or IP address, not *")
        self.address = address
        self._keys = (secret, public_of(secret), coordinator_key)
        self._context = zmq.Context()
        self._process = b"a" + os.urandom(_PROCESS_BYTES - 1)  # unguessable, so nobody can take over a route
        self._sockets: list[zmq.Socket[bytes]] = []  # the dealer and its monitor
        self._turn = 0  # among the name's addresses
        self._answered = True

    def open(self) -> None:
        """Raises `UnknownHostError`."""
        self.drop()
        addresses = look_up(self.address)
        self._turn, self._answered = self._turn + (not self._answered), False
        address = addresses[self._turn % len(addresses)]
        dealer = self._context.socket(zmq.DEALER)
        dealer.curve_secretkey, dealer.curve_publickey, dealer.curve_serverkey = self._keys
        dealer.routing_id = self._process + os.urandom(8)
        dealer.ipv6 = address.host.startswith("[")
        dealer.reconnect_ivl, dealer.reconnect_ivl_max = 100, 1000
        _limit(dealer)
        events = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | _HANDSHAKE_FAILED
        if len(addresses) > 1:
            dealer.connect_timeout = 3000
            events |= zmq.EVENT_CONNECT_RETRIED
        monitor = dealer.get_monitor_socket(events, f"inproc://monitor-{os.urandom(8).hex()}")
        self._sockets = [dealer, monitor]
        dealer.connect(f"tcp://{address}")

    def send(self, wire: bytes) -> None:
        if self._sockets:
            with suppress(zmq.Again):
                self._sockets[0].send(wire, zmq.NOBLOCK)

    def wait(self, seconds: float, *also: int) -> tuple[list[bytes], Break | None]:
        """What has arrived, once anything has or one of `also` can be read; and if the connection ended."""
        ready = _poll([*self._sockets, *also], seconds)
        if not self._sockets:
            return [], None
        dealer, monitor = self._sockets
        ended = None
        if monitor in ready:
            event = int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)
            ended = Break.NO_HANDSHAKE if event & _HANDSHAKE_FAILED else _BREAKS.get(event, Break.CLOSED)
        wires = [_only_frame(parts) for parts in _drain(dealer)]
        self._answered |= bool(wires)
        return wires, ended

    def drop(self) -> None:
        if self._sockets:
            self._sockets[0].disable_monitor()
        for end in self._sockets:
            end.close(linger=0)
        self._sockets = []

    def close(self) -> None:
        self.drop()
        self._context.term()


_HANDSHAKE_FAILED = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_BREAKS: dict[int, Break] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: Break.KEY_DENIED,
    zmq.EVENT_CONNECT_RETRIED: Break.UNREACHED,
}


def _limit(end: "zmq.Socket[bytes]") -> None:
    end.maxmsgsize = MAX_MESSAGE_BYTES + 64  # CURVE's own bytes count too
    end.rcvhwm = 16  # per connection; a flood then waits in TCP, not in memory
    end.handshake_ivl = 300_000  # a thousand agents that start at once are slow to shake hands


def _poll(sources: list["zmq.Socket[bytes] | int | None"], seconds: float) -> list[object]:
    watched = [(source, zmq.POLLIN) for source in sources if source is not None]
    return [source for source, _ in zmq.zmq_poll(watched, math.ceil(max(seconds, 0) * 1000))]


def _drain(end: "zmq.Socket[bytes]") -> Iterator[list[zmq.Frame]]:
    for _ in range(_BATCH):
        try:
            yield end.recv_multipart(zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return


def _only_frame(parts: list[zmq.Frame]) -> bytes:
    """A message is one frame. Several become the empty string, which no decoder accepts."""
    return parts[0].bytes if len(parts) == 1 else b""


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < count:
        allowed = count if hard == resource.RLIM_INFINITY else min(count, hard)
        if allowed < count // 2:
            raise InputError(f"this many parties need {count // 2} open files, but `ulimit -Hn` is {hard}")
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
