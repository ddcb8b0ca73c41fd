"""What the basic operations cost, in the estimated seconds that `budget` counts.

These are the only measured times. A solver states its work as multiples of them.
"""

#: A multiply-add in a product of large dense matrices.
DENSE = 1e-10
#: A multiply-add in a sparse product, or one pass over one entry of an array.
ENTRY = 2e-9
#: A call of SciPy's, or some dozens of NumPy's, however small the arrays.
CALL = 5e-5
#: Bytes in a number.
FLOAT = 8
