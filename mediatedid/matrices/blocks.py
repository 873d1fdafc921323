"""Matrix products, a block of rows at a time."""

import numpy as np

from .._typing import Floats

_BLOCK_ROWS = 10_000
_SMALL_PRODUCT = 10**6  # OpenBLAS multiplies twice as fast up to this many operations


def row_blocks(length: int, step: int = _BLOCK_ROWS) -> list[slice]:
    """Cut the rows into blocks that stay in the processor's cache."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def _chunks(length: int, operations: int) -> list[slice]:
    step = _SMALL_PRODUCT // max(operations, 1)
    return row_blocks(length, step if step >= 64 else length)


def dot(first: Floats, second: Floats) -> float:
    """Return an inner product, without waking BLAS threads that would then spin beside us."""
    return float(np.einsum("i,i", first, second))


def cross(block: Floats, weights: Floats | None = None) -> Floats:
    """Return ``(block * weights) @ block.T``."""
    total = np.zeros((len(block), len(block)))
    for rows in _chunks(block.shape[1], total.size):
        part = block[:, rows]
        total += (part if weights is None else part * weights[rows]) @ part.T
    return total


def multiply(matrix: Floats, block: Floats) -> Floats:
    """Return ``matrix @ block``."""
    result = np.empty((len(matrix), block.shape[1]))
    for rows in _chunks(block.shape[1], matrix.size):
        np.matmul(matrix, block[:, rows], out=result[:, rows])
    return result
