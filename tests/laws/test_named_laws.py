"""Normal, triangular, log-logistic and empirical laws, hazards, and locations."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import close, fixed, graph, model, rate
from scipy import stats

import mrt
from mrt.laws import registry
from mrt.laws.text import law_text, parse_law

TWINS = {
    "normal(mean=5, sd=3)": stats.truncnorm(-5 / 3, np.inf, 5, 3),
    "triangular(low=2, mode=4, high=12)": stats.triang(0.2, 2, 10),
    "triangular(low=0, mode=0, high=9, location=1)": stats.triang(0, 1, 9),
    "loglogistic(shape=3, scale=4)": stats.fisk(3, scale=4),
    "lognormal(median=4, sigma=0.5)": stats.lognorm(0.5, scale=4),
    "weibull(shape=0.7, scale=4, location=3)": stats.weibull_min(0.7, 3, 4),
    "scipy.lomax(c=4, scale=9, location=2)": stats.lomax(4, 2, 9),
    "hazard(rate=0.25/sqrt(t))": stats.weibull_min(0.5, scale=4),
    "hazard(rate=4/(9 + t), location=2)": stats.lomax(4, 2, 9),
    "hazard(rate=0.5*(t > 3))": stats.expon(3, 2),
    "hazard(rate=max(t - 2, 0)/8)": stats.rayleigh(2, math.sqrt(8)),
}
OBSERVED = [2, 3, 3, 12]


def law_of(text, **parameters):
    return parse_law(text).bind(parameters)


def within(simulated, name, value):
    low, high = simulated.intervals[name]
    return abs(value - (low + high) / 2) < high - low


@pytest.mark.parametrize("text", TWINS)
def test_a_law_is_its_twin_in_scipy(text):
    law, twin = law_of(text), TWINS[text]
    chances = np.array([1e-4, 0.1, 0.5, 0.9, 1 - 1e-4])
    t = twin.ppf(chances)
    for function in ("pdf", "cdf", "sf"):
        assert getattr(law, function)(t) == close(getattr(twin, function)(t))
    assert law.ppf(chances) == close(t)
    assert law.mean == close(twin.mean())
    assert pickle.loads(pickle.dumps(law)) == law == law_of(law_text(law))


@pytest.mark.parametrize("text", TWINS)
def test_cold_standby_has_its_closed_form_and_the_simulator_agrees(text):
    G = mrt.configure(model("cold-standby", repair=text), {"lambda": 0.1})
    in_time = TWINS[text].expect(lambda t: math.exp(-0.1 * t))
    result, simulated = mrt.analyze(G), mrt.simulate(G, rtol=0.1)
    assert result.mtsf == close(10 + 10 / (1 - in_time), 1e-7)
    assert result.availability == close(1 / (in_time + 0.1 * TWINS[text].mean()), 1e-7)
    assert within(simulated, "mtsf", result.mtsf)
    assert within(simulated, "unavailability", result.unavailability)


def test_both_tails_keep_their_digits():
    law, t = mrt.Hazard(rate="3*t^2"), np.array([1e-60, 1e-9, 1, 8.5])
    assert law.cdf(t) == close(-np.expm1(-(t**3)), 1e-12)
    assert law.sf(t) == close(np.exp(-(t**3)), 1e-11)
    normal = mrt.Normal(mean=5, sd=1)
    assert normal.cdf(1e-20) == close(1e-20 * stats.norm.pdf(5) / stats.norm.cdf(5), 1e-12)
    assert normal.ppf(normal.cdf(np.array([1e-20, 1e-5]))) == close([1e-20, 1e-5], 1e-8)


@pytest.mark.parametrize(
    ("peak", "area"),
    [("1000*(100 < t < 100.001)", 1), ("exp(-((t - 100)/0.001)^2)", 0.001 * math.sqrt(math.pi))],
)
def test_a_narrow_peak_of_a_hazard_is_seen(peak, area):
    assert mrt.Hazard(rate=f"0.01 + {peak}").sf(200) == close(math.exp(-2 - area))


def test_a_hazard_can_be_swept_from_zero():
    life = "hazard(rate=b*t)"
    G = graph(("up", "down", life), ("down", "up", rate(1)), down=["down"], parameters={"b": 1})
    found = mrt.sweep(G, {"b": [0, 0.5, 2]})["mtsf"]
    assert list(found) == close([math.inf, math.sqrt(math.pi), math.sqrt(math.pi) / 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hazard(rate=exp(-t))", "chance of 0.368 of never ending"),
        ("hazard(rate=1 - t)", "negative near t = 1,"),
        ("hazard(rate=1/t)", "no finite integral"),
        ("hazard(rate=1/(10 - t))", "near t = 10"),
        ("hazard(rate=sqrt(t - 1))", "not a finite number from the start"),
        ("hazard(rate=x*t)", "unknown name 'x'"),
        ("hazard(rate=[t])", "one formula"),
        ("empirical(values=[])", "list of times"),
        ("empirical(values=[0, 1])", "the time 0 has the chance 0.5"),
        ("empirical(values=[1, -1])", "value 2 is -1"),
        ("triangular(low=1, mode=0, high=2)", "low <= mode"),
        ("normal(mean=1, sd=0)", "greater than 0"),
        ("weibull(shape=2, scale=1, location=-1)", "location is -1"),
        ("weibull(shape=2, scale=1, loc=1)", "choose from shape, .*location"),
    ],
)
def test_a_faulty_law_is_explained(text, message):
    with pytest.raises(mrt.ModelError, match=message):
        law_of(text)


def test_a_hazard_may_go_negative_once_all_has_ended():
    assert mrt.Hazard(rate="100 - t").sf([1, 300]) == close([math.exp(-99.5), 0])


def test_a_parameter_cannot_pass_for_the_age():
    with pytest.raises(mrt.ModelError, match="also a parameter"):
        law_of("hazard(rate=t)", t=1)


def test_a_location_on_a_class():
    assert mrt.Uniform(low=1, high=2, location=3) == mrt.Uniform(low=4, high=5)
    assert mrt.Deterministic(value=1, location=3).fixed_value == 4
    assert mrt.Empirical(values=[1, 2], location=3) == law_of("empirical(values=[2,1], location=3)")
    assert mrt.Exponential(rate=1, location=0) == rate(1)
    late = mrt.Exponential(rate=1, location=2)
    assert (late.constant_rate, late.phase_count, late.mean) == (None, None, 3)
    assert repr(late) == "Exponential(rate=1, location=2)"


def test_an_exponential_law_with_a_location_ages_in_sweeps_and_systems():
    text, values = "exponential(rate=0.5, location=mttr)", [0, 1, 4]
    expected = [100 + 100 / (1 - math.exp(-0.01 * c) * 0.5 / 0.51) for c in values]
    swept = mrt.sweep(model("cold-standby", repair=text), {"mttr": values})
    assert list(swept["mtsf"]) == close(expected)
    unit = {"count": 2, "active": 1, "life": rate(0.01), "repair": text}
    system = mrt.system(up="unit >= 1", components={"unit": unit}, parameters={"mttr": 4})
    assert mrt.analyze(system).mtsf == close(expected[-1])


@pytest.fixture
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "factories", {})
    parse_law.cache_clear()
    yield
    parse_law.cache_clear()


@pytest.mark.usefixtures("own_registry")
def test_a_registered_law_keeps_its_own_location():
    mrt.register_law("about", lambda mean, sd: mrt.Uniform(low=mean - sd, high=mean + sd))
    mrt.register_law("placed", lambda location: mrt.Exponential(mean=location))
    assert law_of("about(mean=5, sd=1, location=1)") == mrt.Uniform(low=5, high=7)
    assert law_of("placed(location=2)") == rate(0.5)


@pytest.mark.parametrize(
    "name",
    [
        "normal",
        "Triangular",
        "loglogistic",
        "log_logistic",
        "empirical",
        "hazard",
        "geometric",
        "discrete",
        "discrete_weibull",
    ],
)
def test_built_in_names_are_reserved(name):
    with pytest.raises(mrt.MrtError, match="is a built-in law; register yours under another name"):
        mrt.register_law(name, mrt.Exponential)


def as_outcomes(G, clock):
    """With an edge and a fixed time for each observed value."""
    spread = nx.MultiDiGraph(**G.graph)
    spread.add_nodes_from(G.nodes(data=True))
    for source, target, data in G.edges(data=True):
        ways = [{"dist": fixed(value), "prob": 1 / len(OBSERVED)} for value in OBSERVED]
        for way in ways if data["clock"] == clock else [{}]:
            spread.add_edge(source, target, **data | way)
    return spread


@pytest.mark.parametrize(
    ("life", "repair", "ages"),
    [(rate(0.1), None, {}), ("erlang(k=2, mean=20)", None, {}), (None, rate(0.3), {"life": 2.5})],
)
def test_observed_times_are_a_mixture_of_fixed_ones(life, repair, ages):
    law = mrt.Empirical(values=OBSERVED)
    G = mrt.configure(model("cold-standby", life=life or law, repair=repair or law), ages=ages)
    found, expected = mrt.analyze(G), mrt.analyze(as_outcomes(G, "repair" if life else "life"))
    assert (found.mtsf, found.unavailability) == close((expected.mtsf, expected.unavailability))
    assert found.reliability([3, 13]) == close(expected.reliability([3, 13]), 1e-6)
    assert within(mrt.simulate(G, rtol=0.05), "mtsf", found.mtsf)


@pytest.mark.parametrize("failure", [0.01, 50])
def test_thousands_of_observed_times(failure):
    values = np.random.default_rng(0).lognormal(1, 1, 3000)
    G = model("cold-standby", life=rate(failure), repair=mrt.Empirical(values=values))
    in_time = np.exp(-failure * values).mean()
    assert mrt.analyze(G).availability == close(1 / (in_time + failure * values.mean()))


def replaced_at_three(priority):
    life, limit = mrt.Empirical(values=OBSERVED), {"priority": priority}
    return graph(("u", "d", life), ("u", "u", fixed(3), limit), ("d", "u", rate(1)), down="d")


@pytest.mark.parametrize(("priority", "chance"), [(1, 0.25), (-1, 0.75)])
def test_priority_settles_a_tie_with_an_observed_time(priority, chance):
    assert within(mrt.simulate(replaced_at_three(priority), rtol=0.05), "mtsf", 2.75 / chance)


def test_such_a_tie_with_no_priority_is_refused():
    with pytest.raises(mrt.ModelError, match="a tie"):
        mrt.analyze(replaced_at_three(0))


def test_observed_times_in_a_system():
    law = mrt.Empirical(values=OBSERVED)
    unit = {"count": 2, "life": rate(0.05), "repair": law}
    system = mrt.system(up="unit >= 1", components={"unit": unit})
    assert mrt.analyze(system).unavailability == close(0.2**2)
    assert within(mrt.simulate(system, rtol=0.05), "unavailability", 0.2**2)
    tested = {"unit": unit | {"test": "proof"}}
    with pytest.raises(mrt.ModelError, match="cannot have a discrete law"):
        mrt.analyze(mrt.system(up="unit", components=tested, tests={"proof": {"every": law}}))


def test_an_infinite_mean_is_solved_if_cut_short_and_else_refused():
    heavy = "loglogistic(shape=1, scale=4)"
    G = graph(("u", "d", heavy), ("u", "u", fixed(4)), ("d", "u", rate(1)), down="d")
    assert mrt.analyze(G).mtsf == close(8 * math.log(2))
    with pytest.raises(mrt.AnalysisError, match="'repair' has an infinite mean"):
        mrt.analyze(model("cold-standby", repair=heavy, life="weibull(shape=2, scale=100)"))
