"""Clocks that run at a multiple of time, against closed forms and the simulator."""

import json
import math

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, stats

import mrt
from mrt.solvers import routes

WEIBULL = "weibull(shape=2, scale=100)"


def graph(edges, clocks, states, **options):
    G = nx.MultiDiGraph(clocks=clocks, initial=edges[0][0], **options)
    G.add_edges_from((source, target, {"clock": clock}) for source, target, clock in edges)
    nx.set_node_attributes(G, states)
    return G


def shared_load(law=WEIBULL, speed=2, **options):
    """The survivor of two units ages at `speed`. At 2 the pair lasts the mean of their lives."""
    edges = [("both", "b", "a"), ("both", "a", "b"), ("a", "none", "a"), ("b", "none", "b")]
    states = {"a": {"speeds": {"a": speed}}, "b": {"speeds": {"b": speed}}, "none": {"up": False}}
    return graph(edges, {"a": law, "b": law}, states, **options)


def two_loads(law, speed="k", k=3):
    """A life under a load that changes at the rate 1, and a repair of mean 1."""
    edges = [("low", "high", "load"), ("high", "low", "load"), ("down", "low", "repair")]
    edges += [("low", "down", "life"), ("high", "down", "life")]
    clocks = {"life": law, "load": "exponential(rate=1)", "repair": "exponential(rate=1)"}
    states = {"high": {"speeds": {"life": speed}}, "down": {"up": False}}
    return graph(edges, clocks, states, parameters={"k": k})


def mean_under_two_loads(mean, transform, k):
    """In the life's own time the load changes at the rates 1 and 1/k."""
    rate = 1 + 1 / k
    high = (mean - (1 - transform(rate)) / rate) / rate
    return mean - high + high / k


def only(monkeypatch, name):
    monkeypatch.setattr(routes, "ROUTES", [r for r in routes.ROUTES if r.name == name])


@pytest.mark.parametrize("route", ["phase expansion", "pole form"])
@pytest.mark.parametrize(
    ("law", "mean"), [(WEIBULL, 50 * math.sqrt(math.pi)), ("erlang(k=3, mean=7)", 7)]
)
def test_two_units_that_share_a_load(monkeypatch, route, law, mean):
    only(monkeypatch, route)
    result = mrt.analyze(shared_load(law))
    assert (result.method, result.mtsf) == ("phase expansion", pytest.approx(mean, rel=1e-6))


@pytest.mark.parametrize("route", ["few phases", "pole form"])
def test_the_curve_of_a_shared_load(monkeypatch, route):
    only(monkeypatch, route)
    found = mrt.analyze(shared_load("erlang(k=2, rate=1)")).reliability([0.5, 3])
    assert found == pytest.approx(stats.gamma(4).sf([1, 6]), abs=1e-6)


@pytest.mark.parametrize("k", [1e-3, 0.5, 3, 1e3])
@pytest.mark.parametrize(
    ("law", "mean", "transform"),
    [
        ("deterministic(value=2)", 2, lambda s: math.exp(-2 * s)),
        ("uniform(low=0, high=2)", 1, lambda s: -math.expm1(-2 * s) / (2 * s)),
        ("gamma(shape=1.5, rate=1)", 1.5, lambda s: (1 + s) ** -1.5),
        ("exponential(rate=2)", 0.5, lambda s: 2 / (2 + s)),
    ],
)
def test_one_clock_is_solved_by_a_change_of_time(law, mean, transform, k):
    result, life = mrt.analyze(two_loads(law, k=k)), mean_under_two_loads(mean, transform, k)
    assert result.mtsf == pytest.approx(life, rel=1e-9)
    assert result.availability == pytest.approx(life / (life + 1), rel=1e-9)


@pytest.mark.parametrize("law", ["exponential(rate=2)", "gamma(shape=1.5, rate=1)"])
@pytest.mark.parametrize("k", [0, 1])
def test_a_sweep_through_0_and_1(law, k):
    values = [1, 0, 0.5, 2]
    swept = mrt.sweep(two_loads(law, k=k), {"k": values})["mtsf"]
    alone = [mrt.analyze(two_loads(law, speed)).mtsf for speed in values]
    assert list(swept) == pytest.approx(alone, rel=1e-9)


def test_the_speed_0_is_a_pause():
    paused = two_loads(WEIBULL, None)
    paused.nodes["high"]["paused"] = ["life"]
    for G in (two_loads(WEIBULL, 0), two_loads(WEIBULL, k=0)):
        assert mrt.analyze(G).mtsf == mrt.analyze(paused).mtsf


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"speeds": {"life": "-k"}}, "state 'high', speeds, clock 'life': the speed is -3"),
        ({"speeds": {"lif": 2}}, "unknown clock 'lif'"),
        ({"speeds": {"repair": 2}}, "does not run here"),
        ({"speeds": [1, 2]}, "is not a table"),
        ({"paused": ["life"]}, "also under paused"),
    ],
)
def test_faults_name_their_place(attributes, message):
    G = two_loads(WEIBULL)
    G.nodes["high"].update(attributes)
    with pytest.raises(mrt.ModelError, match=message):
        mrt.analyze(G)


