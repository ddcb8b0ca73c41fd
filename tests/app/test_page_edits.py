"""The page's edits of a model's text, without a browser."""

import base64
import itertools
import tomllib
from pathlib import Path

import pytest
from browsing import PLANT
from helpers import ROOT
from hypothesis import given, strategies as st

import mrt
from mrt.analysis.horizon import spans
from mrt.app import jobs, laws
from mrt.app.edits import with_edits
from mrt.app.former import former_value
from mrt.app.lists import items_of
from mrt.app.opening import from_catalog
from mrt.app.outline import contents_of, outline
from mrt.app.references import renamed_in
from mrt.app.restating import restated
from mrt.io.comments import lost_comments
from mrt.io.feature_names import arguments_of
from mrt.laws.text import BUILT_IN, parse_law
from mrt.model.keys import EDGE, STATE
from mrt.systems import features, keys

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
            ["states/1", "transitions/1"],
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


def test_an_action_that_is_not_chosen_takes_no_mark_from_one_that_is():
    edits = [
        {"do": "add_transition", "source": 1, "target": 2},
        {"do": "set_clock", "transition": 4, "name": "life"},
        {"do": "set_action", "transition": 2, "name": "a"},
        {"do": "set_action", "transition": 4, "name": "b"},
    ]
    (found,) = jobs.measures(text := with_edits(STARTER, edits), {})
    assert [problem["field"] for problem in found["problems"]] == ["states/1/policy"]
    text = with_edits(text, [{"do": "set", "path": ["policy", "one"], "value": "b"}])
    assert next(jobs.measures(text, {}))["marks"]["carried"] == [[], [], [], [], ["repair"]]


def test_the_form_of_a_law_has_its_mean_and_says_what_is_missing():
    found = laws.described("weibull(shape=2, scale=s)", {"s": "2*t", "t": "50"})
    assert (found["mean"], found["survival"][0], max(found["density"])) == ("88.62", 1, 1)
    assert laws.described("exponential(rate=lambda)", {})["missing"] == ["lambda"]
    assert laws.described("scipy.lomax(c=3, scale=10)", {})["mean"] == "5"
    assert "greater than 0" in laws.described("gamma(shape=-1, mean=1)", {})["problem"]


def test_every_key_has_words_for_its_form():
    def unlabelled(rows):
        for key in rows:
            yield from [] if key.label else [key.name]
            yield from unlabelled(key.entries)

    # The keys of any model are not the tables' own. test_page.py looks for the fields themselves.
    own = [key for key in keys.SYSTEM if key not in keys.COMMON]
    assert not list(unlabelled([*own, *keys.FEATURES, *STATE, *EDGE]))
    assert {key.name: {own.name for own in key.entries} for key in keys.FEATURES} == {
        name: set(arguments_of(kind)) for name, kind in features.BY_NAME.items()
    }


@pytest.mark.parametrize("feature", keys.FEATURES, ids=lambda key: key.name)
def test_a_feature_is_valid_as_the_page_adds_it(feature):
    value = {key.name: key.proposed for key in feature.entries if key.proposed is not None}
    add = {"do": "add", "path": ["components", 0, "features"], "name": feature.name, "value": value}
    assert not next(jobs.measures(text := with_edits(SYSTEM, [add]), {}))["problems"]
    remove = {"do": "set", "path": ["components", 0, "features", 0], "value": None}
    assert contents_of(with_edits(text, [remove])) == contents_of(SYSTEM)


@pytest.mark.parametrize("family", [name for name, kind in BUILT_IN.items() if kind.forms[1:]])
@pytest.mark.parametrize("last", ["1.7", "x", "min(x, 3) / 2"])
def test_given_by_keeps_the_law_and_its_parameter(family, last):
    for form, other in itertools.permutations(BUILT_IN[family].forms, 2):
        given = dict.fromkeys(form, "3") | {form[-1]: last}
        if family == "hyperexponential":
            given = {"probs": "[0.25, 0.75]", form[-1]: f"[2, {last}]"}
        text = f"{family}({', '.join(map('='.join, given.items()))}, location=0.1)"
        after = parse_law(restated(text, list(other)))
        assert set(after.arguments) == {*other, "location"}
        for x in (0.6, 4):
            times, laws = [0.3, 2, 9], (after.bind({"x": x}), parse_law(text).bind({"x": x}))
            assert laws[0].sf(times) == pytest.approx(laws[1].sf(times), rel=1e-8, abs=1e-12)


