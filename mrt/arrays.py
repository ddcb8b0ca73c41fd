"""Type names for the arrays that pass between layers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
# A SciPy sparse array; SciPy ships no type information.
Sparse: TypeAlias = Any

EPSILON = float(np.finfo(float).eps)
