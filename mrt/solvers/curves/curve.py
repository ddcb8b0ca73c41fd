"""Marches a stepper through time, and extends the result once it has settled.

On each panel an output is a Legendre series Σ c_n P_n(t), whose last terms measure its error. Past
the last panel it is steady, periodic, or for a run that ends, R(t) = R(T) exp(-θ(t - T)). The rate
θ = R(T) / (MTSF - ∫ R dt) is the one that accounts for the rest of the mean. With a period,
that holds between times that are whole periods apart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre

from mrt._support.arrays import EPSILON, Floats
from mrt.numerics.budget import afford, spend
from mrt.numerics.costs import CALL, ENTRY, FLOAT

#: The aim: absolute on probabilities, relative on totals.
TARGET = 1e-6
#: An answer gets this long to be improved, so that the rest of the question still has time.
REFINING_SECONDS = 20.0
#: For each panel. Errors of some dozens of panels then add up to less than the aim.
TOLERANCE = 1e-8
#: Times this close, in relative terms, are one instant.
INSTANT = 4e-13
# A panel is never thinner than this part of its time, lest its nodes fall into one instant.
_THINNEST = 1e-11
# A curve that stays this close to its asymptote, twice its own tolerance, has reached it.
_SETTLED = 2e-8
# After this many panels and a dozen rounds of the timers, the last fifth shows how it goes on.
_MANY_PANELS = 200
# A run that goes on with less chance than this is not followed further.
_GONE = 1e-40
# On a panel that holds a power of time below 1, the error is up to this many times the last terms.
_UNRESOLVED = 50
# A value read from a polynomial has this much of the rounding of the largest on its panel.
_ROUNDING = 1e-14
_TIME_ROUNDING = 8 * EPSILON
#: The output of a run that ends which holds the chance that it still goes on.
ALIVE = 0
#: The output which holds the chance that it has ended.
ENDED = 1


class Collocation(NamedTuple):
    """0 and the Radau points of a panel, with the matrix from values to Legendre coefficients."""

    points: Floats
    coefficients: Floats


@cache
def radau(stages: int) -> Collocation:
    roots = legendre.legroots(np.eye(stages + 1)[stages] - np.eye(stages + 1)[stages - 1])
    points = np.concatenate([[-1], np.sort(roots.real)[:-1], [1]])
    return Collocation((points + 1) / 2, np.linalg.inv(legendre.legvander(points, stages)))


class Step(NamedTuple):
    """Outputs by (node, output). An output's total is the integral of `level`, plus `tally`.

    `roughness` is the stepper's own error on the scale of probabilities, and `noise` is how much
    of each output is rounding. No step can lessen `level_error` and `tally_error`, both absolute.
    Nothing is gained by a panel under `thinnest` times its start.
    """

    level: Floats
    tally: Floats | None = None
    roughness: float = 0.0
    noise: Floats | float = 0.0
    level_error: Floats | float = 0.0
    tally_error: Floats | float = 0.0
    thinnest: float = 0.0


class Reading(NamedTuple):
    """Levels and totals by (time, output), and the absolute error of each."""

    level: Floats
    total: Floats
    level_error: Floats
    total_error: Floats


#: The relative error of the values that a caller cares about.
Judge = Callable[[Reading], float]


class _Piece(NamedTuple):
    """A panel's Legendre coefficients by (term, output), its first totals, and absolute errors.

    `unresolved` is a further error of levels and of totals, everywhere but on the first edge.
    """

    level: Floats
    total: Floats
    first_total: Floats
    level_error: Floats
    first_error: Floats
    unresolved: Floats


class Stepper(Protocol):
    nodes: Collocation
    #: The time after which the long run repeats itself, if it is periodic.
    period: float | None
    #: Until this time a timer may have yet to show itself, however settled the curve looks.
    quiet: float
    #: Whether passages of edges go into a step's `tally`. If not, their rates go into its `level`.
    tallies_passages: bool
    #: The relative error of its equations.
    error: float
    #: If it has them: levels at any times, straight from the start and exact however small.
    exact_levels: Callable[[Floats], Floats] | None

    def next_break(self, time: float) -> float:
        """The next time at which the solution may jump or have a kink."""

    def attempt(self, start: float, width: float) -> Step: ...

    def accept(self) -> None:
        """Keep the last attempt."""

    def rest(self) -> None:
        """Free what only speeds up the next step, since a question keeps dozens of curves."""


@dataclass(frozen=True)
class Asymptote:
    """The long-run `level` and `rate` (of totals) of each output, and its `negligible` size, below
    which it is not followed.

    For a run that is sure to end, `mean_life` is its mean length, and the outputs are ALIVE and
    ENDED. Only the first outputs are `shown`. The others are guards: a fingerprint of the state
    probabilities, the chance of being `outside` every closed class, and the `whole` probability.
    """

    level: Floats
    rate: Floats
    negligible: Floats
    mean_life: float | None
    shown: int
    outside: int
    whole: int


class Curve:
    """Outputs as functions of time, accurate in relative terms from `earliest` on."""

    def __init__(
        self, stepper: Stepper, asymptote: Asymptote, earliest: float, error: float
    ) -> None:
        self.stepper, self._asymptote, self.earliest = stepper, asymptote, earliest
        self.edges, self._width = [0.0], 2.0 ** math.floor(math.log2(earliest))
        self._pieces: list[_Piece] = []
        self._integral, self._activity, self._integral_error = np.zeros((3, len(asymptote.level)))
        self._next_look = 4 * earliest
        self.error = max(error, 10 * TOLERANCE)
        #: How it goes on past the last edge, once known: "steady", "periodic", "decay", or
        #: "periodic decay".
        self.tail: str | None = None
        self.decay = 0.0

    def extend(self, time: float) -> None:
        try:
            while self.tail is None and self.edges[-1] <= time * (1 + INSTANT):
                self._step()
                if self.edges[-1] >= self._next_look:
                    self._next_look = (1.1 if self._is_long() else 1.4) * self.edges[-1]
                    self.tail = self._find_tail()
        finally:
            self.stepper.rest()

    def __call__(self, times: Floats) -> Reading:
        return Reading(*(part[:, : self._asymptote.shown] for part in self._read(times)))

    def _is_long(self) -> bool:
        return len(self.edges) > _MANY_PANELS and self.edges[-1] > 3 * self.stepper.quiet

    def error_at(self, times: Floats) -> float:
        """Of a reading already taken. It is above `error` just after an infinite density begins."""
        edges = np.array(self.edges)
        panel = edges.searchsorted(times * (1 + INSTANT), "right") - 1
        inside = panel[(times > edges[panel] * (1 + INSTANT)) & (panel < len(self._pieces))]
        sizes = self._activity / edges[-1] + np.abs(self._asymptote.level)
        errors = [self._pieces[i].unresolved[0] / np.maximum(sizes, 1) for i in np.unique(inside)]
        return self.error + float(np.max(errors, initial=0))

    def _read(self, times: Floats) -> Reading:
        self.extend(float(times.max(initial=0)))
        end, asymptote, period = self.edges[-1], self._asymptote, self.stepper.period
        if self.tail in ("periodic", "periodic decay") and period:
            skipped = np.maximum(np.ceil((times - end) / period + 0.25), 0) * period
            found = self._inside(np.maximum(times - skipped, 0), INSTANT * times)
            if self.tail == "periodic":
                return found._replace(total=found.total + skipped[:, None] * asymptote.rate)
            gone = -np.expm1(-self.decay * skipped)
            found.level[:, ENDED] += gone * found.level[:, ALIVE]
            found.level_error[:, ENDED] += _SETTLED * gone
            found.level[:, ALIVE] *= np.exp(-self.decay * skipped)
            found.total[:, ALIVE] += gone * (asymptote.mean_life - found.total[:, ALIVE])
            return found
        level, total, level_error, _ = found = self._inside(np.minimum(times, end))
        late, beyond = times > end, (times - end)[times > end, None]
        if self.tail == "decay":
            lost = -np.expm1(-self.decay * beyond[:, 0]) * level[late, ALIVE]
            level[late, ALIVE] *= np.exp(-self.decay * beyond[:, 0])
            level[late, ENDED] += lost
            level_error[late, ENDED] += _SETTLED * lost
            total[late, ALIVE] += lost / self.decay
        else:
            level[late], total[late] = asymptote.level, total[late] + beyond * asymptote.rate
        return found

    def _inside(self, times: Floats, slack: Floats | None = None) -> Reading:
        edges = np.array(self.edges)
        nudged = times + (INSTANT * times if slack is None else slack)
        panel = np.minimum(np.searchsorted(edges, nudged, "right") - 1, len(edges) - 2)
        place = 2 * (times - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        basis = legendre.legvander(np.clip(place, -1, 1), len(self.stepper.nodes.points))
        found = Reading(*np.empty((4, len(times), len(self._integral))))
        for index in np.unique(panel).tolist():
            here, piece = panel == index, self._pieces[index]
            passed = times[here, None] - edges[index]
            # On an edge the total is known without the polynomial's rounding, and may be just 0.
            begun = passed > INSTANT * edges[index]
            rounding = EPSILON * np.abs(piece.total).sum(axis=0)
            found.level[here] = basis[here, :-1] @ piece.level
            found.total[here] = np.where(begun, basis[here] @ piece.total, piece.first_total)
            found.level_error[here] = piece.level_error + begun * piece.unresolved[0]
            found.total_error[here] = piece.first_error + begun * (
                passed * piece.level_error + rounding + piece.unresolved[1]
            )
        return found

    def _step(self) -> None:
        stepper, start = self.stepper, self.edges[-1]
        what = f"following its curves past t = {start:g}"
        values = len(stepper.nodes.points) * len(self._integral)
        afford(0, 3 * FLOAT * values * len(self.edges), what)
        room, shrink = stepper.next_break(start) - start, 2
        while True:
            width = room if room < 1.25 * self._width else self._width
            spend(8 * CALL + 20 * ENTRY * values, what)
            step = stepper.attempt(start, width)
            excess = self._excess(step, start, width)
            thinnest = max(_THINNEST, step.thinnest) * start
            if excess <= 1 or width <= max(2 * thinnest, 1e-60 * self.earliest):
                break
            self._width = 2.0 ** math.ceil(math.log2(max(width / shrink, thinnest)))
            shrink = min(2 * shrink, 64)
        stepper.accept()
        self._pieces.append(self._piece(step, start, width, excess <= 1 or not step.thinnest))
        self.edges.append(start + width)
        self.error = max(
            self.error,
            10 * abs(step.level[-1, self._asymptote.whole] - 1),
            float(np.max(step.noise)) / 40,
        )
        # Rounding can hide how smooth a curve is, so a longer panel is also tried now and then.
        smooth = excess < 2.0 ** (2 - len(step.level)) or (
            excess < 0.1 and len(self.edges) % 4 == 0
        )
        # A panel no longer than all before it cannot step over a feature unseen.
        if smooth and self._width / 2 <= width and 2 * self._width <= start + width:
            self._width *= 2

    def _piece(self, step: Step, start: float, width: float, resolved: bool) -> _Piece:
        coefficients = self.stepper.nodes.coefficients
        level = coefficients @ step.level
        tally = np.zeros(level.shape) if step.tally is None else step.tally
        total = legendre.legint(level, lbnd=-1, scl=width / 2)
        total[0] += self._integral
        total[:-1] += coefficients @ tally
        # Earlier panels hand errors on. Measured, those are under a tenth of the tolerance against
        # values that have since fallen, and add up to some times the tolerance in rising ones.
        handed_on = TOLERANCE * (self._activity / (start + width) / 10 + 5 * np.abs(level[0]))
        rough = np.array([self._roughness(step.level), self._roughness(tally)])
        # The first values of a panel are right even if those after them are not.
        if resolved:
            usual, unresolved = rough, np.zeros_like(rough)
        else:
            usual, unresolved = np.zeros_like(rough), _UNRESOLVED * rough
        error = usual[0] + handed_on + step.noise + step.level_error
        # A count that has yet to begin is exactly 0 on the panel's edge.
        counting, tally_error = tally[0] != 0, step.tally_error + usual[1]
        first_error = self._integral_error + counting * tally_error + TOLERANCE * np.abs(tally[0])
        unresolved[1] += ~counting * tally_error
        piece = _Piece(level, total, self._integral + tally[0], error, first_error, unresolved)
        self._integral = self._integral + width * level[0]
        self._integral_error = self._integral_error + width * (error + rough[0] - usual[0])
        self._activity += width * np.abs(level[0])
        return piece

    def _roughness(self, values: Floats) -> Floats:
        before, final = np.abs(self.stepper.nodes.coefficients[-2:] @ values)
        return np.asarray(np.maximum(final, before / 10) + _ROUNDING * np.abs(values).max(axis=0))

    def _excess(self, step: Step, start: float, width: float) -> float:
        """The panel's error over what is allowed."""
        negligible, life = self._asymptote.negligible.copy(), self._asymptote.mean_life
        if life:
            negligible[ENDED] *= min(1, (start + width) / life)
        floor = np.maximum(self._activity / (start + width), negligible)
        excess = step.roughness / TOLERANCE
        for values, least in ((step.level, floor), (step.tally, negligible * (start + width))):
            if values is not None:
                size = np.maximum(np.abs(values).max(axis=0), least)
                # Just after a singular kink, the rounding of the time itself shows in the values.
                blur = _TIME_ROUNDING * (start + width) / width * np.ptp(values, axis=0)
                rough = self._roughness(values) - step.noise - blur
                excess = max(excess, float((rough / (TOLERANCE * size + 1e-280)).max()))
        if not math.isfinite(excess):
            return math.inf
        return excess * min(1.0, (start + width) / self.earliest)

    def _find_tail(self) -> str | None:
        """Compare the later part of the curve with each way in which it could go on."""
        asymptote, period, edges = self._asymptote, self.stepper.period, np.array(self.edges)
        end = edges[-1]
        since = 0.8 if self._is_long() else 0.5
        later = edges[edges > since * end]
        even = end * np.linspace(since, 0.999, 17)
        probes = np.sort(np.append((later[1:] + later[:-1]) / 2, even))
        level, total, *_ = self._inside(probes)
        size = np.maximum(np.abs(asymptote.level), 1e-3 * self._activity / end)
        slack = _SETTLED * np.abs(total[-1])

        def alike(earlier: Floats, so_far: Floats, span: Floats | float) -> bool:
            gained = total - so_far - span * asymptote.rate
            near = np.abs(level - earlier) <= _SETTLED * np.maximum(size, np.abs(earlier))
            return bool(near.all() and (np.abs(gained) <= slack).all())

        # A brief effect of a long timer hardly moves the long run, so the curve seems to be there.
        if end < self.stepper.quiet and not (asymptote.mean_life and abs(level[-1, ALIVE]) < _GONE):
            return None
        if asymptote.mean_life is not None:
            return self._find_decay(probes, level, total, asymptote.mean_life)
        if alike(asymptote.level, total[0], (probes - probes[0])[:, None]):
            return "steady"
        if period and end > 8 * period and level[:, asymptote.outside].max() < 1e-10:
            spans = (period, period * math.floor(end / 4 / period))
            if all(alike(*self._inside(probes - span)[:2], span) for span in spans):
                return "periodic"
        return None

    def _find_decay(self, probes: Floats, level: Floats, total: Floats, life: float) -> str | None:
        """Failures that come at a constant rate, the one that accounts for the rest of the mean."""
        alive, ended, rest = level[0, ALIVE], level[:, ENDED], life - total[0, ALIVE]
        if abs(level[-1, ALIVE]) < _GONE or (level[-1, ALIVE] < 1e-13 and probes[0] > 1e11 * life):
            self.decay = 1 / probes[0]
            return "decay"
        if rest > 0 and alive > 0:
            self.decay = alive / rest
            expected = -alive * np.expm1(-self.decay * (probes - probes[0]))
            if np.abs(ended - ended[0] - expected).max() < 5 * _SETTLED * expected[-1]:
                return "decay"
        period, end = self.stepper.period, self.edges[-1]
        if period and end > 8 * period:
            before, after = self._inside(np.array([probes[0], probes[0] + period])).total[:, ALIVE]
            if 0 < after - before < life - before:
                self.decay = -math.log1p(-(after - before) / (life - before)) / period
                span = period * math.floor(end / 4 / period)
                earlier = self._inside(probes - span).level
                expected = -earlier[:, ALIVE] * math.expm1(-self.decay * span)
                if (np.abs(ended - earlier[:, ENDED] - expected) < 5 * _SETTLED * expected).all():
                    return "periodic decay"
        return None
