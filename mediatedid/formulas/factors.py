"""A formula's variables and factors for the units of one comparison."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..columns.values import date_error, plain, shown
from ..errors import InputError
from ..matrices.sample import Setting
from .coding import Recipe
from .computation import Computation, Summary
from .evaluation import Evaluated, Table
from .expressions import Factor, Moment, Variable
from .formula import Specification
from .mediators import Mediator
from .values import Levels, Value, as_input, unusable

#: Gives the units' rows in each of the periods that a moment stands for.
RowFinder = Callable[[Moment], Sequence[Ints]]


def average(values: Any, rows: Sequence[Ints]) -> Floats:
    """Return each unit's mean over its rows."""
    total = values.take(rows[0], axis=0).astype(float, copy=False)
    for more in rows[1:]:
        total += values.take(more, axis=0)
    return total if len(rows) == 1 else total / len(rows)


class Reader:
    """Reads variables and factors for some units, controls first, of whom none is incomplete."""

    def __init__(
        self, spec: Specification, table: Table, rows: RowFinder, sizes: tuple[int, int]
    ) -> None:
        self.spec, self.rows, self.sizes, self._table = spec, rows, sizes, table
        self.computations: dict[Factor, Computation] = {}
        self._values: dict[Variable, Value] = {}

    def evaluated(self, variable: Variable) -> Evaluated:
        """Return a variable's expression on the caller's rows."""
        return self._table.evaluate(variable.expression)

    def outcome(self) -> Floats:
        """Return the left side; in a panel, its change."""
        (variable,), name = self.spec.outcome.variables, self.spec.outcome.name
        found = self._checked(variable)
        if isinstance(found.value, Summary):
            raise _not_by_row(name)
        if found.numbers.ndim > 1:
            width = found.numbers.shape[1]
            raise InputError(f"The outcome {name!r} gives {width} columns, but must give one.")
        return self._number(found.numbers, variable)

    def variable(self, variable: Variable) -> Value:
        """Return a variable. Over several periods numbers are averaged, and labels are the last."""
        value = self._values.get(variable)
        if value is None:
            value = self._values[variable] = self._read(variable)
        return value

    def factor(self, factor: Factor) -> Value:
        """Return a factor as floats, or as the levels in use."""
        value = self.variable(factor.variables[0]) if factor.is_bare else self._compute(factor)
        if isinstance(value, Summary):
            raise _not_by_row(factor.name)
        if not isinstance(value, Levels):
            return value.astype(float, copy=False)
        if value.kind == "dates":
            raise date_error(factor.name, value.levels[value.codes[0]])
        if value.kind == "binary" and factor in self._lone_columns:
            return value.numbers(factor.name)
        return value.in_use()

    @cached_property
    def _lone_columns(self) -> set[Factor]:
        """The columns for which a number and a dummy give the same regressors."""
        sides = self.spec.sides.values()
        tied = {
            f for terms in sides for term in terms if len(term) > 1 or () not in terms for f in term
        }
        return {factor for factor in self.spec.factors if factor.is_column} - tied

    def _read(self, variable: Variable) -> Value:
        if variable.columns == (self.spec.treatment,):
            return np.repeat([0, 1], self.sizes)
        found = self._checked(variable)
        if isinstance(found.value, Summary):
            return found.value
        if variable.since is not None:
            return self._number(found.dummies, variable)
        rows = self.rows(variable.at)
        if not isinstance(found.value, Levels):
            return (
                found.value.take(rows[0], axis=0) if len(rows) == 1 else average(found.value, rows)
            )
        if len(rows) == 1 or not variable.uses(self.spec.mediators):
            return found.value[rows[-1]]
        if found.value.kind != "binary":
            raise InputError(
                f"The mediator {variable.expression.text!r} has categories, which cannot be "
                "averaged over several post periods. Give it as a number, or choose one period."
            )
        return average(found.numbers, rows)

    def _number(self, values: Floats, variable: Variable) -> Floats:
        value = average(values, self.rows(variable.at))
        if variable.since is not None:
            value -= average(values, self.rows(variable.since))
        return value

    def _checked(self, variable: Variable) -> Evaluated:
        found = self.evaluated(variable)
        if found.faults is not None:
            rows = np.concatenate([own for at in variable.moments for own in self.rows(at)])
            if len(bad := rows[found.faults[rows]]):
                example = self._table.example(variable.columns, bad[0])
                raise _faulty(variable.expression.text, found.value[bad], len(rows), example)
        return found

    def _compute(self, factor: Factor) -> Value:
        values = [self.variable(variable) for variable in factor.variables]
        inputs = [value if isinstance(value, Summary) else as_input(value) for value in values]
        found = Computation(factor.name, factor.code, factor.namespace, inputs)
        if factor.opaque and not found.follows_rows(by_label=False):
            raise InputError(
                f"{factor.name!r} depends on the order of the rows, or on values from outside the "
                "data. Add it as a column; for a unit's earlier value write lag(x, k)."
            )
        if not isinstance(found.value, Summary) and len(
            bad := np.flatnonzero(unusable(found.value))
        ):
            example = " and ".join(
                f"{v.spelled(v.expression.text, v.at)} = {shown(column[bad[:1]])}"
                for v, column in zip(factor.variables, inputs)
                if isinstance(column, pd.Series)
            )
            raise _faulty(factor.name, found.value[bad], len(found.value), example)
        self.computations[factor] = found
        return found.value