def test_given_by_comes_back_untangled_and_refuses_what_no_formula_says():
    for text, form in {
        "lognormal(mean=mttr, cv=1.5)": ["mu", "sigma"],
        "weibull(shape=2, scale=eta)": ["shape", "mean"],
        "exponential(rate=lambda)": ["mean"],
    }.items():
        assert restated(restated(text, form), list(parse_law(text).arguments)) == text
    with pytest.raises(mrt.MrtError, match="while its shape is a parameter"):
        restated("weibull(shape=b, scale=100)", ["shape", "mean"])


@pytest.mark.parametrize(
    ("text", "old", "new", "value"),
    [
        (STARTER, "cv=0.5", "cv=x", "0.5"),
        (STARTER, "rate=lambda", "rate=1/x", "100"),
        (STARTER, "20*busy", "x*busy", "20"),
        (STARTER, '"life", rewards', '"life", prob = "x", rewards', "1"),
        (STARTER, 'label = "working, spare"', 'speeds = { life = "x" }', "1"),
        (f'{STARTER}r = "reliability(48)"', "(48)", "(x)", "48"),
        (STARTER, "lognormal(mean=mttr, cv=0.5)", "gamma(shape=x, mean=5)", ""),
        (SYSTEM, "pump >= 2", "pump >= x", "2"),
        (SYSTEM, "value=8", "value=2*x", "4"),
        (SYSTEM, 'every = "interval"', 'every = "interval"\nfirst = "x"', "720"),
        (PLANT, "success = 0.97", 'success = "x"', "0.97"),
        (PLANT, "share = 0.3", 'share = "x"', "0.3"),
    ],
    ids=itertools.count(),
)
def test_a_new_parameter_takes_the_number_that_its_name_replaced(text, old, new, value):
    typed, misspelt = text.replace(old, new), text.replace(old, new.replace("x", "y"))
    assert next(jobs.measures(typed, {}))["problems"][0]["missing"] == ["x"]
    assert former_value("x", typed, [misspelt, text]) == {"value": value}


def test_renaming_follows_into_every_table_and_adds_or_drops_backticks():
    def renamed(text, *names):
        edits = [{"do": "rename", "path": [table, 0], "name": name} for table, name in names]
        return with_edits(text, edits)

    tables = ["components", "crews", "tests", "stocks", "periods", "rewards", "parameters"]
    odd = ["P-101", "A and B", "6 m", "O-ring", "not", "m³/h", "τ"]
    after = renamed(PLANT, *zip(tables, odd, strict=True))
    assert (outline(after)["up"], outline(after)["general"]) == (
        "`P-101` and valve",
        "P-101.repair",
    )
    assert measures_of(after)["profit"] == pytest.approx(measures_of(PLANT)["profit"], rel=1e-9)
    back = renamed(after, *((table, outline(PLANT)[table][0]["name"]) for table in tables))
    assert contents_of(back) == contents_of(PLANT)
    assert outline(with_edits(after, [{"do": "remove_component", "component": 0}]))["up"] == "valve"
    with pytest.raises(mrt.MrtError, match="leave out `"):
        renamed(PLANT, ("components", "a`b"))


def test_a_new_name_renames_a_whole_reward_clock_or_action_and_a_known_one_joins_it():
    text = STARTER.replace('to = "both",', 'to = "both", action = "a", kijima = { life = 1 },')
    text = text.replace('"one", to = "none",', '"one", to = "none", action = "a",')
    after = with_edits(
        text,
        [
            {"do": "set", "path": ["policy", "one"], "value": "a"},
            {"do": "set_formula", "path": ["states", 1, "speeds", "life"], "value": "2"},
            {"do": "set_action", "transition": 1, "name": "go"},
            {"do": "set_clock", "transition": 0, "name": "wear"},
            {"do": "rename", "path": ["states", 1, "rewards", 0], "name": "at work"},
        ],
    )
    found = str(contents_of(after))
    assert not [name for name in ("'a'", "life", "busy") if name in found]
    assert "20*`at work`" in found
    join = {"do": "rename", "path": ["states", 1, "rewards", 0], "name": "visits"}
    assert len(changed_lines(STARTER, with_edits(STARTER, [join]))) == 1


