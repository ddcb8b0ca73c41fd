"""The block diagram of a least capacity."""

import pandas as pd
import pytest

import mrt
from mrt.output.diagrams.blocks import block_diagram
from mrt.output.diagrams.structure import Block, Parallel, Series, structure_of
from mrt.systems.checking import check_system

UNIT = {"life": "exponential(mean=100)", "repair": "exponential(mean=1)"}


def structure(up):
    parts = {"a": UNIT | {"count": 3}, "b": UNIT, "c": UNIT}
    return structure_of(check_system(mrt.system(up=up, components=parts)))


@pytest.mark.parametrize(
    ("up", "parts"),
    [
        (
            "min(1, 0.4*a, b, c) >= 0.7",
            [Block("a", 2, "40%"), Block("b", 1, "100%"), Block("c", 1, "100%")],
        ),
        ("min(40*a, 90*b) > 0 and c", [Block("a", 1, "40"), Block("b", 1, "90"), Block("c", 1)]),
        (
            "min(100, 40*a, 60*b + 50*c) > 0",
            [Block("a", 1, "40%"), Parallel((Block("b", 1, "60%"), Block("c", 1, "50%")))],
        ),
        (
            "min(100, 20*a + 60*b, 100*c) >= 80",
            [
                Parallel((Block("a", None, "20%"), Block("b", None, "60%")), demand="≥ 80%"),
                Block("c", 1, "100%"),
            ],
        ),
    ],
)
def test_a_threshold_on_a_least_capacity_is_a_series(up, parts):
    assert structure(up) == Series(tuple(parts))


@pytest.mark.parametrize("up", ["min(a, 3*b, 3*c) != 1", "min(a, b) >= c", "min(a, 1 + b - c) > 0"])
def test_other_conditions_on_it_are_not(up):
    assert structure(up) is None


def plant(stages):
    tags = [f"P-{100 + i}" for i in range(stages)]
    columns = {"description": "Cooling water pumps", "count": 3, "active": 2, "crew": "mech"}
    return mrt.load(pd.DataFrame({"tag": tags, "mtbf": 1000, "mttr": 5} | columns))


@pytest.mark.parametrize("stages", [1, 30])
def test_a_list_shows_its_stages_and_fits_a_page(stages):
    dot = mrt.draw(system := plant(stages)).dot
    for text in ("Cooling water pumps", "3 × 50%", "2 duty, 1 standby"):
        assert dot.count(text) == stages
    assert "is up while" not in dot
    about = dict.fromkeys(system.contents["components"], "Cooling water pumps")
    sheet = block_diagram(check_system(system), descriptions=about)
    assert sheet.width < 800
    assert sheet.height < 1100
