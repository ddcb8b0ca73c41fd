"""`mrt open` in a real browser."""

import json
import os
import random
import re
import shutil
import time
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from browsing import (
    PLANT,
    Served,
    add_state,
    drag,
    enter,
    join,
    measure,
    middle,
    state,
    tab,
    transition,
)
from helpers import ROOT
from playwright.sync_api import expect, sync_playwright

import mrt
from mrt.model.keys import EDGE, STATE
from mrt.systems import keys

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="the page's tests need chromium on the PATH"),
    pytest.mark.xdist_group("browser"),
]
STARTER = (ROOT / "mrt/cli/starter.toml").read_text(encoding="utf-8")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def context(browser):
    """A laptop's window. The page must raise nothing, and ask only its own server."""
    faults = []
    with browser.new_context(viewport={"width": 1366, "height": 680}) as own:
        own.on("weberror", lambda fault: faults.append(fault.error))
        own.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
        yield own
    assert not faults


@pytest.fixture
def page(context, served):
    return opened(context, served)


def opened(context, server):
    page = context.new_page()
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(server.address)
    return page


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def pick(page, entry):
    page.locator(".tile", has=page.get_by_text(entry, exact=True)).click()


def type_text(page, text):
    page.get_by_text("New state diagram").click()
    tab(page, "Text")
    page.get_by_label("The model file").fill(text)


def save_as(page, name):
    button(page, "Save").click()
    enter(page, "File name", name)
    expect(page.locator(".file small")).to_have_text("saved")


def downloaded(page, name):
    with page.expect_download(timeout=60_000) as download:
        button(page, name).click()
    # The file comes before its job ends, and until then the page refuses another download.
    expect(page.locator(".toast progress")).to_have_count(0)
    return Path(download.value.path())


def test_a_cold_standby_is_drawn_read_saved_and_analyzed(page, served, command):
    page.get_by_text("New state diagram").click()
    for name, x in (("both", 150), ("one", 400), ("none", 650)):
        add_state(page, name, x, 300)
    button(page, "Down").click()

    join(page, "both", "one", "life")
    expect(transition(page, "both", "one")).to_have_class(re.compile("faulty"))
    expect(page.locator(".inspector .fault")).to_contain_text("has no law yet; choose one")
    page.get_by_label("Law", exact=True).select_option("exponential")
    enter(page, "rate", "0.01")
    join(page, "one", "both", "repair")
    page.get_by_label("Law", exact=True).select_option("lognormal")
    enter(page, "mean", "5")
    enter(page, "cv", "0.5")
    expect(page.locator(".law figcaption")).to_have_text("Mean time 5")
    join(page, "none", "one", "repair")
    join(page, "one", "none", "life")

    expect(measure(page, "mtsf")).to_have_text("2162.82")
    expect(page.locator(".method")).to_contain_text("subordinated chain, relative error")
    expect(state(page, "none").locator(".chance")).to_contain_text("0.00152")
    expect(transition(page, "one", "none")).to_contain_text("repair carries on")
    expect(state(page, "none")).to_have_attribute("data-regeneration", "non-regenerative")
    page.get_by_label("repair carries on").uncheck()
    expect(state(page, "none")).to_have_attribute("data-regeneration", "regenerative")
    expect(measure(page, "mean_down_time")).to_have_text("5")
    button(page, "Undo").click()
    expect(measure(page, "mean_down_time")).to_have_text("3.14123")

    button(page, "A measure of your own").click()
    expect(measure(page, "profit")).to_have_text("99.848")

    x, y = middle(state(page, "none").locator(".body"))
    drag(page, (x, y), (x, y + 100))
    save_as(page, "pair")
    saved = served.folder / "pair.toml"
    assert command("analyze --json", saved).json["measures"]["mtsf"] == pytest.approx(2162.8245)
    places = dict(mrt.load(saved).nodes(data="position"))
    assert places["none"][1] == places["one"][1] - 1
    assert places["both"][0] < places["one"][0] < places["none"][0]


