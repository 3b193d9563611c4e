"""Where the points of a sweep run: on this machine, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import joblib

from protocol.errors import InputError, PartyError

_CONNECT_SECONDS = 15


@contextmanager
def workers(scheduler: str | None, jobs: int, *, threads: bool) -> Iterator[Any]:
    """A joblib.Parallel that yields each result as it is ready.

    Threads will do for distributed runs, which only wait for processes of their own.
    """
    options = {"n_jobs": jobs, "batch_size": 1, "return_as": "generator_unordered"}
    if scheduler is None:
        yield joblib.Parallel(prefer="threads" if threads else "processes", **options)
        return
    with _connect(scheduler) as client:
        _check_cluster(client, scheduler)
        yield joblib.Parallel(backend=_DaskBackend(client), **options)


class _DaskBackend(joblib.ParallelBackendBase):  # type: ignore[misc]
    """joblib's own keeps the work at home if the cluster has one thread, and misses a worker's death."""

    supports_retrieve_callback = True

    def __init__(self, client: Any) -> None:
        super().__init__(nesting_level=0)
        self._threads = sum(client.nthreads().values())
        self._executor = client.get_executor(pure=False)

    def effective_n_jobs(self, n_jobs: int) -> int:
        return max(int(self._threads), 2)

    def submit(self, func: Callable[[], Any], callback: Callable[[Future[Any]], None]) -> Future[Any]:
        future: Future[Any] = self._executor.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except (CancelledError, KilledWorker):
            raise PartyError("the Dask cluster or its workers were lost; the same command resumes") from None


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'tieline[dask]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # its tracebacks repeat our errors
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {scheduler} ({error})") from None


def _check_cluster(client: Any, scheduler: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        installed = set(client.run(version, "tieline").values())
    except TimeoutError:
        raise InputError(f"--scheduler: the cluster at {scheduler} has no workers") from None
    except PackageNotFoundError:
        installed = set()
    if installed != {version("tieline")}:
        raise InputError(f"--scheduler: every worker at {scheduler} needs tieline {version('tieline')}")
