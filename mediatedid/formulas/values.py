"""What an expression gives: an array of numbers with one row per row of its input, or `Levels`."""

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._typing import Bools, Floats, Ints
from ..columns.values import (
    encode,
    is_binary_text,
    label_numbers,
    narrow,
    numbers,
    plain,
    tidy,
)
from ..errors import InputError
from .names import Categories

_MOST_CHANGES = 200  # levels whose dummies diff() will take


LevelKind = Literal["binary", "text", "dates", "categories", "ordered"]


@dataclass(frozen=True)
class Levels:
    """A code for each row (-1 if missing), the levels, and the user's contrast.

    `kind` is "binary" for True and False or "0" and "1"; "text"; "dates"; or, if the user declared
    categories, "categories" or "ordered".
    """

    codes: Ints
    levels: tuple[Any, ...]
    kind: LevelKind
    contrast: object = None

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Levels":
        return Levels(self.codes[rows], self.levels, self.kind, self.contrast)

    def in_use(self) -> "Levels":
        """Leave out the levels that no row takes. No row may be missing."""
        used = np.bincount(self.codes, minlength=len(self.levels)) > 0
        if used.all():
            return self
        levels = tuple(level for level, kept in zip(self.levels, used.tolist()) if kept)
        codes = narrow(np.cumsum(used) - 1, len(levels))[self.codes]
        return Levels(codes, levels, self.kind, self.contrast)

    def like(self, other: "Levels") -> "Levels":
        """Recode to another's levels, with -1 for those that it lacks."""
        places = {level: place for place, level in enumerate(other.levels)}
        recode = np.array([*(places.get(level, -1) for level in self.levels), -1])
        return replace(other, codes=recode[self.codes])

    def numbers(self, name: str) -> Floats:
        """Return the levels as the numbers that they have to be."""
        return np.append(label_numbers(name, self.levels), np.nan)[self.codes]

    def dummies(self, name: str) -> Floats:
        """Return an indicator for each level but the first."""
        if self.kind == "binary":
            return self.numbers(name)
        if self.kind == "dates" or not 1 < len(self.levels) <= _MOST_CHANGES:
            raise InputError(
                f"Cannot take the change in {name!r}: it needs numbers, or from 2 to "
                f"{_MOST_CHANGES} categories."
            )
        table = np.vstack([np.eye(len(self.levels))[:, 1:], np.full(len(self.levels) - 1, np.nan)])
        return table[self.codes] if table.shape[1] > 1 else table[self.codes, 0]


#: Numbers, in one column or several, or categories.
Value: TypeAlias = NDArray[Any] | Levels


def interpret(name: str, result: Any) -> Value:
    """Read what some code returned, as patsy would."""
    if isinstance(result, Categories):
        return _declared(pd.Series(result.data), result.contrast, result.levels)
    if np.ndim(result) == 2:
        try:
            table = np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name!r} gives several columns, so they must be numeric.") from None
        return table[:, 0] if table.shape[1] == 1 else table
    column = result if isinstance(result, pd.Series) else pd.Series(result, name=name, copy=False)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _declared(column, None, None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return np.asarray(column)
    if column.dtype == bool:
        return Levels(column.to_numpy().view(np.int8), (False, True), "binary")
    if column.dtype.kind in "iufc":
        return numbers(name, column)
    codes, labels = encode(column)
    levels = tuple(map(plain, labels))
    kind: LevelKind
    if labels.inferred_type == "boolean" or is_binary_text(levels):
        kind = "binary"
    elif labels.inferred_type in ("string", "interval"):
        kind = "text"
    elif labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex):
        kind = "dates"
    else:
        return np.append(label_numbers(name, labels), np.nan)[codes]
    return Levels(narrow(codes, len(levels)), levels, kind)


def _declared(column: pd.Series, contrast: Any, order: Any) -> Levels:
    codes, labels = encode(column)
    levels = tuple(map(plain, labels))
    kind: LevelKind = "ordered" if getattr(column.dtype, "ordered", False) else "categories"
    found = Levels(narrow(codes, len(levels)), levels, kind, contrast)
    if order is None:
        return found
    used = tuple(level for level in dict.fromkeys(map(plain, order)) if level in levels)
    return found.like(replace(found, levels=used))


def as_input(value: Value) -> pd.Series | Floats:
    """Return a value without missing rows as code would have met it in a frame."""
    if not isinstance(value, Levels):
        return tidy(pd.Series(value, copy=False)) if value.ndim == 1 else value
    levels = pd.Index(value.levels, tupleize_cols=False)
    if value.kind in ("categories", "ordered"):
        return pd.Series(pd.Categorical.from_codes(value.codes, levels, value.kind == "ordered"))
    if is_binary_text(value.levels):
        levels = levels.astype(int)
    return pd.Series(levels.take(value.codes))


def unusable(value: Value) -> Bools:
    """Mark the rows that are missing, infinite or outside the levels."""
    if isinstance(value, Levels):
        return value.codes < 0
    finite = np.isfinite(value)
    return ~np.asarray(finite if value.ndim == 1 else finite.all(axis=1))


def spread(value: Value, rows: Bools) -> Value:
    """Put values in the marked rows, and leave the others missing."""
    if isinstance(value, Levels):
        codes = np.full(len(rows), -1, dtype=value.codes.dtype)
        codes[rows] = value.codes
        return replace(value, codes=codes)
    full = np.full((len(rows), *value.shape[1:]), np.nan)
    full[rows] = value
    return full


def agree(first: Value, second: Value, tolerance: float = 1e-9) -> bool:
    """Tell whether two evaluations gave the same, up to rounding."""
    if isinstance(first, Levels) and isinstance(second, Levels):
        return np.array_equal(second.like(first).codes, first.codes)
    if isinstance(first, Levels) or isinstance(second, Levels) or first.shape != second.shape:
        return False
    if np.array_equal(first, second):
        return True
    scale = float(np.abs(first[np.isfinite(first)], dtype=float).max(initial=0))
    return np.allclose(first, second, rtol=tolerance, atol=1e-12 * scale, equal_nan=True)
