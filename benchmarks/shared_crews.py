"""Lines of ageing pairs that share their fitters, which only simulation reaches."""

import math
import os
import time
from itertools import pairwise, product

from cases import seconds

import mrt
from mrt.simulation.component_runs import ComponentLaboratory
from mrt.systems.checking import check_system

MEAN_REPAIR, CV = 40, 0.7


def _mean_lives(units):
    return [3000 + 4000 * stage / (units // 2) for stage in range(units // 2)]


def _fitters(units):
    return max(units // 15, 1)


def _plant(units):
    pair = {"count": 2, "repair": f"lognormal(mean={MEAN_REPAIR}, cv={CV})", "crew": "fitter"}
    stages = {
        f"s{stage}": pair | {"life": f"weibull(shape=2, mean={life})"}
        for stage, life in enumerate(_mean_lives(units))
    }
    crews = {"fitter": {"size": _fitters(units)}}
    return mrt.system(up=" and ".join(stages), components=stages, crews=crews)


def _row(events, spent, value, margin):
    return seconds(spent), f"{events / spent / 1e6:.2g}", f"{value:.4g}", f"{margin / value:.1%}"


def with_mrt(units, cores):
    """The second run, by the clock. The first has compiled the loop and made its tables."""
    os.cpu_count = lambda: int(cores)
    laboratory = ComponentLaboratory(check_system(_plant(int(units))), 0, 0.003, 15)
    laboratory.long_run()
    before, start = laboratory.events, time.perf_counter()
    value, _, high = laboratory.long_run()[1]
    return _row(laboratory.events - before, time.perf_counter() - start, value, high - value)


def with_repyability(units, cores):
    import surpyval
    from repyability import RepairableRBD

    variance, lives = math.log1p(CV**2), _mean_lives(int(units))
    repair = surpyval.LogNormal.from_params([math.log(MEAN_REPAIR) - variance / 2, variance**0.5])
    layers, parts = [["in"]], {}
    for stage, mean in enumerate(lives):
        life = surpyval.Weibull.from_params([mean / math.gamma(1.5), 2])
        layers.append([f"a{stage}", f"b{stage}"])
        parts |= {name: {"reliability": life, "repairability": repair} for name in layers[-1]}
    edges = [edge for pair in pairwise([*layers, ["out"]]) for edge in product(*pair)]
    plant, span, runs = RepairableRBD(edges, parts, repair_crews=_fitters(int(units))), 1e6, 1000
    plant.availability(span, mc_samples=4, seed=0, engine="numba")
    start = time.perf_counter()
    found = plant.availability(span, mc_samples=runs, seed=1, n_jobs=int(cores), engine="numba")
    spent, events = (
        time.perf_counter() - start,
        span * runs * sum(4 / (x + MEAN_REPAIR) for x in lives),
    )
    down = 1 - found.uptimes / span
    return _row(events, spent, down.mean(), 1.96 * down.std() / runs**0.5)