def test_arrows_follow_a_dragged_state_and_are_routed_when_it_is_dropped(page):
    pick(page, "cold-standby")
    expect(page.locator(".carried")).to_be_visible()
    routed, line = page.locator("svg.sheet[data-routed]"), page.locator(".transition .line").first
    expect(routed).to_be_visible()
    before, asked = line.get_attribute("d"), []
    page.on("request", lambda request: request.url.endswith("/arrows") and asked.append(request))
    x, y = middle(page.locator(".state .body").first)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x, y + 120, steps=4)
    expect(line).not_to_have_attribute("d", before)
    assert not asked
    page.mouse.up()
    expect(routed).to_be_visible()
    assert asked
    assert "NaN" not in line.get_attribute("d")


def test_the_keyboard_alone_draws_and_undoes(page):
    page.get_by_role("button", name="New state diagram").press("Enter")
    page.locator("svg.sheet").wait_for()
    for name in ("works", "broken"):
        page.keyboard.press("n")
        expect(page.get_by_label("Name", exact=True)).to_be_focused()
        page.keyboard.type(f"{name}\n")
        expect(state(page, name)).to_be_focused()
    for key in ("d", "ArrowDown", "t", "Shift+Tab", "Enter"):
        page.keyboard.press(key)
    expect(transition(page, "broken", "works")).to_be_attached()
    expect(page.get_by_label("Clock", exact=True)).to_be_focused()
    expect(state(page, "broken")).to_have_class(re.compile(r"\bdown\b"))
    for key in ("Escape", "Delete"):
        page.keyboard.press(key)
    expect(page.locator(".transition")).to_have_count(0)
    page.keyboard.press("Control+z")
    expect(page.locator(".transition")).to_have_count(1)
    page.keyboard.press("Control+y")
    expect(page.locator(".transition")).to_have_count(0)


def test_text_diagram_and_slider_stay_in_step_and_text_stays_text(page, served):
    odd = "<img src=x onerror=alert(1)>"
    type_text(page, STARTER.replace("mttr = 5", "mttr = 5,5"))
    expect(page.locator(".gutter mark")).to_have_text("28")
    text = STARTER.replace('"none"', f'"{odd}"').replace("none =", f'"{odd}" =')
    page.get_by_label("The model file").fill(text.replace("My system", odd))
    expect(measure(page, "mtsf")).to_have_text("2162.82")
    page.get_by_role("slider", name="lambda").fill("200")
    expected = mrt.analyze(mrt.load("cold-standby", {"lambda": 0.1})).mtsf
    expect(measure(page, "mtsf")).to_have_text(f"{expected:.6g}")
    expect(page.get_by_label("The model file")).to_have_value(re.compile("\nlambda = 0.1\n"))
    tab(page, "Closed forms")
    expect(page.locator(".answer:not(.stale) math").first).to_be_visible()
    assert page.locator("img").count() == 1  # The logo.
    tab(page, "Diagram")
    expect(state(page, odd)).to_contain_text(odd)
    save_as(page, "odd.toml")
    saved = (served.folder / "odd.toml").read_text(encoding="utf-8")
    assert re.findall("^#.*", saved, re.MULTILINE) == re.findall("^#.*", text, re.MULTILINE)
    assert saved.count("position = [") == 3


def test_a_law_keeps_its_parameter_through_other_families(page):
    type_text(page, STARTER)
    tab(page, "Diagram")
    transition(page, "both", "one").focus()
    for family, key, formula in (
        ("lognormal", "mean", "1/lambda"),
        ("exponential", "rate", "lambda"),
    ):
        page.get_by_label("Law", exact=True).select_option(family)
        expect(page.get_by_label(key, exact=True)).to_have_value(formula)
    expect(measure(page, "mtsf")).to_have_text("2162.82")


