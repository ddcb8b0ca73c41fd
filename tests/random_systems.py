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


def random_system(seed, lives=("exponential",), repairs=("exponential",), tested=False, **keys):
    rng = np.random.default_rng(seed)
    tests = {"often": {"every": 20}, "seldom": {"every": 30, "first": 15}} if tested else {}
    crews = {"crew": {"size": int(rng.integers(1, 3))}}
    crews["crew"]["preempt"] = rng.choice([None, "resume", "repeat"])
    components = {name: _component(rng, lives, repairs, list(tests), list(crews)) for name in "ab"}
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
