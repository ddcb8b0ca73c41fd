"""One exact timer over a Markov chain, by uniformisation: a mixture of powers of one matrix."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from mrt.arrays import Bools, Floats, Sparse
from mrt.laws.base import Law
from mrt.solvers.errors import OutOfReach
from mrt.solvers.periods.period import Period
from mrt.solvers.quadrature import Panels, first_edges, horizon, refine

_MOST_DENSE_TERMS = 300
_MOST_SPARSE_TERMS = 20_000
_MOST_SETTLING_STEPS = 2000


class Ticks(NamedTuple):
    """The law of the number of Poisson ticks before a timer expires."""

    exactly: Floats
    more_than: Floats
    error: float
    lumped: bool = False


def log_poisson(terms: int, mean: Floats) -> Floats:
    """The logarithms of the chances of 0 to `terms - 1` events, along a new last axis."""
    counts, mean = np.arange(terms), np.maximum(mean, 1e-300)[..., None]
    return np.asarray(counts * np.log(mean) - mean - special.gammaln(counts + 1))


def ticks(law: Law, rate: float, depth: int, cutoff: float, most: int) -> Ticks | None:
    """Enough terms that the rest is `cutoff` times the chance of over `depth` ticks.

    A state `depth` moves away is reached only by those, so it too is relatively accurate.
    """
    least = max(special.gammainc(depth + 1, rate * law.median) / 2, 1e-280)
    end = horizon(law, cutoff * least)
    reach = rate * min(end, 1.5 * horizon(law, cutoff))
    terms = (
        depth
        + (10 if law.support[1] < math.inf else 24)
        + math.ceil(min(reach + 9 * math.sqrt(reach), 1e9))
    )
    while terms <= most:
        exactly, error = _tick_chances(law, rate, terms, end, least)
        more_than = np.cumsum(exactly[::-1])[::-1][1:]
        enough = more_than <= max(cutoff * more_than[depth], 1e-300)
        if enough.any():
            count = int(enough.argmax()) + 1
            return Ticks(exactly[:count], more_than[:count], error + 10 * cutoff)
        terms *= 2
    return None


def _tick_chances(
    law: Law, rate: float, terms: int, end: float, least: float
) -> tuple[Floats, float]:
    """The chances of 0 to `terms - 1` ticks, and of any more. Errors are against `least`
    for chances below that."""

    def poisson(ages: Floats) -> Floats:
        mean = np.maximum(rate * ages, 1e-300)
        chances = np.exp(np.maximum(log_poisson(terms, mean), -700))
        return np.concatenate([chances, special.gammainc(terms, mean)[..., None]], axis=-1)

    if law.fixed_value is not None:
        return poisson(np.array(law.fixed_value)), 1e-15 * terms

    def sample(panels: Panels) -> tuple[Floats, Bools]:
        return poisson(panels.ages) * panels.density(law)[..., None], panels.missed(law)

    panels, values, error = refine(first_edges([law], rate, end), sample, least=least)
    chances = panels.integral(values)
    return chances, error + abs(chances.sum() - 1)


def mixed_powers(
    rates: Floats, starts: Floats, laws: list[Law], known: dict[Hashable, Any]
) -> tuple[Floats, float] | None:
    """Time and expiry by (start, phase, point) and their error; None if it takes too many terms.

    `rates` is a small generator by (phase, phase, point). `laws` has one law for each point, or
    one for all. Points whose laws differ only in scale tick at rates in inverse proportion, so
    that they share their weights.
    """
    size, _, points = rates.shape
    scales = np.array([law.median for law in laws])
    # A whole power of two lets several runs and timers share their weights.
    load = 2.0 ** math.ceil(math.log2(max(-float((rates.diagonal().T * scales).min()), 1e-20)))
    depth = max(size, 4)
    by_shape: dict[Hashable, list[int]] = {}
    for point, law in enumerate(laws):
        by_shape.setdefault(law.shape_identity, []).append(point)
    found = []
    for shape, (first, *_) in by_shape.items():
        if (key := (shape, load, depth)) not in known:
            known[key] = ticks(laws[first], load / scales[first], depth, 1e-15, _MOST_DENSE_TERMS)
        if (weights := known[key]) is None:
            return None
        found.append(weights)
    terms = max(len(weights.exactly) for weights in found)
    mixture = np.zeros((2, terms, len(laws)))
    for (exactly, more_than, *_), members in zip(found, by_shape.values(), strict=True):
        chosen = members if len(found) > 1 else slice(None)
        mixture[:, : len(exactly), chosen] = np.array([more_than, exactly])[..., None]

    rate = load / scales
    mixture[0] /= rate
    step = np.ascontiguousarray((rates / rate).transpose(2, 0, 1)) + np.eye(size)
    powers = np.empty((terms, points, *starts.shape))
    powers[0], done = starts, 1
    while done < terms:
        count = min(done, terms - done)
        np.matmul(powers[:count], step, out=powers[done : done + count])
        done, step = done + count, step @ step
    return np.einsum("wtp,tpsn->wsnp", mixture, powers), max(w.error for w in found)


class Uniformised(NamedTuple):
    """A large chain beside one exact timer."""

    step: Sparse
    starts: Sparse
    rate: float
    ticks: Ticks


def uniformised(period: Period, law: Law) -> Uniformised:
    size = period.size
    rate = max(float(period.outflow.max()), 1e-3 / law.median)
    step = period.flows.matrix(size, size) / rate
    step = sparse.csr_array(step + sparse.diags_array(1 - period.outflow[:, 0] / rate))
    starts = period.entry.matrix(len(period.network.continues), size)[period.starts]
    moves = csgraph.dijkstra(
        step, indices=np.unique(starts.indices), unweighted=True, min_only=True
    )
    depth = int(np.clip(moves[np.isfinite(moves)].max(), 12, _MOST_SPARSE_TERMS // 2))
    depth, cutoff = (max(depth, size), 1e-14) if size <= _MOST_DENSE_TERMS else (depth, 1e-11)
    weights = ticks(law, rate, depth, cutoff, _MOST_SPARSE_TERMS if law.fixed_value else 3000)
    if weights is None and (count := _steps_to_settle(step)):
        weights = _lumped_ticks(law, rate, count)
    if weights is None:
        raise OutOfReach(f"a clock of law {law} spans too many moves of a chain of {size:,} states")
    return Uniformised(step, starts, rate, weights)


def _steps_to_settle(step: Sparse) -> int:
    """After how many ticks nothing changes any more, as when a queue has filled; 0 if too many."""
    probe = np.random.default_rng(0).random(step.shape[0])
    for count in range(1, _MOST_SETTLING_STEPS):
        before, probe = probe, step @ probe
        if (np.abs(probe - before) <= 1e-16 * before).all():
            return count
    return 0


def _lumped_ticks(law: Law, rate: float, count: int) -> Ticks | None:
    """With the last term standing for all later ones, which a heavy tail makes countless."""
    end = horizon(law)
    exactly, error = _tick_chances(law, rate, count, end, 1e-280)

    def beyond(panels: Panels) -> tuple[Floats, None]:
        later = special.gammainc(count, rate * panels.ages) * law.sf(panels.ages)
        return rate * later[..., None], None

    panels, values, more = refine(first_edges([law], rate, end), beyond)
    more_than = np.append(np.cumsum(exactly[::-1])[::-1][1:], panels.integral(values))
    return Ticks(exactly, more_than, error + more, True) if end < 1e50 * law.median else None


def sparse_outcome(chain: Uniformised, most_entries: float) -> tuple[Sparse, Sparse] | None:
    """Time and expiry by (start, phase), unless they fill in beyond `most_entries`."""
    power = chain.starts
    time, expiry = power * 0.0, power * 0.0
    for exactly, more_than in zip(chain.ticks.exactly, chain.ticks.more_than, strict=True):
        time, expiry = time + power * (more_than / chain.rate), expiry + power * exactly
        if time.nnz > most_entries:
            return None
        power = power @ chain.step
    return time, expiry