def test_a_hurried_user_on_a_slow_link_changes_only_what_was_meant(page, served):
    type_text(page, STARTER.replace("revenue", "constructor"))
    tab(page, "Diagram")
    expect(page.get_by_role("slider", name="constructor")).to_have_attribute(
        "aria-valuetext", "100"
    )
    held = []
    page.route("**/call/edit", lambda route: held.append(route))

    def let_through(count):
        for _ in range(count):
            end = time.monotonic() + 60
            while not held and time.monotonic() < end:
                page.wait_for_timeout(10)
            held.pop().continue_()

    # On the sheet these letters are commands.
    state(page, "one").locator(".body").click()
    page.keyboard.type("nstand\n")
    let_through(2)
    expect(state(page, "stand")).to_be_focused()

    # Once "both" has gone, the number of "one" is that of "none".
    for name, key in (("both", "Delete"), ("one", "d")):
        state(page, name).locator(".body").click()
        page.keyboard.press(key)
    let_through(1)
    expect(page.locator(".toast")).to_contain_text("do this one again")
    expect(page.locator(".state.down")).to_have_count(1)

    enter(page, "Value of mttr", "6")
    page.keyboard.type(".5")
    let_through(1)
    expect(page.get_by_role("slider", name="mttr")).to_have_attribute("aria-valuetext", "6")
    page.unroute("**/call/edit")
    page.keyboard.press("Control+s")
    page.get_by_label("File name").fill("hurried")
    page.keyboard.press("Tab")
    page.set_viewport_size({"width": 1100, "height": 620})  # The page is drawn again.
    page.locator("dialog .primary").click()
    expect(page.locator(".file")).to_have_text("hurried.tomlsaved")
    file = served.folder / "hurried.toml"
    assert "mttr = 6.5" in file.read_text(encoding="utf-8")

    file.write_bytes(b"")
    page.evaluate("dispatchEvent(new Event('focus'))")
    expect(page.locator(".toast")).to_contain_text("empty on the disk")
    expect(page.locator(".state")).to_have_count(3)


def test_a_system_is_built_in_its_table(page):
    page.get_by_text("New system of components").click()
    button(page, "Add component").click()
    enter(page, "Name of component 1", "pump")
    enter(page, "Units of pump", "2")
    enter(page, "Run of pump", "1")
    page.get_by_label("crew of pump").select_option(label="New crew…")
    page.get_by_label("life of pump").click()
    enter(page.get_by_role("group", name="life"), "mean", "100")
    repair = page.get_by_role("group", name="repair")
    repair.get_by_label("Law", exact=True).select_option("lognormal")
    expect(repair.get_by_label("cv", exact=True)).to_have_value("0.5")
    enter(repair, "mean", "5")
    expect(measure(page, "mtsf")).to_have_text("2162.82")
    picture = page.locator(".blocks > :not(.stale) > img")
    expect(picture).to_have_attribute("src", re.compile("pump.*fitter", re.DOTALL))
    enter(page, "Run of pump", "n")
    button(page, "Make n a parameter").click()
    expect(page.get_by_label("Value of n")).to_be_focused()
    expect(measure(page, "mtsf")).to_have_text("2162.82")
    enter(page, "Run of pump", "3")
    expect(page.locator(".parameter")).to_contain_text("Nothing uses it")
    expect(page.locator("tr.faulty")).to_have_count(1)


def test_studies_follow_the_model_and_download(page):
    pick(page, "cold-standby")
    # Each study is left to end, since cutting it short costs a new process.
    ended = page.locator(".study:not(:has(.working)) .answer:not(.stale)")
    tab(page, "Curves")
    expect(ended).to_be_visible()
    enter(page, "Until", "1000")
    reliability = mrt.analyze("cold-standby").reliability(1000)
    expect(page.locator(".answer:not(.stale) tr").last).to_contain_text(f"{reliability:.6g}")
    expect(ended).to_be_visible()
    enter(page, "Times in the table", "12.5, 24")
    expect(page.locator(".answer:not(.stale) tbody td:first-child")).to_have_text(["12.5", "24"])
    tab(page, "Sweep")
    expect(ended).to_contain_text("2162.825")
    enter(page, "To", "0.035")
    expect(page.locator(".answer:not(.stale) tr", has_text="0.035")).to_be_visible()
    last = mrt.sweep("cold-standby", {"lambda": [0.035]})["mtsf"][0]
    *_, row = downloaded(page, "Table, CSV").read_text(encoding="utf-8").splitlines()
    assert [float(cell) for cell in row.split(",")[:2]] == pytest.approx([0.035, last])
    tab(page, "Cut-off")
    page.get_by_label("Vary").select_option("mttr")
    page.get_by_label("Until").select_option("availability")
    enter(page, "Meets the target", "0.999")
    found = mrt.cutoff("cold-standby", "mttr", "availability", 0.999)
    expect(page.locator(".answer:not(.stale) .verdict")).to_have_text(repr(found))
    tab(page, "Diagram")
    for name, is_right in {
        "Diagram with λ and g(t) as SVG": lambda path: "(t)" in path.read_text(encoding="utf-8"),
        "Measures as Excel": zipfile.is_zipfile,
        "Model as JSON": lambda path: len(json.loads(path.read_bytes())["nodes"]) == 3,
        "Whole report as HTML": lambda path: f"{last:.7g}" in path.read_text(encoding="utf-8"),
    }.items():
        button(page, "Download").click()
        assert is_right(downloaded(page, name)), name


