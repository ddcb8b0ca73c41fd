"""The tables of keys, as the page needs them to lay out its forms."""

import re
from dataclasses import replace
from typing import Any

from mrt.model.keys import EDGE, STATE, Key
from mrt.systems.keys import FEATURES, LEVEL, SYSTEM, WHEN

#: Of a transition within a component. Its card has room for no more.
COMPONENT_EDGE = (
    WHEN,
    *(key for key in EDGE if key.name == "dist"),
    *(replace(k, fold="Clock and chance") for k in EDGE if k.name in ("clock", "prob", "priority")),
)


def forms() -> dict[str, list[dict[str, Any]]]:
    tables = {"system": SYSTEM, "states": STATE, "transitions": EDGE, "features": FEATURES}
    tables |= {"component_states": (LEVEL,), "component_transitions": COMPONENT_EDGE}
    return {table: _described(keys) for table, keys in tables.items()}


def _described(keys: tuple[Key, ...]) -> list[dict[str, Any]]:
    return [
        {
            "name": key.name,
            "kind": key.kind,
            "label": key.label,
            "fold": key.fold,
            "hint": key.hint,
            "help": re.sub(r"[`\[]|\]\(.*?\)", "", key.help),
            "blank": key.choices.get(key.default_text, key.default_text).replace("`", ""),
            "usualMean": key.usual_mean,
            "proposed": key.proposed,
            "choices": list(key.choices.items()),
            "refersTo": key.refers_to,
            "entries": _described(key.entries),
        }
        for key in keys
        if key.label
    ]
