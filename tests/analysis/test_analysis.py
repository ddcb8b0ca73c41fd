"""An Analysis can be shared between threads, interrupted and pickled."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import MODELS, close, model, rate

import mrt
from mrt.analysis.asking import Backends
from mrt.solvers import fitting
from mrt.solvers.curves.renewal_steps import RenewalSteps


def interrupt(monkeypatch, owner, name, at_call):
    """Ctrl-C comes just after one call of a function has done its work."""
    function, calls = getattr(owner, name), []

    def interrupted(*arguments):
        found = function(*arguments)
        calls.append(1)
        if len(calls) == at_call:
            raise KeyboardInterrupt
        return found

    monkeypatch.setattr(owner, name, interrupted)


def test_a_fit_can_be_interrupted(monkeypatch):
    G = model("independent-parallel", life1=mrt.Weibull(shape=2.137, mean=50))
    interrupt(monkeypatch, fitting, "improved", 3)
    with pytest.raises(KeyboardInterrupt):
        mrt.analyze(G)
    other = model("independent-parallel", life1=mrt.Exponential(mean=50))
    assert mrt.analyze(G).unavailability == close(mrt.analyze(other).unavailability, 1e-6)


def test_a_curve_can_be_interrupted(monkeypatch):
    expected, result = mrt.analyze("cold-standby").reliability(900), mrt.analyze("cold-standby")
    interrupt(monkeypatch, RenewalSteps, "accept", 4)
    with pytest.raises(KeyboardInterrupt):
        result.reliability(900)
    assert result.reliability(900) == expected


def fitted(shape):
    """A small model whose curves need fits of both lives."""
    lives = {"life1": mrt.Weibull(shape=shape, mean=60), "life2": mrt.Gamma(shape=2.5, mean=80)}
    return model("independent-parallel", repair1=rate(0.2), repair2=rate(0.2), **lives)


def test_threads_share_an_analysis_and_its_fits():
    G = fitted(1.713)
    times = [3.0, 300, 30, 1, 100, 10, 200, 2]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(mrt.analyze, [G] * 4))
        found = list(pool.map(results[0].reliability, times))
    assert len({result.mtsf for result in results}) == 1
    assert results[0].method == "phase expansion"
    assert found == close(results[1].reliability(times), 1e-7)


@pytest.mark.parametrize(
    "G", ["cold-standby", "server-failure", pytest.param(fitted(2), id="fitted")]
)
def test_an_analysis_pickles_after_any_question(G):
    result = mrt.analyze(G)
    expected = result.reliability(50), result.first_failure, result.mean_cycle
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert (twin.reliability(50), twin.first_failure, twin.mean_cycle) == expected
        assert twin.measures == result.measures


def test_a_graph_a_name_and_a_path_are_alike():
    path = MODELS / "periodic.toml"
    for given in (path, str(path), mrt.load(path), lambda: mrt.load(path)):
        assert mrt.analyze(given).availability == close(0.9)
        assert mrt.regenerative_states(given) == set(mrt.load(path))


@pytest.mark.parametrize("make", [iter, np.array, lambda names: dict.fromkeys(names).keys()])
def test_states_may_come_in_any_iterable(make):
    G = mrt.load("max-redundancy-time")
    assumed = mrt.configure(G, assume_regenerative=make(["S1", "S2"]))
    assert assumed.graph["assume_regenerative"] == ["S1", "S2"]


def test_threads_may_be_the_first_to_use_mrt():
    program = (
        "import mrt; from concurrent.futures import ThreadPoolExecutor as Pool\n"
        "work = lambda t: mrt.analyze('cold-standby').reliability(t)\n"
        "print(*Pool(4).map(work, [9] * 4))"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.split() == [str(mrt.analyze("cold-standby").reliability(9))] * 4, run.stderr


@pytest.mark.parametrize("name", ["cold-standby", "pumping-station"])
def test_only_what_is_asked_for_is_computed(name, monkeypatch):
    G, asked, ask = mrt.configure(name, measures={"R": "reliability(100)"}), [], Backends.ask
    monkeypatch.setattr(Backends, "ask", lambda *given: asked.append(given[1].kind) or ask(*given))
    result = mrt.analyze(G, measures="R")
    assert (asked, list(result.methods)) == (["reliability"], ["R"])
    assert result.measures["R"] == close(result.reliability(100))
    assert 0.9 < result.availability < 1
    assert "long_run" in asked
    assert "mtsf" not in asked
