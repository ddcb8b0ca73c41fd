"""Calendar time and minimal repair by the forward equations: closed forms, and the simulator."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import integrate, special, stats

import mrt
from mrt.analysis.asking import backends_of, simulator_of
from mrt.analysis.backends.sampling import Sampling
from mrt.analysis.questions import LONG_RUN, MTSF, Question
from mrt.io.sources import as_source
from mrt.numerics.errors import OutOfReach
from mrt.solvers.methods import FORWARD

RATE, FIXED = "exponential(rate={})".format, "deterministic(value={})".format
WEAR, DAY = "weibull(shape=2, scale=10)", 2 * math.pi / 24


def graph(*edges, down=(), **keys):
    made = nx.MultiDiGraph(**keys)
    made.add_edges_from((a, b, x if isinstance(x, dict) else {"dist": x}) for a, b, x in edges)
    nx.set_node_attributes(made, dict.fromkeys(down, False), "up")
    return made


def pair(life, repair):
    fix = {"clock": "repair", "dist": repair}
    return graph((0, 1, life), (1, 2, life), (1, 0, fix), (2, 1, fix), down=[2])


def unit(top=None, **keys):
    own = {"life": WEAR, "repair": FIXED(0), "restoration": 0} | keys
    return mrt.system(up="u", components={"u": own}, **(top or {}))


def maintained(repair, share=1):
    maintenance = {"after": FIXED(8), "duration": FIXED(1), "restoration": share}
    return unit(repair=repair, features={"preventive_maintenance": maintenance})


def solved(model, formula):
    found = mrt.analyze(mrt.configure(model, measures={"x": formula}), measures="x")
    assert found.methods["x"] == FORWARD
    assert found.error < 1e-6
    return pytest.approx(found.measures["x"], rel=1e-7, abs=0)


def both(model):
    subject = as_source(model).solvable()[1]
    return backends_of(subject, 1e-6, False), simulator_of(
        subject, 0.02, Sampling(0, 0.02, events=3e5)
    )


@pytest.mark.parametrize(
    ("rate", "time", "total"),
    [
        ("0.1 + 0.1*sin(time)", 20, 2.1 - 0.1 * math.cos(20)),
        ("0.5 / sqrt(time)", 9, 3),
        ("3 * (time > 5 and time < 5.001)", 900, 0.003),
        ("1e-13 * time", 10, 5e-12),
        ("exp(-((time - 500) / 0.01)^2)", 1000, 0.01 * math.sqrt(math.pi)),
        (f"1e-3 * (sin({DAY}*time) > 0.9999)", 8760, 0.73 * math.acos(0.9999) / DAY),
        (f"exp(1e6 * (cos({DAY}*time) - 1))", 72, 72 * special.i0e(1e6)),
    ],
)
def test_a_rate_gives_its_integral(rate, time, total):
    model = graph((0, 1, RATE(rate)), down=[1])
    assert solved(model, f"unreliability({time})") == -math.expm1(-total)


def test_a_stiff_and_rare_failure_keeps_its_digits():
    """The repair is so quick that failures come at λ(t)² / μ."""
    model = pair(RATE(f"1e-5 * (1 + 0.8*sin({DAY}*time))"), RATE(1e5))
    assert solved(model, "unreliability(720)") == 1e-15 * 1.32 * 720


def test_the_measures_at_a_time():
    dying, counted = graph((0, 1, RATE("2*time")), down=[1]), {"rewards": {"n": 1}}
    assert solved(dying, "failure_time(0.3)") == math.sqrt(-math.log(0.7))
    assert solved(dying, "system_hazard(7)") == 14
    assert solved(dying, "interval_reliability(1, 1)") == math.exp(-4)
    assert mrt.analyze(dying).state_probabilities_at(1)[0] == pytest.approx(math.exp(-1))
    assert solved(graph((0, 0, {"dist": RATE("time")} | counted)), "discounted(n, 0.1)") == 100
    step = {"clock": "step", "dist": FIXED(1)}
    steps = (0, 0, step | counted | {"prob": "time/10"}), (0, 0, step | {"prob": "1 - time/10"})
    assert solved(graph(*steps), "total(n, 10)") == 5.5


def test_a_formula_need_not_be_valid_beyond_a_quantile():
    model = graph((0, 1, RATE("1.01 - time")), down=[1])
    assert solved(model, f"failure_time({-math.expm1(-0.504)})") == 0.9


def test_a_system_of_many_states():
    def slope(t, y):
        return 0.5 * (1 - y) - 0.01 * np.arange(1, 8) * t * y

    units = {f"u{i}": {"life": RATE(f"{i / 100}*time"), "repair": RATE(0.5)} for i in range(1, 8)}
    up = integrate.solve_ivp(slope, (0, 5), np.ones(7), rtol=1e-11, atol=1e-13).y[:, -1]
    system = mrt.system(up=" and ".join(units), components=units)
    assert solved(system, "point(availability, 5)") == up.prod()
    assert solved(system, "reliability(5)") == math.exp(-0.28 * 12.5)


def test_barlow_and_hunters_policy():
    best = mrt.optimize("minimal-repair", {"T": (200, 8000)}, minimize="cost")
    interval = 1000 * (5 / 1.5) ** 0.4
    assert best.settings["T"] == pytest.approx(interval, rel=1e-4)
    assert best.measures["cost"] == pytest.approx((5 / 1.5 + 5) / interval, rel=1e-8)


def test_minimal_repair_in_a_system():
    stops = {"periods": {"p": {"every": 20, "lasts": 0, "renews": "u"}}}
    assert solved(unit(stops), "repairs") == 0.2
    assert solved(unit(stops), "total(repairs, 2010)") == 401
    assert solved(unit(life="weibull(shape=0.5, scale=1)"), "total(failures, 16)") == 4
    stops["periods"]["p"]["lasts"] = 5
    assert solved(unit(stops, runs="not p", speed=2), "repairs") == 9 / 20
    assert solved(unit(stops, runs="not p", speed=2), "total(repairs, 50)") == 16 + 9 + 1
    assert solved(unit(age=20), "total(failures, 10)") == 5
    gamma = unit(life="gamma(shape=3, scale=1)")
    assert solved(gamma, "total(failures, 100)") == -stats.gamma.logsf(100, 3)


@pytest.mark.parametrize(
    ("repair", "share", "age"),
    [(RATE(0.5), 1, 0), (FIXED(2), 0.9, 8 / 9), ("lognormal(mean=2, cv=1)", 1, 0)],
)
def test_maintenance_after_a_working_time(repair, share, age):
    repairs = ((age + 8) ** 2 - age**2) / 100
    assert solved(maintained(repair, share), "availability") == 8 / (9 + 2 * repairs)


def test_a_discounted_total_with_pauses():
    """A repair is worth 5/6 of what follows it, so working time is discounted at 0.1 + h/6."""

    def worth(age):
        return math.exp(-0.1 * age - age**2 / 600)

    cycle = integrate.quad(worth, 0, 8)[0] / (1 - worth(8) * math.exp(-0.1))
    assert solved(maintained(RATE(0.5)), "discounted(uptime, 0.1)") == cycle


@pytest.mark.parametrize(
    "model",
    [
        unit(restoration=0.5),
        unit(repair=RATE(1)),
        pair(RATE("time"), FIXED(1)),
        pair(RATE("time"), WEAR),
        graph((0, 1, RATE("1/time")), (1, 0, RATE("1/time")), down=[1]),
    ],
)
def test_what_needs_a_second_age_or_has_no_integral_is_refused(model):
    with pytest.raises(OutOfReach):
        both(model)[0].ask(Question("total", "failure_frequency", (5.0,)))


def dated_model(rng):
    def rate():
        forms = ["{}*(1 + sin(2*time))", "{}*(1 + (time > 2))", "{}*time/3", "{}"]
        return RATE(rng.choice(forms).format(rng.uniform(0.2, 0.6)))

    fix = {"clock": "fix", "dist": "gamma(shape=2, scale=0.5)"}
    test = {"clock": "test", "dist": FIXED(rng.uniform(1, 2))}
    return graph(
        *((state, (state + rng.integers(1, 3).item()) % 4, rate()) for state in range(4)),
        (0, 3, rate()),
        (2, 0, fix | {"prob": "1/(1 + time)"}),
        (2, 1, fix | {"prob": "time/(1 + time)"}),
        (3, 2, fix),
        *((state, rng.integers(4).item(), test) for state in range(4)),
        down=[3],
        initial=0,
    )


def worn_model(rng):
    """Minimal repairs, of which some leave a fault. Two faults bring it down."""
    laws = [f"weibull(shape={rng.uniform(0.7, 3)}, scale=1.5)", "lognormal(mean=1.5, cv=0.8)"]
    life = {"clock": "life", "dist": rng.choice(laws).item(), "restoration": {"life": 0}}
    overhaul = {"clock": "overhaul", "dist": FIXED(rng.uniform(1, 3)), "restart": ["life"]}
    fault = rng.uniform(0.3, 0.7)
    return graph(
        *((state, state, life | {"prob": 1 - fault}) for state in range(3)),
        *((state, min(state + 1, 2), life | {"prob": fault}) for state in range(3)),
        (1, 0, {"clock": "fix", "dist": "gamma(shape=2, scale=0.5)"}),
        (2, 1, RATE(rng.uniform(0.5, 2))),
        *((state, rng.integers(state + 1).item(), overhaul) for state in range(3)),
        down=[2],
        initial=0,
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("make", [dated_model, worn_model])
def test_random_models_agree_with_the_simulator(make, seed):
    exact, simulated = both(make(np.random.default_rng(seed)))
    for question in [
        Question("total", "failure_frequency", (6.0,)),
        Question("total", "unavailability", (math.inf,), discount=1.5),
        Question("point", "availability", (5.0,)),
        Question("unreliability", times=(2.5,)),
        Question("interval_reliability", times=(2.0,), after=3),
        *([LONG_RUN, MTSF] if make is worn_model else []),
    ]:
        found, sampled = exact.ask(question), simulated.ask(question)
        assert found.method == FORWARD
        assert found.error < 1e-6
        for name in found.columns:
            value, low, high = sampled.estimate(name)
            assert abs(found.estimate(name).value - value) <= high - low < 0.2 * value + 0.005, (
                question
            )
