"""Clocks of different ages: the expansion and its error estimate, against closed forms."""

import math

import plants
import pytest
from helpers import close, fixed, graph, in_series, model, rate

import mrt

LIVES = [
    lambda mean: mrt.Weibull(shape=0.7, mean=mean),
    lambda mean: mrt.Weibull(shape=3, mean=mean),
    lambda mean: mrt.Weibull(shape=6, mean=mean),
    lambda mean: mrt.Lognormal(mean=mean, cv=1.3),
    lambda mean: mrt.Gamma(shape=2.5, mean=mean),
    lambda mean: mrt.Erlang(k=12, mean=mean),
]


def assert_honest(result, measure, truth):
    assert result.method == "phase expansion"
    assert abs(result.measures[measure] / truth - 1) <= result.error <= 1e-6


@pytest.mark.parametrize("life", LIVES, ids=lambda life: str(life(1)))
@pytest.mark.parametrize(
    ("ratio", "repair"),
    [(10, fixed(1)), (1e3, mrt.Uniform(low=0, high=2)), (1e6, mrt.Lognormal(mean=1, cv=0.5))],
    ids=str,
)
def test_two_independent_units(life, ratio, repair):
    G = model(
        "independent-parallel",
        life1=life(ratio),
        life2=life(2 * ratio),
        repair1=repair,
        repair2=mrt.Weibull(shape=2, mean=3),
    )
    assert_honest(mrt.analyze(G), "unavailability", 1 / (1 + ratio) * 3 / (3 + 2 * ratio))


@pytest.mark.parametrize(("law", "ratio"), [(0, 30), (1, 1000), (3, 30), (3, 1000), (4, 1000)])
def test_two_long_lives_whose_early_tails_decide_failure(law, ratio):
    life = LIVES[law]
    parts = [model("cold-standby", life=life(mean), repair=rate(1)) for mean in (ratio, 2 * ratio)]
    one, other = (mrt.analyze(part).unavailability for part in parts)
    assert_honest(mrt.analyze(in_series(*parts)), "unavailability", one + other - one * other)


@pytest.mark.parametrize("scale", [100, 1e4, 1e5])
def test_a_long_life_against_a_wait_and_a_repair(scale):
    wait, repair = mrt.Gamma(shape=1.5, rate=1), mrt.Gamma(shape=2.2, rate=1)
    life = mrt.Weibull(shape=3, scale=scale)
    moments = [math.gamma(3.7 + 3 * n) / math.gamma(3.7) / scale ** (3 * n) for n in range(1, 6)]
    failing = sum((-1) ** n * moment / math.factorial(n + 1) for n, moment in enumerate(moments))
    result = mrt.analyze(model("late-repair", life=life, wait=wait, repair=repair))
    assert_honest(result, "mtsf", life.mean * (1 + 1 / failing))


def test_the_embedded_chain_is_still_given():
    result = mrt.analyze(model("max-redundancy-time"))
    shares, cycles = result.embedded_stationary, result.mean_cycle
    cycle = sum(shares[point] * cycles[point] for point in shares)
    visits = result.state_probabilities["S7"] / result.mean_sojourn["S7"]
    assert shares["S7"] / cycle == close(visits, 1e-6)


def test_three_fixed_delays_of_different_ages_are_simulated_and_say_so():
    G = plants.parallel(3, 1, rate(0.2), fixed(math.pi))
    with pytest.warns(mrt.AccuracyWarning, match="simulated.*run at different ages"):
        result = mrt.analyze(G, rtol=0.01)
    low, high = result.intervals["unavailability"]
    assert result.method == "simulation"
    assert result.error > 1e-4
    assert result.unavailability == close((math.pi / (5 + math.pi)) ** 3, 0, 1.5 * (high - low))


def test_an_expansion_too_large_to_build_is_simulated():
    lives = [
        ("a", "a", mrt.Weibull(shape=2, mean=1 + i), {"clock": f"c{i}", "rewards": {f"n{i}": 1}})
        for i in range(12)
    ]
    with pytest.warns(mrt.AccuracyWarning, match="phase expansion would have"):
        result = mrt.analyze(graph(*lives), rtol=0.06)
    assert result.measures["n3"] == close(1 / 4, 0.02)
