"""What a system of components means, against closed forms and graphs drawn by hand."""

import math
import pickle
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, close, fixed, graph, rate
from scipy import integrate

import mrt
from mrt import features

FILES = ROOT / "tests" / "systems"
W, L = mrt.Weibull(shape=2, mean=20), mrt.Lognormal(mean=3, cv=0.5)


def unit(life=0.1, repair=1, **keys):
    life, repair = (rate(law) if isinstance(law, int | float) else law for law in (life, repair))
    return {"life": life, "repair": repair, **keys}


def one(up="a", top=None, **keys):
    return mrt.system(up=up, components={"a": unit(**keys)}, **(top or {}))


def measures(model, *names):
    found = mrt.analyze(model).measures
    return [found[name] for name in names]


@pytest.mark.parametrize(
    ("model", "expected", "rtol"),
    [
        (FILES / "priority.toml", {"unavailability": 0.0101532302612, "mtsf": 437.098070529}, 1e-9),
        (
            FILES / "cold-spare.toml",
            {"unavailability": 0.0072989006813, "mtsf": 492.166546708},
            1e-9,
        ),
        (FILES / "voted-1oo2.toml", {"unavailability": 0.00103333052625}, 1e-9),
        (FILES / "staggered.toml", {"unavailability": 0.000390964327789}, 1e-9),
        ("three-pipes", {"unavailability": 0.01207138, "flow": 3046.18213205}, 1e-6),
        (
            "pumping-station",
            {"unavailability": 0.000889111461101, "production": 0.999195387754},
            1e-6,
        ),
    ],
)
def test_values_from_an_independent_solver(model, expected, rtol):
    assert measures(model, *expected) == close(list(expected.values()), rtol)


@pytest.mark.parametrize(
    ("preempt", "outage"),
    [(None, None), ("resume", 4 * (1 + 0.05 * 2)), ("repeat", (20 + 2) * math.expm1(0.05 * 4))],
)
def test_an_interrupted_job_is_resumed_or_repeated(preempt, outage):
    urgent = unit(0.05, fixed(2), crew="fitter", priority=1)
    system = mrt.system(
        up="routine",
        components={"routine": unit(1e-9, fixed(4), crew="fitter"), "urgent": urgent},
        crews={"fitter": {"preempt": preempt}},
        rewards={"urgent_down": "1 - urgent"},
    )
    # The routine job may first have to wait for half of an urgent one.
    down, urgent_down = measures(system, "mean_down_time", "urgent_down")
    assert down == close((outage or 4) + 2 / 22, 1e-6)
    assert urgent_down == close(2 / 22, 1e-6)


@pytest.mark.parametrize("priorities", [(0, 0, 0), (0, 1, 2), (1, 0, 1)])
@pytest.mark.parametrize("size", [1, 2])
def test_a_crew_takes_jobs_by_priority_and_then_as_they_came(priorities, size):
    fails, mends = (0.3, 0.5, 0.7), (1, 2, 3)

    def started(busy, line):
        line = sorted(line, key=lambda i: -priorities[i])
        free = size - len(busy)
        return busy | set(line[:free]), tuple(line[free:])

    def transitions(state):
        busy, line = state
        for i in range(3):
            if i in busy:
                yield started(busy - {i}, line), {"dist": rate(mends[i])}
            elif i not in line:
                visit = {"visits": (len(busy) < size and 1) or 0}
                yield started(busy, (*line, i)), {"dist": rate(fails[i]), "rewards": visit}

    def attributes(state):
        failed = {*state[0], *state[1]}
        return {"up": 0 not in failed and len(failed) < 2, "rewards": {"busy": len(state[0])}}

    by_hand = mrt.explore((frozenset(), ()), transitions, attributes)
    parts = {
        n: unit(fails[i], mends[i], crew="all", priority=priorities[i]) for i, n in enumerate("abc")
    }
    system = mrt.system(up="a and (b or c)", components=parts, crews={"all": {"size": size}})
    names = ("unavailability", "mtsf", "busy", "visits")
    assert measures(system, *names) == close(measures(by_hand, *names))
    assert len(mrt.state_graph(system)) == len(by_hand)


