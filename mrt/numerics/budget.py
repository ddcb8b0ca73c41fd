"""Keeps a question within its time and memory, and shows its progress.

Work is counted in estimated seconds on one core of an ordinary machine, and never by the clock, so
that an answer does not depend on what else the machine is doing. Each estimate is a count of the
basic operations that `costs` prices.

Work of a known size is `charge`d before it starts. Work that goes on until it converges `spend`s at
each step. `afford` and `can_afford` only look ahead.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass

from mrt._support.progress import progress
from mrt.numerics.errors import OutOfReach

_REMEDY = "a model with fewer states, or fewer clocks that are not exponential, takes less"
# With what comes before and after it, such work stays within a minute and 2 GB.
_USUAL_SECONDS = 45.0
_USUAL_MEMORY = 1.5e9


@dataclass
class _Allowance:
    seconds: float
    memory: float
    report: Callable[[float], None]
    spent: float = 0.0


_allowances: ContextVar[tuple[_Allowance, ...]] = ContextVar("allowances", default=())


@contextmanager
def allowance(seconds: float, memory: float, title: str = "Solving") -> Iterator[None]:
    """Work in the block may take this many seconds and bytes, within any outer allowance."""
    outer = _allowances.get()
    with ExitStack() as stack:
        report = (lambda _: None) if outer else stack.enter_context(progress(title))
        token = _allowances.set((*outer, _Allowance(seconds, memory, report)))
        try:
            yield
        finally:
            _allowances.reset(token)


def bounded() -> AbstractContextManager[None]:
    """The usual allowance, for work that may have been asked for with none."""
    return allowance(_USUAL_SECONDS, _USUAL_MEMORY) if can_afford(math.inf) else nullcontext()


def can_afford(seconds: float, memory: float = 0) -> bool:
    return all(a.spent + seconds <= a.seconds and memory <= a.memory for a in _allowances.get())


def afford(seconds: float, memory: float, what: str) -> None:
    """Raises OutOfReach if there is no room for some work. It counts nothing."""
    if can_afford(seconds, memory):
        return
    if not can_afford(0, memory) and memory > (most := min(a.memory for a in _allowances.get())):
        need = f"about {memory / 1e9:,.2g} GB, and the limit is {most / 1e9:,.2g} GB"
        raise OutOfReach(f"{what} would take {need}; {_REMEDY}")
    raise OutOfReach(_too_long(what, seconds))


def spend(seconds: float, what: str) -> None:
    """During work: counts it, and raises OutOfReach once the time is used up."""
    for each in _allowances.get():
        each.spent += seconds
        each.report(min(each.spent / each.seconds, 1.0))
    if not can_afford(0):
        raise OutOfReach(_too_long(what, 0.0))


def charge(seconds: float, memory: float, what: str) -> None:
    """Before some work: counts it, or raises OutOfReach and counts nothing if there is no room."""
    afford(seconds, memory, what)
    spend(seconds, what)


def _too_long(what: str, seconds: float) -> str:
    limit = min(a.seconds for a in _allowances.get() if a.spent + seconds > a.seconds)
    need = f"about {seconds:,.0f} s" if seconds > limit else "too long"
    return f"{what} would take {need}, and the limit is {limit:,.3g} s of work; {_REMEDY}"
