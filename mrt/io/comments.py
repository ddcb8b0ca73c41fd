"""Putting back the comments that editing a model file drops."""

import re
from collections import Counter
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
    """A comment that went with a key or a table gets a line of its own, where that was."""
    if not (lost := lost_comments(original, draft, "toml")):
        return draft
    comments, new, lines = _toml_comments(original), draft.split("\n"), []
    for change, i, j, k, m in SequenceMatcher(None, original.split("\n"), new).get_opcodes():
        lines += new[k:m]
        for line in range(i, j):
            if change != "equal" and comments.get(line) in lost:
                lost.remove(comments[line])
                lines.append(comments[line])
    return "\n".join(lines)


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
