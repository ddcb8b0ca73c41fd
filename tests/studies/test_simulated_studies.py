"""Studies of models that are simulated, or costly to solve, against closed forms."""

import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import graph, model

import mrt
from mrt.analysis import long_run
from mrt.analysis.backends.system_graph import WholeGraph
from mrt.numerics import budget
from mrt.numerics.errors import OutOfReach
from mrt.solvers import routes
from mrt.studies import subject
from mrt.studies.fitted import NoisySearch, fitted_optimum
from mrt.studies.response import Paired, Response


def unit(life="exponential(mean=life)", repair="gamma(shape=2, mean=repair)"):
    """MTSF is `life`, and availability life / (life + repair)."""
    G = graph(("up", "down", life), ("down", "up", repair), down=["down"])
    G.graph["parameters"] = {"life": 9.0, "repair": 3.0, "price": 2.0}
    G.graph["measures"] = {
        "profit": "price*availability - 1",
        "cost": "unavailability + 0.25/repair",
    }
    return G


#: Where the slope of the unit's cost, 9 / (9 + r)² - 1 / (4 r²), is 0.
BEST_REPAIR = 1.8


@pytest.fixture
def simulated(monkeypatch):
    monkeypatch.setattr(routes, "ROUTES", [])
    monkeypatch.setattr(subject, "STUDY_BUDGET", 1e7)


@pytest.fixture
def solved(monkeypatch):
    """Lists the runs that are solved, by their rtol."""
    asked, solve = [], long_run.solve

    def counted(problem, *more):
        asked.append(problem.rtol)
        return solve(problem, *more)

    monkeypatch.setattr(long_run, "solve", counted)
    return asked


@pytest.fixture
def costly(monkeypatch, solved):
    solve = long_run.solve

    def slowly(*arguments):
        budget.spend(2, "this")
        return solve(*arguments)

    monkeypatch.setattr(long_run, "solve", slowly)
    return solved


def holds(interval, truth, width):
    """With half as much again to spare, so that other random streams pass too."""
    low, high = interval
    return abs((low + high) / 2 - truth) <= 0.75 * (high - low) and high - low < width


def test_simulated_slopes_have_intervals_and_error_bars(simulated):
    table = mrt.sensitivity(unit(), ["life", "price"], ["mtsf", "profit"], rtol=0.04)
    assert list(table)[:6] == ["measure", "parameter", "value", "derivative", "elasticity", "error"]
    rows = table.set_index(["measure", "parameter"])
    truths = {("mtsf", "life"): (1, 1), ("profit", "life"): (1 / 24, 0.75)}
    for key, (slope, elasticity) in (truths | {("profit", "price"): (0.75, 3)}).items():
        row = rows.loc[key]
        assert holds((row.derivative_low, row.derivative_high), slope, slope / 2)
        assert holds((row.elasticity_low, row.elasticity_high), elasticity, elasticity / 2)
    # The same random numbers give the same histories at any price.
    assert rows.loc[("mtsf", "price"), ["derivative", "error"]].tolist() == [0, 0]
    assert len(mrt.plot(table, measures="profit").axes[0].collections) == 1


def test_a_simulated_cutoff_has_an_interval(simulated):
    found = mrt.cutoff(unit(), "repair", rtol=0.03)
    assert (found.method, found.good_side) == ("simulation", "below")
    assert holds(found.interval, 9, 0.5)
    assert "95% interval" in repr(found)


def test_a_simulated_whole_cutoff_is_on_the_good_side(simulated):
    G = unit(repair="erlang(k=repair, rate=1)")
    found = mrt.cutoff(G, "repair", "unavailability", 0.38, rtol=0.03)
    assert (found.value, found.interval, found.good_side) == (5, (5, 5), "below")


def test_a_crossing_within_the_noise_is_said_to_be_so(simulated):
    with pytest.raises(mrt.AnalysisError, match="cannot resolve whether mtsf crosses 9"):
        mrt.cutoff(unit(), "life", "mtsf", 9, bounds=(8.999, 9.001), rtol=0.1)


def test_a_simulated_optimum_has_intervals(simulated):
    best = mrt.optimize(unit(), {"repair": (0.2, 9)}, minimize="cost", rtol=0.02)
    assert holds(best.setting_intervals["repair"], BEST_REPAIR, 1.5)
    assert holds(best.intervals["cost"], 1 / 6 + 0.25 / BEST_REPAIR, 0.02)
    assert holds(best.intervals["mtsf"], 9, 1)
    assert not any("cannot resolve" in note for note in best.notes)


