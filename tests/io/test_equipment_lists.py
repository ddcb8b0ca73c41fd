"""Equipment lists as models."""

import io
import json
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from helpers import close

import mrt

HEADER = "Tag,Description,Count,Capacity (%),MTBF (h),MTTR (h)\n"
LIST = HEADER + "K-201,Compressors,2,50,4000,60\nV-102,Separator,1,100,50000,36\n"
# Independent units, and half the production from each compressor.
PRODUCTION = 4000 / 4060 * 50000 / 50036


def saved(text, name="plant.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def changed(*swaps):
    text = LIST
    for old, new in zip(swaps[::2], swaps[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def with_column(name, first, second):
    rows = zip(LIST.splitlines(), (name, first, second), strict=True)
    return "".join(f"{row},{cell}\n" for row, cell in rows)


def production(model):
    return mrt.analyze(model).measures["production"]


@pytest.mark.parametrize(
    "text",
    [
        LIST,
        "Plant A,MTBF\n\n" + LIST,
        LIST.upper().replace(",", ";"),
        changed("V-102", HEADER + "V-102"),
        changed(",50,", ",50%,", ",100,", ",100 %,"),
        changed(",50,", ",,", ",1,100,", ",,-,"),
        changed("MTBF (h)", "MTBF [days]", "4000", "4000/24", "50000", "50000/24"),
        changed(
            "MTBF (h)", "mtbf_hours", "MTTR (h)", "MTTR in min", ",60", ",3600", "36\n", "2160\n"
        ),
        changed("Capacity (%)", "Capacity %", "K-201", "101", "V-102", "and"),
        with_column("Shape", 1, 2),
        with_column("CV (%)", 70, 0),
        "tag,count,life (h),mttr (d)\n"
        "K,2,exponential(mean=4000),2.5\nV,1,exponential(rate=2e-5),1.5",
    ],
)
def test_forms_of_one_list_give_its_production(text):
    plant = mrt.load(saved(text))
    assert plant.contents["time_unit"] == "hours"
    assert production(plant) == close(PRODUCTION)


@pytest.mark.parametrize("header", ["MTBF (years)", "MTBF （y）", "Years to failure", "MTTF/yr"])
def test_years_beside_hours_are_converted(header):
    plant = mrt.load(saved(f"Tag,{header},MTTR (h)\nP-1,2,10\n"), columns={"mtbf": header})
    assert mrt.analyze(plant).mtsf == close(2 * 8766)


@pytest.mark.parametrize("header", ["MTBF Jahre", "MTBF 1000 h", "Years (h)"])
def test_naming_a_column_does_not_drop_its_unit(header):
    with pytest.raises(mrt.ModelError, match="not a unit of time"):
        mrt.load(saved(f"Tag,{header},MTTR\nP-1,2,10\n"), columns={"mtbf": header})


def test_a_data_frame_is_a_list():
    frame = pd.read_csv(io.StringIO(LIST))
    assert production(frame) == production(frame.set_index("Tag")) == close(PRODUCTION)
    renamed = frame.rename(columns={"Tag": "Asset", "Count": "Qty"})
    plant = mrt.load(renamed, columns={"tag": "asset", "count": "Qty"})
    assert production(plant) == close(PRODUCTION)


@pytest.mark.parametrize(("value", "shown"), [(0.5, "0%"), (50, '0"%"'), (50, "General")])
def test_a_workbook_s_percentages_are_what_it_shows(value, shown):
    book = openpyxl.Workbook()
    for row in (HEADER.strip().split(","), ["K", "", 2, value, 4000, 60]):
        book.active.append(row)
    book.active["D2"].number_format = shown
    book.save("plant.xlsx")
    assert production("plant.xlsx") == close(4000 / 4060)


@pytest.mark.parametrize("size", [1, 2])
def test_a_spare_and_a_crew_give_the_birth_and_death_chain(size):
    plant = saved("tag,count,active,mtbf,mttr,crew\nP-1,n,1,100,10,E&I\n")
    weights = 1, 0.1, 0.01 / size
    found = production(mrt.load(plant, {"n": 2, "E_I_size": size}))
    assert found == close(1 - weights[2] / sum(weights))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "has no rows"),
        (changed("Tag", "Asset"), '--column "tag=Asset"'),
        (changed("MTBF", "MTTF"), '--column "mtbf=MTTF (h)"'),
        (changed("Count", "Qty"), '''stands for 'count', say so with --column "count=Qty"'''),
        (changed("Capacity", "Capactiy"), '--column "capacity=Capactiy (%)"'),
        (with_column("Standby", 1, 0), "'Standby': is not read, but could change"),
        (with_column("LeadTime", 1, 0), "could change"),
        (with_column("mtbf (y)", 1, 1), "mean the same"),
        (with_column("", 1, 1), "row 2, column 7: has no heading"),
        (with_column("Priority (1=first)", 1, 2), "higher to be repaired first"),
        (changed("(%)", "(MW)"), "in percent of the plant's"),
        (changed("MTBF (h)", "MTBF (1000 h)"), "not a unit of time"),
        (changed("MTTR (h)", "MTTR"), "'MTTR' does not say its unit"),
        ("tag,life (y),repair (h)\nA,exponential(mean=1),exponential(mean=1)", "one unit"),
        (changed("V-102", "k 201"), "row 3: the tag 'k 201' repeats 'K-201' of row 2"),
        (changed("V-102", ""), "row 3: has no tag"),
        (changed("V-102", "production"), "row 3: formulas cannot use"),
        (changed("V-102", "01-Mar"), "is a date"),
        (LIST + "Total,,3,150,54000,96\n", "row 4: looks like a total"),
        (changed(",36", ","), "row 3 (V-102): has no mttr"),
        (changed(",36", ",0"), "row 3, column 'MTTR (h)': is 0"),
        (changed(",36", ",36%"), "is a percentage"),
        (changed(",36", ",TBD"), "row 3, column 'MTTR (h)'"),
        (changed(",2,", ",1.5,"), "whole number"),
        (changed(",2,", ",1+1,"), "may mean duty and standby"),
        (changed(",2,", ",,", "K-201", "K-201A/B"), "names several units"),
        ("Tag,Maker\nP-1,X\n", "no column 'mtbf' or 'life'"),
        (changed(",50,", ",0.5,"), "write 50% or 0.5%"),
        (with_column("Active", 3, 1), "row 2 (K-201): 3 units are active"),
        (with_column("Cv", 70, 1), "write 70%"),
        (with_column("Crew", "Mech", "mech"), "row 3: the crews"),
        (with_column("Crew", 2, 1), "not the name of one crew"),
        (with_column("Life (h)", "exponential(mean=1)", ""), "both life and mtbf"),
        (changed("MTBF", "Life"), "put a mean under mtbf"),
    ],
)
def test_doubts_are_refused_with_place_and_remedy(text, message):
    with pytest.raises(mrt.ModelError, match=re.escape(message)):
        mrt.load(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_column("Maker", "A", "B"), "not used: 'Maker'"),
        (with_column("Repair cost", 5, 6), "not used: 'Repair cost'"),
        (with_column("Note: Standby", 1, 0), "not used"),
        (changed("K-201", "P-1A", "V-102", "P-1B"), "are in series"),
        (changed(",50,", ",40,"), "holds the plant to 80%"),
    ],
)
def test_likely_slips_are_warned_of(text, message):
    with pytest.warns(mrt.ModelWarning, match=message):
        mrt.load(saved(text))


