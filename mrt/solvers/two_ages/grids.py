"""Panels over the age of each nonsmooth timer, on which what the future holds is smooth.

Let timers A and B run together, and let B's law have a kink or its atom at k. If the future breaks
at A's age b, it does so at b - k too, for a B that starts then. If it breaks at B's age b, it does
so at A's age k - b for a kink k of A. Each such generation of breaks is less likely to matter.
"""

import math
from itertools import pairwise, permutations

import numpy as np

from mrt._support.arrays import Floats
from mrt.laws.base import Law
from mrt.model.process import MEMORYLESS, START, Process, Timer
from mrt.numerics.quadrature import RATIO, Panels, gauss
from mrt.solvers.ages import horizon
from mrt.solvers.two_ages.spells import Timers

# Ages this close, against the latest kink, differ only by the rounding of their sums.
_SAME_AGE = 1e-13
# The panel next to a break holds this many events of the quickest kind. Further ones widen.
_EVENTS_PER_PANEL = 2.0
# A law's early, middle and late quantiles.
_QUANTILES = np.array([1e-5, 0.5, 1 - 1e-5])
# If the outer ones lie within this ratio, the law acts like a blurred atom.
_NARROW = 2.0
# The future is divided by the survival, which may fall by this factor in a panel of the bulk.
_STEEPEST_FALL = 4.0
# A law's bulk is where its survival is above this.
_BULK = 1e-3
# Beside an infinite density, a panel is not split below this part of its age.
_THINNEST = 1e-9


class Grids:
    """Panels of `order` nodes, with about `most_breaks` breaks for each timer.

    Every tolerance follows the order, so that two orders share no error.
    """

    def __init__(self, process: Process, nonsmooth: Timers, order: int, most_breaks: int) -> None:
        self.order, laws = order, process.model.laws
        used = {law: laws[law] for _, law in nonsmooth}
        #: By law: the age that it does not outlast, and panel edges that follow its density.
        self.end = {i: _end(law, 1e-4**order) for i, law in used.items()}
        self.cuts = {i: _law_edges(law, self.end[i], 0.3**order / 10) for i, law in used.items()}
        marks = {i: _marks(law) for i, law in used.items()}
        self.blur = _SAME_AGE * max(max([law.median, *marks[i]]) for i, law in used.items())
        #: The first generation of breaks that was cut short, if any was.
        self.cut_short: int | None = None
        breaks, speeds = (
            self._breaks(process, nonsmooth, marks, most_breaks),
            _speeds(process, nonsmooth),
        )
        self._edges = {
            t: np.append(_with_layers(np.array(sorted(breaks[t])), speeds[t]), self.cuts[t[1]])
            for t in nonsmooth
        }

    def of(self, timers: Timers) -> Panels:
        """For timers of one age. With none there is a single node."""
        if not timers:
            return Panels(np.array([0.0, 1.0]), gauss(1))
        end = min(self.end[law] for _, law in timers)
        edges = np.unique(np.concatenate([self._edges[timer] for timer in timers]).clip(0, end))
        return Panels(edges[np.diff(edges, prepend=-np.inf) > self.blur], gauss(self.order))

    def _breaks(
        self, process: Process, nonsmooth: Timers, marks: dict[int, list[float]], most: int
    ) -> dict[Timer, list[float]]:
        together = {nonsmooth.intersection(stage.running) for stage in process.stages}
        pairs = sorted({pair for timers in together for pair in permutations(timers, 2)})
        breaks = {timer: [0.0, *marks[timer[1]]] for timer in nonsmooth}
        latest, generation = {timer: marks[timer[1]] for timer in nonsmooth}, 0
        while any(latest.values()):
            earlier, latest, generation = latest, {timer: [] for timer in nonsmooth}, generation + 1
            for one, other in pairs:
                ages, known = [b - k for b in earlier[one] for k in marks[other[1]]], breaks[one]
                for age in ages + [k - b for k in marks[one[1]] for b in earlier[other]]:
                    if 0 < age < self.end[one[1]] and min(abs(age - b) for b in known) > self.blur:
                        # The first generation is always whole: it says which timer expires first.
                        if generation == 1 or len(known) < most:
                            known.append(age)
                            latest[one].append(age)
                        else:
                            self.cut_short = self.cut_short or generation
        return {timer: [*ages, self.end[timer[1]]] for timer, ages in breaks.items()}


def _speeds(process: Process, nonsmooth: Timers) -> dict[Timer, float]:
    """How often something else can happen beside each timer."""
    laws, leaving = process.model.laws, np.zeros(len(process.stages))
    for arc in process.arcs:
        if arc.clock == MEMORYLESS and arc.source != START:
            leaving[arc.source] += arc.weight
    speeds = dict.fromkeys(nonsmooth, 0.0)
    for stage, rate in zip(process.stages, leaving.tolist(), strict=True):
        for timer in nonsmooth.intersection(stage.running):
            others = sum(1 / laws[other[1]].median for other in stage.running if other != timer)
            speeds[timer] = max(speeds[timer], rate + others)
    return speeds


def widening(speed: float, reach: float, ratio: float) -> Floats:
    """Distances below `reach`, across which a quick event's effect fades."""
    if speed * reach <= _EVENTS_PER_PANEL:
        return np.zeros(0)
    first = _EVENTS_PER_PANEL / speed
    return first * ratio ** np.arange(math.ceil(math.log(reach / first, ratio)))


def _with_layers(breaks: Floats, speed: float) -> Floats:
    edges = [breaks]
    for low, high in pairwise(breaks):
        steps = widening(speed, (high - low) / 2, RATIO)
        edges += [low + steps, high - steps]
    return np.concatenate(edges)


def _marks(law: Law) -> list[float]:
    if law.kinks:
        return list(law.kinks)
    quantiles: list[float] = law.ppf(_QUANTILES).tolist()
    return quantiles if quantiles[-1] < _NARROW * quantiles[0] else []


def _end(law: Law, floor: float) -> float:
    """The law's greatest time, or else the age at which its survival falls to `floor`."""
    if law.support[1] < math.inf:
        return law.support[1]
    low, high = law.median, horizon(law, floor)
    for _ in range(4):
        ages = np.geomspace(low, high, 64)
        first = int(np.append(law.sf(ages[:-1]) < floor, True).argmax())
        low, high = ages[first - 1 : first + 1]
    return float(low)


def _law_edges(law: Law, end: float, tolerance: float) -> Floats:
    """Split until a short rule finds each panel's mass, relative to the survival at its start."""
    edges = np.unique(np.clip([0, *law.kinks, *law.landmarks, end], 0, end))
    while law.fixed_value is None:
        panels, left = Panels(edges, gauss(6)), law.sf(edges)
        mass = panels.widths * (law.pdf(panels.ages) @ panels.rule.weights)
        rough = np.abs(mass + np.diff(left)) > tolerance * left[:-1]
        steep = (left[:-1] > np.maximum(_STEEPEST_FALL * left[1:], _BULK)) & (
            edges[1:] < law.support[1]
        )
        split = (rough | steep) & (panels.widths > _THINNEST * np.maximum(edges[1:], law.median))
        if not split.any():
            break
        edges = np.sort(np.append(edges, (edges[:-1] + panels.widths / 2)[split]))
    return edges
