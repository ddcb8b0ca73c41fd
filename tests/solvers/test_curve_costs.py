"""Curves that once took minutes. Each runs within an allowance of a few seconds' work."""

import math
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from helpers import close, fixed, graph, in_series, lattice, model, rate
from scipy import integrate, linalg, optimize, special, stats

import mrt
from mrt.numerics.budget import allowance
from mrt.numerics.errors import OutOfReach
from mrt.solvers.curves import averaged, coupling, tracker

YEAR = 8760


@pytest.fixture(autouse=True)
def _little_work(monkeypatch):
    def refuse(*_):
        raise OutOfReach("it would be simulated")

    monkeypatch.setattr("mrt.analysis.backends.sampling.Sampling.laboratory", refuse)
    with allowance(8, 5e8):
        yield


def yearly_pair(failure):
    tests = [(state, 0, fixed(YEAR), {"clock": "test"}) for state in range(3)]
    return graph((0, 1, rate(2 * failure)), (1, 2, rate(failure)), *tests, down=[2])


def pair_survives(failure, t):
    cycles, rest = divmod(t, YEAR)
    both = [math.log1p(-(math.expm1(-failure * age) ** 2)) for age in (YEAR, rest)]
    return cycles * both[0] + both[1]


@pytest.mark.parametrize("failure", [1e-4, 1e-7, 1e-9])
def test_periodic_reliability_with_geometric_decay(failure):
    result = mrt.analyze(yearly_pair(failure))
    times = np.array([1e-3, 0.4, 1, 30, 300]) * result.mtsf
    assert result.reliability(times) == close(np.exp([pair_survives(failure, t) for t in times]))
    for p in (1e-12, 1e-3, 0.5, 0.999999):
        found = result.time_to_failure_quantile(p)
        truth = optimize.brentq(
            lambda t, p=p: pair_survives(failure, t) - math.log1p(-p),
            0,
            1e20,
            rtol=1e-14,
            maxiter=500,
        )
        assert found == close(truth, 1e-7)
    # Whole years are geometric, and the part of the last one is independent of them.
    lost = math.expm1(-failure * YEAR) ** 2

    def density(t, power):
        return t**power * -2 * failure * math.exp(-failure * t) * math.expm1(-failure * t) / lost

    first, second = (integrate.quad(density, 0, YEAR, (power,))[0] for power in (1, 2))
    assert result.time_to_failure_variance == close(
        YEAR**2 * (1 - lost) / lost**2 + second - first**2, 1e-8
    )


def test_periodic_decay_from_a_random_start():
    G = yearly_pair(1e-6)
    G.add_edge("new", 0, dist=rate(0.01))
    G.graph["initial"] = "new"
    result = mrt.analyze(G)
    for t in (1e4 * YEAR + 4000, 1e5 * YEAR + 8000):
        truth, _ = integrate.quad(
            lambda wait, t=t: 0.01 * math.exp(pair_survives(1e-6, t - wait) - wait / 100), 0, 4000
        )
        assert result.reliability(t) == close(truth, 1e-7)


