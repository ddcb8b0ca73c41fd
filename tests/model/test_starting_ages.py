"""Clocks that are not new at the start."""

import itertools
import json
import math
import pickle

import mpmath
import networkx as nx
import numpy as np
import pytest
import sympy
from helpers import close, fixed, graph, rate
from scipy import integrate, stats

import mrt
from mrt.laws.residual import residual
from mrt.laws.text import read_law

WEAR = "weibull(shape=3, scale=40)"


def unit(life=WEAR, age=30, **attributes):
    return graph(
        ("U", "D", None, {"clock": "life"}),
        ("D", "U", None, {"clock": "repair"}),
        down=["D"],
        clocks={"life": life, "repair": "exponential(mean=10)"},
        **{"ages": {"life": age}} | attributes,
    )


def wear(t, age=30):
    return np.exp((age / 40) ** 3 - ((age + np.asarray(t)) / 40) ** 3)


def area(function, end=np.inf):
    return integrate.quad(function, 0, end, epsabs=0, epsrel=1e-11)[0]


def holds(interval, value):
    """Within twice the 95% interval, which must be narrow enough to tell."""
    low, high = interval
    return abs(value - (low + high) / 2) <= high - low < 0.2 * value


SURVIVALS = [
    (mrt.Weibull(shape=3, scale=1), lambda t: mpmath.exp(-(t**3)), (1e-9, 0.9, 8)),
    (mrt.Weibull(shape=0.25, scale=1), lambda t: mpmath.exp(-(t**0.25)), (1e-12, 1, 1e9)),
    (mrt.Lognormal(mu=0, sigma=1), lambda t: mpmath.ncdf(-mpmath.log(t)), (0.01, 1e9)),
    (mrt.Erlang(k=2, rate=1), lambda t: (1 + t) * mpmath.exp(-t), (0.1, 500)),
    (read_law(stats.lomax(3)), lambda t: (1 + t) ** -3, (0.1, 1e6)),
]


@pytest.mark.parametrize(("law", "sf", "ages"), SURVIVALS)
def test_a_residual_law_keeps_its_digits(law, sf, ages):
    for age in ages:
        left = residual(law, age)
        times = left.median * np.array([1e-30, 1e-12, 1e-4, 0.05, 1, 5])
        with mpmath.workdps(120):
            lasting = [sf(mpmath.mpf(age) + t) / sf(mpmath.mpf(age)) for t in times]
            assert left.cdf(times) == close([float(1 - s) for s in lasting], 1e-11)
        assert left.sf(times) == close([float(s) for s in lasting], 1e-11)


@pytest.mark.parametrize(
    ("law", "age"),
    [
        (mrt.Weibull(shape=3, scale=1), 0.9),
        (mrt.Weibull(shape=3, scale=1), 8),
        (mrt.Hyperexponential(probs=[0.9, 0.1], means=[1, 10]), 3),
        (read_law(stats.triang(0.3, loc=1, scale=2)), 1.5),
    ],
)
def test_draws_follow_the_residual_law(law, age):
    left = residual(law, age)
    assert stats.kstest(left.sample(np.random.default_rng(0), 2000), left.cdf).pvalue > 0.001


def test_simple_laws_stay_simple():
    assert residual(rate(2), 1e9) == rate(2)
    assert residual(fixed(1e6), 999999.9).fixed_value == 0.1
    assert residual(fixed(0.3), 0.1 + 0.2).fixed_value == 0
    assert residual(mrt.Uniform(low=2, high=6), 3) == mrt.Uniform(low=0, high=3)
    assert residual(mrt.Erlang(k=2, rate=1), 500).phases().start == close([1 / 501, 500 / 501])


def test_every_question_about_one_old_unit():
    result, mean = mrt.analyze(unit()), area(wear)
    assert result.mtsf == close(mean)
    assert result.unavailability == close(10 / (10 + 40 * math.gamma(4 / 3)))
    assert result.reliability([1, 10, 25]) == close(wear([1, 10, 25]), 0, 1e-6)
    assert result.time_to_failure_variance == close(area(lambda t: 2 * t * wear(t)) - mean**2, 1e-6)
    assert wear(result.time_to_failure_quantile(0.1)) == close(0.9, 1e-6)
    first = 1 - 0.05 * area(lambda t: wear(t) * math.exp(-0.05 * t))
    later = 1 - 0.05 * area(lambda t: wear(t, 0) * math.exp(-0.05 * t))
    assert result.discounted("failures", 0.05) == close(first / (1 - later / 1.5), 1e-8)
    assert pickle.loads(pickle.dumps(result)).mtsf == result.mtsf


