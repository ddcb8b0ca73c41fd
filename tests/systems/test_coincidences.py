"""In a system with conditions, fixed times that end together are one instant."""

import numpy as np
import pytest

import mrt

EXP, FIXED = "exponential(mean={})".format, "deterministic(value={})".format
NIGHT = {"night": {"every": 24, "first": 16, "lasts": 8}}
OTHER = {"life": EXP(500), "repair": EXP(2)}


def battery(wanted):
    edges = [
        {"from": "charged", "to": "flat", "dist": FIXED("hours"), "when": wanted},
        {"from": "flat", "to": "charged", "dist": FIXED(0), "when": f"not ({wanted})"},
    ]
    return {"initial": "charged", "transitions": edges, "states": {"flat": {"level": 0}}}


def lamp(hours, up="(battery or not night) and bulb", **keys):
    parts = {"battery": battery("night"), "bulb": OTHER}
    return mrt.system(up=up, components=parts, periods=NIGHT, parameters={"hours": hours}, **keys)


def by_all_ways(system, names):
    """The solved values, which the whole graph and the simulator must confirm."""
    solved = mrt.analyze(system, measures=names).measures
    whole = mrt.analyze(mrt.state_graph(system), measures=names).measures
    assert whole == pytest.approx(solved, rel=1e-5)
    found = mrt.simulate(system, rtol=0.02)
    for name in names:
        low, high = found.intervals[name]
        assert abs(found.measures[name] - solved[name]) <= high - low + 1e-9 < 0.2 * solved[name]
    return solved


def test_a_battery_that_lasts_just_the_night_is_enough():
    found = by_all_ways(lamp(8), ["mtsf", "failure_frequency"])
    assert (found["mtsf"], found["failure_frequency"]) == pytest.approx((500, 1 / 502))


def test_one_that_lasts_a_little_less_fails_each_morning():
    found = by_all_ways(lamp(7.99), ["mtsf", "failure_frequency"])
    assert found["mtsf"] == pytest.approx(-500 * np.expm1(-23.99 / 500))


def test_a_sweep_may_pass_through_the_tie():
    table = mrt.sweep(lamp(6, idle_when_down=True), {"hours": [7, 8, 9]})
    assert table["mtsf"].tolist() == pytest.approx([-500 * np.expm1(-23 / 500), 500, 500])


def test_a_repair_that_ends_as_the_stop_begins_is_no_spell_of_uptime():
    """The unit fails after 4 hours of each day, and its repair takes the other 12."""
    unit = {"life": FIXED(4), "repair": FIXED(12), "runs": "not night"}
    system = mrt.system(
        up="unit and other", components={"unit": unit, "other": OTHER}, periods=NIGHT
    )
    found = by_all_ways(system, ["failure_frequency"])
    assert found["failure_frequency"] == pytest.approx((1 + 4 / 500) * 500 / 502 / 24, rel=1e-6)


def test_a_failure_that_is_mended_at_once_still_counts():
    unit = {"life": FIXED(16), "repair": FIXED(0), "runs": "not night"}
    system = mrt.system(up="unit or night", components={"unit": unit}, periods=NIGHT)
    assert mrt.analyze(system).mtsf == pytest.approx(16)
    assert mrt.simulate(system).measures["mtsf"] == pytest.approx(16)


def test_clocks_that_cannot_coincide_add_no_state():
    unit = {"life": EXP(100), "repair": FIXED(8), "runs": "not night"}
    assert len(mrt.state_graph(mrt.system(up="u", components={"u": unit}, periods=NIGHT))) == 4


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
@pytest.mark.parametrize("seed", range(8))
def test_the_solvers_and_the_simulator_agree_in_whole_hours(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def unit(*runs):
        life = pick("geometric(p=0.2)", "discrete(values=[1, 2, 4], probs=[0.2, 0.3, 0.5])")
        return {"life": life, "repair": FIXED(pick(1, 2, 3)), "runs": pick("1", *runs)}

    system = mrt.system(
        up=pick("a and b", "a or b", "a or p", "(a or b) and not p", "a + b + p == 2"),
        components={"a": unit("not p"), "b": unit("not a", "p")},
        periods={"p": {"every": 4, "first": pick(1, 2), "lasts": pick(1, 2)}},
    )
    by_all_ways(system, ["failure_frequency", "availability"])
