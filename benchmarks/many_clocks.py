"""Many smooth clocks. Each case gives its time, error, `error` and the process's peak memory."""

import numpy as np
import plants
from cases import error, peak_memory, seconds, timed

import mrt

# By the explicit phase expansion, with 120,000 phases.
STATION_UNAVAILABILITY = 0.000889111461101
PUMP_DOWN = 24 / 5024


def _cells(G, unavailability):
    mrt.analyze("cold-standby")
    time, result = timed(lambda _: mrt.analyze(G))
    missed = error(result.unavailability, unavailability)
    return seconds(time), missed, f"{result.error:.0e}", f"{peak_memory():.2f} GB"


def _pumps(units):
    from scipy.stats import binom

    return _cells(plants.pumps(units, 3), binom.sf(units - 3, units, PUMP_DOWN))


def station():
    return _cells(plants.station(), STATION_UNAVAILABILITY)


def station_over_a_year():
    result = mrt.analyze(plants.station())
    time, table = timed(lambda _: result.transient(np.linspace(0, 8760, 200)))
    return seconds(time), "", f"{table.error:.0e}", f"{peak_memory():.2f} GB"


def three_of_four_pumps():
    return _pumps(4)


def three_of_five_pumps():
    return _pumps(5)


def three_of_six_pumps():
    return _pumps(6)


def five_repairers():
    return _cells(plants.five_repairers(), (2 / 102) ** 5)