def test_a_great_age():
    assert mrt.analyze(unit(age=300)).mtsf == close(area(lambda t: wear(t, 300), 20))


@pytest.mark.parametrize(
    "life", [WEAR, "lognormal(mean=30, cv=1)", "uniform(low=20, high=50)", "erlang(k=3, mean=30)"]
)
def test_solver_and_simulator_agree(life):
    result, times = mrt.analyze(unit(life)), [10, 40]
    simulated = mrt.simulate(unit(life), rtol=0.03, times=times)
    assert holds(simulated.intervals["mtsf"], result.mtsf)
    intervals = simulated.transient.intervals["availability"]
    assert all(map(holds, intervals, result.point_availability(times)))


def test_two_old_units_in_series_and_in_parallel():
    G = graph(
        ("both", "b", WEAR, {"clock": "a"}),
        ("both", "a", WEAR, {"clock": "b"}),
        ("a", "none", WEAR, {"clock": "a"}),
        ("b", "none", WEAR, {"clock": "b"}),
        down=["none"],
        ages={"a": 30, "b": 10},
    )
    both = area(lambda t: wear(t) * wear(t, 10))
    assert mrt.analyze(G).mtsf == close(area(wear) + area(lambda t: wear(t, 10)) - both)


def test_the_branch_is_drawn_among_survivors():
    G = graph(
        ("U", "weak", rate(1), {"clock": "life", "prob": 0.5}),
        ("U", "sound", rate(0.1), {"clock": "life", "prob": 0.3}),
        ("U", "early", fixed(1), {"clock": "life", "prob": 0.2}),
        down=["weak", "sound", "early"],
        ages={"life": 2},
    )
    weak, sound = 0.5 * math.exp(-2), 0.3 * math.exp(-0.2)
    result, mean = mrt.analyze(G), (weak + 10 * sound) / (weak + sound)
    assert result.mtsf == close(mean)
    assert result.state_probabilities["weak"] == close(weak / (weak + sound))
    assert result.embedded_stationary["weak"] == close(weak / (weak + sound))
    assert holds(mrt.simulate(G, rtol=0.03).intervals["mtsf"], mean)


def spare(life, age):
    G = graph(("wait", "run", rate(0.5)), ("run", "D", life, {"clock": "life"}), down=["D"])
    G.nodes["wait"]["paused"] = ["life"]
    return mrt.configure(G, ages={"life": age})


@pytest.mark.parametrize(
    ("life", "age", "left"), [(WEAR, 30, area(wear)), (fixed(5), 2, 3), (fixed(5), 5, 0)]
)
def test_a_clock_that_is_paused_at_the_start(life, age, left):
    assert mrt.analyze(spare(life, age)).mtsf == close(2 + left)
    assert holds(mrt.simulate(spare(life, age), rtol=0.03).intervals["mtsf"], 2 + left)


@pytest.mark.parametrize("life", [fixed(5), mrt.Uniform(low=1, high=6), mrt.Erlang(k=2, rate=1)])
def test_curves_from_a_pause(life):
    def lasting(t):
        """The wait is not over, or it ended at u and the clock has lasted since."""
        kinks = [u for u in (t - 3, t - 4) if u > 0] or None
        later = integrate.quad(lambda u: math.exp(-u / 2) * life.sf(2 + t - u), 0, t, points=kinks)
        return math.exp(-t / 2) + later[0] / 2 / life.sf(2)

    times = [1, 3.5, 9]
    assert mrt.analyze(spare(life, 2)).reliability(times) == close([*map(lasting, times)], 1e-6)


def test_a_new_clock_that_is_paused_in_the_instant_it_starts():
    G = mrt.configure(spare(fixed(3), 0), ages={"life": None})
    G.add_edges_from(
        [("go", "wait", {"dist": fixed(0)}), ("go", "D", {"dist": fixed(3), "clock": "life"})]
    )
    G.graph["initial"] = "go"
    assert mrt.analyze(G).mtsf == close(5)
    assert any("paused in the instant" in note for note in mrt.derive(G).notes)


@pytest.mark.parametrize("repair", [fixed(3), mrt.Weibull(shape=2, scale=3)])
def test_a_clock_that_is_paused_until_the_failure(repair):
    G = graph(("U", "D", rate(0.5)), ("D", "U", repair, {"clock": "repair"}), down=["D"])
    G.nodes["U"]["paused"] = ["repair"]
    result = mrt.analyze(mrt.configure(G, ages={"repair": 2}))
    assert (result.mtsf, result.time_to_failure_variance) == close((2, 4), 1e-6)
    assert result.reliability(2) == close(math.exp(-1), 1e-6)