def test_no_form_outlives_the_click_that_replaces_it(page):
    type_text(page, STARTER)
    expect(measure(page, "mtsf")).to_have_text("2162.82")
    # In one script, so that no timer can run between the click and the look.
    click_and_look = "tab => (tab.click(), document.querySelector('.inspector h2')?.textContent)"
    assert page.get_by_role("tab", name="Cut-off").evaluate(click_and_look) == "Cut-off"
    assert page.get_by_role("tab", name="Diagram").evaluate(click_and_look) == "Model"


def test_long_work_can_be_cancelled_and_leaves_no_number_looking_current(page):
    type_text(page, STARTER)
    expect(measure(page, "mtsf")).to_have_text("2162.82")
    # Or Cancel could meet the end of that first job.
    expect(page.locator(".measures progress")).to_have_count(0)
    # Hundreds of quantiles, each found by a search over the curve.
    slow = "".join(f'q{n} = "failure_time({n}/1000)"\n' for n in range(1, 1000))
    page.get_by_label("The model file").fill(STARTER + slow)
    expect(page.locator(".measures progress")).to_be_visible()
    expect(page.locator(".numbers")).to_have_class(re.compile("stale"))
    button(page, "Cancel").click()
    expect(page.locator(".measures")).to_contain_text("Cancelled")
    expect(page.locator(".measures")).to_contain_text("out of date")
    button(page, "Undo").click()
    page.get_by_label("The model file").fill(STARTER.replace("mttr = 5", "mttr = 10"))
    expect(measure(page, "mtsf")).to_have_text(re.compile(r"^11\d\d\."))


def test_nothing_is_lost_with_the_disk_the_tab_or_the_server(context, tmp_path):
    file = tmp_path / "plant.toml"
    file.write_text(STARTER, encoding="utf-8")
    server = Served(tmp_path, "plant.toml")
    try:
        page = opened(context, server)
        revenue = page.get_by_label("Value of revenue")
        expect(revenue).to_have_value("100")
        file.write_text(STARTER.replace("revenue = 100", "revenue = 200"), encoding="utf-8")
        expect(revenue).to_have_value("200")

        enter(page, "Value of revenue", "300")
        expect(page.locator(".file small")).to_have_text("unsaved changes")
        file.write_text(theirs := STARTER + "# theirs\n", encoding="utf-8")
        button(page, "Save").click()
        expect(page.locator(".banner")).to_contain_text("changed on disk")
        assert file.read_text(encoding="utf-8") == theirs
        button(page, "Keep mine").click()
        expect(page.locator(".file small")).to_have_text("saved")
        assert mrt.load(file).graph["parameters"]["revenue"] == 300

        enter(page, "Value of revenue", "400")
        page.reload()
        expect(revenue).to_have_value("400")
        context.set_offline(True)
        expect(page.locator(".banner")).to_contain_text("connection to mrt is lost")
        context.set_offline(False)
        expect(page.locator(".banner")).to_have_count(0)

        enter(page, "Value of revenue", "500")
        expect(measure(page, "profit")).to_have_text(re.compile(r"^498\."))
    finally:
        server.stop()
    expect(page.locator(".banner")).to_contain_text("unsaved work is kept")
    assert "revenue = 500" in downloaded(page, "Download the model").read_text(encoding="utf-8")
    page.close()

    again = Served(tmp_path, "plant.toml")
    try:
        page = opened(context, again)
        button(page, "Restore").click()
        expect(page.get_by_label("Value of revenue")).to_have_value("500")
        page.keyboard.press("Control+s")
        expect(page.locator(".file small")).to_have_text("saved")
        assert mrt.load(file).graph["parameters"]["revenue"] == 500
        button(page, "Start").click()
        button(page, "Restore").click()
        tab(page, "Text")
        expect(page.get_by_label("The model file")).to_have_value(theirs)
    finally:
        again.stop()
    assert [path.name for path in tmp_path.iterdir()] == ["plant.toml"]


