import copy

import networkx as nx
import pytest
from helpers import close, fixed, graph, model, rate

import mrt

WEIBULL = mrt.Weibull(shape=2, scale=3)


def refusal(G):
    with pytest.raises(mrt.ModelError) as caught:
        mrt.analyze(G)
    return caught.value


def test_every_problem_is_reported_at_once():
    G = graph(
        ("a", "b", None),
        ("a", "c", "exponential(rate=lamda)"),
        ("b", "a", "weibull(shape=-1, scale=2)"),
        ("c", "a", rate(1), {"clock": "fix", "prob": 0.5, "restart": ["fixx"]}),
        ("c", "b", rate(1), {"clock": "fix", "prob": 0.4}),
        parameters={"lambda": 1},
        measures={"profit": "availabilty"},
    )
    problems = refusal(G).problems
    expected = [
        ("edge 'a' -> 'b'", "no law"),
        ("edge 'a' -> 'c'", "did you mean 'lambda'"),
        ("edge 'b' -> 'a'", "greater than 0"),
        ("state 'c'", "total 0.9"),
        ("restart", "did you mean 'fix'"),
        ("measure 'profit'", "did you mean 'availability'"),
    ]
    assert len(problems) == len(expected)
    for place, remedy in expected:
        assert any(place in problem and remedy in problem for problem in problems), place


@pytest.mark.parametrize("chances", [(0.7, 0.2, 0.1), (1 / 3,) * 3, ("1/3",) * 3])
def test_outcomes_may_miss_one_by_rounding(chances):
    G = graph(
        *[("a", i, rate(2), {"clock": "c", "prob": p}) for i, p in enumerate(chances)],
        down=range(3),
    )
    assert mrt.analyze(G).mtsf == close(0.5)


def test_a_carried_clock_must_keep_its_law():
    edges = [
        ("a", "b", rate(1)),
        ("a", "a", WEIBULL, {"clock": "r"}),
        ("b", "a", fixed(1), {"clock": "r"}),
    ]
    assert "edge 'a' -> 'b': clock 'r' keeps its age but its law changes" in str(
        refusal(graph(*edges))
    )
    edges[0] = ("a", "b", rate(1), {"restart": ["r"]})
    assert mrt.analyze(graph(*edges)).state_probabilities["b"] == close(0.5)


def test_a_law_cannot_change_during_a_pause():
    G = graph(
        ("a", "a", WEIBULL, {"clock": "r"}),
        ("a", "p", rate(1)),
        ("p", "b", rate(1)),
        ("b", "a", fixed(1), {"clock": "r"}),
    )
    G.nodes["p"]["paused"] = ["r"]
    assert "edge 'p' -> 'b'" in str(refusal(G))


def test_a_cycle_of_zero_time_is_named():
    assert "'a' -> 'b' -> 'a'" in str(refusal(graph(("a", "b", fixed(0)), ("b", "a", fixed(0)))))


def test_ties_need_a_priority_even_between_clocks_of_different_ages():
    assert "tie" in str(refusal(graph(("a", "b", fixed(2)), ("a", "c", fixed(2)))))
    edges = [
        ("a", "b", fixed(0.1)),
        ("a", "late", fixed(0.3), {"clock": "limit"}),
        ("b", "late", fixed(0.3), {"clock": "limit"}),
        ("b", "done", fixed(0.2)),
    ]
    assert "state 'b'" in str(refusal(graph(*edges)))


def test_priority_decides_a_tie_and_the_loser_fires_next_if_it_is_kept():
    G = graph(
        ("a", "b", fixed(2), {"clock": "first", "priority": 1}),
        ("a", "x", fixed(2), {"clock": "second"}),
        ("b", "c", fixed(2), {"clock": "second"}),
        ("c", "a", rate(1)),
        down=["b"],
    )
    result = mrt.analyze(G)
    assert result.state_probabilities == close({"a": 2 / 3, "b": 0, "c": 1 / 3, "x": 0})
    assert result.measures["failure_frequency"] == close(1 / 3)


def test_an_unreachable_state_gets_a_warning():
    with pytest.warns(mrt.ModelWarning, match="'lost'"):
        result = mrt.analyze(graph(("a", "a", rate(1)), ("lost", "a", rate(4))))
    assert result.mean_sojourn == close({"a": 1, "lost": 0.25})


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"initial": "aa"}, "did you mean 'a'"),
        ({"initial": {"a": 0.5, "b": 0.2}}, "total 0.7"),
        ({"parameters": {"x": "y", "y": "x"}}, "circle"),
        ({"parameters": {"x": float("nan")}}, "parameter 'x'"),
        ({"parameters": {"mtsf": 1}}, "rename"),
        ({"paramaters": {}}, "did you mean 'parameters'"),
    ],
)
def test_faults_in_the_graph_itself(attributes, message):
    assert message in str(refusal(graph(("a", "b", rate(1)), **attributes)))


def test_other_things_are_not_models():
    for thing in (nx.Graph([(1, 2)]), nx.DiGraph(), "no-such-model", None):
        assert refusal(thing).problems


def test_any_identifier_is_a_parameter():
    names = ["lambda", "gamma", "beta", "E", "N", "λ", "exp", "if"]
    G = graph(
        ("a", "b", f"exponential(rate={'+'.join(names)})"),
        down=["b"],
        parameters=dict.fromkeys(names, 0.5),
    )
    assert mrt.analyze(G).mtsf == close(0.25)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-2^2", -4),
        ("2**3**2", 512),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("1-2-3", -4),
        ("max(1, min(5, 3), 2)", 3),
        ("3²", 9),
    ],
)
def test_formulas_read_as_on_paper(formula, value):
    assert mrt.analyze(graph(("a", "a", rate(1)), measures={"x": formula})).measures["x"] == value


def test_nothing_changes_the_graph_it_is_given():
    G = model("series-standby")
    before = copy.deepcopy(G)
    changed = mrt.configure(G, {"CR": 1}, {"repair1": fixed(5)}, "all")
    changed.nodes["S1"]["rewards"]["busy"] = 7
    mrt.analyze(G).transient([1])
    mrt.draw(G)
    mrt.sweep(G, {"CR": [1, 2]})
    assert nx.utils.graphs_equal(G, before)


def test_configure_refuses_unknown_names():
    with pytest.raises(mrt.ModelError) as caught:
        mrt.configure(model("cold-standby"), {"mtr": 1}, {"repare": rate(1)}, ["bothh"])
    assert [problem.split()[-1] for problem in caught.value.problems] == [
        "'mttr'?",
        "'repair'?",
        "'both'?",
    ]
