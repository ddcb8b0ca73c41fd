"""Which rows are failures, by a column's cells, its name and any legend in that name."""

import re
import unicodedata

import numpy as np
from numpy.typing import NDArray

from mrt._support.problems import brief
from mrt.io.tables.table import Table
from mrt.records.columns import label_codes, refuse_rows


def _words(text: str) -> set[str]:
    return set(text.split(", "))


_FAILED = _words("f, fail, failed, failure, event, exact, dead, died, broken, repaired, restored")
_SUSPENDED = _words(
    "s, c, susp, suspended, suspension, censored, right censored, right-censored, running, "
    "still running, working, operating, in service, survived, survivor, alive, ok, not failed"
)
_YES, _NO = _words("1, 1.0, 1,0, 1.00, true, yes, y"), _words("0, 0.0, 0,0, 0.00, false, no, n")
_LABELS = dict.fromkeys(_FAILED, True) | dict.fromkeys(_SUSPENDED, False)

_FILLER = "is|was|has|still|right|unit|flag|indicator|status"
_NEGATION = r"\b(?:not|non|no|never|without|free|un)\b"
_OF_FAILURE = r"\b(?:fail(?:s|ed|ures?)?|events?|exact|dead|died|deaths?|broken?|repaired|restored)"
_OF_SURVIVAL = (
    r"\b(?:censored|susp(?:ended|ensions?)?|running|working|operating|operational|in ?service|"
    r"surviv(?:ed|ors?|al|ing)|alive|ok)"
)
# Programs differ on whether 1 under "censor" marks a failure, and a left-censored unit has failed.
_DOUBTFUL = r"cens(?!ored)|(?:left|interval) ?cens"
_PAIR = re.compile(r"(.+?)\s*(?:=+>?|:|->| - | if | for | means )\s*(.+)")


def read_events(table: Table, column: int, notes: list[str]) -> NDArray[np.bool_]:
    name = table.header[column]
    question, legend = _parts(name)
    yes, sure = _sense(question)
    meanings: dict[str, bool | None] = dict(_LABELS)
    if legend:
        meanings |= _by_legend(legend, yes if sure else None)
    else:
        meanings |= _answers(yes)
    codes, labels = label_codes(table, column)
    labels = [unicodedata.normalize("NFKC", label).rstrip(".") for label in labels]
    for code, label in enumerate(labels):
        if meanings.get(label) is None:
            remedy = (
                "call the column 'failed' if 1 marks a failure, and 'censored' if 0 does"
                if (one := meanings.get("1")) is None
                else f"write {int(one)} or Failed, or else {int(not one)} or Suspended"
            )
            problem = f"{brief(label)} does not say whether the unit failed; {remedy}"
            refuse_rows(table, codes == code, column, problem)
    if (legend or not sure) and (_YES | _NO).intersection(labels):
        read, other = ("failure", "censored") if meanings["1"] else ("suspension", "failed")
        notes.append(
            f"In the column {name!r}, 1 or yes was read as a {read}. If it is the opposite, "
            f"call the column {other!r}."
        )
    return np.array([meanings[label] for label in labels], bool)[codes]


def _parts(name: str) -> tuple[str, list[str]]:
    """The name proper, and the items of its legend. One like (y/n) says nothing."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    name = name.casefold().replace("_", " ")
    question, *rest = re.split(r"(?<=.)[(\[]|\b(?=\w+\s*=|\d\s*:)", name, maxsplit=1)
    items = re.split(r"[,;/|()\[\]]|\s(?=\d\s*[=:])", "".join(rest))
    legend = [" ".join(item.split()) for item in items if item.strip(" ?:*")]
    return question, [] if set(legend) <= _YES | _NO else legend


def _sense(phrase: str) -> tuple[bool | None, bool]:
    """Whether yes to it means a failure (None if in doubt), and whether every word is known."""
    text = " ".join(re.findall(r"[^\W_]+", phrase))
    # Words may be run together, as in "isnotfailed" and "uncensored".
    text = re.sub(r"\b(is|was|has)?(not|non|un|right)?(?=fail|cens|susp|broke)", r"\1 \2 ", text)
    text = " ".join(text.split())
    rest, failures = re.subn(_OF_FAILURE + r"\b", "", text)
    rest, survivals = re.subn(_OF_SURVIVAL + r"\b", "", rest)
    rest, negations = re.subn(_NEGATION, "", rest)
    known = bool(failures or survivals) and not re.sub(rf"\b(?:{_FILLER})\b| ", "", rest)
    # In "failure no", the last word may stand for a number. A 0 is part of some legend.
    unclear = (negations and (not known or text.endswith(" no"))) or "0" in text.split()
    if re.search(_DOUBTFUL, text) or (failures and survivals) or unclear:
        return None, False
    return bool(survivals) == bool(negations % 2), known


def _answers(yes: bool | None) -> dict[str, bool | None]:
    return dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, None if yes is None else not yes)


def _by_legend(legend: list[str], yes: bool | None) -> dict[str, bool | None]:
    """What each code means. A legend that is not understood leaves no meaning to 1 and 0."""
    found, plain = _answers(None), _answers(yes) | _LABELS
    pairs = [pair.groups() for item in legend if (pair := _PAIR.fullmatch(item))]
    for code, meaning in pairs:
        if meaning.isdigit() and not code.isdigit():
            code, meaning = meaning, code
        sense, known = _sense(meaning)
        failed = plain.get(meaning, sense if known else None)
        if len(legend) == 1 and failed is not None and code in _YES | _NO:
            return _answers(failed == (code in _YES))
        found |= dict.fromkeys(_YES if code in _YES else _NO if code in _NO else [code], failed)
    return found
