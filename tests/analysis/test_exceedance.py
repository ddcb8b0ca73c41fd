"""The law of a total, against formulas that share nothing with the solver, and the simulator."""

import csv
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import close, fixed, graph, model, rate
from random_models import random_model
from scipy import integrate, stats

import mrt
from mrt.analysis.asking import backends_of
from mrt.analysis.backends import total_law as module
from mrt.analysis.questions import Question
from mrt.io.sources import as_source
from mrt.simulation.experiments import Laboratory
from mrt.simulation.totals import Sample

YEAR = 8760


@pytest.fixture(autouse=True)
def short_simulations(monkeypatch):
    monkeypatch.setitem(module._SECONDS, "simulating", 0.2)


def unit(life, repair, **attributes):
    edges = ("U", "D", life, {"clock": "life"}), ("D", "U", repair, {"clock": "repair"})
    return graph(*edges, down=["D"], **attributes)


def chances(G, name, amounts, t):
    return chances_of(as_source(G).solvable()[1], name, amounts, t)


def chances_of(model, name, amounts, t):
    found = backends_of(model, 1e-6).ask(Question("total_law", name, (t,), amounts=amounts))
    values, low, high = found.columns["exceeds"].T
    notes = found.told("it is")
    return SimpleNamespace(values=values, low=low, high=high, method=found.method, notes=notes)


def assert_covers(found, truth, atol, rtol=0):
    assert found.method != "simulation"
    assert (found.low <= np.multiply(truth, 1 + 1e-12)).all()
    assert (np.multiply(truth, 1 - 1e-12) <= found.high).all()
    assert (found.high - found.low <= 2 * (atol + rtol * found.values)).all()


def takacs(failure_rate, above, limits, t):
    """Downtime is above x if the repairs begun within t - x of up time take longer than x."""
    n = np.arange(1, 3000)
    return [stats.poisson.pmf(n, failure_rate * (t - x)) @ above(n, x) for x in limits]


@pytest.mark.parametrize(
    ("failure_rate", "mean", "phases", "limits"),
    [
        (1e-3, 10, 1, [0, 1, 87.6, 300, 1000]),
        (1e-3, 10, 3, [20, 87.6]),
        (1e-2, 1 / 60, 1, [1, 1.5, 4]),
        (1e-15, 10, 1, [0, 5, 200]),
        (0.2, 5, 1, [4380, 4700]),
    ],
    ids=["usual", "erlang", "stiff", "rare", "busy"],
)
def test_downtime_has_its_relative_digits(failure_rate, mean, phases, limits):
    G = unit(rate(failure_rate), mrt.Erlang(k=phases, mean=mean))
    truth = takacs(
        failure_rate, lambda n, x: stats.gamma.sf(x, n * phases, scale=mean / phases), limits, YEAR
    )
    assert_covers(chances(G, "unavailability", limits, YEAR), truth, 0, 1e-6)


@pytest.mark.parametrize(
    ("shape", "mean", "t", "limits"),
    [(0.5, 10, YEAR, [0, 87.6]), (2.5, 0.05, YEAR, [0.5]), (1.5, 400, 1000, [100, 900])],
)
def test_downtime_with_a_general_repair(shape, mean, t, limits):
    G = unit(rate(1e-3), mrt.Gamma(shape=shape, mean=mean))
    truth = takacs(1e-3, lambda n, x: stats.gamma.sf(x, n * shape, scale=mean / shape), limits, t)
    assert_covers(chances(G, "unavailability", limits, t), truth, 1e-4)


@pytest.mark.parametrize(("t", "limits"), [(YEAR, [0, 79.999, 80, 87.6]), (25, [7, 12])])
def test_whole_fixed_repairs_are_atoms_and_above_is_strict(t, limits):
    truth = takacs(1e-3, lambda n, x: 10 * n > x, limits, t)
    assert_covers(chances(unit(rate(1e-3), fixed(10)), "unavailability", limits, t), truth, 1e-4)


def test_steps_are_kept_when_most_of_the_time_is_down():
    truth = takacs(33.6 / 46.5, lambda n, x: n > x, [31.38], 46.5)
    assert_covers(
        chances(unit(rate(33.6 / 46.5), fixed(1)), "unavailability", [31.38], 46.5), truth, 1e-7
    )


def test_nearly_fixed_repairs_leave_steps_that_are_not_smoothed_away():
    G, limits = unit(rate(1e-2), mrt.Gamma(shape=10_000.5, mean=10)), [802.5]
    truth = takacs(
        1e-2, lambda n, x: stats.gamma.sf(x, n * 10_000.5, scale=10 / 10_000.5), limits, YEAR
    )
    assert_covers(chances(G, "unavailability", limits, YEAR), truth, 1e-4)


def test_counts_are_poisson():
    result = mrt.analyze(graph((0, 0, rate(0.5), {"rewards": {"calls": 0.1}})))
    counts = np.array([-1, 0, 3, 50, 150])
    assert result.exceeds("calls", counts / 10, 100) == close(stats.poisson.sf(counts, 50), 1e-6)
    levels = [0.01, 0.5, 0.999]
    assert result.total_quantile("calls", levels, 100) == close(stats.poisson.ppf(levels, 50) / 10)