@pytest.mark.parametrize(
    "feature",
    [
        features.ServerArrival(rate(0.7)),
        features.ServerFailure(rate(0.5), rate(0.25), resume=True),
        features.ServerRest(rate(0.8), prob=0.3),
        features.Inspection(rate(2), 0.6, rate(3)),
        features.MaximumRepairTime(fixed(1), rate(3)),
    ],
)
def test_like_components_on_one_crew_are_one_component(feature):
    repair = mrt.Erlang(k=2, mean=2)
    parts = {name: unit(0.2, repair, crew="fitter") for name in "abc"}
    apart = mrt.system(
        up="a + b + c >= 2", components=parts, crews={"fitter": {"features": [feature]}}
    )
    counted = mrt.standby(
        units=3, required=2, spares="hot", life=rate(0.2), repair=repair, features=[feature]
    )
    found = {n: x for n, x in mrt.analyze(apart).measures.items() if n != "awaiting_crew"}
    assert found == close(dict(mrt.analyze(counted).measures), 1e-8)


def test_failure_modes_give_detected_shares_and_partial_coverage():
    modes = {
        "seen": {"share": "dc", "repair": fixed(8)},
        "stroke": {"share": 0.3, "test": "monthly"},
        "rest": {"test": "yearly"},
    }
    top = {
        "tests": {"monthly": {"every": 730}, "yearly": {"every": 8760}},
        "parameters": {"dc": 0.6},
    }
    system = one(life=1e-11, repair=fixed(0), modes=modes, top=top)
    assert measures(system, "unavailability") == close(
        [1e-11 * (0.6 * 8 + 0.3 * 365 + 0.1 * 4380)], 1e-7
    )


def test_a_random_test_is_one_for_all_who_name_it():
    parts = {name: unit(0.1, fixed(0), test="round") for name in "ab"}
    system = mrt.system(up="a or b", components=parts, tests={"round": {"every": rate(1)}})
    assert measures(system, "unavailability") == close([0.2 / 1.2 * 0.1 / 1.1])


def test_a_spare_that_fails_unseen_is_found_by_its_test_or_on_demand():
    by_hand = graph(
        ("both", "one", rate(0.1)),
        ("both", "hidden", rate(0.05)),
        ("hidden", "one", rate(0.5)),
        ("hidden", "none", rate(0.1)),
        ("one", "both", rate(1)),
        ("one", "none", rate(0.1)),
        ("none", "one", rate(2)),
        down=["none"],
    )
    top = {"tests": {"start": {"every": rate(0.5)}}}
    system = one(count=2, active=1, spare_life=rate(0.05), spare_test="start", top=top)
    assert measures(system, "unavailability", "mtsf") == close(
        measures(by_hand, "unavailability", "mtsf")
    )


def test_a_common_cause_fails_units_that_are_tested_apart():
    top = {"tests": {"x": {"every": 100}, "y": {"every": 100, "first": 50}}}
    system = one(
        life=1e-15, repair=fixed(0), count=2, common_cause=rate(1e-3), test=["x", "y"], top=top
    )
    assert measures(system, "unavailability") == close([1 + math.expm1(-0.05) / 0.05])


def test_without_repair_a_unit_stays_failed():
    parts = {"a": {"count": 2, "life": rate(1)}, "b": {"count": 3, "active": 1, "life": W}}
    result = mrt.analyze(mrt.system(up="a or b", components=parts | {"b": {"life": rate(2)}}))
    assert (result.unavailability, result.mtsf) == close((1, 1.5 + 0.5 - 2 / 3 + 1 / 4))
    assert mrt.analyze(mrt.system(up="b", components={"b": parts["b"]})).mtsf == close(60)


def test_starting_ages():
    def survival(t, age):
        return np.exp(-(((t + age) / W.scale) ** 2) + (age / W.scale) ** 2)

    result = mrt.analyze(one("a == 2", life=W, repair=L, count=2, age=[5, 30]))
    assert result.reliability(4) == close(survival(4, 5) * survival(4, 30), 1e-7)
    assert result.mtsf == close(
        integrate.quad(lambda t: survival(t, 5) * survival(t, 30), 0, 200)[0]
    )
    older = mrt.configure(one(life=W, repair=L), ages={"a": 30})
    assert mrt.analyze(older).reliability(4) == close(survival(4, 30), 1e-7)


def test_a_graph_as_a_component_keeps_its_clocks_while_others_move():
    pair = mrt.load("cold-standby")
    system = mrt.system(up="pair and b", components={"pair": pair, "b": unit(0.5, 2)})
    expected = mrt.analyze(pair).availability * 0.8
    assert measures(system, "availability") == close([expected])
    assert measures(mrt.state_graph(system), "availability") == close([expected])
    own = graph(("on", "off", fixed(3)), ("off", "on", mrt.Uniform(low=0, high=2)), down=["off"])
    system = mrt.system(up="own and b", components={"own": own, "b": unit(0.5, 2)})
    assert measures(mrt.state_graph(system), "availability") == close([0.75 * 0.8])