def without(page, job):
    """For work that a test does not look at, and that would cost it another process."""
    page.route(f"**/job/{job}", lambda route: route.fulfill(body='{"done": true}\n'))


def model_tab(page, text):
    without(page, "blocks")
    type_text(page, text)
    page.get_by_role("tab").first.click()
    expect(measure(page, "availability")).to_be_visible()


def unfold(page):
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")


def restatings(page, is_system, fresh):
    """Each shows its own form, and leaves the model's meaning as it was."""
    panel = page.locator(".inspector")

    def made(action, *arguments):
        with page.expect_response("**/call/edit") as answer:
            action(*arguments)
        assert answer.value.ok, answer.value.text()

    def show(place):
        if place is None and (back := page.get_by_label("Back to the model")).count():
            back.click()
        elif place and is_system:
            page.locator(f'[data-place="{place}"] .cell').first.click()
        elif place:
            page.locator(f'[data-place="{place}"]').focus()
            panel.locator(f'[data-field^="{place}/"]').first.wait_for()

    def rename(place, label, form="{}"):
        show(place)
        made(enter, page, label, form.format(next(fresh)))

    def parameter(place, field, label):
        show(place)
        name = next(fresh)
        made(enter, page.locator(f'[data-field="{field}"]'), label, name)
        made(button(page, f"Make {name} a parameter").last.click)
        expect(page.get_by_label(f"Value of {name}")).to_be_focused()

    def given_by(place, field, form):
        show(place)
        made(page.locator(f'[data-field="{field}"]').get_by_label("Given by").select_option, form)

    if is_system:
        nouns = ["component", "crew", "test", "stock", "period", "reward"]
        return [
            *((rename, None, f"Name of {noun} 1", "P-{}") for noun in nouns),
            (rename, None, "Name of parameter 1"),
            (parameter, None, "tests/0/every", "Every"),
            (parameter, "components/1", "components/1/modes/0/share", "Share"),
            (given_by, "components/0", "components/0/repair", "rate"),
        ]
    return [
        (rename, "states/0", "Name", "all {}"),
        (rename, "states/1", "Name of reward 1"),
        (rename, "transitions/3", "Clock"),
        (rename, None, "Name of parameter 1"),
        (parameter, "transitions/0", "transitions/0/rewards", "Value of visits"),
        (given_by, "transitions/0", "transitions/0/dist", "mean"),
        (given_by, "transitions/1", "transitions/1/dist", "mu, sigma"),
    ]


@pytest.mark.parametrize(
    "text", [STARTER.replace("20*", "2e5*lambda²*"), PLANT], ids=["graph", "system"]
)
def test_no_edit_that_only_restates_a_model_moves_a_measure(page, text):
    model_tab(page, text)

    def values():
        while not (shown := page.locator(".numbers:not(.stale) dd").all_text_contents()):
            expect(measure(page, "availability")).to_be_visible()
        return sorted(shown)

    before = values()
    moves = restatings(page, text == PLANT, (f"n{number}" for number in range(99)))
    random.Random(28).shuffle(moves)
    for move, *arguments in moves:
        move(*arguments)
        assert values() == before, arguments
    Path("before.toml").write_text(text, encoding="utf-8")
    expected = sorted(mrt.analyze("before.toml").measures.values())
    # test_page_edits.py reads a system's other formats.
    for words in ("TOML", "Model as JSON", "Model as GraphML")[: 1 if text == PLANT else None]:
        button(page, "Download").click()
        back = shutil.copy(downloaded(page, words), f"back.{words.split()[-1].lower()}")
        assert sorted(mrt.analyze(back).measures.values()) == pytest.approx(expected, rel=1e-8)


