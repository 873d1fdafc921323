"""The frames of pandas, polars, Dask and Arrow, handed over as pandas columns on one index.

The other libraries are optional and never imported here, so their objects are typed as `Any`.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError


class FrameSource(ABC):
    """The caller's frame. `names` are its columns; a `lazy` one runs a query to give them."""

    names: list[Hashable]
    lazy = False

    @property
    @abstractmethod
    def index(self) -> pd.Index:
        """The labels of all rows; their positions, if the frame has no labels."""

    @abstractmethod
    def load(self, names: Sequence[Hashable]) -> None:
        """Fetch several columns in one pass, ahead of `column`."""

    @abstractmethod
    def has(self, name: Hashable) -> bool:
        """Tell whether a column can be read without running a query."""

    @abstractmethod
    def column(self, name: Hashable) -> pd.Series:
        """Return all rows of a column."""

    def computed(self, argument: Any) -> Any:
        """Return an argument, such as the weights, with its values in memory."""
        return computed(argument)


class PandasSource(FrameSource):
    """A pandas frame, cut off from later edits. Named index levels count as columns."""

    def __init__(self, data: pd.DataFrame) -> None:
        # Copy-on-write makes a shallow copy safe; before pandas 3 it is off by default.
        shielded = int(pd.__version__.split(".")[0]) >= 3 or pd.options.mode.copy_on_write is True
        self._data = data.copy(deep=not shielded)
        self.names = [*data.columns, *(name for name in data.index.names if name is not None)]

    @property
    def index(self) -> pd.Index:
        """The frame's index."""
        return self._data.index

    def load(self, names: Sequence[Hashable]) -> None:
        """Do nothing, since every column is in memory."""

    def has(self, name: Hashable) -> bool:
        """Tell whether the name belongs to one column only."""
        return list(self._data.columns).count(name) < 2

    def column(self, name: Hashable) -> pd.Series:
        """Return a column, or a level of the index."""
        if name not in self._data.columns:
            return pd.Series(self.index.get_level_values(name))
        column = self._data[name]
        if column.ndim > 1:
            raise InputError(f"The data has several columns named {name!r}. Keep one.")
        return column


#: What one pass over a frame gives: its index, and some columns by name.
Reading = tuple[pd.Index, dict[Hashable, pd.Series]]


class ConvertedSource(FrameSource):
    """Another library's frame, of which only the columns in use are ever converted.

    A query may give its rows in another order each time it runs. A column asked for later is
    therefore read together with the earlier ones, which must come back as they were.
    """

    def __init__(self, data: Any, names: Sequence[Hashable], lazy: bool) -> None:
        self._data, self.names, self.lazy = data, list(names), lazy
        self._index: pd.Index | None = None
        self._columns: dict[Hashable, pd.Series] = {}

    @abstractmethod
    def _read(self, names: list[Hashable]) -> Reading:
        """Convert the index and these columns, running the query once if there is one."""

    @property
    def index(self) -> pd.Index:
        """The index that converting the whole frame to pandas would give."""
        if self._index is None:
            # A query needs some column to give rows.
            self._keep(self._read(self.names[:1] if self.lazy else []), "its index")
        return self._index

    def load(self, names: Sequence[Hashable]) -> None:
        """Convert the columns that are not in memory yet."""
        if new := [name for name in dict.fromkeys(names) if name not in self._columns]:
            earlier = list(self._columns) if self.lazy else []
            self._keep(self._read([*earlier, *new]), repr(new[0]))

    def has(self, name: Hashable) -> bool:
        """Tell whether a column can be read without running a query."""
        return not self.lazy or name in self._columns

    def column(self, name: Hashable) -> pd.Series:
        """Return a column, converting it first if need be."""
        self.load([name])
        return self._columns[name]

    def _keep(self, reading: Reading, purpose: str) -> None:
        """Store what was read, unless its rows differ from those of an earlier pass."""
        index, columns = reading
        if self._index is None:
            self._index = index
        repeated = columns.keys() & self._columns.keys()
        if not index.equals(self._index) or not all(
            columns[name].equals(self._columns[name]) for name in repeated
        ):
            raise InputError(
                f"The lazy frame gave other rows when it was run again to read {purpose}. "
                "Sort it, or collect it first."
            )
        self._columns = columns | self._columns


class PolarsSource(ConvertedSource):
    """A polars DataFrame or LazyFrame, neither of which has an index."""

    def __init__(self, data: Any) -> None:
        super().__init__(data.clone(), data.collect_schema().names(), hasattr(data, "collect"))

    def _read(self, names: list[Hashable]) -> Reading:
        found = self._data.select(names).collect() if self.lazy else self._data
        columns = {name: _from_polars(found.get_column(name)) for name in names}
        return pd.RangeIndex(found.height), columns


class DaskSource(ConvertedSource):
    """A Dask DataFrame. A named index counts as a column."""

    def __init__(self, data: Any) -> None:
        levels = [] if data.index.name is None else [data.index.name]
        super().__init__(data.copy(), [*data.columns, *levels], lazy=True)

    def _read(self, names: list[Hashable]) -> Reading:
        return _read_dask(self._data, names)

    def computed(self, argument: Any) -> Any:
        """Compute a Dask Series as a column of the frame, so that Dask matches their rows."""
        if _library(argument) != "dask" or type(argument).__name__ != "Series":
            return computed(argument)
        name = "_mediatedid_argument_"
        try:
            index, columns = _read_dask(
                self._data.assign(**{name: argument}), [*self._columns, name]
            )
        except ValueError as error:
            raise InputError(
                f"Dask cannot match the Series {argument.name!r} to the data's rows: {error}. "
                "Add it as a column, and pass its name."
            ) from None
        values = columns.pop(name)
        self._keep((index, columns), f"the Series {argument.name!r}")
        return values.set_axis(index).rename(argument.name)


