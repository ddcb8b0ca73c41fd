"""Units of time, as an option or a column's name gives them."""

import re

from mrt.errors import ModelError
from mrt.io.tables.table import Table
from mrt.model.time_units import SECONDS, SPELLINGS
from mrt.records.vocabulary import UNITS, USAGE

_MULTIPLES = ("k", "kilo", "thousand", "thousands", "million", "millions")


def conversion(
    table: Table, columns: list[int], wanted: str | None, notes: list[str]
) -> tuple[list[float], str | None]:
    """A factor for each column of numbers, and the unit that they lead to."""
    own = [_unit_of(table.header[column], table.header, wanted) for column in columns]
    named = list(dict.fromkeys(filter(None, own)))
    names = [table.header[column] for column in columns]
    _require_alike(names, own, wanted, notes)
    if not named:
        if wanted:
            notes.append(f"No column names its unit, so the numbers are taken to be {wanted}.")
        return [1.0] * len(columns), wanted
    if len(named) > 1 and None in own:
        bare = table.header[columns[own.index(None)]]
        raise ModelError(
            f"the columns are in {' and '.join(named)}, and {bare!r} does not say which; put its "
            "unit in brackets after its name"
        )
    notes += [
        f"The column {name!r} names no unit, and is taken to be in {named[0]}."
        for name, unit in zip(names, own, strict=True)
        if not unit
    ]
    wanted = wanted or named[0]
    notes += [f"Times in {unit} were converted to {wanted}." for unit in named if unit != wanted]
    return [SECONDS[unit or named[0]] / SECONDS[wanted] for unit in own], wanted


def names_a_unit(table: Table, column: int, wanted: str | None) -> bool:
    name = table.header[column]
    return bool(_unit_of(name, table.header, wanted) or _counted_in(name))


def unit_in(table: Table, column: int) -> str | None:
    return _unit_of(table.header[column], table.header, None)


def _require_alike(
    names: list[str], units: list[str | None], wanted: str | None, notes: list[str]
) -> None:
    """A column with no unit of time is taken to be like the others, unless its name denies it."""
    others = [name for name, unit in zip(names, units, strict=True) if not unit]
    timed = [name for name in names if name not in others]
    counts = {_counted_in(name): name for name in others if _counted_in(name)}
    remarks = {_remark(name): name for name in others if _remark(name)}
    marked = [*counts.values(), *remarks.values()]
    if (timed and marked) or len(counts) > 1:
        first, second = (timed[0], marked[0]) if timed else marked[:2]
        raise ModelError(
            f"the columns {first!r} and {second!r} may be in different units; give both in one, "
            "and put it in brackets after each name"
        )
    if wanted and counts:
        raise ModelError(
            f"the column {marked[0]!r} cannot be converted to {wanted}; leave out --unit, or give "
            "it in a plain unit of time"
        )
    if marked and len({_counted_in(name) or _remark(name) for name in others}) > 1:
        notes.append(f"The columns {' and '.join(map(repr, others))} are taken to be in one unit.")


def _counted_in(name: str) -> tuple[str, ...]:
    """The words that make its unit no plain time, as in "entry_km" and "time (1000 h)"."""
    words = _words(name)
    if not any(word in USAGE or _is_multiple(word) for word in words):
        return ()
    return tuple(UNITS.get(word, word) for word in words if word in UNITS or _is_multiple(word))


def _remark(name: str) -> tuple[str, ...]:
    """The words in brackets, which may be a unit that is not known here."""
    return tuple(_words(" ".join(re.split(r"(?<=.)[(\[]", name)[1:])))


def _is_multiple(word: str) -> bool:
    return bool(re.fullmatch("x?10+|0+", word)) or word in _MULTIPLES


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _unit_of(name: str, header: list[str], wanted: str | None) -> str | None:
    """As in "hours", "run_hours" and "time (h)", but not "1000 hours" or a lone letter."""
    words = _words(name)
    if not words or any(map(_is_multiple, words)):
        return None
    bracketed = re.search(rf"[(\[]\s*{words[-1]}\W*$", name.casefold()) is not None
    is_bound = words[-1] == "min" and [*words[:-1], "max"] in map(_words, header)
    if len(words) > 1 and bracketed and words[-1] in SPELLINGS and not is_bound:
        return SPELLINGS[words[-1]]
    if any(map(str.isdigit, words)):
        return None
    if len(words) > 1 and words[-1] in ("min", "max"):
        words.pop()
        if not is_bound and _words(name)[-1] == "min" and not SPELLINGS.keys() & words:
            if wanted == "minutes":
                return wanted
            raise ModelError(
                f"the column {name!r} may be in minutes or be a minimum; end its name with its "
                "unit in brackets, such as (min) or (h)"
            )
    units = {word for word in words if word in SECONDS}
    if len(words) > 1 and words[-1] in SPELLINGS:
        unit = SPELLINGS[words[-1]]
        if others := units - {unit}:
            raise ModelError(
                f"the column {name!r} may be in {min(others)} or in {unit}; end its name with its "
                "unit in brackets"
            )
        return unit
    if USAGE.keys() & set(_remark(name)):
        return None
    return words[0] if words[0] in SECONDS else "hours" if words[0] == "hrs" else None
