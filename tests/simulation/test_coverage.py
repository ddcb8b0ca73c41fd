"""About 95% of intervals hold the exact answers, whatever the kind of model."""

import math

import numpy as np
import pytest
from helpers import fixed, graph, rate
from scipy import stats

import mrt
from mrt.analysis.asking import simulator_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.questions import LONG_RUN, MTSF, VALUE, Question
from mrt.io.sources import as_source
from mrt.systems.checking import check_system

SEEDS = 24
WEAR = "weibull(shape=2, mean=100)"


def system(up, crew=0, **unit):
    crews = {"crews": {"c": {"size": crew}}} if crew else {}
    parts = {"a": unit | ({"crew": "c"} if crew else {})}
    return check_system(mrt.system(up=up, components=parts, **crews))


def ageing():
    """Units with a repairer each are independent."""
    plant = system("a >= 5", count=6, life=WEAR, repair="lognormal(mean=5, cv=0.7)")
    down = 5 / 105
    truth = {"unavailability": stats.binom.sf(1, 6, down), "repairs": 6 / 105}
    return plant, LONG_RUN, truth | {"failure_frequency": stats.binom.pmf(2, 6, down) * 2 / 5}


def queueing():
    """Exponential lives queue for one repairer as Takács says."""
    terms = [1.0]
    for j in range(1, 8):
        terms.append(terms[-1] * (8 - j) / j * math.expm1(j * 5 / 100))
    busy = 1 - 1 / (1 + 8 * 5 / 100 * sum(terms))
    plant = system("a >= 8", crew=1, count=8, life=rate(0.01), repair=fixed(5))
    return plant, LONG_RUN, {"unavailability": busy, "repairs": busy / 5}


def unrepaired():
    """The last of three Weibull lives, by inclusion and exclusion."""
    return system("a", count=3, life=WEAR), MTSF, {VALUE: 100 * (3 - 3 / 2**0.5 + 1 / 3**0.5)}


def unrepaired_mission():
    chance = mrt.Weibull(shape=2, mean=100).cdf(np.array([2.0]))[0] ** 3
    return system("a", count=3, life=WEAR), Question("unreliability", times=[2]), {VALUE: chance}


def heavy_tailed():
    G = graph(("up", "down", rate(0.01)), ("down", "up", stats.lomax(1.5)), down=["down"])
    return as_source(G).model(), LONG_RUN, {"unavailability": 2 / 102, "failure_frequency": 1 / 102}


def rare():
    plant = system("a", count=3, life="weibull(shape=2, mean=1e4)", repair="gamma(shape=2, mean=1)")
    down = (1 / 10_001) ** 3
    return plant, LONG_RUN, {"unavailability": down, "failure_frequency": 3 * down}


def rare_life():
    G = mrt.standby(units=2, life=rate(1e-6), repair=fixed(2))
    return as_source(G).model(), MTSF, {VALUE: (1 + 1 / -math.expm1(-2e-6)) / 1e-6}


KINDS = [ageing, queueing, unrepaired, unrepaired_mission, heavy_tailed, rare, rare_life]


def test_about_95_percent_of_intervals_hold_the_truth():
    held = {}
    for kind in KINDS:
        subject, question, truth = kind()
        for seed in range(SEEDS):
            found = simulator_of(subject, 0.1, Sampling(seed, 0.1, events=5e5)).ask(question)
            for name, value in truth.items():
                estimate = found.estimate(name)
                assert estimate.error < 0.5, (kind.__name__, name)
                held.setdefault(kind.__name__, []).append(estimate.low <= value <= estimate.high)
    # At 95%, under 80% of 24 comes once in 170 tries.
    assert {kind: np.mean(own) for kind, own in held.items() if np.mean(own) < 0.8} == {}
    assert 0.92 < np.mean(np.concatenate(list(held.values()))) < 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_second_regime_that_no_history_reaches_opens_the_interval(seed):
    """Beyond 15 failed units the others fail ten times as fast."""
    edges = [(i, i + 1, rate(0.3 if i < 15 else 3)) for i in range(40)]
    G = graph(*edges, *[(i + 1, i, rate(1)) for i in range(40)], down=range(6, 41))
    with pytest.warns(mrt.AccuracyWarning, match="seen too seldom.*larger budget"):
        low, high = mrt.simulate(G, seed, budget=1e6).intervals["unavailability"]
    assert low < mrt.analyze(G).unavailability < high


def test_a_queue_that_builds_slowly_is_waited_for():
    """The crew is always busy in the end, so as many units run as keep it so."""
    plant = system("a >= 90", crew=2, count=100, life=rate(1 / 4000), repair=rate(1 / 100))
    found = simulator_of(plant, 0.02, Sampling(0, 0.02, events=2e7)).ask(LONG_RUN)
    chances = np.cumprod([1, *((100 - k) / 40 / min(k + 1, 2) for k in range(100))])
    value, low, high = found.estimate("unavailability")
    assert abs(value - chances[11:].sum() / chances.sum()) < high - low < 0.05
