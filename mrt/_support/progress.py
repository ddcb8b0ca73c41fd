"""A progress bar that appears only on a terminal, and only once the work proves long."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

# Seconds. A bar for shorter work would only flicker.
_PATIENCE = 1.5
#: If set, it is told the title and the fraction done, and no bar is drawn.
watcher: ContextVar[Callable[[str, float], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def progress(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the fraction done."""
    if tell := watcher.get():
        yield partial(tell, title)
        return
    began = time.monotonic()
    shown: list[Any] = []
    with ExitStack() as stack:

        def update(done: float) -> None:
            if not shown:
                if time.monotonic() - began < _PATIENCE or not (sys.stderr and sys.stderr.isatty()):
                    return
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(
                    console=Console(stderr=True),
                    transient=True,
                    redirect_stdout=False,
                    redirect_stderr=False,
                )
                stack.enter_context(bar)
                shown.extend([bar, bar.add_task(title, total=1.0)])
            shown[0].update(shown[1], completed=done)

        try:
            yield update
        finally:
            began = math.inf
            shown.clear()


@contextmanager
def announcement(title: str) -> Iterator[None]:
    """For work that cannot tell how far it has come. It is named if it takes a while."""
    tell = watcher.get()

    def announce() -> None:
        if tell:
            tell(title, 0.0)
        elif sys.stderr:
            print(f"{title}...", file=sys.stderr)

    (timer := threading.Timer(_PATIENCE, announce)).start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()  # So the watcher is never told from two threads at once.