def test_a_first_mode_takes_the_test_and_a_new_name_is_one_that_no_formula_waits_for():
    edits = [
        {"do": "add_next", "path": ["components", 1, "modes"], "stem": "mode", "value": {}},
        {"do": "add_next", "path": ["parameters"], "stem": "busy", "value": "1"},
    ]
    after = with_edits(SYSTEM, edits)
    assert contents_of(after)["components"]["valve"]["modes"] == {"mode": {"test": "proof"}}
    assert list(contents_of(after)["parameters"])[-1] == "busy2"


@pytest.mark.parametrize("text", [STARTER, LAYOUTS["dotted"]], ids=["named", "implied"])
def test_deleting_the_start_does_not_move_it(text):
    after = with_edits(text, [{"do": "remove_state", "state": place_of(text, "states", "both")}])
    assert not any(state["initial"] for state in outline(after)["states"])
    assert "The system starts here" in str(next(jobs.measures(after, {}))["problems"])


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("10 000", ["10000"]),
        ("24, 48; 2 * 36", ["24", "48", "2 * 36"]),
        ("24 48 8760", ["24", "48", "8760"]),
        ("24,48,72", ["24", "48", "72"]),
        ("min(1, 2), 3,", ["min(1, 2)", "3"]),
        ("24,48", "write 24, 48 for 2 numbers, or 24.48 for one"),
        ("10 500", "write 10, 500 for 2 numbers, or 10500 for one"),
        ("8,760", "or 8760 or 8.760 for one"),
    ],
)
def test_a_list_is_read_only_if_it_has_one_meaning(text, items):
    if isinstance(items, list):
        assert items_of(text) == items
    else:
        with pytest.raises(mrt.MrtError, match=items):
            items_of(text)


@pytest.mark.parametrize(
    ("text", "old", "new", "words", "field"),
    [
        (SYSTEM, "active = 2", "active = 5", "“Run”: is more than “Units”", "components/0/active"),
        (SYSTEM.replace("pump", "count"), "= 3", "= 0", "'count', “Units”", "components/0/count"),
        (STARTER, '"both", clock', '"both", prob = 0.5, clock', "“Chance”", "transitions/1/prob"),
        (STARTER, "cv=0.5", "cv=-1", "mean=mttr, cv=-1", "transitions/1/dist"),
        (STARTER, "up = false", "up = true", "no state is down", "states"),
        (STARTER, "20*busy", "20*idle", "nothing earns a reward 'idle'", "measures/0"),
        (PLANT, "lasts = 8", "lasts = 80", "longer than “Every”", "periods/0/lasts"),
        (PLANT, "[periods]", "[periods]\nstop = {every=9, lasts=1}", "“Runs when”", "periods/0"),
        (PLANT, 'stock = "seal"', "", "choose it for a component", "stocks/0"),
        (PLANT, "pump and valve", "pump and", "“The system is up when”: ", "up"),
        (
            PLANT.replace("rewards = {", 'rewards = { "all well" = "pump",'),
            "pump and valve",
            "pump and all well",
            "in backticks, as `all well`",
            "up",
        ),
        (PLANT, "size = 1", "", "set “Parts” to 1", "stocks/0/size"),
        (PLANT, "share = 0.3", "share = 3", "“Modes”", "components/1/modes"),
    ],
    ids=itertools.count(),
)
def test_a_message_has_the_words_of_the_screen_and_its_field(text, old, new, words, field):
    found = next(jobs.measures(text.replace(old, new), {}))
    first, *_ = found["problems"] or found["doubts"]
    assert words in first["text"]
    assert (first["field"], first["missing"]) == (field, [])


