"""Giving a TOML file new contents, while its comments and the layout of the rest stay."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from difflib import SequenceMatcher
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import tomli_w
import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array, InlineTable, Table

from mrt.io.comments import with_toml_comments

_BARE = r"[A-Za-z0-9_-]+"
_KEY = re.compile(rf"""({_BARE}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')(?=[ \t]*[=.\]])""")
_DOTTED_KEY = re.compile(rf"^[ \t]*{_KEY.pattern}[ \t]*\.", re.MULTILINE)
_HEADING = re.compile(r"^[ \t]*\[", re.MULTILINE)
_MARKER = "key-being-renamed"
#: Each entry of these gets a [heading] of its own, as in the manual. Others take one line.
_HEADED = ("components", "crews", "tests", "uncertainty")
#: The keys down to a table, or None where no [heading] may be added.
_Path = tuple[str, ...] | None


class Renaming(NamedTuple):
    """A key that keeps its place, on which the meaning may depend. `table` is the path to it."""

    table: tuple[Any, ...]
    old: str
    new: str


def edited(text: str, contents: dict[str, Any], renamings: Iterable[Renaming] = ()) -> str:
    """Text that reads as `contents`, with every comment of `text`.

    TOML that only mrt's lenient reader takes is laid out anew. So is a layout in which tomlkit
    cannot make the change.
    """
    original = reduce(_renamed, renamings, text) if _is_strict(text) else ""
    return with_toml_comments(text, _merged(original, contents) or tomli_w.dumps(contents))


def _is_strict(text: str) -> bool:
    try:
        tomllib.loads(text)
    except ValueError:
        return False
    return True


def _reads_as(text: str, contents: dict[str, Any]) -> bool:
    found = tomllib.loads(text)
    return _meaning(found) == _meaning(contents) and _order(found) == _order(contents)


def _order(contents: dict[str, Any]) -> dict[Any, list[str]]:
    """The first state is the default start, and the order of components settles ties."""
    tables = {key: table for key, table in contents.items() if type(table) is dict}
    graphs = (own for own in tables.get("components", {}).values() if type(own) is dict)
    states = [own["states"] for own in graphs if type(own.get("states")) is dict]
    return {key: list(table) for key, table in (*tables.items(), *enumerate(states))}


def _meaning(value: Any) -> str:
    """Unlike ==, it tells true from 1, and finds NaN equal to itself."""
    return json.dumps(value, sort_keys=True, default=str)


def _renamed(text: str, renaming: Renaming) -> str:
    """tomlkit cannot rename. So each place that spells the key is changed if it is in the table."""
    table, old, new = renaming
    for found in reversed(list(_KEY.finditer(text))):
        before, after = text[: found.start()], text[found.end() :]
        with suppress(ValueError, TypeError, LookupError):
            is_old = old in tomllib.loads(f"{found[0]} = 0")
            if is_old and _MARKER in reduce(
                getitem, table, tomllib.loads(before + _MARKER + after)
            ):
                text = before + _key(new) + after
    return text


def _merged(text: str, contents: dict[str, Any]) -> str | None:
    """The text as tomlkit edits it, or None if the result would not mean `contents`."""
    # Among dotted keys at the top, a new [heading] would capture those after it.
    top: _Path = None if _DOTTED_KEY.search(_HEADING.split(text, 1)[0]) else ()
    with suppress(ValueError, LookupError, TOMLKitError):
        document = tomlkit.parse(text)
        _update(document, tomllib.loads(text), contents, top)
        if _reads_as(draft := tomlkit.dumps(document), contents):
            return draft
    return None


def _update(table: Any, old: Mapping[str, Any], new: Mapping[str, Any], path: _Path) -> None:
    _merge(table, old, new, path)
    # Last, and each from the top: a deletion spoils tomlkit's view of a table of dotted keys.
    for *keys, last in _gone(old, new):
        reduce(getitem, keys, table).pop(last, None)


def _merge(table: Any, old: Mapping[str, Any], new: Mapping[str, Any], path: _Path) -> None:
    for key, value in new.items():
        below = None if path is None else (*path, key)
        if key not in old:
            # A line would come before its neighbours if they have headings.
            among_headings = path and any(isinstance(table[other], Table) for other in old)
            table[key] = _item(value, (key,) if among_headings else below)
        elif _meaning(value) == _meaning(old[key]):
            continue
        elif isinstance(value, dict) and isinstance(old[key], dict):
            if not isinstance(table[key], InlineTable):
                _merge(table[key], old[key], value, below)
            elif value.keys() == old[key].keys():
                _merge(table[key], old[key], value, None)
            else:
                table[key] = _item(value, None)
        elif isinstance(old[key], list) and (_is_rows(value) or _is_rows(old[key])) and value:
            _merge_rows(table[key], old[key], value)
        else:
            table[key] = _item(value, None)


def _gone(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[list[str]]:
    for key, value in old.items():
        if key not in new:
            yield [key]
        elif isinstance(value, dict) and isinstance(new[key], dict):
            yield from ([key, *below] for below in _gone(value, new[key]))


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _merge_rows(rows: Array | AoT, old: list[Any], new: list[Any]) -> None:
    if not old and isinstance(rows, Array):
        rows.multiline(True)
    matcher = SequenceMatcher(None, list(map(_meaning, old)), list(map(_meaning, new)), False)
    for change, i, j, k, m in reversed(matcher.get_opcodes()):
        if change == "equal":
            continue
        paired = min(j - i, m - k)
        for place, value in enumerate(new[k : k + paired], i):
            if isinstance(rows, AoT):
                _update(rows[place], old[place], value, None)
            else:
                rows[place] = _item(value, None)
        for _ in range(j - i - paired):
            del rows[i + paired]
        for place, value in enumerate(new[k + paired : m], i + paired):
            rows.insert(place, value if isinstance(rows, AoT) else _item(value, None))


def _item(value: Any, path: _Path) -> Any:
    is_headed = path is not None and (len(path) == 1 or (len(path) == 2 and path[0] in _HEADED))
    if isinstance(value, dict) and path and is_headed:
        table = tomlkit.table()
        for key, item in value.items():
            table[key] = _item(item, (*path, key))
        return table
    if _is_rows(value) and path is not None:
        return tomlkit.value("[\n" + "".join(f"  {_line(row)},\n" for row in value) + "]")
    return tomlkit.value(_line(value))


def _key(name: str) -> str:
    return name if re.fullmatch(_BARE, name) else _line(name)


def _line(value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_line(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_line, value))}]"
    written = tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
    return written.replace("e-0", "e-") if isinstance(value, float) else written
