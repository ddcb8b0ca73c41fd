"""Features that plug-ins give a name in a system's file."""

import importlib
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from helpers import close

import mrt

TRIP = """
from dataclasses import dataclass
import mrt

@dataclass(frozen=True)
class Trip(mrt.features.Feature):
    time: str
    armed: bool = True

    def events(self, plant):
        for place in plant.units() if self.armed else ():
            after = plant.with_unit(place, "").queued("repair")
            yield mrt.features.Event("trip", self.time, after, ("unit", place))
"""
KEYS = {"time": "exponential(rate=r)"}


def fan(features):
    unit = {"life": "exponential(rate=1)", "repair": "exponential(rate=9)", "features": features}
    return mrt.system(up="fan", components={"fan": unit}, parameters={"r": 3})


class Running(mrt.features.Feature):
    def rewards(self, plant):
        return {"running": len(plant.units())}


def test_a_folder_s_feature_is_named_in_a_file_and_saved(monkeypatch, command):
    Path("plant").mkdir()
    Path("plant/more.py").write_text(TRIP + "mrt.register_feature('false_trip', Trip)")
    monkeypatch.setenv("MRT_CATALOG_PATH", "plant")
    mrt.register_feature("running", Running)
    for suffix in ("toml", "json", "graphml"):
        mrt.save(fan({"FalseTrip": KEYS, "running": {}}), f"a.{suffix}")
        measures = command(f"analyze a.{suffix} --set r=2 --json").json["measures"]
        assert (measures["mtsf"], measures["running"]) == close((1 / 3, 0.75))
    assert mrt.analyze(fan({"false_trip": KEYS | {"armed": "false"}})).mtsf == close(1)
    assert not command("catalog").err
    with pytest.raises(mrt.ModelError, match="false_trip: has no time; its keys are time, armed"):
        fan({"false_trip": {}})
    with pytest.raises(mrt.ModelError, match="did you mean 'false_trip'"):
        fan({"false_trap": {}})


@pytest.mark.parametrize("by_name", [True, False])
def test_so_is_a_package_s(monkeypatch, tmp_path, by_name):
    (about := tmp_path / "site/trips-1.0.dist-info").mkdir(parents=True)
    (about / "entry_points.txt").write_text("[mrt.features]\ntrip = trips:Trip\n")
    (about.parent / "trips.py").write_text(TRIP)
    monkeypatch.syspath_prepend(about.parent)
    try:
        given = {"trip": KEYS} if by_name else [importlib.import_module("trips").Trip(**KEYS)]
        mrt.save(fan(given), "a.toml")
        assert mrt.analyze("a.toml").mtsf == close(0.25)
    finally:
        sys.modules.pop("trips", None)


def test_what_a_file_could_not_give_back_is_refused():
    @dataclass
    class Limited(Running):
        limit: float | None = 1

    class Hidden(Limited):
        def __init__(self, other):
            self.other = other

    for name, kind, reason in (
        ("Inspection", Running, "built-in"),
        ("a", Running(), "subclass of Feature"),
        ("a", Hidden, "make it a dataclass"),
    ):
        with pytest.raises(mrt.MrtError, match=reason):
            mrt.register_feature(name, kind)
    mrt.register_feature("limited", Limited)
    for given, reason in (
        ([Running()], "register_feature"),
        ([Limited(None)], "limit is blank"),
        ([Limited(1), Limited(2)], "twice"),
    ):
        with pytest.raises(mrt.ModelError, match=reason):
            mrt.save(fan(given), "a.toml")
