"""The catalog's entries, the audit, and plug-ins."""

import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import PAPERS, ROOT, close, model, rate
from scipy import integrate, linalg

import mrt
from mrt.io.sources import Source
from mrt.laws.text import parse_law
from mrt.studies.audit import checked_values
from mrt.systems.description import attributes_of

UNIT = """
import networkx as nx

def model(failure=0.25):
    "A single unit."
    G = nx.DiGraph([("up", "down", {"dist": f"exponential(rate={failure})"})])
    G.nodes["down"]["up"] = False
    return G
"""


@pytest.mark.parametrize("name", [*PAPERS, "cold-standby", "age-replacement", "rejuvenation"])
def test_published_values_agree_except_for_the_errata(name):
    rows, listed = checked_values(Source(name)), mrt.load(name).graph["published"]["values"]
    wrong = {row["measure"] for row in listed if "erratum" in row}
    assert rows
    assert [row.status for row in rows] == [
        "erratum" if row.measure in wrong else "agrees" for row in rows
    ]


def test_every_entry_explains_itself_and_its_parameters():
    for entry in mrt.catalog():
        about = attributes_of(mrt.load(entry.name))
        assert about["description"]
        assert about.get("parameters", {}).keys() <= about.get("glossary", {}).keys()


def test_warm_standby_has_its_textbook_mtsf():
    assert mrt.analyze(mrt.load("warm-standby")).mtsf == close(
        100 + 1 / (0.012 * (1 - (0.4 / 0.41) ** 2))
    )


def test_the_queue_against_textbook_results():
    markov = mrt.configure(mrt.load("mg1k-queue"), clocks={"service": rate(1)})
    assert mrt.analyze(markov).unavailability == close(0.2 * 0.8**5 / (1 - 0.8**6))
    assert mrt.analyze(mrt.load("mg1k-queue", {"K": 2})).unavailability == close(
        1 - 1 / (math.exp(-0.8) + 0.8)
    )
    roomy = mrt.analyze(mrt.load("mg1k-queue", {"K": 200}))
    assert roomy.measures["time_in_system"] == close(1 + 0.8 / (2 * 0.2))


@pytest.mark.parametrize(("success", "autonomy"), [(0.98, 1), (0.5, 4), (1, 0.25)])
def test_standby_power_against_the_markov_chain_of_its_two_sources(success, autonomy):
    outage, back, failure, repair = 2 / 8760, 1 / 3, 1 / 400, 1 / 12
    # The states: on the mains, on the generator, with neither, on the mains with no generator.
    rates = np.array(
        [
            [0, outage * success, outage * (1 - success), 0],
            [back, 0, failure, 0],
            [0, repair, 0, back],
            [repair, 0, outage, 0],
        ]
    )
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    _, generating, neither, _ = np.linalg.solve(balance, [1, 0, 0, 0])
    # A stay with neither source is exponential, and the load is lost for what outlasts the battery.
    lost = neither * math.exp(-(back + repair) * autonomy)
    supply = mrt.load("standby-power", {"start_success": success, "autonomy": autonomy})
    found = mrt.analyze(supply).measures
    assert found["minutes_lost"] == close(60 * 8760 * lost)
    assert found["blackouts"] == close(8760 * lost * (back + repair))
    assert found["diesel_hours"] == close(8760 * generating)


def test_the_grinding_plant_with_sound_pumps_is_a_mill_under_block_replacement():
    # Three stages of wear and the repair make a ring, which each shutdown sets back to its start.
    rates = np.diag([1 / 4000, 1 / 4000, 1 / 4000, 1 / 240])
    ring = np.roll(rates, 1, axis=1) - rates
    uptime, _ = integrate.quad(lambda t: linalg.expm(ring * t)[0, :3].sum(), 0, 4380 - 48)
    found = mrt.analyze(mrt.load("grinding-plant", {"pump_life": 1e15})).measures
    assert found["production"] == close(uptime / 4380, 1e-8)
    assert found["planned_hours"] == close(96)


def test_the_correlated_model_reduces_to_the_plain_one_and_bounds_its_truncation():
    plain, correlated = (
        mrt.load(name, {"r": 0}) for name in ("repairman-rest", "repairman-rest-correlated")
    )
    assert correlated.graph["parameters"].keys() == plain.graph["parameters"].keys()
    assert mrt.analyze(correlated).measures == close(mrt.analyze(plain).measures)
    enough = mrt.analyze(mrt.load("repairman-rest-correlated", {"r": 0.2}))
    with pytest.warns(mrt.AccuracyWarning):
        short = mrt.analyze(
            mrt.configure(mrt.load("repairman-rest-correlated", {"r": 0.02}), {"r": 0.2})
        )
    assert short.measures != close(enough.measures, 1e-6)
    assert short.measures == close(enough.measures, short.error)


