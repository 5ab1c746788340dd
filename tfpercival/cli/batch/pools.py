"""The Dask cluster on which a batch's jobs run: the user's, or one of local processes."""

import itertools
import logging
import signal
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, TypeAlias

import dask
import distributed

from tfpercival.cli.batch.jobs import Job
from tfpercival.core.errors import InputError
from tfpercival.core.parallel import usable_cores

_LOG = logging.getLogger(__name__)
# An event may need this many bytes.
_MEMORY = 4 * 2**30
_DIED = "Its worker was killed each time that it ran. It may need more memory."
_CONNECTION_SECONDS = 30
_LOCAL_SETTINGS: dict[str, Any] = {
    # A job that loses its worker is tried once more, since the cause may have been another's.
    "distributed.scheduler.allowed-failures": 1,
    # A job may start processes, and may hold Python's lock for minutes.
    "distributed.worker.daemon": False,
    "distributed.scheduler.worker-ttl": None,
    # Dask's own variables would hold BLAS to one thread, and slow NumPy's allocations.
    "distributed.nanny.pre-spawn-environ": {},
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}

Outcomes: TypeAlias = Generator[tuple[Job, str | None], None, None]


def default_workers(threads: int) -> int:
    """As many as the cores and the memory allow."""
    return int(max(min(usable_cores() // threads, distributed.system.MEMORY_LIMIT // _MEMORY), 1))


def outcomes(
    work: Callable[[Job], str | None], jobs: Sequence[Job], workers: int | str
) -> Outcomes:
    """Give every job as it ends, with what went wrong or `None`.

    Args:
        workers: The number of local processes, or the address of a scheduler.
    """
    if not jobs:
        return
    # Dask blames a death on every job that the worker holds, so local ones get one each.
    at_once = len(jobs) if isinstance(workers, str) else min(workers, len(jobs))
    place = nullcontext(workers) if isinstance(workers, str) else _local_cluster(at_once)
    with place as cluster, _client(cluster) as client:
        submitted = ((client.submit(work, job, pure=False), job) for job in jobs)
        running = dict(itertools.islice(submitted, at_once))
        while running:
            for future in distributed.wait(list(running), return_when="FIRST_COMPLETED").done:
                running.update(itertools.islice(submitted, 1))
                yield running.pop(future), _fault_of(future)


@contextmanager
def _local_cluster(count: int) -> Iterator[Any]:
    """It has certificates of its own, or any user of this machine could run code on it."""
    with dask.config.set(_LOCAL_SETTINGS):
        # A cluster cannot be closed while it starts. Its workers go on leaving Ctrl-C to us.
        on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            cluster = distributed.LocalCluster(
                n_workers=count, threads_per_worker=1, memory_limit=0, host="127.0.0.1",
                security=True, dashboard_address="127.0.0.1:0", silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False},
            )  # fmt: skip
        finally:
            signal.signal(signal.SIGINT, on_interrupt)
        with cluster:
            yield cluster


def _client(cluster: Any) -> Any:
    try:
        client = distributed.Client(cluster, timeout=_CONNECTION_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {cluster}: {error}") from error
    if not client.nthreads():
        _LOG.warning("The scheduler has no workers yet. Waiting for some.")
    return client


def _fault_of(future: Any) -> str | None:
    try:
        fault: str | None = future.result()
    except distributed.KilledWorker:
        return _DIED
    except Exception as error:  # Such as a worker that cannot import the package.
        return f"Dask could not run it: {error!r}"
    return fault
