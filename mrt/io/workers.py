"""Runs work on an executor, and makes sure that the worker has the same model as the sender.

Executors are given bytes only. Their own pickling refuses lambdas and local classes, and turns
SciPy's `Normal` into the standard normal without a word.
"""

import io
import os
import pickle
import re
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from mrt._support.problems import brief
from mrt.errors import MrtError
from mrt.io import python_files
from mrt.laws import registry
from mrt.laws.base import Family, Law
from mrt.laws.scipy_pickling import prepare_scipy
from mrt.laws.text import register_law

#: Long enough for Dask to restart a worker that crashed.
PATIENCE_SECONDS = 30.0
# Often enough to notice a loss soon, and seldom enough not to burden the scheduler.
_POLL_SECONDS = 0.5
# Tasks that are submitted ahead of their results: enough to keep a cluster busy.
_MOST_TASKS = 256
# The same for a pool of threads, which has few workers.
_MOST_THREAD_TASKS = 64
# The waiting tasks, pickled, must not fill the memory.
_MOST_BYTES = 2**29
# A worker's copy of a law is compared with the original at these quantiles.
_CHANCES = (1e-6, 0.01, 0.3, 0.5, 0.7, 0.99, 1 - 1e-6)
# Another machine may round the last digits differently, by this relative amount.
_ROUNDING = 1e-10
_STAY_HOME = "or run without workers (no executor, --jobs or --scheduler)"
_T = TypeVar("_T")


class OwnPool(futures.ProcessPoolExecutor):
    """Started by the command for one run, with its folder, environment and code.

    Only such workers are sure to get the same from a user's function as the sender would.
    """


def spread(
    executor: futures.Executor | None, work: Callable[..., _T], *arguments: Iterable[Any]
) -> Iterator[_T]:
    """`map(work, *arguments)`, on the executor if there is one, with the same results.

    Raises MrtError if something cannot be sent, a law arrives changed, or the workers are lost.
    """
    if executor is None:
        yield from map(work, *arguments)
        return
    if not hasattr(executor, "submit") or hasattr(executor, "get_executor"):
        raise MrtError(
            f"{brief(executor)} is not an executor; give one from concurrent.futures, "
            "or Dask's client.get_executor()"
        )
    threads = type(executor) is futures.ThreadPoolExecutor
    most, waiting, size = _MOST_THREAD_TASKS if threads else _MOST_TASKS, deque[_Task](), 0
    try:
        for given in zip(*arguments, strict=True):
            waiting.append(_Task(executor, partial(work, *given), pack=not threads))
            size += waiting[-1].size
            while waiting and (
                waiting[0].future.done() or len(waiting) >= most or size > _MOST_BYTES
            ):
                yield waiting[0].result()
                size -= waiting.popleft().size
        while waiting:
            yield waiting[0].result()
            waiting.popleft()
    finally:
        for task in waiting:
            task.future.cancel()


class _Parcel(NamedTuple):
    """A pickled call, the user's files that it needs, and how each of its laws behaves."""

    data: bytes = b""
    files: Sequence[tuple[str, bytes]] = ()
    behaviours: tuple[tuple[int, str, list[Any]], ...] = ()
    refusal: str = ""


class _Task:
    """One call, as its sender sees it."""

    def __init__(self, executor: Any, call: Callable[[], Any], pack: bool) -> None:
        self.call, self.process, self.key = call, os.getpid(), f"mrt-{uuid.uuid4().hex}"
        self.answer: Any = None
        parcel, self.originals = _pack(call) if pack else (_Parcel(), [])
        self.size = len(parcel.data)
        _tasks[self.key] = self
        self.on_dask = type(executor).__module__.startswith("distributed.")
        with self._explaining_losses():
            named = {"key": self.key} if self.on_dask else {}
            self.future = executor.submit(partial(_run, self.key, parcel), **named)

    def result(self) -> Any:
        with self._explaining_losses():
            if self.on_dask:
                self._watch_cluster()
            reply = self.future.result()
        return self.answer if reply is None else _ReplyUnpickler(reply, self.originals).load()

    def _watch_cluster(self) -> None:
        """Dask would wait for ever for new workers. Its executor does not show its client."""
        try:
            client = sys.modules["distributed"].Client.current()
        except ValueError:
            return
        if self.key not in client.futures:
            return
        last_seen = time.monotonic()
        while futures.wait([self.future], _POLL_SECONDS).not_done:
            if client.status != "running":
                raise ConnectionError("the Dask scheduler is gone")
            if client.nthreads():
                last_seen = time.monotonic()
            # Workers that a batch system has been asked for may take much longer to come.
            coming = getattr(client.cluster, "requested", None)
            if time.monotonic() - last_seen > PATIENCE_SECONDS and not coming:
                raise MrtError(
                    f"the Dask cluster has had no workers for {PATIENCE_SECONDS:g} seconds; "
                    "start some, see their logs if they died, and run again"
                )

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except futures.BrokenExecutor as error:
            raise MrtError(
                "a worker process died; see what it printed. If it could not start, put a script's "
                'work under `if __name__ == "__main__":`. If it printed nothing, memory may have '
                "run out: use fewer workers (--jobs)"
            ) from error
        except Exception as error:
            lost = isinstance(error, futures.CancelledError | OSError | ImportError)
            # Older releases of Dask say that the scheduler is gone with a bare Exception.
            lost = lost or "after closing" in str(error)
            if self.on_dask and (lost or type(error).__module__.startswith("distributed.")):
                raise MrtError(
                    f"the Dask cluster could not finish ({_reason(error)}); check that its "
                    "scheduler and workers are still up, and that the workers have mrt"
                ) from error
            raise


