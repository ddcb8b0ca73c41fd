"""Seeded systems that mix every key of a plant as it is run."""

import numpy as np

import mrt


def random_plant(seed, ageing=False):
    """Two or three tied components, and one that stands apart."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.5):
        return rng.random() < chance

    def pick(*options):
        return options[rng.integers(len(options))]

    def law(mean, may_age=ageing):
        mean = round(mean * rng.uniform(0.7, 1.4), 2)
        return pick(
            f"exponential(mean={mean})", f"erlang(k=2, mean={mean})" if may_age else ""
        ) or (f"exponential(mean={mean})")

    periods, is_periodic = {}, maybe(0.6)
    if is_periodic:
        periods["p"] = {"every": 12, "first": pick(0, 3, 12), "lasts": pick(2, 4, 7)}
        periods["p"] |= {"renews": pick(["a"], ["a", "b"], ["b", "c"])} if maybe() else {}
        periods |= {"q": {"every": 6, "first": 3, "lasts": 4}} if maybe(0.3) else {}
    times = [*periods, *(f"not {name}" for name in periods)]
    crew = {"size": pick(1, 1, 2)}
    crew |= {"available": pick("d", "b or a", *times, *times)} if maybe() else {}
    if crew.get("available") == "b or a":
        crew["available"] = "c or not a"
    components = {}
    for name, conditions in (("a", ["d", *times]), ("b", ["not a", "a < 2 and d", *times])):
        part = {"life": law(10), "repair": law(2), "count": pick(1, 1, 2)}
        part |= {"active": 1} if part["count"] == 2 and maybe() else {}
        part |= {"crew": "fitter"} if name == "a" or maybe(0.7) else {}
        part |= {"stock": "parts"} if maybe() else {}
        part |= {"speed": pick(f"3 - {name}", "1 + c", "0.5 + d")} if maybe(0.4) else {}
        part |= {"common_cause": law(40, False)} if maybe(0.2) else {}
        if maybe(0.3 if name == "a" else 0.8):
            part["runs"] = pick(*conditions)
            if maybe():
                switch = {"success": 0.8} | ({"repair": law(1, False)} if maybe(0.3) else {})
                part["features"] = {"imperfect_switch": switch}
            if maybe(0.4):
                part["spare_life"] = law(30, False)
                part |= {"spare_test": "visit"} if maybe() else {}
        components[name] = part
    if all("crew" in part for part in components.values()) and maybe():
        components["b"]["priority"] = 1
        crew |= {"preempt": pick("resume", "repeat")} if maybe() else {}
    components["c"] = {
        "initial": "full",
        "transitions": [
            {"from": "full", "to": "flat", "dist": law(2), "when": "not a and not b"},
            {"from": "flat", "to": "full", "clock": "x", "prob": 0.7, "when": "a"},
            {"from": "flat", "to": "broken", "clock": "x", "prob": 0.3, "when": "a"},
            {"from": "broken", "to": "full", "dist": law(3, False), "rewards": {"cells": 1}},
        ],
        "clocks": {"x": pick("deterministic(value=0)", law(1, False))},
        "states": {"flat": {"level": 0}, "broken": {"level": 0}},
    }
    components["d"] = {"life": law(20, False), "repair": law(3, False)}
    components["apart"] = {"life": law(60, False), "repair": law(1, False)}
    return mrt.system(
        up=f"(a or b or (c and d){' or p' if is_periodic and maybe() else ''}) and apart",
        components=components,
        crews={"fitter": crew},
        tests={"visit": {"every": law(8, False)}},
        stocks={"parts": {"size": pick(0, 1, 2), "lead_time": law(4)}},
        periods=periods,
        rewards={"output": "a + 2 * b"},
    )
