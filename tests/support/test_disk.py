"""No output destroys an input or a sheet, and a saved file keeps its links and its owner."""

import os
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import mrt

EDGES = [["from", "to", "rate"], ["a", "b", "x"], ["b", "a", 1]]
SWEEP = "--down b --set x=1 --vary x=1,2"


def workbook(name, *sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title in sheets:
        sheet = book.create_sheet(title)
        for row in EDGES:
            sheet.append(row)
    book.save(name)


def files():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        f"sweep plant.xlsx:Model {SWEEP} -o plant.xlsx",
        f"sweep own.xlsx {SWEEP} -o own.xlsx",
        f"sweep m.csv {SWEEP} -o m.csv --plot p.png",
        f"sweep m.csv {SWEEP} -o ./folder/../m.csv",
        f"sweep m.csv {SWEEP} -o soft.csv",
        f"sweep m.csv {SWEEP} -o hard.csv",
        f"sweep soft.csv {SWEEP} -o m.csv",
        f"sweep m.csv {SWEEP} -o plant.xlsx",
        "compare cold-standby m.csv --down b --set x=1 -o m.csv",
        "uncertainty a.toml --sample draws.csv -o draws.csv",
        "uncertainty a.toml --sample draws.csv --save-draws draws.csv",
        "export a.toml -o a.toml",
        "draw a.toml -o a.dot",
        "report a.toml -o a.html",
        "fit times.csv --plot times.png",
    ],
)
def test_a_command_replaces_nothing_that_it_reads(command, line):
    workbook("plant.xlsx", "Model", "Records")
    workbook("own.xlsx", "Sheet")
    pd.DataFrame(EDGES[1:], columns=EDGES[0]).to_csv("m.csv", index=False)
    pd.DataFrame({"mttr": range(1, 200)}).to_csv("draws.csv", index=False)
    pd.DataFrame({"hours": [3, 5, 9]}).to_csv("times.csv", index=False)
    mrt.save("cold-standby", "a.toml")
    Path("folder").mkdir()
    Path("soft.csv").symlink_to("m.csv")
    links = {"hard.csv": "m.csv", "a.dot": "a.toml", "a.html": "a.toml", "times.png": "times.csv"}
    for link, target in links.items():
        os.link(target, link)
    before, finished = files(), command(line)
    assert (finished.status, "was left as it is" in finished.err) == (2, True), finished.err
    assert files() == before


def test_in_python_a_file_may_be_saved_again_once_it_is_loaded():
    mrt.save("cold-standby", "a.toml")
    with pytest.raises(mrt.MrtError, match="is also read here"):
        mrt.save("a.toml", Path("a.toml").absolute())
    mrt.save(mrt.load("a.toml", {"mttr": 7}), "a.toml")
    assert mrt.load("a.toml").graph["parameters"]["mttr"] == 7


def test_only_a_saved_table_s_own_workbook_is_replaced():
    for number in (1, 2):
        mrt.save_table(pd.DataFrame({"x": [number]}), "t.xlsx")
    assert list(pd.read_excel("t.xlsx")["x"]) == [2]
    workbook("t.xlsx", "Records")
    with pytest.raises(mrt.MrtError, match="has the sheet 'Records'"):
        mrt.save_table(pd.DataFrame({"x": [3]}), "t.xlsx")


def test_saving_keeps_the_links_to_a_file():
    Path("a.toml").write_text("#" * 10_000)
    os.link("a.toml", "hard.toml")
    Path("soft.toml").symlink_to("a.toml")
    mrt.save("cold-standby", "soft.toml")
    assert Path("soft.toml").is_symlink()
    assert len(mrt.load("hard.toml")) == 3
    assert len(files()) == 3


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="only root gives files away")
@pytest.mark.parametrize("may_give_away", [True, False])
def test_saving_keeps_the_owner_and_the_mode(monkeypatch, may_give_away):
    (file := Path("a.toml")).touch(0o640)
    os.chown(file, 1234, 5678)
    if not may_give_away:
        monkeypatch.setattr(os, "chown", lambda *_: None)
    mrt.save("cold-standby", file)
    found = file.stat()
    assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == (1234, 5678, 0o640)
    assert len(mrt.load(file)) == 3


def test_a_workbook_of_ones_own_with_the_usual_sheet_stays(command):
    workbook("mine.xlsx", "Sheet")
    assert "left as it is" in command("sweep cold-standby --vary mttr=1,2 -o mine.xlsx").err


def test_a_file_that_a_python_model_names_stays(command):
    Path("rates.csv").write_text("0.5")
    Path("m.py").write_text(
        "import mrt\n\ndef model(k=1):\n"
        "    with open('rates.csv') as file:\n"
        "        return mrt.configure('cold-standby', {'lambda': k * float(file.read())})\n"
    )
    assert "is also read here" in command("sweep m.py:model --vary k=1,2 -o rates.csv").err
    assert Path("rates.csv").read_text() == "0.5"
