import math
import os
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import close, graph, rate
from scipy import integrate, stats

import mrt
from mrt.cli.workers import process_executor
from mrt.io import workers

VALUES = {"lam": [0.01, 0.02]}
SETTINGS = {"scale": 4.0}


def cold_pair(repair, states=(0, 1, 2)):
    both, one, none = states
    life, mend = "exponential(rate=lam)", {"clock": "repair"}
    return graph(
        (both, one, life),
        (one, none, life),
        (one, both, repair, mend),
        (none, one, repair, mend),
        down=[none],
        parameters={"lam": 0.01},
    )


def true_mtsf(survival):
    """(1 + 1/q) / lam, where q is the chance that a life ends before a repair does."""
    chances = [
        integrate.quad(lambda t, x=x: x * math.exp(-x * t) * survival(t), 0, 60, epsabs=0)[0]
        for x in VALUES["lam"]
    ]
    return close([(1 + 1 / q) / x for q, x in zip(chances, VALUES["lam"], strict=True)], 1e-7)


class FromSettings(mrt.Law):
    """Its scale is a global, which a worker has a value of its own for."""

    name = "from_settings"

    def pdf(self, t):
        return 2 * t / SETTINGS["scale"] ** 2 * self.sf(t)

    def cdf(self, t):
        return -np.expm1(-((t / SETTINGS["scale"]) ** 2))

    def sf(self, t):
        return np.exp(-((t / SETTINGS["scale"]) ** 2))


def local_law():
    settings = {"scale": 3.0}

    class Local(mrt.Law):
        def pdf(self, t):
            return 2 * t / settings["scale"] ** 2 * self.sf(t)

        def cdf(self, t):
            return -np.expm1(-self.hazard(t))

        def sf(self, t):
            return np.exp(-((t / settings["scale"]) ** 2))

        def ppf(self, chance):
            return settings["scale"] * np.sqrt(-np.log1p(-chance))

    law = Local()
    law.hazard = lambda t: (t / settings["scale"]) ** 2
    return law


def normal(mu=5):
    return stats.truncate(stats.Normal(mu=mu, sigma=2), lb=0)


def normal_tail(t, mu=5):
    return math.erfc((t - mu) / 8**0.5) / math.erfc(-mu / 8**0.5) if t > 0 else 1


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        yield executor


@pytest.mark.parametrize(
    ("make", "survival"),
    [
        (lambda: 2 * normal() + 1, lambda t: normal_tail((t - 1) / 2)),
        (
            lambda: stats.Mixture([normal(), normal(9)], weights=[0.3, 0.7]),
            lambda t: 0.3 * normal_tail(t) + 0.7 * normal_tail(t, 9),
        ),
        (lambda: 4 * stats.make_distribution(stats.weibull_min)(c=2.0), FromSettings().sf),
        (local_law, lambda t: math.exp(-t * t / 9)),
    ],
    ids=["shifted", "mixture", "make_distribution", "local class"],
)
def test_a_law_is_the_same_on_a_worker(make, survival, pool):
    assert list(mrt.sweep(cold_pair(make()), VALUES, pool)["mtsf"]) == true_mtsf(survival)


def test_a_worker_can_name_a_law_in_a_message(pool):
    laws = [2 * normal() + 1, stats.order_statistic(normal(), r=1, n=3)]
    assert list(workers.spread(pool, str, laws)) == list(map(str, laws))


@pytest.mark.parametrize("make", [normal, local_law])
def test_a_simulation_is_the_same_on_a_worker(make, pool):
    G = mrt.configure(cold_pair(make()), {"lam": 0.2})
    assert mrt.simulate(G, rtol=0.2, executor=pool).measures == mrt.simulate(G, rtol=0.2).measures


def test_what_comes_back_is_the_original_and_its_class_is_untouched(pool):
    law = local_law()
    method = type(law).sf
    (back,) = workers.spread(pool, lambda x: x, [law])
    assert back is law
    assert type(law).sf is method


def test_views_and_attributes_that_cannot_be_pickled(pool):
    G = cold_pair(normal())
    G.add_edge(2, "scrapped", dist=rate(1))
    G.graph.update(initial=0, guard=threading.Lock())
    for view in (G.subgraph([0, 1, 2]), nx.subgraph_view(G, filter_node=lambda s: s != "scrapped")):
        assert list(mrt.sweep(view, VALUES, pool)["mtsf"]) == true_mtsf(normal_tail)


def test_a_function_sees_the_globals_of_the_caller(pool, monkeypatch):
    monkeypatch.setitem(SETTINGS, "scale", 7.0)
    table = mrt.sweep(
        lambda k: graph((0, 1, rate(k / SETTINGS["scale"])), down=[1]), {"k": [1, 2]}, pool
    )
    assert list(table["mtsf"]) == close([7, 3.5])


def test_a_law_registered_here_only(pool):
    mrt.register_law("only_here", lambda speed: mrt.Weibull(shape=2, scale=1 / speed))
    G = graph((0, 1, "only_here(speed=lam)"), down=[1], parameters={"lam": 1})
    for values in ([0.5], [0.5, 2]):
        found = mrt.sweep(G, {"lam": values}, pool)["mtsf"]
        assert list(found) == close([math.gamma(1.5) / speed for speed in values])