def test_an_optimum_within_the_noise_is_said_to_be_so(simulated):
    best = mrt.optimize(unit(), {"price": (1, 2)}, maximize="availability", rtol=0.15)
    assert best.setting_intervals == {"price": (1, 2)}
    assert any("cannot resolve the best price" in note for note in best.notes)


def test_simulated_rivals_cross_within_an_interval(simulated):
    rivals = {"free": unit(), "fixed": unit(repair="deterministic(value=4)")}
    found = mrt.compare(rivals, "repair", "availability", rtol=0.03)
    (crossing,) = found.crossings
    assert (crossing.below, crossing.above) == ("free", "fixed")
    assert holds(crossing.interval, 4, 0.4)
    assert holds(found.intervals["free"]["availability"], 0.75, 0.05)


def test_neighbours_are_simulated_if_only_the_present_value_can_be_solved(monkeypatch):
    (exact, *_), G = routes.ROUTES, unit(repair="weibull(shape=repair/3, mean=3)")
    monkeypatch.setattr(routes, "ROUTES", [exact])
    table = mrt.sensitivity(G, ["life", "repair"], "availability", rtol=0.05)
    life, shape = (table.set_index("parameter").loc[name] for name in ("life", "repair"))
    assert life.derivative == pytest.approx(1 / 48)
    assert holds((shape.derivative_low, shape.derivative_high), 0, 0.05)


def test_an_mtsf_that_can_be_solved_is_not_simulated(monkeypatch):
    solve = long_run.solve

    def only_to_failure(problem, focus, details=None):
        if not (found := solve(problem, focus)).occupation.ended:
            raise OutOfReach("the long run is too hard")
        return found

    monkeypatch.setattr(long_run, "solve", only_to_failure)
    table = mrt.sensitivity(unit(), "life", ["mtsf", "availability"], rtol=0.1)
    assert table["derivative"][0] == pytest.approx(1)
    assert holds(table.loc[1, ["derivative_low", "derivative_high"]], 1 / 48, 0.02)
    assert mrt.cutoff(unit(), "life", "mtsf", 20).value == pytest.approx(20)


def test_a_simulated_sweep_adds_intervals_after_its_other_columns(monkeypatch, command):
    usual = list(mrt.sweep(unit(), {"life": [3]}))
    monkeypatch.setattr(routes, "ROUTES", [])
    with ThreadPoolExecutor(2) as pool:
        table = mrt.sweep(unit(), {"life": [3, -1, 9]}, pool, rtol=0.05)
    assert list(table)[: len(usual) + 2] == [*usual, "mtsf_low", "mtsf_high"]
    assert holds(table.loc[2, ["availability_low", "availability_high"]], 0.75, 0.05)
    assert 0.005 < table["error"].max() < 0.06
    assert math.isnan(table["mtsf_low"][1])
    (bars,) = mrt.plot(table, measures="mtsf").axes[0].collections
    assert np.allclose(
        bars.get_segments()[1][:, 1], table.loc[2, ["mtsf_low", "mtsf_high"]].tolist()
    )
    line = "sweep cold-standby --vary lambda=0.1 --measure mtsf --rtol 0.1"
    assert "±" in command(line).out
    assert list(command(line, "--json").json[0])[-3:] == ["problem", "mtsf_low", "mtsf_high"]


def test_a_plant_that_no_route_solves_is_tried_only_at_the_ends(monkeypatch):
    tried, answer = [], WholeGraph.answer
    monkeypatch.setattr(WholeGraph, "answer", lambda *given: tried.append(1) or answer(*given))
    pumps = {"count": 12, "life": "weibull(shape=2, mean=90)", "repair": "exponential(mean=mttr)"}
    plant = mrt.system(
        up="pump == 12",
        components={"pump": pumps | {"crew": "fitter"}},
        crews={"fitter": {"size": 11}},
        parameters={"mttr": 1},
    )
    table = mrt.sweep(plant, {"mttr": [1, 2, -1, 3, 4]}, rtol=0.03)
    assert len(tried) == 2
    assert list(table["method"] == "simulation") == [True, True, False, True, True]
    for row in table.drop(2).itertuples():
        assert holds((row.availability_low, row.availability_high), (1 + row.mttr / 90) ** -12, 0.1)
        assert "simulated" in row.problem


def with_noise(function, size, trial, common):
    rng = np.random.default_rng(trial)

    def noisy(points, seed):
        values = function(points)
        shared = np.random.default_rng([trial, seed]).normal(size=32)
        noise = shared if common else rng.normal(size=(len(values), 32))
        spread = size * (32**0.5 if seed == subject.PILOT else 2)
        return Paired(values[:, None] + spread * noise, np.zeros(len(values)))

    return noisy


