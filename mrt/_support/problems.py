"""Gathering the faults of an input, and wording their remedies."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mrt._support.text import with_greek
from mrt.errors import ModelError

# A name that was meant is among the few that share the most letters with the typed one.
_CANDIDATES = 8
# With more than one typing error in so many letters, unrelated words begin to match.
_LETTERS_PER_SLIP = 4
# Unrelated words often share a shorter beginning than this.
_SHORTEST_STEM = 3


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
    typed = str(name).casefold()[:100]
    if same := folded.get(with_greek(typed)):
        return same
    close = difflib.get_close_matches(typed, folded, n=_CANDIDATES, cutoff=cutoff)
    return next((folded[meant] for meant in close if _is_likely(typed, meant)), None)


def _is_likely(typed: str, meant: str) -> bool:
    """Shared letters are not enough: it takes a few slips, a shortening, or the same words."""
    short, long = sorted((typed, meant), key=len)
    few, many = sorted((set(re.findall(r"[^\W_]+", text)) for text in (short, long)), key=len)
    stem = short.removesuffix("s")
    if (len(stem) >= _SHORTEST_STEM and long.startswith(stem)) or (few and few <= many):
        return True
    # A name that is spelt by ear usually starts right, as in "repare".
    alike = len(short) > _SHORTEST_STEM and short[:_SHORTEST_STEM] == long[:_SHORTEST_STEM]
    return _slips(short, long) <= max((len(long) + 1) // _LETTERS_PER_SLIP, 1) + alike


def _slips(one: str, other: str) -> int:
    """The fewest letters to add, drop, change or swap (Damerau's distance)."""
    rows = [list(range(len(other) + 1))]
    for i, letter in enumerate(one, 1):
        row = [i]
        for j, wanted in enumerate(other, 1):
            row.append(min(row[-1] + 1, rows[-1][j] + 1, rows[-1][j - 1] + (letter != wanted)))
            if i > 1 and j > 1 and (letter, wanted) == (other[j - 2], one[i - 2]):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]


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
