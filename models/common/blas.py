"""Matrix products that stay on the caller's thread.

On a busy machine, BLAS's own threads make small products up to fifty times slower. Its limit on threads is the whole
process's, and so not ours to set; but it starts none for a product that is small enough.
"""

import numpy as np

from .arrays import Array

# OpenBLAS keeps a product of at most this many multiplications on one thread.
MOST_MULTIPLICATIONS = 2**18
MOST_COLUMNS = 64


def product(left: Array, right: Array) -> Array:
    """``left @ right`` for two matrices, block by block."""
    (rows, inner), columns = left.shape, right.shape[1]
    if rows * inner * columns <= MOST_MULTIPLICATIONS:
        return left @ right
    result = np.empty((rows, columns), np.result_type(left, right))
    height = max(MOST_MULTIPLICATIONS // (inner * min(columns, MOST_COLUMNS)), 1)
    stacked = rows - rows % height
    blocks, places = left[:stacked].reshape(-1, height, inner), result[:stacked].reshape(-1, height, columns)
    for start in range(0, columns, MOST_COLUMNS):
        part = slice(start, start + MOST_COLUMNS)
        np.matmul(blocks, right[:, part], out=places[:, :, part])
        np.matmul(left[stacked:], right[:, part], out=result[stacked:, part])
    return result