@pytest.mark.parametrize(
    ("text", "left"),
    [
        (STARTER.replace("rate=lambda", "rate=lambda*(1 + time/1000)"), []),
        (
            'format = 1\nup = "gear"\n[components.gear]\nlife = "weibull(shape=2, scale=1500)"\n'
            'repair = "deterministic(value=24)"\nrestoration = 0',
            ["mtsf"],
        ),
    ],
    ids=["calendar", "ageing"],
)
def test_a_model_with_no_long_run_has_the_reason_and_a_span_for_its_curves(text, left):
    _, solved = jobs.measures(text, {})
    assert ([row["measure"] for row in solved["measures"]], solved["settles"]) == (left, False)
    assert "see its curves" in " ".join(solved["notes"])
    Path("model.toml").write_text(text, encoding="utf-8")
    assert 100 < spans(mrt.analyze("model.toml")).rates < 100_000


@pytest.mark.parametrize("extension", ["json", "graphml"])
@pytest.mark.parametrize("text", [STARTER, PLANT], ids=["graph", "system"])
def test_a_downloaded_model_reads_back(text, extension):
    (found,) = jobs.download(text, "model", extension)
    Path(f"back.{extension}").write_bytes(base64.b64decode(found["files"][extension]))
    assert dict(mrt.analyze(f"back.{extension}").measures) == pytest.approx(dict(measures_of(text)))


def test_a_studys_formulas_follow_a_name_unless_that_would_merge_two():
    typed = ["cost² + cost_2 <= 9", "cost > `net cost`", "cost >= (`"]
    found = renamed_in(typed, "cost", "net cost")["formulas"]
    assert found == ["`net cost`² + cost_2 <= 9", typed[1], "`net cost` >= (`"]


@pytest.mark.parametrize(
    ("typed", "law"),
    [
        ("discrete(values=4, 8, probs=[0.5, 0.5])", "discrete(values=[4, 8], probs=[0.5, 0.5])"),
        ("discrete(values=mttr, probs=1)", "discrete(values=[mttr], probs=[1])"),
        ("empirical(values=4 8 24)", "empirical(values=[4, 8, 24])"),
        ("empirical(values=4; max(1, 2))", "empirical(values=[4, max(1, 2)])"),
    ],
)
def test_a_laws_list_needs_no_brackets(typed, law):
    edit = {"do": "set_law", "transition": 1, "law": typed}
    assert law in with_edits(STARTER, [edit])
    assert "mean" in laws.described(typed, {"mttr": "5"})
    assert "ambiguous" in laws.described("empirical(values=1,5; 2,5)", {})["problem"]


@pytest.mark.parametrize("heading", ["", "[components.part]\n"])
def test_removing_the_first_transition_leaves_the_start(heading):
    edges = ", ".join(f'{{ from = "{a}", to = "{b}" }}' for a, b in ("ab", "ba", "ac"))
    removal = {"do": "remove_transition", "transition": 0} | ({"within": 0} if heading else {})
    found = tomllib.loads(with_edits(f"format = 1\n{heading}transitions = [{edges}]\n", [removal]))
    assert (found["components"]["part"] if heading else found)["initial"] == "a"


def test_a_level_is_set_where_a_components_states_are_only_listed():
    text = 'format = 1\n[components.p]\nstates = ["a"]\ntransitions = [{ from = "b", to = "a" }]\n'
    change = {"do": "set_formula", "path": ["components", 0, "states", 0, "level"], "value": "2"}
    found = tomllib.loads(with_edits(text, [change]))["components"]["p"]
    assert (found["initial"], found["states"]) == ("b", {"a": {"level": 2}, "b": {}})


PART = """format = 1
up = "part"
general = ["part.wear"]
[components.part]
transitions = [
  { from = "good", to = "worn", clock = "wear", dist = "exponential(mean=900)" },
  { from = "worn", to = "good", dist = "exponential(mean=100)" },
]
[components.part.states]
good = { level = 1 } # as new
worn = { level = 0 }
[components.pump.modes.seal] # leaks
share = 0.1
[components.pump.modes.other]
"""


def test_what_is_renamed_within_a_component_keeps_its_place():
    edits = [
        {"do": "rename", "path": ["states", 0], "name": "new", "within": 0},
        {"do": "set_clock", "transition": 0, "name": "ageing", "within": 0},
        {"do": "rename", "path": ["components", 1, "modes", 0], "name": "gasket"},
    ]
    expected = PART.replace("good", "new").replace("wear", "ageing").replace("seal", "gasket")
    assert with_edits(PART, edits) == expected
