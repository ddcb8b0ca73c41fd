"""How many copies of a history to keep at each depth, from what a pilot saw."""

import math

import numpy as np

from mrt._support.arrays import Ints
from mrt.simulation.components import Effort

# More copies at one step would mostly repeat each other, and fill the memory.
_MOST_COPIES = 200


def copies_by_depth(effort: Effort) -> Ints:
    """Each depth gets work in proportion to the share of the downtime that lies beyond it."""
    moves = effort.moves / effort.moves.max()
    seen = int(np.flatnonzero(moves).max())
    beyond = (
        effort.downtime[::-1].cumsum()[::-1] / effort.downtime.sum()
        if effort.downtime.any()
        else np.ones(len(moves))
    )
    copies = np.ones(len(moves), int)
    for depth in range(int(moves.argmax()) + 1, len(moves)):
        wanted = 0.0
        if depth <= seen and moves[depth]:
            deeper = moves[depth + 1] if depth < seen else moves[depth] / _MOST_COPIES
            wanted = beyond[min(depth + 1, len(moves) - 1)] / math.sqrt(
                moves[depth] * (deeper or moves[depth])
            )
        copies[depth] = copies[depth - 1] * int(
            np.clip(wanted / copies[depth - 1], 1, _MOST_COPIES)
        )
    return copies
