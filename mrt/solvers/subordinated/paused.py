"""The profile in real time of a subordinated process whose one exact timer can be paused.

Uniformised, it is a sequence of stays, running ones at the rate q and paused ones at the rate r.
Given k and l of them, the timer's age a and the time paused are independent Erlang times, so

    presence(t) = Σ_kl p_kl ∫ Poisson(k; qa) Poisson(l; r(t - a)) S(a) da,

up to the rate of the stay in progress. p_kl is the chance of each phase after those stays. The same
split gives the law of the time spent in a set of states (de Souza e Silva and Gail, 1986).
"""

import math

import numpy as np
from scipy import special

from mrt._support.arrays import Floats
from mrt.numerics.budget import afford, spend
from mrt.numerics.costs import CALL, DENSE, ENTRY, FLOAT
from mrt.numerics.quadrature import Panels, gauss, refine
from mrt.solvers.ages import first_edges, horizon, law_density
from mrt.solvers.subordinated.process import Subordinated
from mrt.solvers.subordinated.profile import Profile
from mrt.solvers.subordinated.ticks import log_poisson

# A profile has about this many panels.
_USUAL_PANELS = 40
# Each panel evaluates at least this many ages.
_FEWEST_AGES = 2500
_WHAT = "pausing a clock with no smooth form among moves so many or so fast"
# The chance of the stays that are left out, far below the accuracy of any curve.
_GONE = 1e-22


def _poisson(counts: int, mean: Floats) -> Floats:
    return np.exp(log_poisson(counts, mean))


def _panel_cost(running: int, paused: int, values: int, ages: int = 0) -> float:
    """Seconds, for so many stays of each kind and `values` after each pair of those."""
    ages = ages or _FEWEST_AGES + 12 * running + 25 * paused
    pairs = running * paused * (DENSE * ages + 2 * ENTRY * values) / 2
    return pairs + 6 * ENTRY * ages * (running + paused) + 20 * CALL


def _stays(subordinated: Subordinated, speeds: Floats, running: int, reach: Floats) -> Floats:
    """The chance of each phase after `k` running and `l` paused stays: by (k, l, start, phase)."""
    step = np.eye(subordinated.size) + subordinated.generator() / speeds[:, None]
    on, off = step * ~subordinated.resting[:, None], step * subordinated.resting[:, None]
    columns, arriving = list[Floats](), np.zeros((running, *subordinated.start_rows.shape))
    arriving[0] = subordinated.start_rows
    while (np.abs(arriving).sum(axis=(1, 2)) * reach).max() > _GONE:
        ahead = _USUAL_PANELS * _panel_cost(running, len(columns), arriving[0].size)
        afford(ahead, 6 * FLOAT * len(columns) * arriving.size, _WHAT)
        spend(running * (CALL / 20 + 2 * DENSE * arriving[0].size * len(step)), _WHAT)
        for k in range(1, running):
            arriving[k] += arriving[k - 1] @ on
        columns.append(arriving)
        arriving = arriving @ off
    return np.stack(columns, axis=1)


def paused_profile(subordinated: Subordinated, order: int, earliest_share: float) -> Profile:
    clock, index = subordinated.timers[0]
    law, rests = subordinated.network.process.model.laws[index], subordinated.resting
    oldest, outflow = horizon(law, _GONE), np.abs(subordinated.outflow[:, 0])
    rate, rest_rate = (
        2 * float(outflow[kind].max(initial=0)) or 1 / oldest for kind in (~rests, rests)
    )
    running = math.ceil(min(rate * oldest + 11 * math.sqrt(rate * oldest) + 25, 1e7))
    afford(
        _USUAL_PANELS * _panel_cost(running, 1, 1),
        FLOAT * running * subordinated.start_rows.size,
        _WHAT,
    )
    stays = _stays(
        subordinated,
        np.where(rests, rest_rate, rate),
        running,
        special.gammainc(np.maximum(np.arange(running) - 1, 1e-9), rate * oldest),
    )
    paused = stays.shape[1]
    at_work, at_rest = stays * ~rests, stays * rests
    # In a running stay the paused time is complete, and in a paused one the age is.
    later_work, later_rest = (
        at_work[:, 1:].reshape(running * (paused - 1), -1),
        at_rest[1:].reshape((running - 1) * paused, -1),
    )
    marks = np.unique([0, *law.kinks, *law.landmarks, *np.linspace(0, oldest, 2 + running // 40)])
    longest_rest = (paused + 10 * math.sqrt(paused) + 30) / rest_rate
    # Only ages this close behind the time count, so the nodes must be dense there.
    behind = np.linspace(longest_rest, 0, 3 + paused // 20)
    rule, shape = gauss(32), subordinated.start_rows.shape

    def spread(weights: Floats, ages: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Running and paused presence at each time, summed over its row of ages with `weights`."""
        by_age = _poisson(running, rate * ages) * weights[..., None]
        joint = by_age.swapaxes(1, 2) @ _poisson(paused, rest_rate * (times[:, None] - ages))
        work, rest = joint[:, :, :-1].reshape(len(times), -1), joint[:, :-1].reshape(len(times), -1)
        return (rest_rate * work @ later_work).reshape(-1, *shape), (
            rate * rest @ later_rest
        ).reshape(-1, *shape)

    def never_paused(ages: Floats) -> Floats:
        return np.tensordot(_poisson(running, rate * ages), at_work[:, 0], 1)

    def on_panel(times: Floats, density: Floats) -> Floats:
        cuts = np.hstack([np.tile(marks, (len(times), 1)), times[:, None] - behind])
        cuts = np.sort(np.clip(cuts, 0, np.minimum(times, oldest)[:, None]), axis=1)
        ages = (cuts[:, :-1, None] + np.diff(cuts)[..., None] * rule.nodes).reshape(len(times), -1)
        weights = (np.diff(cuts)[..., None] * rule.weights).reshape(len(times), -1)
        spend(_panel_cost(running, paused, math.prod(shape), ages.size), _WHAT)
        direct = never_paused(times)
        presence = (
            sum(spread(weights * law.sf(ages), ages, times)) + direct * law.sf(times)[:, None, None]
        )
        # A timer that began in a pause may not have run at all.
        presence += np.tensordot(_poisson(paused, rest_rate * times), at_rest[0], 1)
        if law.fixed_value is None:
            expiry = (
                spread(weights * law.pdf(ages), ages, times)[0] + direct * density[:, None, None]
            )
        else:
            expiry = spread(
                (times > oldest)[:, None] * 1.0, np.full((len(times), 1), oldest), times
            )[0]
        return np.stack([presence, expiry], axis=1).reshape(len(times), -1)

    def sample(panels: Panels) -> tuple[Floats, None]:
        return np.array(list(map(on_panel, panels.ages, law_density(law, panels)))), None

    after = np.add.outer([0, *law.kinks], longest_rest * 3.0 ** -np.arange(6))
    edges = first_edges([law], max(rate, rest_rate), oldest + longest_rest)
    panels, values, error = refine(
        np.union1d(edges, after), sample, order, earliest_share=earliest_share, reuse=True
    )
    values = values.reshape(*values.shape[:2], 2, *shape)
    atoms = {} if law.fixed_value is None else {oldest: {clock: never_paused(np.array(oldest))}}
    return Profile(panels, values[:, :, 0], {clock: values[:, :, 1]}, atoms, error)
