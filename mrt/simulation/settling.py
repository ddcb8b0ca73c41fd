"""Whether histories have forgotten their start, from the model's structure and their present state.

They have not while one is in a state that is left for good in the end, while a clock has run for
much of their length, while two clocks keep in step, or while an average shows a trend.
"""

import math
from collections.abc import Sequence

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.laws.base import Law
from mrt.simulation import tables as t
from mrt.simulation.batches import padded
from mrt.simulation.clockwork import Clockwork
from mrt.simulation.confidence import half_width
from mrt.simulation.graph_rules import GraphRules

# A clock is old once it has run for this part of a history.
_OLD = 1 / 8
# This part of those of one law may be.
_MAY_BE_OLD = 0.1
# A change counts at this many half-widths, about three and a half standard errors.
_SIGNIFICANT = 1.7
# A law is narrow if its standard deviation is below this part of its median.
_NARROW = 0.15
# Clocks are out of step once their due times vary by this part of their law's median.
_OUT_OF_STEP = 0.3
# A smaller variation is rounding.
_EXACT = 1e-8
# A clock is overdue at this multiple of an age that few of those seen have reached.
_OVERDUE = 2.0
# That counts only if it is within so many events, or cycles would be too long.
_OVERDUE_EVENTS = 50


class Snapshot:
    """The states of some histories, as they are now."""

    def __init__(self, clockwork: Clockwork, histories: Sequence[t.History]) -> None:
        self._clockwork, tables = clockwork, clockwork.tables()
        headers = np.array([history.header[0] for history in histories], t.HEADER)
        self.count = len(histories)
        self.times = headers["origin"] + headers["now"]
        shape = self.count, len(tables.sources)
        self._states = np.array([h.members["state"] for h in histories], int).reshape(shape)
        graph = clockwork.wiring.graph
        #: How many failures or transitions each is from the start.
        self.depths = headers["depth"] * 1.0
        if graph:
            self.depths = graph.depth[[clockwork.locals[n].state for n in self._states[:, 0]]]
        timers = np.array([history.timers for history in histories], t.TIMER)
        owner, self._clocks = np.nonzero(
            timers.reshape(self.count, -1 if histories else 0)["law"] != t.NONE
        )
        timers = timers[owner, self._clocks] if histories else timers
        #: Whether nothing more can happen in any.
        self.is_still = not len(timers)
        ages = tables.laws["kind"][timers["law"]] != t.EXPONENTIAL
        timers, header, self._clocks = timers[ages], headers[owner[ages]], self._clocks[ages]
        now = header["now"] - header["idle"] * tables.clocks["idles"][self._clocks]
        self._laws, self._since = timers["law"], header["now"] - timers["began"]
        self._ages = timers["age"] + (now - timers["stamp"]) * timers["speed"]
        self._due, self._lengths = timers["life"] - self._ages, self.times[owner[ages]]
        ends = np.array([timers["began"], timers["due"] + header["now"] - now]) + header["origin"]
        self._fixed_ends = ends[:, tables.laws["kind"][self._laws] >= t.FIXED]

    def dates(self) -> Floats:
        """The times at which a fixed clock began or is due, in half of the histories or more."""
        ends, count = np.sort(self._fixed_ends[np.isfinite(self._fixed_ends)]), self.count // 2
        return np.asarray(ends[count:][ends[count:] <= ends[:-count] * (1 + _EXACT)])

    def has_old_clocks(self) -> bool:
        old = np.bincount(self._laws, self._since > _OLD * self._lengths)
        return bool((old > _MAY_BE_OLD * np.bincount(self._laws)).any())

    def is_passing(self, classes: dict[int, Ints], until_down: bool = False) -> bool:
        """Whether any is in a state that it will leave for good. `classes` are by source."""
        wiring = self._clockwork.wiring
        for number in np.unique(self._states).tolist():
            source, state, seen, *_ = self._clockwork.locals[number]
            if source in classes:
                if classes[source][state] < 0:
                    return True
            elif seen.level and wiring.wears_out(source, until_down):
                return True
        return False

    def parts(self, labels: Ints) -> int:
        """Of a lone graph: how many of the sets with these labels its histories are in."""
        return len({labels[self._clockwork.locals[n].state] for n in self._states[:, 0]})

    def in_step_for(self) -> float:
        """How long a run must be, for its clocks to fall out of step early on.

        The histories must all be at one time. The spread of a clock's due time grows as the root of
        the time. One clock alone may keep its phase, which histories of different lengths smooth.
        """
        spreads = []
        for clock, law in set(zip(self._clocks, self._laws, strict=True)):
            # A paused clock is not due at any time.
            due = self._due[(self._clocks == clock) & (self._laws == law) & (self._due < np.inf)]
            if 2 * len(due) > self.count and is_narrow(own := self._clockwork.laws[law]):
                phases = due / (own.median or 1)
                # On a circle, since a clock that has just started again is nearly in step too.
                length = min(abs(np.exp(2j * np.pi * (phases - phases[0])).mean()), 1.0)
                spreads.append(math.sqrt(-2 * math.log(length or _EXACT)) / (2 * np.pi))
        wandering = sorted(x for x in spreads if _EXACT < x < _OUT_OF_STEP / 2)
        if len(wandering) < 2 - any(x <= _EXACT for x in spreads):
            return 0.0
        slowest = wandering[0 if min(spreads) <= _EXACT else 1]
        return float(self.times.max() * (_OUT_OF_STEP / slowest) ** 2 / _OLD)

    def narrow_clocks(self) -> int:
        laws = self._clockwork.laws
        narrow = [law for law in np.unique(self._laws).tolist() if is_narrow(laws[law])]
        return len(np.unique(self._clocks[np.isin(self._laws, narrow)]))

    def overdue(self, pace: float) -> Floats:
        """By law: the age beyond which a clock is unusual. An event takes the time `pace`."""
        laws = self._clockwork.laws
        found, level = (
            np.full(len(laws), np.inf),
            1 - self.count / 4 / max(len(self._laws), self.count, 1),
        )
        for law in np.unique(self._laws).tolist():
            age = _OVERDUE * np.quantile(self._ages[self._laws == law], level)
            found[law] = age if 0 < age < _OVERDUE_EVENTS * pace else np.inf
        return found


def is_narrow(law: Law) -> bool:
    low, high = law.ppf(np.array([0.16, 0.84]))
    return bool(high - low < 2 * _NARROW * law.median)


def classes_of(clockwork: Clockwork, ever: Floats, lately: Floats) -> dict[int, Ints]:
    """For each source that is a graph, as `GraphRules.classes`. The passages are by outcome."""
    sources, found = clockwork.tables().outcomes["source"], {}
    edges = np.array(clockwork.edges, int)
    for source, rules in enumerate(clockwork.wiring.sources):
        if isinstance(rules, GraphRules):
            own, size = (sources == source) & (edges >= 0), len(rules.model.prob)
            taken = (
                np.bincount(edges[own], padded(x, len(own))[own], size) > 0 for x in (ever, lately)
            )
            found[source] = rules.classes(*taken)
    return found


def has_changed(before: Floats, after: Floats, least: float) -> bool:
    """Whether any mean along the last axis has, by more than chance and the part `least` of it."""
    if min(before.shape[-1], after.shape[-1]) < 2:
        return False
    early, late = before.mean(axis=-1), after.mean(axis=-1)
    noise = _SIGNIFICANT * np.hypot(half_width(before), half_width(after))
    return bool((np.abs(late - early) > noise + least * np.abs(late)).any())
