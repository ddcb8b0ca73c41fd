"""Reading records as people keep them, and writing fits into models."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import mrt

pytestmark = pytest.mark.filterwarnings("ignore::mrt.ModelWarning")

SEALS = "time\n" + "\n".join(map(str, range(50, 170, 10)))
LOG = "asset,failed,restored\n"
MODEL = """# Ours.
format = 1
initial = "up"
transitions = [
  { from = "up", to = "down", clock = "wear" },  # It wears.
  { from = "down", to = "up", clock = "mend", dist = "exponential(rate=1)" },
]

[states]
up = { up = true }
down = { up = false }

[clocks]
wear = "exponential(rate=0.01)"  # A guess.
"""


def fit(text, law="exponential", **options):
    Path("records.csv").write_text(text, encoding="utf-8")
    return mrt.fit("records.csv", law, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Time,Status\n10,Failed\n30,suspended\n60,F.",
        "Seal test\n\nHOURS;Censored\n10,0;no\n30,0;yes\n60,0;no",
        "age,failed,qty\n10,TRUE,2\n80,FALSE,1\n7,TRUE,0",
        "time,entry\n40,10\n70,",
        "low,high\n10,10\n30,never\n60,60",
        "time (d),entry (h)\n2,20\n3,0",
    ],
)
def test_spellings_of_durations(text):
    assert fit(text, unit="hours").parameters["rate"] == pytest.approx(2 / 100)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,event\n1,1\n2,2", {}, "row 3, column 'event': '2' does not say"),
        ("time,censor\n1,1\n2,0", {"event": "censor"}, "--event censor=1"),
        ("time\n1\n-2", {}, "row 3.*negative"),
        ("time\n410.37\n977.12\n0", {}, "row 4: fails at age 0"),
        ("time,entry\n1,2", {}, "row 2: ends before"),
        ("time,count\n1,", {}, "whole number"),
        ("low,high\n3,2", {}, "row 2: ends before it starts"),
        ("12\n15\n18", {}, "no header"),
        ("time,age\n1,2", {}, "could each be meant by --time"),
        ("time\n1", {"time": "tim"}, "did you mean 'time'"),
        ("time\n1", {"event": "time", "fleet": 3}, "options of one kind"),
        ("unit,start,end,status\nA,1,5,Failed", {}, "durations or an outage log"),
        (LOG + "A,1,2\nA,5,4", {}, "row 3: ends before it starts"),
        (LOG + "A,1,\nA,5,6", {}, "row 2: never ends"),
        (LOG + "A,1,2\nB,5,6", {"fleet": 1, "window": "0:9"}, "more than the fleet"),
        (LOG + "A,1,2", {"fleet": 4}, "give --window"),
        (LOG + "A,11,12", {"window": "5:9"}, "no outage of the log"),
        (LOG + "A,01/02/2024,03/02/2024", {}, "row 2.*--dates dmy or --dates mdy"),
        (LOG + "A,13/02/2024,02/14/2024", {}, "write all in one order"),
        (LOG + "A,2023-02-29,2023-03-01", {}, "not a date or time that exists"),
        (LOG + "A,2024-02-01 08:00Z,2024-02-01 09:00", {}, "no time zone"),
        (LOG + "A,2024-02-01,2024-02-02", {"window": "0:9"}, "the window: '0' is not a date"),
    ],
)
def test_what_is_wrong_or_in_doubt_is_named(text, options, message):
    with pytest.raises(mrt.ModelError, match=message):
        fit(text, **options)


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("2024-03-05T14:30:00.000", None),
        ("2024/3/5 14:30", None),
        ("2024-03-05 16:00:00+01:30", None),
        ("20240305T143000Z", None),
        ("Tue, 5 Mar 2024 14:30:00 GMT", None),
        ("March 5th, 2024 at 2:30 p.m.", None),
        ("05-MAR-24 14.30", None),
        ("2024年3月5日 14:30", None),
        ("05.03.2024 14:30", "dmy"),
        ("3/5/24 2:30 PM", "mdy"),
        ("5 March 2024 14:30", None),
        ("2024-03-05 15:30 GMT+1", None),
        ("05/03/2024 14h30", "dmy"),
        ("05-MAR-24 02.30.00.000000 PM", None),
    ],
)
def test_spellings_of_a_date(text, order):
    end = "2024-03-05 16:30" + "Z" * bool(re.search("Z|GMT|[+]", text))
    assert fit(f'{LOG}A,"{text}",{end}', dates=order).repair.sample.exposure == pytest.approx(2)


def test_dates_in_a_frame_a_workbook_and_as_digits():
    days = pd.DataFrame({"failed": [10, 50, 95], "restored": [12, 58, None]})
    dated = days.apply(lambda day: pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"))
    dated.to_excel("log.xlsx", index=False)
    for table in (dated, "log.xlsx", dated.apply(lambda day: day.dt.strftime("%Y%m%d"))):
        found = mrt.fit(table, "exponential", window="2024-01-01 00:00:2024-04-10 00:00", unit="d")
        assert found.life.parameters["rate"] == pytest.approx(3 / 85)
        assert found.repair.parameters["rate"] == pytest.approx(2 / 15)


def test_differences_of_dates_are_durations():
    spans = pd.DataFrame({"duration": pd.to_timedelta(["0h", "36h", "12h"]), "event": [0, 1, 1]})
    assert mrt.fit(spans, "exponential", unit="days").law == "exponential(rate=1)"


def test_equal_durations_point_to_a_fixed_time():
    assert "deterministic(value=4)" in fit("time\n4\n4", None).notes[-1]


def test_a_log_becomes_spells():
    rows = "A,30,40\na,20,35\nA,22,23\nB,-9,-5\nB,50,50\nC,-2,4\nC,90,open\nD,120,121"
    found = fit(LOG + rows, fleet=6, window=(0, 100), new=True)

    def spells(sample):
        return sorted(zip(sample.entry, sample.low, sample.high, sample.count, strict=True))

    inf = float("inf")
    assert spells(found.life.sample) == [
        (0, 20, 20, 1),
        (0, 50, inf, 1),
        (0, 60, inf, 1),
        (0, 86, 86, 1),
        (0, 100, inf, 1),
        (0, 100, inf, 2),
        (5, 55, 55, 1),
    ]
    repairs = [(0, 0, 0.5, 1), (0, 10, inf, 1), (0, 19.5, 20.5, 1), (2, 5.5, 6.5, 1)]
    assert spells(found.repair.sample) == repairs
    assert (found.outages, found.merged, found.empty) == (4, 2, 1)
    assert "(rows 2, 4) overlapped" in "".join(found.notes)
    assert fit(LOG + rows, window=(0, 100), aged=True).life.sample.exposure == 50 + 60 + 86 + 50


def test_a_log_without_outages_bounds_the_rate(command):
    Path("log.csv").write_text(LOG)
    found = command("fit log.csv --fleet 10 --window 0:100 --json --plot bound.svg").json
    assert found["life"]["intervals"]["rate"] == pytest.approx([0, 2.9957e-3], rel=1e-4)
    assert found["repair"]["law"] is None


def test_a_fleet_that_is_assumed_is_warned_of():
    with pytest.warns(mrt.ModelWarning, match="give --fleet"):
        fit(LOG + "A,1,2", window="0:9")


def test_a_fit_goes_into_a_file_and_a_later_one_replaces_it():
    path = Path("model.toml")
    path.write_bytes(MODEL.replace("\n", "\r\n").encode())
    found = fit(SEALS, "weibull")
    found.into(path, "wear")
    once = path.read_bytes()
    assert once.count(b"#") == 3
    assert once.count(b"\n") == once.count(b"\r\n")
    entry = tomllib.loads(once.decode())["uncertainty"]["wear"]
    assert entry["covariance"] == pytest.approx(found.covariance)
    assert mrt.analyze(path).mtsf == pytest.approx(mrt.Weibull(**found.parameters).mean)
    found.into(path, "wear")
    assert path.read_bytes() == once
    fit("time,event\n100,0").into(path, "wear")
    contents = tomllib.loads(path.read_text())
    assert contents["parameters"] == {"wear_rate": 0.005}
    assert contents["uncertainty"] == {"wear_rate": "gamma(shape=0.5, rate=100)"}
    fit(SEALS, "lognormal").into(path, "wear")
    assert list(tomllib.loads(path.read_text())["uncertainty"]) == ["wear"]


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_a_log_goes_into_two_clocks(suffix, command):
    Path("given.toml").write_text(MODEL)
    mrt.save("given.toml", path := f"model.{suffix}")
    Path("log.csv").write_text(LOG + "A,10,12\nA,50,58")
    line = f"fit log.csv --law exponential --window 0:100 --into {path} --clock "
    assert "write wear=life" in command(line + "wear").err
    assert command(line + "wear=life --clock mend=repair").status == 0
    assert mrt.analyze(path).availability == pytest.approx(0.9)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_log_goes_into_a_component(suffix):
    laws = {"life": "exponential(rate=1)", "repair": "exponential(rate=1)"}
    mrt.save(mrt.system(components={"pump": laws}, up="pump"), path := f"plant.{suffix}")
    fit(LOG + "A,10,12\nA,50,58", window="0:100").into(path, "pump")
    assert mrt.analyze(path).availability == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("more", "clock", "message"),
    [
        ("", "waer", "did you mean 'wear'"),
        ('[parameters]\nwear_shape = 2\n[measures]\nx = "wear_shape"', "wear", "another purpose"),
        ('[measures]\nwear_shape = "2"', "wear", "left as it is"),
    ],
)
def test_a_refused_fit_leaves_the_file_alone(more, clock, message):
    Path("model.toml").write_text(MODEL + more)
    with pytest.raises(mrt.ModelError, match=message):
        fit(SEALS, "weibull").into("model.toml", clock)
    assert Path("model.toml").read_text() == MODEL + more
    assert len(list(Path().iterdir())) == 2
