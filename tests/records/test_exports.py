"""Records as maintenance systems export them: read rightly, or refused with a command."""

import shlex
from datetime import datetime, time
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import close

import mrt

pytestmark = pytest.mark.filterwarnings("ignore::mrt.ModelWarning")

ORDERS = """Order,Work Type,Asset,Class,Start,End,Technician
1,CM,P-1,Pump,2024-02-19 13:00,2024-02-20 13:00,Ng
2,PM,P-1,Pump,2024-04-02 09:00,2024-04-02 12:00,Ng
3,CM,P-2,Pump,2024-06-14 06:00,2024-06-15 18:00,Oda
4,CM,V-1,Valve,2024-07-16 08:00,2024-07-16 12:00,Ng
5,CM,V-1,Valve,2024-10-18 08:00,2024-10-18 14:00,Oda
"""


def fit(text, law="exponential", **options):
    Path("r.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    return mrt.fit("r.csv", law, **options)


def rate(found):
    """Of the durations, or of a log's repairs."""
    found = vars(found) if not isinstance(found, dict) else found
    return rate(found["repair"]) if "repair" in found else found["parameters"]["rate"]


def book(*rows):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    return sheet


def fit_sheet(sheet, **options):
    sheet.parent.save("r.xlsx")
    return mrt.fit("r.xlsx", "exponential", **options)


@pytest.mark.parametrize(
    "text",
    [
        "Serial,Hours,Status,Comment|11,10,Failed,a|17,30,right-censored,a|12,60,Failed,",
        "Hours to failure,Failure Mode|10,Seal|30,Censored|60,Bearing",
        "hours,status|10,Seal leak|30,|60,Bearing",
        "hours,status|10,Failed|30,|60,Failed",
        "hours,censored|10,|30,x|60,",
        "hours,status|10,Corrective|30,Preventive|60,Corrective",
        "hours,Status,Technician|10,F,Ng|30,S,Oda|60,F,Ng",
        "low,high|10,10|30,NA|60,60",
        "low,high|10,10|30,NULL|60,60",
        "duration,failed|10 hours,1|1.25 days,0|3600 min,1",
        "duration,failed|9h 60m,1|1 day 06:00:00,0|60:00:00,1",
        "duration (h:mm),failed|9:30,1|30:30,0|60:00,1",
        "time,failed|[min],|600,1|1800,0|3600,1",
        "time (ms),failed|36000000,1|108000000,0|216000000,1",
        "job,hours,failed|A,10,1|B,30,0|Subtotal,40,|C,60,1|Total,100,2|Average,33.3,",
        "job,hours,failed|A,10,1|job,hours,failed|B,30,0|C,60,1",
        "pump,hours,failed|# 1 pump,10,1|# 2 pump,30,0|# 3 pump,60,1|# Checked, twice",
        "hours,failed|10,1|# 15,1|30,0|60,1",
        'hours,failed,comment|10,1,"6"" pipe|leaks, badly, again"|30,0,3" pipe|60,1,',
        "hours|39,5|60,5",
        "hours,failure mode|10,Bearing|30,End of test|60,Seal",
        "hours,censoring|10,none|30,right|60,none",
        "Duration (dd:hh:mm)|01:15:30|02:12:30",
        "low,high,State|10,10,F|30,30,S|60,60,F",
        "low,high|10,10|30,*|60,60",
        "id,tstart,tstop,status|1,0,10,1|2,0,30,0|2,30,90,1",
        "Part number,hours|1001,40|2002,60|Overall Result,100",
        "Install date,Failure date|2019-01-01 00:00,2019-01-02 16:00|2020-01-01,2020-01-03 12:00",
    ],
)
def test_ordinary_durations(text):
    found = fit(text, unit="hours")
    assert rate(found) == close(2 / 100)
    assert found.rows["used"] + sum(map(len, found.rows["left_out"].values())) == found.rows["read"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("asset,failed,restored|A,2024-01-15 22:00,2024-01-16 01:00|B,2024-01-16 00:00,-", {}),
        ("Start Date,Start Time,End Date,End Time|2024-01-15,10:00 PM,2024-01-16,2:00 AM", {}),
        ("Date,Start,End|15/01/2024,22:00,02:00", {}),
        ("d,from,to|2024-01-15,0850,1250", {"failed": "d,from", "restored": ("d", "to")}),
        ("start,end|45336.25,45336.4166666667", {"dates": "serial", "window": "2024-01-01:45400"}),
        ("start,end|1700000000000,1700014400000", {"dates": "unix-ms"}),
        ("start (ms),end (ms)|1700000000000,1700014400000", {"unit": "hours"}),
        ("start,end|45336,45340", {"dates": "none"}),
        ("start,end,Downtime (min)|2024-01-15 08:00,2024-01-15 12:00,240", {}),
        ("start,Downtime (min)|2024-01-15 08:00,240", {"failed": "start", "time": "downtime"}),
        ("asset,start,end,kind|A,1,5,Hardware failure|A,11,15,Other failure|Total,,,", {}),
    ],
)
def test_ordinary_logs(text, options):
    assert rate(fit(text, **options)) == close(1 / 4)


