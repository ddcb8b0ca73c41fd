"""Studies by simulation at their default effort, of models whose answers are known.

Each returns the time, the error against the true value, and the interval's relative half-width.
"""

from unittest import mock

import numpy as np
from cases import error, seconds, timed

import mrt
from mrt.solvers import routes


def _cells(study, value, interval):
    truth = value(study())
    with mock.patch.object(routes, "ROUTES", []):
        spent, found = timed(lambda _: study())
    low, high = interval(found)
    return seconds(spent), error(value(found), truth), f"{(high - low) / 2 / abs(truth):.0e}"


def simulated_sensitivity():
    """Both parameters and all measures; the row is the elasticity of MTSF to the failure rate."""
    return _cells(
        lambda: mrt.sensitivity("cold-standby").set_index(["measure", "parameter"]),
        lambda table: table.loc[("mtsf", "lambda"), "elasticity"],
        lambda table: table.loc[("mtsf", "lambda"), ["elasticity_low", "elasticity_high"]],
    )


def simulated_cutoff():
    return _cells(
        lambda: mrt.cutoff("cold-standby", "mttr", "availability", 0.999),
        lambda found: found.value,
        lambda found: found.interval,
    )


def simulated_optimum():
    return _cells(
        lambda: mrt.optimize("age-replacement", {"T": (10, 3000)}, minimize="cost"),
        lambda best: best.value,
        lambda best: best.setting_intervals["T"],
    )


def simulated_plant():
    """A cut-off for 15 pairs of ageing units. With a fitter each, the truth is a product."""
    lives = np.linspace(3000, 7000, 15)
    pair = {"count": 2, "repair": "lognormal(mean=mttr, cv=0.7)", "crew": "fitter"}
    stages = {
        f"s{i}": pair | {"life": f"weibull(shape=2, mean={life})"} for i, life in enumerate(lives)
    }
    # One fitter short of that: the last is never wanted, but the solvers cannot know it.
    crews, up = {"fitter": {"size": 29}}, " and ".join(stages)
    plant = mrt.system(up=up, components=stages, crews=crews, parameters={"mttr": 40})
    truth = 55.0
    target = np.prod(1 - (truth / (lives + truth)) ** 2)
    spent, found = timed(lambda _: mrt.cutoff(plant, "mttr", "availability", target))
    return seconds(spent), error(found.value, truth), f"{np.ptp(found.interval) / 2 / truth:.0e}"
