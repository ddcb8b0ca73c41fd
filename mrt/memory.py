"""Holding off the garbage collector around work on large graphs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

MANY_OBJECTS = 100_000


@contextmanager
def collection_paused() -> Iterator[None]:
    """The collector would walk a graph's millions of objects again and again, and free none."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            _count_as_old()
            gc.enable()


def _count_as_old() -> None:
    """Spare the survivors the walk through each young generation.

    Thawing puts frozen objects in the oldest one. A program that froze its own is left alone.
    """
    if gc.get_count()[0] > MANY_OBJECTS and not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()
