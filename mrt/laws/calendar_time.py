"""A rate that depends on the time since the start: the clock of a non-homogeneous Poisson process.

    P(no expiry in (s, t]) = exp(Λ(s) - Λ(t)),    Λ(t) = ∫ λ(u) du over (0, t).

It has no memory, but neither has it one distribution. So whatever asks for that is refused.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import NoReturn

import numpy as np

from mrt._support.arrays import Floats
from mrt.errors import ModelError
from mrt.laws.base import TOTAL_SLACK, Law
from mrt.laws.formulas import (
    CALENDAR_TIME,
    Expression,
    Term,
    parse_expression,
    with_formulas,
    with_values,
)
from mrt.laws.hazard import TIME, turning_points, values_at
from mrt.numerics.errors import OutOfReach

VARIES = "a rate or a chance depends on the time"
# A formula is looked at so many times, evenly, and as often at ever earlier times.
_PROBES = 2049
# The earliest of those, as a part of the horizon.
_EARLIEST = 1e-30


class InTime:
    """A formula of calendar time alone. `given` may have parameters too."""

    def __init__(self, given: Expression, parameters: Mapping[str, float]) -> None:
        given.evaluate({**parameters, CALENDAR_TIME: 1.0})  # To report any unknown name.
        self.text = given.text
        alone = parse_expression(with_values(given, parameters))
        #: In `t`, as a hazard's is.
        self.formula = with_formulas(alone, {CALENDAR_TIME: parse_expression(TIME)})

    def __call__(self, times: Floats, most: float = math.inf) -> Floats:
        """Raises ModelError where it is negative, undefined, or above `most`."""
        values = values_at(self.formula.tree, times)
        if not (sound := (values >= -1e-15) & (values <= most) & np.isfinite(values)).all():
            at = np.where(sound, np.inf, times).argmin()
            limits = "at 0 or more" if most == math.inf else "within 0 and 1"
            raise ModelError(
                f"{self.text!r} is {values.flat[at]:.10g} at time {times.flat[at]:.10g}; "
                f"keep it {limits}"
            )
        return np.maximum(values, 0)

    def dates(self, horizon: float) -> Floats:
        """Rising times up to the horizon, among them those at which it may jump, bend or peak."""
        probes = np.append(np.linspace(0, 1, _PROBES)[1:], np.geomspace(_EARLIEST, 1, _PROBES))
        probes = np.unique(horizon * probes)
        found = np.concatenate([probes, *turning_points(self.formula, probes)])
        return np.unique(found[found <= horizon])


def waves(term: Term) -> Iterator[Term]:
    """The sine and the cosine of each angle. Their zeros are each other's crests."""
    for operand in term.operands:
        yield from waves(operand)
    if term.kind == "call" and term.text in ("sin", "cos"):
        yield from (term._replace(text=name) for name in ("sin", "cos"))


def names_time(names: frozenset[str], parameters: Mapping[str, object]) -> bool:
    return CALENDAR_TIME in names and CALENDAR_TIME not in parameters


class DatedRate(Law):
    """The law of a clock whose `rate` is in calendar time."""

    name = "exponential"
    #: It has none. This only keeps its place among the scales of other laws.
    median = 1.0

    def __init__(self, rate: InTime) -> None:
        self.rate, self.arguments = rate, {"rate": rate.text}

    def times(self, speed: float) -> "DatedRate":
        """At a multiple of its rate."""
        text = self.rate.formula.text
        faster = with_formulas(
            parse_expression(f"{speed!r}*({text})"), {TIME: parse_expression(CALENDAR_TIME)}
        )
        return self if speed == 1 else DatedRate(InTime(faster, {}))

    def _refuse(self, _: Floats) -> NoReturn:
        raise OutOfReach(VARIES)

    pdf = cdf = sf = ppf = _refuse  # type: ignore[assignment]

    def verify(self) -> float:
        return 0.0

    @property
    def identity(self) -> Hashable:
        return self.name, self.rate.formula.text

    def __str__(self) -> str:
        return f"exponential(rate={self.rate.text})"

    __repr__ = __str__


def is_memoryless(law: Law) -> bool:
    """Whether a clock's age has no bearing on it."""
    return law.constant_rate is not None or isinstance(law, DatedRate)


def checked_chances(outcomes: list[InTime], horizon: float) -> None:
    """Raises ModelError unless those of one clock total 1 up to the horizon."""
    dates = np.unique(np.concatenate([[0.0], *(chance.dates(horizon) for chance in outcomes)]))
    total = sum(chance(dates, 1 + TOTAL_SLACK) for chance in outcomes) + np.zeros(len(dates))
    for at in np.flatnonzero(np.abs(total - 1) > TOTAL_SLACK)[:1]:
        raise ModelError(
            f"the chances {', '.join(repr(chance.text) for chance in outcomes)} total "
            f"{total[at]:.10g} at time {dates[at]:g}; make them total 1 at all times"
        )