def test_a_measure_of_both_signs_with_a_constant():
    edges = [(0, 0, rate(r), {"rewards": {name: 1}}) for name, r in (("sales", 2), ("claims", 1))]
    G = graph(*edges, measures={"net": "3*sales - 3*claims - 0.5"})
    wins = np.array([-5, 0, 10, 30])
    assert_covers(chances(G, "net", 3 * wins - 5, 10), stats.skellam.sf(wins, 20, 10), 0, 1e-6)


def test_a_cost_per_time_and_per_passage_that_is_nearly_on_a_lattice():
    """Each failure costs 100, and an hour down costs 1."""
    G = unit(rate(0.01), rate(1), measures={"cost": "100*failure_frequency + unavailability"})
    limit, t = 9010, YEAR

    def term(n):
        # By the downtime d: the last repair is over, or is under way.
        def density(d):
            return stats.poisson.pmf(n, 0.01 * (t - d)) * stats.gamma.pdf(d, n) + stats.poisson.pmf(
                n - 1, d
            ) * stats.gamma.pdf(t - d, n, scale=100)

        return integrate.fixed_quad(density, np.clip(limit - 100 * n, 0, 400), 400, n=200)[0]

    assert_covers(chances(G, "cost", [limit], t), [sum(map(term, range(80, 180)))], 1e-6)


def test_a_starting_age():
    G = graph(
        ("U", "D", mrt.Weibull(shape=3, scale=40), {"clock": "life"}), down=["D"], ages={"life": 30}
    )
    limits = np.array([0, 5, 15])
    truth = 1 - np.exp((30 / 40) ** 3 - ((50 - limits) / 40) ** 3)
    assert_covers(chances(G, "unavailability", limits, 20), truth, 1e-4)


@pytest.mark.parametrize("tests", [4, 100])
def test_a_periodic_test_at_the_very_end_counts(tests):
    test, found = {"clock": "test"}, {"clock": "test", "rewards": {"found": 1}}
    G = graph(
        ("U", "D", rate(0.03)),
        ("U", "U", fixed(10), test),
        ("D", "U", fixed(10), found),
        down=["D"],
    )
    counts, chance = np.array([0, tests // 4]), -math.expm1(-0.3)
    found = chances(G, "found", counts, 10 * tests)
    assert_covers(found, stats.binom.sf(counts, tests, chance), 1e-4)


def test_a_history_with_no_chance_in_it():
    result = mrt.analyze(unit(fixed(7), fixed(3)))
    assert result.total_quantile("downtime", 0.5, 99) == close(29)
    found = chances(unit(fixed(7), fixed(3)), "unavailability", [28.9, 29], 99)
    assert_covers(found, [1, 0], 1e-6)


def test_the_ends_of_the_range():
    result = mrt.analyze(unit(rate(1e-3), rate(0.1)))
    assert list(result.exceeds("uptime", [-1, 100, 101], 100)) == close([1, 0, 0])
    assert list(result.exceeds("downtime", [-1, 0], 0)) == [1, 0]
    assert result.total_quantile("downtime", 0.5, 100) == 0
    assert result.total_quantile("uptime", 0.5, 100) == 100
    assert result.exceeds("downtime", [], 100).shape == (0,)


def test_a_quantile_inverts_the_chance():
    G = unit(rate(1e-3), rate(0.1))
    amounts = mrt.analyze(G).total_quantile("downtime", [0.01, 0.5, 1 - 1e-9], YEAR)
    truth = takacs(1e-3, lambda n, x: stats.gamma.sf(x, n, scale=10), amounts, YEAR)
    assert truth == close([0.99, 0.5, 1e-9], 1e-5)


def test_a_truncation_error_counts():
    found = chances(
        unit(rate(1e-3), rate(0.1), truncation_error=1e-2), "unavailability", [80], YEAR
    )
    assert found.high - found.values >= 1e-2 * found.values
    assert "out of reach" in found.notes[0]


@pytest.mark.parametrize(
    ("seed", "families", "clocks"),
    [
        *((seed, ("exponential", "erlang", "hyperexponential"), 2) for seed in (0, 3, 6)),
        *((seed, ("deterministic",), 1) for seed in (7, 25)),
        (14, ("weibull", "lognormal", "uniform"), 1),
    ],
)
@pytest.mark.filterwarnings("ignore::mrt.ModelWarning")
def test_random_graphs_agree_with_the_simulator(seed, families, clocks):
    checked = as_source(random_model(seed, families, clocks, pauses=clocks > 1)).model()
    totals = Laboratory(checked, seed, 0.01).each_history(np.array([12.0]), 10_000)[1]
    for name in {"unavailability", "work", "jobs"} & set(checked.earnings):
        sample = Sample(totals[checked.blueprint.rate_names.index(name), 0])
        amounts = sample.quantiles(np.array([0.2, 0.9]))[0]
        found, (values, low, high) = (
            chances_of(checked, name, amounts, 12),
            sample.above(amounts),
        )
        assert found.method != "simulation"
        assert (np.abs(found.values - values) <= high - low).all()


def test_two_general_clocks_are_simulated_with_a_warning():
    result = mrt.analyze(model("cold-standby", life="weibull(shape=2, mean=20)"))
    with pytest.warns(mrt.AccuracyWarning, match="total is simulated.*±.*run together"):
        assert 0 < result.exceeds("downtime", 0, 100) < 1
    with pytest.warns(mrt.AccuracyWarning, match="simulated"):
        law = result.distribution("downtime", 100, [1])
    assert law.mean[0] == close(result.cumulative("downtime", 100), 0.1)
    assert "simulated" in mrt.plot(law).axes[0].get_ylabel()


@pytest.mark.parametrize(("units", "method"), [(2, "transform inversion"), (30, "simulation")])
def test_a_system_of_components(units, method):
    """In series and never repaired, so the up time is exponential."""
    components = {f"u{i}": {"life": rate(0.01 / units)} for i in range(units)}
    system = mrt.system(components=components, up=" and ".join(components))
    found = chances(system, "unavailability", [0, 50], 100)
    assert found.method == method
    assert (abs(found.values + np.expm1([-1, -0.5])) <= found.high - found.low + 1e-15).all()
    if units == 2:
        assert mrt.analyze(system).exceeds("downtime", 50, 100) == close(-math.expm1(-0.5), 1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.exceeds("downtime", math.nan, 1), "not an amount"),
        (lambda r: r.exceeds("downtime", "much", 1), "not an amount"),
        (lambda r: r.exceeds("downtime", 1, [1, 2]), "not one time"),
        (lambda r: r.exceeds("downtime", 1, -1), "not allowed"),
        (lambda r: r.exceeds("downtim", 1, 1), "did you mean"),
        (lambda r: r.total_quantile("downtime", 95, 1), "between 0 and 1"),
    ],
)
def test_mistakes_are_named(ask, message):
    with pytest.raises(mrt.AnalysisError, match=message):
        ask(mrt.analyze("series-standby"))