@pytest.mark.parametrize("common", [False, True])
def test_intervals_of_crossings_cover_however_the_streams_align(common):
    searches = (
        NoisySearch(with_noise(lambda x: x**3 - 8, 0.3, n, common), False) for n in range(150)
    )
    ends = np.array([search.around(3)[0].interval for search in searches])
    assert 0.9 < np.mean((ends[:, 0] < 2) & (ends[:, 1] > 2)) < 0.995


@pytest.mark.parametrize(("parameters", "trials"), [(1, 100), (2, 6), (4, 2)])
def test_intervals_of_optima_cover(parameters, trials):
    ranges, whole = np.tile([0.2, 6.0], (parameters, 1)), np.zeros(parameters, dtype=bool)
    scores = (with_noise(lambda x: (x + 1 / x).sum(axis=1), 0.02, n, False) for n in range(trials))
    ends = np.vstack([fitted_optimum(each, ranges, whole).intervals for each in scores])
    assert np.mean((ends[:, 0] < 1) & (ends[:, 1] > 1)) >= 0.9
    assert np.min(ends[:, 1] - ends[:, 0]) < 0.2


def test_intervals_of_an_optimum_at_a_kink_cover():
    def kinked(x):
        return np.maximum(3 * (1.3 - x[:, 0]), x[:, 0] - 1.3)

    ranges, whole = np.array([[0.2, 6.0]]), np.array([False])
    scores = (with_noise(kinked, 0.02, n, False) for n in range(60))
    ends = np.vstack([fitted_optimum(each, ranges, whole).intervals for each in scores])
    assert np.mean((ends[:, 0] < 1.3) & (ends[:, 1] > 1.3)) >= 0.9


def test_a_response_allows_for_its_lack_of_fit():
    places = np.linspace(-1, 1, 5)[:, None]
    luck = np.random.default_rng(0).normal(size=32)
    cubic = Response(places, Paired(places**3 + 2 * places + luck, np.zeros(5)), 3).slope()
    assert [*cubic.mean, *cubic.margin()] == pytest.approx([2, 0], abs=1e-9)
    steep = Response(places, Paired(np.exp(2 * places) + luck, np.zeros(5)), 3).slope()
    assert 0.01 < abs(steep.mean - 2) < steep.margin() < 1


def test_formulas_at_a_time_are_paired_by_batch(simulated):
    formula = "price*reliability(9)"
    row = mrt.sensitivity(unit(), "price", formula, rtol=0.03).iloc[0]
    assert holds((row.derivative_low, row.derivative_high), 1 / math.e, 0.04)
    assert holds((row.elasticity_low, row.elasticity_high), 1, 0.02)


def test_costly_models_are_searched_frugally(costly):
    found = mrt.cutoff(unit(), "repair")
    assert abs(found.value / 9 - 1) <= found.error < 1e-6
    assert len(costly) < 25
    costly.clear()
    best = mrt.optimize(unit(), {"repair": (0.2, 9)}, minimize="cost")
    assert best.value == pytest.approx(BEST_REPAIR, rel=1e-3)
    assert len(costly) < 30
    costly.clear()
    best = mrt.optimize(unit(), {"repair": (0.2, 9), "life": (4, 9)}, minimize="cost")
    assert best.settings == pytest.approx({"repair": BEST_REPAIR, "life": 9}, rel=1e-3)
    assert len(costly) < 70
    costly.clear()
    assert mrt.sensitivity(unit(), "life", "mtsf")["derivative"][0] == pytest.approx(1)
    assert len(costly) < 8


@pytest.mark.parametrize(
    "line",
    [
        "sweep cold-standby --vary mttr=2,3",
        "cutoff cold-standby --vary mttr=1:9 --measure mtsf --target 2000",
        "optimize cold-standby --vary mttr=1:9 --maximize mtsf",
        "sensitivity cold-standby --vary mttr",
        "compare cold-standby warm-standby",
        "draw cold-standby --embedded -o chain.dot",
    ],
)
def test_rtol_reaches_the_solver(command, solved, line):
    assert command(line, "--rtol", 1e-4).status == 0
    assert set(solved) == {1e-4}
    assert "rtol is 2" in command(line, "--rtol", 2).err


def test_rtol_reaches_reports_and_audits(command, solved, monkeypatch):
    monkeypatch.setattr("mrt.output.figures.NotebookFigure.render", lambda *_: b"")
    mrt.report(unit(), "unit.html", sweeps={"life": [1, 2]}, times=[1], rtol=1e-4)
    assert set(solved) == {1e-4}
    assert "Elasticities" in Path("unit.html").read_text(encoding="utf-8")
    found = command("audit cold-standby --rtol 0.2 --json").json["measures"][0]
    assert found["simulated"] == mrt.audit(model("cold-standby"), rtol=0.2).measures[0].simulated
