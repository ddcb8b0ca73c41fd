"""The multiple-choice knapsack, by dynamic programming over undominated sums (Kettelle, 1962).

Unlike integer programming it has no tolerance, so it weighs effects that are many decades apart.
"""

import numpy as np

from mrt._support.arrays import Floats, Ints

# One limit leaves some hundred undominated sums. Several can leave more, which are then thinned.
_MOST_SUMS = 4000
# Sums are compared in blocks of this many, to bound the memory.
_BLOCK = 256


def best_choices(effects: list[Floats], limits: Floats, count: int) -> Ints:
    """Up to `count` ways to take one row of each table with sums within `limits`, by (way, table).

    The first way has the least sum of column 0. A row with an infinite entry is never taken.
    """
    sums, ways = np.zeros((1, len(limits))), np.zeros((1, 0), dtype=np.intp)
    for done, table in enumerate(effects, 1):
        rest = sum((later.min(axis=0) for later in effects[done:]), np.zeros(len(limits)))
        grown = sums[:, None] + table
        way, row = np.nonzero((np.isfinite(grown) & (grown + rest <= limits)).all(axis=2))
        sums, ways = grown[way, row], np.column_stack([ways[way], row])
        kept = np.lexsort(sums.T[::-1])
        if done < len(effects):
            kept = kept[_undominated(sums[kept, 1:])]
            kept = kept[:: len(kept) // _MOST_SUMS + 1]
        sums, ways = sums[kept], ways[kept]
    return ways[:count]


def _undominated(rows: Floats) -> Ints:
    """The rows that no earlier one equals or beats in every column."""
    kept = np.zeros(0, dtype=np.intp)
    for start in range(0, len(rows), _BLOCK):
        block = np.arange(start, min(start + _BLOCK, len(rows)))
        others = np.r_[kept, block]
        beaten = others < block[:, None]
        for column in rows.T:
            beaten &= column[others] <= column[block, None]
        kept = np.r_[kept, block[~beaten.any(axis=1)]]
    return kept