# A worker that is a thread of the sender's process finds its task here, and needs no copy.
_tasks: WeakValueDictionary[str, _Task] = WeakValueDictionary()


def _run(key: str, parcel: _Parcel) -> bytes | None:
    """What the worker does."""
    if (task := _tasks.get(key)) and task.process == os.getpid():
        task.answer = task.call()
        return None
    call, copies = _unpack(parcel)
    reply = io.BytesIO()
    _ReplyPickler(reply, copies).dump(call())
    return reply.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Lists in `met` the laws and the code that it passes."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.met: list[Any] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Law | type | FunctionType | ModuleType):
            self.met.append(value)
        elif "scipy.stats" in sys.modules and isinstance(value, sys.modules["scipy.stats"].Normal):
            # Pickle calls `Normal.__new__` with no arguments, which gives the standard normal.
            return object.__new__, (type(value),), value.__getstate__()
        return python_files.reduce_neighbour(value) or super().reducer_override(value)


def _pack(call: Callable[[], Any]) -> tuple[_Parcel, list[Any]]:
    """A refusal is left for the worker to raise, since one in this process needs no parcel."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    try:
        pickler.dump(call)
        pickler.dump(_laws_named_in(file.getvalue()))
        pickler.dump(originals := list(pickler.met))
    except Exception as error:  # An object may refuse to be pickled in any way.
        culprit = next(filter(_is_unsendable_law, pickler.met), None)
        what = "a state of the model" if culprit is None else f"the law {brief(culprit)}"
        refusal = (
            f"{what} cannot be sent to a worker ({_reason(error)}); "
            f"keep such things as open files and locks out of it, {_STAY_HOME}"
        )
        return _Parcel(refusal=refusal), []
    modules = {x.__name__ if isinstance(x, ModuleType) else x.__module__ for x in originals}
    behaviours = tuple(
        (index, brief(law), _behaviour(law))
        for index, law in enumerate(originals)
        # A built-in law is nothing but its numbers.
        if isinstance(law, Law)
        and not (isinstance(law, Family) and law.__module__.startswith("mrt."))
    )
    return _Parcel(file.getvalue(), python_files.files_run(modules), behaviours), originals


def _laws_named_in(data: bytes) -> dict[str, Callable[..., object]]:
    """The registered laws that a worker may meet as text, as in a system of components."""
    return {
        name: factory
        for name, factory in list(registry.factories.items())
        if re.search(re.escape(name.encode()) + rb"\s*\(", data, re.IGNORECASE)
    }


def _is_unsendable_law(value: object) -> bool:
    try:
        if isinstance(value, Law):
            _Pickler(io.BytesIO()).dump(value)
    except Exception:
        return True
    return False


def _unpack(parcel: _Parcel) -> tuple[Callable[[], Any], list[Any]]:
    if parcel.refusal or not parcel.data:
        raise MrtError(parcel.refusal or "the run was given up")
    try:
        for path, code in parcel.files:
            python_files.run_file(path, code)
        unpickler = pickle.Unpickler(io.BytesIO(parcel.data))
        call, factories, copies = unpickler.load(), unpickler.load(), unpickler.load()
        for name, factory in factories.items():
            register_law(name, factory)
        if any(isinstance(kind, type) and hasattr(kind, "iccdf") for kind in copies):
            prepare_scipy()
    except Exception as error:
        raise MrtError(
            f"a worker could not rebuild the model ({_reason(error)}); give the workers the same "
            f"modules and versions as here, {_STAY_HOME}"
        ) from error
    for index, name, expected in parcel.behaviours:
        if not all(map(_agree, _behaviour(copies[index]), expected)):
            raise MrtError(
                f"the law {name} behaves differently on a worker; let it depend only on its own "
                "attributes, give the workers the same modules and "
                f"versions as here, {_STAY_HOME}"
            )
    return call, copies


def _behaviour(law: Law) -> list[Any]:
    """What the solvers and the simulator ask of a law: each answer, or the kind of its failure."""

    def answer(question: Callable[..., Any], *given: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return np.array(question(*given), dtype=float)
        except Exception as error:  # It may be a question that this run never asks.
            return type(error).__name__

    times = answer(lambda: law.ppf(np.array(_CHANCES)))
    return [
        times,
        answer(lambda: (law.constant_rate, law.fixed_value, *law.support, *law.kinks)),
        *(answer(function, times) for function in (law.pdf, law.cdf, law.sf)),
    ]


def _agree(one: Any, other: Any) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return str(one) == str(other)
    return one.shape == other.shape and np.allclose(one, other, _ROUNDING, 0, equal_nan=True)


class _ReplyPickler(_Pickler):
    """Laws and code go back as numbers, so that no copy ever takes the place of its original."""

    def __init__(self, file: io.BytesIO, copies: list[Any]) -> None:
        super().__init__(file)
        self._numbers = {id(copy): number for number, copy in enumerate(copies)}

    def persistent_id(self, value: Any) -> int | None:
        return self._numbers.get(id(value))


class _ReplyUnpickler(pickle.Unpickler):
    def __init__(self, reply: bytes, originals: list[Any]) -> None:
        super().__init__(io.BytesIO(reply))
        self._originals = originals

    def persistent_load(self, number: int) -> Any:
        return self._originals[number]


def _reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")
