"""The page's edits of a model's text, without a browser."""

import tomllib
from pathlib import Path

import pytest
from helpers import ROOT
from hypothesis import given, strategies as st

import mrt
from mrt.app import jobs, laws
from mrt.app.edits import with_edits
from mrt.app.opening import from_catalog
from mrt.app.outline import contents_of, outline
from mrt.io.comments import lost_comments

STARTER = (ROOT / "mrt/cli/starter.toml").read_text(encoding="utf-8")
SYSTEM = (ROOT / "mrt/cli/starter_system.toml").read_text(encoding="utf-8")
#: One cold standby, as people lay it out.
LAYOUTS = {
    "starter": STARTER,
    "headings": """# top
format = 1
initial = "both"
[parameters]
lambda = 1e-2 # a rate
mttr = 5
[clocks]
life = "exponential(rate=lambda)"
repair = "lognormal(mean=mttr, cv=0.5)" # slow
[states.both] # good
up = true
[states.one]
[states.none]
up = false # bad
[[transitions]] # first
from = "both"
to = "one"
clock = "life"
[[transitions]]
from = "one" # second
to = "both"
clock = "repair"
[[transitions]]
from = "one"
to = "none"
clock = "life"
[[transitions]]
from = "none"
to = "one"
clock = "repair"
""",
    "dotted": """format = 1
parameters.lambda = 0.01 # a rate
clocks.life = "exponential(rate=lambda)"
parameters.mttr = 5
clocks.repair = 'lognormal(mean=mttr, cv=0.5)'
states.none.up = false # only this one is listed
transitions = [{from="both",to="one",clock="life"}, # wear
  {from="one",to="both",clock="repair"},{from="one",to="none",clock="life"},
  {from="none",to="one",clock="repair"}]
""",
    "lenient": STARTER.replace("up = true", "up = True").replace("mttr = 5", "mttr = 10/2 # half"),
}


def measures_of(text):
    Path("edited.toml").write_text(text, encoding="utf-8")
    return mrt.analyze("edited.toml").measures


def place_of(text, table, name):
    return [row["name"] for row in outline(text)[table]].index(name)


def changed_lines(before, after):
    return [line for line in after.splitlines() if line not in before.splitlines()]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_renaming_anything_keeps_the_numbers_the_order_and_the_comments(layout):
    text = LAYOUTS[layout]
    names = [state["name"] for state in outline(text)["states"]]
    after = with_edits(
        text,
        [
            {"do": "rename", "path": ["states", names.index("both")], "name": 'all "good" # 2'},
            {"do": "rename", "path": ["states", names.index("none")], "name": "up"},
            {"do": "rename", "path": ["parameters", 0], "name": "rate"},
            {"do": "rename", "path": ["parameters", 1], "name": "mean"},
            {"do": "rename", "path": ["parameters", 1], "name": "τ"},
            {"do": "rename_clock", "old": "repair", "name": "mend it"},
        ],
    )
    renamed = [{"both": 'all "good" # 2', "none": "up"}.get(name, name) for name in names]
    assert [state["name"] for state in outline(after)["states"]] == renamed
    assert "lognormal(mean=τ, cv=0.5)" in after
    assert measures_of(after) == pytest.approx(dict(measures_of(text)), rel=1e-12)
    assert not lost_comments(text, after, "toml")


def test_an_edit_changes_only_its_own_lines():
    after = with_edits(
        STARTER,
        [
            {"do": "set_formula", "path": ["parameters", 0], "value": "2e-6"},
            {"do": "place", "positions": [None, [2, -1.5]]},
            {"do": "add_transition", "source": 0, "target": 2},
            {"do": "set_clock", "transition": 4, "name": "shock"},
            {"do": "set_law", "transition": 4, "law": "exponential(rate=1e-4)"},
        ],
    )
    assert changed_lines(STARTER, after) == [
        '  { from = "both", to = "none", clock = "shock" },',
        "lambda = 2e-6",
        'shock = "exponential(rate=1e-4)"',
        'one = { up = true, label = "working, in repair", rewards = { busy = 1 }, '
        "position = [2, -1.5] }",
    ]


