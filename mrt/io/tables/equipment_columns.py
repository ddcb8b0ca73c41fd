"""The columns of an equipment list: which has which meaning, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from mrt._support.notices import warn_of_model
from mrt._support.problems import Problems, brief, nearest, suggest
from mrt.errors import ModelError
from mrt.io.tables.edge_lists import is_edge_list
from mrt.io.tables.table import Row, Table, heading
from mrt.model.time_units import SECONDS, SPELLINGS

TEXTS = ("tag", "description", "crew")
LAWS = ("life", "repair")
AMOUNTS = ("count", "active", "capacity", "mtbf", "shape", "mttr", "cv", "priority")
_NAMES = (*TEXTS, *AMOUNTS, *LAWS)
_TIMES = ("mtbf", "mttr", *LAWS)
_PERCENT = ("%", "percent", "per cent", "pct")
#: What may stand in brackets after a name, besides a unit of time and a dash.
_REMARKS = {
    "count": ("units", "pcs", "no", "no.", "n", "#", "qty", "installed"),
    "active": ("units", "pcs", "no", "no.", "n", "#", "qty", "running", "duty"),
    "capacity": (*_PERCENT, "% each", "% per unit", "% of plant"),
    "shape": ("beta", "β", "k", "weibull"),
    "cv": (*_PERCENT, "lognormal"),
}
#: Words that show a column to be a known one under another name.
_OTHER_NAMES = {
    "tag": "tag|asset|equipment|component|item|name|id",
    "count": "count|qty|quantity|units|installed|number of|no of|no off|^n$|anzahl",
    "active": "active|duty|running|required|needed|operating|^k$",
    "capacity": "capacity|cap|throughput|output|share",
    "mtbf": "mtbf|mttf|life|lifetime|between failures|to failure",
    "shape": "shape|beta|β",
    "mttr": "mttr|mdt|mrt|repair|downtime|down time",
    "cv": "cv|cov|variation",
    "crew": "crew|crews|trade|craft|team|repairers?",
    "priority": "priority|prio",
}
#: Words for what would change the answer, and has no column in a list.
_BEYOND_A_LIST = (
    "stand ?by|spares?|redundan\\w+|config\\w*|voting|koon|moon|parallel|series|stage|train|bypass|"
    "rate|lambda|λ|fpmh|eta|η|scale|weibull|distribution|dist|law|sigma|sd|std|deviation|"
    "lead|delay|logistics?|mobili[sz]ation|stock|test|interval|pm|overhaul|ccf|common cause|age|"
    "status|in service|included?|excluded?|utili[sz]ation|impact|loss|mode|unit|uom"
)
_FOR_PEOPLE = re.compile(r"(note|remark|comment|source|reference)s?\b|.*\b(cost|price)s?\b")


class Columns(NamedTuple):
    places: dict[str, int]
    time_unit: str | None
    #: What brings `mtbf` and `mttr` into the unit of time.
    factors: dict[str, float]
    #: Those whose header says that they are in percent.
    in_percent: frozenset[str]


def is_list_header(row: Row, mapped: Mapping[str, str]) -> bool:
    """Also if a column is missing, so that the message is about that."""
    names = {_split(cell)[0] for cell in row if cell}
    known = names & {*_NAMES, *(_split(str(header))[0] for header in mapped.values())}
    return not is_edge_list(row) and bool(
        ("tag" in names and len(known) > 1) or (known - {*_NAMES}) or known & {"mtbf", "mttr"}
    )


def list_columns(table: Table, mapped: Mapping[str, str]) -> Columns:
    places = _places(table, mapped)
    _require(table, places)
    _check_unused(table, places)
    units, in_percent, problems = dict[str, str](), set[str](), Problems()
    for name, column in places.items():
        unit = _unit(table.header[column], name)
        if name in _TIMES and unit in SPELLINGS:
            units[name] = SPELLINGS[unit]
        elif unit in _REMARKS.get(name, ()):
            in_percent |= {name} if unit.startswith(_PERCENT) else set()
        elif unit not in ("", "-", "–") and name not in TEXTS:
            problems.add(f"column {table.header[column]!r}", _unknown_unit(name, unit))
    problems.raise_any()
    unit_of_time = _time_unit({n: table.header[places[n]] for n in _TIMES if n in places}, units)
    factors = {name: SECONDS[unit] / SECONDS[unit_of_time or unit] for name, unit in units.items()}
    return Columns(places, unit_of_time, factors, frozenset(in_percent))


def _split(header: str) -> tuple[str, str]:
    """The name and the unit of "MTBF (h)", "mtbf_h" or "MTBF in hours"."""
    name = heading(header := unicodedata.normalize("NFKC", header))
    rest = "".join(re.split(r"(?<=.)[(\[]", header, maxsplit=1)[1:]).casefold()
    unit = " ".join(re.sub(r"[()\[\]]", " ", rest).split()).rstrip(" :*")
    if ending := re.fullmatch(r"(.+?)(?:[ ,/]+(?:in )?(\w+)\.?|[ ,]*(?:in )?(%))", name):
        last = ending[2] or ending[3]
        if last in SPELLINGS or last in _PERCENT:
            name, unit = ending[1], last if unit in ("", last) else f"{last} {unit}"
    unit = unit.removeprefix("in ")
    return name, unit[:-1] if unit[:-1] in SPELLINGS and unit[-1] == "." else unit


def _unit(header: str, name: str) -> str:
    """A header that --column names may have its unit anywhere, as "Years to failure" does."""
    bare, unit = _split(header)
    words = re.findall(r"[^\W_]+", bare)
    if name not in (*_TIMES, "capacity"):
        return unit
    if any(re.fullmatch("x?10+|0+|k|thousands?|millions?", word) for word in words):
        return f"{bare.removeprefix(name)} {unit}".strip()
    within = {SPELLINGS[word] for word in words if word in SPELLINGS}
    if within - {SPELLINGS.get(unit)}:
        return " ".join([*sorted(within), unit]).strip()
    return unit or (" ".join(words[1:]) if words[:1] == [name] else "")


def _places(table: Table, mapped: Mapping[str, str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for given, header in mapped.items():
        if (name := heading(str(given))) not in _NAMES:
            raise ModelError(f"--column: a list has no {brief(given)}; {suggest(given, _NAMES)}")
        header = str(header).strip()
        column = table.header.index(header) if table.header.count(header) == 1 else None
        if column is None and (column := table.find(header)) is None:
            raise ModelError(f"has no column {header!r}; {suggest(header, table.header)}")
        if column in places.values():
            raise ModelError(f"--column gives {header!r} two meanings; keep one")
        places[name] = column
    chosen = dict(places)
    for column, header in enumerate(table.header):
        name = _split(header)[0]
        if name not in _NAMES or name in chosen or column in chosen.values():
            continue
        if places.setdefault(name, column) != column:
            raise ModelError(
                f"the columns {table.header[places[name]]!r} and {header!r} mean the same; "
                f'keep one, or choose with --column "{name}={header}"'
            )
    return places


def _says(header: str, words: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return bool(re.search(rf"\b(?:{words})\b", " ".join(re.findall(r"[^\W_]+", spaced)).casefold()))


def _may_be(header: str, name: str) -> bool:
    return _says(header, _OTHER_NAMES[name]) or bool(nearest(_split(header)[0], [name], 0.75))


def _require(table: Table, places: Mapping[str, int]) -> None:
    unused = [header for i, header in enumerate(table.header) if i not in places.values()]
    problems = Problems()
    for names in (("tag",), ("mtbf", "life"), ("mttr", "repair")):
        if places.keys().isdisjoint(names):
            likely = next((header for header in unused if _may_be(header, names[0])), "HEADER")
            problems.add(
                "",
                f"the equipment list has no column {' or '.join(map(repr, names))}; add one, or "
                f'name it with --column "{names[0]}={likely}" (in Python, columns)',
            )
    problems.raise_any()


def _check_unused(table: Table, places: Mapping[str, int]) -> None:
    problems, unused = Problems(), []
    for column, header in enumerate(table.header):
        filled = [row for row, text in enumerate(table.texts(column)) if text]
        # A first column with no name is the row numbers that pandas and R write.
        if column in places.values() or not filled or (column == 0 and not header):
            continue
        if not header:
            problems.add(
                table.place(filled[0], column),
                "has no heading above it; name the column, or put quotes around a cell that has a "
                "comma or semicolon in it",
            )
        unused.append(header)
        # A column of a known name is unused only if --column chose another.
        if _FOR_PEOPLE.match(heading(header)) or _split(header)[0] in _NAMES:
            continue
        meant = [name for name in _OTHER_NAMES if name != "tag" and _may_be(header, name)]
        free = [name for name in meant if name not in places]
        if meant or _says(header, _BEYOND_A_LIST):
            remedy = (
                f'if it stands for {free[0]!r}, say so with --column "{free[0]}={header}"'
                if free
                else "to model it, use the list's own columns, or a system file from mrt export"
            )
            problems.add(
                f"column {header!r}",
                f"is not read, but could change the answer; {remedy}. To do without it, delete it "
                f"or call it {f'Note: {header}'!r}",
            )
    problems.raise_any()
    if unused:
        warn_of_model(
            f"these columns are not used: {', '.join(map(repr, unused))}; those of an equipment "
            f"list are {', '.join(_NAMES)}"
        )


def _unknown_unit(name: str, unit: str) -> str:
    if name in _TIMES:
        return f"{unit!r} is not a unit of time; end the header with one, as in (h) or (years)"
    if name == "capacity":
        return f"is in {unit!r}; give each unit's capacity in percent of the plant's, under (%)"
    order = ", the higher to be repaired first" if name == "priority" else ""
    return f"{unit!r} cannot be honoured; give plain numbers{order}, and take it out of the header"


def _time_unit(headers: Mapping[str, str], units: Mapping[str, str]) -> str | None:
    """That of the laws, whose text cannot be converted; or else hours, or else the shortest."""
    if not units:
        return None
    if bare := [header for name, header in headers.items() if name not in units]:
        name, unit = next(iter(units.items()))
        raise ModelError(
            f"the column {headers[name]!r} is in {unit}, and {bare[0]!r} does not say its unit; "
            "put that in brackets after its name"
        )
    of_laws = {units[name] for name in LAWS if name in units}
    if len(of_laws) > 1:
        raise ModelError(
            f"the laws in {headers['life']!r} and {headers['repair']!r} cannot be converted; "
            "write both in one unit of time"
        )
    return min(of_laws or units.values(), key=lambda unit: (unit != "hours", SECONDS[unit]))
