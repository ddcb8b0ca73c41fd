"""A law given by its hazard h, a formula in t:  S(t) = exp(-∫ h(u) du) over (0, t).

A formula can jump, bend or have a narrow peak where one of its parts changes sign. Those times are
found from the parts themselves, so that no quadrature has to come upon them.
"""

import math
from collections.abc import Hashable, Iterator
from functools import cached_property, lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from mrt._support.arrays import Floats
from mrt._support.problems import brief
from mrt.errors import ModelError
from mrt.laws.arithmetic import COMPARISONS
from mrt.laws.base import Law, shows_arguments
from mrt.laws.families import Exponential
from mrt.laws.formulas import Expression, Term, names_in, parse_expression, with_constants
from mrt.laws.modified import ModifiableFamily, Never
from mrt.numerics.hazard_table import GRID, HazardTable

TIME = "t"
# Signs are compared at this many times in each doubling, and at the changes of inner parts.
_PROBES = np.geomspace(GRID[0], GRID[-1], 16 * len(GRID))
# Each round of the search for a change of sign cuts its bracket into 64 parts.
_CUTS = np.linspace(0, 1, 65)
# 64**9 is 2**54, so nine rounds narrow the bracket to the rounding of a float.
_ROUNDS = 9
# Edges close in on such a time by these factors, so a peak down to 1e-9 of it in width is seen.
_LADDER = 1 + np.outer([-1, 1], 4.0 ** -np.arange(1, 16)).ravel()
#: More changes of sign than this are the rounding noise of a difference.
MOST_CHANGES = 100
# Far more parts than a hazard of use has; each takes about a millisecond.
_MOST_PARTS = 500
# A hazard that is less sure than this is refused; less is counted in `error`.
_ROUGHEST = 1e-6
# The formula's rounding error is estimated at this many of the latest ages.
_ROUNDING_PROBES = 12
# Every second point of GRID is taken, so each age is four times the last.
_ROUNDING_STRIDE = 2
# Past this cumulative hazard survival is below 1e-13, and rounding no longer matters.
_DEAD = 30.0


class _Integrated(NamedTuple):
    table: HazardTable
    kinks: Floats
    landmarks: Floats