class Holder:
    """Evaluates an arm's pieces with the treatment or mediators held at given values.

    It keeps only what that takes, which for plain columns is nothing.
    """

    def __init__(
        self,
        reader: Reader,
        values: Mapping[Factor, Value],
        recipes: Mapping[str, Recipe],
        places: Sequence[Any],
    ) -> None:
        spec = reader.spec
        roles = (spec.treatment, *spec.mediators)
        self._treatment, self._mediators = spec.treatment, spec.roles
        self._like = {f: value[:0] for f, value in values.items() if f.uses(roles)}
        self._recipes = {name: r for name, r in recipes.items() if r.factor in self._like}
        self._computations = {f: c for f, c in reader.computations.items() if f in self._like}
        self._places = (
            places if any(len(f.columns) > 1 or len(f.variables) > 1 for f in self._like) else ()
        )
        self._units = sum(reader.sizes)
        self._sources: dict[Variable, tuple[Evaluated, Sequence[Ints]]] = {}
        self._wide: set[Variable] = set()
        for variable in (v for f in self._like for v in f.variables if v.uses(spec.mediators)):
            found = reader.evaluated(variable)
            if variable.since is not None:
                if found.dummies.ndim > 1:
                    self._wide.add(variable)
            elif not variable.expression.is_bare or isinstance(found.value, Levels):
                rows = reader.rows(variable.at)
                self._sources[variable] = found, rows if len(variable.columns) > 1 else ()

    def __call__(self, held: Mapping[str, Any], arm: int) -> tuple[Setting, dict[str, Any]]:
        """Return the setting, and the new pieces that it refers to."""
        for name in held.keys() & self._mediators.keys():
            self._check(self._mediators[name])
        moved = {
            factor: self.factor(factor, held, arm) for factor in self._like if factor.uses(held)
        }
        setting: dict[str, float | str] = {}
        stand_ins = {}
        for name, recipe in self._recipes.items():
            if recipe.factor in moved:
                piece = recipe.apply(moved[recipe.factor])
                if _is_set(recipe.factor, held):
                    setting[name] = float(piece[0])
                else:
                    setting[name] = alias = f"{name} at {dict(held)}"
                    stand_ins[alias] = piece
        return setting, stand_ins

    def factor(self, factor: Factor, held: Mapping[str, Any], arm: int) -> Value:
        """Return a factor in one arm; as one entry if all that it reads is held."""
        units = np.zeros(1, dtype=int)
        if not _is_set(factor, held):
            units = np.arange(self._units)[self._places[arm]]
        moved: dict[int, Value] = {
            i: self._variable(v, held, units)
            for i, v in enumerate(factor.variables)
            if v.uses(held)
        }
        value = None
        if all(new is not None and not unusable(new).any() for new in moved.values()):
            value = moved[0] if factor.is_bare else self._compute(factor, moved, units)
        like = self._like[factor]
        if isinstance(value, Levels):
            value = value.like(like) if isinstance(like, Levels) else value.numbers(factor.name)
        if value is None or unusable(value).any():
            at = ", ".join(f"{c} = {plain(held[c])!r}" for c in held if c in factor.columns)
            raise InputError(
                f"{factor.name!r} cannot be evaluated at {at}: it depends on the whole column, is "
                "infinite there, or takes a level there that never occurs. Use center(), "
                "standardize() or fixed cut-offs in it."
            )
        return value if isinstance(value, Levels) else value.astype(float, copy=False)

    def _compute(self, factor: Factor, moved: Mapping[int, Value], units: Ints) -> Value | None:
        inputs = {place: np.asarray(as_input(value)) for place, value in moved.items()}
        inputs = {place: new[0] if len(new) == 1 else new for place, new in inputs.items()}
        return self._computations[factor].at(inputs, units)

    def _variable(self, variable: Variable, held: Mapping[str, Any], units: Ints) -> Value | None:
        if variable not in self._sources:  # the treatment, a plain number, or a change
            return np.array([held[variable.columns[0]]], dtype=float)
        found, rows = self._sources[variable]
        values: list[Any] = [found.at(held, own[units]) for own in rows] or [found.at(held, units)]
        if len(values) == 1 or any(value is None for value in values):
            return values[0]
        name = variable.expression.text
        return np.mean([v.numbers(name) if isinstance(v, Levels) else v for v in values], axis=0)

    def _check(self, mediator: Mediator) -> None:
        wide = (
            "it enters through the changes of several columns"
            if mediator.measure in self._wide
            else None
        )
        if obstacle := mediator.obstacle or wide:
            raise InputError(
                f"The mediator {mediator.name!r} cannot be held at one value, because {obstacle}. "
                f"Write every term in one level or one change, as in diff({mediator.name}) + "
                f"I(diff({mediator.name})**2), and leave mediator_path off."
            )


def _is_set(factor: Factor, held: Mapping[str, Any]) -> bool:
    return factor.columns <= held.keys() and all(v.uses(held) for v in factor.variables)


def _not_by_row(name: str) -> InputError:
    return InputError(f"{name!r} must give one value per row of the data.")


def _faulty(name: str, bad: Value, total: int, example: str) -> InputError:
    if isinstance(bad, Levels):
        problem = "missing or outside its levels"
    else:
        problem = "infinite" if np.isinf(bad).any() else "not a number (NaN)"
    return InputError(
        f"{name!r} is {problem} in {len(bad):,} of {total:,} rows, for example where {example}. "
        "Drop or recode those rows; for logarithms of zeros consider np.log1p."
    )