@pytest.mark.parametrize(
    ("text", "named", "right"),
    [
        ("Specimen,Frequency (Hz),Cycles|A,5,10|B,5,30|C,9,20", "Frequency", 3 / 60),
        ("Truck,Age,Hours to failure|A,3,10|B,3,30", "Hours to failure", 2 / 40),
        ("Number in State,Status,Hours|1,F,10|2,F,20|5,S,30", "Number in State", 3 / 200),
        ("time,broke_down|10,1|30,0", "broke_down", 1 / 40),
        ("hours,cause|10,seal|30,|20,shaft", "cause", 2 / 60),
        ("hours,work|10,PM|30,CM|20,CM", "'PM'", 2 / 60),
        ("asset,start,end,Planned|A,1,5,0|A,7,8,1", "Planned", 1 / 4),
        ("asset,start,end,STATUS|A,1,5,COMP|A,7,8,CAN", "'CAN'", 1 / 4),
        ("hours,cause|10,Bearing|20,|30,none|40,PM", "cause", 1 / 100),
        ("hours,No.|10,1|20,5|30,1", "like units", 7 / 140),
        ("time,status|10,2|20,2|30,1", "'2' does not say", 2 / 60),
        ("Start date,Failure date|2024-01-01,2024-01-02", "a life may run", 1 / 24),
        ("hours,start age|10,5|30,5", "start age", 2 / 30),
        ("start,end|45336.25,45337.5", "day numbers", 1 / 30),
        ("start,end|1700000000,1700007200", "seconds since 1970", 1 / 2),
        ("Date,Start,End|2024-01-15,0850,1050", "time of day", 1 / 2),
        ("Pump,start,end|A,1,5|B,2,8", "name the units", 2 / 10),
        ("Site,Tag,start,end|N,P1,1,5|S,P1,2,8", "Site", 2 / 10),
        ("asset,start,end,text|A,1,5,Leak|A,7,8,Planned change of the oil", "Planned", 1 / 4),
        ("asset,Reported,Closed|A,2024-01-15 08:00,2024-01-15 10:00", "Closed", 1 / 2),
        ("asset,start,end|A,01/02/2024,02/02/2024", "day first", 1 / 24),
    ],
)
def test_a_doubt_is_refused_with_the_command_that_settles_it(text, named, right, command):
    with pytest.raises(mrt.ModelError, match=named) as refusal:
        fit(text)
    program, *words = shlex.split(str(refusal.value).splitlines()[-1])
    assert program == "mrt"
    assert rate(command(shlex.join([*words, "--json"])).json) == close(right)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('hours,status,cause|410,F,seal|760,F,"|980,F,"|2000,S,', {}, "row 3: a quote"),
        ("hours|410|1.150", {}, "1.150 may be a decimal mark"),
        ("job,hours|A,1|B,2|C,4|,7", {}, "row 5.*is the total"),
        ("job,hours|A,1|Total,9|C,4", {}, "row 3: may be a total"),
        ("pump,hours|P1,1|# P1,2", {}, "row 3.*a record or a comment"),
        ("id,hours,state|1,0,up|1,4,down|1,9,up|2,0,up|2,3,down|2,5,up", {}, "histories"),
        ("hours,status|1,Seal|2,Suspnded|3,", {}, "'Suspnded' does not say"),
        ("hours,status|1,Failed|2,Removed", {}, "'Removed' does not say"),
        ("hours,status|1,Failed|2,Suspended|3,", {}, "row 4.*does not say"),
        ("hours,Removal reason|1,Failure|2,Upgrade", {}, "may say which units failed"),
        ("hours,censoring|1,none|2,left", {}, "low and high"),
        ("Hours x1000|1|2", {"unit": "days"}, "cannot be converted"),
        ("Date,Start,Start AM/PM|2024-01-15,8:00,PM", {}, "part of a time of day"),
        ("Asset,hours,Failures|A,10,1|B,20,0|C,40,3", {}, "a row for each life"),
        ("Failure times,Suspension times|1,5|2,7", {}, "may hold suspensions"),
        ("duration|1:30|2:45", {}, "h:mm"),
        ("failed,restored|0850,0930", {}, "0850.*time of day"),
        ("failed,restored|08:50,09:30", {}, "no dates"),
        ("start,end,hours down|2024-01-15,2024-01-16,3", {}, "not its end less its start"),
        ("installed,removed|2020-01-10,", {}, "still in service"),
        (ORDERS, {"where": "Work Type=CN"}, "no row has 'CN'.*CM, PM"),
        (ORDERS, {"where": "Work Type=CM", "by": "Class", "fleet": 9}, "Pump=N,Valve=N"),
    ],
)
def test_what_no_option_can_guess_is_named(text, options, message):
    with pytest.raises(mrt.ModelError, match=message):
        fit(text, **options)


