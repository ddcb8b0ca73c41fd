"""The compiled loop on systems of components."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from helpers import close, fixed, rate

import mrt
from mrt.analysis.asking import simulator_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.questions import Question
from mrt.laws.arithmetic import NUMERIC
from mrt.simulation.experiments import Laboratory
from mrt.simulation.tables import GATES
from mrt.systems.checking import check_system

WEAR = "weibull(shape=2, mean=100)"


def laboratory(system, seed=0, rtol=0.02, seconds=1.0):
    return Laboratory(check_system(system), seed, rtol, seconds=seconds)


def plant(up, crew=None, **keys):
    unit = {"life": WEAR, "repair": "lognormal(mean=5, cv=0.7)"} | keys
    crews = {"crews": {"c": {"size": crew}}} if crew else {}
    return mrt.system(up=up, components={"a": unit | ({"crew": "c"} if crew else {})}, **crews)


@pytest.mark.parametrize("formula", ["a", "not a", "a == 2", "a != 2 or a > 2", "max(a, 2) / 4"])
def test_a_reward_is_its_formula(formula):
    long = f"({formula}) + sqrt(a) - log1p(a)*exp(-a) + a^2 + log10(a + 1)*(a <= 1) + min(a, 1)"
    system = plant("a", count=3, life=rate(0.1), repair=rate(0.2))
    system.contents["rewards"] = {"r": long}
    value, low, high = laboratory(system, rtol=0.005).long_run()[0].estimates[-1]
    assert abs(value - mrt.analyze(system).measures["r"]) < high - low < 0.02 * value


def test_every_function_of_formulas_is_a_gate():
    assert set(GATES) == set(NUMERIC)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    found = []
    for threads in (1, 5):
        monkeypatch.setattr("os.cpu_count", lambda threads=threads: threads)
        found.append(laboratory(plant("a >= 4", crew=2, count=6)).long_run()[0].estimates)
    assert found[0] == found[1]


def test_a_store_that_runs_out_is_seen_to():
    parts = {"pump": {"life": WEAR, "repair": fixed(1), "count": 3}}
    parts["filter"] = {"life": rate(1e-2), "count": 80, "active": 1}
    system = mrt.system(up="pump and filter", components=parts)
    assert laboratory(system).long_run()[0].estimates[1].value == close(1)
    assert laboratory(system).lifetime()[0].estimates[0].value == close(8000, 0.05)


def test_a_rare_loss_within_a_mission():
    system = plant("a >= 2", count=4, life=rate(1e-3), repair=rate(1))
    simulator = simulator_of(check_system(system), 0.05, Sampling(0, 0.05, 3))
    run = simulator.ask(Question("unreliability", times=[1000]))
    truth = mrt.analyze(mrt.configure(system, measures={"loss": "unreliability(1000)"}))
    assert run.weighted
    assert run.estimate().value == close(truth.measures["loss"], 0.12)


def test_fixed_times_stay_in_step_over_a_long_history():
    """The repair ends just as the test comes, and goes first however often that happens."""
    unit = {"life": rate(2), "repair": fixed(0.3), "test": "t"}
    system = mrt.system(up="a", components={"a": unit}, tests={"t": {"every": 0.1}})
    value, low, high = laboratory(system, rtol=0.002, seconds=2).long_run()[0].estimates[1]
    assert abs(value - mrt.analyze(system).unavailability) < high - low < 0.01 * value


@pytest.mark.parametrize(("life", "repair"), [(1e8, fixed(1)), (1e13, rate(1))])
def test_a_brief_repair_keeps_its_length(life, repair):
    found = (
        laboratory(plant("a", life=rate(1 / life), repair=repair), rtol=0.002)
        .long_run()[0]
        .estimates
    )
    assert found[1].value == close(1 / life, 0.006)


def test_histories_that_are_all_alike_have_an_interval():
    parts = {
        "a": {"life": fixed(10), "repair": fixed(1)},
        "b": {"life": fixed(25), "repair": fixed(100)},
    }
    system = mrt.system(up="a and b", components=parts, idle_when_down=True)
    _, low, high = laboratory(system, rtol=0.003).long_run()[0].estimates[1]
    assert low < 4.1 / 5.1 < high < low + 0.01


def test_a_rare_common_cause_is_met_within_a_mission():
    system = plant("a", count=3, life=rate(1e-3), repair=rate(1), common_cause=rate(1e-8))
    simulator = simulator_of(check_system(system), 0.05, Sampling(0, 0.05, 1))
    _, low, high = simulator.ask(Question("unreliability", times=[100])).estimate()
    assert low < 1.294e-6 < high < 1.5e-6


def test_a_system_on_other_processes_gives_the_same_answer():
    system = plant("a >= 28", crew=2, count=30, life="weibull(shape=2, mean=2000)")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        sent = mrt.simulate(system, rtol=0.02, executor=pool)
    assert sent.intervals == mrt.simulate(system, rtol=0.02).intervals


def test_neighbouring_settings_share_their_luck():
    downs = [
        laboratory(plant("a >= 6", crew=2, count=6, repair=f"gamma(shape=2, mean={mean})"))
        .long_run()[0]
        .samples[1]
        for mean in (2, 2.02)
    ]
    assert np.corrcoef(downs)[0, 1] > 0.5


def test_a_components_graph_may_draw_among_laws():
    ways = [{"prob": 0.9, "dist": fixed(1)}, {"prob": 0.1, "dist": "weibull(shape=2, mean=41)"}]
    moves = [{"from": "off", "to": "on", "clock": "repair"} | way for way in ways]
    own = {"transitions": [{"from": "on", "to": "off", "dist": WEAR}, *moves]}
    own["states"] = {"on": {}, "off": {"up": False}}
    system = mrt.system(up="g", components={"g": own})
    assert laboratory(system).long_run()[0].estimates[1].value == close(5 / 105, 0.04)
