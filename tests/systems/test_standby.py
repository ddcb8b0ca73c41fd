import math
from dataclasses import dataclass

import pytest
from helpers import close, fixed, model, rate

import mrt
from mrt import features

W, L = mrt.Weibull(shape=2, mean=20), mrt.Lognormal(mean=3, cv=0.5)


def assert_same(built, reference, rtol=1e-9):
    found, expected = mrt.analyze(built).measures, mrt.analyze(reference).measures
    shared = found.keys() & expected.keys()
    assert shared >= expected.keys() - {"profit"}
    assert {name: found[name] for name in shared} == close(
        {name: expected[name] for name in shared}, rtol
    )


@pytest.mark.parametrize(("life", "repair"), [(rate(0.1), rate(1)), (W, L)])
def test_cold_standby(life, repair):
    assert_same(
        mrt.standby(life=life, repair=repair), model("cold-standby", life=life, repair=repair)
    )


@pytest.mark.parametrize(
    "laws",
    [
        [rate(value) for value in (0.008, 0.3, 0.08, 0.02, 0.01)],
        [W, mrt.Erlang(k=2, mean=3), L, mrt.Weibull(shape=2, mean=9), mrt.Gamma(shape=2.5, mean=6)],
    ],
    ids=["exponential", "general"],
)
def test_server_failure(laws):
    clocks = dict(zip(("life", "repair", "arrival", "server_life", "treatment"), laws, strict=True))
    extras = [features.ServerArrival(laws[2]), features.ServerFailure(*laws[3:])]
    built = mrt.standby(life=laws[0], repair=laws[1], features=extras)
    assert_same(built, model("server-failure", **clocks), 1e-6)


def test_repairman_rest_and_warm_standby():
    rest = features.ServerRest(rate(0.8), prob=0.3)
    assert_same(
        mrt.standby(life=rate(0.01), repair=L, features=[rest]), model("repairman-rest", repair=L)
    )
    assert_same(
        mrt.standby(life=rate(0.01), spare_life=rate(0.002), repair=L),
        model("warm-standby", repair=L),
    )


@pytest.mark.parametrize(("n", "k", "crew"), [(5, 3, 1), (12, 8, 3)])
def test_the_machine_repair_formula(n, k, crew):
    weights = [1.0]
    for failed in range(n):
        weights.append(weights[-1] * (n - failed) * 0.01 / (min(failed + 1, crew) * 0.2))
    G = mrt.load("k-out-of-n", {"n": n, "k": k, "repairers": crew})
    assert len(G) == n + 1
    assert mrt.analyze(G).unavailability == close(sum(weights[n - k + 1 :]) / sum(weights))


def test_one_repairer_each_gives_the_binomial_for_any_laws():
    G = mrt.standby(
        units=3, required=2, spares="hot", repairers=3, life=W, repair=mrt.Erlang(k=3, mean=3)
    )
    down = 3 / 23
    assert mrt.analyze(G).unavailability == close(down**3 + 3 * down**2 * (1 - down), 1e-6)


def down_time(life=None, repair=None, **options):
    """The mean length of an outage of a single unit."""
    G = mrt.standby(units=1, life=life or rate(0.1), repair=repair or fixed(2), **options)
    return mrt.analyze(G).measures["mean_down_time"]


def test_a_repair_is_repeated_or_resumed():
    assert down_time(features=[features.ServerFailure(rate(0.5), rate(0.25))]) == close(
        6 * math.expm1(1)
    )
    assert down_time(
        features=[features.ServerFailure(rate(0.5), rate(0.25), resume=True)]
    ) == close(6)
    assert down_time(
        features=[features.ServerRest(rate(0.25), after=rate(0.5), resume=True)]
    ) == close(6)


def test_features_in_combination():
    extras = [
        features.ServerArrival(L),
        features.Inspection(fixed(1), "q", rate(2)),
        features.MaximumRepairTime(fixed(1.5), mrt.Uniform(low=0, high=8)),
    ]
    repair = (1 - math.exp(-1.5)) + 4 * math.exp(-1.5)
    assert down_time(repair=rate(1), features=extras, parameters={"q": 0.7}) == close(
        3 + 1 + 0.7 * repair + 0.3 / 2
    )


