"""Putting back the comments that editing a model file drops."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import Any
from xml.dom import minidom

from mrt._support.decoding import without_xml_declaration

# Strings are matched too, since a # in one begins no comment.
_TOML = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|' r"'''.*?'{3,5}|" r'"(?:\\.|[^"\\])*"|' r"'[^']*'|(#[^\n]*)",
    re.DOTALL,
)


def lost_comments(original: str, draft: str, suffix: str) -> list[str]:
    def comments(text: str) -> Counter[str]:
        if suffix == "toml":
            return Counter(_toml_comments(text).values())
        return Counter(map(_xml_text, _xml_comments(_document(text))) if suffix != "json" else ())

    return list((comments(original) - comments(draft)).elements())


def _toml_comments(text: str) -> dict[int, str]:
    """By the index of their line."""
    found, line, offset = {}, 0, 0
    for match in _TOML.finditer(text):
        if match[1]:
            line, offset = line + text.count("\n", offset, match.start()), match.start()
            found[line] = match[1].rstrip()
    return found


def with_toml_comments(original: str, draft: str) -> str:
    """The draft with every comment of the original. A lost one gets a line near its old place."""
    if not (lost := lost_comments(original, draft, "toml")):
        return draft
    comments, lines = _toml_comments(original), draft.split("\n")
    in_strings = _lines_in_strings(draft)
    before_line = defaultdict[int, list[str]](list)
    changes = SequenceMatcher(None, original.split("\n"), lines).get_opcodes()
    # Changed lines first: of two comments alike, the one on a changed line is the lost one.
    for _, old_start, old_end, _, place in sorted(changes, key=lambda c: c[0] == "equal"):
        while place in in_strings:
            place += 1
        for line in range(old_start, old_end):
            if comments.get(line) in lost:
                lost.remove(comments[line])
                before_line[place].append(comments[line])
    for place in sorted(before_line, reverse=True):
        lines[place:place] = before_line[place]
    return "\n".join(lines)


def _lines_in_strings(text: str) -> set[int]:
    """The indices of the lines that begin inside a string, where no comment can go."""
    found = set[int]()
    for match in _TOML.finditer(text):
        if breaks := match[0].count("\n"):
            second = text.count("\n", 0, match.start()) + 1
            found.update(range(second, second + breaks))
    return found


def _document(text: str) -> Any:
    return minidom.parseString(without_xml_declaration(text))


def _xml_comments(parent: Any) -> Iterator[Any]:
    for child in parent.childNodes:
        if child.nodeType == child.COMMENT_NODE or child.localName == "desc":
            yield child
        else:
            yield from _xml_comments(child)


def _xml_text(part: Any) -> str:
    text = part.nodeValue or "".join(map(_xml_text, part.childNodes))
    return str(text).strip()
