"""The library's messages speak of a file's keys and of commands. The page has forms."""

import re

from mrt.model.keys import EDGE, STATE, Key
from mrt.systems.keys import FEATURES, LEVEL, SYSTEM, WHEN

_PHRASES = {
    r"has no law; (give it a dist|list it under clocks)[^;]*?(?= \(did you|$)": "has no law yet; "
    "choose one in its form",
    r"has no life; write.*": "has no life; choose its law",
    r"^initial: .*?('.*?')[^;]*;.*": r"the start, \1, is not among the states; select another and "
    "tick “The system starts here”",
    r"list the clock in the edge's restart": "untick “carries on”",
    r"list it in that edge's restart": "untick “carries on” there",
    r"list it under paused": "tick it under “Paused”",
    r", or check the spelling and `initial`": ", or start in another state",
    r"add a table \[(\w+)s\..*?\]": r"add a \1 of that name",
    r"(?<=') -> (?=')": " → ",
    r" \(--vary \S+, or bounds=\)": "",
    r", change the target, or give a smaller rtol": " or change the target",
    r"analyze, simulate and sweep need": "the measures, curves and sweeps need",
    r"(find the best with mrt policy.*, or )?name one with --choose.*": "select the state, and "
    "choose its “Action”, or find the best under Policy",
    r"ask for values at a time, with --times or": "see its curves, or add",
    r"^(parameter '.*'): .*(in '' at|is empty|is blank).*": r"\1 has no value yet; type one",
    r", (and put it )?in quotes": "",
    r", or compare policies over a span with --choose": ", or choose each “Action” yourself and "
    "compare the curves",
    r"hold one action with --choose \(in Python, choose\)": "leave that state only one action",
    r"with a condition such as (?=\w+ = )": "and ",
    r"^up(?=: )": "“The system is up when”",
    r"^(the period '.*' renews nothing.*); use it, or remove it": r"\1; for a shift, type its name "
    "under a crew's “Works when”, and for a shutdown, “not” and its name under each component's "
    "“Runs when”",
    r"^no component names the (crew|test|stock) '.*'$": r"\g<0>; choose it for a component, or "
    "remove it",
}
_KEYS = {"state": STATE, "edge": EDGE, "transition": EDGE} | {
    key.name.removesuffix("s"): key.entries for key in SYSTEM if key.entries
}
#: As plain words, these keys can mean nothing else. Others count only where a key must stand.
_JARGON = r"prob|dist|kijima|active|count|preempt|\w+_\w+"
_BEFORE_A_KEY = r", (?=\w+(?:[:,]|$))|(?:remove|than|both|both \w+ and) |: (?=\w+ (?:is|has no) )"
# The user's own names and formulas are left as they are.
_USERS = r"""((?<!\w)'.*?'(?!\w)|"[^"]*"|choose from .*)"""


def _labels(keys: tuple[Key, ...]) -> dict[str, str]:
    """Those further down, as of a mode, give way to the entry's own."""
    below = {name: label for key in keys for name, label in _labels(key.entries).items()}
    return below | {key.name: key.label for key in keys if key.label}


def _keys_of(message: str) -> tuple[Key, ...]:
    keys = _KEYS.get(noun := message.partition(" ")[0], ())
    return (*EDGE, *keys) if noun == "state" else keys


def in_page_words(message: str) -> str:
    own = _labels(_keys_of(message))
    named = tuple(feature for feature in FEATURES if feature.name in message)
    labels = (
        _labels((*SYSTEM, LEVEL, WHEN)) | own | _labels(named) if own or "idle_" in message else {}
    )
    for pattern, words in _PHRASES.items():
        message = re.sub(pattern, words, message)

    def label(found: re.Match[str]) -> str:
        return found[1] + (f"“{labels[found[2]]}”" if found[2] in labels else found[2])

    def setting(found: re.Match[str]) -> str:
        return f"set “{labels[found[1]]}” to " if found[1] in labels else found[0]

    parts = re.split(_USERS, message)
    for place, part in list(enumerate(parts))[::2]:
        part = re.sub(r"\bedge(?=s?\b)", "transition", part).replace(
            "an transition", "a transition"
        )
        part = re.sub(r"(?:write )?\b(\w+) = ", setting, part)
        part = re.sub(rf"({_BEFORE_A_KEY})(\w+)\b", label, part)
        parts[place] = re.sub(rf"()\b({_JARGON})\b", label, part)
    return "".join(parts)


def key_in(message: str) -> str:
    """The first key that a message names, of the entry that it is about."""
    if message.startswith("policy") or "--choose" in message:
        return "policy"
    keys = [key.name for key in _keys_of(message)]
    plain = " ".join(re.split(_USERS, message)[::2])
    plain = re.sub(r"\bmode\b", "modes", re.sub(r"\breward\b", "rewards", plain))
    plain = re.sub(rf"\b({'|'.join(feature.name for feature in FEATURES)})\b", "features", plain)
    found = [word for word in re.findall(r"\w+", plain)[1:] if word in keys and word != "clock"]
    if message.startswith(("edge", "clock")) and (not found or "no law" in message):
        return "dist"
    return found[0] if found else ""