class ArrowSource(ConvertedSource):
    """An Arrow table, record batch, dataset or Parquet dataset.

    Arrow keeps pandas' description of the frame that it came from, even after the columns have
    changed. That description is used for the index alone; values go by their Arrow types.
    """

    def __init__(self, data: Any) -> None:
        super().__init__(data, data.schema.names, lazy=not hasattr(data, "select"))
        # Each level is the name of a column, or a dict that describes a RangeIndex.
        levels = (data.schema.pandas_metadata or {}).get("index_columns", [])
        self._ranges = [level for level in levels if isinstance(level, dict)]
        self._levels = [level for level in levels if level in self.names]

    def _read(self, names: list[Hashable]) -> Reading:
        wanted = list(dict.fromkeys([*names, *self._levels]))
        if hasattr(self._data, "scanner"):
            found = self._data.to_table(columns=wanted)
        else:
            found = self._data.read(columns=wanted) if self.lazy else self._data
        columns = {name: _from_arrow(found.column(name)).rename(name) for name in wanted}
        return self._index_of(columns, found.num_rows), {name: columns[name] for name in names}

    def _index_of(self, columns: Mapping[Hashable, pd.Series], length: int) -> pd.Index:
        if self._levels:
            names = [None if name.startswith("__index_level_") else name for name in self._levels]
            levels = [columns[name] for name in self._levels]
            if len(levels) == 1:
                return pd.Index(levels[0]).rename(names[0])
            return pd.MultiIndex.from_arrays(levels, names=names)
        for stored in self._ranges:
            index = pd.RangeIndex(stored["start"], stored["stop"], stored["step"])
            if len(index) == length:  # otherwise rows were added or removed since
                return index.rename(stored["name"])
        return pd.RangeIndex(length)


def open_source(data: Any) -> FrameSource:
    """Wrap any kind of frame that `data=` takes, without reading it."""
    if isinstance(data, pd.DataFrame):
        return PandasSource(data)
    if isinstance(data, Mapping):
        try:
            return PandasSource(pd.DataFrame(data))
        except ValueError as error:
            raise InputError(
                f"data= needs columns of one length under their names: {error}."
            ) from None
    library = _library(data)
    if library == "polars" and hasattr(data, "collect_schema"):
        return PolarsSource(data)
    if library == "dask" and hasattr(data, "columns"):
        return DaskSource(data)
    if library == "pyarrow" and any(hasattr(data, way) for way in ("scanner", "select", "read")):
        return ArrowSource(data)
    hint = " Give the formula first, and read a file with pandas." if isinstance(data, str) else ""
    raise InputError(
        f"data must be a pandas or polars DataFrame, a polars LazyFrame, a Dask DataFrame, or an "
        f"Arrow table or dataset, not {type(data).__name__}.{hint}"
    )


def computed(argument: Any) -> Any:
    """Return the values of a Dask array or Series, and anything else as it is."""
    return argument.compute() if _library(argument) == "dask" else argument


def as_series(values: Any) -> pd.Series:
    """Copy a list, or any library's one-dimensional array, into a pandas Series."""
    if _library(values) == "polars":
        return _from_polars(values).copy()
    if _library(values) == "pyarrow":
        return _from_arrow(values)
    if isinstance(values, pd.MultiIndex):
        values = values.to_flat_index()
    return pd.Series(values).copy()


def shape_of(values: Any) -> tuple[int, ...]:
    """Return an array's shape. NumPy alone would convert the values of an Arrow array."""
    if _library(values) == "pyarrow" and hasattr(values, "null_count"):
        return (len(values),)
    return tuple(np.shape(values))


def _library(thing: object) -> str:
    package = type(thing).__module__.split(".")[0]
    return "dask" if package == "dask_expr" else package


def _read_dask(data: Any, names: list[Hashable]) -> Reading:
    found = PandasSource(data[[name for name in names if name in data.columns]].compute())
    return found.index, {name: found.column(name).reset_index(drop=True) for name in names}


def _from_arrow(column: Any) -> pd.Series:
    # Floats would merge large ids.
    return column.to_pandas(integer_object_nulls=True, date_as_object=False)


def _from_polars(column: Any) -> pd.Series:
    """Convert through lists and NumPy, because polars' own conversion needs pyarrow."""
    dtype, name = column.dtype, column.name
    kind = dtype.base_type().__name__
    if kind == "Enum":
        levels = dtype.categories.to_list()
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True), name=name)
    if kind in ("Int128", "UInt128"):  # NumPy has no such type
        narrower = column.cast(int, strict=False)
        if narrower.null_count() == column.null_count():
            return _from_polars(narrower)
        return pd.Series(column.to_list(), name=name, dtype=object)
    if dtype.is_integer() and column.null_count():  # floats would merge large ids
        values = pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
        return pd.Series(values, name=name)
    converted = pd.Series(column.to_numpy(), name=name, copy=False)
    if zone := getattr(dtype, "time_zone", None):
        return converted.dt.tz_localize("UTC").dt.tz_convert(zone)
    return converted