def test_a_calendar_of_unequal_steps_with_a_slow_hidden_fault():
    """A test finds state 1, and only the last step of the round also ends a repair in state 2."""
    steps, first = [math.sqrt(2), 7.25, 10 - math.sqrt(2)], math.pi
    rates = np.zeros((5, 5))
    rates[0, 1], rates[1, 2], rates[0, 3], rates[3, 4], rates[4, 0] = 1e-3, 2e-3, 1e-8, 1e-7, 1e-7
    resets = [[0, 0, 2, 3, 4], [0, 1, 2, 3, 4], [0, 0, 0, 3, 4]]
    G = nx.MultiDiGraph(initial=(3, 0))
    for k, (step, reset) in enumerate(zip([*steps, first], [*resets, resets[1]], strict=True)):
        G.add_nodes_from([((k, i), {"up": i not in (2, 4)}) for i in range(5)])
        for i, j in zip(*rates.nonzero(), strict=True):
            G.add_edge((k, i), (k, j), dist=rate(rates[i, j]))
        for i in range(5):
            G.add_edge((k, i), (0 if k > 1 else k + 1, reset[i]), dist=fixed(step), clock=f"c{k}")
    # Two more states add up the down time and the failures.
    flows = np.pad(rates - np.diag(rates.sum(axis=1)), (0, 2))
    flows[[2, 4], 5], flows[[1, 3], 6] = 1, (2e-3, 1e-7)
    moves = [
        linalg.expm(flows * s) @ np.eye(7)[[*r, 5, 6]] for s, r in zip(steps, resets, strict=True)
    ]
    rounds, result = [0, 1, 2, 1000, 400_000], mrt.analyze(G)
    truth = np.array(
        [
            linalg.expm(flows * first)[0]
            @ np.linalg.matrix_power(moves[0] @ moves[1] @ moves[2], n)
            @ moves[0]
            @ linalg.expm(flows * 3)
            for n in rounds
        ]
    )
    table = result.transient(first + 17.25 * np.array(rounds) + steps[0] + 3)
    assert 1 - table["availability"] == close(truth[:, 2] + truth[:, 4], 1e-8)
    assert table["downtime"] == close(truth[:, 5], 1e-8)
    assert table["failures"] == close(truth[:, 6], 1e-8)
    assert table.error < 1e-8


@pytest.mark.parametrize("moving", [0, 1])
def test_a_dense_chain_with_one_fixed_step(moving):
    size, random = 30, np.random.default_rng(1)
    rates, chances = (
        moving * random.random((size, size)) / size,
        random.dirichlet([0.3] * size, size),
    )
    G = nx.MultiDiGraph(initial=0, clocks={"step": fixed(1)})
    G.add_nodes_from((i, {"up": i < 25}) for i in range(size))
    for i, j in np.ndindex(size, size):
        G.add_edge(i, j, clock="step", prob=chances[i, j])
        if rates[i, j] and i != j:
            G.add_edge(i, j, dist=rate(rates[i, j]))
    flows, result = rates - np.diag(rates.sum(axis=1)), mrt.analyze(G)
    for days, part in ((0, 0.5), (2, 0), (365, 0), (365, 0.25)):
        truth = np.linalg.matrix_power(linalg.expm(flows) @ chances, days) @ linalg.expm(
            flows * part
        )
        assert result.point_availability(days + part) == close(truth[0, :25].sum())
        assert [*result.state_probabilities_at(days + part).values()] == close(truth[0], 1e-8)


@pytest.mark.parametrize("shape", [0.3, 0.8])
def test_a_life_whose_density_is_infinite_at_its_location(shape):
    life = stats.gamma(shape, loc=50, scale=100)
    result = mrt.analyze(graph((0, 1, life), (1, 0, fixed(10)), down=[1]))
    times, counts = np.array([50, 50.01, 51, 60, 110.01, 200]), np.arange(1, 5)[:, None]

    def come(delay):
        """The chance of each failure by each time less `delay`, and its integral."""
        a, x = counts * shape, np.maximum(times - 60 * counts + 10 - delay, 0) / 100
        chance = special.gammainc(a, x)
        return np.array([chance, 100 * (x * chance - a * special.gammainc(a + 1, x))]).sum(axis=1)

    table, (down, downtime) = result.transient(times), come(0) - come(10)
    assert table["availability"] == close(1 - down, 0, 1e-7)
    assert table["downtime"] == close(downtime, 1e-6)
    assert table["failures"] == close(come(0)[0], 1e-6)
    assert table.error < 1e-6
    assert result.time_to_failure_variance == close(life.var(), 1e-7)


def test_a_time_too_close_to_an_infinite_density_has_its_error():
    life = stats.weibull_min(0.4, loc=50, scale=100)
    result = mrt.analyze(graph((0, 1, life), (1, 0, rate(0.1)), down=[1]))
    times = 50 + np.array([1e-10, 1e-8, 1e-7, 1e-6])
    with pytest.warns(mrt.AccuracyWarning, match="out of reach"):
        table = result.transient(times)
    assert (abs(table["reliability"] - life.sf(times)) <= table.errors["reliability"]).all()
    assert result.time_to_failure_quantile(1e-4) == close(life.ppf(1e-4), 1e-7)


