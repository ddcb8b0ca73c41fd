"""Executors for --jobs and --scheduler."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from mrt.errors import MrtError
from mrt.io.plugins import LoadedCode
from mrt.io.workers import PATIENCE_SECONDS, OwnPool

_CONNECT_SECONDS = 10


def _start(_: LoadedCode | None) -> None:
    """A worker has the loaded files by now, through a fork or from this argument."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def process_executor(jobs: int) -> Iterator[Executor]:
    # Each worker has a core to itself; a threaded BLAS in each would only fight for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    pool = OwnPool(
        min(jobs, 61, 4 * (os.cpu_count() or 1)), initializer=_start, initargs=(LoadedCode(),)
    )
    try:
        yield pool
    except KeyboardInterrupt:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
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
    with _quiet_client(), client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE_SECONDS)
        except TimeoutError:
            raise MrtError(f"the Dask scheduler at {address} has no workers; start some") from None
        yield client.get_executor()


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs a traceback when its scheduler goes, which would bury the command's own message."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
