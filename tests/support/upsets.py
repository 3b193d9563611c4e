"""Things that go wrong in a `Forked` party. Give them to its `before` through `functools.partial`."""

import _thread
import operator
import os
import resource
import signal
import socket
import threading
import time
from pathlib import Path

import zmq

from agents.answering.sealed.guard import Guard
from agents.solving.adapters.interface import SolverError
from protocol.wire.codec import decode, type_name
from protocol.wire.trace import TraceWriter


def after_each_message(act):
    """Once it is in the trace, which is before it is sent or acted on."""
    passage = TraceWriter.passage

    def passage_then_act(self, party, direction, wire, rejected=None):
        passage(self, party, direction, wire, rejected)
        if not rejected:
            act(decode(wire))

    TraceWriter.passage = passage_then_act


def signal_at(kind, number=signal.SIGKILL, **fields):
    once_at(kind, lambda: os.kill(os.getpid(), number), **fields)


def ctrl_c_in_zeromq():
    """It arrives as a frame is freed, with no Python code in between that could take it."""
    frames = [zmq.Frame(b"")]
    list(map(operator.call, [_thread.interrupt_main, frames.clear]))


def once_at(kind, upset, **fields):
    """At the first message of that type whose fields have these values."""
    waiting = [True]

    def act(message):
        if waiting and type_name(message) == kind and fields.items() <= vars(message).items():
            waiting.clear()
            upset()

    after_each_message(act)


def stall_at(task, marker):
    """Its answer to that task, or else its first, takes until it is abandoned."""
    answer, abandoned = Guard.answer, threading.Event()

    def stalling(self, request):
        if task in (None, request.task) and not Path(marker).exists():
            Path(marker).touch()
            abandoned.wait()
        return answer(self, request)

    Guard.answer, Guard.abandon = stalling, lambda _: abandoned.set()


def never_conclude():
    Guard.conclude = lambda *_: time.sleep(1000)


def fail_to_conclude():
    def conclude(*_):
        raise SolverError("out of memory")

    Guard.conclude = conclude


def fill_disk_at(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def resolver(names):
    """In place of the system's, so that no look-up leaves this machine."""

    def look_up(host, port, **_):
        if host not in names:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        families = (
            (socket.AF_INET6 if ":" in address else socket.AF_INET, address) for address in names[host]
        )
        return [(family, socket.SOCK_STREAM, 6, "", (address, port)) for family, address in families]

    return look_up


def know_no_names():
    socket.getaddrinfo = resolver({})


def list_promises(path):
    """A line for each file forced to disk and for each message, in their order."""
    fsync, descriptor = os.fsync, os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def noting(forced):
        fsync(forced)
        os.write(descriptor, f"{os.fstat(forced).st_ino}\n".encode())

    os.fsync = noting
    after_each_message(lambda message: os.write(descriptor, f"{type_name(message)}\n".encode()))
