"""Reachability and strong components of a directed graph given as two index arrays."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mrt.arrays import Bools, Ints, Sparse

# Up to this many nodes a dense closure is quicker than setting up a sparse matrix.
_SMALL = 48


def _pattern(size: int, sources: Ints, targets: Ints) -> Sparse:
    return sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(size, size))


def _closure(size: int, sources: Ints, targets: Ints) -> Bools:
    reach = np.eye(size)
    reach[sources, targets] = 1
    for _ in range((size - 1).bit_length()):
        reach = np.sign(reach @ reach)
    return reach > 0


def reachable(size: int, sources: Ints, targets: Ints, starts: Ints) -> Bools:
    """Which nodes can be reached from any of `starts`."""
    if size <= _SMALL:
        return np.asarray(_closure(size, sources, targets)[starts].any(axis=0))
    pattern = _pattern(
        size + 1, np.append(sources, np.full(len(starts), size)), np.append(targets, starts)
    )
    found = np.zeros(size + 1, dtype=bool)
    found[csgraph.breadth_first_order(pattern, size, return_predecessors=False)] = True
    return found[:size]


def components(size: int, sources: Ints, targets: Ints) -> tuple[Ints, Bools]:
    """Each node's strong component (a label below `size`), and whether that has no way out."""
    if size <= _SMALL:
        reach = _closure(size, sources, targets)
        labels = (reach & reach.T).argmax(axis=1)
    else:
        _, labels = csgraph.connected_components(
            _pattern(size, sources, targets), connection="strong"
        )
    closed = np.ones(size, dtype=bool)
    origin = labels[sources]
    closed[origin[origin != labels[targets]]] = False
    return labels, closed[labels]
