"""Regressors that are built a block of rows at a time.

A column is a product of *pieces* ("M", "x1", "C(region)[T.west]"). Within an arm some pieces are
constants, such as the treatment or a mediator held at m. `Regressors` therefore store only the
distinct products of the varying pieces, and a small matrix that turns these into its columns.
Regressors that differ only in constants share their products.

Blocks are transposed, one row per column, which keeps each column contiguous. Units are sorted by
the widest categorical variable, so most of its dummies are zero in any block and are left out.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from .._typing import Floats
from .blocks import apply, cross, flip, row_blocks

Column = tuple[str, ...]
Layout = tuple[Column, ...]
#: (rows, mix, block) -> the weights of those rows in a total, and in a cross-product.
Weigher = Callable[[slice, Floats, Floats], tuple[Any, Any]]

_KEPT_ENTRIES = 2**21  # below this size, keeping the whole matrix beats building it again
_BLOCK_ENTRIES = 2**18  # what stays in the processor's cache
_FEWEST_ROWS, _MOST_ROWS = 512, 2**15
_LIVE_DUMMIES = 32  # in one block, where there are many
_WIDE = 64  # columns; from here on, picking entries beats multiplying by mix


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
        self._live: dict[tuple[int, int], list[int]] = {}
        dummies = sum(any(array.dtype == bool for array in arrays) for arrays in columns)
        sparse = dummies > 4 * _LIVE_DUMMIES and not stack
        self._kept = bool(stack) or (length * len(columns) <= _KEPT_ENTRIES and not sparse)
        step = min(_BLOCK_ENTRIES // max(len(columns) - dummies * (not self._kept), 1), _MOST_ROWS)
        step = min(step, length * _LIVE_DUMMIES // dummies) if sparse else step
        self.rows = row_blocks(length, length if stack else max(step, _FEWEST_ROWS))

    def __reduce__(self) -> tuple[Any, ...]:
        return Products, (self.columns, self.length, self.stack)  # without the caches

    def block(self, rows: slice) -> tuple[slice | list[int], Floats]:
        """Return which columns may be non-zero in some rows, and their values there.

        The caller must not write to the values.
        """
        if self._kept:
            if self._whole is None:
                self._whole = self.build(slice(0, self.length))
            return slice(None), self._whole[..., rows]
        if (key := (rows.start, rows.stop)) not in self._live:
            self._live[key] = [
                place
                for place, arrays in enumerate(self.columns)
                if all(array.dtype != bool or array[rows].any() for array in arrays)
            ]
        return self._live[key], self.build(rows, self._live[key])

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

    def moments(self, weigh: Weigher, mix: Floats, *, second: bool) -> tuple[Floats, Floats]:
        """Return the columns' weighted totals and, if `second`, their weighted cross-product."""
        width = len(self.columns)
        totals, squares = (
            np.zeros((*self.stack, width)),
            np.zeros((*self.stack, *[width * second] * 2)),
        )
        for rows in self.rows:
            live, block = self.block(rows)
            linear, quadratic = weigh(rows, mix[:, live], block)
            if linear is not None:
                totals[..., live] += apply(block, linear)
            if second:
                where: Any = ... if isinstance(live, slice) else np.ix_(live, live)
                squares[where] += cross(block, quadratic)
        return totals, squares

    def gram(self, weights: Floats) -> Floats:
        """Return the weighted cross-product, remembered for the latest weights."""
        known = self._gram
        if known is None or known[0] is not weights:
            plain, mix = bool((weights == 1).all()), np.empty((0, len(self.columns)))

            def weigh(rows: slice, *_: Floats) -> tuple[None, Floats | None]:
                return None, None if plain else weights[..., rows]

            self._gram = known = weights, self.moments(weigh, mix, second=True)[1]
        return known[1]


class Regressors:
    """The matrix X of one arm, where ``X.T = mix @ products``. No row of `mix` has two entries.

    `shared` keeps work that the arm's other outcomes can use, if it has any.
    """

    def __init__(
        self,
        names: Sequence[str],
        products: Products,
        mix: Floats,
        shared: dict[Hashable, Any] | None = None,
    ) -> None:
        self.names, self._products, self._mix, self.shared = names, products, mix, shared

    @property
    def key(self) -> Hashable:
        """What is equal between equal regressors of one arm."""
        return self._products, self._mix.tobytes()

    def __len__(self) -> int:
        return self._products.length

    @property
    def rows(self) -> list[slice]:
        """The blocks of rows that suit these columns."""
        return self._products.rows

    def block(self, rows: slice) -> tuple[Floats, Floats]:
        """Return two matrices whose product is X' in some rows."""
        live, block = self._products.block(rows)
        return self._mix[:, live], block

    def all_like(self, row: int) -> "Regressors":
        """Return as many rows, each with the values of this one."""
        values = self._mix @ self._products.build(slice(row, row + 1))
        return Regressors(self.names, Products([[]], len(self)), values)

    def blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield the rows and the two matrices of each block."""
        for rows in self.rows:
            yield rows, *self.block(rows)

    def times(self, coefficients: Floats) -> Floats:
        """Return X b; for a matrix of coefficients, one row per column of it."""
        if self._products.stack:
            mix, block = self.block(self.rows[0])
            return apply(flip(block), coefficients @ mix)
        result = np.empty((*coefficients.shape[1:], len(self)))
        for rows, mix, block in self.blocks():
            np.matmul(coefficients.T @ mix, block, out=result[..., rows])
        return result

    def total(self, weights: Floats) -> Floats:
        """Return X'w."""
        return self.moments(lambda rows, *_: (weights[..., rows], None), second=False)[0]

    def gram(self, weights: Floats) -> Floats:
        """Return X'WX."""
        return self._mixed(self._products.gram(weights))

    def moments(self, weigh: Weigher, *, second: bool = True) -> tuple[Floats, Floats]:
        """Return X'r and X'WX in one pass, with the r and W that `weigh` gives each block."""
        totals, squares = self._products.moments(weigh, self._mix, second=second)
        return totals @ self._mix.T, self._mixed(squares) if second else squares

    def _mixed(self, squares: Floats) -> Floats:
        if self._mix.size < _WIDE**2:
            return self._mix @ squares @ self._mix.T
        places, constants = abs(self._mix).argmax(axis=1), self._mix.sum(axis=1)
        return np.asarray(squares[..., places[:, None], places] * np.outer(constants, constants))

    def matrix(self) -> Floats:
        """Return X itself."""
        return self._products.build(slice(0, len(self))).T @ self._mix.T

    def thinned(self, step: int) -> "Regressors":
        """Return every `step`-th row."""
        columns = [[array[::step] for array in column] for column in self._products.columns]
        return Regressors(self.names, Products(columns, len(range(0, len(self), step))), self._mix)
