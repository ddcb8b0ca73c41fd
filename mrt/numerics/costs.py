"""What the basic operations cost, in the estimated seconds that `budget` counts.

These are the only measured times. A solver states its work as multiples of them.
"""

import math
from contextlib import AbstractContextManager, nullcontext

from mrt.numerics.budget import allowance, can_afford

#: A multiply-add in a product of large dense matrices.
DENSE = 1e-10
#: A multiply-add in a sparse product, or one pass over one entry of an array.
ENTRY = 2e-9
#: A call of SciPy's, or some dozens of NumPy's, however small the arrays.
CALL = 5e-5
#: Bytes in a number.
FLOAT = 8

# With what comes before and after it, such work stays within a minute and 2 GB.
_USUAL_SECONDS = 45.0
_USUAL_MEMORY = 1.5e9


def bounded() -> AbstractContextManager[None]:
    """The usual allowance, for work that may have been asked for with none."""
    return allowance(_USUAL_SECONDS, _USUAL_MEMORY) if can_afford(math.inf) else nullcontext()