@pytest.mark.filterwarnings("ignore")
def test_fixed_clocks_race_and_tie_in_real_time():
    def race(speed):
        clocks = {"a": "deterministic(value=2)", "b": "deterministic(value=4)"}
        states = {"s": {"speeds": {"b": speed}}, "x": {"up": False}, "y": {"up": False}}
        return graph([("s", "x", "a"), ("s", "y", "b")], clocks, states)

    with pytest.raises(mrt.ModelError, match="tie"):
        mrt.analyze(race(2))
    assert mrt.analyze(race(8)).mtsf == pytest.approx(0.5)


def test_closed_forms_take_the_speed_of_an_exponential_clock_only():
    form = mrt.derive(two_loads("exponential(rate=2)")).measures["mtsf"]
    assert float(form.subs("k", 5)) == pytest.approx(
        mean_under_two_loads(0.5, lambda s: 2 / (2 + s), 5)
    )
    with pytest.raises(mrt.AnalysisError, match="speed"):
        mrt.derive(two_loads(WEIBULL)).measures["mtsf"]


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_files_keep_speeds(tmp_path, suffix):
    mrt.save(two_loads(WEIBULL), path := tmp_path / f"model.{suffix}")
    assert mrt.load(path).nodes["high"]["speeds"] == {"life": "k"}


@pytest.mark.parametrize("own", [[30, 50], "fast", {"fan": 1200}, {"life": "fast"}])
@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_a_saved_attribute_of_that_name_is_kept(tmp_path, suffix, own):
    G = two_loads(WEIBULL)
    G.nodes["high"].clear()
    G.nodes["high"]["NAME"] = own
    mrt.save(G, path := tmp_path / f"model.{suffix}")
    path.write_text(path.read_text().replace("NAME", "speeds"))
    with pytest.warns(mrt.ModelWarning, match="own_speeds"):
        assert json.dumps(mrt.load(path).nodes["high"]) == json.dumps({"own_speeds": own})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("k", [0, 3])
def test_a_graph_with_speeds_as_a_component(k):
    law, transform = "gamma(shape=1.5, rate=1)", lambda s: (1 + s) ** -1.5
    other = {"life": "exponential(rate=1)", "repair": "exponential(rate=3)"}
    system = mrt.system(components={"x": two_loads(law, k=k), "y": other}, up="x and y")
    alone = mrt.analyze(two_loads(law, k=k)).availability
    assert mrt.analyze(system).availability == pytest.approx(0.75 * alone)
    simulated = mrt.simulate(system, 1, rtol=0.01)
    assert simulated.availability == pytest.approx(0.75 * alone, rel=0.03)
    life = mean_under_two_loads(1.5, transform, 2)
    whole = mrt.configure(mrt.state_graph(system), {"k": 2})
    assert mrt.analyze(whole).availability == pytest.approx(0.75 * life / (life + 1))


def test_totals_of_a_shared_load():
    """The up time is half the sum of two lives."""
    G = shared_load("erlang(k=2, rate=1)")
    for state in ("both", "a", "b"):
        G.nodes[state]["rewards"] = {"work": 1}
    result = mrt.analyze(G)
    assert result.exceeds("work", 1.5, 5) == pytest.approx(stats.gamma(4).sf(3), rel=1e-5)
    assert result.discounted("work", 0.5) == pytest.approx((1 - 1.25**-4) / 0.5)
    assert result.time_to_failure_variance == pytest.approx(1)


@pytest.mark.filterwarnings("ignore")
def test_the_curve_of_a_fixed_clock_with_a_speed_is_simulated():
    G = graph([("on", "off", "a")], {"a": "deterministic(value=2)"}, {"off": {"up": False}})
    G.nodes["on"]["speeds"] = {"a": 4}
    assert list(mrt.analyze(G).reliability([0.4, 0.6])) == pytest.approx([1, 0])


