"""The chance that a year's downtime is 10% above its mean, or its profit 1%, in the papers."""

from cases import seconds, timed

import mrt
from mrt.analysis.asking import backends_of
from mrt.analysis.questions import Question
from mrt.io.sources import as_source

YEAR = 8760
FIXED, LOGNORMAL = "deterministic(value=4)", "lognormal(mean=4, cv=1)"


def _row(entry, **clocks):
    G = mrt.configure(mrt.load(entry), clocks=clocks)
    model, measures, row = as_source(G).model(), mrt.analyze(G).measures, []
    for name, above in (("unavailability", 1.1), ("profit", 1.01)):
        if name not in measures:
            row += ["", ""]
            continue
        limit = [above * YEAR * measures[name]]
        question = Question("total_law", name, (YEAR,), amounts=limit)
        spent, found = timed(lambda _, asked=question: backends_of(model, 1e-6).ask(asked))
        row += [seconds(spent), f"{found.error:.0e}"]
    return *row, found.method


def server_failure():
    return _row("server-failure")


def server_failure_fixed():
    return _row("server-failure", repair=FIXED)


def server_failure_lognormal():
    return _row("server-failure", repair=LOGNORMAL)


def series_standby():
    return _row("series-standby")


def series_standby_fixed():
    return _row("series-standby", repair2=FIXED)


def series_standby_lognormal():
    return _row("series-standby", repair2=LOGNORMAL)


def repairman_rest():
    return _row("repairman-rest")


def repairman_rest_fixed():
    return _row("repairman-rest", repair=FIXED)


def repairman_rest_lognormal():
    return _row("repairman-rest", repair=LOGNORMAL)


def temperature_standby():
    return _row("temperature-standby")


def temperature_standby_fixed():
    return _row("temperature-standby", repair2=FIXED)


def temperature_standby_lognormal():
    return _row("temperature-standby", repair2=LOGNORMAL)


def max_redundancy_time():
    return _row("max-redundancy-time")
