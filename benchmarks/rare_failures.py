"""Rare failures by simulation. Each returns a time, the error, and the error that was stated."""

import warnings

import plants
from cases import error, seconds, timed

import mrt


def _row(work, truth):
    with warnings.catch_warnings(action="ignore", category=mrt.AccuracyWarning):
        spent, result = timed(lambda _: work())
    return seconds(spent), error(result.unavailability, truth), f"{result.error:.0e}"


def _binomial(units, life, repair):
    """The unavailability of like units in parallel, each with its own repairer."""
    return (repair / (life + repair)) ** units


def ageing_pumps():
    G = plants.pumps(4, 1)
    return _row(lambda: mrt.simulate(G, rtol=0.05), _binomial(4, 5000, 24))


def one_in_1e15():
    G = plants.parallel(3, 1, "weibull(shape=2, mean=1e5)", "lognormal(mean=1, cv=1)")
    return _row(lambda: mrt.simulate(G, rtol=0.05), _binomial(3, 1e5, 1))


def one_long_service():
    """The truth is from the embedded chain."""
    queue = mrt.load("mg1k-queue", {"K": 40})
    G = mrt.configure(queue, {"lambda": 0.5}, {"service": "lognormal(mean=1, cv=0.7)"})
    return _row(lambda: mrt.simulate(G, rtol=0.05), 7.37265845762e-12)


def triangular_repairs():
    G = plants.triangular_repairs()
    return _row(lambda: mrt.analyze(G), _binomial(3, 1e5, 6))


def twenty_triples():
    """The truth is from an independent simulator."""
    stages = {
        f"s{i}": {
            "count": 3,
            "life": f"weibull(shape={1.5 + 0.1 * (i % 10)}, mean={4000 + 300 * i})",
            "repair": f"lognormal(mean={6 + i}, cv=0.5)",
            "crew": "fitter",
        }
        for i in range(20)
    }
    system = mrt.system(up=" and ".join(stages), components=stages, crews={"fitter": {"size": 1}})
    return _row(lambda: mrt.analyze(system, measures=["unavailability"]), 7.07e-7)
