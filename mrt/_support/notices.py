"""Giving mrt's warnings, and holding them back without touching the process's warning filters."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mrt.errors import AccuracyWarning, ModelWarning

_held: ContextVar[tuple[tuple[type[Warning], list[str]], ...]] = ContextVar("held", default=())


def out_of_reach(target: float, error: float) -> str:
    """The error has as many digits as it takes to tell it from the target."""
    texts = [f"{error:.{digits}g}" for digits in range(1, 18)]
    shown = next((text for text in texts if float(text) > target), texts[0])
    return f"{target:g} is out of reach; the estimated error is {shown}"


def warn_of_accuracy(message: str) -> None:
    _warn(message, AccuracyWarning)


def warn_of_model(message: str) -> None:
    _warn(message, ModelWarning)


@contextmanager
def held_back(category: type[Warning]) -> Iterator[list[str]]:
    """In this thread, mrt's warnings of one kind go into a list instead."""
    messages: list[str] = []
    token = _held.set(((category, messages), *_held.get()))
    try:
        yield messages
    finally:
        _held.reset(token)


def _warn(message: str, category: type[Warning]) -> None:
    for kind, messages in _held.get():
        if kind is category:
            messages.append(message)
            return
    # It points at the caller's own line, since Python shows each line's warning only once.
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("mrt.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
