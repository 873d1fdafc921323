"""A formula's variables and factors for the units of one comparison."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._typing import Floats
from ..columns.values import date_error, shown
from ..errors import InputError
from .computation import ColumnStatistic, Computation, Input, spline_width
from .evaluation import Evaluated, Evaluator, one_per_row
from .expressions import Factor, Variable
from .formula import Specification
from .selection import Selection
from .values import Levels, Value, as_input, unusable


class Reader:
    """Reads a formula's variables and factors for the complete units of one comparison.

    The controls come first in `units`, and `sizes` counts the controls and the treated.
    """

    def __init__(
        self, spec: Specification, evaluator: Evaluator, units: Selection, sizes: tuple[int, int]
    ) -> None:
        self.spec, self.units, self.sizes, self._evaluator = spec, units, sizes, evaluator
        self.arms = slice(0, sizes[0]), slice(sizes[0], sum(sizes))
        self.computations: dict[Factor, Computation] = {}
        self._values: dict[Variable, Value] = {}

    def by_category(self) -> "Reader":
        """Sort each arm by the widest category, whose dummies are then mostly zero in a block."""
        values = [self.factor(f) for f in self.spec.factors if self._has_categories(f)]
        if not (categorical := [value for value in values if isinstance(value, Levels)]):
            return self
        widest = max(categorical, key=lambda value: len(value.levels))
        order = [np.argsort(widest.codes[arm], kind="stable") + arm.start for arm in self.arms]
        return Reader(
            self.spec, self._evaluator, self.units.only(np.concatenate(order)), self.sizes
        )

    def _has_categories(self, factor: Factor) -> bool:
        if not factor.is_bare or self.spec.treatment in factor.columns:
            return factor.categorised or (
                factor.columns == {self.spec.treatment} and not factor.is_bare
            )
        value = self.evaluated(factor.variables[0]).value
        return isinstance(value, Levels) and not (factor.is_column and value.kind == "binary")

    def transform_width(self, factor: Factor) -> int:
        """Return the least number of columns of a factor such as bs(x), without computing them."""
        inputs = [self._input(variable) for variable in factor.variables]
        return spline_width(factor.code, factor.namespace, inputs)

    def evaluated(self, variable: Variable) -> Evaluated:
        """Return a variable's expression on the caller's rows."""
        return self._evaluator.evaluate(variable.expression)

    def outcome(self) -> Floats:
        """Return the left side; in a panel, its change."""
        (variable,), name = self.spec.outcome.variables, self.spec.outcome.name
        found = self._checked(variable)
        one_per_row(name, found.value)
        if found.numbers.ndim > 1:
            width = found.numbers.shape[1]
            raise InputError(f"The outcome {name!r} gives {width} columns, but must give one.")
        return self._number(found.numbers, variable)

    def variable(self, variable: Variable) -> Value:
        """Return a variable. Over several periods numbers are averaged, and labels are the last."""
        if variable not in self._values:
            self._values[variable] = self._read(variable)
        return self._values[variable]

    def factor(self, factor: Factor) -> Value:
        """Return a factor as floats, or as the levels in use."""
        value = self.variable(factor.variables[0]) if factor.is_bare else self._compute(factor)
        if not isinstance(value, Levels):
            return value.astype(float, copy=False)
        if value.kind == "dates":
            raise date_error(factor.name, value.levels[value.codes[0]])
        if value.kind == "binary" and factor in self.spec.lone_columns:
            return value.numbers(factor.name)
        return value.in_use()

    def _read(self, variable: Variable) -> Value:
        if variable.columns == (self.spec.treatment,):
            return np.repeat([0, 1], self.sizes)
        found = self._checked(variable)
        if variable.since is not None:
            return self._number(found.dummies, variable)
        value, single = found.by_row, len(self.units.places(variable.at)) == 1
        if not isinstance(value, Levels):
            read = self.units.last if single else self.units.mean
            return read(value, variable.at)
        if single or not variable.uses(self.spec.mediators):
            return replace(value, codes=self.units.last(value.codes, variable.at))
        if value.kind != "binary":
            raise InputError(
                f"The mediator {variable.expression.text!r} has categories, which cannot be "
                "averaged over several post periods. Give it as a number, or choose one period."
            )
        return self.units.mean(found.numbers, variable.at)

    def _number(self, values: Floats, variable: Variable) -> Floats:
        """Return each unit's mean in the variable's periods, or its change between them."""
        value = self.units.mean(values, variable.at)
        if variable.since is not None:
            value -= self.units.mean(values, variable.since)
        return value

    def _checked(self, variable: Variable) -> Evaluated:
        """Return a variable's expression, unless it is infinite or NaN in these units' rows."""
        found = self.evaluated(variable)
        if found.faults is not None:
            rows = np.concatenate([part for at in variable.moments for part in self.units.rows(at)])
            if len(bad := rows[found.faults[rows]]):
                example = self._evaluator.example(variable.columns, bad[0])
                raise _faulty(variable.expression.text, found.by_row[bad], len(rows), example)
        return found

    def _input(self, variable: Variable) -> Input:
        """Return a variable as a factor's code expects it."""
        if variable.columns != (self.spec.treatment,):
            value = self.evaluated(variable).value
            if isinstance(value, ColumnStatistic):
                return value
        return as_input(self.variable(variable))

    def _compute(self, factor: Factor) -> Value:
        inputs = [self._input(variable) for variable in factor.variables]
        found = Computation(factor.name, factor.code, factor.namespace, inputs)
        if factor.opaque and not found.follows_rows(by_label=False):
            raise InputError(
                f"{factor.name!r} depends on the order of the rows, or on values from outside the "
                "data. Add it as a column; for a unit's earlier value write lag(x, k)."
            )
        value = one_per_row(factor.name, found.value)
        if len(bad := np.flatnonzero(unusable(value))):
            example = " and ".join(
                f"{v.spelled(v.expression.text, v.at)} = {shown(column[bad[:1]])}"
                for v, column in zip(factor.variables, inputs)
                if isinstance(column, pd.Series)
            )
            raise _faulty(factor.name, value[bad], len(value), example)
        self.computations[factor] = found
        return value


def _faulty(name: str, bad: Value, total: int, example: str) -> InputError:
    if isinstance(bad, Levels):
        problem = "missing or outside its levels"
    else:
        problem = "infinite" if np.isinf(bad).any() else "not a number (NaN)"
    return InputError(
        f"{name!r} is {problem} in {len(bad):,} of {total:,} rows, for example where {example}. "
        "Drop or recode those rows; for logarithms of zeros consider np.log1p."
    )
