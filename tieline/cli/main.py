"""The entry point, and the one place where failures become messages and exit codes."""

import gc
import io
import logging
import os
import sys
import threading

from protocol.ctrl_c import repeat_when_dropped
from protocol.errors import OUT_OF_MEMORY, TielineError


def main() -> None:
    repeat_when_dropped()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal's encoding lacks
    # Parallelism comes from processes; BLAS threads on top of them only compete.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if sys.argv[1:2] == ["run"] and not {"--help", "-h"} & set(sys.argv):
        from tieline.running.launcher.processes import start_early

        start_early()

    from tieline.cli.app import build_app
    from tieline.cli.console import LoggedWarnings, warn

    logging.lastResort = LoggedWarnings(logging.WARNING)
    try:
        build_app(next(iter(sys.argv[1:]), None))(prog_name="tieline")
    except TielineError as error:
        warn(f"error: {error}")
        sys.exit(error.exit_code)
    except OSError as error:
        warn(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(2)
    except MemoryError:
        warn(f"error: {OUT_OF_MEMORY}")
        sys.exit(4)
    except KeyboardInterrupt:
        sys.exit(130)
    except SystemExit as ending:
        _leave_searches(ending)
        raise
    finally:
        gc.freeze()  # or else leaving takes a tenth of a small run, in collections of all that is loaded


def _leave_searches(ending: SystemExit) -> None:
    """Python would wait for a solver that has overstayed the time limit."""
    if isinstance(ending.code, int) and any(thread.name == "search" for thread in threading.enumerate()):
        sys.stdout.flush()
        os._exit(ending.code)