def test_tables_of_states_stay_so_whatever_their_names():
    edges = saved("from,to,rate,tag\na,b,1,x\nb,a,3,y\n")
    with pytest.warns(mrt.ModelWarning, match="change no number"):
        assert mrt.analyze(mrt.load(edges, down="b")).availability == close(0.75)
    matrix = saved(",tag,repair\ntag,,1\nrepair,3,\n")
    assert mrt.analyze(mrt.load(matrix, down="repair")).availability == close(0.75)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
@pytest.mark.parametrize("tag", ["K-201", "20-K-001 A/B", "=10.LAC(1)", "K_1&#%$", "007"])
def test_tags_survive_saving_and_work_in_options(command, tag, suffix):
    saved(changed("K-201", tag))
    assert command(f"export plant.csv -o out.{suffix}").status == 0
    assert list(mrt.load(f"out.{suffix}").contents["components"]) == [tag, "V-102"]
    name = f"`{tag}`" if "=" in tag else tag
    changes = f"--clock '{name}.life=weibull(shape=2, mean=540)' --age '{name}=5'"
    run = command(f"analyze out.{suffix} {changes} --measure production --json")
    assert json.loads(run.out)["measures"]["production"] == close(0.9 * 50000 / 50036)


def test_a_list_is_compared_with_models_of_other_kinds(command):
    saved(changed("Count", "Qty"))
    saved("from,to,rate\na,b,1\nb,a,3\n", "edges.csv")
    run = command("compare plant.csv edges.csv cold-standby --column count=Qty --down b")
    assert run.status == 0, run.err
    assert "equipment lists" in command("analyze cold-standby --column count=Qty").err


@pytest.mark.parametrize("name", ["new.csv", "new.xlsx"])
def test_the_starter_is_a_list(command, name):
    assert command(f"new {name}").status == 0
    assert list(mrt.load(name).contents["components"]) == ["V-101", "P-101", "K-201"]
