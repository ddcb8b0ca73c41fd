"""From durations to the best law, with its intervals.

    AIC = 2 k - 2 log L,  for k parameters

Intervals are Wald's, on the logarithm of a positive parameter. That of an exponential rate, from r
failures in a time T at risk, is the chi-squared one: from the 2.5% point of gamma(r) / T to the
97.5% point of gamma(r + 1) / T. Source: Meeker and Escobar (1998), chapters 7 and 8.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from mrt.errors import AnalysisError
from mrt.records.candidates import RANKED, Candidate, candidate, law_text
from mrt.records.likelihood import Likelihood
from mrt.records.newton import Maximum
from mrt.records.results import Fit
from mrt.records.sample import FEW_FAILURES, Sample, counted

_OUTSIDE = 0.05
#: A 95% interval reaches so many standard errors to each side.
REACH = float(special.ndtri(1 - _OUTSIDE / 2))
#: Burnham and Anderson's rule: a law within so much of the best AIC has substantial support.
CLOSE_AIC = 2.0
_EXPONENTIAL = candidate("exponential")


def estimate(sample: Sample, law: str | None, unit: str | None, source: str, noun: str) -> Fit:
    """The law named, or else the best by AIC. `noun` is what ends a duration."""
    failures, notes = sample.failures, list[str]()
    families = [candidate(name) for name in ([law] if law else RANKED)]
    maxima = _maxima(sample, families if failures > 1 else [_EXPONENTIAL])
    if not maxima:
        raise AnalysisError(
            f"these records do not determine {f'the {law} law' if law else 'any law'}: its "
            f"likelihood has no maximum, as when every {noun} is at one age, to five digits, or "
            "in one interval; add records"
            + ("" if law in (None, "exponential") else ", or try the exponential law")
        )
    ranking = _ranking(maxima)
    best = ranking[0]
    family, maximum = next(pair for pair in maxima.items() if pair[0].name == best["family"])
    errors, intervals = _wald(family, maximum)
    if family is _EXPONENTIAL and not sample.has_intervals:
        intervals = {"rate": _rate_interval(failures, sample.exposure)}
    if failures <= 1:
        notes.append(_bound_note(sample, intervals["rate"][1], noun))
    else:
        notes += _ranking_notes(ranking, [f.name for f in families if f not in maxima])
        if not sample.suspensions and sample.low.min() == sample.high.max():
            fixed = law_text("deterministic", {"value": float(sample.low[0])})
            notes.append(f"All the durations are equal, so {fixed} suits them better.")
        if failures < FEW_FAILURES and family is not _EXPONENTIAL:
            notes.append(f"With only {counted(failures, noun)}, the intervals are too narrow.")
    return Fit(
        best["law"],
        family.name,
        best["parameters"],
        errors,
        intervals,
        maximum.covariance,
        best["loglik"],
        best["aic"],
        ranking,
        failures,
        sample.suspensions,
        unit,
        source,
        notes,
        _sample=sample,
        _candidates={own.name: own for own in maxima},
    )


def _maxima(sample: Sample, families: list[Candidate]) -> dict[Candidate, Maximum]:
    r = sample.failures
    if not r:
        return {_EXPONENTIAL: Maximum(np.array([-np.inf]), np.full((1, 1), np.nan), 0.0)}
    likelihood, maxima = Likelihood(sample), {}
    for family in families:
        if family is _EXPONENTIAL and not sample.has_intervals:
            x = math.log(r / sample.exposure)
            maxima[family] = Maximum(np.array([x]), np.array([[1 / r]]), r * (x - 1))
        elif found := likelihood.maximum(family):
            maxima[family] = found
    return maxima


def _ranking(maxima: dict[Candidate, Maximum]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for family, (coordinates, _, loglik) in maxima.items():
        # The last two digits are noise from the logarithm.
        parameters = {name: float(f"{x:.14g}") for name, x in family.values(coordinates).items()}
        rows.append(
            {
                "family": family.name,
                "law": family.text(parameters) if np.isfinite(coordinates).all() else None,
                "parameters": parameters,
                "loglik": loglik,
                "aic": 2 * len(parameters) - 2 * loglik,
            }
        )
    rows.sort(key=lambda row: row["aic"])
    return [row | {"delta_aic": row["aic"] - rows[0]["aic"]} for row in rows]


def _wald(
    family: Candidate, maximum: Maximum
) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    x, spread = maximum.coordinates, np.sqrt(maximum.covariance.diagonal())
    errors = spread * np.where(family.logarithmic, list(family.values(x).values()), 1)
    low, high = family.values(x - REACH * spread), family.values(x + REACH * spread)
    return dict(zip(low, errors.tolist(), strict=True)), {n: (low[n], high[n]) for n in low}


def _rate_interval(failures: int, exposure: float) -> tuple[float, float]:
    """With no failure it is one-sided."""
    if not failures:
        return 0.0, -math.log(_OUTSIDE) / exposure if exposure else math.inf
    low, high = special.gammaincinv([failures, failures + 1], [_OUTSIDE / 2, 1 - _OUTSIDE / 2])
    return float(low / exposure), float(high / exposure)


def _bound_note(sample: Sample, bound: float, noun: str) -> str:
    if not sample.exposure:
        return f"The records hold no time in which a {noun} could be seen, and so no law or bound."
    seen = f"in a total time of {sample.exposure:.6g}"
    opening, level = (
        (f"One {noun} {seen} cannot show a law's shape, so the law is exponential.", _OUTSIDE / 2)
        if sample.failures
        else (f"With no {noun} {seen}, no law can be estimated.", _OUTSIDE)
    )
    return (
        f"{opening} If the rate is constant, then with {100 * (1 - level):g}% confidence it is "
        f"below {bound:.4g}, and the mean time is above {1 / bound:.4g}."
    )


def _ranking_notes(ranking: list[dict[str, Any]], unfitted: list[str]) -> list[str]:
    notes = [f"The {name} law is left out: its likelihood has no maximum." for name in unfitted]
    *others, last = [row["family"] for row in ranking if row["delta_aic"] <= CLOSE_AIC]
    if others:
        notes.append(
            f"The data cannot tell apart {', '.join(others)} and {last}: their AICs are within "
            f"{CLOSE_AIC:g} of the best. The intervals hold only if the law chosen is right."
        )
    return notes