class Hazard(ModifiableFamily):
    """The law with a given hazard rate.

    Its survival function is ``exp(-H(t))``, where ``H`` is the integral of `rate` from 0 to ``t``.

    Parameters
    ----------
    rate : str
        A formula in ``t``, the clock's age, which is not calendar ``time``. In the text of a law it
        may also use the model's parameters.
    location : float, optional
        A delay that is added to the time.

    Raises
    ------
    ModelError
        If the hazard is negative or undefined at an age that can be reached, or leaves a chance of
        never ending without being 0 throughout.

    Examples
    --------
    >>> import mrt
    >>> round(mrt.Hazard(rate="0.1 + 0.02*t").mean, 4)
    5.4564
    """

    name = "hazard"
    forms = (("rate",),)

    @shows_arguments
    def __init__(self, *, rate: str | float, location: float = 0) -> None: ...

    @classmethod
    def _special_case(cls, arguments: dict[str, Any]) -> Law | None:
        formula = _formula(arguments["rate"])
        if not formula.names:
            return Exponential(rate=formula.number({}))
        return None if _integrated(formula).table.so_far[-1] else Never(cls.name, arguments)

    def _define(self, **given: Any) -> None:
        self._formula = _formula(given["rate"])
        self._table, kinks, self._landmarks = _integrated(self._formula)
        self._kinks, self.mean = tuple(kinks.tolist()), self._table.mean()
        self.support = (float(kinks[self._table.at(kinks) == 0].max(initial=0)), math.inf)

    @property
    def _size(self) -> tuple[str, float]:
        return "median", self.median

    def pdf(self, t: Floats) -> Floats:
        return np.asarray(self._table.rate(t) * self.sf(t))

    def cdf(self, t: Floats) -> Floats:
        return np.asarray(-np.expm1(-self._table.at(t)))

    def sf(self, t: Floats) -> Floats:
        return np.asarray(np.exp(-self._table.at(t)))

    def ppf(self, chance: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            times = self._table.inverse(-np.log1p(-np.asarray(chance, dtype=float)))
        return np.asarray(np.maximum(times, self.support[0]))

    @property
    def kinks(self) -> tuple[float, ...]:
        return self._kinks

    @property
    def landmarks(self) -> Floats:
        return self._landmarks

    def verify(self) -> float:
        return self._table.error

    @cached_property
    def identity(self) -> Hashable:
        return self.name, _plain(self._formula.tree)

    @cached_property
    def shape_identity(self) -> Hashable:
        return self.identity


def _formula(given: object) -> Expression:
    formula = parse_expression(given)
    if others := sorted(formula.names - {TIME}):
        raise ModelError(
            f"hazard: unknown name {others[0]!r} in {brief(formula.text)}; call the age t (to use "
            'a parameter, write the whole law as text: "hazard(rate=...)")'
        )
    return formula


def _plain(term: Term) -> Hashable:
    """The same however its numbers are written."""
    if term.kind == "number":
        return float(term.text)
    return term.text, *map(_plain, term.operands)


def values_at(term: Term, t: Floats) -> Floats:
    return np.asarray(Expression("", term, names_in(term)).in_floats({TIME: t}) + np.zeros(t.shape))


def turning_points(formula: Expression, probes: Floats) -> tuple[Floats, Floats]:
    """The times at which it bends or jumps, and times that close in on each possible peak."""
    parts = list(dict.fromkeys(_differences(formula.tree)))
    if len(parts) > _MOST_PARTS:
        raise ModelError(f"{brief(formula.text)} has over {_MOST_PARTS} parts; simplify it")
    kinks, turns = np.zeros(0), np.zeros(0)
    for term, sharp in parts:
        found = sign_changes(term, np.union1d(probes, np.append(kinks, turns)))
        kinks, turns = (
            (np.union1d(kinks, found), turns) if sharp else (kinks, np.union1d(turns, found))
        )
    return kinks, np.append(turns, np.outer(turns, _LADDER))


@lru_cache(maxsize=64)
def _integrated(formula: Expression) -> _Integrated:
    kinks, near = turning_points(formula, _PROBES)
    try:
        rate = partial(values_at, _exact(_stable(with_constants(formula, {}).tree)))
        table = HazardTable(rate, np.append(kinks, near))
        if table.error > _ROUGHEST:
            raise ModelError("is too rough to integrate; look for a division by 0")
        if formula.can_cancel and _rounding_in(formula, table) > _ROUGHEST:
            raise ModelError(
                "loses its digits in a difference; write that with expm1 or log1p, as "
                "-expm1(t*log1p(-q)) for 1-(1-q)^t"
            )
    except ModelError as error:
        raise ModelError(f"the hazard {brief(formula.text)} {error.problems[0]}") from None
    return _Integrated(table, kinks[kinks < table.edges[-1]], near[near < table.edges[-1]])


def _rounding_in(formula: Expression, table: HazardTable) -> float:
    """About how far floating point moves the cumulative hazard, while a unit may be alive."""
    # Off the powers of 2, at which a formula may jump.
    times = GRID[::_ROUNDING_STRIDE] * math.e / 2
    times = times[table.at(times) < _DEAD][-_ROUNDING_PROBES:]
    with np.errstate(invalid="ignore"):
        lost = np.abs(formula.evaluate({TIME: times}) - table.rate(times)) * times
    return float(np.nanmax(lost, initial=0))


def _stable(term: Term) -> Term:
    """With expm1 and log1p for what cancels at early ages. Decimals would be too slow here."""
    term = term._replace(operands=tuple(map(_stable, term.operands)))
    match term:
        case Term("chain", "-", (Term("number", "1.0"), Term("call", "exp", inner))):
            return Term("call", "neg", (Term("call", "expm1", inner),))
        case Term("chain", "-", (Term("call", "exp", inner), Term("number", "1.0"))):
            return Term("call", "expm1", inner)
        case Term("call", "log", (Term("chain", "+", (Term("number", "1.0"), small)),)):
            return Term("call", "log1p", (small,))
    return term


def _exact(term: Term) -> Term:
    """The formula with each `a < b` as `a - b < 0`.

    Comparisons count near numbers as equal, which would move a jump. Against 0 they are exact.
    """
    operands = tuple(map(_exact, term.operands))
    if term.kind == "call" and term.text in COMPARISONS and names_in(term):
        operands = Term("chain", "-", operands), Term("number", "0")
    return term._replace(operands=operands)


def _differences(term: Term) -> Iterator[tuple[Term, bool]]:
    """Parts that can change sign, inner ones first, and whether the formula bends when they do."""
    if not names_in(term):
        return
    for operand in term.operands:
        yield from _differences(operand)
    if term.kind == "call" and term.text in (*COMPARISONS, "min", "max"):
        yield from ((Term("chain", "-", pair), True) for pair in combinations(term.operands, 2))
    elif term.text in ("log", "log10") or (term.kind == "chain" and term.text[0] in "+-"):
        yield term, False


def sign_changes(term: Term, times: Floats) -> Floats:
    positive = values_at(term, times)
    known = np.isfinite(positive) & (positive != 0)
    times, positive = times[known], positive[known] > 0
    places = np.flatnonzero(positive[1:] != positive[:-1])[:MOST_CHANGES]
    low, high, rows = times[places], times[places + 1], np.arange(len(places))
    for _ in range(_ROUNDS if len(places) else 0):
        tried = low[:, None] + (high - low)[:, None] * _CUTS
        tried[:, -1] = high
        changed = (values_at(term, tried) > 0) != positive[places, None]
        first = np.maximum(changed.argmax(axis=1), 1)
        low, high = tried[rows, first - 1], tried[rows, first]
    # The shorter spelling of the two is the time as it was typed.
    return np.array([min(pair, key=lambda t: len(repr(t))) for pair in np.c_[low, high].tolist()])
