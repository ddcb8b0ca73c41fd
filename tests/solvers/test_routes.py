"""Each route agrees with the others, and the quick ones are taken where they apply."""

import numpy as np
import plants
import pytest
from helpers import close, fixed, model, rate

import mrt
from mrt.solvers import routes
from mrt.solvers.curves import tracker
from mrt.solvers.problem import Route

TABLE = {route.name: route for route in routes.ROUTES}


@pytest.fixture
def taken(monkeypatch):
    """The names of the routes that are tried, in order."""
    names = []

    def noting(route):
        return route._replace(attempts=lambda p: names.append(route.name) or route.attempts(p))

    monkeypatch.setattr(routes, "ROUTES", list(map(noting, routes.ROUTES)))
    return names


@pytest.mark.parametrize(
    "name",
    sorted(TABLE.keys() - {"generator", "dates from the start", "calendar", "two ages", "lattice"}),
)
def test_any_route_can_be_forced(name, monkeypatch):
    G = model("cold-standby", life=rate(0.1), repair=mrt.Erlang(k=3, rate=2))
    monkeypatch.setattr(routes, "ROUTES", [TABLE[name]])
    result, in_time = mrt.analyze(G), (2 / 2.1) ** 3
    assert result.method != "simulation"
    assert result.mtsf == close(10 + 10 / (1 - in_time))
    assert result.availability == close(1 / (0.15 + in_time))


@pytest.mark.parametrize("name", ["exact timers", "few phases", "phase expansion"])
def test_curves_agree_on_any_route(name, monkeypatch):
    G, times = model("cold-standby", life=rate(0.1), repair=mrt.Erlang(k=3, rate=2)), [0.3, 4, 90]
    expected = mrt.analyze(G).transient(times)
    result = mrt.analyze(G)
    monkeypatch.setattr(routes, "ROUTES", [TABLE[name]])
    for column, values in result.transient(times).columns.items():
        assert values == close(expected[column], 1e-7)


@pytest.mark.parametrize(
    ("G", "name"),
    [
        (model("server-failure"), "generator"),
        (model("cold-standby", repair=fixed(5)), "compact series"),
        (mrt.load("mg1k-queue", {"K": 60}), "exact timers"),
        (model("independent-parallel"), "phase expansion"),
        (plants.staggered(), "calendar"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cheapest_route_is_taken(G, name, taken):
    mrt.analyze(G)
    assert taken[0] == name
    # A calendar hands each of its two runs on to another route.
    assert len(taken) <= (4 if name == "calendar" else 2)


@pytest.mark.parametrize(
    ("name", "varied", "route"),
    [
        ("server-failure", "lambda", "generator"),
        ("cold-standby", "lambda", "compact series"),
        ("cold-standby", "mttr", "compact series"),
    ],
)
def test_a_sweep_solves_its_points_together_and_as_if_alone(name, varied, route, taken):
    values = mrt.load(name).graph["parameters"][varied] * np.linspace(0.5, 2, 50)
    table = mrt.sweep(name, {varied: values})
    assert taken == [route, route]
    for row in (0, 17, 49):
        alone = mrt.analyze(mrt.load(name, {varied: values[row]})).measures
        assert table.loc[row, list(alone)].to_dict() == close(alone, 1e-11)


def test_points_of_another_structure_or_with_a_fault_are_kept_apart(taken):
    G = model("cold-standby", repair="weibull(shape=mttr, mean=5)")
    table = mrt.sweep(G, {"mttr": [-1, 1, 1, 2, 3]})
    assert "greater than 0" in table["problem"][0]
    assert list(table["method"][1:]) == ["Markov chain"] * 2 + ["subordinated chain"] * 2
    assert len(taken) == 4


@pytest.mark.parametrize("phases", [True, False])
def test_slow_exact_curves_make_way_for_phases_and_go_on_if_those_fail(phases, monkeypatch):
    G, times = model("cold-standby", repair=mrt.Gamma(shape=2.5, mean=5)), [30, 400]
    expected, result = mrt.analyze(G).transient(times), mrt.analyze(G)
    monkeypatch.setattr(tracker, "_SECONDS_BEFORE_PHASES", 1e-6)
    if not phases:
        monkeypatch.setattr(routes, "ROUTES", [TABLE["exact timers"]])
    found = result.transient(times)
    assert found.method == ("phase expansion" if phases else "Markov renewal equation")
    assert found["reliability"] == close(expected["reliability"], 1e-6)


def test_a_postponed_route_lets_those_below_it_go_first(monkeypatch):
    names = []

    def route(name, postponed):
        return Route(name, lambda _: True, lambda _: names.append(name) or [], lambda _: postponed)

    table = [route("a", True), route("b", False), route("c", True), route("d", False)]
    monkeypatch.setattr(routes, "ROUTES", table)
    assert not list(routes.Attempts(None))
    assert names == ["b", "d", "c", "a"]


@pytest.mark.parametrize(
    ("errors", "refinable", "chosen", "left"),
    [([0.1, 1e-7, 1e-9], True, 1, 1), ([0.1, 0.01, 0.05], True, 1, 0), ([0.1, 0], False, 0, 1)],
)
def test_the_first_accurate_answer_is_taken_or_else_the_best(errors, refinable, chosen, left):
    candidates = (routes.Candidate(n, error, refinable) for n, error in enumerate(errors))
    assert routes.first_accurate(candidates, 1e-6).answer == chosen
    assert len(list(candidates)) == left