def test_work_orders_by_class(command):
    with pytest.raises(mrt.ModelError, match=r"--where 'Work Type=CM' --by Class$"):
        fit(ORDERS)
    line = "fit r.csv --law exponential --where 'work type!=pm' --by class --fleet Pump=3,Valve=1"
    found = command(line + " --window 2024-01-01:2024-10-01 --json --plot groups.png").json
    assert found["columns"] == {
        "asset": "Asset",
        "failed": "Start",
        "restored": "End",
        "where": ["Work Type"],
        "by": ["Class"],
        "unused": ["Order", "Technician"],
    }
    left_out = {"not work type!=pm": [3], "outside the window": [6]}
    assert found["rows"] == {"read": 5, "used": 3, "left_out": left_out}
    assert [rate(group) for group in found["groups"].values()] == close([1 / 30, 1 / 4])
    assert rate(found["groups"]["Pump"]["life"]) == close(2 / (3 * 274 * 24 - 60))
    assert "Rows used: 3 of 5" in command(line + " --window 2024-01-01:2024-10-01").out


def test_a_frame_gets_a_call_in_python():
    with pytest.raises(mrt.ModelError, match=r"mrt.fit\(table, by='make'\)"):
        mrt.fit(pd.DataFrame({"hours": [1, 2, 3], "make": list("ABB")}))


def test_a_time_of_zero_shows_that_all_are_rounded():
    sample = fit("minutes|0|15|45|30").sample
    assert (sample.low[:2].tolist(), sample.high[:2].tolist()) == ([0, 7.5], [7.5, 22.5])


def test_coarse_rounding_does_not_bias_a_law():
    hours = np.round(2 * np.random.default_rng(1).weibull(1.5, 5000))
    found = mrt.fit(pd.DataFrame({"hours": hours}), law="weibull")
    assert found.parameters == pytest.approx({"shape": 1.5, "scale": 2}, rel=0.02)


@pytest.mark.parametrize("mean", [0.1, 0.25, 3])
def test_a_log_of_dates_alone_gives_the_mean_repair(mean):
    rng = np.random.default_rng(2)
    failed = np.cumsum(rng.uniform(40, 50, 2000))
    ends = {"failed": failed, "restored": failed + rng.exponential(mean, len(failed))}
    dates = {
        key: (np.datetime64("1980-01-01") + x.astype(int)).astype(str) for key, x in ends.items()
    }
    found = mrt.fit(pd.DataFrame({"asset": "A"} | dates), law="exponential", unit="days").repair
    low, high = found.intervals["rate"]
    assert low < 1 / mean < high < 1.4 * low


def test_lives_from_installation_to_removal():
    text = "serial,installed,removed,status|A,2019-12-22,2020-01-11,Failed|B,2020-01-21,,"
    text += "|C,2020-01-01,2020-01-06,Suspended|D,2019-01-01,2019-06-01,Failed"
    found = fit(text, window="2020-01-01:2020-01-31", unit="days")
    assert (found.sample.entry.tolist(), rate(found)) == ([10, 0, 0], close(1 / 25))
    assert found.rows["left_out"] == {"outside the window": [5]}


def test_a_log_of_starts_alone():
    found = fit("asset,date|A,2024-01-11|A,2024-01-21", window="2024-01-01:2024-01-31", unit="d")
    assert (rate(found.life), found.repair.law, found.outages) == (close(2 / 30), None, 2)


@pytest.mark.parametrize("running_in", [0, 60000])
def test_no_age_is_assumed(running_in):
    lives = 9000 * np.random.default_rng(2).weibull(3, (400, 20))
    failed = np.cumsum(lives + 20, axis=1) - running_in
    log = pd.DataFrame({"asset": np.repeat(range(400), 20), "failed (h)": failed.ravel()})
    log = log[log["failed (h)"].between(0, 26000)].assign(restored=lambda f: f["failed (h)"] + 20)
    options = {"repair_law": "exponential", "fleet": 400, "window": (0, 26000)}
    found = mrt.fit(log, "weibull", **options)
    assert found.life.parameters == close({"shape": 3, "scale": 9000}, 0.06)
    assert abs(found.trend) < 2.5
    as_new = mrt.fit(log, "weibull", new=True, **options).life.parameters["shape"]
    assert as_new < 2.4 if running_in else as_new == close(3, 0.06)


