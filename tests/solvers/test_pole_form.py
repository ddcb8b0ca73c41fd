"""Many smooth clocks with no matrix."""

import math
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, strategies as st
from plants import pumps, station

import mrt
from mrt.analysis.backends.first_failure import FirstFailure
from mrt.analysis.long_run import Solver
from mrt.model.check import check
from mrt.numerics import budget
from mrt.numerics.errors import OutOfReach
from mrt.solvers import pole_form, routes

TABLE = {route.name: route for route in routes.ROUTES}
LAWS = {
    "weibull": mrt.Weibull(shape=2, scale=30),
    "lognormal": mrt.Lognormal(mean=4, cv=0.6),
    "erlang": mrt.Erlang(k=3, rate=0.5),
    "exponential": mrt.Exponential(mean=20),
    "gamma": mrt.Gamma(shape=1.5, mean=9),
}


def close(value, rtol=1e-6):
    return pytest.approx(value, rel=rtol, abs=0)


@pytest.fixture
def only_poles(monkeypatch):
    monkeypatch.setattr(routes, "ROUTES", [TABLE["pole form"]])


def independent(units, required=1, paused=False):
    """Each unit is a pair of laws. If `paused`, none ages while the system is down."""

    def transitions(state):
        for i, (works, laws) in enumerate(zip(state, units, strict=True)):
            if not (works and paused and sum(state) < required):
                clock = f"{'life' if works else 'repair'}{i}"
                yield (
                    (*state[:i], not works, *state[i + 1 :]),
                    {"clock": clock, "dist": laws[not works]},
                )

    def attributes(state):
        waiting = [f"life{i}" for i, works in enumerate(state) if works and paused]
        return {"up": True} if sum(state) >= required else {"up": False, "paused": waiting}

    return mrt.explore((True,) * len(units), transitions, attributes)


def down_share(unit):
    life, repair = unit
    return repair.mean / (life.mean + repair.mean)


@pytest.mark.parametrize(
    "names",
    [
        ["weibull lognormal", "gamma lognormal"],
        ["weibull erlang", "erlang lognormal", "exponential gamma"],
        ["erlang erlang", "erlang erlang"],
        ["weibull lognormal", "lognormal weibull"],
    ],
)
def test_independent_units_multiply(names, only_poles):
    units = [[LAWS[name] for name in pair.split()] for pair in names]
    result = mrt.analyze(independent(units))
    truth = math.prod(map(down_share, units))
    assert result.unavailability == close(truth, max(result.error, 1e-12))
    assert result.error < 1e-6


def test_units_in_series_pause_each_other(only_poles):
    units = [(LAWS["weibull"], LAWS["lognormal"]), (LAWS["gamma"], LAWS["erlang"])] * 2
    result = mrt.analyze(independent(units, required=4, paused=True))
    assert result.availability == close(1 / (1 + sum(r.mean / life.mean for life, r in units)))


@given(st.lists(st.floats(0.1, 30), min_size=2, max_size=4), st.floats(0.1, 5))
def test_a_laws_poles_are_that_law_or_are_refused(rates, time):
    from scipy.linalg import expm

    from mrt.laws.base import Phases

    rates = np.round(rates, 1)
    flow = np.diag(-rates) + np.diag(rates[:-1], 1)
    form = Phases(np.eye(len(rates))[0], flow, -flow.sum(axis=1))
    poles, cancellation = pole_form.as_poles(form)
    if len(set(rates)) < len(rates):
        assert cancellation > 1e4
    elif cancellation < 100:
        survival = (poles.weights @ np.exp(-poles.rates * time)).real
        assert survival == pytest.approx(expm(flow * time)[0].sum(), abs=1e-9)


