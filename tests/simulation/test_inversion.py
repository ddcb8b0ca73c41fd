"""The tables from which clocks are drawn."""

import numpy as np
import pytest
from helpers import close

import mrt
from mrt.simulation.inversion import CUBICS, table_of

LAWS = [
    mrt.Weibull(shape=0.4, mean=3),
    mrt.Weibull(shape=0.5, scale=4, location=6),
    mrt.Lognormal(mean=1, cv=3),
    mrt.Gamma(shape=0.2, mean=1),
    mrt.Hyperexponential(probs=[1 - 1e-6, 1e-6], means=[1, 1e4]),
    mrt.Uniform(low=2, high=3),
]


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_knots_keep_both_tails(law):
    onset, hazard = law.support[0], np.geomspace(1e-5 if law.support[0] else 1e-30, 22, 600)
    y, x, _ = table_of(law).knots.T
    ages = onset + (law.median - onset) * np.exp(np.interp(np.log(hazard), x, y))
    assert law.sf(ages) == close(np.exp(-hazard), 1e-3)
    assert law.cdf(ages) == close(-np.expm1(-hazard), 1e-4)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_cubics_give_the_quantiles(law):
    onset, (cubics, place) = law.support[0], (table_of(law).cubics, 0.37)
    times = onset + (law.median - onset) * (cubics @ place ** np.arange(4))
    fits, truth = np.isfinite(times), law.ppf(1 - (np.arange(CUBICS) + place) / CUBICS)
    assert fits.mean() > 0.8
    assert times[fits] == close(truth[fits], 3e-5)
