"""Lists, logs and the views that lead to a decision, in a real browser."""

import re
from pathlib import Path

import pytest
import test_page
from browsing import enter, measure, tab
from helpers import ROOT
from playwright.sync_api import expect
from test_page import button, downloaded, pick, type_text

import mrt
from mrt.app.parts import MOST_BYTES

browser, context, page = test_page.browser, test_page.context, test_page.page
pytestmark = test_page.pytestmark
ODD = "<img src=x onerror=alert(1)>"
LIST = f"""Tag,Description,Qty,Capacity (%),MTBF (h),MTTR (h)
P-201,{ODD},2,50,4000,24
V-1,valve,1,100,1e15,1
"""
LOG = """Pump,Down,Back,Work Type
P1,2024-02-01 00:00,2024-02-01 10:00,CM
P2,2024-03-01 00:00,2024-03-01 20:00,CM
P2,2024-04-01 00:00,2024-04-01 01:00,PM
P1,2024-07-01 00:00,2024-07-02 06:00,CM
"""
#: The first import of a library, or the simulator's compiling, can be slow on a busy machine.
PATIENCE = 120_000


def send(page, label, name, text):
    file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    page.get_by_label(label).set_input_files(file)


def choose(page, label, value):
    page.get_by_label(label, exact=True).select_option(value)


def ended(page):
    """Work is left to end, since cutting it short costs a new process."""
    answer = page.locator(".study:not(:has(.working)) .answer:not(.stale)")
    answer.wait_for(timeout=PATIENCE)
    return answer


def test_a_list_and_a_log_are_taken_to_a_report(page):
    send(page, "Open an equipment list", "station.csv", LIST)
    expect(page.locator(".study .fault")).to_contain_text("choose count above its column")
    expect(page.locator(".rows")).to_contain_text(ODD)
    choose(page, "Role of Qty", "count")
    ended(page).get_by_text("Open as a model").click()
    expect(page.locator(".file")).to_have_text("station.tomlunsaved changes")
    expect(measure(page, "production")).to_have_text(f"{4000 / 4024:.6g}")

    tab(page, "Records")
    send(page, "Choose a file…", "outages.csv", LOG)
    fault = page.locator(".study .fault")
    expect(fault).to_contain_text("“Rows to use” 'Work Type=CM'")
    for label, text in {"Watched from": "2024-01-01", "To": "2025-01-01"}.items():
        enter(page, label, text)
    enter(page, "Units watched", "3")
    for column, role in {"Pump": "asset", "Down": "failed", "Back": "restored"}.items():
        choose(page, f"Role of {column}", role)
    choose(page, "Law", "exponential")
    choose(page, "Rows to use", "Work Type")
    page.get_by_label("PM (1)").uncheck()
    expect(ended(page)).to_contain_text("exponential(rate=0.05)")
    choose(page, "Clock for the life", "V-1.life")
    choose(page, "Clock for the life", "P-201.life")
    expect(page.get_by_label("Clock for the repair")).to_have_value("P-201.repair")
    button(page, "Put into the model").click()
    # Three failures and 60 hours down, among three pumps in a leap year.
    production = f"{1 - 60 / (3 * 8784):.6g}"
    expect(measure(page, "production")).to_have_text(production)
    ended(page)
    assert page.locator("img:not(.picture)").count() == 1  # The logo.
    button(page, "Download").click()
    report = downloaded(page, "Whole report as HTML").read_text(encoding="utf-8")
    assert "What the uncertain parameters leave open" in report
    assert "delivers 99.77" in report


def test_losses_are_ranked_beside_the_planned_stops(page):
    pick(page, "grinding-plant")
    tab(page, "Losses")
    expect(ended(page)).to_contain_text("pump causes the most lost production")
    share = mrt.importance("grinding-plant", measure="production")["downtime_share"][0]
    expect(ended(page).locator("tbody tr").first).to_contain_text(f"{100 * share:.2f}")
    assert "Planned stops" in downloaded(page, "Plot, SVG").read_text(encoding="utf-8")