def test_each_closed_class_has_its_own_clocks(only_poles):
    G = nx.DiGraph(initial="new")
    G.add_nodes_from(["new", "a", "b"], up=True)
    G.add_nodes_from(["a down", "b down"], up=False)
    G.add_edge("new", "a", dist=LAWS["weibull"])
    G.add_edge("new", "b", dist=mrt.Weibull(shape=2, scale=15))
    units = {"a": (LAWS["gamma"], LAWS["lognormal"]), "b": (LAWS["weibull"], LAWS["erlang"])}
    for name, (life, repair) in units.items():
        G.add_edge(name, f"{name} down", dist=life)
        G.add_edge(f"{name} down", name, dist=repair)
    found = mrt.analyze(G).unavailability
    assert found == close(0.2 * down_share(units["a"]) + 0.8 * down_share(units["b"]))


@pytest.mark.parametrize("units", [3, 4])
def test_rare_failure_of_like_pumps(units):
    down = 24 / 5024
    result = mrt.analyze(pumps(units, 1))
    assert result.unavailability == close(down**units, result.error)
    assert result.error < 1e-6


def test_merged_states_are_shared_out(only_poles, monkeypatch):
    monkeypatch.setattr(pole_form, "_QUICK", 0.003)
    unit = LAWS["weibull"], LAWS["lognormal"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = mrt.analyze(independent([unit] * 3))
        chances = result.state_probabilities
    down = down_share(unit)
    for state, chance in chances.items():
        assert chance == close((1 - down) ** sum(state) * down ** (3 - sum(state)))


def test_the_station_agrees_with_its_explicit_expansion():
    assert mrt.analyze(station()).unavailability == close(0.000889111461101, 1e-7)


def test_rough_solves_for_early_times_lose_no_probability_later(only_poles):
    found = FirstFailure(Solver(check(station()))).survival(np.linspace(0, 8760, 200))
    assert found.reading.level.sum(axis=1) == pytest.approx(1, abs=1e-8)
    assert found.error < 1e-6


def test_curves_are_the_product_of_the_units_own(monkeypatch):
    units = [(LAWS["weibull"], LAWS["lognormal"]), (LAWS["gamma"], LAWS["erlang"])] * 1
    times = [3, 10, 40, 300, 1e6]
    alone = [
        1 - mrt.analyze(independent([unit])).transient(times)["availability"] for unit in units
    ]
    result = mrt.analyze(independent(units))
    explicit = result.transient(times)
    result = mrt.analyze(independent(units))
    monkeypatch.setattr(routes, "ROUTES", [TABLE["pole form"]])
    table = result.transient(times)
    assert 1 - table["availability"] == close(np.prod(alone, axis=0), 2e-5)
    for name in ("reliability", "failures", "downtime"):
        assert table[name] == pytest.approx(explicit[name], rel=3e-6, abs=1e-12)


def test_work_stops_at_its_allowance():
    with budget.allowance(10, 1e9), budget.allowance(1, 1e6):
        budget.spend(0.6, "this")
        assert budget.can_afford(0.3, 1e6)
        assert not budget.can_afford(0.5)
        with pytest.raises(OutOfReach, match="that would take about"):
            budget.afford(0, 2e6, "that")
        with pytest.raises(OutOfReach, match="more would take too long"):
            budget.spend(0.6, "more")
    assert budget.can_afford(1e9, 1e20)


def test_a_last_state_may_go_on_earning(only_poles):
    G = nx.MultiDiGraph(independent([(LAWS["weibull"], LAWS["lognormal"])] * 2))
    G.add_node("dead", up=False)
    G.add_edge((False, False), "dead", dist=mrt.Exponential(rate=0.1))
    G.add_edge("dead", "dead", dist=mrt.Exponential(rate=2), rewards={"calls": 1})
    result = mrt.analyze(G)
    assert (result.unavailability, result.measures["calls"]) == close((1, 2))


def test_narrow_laws_get_fits_that_rounding_does_not_spoil():
    unit = mrt.Weibull(shape=2, mean=5000), mrt.Lognormal(mean=24, cv=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = mrt.analyze(independent([unit] * 3))
    assert result.error < 1e-4
    assert result.unavailability == close(down_share(unit) ** 3, result.error)
