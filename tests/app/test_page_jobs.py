"""The jobs on tables, and answers that narrow, without a browser."""

import base64
import io
import threading
from pathlib import Path

import pandas as pd
import pytest

import mrt
from mrt._support import progress
from mrt._support.effort import hurried
from mrt._support.notices import held_back
from mrt.analysis.backends import sampling
from mrt.app import tables
from mrt.app.narrowing import narrowing
from mrt.app.table_words import in_table_words
from mrt.errors import MrtError


def sent(content, name="table.csv", sheet=""):
    return {"name": name, "data": base64.b64encode(content).decode(), "sheet": sheet}


def test_intervals_narrow_to_the_librarys_own(monkeypatch):
    monkeypatch.setattr(sampling, "FALLBACK_SECONDS", 0.4)
    monkeypatch.setattr(sampling, "_LEAST_SECONDS", 0.0)
    model = mrt.analyze("grinding-plant")

    @narrowing
    def job():
        yield {"mean": model.distribution("downtime", 8760).mean}

    with pytest.warns(mrt.AccuracyWarning, match="simulated"):
        *rough, last, end = job()
    with held_back(mrt.AccuracyWarning):
        assert last == {"mean": model.distribution("downtime", 8760).mean}
    widths = [part["mean"][2] - part["mean"][1] for part in (*rough, last)]
    assert widths == sorted(widths, reverse=True)
    assert widths[0] > 2 * widths[-1]
    assert [part["isRough"] for part in (*rough, end)] == [True, True, True, False]


def test_only_a_failure_of_the_whole_work_is_told():
    @narrowing
    def job(needed):
        if (size := hurried(512, 64)) < needed:
            raise MrtError("too little")
        yield {"size": size}

    assert [part.get("size") for part in job(100)] == [256, 512, None]
    with pytest.raises(MrtError, match="too little"):
        list(job(1000))


def test_compiling_is_announced_only_if_it_takes_a_while(monkeypatch):
    told, heard = [], threading.Event()
    token = progress.watcher.set(lambda title, _: (told.append(title), heard.set()))
    for patience, title in ((60, "Loading"), (0, "Compiling")):
        monkeypatch.setattr(progress, "_PATIENCE", patience)
        with progress.announcement(title):
            assert patience or heard.wait(60)
    progress.watcher.reset(token)
    assert told == ["Compiling"]


def test_durations_in_a_workbook_go_into_a_graphs_clock():
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        for sheet in ("Seals", "Other"):
            pd.DataFrame({"hours": [10, 20, 30]}).to_excel(writer, sheet_name=sheet, index=False)
    with pytest.raises(MrtError, match=r"^the file has several sheets .* under “Sheet”$"):
        list(tables.records("", sent(book.getvalue(), "a.xlsx"), {}))
    # An inline table with a last comma is not strict TOML.
    text = """format = 1
transitions = [
  { from = "a", to = "b", clock = "wear", },
  { from = "b", to = "a", dist = "exponential(rate=1)" },
]
clocks = { wear = "exponential(rate=1)" }
states = { b = { up = false } }
"""
    file, options = sent(book.getvalue(), "../a.xlsx", "Seals"), {"law": "exponential"}
    _, fitted, _ = tables.records(text, file, options)
    assert (fitted["clocks"], fitted["found"]) == (["wear"], {"hours": "time"})
    (answer,) = tables.with_fit(text, file, options, {"duration": "wear"})
    Path("fitted.toml").write_text(answer["text"], encoding="utf-8")
    assert mrt.analyze("fitted.toml").mtsf == pytest.approx(20)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (sent(b"print(1)", "model.py"), "only CSV and Excel"),
        (sent(b"x" * 101), "over the page's limit"),
        (sent(b"", "a.xlsx", "../b"), "no sheet has"),
        (sent(b""), "^the file is empty"),
        (sent(b"PK\x03\x04", "a.xlsx"), "^the file is damaged"),
        (sent(b"Tag,MTBF,MTTR\nP,life,2\n"), "'life' has no value; write a number$"),
        (sent(b"Tag,MTBF,MTTR,Spares\nP,9,2,1\n"), "choose “Not used” above it$"),
    ],
)
def test_a_bad_list_is_refused_in_the_pages_words(file, words, monkeypatch):
    monkeypatch.setattr(tables, "MOST_BYTES", 100)
    with pytest.raises(MrtError, match=words):
        list(tables.equipment(file, {}))


def test_options_are_named_by_their_fields_or_else_by_the_command():
    told = in_table_words("give --repair-law, or for states --panel")
    assert told == "set “Law of repair”, or for states the command mrt fit --panel"


def test_a_fit_from_the_page_opens_no_model_of_the_users():
    Path("own.py").write_text("open('ran', 'w').close()", encoding="utf-8")
    with pytest.raises(MrtError, match="does not fit with model"):
        list(tables.records("", sent(b"hours\n1\n2\n"), {"model": "own.py"}))
    assert not Path("ran").exists()
