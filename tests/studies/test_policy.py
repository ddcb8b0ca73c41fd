"""The best policy, against all policies tried one by one, the simulator and closed forms."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import mrt
from mrt.model.actions import offered_actions

AT_ONCE = "deterministic(value=0)"
LAWS = (
    "exponential(mean={})",
    "deterministic(value={})",
    "weibull(shape=2, mean={})",
    "lognormal(mean={}, cv=0.5)",
)


def rate(value):
    return f"exponential(rate={value})"


def model(*edges, down=(), costs=None, **attributes):
    """Edges are (source, target, action, law, cost)."""
    graph = nx.MultiDiGraph(**attributes)
    for source, target, action, law, cost in edges:
        graph.add_edge(source, target, action=action, dist=law, rewards={"cost": cost})
    nx.set_node_attributes(graph, dict.fromkeys(down, False), "up")
    nx.set_node_attributes(graph, {s: {"cost": x} for s, x in (costs or {}).items()}, "rewards")
    return graph


def random_model(seed):
    """Three choices. An action races, takes no time, or starts a job that spans two states."""
    rng, graph = np.random.default_rng(seed), nx.MultiDiGraph()
    ends = [0, 1, 2, *(["left", "right"] if seed % 2 else [])]

    def anywhere():
        return ends[rng.integers(len(ends))]

    def law():
        return LAWS[rng.integers(len(LAWS))].format(rng.uniform(0.5, 2))

    def add(source, target, **data):
        graph.add_edge(source, target, rewards={"cost": rng.uniform(-1, 4)}, **data)

    graph.add_nodes_from(ends)
    for state in range(3):
        add(state, (state + 1) % 3, dist=rate(rng.uniform(0.1, 0.5)))
        for action in "ab":
            job, late = (state, action), (state, action, "late")
            name = f"{action}{state}"
            graph.graph.setdefault("clocks", {})[name] = law()
            if rng.random() < 0.5:
                for chance in (0.3, 0.7):
                    add(state, anywhere(), action=action, clock=name, prob=chance)
                continue
            add(state, job, action=action, dist=AT_ONCE)
            add(job, late, dist=rate(rng.uniform(0.2, 1)))
            add(job, anywhere(), clock=name)
            add(late, anywhere(), clock=name)
    if seed % 2:
        add("right", "right", dist=law())
    for state in graph:
        graph.add_node(state, up=bool(rng.random() < 0.7) or state == 0)
        graph.add_node(state, rewards={"cost": rng.uniform(0, 3)})
    graph.graph["measures"] = {"profit": "5 * availability - cost - 2 * failure_frequency + 1"}
    return graph


def every_policy(graph):
    offered = offered_actions(graph)
    for actions in itertools.product(*offered.values()):
        yield mrt.analyze(mrt.configure(graph, policy=dict(zip(offered, actions, strict=True))))


@pytest.mark.filterwarnings("ignore:.*looks periodic")
@pytest.mark.parametrize("seed", range(10))
def test_the_best_of_all_policies(seed):
    graph = random_model(seed)
    tried = list(every_policy(graph))
    least = mrt.policy(graph, minimize="cost")
    assert least.value == pytest.approx(min(x.measures["cost"] for x in tried), rel=1e-8)
    assert mrt.analyze(least.model).measures["cost"] == pytest.approx(least.value, rel=1e-8)
    most = mrt.policy(graph, maximize="profit")
    assert most.value == pytest.approx(max(x.measures["profit"] for x in tried), rel=1e-8)
    discounted = mrt.policy(graph, maximize="profit", discount=0.1)
    assert discounted.value == pytest.approx(max(x.discounted("profit", 0.1) for x in tried))


@pytest.mark.filterwarnings("ignore:.*looks periodic")
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_simulator_agrees(seed):
    best = mrt.policy(random_model(seed), minimize="cost")
    low, high = mrt.simulate(best.model, seed=seed).intervals["cost"]
    assert abs(best.value - (low + high) / 2) < high - low < 0.1 * best.value


def test_the_published_example_and_its_relative_values():
    graph = mrt.load("condition-based-repair")
    published = graph.graph.pop("policy")
    best = mrt.policy(graph, minimize="cost")
    assert (best.policy, best.value) == (published, pytest.approx(95 / 219, rel=1e-13))
    # From h(good) = 0: a repair costs its price, less the average cost of the time that it takes.
    assert best.relative_values["good"] == 0
    assert best.relative_values["severe"] == pytest.approx(5 - best.value)
    assert best.relative_values["failed"] == pytest.approx(10 - 2 * best.value)
    assert "policy" not in graph.graph


def test_a_choice_can_be_held():
    best = mrt.policy("condition-based-repair", minimize="cost", choose={"severe": "run"})
    assert best.policy == {"slight": "run", "marked": "repair", "severe": "run"}
    held = {"slight": "run", "marked": "run", "severe": "run"}
    assert mrt.policy(best.model, minimize="cost", choose=held).value == pytest.approx(20 / 39)


@pytest.mark.parametrize("goal", [{"minimize": "unavailability"}, {"maximize": "availability"}])
@pytest.mark.parametrize("discount", [None, 1e-3])
def test_rare_failures(goal, discount):
    graph = model(
        ("both", "one", None, rate(2e-12), 0),
        ("one", "none", None, rate(1e-12), 0),
        ("one", "both", "slow", rate(1), 0),
        ("one", "both", "quick", rate(1.001), 0),
        ("none", "one", None, "lognormal(mean=1, cv=1)", 0),
        down=["none"],
    )
    best = mrt.policy(graph, **goal, discount=discount)
    assert best.policy == {"one": "quick"}
    if "minimize" in goal and not discount:
        assert best.value == pytest.approx(2e-24 / 1.001, rel=1e-9, abs=0)


@pytest.mark.parametrize("rare", [1e-12, 1e-20])
def test_a_small_saving_beyond_a_rare_move(rare):
    graph = model(
        ("a", "b", None, rate(1), 0),
        ("b", "a", None, rate(1), 0),
        ("b", "c", None, rate(rare), 0),
        ("c", "d", "dear", rate(1), 7.00001),
        ("c", "d", "cheap", rate(1), 7),
        ("d", "c", None, rate(1), 0),
        ("d", "a", None, rate(3 * rare), 0),
    )
    best = mrt.policy(graph, minimize="cost")
    assert (best.policy, best.value) == ({"c": "cheap"}, pytest.approx(7 / 8, rel=1e-10))


@pytest.mark.parametrize("rare", [1e-12, 1e-24])
def test_a_rare_way_into_the_better_closed_class(rare):
    graph = model(
        ("start", "poor", "settle", rate(1), 0),
        ("start", "wait", "try", rate(1), 100),
        ("wait", "start", None, rate(1), 0),
        ("wait", "good", None, rate(rare), 0),
        costs={"poor": 2, "good": 1},
    )
    best = mrt.policy(graph, minimize="cost")
    assert (best.policy, best.value) == ({"start": "try"}, pytest.approx(1))
    assert mrt.policy(graph, minimize="cost", discount=0.1).policy == {"start": "settle"}


def test_a_quick_action_beside_a_very_slow_one():
    graph = model(
        ("worn", "scrap", "leave", rate(1e-12), 0),
        ("worn", "worn", "service", rate(3), 0),
        costs={"worn": 1, "scrap": 2},
    )
    assert mrt.policy(graph, minimize="cost").value == pytest.approx(1)


def test_of_equal_actions_the_models_own_is_kept():
    graph = model(
        (0, 1, "fixed", "deterministic(value=0.3)", 0.1 + 0.2),
        (0, 1, "random", "exponential(mean=0.3)", 0.3),
        (1, 0, None, rate(1), 0),
    )
    assert mrt.policy(graph, minimize="cost").policy == {0: "fixed"}
    for action in ("fixed", "random"):
        given = mrt.configure(graph, policy={0: action})
        assert mrt.policy(given, minimize="cost").policy == {0: action}


def switching(price):
    return model(
        ("on", "off", "switch", AT_ONCE, price),
        ("on", "on", "stay", rate(1), 3),
        ("off", "on", "switch", AT_ONCE, price),
        ("off", "off", "stay", rate(1), 2),
    )


@pytest.mark.parametrize("price", [0, 1])
def test_policies_that_take_no_time_are_passed_over(price):
    best = mrt.policy(mrt.load(switching(price)), minimize="cost")
    assert (best.policy, best.value) == ({"on": "switch", "off": "stay"}, 2)
    assert mrt.policy(switching(price), minimize="cost", discount=0.5).value == price + 4


def test_a_gain_in_no_time_is_refused():
    with pytest.raises(mrt.AnalysisError, match="cycle that takes no time"):
        mrt.policy(switching(-1), minimize="cost")


def ageing_through_a_choice():
    graph = model(("new", "noisy", None, rate(1), 0), ("noisy", "new", "replace", AT_ONCE, 1))
    graph.add_edge("new", "new", clock="life", rewards={"cost": 5})
    graph.add_edge("noisy", "new", action="run", clock="life", rewards={"cost": 5})
    graph.graph["clocks"] = {"life": "weibull(shape=3, scale=2)"}
    return graph


def test_a_decision_away_from_a_regeneration_is_refused():
    graph = ageing_through_a_choice()
    with pytest.raises(mrt.AnalysisError, match=r"state 'noisy'.*clock 'life'.*'new' -> 'noisy'"):
        mrt.policy(graph, minimize="cost")
    assert mrt.policy(graph, minimize="cost", choose={"noisy": "run"}).value == pytest.approx(
        5 / (2 * math.gamma(4 / 3))
    )
    graph.edges["new", "noisy", 0]["restart"] = ["life"]
    best = mrt.policy(graph, minimize="cost")
    assert best.value == pytest.approx(min(x.measures["cost"] for x in every_policy(graph)))
    graph.graph.update(initial="noisy", ages={"life": 1})
    with pytest.raises(mrt.AnalysisError, match=r"state 'noisy'.*age at the start"):
        mrt.policy(graph, minimize="cost")


def test_an_age_at_the_start_and_a_speed():
    graph = ageing_through_a_choice()
    graph.edges["new", "noisy", 0]["restart"] = ["life"]
    graph.nodes["noisy"]["speeds"] = {"life": 0.5}
    graph.graph["ages"] = {"life": 1.5}
    tried = [x.discounted("cost", 0.2) for x in every_policy(graph)]
    assert mrt.policy(graph, minimize="cost", discount=0.2).value == pytest.approx(min(tried))


def test_two_general_clocks_between_decisions():
    graph = model((0, "a", "a", AT_ONCE, 1), (0, 0, "b", "uniform(low=0, high=2)", 3))
    graph.add_edge("a", "late", dist="weibull(shape=2, scale=1)")
    graph.add_edge("late", 0, dist="gamma(shape=1.5, mean=1)")
    for state in ("a", "late"):
        graph.add_edge(state, 0, clock="job", dist="lognormal(mean=2, cv=0.5)")
    best = mrt.policy(graph, minimize="cost")
    assert best.value == pytest.approx(mrt.analyze(best.model).measures["cost"], rel=1e-5)
    assert best.policy == {0: "a"}


def test_a_long_line_with_a_closed_form():
    graph = model(
        *((n, n + 1, None, rate(1), 0) for n in range(999)),
        *((n, n - 1, f"{x}", rate(x), 0) for n in range(1, 1000) for x in (0.5, 1.5, 3)),
        costs={n: n for n in range(1000)},
    )
    best = mrt.policy(graph, minimize="cost")
    assert (set(best.policy.values()), best.value) == ({"3"}, pytest.approx(0.5, rel=1e-12))


def test_a_search_that_passes_policies_with_two_far_regions():
    prices = {0.3: 0, 1.5: 10, 3: 30}
    graph = model(
        *((n, n + 1, None, rate(1), 0) for n in range(3000)),
        *((n, n - 1, f"{x}", rate(x), prices[x]) for n in range(1, 3001) for x in prices),
        costs={n: n / 100 for n in range(3001)},
    )

    def slow_up_to(limit):
        """A birth-death chain. Queues long enough for the top speed are too rare to count."""
        lengths = np.arange(200)
        weights = np.cumprod(np.where(lengths <= limit, 1 / 0.3, 1 / 1.5))
        return weights @ (lengths / 100 + 15 * (lengths > limit)) / weights.sum()

    least = min(map(slow_up_to, range(20)))
    assert mrt.policy(graph, minimize="cost").value == pytest.approx(least, rel=1e-12)


def test_calendar_time_is_refused():
    graph = model((0, 1, "a", rate("1 + time"), 1), (0, 1, "b", rate(1), 2))
    with pytest.raises(mrt.AnalysisError, match="depends on time"):
        mrt.policy(graph, minimize="cost")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either minimize or maximize"),
        ({"maximize": "mtsf"}, "not linear"),
        ({"minimize": "cost / availability"}, "not linear"),
        ({"minimize": "cots"}, "did you mean 'cost'"),
        ({"minimize": "cost", "discount": -1}, "above 0"),
        ({"minimize": "cost", "choose": {"severe": "repiar"}}, "did you mean 'repair'"),
        ({"minimize": "cost", "choose": {"good": "run"}}, "has no actions"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(mrt.MrtError, match=message):
        mrt.policy("condition-based-repair", **options)


@pytest.mark.parametrize("name", ["cold-standby", "pumping-station"])
def test_a_model_with_no_choice(name):
    with pytest.raises(mrt.AnalysisError, match="use optimize"):
        mrt.policy(name, maximize="availability")
