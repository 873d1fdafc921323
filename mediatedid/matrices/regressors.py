"""Regressors that are built a block of rows at a time.

A column is a product of *pieces* ("M", "x1", "C(region)[T.west]"). Within an arm some pieces are
constants, such as the treatment or a mediator held at m. `Regressors` therefore store only the
distinct products of the varying pieces, and a small matrix that turns these into its columns.
Regressors that differ only in constants share their products.

Blocks are transposed, one row per column, which keeps each column contiguous. Units are sorted by
the widest categorical variable, so most of its dummies are zero in any block and are left out.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._typing import Floats
from .blocks import apply, cross, flip, row_blocks

Column = tuple[str, ...]
Layout = tuple[Column, ...]

_KEPT_ENTRIES = 2**21  # below this size, keeping the whole matrix beats building it again


def column_name(column: Column) -> str:
    """Return patsy's name for a column."""
    return ":".join(column) or "Intercept"


class Products:
    """Columns that are each a product of arrays. `stack` is the leading shape of a stack's."""

    def __init__(
        self, columns: Sequence[Sequence[Any]], length: int, stack: tuple[int, ...] = ()
    ) -> None:
        self.columns, self.length, self.stack = columns, length, stack
        self._whole: Floats | None = None
        self._gram: tuple[Floats, Floats] | None = None
        self._live: dict[int, list[int]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Products, (self.columns, self.length, self.stack)  # without the caches

    def block(self, rows: slice) -> tuple[slice | list[int], Floats]:
        """Return which columns may be non-zero in one of `row_blocks`, and their values there.

        The caller must not write to the values.
        """
        if self.stack or self.length * len(self.columns) <= _KEPT_ENTRIES:
            if self._whole is None:
                self._whole = self.build(slice(0, self.length))
            return slice(None), self._whole[..., rows]
        if rows.start not in self._live:
            self._live[rows.start] = [
                place
                for place, arrays in enumerate(self.columns)
                if all(array.dtype != bool or array[rows].any() for array in arrays)
            ]
        live = self._live[rows.start]
        return live, self.build(rows, live)

    def build(self, rows: slice, places: Sequence[int] | None = None) -> Floats:
        """Multiply out some rows of some columns."""
        columns = self.columns if places is None else [self.columns[place] for place in places]
        block = np.empty((*self.stack, len(columns), rows.stop - rows.start))
        for out, arrays in zip(block.swapaxes(0, -2), columns):
            if len(arrays) < 2:
                out[:] = arrays[0][..., rows] if arrays else 1.0
                continue
            np.multiply(arrays[0][..., rows], arrays[1][..., rows], out=out)
            for array in arrays[2:]:
                out *= array[..., rows]
        return block

    def gram(self, weights: Floats) -> Floats:
        """Return the weighted cross-product, remembered for the latest weights."""
        known = self._gram
        if known is None or known[0] is not weights:
            total = np.zeros((*self.stack, len(self.columns), len(self.columns)))
            for rows in row_blocks(self.length):
                live, block = self.block(rows)
                where: Any = ... if isinstance(live, slice) else np.ix_(live, live)
                total[where] += cross(block, weights[..., rows])
            self._gram = known = weights, total
        return known[1]


class Regressors:
    """The matrix X of one arm, where ``X.T = mix @ products``."""

    def __init__(self, names: Sequence[str], products: Products, mix: Floats) -> None:
        self.names, self._products, self._mix = names, products, mix

    def __len__(self) -> int:
        return self._products.length

    def block(self, rows: slice) -> tuple[Floats, Floats]:
        """Return two matrices whose product is X' in one of `row_blocks`."""
        live, block = self._products.block(rows)
        return self._mix[:, live], block

    def blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield the rows and the two matrices of each block."""
        for rows in row_blocks(len(self)):
            yield rows, *self.block(rows)

    def times(self, coefficients: Floats) -> Floats:
        """Return X b; for a matrix of coefficients, one row per column of it."""
        if self._products.stack:
            parts = [apply(flip(block), coefficients @ mix) for _, mix, block in self.blocks()]
            return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
        result = np.empty((*coefficients.shape[1:], len(self)))
        for rows, mix, block in self.blocks():
            np.matmul(coefficients.T @ mix, block, out=result[..., rows])
        return result

    def total(self, weights: Floats) -> Floats:
        """Return X'w."""
        result = np.zeros((*self._products.stack, len(self._mix)))
        for rows, mix, block in self.blocks():
            result += apply(block, weights[..., rows]) @ mix.T
        return result

    def gram(self, weights: Floats) -> Floats:
        """Return X'WX."""
        return self._mix @ self._products.gram(weights) @ self._mix.T

    def matrix(self) -> Floats:
        """Return X itself."""
        return self._products.build(slice(0, len(self))).T @ self._mix.T

    def thinned(self, step: int) -> "Regressors":
        """Return every `step`-th row."""
        columns = [[array[::step] for array in column] for column in self._products.columns]
        return Regressors(self.names, Products(columns, len(range(0, len(self), step))), self._mix)
