"""A hazard h integrated from 0:  H(t) = ∫ h(u) du,  so that S = exp(-H) and F = -expm1(-H).

H is a sum of positive terms: whole Gauss panels, and a part of the last. It thus keeps its relative
accuracy, and so do both tails. Before the first edge h is taken to be a power of t, and beyond the
last a multiple of 1 / t.
"""

import math
from collections.abc import Callable

import numpy as np

from mrt._support.arrays import EPSILON, Floats
from mrt.errors import ModelError
from mrt.numerics.quadrature import Panels, gauss

#: Edges that double, from well below any time scale that a law may have to well above.
GRID = 2.0 ** np.arange(-400, 401)
_NODES = 20
# Survival underflows at this H, so nothing that the hazard does later can matter.
_SPENT = 746.0
# Before this time, a formula that gives no number is taken to have underflowed.
_UNDERFLOWING = 1e-30
# The rule is exact to twice the degree of the terms that are tested, so they need only be small.
_SMOOTH = 1e-11
# The nodes resolve exp(-H) on a panel in which H grows by no more than this.
_STEEPEST = 4.0
# With more panels than this, roughness is noise unless it is above the rounding of a chance.
_MANY_PANELS = 4000
# With this many, splitting ends.
_MOST_PANELS = 40_000
# A tail or a start with a smaller power of t than this holds a chance beyond the range of floats.
_LEAST_POWER = 0.02
# Newton's method needs about four steps, and halving, which stands in for it, at most this many.
_MOST_STEPS = 60


