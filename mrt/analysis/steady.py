"""Models that have no long run: their rates follow the calendar, or an age grows without bound."""

import math

import numpy as np

from mrt.laws.calendar_time import VARIES, DatedRate, InTime, waves
from mrt.laws.hazard import sign_changes, values_at
from mrt.model.bound import Model
from mrt.model.restoration import ever_older, is_bounded
from mrt.systems import features
from mrt.systems.layout import Group, Layout, Member, Subgraph

_AT_A_TIME = "ask for values at a time, with --times or a measure such as {}"
# Totals are shown after so many lives.
_LIVES = (1, 2, 5, 10)
# A rate in calendar time is looked at here, for the length of a life.
_TIMES = np.geomspace(1e-9, 1e15, 2400)
# A rate that dies away is shown until this part of its total has passed.
_NEARLY_ALL = 0.99
_KEEPS_THE_UNIT = (
    features.ImperfectSwitch,
    features.ServerArrival,
    features.ServerFailure,
    features.ServerRest,
)


def unanswered(subject: Model | Layout) -> dict[str, str]:
    """By kind of question: why the model has no answer to it, and what to ask instead."""
    if subject.is_dated:
        return {
            "long_run": f"{VARIES}, so there is no long run; "
            + _AT_A_TIME.format("average(availability, t)"),
            "mtsf": f"{VARIES}, so MTSF is not found; " + _AT_A_TIME.format("reliability(t)"),
        }
    if isinstance(subject, Model):
        clock = ever_older(subject)
        ageing = "" if clock is None else subject.blueprint.clock_name(clock)
    else:
        renewed = {
            name for period in subject.periods.values() if period.every for name in period.renews
        }
        names = (
            m.component
            for m in subject.members
            if m.component not in renewed and _ages_on(subject, m)
        )
        ageing = next((f"component {name!r}" for name in names), "")
    if not ageing:
        return {}
    reason = f"the age of {ageing} grows without bound, so there is no steady state; "
    return {"long_run": reason + _AT_A_TIME.format("total(failures, t)") + ", or add an overhaul"}


def first_lives(subject: Model | Layout) -> list[float]:
    """Round times over some of the longest lives, at which to show the totals of one that ages."""
    horizon = _LIVES[-1] * max(law.median for law in subject.laws if law.median < math.inf)
    for law in subject.laws:
        horizon = max(horizon, _horizon(law.rate)) if isinstance(law, DatedRate) else horizon
    longest = horizon / _LIVES[-1]
    return [lives * float(f"{longest:.1g}") for lives in _LIVES]


def _horizon(rate: InTime) -> float:
    """About the time by which some lives and two of its waves have passed, while it is valid."""
    rates = values_at(rate.formula.tree, _TIMES)
    passed = np.cumsum(np.where(rates >= 0, rates, np.nan) * np.diff(_TIMES, prepend=0))
    is_enough = passed >= min(_LIVES[-1], _NEARLY_ALL * np.nanmax(passed, initial=0))
    zeros = [sign_changes(wave, _TIMES)[:4] for wave in waves(rate.formula.tree)]
    wanted = np.concatenate([[_TIMES[is_enough.argmax()]], *zeros]).max()
    # Rounding may lengthen it by half.
    return float(min(wanted, _TIMES[np.isfinite(passed)].max(initial=0) / 1.5))


def _ages_on(layout: Layout, member: Member) -> bool:
    if isinstance(member, Subgraph):
        return ever_older(member.model) is not None
    if not isinstance(member, Group) or not member.is_imperfect or not member.is_repaired:
        return False
    shares = [layout.number(member.restoration)]
    for feature in member.features:
        if isinstance(feature, features.PreventiveMaintenance):
            shares.append(layout.number(feature.restoration))
        elif not isinstance(feature, _KEEPS_THE_UNIT):
            return False
    return 1 not in shares and not is_bounded([(share, member.kijima) for share in shares])
