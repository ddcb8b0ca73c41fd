"""Reachability and strong components of a directed graph given as two index arrays."""

from functools import reduce
from operator import or_

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mrt._support.arrays import Bools, Ints, Sparse

# Up to this many nodes a closure in bits is quicker than SciPy's csgraph, whose set-up alone takes
# 0.2 ms a call, three times in a solve of 2 ms.
_SMALL = 24


def _pattern(size: int, sources: Ints, targets: Ints) -> Sparse:
    return sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(size, size))


def _closure(size: int, sources: Ints, targets: Ints) -> list[int]:
    """For each node, the set that it reaches, as the bits of a number."""
    reach = [1 << node for node in range(size)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        reach[source] |= 1 << target
    for middle in range(size):
        onward, bit = reach[middle], 1 << middle
        reach = [found | onward if found & bit else found for found in reach]
    return reach


def reachable(size: int, sources: Ints, targets: Ints, starts: Ints) -> Bools:
    """Which nodes can be reached from any of `starts`."""
    if size <= _SMALL:
        reach = _closure(size, sources, targets)
        bits = reduce(or_, [reach[start] for start in starts.tolist()], 0)
        return np.array([bool(bits >> node & 1) for node in range(size)])
    pattern = _pattern(
        size + 1, np.append(sources, np.full(len(starts), size)), np.append(targets, starts)
    )
    found = np.zeros(size + 1, dtype=bool)
    found[csgraph.breadth_first_order(pattern, size, return_predecessors=False)] = True
    return found[:size]


def components(
    size: int, sources: Ints, targets: Ints, pattern: Sparse = None
) -> tuple[Ints, Bools]:
    """Each node's strong component (a label below `size`), and whether that has no way out."""
    pattern = _pattern(size, sources, targets) if pattern is None else pattern
    _, labels = csgraph.connected_components(pattern, connection="strong")
    closed = np.ones(size, dtype=bool)
    origin = labels[sources]
    closed[origin[origin != labels[targets]]] = False
    return labels, closed[labels]


def fates(size: int, sources: Ints, targets: Ints) -> tuple[Bools, Ints]:
    """From node 0: which nodes are transient, and the number of each one's closed class, or -1."""
    if size <= _SMALL:
        reach = _closure(size, sources, targets)
        numbers: dict[int, int] = {}
        # A node is in a closed class when all that it reaches reach just the same.
        found = [
            numbers.setdefault(own, len(numbers))
            if reach[0] >> node & 1 and reach.count(own) == own.bit_count()
            else -1
            for node, own in enumerate(reach)
        ]
        passing = [label < 0 and bool(reach[0] >> node & 1) for node, label in enumerate(found)]
        return np.array(passing), np.array(found)
    pattern, reached = _pattern(size, sources, targets), np.zeros(size, dtype=bool)
    reached[csgraph.breadth_first_order(pattern, 0, return_predecessors=False)] = True
    labels, closed = components(size, sources, targets, pattern)
    classes = np.full(size, -1)
    classes[reached & closed] = np.unique(labels[reached & closed], return_inverse=True)[1]
    return reached & ~closed, classes
