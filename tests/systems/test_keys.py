"""The table of keys, and what is made from it."""

import dataclasses
import re

import pytest
from helpers import ROOT

from mrt.app.references import follow
from mrt.model.keys import EDGE, STATE, Kind, names
from mrt.systems import keys, layout

MANUAL = (ROOT / "docs/systems.md").read_text(encoding="utf-8")
HEADINGS = {
    "At the top": keys.SYSTEM,
    "In `[components.NAME]`": keys.COMPONENT,
    "In `[crews.NAME]`": keys.CREW,
    "In `[tests.NAME]`": keys.TEST,
    "In `[stocks.NAME]`": keys.STOCK,
    "In `[periods.NAME]`": keys.PERIOD,
    "In a mode": keys.MODE,
}


@pytest.mark.parametrize("heading", HEADINGS)
def test_the_manual_has_the_rows(heading):
    rows = [
        f"| `{key.name}` | {key.help} | {'required' if key.if_missing else key.default_text} |\n"
        for key in HEADINGS[heading]
        if key.help
    ]
    table = f"| {heading} | Meaning | Default |\n|---|---|---|\n{''.join(rows)}\n"
    assert table in MANUAL, f"docs/systems.md must have:\n{table}"
    for key in HEADINGS[heading]:
        assert re.search(rf"`\[?{key.name}\b", MANUAL), key.name


def test_the_manual_has_the_keys_of_states_and_edges():
    manual = (ROOT / "docs/model.md").read_text(encoding="utf-8")
    for where, rows in (("state", STATE), ("edge", EDGE)):
        assert set(names(rows)) <= set(re.findall(rf"^\| {where} \| `(\w+)`", manual, re.MULTILINE))


def test_each_key_of_a_component_has_its_field():
    fields = {field.name for field in dataclasses.fields(layout.Group)}
    assert set(names(keys.COMPONENT)) - fields == {"description", "test", "age"}


@pytest.mark.parametrize("key", names(keys.COMPONENT, Kind.LAW, Kind.COUNT, Kind.NUMBER))
def test_the_page_renames_a_parameter_under_each_key(key):
    contents = {"components": {"pump": {key: "2*old"}}}
    follow(contents, "parameters", "old", "new")
    assert contents["components"]["pump"][key] == "2*new"