def test_preventive_maintenance_is_age_replacement():
    G = mrt.standby(
        units=1, life=W, repair=L, features=[features.PreventiveMaintenance(fixed(10), fixed(1))]
    )
    survives, worked = math.exp(-((10 / W.scale) ** 2)), W.mean * math.erf(10 / W.scale)
    assert mrt.analyze(G).availability == close(worked / (worked + survives + 3 * (1 - survives)))


def test_postponed_maintenance_never_brings_the_system_down():
    extra = features.PreventiveMaintenance(rate(1), rate(0.5), postpone=True)
    assert (
        mrt.analyze(mrt.standby(life=rate(1e-12), repair=rate(1), features=[extra])).unavailability
        < 1e-11
    )


@pytest.mark.parametrize("mend", [None, rate(3)])
def test_imperfect_switching(mend):
    G = mrt.standby(life=rate(0.1), repair=rate(1), features=[features.ImperfectSwitch(0.9, mend)])
    assert mrt.analyze(G).mtsf == close((10 + 0.9 / 1.1) / (1 - 0.9 / 1.1))


def test_units_that_idle_while_the_system_is_down():
    G = mrt.standby(units=2, required=2, life=W, repair=L, idle_when_down=True)
    assert mrt.analyze(G).unavailability == close(0.3 / 1.3, 1e-6)


def test_counting_like_units_changes_nothing():
    options = {
        "units": 4,
        "required": 2,
        "repairers": 2,
        "life": rate(0.3),
        "spare_life": rate(0.1),
        "repair": rate(1),
    }
    options["features"] = [
        features.Inspection(rate(4), 0.6, rate(2)),
        features.ImperfectSwitch(0.8),
    ]
    counted = mrt.standby(**options)
    apart = mrt.standby(**options, general=["life", "spare_life", "repair"])
    assert len(counted) < len(apart)
    assert_same(counted, apart)


def test_a_feature_of_ones_own():
    @dataclass
    class PowerCuts(features.Feature):
        def events(self, plant):
            cut = "no power" in plant.flags
            yield features.Event(
                "back" if cut else "cut",
                rate(9 if cut else 1),
                plant.with_flag("no power", not cut),
            )

        def allows_up(self, plant):
            return "no power" not in plant.flags

    plain = mrt.analyze(mrt.standby(life=rate(0.1), repair=L)).availability
    assert mrt.analyze(
        mrt.standby(life=rate(0.1), repair=L, features=[PowerCuts()])
    ).availability == close(0.9 * plain)


def test_the_workstation_cluster_benchmark():
    size = 2
    whole, fails, mends = (
        (size, size, 1, 1, 1),
        (1 / 500, 1 / 500, 1 / 4000, 1 / 4000, 1 / 5000),
        (2, 2, 0.25, 0.25, 0.125),
    )

    def transitions(state):
        working, busy = state
        for group, count in enumerate(working):
            fewer, more = (
                (*working[:group], count + step, *working[group + 1 :]) for step in (-1, 1)
            )
            if count:
                yield (fewer, busy), {"dist": rate(count * fails[group])}
            if busy is None and count < whole[group]:
                yield (working, group), {"dist": rate(10)}
            if busy == group:
                yield (more, None), {"dist": rate(mends[group])}

    def attributes(state):
        left, right, left_switch, right_switch, backbone = state[0]
        together = left + right >= size and left_switch and right_switch and backbone
        return {
            "up": bool(
                (left >= size and left_switch) or (right >= size and right_switch) or together
            )
        }

    G = mrt.explore((whole, None), transitions, attributes)
    assert len(G) == 276
    assert mrt.analyze(G).availability == close(0.9999615335623628, 1e-12)


def test_a_runaway_rule_is_stopped():
    with pytest.raises(mrt.ModelError, match=r"more than 1,000 states.*max_states"):
        mrt.explore(0, lambda n: [(n + 1, {"dist": rate(1)})], max_states=1000)
    assert mrt.explore(0, lambda n: [(0, {"dist": rate(1)})] * 2).number_of_edges() == 2


@pytest.mark.filterwarnings("error")
def test_a_generated_graph_has_no_pause_that_keeps_nothing():
    switch = mrt.features.ImperfectSwitch(0.9, "exponential(mean=3)")
    server = mrt.features.ServerFailure("exponential(mean=50)", "exponential(mean=4)", resume=True)
    laws = {"life": "exponential(mean=1e4)", "repair": "lognormal(mean=5, cv=1)"}
    assert len(mrt.standby(units=3, features=[switch, server], **laws)) > 10
