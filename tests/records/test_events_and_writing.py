"""Records that could be read in two ways, and model files that a fit could damage."""

import tomllib
from pathlib import Path
from xml.etree.ElementTree import parse

import openpyxl
import pytest

import mrt

pytestmark = pytest.mark.filterwarnings("ignore::mrt.ModelWarning")

LOG = "asset,failed,restored\n"
SEALS = "time\n" + "\n".join(map(str, range(50, 170, 10)))
GRAPH = """format = 1
initial = "u"
[[transitions]]
from = "u"
to = "d"
clock = "life"
dist = "exponential(rate=0.001)" # The vendor's "sheet".
[[transitions]]
from = "d"
to = "u"
clock = "repair"
dist = "exponential(rate=0.1)"
[states]
u = { up = true }
d = { up = false }
"""


def fit(text, law="exponential", **options):
    Path("records.csv").write_text(text, encoding="utf-8")
    return mrt.fit("records.csv", law, **options)


def events(name):
    return fit(f'hours,"{name}"\n1,1\n2,0\n3,0', event=name)


@pytest.mark.parametrize(
    "name",
    [
        *("status (1=censored)", "status [0 = failed; 1 = running]", "status 1=censored"),
        *("status (censored=1)", "failed (0=yes)", "in service", "not_failed", "IsCensored"),
        *("ISCENSORED", "suspensions", "failure-free", "censored (y/n)", "cens (1 if censored)"),
    ],
)
def test_one_is_a_suspension(name):
    assert events(name).failures == 2


@pytest.mark.parametrize("name", ["censored (0=yes)", "uncensored", "NotRunning", "Failures"])
def test_one_is_a_failure(name):
    assert events(name).failures == 1


@pytest.mark.parametrize(
    "name",
    [
        "status (1=A)",
        "status (0=yes)",
        "failed or censored",
        "left censored",
        "not seen",
        "status_0_censored",
    ],
)
def test_an_unclear_name_is_refused(name):
    with pytest.raises(mrt.ModelError, match="list with --event the values"):
        events(name)


def test_the_reading_of_an_event_is_told():
    assert "failures are '1', and suspensions '0'" in "".join(events("intact").notes)


@pytest.mark.parametrize("names", ["hours_min,hours_max", "t_min,t_max", "t (min),t (max)"])
def test_a_minimum_is_not_minutes(names):
    low, high = names.split(",")
    found = fit(names + "\n100,200\n300,400", low=low, high=high, unit="hours")
    assert found.sample.low.tolist() == [100, 300]


def test_a_unit_in_doubt_is_refused():
    assert fit("time (min)\n60", unit="hours").sample.exposure == 1
    for name in ("time_min", "hours_y"):
        with pytest.raises(mrt.ModelError, match="unit in brackets"):
            fit(name + "\n60", unit="hours")


@pytest.mark.parametrize(
    ("row", "order", "hours"),
    [
        ("2024013123,2024020101", None, 2),
        ("202401312300,202402010100", None, 2),
        ("20240131230000,20240201010000", None, 2),
        ("24-Jan-05,24-Jan-06", "ymd", 24),
    ],
)
def test_dates_are_read_as_meant(row, order, hours):
    assert fit(f"{LOG}A,{row}", dates=order).repair.sample.exposure == hours


def test_an_order_of_dates_is_not_ignored():
    assert "--dates ymd" in "".join(fit(LOG + "A,24-Jan-05,25-Jan-05").notes)
    with pytest.raises(mrt.ModelError, match="though --dates is given"):
        fit(LOG + "A,30012024,31012024", dates="dmy")


def test_dates_that_stand_for_none():
    rows = LOG + "A,2024-01-01,2024-01-03\nB,2024-01-02,"
    found = fit(rows + "9999-12-31")
    assert (found.repair.sample.exposure, found.repair.suspensions) == (72, 1)
    assert "still open" in "".join(found.notes)
    with pytest.raises(mrt.ModelError, match=r"row 3, column 'restored'.*50 years"):
        fit(rows + "2099-12-31")
    with pytest.raises(mrt.ModelError, match=r"row 4, column 'failed'.*50 years"):
        fit(rows + "\nC,1900-01-01,2024-01-02")