def test_a_random_start_has_the_age_only_where_the_clock_is():
    G = unit(initial={"U": 0.25, "new": 0.75})
    G.add_edge("new", "U", dist=fixed(1))
    mean = 0.25 * area(wear) + 0.75 * (1 + 40 * math.gamma(4 / 3))
    assert mrt.analyze(G).mtsf == close(mean)
    assert holds(mrt.simulate(G, rtol=0.03).intervals["mtsf"], mean)


def test_an_age_equal_to_a_fixed_value_is_due_at_once():
    result = mrt.analyze(unit(fixed(30)))
    assert (result.mtsf, result.reliability(0)) == (0, 0)
    assert result.point_availability(5) == close(-math.expm1(-0.5), 1e-6)
    assert result.availability == close(0.75)
    assert mrt.simulate(unit(fixed(30)), rtol=0.1).mtsf == 0


def test_an_exponential_clock_has_no_age():
    result = mrt.analyze(unit(rate(0.1), 1e9))
    assert (result.mtsf, result.method) == (close(10), "Markov chain")


def channels(age, other=100):
    """Two channels with hidden faults, each mended by a test of its own."""
    G = nx.MultiDiGraph(initial=(0, 0), clocks={"a": fixed(100), "b": fixed(other)})
    for a, b in itertools.product((0, 1), repeat=2):
        G.add_node((a, b), up=not (a and b))
        G.add_edge((a, b), (0, b), clock="a")
        G.add_edge((a, b), (a, 0), clock="b")
        G.add_edges_from(((a, b), to, {"dist": rate(0.002)}) for to in {(1, b), (a, 1)} - {(a, b)})
    return mrt.configure(G, ages={"b": age})


@pytest.mark.parametrize("age", [50, 100 / 3, 10 * math.pi])
def test_an_age_staggers_two_tests(age):
    def both(t):
        return math.expm1(-0.002 * t) * math.expm1(-0.002 * ((t + age) % 100))

    share = integrate.quad(both, 0, 100, points=[100 - age], epsabs=0)[0] / 100
    result = mrt.analyze(channels(age))
    assert result.unavailability == close(share)
    assert 1 - result.point_availability(1020) == close(both(20), 1e-6)
    if age == 50:
        assert holds(mrt.simulate(channels(age), rtol=0.05).intervals["unavailability"], share)


def test_ties_follow_the_ages():
    mrt.load(channels(10, other=75))
    for tied in (channels(0), channels(100), channels(25, other=75)):
        with pytest.raises(mrt.ModelError, match="tie"):
            mrt.load(tied)


def test_an_edge_that_only_an_old_clock_can_take():
    G = graph(
        ("U", "D", mrt.Uniform(low=10, high=20), {"clock": "life"}),
        ("U", "U", fixed(8), {"restart": ["life"]}),
        down=["D"],
        ages={"life": 5},
    )
    assert mrt.analyze(G).unavailability == close(0.3)
    with pytest.warns(mrt.AccuracyWarning, match="MTSF has only a lower bound"):
        low, high = mrt.simulate(G, rtol=0.05, budget=1e6).intervals["unavailability"]
    assert 0.2 < low < 0.3 < high < 0.4


def test_rare_event_sampling_counts_the_first_run():
    """The first repair takes far longer than later ones, and a quarter of the lives end in it."""
    repair = mrt.Hyperexponential(probs=[1 - 1e-9, 1e-9], means=[1, 3000])
    G = graph(
        (1, 0, repair, {"clock": "repair"}),
        (1, 2, rate(1e-4)),
        (0, 1, rate(1e-4)),
        (2, 0, rate(1)),
        down=[2],
        ages={"repair": 100},
    )
    result, simulated = mrt.analyze(G), mrt.simulate(G, rtol=0.05, budget=2e7)
    assert result.mtsf == close(1e8 / 1.3, 1e-3)
    assert simulated.sampling == "rare-event"
    assert all(
        holds(simulated.intervals[n], result.measures[n]) for n in ("mtsf", "unavailability")
    )


def test_the_embedded_chain_is_of_new_clocks():
    result = mrt.analyze(unit())
    assert result.mtsf < 14
    assert [result.mean_cycle["U"], result.mean_sojourn["U"]] == close([40 * math.gamma(4 / 3)] * 2)
    assert result.embedded_stationary == close({"U": 0.5, "D": 0.5})


