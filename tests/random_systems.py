"""Seeded systems of components, small enough for their whole graphs."""

import numpy as np

import mrt
from mrt._support.notices import held_back


def _law(rng, mean, kinds):
    return {
        "exponential": f"exponential(mean={mean})",
        "erlang": f"erlang(k=2, mean={mean})",
        "fixed": f"deterministic(value={mean})",
    }[rng.choice(kinds)]


def _component(rng, lives, repairs, tests, crews):
    count = int(rng.integers(1, 3))
    own = {
        "count": count,
        "life": _law(rng, int(rng.integers(40, 200)), lives),
        "repair": _law(rng, int(rng.integers(2, 12)), repairs),
    }
    if count > 1 and rng.random() < 0.4:
        own["active"] = 1
        if rng.random() < 0.5:
            own["spare_life"] = "exponential(mean=300)"
    if crews and rng.random() < 0.6:
        own |= {"crew": str(rng.choice(crews)), "priority": int(rng.integers(2))}
    if rng.random() < 0.2:
        own["common_cause"] = "exponential(mean=700)"
    if tests and rng.random() < 0.6:
        if rng.random() < 0.3:
            own["modes"] = {"seen": {"share": 0.3}, "unseen": {"test": str(rng.choice(tests))}}
        else:
            each = count if "active" not in own and rng.random() < 0.3 else 1
            own["test"] = rng.choice(tests, each).tolist()
    return own


def _drop_inert_keys(components, crew):
    served = [own for own in components.values() if "crew" in own]
    if len({own["priority"] for own in served}) < 2:
        crew["preempt"] = None
        for own in served:
            del own["priority"]


def random_system(seed, lives=("exponential",), repairs=("exponential",), tested=False, **keys):
    rng = np.random.default_rng(seed)
    tests = {"often": {"every": 20}, "seldom": {"every": 30, "first": 15}} if tested else {}
    crews = {"crew": {"size": int(rng.integers(1, 3))}}
    crews["crew"]["preempt"] = rng.choice([None, "resume", "repeat"])
    components = {name: _component(rng, lives, repairs, list(tests), list(crews)) for name in "ab"}
    _drop_inert_keys(components, crews["crew"])
    moves = [
        ("full", "part", 0.02),
        ("part", "full", 0.3),
        ("part", "shut", 0.05),
        ("shut", "full", 0.2),
    ]
    components["c"] = {
        "transitions": [
            {"from": a, "to": b, "dist": f"exponential(rate={x})"} for a, b, x in moves
        ],
        "states": {
            "full": {"level": 2.5},
            "part": {"rewards": {"crawling": 1}},
            "shut": {"up": False},
        },
    }
    ups = [
        "a and b and c",
        "(a or b) and c",
        "a + b + c >= 3",
        "a and b or c > 1",
        "min(a, b) or not c < 1",
    ]
    with held_back(mrt.ModelWarning):
        return mrt.system(
            up=str(rng.choice(ups)),
            components=components,
            crews=crews,
            tests=tests,
            rewards={"output": "min(2*a + b, 1.5*c) - b/4"},
            measures={"profit": "10*output - 3*busy - visits"},
            **keys,
        )


def system_with_every_key(seed):
    """With what each component is worth at best. Each seed adds other keys to a random system."""
    keys = random_system(seed, tested=True).contents
    rng, law = np.random.default_rng([seed, 1]), "exponential(mean=6)"
    a, b = (keys["components"][name] for name in "ab")
    features = {
        "imperfect_switch": {"success": 0.8},
        "inspection": {"time": law, "repairable": 0.5, "replacement": law},
        "maximum_repair_time": {"limit": law, "replacement": law},
        "preventive_maintenance": {"after": "exponential(mean=90)", "duration": law},
        "server_arrival": {"time": law},
        "server_failure": {"life": law, "treatment": law},
        "server_rest": {"rest": law, "prob": 0.2},
    }
    if seed % 3 == 0:
        name = list(features)[seed // 3 % len(features)]
        a |= {"count": 2, "active": 1, "test": None, "features": {name: features[name]}}
    if seed % 4 == 1:
        a |= {"count": 2, "active": 1, "spare_life": "exponential(mean=300)", "test": None}
        a["spare_test"] = "seldom"
    if seed % 5 == 2:
        b |= {"life": "erlang(k=2, mean=80)", "age": 30}
    if seed % 2 or seed % 3 == 0:
        keys["tests"] = {name: {"every": "exponential(mean=25)"} for name in keys["tests"]}
    keys |= {"idle_when_down": bool(rng.random() < 0.5), "rewards": {}, "measures": {}}
    best = {name: own.get("active", own["count"]) for name, own in (("a", a), ("b", b))}
    with held_back(mrt.ModelWarning):
        return mrt.system(**keys), best | {"c": 2.5}