def test_a_file_over_the_limit_is_not_sent(page, tmp_path):
    with (file := tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(MOST_BYTES + 1)
    page.get_by_label("Open failure records").set_input_files(file)
    expect(page.locator(".toast")).to_contain_text("limit of 20 MB")
    expect(page.locator("main.start")).to_be_visible()


def test_a_year_and_uncertainty_have_the_librarys_numbers(page):
    type_text(
        page,
        text := test_page.STARTER.replace("lognormal(mean=mttr, cv=0.5)", "exponential(mean=mttr)"),
    )
    (file := Path("model.toml")).write_text(text, encoding="utf-8")
    tab(page, "A year")
    choose(page, "Total", "failures")
    enter(page, "Chance of a total above", "1")
    enter(page, "Length", "1000")
    chance = ended(page).locator("tr", has_text="chance above 1").locator("td").nth(1)
    assert float(chance.inner_text()) == pytest.approx(
        mrt.analyze(file).exceeds("failures", 1, 1000), rel=1e-5
    )
    tab(page, "Uncertainty")
    enter(page, "Target", aim := "availability >= 0.997")
    choose(page, "Uncertain in the model", "mttr")
    found = mrt.uncertainty(file, {"mttr": "lognormal(mean=mttr, cv=0.3)"}, targets=aim)
    expect(ended(page)).to_contain_text(f"{aim} is {found.targets[0]['chance']:.1%}")


def test_a_count_or_a_chance_is_drawn_only_where_it_can_be(page):
    test_page.without(page, "uncertainty")
    type_text(
        page,
        'format = 1\nup = "pump"\nparameters = { n = 2, p = 0.9 }\n[components.pump]\n'
        'count = "n"\nactive = 1\nlife = "exponential(mean=9)"\nrepair = "exponential(mean=1)"\n'
        "features.imperfect_switch = { success = 'p' }\n",
    )
    tab(page, "Uncertainty")
    for name in "np":
        choose(page, "Uncertain in the model", name)
        page.get_by_label(f"Law of {name}").wait_for()
    tab(page, "Text")
    (file := Path("model.toml")).write_text(page.get_by_label("The model file").input_value())
    assert mrt.uncertainty(file, measures="availability", count=64).failed == 0


def test_the_optimum_is_put_into_the_model(page):
    pick(page, "age-replacement")
    enter(page, "Value of T", "400")
    tab(page, "Optimum")
    choose(page, "Vary", "T")
    expect(ended(page)).to_contain_text("best cost is 0.003462043 at T = 493.047")
    button(page, "Put into the model").click()
    expect(page.get_by_label("Value of T")).to_have_value("493.047")
    expect(ended(page)).to_contain_text("The model has this already")
    expect(page.get_by_label("T to")).to_have_value("800")


def test_typed_questions_outlast_a_renaming_an_undo_and_a_reload(page):
    type_text(page, test_page.STARTER.replace("mttr", "gamma"))
    tab(page, "Records")
    send(page, "Choose a file…", "lives.csv", "hours\n10\n30\n")
    choose(page, "Law", "gamma")
    ended(page)
    tab(page, "Optimum")
    enter(page, "Provided that", "2*gamma <= 9")
    condition = page.get_by_label("Provided that")
    enter(page, "Name of parameter 2", "mend")
    expect(condition).to_have_value("2*mend <= 9")
    tab(page, "Records")
    expect(page.get_by_label("Law", exact=True)).to_have_value("gamma")
    tab(page, "Optimum")
    button(page, "Undo").click()
    expect(condition).to_have_value("2*gamma <= 9")
    page.reload()
    tab(page, "Optimum")
    expect(condition).to_have_value("2*gamma <= 9")


def test_the_best_policy_settles_an_open_choice(page):
    manual = (ROOT / "docs/studies.md").read_text(encoding="utf-8")
    type_text(page, re.search(r"(?s)```toml\n(# file: pump.toml.*?)```", manual)[1])
    tab(page, "Policy")
    expect(ended(page)).to_contain_text("Best profit: 42.30769")
    button(page, "Put into the model").click()
    expect(measure(page, "profit")).to_have_text("42.3077")


def test_a_simulated_answer_comes_rough_and_stays_when_cancelled(page):
    rows = "".join(f"U{n},2,60,{3000 + n},2,10,0.7,fitter\n" for n in range(12))
    header = "Tag,Count,Capacity,MTBF,Shape,MTTR,cv,Crew\n"
    send(page, "Open an equipment list", "plant.csv", header + rows)
    ended(page).get_by_text("Open as a model").click()
    panel = page.locator(".measures")
    # The whole run takes fifty times as long as the first.
    expect(panel.locator(".outdated")).to_have_text("rough", timeout=PATIENCE)
    button(panel, "Cancel").click()
    expect(panel).to_contain_text("Cancelled")
    expect(measure(page, "availability")).to_contain_text("0.99")
