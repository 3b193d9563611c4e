"""Loaded into every process of a test run through PYTHONPATH, to watch it or to upset it on cue."""

import os
import signal
import sys
import time
from pathlib import Path


def record_opened_files(folder):
    """One file per process, listing what it opened."""
    logs = {}

    def hook(event, arguments):
        if event in ("open", "os.listdir", "os.scandir") and isinstance(arguments[0], str | os.PathLike):
            path, pid = os.path.abspath(arguments[0]), os.getpid()
            if not path.startswith(folder):
                if pid not in logs:
                    logs[pid] = os.open(f"{folder}/{pid}", os.O_WRONLY | os.O_CREAT | os.O_APPEND)
                os.write(logs[pid], f"{path}\n".encode())

    sys.addaudithook(hook)


def upset(markers, victim, action, direction, places):
    """Acts when `victim` has just recorded a message in one of `places`: stages, or "finish"."""
    from protocol.wire.codec import decode
    from protocol.wire.messages import Finish, Request, Response
    from protocol.wire.trace import TraceWriter

    passage, place = TraceWriter.passage, None

    def passage_then_upset(self, party, way, wire, rejected=None):
        nonlocal place
        passage(self, party, way, wire, rejected)
        if rejected or Path(self._file.name).parent.name != victim:
            return
        message = decode(wire)
        if isinstance(message, Request | Finish):
            place = getattr(message, "stage", "finish")
        is_cue = isinstance(message, Finish) or (isinstance(message, Request | Response) and way == direction)
        marker = Path(markers, str(place))
        if is_cue and place in places.split("+") and (action == "always-kill" or not marker.exists()):
            marker.touch()
            os.kill(os.getpid(), signal.SIGSTOP if action == "freeze" else signal.SIGKILL)

    TraceWriter.passage = passage_then_upset


def slow_down(seconds):
    """The ISO's first solve takes this much longer."""
    from agents.answering.responder import Responder

    answer, pauses = Responder.answer, [seconds]

    def slow_answer(self, request):
        if pauses and len(request.ties) > 1:
            time.sleep(pauses.pop())
        return answer(self, request)

    Responder.answer = slow_answer


if "TEST_OPENED" in os.environ:
    record_opened_files(os.environ["TEST_OPENED"])
if "TEST_UPSET" in os.environ:
    upset(*os.environ["TEST_UPSET"].split("|"))
if "TEST_SLOW" in os.environ and "tieline.running.launcher.fork_server" in sys.orig_argv:
    slow_down(float(os.environ["TEST_SLOW"]))
if "TEST_STALL" in os.environ and "tieline.running.launcher.fork_server" in sys.orig_argv:
    from tests.support import upsets

    upsets.stall_at("bound", os.environ["TEST_STALL"])
    if "TEST_NEVER_CONCLUDE" in os.environ:
        upsets.never_conclude()
