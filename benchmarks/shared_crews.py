"""Plants of ageing units that share their fitters, which only simulation reaches."""

import math
import os
import time

from cases import seconds

import mrt
from mrt.simulation.experiments import Laboratory
from mrt.systems.checking import check_system

# By stage: units, those needed, Weibull shape and mean of a life, mean and cv of a repair.
MILL = [
    (2, 1, 1.5, 3000, 12, 0.8),
    (1, 1, 2.0, 9000, 20, 0.6),
    (2, 1, 1.2, 2500, 8, 1.0),
    (3, 2, 2.5, 4000, 16, 0.5),
    (2, 1, 3.0, 6000, 72, 0.7),
    (4, 3, 1.8, 5000, 10, 0.5),
    (3, 2, 2.0, 2000, 24, 0.6),
    (4, 3, 1.4, 7000, 30, 0.9),
    (2, 1, 2.2, 5000, 36, 0.5),
    (1, 1, 1.6, 30000, 48, 0.8),
    (3, 2, 2.8, 1500, 14, 0.4),
    (2, 1, 1.7, 4500, 40, 0.6),
    (1, 1, 1.1, 12000, 6, 1.2),
]


def _stages(size):
    """The mill, or a line of pairs with so many units; and the fitters."""
    if size == "mill":
        return MILL, 2
    pairs = int(size) // 2
    return [(2, 1, 2.0, 3000 + 4000 * i / pairs, 4, 0.7) for i in range(pairs)], 1 + pairs // 200


def plant(size):
    stages, fitters = _stages(size)
    components = {
        f"s{i}": {
            "count": count,
            "life": f"weibull(shape={shape}, mean={life})",
            "repair": f"lognormal(mean={repair}, cv={cv})",
            "crew": "fitter",
        }
        for i, (count, _, shape, life, repair, cv) in enumerate(stages)
    }
    up = " and ".join(f"s{i} >= {stage[1]}" for i, stage in enumerate(stages))
    return mrt.system(up=up, components=components, crews={"fitter": {"size": fitters}})


def _row(events, spent, value, margin):
    return seconds(spent), f"{events / spent / 1e6:.3g}", f"{value:.4g}", f"{margin / value:.2%}"


def with_mrt(size, cores):
    """By the clock, with the making of the tables. The loop has been compiled before."""
    os.cpu_count = lambda: int(cores)
    mrt.simulate("cold-standby", rtol=0.3)
    laboratory = Laboratory(check_system(plant(size)), 0, 0.003, events=1e8)
    start = time.perf_counter()
    value, _, high = laboratory.long_run()[0].estimates[1]
    return _row(laboratory.spent, time.perf_counter() - start, value, high - value)


def with_repyability(size, cores):
    """A stage that needs k of its units is a node that needs k of its inputs."""
    import surpyval
    from repyability import PerfectReliability, RepairableRBD

    (stages, fitters), parts, edges, needed, before = _stages(size), {}, [], {}, "in"
    for i, (count, least, shape, life, repair, cv) in enumerate(stages):
        variance, after = math.log1p(cv**2), f"joint {i}" if i + 1 < len(stages) else "out"
        laws = {
            "reliability": surpyval.Weibull.from_params([life / math.gamma(1 + 1 / shape), shape]),
            "repairability": surpyval.LogNormal.from_params(
                [math.log(repair) - variance / 2, variance**0.5]
            ),
        }
        for unit in (f"s{i} {j}" for j in range(count)):
            parts[unit] = laws
            edges += [(before, unit), (unit, after)]
        if after != "out":
            parts[after] = PerfectReliability
        needed[after], before = least, after
    model, span, runs = RepairableRBD(edges, parts, k=needed, repair_crews=fitters), 1e6, 1000
    model.availability(span, mc_samples=4, seed=0, engine="numba")
    start = time.perf_counter()
    found = model.availability(span, mc_samples=runs, seed=1, n_jobs=int(cores), engine="numba")
    spent, down = time.perf_counter() - start, 1 - found.uptimes / span
    events = span * runs * sum(2 * stage[0] / (stage[3] + stage[4]) for stage in stages)
    return _row(events, spent, down.mean(), 1.96 * down.std() / runs**0.5)