NAMES = st.sampled_from(["a", "life", "repair", "from", "7", "x.y", "é #", "it's", ""])
PLACES = st.integers(0, 3)
EDITS = st.one_of(
    st.fixed_dictionaries({"do": st.just(name)} | arguments)
    for name, arguments in {
        "add_state": {"position": st.just([1, 2.5])},
        "remove_state": {"state": PLACES},
        "start_in": {"state": PLACES},
        "place": {"positions": st.just([[0, 0], None, [3, 1]])},
        "add_transition": {"source": PLACES, "target": PLACES},
        "remove_transition": {"transition": PLACES},
        "set_clock": {"transition": PLACES, "name": NAMES},
        "set_law": {"transition": PLACES, "law": st.sampled_from(["erlang(k=2, mean=3)", ""])},
        "rename": {"path": st.tuples(st.just("states"), PLACES), "name": NAMES},
        "tick": {
            "path": st.tuples(st.just("transitions"), PLACES, st.just("restart")),
            "name": st.just("life"),
            "on": st.booleans(),
        },
    }.items()
)


@pytest.mark.parametrize("layout", LAYOUTS)
@given(st.lists(EDITS, min_size=3, max_size=8))
def test_edits_one_by_one_and_all_at_once_agree_and_lose_no_comment(layout, edits):
    text, done = LAYOUTS[layout], []
    for edit in edits:
        try:
            text = with_edits(text, [edit])
        except (IndexError, mrt.MrtError):  # No such place, or the name is taken.
            continue
        done.append(edit)
    at_once = with_edits(LAYOUTS[layout], done)
    assert outline(text) | {"meaning": ""} == outline(at_once) | {"meaning": ""}
    assert outline(text)["kind"] == "graph"
    assert not lost_comments(LAYOUTS[layout], text, "toml")


def test_deleting_a_state_takes_its_transitions_and_their_last_clock():
    text = from_catalog("server-failure")["text"]
    for name in ("S4", "S1"):
        text = with_edits(text, [{"do": "remove_state", "state": place_of(text, "states", name)}])
    contents = tomllib.loads(text)
    assert "arrival" not in [*contents["clocks"], *contents["general"]]
    assert contents["published"]["regenerative"] == ["S0", "S2", "S3"]
    assert len(contents["transitions"]) == 11


def test_a_transition_keeps_its_law_when_it_leaves_a_shared_clock():
    after = with_edits(STARTER, [{"do": "set_clock", "transition": 3, "name": ""}])
    # The repair now starts anew in "none": a mean of 5 there, once in each mean up time.
    assert measures_of(after)["mean_down_time"] == pytest.approx(5)


def test_renaming_in_a_system_follows_into_its_formulas():
    after = with_edits(
        SYSTEM,
        [
            {"do": "rename", "path": ["components", 0], "name": "P1"},
            {"do": "rename", "path": ["crews", 0], "name": "night shift"},
            {"do": "rename", "path": ["tests", 0], "name": "monthly"},
            {"do": "rename", "path": ["parameters", 1], "name": "T"},
            {"do": "rename", "path": ["rewards", 0], "name": "flow"},
        ],
    )
    assert list(tomllib.loads(after)["components"]) == ["P1", "valve"]
    assert len(after.splitlines()) == len(SYSTEM.splitlines())
    assert measures_of(after)["profit"] == pytest.approx(measures_of(SYSTEM)["profit"], rel=1e-12)


@pytest.mark.parametrize(("name", "words"), [("one", "is taken"), (" ", "cannot be empty")])
def test_a_name_that_would_merge_two_states_is_refused(name, words):
    with pytest.raises(mrt.MrtError, match=words):
        with_edits(STARTER, [{"do": "rename", "path": ["states", 0], "name": name}])


def test_a_name_that_formulas_use_is_refused_unless_it_mends_a_misspelling():
    rename = {"do": "rename", "path": ["parameters", 2]}
    with pytest.raises(mrt.MrtError, match="for something else"):
        with_edits(STARTER, [rename | {"name": "busy"}])
    misspelt = STARTER.replace("revenue = ", "revenu = ")
    assert with_edits(misspelt, [rename | {"name": "revenue"}]) == STARTER


