"""From complete units to a `Sample`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..columns.values import encode, is_numeric, numbers, plain, shown
from ..errors import EstimationError, InputError, counted
from ..matrices.sample import CONTROL, TREATED, Arm, Sample, Setting
from .coding import code
from .expressions import Variable
from .factors import Evaluated, Levels, take
from .formula import Specification
from .units import Units


class Prepared:
    """A sample, and the means to evaluate its outcome model at other values.

    Only `sample` travels into results and parallel jobs: the rest holds patsy's state.
    """

    def __init__(self, spec: Specification, units: Units) -> None:
        self._inputs, self._treatment = (spec, units), Variable(spec.treatment)
        self._rows = _split(spec.treatment, units.variables[self._treatment])
        outcome = _outcome(spec, units)
        mediators, levels = _mediators(spec, units)
        evaluated = {f: Evaluated(f, units.variables, spec.namespace) for f in spec.factors}
        values = {factor: found.value for factor, found in evaluated.items()}
        layouts, recipes = code(spec, values, len(outcome))
        if categorical := [value for value in values.values() if isinstance(value, Levels)]:
            # A design skips the dummies that are zero in a block of rows.
            codes = max(categorical, key=lambda value: len(value.levels)).codes.astype(np.int16)
            self._rows = [rows[np.argsort(codes[rows], kind="stable")] for rows in self._rows]

        roles = (spec.treatment, *spec.mediators)
        self._movable = {f: found for f, found in evaluated.items() if f.uses(roles)}
        self._recipes = {name: r for name, r in recipes.items() if r.factor in self._movable}
        for factor, value in values.items():
            if factor.uses((spec.treatment,)):
                self._refuse_inert(evaluated[factor])
            elif isinstance(value, Levels):
                self._refuse_treated_only(factor.name, value)

        weights = None if units.weights is None else units.weights / units.weights.mean()
        fixed = {f for f in values if f.variables == (self._treatment,)}
        arms = []
        for place, rows in enumerate(self._rows):
            taken = {
                f: take(value, rows[:1] if f in fixed else rows) for f, value in values.items()
            }
            pieces = {name: recipe.apply(taken[recipe.factor]) for name, recipe in recipes.items()}
            pieces |= {
                name: float(pieces[name][0]) for name in pieces if recipes[name].factor in fixed
            }
            pieces[spec.treatment] = float(place)
            raw = {  # a mediator that is a piece already needs no second copy
                name: pieces[name] if name in pieces and name not in levels else column[rows]
                for name, column in mediators.items()
            }
            own = np.ones(len(rows)) if weights is None else weights[rows]
            arms.append(Arm(units.ids[rows], outcome[rows], own, pieces, raw))
        uses = {
            name: frozenset(str(replace(v, lag=0)) for v in recipe.factor.variables)
            for name, recipe in recipes.items()
        }
        untreated, stand_ins = self.hold({spec.treatment: 0.0})
        self.sample = Sample(
            (arms[CONTROL], arms[TREATED].with_pieces(stand_ins)),
            spec.treatment,
            spec.mediators,
            layouts,
            uses,
            untreated,
            levels,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Prepared, self._inputs  # patsy's state cannot be pickled, but it can be rebuilt

    def hold(self, values: Mapping[str, Any]) -> tuple[Setting, dict[str, Any]]:
        """Hold the treatment or mediators at given values among the treated.

        Returns the setting, and any new pieces of the treated arm that it refers to.
        """
        held = {Variable(name): value for name, value in values.items()}
        moved = {f: found.at(held) for f, found in self._movable.items() if f.uses(tuple(values))}
        setting: dict[str, float | str] = {}
        stand_ins = {}
        for name, recipe in self._recipes.items():
            if recipe.factor not in moved:
                continue
            if all(variable in held for variable in recipe.factor.variables):
                setting[name] = float(recipe.apply(moved[recipe.factor])[0])
            else:
                setting[name] = alias = f"{name} at {dict(values)}"
                stand_ins[alias] = recipe.apply(moved[recipe.factor])[self._rows[TREATED]]
        return setting, stand_ins

    def _refuse_inert(self, found: Evaluated) -> None:
        if found.factor.is_bare:
            return
        both = (found.at({self._treatment: value}) for value in (0.0, 1.0))
        off, on = (value.codes if isinstance(value, Levels) else value for value in both)
        if np.array_equal(off, on):
            raise InputError(
                f"{found.factor.name!r} is the same with and without treatment. Inside a formula "
                f"{self._treatment} is 0 or 1, whatever its labels: write it by itself."
            )

    def _refuse_treated_only(self, name: str, value: Levels) -> None:
        control, treated = (
            np.bincount(value.codes[rows], minlength=len(value.levels)) for rows in self._rows
        )
        if not control.all():
            alone = [level for level, count in zip(value.levels, control) if not count]
            raise EstimationError(
                f"{name!r} takes the level {shown(alone)} only among the treated "
                f"({counted(treated[control == 0].sum(), 'unit')}), so there is no control to "
                "compare with. Merge it with another level, or drop those units."
            )


def _split(name: str, treatment: Floats) -> list[Ints]:
    control, treated = np.flatnonzero(treatment == 0), np.flatnonzero(treatment == 1)
    if min(len(control), len(treated)) < 2:
        raise EstimationError(
            f"The treatment {name!r} leaves {len(treated):,} treated and {len(control):,} control "
            "units; each arm needs at least two. Check treated=, subset= and missing values."
        )
    return [control, treated]


def _outcome(spec: Specification, units: Units) -> Floats:
    """Evaluate the left side; in a panel, on both periods together, and then difference it."""
    stacked = {}
    for variable in spec.outcome.variables:
        parts = [period[variable] for period in units.outcomes]
        if len(parts) == 1:
            stacked[variable] = parts[0]
        elif is_numeric(parts[0]):
            stacked[variable] = np.concatenate(parts)
        else:
            stacked[variable] = pd.concat(map(pd.Series, parts)).array
    name, value = spec.outcome.name, Evaluated(spec.outcome, stacked, spec.namespace).value
    if isinstance(value, Levels):
        value = numbers(name, pd.Categorical.from_codes(value.codes, value.levels))[None, :]
    if len(value) != 1:
        raise InputError(f"The outcome {name!r} gives {len(value)} columns, but must give one.")
    periods = value.reshape(len(units.outcomes), -1)
    change = periods[0] if len(periods) == 1 else periods[1] - periods[0]
    if change.min() == change.max():
        raise EstimationError(
            f"The outcome {name!r} changes by {change[0]:g} for every unit, so there is nothing "
            "to estimate. Check the left side of the formula."
        )
    return change


def _mediators(
    spec: Specification, units: Units
) -> tuple[dict[str, Floats], dict[str, tuple[Any, ...]]]:
    columns, levels = {}, {}
    for name in spec.mediators:
        values = units.variables[Variable(name)]
        if not is_numeric(values):
            codes, labels = encode(values)
            levels[name] = tuple(map(plain, labels))
        columns[name] = codes.astype(float) if name in levels else values
        if columns[name].min() == columns[name].max():
            raise EstimationError(
                f"The mediator {name!r} is constant ({shown(values[:1])} for every unit), so it "
                "cannot carry an effect. Check mediator= and subset=."
            )
    return columns, levels