def test_a_file_that_the_model_does_not_use_is_not_run(pool):
    Path("table.txt").write_text("2")
    Path("other.py").write_text(
        "import mrt\nN = int(open('table.txt').read())\n"
        "def model(): return mrt.load('k-out-of-n', {'k': N})"
    )
    G = mrt.load("other.py")
    Path("table.txt").unlink()
    assert mrt.sweep(G, {"mu": [1, 2]}, pool).equals(mrt.sweep(G, {"mu": [1, 2]}))


def test_a_law_that_arrives_changed_is_refused(pool, monkeypatch):
    monkeypatch.setitem(SETTINGS, "scale", 4.0001)
    with pytest.raises(mrt.MrtError, match=r"FromSettings.*behaves differently.*without workers"):
        mrt.sweep(cold_pair(FromSettings()), VALUES, pool)


def test_a_module_that_the_worker_lacks_is_named(pool, monkeypatch):
    assert pool.submit(int).result() == 0
    Path("local_states.py").write_text("import enum\nS = enum.Enum('S', 'a b c')")
    monkeypatch.syspath_prepend(Path.cwd())
    G = cold_pair(rate(1), __import__("local_states").S)
    with pytest.raises(mrt.MrtError, match=r"could not rebuild.*local_states"):
        mrt.sweep(G, VALUES, pool)


class AtOnce(Executor):
    def submit(self, function, *arguments):
        (future := Future()).set_result(function(*arguments))
        return future


def test_what_cannot_be_sent_is_named_and_works_in_this_process(pool):
    law = FromSettings()
    law.guard = threading.Lock()
    with pytest.raises(mrt.MrtError, match=r"the law FromSettings.*cannot be sent.*lock"):
        mrt.sweep(cold_pair(law), VALUES, pool)
    with pytest.raises(mrt.MrtError, match="a state of the model cannot be sent"):
        mrt.sweep(cold_pair(rate(1), (0, 1, law.guard)), VALUES, pool)
    with ThreadPoolExecutor(2) as threads:
        for executor in (threads, AtOnce()):
            assert list(mrt.sweep(cold_pair(law), VALUES, executor)["mtsf"]) == true_mtsf(law.sf)


def test_threads_leave_the_standard_streams_alone():
    before = sys.stdout
    with ThreadPoolExecutor(4) as threads:
        table = mrt.sweep("k-out-of-n", {"n": range(3, 20)}, threads)
    assert sys.stdout is before
    assert table.equals(mrt.sweep("k-out-of-n", {"n": range(3, 20)}))


def test_jobs_on_the_command_line(command):
    Path("plant.py").write_text(
        "import os, mrt\nfrom scipy import stats\n"
        "def model(x=1.0):\n"
        "    repair = stats.truncate(stats.Normal(mu=5, sigma=2), lb=0)\n"
        "    G = mrt.standby(units=2, required=1, life='exponential(rate=x * lam)',\n"
        "                    repair=repair, parameters={'lam': 1, 'x': x})\n"
        "    G.graph['measures'] = {'builder': os.getpid()}\n"
        "    return G\n"
    )
    for name in ("lam", "x"):
        rows = command(f"sweep plant.py --vary {name}=0.01,0.02 --jobs 2 --json").json
        assert [row["mtsf"] for row in rows] == true_mtsf(normal_tail)
    assert os.getpid() not in [row["builder"] for row in rows]


def test_fresh_workers_run_no_file_that_the_model_does_not_use(monkeypatch):
    Path("earlier.py").write_text(
        "import mrt\nopen('beside.txt').close()\ndef model(): return mrt.load('cold-standby')"
    )
    Path("beside.txt").touch()
    mrt.load("earlier.py")
    Path("beside.txt").unlink()
    monkeypatch.setattr("multiprocessing.get_context", lambda: get_context("spawn"))
    mrt.register_law("about", lambda time: mrt.Uniform(low=0.5 * time, high=1.5 * time))
    unit = {"life": "exponential(mean=m)", "repair": "About(time=10)"}
    pair = mrt.system(up="a and b", parameters={"m": 1}, components={"a": unit, "b": unit})
    with process_executor(1) as pool:
        table = mrt.sweep(pair, {"m": [10, 90]}, pool, measures=["availability"])
    assert list(table["availability"]) == close([0.25, 0.81])


def test_a_worker_process_that_dies():
    with ProcessPoolExecutor(1) as executor, pytest.raises(mrt.MrtError, match="process died"):
        list(workers.spread(executor, os._exit, [1]))


def test_something_that_is_not_an_executor():
    with pytest.raises(mrt.MrtError, match="4 is not an executor"):
        mrt.sweep(cold_pair(rate(1)), VALUES, 4)


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster, timeout=1) as client:
        yield client


def test_dask_with_no_worker_left(client, monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.1)
    G = cold_pair(normal())
    assert list(mrt.sweep(G, VALUES, client.get_executor())["mtsf"]) == true_mtsf(normal_tail)
    client.cluster.scale(0)
    while client.nthreads():
        pass
    with pytest.raises(mrt.MrtError, match="has had no workers"):
        mrt.sweep(G, VALUES, client.get_executor())


def test_dask_with_its_scheduler_gone(client):
    def values():
        yield 1
        client.cluster.close()
        yield 2

    client.cluster.scale(0)
    with pytest.raises(mrt.MrtError, match="Dask cluster could not finish"):
        list(workers.spread(client.get_executor(), abs, values()))
