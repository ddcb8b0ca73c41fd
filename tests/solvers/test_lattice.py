"""Models in discrete time, against closed forms, the simulator and their own derivations."""

import math

import networkx as nx
import numpy as np
import pytest
import sympy
from helpers import close, fixed, graph, model, rate

import mrt
from mrt.solvers.methods import LATTICE


def pair(life, repair):
    return model("discrete-standby", life=life, repair=repair)


def any_law(rng):
    chance = float(rng.uniform(0.2, 0.6))
    return rng.choice(
        [
            f"geometric(p={chance})",
            f"geometric(p={chance}, location=0.5)",
            f"discrete_weibull(q={1 - chance / 2}, beta=2)",
            f"discrete(values=[1, 1.5, 4], probs=[{chance}, 0.1, {0.9 - chance}])",
            f"scipy.binom(n=4, p={chance}, loc=1)",
            "deterministic(value=2)",
        ]
    ).item()


def random_model(seed, laws=None):
    """A geometric ring keeps it irreducible. It has pauses, restarts, branches and an instant."""
    rng = np.random.default_rng(seed)
    size, laws = int(rng.integers(3, 5)), laws or {name: any_law(rng) for name in "abc"}
    ranks = dict(zip([*laws, "ring"], rng.permutation(len(laws) + 1).tolist(), strict=True))
    G = nx.MultiDiGraph(initial=0, clocks=laws | {"ring": "geometric(p=0.25)"})
    for state in range(size):
        G.add_node(state, up=state < size - 1, paused=[], rewards={"work": state})
        G.add_edge(state, (state + 1) % size, clock="ring", priority=ranks["ring"])
        for clock in rng.permutation(list(laws)).tolist()[: 3 if state == 0 else 2]:
            if state == 1 and rng.random() < 0.5:
                G.nodes[state]["paused"].append(clock)
                continue
            for prob in (0.25, 0.75):
                edge = {"clock": clock, "prob": prob, "priority": ranks[clock]}
                edge["restart"] = [str(rng.choice(list(laws)))] if rng.random() < 0.2 else []
                target = "gate" if rng.random() < 0.15 else int(rng.integers(size))
                G.add_edge(state, target, rewards={"jobs": 1}, **edge)
    if "gate" in G:
        G.add_edge("gate", 0, dist=fixed(0))
    return G


def assert_within(simulated, values):
    """Twice the 95% interval, since hundreds of values are compared."""
    for name, value in values.items():
        (low, high), found = simulated.intervals[name], simulated.measures[name]
        assert 2 * low - found - 1e-12 <= value <= 2 * high - found + 1e-12, name


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
@pytest.mark.parametrize("seed", range(6))
def test_random_models_agree_with_the_simulator(seed):
    G, times = random_model(seed), [1, 2.5, 6]
    G.graph["ages"] = {"a": 1.5} if seed % 2 else {}
    found, simulated = mrt.analyze(G), mrt.simulate(G, seed, 0.04, times=times)
    assert found.method == LATTICE
    assert_within(simulated, found.measures)
    table = found.transient(times)
    for name, column in table.columns.items():
        margin = np.ptp(simulated.transient.intervals[name], axis=1)
        assert (abs(column - simulated.transient[name]) <= margin + 1e-9).all(), name


@pytest.mark.parametrize("p", [0.1, 1e-9])
def test_a_geometric_pair(p):
    early = {f"by_{i}": f"unreliability({t})" for i, t in enumerate([1.9, 2, 2.9])}
    G, r = pair(f"geometric(p={p})", "geometric(p=0.4)"), 0.4
    found = mrt.analyze(mrt.configure(G, measures=early))
    late = p * (1 - r) / (r + p * (1 - r))
    assert found.mtsf == close((1 + late) / (p * late), 1e-13)
    assert found.measures["failure_frequency"] == close(
        p * late / ((1 - late) * (1 - p) + p / r), 1e-13
    )
    assert [found.measures[f"by_{i}"] for i in range(3)] == close(
        [0, *[p * p * (1 - r)] * 2], 1e-12
    )
    assert found.point_availability(1e30) == close(found.availability, 1e-12)
    if p < 1e-6:
        assert found.reliability(3 * found.mtsf) == close(math.exp(-3), 1e-8)


@pytest.mark.parametrize(("life", "repair"), [(0.99, 0.7), (0.9999, 0.2)])
def test_a_discrete_weibull_pair(life, repair):
    k = np.arange(2000.0)
    lasts, mends = life ** (k**2), repair ** (k**1.5)
    late = -np.diff(lasts) @ mends[1:]
    laws = mrt.DiscreteWeibull(q=life, beta=2), mrt.DiscreteWeibull(q=repair, beta=1.5)
    found = mrt.analyze(pair(*laws))
    assert found.mtsf == close(lasts.sum() * (1 + 1 / late))
    assert found.availability == close(lasts.sum() / (lasts + mends - lasts * mends).sum())
    assert found.error < 1e-9
    # Far out, the curve has settled; it must still hold the whole mean.
    near, far = found.reliability([50 * lasts.sum(), found.mtsf])
    assert math.log(near / far) == close(1 - 50 * lasts.sum() / found.mtsf, 0.05)