@pytest.mark.parametrize("size", [3, 400])
def test_one_speed_in_every_state_rescales_the_law(size):
    """A queue, large enough for the sparse series."""

    def queue(law, speed):
        edges = [(n, n + 1, "come") for n in range(size)] + [(n + 1, n, "go") for n in range(size)]
        states = {n: {"up": n < 2, "speeds": {"go": speed}} for n in range(1, size + 1)}
        return mrt.analyze(graph(edges, {"come": "exponential(rate=1)", "go": law}, states))

    fast, short = queue("uniform(low=0, high=4)", 4), queue("uniform(low=0, high=1)", 1)
    assert fast.method == "subordinated chain"
    assert fast.measures == pytest.approx(short.measures, rel=1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("clock", ["life", "x"])
def test_a_speed_beside_a_calendar(clock):
    def tested(scales, speeds):
        edges = [("ok", "bad", "life"), *((s, "ok", c) for s in ("ok", "bad") for c in "xy")]
        clocks = {
            "life": f"erlang(k=2, mean={4 * scales.get('life', 1)})",
            "x": f"deterministic(value={2 * scales.get('x', 1)})",
            "y": "deterministic(value=3)",
        }
        G = graph(edges, clocks, {"ok": {"speeds": speeds}, "bad": {"up": False}})
        G.nodes["bad"]["speeds"] = {"x": speeds.get("x")}
        for *_, data in G.edges(data=True):
            data["priority"] = int(data["clock"] == "x")
        return mrt.analyze(G)

    fast, plain = tested({clock: 2}, {clock: 2}), tested({}, {})
    assert fast.availability == pytest.approx(plain.availability, rel=max(3 * fast.error, 1e-9))
    assert (fast.method == "simulation") == (clock == "x")


@pytest.mark.filterwarnings("ignore")
def test_a_rare_failure_is_simulated_at_its_speed():
    edges = [(0, 1, "a"), (1, 0, "repair"), (1, 2, "b"), (0, 1, "b"), (2, 0, "repair")]
    clocks = {"a": "exponential(rate=1e-4)", "b": "gamma(shape=1.5, mean=1e4)"}
    states = {1: {"speeds": {"b": 5, "repair": 0.25}}, 2: {"up": False}}
    G = graph(edges, clocks | {"repair": "uniform(low=0, high=1)"}, states)
    solved, simulated = mrt.analyze(G), mrt.simulate(G, 1, rtol=0.02)
    assert simulated.mtsf == pytest.approx(solved.mtsf, rel=0.06)


def test_exports_and_diagrams(tmp_path):
    G = two_loads("erlang(k=2, rate=7)")
    mrt.save(G, path := tmp_path / "model.prism")
    assert path.read_text().count("21.0:") == 2
    mrt.draw(G, path := tmp_path / "model.dot")
    assert "life at speed k" in path.read_text()


SMOOTH = ["exponential(rate=1)", "erlang(k=2, mean=1)", "weibull(shape=1.7, scale=1.2)"]


def random_graph(seed):
    rng = np.random.default_rng(seed)
    laws = [*SMOOTH, "uniform(low=0.2, high=1.5)", "deterministic(value=0.83)"]
    clocks = {"a": laws[seed % 5], "b": SMOOTH[rng.integers(3)], "c": SMOOTH[0]}
    edges = [(s, (s + 1) % 4, "c") for s in range(4)]
    edges += [
        (s, int(rng.integers(4)), c) for s in range(4) for c in "ab" if not s or rng.random() < 0.8
    ]
    states = {s: {"up": s < 3, "speeds": {}} for s in range(4)}
    for state, _, clock in edges:
        choices = [1, 0.4, 2.5] + [0] * (clock == "b" and state > 0)
        # With every other seed, the first clock stays exact over time.
        states[state]["speeds"][clock] = (
            1 if clock == "a" and seed % 2 else float(rng.choice(choices))
        )
    return graph(edges, clocks, states, ages={"a": 0.3 * (seed % 3 == 0)})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(15))
def test_random_graphs_agree_with_the_simulator(seed):
    G = random_graph(seed)
    solved, simulated = mrt.analyze(G), mrt.simulate(G, seed, rtol=0.005, times=[1.3])
    assert solved.method != "simulation"
    for name in ("mtsf", "availability", "failure_frequency"):
        assert solved.measures[name] == pytest.approx(simulated.measures[name], rel=0.02)
    assert solved.reliability(1.3) == pytest.approx(
        simulated.transient.columns["reliability"][0], abs=0.015
    )


@pytest.mark.parametrize("speed", [1e-4, 0.3, 1e4])
def test_fitted_phases_follow_an_extreme_speed(speed):
    """The first unit fails at x, and the other lasts until its age is x + speed (t - x)."""
    law, result = stats.weibull_min(2, scale=100), mrt.analyze(shared_load(speed=speed))
    for t in (20, 150):
        near = [t - gap for gap in (1e-3, 1e-2, 0.1)]
        alone, _ = integrate.quad(
            lambda x, t=t: 2 * law.pdf(x) * law.sf(x + speed * (t - x)), 0, t, points=near
        )
        assert result.reliability(t) == pytest.approx(law.sf(t) ** 2 + alone, abs=1e-6)
