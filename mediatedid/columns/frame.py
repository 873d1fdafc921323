"""The rows and columns of the caller's data that a model uses. The data is never changed."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments import suggestion
from .._typing import Bools, Floats, Ints
from ..errors import InputError, listing
from .conditions import Condition
from .libraries import FrameSource, PandasSource, as_series, computed, open_source, shape_of
from .values import as_mask, encode, numbers, plain

#: An argument such as weights=: a column's name, or any library's array with an entry per row.
Column: TypeAlias = Hashable | ArrayLike


class Frame:
    """The rows that `subset` keeps, as they were when the model was built.

    `names` are all of the data's columns. A column is *in use* once it has been passed to `load`,
    `labels`, `codes` or `weights`, and is then copied, so that no edit of the caller's reaches it.
    A pickle holds those copies and the index, and nothing else of the caller's frame.
    """

    def __init__(self, data: object, subset: Column = None) -> None:
        source = open_source(data)
        self.names = source.names
        self._is_pandas = isinstance(source, PandasSource)
        self._source: FrameSource | None = source  # None after pickling
        self._own: dict[Hashable, pd.Series] = {}
        self._in_use: dict[Hashable, None] = {}
        self._subset = self._as_condition(subset)
        self._whole_index: pd.Index | None = None
        self._index: pd.Index | None = None
        self._kept: Ints | None = None  # the positions of the rows, if there is a subset
        if not source.lazy:
            self.load([])

    def __getstate__(self) -> dict[str, object]:
        self.load([])
        columns = {name: self._named(name).reset_index(drop=True) for name in self._in_use}
        return {**vars(self), "_source": None, "_own": columns}

    def __deepcopy__(self, memo: object) -> "Frame":
        return self  # the data never change, and a copy should not lose columns as a pickle does

    def load(self, sources: Iterable[Column]) -> None:
        """Declare columns in use. A lazy frame runs its query once for all of them."""
        names = self._names_among(sources)
        self._fetch(names)
        self._own |= {name: _copied(self._named(name)) for name in names if name not in self._own}
        self._in_use |= dict.fromkeys(names)

    @property
    def index(self) -> pd.Index:
        """The labels of the kept rows."""
        if self._index is None:
            self.load([])
        return self._index

    @property
    def length(self) -> int | None:
        """The number of rows before `subset`; None for a lazy frame that has not been read."""
        return None if self._whole_index is None else len(self._whole_index)

    def on_whole_index(self, marked: Bools) -> pd.Series:
        """Spread a mark for each kept row over the caller's index, with False in other rows."""
        if np.shape(marked) != (len(self.index),):
            raise ValueError(f"Expected {len(self.index)} marks, not shape {np.shape(marked)}.")
        assert self._whole_index is not None
        whole = np.zeros(len(self._whole_index), dtype=bool)
        whole[slice(None) if self._kept is None else self._kept] = marked
        return pd.Series(whole, self._whole_index.copy())

    def has(self, name: Hashable) -> bool:
        """Tell whether a column can be read without running a query."""
        return name in self._own if self._source is None else self._source.has(name)

    @contextmanager
    def only(self, names: Iterable[Hashable]) -> Iterator[None]:
        """Count only these columns as in use for a while, so that workers are sent no others."""
        in_use, self._in_use = self._in_use, dict.fromkeys(names)
        try:
            yield
        finally:
            self._in_use = in_use | self._in_use

    def column(self, source: Column, role: str) -> pd.Series:
        """Return the kept rows of a named column, or of an array with an entry per row of the data.

        `role` names the argument in errors. Looking at a column does not put it in use.
        """
        source = self._unlisted(source)
        self._fetch(self._names_among([source]))
        if np.isscalar(source):
            values = self._named(source)
        else:
            source = computed(source) if self._source is None else self._source.computed(source)
            values = self._kept_rows(self._array(source, role))
        values = values.copy(deep=False)
        values.index = self.index
        return values

    def labels(self, source: Column, role: str) -> tuple[Ints, pd.Index]:
        """Return a code for each row (-1 if missing), and the sorted labels of an identifier."""
        self.load([source])
        return encode(self.column(source, role))

    def codes(self, source: Column, role: str) -> Ints:
        """Return a code for each row's group, or -1."""
        return self.labels(source, role)[0]

    def weights(self, source: Column) -> Floats | None:
        """Return sampling weights, NaN where missing, or None if there are none."""
        if source is None:
            return None
        self.load([source])
        name = role_name(source, "weights")
        weights = numbers(name, self.column(source, "weights"))
        bad = (weights < 0) | np.isinf(weights)
        if bad.any():
            raise InputError(
                f"Weights cannot be negative or infinite, but {name!r} is {weights[bad][0]:g} in "
                f"row {plain(self.index[bad][0])!r}. Correct or drop such rows."
            )
        return weights

    def _unlisted(self, source: Column) -> Column:
        """Read ["state"] as "state"."""
        if isinstance(source, list | tuple) and len(source) == 1 and source[0] in self.names:
            name: Hashable = source[0]
            return name
        return source

    def _names_among(self, sources: Iterable[Column]) -> list[Hashable]:
        given = map(self._unlisted, sources)
        return [name for name in given if np.isscalar(name) and name in self.names]

    def _as_condition(self, subset: Column) -> Condition | Column:
        if isinstance(subset, str) and subset not in self.names and not subset.isidentifier():
            return Condition(subset, self.names)
        return subset

    def _fetch(self, names: Sequence[Hashable]) -> None:
        """Read these columns and, the first time, choose the rows."""
        source, subset = self._source, self._subset
        if source is None:
            if gone := [name for name in names if name not in self._own]:
                raise InputError(
                    f"{gone[0]!r} was left out when this model was pickled, because no fit had "
                    "used it. Build the model from the data again, or use the column in a fit "
                    "before pickling. For cluster= and by= you can also pass its values."
                )
            return
        deciding = subset.columns if isinstance(subset, Condition) else self._names_among([subset])
        source.load([*names, *deciding])
        if self._index is None:
            self._whole_index = index = source.index
            if subset is not None:
                self._kept = np.flatnonzero(self._select(subset, source))
                index = index[self._kept]
            if not len(index):
                raise InputError("There are no rows. Check the data and subset=.")
            self._index, self._subset = index, None

    def _select(self, subset: Condition | Column, source: FrameSource) -> Bools:
        """Mark the rows that a condition, a boolean column or array, or index labels choose."""
        index = source.index
        if isinstance(subset, Condition):
            return subset.holds(source.column, index)
        subset, mask = source.computed(subset), None
        if np.isscalar(subset):
            if subset not in self.names:
                raise unknown_column(subset, self.names)
            mask = as_mask(source.column(subset))
        elif shape_of(subset) == (len(index),):
            mask = as_mask(self._array(subset, "subset"))
        if mask is not None:
            return mask
        if len(shape_of(subset)) == 1 or _is_list_of_keys(subset):
            labels = pd.Index(as_series(subset))
            if labels.inferred_type != "boolean" and labels.isin(index.to_flat_index()).all():
                return np.asarray(index.isin(labels))
        raise InputError(
            f"subset must be a boolean array of length {len(index):,}, the name of a boolean "
            "column, a condition such as 'age > 25', or labels from the data's index."
        )

    def _kept_rows(self, column: pd.Series) -> pd.Series:
        return column if self._kept is None else column.iloc[self._kept]

    def _named(self, name: Hashable) -> pd.Series:
        if name not in self.names:
            raise unknown_column(name, self.names)
        if self._source is None or name in self._own:
            return self._own[name]
        return self._kept_rows(self._source.column(name))

    def _array(self, source: Column, role: str) -> pd.Series:
        """Return a copy of an array, after checking that it matches the data row for row."""
        index = self._whole_index
        assert index is not None
        if isinstance(source, list | tuple) and 1 < len(source) < min(5, len(index)):
            raise InputError(
                f"{role} takes one column. Combine several first, as with "
                f"data.groupby({list(source)}).ngroup()."
            )
        if shape_of(source) != (len(index),):
            raise InputError(
                f"{role} must be one column name or an array of length {len(index):,}, one "
                f"entry per row of the data; it has shape {shape_of(source)}."
            )
        if isinstance(source, pd.Series) and not _same_labels(source.index, index):
            self._refuse_other_index(source.index, index, role)
        return as_series(source)

    def _refuse_other_index(self, labels: pd.Index, index: pd.Index, role: str) -> None:
        """Refuse a Series unless its labels plainly have nothing to do with the data's."""
        shared = labels.to_flat_index().isin(index.to_flat_index())
        if shared.all():
            problem = "the data's index in another order"
        elif _is_positions(index):
            return
        elif self._is_pandas and (_is_positions(labels) or not shared.any()):
            return  # unlike other libraries, pandas keeps the rows in the order that the user saw
        else:
            problem = "another index than the data"
        raise InputError(
            f"{role} has {problem}, so its rows are ambiguous. Pass a column name, "
            ".reindex(data.index) to match by label, or .to_numpy() to match by position."
        )


