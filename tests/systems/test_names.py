"""Rewards in formulas, and names in backticks."""

import pytest
from helpers import close, rate

import mrt

UNIT = {"life": rate(1), "repair": rate(3)}


@pytest.mark.parametrize("crew", [{}, {"crew": "c"}])
def test_a_tag_in_backticks_is_a_name_like_any_other(crew):
    def measures(pump, valve):
        parts = {pump: UNIT | crew | {"count": 2}, valve: UNIT | crew}
        rewards = {"flow": f"min(`{pump}`/2, `{valve}`)"}
        crews = {"crews": {"c": {}}} if crew else {}
        system = mrt.system(up="flow > 0", components=parts, rewards=rewards, **crews)
        assert list(mrt.importance(system)["component"]) == [valve, pump]
        assert mrt.analyze(mrt.state_graph(system)).mtsf == close(mrt.analyze(system).mtsf, 1e-6)
        return mrt.analyze(system).measures

    assert measures("P\N{EN DASH}101 A/B", "and") == close(measures("pump", "valve"))


def test_a_reward_stands_for_its_formula():
    rewards = {"flow": "50 * a", "income": "2 * flow - 10"}
    found = mrt.analyze(mrt.system(up="income > 0", components={"a": UNIT}, rewards=rewards))
    assert (found.availability, found.measures["income"]) == close((0.75, 65))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"up": "P-101"}, "write `P-101`, with the backticks"),
        ({"up": "`P-101"}, "one at each end"),
        ({"up": "x", "rewards": {"x": "y", "y": "x"}}, "defined by itself"),
        ({"up": "x", "rewards": {"x": "nothing"}}, "reward 'x': unknown name 'nothing'"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(mrt.ModelError, match=message):
        mrt.analyze(mrt.system(components={"P-101": UNIT}, **keys))
