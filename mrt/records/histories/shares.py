"""The share of histories in each state, by the time since their first rows, with no model.

    p(t') = p(t) M,    where M_ij is the share in j at t' of those in i at t, if still watched.

This is Aalen and Johansen's estimate (1978), on a grid. It needs no Markov property (Datta and
Satten, 2001). A change between inspections is put midway, which is only rough.
"""

import numpy as np

from mrt._support.arrays import Floats
from mrt.model.schema import State
from mrt.records.histories.estimation import Watch
from mrt.records.histories.reading import Histories

# As many as a plot shows.
_STEPS = 200
# Later, fewer than a tenth of the histories are left to say anything.
_SPAN = 0.9


def observed_shares(data: Histories, watch: Watch) -> tuple[Floats, dict[State, Floats]]:
    """The times, and the shares at them of each state that was seen."""
    size, history = len(data.states), np.cumsum(data.first) - 1
    since = data.time - data.time[data.first][history]
    ends, last_states = since[data.last], data.state[data.last]
    times = np.linspace(0, np.quantile(ends[ends > 0], _SPAN), _STEPS + 1)
    if watch.panel:
        is_known = data.first | np.isin(data.state, watch.exact)
        since = np.where(is_known, since, (since + np.roll(since, 1)) / 2)
    # A history that reaches a state which none leaves is known from then on.
    stays = data.stays
    ends = np.where(np.isin(last_states, stays.source[stays.source != stays.target]), ends, np.inf)
    # Rows are ordered by history and then by time, so one search finds each history's state.
    places = history * (_STEPS + 2) + np.searchsorted(times, since)
    origins = np.arange(len(ends)) * (_STEPS + 2)
    before = data.state[np.searchsorted(places, origins, "right") - 1]
    shares = [np.bincount(before, minlength=size) / len(before)]
    for step in range(1, _STEPS + 1):
        after = data.state[np.searchsorted(places, origins + step, "right") - 1]
        watched = ends >= times[step]
        old, new = before[watched], after[watched]
        at_risk = np.bincount(old, minlength=size)
        moved = np.bincount(new, shares[-1][old] / at_risk[old], size)
        shares.append(moved + shares[-1] * (at_risk == 0))
        before = after
    by_state = np.array(shares).T
    return times, {data.states[s]: by_state[s] for s in np.unique(data.state).tolist()}
