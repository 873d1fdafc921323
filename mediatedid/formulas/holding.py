"""A formula's factors at values of the treatment or mediators that a unit did not have."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._typing import Ints
from ..columns.values import plain
from ..errors import InputError
from ..working.sample import Counterfactual
from .coding import Recipe
from .computation import ColumnStatistic
from .evaluation import Evaluated
from .expressions import Factor, Variable
from .factors import Reader
from .mediators import Mediator
from .values import Levels, Value, as_input, unusable


class Counterfactuals:
    """Evaluates an arm's pieces with the treatment or mediators held at given values.

    It keeps only what that takes, which for plain columns is nothing.
    """

    def __init__(
        self,
        reader: Reader,
        values: Mapping[Factor, Value],
        recipes: Mapping[str, Recipe],
    ) -> None:
        spec = reader.spec
        roles = (spec.treatment, *spec.mediators)
        self._mediators = spec.roles
        self._like = {f: value[:0] for f, value in values.items() if f.uses(roles)}
        self._recipes = {name: r for name, r in recipes.items() if r.factor in self._like}
        self._computations = {f: c for f, c in reader.computations.items() if f in self._like}
        self._arms = reader.arms
        self._sources: dict[Variable, tuple[Evaluated, Sequence[Ints]]] = {}
        self._wide: set[Variable] = set()
        self._statistics: set[Variable] = set()  # such as knots, which stay where they are
        for variable in (v for f in self._like for v in f.variables if v.uses(spec.mediators)):
            found = reader.evaluated(variable)
            if isinstance(found.value, ColumnStatistic):
                self._statistics.add(variable)
            elif variable.since is not None:
                if found.dummies.ndim > 1:
                    self._wide.add(variable)
            elif not variable.expression.is_bare or isinstance(found.value, Levels):
                rows = reader.units.rows(variable.at) if len(variable.columns) > 1 else []
                self._sources[variable] = found, rows

    def __call__(self, held: Mapping[str, Any], arm: int) -> tuple[Counterfactual, dict[str, Any]]:
        """Return what each piece of the regressors becomes in an arm when `held` is imposed.

        The counterfactual gives a piece either a number, or the name of a new column of values.
        Those new columns are returned beside it.
        """
        for name in held.keys() & self._mediators.keys():
            self._check(self._mediators[name])
        moved = {
            factor: self.factor(factor, held, arm) for factor in self._like if factor.uses(held)
        }
        counterfactual: dict[str, float | str] = {}
        stand_ins = {}
        for name, recipe in self._recipes.items():
            if recipe.factor in moved:
                piece = recipe.apply(moved[recipe.factor])
                if _is_set(recipe.factor, held):
                    counterfactual[name] = float(piece[0])
                else:
                    counterfactual[name] = alias = f"{name} at {dict(held)}"
                    stand_ins[alias] = piece
        return counterfactual, stand_ins

    def factor(self, factor: Factor, held: Mapping[str, Any], arm: int) -> Value:
        """Return a factor in one arm; as one entry if all that it reads is held."""
        if factor.is_column and factor.variables[0] not in self._sources:
            return np.array([held[factor.variables[0].columns[0]]], dtype=float)
        units = np.zeros(1, dtype=int)
        if not _is_set(factor, held):
            units = np.arange(self._arms[arm].start, self._arms[arm].stop)
        value = self._compute(factor, held, units)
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

    def _compute(self, factor: Factor, held: Mapping[str, Any], units: Ints) -> Value | None:
        """Return a factor at the held values, or None if it has no value there."""
        moved: dict[int, Value] = {}
        for place, variable in enumerate(factor.variables):
            if variable.uses(held) and variable not in self._statistics:
                value = self._variable(variable, held, units)
                if value is None or unusable(value).any():
                    return None
                moved[place] = value
        if factor.is_bare:
            return moved[0]
        inputs = {place: np.asarray(as_input(value)) for place, value in moved.items()}
        inputs = {place: new[0] if len(new) == 1 else new for place, new in inputs.items()}
        return self._computations[factor].at(inputs, units)

    def _variable(self, variable: Variable, held: Mapping[str, Any], units: Ints) -> Value | None:
        if variable not in self._sources:  # the treatment, a plain number, or a change
            return np.array([held[variable.columns[0]]], dtype=float)
        found, rows = self._sources[variable]
        if len(rows) < 2:
            return found.at(held, rows[0][units] if rows else units)
        by_period, name = [], variable.expression.text
        for period in rows:
            value = found.at(held, period[units])
            if value is None:
                return None
            by_period.append(value.numbers(name) if isinstance(value, Levels) else value)
        return np.asarray(np.mean(by_period, axis=0))

    def _check(self, mediator: Mediator) -> None:
        obstacle = mediator.obstacle
        if obstacle is None and mediator.measure in self._wide:
            obstacle = "it enters through the changes of several columns"
        if obstacle:
            raise InputError(
                f"The mediator {mediator.name!r} cannot be held at one value, because {obstacle}. "
                f"Write every term in one level or one change, as in diff({mediator.name}) + "
                f"I(diff({mediator.name})**2), and leave mediator_path off."
            )


def _is_set(factor: Factor, held: Mapping[str, Any]) -> bool:
    """Tell whether all that a factor reads is held, so that it is the same for every unit."""
    return factor.columns <= held.keys() and all(v.uses(held) for v in factor.variables)
