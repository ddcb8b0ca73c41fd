"""Tables as models, and the reader under them."""

import datetime
import json
import re
import struct
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import close
from scipy import sparse

import mrt
from mrt._support import limits
from mrt.io.tables.numbers import numbers
from mrt.io.tables.reading import read_table

RATES = ",new,worn,failed\nnew,,0.01,\nworn,,,0.01\nfailed,0.5,,\n"
EDGES = "from,to,rate\nnew,worn,0.01\nworn,failed,0.01\nfailed,new,0.5\n"
CHANCES = ",good,worn,failed\ngood,0.9,0.08,0.02\nworn,0,0.75,0.25\nfailed,0.5,0,0.5\n"
NAMES = ["new", "worn", "failed"]
Q = np.array([[-0.01, 0.01, 0], [0, -0.01, 0.01], [0.5, 0, -0.5]])


def saved(text, name="t.csv", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def rewritten(old, new):
    with zipfile.ZipFile("t.xlsx") as source, zipfile.ZipFile("u.xlsx", "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)))
    return "u.xlsx"


def edge_rows(first_rate=0.01):
    rows = [["new", "worn", first_rate], ["worn", "failed", 0.01], ["failed", "new", 0.5]]
    return [["From", "To", "Rate"], *rows]


def assert_wears_out(table, down="failed", params=None):
    with warnings.catch_warnings(action="error", category=mrt.ModelWarning):
        result = mrt.analyze(mrt.load(table, params, down=down))
    assert (result.mtsf, result.measures["unavailability"]) == close((200, 2 / 202))


@pytest.mark.parametrize("text", [RATES, EDGES], ids=["matrix", "edges"])
@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.replace(",", ";").replace(".", ","),
        lambda t: "Pump 3, rates, per hour, 2024\n\n" + t.replace(",", ";").replace(".", ","),
        lambda t: "sep=;\r\n" + t.replace(",", ";").replace("\n", "\r\n"),
        lambda t: t.replace(",", "\t"),
        lambda t: re.sub(r"0\.(\d+)", r'"0,\1"', t),
        lambda t: "Pump,,,\nby,me\n,,,\n" + t.replace("\n", "\n\n,,\n") + "# the end\n",
        lambda t: "".join(f",{line.replace(',', ', ,')},\n" for line in t.splitlines()),
        lambda t: t.split("\n")[0].upper() + t[t.index("\n") :],
        lambda t: t.replace("0.01", "1/100").replace("0.5", "50 %"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(text, change):
    assert_wears_out(saved(change(text)))


@pytest.mark.parametrize(
    "text",
    [
        "from/to,new,worn,failed\nnew,−0.01,0.01,0\nworn,0,-1E-2,0.01\nfailed,0.5,0,-0.5",
        ",failed,new,worn\nnew,-,-,0.01\nworn,0.01\nfailed,,0.5",
        "new,worn,failed\n0,0.01,0\n0,0,0.01\n0.5,0,0",
        RATES[1:],
        "new,worn,failed,\n,0.01,,new\n,,0.01,worn\n0.5,,,failed",
        f"```csv\n{EDGES}```\n",
        EDGES + "new,new,-0.01\nnew,failed,0\n",
        ",Source,Target,Rate (1/h),notes\n0,new,worn,.01,a;b\n1,worn,failed,.01\n2,failed,new,.5",
    ],
)
def test_other_layouts(text):
    assert_wears_out(saved(text))


def test_encodings_and_numbers_as_names():
    assert_wears_out(saved(RATES.replace(",", "\t"), "t.txt", "utf-16"))
    assert_wears_out(saved(",0,1,2\n0,,0.01,\n1,,,0.01\n2,0.5,,", encoding="utf-8-sig"), 2)
    with pytest.warns(mrt.ModelWarning, match="cp1252"):
        assert "usé" in mrt.load(saved(EDGES.replace("worn", "usé"), encoding="cp1252"), down=[])


def test_frames_and_arrays():
    for text in (RATES, EDGES):
        assert_wears_out(pd.read_csv(saved(text)))
        assert_wears_out(pd.read_csv(saved(text), index_col=0).convert_dtypes())
    assert_wears_out(pd.DataFrame(Q, NAMES, NAMES))
    assert_wears_out(pd.DataFrame(Q, columns=NAMES))
    for table in (Q, Q.clip(0), sparse.csc_matrix(Q), sparse.coo_array(Q), pd.DataFrame(Q)):
        assert_wears_out(table, [2])
    assert_wears_out(pd.DataFrame(Q).iloc[:, ::-1], [2])
    for array, message in ((Q[:2], "square"), (Q * np.nan, "finite"), (Q.T, "transposed")):
        with pytest.raises(mrt.ModelError, match=message):
            mrt.load(array, down=2)
    with pytest.raises(mrt.ModelError, match=r"mrt.load\(table, down="):
        mrt.analyze(Q)


@pytest.mark.parametrize(
    "text",
    [
        CHANCES,
        "from,to,prob\ng,g,.9\ng,w,.08\ng,failed,.02\nw,w,.75\nw,failed,.25\n"
        "failed,g,.5\nfailed,failed,.5",
    ],
)
def test_chances_are_for_a_step(text):
    result = mrt.analyze(mrt.load(saved(text), down="failed", step=2))
    assert (result.mtsf, result.availability) == close((26.4, 13.2 / 15.2))


def test_edge_attributes():
    text = (
        "from,to,rate,dist,clock,prob,rewards\nboth,one,0.01\none,none,0.01\n"
        'one,both,,deterministic(value=5),repair,1,"fixes, cost=2*c"\n'
        "none,one,,deterministic(value=5),repair\n"
    )
    result = mrt.analyze(mrt.load(saved(text), {"c": 3}, down="none"))
    assert result.mtsf == close(100 + 100 / -np.expm1(-0.05))
    assert result.measures["cost"] == close(6 * result.measures["fixes"])


@pytest.mark.parametrize(
    ("text", "step", "message"),
    [
        (CHANCES, None, "rows total 1.*--step"),
        (",a,failed\na,,1\nfailed,0.99999,", None, "rows total 1.*for rates"),
        (CHANCES.replace("0.08", "0.07991"), 1, "'good'.*total 0.99991, not 1.*rounded"),
        (",a,failed\na,-0.002,0.001\nfailed,5,-5", None, "'a'.*total 0.001 but"),
        (",a,failed\na,0.9,0.5\nfailed,0.1,0.5", 1, "transposed"),
        (",a,failed\na,90,10\nfailed,50,50", 1, "total 100"),
        (",a,failed\na,-1,5\nfailed,1,-5", None, "transposed"),
        (",a,failed\na,-1,2\nfailed,5,-5", None, "'a'.*total 2 but the diagonal is -1"),
        (",a,failed\na,2,2\nfailed,5,5", None, "diagonal is 2"),
        (",a,failed\na,,-2\nfailed,5,", None, "only a generator's diagonal"),
        ("to\\from" + RATES, None, "corner.*transposed"),
        (RATES, 1, "total 0.01, not 1"),
        (RATES, -1, "above 0"),
        (RATES + "Total,0.5,0.01,0.01", None, "'Total' in row 5 has no column"),
        (RATES.replace("\nworn", "\nwonr"), None, "'worn' has no row.*'wonr'"),
        ("0,2\n3,0", None, "name the states"),
        ("a,b,c\nx,y,1\ny,x,2\nz,x,3\nw,x,4", None, "edge list needs from"),
        (EDGES, 1, "leave it out"),
        ('from,to,rate\na,failed,"1,250"\nfailed,a,2', None, "row 2.*thousands.*1250"),
        ("from,to,rate\na,failed,1.125\nfailed,a,760", None, "row 2.*thousands"),
        ("from;to;rate\na;failed;1.250\nfailed;a;2.125", None, "row 2.*thousands"),
        (EDGES.replace("rate", "rate,notes").replace("0.5", "0,5,"), None, "row 4.*0,5"),
        (EDGES.replace("worn", "02-Jan"), None, "row 3, column 'from'.*date"),
        (EDGES.replace("0.5", "1/2/2024"), None, "row 4.*date"),
        (EDGES.replace("0.5", "#DIV/0!"), None, "row 4.*spreadsheet's error"),
        (EDGES.replace("0.5", ""), None, "row 4: has neither"),
        (EDGES.replace("0.5", "mu"), None, "row 4.*--set mu="),
        (EDGES.replace("0.5", "1e999"), None, "row 4.*infinite"),
        (EDGES.replace("\nworn", '\n"worn'), None, "row 3.*quote"),
        (EDGES.replace("\nworn", "\nWorn"), None, "nearly the same"),
        (EDGES.replace("\nworn", "\nworn."), None, "nearly the same"),
        (EDGES.replace("0.5", "n/a"), None, "row 4.*not a finite number"),
        ("to,rate\na,1\nb,2", None, "no column 'from'"),
        ("state,1,2\n1,0,5\n2,3,0\n3,4,4", None, "'3' in row 4 has no column"),
        (EDGES.replace("failed", "faild"), None, "did you mean 'faild'"),
        (EDGES.replace("rate", "rate,RATE"), None, "keep one"),
        (EDGES.replace("rate", "rates"), None, "did you mean 'rate'"),
        (EDGES + "new,new,-1", None, "row 5.*diagonal"),
        ("from,to,rate\n", None, "no rows"),
        ("\n", None, "is empty"),
    ],
)
def test_what_is_doubtful_is_refused(text, step, message):
    with pytest.raises(mrt.ModelError, match=rf"(?s)t\.csv: .*{message}"):
        mrt.load(saved(text), down="failed", step=step)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EDGES + "new,worn,0.01", "2 equal rows"),
        (EDGES + "new,wron,0.01", "never left: 'wron'"),
        (EDGES.replace("rate", "rate,unit"), "change no number: 'unit'"),
        ("from,to,rate\nfailed,a,1\na,failed,2", "starts in 'failed'"),
    ],
)
def test_likely_slips_get_a_warning(text, message):
    with pytest.warns(mrt.ModelWarning, match=message):
        mrt.load(saved(text), down="failed")


