"""Users' text as matplotlib must be given it, to set its indices and change nothing else."""

import re

from mrt._support.text import printable
from mrt.output.indices import as_symbol, letter_and_index
from mrt.output.markup import pieces

_TITLES = {"mtsf": "MTSF"}
# What matplotlib's mathematics takes for itself, and not for a command.
_PLAIN_INDEX = re.compile(r"[\w +\-−,.=()*/]+")
_ITALIC = re.compile("[A-Za-zα-ω]")


def verbatim(text: object) -> str:
    """Such as a tag, in which nothing is markup."""
    return printable(text).replace("$", r"\$")


def typeset(text: object) -> str:
    """No dollar sign starts mathematics. Markup that cannot be set is shown as it was typed."""
    whole = printable(text)
    parts = pieces(whole)
    if "\\" in whole or not all(k == "plain" or _PLAIN_INDEX.fullmatch(t) for k, t in parts):
        return verbatim(whole)
    shown = ""
    for place, (kind, part) in enumerate(parts):
        if kind == "plain":
            shown += part.replace("$", r"\$")
            continue
        index = part.replace("_", r"\_").replace(" ", r"\ ").replace("-", "{-}")
        index = rf"{'_' if kind == 'sub' else '^'}{{\mathregular{{{index}}}}}$"
        stacked = place > 0 and parts[place - 1].kind not in ("plain", kind)
        stacked = stacked and (place < 2 or parts[place - 2].kind == "plain")
        shown = shown[:-1] + index if stacked else f"{shown}${index}"
    return shown


def label(name: object) -> str:
    """A name as words, with no leading underscore to hide it from a legend."""
    return typeset(re.sub(r"_(?!\{)", " ", _TITLES.get(str(name), str(name))).strip())


def symbol(parameter: str) -> str:
    """A parameter of one letter has that in italics."""
    text = as_symbol(parameter)
    shown = label(text)
    if letter_and_index(parameter) and text[1:3] in ("", "_{") and _ITALIC.fullmatch(text[0]):
        return f"${text[0]}{shown[2:] or '$'}"
    return shown
