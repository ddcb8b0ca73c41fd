"""Gathering the faults of an input, and wording their remedies."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mrt._support.text import with_greek
from mrt.errors import ModelError


class Problems:
    """Gathers faults so that they are all reported together."""

    def __init__(self) -> None:
        self._found: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: str, problem: str) -> None:
        self._found[f"{place}: {problem}" if place else problem] = None

    def include(self, place: str, error: ModelError) -> None:
        for problem in error.problems:
            self.add(place, problem)

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Record a ModelError raised in the block instead of letting it out."""
        try:
            yield
        except ModelError as error:
            self.include(place, error)

    def raise_any(self) -> None:
        if self._found:
            raise ModelError(*self._found)


def nearest(name: object, known: Iterable[object], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most probably misspells."""
    folded = {with_greek(str(candidate)).casefold(): str(candidate) for candidate in known}
    folded |= {candidate.casefold(): candidate for candidate in folded.values()}
    close = difflib.get_close_matches(str(name).casefold()[:100], folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggest(name: object, known: Iterable[object]) -> str:
    """The remedy for an unknown name: the nearest known one, or a short list of them."""
    names = [str(candidate) for candidate in known]
    if close := nearest(name, names[:5000]):
        return f"did you mean {close!r}?"
    if not names:
        return "none is defined"
    return "choose from " + ", ".join(names[:16]) + (", ..." if len(names) > 16 else "")


def brief(value: object, width: int = 80) -> str:
    """A repr that is short enough for a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        text = f"a huge {type(value).__name__}"
    return text if len(text) <= width else text[: width - 3] + "..."
