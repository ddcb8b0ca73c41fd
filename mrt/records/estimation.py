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
from mrt.records.families import FAMILIES, FEW_FAILURES, Family, law_text
from mrt.records.likelihood import Likelihood, Maximum
from mrt.records.results import Fit
from mrt.records.sample import Sample, counted

_OUTSIDE = 0.05
_Z = float(special.ndtri(1 - _OUTSIDE / 2))
# Burnham and Anderson's rule: a law within so much of the best AIC has substantial support.
_CLOSE_AIC = 2.0
_EXPONENTIAL = FAMILIES["exponential"]


def estimate(sample: Sample, law: str | None, unit: str | None, source: str, noun: str) -> Fit:
    """The law named, or else the best by AIC. `noun` is what ends a duration."""
    failures, notes = sample.failures, list[str]()
    families = [FAMILIES[law]] if law else list(FAMILIES.values())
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
    family, maximum = FAMILIES[best["family"]], maxima[best["family"]]
    errors, intervals = _wald(family, maximum)
    if family is _EXPONENTIAL and not sample.has_intervals:
        intervals = {"rate": _rate_interval(failures, sample.exposure)}
    if failures <= 1:
        notes.append(_bound_note(sample, intervals["rate"][1], noun))
    else:
        notes += _ranking_notes(ranking, [f.name for f in families if f.name not in maxima])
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
    )


def _maxima(sample: Sample, families: list[Family]) -> dict[str, Maximum]:
    r = sample.failures
    if not r:
        return {"exponential": Maximum(np.array([-np.inf]), np.full((1, 1), np.nan), 0.0)}
    likelihood, maxima = Likelihood(sample), {}
    for family in families:
        if family is _EXPONENTIAL and not sample.has_intervals:
            x = math.log(r / sample.exposure)
            maxima[family.name] = Maximum(np.array([x]), np.array([[1 / r]]), r * (x - 1))
        elif found := likelihood.maximum(family):
            maxima[family.name] = found
    return maxima


def _ranking(maxima: dict[str, Maximum]) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for name, (coordinates, _, loglik) in maxima.items():
        family = FAMILIES[name]
        # The last two digits are noise from the logarithm.
        values = (float(f"{value:.14g}") for value in family.values(coordinates))
        parameters = dict(zip(family.parameters, values, strict=True))
        rows.append(
            {
                "family": name,
                "law": law_text(name, parameters) if np.isfinite(coordinates).all() else None,
                "parameters": parameters,
                "loglik": loglik,
                "aic": 2 * len(parameters) - 2 * loglik,
            }
        )
    rows.sort(key=lambda row: row["aic"])
    return [row | {"delta_aic": row["aic"] - rows[0]["aic"]} for row in rows]


def _wald(
    family: Family, maximum: Maximum
) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    x, spread = maximum.coordinates, np.sqrt(maximum.covariance.diagonal())
    errors = spread * np.where(family.logarithmic, family.values(x), 1)
    ends = zip(family.values(x - _Z * spread), family.values(x + _Z * spread), strict=True)
    names = family.parameters
    return dict(zip(names, errors.tolist(), strict=True)), dict(zip(names, ends, strict=True))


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
    *others, last = [row["family"] for row in ranking if row["delta_aic"] <= _CLOSE_AIC]
    if others:
        notes.append(
            f"The data cannot tell apart {', '.join(others)} and {last}: their AICs are within "
            f"{_CLOSE_AIC:g} of the best. The intervals hold only if the law chosen is right."
        )
    return notes
