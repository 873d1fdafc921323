"""Running a formula's code on given inputs, and again with some of them held at other values."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Ints
from ..errors import InputError
from .expressions import INPUTS, LEARN, Namespace
from .names import Categories
from .values import Levels, Value, agree, interpret


class Summary:
    """What code gave instead of one value per row, such as a mean or a list of knots."""

    def __init__(self, result: Any) -> None:
        self.result = result


@lru_cache(maxsize=256)
def _compiled(code: str) -> CodeType:
    return compile(code, "<formula>", "eval")


class Computation:
    """Some code, its inputs (Series, matrices or `Summary`), and the `value` that it gives."""

    def __init__(self, name: str, code: str, namespace: Namespace, inputs: Sequence[Any]) -> None:
        self.name, self._code, self._namespace, self._inputs = name, code, namespace, inputs
        self._learned: dict[int, Any] = {}
        self._length = max((len(i) for i in inputs if not isinstance(i, Summary)), default=-1)
        self.value: Any = self._evaluate()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_learned": None}  # patsy's transforms cannot be pickled

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _learned={})
        if LEARN in self._code:
            self._run(self._inputs)

    def at(self, held: Mapping[int, Any], rows: Ints) -> Value | None:
        """Evaluate some rows with some inputs replaced, each by a constant or a value a row.

        Returns None if that changes the observed rows or gives an unknown level.
        """
        # The observed rows go in too: if they change, the code depends on other rows. All of them
        # are needed, or a cut-off such as the median would move without being noticed.
        inputs = _take(self._inputs, np.concatenate([np.arange(self._length), rows]))
        for place, value in held.items():
            inputs[place] = _ending_in(inputs[place], self._length, value)
        both = self._run(inputs)
        if isinstance(both, Summary) or not agree(self.value, both[: self._length]):
            return None
        new = both[self._length :]
        return new.like(self.value) if isinstance(new, Levels) else new

    def follows_rows(self, by_label: bool) -> bool:
        """Tell whether each row keeps its value when shuffled, with its label or without."""
        if isinstance(self.value, Summary):
            return True
        order = np.random.default_rng(0).permutation(self._length)
        inputs = _take(self._inputs, order)
        try:
            shuffled = self._run(inputs if by_label else _unlabelled(inputs), by_label)
        except InputError:
            return False
        return not isinstance(shuffled, Summary) and agree(self.value[order], shuffled, 1e-7)

    def _evaluate(self) -> Value | Summary:
        """Run on the caller's dtypes, unless whole numbers overflow or booleans are subtracted."""
        kinds = {i.dtype.kind for i in self._inputs if isinstance(i, pd.Series)} & set("biu")
        if not kinds or re.match(rf"C\({INPUTS}\[0\][,)]", self._code):
            return self._run(self._inputs)
        given, floats = self._inputs, _cast(self._inputs, float)
        try:
            exact = self._run(given)
        except InputError:
            self._inputs, self._learned = floats, {}
            return self._run(floats)
        other = self._attempt(floats)
        if other is None or isinstance(exact, Summary) or re.search(r"\bstr\b", self._code):
            return exact
        if isinstance(exact, Levels) and exact.kind == "text":
            return exact
        if agree(exact, other):
            return exact
        if "b" in kinds and isinstance(exact, Levels):
            if agree(exact.numbers(self.name), other):
                return exact
            raise InputError(
                f"{self.name!r} adds booleans, which pandas reads as 'or' and not as a count. "
                "Write I(a | b) for the one, or I(1*a + b) for the other."
            )
        unbounded = None if "b" in kinds else self._attempt(_cast(given, object))
        if unbounded is not None and agree(exact, unbounded):  # Python's integers never overflow
            return exact
        self._inputs, self._learned = floats, {}
        return self._run(floats)

    def _attempt(self, inputs: Sequence[Any]) -> Value | None:
        learned, self._learned = self._learned, {}
        try:
            value = self._run(inputs)
        except InputError:
            return None
        finally:
            self._learned = learned
        return None if isinstance(value, Summary) else value

    def _learn(self, number: int, transform: Any, *args: Any, **kwargs: Any) -> Any:
        """Apply center(), bs() and the like, which learn from the first rows that they see."""
        if number not in self._learned:
            state = transform.__patsy_stateful_transform__()
            state.memorize_chunk(*args, **kwargs)
            state.memorize_finish()
            self._learned[number] = state
        return self._learned[number].transform(*args, **kwargs)

    def _run(self, inputs: Sequence[Any], by_label: bool = False) -> Value | Summary:
        copies = [i.result if isinstance(i, Summary) else i.copy() for i in inputs]
        scope = {**self._namespace.objects, INPUTS: copies, LEARN: self._learn}
        try:
            with np.errstate(all="ignore"):
                result = eval(_compiled(self._code), scope)
        except Exception as error:  # the user's code can raise anything
            raise InputError(
                f"Cannot evaluate {self.name!r}: {type(error).__name__}: {error}."
            ) from error
        index = next((i.index for i in inputs if isinstance(i, pd.Series)), None)
        length = max((len(i) for i in inputs if not isinstance(i, Summary)), default=-1)
        if type(result).__module__ == "patsy.categorical":
            result = Categories(result.data, result.contrast, result.levels)  # patsy's own C()
        data = result.data if isinstance(result, Categories) else result
        if index is not None and isinstance(data, pd.Series | pd.DataFrame):
            data = self._aligned(data, inputs, index, by_label)
        if np.shape(data)[:1] != (length,):
            return Summary(result)
        if isinstance(result, Categories):
            data = Categories(data, result.contrast, result.levels)
        return interpret(self.name, data)

    def _aligned(self, result: Any, inputs: Sequence[Any], index: pd.Index, by_label: bool) -> Any:
        """Match a result to the input's rows, after pandas has aligned it with something else."""
        if result.index is index or len(result) < len(index) or result.index.equals(index):
            return result
        if not (result.index.is_unique and index.is_unique and index.isin(result.index).all()):
            return result
        if result.index.equals(pd.RangeIndex(len(index))):
            # Code that ignores labels gives the same without them, and its index means nothing.
            blind = self._run(_unlabelled(inputs))
            if not isinstance(blind, Summary) and agree(blind, interpret(self.name, result)):
                return result
        if len(result) == len(index) and not by_label:
            raise InputError(
                f"{self.name!r} returns the data's index in another order, so its rows are "
                "ambiguous. Add it as a column of the data."
            )
        return result.loc[index]


def _unlabelled(inputs: Sequence[Any]) -> list[Any]:
    return [i.reset_index(drop=True) if isinstance(i, pd.Series) else i for i in inputs]


def _take(inputs: Sequence[Any], rows: Ints) -> list[Any]:
    return [i if isinstance(i, Summary) else i.take(rows, axis=0) for i in inputs]


def _cast(inputs: Sequence[Any], dtype: type) -> list[Any]:
    whole = [isinstance(i, pd.Series) and i.dtype.kind in "biu" for i in inputs]
    return [i.astype(dtype) if cast else i for i, cast in zip(inputs, whole)]


def _ending_in(column: Any, start: int, value: Any) -> Any:
    """Replace the rows from `start` on, keeping the dtype if the value fits it."""
    if not isinstance(column, pd.Series):
        column[start:] = value
        return column
    if column.dtype.kind in "biu":
        fitted = np.asarray(value).astype(column.dtype)
        column, value = (
            (column, fitted) if (fitted == value).all() else (column.astype(float), value)
        )
    column.iloc[start:] = value
    return column