def test_the_command(command):
    mrt.save(unit(rate(1e-3), rate(0.1)), "unit.toml")
    line = "distribution unit.toml --of downtime --time 8760 --limit 87.6,150"
    answer = command(line + " --json -o law.csv --plot law.svg").json
    assert answer["exceeds"][0]["value"] == close(0.443571912557, 1e-6)
    assert answer["mean"]["value"] == close(YEAR / 101 - 1000 / 101**2, 1e-6)
    assert all(row["high"] - row["low"] < 1e-2 for row in answer["quantiles"])
    rows = list(csv.DictReader(Path("law.csv").read_text().splitlines()))
    assert float(rows[0]["value"]) == close(answer["exceeds"][0]["value"])
    assert "Method: transform inversion" in command(line).out


def test_a_jump_is_drawn_as_a_jump():
    law = mrt.analyze(unit(rate(1e-3), rate(0.1))).distribution("downtime", 1000)
    line, before, after = mrt.plot(law).axes[0].lines
    assert np.isnan(line.get_ydata()).sum() == 1
    assert [*before.get_ydata(), *after.get_ydata()] == close([1, -math.expm1(-1)], 1e-6)


def test_a_calendar_beside_other_fixed_clocks_is_simulated():
    G = mrt.standby(
        units=3, required=2, spares="hot", repairers=3, life=rate(0.05), repair=fixed(8)
    )
    with pytest.warns(mrt.AccuracyWarning, match="simulated"):
        assert 0 < mrt.analyze(G, measures=[]).exceeds("failures", 1, 20) < 1


def test_a_later_period_of_a_markov_model_is_solved(command):
    """It has no downtime if the unit is up at its beginning, and then lasts."""
    mrt.save(unit(rate(1e-3), rate(1e-2)), "unit.toml")
    up = (10 + math.exp(-0.011 * 200)) / 11
    answer = command("distribution unit.toml --time 500 --after 200 --limit 0 --json").json
    assert answer["method"] == "transform inversion"
    assert answer["exceeds"][0]["value"] == close(1 - up * math.exp(-0.5), 1e-6)
    assert answer["mean"] == close((500 - (math.exp(-2.2) - math.exp(-7.7)) / 0.011) / 11, 1e-6)
    assert 0.1 in [row["p"] for row in answer["quantiles"]]
    assert "from t = 200 to 700" in command("distribution unit.toml --time 500 --after 200").out
    assert "starts from new" in command("distribution unit.toml --time 500").out


def test_a_typical_year_of_an_ageing_unit_has_its_long_run_downtime():
    result = mrt.analyze(unit(mrt.Weibull(shape=3, mean=1000), fixed(10)))
    with pytest.warns(mrt.AccuracyWarning, match="unknown age"):
        mean, low, high = result.distribution("downtime", 100, after=10_000).mean
    assert abs(mean - 100 / 101) < high - low < 0.05