def test_first_failures_alone_show_no_shape():
    with pytest.raises(mrt.AnalysisError, match="give --new"):
        fit("asset,failed,restored|A,4,5|B,7,8|C,2,3", "weibull", window="0:9")


def test_calendar_time_is_no_life_of_a_component_with_spares():
    laws = {"life": "exponential(rate=1)", "repair": "exponential(rate=1)"}
    mrt.save(mrt.system(components={"p": laws | {"count": 2, "active": 1}}, up="p"), "m.toml")
    before, log = Path("m.toml").read_text(), fit("start,end|4,5|7,9", window="0:9")
    for write in (lambda: log.into("m.toml", "p"), lambda: log.life.into("m.toml", "p.life")):
        with pytest.raises(mrt.ModelError, match="waiting as life"):
            write()
    assert Path("m.toml").read_text() == before
    log.into("m.toml", "p.repair")


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
def test_a_plants_log_is_not_pooled_into_one_component():
    laws = {"life": "exponential(rate=1)", "repair": "exponential(rate=1)"}
    mrt.save(mrt.system(components={"P-1": laws, "K-2": laws}, up="`P-1` and `K-2`"), "m.toml")
    rows = "asset,start,end|P-1,4,5|P-1,7,9|k2b,2,3"
    log = fit(rows, law="exponential", window="0:9", fleet=2)
    for write in (lambda: log.into("m.toml", "P-1"), lambda: log.life.into("m.toml", "P-1.life")):
        with pytest.raises(mrt.ModelError, match="rows of 'k2b', which is the component 'K-2'"):
            write()
    log.into("m.toml", ["P-1", "K-2"])


def test_a_workbooks_numbers_dates_and_times_are_what_they_are():
    assert rate(fit_sheet(book(["hours"], [410], [1.125]))) == close(2 / 411.125)
    rows = [
        ["A", datetime(2024, 1, 15), time(8), time(10)],
        [None, datetime(2024, 2, 1), time(9), time(15)],
    ]
    sheet = book(["Pumps"], ["Asset", "Date", "Start", "End"], *rows)
    for area in ("A1:D1", "A3:A4"):
        sheet.merge_cells(area)
    found = fit_sheet(sheet)
    assert (found.fleet, rate(found)) == (1, close(1 / 4))


def test_what_a_workbook_hides_is_refused():
    sheet = book(["low", "high"], [1, 2], [3], [5, 6])
    sheet.row_dimensions[4].hidden = True
    with pytest.raises(mrt.ModelError, match="row 4 is hidden"):
        fit_sheet(sheet)
    sheet.row_dimensions[4].hidden = False
    sheet.merge_cells("A3:B3")
    with pytest.raises(mrt.ModelError, match="A3:B3 are merged"):
        fit_sheet(sheet)
    dates = [[datetime(2024, 3, 4), datetime(2024, 4, 4)], ["13/04/2024", "14/04/2024"]]
    with pytest.raises(mrt.ModelError, match=r"row 3.*swapped their days and months"):
        fit_sheet(book(["failed", "restored"], *dates))


def test_even_steps_are_no_total():
    assert fit("low,high,count|0,100,20|100,200,10|200,300,10|300,,83").failures == 40


def test_an_outage_within_one_date_is_shorter_than_a_day():
    rows = "start,end|2024-01-15,2024-01-15|2024-01-22,2024-02-01"
    assert fit(rows).repair.sample.high.tolist() == [252, 12]


def test_units_may_be_very_old():
    found = fit("installed,removed|1925-01-01,2021-01-01|2020-01-01,2021-01-01", unit="years")
    assert found.sample.low.round().tolist() == [96, 1]


def test_one_finer_time_does_not_set_the_step():
    hours = np.round(2 * np.random.default_rng(1).weibull(1.5, 5000))
    for stray in (2.37, 0.25):
        found = mrt.fit(pd.DataFrame({"hours": [*hours, stray]}), law="weibull")
        assert found.parameters == pytest.approx({"shape": 1.5, "scale": 2}, rel=0.02)


def test_the_lengths_in_a_log_have_their_own_step():
    rng = np.random.default_rng(3)
    starts = np.datetime64("2020-01-01T00:00") + np.cumsum(rng.integers(2000, 9000, 3000))
    log = pd.DataFrame({"failed": starts, "downtime (h)": np.round(rng.exponential(1.2, 3000))})
    found = mrt.fit(log, failed="failed", time="downtime (h)", law="weibull").repair
    assert found.parameters == pytest.approx({"shape": 1, "scale": 1.2}, rel=0.05)