def test_studies_vary_an_age_or_its_law():
    G = unit("weibull(shape=3, scale=size)", "used", parameters={"used": 30, "size": 40})
    means = [area(lambda t, age=age: wear(t, age)) for age in (0, 10, 30)]
    assert list(mrt.sweep(G, {"used": [0, 10, 30]})["mtsf"]) == close(means)
    assert list(mrt.sweep(G, {"size": [40, 120]})["mtsf"]) == close([means[2], 3 * means[1]])


@pytest.mark.parametrize(
    ("G", "message"),
    [
        (unit(age=-1), "ages, clock 'life': the age is -1"),
        (unit(age=1000), "chance below 1e-250; lower the age"),
        (unit(fixed(20)), "has ended by 20"),
        (unit("uniform(low=0, high=30)"), "has ended by 30"),
        (unit(age="old"), "ages, clock 'life'.*old"),
        (unit("weibull(shape=-1, scale=1)"), "shape"),
        (unit(ages={"repair": 1}), "neither runs nor is paused at the start"),
        (unit(ages={"life": 1, "repiar": 1}), "did you mean 'repair'"),
    ],
)
def test_refusals(G, message):
    with pytest.raises(mrt.ModelError, match=message):
        mrt.analyze(G)


def test_a_paused_clock_with_an_age_needs_one_law():
    G = spare(WEAR, 30)
    G.add_edge("wait", "other", dist=rate(1))
    G.add_edge("other", "D", clock="life", dist=fixed(50))
    with pytest.raises(mrt.ModelError, match="use one law"):
        mrt.analyze(G)


def test_derive_gives_only_what_the_start_does_not_change():
    forms = mrt.derive(unit())
    assert forms.measures["availability"] == mrt.derive(unit(age=0)).measures["availability"]
    assert "mtsf" not in forms.measures
    assert "mtsf" not in forms.notation
    assert not forms.transforms
    assert any("age of clock 'life'" in note for note in forms.notes)
    assert mrt.derive(unit(rate(0.5))).measures["mtsf"] == sympy.Integer(2)
    race = graph((0, 1, WEAR, {"clock": "life"}), (0, 2, rate(1)), down=[1], ages={"life": 1})
    assert not mrt.derive(race).measures


def test_prism_starts_in_the_phases_of_that_age(command, tmp_path):
    mrt.save(unit("erlang(k=2, rate=1)", 3), "unit.toml")
    assert command("export unit.toml -o unit.prism").status == 0
    draw = (tmp_path / "unit.prism").read_text().split("short stay.")[1].split("->")[1]
    first, second = (float(part.split(":")[0]) for part in draw.split(";")[0].split(" + "))
    assert second / first == close(3)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
@pytest.mark.parametrize("extra", [{}, {"age": 3, "pages": 2}, {"id": 1}])
def test_files_keep_ages(suffix, extra):
    G = unit(age="2 * used", parameters={"used": 15})
    G.graph.update(extra)
    mrt.save(G, f"unit.{suffix}")
    assert mrt.load(f"unit.{suffix}").graph == G.graph


@pytest.mark.parametrize("own", [[3, 4], "old"])
def test_the_name_is_reserved(own):
    for use in (
        mrt.analyze,
        lambda G: mrt.save(G, "unit.toml"),
        lambda G: mrt.configure(G, ages={"life": 1}),
    ):
        with pytest.raises(mrt.ModelError, match=r"ages: .*of your own, rename it"):
            use(unit(ages=own))


def test_a_table_that_names_no_clock_is_refused(tmp_path):
    mrt.save(unit(), "unit.json")
    data = json.loads((tmp_path / "unit.json").read_text())
    data["graph"]["ages"] = {"lfie": 30}
    (tmp_path / "unit.json").write_text(json.dumps(data))
    with pytest.raises(mrt.ModelError, match="did you mean 'life'"):
        mrt.load("unit.json")
    mrt.save(unit(ages=None), "unit.toml")
    with (tmp_path / "unit.toml").open("a") as file:
        file.write("\n[ages]\nlfie = 30\n")
    with pytest.raises(mrt.ModelError, match="did you mean 'life'"):
        mrt.load("unit.toml")
    with pytest.raises(mrt.ModelError, match="did you mean 'life'"):
        mrt.configure(unit(), ages={"lfie": 30})


def test_the_command_line(command):
    mrt.save(mrt.configure(unit(), ages={"life": None}), "unit.toml")
    mean = close(area(wear))
    assert command("analyze unit.toml --age life=30 --json").json["measures"]["mtsf"] == mean
    both = command("compare unit.toml server-failure --age life=30 --json").json["measures"]
    assert next(iter(both.values()))["mtsf"] == mean
    assert "did you mean 'life'" in command("analyze unit.toml --age lif=30").err
