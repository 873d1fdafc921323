"""A condition such as ``subset="age > 25"``, evaluated as `DataFrame.query` would on floats.

Pandas' answer depends on the dtype: ``k != 3`` keeps a missing float and drops a missing Int64.
Every column is therefore put in one standard form first.
"""

import ast
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Bools
from ..errors import InputError, calling_frame
from .values import EXACT_INTEGERS, as_mask, clean_label, encode, tidy


class Condition:
    """The text of a condition, and the `columns` that it names among the data's `names`."""

    def __init__(self, text: str, names: Sequence[Hashable]) -> None:
        self._text = text
        # Backticks around a name and @ before a variable are pandas' additions to Python.
        pieces = text.split("`")
        code, quoted = "_".join(pieces[::2]).replace("@", "_at_"), pieces[1::2]
        try:
            nodes = list(ast.walk(ast.parse(code.strip())))
        except SyntaxError:  # pandas will explain
            nodes = []
        named = [node.id for node in nodes if isinstance(node, ast.Name)]
        self.columns = [name for name in dict.fromkeys([*named, *quoted]) if name in names]
        self._may_overflow = any(isinstance(node, ast.Mult | ast.Pow) for node in nodes)
        constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
        # In name != '' the user means the blanks that would otherwise be read as missing.
        self._raw_text = any(isinstance(c, str) and clean_label(c) != c for c in constants)

    def holds(self, read: Callable[[str], pd.Series], index: pd.Index) -> Bools:
        """Mark the rows that meet the condition. `read` returns a column by its name."""
        given = {name: read(name) for name in self.columns}
        standard = {name: self._standard(column) for name, column in given.items()}
        if index.nlevels == 1 and index.hasnans:  # the condition may name it as "index"
            index = pd.Index(self._standard(pd.Series(index)), name=index.name)
        try:
            result = self._evaluate(standard, index)
        except InputError:
            # Floats cannot stand for flags in "not flag", nor for categories in "k.cat.codes".
            tidied = {name: tidy(column) for name, column in given.items()}
            special = {
                name: column
                for name, column in tidied.items()
                if column.dtype.name in ("bool", "boolean", "category")
            }
            if not special:
                raise
            result = self._evaluate(standard | special, index)
        by_row = isinstance(result, pd.Series) and result.index.equals(index)
        mask = as_mask(result) if by_row else None
        if mask is None:
            raise self._error("it does not give True or False for each row in turn")
        return mask

    def _evaluate(self, columns: dict[str, pd.Series], index: pd.Index) -> object:
        frame = pd.DataFrame({name: column.array for name, column in columns.items()}, index)
        caller = calling_frame()[0]
        scope = {"local_dict": dict(caller.f_locals), "global_dict": caller.f_globals}
        try:
            return frame.eval(self._text, engine="python", **scope)
        except Exception as error:  # the user's code can raise anything
            raise self._error(str(error)) from None

    def _standard(self, column: pd.Series) -> pd.Series:
        """Return a column in a dtype that compares missing values as floats do."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.dtype.categories
            numeric = types.is_numeric_dtype(levels.dtype)
            if not numeric or (column.dtype.ordered and not levels.is_monotonic_increasing):
                return column
            column = column.astype(object)
        if types.is_float_dtype(column.dtype):
            # Widened, a float32 of 0.1 would no longer equal 0.1.
            width = getattr(column.dtype, "numpy_dtype", column.dtype)
            return pd.Series(column.to_numpy(getattr(width, "subtype", width), na_value=np.nan))
        if column.dtype.kind in "OU":
            labels = encode(column)[1]
            is_text = labels.inferred_type in ("string", "empty")
            if (is_text and self._raw_text) or _has_large_integers(labels):
                return _as_objects(column)
        column = tidy(column)
        if column.dtype.kind in "biu" and (column.hasnans or self._may_overflow):
            if _has_large_integers(pd.Index(column.dropna())):
                return _as_objects(column)
            return pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
        return column.infer_objects()

    def _error(self, cause: str) -> InputError:
        return InputError(
            f"Cannot evaluate subset={self._text!r}: {cause}. Write a condition on columns, as in "
            "\"age > 25 and state == 'NY'\", or pass a boolean array."
        )


def _has_large_integers(values: pd.Index) -> bool:
    """Tell whether floats would merge some of these values, as they do long ids."""
    if values.inferred_type != "integer" or values.empty:
        return False
    return max(-int(values.min()), int(values.max())) > EXACT_INTEGERS


def _as_objects(column: pd.Series) -> pd.Series:
    return pd.Series(column.to_numpy(dtype=object, na_value=np.nan), dtype=object)
