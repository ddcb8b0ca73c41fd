"""Fixed clocks at known offsets are solved exactly, as one calendar."""

import math
from itertools import pairwise

import numpy as np
import plants
import pytest
from helpers import close, fixed, graph, rate
from scipy import integrate

import mrt
from mrt.model import calendar

CALENDAR = "calendar of fixed clocks"


def valves(first, second, failure=0.01):
    """Either of two valves suffices, and each is renewed by its own test."""

    def transitions(state):
        a, b = state
        if a:
            yield (0, b), {"dist": rate(failure)}
        if b:
            yield (a, 0), {"dist": rate(failure)}
        yield (1, b), {"clock": "a", "rewards": {"tests": 1}}
        yield (a, 1), {"clock": "b", "rewards": {"tests": 1}, "priority": 1}

    clocks = {"a": fixed(first), "b": fixed(second)}
    return mrt.explore((1, 1), transitions, lambda state: {"up": any(state)}, clocks=clocks)


def both_failed(t, first, second, failure=0.01):
    return np.expm1(-failure * (t % first)) * np.expm1(-failure * (t % second))


def integral(function, *dates):
    edges = np.unique(np.round(np.concatenate(dates), 12))
    return sum(integrate.fixed_quad(function, a, b, n=12)[0] for a, b in pairwise(edges))


@pytest.mark.parametrize("failure", [1e-12, 1e-7, 1e-4])
def test_staggered_tests(failure):
    def down(t):
        return np.expm1(-failure * t) * np.expm1(-failure * (t + 4380))

    result = mrt.analyze(plants.staggered(failure))
    assert result.method == CALENDAR
    assert result.unavailability == close(integral(down, [0, 4380]) / 4380, 1e-11)
    assert result.error < 1e-9


@pytest.mark.parametrize(
    ("first", "second", "period"),
    [(3, 7, 21), (0.3, 0.7, 2.1), (1 / 3, 0.5, 1), (math.pi, 1.5 * math.pi, 3 * math.pi)],
)
def test_intervals_need_not_divide_each_other(first, second, period):
    dates = [np.linspace(0, period, round(period / step) + 1) for step in (first, second)]
    result = mrt.analyze(valves(first, second))
    down = integral(lambda t: both_failed(t, first, second), *dates)
    assert result.method == CALENDAR
    assert result.unavailability == close(down / period)
    assert result.measures["tests"] == close(1 / first + 1 / second)


def test_mtsf_and_a_discounted_total():
    # Both valves are new every 6, and the second is tested at 3 between the first's at 2 and 4.
    G, dates, keep = valves(2, 3, 0.1), [0, 2, 3, 4, 6], {2: 0, 3: 1, 4: 0}
    chances, life = np.array([1.0, 0, 0]), 0.0

    def later(chances, t):
        """Both work, the first has failed, the second has."""
        one = np.exp(-0.1 * t)
        return np.array(
            [chances[0] * one**2, *((chances[0] * (1 - one) + c) * one for c in chances[1:])]
        )

    for start, end in pairwise(dates):
        life += integral(lambda t, now=chances: later(now, t).sum(axis=0), [0, end - start])
        chances = later(chances, end - start)
        if end in keep:
            chances[0], chances[1 + keep[end]] = chances[0] + chances[1 + keep[end]], 0
    result = mrt.analyze(G)
    assert result.mtsf == close(life / (1 - chances.sum()))
    down = integral(lambda t: both_failed(t, 2, 3, 0.1) * np.exp(-0.05 * t), dates)
    assert result.discounted("unavailability", 0.05) == close(down / -math.expm1(-0.3))


def test_curves_follow_the_calendar():
    times = np.array([0.5, 3, 6.9, 7, 20.5, 21, 100.25])
    found = mrt.analyze(valves(3, 7)).point_availability(times)
    assert found == close(1 - both_failed(times, 3, 7), 1e-11)


def test_a_brief_and_distant_overhaul_shows_in_the_curve():
    G = graph(
        ("on", "on", fixed(1), {"clock": "test"}),
        ("on", "off", fixed(60.5), {"clock": "overhaul"}),
        ("off", "on", fixed(1e-7)),
        down=["off"],
    )
    found = mrt.analyze(G).point_availability([50, 60.5 + 5e-8, 61])
    assert found == close([1, 0, 1], 0, 1e-9)


@pytest.mark.parametrize(("priority", "tests"), [(1, 9), (-1, 10)])
def test_priority_settles_a_tie(priority, tests):
    G = graph(
        (0, 0, fixed(0.1), {"clock": "test", "rewards": {"tests": 1}}),
        (0, 0, fixed(1), {"clock": "overhaul", "priority": priority, "restart": ["test"]}),
    )
    assert mrt.analyze(G).measures["tests"] == close(tests)