@pytest.mark.parametrize(
    ("up", "added", "left"),
    [
        ("", "unit", "unit"),
        ("pump >= 2 and valve", "pump >= 2 and valve and unit", "pump >= 2 and unit"),
        ("pump or pump and valve", *["(pump or pump and valve) and unit"] * 2),
    ],
)
def test_a_component_joins_and_leaves_the_series(up, added, left):
    edits = [
        {"do": "set", "path": ["up"], "value": up},
        {"do": "add_next", "path": ["components"], "stem": "unit", "value": {}},
    ]
    assert outline(text := with_edits(SYSTEM, edits))["up"] == added
    assert outline(with_edits(text, [{"do": "remove_component", "component": 1}]))["up"] == left


def test_the_prose_around_a_pasted_model_stays():
    text = f"Here is the model.\n```toml\n{STARTER}```\nIt's in hours.\n"
    after = with_edits(text, [{"do": "set_formula", "path": ["parameters", 1], "value": "6"}])
    assert after == text.replace("mttr = 5", "mttr = 6")


def test_a_state_that_is_a_number_is_not_taken_for_a_longer_one():
    text = """format = 1
    states = { a = { state = 1 }, b = { state = 12, up = false } }
    transitions = [
      { from = "a", to = "a", dist = "exponential(rate=1)" },
      { from = "a", to = "b", dist = "exponential(rate=-1)" },
    ]"""
    (found,) = jobs.measures(text, {})
    assert [problem["places"] for problem in found["problems"]] == [["transitions/1"]]


def test_moving_a_state_leaves_the_answers_current_and_any_other_edit_does_not():
    moved = with_edits(STARTER, [{"do": "place", "positions": [[0, 0], [1, 0]]}])
    down = with_edits(STARTER, [{"do": "set", "path": ["states", 1, "up"], "value": False}])
    assert outline(moved)["meaning"] == outline(STARTER)["meaning"] != outline(down)["meaning"]


@pytest.mark.parametrize("name", ["k-out-of-n", "mg1k-queue", "temperature-standby", "three-pipes"])
def test_the_page_has_the_numbers_and_marks_of_the_library(name):
    text, result = from_catalog(name)["text"], mrt.analyze(name)
    found, solved = jobs.measures(text, {})
    shown = {row["measure"]: float(row["value"]) for row in solved["measures"]}
    assert shown == pytest.approx(dict(result.measures), rel=1e-5)
    if found["marks"]:
        kinds = dict(zip(contents_of(text)["states"], found["marks"]["kinds"], strict=True))
        marked = {state for state, kind in kinds.items() if kind == "regenerative"}
        assert marked == set(map(str, result.regenerative_states))
    else:
        assert outline(text)["kind"] == "system"


@pytest.mark.parametrize(
    ("old", "new", "places"),
    [
        ('to = "none", clock = "life"', 'to = "none"', ["transitions/2"]),
        ("cv=0.5", "cv=-1", ["transitions/1"]),
        (
            'to = "both", clock = "repair"',
            'to = "both", clock = "repair", prob = 0.5',
            ["states/1"],
        ),
        ("revenue*", "revenu*", ["measures/0"]),
        ("mttr = 5", "mttr = 5,5", ["line/28"]),
    ],
)
def test_a_mistake_is_shown_at_its_place(old, new, places):
    (found,) = jobs.measures(STARTER.replace(old, new), {})
    assert [problem["places"] for problem in found["problems"]] == [places]


def test_parallel_transitions_have_their_own_marks_and_faults():
    edits = [{"do": "add_transition", "source": 1, "target": 0}]
    (found,) = jobs.measures(with_edits(STARTER, edits), {})
    assert [problem["places"] for problem in found["problems"]] == [["transitions/4"]]
    assert found["marks"]["carried"] == [[], [], ["repair"], [], []]


def test_the_form_of_a_law_has_its_mean_and_says_what_is_missing():
    found = laws.described("weibull(shape=2, scale=s)", {"s": "2*t", "t": "50"})
    assert (found["mean"], found["survival"][0], max(found["density"])) == ("88.62", 1, 1)
    assert laws.described("exponential(rate=lambda)", {})["missing"] == ["lambda"]
    assert laws.described("scipy.lomax(c=3, scale=10)", {})["mean"] == "5"
    assert "greater than 0" in laws.described("gamma(shape=-1, mean=1)", {})["problem"]
