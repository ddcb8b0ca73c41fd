"""What mrt raises and warns, and helpers for wording it."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mrt.text import with_greek

_MOST_PROBLEMS_SHOWN = 40


class MrtError(Exception):
    """The base of every error that mrt raises."""


class ModelError(MrtError):
    """A model, law, formula or file is not valid. `problems` lists everything found."""

    #: The file that the problems are in, if they are in one.
    source: str | None = None

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        place = f"{self.source}: " if self.source else ""
        if len(self.problems) == 1:
            return place + self.problems[0]
        lines = [f"  - {problem}" for problem in self.problems[:_MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > len(lines):
            lines.append(f"  ... and {len(self.problems) - len(lines)} more")
        return "\n".join([f"{place}{len(self.problems)} problems:", *lines])


class AnalysisError(MrtError):
    """The model is valid, but what was asked of it does not exist or cannot be computed."""


class ModelWarning(UserWarning):
    """The model is valid but probably not what was meant."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for."""


def warn_of_accuracy(message: str) -> None:
    """Points at the caller's own line, since Python shows each line's warning only once."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("mrt.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)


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