def test_the_builder_settles_its_ties():
    # Each unit fails just as the other's repair ends, so one is always running.
    parts = {"a": unit(fixed(2), fixed(2)), "b": unit(fixed(2), fixed(2), age=2)}
    result = mrt.analyze(mrt.system(up="a or b", components=parts))
    assert (result.unavailability, result.measures["failure_frequency"], result.mtsf) == (
        0,
        0,
        math.inf,
    )


def test_units_in_lockstep_are_not_averaged_apart():
    assert measures(
        one("a >= 1", life=fixed(3), repair=fixed(1), count=2), "unavailability"
    ) == close([0.25])


def test_idling_ties_all_components():
    parts = {"a": unit(W, L), "b": unit(0.1, fixed(2))}
    system = mrt.system(up="a and b", components=parts, idle_when_down=True)
    assert measures(system, "availability") == close([1 / (1 + 3 / 20 + 0.2)], 1e-6)


def test_a_feature_of_ones_own_works_on_a_component():
    @dataclass
    class Shock(features.Feature):
        def events(self, plant):
            if plant.units():
                after = plant.with_unit(0, "").queued("repair")
                yield features.Event("shock", rate(0.3), after, rewards={"shocks": 1})

    parts = {"a": unit(0.2, crew="c", features=[Shock()]), "b": unit(crew="c")}
    found = mrt.analyze(mrt.system(up="a and b", components=parts, crews={"c": {}})).measures
    parts["a"] = unit(0.5, crew="c")
    plain = mrt.system(up="a and b", components=parts, crews={"c": {}}, rewards={"runs": "a"})
    assert [found["availability"], found["shocks"] / 0.3] == close(
        measures(plain, "availability", "runs")
    )


def test_like_units_are_counted():
    top = {"crews": {"shop": {"size": 3}}}
    assert len(mrt.state_graph(one("a >= 250", count=300, crew="shop", top=top))) == 301


def test_each_crew_has_its_own_share_of_busy():
    parts = {"a": unit(crew="x"), "b": unit(0.25)}
    system = mrt.system(up="a and b", components=parts, crews={"x": {}})
    assert measures(system, "busy_x", "busy") == close([1 / 11, 1 / 11 + 0.2])


def test_studies_vary_rates_counts_and_intervals():
    top = {"parameters": {"n": 2, "k": 1, "mu": 1.0}, "crews": {"c": {}}}
    system = one("a >= k", count="n", repair="exponential(rate=mu)", crew="c", top=top)
    table = mrt.sweep(system, {"n": [2, 3], "k": [1, 2], "mu": [1, 4]})
    for row in table.itertuples():
        weights = np.cumprod([1, *(0.1 * (row.n - i) / row.mu for i in range(row.n))])
        assert row.unavailability == close(weights[row.n - row.k + 1 :].sum() / weights.sum())
    assert mrt.cutoff(system, "n", "unavailability", 1e-3).value == 5
    parts = {name: unit(1e-9, fixed(0), test="proof") for name in "ab"}
    loop = mrt.system(
        up="a or b", components=parts, tests={"proof": {"every": "T"}}, parameters={"T": 100}
    )
    assert mrt.cutoff(loop, "T", "unavailability", 1e-12 / 3).value == close(1000, 1e-5)
    assert mrt.sensitivity(loop, "T", "unavailability")["elasticity"][0] == close(2, 1e-5)


def test_a_state_graph_keeps_formulas_and_drops_what_is_built_in():
    top = {"parameters": {"n": 2, "price": 3}, "rewards": {"income": "price * a"}}
    G = mrt.state_graph(one(count="n", top=top))
    assert G.graph["parameters"] == {"price": 3}
    assert measures(mrt.configure(G, {"price": 11}), "income") == close([20])


