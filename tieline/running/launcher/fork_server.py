"""Loads the libraries once and forks an agent for each order. It opens no operator's file and no key.

Arguments: the descriptor for reports, and the folder of throw-away keys.
"""

from __future__ import annotations

import ctypes
import gc
import logging
import os
import select
import shutil
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from protocol.durability import make_private_folder
from protocol.errors import InputError, TielineError
from tieline.running.launcher.children import Lines, lines_to_launcher, set_title

if TYPE_CHECKING:
    from protocol.terms import Terms

_PR_SET_PDEATHSIG = 1
_DISCO_NICENESS = 3  # everyone waits for the ISO and the coordinator


def main() -> NoReturn:
    launcher, keys = lines_to_launcher(), sys.argv[2]
    agents: dict[int, str] = {}
    try:
        _preload()
        _serve(launcher, agents)
    finally:
        for pid in agents:
            os.kill(pid, signal.SIGKILL)
        for pid in agents:
            os.waitpid(pid, 0)
        if launcher.ended:
            shutil.rmtree(keys, ignore_errors=True)
    os._exit(0)


def _preload() -> None:
    gc.disable()  # imports make little garbage, and collections would only slow them
    set_title("tieline-fork-server")  # with spaces in it, Python miscounts our threads and warns at fork()
    logging.getLogger("input").disabled = True  # the launcher has shown these warnings
    import encodings.idna
    import encodings.utf_8_sig  # noqa: F401

    import chardet

    import agents.process.participant  # noqa: F401
    import grid.files.reading
    import grid.physics.worst_outages  # noqa: F401
    import tieline.running.memory
    import tieline.running.parties  # noqa: F401
    from tieline.running.launcher.warm_up import warm_up

    chardet.detect(b"load")  # its first call loads models, which would take each agent 0.15 s and 25 MB
    warm_up()
    # Keeps the collector off these objects, so that their pages stay shared between the agents.
    gc.freeze()
    gc.enable()


def _serve(launcher: Lines, agents: dict[int, str]) -> None:
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    while not launcher.ended:
        readable, _, _ = select.select([launcher.fileno(), woken], [], [])
        if woken in readable:
            os.read(woken, 2**16)
        for order in launcher.read() if launcher.fileno() in readable else ():
            if "names" in order:
                agents |= _fork_agents(order, launcher, [woken, wake, int(sys.argv[1])])
            else:
                launcher.write(mistakes=_solver_mistakes(order["solver"], order["gap"]))
        while agents and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            launcher.write(name=agents.pop(ended[0]), code=os.waitstatus_to_exitcode(ended[1]))


def _fork_agents(order: dict[str, Any], launcher: Lines, not_theirs: list[int]) -> dict[int, str]:
    from protocol.files.terms_file import TERMS_FILE, read_terms

    server, forked, unstarted = os.getpid(), {}, list(order["names"])
    try:
        # Public, and as long as the list of DISCOs: read by each, it would cost the square of their number.
        terms = read_terms(Path(order["scenario"], TERMS_FILE))
        while unstarted:
            if (pid := os.fork()) == 0:
                _become_agent(unstarted[0], terms, order, server, not_theirs)
            forked[pid] = unstarted.pop(0)
    except (InputError, OSError) as error:
        for name in unstarted:
            launcher.write(name=name, code=1, error=f"it could not be started: {error}")
    return forked


def _solver_mistakes(solver: str | None, gap: bool) -> tuple[str, ...]:
    from agents.solving.adapters.mixed_integer import check_solver

    try:
        check_solver(solver, gap=gap)
    except InputError as error:
        return error.mistakes
    return ()


def _become_agent(
    name: str, terms: Terms, order: dict[str, Any], server: int, not_ours: list[int]
) -> NoReturn:
    code = 1
    try:
        _detach(name, server, not_ours, Path(order["out"]) / name)
        code = _run_agent(name, terms, order)
    except (TielineError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        code = 2
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stderr.flush()
        os._exit(code)


def _detach(name: str, server: int, not_ours: list[int], folder: Path) -> None:
    """Cuts the ties to the fork server, but for dying with it. Stray output goes to the agent's log."""
    from protocol.party_folder import LOG_FILE
    from protocol.terms import ISO

    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for descriptor in not_ours:
        os.close(descriptor)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != server:
        os._exit(1)
    set_title(f"tieline agent {name}")
    if name != ISO:
        os.nice(_DISCO_NICENESS)
    make_private_folder(folder)
    with open(os.devnull) as nothing, open(folder / LOG_FILE, "a") as log:
        for source, target in ((nothing, 0), (log, 1), (log, 2)):
            os.dup2(source.fileno(), target)


def _run_agent(name: str, terms: Terms, order: dict[str, Any]) -> int:
    from protocol.wire.transport import Address
    from tieline.options.run_options import Options
    from tieline.running.parties import run_agent

    ending = run_agent(
        name,
        terms,
        data=Path(order["scenario"], name),
        keys=Path(order["keys"]),
        out=Path(order["out"]),
        address=Address("127.0.0.1", order["port"]),
        options=Options.from_parent(order["options"]),
    )
    return ending.status.exit_code


if __name__ == "__main__":
    main()
