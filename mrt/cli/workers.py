"""Executors for --jobs and --scheduler."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager

from mrt.errors import MrtError

_CONNECT_SECONDS = 10


@contextmanager
def process_executor(jobs: int) -> Iterator[Executor]:
    # Each worker has a core to itself; a threaded BLAS in each would only fight for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    pool = ProcessPoolExecutor(
        min(jobs, 61, 4 * (os.cpu_count() or 1)),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield pool
    except BrokenExecutor:
        raise MrtError(
            "a worker process died, perhaps for lack of memory; use fewer --jobs"
        ) from None
    except KeyboardInterrupt:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise MrtError(
            "--scheduler needs Dask; install mrt with its extra, as in pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise MrtError(
            f"no Dask scheduler answers at {address} ({error}); check the address"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=3 * _CONNECT_SECONDS)
        except TimeoutError:
            raise MrtError(f"the Dask scheduler at {address} has no workers; start some") from None
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, KilledWorker, OSError, ImportError) as error:
            raise MrtError(
                f"the Dask cluster at {address} could not finish ({error}); check that it is "
                "still up and that its workers have mrt"
            ) from None
