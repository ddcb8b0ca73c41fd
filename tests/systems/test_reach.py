"""Missions in phases, against sums of products; and large systems, which are given up early."""

import math
from itertools import pairwise, product

import numpy as np
import pytest
from helpers import close, fixed, rate
from scipy import integrate, stats

import mrt
from mrt.analysis.asking import backends_of
from mrt.analysis.questions import LONG_RUN, MTSF, VALUE, Question
from mrt.model.calendar import Calendar
from mrt.numerics.errors import OutOfReach
from mrt.systems.checking import check_system
from mrt.systems.rules import Rules
from mrt.systems.unfolding import SMALL, failures_survived, whole_graph

pytestmark = pytest.mark.filterwarnings("ignore::mrt.ModelWarning")

A, B = stats.weibull_min(2, scale=300), stats.weibull_min(1.5, scale=200)
LIFE_A, LIFE_B = "weibull(shape=2, scale=300)", "weibull(shape=1.5, scale=200)"
REPAIR = "lognormal(mean=100, cv=0.5)"
DUTIES = (
    "(phase == 1 and a and b and c) or (phase == 2 and a and (b or c))"
    " or (phase == 3 and (a or b or c)) or phase == 4"
)


def ask(system, question):
    return backends_of(check_system(system), 1e-6, simulates=False).ask(question)


def loss(system, *times):
    found = ask(system, Question("unreliability", times=np.array(times, float)))
    return found.columns[VALUE], found.method


def phases(*lengths, repeats=False):
    count = len(lengths) + (not repeats)
    return {
        "initial": "p0",
        "states": {f"p{i}": {"level": i + 1} for i in range(count)},
        "transitions": [
            {"from": f"p{i}", "to": f"p{(i + 1) % count}", "dist": fixed(length)}
            for i, length in enumerate(lengths)
        ],
    }


def mission(up=DUTIES, phase=None, **changes):
    parts = {"a": {"life": LIFE_A}, "b": {"life": LIFE_B}, "c": {"life": rate(0.003)}}
    parts = {name: keys | changes.get(name, {}) for name, keys in parts.items()}
    return mrt.system(up=up, components=parts | {"phase": phase or phases(10, 20, 30)})


@pytest.mark.parametrize("time", [1e-3, 5, 10, 25, 30, 45, 60, 1000])
def test_a_mission_is_a_sum_over_the_phases_in_which_units_fail(time):
    ends = [0, *np.minimum([10, 30, 60], time), math.inf]
    laws = A, B, stats.expon(scale=1 / 0.003)
    chances = [[law.cdf(end) - law.cdf(start) for start, end in pairwise(ends)] for law in laws]
    truth = sum(
        chances[0][a] * chances[1][b] * chances[2][c]
        for a, b, c in product(range(4), repeat=3)
        if not (min(a, b, c) > 0 and min(a, max(b, c)) > 1 and max(a, b, c) > 2)
    )
    [(value, low, high)], method = loss(mission(), time)
    assert value == close(truth, 1e-12)
    assert low <= value <= high < value * (1 + 1e-10)
    assert "unrepaired" in method


@pytest.mark.parametrize(("time", "last_peak"), [(7, 7), (25, 10), (65, 65), (80, 70)])
def test_like_aged_units_in_phases_that_repeat(time, last_peak):
    up = "a >= 38 or (phase == 2 and a >= 35)"
    system = mission(up, phases(10, 20, repeats=True), a={"count": 40, "age": 50})
    first, second = A.sf(50 + last_peak) / A.sf(50), A.sf(50 + time) / A.sf(50 + last_peak)
    truth = sum(stats.binom.pmf(n, 40, first) * stats.binom.sf(34, n, second) for n in (38, 39, 40))
    assert loss(system, time)[0][0, 0] == close(1 - truth, 1e-11)


def test_a_failure_that_helps_does_not_undo_an_earlier_one():
    system = mrt.system(up="a != 1", components={"a": {"life": rate(0.01), "count": 2}})
    assert loss(system, 50)[0][0, 0] == close(-math.expm1(-1), 1e-8)


