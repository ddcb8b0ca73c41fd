"""Exact values by textbook routes that share nothing with mrt. All their terms are positive."""

import numpy as np
from scipy import special


def arrivals_beyond(service, rate, count):
    """P(more than n arrivals in one service) for n below `count`, by the trapezoidal rule."""
    n = np.arange(count)
    if isinstance(service, int | float):
        return special.gammainc(n + 1, rate * service)
    # Over the time of the (n + 1)th arrival, whose logarithm has a smooth and narrow density.
    step = min(0.02, 0.4 / np.sqrt(count))
    logs = np.arange(-60, np.log(3 * count + 900), step)
    weights = np.exp((n[:, None] + 1) * logs - np.exp(logs) - special.gammaln(n + 1)[:, None])
    return step * weights @ service.sf(np.exp(logs) / rate)


def queue(service, rate, room):
    """M/G/1/K: the share of time that it is full, and the mean time until it first is.

    Flows across each level of the embedded chain balance, which needs no subtraction.
    """
    more = arrivals_beyond(service, rate, room)
    none, left = 1 - more[0], np.ones(room)
    for j in range(1, room):
        left[j] = (more[j - 1] + left[1:j] @ more[j - 1 : 0 : -1]) / none
    # A service that starts with i present is full for E(N - (K - i))+ / rate.
    # Each place less adds one term of P(N > n) to that.
    lost = _excess(service, rate, room - 1) + np.cumsum([0, 0, *more[room - 2 : 0 : -1]])
    return left @ lost / (left.sum() + left @ lost), _time_to_fill(more, rate, room)


def _excess(service, rate, n):
    if isinstance(service, int | float):
        return special.gammainc(np.arange(n + 1, n + 2000), rate * service).sum()
    step = min(0.02, 0.4 / np.sqrt(n))
    times = np.exp(np.arange(-40, 130, step))
    return step * rate * (times * service.sf(times)) @ special.gammainc(n, rate * times)


def _time_to_fill(more, rate, room):
    """Arrivals until the first to find K - 1, eliminating the levels from the top down."""
    exactly = np.append(1 - more[0], -np.diff(more))
    # From a new service at each level: arrivals, and the chances of filling and of going down.
    count, fills, descends = np.zeros((3, room))
    for level in range(room - 1, 0, -1):
        jumps = exactly[1 : room - level]
        on_way, lost = np.zeros((2, len(jumps)))
        for k in range(1, len(jumps)):
            on_way[k] = count[level + k] + descends[level + k] * on_way[k - 1]
            lost[k] = fills[level + k] + descends[level + k] * lost[k - 1]
        failing = more[room - level - 1] + jumps @ lost
        leaving = failing + exactly[0]
        count[level] = (more[: room - level].sum() + jumps @ on_way) / leaving
        fills[level], descends[level] = failing / leaving, exactly[0] / leaving
    return (1 + count[1]) / fills[1] / rate
