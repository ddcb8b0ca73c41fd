"""Studies by simulation at their default effort, of models whose answers the solvers know.

Each returns the time, the error against the solved value, and the interval's relative half-width.
"""

from unittest import mock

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