@pytest.mark.parametrize(
    ("life", "method", "rtol"),
    [(rate(0.05), CALENDAR, 1e-10), (mrt.Weibull(shape=2, scale=20), "phase expansion", 1e-6)],
)
def test_a_fixed_repair_that_starts_at_a_test_and_outlasts_the_next(life, method, rtol):
    G = graph(
        ("ok", "hidden", life, {"clock": "life"}),
        ("ok", "ok", None, {"clock": "test"}),
        ("hidden", "repair", None, {"clock": "test"}),
        ("repair", "repair", None, {"clock": "test"}),
        ("repair", "ok", fixed(5.5), {"clock": "repair"}),
        down=["hidden", "repair"],
        clocks={"test": fixed(4)},
    )
    # A new unit meets its first test after 2.5, and a cycle lasts until the next repair begins.
    cycle = 8 + 4 * life.sf(2.5 + 4 * np.arange(400)).sum()
    result = mrt.analyze(G)
    assert result.method == method
    assert result.availability == close(life.mean / cycle, rtol)


def test_bounded_repairs_that_end_before_the_next_date():
    failure, interval, low, high = 1e-4, 720, 4, 24

    def transitions(state):
        begun, units = state
        for i, unit in enumerate(units):
            put = {word: (*units[:i], word, *units[i + 1 :]) for word in ("ok", "hidden", "repair")}
            if unit == "ok":
                yield (begun, put["hidden"]), {"dist": rate(failure)}
            if unit == "repair":
                yield (
                    (begun, put["ok"]),
                    {"clock": f"r{i}", "dist": mrt.Uniform(low=low, high=high)},
                )
            found = put["repair"] if unit == "hidden" else units
            if begun or i == 0:
                yield (begun, found), {"clock": f"test{i}", "dist": fixed(interval)}
        if not begun:
            yield (True, units), {"clock": "stagger", "dist": fixed(interval / 2)}

    def down_after_repair(t):
        end = np.clip(t, low, high)
        working = np.exp(-failure * (t - end)) * -np.expm1(-failure * (end - low)) / failure
        return 1 - working / (high - low)

    def down(t):
        new, mended = -math.expm1(-failure * interval), down_after_repair(interval)
        found = new / (1 + new - mended)
        return found * down_after_repair(t) - (1 - found) * np.expm1(-failure * t)

    result = mrt.analyze(
        mrt.explore((False, ("ok", "ok")), transitions, lambda s: {"up": "ok" in s[1]})
    )
    truth = integral(lambda t: down(t) * down(t + 360), [0, low, high, 360]) / 360
    assert (result.method, result.unavailability) == (CALENDAR, close(truth))


def test_a_clock_that_is_paused_on_a_date_keeps_its_reading():
    G = graph(
        ("day", "night", fixed(16), {"clock": "shift"}),
        ("day", "day", fixed(40), {"clock": "service", "rewards": {"services": 1}, "priority": 1}),
        ("night", "day", mrt.Gamma(shape=2.5, mean=8)),
    )
    G.nodes["night"]["paused"] = ["service"]
    result = mrt.analyze(G)
    assert result.method == CALENDAR
    assert result.measures["services"] == close(16 / 24 / 40)


def test_a_clock_that_is_dropped_between_dates_does_not_expire():
    G = graph(
        ("armed", "late", fixed(2), {"clock": "deadline"}),
        ("armed", "safe", rate(0.5)),
        ("armed", "armed", fixed(1.5), {"clock": "tick"}),
        ("safe", "armed", fixed(1.5), {"clock": "tick"}),
        ("late", "armed", fixed(1.5), {"clock": "tick"}),
        down=["late"],
    )
    result = mrt.analyze(G)
    assert result.method == CALENDAR
    assert result.unavailability == close(math.exp(-1) / (1.5 + 1.5 * math.exp(-0.75)))


def test_a_calendar_that_never_repeats_is_simulated_and_says_so(monkeypatch):
    monkeypatch.setattr(calendar, "_MOST_DATES", 50)
    G = graph(
        (0, 0, fixed(1), {"clock": "a", "rewards": {"tests": 1}}),
        (0, 0, fixed(math.sqrt(2)), {"clock": "b", "priority": 1}),
    )
    with pytest.warns(mrt.AccuracyWarning, match="clock 'a' and clock 'b' does not repeat"):
        result = mrt.analyze(G, rtol=0.05)
    assert result.measures["tests"] == close(1, 0.05)