def test_every_key_has_a_field(page):
    def fields():
        script = "all => all.map(one => one.dataset.field)"
        return set(page.locator("[data-field]:has(input, select, button)").evaluate_all(script))

    def paths(rows, above):
        for key in rows:
            yield above + key.name
            yield from paths(key.entries, f"{above}{key.name}/0/")

    without(page, "blocks")
    idle = 'transitions = [{ from = "both", to = "both", clock = "life", prob = 0 },'
    type_text(page, STARTER.replace("transitions = [", idle))
    tab(page, "Diagram")
    for rows, place in ((STATE, "states/0"), (EDGE, "transitions/3")):
        page.locator(f'[data-place="{place}"]').focus()
        page.locator(f'[data-field^="{place}/"]').first.wait_for()
        assert set(paths(rows, f"{place}/")) <= fields()

    tab(page, "Text")
    listed = ", ".join(f"{key.name} = {{}}" for key in keys.FEATURES)
    text = re.sub("features.*", f"features = {{ {listed} }}\nmodes.a = {{}}", PLANT)
    page.get_by_label("The model file").fill(text)
    tab(page, "Components")
    page.get_by_label("life of pump").wait_for()
    found = fields() | {"components"}
    page.get_by_label("life of pump").click()
    wanted = set(paths([key for key in keys.SYSTEM if key not in keys.COMMON], ""))
    for number, feature in enumerate(keys.FEATURES):
        wanted |= set(paths(feature.entries, f"components/0/features/{number}/"))
    assert wanted <= found | fields()


def test_a_battery_is_set_in_forms(page, served):
    """An outage outlasts its two hours with the chance exp(-2)."""
    mains = 'life = "exponential(mean=4000)"\nrepair = "exponential(mean=1)"'
    type_text(page, f'format = 1\nup = "mains"\n[components.mains]\n{mains}\n')
    tab(page, "Components")
    button(page, "Add state graph").click()
    enter(page, "Name of state 2", "flat")
    for title, when, hours in (("good → flat", "not mains", "2"), ("flat → good", "mains", "0")):
        card = page.get_by_role("group", name=title, exact=True)
        enter(card, "Exists when", when)
        card.locator('select[aria-label="Law"]').select_option("deterministic")
        enter(card, "value", hours)
    enter(page, "Name of component 2", "battery")
    page.locator('[data-field="up"] input').fill("mains or battery")
    page.keyboard.press("Enter")
    expect(measure(page, "mtsf")).to_have_text("29562.6")

    button(page, "Add state").click()
    enter(page, "Level of S0", "0.5")
    button(page, "Add transition").click()
    expect(page.locator(".inspector .fault")).to_contain_text("has no law yet")
    button(page, "Remove S0").click()
    expect(measure(page, "mtsf")).to_have_text("29562.6")
    save_as(page, "backup")
    assert mrt.analyze(served.folder / "backup.toml").mtsf == pytest.approx(29562.61)


def test_a_plant_as_it_is_run_is_set_in_forms(page):
    without(page, "blocks")
    page.get_by_text("New system of components").click()
    button(page, "Add component").click()
    enter(page, "Name of component 1", "P-101")
    expect(page.get_by_label("The system is up when")).to_have_value("`P-101`")
    page.get_by_label("life of P-101").click()
    unfold(page)
    page.get_by_label("Add a feature").select_option("inspection")
    enter(page, "Chance of repair", "0.5")
    page.get_by_label("Stock", exact=True).select_option(label="New stock…")
    expect(page.get_by_label("Name of stock 1")).to_be_focused()
    enter(page, "Parts", "0")
    # A life of 1000, a wait of 720, an inspection of 1, and a repair or a replacement of 10.
    expect(measure(page, "availability")).to_have_text(f"{1000 / 1731:.6g}")

    enter(page, "Run of P-101", "2")
    button(page, "component 'P-101', “Run”: is more than “Units” (1); lower it").click()
    expect(page.get_by_label("Run of P-101")).to_be_focused()
    # The fault covers no field, even one at the window's lower edge.
    field = page.get_by_label("Stock", exact=True)
    field.evaluate("own => own.scrollIntoView({block: 'end'})")
    assert field.evaluate("(own, at) => own === document.elementFromPoint(...at)", [*middle(field)])


