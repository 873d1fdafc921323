"""Each expression of a formula, evaluated once on the caller's rows."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.frame import Frame
from ..columns.values import encode, is_binary_text, refuse_numbers_as_text, shown, tidy
from ..errors import InputError
from .computation import ColumnStatistic, Computation
from .expressions import Expression
from .values import Levels, Value, interpret, spread, unusable


class Evaluated:
    """An expression's `value` in each row. `gaps` marks, by column, the rows left missing.

    The code sees only the rows that it can use, with the caller's index.
    """

    def __init__(self, expression: Expression, columns: list[pd.Series], panel: bool) -> None:
        self.expression = expression
        self.gaps: dict[str, Bools] = {}
        self._known: Bools | None = None
        self._computation: Computation | None = None
        self._held: dict[tuple[object, ...], Value | None] = {}
        self.value: Value | ColumnStatistic
        if expression.is_bare:
            self.value = interpret(expression.text, columns[0])
            if isinstance(self.value, Levels):
                refuse_numbers_as_text(expression.text, columns[0], self.value.levels)
        else:
            self._compute(columns, panel)
        #: Rows that are infinite or not a number although no input is missing.
        self.faults: Bools | None = None
        if isinstance(self.value, ColumnStatistic) or not (faults := unusable(self.value)).any():
            return
        if expression.is_bare:
            absent = faults.copy() if isinstance(self.value, Levels) else np.isnan(self.value)
            self.gaps = {expression.columns[0]: absent} if absent.any() else {}
        for absent in self.gaps.values():
            faults &= ~absent
        self.faults = faults if faults.any() else None

    def _compute(self, columns: list[pd.Series], panel: bool) -> None:
        """Set `value` and `gaps` by running the code on the rows where its columns are present."""
        expression = self.expression
        inputs = {
            name: _categorical(column) if name in expression.categories else tidy(column)
            for name, column in zip(expression.columns, columns)
        }
        gaps = {name: column.isna().to_numpy() for name, column in inputs.items() if column.hasnans}
        self.gaps = {name: rows for name, rows in gaps.items() if name not in expression.filled}
        if self.gaps:
            self._known = ~np.logical_or.reduce(list(self.gaps.values()))
            if not self._known.any():
                self.value = np.full(len(self._known), np.nan)
                return
            inputs = {name: column[self._known] for name, column in inputs.items()}
        for name, column in inputs.items():
            if not isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
                inputs[name] = column.astype(float) if column.hasnans else tidy(column)
            elif name in expression.operands and column.dtype.kind == "O":
                labels = encode(column)[1]
                refuse_numbers_as_text(name, columns[expression.columns.index(name)], labels)
                inputs[name] = column.astype(float) if is_binary_text(labels) else column
        try:
            found = Computation(
                expression.text, expression.code, expression.namespace, list(inputs.values())
            )
        except InputError:
            for name, column in zip(expression.columns, columns):
                if column.dtype.kind == "O" and name not in expression.categories:
                    refuse_numbers_as_text(name, column, encode(column)[1])
            raise
        if panel and expression.opaque and not found.follows_rows(by_label=True):
            raise InputError(
                f"{expression.text!r} depends on the order of the rows, so it may take another "
                "unit's value. For a unit's earlier value write lag(x, k), and for its change "
                "diff(x). Add anything else, such as a running sum, as a column of the data."
            )
        self._computation, self.value = found, found.value
        if isinstance(self.value, ColumnStatistic):
            self.gaps = {}
            return
        if self._known is not None:
            self.value = spread(self.value, self._known)
        for name in gaps.keys() - self.gaps.keys():
            if (left := gaps[name] & unusable(self.value)).any():
                self.gaps[name] = left

    def forget_inputs(self) -> None:
        """Free what only `at` needs."""
        self._computation = None

    @property
    def by_row(self) -> Value:
        """The value, which must not be a statistic such as a mean."""
        return one_per_row(self.expression.text, self.value)

    @cached_property
    def numbers(self) -> Floats:
        """The value as numbers, which it has to be."""
        value = self.by_row
        return value.numbers(self.expression.text) if isinstance(value, Levels) else value

    @cached_property
    def dummies(self) -> Floats:
        """The value as numbers, with indicators for categories."""
        value = self.by_row
        return value.dummies(self.expression.text) if isinstance(value, Levels) else value

    def at(self, held: Mapping[str, Any], rows: Ints) -> Value | None:
        """Evaluate with some columns held; one entry serves all rows if no other column enters.

        Returns None if the expression depends on the whole column.
        """
        columns = self.expression.columns
        if self._computation is None:
            value = held[columns[0]]
            if not isinstance(self.value, Levels):
                return np.array([value], dtype=float)
            label = f"{value:g}" if is_binary_text(self.value.levels) else value
            return Levels(np.zeros(1, dtype=int), (label,), "text").like(self.value)
        if isinstance(self.value, ColumnStatistic):
            return None
        places = {place: held[name] for place, name in enumerate(columns) if name in held}
        if len(places) < len(columns):
            rows = rows if self._known is None else (np.cumsum(self._known) - 1)[rows]
            return self._computation.at(places, rows)
        key = tuple(places.items())
        if key not in self._held:
            self._held[key] = self._computation.at(places, np.zeros(1, dtype=int))
        return self._held[key]


def one_per_row(name: str, value: Value | ColumnStatistic) -> Value:
    """Return what the code called `name` gave, unless that is a statistic such as a mean."""
    if isinstance(value, ColumnStatistic):
        raise InputError(f"{name!r} must give one value per row of the data.")
    return value


def _categorical(column: pd.Series) -> pd.Series:
    """Encode a column that only ``C()`` will see; text is slow to handle in any other form."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return tidy(column)
    return pd.Series(pd.Categorical.from_codes(*encode(column)), column.index, name=column.name)


class Evaluator:
    """A frame's columns, and the expressions of them that have been evaluated so far.

    `sources` gives, for a column recorded once per unit, the row that each row reads it from.
    """

    def __init__(self, frame: Frame, mediators: tuple[str, ...], panel: bool) -> None:
        self.frame, self._mediators, self._panel = frame, mediators, panel
        self.sources: dict[str, Ints] = {}
        self._evaluated: dict[Expression, Evaluated] = {}

    def __getstate__(self) -> dict[str, Any]:
        # A plain column is a view of the frame's, and would travel twice.
        kept = {e: found for e, found in self._evaluated.items() if not e.is_bare}
        return {**vars(self), "_evaluated": kept}

    def column(self, name: str) -> pd.Series:
        """Return a column, with a value recorded once per unit repeated in the unit's rows."""
        column = self.frame.column(name, "a variable")
        if name in self.sources:
            return column.take(self.sources[name]).set_axis(column.index)
        return column

    def evaluate(self, expression: Expression, keep: bool = True) -> Evaluated:
        """Return an expression's values, which are worked out once if kept."""
        found = self._evaluated.get(expression)
        if found is None:
            self.frame.load(expression.columns)
            columns = [self.column(name) for name in expression.columns]
            found = Evaluated(expression, columns, self._panel)
            if set(self._mediators).isdisjoint(expression.columns):
                found.forget_inputs()
            if keep:
                self._evaluated[expression] = found
        return found

    def example(self, columns: tuple[str, ...], row: int) -> str:
        """Quote a row's values for a message."""
        return " and ".join(f"{c} = {shown(self.column(c).iloc[[row]])}" for c in columns)