def test_fitted_clocks_beside_a_fixed_one():
    def unit(life, repair):
        edges = (0, 1, None, {"clock": "life"}), (1, 0, None, {"clock": "repair"})
        G = graph(*edges, initial=0, clocks={"life": life, "repair": repair})
        nx.set_node_attributes(G, {0: True, 1: False}, "up")
        return G

    parts = (
        unit(mrt.Gamma(shape=2.5, mean=100), fixed(10)),
        unit(mrt.Erlang(k=3, mean=80), rate(0.1)),
    )
    times = [30, 200]
    first, second = (mrt.analyze(G).point_availability(times) for G in parts)
    assert mrt.analyze(in_series(*parts)).point_availability(times) == close(first * second, 1e-7)


def test_ripples_that_never_fade_are_the_error(monkeypatch):
    """A fault that a test finds is mended in a random time, and then the tests start again."""
    failure, cycles = 1e-6, 1e3
    tests = (0, 0, fixed(YEAR), {"clock": "test"}), (1, 3, fixed(YEAR), {"clock": "test"})
    G = graph(
        (0, 1, rate(2 * failure)), (1, 2, rate(failure)), *tests, (3, 0, rate(1 / 24)), down=[2]
    )
    monkeypatch.setattr(averaged, "_SECONDS_BEFORE_AVERAGING", 0.4)
    monkeypatch.setattr(averaged, "_GOOD_AVERAGE", 1e-3)
    result = mrt.analyze(G)
    found = -2 * math.exp(-failure * YEAR) * math.expm1(-failure * YEAR)
    # Counted in years of operation, each of which brings its mean time of repair.
    year = YEAR + 24 * found
    with pytest.warns(mrt.AccuracyWarning, match="out of reach"):
        survival = result.reliability([100, 10 * cycles * year])
    assert survival[0] == close(math.exp(pair_survives(failure, 100)))
    assert survival[1] == close(math.exp(pair_survives(failure, 10 * cycles * YEAR)), 0, 5e-5)


def test_a_large_panel_is_solved_alike_by_each_means(monkeypatch):
    block, _ = lattice((4, 5), 0.5)
    G = nx.MultiDiGraph(block)
    times, truth = [0.5, 30], mrt.analyze(block).point_availability([0.5, 30])
    G.add_edge((0, 0), (0, 0), dist=mrt.Weibull(shape=2, scale=1))
    for quick, size in ((0, 0), (1e9, 0), (1e9, 1e9)):
        monkeypatch.setattr(coupling, "_QUICK_SECONDS", quick)
        monkeypatch.setattr(coupling, "_DENSE_SIZE", size)
        assert mrt.analyze(G).point_availability(times) == close(truth, 1e-8)


def test_an_early_quantile_starts_its_curves_again_only_a_few_times(monkeypatch):
    starts, restart = [], tracker.Tracker._restart
    monkeypatch.setattr(tracker.Tracker, "_restart", lambda *a: (starts.append(1), restart(*a)))
    result = mrt.analyze(graph((0, 1, mrt.Weibull(shape=0.7, scale=100)), down=[1]))
    assert result.time_to_failure_quantile(1e-9) == close(100 * 1e-9 ** (1 / 0.7), 1e-6)
    assert len(starts) < 12


@pytest.mark.parametrize(("seconds", "memory"), [(0.02, 1e9), (5, 1e3)])
def test_a_question_that_ran_out_of_room_leaves_the_next_one_whole(seconds, memory):
    result = mrt.analyze(model("cold-standby", life=rate(0.1), repair=fixed(5)))
    with pytest.raises(OutOfReach), allowance(seconds, memory):
        result.reliability(200)
    assert result.reliability(4) == close(math.exp(-0.4) * 1.4, 1e-8)


