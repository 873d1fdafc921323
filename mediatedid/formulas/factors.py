"""Evaluating each factor once, and again at other values of the treatment or mediator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._typing import Floats, Ints
from ..columns.values import Values, clean, date_error, encode, is_numeric, plain, shown
from ..errors import InputError
from .expressions import COLUMNS, Categories, Factor, Variable


@dataclass(frozen=True)
class Levels:
    """A categorical factor: a code for each row, the levels in use, and the user's contrast."""

    codes: Ints
    levels: tuple[Any, ...]
    contrast: Any


def take(value: Floats | Levels, rows: Ints) -> Floats | Levels:
    """Return some rows of a factor's value."""
    if isinstance(value, Levels):
        return Levels(value.codes[rows], value.levels, value.contrast)
    return value.take(rows, axis=1)


class Evaluated:
    """A factor's value: `Levels`, or numbers with one row per column of the factor."""

    def __init__(
        self, factor: Factor, data: Mapping[Variable, Values], namespace: Mapping[str, Any]
    ) -> None:
        self.factor = factor
        self._inputs = [data[variable] for variable in factor.variables]
        self._environment = patsy.EvalEnvironment([namespace])
        self._state: dict[str, Any] = {}
        self.value = self._evaluate(self._inputs)

    def at(self, setting: Mapping[Variable, Any]) -> Floats | Levels:
        """Evaluate with some variables held at given values.

        The result has a single entry if those are all the variables that the factor uses.
        """
        variables = self.factor.variables
        constant = all(variable in setting for variable in variables)
        if self.factor.is_bare and is_numeric(self._inputs[0]):
            return np.array([[setting[variables[0]]]], dtype=float)
        length = len(self._inputs[0])
        # The observed rows go in too: if they change, the expression depends on other rows. All
        # of them are needed, or a cut-off such as the median would move without being noticed.
        rows, new = slice(length), slice(length, None)
        stacked = np.concatenate([np.arange(length), np.arange(1 if constant else length)])
        inputs = [values[stacked] for values in self._inputs]
        for variable, values in zip(variables, inputs):
            if variable in setting:
                values[new] = setting[variable]
        both = self._evaluate(inputs)
        if isinstance(both, Levels) and isinstance(self.value, Levels):
            known = pd.Index(self.value.levels, dtype=object, tupleize_cols=False)
            codes = known.get_indexer(pd.Index(both.levels, dtype=object))[both.codes]
            if (codes >= 0).all() and np.array_equal(codes[rows], self.value.codes[rows]):
                return Levels(codes[new], self.value.levels, self.value.contrast)
        elif isinstance(both, np.ndarray) and isinstance(self.value, np.ndarray):
            observed = self.value[:, rows]
            if np.allclose(both[:, rows], observed, rtol=1e-9, atol=1e-12 * abs(observed).max()):
                return both[:, new]
        held = ", ".join(f"{v} = {plain(setting[v])!r}" for v in variables if v in setting)
        raise InputError(
            f"{self.factor.name!r} cannot be evaluated at {held}: it depends on the whole column, "
            "or takes a level there that never occurs. Use center(), standardize() or fixed "
            "cut-offs in it."
        )

    def _evaluate(self, inputs: list[Values]) -> Floats | Levels:
        name = self.factor.name
        result = inputs[0] if self.factor.is_bare else self._run(inputs)
        value = _interpret(name, result)
        length = len(value.codes) if isinstance(value, Levels) else value.shape[1]
        if length != len(inputs[0]):
            raise InputError(f"{name!r} must give one value per row, but gives {length:,}.")
        if isinstance(value, Levels):
            bad, problem = value.codes < 0, "missing or outside its levels"
        elif np.isfinite(value).all():
            return value
        else:
            bad = ~np.logical_and.reduce(np.isfinite(value))
            problem = "infinite" if np.isinf(value).any() else "not a number (NaN)"
        if bad.any():
            example = " and ".join(
                f"{variable} = {shown(values[bad][:1])}"
                for variable, values in zip(self.factor.variables, inputs)
            )
            raise InputError(
                f"{name!r} is {problem} in {bad.sum():,} of {length:,} rows, for example where "
                f"{example}. Drop or recode those rows; for logarithms of zeros consider np.log1p."
            )
        return value

    def _run(self, inputs: list[Values]) -> Any:
        data = {COLUMNS: [pd.Series(values, copy=True) for values in inputs]}
        expression = patsy.EvalFactor(self.factor.code)
        try:
            with np.errstate(all="ignore"):
                if not self._state:  # center(), bs() and the like learn from the sample once
                    passes = expression.memorize_passes_needed(self._state, self._environment)
                    for which in range(passes):
                        expression.memorize_chunk(self._state, which, data)
                        expression.memorize_finish(self._state, which)
                return expression.eval(self._state, data)
        except Exception as error:  # the user's code can raise anything
            cause = error.__cause__ or error
            hint = " For a power, write I(x**2)." if "^" in self.factor.name else ""
            raise InputError(
                f"Cannot evaluate {self.factor.name!r}: {type(cause).__name__}: {cause}.{hint}"
            ) from cause


def _interpret(name: str, result: Any) -> Floats | Levels:
    if isinstance(result, Categories):
        return _levels(pd.Series(result.data), result.contrast, result.levels)
    if np.ndim(result) == 2:
        try:
            return np.asarray(result, dtype=float).T
        except (TypeError, ValueError):
            raise InputError(f"{name!r} gives several columns, so they must be numeric.") from None
    if isinstance(result, np.ndarray) and result.dtype == float:
        return result.reshape(1, -1)
    column = pd.Series(result, name=name)
    values = clean(column)
    if column.dtype == bool or isinstance(values, pd.Categorical):
        return _levels(column, None, None)
    if not is_numeric(values):
        raise date_error(name, values[0])
    return values[None, :]


def _levels(column: pd.Series, contrast: Any, order: Any) -> Levels:
    codes, labels = encode(column)
    if order is not None:
        used = pd.Index(list(order)).intersection(labels, sort=False)
        codes, labels = np.append(used.get_indexer(labels), -1)[codes], used
    return Levels(codes, tuple(map(plain, labels)), contrast)
