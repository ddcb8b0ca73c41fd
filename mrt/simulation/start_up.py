"""How far averages over the window from H/4 to H may be from the long run.

If the window lacks a share m of time that belongs to states A, where a rate is r, then its average
v is off by about `m (r - v)`. The allowance sums this, each way, over

- slow returns: a state that is left for good after a time T has only `1 - x` of its share, where x
  is the mean of `exp(-t / T)` over the window (the relaxation of a two-state chain);
- long tails: a clock that starts at the rate f lacks `f E[(X - q)+]`, where q is as far as the
  run reached (the renewal-reward theorem);
- passing states, which have no share in the long run.

To it are added what is left of a cycle's phase, and what is left of any drift between windows.
"""

import math
from collections.abc import Sequence

import numpy as np

from mrt._support.arrays import Floats, Ints
from mrt.model.bound import Model
from mrt.model.measures import model_rates
from mrt.numerics.connectivity import components
from mrt.simulation.confidence import UNSEEN, half_width
from mrt.simulation.histories import Tally, pooled
from mrt.simulation.memory import Activity, Memory, drifted
from mrt.simulation.tables import Tables

# A history wanders, so it is taken to need this many times as long as the quickest route.
_DETOURS = 2
# Horizons follow a beta(4, 4) law within 30% of H. By its Fourier transform, a strict cycle of
# length D then leaves a relative bias below (4 D / H) ** 5.
_SMOOTHNESS, _SPREAD, _CYCLES = 4, 0.3, 4
# A drift that falls to this part of itself at each doubling leaves at most `1 / (1 - this)` of
# itself. One that falls more slowly could lead anywhere.
_FADING = 0.6
# With more of the time than this in passing states, the run says nothing of where it will end.
_UNSETTLED = 1 / 2
# A clock outlasts this many of its mean times to be dropped about once in nine million starts.
_OUTLASTED = 16


def stretches(rng: np.random.Generator, count: int) -> Floats:
    """Each history's horizon over H. They differ so that a cycle is not caught at one phase."""
    return 1 + _SPREAD * (2 * rng.beta(_SMOOTHNESS, _SMOOTHNESS, count) - 1)