def test_workbooks():
    assert_wears_out(workbook(a=[["Pump"], [], *([None, *row] for row in edge_rows())]))
    workbook(a=edge_rows(7), Second=edge_rows())
    assert_wears_out("t.xlsx:second")
    with pytest.raises(mrt.ModelError, match=r"several sheets.*FILE\.xlsx:a"):
        mrt.load("t.xlsx", down="failed")
    with pytest.raises(mrt.ModelError, match=r"row 5, column 'To': '2024-01-02' is a date"):
        mrt.load(workbook(a=[*edge_rows(), ["new", datetime.date(2024, 1, 2), 1]]), down="failed")


def test_a_formula_needs_its_stored_value():
    with pytest.raises(mrt.ModelError, match=r"C2: its formula has no stored value.*recalculate"):
        mrt.load(workbook(a=edge_rows("=1/100")), down="failed")
    assert_wears_out(rewritten(rb"<v ?/>|<v></v>", b"<v>0.01</v>"))
    with pytest.raises(mrt.ModelError, match="no stored value"):  # As XlsxWriter leaves it.
        mrt.load(rewritten(rb"<v ?/>|<v></v>", b"<v>0</v>"), down="failed")


def test_limits_and_damage(monkeypatch):
    data = Path(workbook(a=edge_rows())).read_bytes()
    understated = bytearray(data)
    struct.pack_into("<I", understated, data.index(b"PK\x01\x02") + 24, 1)
    for damaged in (data[:-100], understated):
        Path("u.xlsx").write_bytes(damaged)
        with pytest.raises(mrt.ModelError, match="damaged"):
            mrt.load("u.xlsx", down="failed")
    monkeypatch.setattr(limits, "TABLE_CELLS", 10)
    for file in ("t.xlsx", saved(EDGES)):
        with pytest.raises(mrt.ModelError, match="limit of 10 cells"):
            mrt.load(file, down="failed")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", len(data))
    with pytest.raises(mrt.ModelError, match="unpacks to over"):
        mrt.load("t.xlsx", down="failed")


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_export_and_a_model_file_named_as_a_table(command, suffix):
    assert command(f"export {saved(CHANCES)} --down failed --step 1 -o m.{suffix}").status == 0
    for name in ("m.csv", "m.xlsx"):
        saved(Path(f"m.{suffix}").read_text(encoding="utf-8"), name)
        assert mrt.analyze(name).mtsf == close(13.2)


