"""The caller's data frame, read by position and never changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import suggestion
from .._typing import Floats, Ints
from ..errors import InputError, listing
from .values import Values, clean, encode, numbers, plain, refuse_numbers_as_text


class Frame:
    """The rows of a pandas or polars frame that `subset` keeps."""

    def __init__(self, data: Any, subset: Any = None) -> None:
        if isinstance(data, Mapping):
            data = pd.DataFrame(data)
        if isinstance(data, pd.DataFrame):
            # A shallow copy: sorting the frame in place later must not move our rows.
            self._frame, self._index = data.copy(deep=False), data.index
        elif type(data).__module__.startswith("polars") and hasattr(data, "get_column"):
            self._frame, self._index = data.clone(), pd.RangeIndex(data.height)
        else:
            raise InputError(
                f"data must be a pandas or polars DataFrame, not {type(data).__name__}."
            )
        levels = [name for name in self._index.names if name is not None]
        self.names = [*self._frame.columns, *levels]
        self.length = len(self._index)
        self._kept: Ints | None = None
        if subset is not None:
            self._kept = self._select(subset)
        self.index = self._index if self._kept is None else self._index[self._kept]
        if not len(self.index):
            raise InputError("There are no rows. Check the data and subset=.")

    def column(self, source: Any, role: str) -> pd.Series:
        """Return a column given by name, or an array with one entry per row of the data."""
        column = self._named(source) if np.isscalar(source) else self._array(source, role)
        return column if self._kept is None else column.iloc[self._kept]

    def variable(self, name: str, *, categories: bool = False) -> Values:
        """Return a formula's variable; `categories` says that any label is meant as one."""
        column = self.column(name, "a variable")
        values = clean(column)
        if not categories:
            refuse_numbers_as_text(name, column, values)
        return values

    def labels(self, source: Any, role: str) -> tuple[Ints, pd.Index]:
        """Return the codes and labels of an identifier."""
        return encode(self.column(source, role))

    def codes(self, source: Any, role: str) -> Ints:
        """Return a code for each row's group, or -1."""
        return self.labels(source, role)[0]

    def weights(self, source: Any) -> Floats | None:
        """Return sampling weights, NaN where missing."""
        if source is None:
            return None
        name, column = role_name(source, "weights"), self.column(source, "weights")
        values = clean(column)
        refuse_numbers_as_text(name, column, values)
        weights = numbers(name, values)
        bad = (weights < 0) | np.isinf(weights)
        if bad.any():
            raise InputError(
                f"Weights cannot be negative or infinite, but {name!r} is {weights[bad][0]:g} in "
                f"row {plain(self.index[bad][0])!r}. Correct or drop such rows."
            )
        return weights

    def unknown(self, name: object) -> InputError:
        """Explain that a column does not exist."""
        hint = suggestion(name, self.names) or f" Columns: {listing(map(repr, self.names), 8)}."
        if any(mark in str(column) for column in self.names[:2] for mark in ";\t|,"):
            hint += " The header seems not to be split: read the file with the right sep=."
        elif any(str(column).startswith(("Unnamed: ", "sep=")) for column in self.names[:2]):
            hint += " If lines stand above the header, read the file with skiprows=."
        elif any("Ã" in str(column) or "ï»¿" in str(column) for column in self.names):
            hint += " The names look garbled: read the file with the right encoding=."
        return InputError(f"{name!r} is not a column of the data.{hint}")

    def _named(self, name: Any) -> pd.Series:
        if name not in self.names:
            raise self.unknown(name)
        if name not in self._frame.columns:
            return pd.Series(self._index.get_level_values(name))
        if not isinstance(self._frame, pd.DataFrame):
            return _from_polars(self._frame.get_column(name))
        column = self._frame[name]
        if column.ndim > 1:
            raise InputError(f"The data has several columns named {name!r}. Keep one.")
        return column

    def _array(self, source: Any, role: str) -> pd.Series:
        if np.shape(source) != (self.length,):
            raise InputError(
                f"{role} must be one column name or an array of length {self.length:,}, one "
                f"entry per row of the data; it has shape {np.shape(source)}."
            )
        if not isinstance(source, pd.Series):
            return _from_polars(source) if hasattr(source, "to_arrow") else pd.Series(source)
        if not source.index.equals(self._index) and source.index.isin(self._index).all():
            raise InputError(
                f"{role} has the data's index in another order, so its rows are ambiguous. Pass "
                "a column name, .reindex(data.index) to match by label, or .to_numpy() to match "
                "by position."
            )
        return source

    def _select(self, subset: Any) -> Ints:
        if np.isscalar(subset) or np.shape(subset) == (self.length,):
            mask = clean(self.column(subset, "subset"))
            if isinstance(mask, np.ndarray) and np.isin(np.nan_to_num(mask), (0, 1)).all():
                return np.flatnonzero(mask == 1)
        labels = pd.Index(subset if np.ndim(subset) == 1 else [subset])
        if labels.inferred_type == "boolean" or not labels.isin(self._index).all():
            raise InputError(
                f"subset must be a boolean array of length {self.length:,}, the name of a "
                "boolean column, or labels from the data's index."
            )
        return np.flatnonzero(self._index.isin(labels))


def role_name(source: Any, default: str) -> str:
    """Name an argument that is a column name or an array."""
    name = source if np.isscalar(source) else getattr(source, "name", None)
    return default if name is None or name == "" else str(name)


def _from_polars(column: Any) -> pd.Series:
    # Through lists and NumPy, because polars' own conversion needs pyarrow.
    if hasattr(column.dtype, "categories") and str(column.dtype).startswith("Enum"):
        levels = column.dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True), name=column.name)
    return pd.Series(column.to_numpy(), name=column.name)
