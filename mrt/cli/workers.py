"""Executors for --jobs and --scheduler."""

import logging
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from mrt.errors import MrtError
from mrt.io.workers import PATIENCE_SECONDS, OwnPool

# A scheduler that is up answers in far less.
_CONNECT_SECONDS = 10
# Windows allows a pool no more.
_MOST_PROCESSES = 61
# More processes for each core only use up memory.
_MOST_PER_CORE = 4
_BLAS_THREADS = "OPENBLAS_NUM_THREADS"


def _start() -> None:
    """In a worker: Ctrl-C and standard output are the command's."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Each worker has a core to itself; a threaded BLAS in each would only fight for them."""
    chosen = _BLAS_THREADS in os.environ
    try:
        os.environ.setdefault(_BLAS_THREADS, "1")
        yield
    finally:
        if not chosen:
            os.environ.pop(_BLAS_THREADS, None)


@contextmanager
def process_executor(jobs: int) -> Iterator[Executor]:
    count = min(jobs, _MOST_PROCESSES, _MOST_PER_CORE * (os.cpu_count() or 1))
    others = set(multiprocessing.active_children())
    with _one_blas_thread():
        pool = OwnPool(count, initializer=_start)
        try:
            yield pool
        except KeyboardInterrupt:
            for worker in set(multiprocessing.active_children()) - others:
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
