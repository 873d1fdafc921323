"""The variables of one regression with unit and period effects, read from its rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ...errors import EstimationError, listing
from ...formulas.coding import code
from ...formulas.expressions import BASE, Factor, Variable
from ...formulas.formula import Specification
from ...formulas.terms import factors_of
from ...formulas.values import Levels
from ...panels.panel import Panel
from ...study.study import Study
from . import terms
from .selection import Selected

#: The outcome's place among a regression's variables.
OUTCOME = 0


class Covariate(NamedTuple):
    """One column that has a coefficient in each period, and the data's columns that it `uses`."""

    values: Floats
    uses: frozenset[str]


@dataclass(frozen=True)
class Observations:
    """The `selected` rows with their weights, whose mean is one, and their values.

    `variables` has a line for the outcome, for each column of the mediators and for each control,
    with the `names` of their levels. The `frozen` covariates change over time, and are held at each
    unit's first value.
    """

    selected: Selected
    weights: Floats
    variables: Floats
    names: Sequence[str]
    #: Which of the `variables` belong to each mediator.
    mediators: Mapping[str, Sequence[int]]
    #: Which of them are controls, with the data's columns that each uses.
    controls: Mapping[int, frozenset[str]]
    covariates: Mapping[str, Covariate]
    frozen: tuple[str, ...]

    @property
    def covariate_columns(self) -> list[str]:
        """The data's columns that the covariates use."""
        return sorted({name for _, uses in self.covariates.values() for name in uses})

    def columns_of(self, mediators: Sequence[str] | None = None) -> list[int]:
        """Return the variables that belong to some mediators; by default, to all."""
        names = self.mediators if mediators is None else mediators
        return [column for name in names for column in self.mediators[name]]

    def without(self, columns: Collection[str]) -> "Observations":
        """Return the same rows, without the controls and covariates that use some columns."""
        return replace(
            self,
            controls={v: uses for v, uses in self.controls.items() if uses.isdisjoint(columns)},
            covariates={n: c for n, c in self.covariates.items() if c.uses.isdisjoint(columns)},
        )


def observe(study: Study, spec: Specification, selected: Selected) -> Observations:
    """Read a formula's variables from the selected rows."""
    data, rows, reading = study.data, selected.rows, terms.read(spec)
    if not len(rows):
        total = sum(len(loss.ids) for loss in selected.losses)
        causes = (f" Dropped {loss.text('row', total)}." for loss in selected.losses)
        raise EstimationError(f"No row is left.{''.join(causes)}")
    columns, mediators = {spec.outcome.name: _outcome(study, spec, rows)}, {}
    controls: dict[int, frozenset[str]] = {}
    for name, factors in reading.mediators.items():
        start = len(columns)
        for factor in factors:
            columns |= _columns(study, spec, factor, rows)
        mediators[name] = list(range(start, len(columns)))
    for factor in reading.controls:
        start = len(columns)
        columns |= _columns(study, spec, factor, rows)
        controls |= dict.fromkeys(range(start, len(columns)), factor.columns)
    weights = np.ones(len(rows)) if data.weights is None else data.weights[rows]
    return Observations(
        selected,
        weights / weights.mean(),
        np.array(list(columns.values()), dtype=float),
        list(columns),
        mediators,
        controls,
        _covariates(study, spec, reading, selected.first),
        _changing_covariates(study, reading, rows, selected.first)
        if isinstance(data, Panel)
        else (),
    )


def mediator_columns(study: Study) -> list[str]:
    """Name the columns through which the first formula's mediators enter, as it writes them."""
    names = []
    for factor in terms.read(study.spec).mediator_factors:
        levels = list(_columns(study, study.spec, factor, np.empty(0, dtype=int)))
        if levels == [factor.variables[0].expression.text]:
            names.append(factor.name)
        elif factor.variables[0].since is None:
            names += levels
        else:
            names += [f"diff({name})" for name in levels]
    return names


def _outcome(study: Study, spec: Specification, rows: Ints) -> Floats:
    level = Variable(spec.outcome.variables[0].expression, BASE)
    in_levels = replace(spec, outcome=replace(spec.outcome, variables=(level,)))
    outcome = study.data.reader(in_levels, rows).outcome()
    if outcome.min() == outcome.max():
        raise EstimationError(
            f"The outcome {spec.outcome.name!r} is {outcome[0]:g} in every row, so there is "
            "nothing to estimate. Check the left side of the formula."
        )
    return outcome


def _columns(study: Study, spec: Specification, factor: Factor, rows: Ints) -> dict[str, Floats]:
    """Return a factor's level in some rows: a number, or indicators for its categories."""
    (variable,) = factor.variables
    value = study.data.reader(spec, rows).variable(Variable(variable.expression, BASE))
    name = variable.expression.text
    if not isinstance(value, Levels):
        if value.ndim == 1:
            return {name: value}
        return {f"{name}[{place}]": column for place, column in enumerate(value.T)}
    if value.kind == "binary":
        return {name: value.numbers(name)}
    names = [f"{listing(variable.columns)} = {level}" for level in value.levels[1:]]
    return dict(zip(names, value.dummies(name).reshape(len(rows), len(names)).T))


def _covariates(
    study: Study, spec: Specification, reading: terms.RegressionTerms, rows: Ints
) -> dict[str, Covariate]:
    """Return the covariates' columns as patsy codes them, less the intercept."""
    if not any(reading.covariates):
        return {}
    alone = replace(spec, sides={"covariates": reading.covariates})
    reader = study.data.reader(alone, rows)
    values = {factor: reader.factor(factor) for factor in alone.factors}
    coding = code(alone, values, len(rows))
    pieces = {name: recipe.apply(values[recipe.factor]) for name, recipe in coding.recipes.items()}
    return {
        ":".join(column): Covariate(
            np.asarray(prod(pieces[name] for name in column), dtype=float),
            frozenset().union(*(coding.recipes[name].factor.columns for name in column)),
        )
        for column in coding.layouts["covariates"]
        if column
    }


def _changing_covariates(
    study: Study, reading: terms.RegressionTerms, rows: Ints, first: Ints
) -> tuple[str, ...]:
    """Name the covariates of a panel that are held at their first values but change."""
    changing = []
    for variable in dict.fromkeys(v for f in factors_of(reading.covariates) for v in f.variables):
        found = study.data.evaluated(variable.expression)
        values = found.value.codes if isinstance(found.value, Levels) else found.value
        if isinstance(values, np.ndarray):
            known = np.ones(len(rows), dtype=bool)
            for absent in found.gaps.values():
                known &= ~absent[rows]
            if (values[rows[known]] != values[first[known]]).any():
                changing.append(variable.expression.text)
    return tuple(changing)
