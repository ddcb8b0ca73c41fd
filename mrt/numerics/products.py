"""Products for inner loops, made in pieces that the BLAS keeps on one thread.

OpenBLAS shares out work that takes only microseconds. If another program holds a core, each such
call waits milliseconds for that core's turn. The number of threads is the user's to set, but the
size of a call is ours.
"""

import math

import numpy as np

from mrt._support.arrays import Floats

# Multiply-adds up to which OpenBLAS uses one thread for two vectors.
_DOT_PIECE = 10_000
# The same with a real matrix.
_REAL_PIECE = 2**18
# The same with a complex matrix.
_COMPLEX_PIECE = 4095
# Thinner pieces than this would be slow on any machine.
_FEWEST_LINES = 4
# A product this large takes milliseconds itself, so threads gain about as much as they risk.
_WORTH_THREADS = 2**25


def dot(one: Floats, other: Floats) -> Floats:
    """`np.vdot` of two vectors."""
    if len(one) <= _DOT_PIECE:
        return np.asarray(np.vdot(one, other))
    odd = len(one) % _DOT_PIECE
    pieces = np.vecdot(one[odd:].reshape(-1, _DOT_PIECE), other[odd:].reshape(-1, _DOT_PIECE))
    return np.asarray(pieces.sum() + np.vdot(one[:odd], other[:odd]))


def norm(vector: Floats) -> float:
    return math.sqrt(dot(vector, vector).real)


def product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, for two real or two complex arrays."""
    piece = _COMPLEX_PIECE if left.dtype.kind == "c" else _REAL_PIECE
    rows, inner = left.shape[-2] if left.ndim > 1 else 1, left.shape[-1]
    columns = right.shape[-1] if right.ndim > 1 else 1
    work, longest = rows * inner * columns, max(rows, inner, columns)
    if not piece < work < _WORTH_THREADS or (lines := piece * longest // work) < _FEWEST_LINES:
        return np.asarray(left @ right)
    if left.ndim == 1:
        return product(left[None], right)[..., 0, :] if right.ndim > 1 else dot(left.conj(), right)
    if right.ndim == 1:
        return product(left, right[:, None])[..., 0]
    if longest not in (rows, columns):
        parts = (slice(first, first + lines) for first in range(0, inner, lines))
        return np.asarray(sum(left[..., part] @ right[..., part, :] for part in parts))
    stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    result = out = np.empty((*stack, rows, columns), np.result_type(left, right))
    if rows < columns:
        left, right, out = right.mT, left.mT, out.mT
    # NumPy calls the BLAS once for each matrix of a stack.
    odd = longest % lines
    np.matmul(left[..., :odd, :], right, out=out[..., :odd, :])
    np.matmul(_stacked(left, odd, lines), right[..., None, :, :], out=_stacked(out, odd, lines))
    return result


def _stacked(matrix: Floats, first: int, lines: int) -> Floats:
    """A view of the rows from `first` on, as matrices of `lines` rows each."""
    return matrix[..., first:, :].reshape(*matrix.shape[:-2], -1, lines, matrix.shape[-1])