def _same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Compare two indexes whatever their dtypes, since Dask and Arrow change those."""
    return bool(first.equals(second) or first.astype(object).equals(second.astype(object)))


def _is_positions(index: pd.Index) -> bool:
    return bool(index.equals(pd.RangeIndex(len(index))))


def _is_list_of_keys(subset: Column) -> bool:
    """Tell labels of an index with several levels from a matrix."""
    return isinstance(subset, list) and all(isinstance(key, tuple) for key in subset)


def unknown_column(name: object, names: Sequence[Hashable], *, guess: bool = True) -> InputError:
    """Return the error for a column that does not exist, with the nearest name if `guess`."""
    nearest = suggestion(name, names) if guess else ""
    hint = nearest or f" Columns: {listing(map(repr, names), 8)}."
    if any(isinstance(column, tuple) for column in names):
        hint += " The columns have several levels: give each one name."
    elif any(mark in str(column) for column in names[:2] for mark in ";\t|,"):
        hint += " The header seems not to be split: read the file with the right sep=."
    elif any(str(column).startswith(("Unnamed: ", "sep=")) for column in names[:2]):
        hint += " If lines stand above the header, read the file with skiprows=."
    elif any("Ã" in str(column) or "ï»¿" in str(column) for column in names):
        hint += " The names look garbled: read the file with the right encoding=."
    return InputError(f"{name!r} is not a column of the data.{hint}")


def role_name(source: Column, default: str) -> str:
    """Return what to call a column or array in reports: its name, or else the default."""
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    name = source if np.isscalar(source) else getattr(source, "name", None)
    return default if name is None or name == "" else str(name)


def _copied(column: pd.Series) -> pd.Series:
    """Copy a column's values. For Arrow's arrays, pandas' own copy shares the memory."""
    if isinstance(column.dtype, pd.ArrowDtype):
        return column.iloc[np.arange(len(column))]
    return column.copy()
