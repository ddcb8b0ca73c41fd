"""The page's arrows, from the router of `mrt draw`."""

import json

import numpy as np
import pytest

from mrt.app.arrows import routed
from mrt.errors import ModelError


def node(x, y, kind="ellipse"):
    return {"kind": kind, "x": x, "y": y, "a": 50, "b": 27, "initial": x == 0}


def arrow(source, target):
    return {"from": source, "to": target, "a": 30, "b": 8}


def test_an_arrow_goes_round_the_state_between_its_ends():
    nodes = [node(0, 0), node(220, 0, "hexagon"), node(440, 0, "box")]
    (found,) = routed(nodes, [arrow(0, 2)])["arrows"]
    start, one, other, tip = (complex(point["x"], point["y"]) for point in found["points"])
    assert np.hypot(start.real / 50, start.imag / 27) == pytest.approx(1)
    assert max(abs(tip.real - 440) / 50, abs(tip.imag) / 27) == pytest.approx(1)
    assert abs((start + 3 * one + 3 * other + tip).imag / 8) > 27


@pytest.mark.parametrize("place", [0, 1, 1e7])
def test_states_on_top_of_each_other_or_far_apart_get_arrows(place):
    found = routed([node(0, 0), node(place, place)], [arrow(0, 1), arrow(1, 0), arrow(1, 1)])
    assert len(found["arrows"]) == 3
    json.dumps(found, allow_nan=False)


def test_more_than_the_page_draws_is_refused():
    with pytest.raises(ModelError, match="too large"):
        routed([node(0, 0)], [arrow(0, 0)] * 401)
