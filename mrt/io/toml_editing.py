"""Giving a TOML file new contents, while its comments and the layout of the rest stay."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any, NamedTuple

import tomli_w
import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array, InlineTable

from mrt.io.comments import lost_comments, with_toml_comments

_BARE = r"[A-Za-z0-9_-]+"
_KEY = re.compile(rf"""({_BARE}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')(?=[ \t]*[=.\]])""")
_MARKER = "key-being-renamed"
#: Each entry of these gets a [heading] of its own, as in the manual. Others take one line.
_HEADED = ("components", "crews", "tests", "uncertainty")


class Renaming(NamedTuple):
    """A key of a table at the top. It keeps its place, on which the meaning may depend."""

    table: str
    old: str
    new: str


def edited(text: str, contents: dict[str, Any], renamings: Iterable[Renaming] = ()) -> str:
    """Text that reads as `contents`, with every comment of `text`.

    A layout that cannot be edited in place, such as TOML that only mrt's lenient reader takes, is
    written anew.
    """
    drafts = []
    with suppress(ValueError, TOMLKitError):
        renamed = text
        for renaming in renamings:
            renamed = _renamed(renamed, renaming)
        for headings in (True, False):
            # Among dotted keys a new [heading] would capture those after it.
            if (draft := _merged(renamed, contents, headings)) is not None:
                drafts.append(draft)
                break
    fresh = None if drafts else _merged("", contents, True)
    plain = drafts[0] if drafts else fresh or tomli_w.dumps(contents)
    draft = with_toml_comments(text, plain)
    if draft == plain or _reads_as(draft, contents):
        return "\n".join([*lost_comments(text, draft, "toml"), draft])
    return "\n".join([*lost_comments(text, plain, "toml"), plain])


def _reads_as(text: str, contents: dict[str, Any]) -> bool:
    try:
        return _meaning(tomllib.loads(text)) == _meaning(contents)
    except ValueError:
        return False


def _meaning(value: Any) -> str:
    """Unlike ==, it tells true from 1, and finds NaN equal to itself."""
    return json.dumps(value, sort_keys=True, default=str)


def _renamed(text: str, renaming: Renaming) -> str:
    """tomlkit cannot rename. So each spelling of the key is tried, to see what it names."""
    table, old, new = renaming
    for found in reversed(list(_KEY.finditer(text))):
        before, after = text[: found.start()], text[found.end() :]
        with suppress(ValueError, TypeError):
            is_old = old in tomllib.loads(f"{found[0]} = 0")
            if is_old and _MARKER in tomllib.loads(before + _MARKER + after).get(table, ()):
                text = before + _key(new) + after
    return text


def _merged(text: str, contents: dict[str, Any], headings: bool) -> str | None:
    document = tomlkit.parse(text)
    with suppress(ValueError, KeyError, TOMLKitError):
        _merge(document, tomllib.loads(text), contents, () if headings else None)
        if _reads_as(draft := tomlkit.dumps(document), contents):
            return draft
    return None


def _merge(table: Any, old: Mapping[str, Any], new: Mapping[str, Any], path: Any) -> None:
    """`path` is the keys down to `table`, or None where no [heading] may be added."""
    for key, value in new.items():
        below = None if path is None else (*path, key)
        if key not in old:
            table[key] = _item(value, below)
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
    # Last, since a deletion spoils tomlkit's view of a table of dotted keys.
    for key in [key for key in old if key not in new]:
        del table[key]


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
                _merge(rows[place], old[place], value, None)
            else:
                rows[place] = _item(value, None)
        for _ in range(j - i - paired):
            del rows[i + paired]
        for place, value in enumerate(new[k + paired : m], i + paired):
            rows.insert(place, value if isinstance(rows, AoT) else _item(value, None))


def _item(value: Any, path: Any) -> Any:
    is_headed = path is not None and (len(path) == 1 or (len(path) == 2 and path[0] in _HEADED))
    if isinstance(value, dict) and is_headed:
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