class StartUp:
    def __init__(self, model: Model, tables: Tables) -> None:
        self._model, blueprint = model, model.blueprint
        self.memory = memory = Memory(model, tables, np.zeros(tables.states, dtype=bool))
        self.labels, closed = components(
            tables.states, blueprint.source[memory.lasting], blueprint.target[memory.lasting]
        )
        self.closed = closed & memory.possible
        self.heavy = memory.heavy(self.closed)
        # By (side, rate, state): the least and the most that a rate is while in a state.
        self._extremes = np.zeros((2, len(blueprint.rate_names), tables.states))
        #: By (side, rate): what a rate cannot pass, whatever the laws.
        self.limits = np.zeros((2, len(blueprint.rate_names)))
        for index, (by_state, by_edge) in enumerate(model.earnings.values()):
            held, earned = by_state * 1.0, by_edge * memory.pace
            for side, sign in enumerate((-1, 1)):
                flow = np.bincount(blueprint.source, np.maximum(sign * earned, 0), tables.states)
                self._extremes[side, index] = held + sign * flow
                most = (sign * held[memory.possible]).max()
                self.limits[side, index] = sign * (math.inf if flow.any() else most)

    def allowance(self, windows: Sequence[Tally], horizon: float) -> Floats:
        """By (side, rate): how far below and above the last two windows' average the truth may be.

        The windows end at H/4 (if there are three), H/2 and H.
        """
        by_batch = windows[-2].time + windows[-1].time
        time, passages = pooled(windows[-2:])
        span = time.sum()
        values = self._rates(time, passages) / span
        (least, most), closed = self._extremes, self.closed
        pulls = np.maximum([values[:, None] - least, most - values[:, None]], 0)

        back = self.memory.time_to(self._homes(time), time, passages)
        cycle = 2 * (time[closed] @ back[closed]) / span
        cycle = max(cycle, self.memory.longest_life(time, passages))
        passing = time * ~closed / span
        drift, unbounded = self._drift(windows), np.full(self.limits.shape, math.inf)
        if _CYCLES * cycle >= horizon or passing.sum() > _UNSETTLED or np.isinf(drift).any():
            return unbounded
        # Relative to the nearer limit, so that availability gets no more than unavailability.
        phase = (_CYCLES * cycle / horizon) ** (_SMOOTHNESS + 1)
        found = drift + phase * np.minimum(np.abs(self.limits - values).min(axis=0), np.abs(values))

        stay = _DETOURS * np.where(closed, back, 0)
        lacking = _unrelaxed(stay, horizon)
        share = (time + half_width(by_batch) * by_batch.shape[1]) / span
        found = found + pulls @ np.minimum(share * lacking / (1 - lacking), 1)
        missing = [self._unseen(time, stay * lacking)]
        missing += [self._beyond(a, passages, span, horizon) for a in self.memory.activities]
        for part, states in missing:
            if part >= 1:
                return unbounded
            found += part * pulls[..., states].max(axis=-1, initial=0)
        lowest, highest = least[:, closed].min(axis=1), most[:, closed].max(axis=1)
        moves = np.maximum([most - lowest[:, None], highest[:, None] - least], 0)
        return np.asarray(found + moves @ passing)

    def drifts(self, early: Tally, late: Tally) -> bool:
        return bool(self._change(early, late)[1].any())

    def _rates(self, time: Floats, passages: Floats) -> Floats:
        return np.array([*model_rates(self._model, time, passages).values()])

    def _homes(self, time: Floats) -> Ints:
        """The most occupied state of each closed class."""
        order = np.flatnonzero(self.closed)
        order = order[np.argsort(-time[order], kind="stable")]
        return order[np.unique(self.labels[order], return_index=True)[1]]

    def _unseen(self, time: Floats, lacking: Floats) -> tuple[float, Ints]:
        """The share that states never reached may lack, given the time that each entry lacks."""
        model, blueprint, span = self._model, self._model.blueprint, time.sum()
        unseen = self.closed & (time == 0)
        doors = self.memory.live & (time > 0)[blueprint.source] & unseen[blueprint.target]
        inflow = UNSEEN / span
        if model.rate[doors].all():
            inflow = time[blueprint.source[doors]] @ self.memory.pace[doors] / span
        return inflow * lacking[unseen].max(initial=0), np.flatnonzero(unseen)

    def _beyond(
        self, activity: Activity, passages: Floats, span: float, horizon: float
    ) -> tuple[float, Ints]:
        """The share that a clock's tail may lack, and the states that it would go to."""
        heavy = any(activity is other for other in self.heavy)
        lasting = self.closed[activity.states] & (heavy | (_OUTLASTED * activity.cut > horizon / 4))
        states = activity.states[lasting]
        starts = self.memory.entries(activity, states, passages) + UNSEEN * heavy
        if not starts:
            return 0.0, states
        tail = activity.tail.cut(activity.cut[lasting].max())
        excess = tail.excess(min(tail.reach(UNSEEN / starts), horizon / 4))
        # A light tail lacks less than the standard error of its mean, which the batches show.
        if not heavy and excess < tail.excess(0) / math.sqrt(starts):
            return 0.0, states
        return starts * excess / span, states

    def _change(self, early: Tally, late: Tally) -> tuple[Floats, Floats]:
        """The change in each rate and in the mean depth, and whether it is beyond chance."""
        before, after = (
            np.vstack([self._rates(w.time, w.passages), self.memory.depth @ w.time]) / w.time.sum(0)
            for w in (early, late)
        )
        change = (after - before).mean(axis=1)
        return np.abs(change), drifted(change, half_width(after - before), after.mean(axis=1))

    def _drift(self, windows: Sequence[Tally]) -> Floats:
        """By rate. A drift that has only just sunk into the noise still counts."""
        last, drifts = self._change(*windows[-2:])
        before, drifted_before = self._change(*windows[:2])
        if (drifts * (last > _FADING * before)).any():
            return np.array(math.inf)
        return np.asarray(last[:-1] / (1 - _FADING) * (drifts.any() or drifted_before.any()))


def _unrelaxed(stay: Floats, horizon: float) -> Floats:
    """The mean of `exp(-t / stay)` over the window, kept below 1."""
    with np.errstate(divide="ignore", over="ignore"):
        steps = horizon / 4 / stay
        found = np.exp(-steps) * -np.expm1(-3 * steps) / (3 * steps)
    return np.asarray(np.minimum(found, np.nextafter(1, 0)))