def test_the_edges_of_a_window():
    assert "(row 2) at the very start" in "".join(fit(LOG + "A,0,2\nA,5,6", window="0:9").notes)
    quiet = fit(LOG + "A,1,2", window="10:60", fleet=2).life
    assert quiet.intervals["rate"] == pytest.approx((0, 2.9957e-2), rel=1e-4)


def test_a_workbooks_lengths_of_time():
    book = openpyxl.Workbook()
    book.active.append(["duration"])
    for row, days in enumerate((0.25, 1, 2.5), 2):
        book.active.cell(row, 1, days).number_format = "[h]:mm"
    book.save("spans.xlsx")
    assert mrt.fit("spans.xlsx", "exponential").sample.low.tolist() == [6, 24, 60]
    with pytest.raises(mrt.ModelError, match=r"row 3.*not a length of time"):
        fit("time\n6:00:00\n5")


@pytest.mark.parametrize("suffix", ["json", "graphml"])
def test_further_fits_go_into_any_format(suffix):
    Path("given.toml").write_text(GRAPH)
    mrt.save("given.toml", path := Path(f"model.{suffix}"))
    for law, clock in (("weibull", "life"), ("gamma", "repair"), ("lognormal", "life")):
        fit(SEALS, law).into(path, clock)
    assert set(mrt.load(path).graph["uncertainty"]) == {"life", "repair"}
    assert "extra" not in path.read_text()


def test_comments_outlive_their_keys_and_tables():
    (path := Path("model.toml")).write_text(GRAPH)
    fit(SEALS, "weibull").into(path, "life")
    assert '"life"\n# The vendor\'s "sheet".\n' in path.read_text()
    prices = '# Agreed prices.\n[measures]\nx = "2"\n'
    text = path.read_text()
    path.write_text(text.replace("[clocks]", prices + "[clocks]") + "\n# The end.\n")
    fit("time\n5").into(path, "life")
    assert prices in path.read_text()
    assert "# The end." in path.read_text()


def test_graphml_keeps_comments_and_descriptions():
    Path("given.toml").write_text(GRAPH)
    mrt.save("given.toml", path := Path("model.graphml"))
    node = '<node id="u">'
    text = path.read_text().replace(node, f"<!-- Mine. -->{node}<desc>a &lt; b</desc>")
    path.write_text(text + "<!-- Last. -->")
    for law in ("weibull", "gamma"):
        fit(SEALS, law).into(path, "life")
    assert "<!-- Mine. -->" + node in path.read_text()
    assert "<!-- Last. -->" in path.read_text()
    assert parse(path).find(".//{*}node[@id='u']/{*}desc").text == "a < b"


def test_a_comment_that_would_be_lost_stops_the_fit(monkeypatch):
    monkeypatch.setattr("mrt.records.writing.edited", lambda _, contents: "format = 1")
    (path := Path("model.toml")).write_text(GRAPH)
    with pytest.raises(mrt.ModelError, match=r"vendor.*would be lost"):
        fit(SEALS).into(path, "life")
    assert path.read_text() == GRAPH


def test_a_fit_goes_among_dotted_keys():
    (path := Path("model.toml")).write_text(
        'format = 1\nup = "pump"\nparameters.a = 1\n'
        'components.pump.life = "exponential(mean=2000*a)"\n'
        'components.pump.repair = "exponential(mean=4)"\n'
        'uncertainty.a = "uniform(low=1, high=2)"\nrewards.x = "pump"\n'
    )
    for records in (SEALS, "time\n5", SEALS):
        fit(records, "weibull").into(path, "pump.life")
    contents = tomllib.loads(path.read_text())
    assert set(contents["uncertainty"]) == {"a", "pump_life"}
    assert contents["rewards"] == {"x": "pump"}
