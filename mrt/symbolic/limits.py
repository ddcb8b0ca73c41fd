"""Keeping algebra within bounds: by size where that can be foreseen, otherwise by time."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from mrt.errors import AnalysisError

#: A SymPy expression; SymPy ships no type information.
Expr: TypeAlias = Any


class NoClosedForm(AnalysisError):
    """This form does not exist, or would be too large. The message says why."""


class TooLarge(NoClosedForm):
    def __init__(self, reason: str = "it would be too large") -> None:
        super().__init__(reason)


class _Overtime(BaseException):
    """Not an Exception, so that no handler inside SymPy swallows it."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise TooLarge if the block is still running after `seconds`.

    A polynomial gcd has no useful bound on its time. Unlike a signal, this way of stopping one
    works on Windows and in any thread.
    """
    thread, lock, running = ctypes.c_ulong(threading.get_ident()), threading.Lock(), True

    def interrupt() -> None:
        with lock:
            if running:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Overtime))

    timer = threading.Timer(seconds, interrupt)
    timer.daemon = True
    try:
        try:
            timer.start()
            yield
        finally:
            with lock:
                running = False
            timer.cancel()
    except _Overtime:
        raise TooLarge("the algebra was stopped after a few seconds") from None
    except RecursionError:
        raise TooLarge from None


def tree_size(expression: Expr, sizes: dict[int, int] | None = None) -> int:
    """The number of nodes when written out, found without writing it out."""
    sizes = {} if sizes is None else sizes
    if id(expression) not in sizes:
        sizes[id(expression)] = 1 + sum(tree_size(part, sizes) for part in expression.args)
    return sizes[id(expression)]
