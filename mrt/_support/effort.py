"""A hurry, in which work that samples takes only a share of its usual size."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_hurry: ContextVar[tuple[float, list[float]] | None] = ContextVar("hurry", default=None)


@contextmanager
def hurry(share: float) -> Iterator[list[float]]:
    """Yields the shares to which any work was cut. With none, the result is the usual one."""
    cuts: list[float] = []
    token = _hurry.set((share, cuts))
    try:
        yield cuts
    finally:
        _hurry.reset(token)


def hurried(usual: float, least: float) -> float:
    """The size of some work, which no hurry takes below `least`."""
    share, cuts = _hurry.get() or (1.0, [])
    if (size := max(share * usual, least)) >= usual:
        return usual
    cuts.append(size / usual)
    return size


def is_rough() -> bool:
    """Whether the present hurry has cut any work short."""
    return bool((present := _hurry.get()) and present[1])