def test_an_analysis_is_pickled_before_and_after_its_costly_parts():
    result = mrt.analyze("three-pipes")
    early = pickle.loads(pickle.dumps(result))
    expected = result.mtsf, result.reliability(0.1), sum(result.state_probabilities.values())
    for copy in (early, pickle.loads(pickle.dumps(result))):
        assert (copy.mtsf, copy.reliability(0.1), 1) == close(expected)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_a_system_saves_and_loads_whole(suffix, tmp_path):
    own = nx.DiGraph(initial="on", clocks={"wear": mrt.Erlang(k=2, mean=50)}, ages={"wear": 9})
    own.add_edge("on", "off", clock="wear")
    own.add_edge("off", "on", dist=rate(1), rewards={"swaps": 1})
    nx.set_node_attributes(own, {"on": 7, "off": 0}, "level")
    parts = {
        "a": unit(count=2, active=1, crew="c", features=[features.ImperfectSwitch("p")]),
        "b": unit(crew="c", priority=2, modes={"x": {"share": 0.5}, "y": {"test": "t"}}),
        "λ": own,
    }
    system = mrt.system(
        name="Whole",
        up="a and b and λ ≥ 7",
        components=parts,
        crews={"c": {"preempt": "resume", "features": {"server_arrival": {"time": rate(3)}}}},
        tests={"t": {"every": rate(0.2)}},
        parameters={"p": 0.9},
        measures={"cost": "busy + swaps"},
        glossary={"p": "chance"},
    )
    first, second = tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    mrt.save(system, first)
    mrt.save(loaded := mrt.load(first), second)
    assert isinstance(loaded, mrt.System)
    assert (loaded.name, loaded.contents["glossary"]) == ("Whole", {"p": "chance"})
    assert first.read_bytes() == second.read_bytes()
    assert dict(mrt.analyze(loaded).measures) == close(dict(mrt.analyze(system).measures))


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_a_graphs_own_attribute_named_components_stays_its_own(suffix, tmp_path):
    G = mrt.load("cold-standby")
    G.graph["components"] = {"pump": {"life": 3}}
    mrt.save(G, tmp_path / f"a.{suffix}")
    assert mrt.load(tmp_path / f"a.{suffix}").graph["components"] == {"pump": {"life": 3}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"up": "aa"}, "up: unknown name 'aa'; did you mean 'a'"),
        ({"up": "a = 1"}, "up: .*write ==, >= or <="),
        ({"up": "a & a"}, "up: .*write and"),
        ({"cout": 2}, "component 'a': unknown key 'cout'; did you mean 'count'"),
        ({"count": 1.5}, "component 'a', count: is 1.5; give a whole number"),
        ({"active": 2}, "component 'a', active: is more than count"),
        ({"crew": "x"}, r"component 'a', crew: unknown crew 'x'; add a table \[crews.x\]"),
        ({"test": "x"}, "component 'a', test: unknown test 'x'"),
        ({"life": "weibull(2, 3)"}, "component 'a', life: .*shape="),
        ({"life": "exponential(rate=mu)"}, "component 'a', life: unknown name 'mu'"),
        ({"life": fixed(2), "age": 3}, "component 'a', age: .*lower the age"),
        ({"modes": {"x": {"share": 0.5}}}, "component 'a', modes: the shares total 0.5"),
        ({"features": {"inspecton": {}}}, "features: unknown feature 'inspecton'; did you mean"),
        ({"features": {"server_arrival": {}}}, "server_arrival: has no time"),
        (
            {"features": {"server_arrival": {"time": 3}}},
            "component 'a', features: .*3 alone is not a law",
        ),
        ({"top": {"parameters": {"a": 1}}}, "component 'a': is also a parameter"),
        ({"top": {"rewards": {"busy": "a"}}}, "reward 'busy': comes by itself"),
        ({"top": {"crews": {"c": {"preempt": True}}}}, "crew 'c', preempt: .*\"resume\""),
        ({"top": {"tests": {"t": {"first": 1}}}}, "test 't': has no interval"),
    ],
)
def test_a_mistake_gets_its_place_and_remedy(keys, message):
    with pytest.raises(mrt.ModelError, match=message):
        one(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"up": "1"}, "neither up nor a reward uses the component 'a'"),
        ({"up": "a >= 2", "count": 2, "active": 1}, "spares not counted"),
        ({"top": {"crews": {"c": {}}}}, "no component names the crew 'c'"),
        (
            {"count": 2, "active": 1, "repair": None, "test": "t"}
            | {"top": {"tests": {"t": {"every": 1}}}},
            "test but no repair",
        ),
    ],
)
def test_a_likely_slip_gets_a_warning(keys, message):
    with pytest.warns(mrt.ModelWarning, match=message):
        one(**keys)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("0.1 + 0.7 >= 0.8", 1),
        ("0.1 + 0.2 == 0.3 and not 2 < 1", 1),
        ("1 < x <= 2", 1),
        ("x ≠ 2 OR 0", 0),
        ("3 * (x and 5) + (0 or -4)", 4),
        ("not - 1", 6),
    ],
)
def test_formulas_compare_and_join(formula, value):
    G = graph(
        (0, 1, rate(1)), (1, 0, rate(1)), parameters={"x": 2, "not": 7}, measures={"m": formula}
    )
    assert measures(G, "m") == [value]
    form = mrt.derive(G).measures["m"]
    assert (
        form.subs({symbol: G.graph["parameters"][symbol.name] for symbol in form.free_symbols})
        == value
    )
