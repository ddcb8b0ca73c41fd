"""Which rows are failures, by a column's cells, its name and any legend in that name."""

import re
import unicodedata

import numpy as np

from mrt._support.arrays import Bools
from mrt._support.problems import brief, nearest
from mrt.records.columns import Records, label_codes, label_of, refuse_rows
from mrt.records.rows import having
from mrt.records.vocabulary import MISSING, OF_CAUSE, PLANNED

_YES = {"1", "1.0", "1,0", "1.00", "true", "yes", "y", "x"}
_NO = {"0", "0.0", "0,0", "0.00", "false", "no", "n"}
_LABELS = dict.fromkeys(("f", "cm", "corrective", "breakdown", "unplanned", "unscheduled"), True)
_LABELS |= dict.fromkeys(("end of test", "end of study", "time expired", "intact"), False)
_LABELS |= dict.fromkeys(
    ("s", "c", "+", "cens", "right", "runout", "run out", "run-out", "none"), False
)
# A unit that left service for such a reason may or may not have failed.
_LEFT = (
    r"upgrad|cannibal|end of|expir|remov|replac|retir|scrap|"
    r"sold|withdr|lost|unknown|other|active|good|pass|\b(?:up|down)\b"
)
_MOST_SHOWN = 12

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


def names_an_event(name: str) -> bool:
    question = _parts(name)[0]
    return (_sense(question)[1] or "censoring" in question) and not re.search(
        "(failure|event|suspension|death)s", question
    )


def says_failed(label: str) -> bool | None:
    """What a word such as Failed, right-censored or Preventive says. None for any other."""
    label = label_of(label).rstrip(".")
    if label in _LABELS or PLANNED.match(label):
        return _LABELS.get(label, False)
    sense, known = _sense(label)
    return sense if known or (sense and re.search(_OF_FAILURE, label)) else None


def read_events(records: Records, suspended: Bools | None = None) -> Bools:
    """Rows that are known to be `suspended` may be blank."""
    table, (column,) = records.table, records.roles["event"]
    name = records.name(column)
    _, sign, values = records.condition(records.request.get("event") or name)
    if sign:
        return np.asarray(having(table, column, values) == (sign == "="))
    codes, spelt = label_codes(table, column)
    labels = [label_of(unicodedata.normalize("NFKC", label)) for label in spelt]
    for code, label in enumerate(labels):
        if re.fullmatch("(left|interval)( ?-?cens.*)?", label):
            problem = "failed at a time that is not known; give its bounds in columns low and high"
            refuse_rows(table, codes == code, column, problem)
    meanings = _meanings(records, column, labels)
    # Where only one side is marked, a blank is the other.
    sides = set(meanings) - {None}
    for code in (code for code, label in enumerate(labels) if label in MISSING - {"none"}):
        if suspended is not None and suspended[codes == code].all():
            meanings[code] = False
        elif len(sides) == 1:
            meanings[code] = not min(map(bool, sides))
    if None in meanings:
        code = meanings.index(None)
        likely = [spelt[code]] if True not in meanings else []
        likely += [label for label, failed in zip(spelt, meanings, strict=True) if failed]
        # R's survival package codes a death as 2, and a censored time as 1.
        likely = ["2"] if set(labels) == {"1", "2"} else likely
        records.refuse(
            f"{table.place(int((codes == code).argmax()), column)}: {brief(spelt[code])} does not "
            "say whether the unit failed; list with --event the values that mark a failure",
            ("event", f"{name}={','.join(likely)}"),
        )
    shown = {True: list[str](), False: list[str]()}
    for label, failed in zip(spelt, meanings, strict=True):
        shown[bool(failed)].append(repr(label))
    failures, others = (", ".join(own[:_MOST_SHOWN]) or "none" for own in shown.values())
    records.notes.append(f"Under {name!r}, failures are {failures}, and suspensions {others}.")
    return np.array(meanings, bool)[codes]


def _meanings(records: Records, column: int, labels: list[str]) -> list[bool | None]:
    """For each label: True for a failure, False for a suspension, and None if it is unclear."""
    question, legend = _parts(records.name(column))
    yes, sure = _sense(question)
    coded = _by_legend(legend, yes if sure else None) if legend else _answers(yes)
    if "cens" in question:
        coded["none"] = True
    meanings = [coded[label] if label in coded else says_failed(label) for label in labels]
    # Beside a plain word for failure, another word may be anything.
    is_named = records.words(column) & OF_CAUSE
    is_likely = False in meanings or "" in labels or records.request.get("event")
    has_causes = not {"failed", "failure", "f"} & set(labels) and (
        is_named or (is_likely and coded.keys().isdisjoint(labels))
    )
    for code, label in enumerate(labels):
        is_word = re.search("[^\\W\\d]", label) or is_named
        if has_causes and meanings[code] is None and is_word and label not in MISSING:
            unclear = re.search(f"{_LEFT}|{_DOUBTFUL}|{_OF_SURVIVAL}", label)
            meanings[code] = None if unclear or nearest(label, ["suspended", "censored"]) else True
    return meanings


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
