"""Design matrices that are built a block of rows at a time.

A column is a product of *pieces* ("M", "x1", "C(region)[T.west]"). Within an arm some pieces are
constants, such as the treatment or a mediator held at m. A `Design` therefore stores only the
distinct products of the varying pieces, and a small matrix that turns these into its columns.
Designs that differ only in constants share their products.

Blocks are transposed, one row per column, which keeps each column contiguous.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._typing import Floats

Column = tuple[str, ...]
Layout = tuple[Column, ...]

_BLOCK_ENTRIES = 2**16  # a block and its weighted copy fit a typical L2 cache
_MIN_BLOCK_ROWS = 2048
_KEPT_ENTRIES = 2**21  # below this size, keeping the blocks beats building them again


def column_name(column: Column) -> str:
    """Return patsy's name for a column."""
    return ":".join(column) or "Intercept"


def row_blocks(length: int, width: int) -> list[slice]:
    """Cut the rows into blocks that stay in the processor's cache."""
    step = max(_BLOCK_ENTRIES // max(width, 1), _MIN_BLOCK_ROWS)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


class Products:
    """Columns that are each a product of arrays."""

    def __init__(self, columns: Sequence[Sequence[Any]], length: int) -> None:
        self.columns, self.length = columns, length
        self._whole: Floats | None = None
        self._gram: tuple[Floats, Floats] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_whole": None, "_gram": None}

    def block(self, rows: slice) -> Floats:
        """Return these rows. The caller must not write to the result."""
        if self.length * len(self.columns) > _KEPT_ENTRIES:
            return self._build(rows)
        if self._whole is None:
            self._whole = self._build(slice(None))
        return self._whole[:, rows]

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield all rows, a block at a time."""
        for rows in row_blocks(self.length, len(self.columns)):
            yield rows, self.block(rows)

    def gram(self, weights: Floats) -> Floats:
        """Return the weighted cross-product, remembered for the latest weights."""
        if self._gram is None or self._gram[0] is not weights:
            total = np.zeros((len(self.columns),) * 2)
            for rows, block in self.blocks():
                total += (block * weights[rows]) @ block.T
            self._gram = weights, total
        return self._gram[1]

    def thinned(self, step: int) -> "Products":
        """Return every `step`-th row."""
        columns = [[array[::step] for array in column] for column in self.columns]
        return Products(columns, len(range(0, self.length, step)))

    def _build(self, rows: slice) -> Floats:
        block = np.empty((len(self.columns), len(range(*rows.indices(self.length)))))
        for out, arrays in zip(block, self.columns):
            if len(arrays) < 2:
                out[:] = arrays[0][rows] if arrays else 1.0
                continue
            np.multiply(arrays[0][rows], arrays[1][rows], out=out)
            for array in arrays[2:]:
                out *= array[rows]
        return block


class Design:
    """The matrix X of one arm, where ``X.T = mix @ products``."""

    def __init__(self, names: Sequence[str], products: Products, mix: Floats) -> None:
        self.names, self.products, self.mix = names, products, mix

    def __len__(self) -> int:
        return self.products.length

    def times(self, coefficients: Floats) -> Floats:
        """Return X b; for a matrix of coefficients, one row per column of it."""
        folded = coefficients.T @ self.mix
        result = np.empty((*folded.shape[:-1], len(self)))
        for rows, block in self.products.blocks():
            result[..., rows] = folded @ block
        return result

    def total(self, weights: Floats) -> Floats:
        """Return X'w."""
        result = np.zeros(self.mix.shape[1])
        for rows, block in self.products.blocks():
            result += block @ weights[rows]
        return self.mix @ result

    def gram(self, weights: Floats) -> Floats:
        """Return X'WX."""
        return self.mix @ self.products.gram(weights) @ self.mix.T

    def matrix(self) -> Floats:
        """Return X itself."""
        return self.products.block(slice(None)).T @ self.mix.T
