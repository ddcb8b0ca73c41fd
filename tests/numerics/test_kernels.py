"""The array kernels on their own, against formulas and exact arithmetic."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from helpers import close
from hypothesis import given, strategies as st
from scipy import linalg, special, stats

import mrt
from mrt.laws.standard import standard_member
from mrt.laws.text import parse_law
from mrt.numerics import connectivity, rational
from mrt.numerics.density_table import DensityTable
from mrt.numerics.elimination import Frontal, dense_gth, time_before_leaving
from mrt.numerics.exponential import Propagator, with_sink
from mrt.numerics.iteration import iterate
from mrt.numerics.quadrature import refine
from mrt.numerics.signed import gmres, signed_stationary
from mrt.solvers import fitting
from mrt.solvers.subordinated.ticks import at_least, lumped_ticks

seeds = st.integers(0, 10**6)


def reversible_chain(size, seed, decades):
    """Links with rates c_ij / w_i for a symmetric c, whose stationary weights are therefore w."""
    rng = np.random.default_rng(seed)
    one, other = (
        np.arange(1, size),
        rng.integers(np.maximum(np.arange(size - 1) - 5, 0), np.arange(1, size)),
    )
    weights = 10.0 ** (-decades * np.sort(rng.random(size)))
    flow = np.tile(weights[one] * rng.uniform(0.1, 1, size - 1), 2)
    source, target = np.append(one, other), np.append(other, one)
    return source, target, flow / weights[source], weights / weights.sum()


@given(st.integers(2, 40), seeds)
def test_dense_elimination_keeps_the_smallest_probability(size, seed):
    source, target, rate, weights = reversible_chain(size, seed, 100)
    assert dense_gth(size, source, target, rate[:, None])[:, 0] == close(weights, 1e-13)


@given(st.integers(2, 400), seeds)
def test_frontal_elimination_keeps_the_smallest_probability(size, seed):
    source, target, rate, weights = reversible_chain(size, seed, 200)
    assert Frontal(size, source, target).solve(rate) == close(weights, 1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_iteration_is_within_its_own_error(seed):
    source, target, rate, weights = reversible_chain(150, seed, 60)
    found, error = iterate(150, source, target, rate, None)
    assert found == close(weights, error)
    assert error < 1e-6


def test_time_before_leaving_a_nearly_closed_pair():
    leak = Fraction(1, 10**18)
    rates, leaks = np.array([[0, 2.0], [3, 0]]), np.array([0, float(leak)])
    exact = [float((3 + leak) / (2 * leak)), float(1 / leak)]
    assert time_before_leaving(np.array([[1.0, 0]]), rates, leaks)[0] == close(exact, 1e-14)


def test_signed_balance_of_a_law_with_a_negative_weight():
    """Erlang-like survival 2 exp(-t) - exp(-2t) as two phases, then a repair at the rate 4."""
    source, target = np.array([0, 0, 1, 2, 3]), np.array([1, 2, 3, 3, 0])
    inner, group = np.array([False, True, True, False]), np.array([0, 1, 1, 2])
    weights, _ = signed_stationary(source, target, np.array([2.0, -1, 1, 2, 4]), inner, group)
    assert weights[1:3].sum() / weights[3, 0] == close(1.5 * 4)


def test_gmres_solves_a_complex_system():
    rng = np.random.default_rng(0)
    matrix = np.eye(30) + (rng.normal(size=(30, 30)) + 1j * rng.normal(size=(30, 30))) / 12
    right = rng.normal(size=30).astype(complex)
    assert gmres(matrix.__matmul__, right, 1e-13) == close(np.linalg.solve(matrix, right))


@pytest.mark.parametrize("size", [3, 40, 300])
def test_the_exponential_of_a_line_is_poisson_in_both_tails(size):
    flow = np.eye(size, k=1) - np.eye(size)
    times = np.array([size / 8, size, 600.0])
    found = Propagator(with_sink(flow, np.eye(size)[-1]), times[0])(np.eye(size + 1)[:1], times)
    assert found[:, 0, :-1] == close(stats.poisson.pmf(np.arange(size), times[:, None]), 1e-10)


def test_quadrature_resolves_each_integral_relative_to_itself():
    powers = np.array([-0.9, 0, 2.5, 60])

    def sample(panels):
        ages = panels.ages[..., None]
        return ages**powers * np.exp(-ages) * [1, 1e-200, 1, 1], None

    panels, values, error = refine(np.array([0.0, 1, 300]), sample)
    assert panels.integral(values) == close(special.gamma(powers + 1) * [1, 1e-200, 1, 1], error)
    assert error < 1e-9


def test_a_density_table_finds_jumps_and_tails():
    def pdf(t):
        return np.where(t < 2, 0.25, 8 / np.maximum(t, 2) ** 4 * 1.5)

    def sf(t):
        return np.where(t < 2, 1 - t / 4, 4 / np.maximum(t, 2) ** 3)

    table = DensityTable(pdf, lambda t: 1 - sf(t), sf, (0, math.inf), 2.0)
    assert table.jumps == close([2], 1e-14)
    assert table.above == close(sf(table.edges), 1e-11)
    assert (table.total, table.mean) == close((1, 2), 1e-12)


def test_a_rational_fit_finds_the_poles_of_a_rational_function():
    points = np.exp(1.2j) * np.geomspace(1e-2, 1e2, 80)
    values = 0.5 / (points + 3) + 0.5 * (points + 2) / ((points + 2) ** 2 + 25)
    samples, found = rational.Samples(points, values, np.ones(80)), None
    while found is None or found.misfit.max() > 1e-13:
        found = rational.improved(samples, found)
    for pole in (-3, -2 + 5j):
        assert np.abs(found.poles - pole).min() < 1e-8


@pytest.mark.parametrize(
    "law", [mrt.Weibull(shape=2, mean=7), mrt.Lognormal(mean=3, cv=1)], ids=str
)
def test_fitted_phases_follow_the_law(law):
    fits = fitting.fit(law, fitting.Window(law.median / 10, 1.0), False, 1e-9)
    (start, flow, _), times = fits[0].phases, law.ppf(np.array([0.01, 0.5, 0.999]))
    assert [(start @ linalg.expm(flow * t)).sum() for t in times] == close(law.sf(times), 0, 1e-8)
    assert fits[0].error <= 1e-9
    assert fits[2].error >= 10 * fits[1].error >= 100 * fits[0].error


def test_ticks_of_a_gamma_timer_are_negative_binomial():
    law, counts = mrt.Gamma(shape=2.5, rate=1), stats.nbinom(2.5, 1 / 4)
    exactly, more_than, error = lumped_ticks(law, 3.0, 200)
    assert exactly[:-1] == close(counts.pmf(np.arange(200)), error + 1e-12)
    assert (exactly.sum(), more_than.sum()) == close((1, counts.mean()))
    marks = np.array([5.0, 50, 500])
    assert (at_least(law, 3.0, marks) >= counts.sf(marks - 1)).all()


@given(st.integers(1, 40), seeds)
def test_fates_agree_with_networkx_on_both_sides_of_the_small_closure(size, seed):
    source, target = np.random.default_rng(seed).integers(size, size=(2, 3 * size // 2))
    G = nx.DiGraph(list(zip(source.tolist(), target.tolist(), strict=True)))
    G.add_nodes_from(range(size))
    reached = nx.descendants(G, 0) | {0}
    closed = {frozenset(part) for part in nx.attracting_components(G) if part <= reached}
    transient, classes = connectivity.fates(size, source, target)
    assert {frozenset(np.flatnonzero(classes == k)) for k in set(classes) - {-1}} == closed
    assert set(np.flatnonzero(transient)) == reached.difference(*closed)


@pytest.mark.parametrize(
    "text",
    [
        "gamma(shape=2.5, mean={})",
        "rayleigh(mean={})",
        "lognormal(mean={}, cv=0.5)",
        "loglogistic(shape=7, scale={})",
        "inverse_gaussian(mean={}, cv=0.5)",
        "gompertz(rate=1/{0}, growth=2/{0})",
        "normal(mean={0}, sd={0}/2)",
    ],
)
def test_a_standard_member_differs_only_in_its_unit_of_time(text):
    law = parse_law(text.format(37)).bind({})
    member, times = standard_member(law), np.array([0.1, 0.7, 2])
    assert member is not law
    assert member.cdf(times * member.median) == close(law.cdf(times * law.median), 1e-10)


def test_a_fit_does_not_depend_on_the_laws_that_were_fitted_before():
    def after(mean):
        fitting._fitter.cache_clear()
        for own in (mean, 5):
            fits = fitting.fit(mrt.Lognormal(mean=own, cv=0.5), fitting.Window(own, 1), False, 1e-9)
        return fits[0].phases.flow.tolist()

    assert after(0.3) == after(71)