def inspected(*units):
    """Any unit suffices. Each is (rate, first test, interval, law of the repair after a test)."""
    clocks = {}
    for i, (failure, first, interval, repair) in enumerate(units):
        laws = rate(failure), fixed(first), fixed(interval), repair
        clocks |= dict(zip((f"life{i}", f"first{i}", f"test{i}", f"fix{i}"), laws, strict=True))

    def transitions(state):
        for i, (health, test) in enumerate(state):
            moves = [("repair" if health == "hidden" else health, "test", test)]
            moves += {"ok": [("hidden", test, "life")], "repair": [("ok", test, "fix")]}.get(
                health, []
            )
            for *unit, clock in moves:
                after = (*state[:i], tuple(unit), *state[i + 1 :])
                yield after, {"clock": f"{clock}{i}", "priority": i}

    def describe(state):
        return {"up": any(health == "ok" for health, _ in state)}

    return mrt.explore((("ok", "first"),) * len(units), transitions, describe, clocks=clocks)


def unit_is_down(failure, first, interval, repair, t):
    """From the chance that a repair starts on each date."""
    dates = np.arange(first, t, interval)

    def failed_again(age):
        def density(r):
            return repair.pdf(r) * -np.expm1(failure * (r - age))

        return integral_to(density, age)

    lost = np.array([0, *(failed_again(interval * k) for k in range(1, len(dates)))])
    found = np.diff(-np.expm1(-failure * dates), prepend=0)
    for k in range(1, len(dates)):
        found[k] += found[:k] @ np.diff(lost)[k - 1 :: -1]
    since = [repair.sf(age) + failed_again(age) for age in t - dates] - lost[::-1]
    return math.exp(-failure * dates[-1]) - math.exp(-failure * t) + found @ since


def integral_to(function, end):
    edges = np.append(0, end * 0.5 ** np.arange(12, -1, -1))
    return sum(integrate.fixed_quad(function, a, b, n=16)[0] for a, b in pairwise(edges))


@pytest.mark.parametrize(
    "units",
    [
        [(1e-5, first, 720, stats.lognorm(0.6, scale=10)) for first in (360, 720)],
        [(1e-4, 24, 24, stats.gamma(8, scale=0.5)), (1e-5, 600, 600, stats.gamma(4, scale=2))],
    ],
    ids=["staggered and fitted", "many like gaps"],
)
def test_tests_on_a_calendar_with_random_repairs(units):
    times = [2410, 2530]
    truth = [math.prod(unit_is_down(*unit, t) for unit in units) for t in times]
    assert 1 - mrt.analyze(inspected(*units)).point_availability(times) == close(truth, 1e-6)


def test_variance_with_thousands_of_entry_points():
    """Each test takes back a stage of wear. An overhaul that does nothing makes many dates."""
    worn, wear = 30, 0.07
    edges = [(i, i + 1, rate(wear)) for i in range(worn)]
    for i in range(worn + 1):
        edges.append((i, max(i - 1, 0), fixed(7), {"clock": "test"}))
        edges.append((i, i, fixed(101), {"clock": "overhaul", "priority": 1}))
    result = mrt.analyze(graph(*edges, down=[worn]))
    # So rare a failure comes after an exponential time.
    assert result.mtsf > 1e15
    assert result.time_to_failure_variance == close(result.mtsf**2, 1e-8)


def test_a_heavy_tail_that_is_cut_short_says_so_after_many_cycles():
    life, fatal = stats.lognorm(3), 1e-7
    ends = [(0, to, None, {"clock": "life", "prob": p}) for to, p in ((1, fatal), (2, 1 - fatal))]
    result = mrt.analyze(graph(*ends, (2, 0, fixed(1)), down=[1], clocks={"life": life}))
    with pytest.warns(mrt.AccuracyWarning, match="heavy tail"):
        found = result.time_to_failure_variance
    truth = life.var() / fatal + (1 - fatal) * ((life.mean() + 1) / fatal) ** 2
    assert found == close(truth, 1e-5)


@pytest.mark.filterwarnings("ignore::mrt.AccuracyWarning")
def test_the_earliest_times_that_a_fit_follows_have_their_error():
    life = mrt.Weibull(shape=0.5, scale=1e9)
    G = graph((0, 1, life, {"clock": "life"}), (0, 0, fixed(1000), {"clock": "test"}), down=[1])
    times = np.array([7e-4, 1e-3, 2e-3, 8e-3])
    table = mrt.analyze(G).transient(times)
    assert (abs(table["reliability"] - life.sf(times)) <= table.errors["reliability"]).all()