class HazardTable:
    """`so_far` is H at the `edges`, which include the `marks`. `error` is that of a chance."""

    def __init__(self, hazard: Callable[[Floats], Floats], marks: Floats) -> None:
        self._hazard, self._rule = hazard, gauss(_NODES)
        edges = np.union1d(GRID, marks)
        lost = ~np.isfinite(hazard(edges)) & (edges < _UNDERFLOWING)
        edges = edges[np.flatnonzero(lost).max(initial=-1) + 1 :]
        first, second = hazard(edges[0] * np.array([1.0, 2.0])).tolist()
        self._onset = 1 + math.log2(second / first) if first > 0 and second > 0 else 1.0
        if self._onset < _LEAST_POWER:
            raise ModelError(
                "has no finite integral from 0, so all would end at once; let it grow more slowly "
                "than 1/t towards t = 0"
            )
        self._refine(edges, max(first, 0) * edges[0] / self._onset)
        #: The power of t with which survival falls beyond the last edge.
        self._decay = float(self.edges[-1] * hazard(self.edges[-1:] * (1 - EPSILON))[0])
        if self.so_far[-1] >= _SPENT:
            self._decay = _SPENT
        elif self.so_far[-1] > 0 and self._decay < _LEAST_POWER:
            raise ModelError(
                f"leaves a chance of {math.exp(-self.so_far[-1]):.3g} of never ending; add a small "
                "constant rate, or let an immediate transition with that prob lead to a state "
                "without this clock"
            )

    def _refine(self, edges: Floats, start: float) -> None:
        while True:
            panels = Panels(edges, self._rule)
            values = self._hazard(panels.ages)
            faulty = ~((values >= 0) & (values < math.inf))
            sound = np.where(faulty, 0, values)[..., None]
            with np.errstate(over="ignore", invalid="ignore"):
                mass = panels.widths * (sound[..., 0] @ self._rule.weights)
                error = panels.widths * panels.roughness(sound)[:, 0]
                so_far = np.cumsum([start, *mass])
            spoilt = np.asarray(faulty.any(axis=1))
            # Up to the first fault, or to where all has ended.
            count = min(int(so_far.searchsorted(_SPENT)), int(np.append(spoilt, True).argmax()) + 1)
            count = min(max(count, 1), len(mass))
            edges, so_far = edges[: count + 1], so_far[: count + 1]
            mass, error, spoilt = mass[:count], error[:count], spoilt[:count]
            rough = error > _SMOOTH * so_far[1:] + np.finfo(float).tiny
            if count > _MANY_PANELS:
                rough &= error > EPSILON
            split = (rough | spoilt | (mass > _STEEPEST)) & (
                np.diff(edges) > 64 * EPSILON * edges[1:]
            )
            if not split.any() or count > _MOST_PANELS:
                break
            # A panel that was cut off as beyond the end may turn out to be needed after all.
            later = panels.edges[count + 1 :]
            edges = np.unique([*edges, *(edges[:-1] + edges[1:])[split] / 2, *later])
        if spoilt.any():
            raise ModelError(_fault(values[count - 1][faulty[count - 1]][0], edges[-1]))
        self.edges, self.so_far = edges, so_far
        self.error = float((error * rough) @ np.exp(-so_far[:-1]))

    def at(self, times: Floats) -> Floats:
        """H."""
        t, edges = np.maximum(np.ravel(times).astype(float), 0), self.edges
        inside = np.clip(t, edges[0], edges[-1])
        panel = np.maximum(edges.searchsorted(inside) - 1, 0)
        width = inside - edges[panel]
        nodes = edges[panel, None] + width[:, None] * self._rule.nodes
        found = self.so_far[panel] + width * (self._hazard(nodes) @ self._rule.weights)
        early, late = t < edges[0], t > edges[-1]
        found[early] = self.so_far[0] * (t[early] / edges[0]) ** self._onset
        found[late] += self._decay * (np.log(t[late]) - math.log(edges[-1]))
        return np.asarray(found).reshape(np.shape(times))

    def rate(self, times: Floats) -> Floats:
        """h."""
        t, (first, last) = np.asarray(times, dtype=float), self.edges[[0, -1]]
        with np.errstate(all="ignore"):
            early = self.so_far[0] * self._onset / first * (t / first) ** (self._onset - 1)
            outer = np.where(t < first, early, self._decay / t)
        return np.where((t < first) | (t >= last), outer, self._hazard(np.clip(t, first, last)))

    def inverse(self, wanted: Floats) -> Floats:
        """The first time at which H reaches each value."""
        goal, edges, so_far = np.ravel(wanted).astype(float), self.edges, self.so_far
        panel = np.clip(so_far.searchsorted(goal) - 1, 0, len(edges) - 2)
        low, high = edges[panel], edges[panel + 1]
        with np.errstate(all="ignore"):
            t = low + (high - low) * (goal - so_far[panel]) / (so_far[panel + 1] - so_far[panel])
            early, late = goal <= so_far[0], goal > so_far[-1]
            t[early] = edges[0] * np.nan_to_num(goal[early] / so_far[0]) ** (1 / self._onset)
            t[late] = edges[-1] * np.exp((goal[late] - so_far[-1]) / self._decay)
            going = np.flatnonzero(~early & ~late)
            for _ in range(_MOST_STEPS):
                if not going.size:
                    break
                now = t[going]
                gap = self.at(now) - goal[going]
                low[going[gap < 0]], high[going[gap >= 0]] = now[gap < 0], now[gap >= 0]
                step = now - gap / self._hazard(now)
                within = (low[going] <= step) & (step <= high[going])
                t[going] = np.where(within, step, (low[going] + high[going]) / 2)
                going = going[np.abs(t[going] - now) > _SMOOTH * now]
        return np.asarray(t).reshape(np.shape(wanted))

    def mean(self) -> float:
        """∫ S(t) dt."""
        if self._decay <= 1 + _SMOOTH:
            return math.inf
        panels = Panels(self.edges, self._rule)
        body = panels.integral(np.exp(-self.at(panels.ages))[..., None]).item()
        tail = self.edges[-1] * math.exp(-self.so_far[-1]) / (self._decay - 1)
        return float(self.edges[0] + body + tail)


def _fault(value: float, time: float) -> str:
    where = f"near t = {time:.6g}" if time > 4 * _UNDERFLOWING else "from the start"
    if value < 0:
        return f"is negative {where}, before the time has surely ended; keep it at 0 or above"
    return f"is not a finite number {where}; look for a division by 0, an overflow or a bad root"