def test_slips_of_the_hand_change_nothing_more_than_was_meant(page):
    model_tab(page, STARTER.replace("revenue = 100", "a = 1\nb = 2\nc = 3\nrevenue = 100"))
    value = page.get_by_label("Value of mttr")
    value.fill("7")
    value.press("Escape")
    value.blur()
    expect(value).to_have_value("5")
    x, y = middle(page.get_by_label("Remove a", exact=True))
    page.mouse.click(x, y)
    expect(page.locator(".parameter")).to_have_count(5)
    # The second click of a double one, on the row that has come under the pointer.
    page.mouse.move(*middle(page.get_by_label("Remove b", exact=True)))
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    expect(measure(page, "mtsf")).to_have_text("2162.82")
    expect(page.locator(".parameter")).to_have_count(5)

    enter(page, "Value of profit", "100*availability - 20*idle")
    expect(page.locator(".finding")).to_contain_text("nothing earns a reward 'idle'")
    expect(page.get_by_text("a parameter", exact=False).and_(page.locator(".add"))).to_have_count(0)
    button(page, "Undo").click()
    state(page, "none").locator(".body").click()
    button(page, "Up").click()
    expect(page.locator(".finding")).to_contain_text("no state is down")
    state(page, "both").locator(".body").click()
    button(page, "Delete").click()
    expect(page.locator(".measures .findings")).to_contain_text("the start, 'both', is not among")
    expect(page.locator(".state .start")).to_have_count(0)


def test_a_study_asks_what_was_typed_and_goes_on_asking_it(page):
    text = STARTER.replace("lognormal(mean=mttr, cv=0.5)", "erlang(k=k, mean=mttr)")
    model_tab(page, text.replace("lambda = 0.01", "k = 2\nlambda = 0.01"))
    ended = page.locator(".study:not(:has(.working)) .answer:not(.stale)")
    tab(page, "Cut-off")
    page.get_by_label("Vary").select_option("mttr")
    expect(ended.locator(".verdict")).to_contain_text("mttr")
    verdict = ended.locator(".verdict").text_content()
    enter(page, "Name of parameter 3", "mend")
    expect(ended.locator(".verdict")).to_have_text(verdict.replace("mttr", "mend"))

    tab(page, "Sweep")
    expect(ended.locator("tbody tr")).to_have_count(4)
    enter(page, "To", "3")
    expect(ended.locator("tbody td:first-child")).to_have_text(["1", "2", "3"])

    tab(page, "Curves")
    expect(ended).to_be_visible()
    enter(page, "Times in the table", "24,48")
    expect(page.locator(".study .fault")).to_contain_text("write 24, 48 for 2 numbers")
    page.get_by_label("Unavailability", exact=True).check()
    enter(page, "Times in the table", "10 000")
    expect(ended.locator("th").nth(3)).to_have_text("unavailability")
    expect(ended.locator("tbody td:first-child")).to_have_text([re.compile("^10,?000$")])


def test_a_model_with_no_long_run_says_why_and_leads_to_its_curves(page):
    type_text(page, STARTER.replace("rate=lambda", "rate=lambda*(1 + time/1000)"))
    expect(page.locator(".numbers .doubt")).to_contain_text("there is no long run")
    without(page, "curves")
    with page.expect_request("**/job/curves"):
        button(page, "Show its curves").click()
    tab(page, "Sweep")
    expect(page.locator(".study .empty")).to_contain_text("the model has no long run")


def test_a_copy_that_cannot_be_saved_is_downloaded_and_offered_again(context, served, tmp_path):
    pick(page := opened(context, served), "cold-standby")
    enter(page, "Value of mttr", "6")
    with ExitStack() as mending:
        mending.callback(served.folder.chmod, served.folder.stat().st_mode)
        served.folder.chmod(0o555)
        if os.access(served.folder, os.W_OK):  # As for root, whom only a missing folder stops.
            mending.callback(served.folder.rename(tmp_path / "gone").rename, served.folder)
        button(page, "Save").click()
        enter(page, "File name", "mine")
        expect(page.locator("dialog .fault")).to_contain_text("cannot write")
    assert "mttr = 6" in downloaded(page, "Download instead").read_text(encoding="utf-8")
    expect(page.locator(".file small")).to_have_text("unsaved changes")
    page.close()
    # A new tab on a new copy, as after a new start.
    pick(page := opened(context, served), "cold-standby")
    page.locator(".banner").get_by_text("Restore").click()
    expect(page.get_by_label("Value of mttr")).to_have_value("6")