def test_a_failure_that_only_a_far_tail_causes():
    found = mrt.analyze(pair(fixed(10), "discrete_weibull(q=0.5, beta=2)"))
    assert found.mtsf == close(10 * 2.0**100)


def test_the_law_of_the_first_failure_and_measures_at_a_time():
    G = graph(("u", "d", "geometric(p=0.1, location=0.5)"), down="d")
    G.graph["measures"] = {
        "median": "failure_time(0.5)",
        "sum": "total(uptime, 2.75)",
        "worth": "discounted(uptime, 0.3)",
        "early": "discounted(uptime, 0.3, 2)",
    }
    found, fade = mrt.analyze(G), math.exp(-0.3)
    assert found.measures["median"] == 7.5
    assert found.measures["sum"] == close(1.5 + 0.9 + 0.25 * 0.81)
    assert found.measures["worth"] == close((1 - fade**1.5 * 0.1 / (1 - 0.9 * fade)) / 0.3)
    assert found.measures["early"] == close((1 - 0.1 * fade**1.5 - 0.9 * fade**2) / 0.3)
    assert found.time_to_failure_variance == close(90)


def test_a_tie_needs_a_priority_only_if_it_can_happen():
    odd, even = (mrt.Empirical(values=values) for values in ([1, 3], [2, 4]))
    assert mrt.analyze(graph(("u", "d", odd), ("u", "u", even), down="d")).mtsf == close(7 / 3)
    with pytest.raises(mrt.ModelError, match="a tie"):
        mrt.analyze(graph(("u", "d", odd), ("u", "u", "geometric(p=0.5)"), down="d"))


def test_a_geometric_clock_that_cannot_be_due_keeps_no_age():
    G = mrt.load("discrete-standby")
    G.graph["general"] = []
    assert mrt.regenerative_states(G) == {"one", "none"}
    assert mrt.analyze(G).embedded_chain.nodes["none"]["mean_cycle"] == close(4)


@pytest.mark.parametrize("life", [rate(0.1), "weibull(shape=2, mean=10)"])
def test_beside_continuous_laws(life):
    found = mrt.analyze(G := pair(life, "geometric(p=0.4)"))
    assert found.error < 1e-6
    assert_within(mrt.simulate(G, rtol=0.05), found.measures)


@pytest.mark.parametrize("crew", [{}, {"crew": "fitter"}])
def test_a_system(crew):
    unit = {
        "count": 2,
        "life": "geometric(p=0.1)",
        "repair": "scipy.randint(low=1, high=4)",
        **crew,
    }
    system = mrt.system(up="unit", components={"unit": unit}, crews={"fitter": {}} if crew else {})
    found = mrt.analyze(system)
    assert LATTICE in found.method
    assert crew or found.unavailability == close(1 / 36)
    assert_within(mrt.simulate(system, rtol=0.05), found.measures)


def test_the_simulator_draws_long_lives():
    assert_within(
        mrt.simulate(graph((0, 1, "geometric(p=1e-9)"), down=[1]), rtol=0.05), {"mtsf": 1e9}
    )


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_a_failure_that_the_simulator_never_sees_is_not_ruled_out():
    G = pair("geometric(p=1e-6)", "geometric(p=0.4)")
    low, high = mrt.simulate(G, budget=1e6).intervals["unavailability"]
    assert low <= mrt.analyze(G).unavailability < high


@pytest.mark.parametrize(
    ("life", "repair"),
    [
        (rate(1e-6), "discrete_weibull(q=0.7, beta=1.5)"),
        (rate(1e-6), "discrete(values=[1, 5], probs=[0.9, 0.1])"),
    ],
)
def test_weighted_runs(life, repair):
    simulated = mrt.simulate(G := pair(life, repair), rtol=0.1, budget=4e6)
    assert simulated.sampling == "rare-event"
    assert_within(simulated, mrt.analyze(G).measures)


@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
@pytest.mark.parametrize("paused", [False, True])
def test_closed_forms(paused):
    G = pair("geometric(p=p)", "discrete(values=[1, 3], probs=[r, 1 - r])")
    if paused:
        G.add_node("away", paused=["repair"])
        G.add_edge("one", "away", dist="geometric(p=0.5)", priority=2)
        G.add_edge("away", "one", dist="geometric(p=0.25)")
    forms, found = mrt.derive(G, laws=True), mrt.analyze(G)
    values = G.graph["parameters"] | {"z": 0.5}
    for name in ("mtsf", "availability", "visits"):
        assert float(forms.measures[name].subs(values)) == close(found.measures[name])
    steps = np.arange(60)
    for name, curve in (
        ("reliability", found.reliability),
        ("availability", found.point_availability),
    ):
        assert float(forms.transforms[name].subs(values)) == close(curve(steps) @ 0.5**steps)


def test_a_general_repair_is_its_generating_function():
    forms, p = mrt.derive("discrete-standby"), sympy.Symbol("p")
    g = sympy.Function("pgf_repair")(1 - p) / (1 - p)
    assert sympy.simplify(forms.measures["mtsf"] - (2 - g) / (p * (1 - g))) == 0
    assert "Limit((1 - z)*A^{*}(z), z, 1)" in forms.text()
    assert "Laplace" not in forms.text()
    assert not mrt.derive("discrete-standby", laws=True).curves