def test_a_repaired_unit_beside_lives_that_span_the_phases():
    up = "(phase == 1 and a and b) or (phase == 2 and a and c) or phase == 3"
    system = mission(up, phases(10, 20), c={"repair": rate(0.2)})
    ready = 1 - 0.003 / 0.203 * -math.expm1(-0.203 * 10)

    def alive(t):
        return B.sf(min(t, 10)) * A.sf(t) * (ready * math.exp(-0.003 * (t - 10)) if t >= 10 else 1)

    rows, method = loss(system, 5, 20, 100)
    assert rows[:, 0] == close([1 - alive(t) for t in (5, 20, 30)], 1e-8)
    assert method == "calendar of fixed clocks"
    ending = mission(up.removesuffix(" or phase == 3"), phases(10, 20), c={"repair": rate(0.2)})
    mean = sum(integrate.quad(alive, *span, epsabs=1e-12)[0] for span in ((0, 10), (10, 30)))
    assert ask(ending, MTSF).columns[VALUE][0, 0] == close(mean, 1e-8)


def test_the_state_graph_of_a_mission_agrees_with_its_parts():
    graph = whole_graph(check_system(mission()), SMALL, until_down=True).model()
    question = Question("unreliability", times=np.array([3.0, 10, 29, 60, 90]))
    found = backends_of(graph, 1e-6, simulates=False).ask(question)
    assert found.columns[VALUE][:, 0] == close(loss(mission(), *question.times)[0][:, 0], 1e-7)


def calls(monkeypatch, owner, name):
    made, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: made.append(1) or method(*given))
    return made


@pytest.mark.parametrize("question", [LONG_RUN, Question("availability", times=[1e5])])
@pytest.mark.parametrize(("count", "repair"), [(3, 8), (5, 0.7)])
def test_a_calendar_ends_at_the_first_offset_too_many(monkeypatch, question, count, repair):
    modes = {"seen": {"share": 0.8}, "unseen": {"test": "proof"}}
    sensor = {"count": count, "life": rate(1e-6), "common_cause": rate(1e-7), "modes": modes}
    valve = {"life": rate(3e-6), "repair": fixed(24), "test": "stroke"}
    system = mrt.system(
        up="sensor >= 2 and valve",
        components={"sensor": sensor | {"repair": fixed(repair)}, "valve": valve},
        tests={"proof": {"every": 131400}, "stroke": {"every": 2190}},
    )
    stages = calls(monkeypatch, Calendar, "_leave")
    with pytest.raises(OutOfReach, match="different ages"):
        ask(system, question)
    assert len(stages) < 200


def fleets(up, crew, trucks, vans, life=4000, priority=0):
    unit = {"life": f"exponential(mean={life})", "repair": REPAIR, "crew": "shop"}
    parts = {"truck": unit | {"count": trucks}, "van": unit | {"count": vans, "priority": priority}}
    return mrt.system(up=up, components=parts, crews={"shop": {"size": crew}})


@pytest.mark.parametrize(
    ("system", "question"),
    [
        (fleets("truck + van >= 850", 8, 500, 500), LONG_RUN),
        (fleets("truck + van >= 850", 2, 500, 500), MTSF),
        (fleets("truck >= 335 and van", 8, 400, 1, priority=1), LONG_RUN),
        (fleets("truck >= 335 and van", 30, 400, 1, priority=1), LONG_RUN),
    ],
)
def test_a_busy_workshop_is_given_up_within_a_few_states(monkeypatch, system, question):
    states = calls(monkeypatch, Rules, "_lottery")
    with pytest.raises(OutOfReach):
        ask(system, question)
    assert len(states) < 2000


def test_a_workshop_that_is_seldom_busy_is_still_solved():
    found = ask(fleets("truck >= 59 and van", 8, 60, 1, life=1e8, priority=1), LONG_RUN)
    down = 100 / (1e8 + 100)
    truth = down + (1 - down) * stats.binom.sf(1, 60, down)
    assert found.estimate("unavailability").value == close(truth, 1e-5)


@pytest.mark.parametrize(
    ("up", "most"),
    [("truck + van >= 30", 5), ("truck >= 17 and van", 3), ("truck >= van - 1", 1), ("1", 40)],
)
def test_failures_that_a_system_survives(up, most):
    assert failures_survived(check_system(fleets(up, 2, 20, 20))) == most