def test_audit_shows_the_broken_claims_and_the_cost_of_the_shortcut():
    found = mrt.audit("max-redundancy-time")
    assert found.passed
    assert ("S3", "S2", ["life1"]) in [(c.state, c.entered_from, c.clocks) for c in found.claims]
    assert (found.measures[0].value, found.measures[0].with_shortcut) == close(
        (73.48003, 216.86076), 1e-6
    )


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("", "", 0),
        ('"31.33"', '"31.35"', 1),
        ('erratum = "denominator"', "", 1),
        ('"S1", "S2"]', '"S1", "S3"]', 1),
    ],
)
def test_audit_exits_1_on_a_mismatch_that_is_not_an_erratum(old, new, status, command):
    Path("mine.toml").write_text(
        (ROOT / "catalog/series-standby.toml").read_text().replace(old, new)
    )
    run = command("audit mine.toml")
    assert (run.status, "MISMATCH" in run.out) == (status, bool(status))


def test_a_folder_of_plug_ins_with_a_broken_one(command, monkeypatch, tmp_path):
    (folder := tmp_path / "plugins").mkdir()
    (folder / "unit.py").write_text(UNIT)
    (folder / "crash.py").write_text("raise SystemExit('oops')")
    (folder / "laws.py").write_text(
        "import mrt\nmrt.register_law('twice', lambda t: mrt.Deterministic(value=2 * t))"
    )
    mrt.save(model("far-weibull"), folder / "far.toml")
    monkeypatch.setenv("MRT_CATALOG_PATH", str(folder))
    listing = command("catalog")
    assert "A single unit" in listing.out
    assert "'crash'" in listing.err
    assert "oops" in listing.err
    assert command("analyze unit --set failure=1/8 --json").json["measures"]["mtsf"] == 8
    assert command("analyze far --json").json["measures"]["mtsf"] == close(886226.92545)
    assert command("analyze cold-standby --clock repair=twice(t=2.5) --json").json["measures"][
        "mtsf"
    ] == close(2150.41664931)


def test_an_installed_package_adds_a_model_and_a_law(tmp_path):
    site = tmp_path / "site"
    (about := site / "tiny-1.0.dist-info").mkdir(parents=True)
    (site / "tiny.py").write_text(
        UNIT + "\ndef days(n):\n    import mrt\n    return mrt.Deterministic(value=24 * n)\n"
    )
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(
        "[mrt.models]\ntiny-unit=tiny:model\n[mrt.laws]\ndays=tiny:days\n"
    )
    script = (
        "import mrt; G = mrt.standby(units=1, life='days(n=2)', repair='days(n=1)');"
        "print(mrt.analyze(mrt.load('tiny-unit')).mtsf, mrt.analyze(G).mtsf)"
    )
    path = os.pathsep.join(map(str, [site, ROOT]))
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": path}
    )
    assert [float(word) for word in output.split()] == close([4, 48])


@pytest.fixture
def laws_read_afresh():
    parse_law.cache_clear()
    yield
    parse_law.cache_clear()


@pytest.mark.usefixtures("laws_read_afresh")
@pytest.mark.parametrize(
    "code",
    [
        "mrt.register_law('Normal', mine)",
        "mrt.register_law(factory=mine, name='normal')",
        "for name in ['normal']: mrt.register_law(name, mine)",
        "def normal(mean, sd): ...\nmrt.register_law(normal.__name__, normal)",
    ],
)
def test_a_plug_ins_law_never_gives_way_to_a_built_in_one(code, command, monkeypatch, tmp_path):
    (folder := tmp_path / "plugins").mkdir()
    (folder / "laws.py").write_text(f"import mrt\nmine = mrt.Uniform\n{code}")
    monkeypatch.setenv("MRT_CATALOG_PATH", str(folder))
    asked = "analyze cold-standby --clock repair=normal(mean=5,sd=1)"
    run = command(asked)
    assert run.status
    assert re.search(r"laws\.py has its own law of that name; rename", run.err)
    assert command("analyze cold-standby").status == 0
    (folder / "laws.py").write_text("import mrt\nmrt.register_law('mine', mrt.Normal)  # 'normal'")
    assert command(asked).status == 0


@pytest.mark.usefixtures("laws_read_afresh")
def test_nor_does_the_law_of_an_installed_package(monkeypatch, tmp_path):
    (about := tmp_path / "site/tiny-1.0.dist-info").mkdir(parents=True)
    (about / "entry_points.txt").write_text("[mrt.laws]\nnormal=tiny:normal\n")
    monkeypatch.syspath_prepend(about.parent)
    with pytest.raises(mrt.ModelError, match="tiny:normal has its own law of that name; rename"):
        mrt.analyze(model("cold-standby", repair="normal(mean=5, sd=1)"))


def test_listing_runs_no_code_from_the_current_folder(tmp_path):
    for name in ("trap.py", "networkx.py"):
        Path(name).write_text("open('sprung', 'w')")
    Path("trap-1.dist-info").mkdir()
    Path("trap-1.dist-info/entry_points.txt").write_text("[mrt.models]\nsnare = trap:model\n")
    environment = os.environ | {"MRT_CATALOG_PATH": f".{os.pathsep}"}
    output = subprocess.check_output(
        [sys.executable, "-m", "mrt", "catalog"], env=environment, text=True
    )
    assert "not tried" in output
    assert not Path("sprung").exists()