def test_commands(command):
    saved(RATES.replace("0.01", "lambda"))
    assert "--down A,B" in command("analyze t.csv --set lambda=1").err
    assert "for tables" in command("analyze cold-standby --down a").err
    table = "t.csv --down failed --set lambda=0.01 --json"
    rows = json.loads(command(f"sweep {table} --vary lambda=0.1,0.5").out)
    assert [row["mtsf"] for row in rows] == close([20, 4])
    compared = json.loads(command(f"compare cold-standby {table}").out)
    assert compared["measures"]["t.csv"]["mtsf"] == close(200)
    assert command(f"audit {table} --rtol 0.2").status == 0


def test_the_reader_gives_columns_with_their_row_numbers():
    table = read_table(saved("Pumps\n\nTime (h);;Unit\n1,250;;a\n\n0,5;;b\n;;NA\n"))
    assert (table.header, table.rows.tolist()) == (["Time (h)", "Unit"], [4, 6, 7])
    assert numbers(table, [table.find("time")])[0].tolist() == close([1.25, 0.5, np.nan])
    assert table.texts(1) == ["a", "b", "NA"]
    with pytest.raises(mrt.ModelError, match="row 4, column 'Unit': 'a' is not a number"):
        numbers(table, [0, 1])
    assert numbers(read_table(saved("time\n1,5\n2,25\n")), [0]).tolist() == [[1.5, 2.25]]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1.250;0,5", [1250, 0.5]),
        ("1,250;0.5", [1250, 0.5]),
        ("1,250;0,5", [1.25, 0.5]),
        ("1 250.5;1’000;12,345,678", [1250.5, 1000, 12345678]),
        ("1.250;1.000.000", [1250, 1e6]),
        ("1.125;2;0.1", [1.125, 2, 0.1]),
    ],
)
def test_marks_that_leave_no_doubt(cells, values):
    table = read_table(saved("x\ty\n" + "".join(f"{cell}\t1\n" for cell in cells.split(";"))))
    assert numbers(table, [0])[0].tolist() == values


def test_a_rounded_matrix_is_adjusted_aloud():
    thirds = ",a,b,failed\na,0.5,0.5,0\nb,0.3333,0.3333,0.3333\nfailed,0,0,0"
    with pytest.warns(mrt.ModelWarning) as told:
        assert mrt.analyze(mrt.load(saved(thirds), down="failed", step=1)).mtsf == close(7)
    assert "'b': the chances, whose total was off by up to 0.0001" in str(told[0].message)
    assert "'failed': the row is empty" in str(told[1].message)
    rates = ",a,b,failed\na,-0.0333,0.0167,0.0167\nb,0,-0.5,0.5\nfailed,0,0,0"
    with pytest.warns(mrt.ModelWarning, match="'a': the diagonal"):
        assert mrt.analyze(mrt.load(saved(rates), down="failed")).mtsf == close(1 / 0.0334 + 1)


def test_a_state_may_begin_like_a_comment():
    assert_wears_out(saved(EDGES.replace("worn", "# 2 worn") + "# new,failed,7\n"))
