"""Imperfect repair and calendar time in the simulator, against closed forms."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mrt
from mrt.analysis.asking import simulator_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.questions import LONG_RUN, Question
from mrt.io.sources import as_source

EXP, FIXED = "exponential(mean={})".format, "deterministic(value={})".format
WEAR = "weibull(shape=2, scale=10)"


def graph(*edges, **keys):
    made = nx.MultiDiGraph(**keys)
    made.add_edges_from(edges)
    return made


def repaired(share, law=WEAR, **keys):
    edge = {"clock": "life", "dist": law, "restoration": {"life": share}, "rewards": {"n": 1}}
    return graph((0, 0, edge | keys))


def unit(top=None, **keys):
    own = {"life": WEAR, "repair": FIXED(0)} | keys
    return mrt.system(up="u", components={"u": own}, **(top or {}))


def simulated(model, question, rtol):
    backends = simulator_of(as_source(model).solvable()[1], rtol, Sampling(0, rtol, events=4e6))
    return backends.ask(question)


def holds(model, name, time, expected, rtol=0.01):
    value, low, high = simulated(model, Question("total", name, (time,)), rtol).estimate()
    assert abs(value - expected) <= high - low < 10 * rtol * expected


def failures_by_hand(share, kijima, end, count=40_000):
    rng, (now, age, found) = np.random.default_rng(0), np.zeros((3, count))
    while (now < end).any():
        lived = np.sqrt(age**2 + 100 * rng.exponential(size=count)) - age
        now += lived
        found += now < end
        age = (1 - share) * lived + age * (1 if kijima == 1 else 1 - share)
    return found.mean()


@pytest.mark.parametrize(
    ("law", "time", "expected"),
    [(WEAR, 400, 1600), ("gamma(shape=3, scale=1)", 100, -stats.gamma.logsf(100, 3))],
)
def test_minimal_repair_counts_the_cumulative_hazard(law, time, expected):
    holds(repaired(0, law), "n", time, expected)


def test_an_age_at_the_start_goes_on():
    holds(mrt.configure(repaired(0), ages={"life": 20}), "n", 10, 9 - 4)
    holds(unit(restoration=0, age=20), "repairs", 10, 9 - 4)


@pytest.mark.parametrize("kijima", [1, 2])
def test_kijimas_kinds(kijima):
    expected = failures_by_hand(0.6, kijima, 50)
    holds(repaired(0.6, kijima=kijima), "n", 50, expected)
    holds(unit(restoration=0.6, kijima=kijima, count=30), "repairs", 50, 30 * expected)


def test_a_full_restoration_is_solved_as_a_renewal():
    found = mrt.analyze(repaired(1))
    assert found.measures["n"] == pytest.approx(1 / (10 * math.gamma(1.5)), rel=1e-9)


@pytest.mark.parametrize(("share", "kijima", "age"), [(1, 2, 0), (0.5, 2, 8)])
def test_minimal_repair_between_maintenances(share, kijima, age):
    """Each comes after 8 hours of work, and leaves that `age` in the long run."""
    maintenance = {"after": FIXED(8), "duration": FIXED(1), "restoration": share}
    system = unit(
        restoration=0,
        kijima=kijima,
        repair=EXP(2),
        features={"preventive_maintenance": maintenance},
    )
    repairs = ((age + 8) ** 2 - age**2) / 100
    found = mrt.simulate(system, rtol=0.005)
    assert found.measures["repairs"] == pytest.approx(repairs / (9 + 2 * repairs), rel=0.015)


def test_a_shutdown_renews_what_repairs_do_not():
    system = unit({"periods": {"p": {"every": 20, "lasts": 0, "renews": "u"}}}, restoration=0)
    assert simulated(system, LONG_RUN, 0.003).estimate("repairs").value == pytest.approx(
        0.2, rel=0.01
    )


@pytest.mark.parametrize(
    "model", [repaired(0), repaired(0.6, kijima=1), unit(restoration=0, count=40)]
)
def test_what_only_gets_older_has_no_long_run(model):
    found = mrt.analyze(model)
    assert "availability" not in found.measures
    assert "no steady state" in repr(found)
    with pytest.raises(mrt.AnalysisError, match=r"grows without bound.*total"):
        _ = found.availability


def test_an_age_beyond_its_law_is_refused():
    with pytest.raises(mrt.AnalysisError, match="has ended"):
        mrt.simulate(repaired(0, "uniform(low=0, high=5)"), times=[6])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (repaired(1.5), "is 1.5; keep it within 0 and 1"),
        (repaired(0.5, kijima=3), "write 1 or 2"),
        (repaired(0, FIXED(1)), "expires again at once"),
        (repaired(0.5, restart=["life"]), "also under restart"),
        (graph((0, 0, {"dist": WEAR, "restoration": 0.5})), "names no clock"),
        (
            graph(
                (0, 1, {"clock": "life", "dist": WEAR, "restoration": {"life": 0}}),
                (1, 0, {"dist": EXP(1)}),
            ),
            "neither runs nor is paused",
        ),
        (
            graph(
                (0, 1, {"clock": "life", "dist": WEAR}),
                (1, 0, {"dist": EXP(1), "restoration": {"life": 0.5}}),
            ),
            "it has no age here",
        ),
        (graph((0, 0, {"dist": "weibull(shape=2, scale=time)"})), "only in an exponential rate"),
    ],
)
def test_faults(model, message):
    with pytest.raises(mrt.ModelError, match=message):
        mrt.analyze(model)


@pytest.mark.parametrize("suffix", ["toml", "json", "graphml"])
def test_files_keep_a_restoration(tmp_path, suffix):
    mrt.save(repaired("0.2*2", kijima=1), path := tmp_path / f"m.{suffix}")
    (edge,) = mrt.load(path).edges.values()
    assert (edge["restoration"], edge["kijima"]) == ({"life": "0.2*2"}, 1)


def test_an_own_attribute_named_restoration_is_kept(tmp_path):
    (path := tmp_path / "m.json").write_text(
        '{"directed": true, "graph": {}, "nodes": [{"id": "a"}], "edges": [{"source": "a", '
        '"target": "a", "dist": "exponential(rate=1)", "restoration": "full"}]}'
    )
    with pytest.warns(mrt.ModelWarning, match="own_restoration"):
        (edge,) = mrt.load(path).edges.values()
    assert edge["own_restoration"] == "full"


@pytest.mark.parametrize(
    ("rate", "time", "expected"),
    [
        ("1 + sin(time)", 20, 21 - math.cos(20)),
        ("0.5 / sqrt(time)", 9, 3),
        ("3 * (time > 5 and time < 5.5)", 9, 1.5),
        ("1e-9 * time", 10, 5e-8),
    ],
)
def test_a_rate_in_calendar_time_gives_its_integral(rate, time, expected):
    edge = {"dist": f"exponential(rate={rate})", "rewards": {"n": 1}}
    holds(graph((0, 0, edge)), "n", time, expected, rtol=0.02)


def test_calendar_time_goes_on_during_a_repair():
    def slope(t, y):
        return [(1 - y[0]) / 2 - 0.1 * t * y[0], y[0]]

    uptime = integrate.solve_ivp(slope, (0, 20), [1, 0], rtol=1e-9).y[1, -1]
    keys = {"life": "exponential(rate=0.1*time)", "repair": EXP(2)}
    holds(unit(**keys), "availability", 20, uptime)
    holds(
        unit(
            {"rewards": {"n": "u"}},
            count=30,
            speed=2,
            **keys | {"life": "exponential(mean=20/time)"},
        ),
        "n",
        20,
        30 * uptime,
    )


def test_a_chance_is_taken_when_its_clock_expires():
    step = {"clock": "step", "dist": FIXED(1)}
    model = graph(
        (0, 0, step | {"prob": "time/10", "rewards": {"n": 1}}),
        (0, 0, step | {"prob": "1 - time/10"}),
    )
    holds(model, "n", 10, 5.5)
    with pytest.raises(mrt.ModelError, match=r"at time 10.0"):
        mrt.simulate(model, times=[11])


def test_calendar_time_has_no_long_run_unless_it_is_a_parameter():
    edges = (0, 0, {"dist": "exponential(rate=time)", "rewards": {"n": 1}})
    with pytest.raises(mrt.AnalysisError, match=r"no long run.*--times"):
        mrt.analyze(graph(edges), measures=["n"])
    assert mrt.analyze(graph(edges, parameters={"time": 3})).measures["n"] == 3


def test_a_rate_in_calendar_time_has_no_age():
    life = "exponential(rate=2*time)"
    assert mrt.analyze(unit(life=life, age=30)).reliability(1) == pytest.approx(math.exp(-1))
    with pytest.raises(mrt.ModelError, match=r"restoration.*does not age"):
        mrt.analyze(unit(life=life, restoration=0.5))


def test_maintenance_cannot_restore_an_exponential_life():
    maintenance = {"after": FIXED(9), "duration": FIXED(1), "restoration": 0.5}
    with pytest.raises(mrt.ModelError, match=r"restoration.*does not age"):
        mrt.analyze(unit(life=EXP(5), features={"preventive_maintenance": maintenance}))


def test_a_component_with_conditions_has_no_chance_in_calendar_time():
    edge = {"clock": "shock", "dist": EXP(1), "when": "1 > 0"}
    own = graph((0, 1, edge | {"prob": "exp(-time)"}), (0, 0, edge | {"prob": "1 - exp(-time)"}))
    with pytest.raises(mrt.ModelError, match="only a rate may depend on the time"):
        mrt.system(up="u", components={"u": own})


@pytest.mark.parametrize("life", [FIXED(10), "discrete_weibull(q=0.99, beta=2)"])
def test_a_component_is_restored_only_with_a_continuous_life(life):
    with pytest.raises(mrt.ModelError, match="component 'u', restoration: needs a continuous life"):
        unit(life=life, restoration=0.5)


def test_an_edge_list_has_restorations_and_calendar_time():
    def table(**columns):
        return mrt.load(pd.DataFrame({"from": ["a"], "to": ["a"], **columns}), down=[])

    worn = table(dist=[WEAR], clock=["life"], restoration=["life=0"], kijima=[1], rewards=["n"])
    assert worn.edges["a", "a"]["kijima"] == 1
    for model in (
        worn,
        table(rate=["time/50"], rewards=["n"]),
        table(dist=["exponential(rate=time/50)"], rewards=["n"]),
    ):
        assert mrt.analyze(model).cumulative("n", 20) == pytest.approx(4)
    with pytest.raises(mrt.ModelError, match="calendar time; write it in an edge list"):
        mrt.load(pd.DataFrame({"a": [0, 1], "b": ["time", 0]}, index=["a", "b"]), down=["b"])
