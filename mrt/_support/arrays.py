"""Type names for the arrays that pass between layers, and sums by index."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
# A SciPy sparse array; SciPy ships no type information.
Sparse: TypeAlias = Any

#: Half the memory of NumPy's default, which counts with ten million edges.
INDEX = np.int32
EPSILON = float(np.finfo(float).eps)


def add_up(index: Ints, values: Floats, size: int) -> Floats:
    """Total the rows of `values` that share an index."""
    if values.shape[1] == 1:
        return np.asarray(np.bincount(index, values[:, 0], size), dtype=float)[:, None]
    totals = np.zeros((size, values.shape[1]))
    for row, value in zip(index.tolist(), values, strict=True):
        totals[row] += value
    return totals
