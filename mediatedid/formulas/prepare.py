"""From the complete units of one comparison to a `Sample`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Floats
from ..columns.values import shown
from ..errors import EstimationError, InputError, counted
from ..working.sample import CONTROL, TREATED, Arm, Sample
from .coding import code, refuse_wide_formula
from .expressions import POST, PRE, Expression, Factor, Variable
from .factors import Reader
from .holding import Counterfactuals
from .mediators import Mediator
from .values import Levels, Value, agree


def prepare(reader: Reader, weights: Floats | None, room: int) -> Sample:
    """Evaluate the working models' columns, fewer than `room`, for these units, controls first."""
    spec, ids, controls = reader.spec, reader.units.ids, reader.sizes[0]
    outcome = reader.outcome()
    measures = {name: _measure(reader, role) for name, role in spec.roles.items()}
    values = _factor_values(reader, room)
    coding = code(spec, values, room)
    counterfactuals = Counterfactuals(reader, values, coding.recipes)
    for factor, value in values.items():
        if factor.uses((spec.treatment,)):
            _refuse_inert(factor, counterfactuals, spec.treatment)
        elif isinstance(value, Levels):
            _refuse_treated_only(factor.name, value, controls, spec.shape == "cross_sections")

    terms, baselines, extra = {}, {}, {}
    for name, role in spec.roles.items():
        factor, columns = _terms(reader, role, values, measures[name])
        terms[name] = tuple(columns)
        extra.update(columns)
        if (baseline := _baseline(reader, role, factor)) is not None:
            baselines[name], extra[baseline[0]] = baseline

    weights = np.ones(len(ids)) if weights is None else weights / weights.mean()
    fixed = {factor for factor in values if factor.columns == {spec.treatment}}
    arms = []
    for arm, rows in enumerate(reader.arms):
        taken = {factor: value[rows] for factor, value in values.items()}
        pieces: dict[str, Any] = {}
        for name, recipe in coding.recipes.items():
            value = taken[recipe.factor]
            constant = recipe.factor in fixed
            pieces[name] = float(recipe.apply(value[:1])[0]) if constant else recipe.apply(value)
        pieces |= {name: piece[rows] for name, piece in extra.items() if name not in pieces}
        pieces[spec.treatment] = float(arm)
        raw = {
            name: value.codes[rows].astype(float) if isinstance(value, Levels) else value[rows]
            for name, value in measures.items()
        }
        arms.append(Arm(ids[rows], outcome[rows], weights[rows], pieces, raw))
    untreated, stand_ins = counterfactuals({spec.treatment: 0.0}, TREATED)
    return Sample(
        (arms[CONTROL], arms[TREATED].with_pieces(stand_ins)),
        spec.treatment,
        spec.mediators,
        coding.layouts,
        coding.uses | {piece: frozenset([name]) for name in terms for piece in terms[name]},
        untreated,
        {name: value.levels for name, value in measures.items() if isinstance(value, Levels)},
        terms,
        baselines,
        frozenset(name for name, role in spec.roles.items() if role.measure.since is not None),
        holder=counterfactuals,
        outcome=spec.outcome.variables[0].expression,
        no_variation=_no_variation(reader, outcome, measures),
    )


def _factor_values(reader: Reader, room: int) -> dict[Factor, Value]:
    """Evaluate every factor. Wide splines are slow, so they wait until all columns are counted."""
    factors = reader.spec.factors
    values = {factor: reader.factor(factor) for factor in factors if not factor.is_transform}
    if splines := {f: reader.transform_width(f) for f in factors if f.is_transform}:
        refuse_wide_formula(reader.spec, values, splines, room)
        values |= {factor: reader.factor(factor) for factor in splines}
    return {factor: values[factor] for factor in factors}


def _no_variation(reader: Reader, outcome: Floats, measures: Mapping[str, Value]) -> str | None:
    """Say so if the outcome or a mediator is the same for every unit."""
    spec = reader.spec
    if outcome.min() == outcome.max():
        verb = "is" if spec.shape == "cross_sections" else "changes by"
        return (
            f"The outcome {spec.outcome.name!r} {verb} {outcome[0]:g} for every unit, so there is "
            "nothing to estimate. Check the left side of the formula."
        )
    for name, value in measures.items():
        if not isinstance(value, Levels) and value.min() == value.max():
            return _constant(spec.roles[name], value[:1])
    return None


def _constant(role: Mediator, only: Iterable[object]) -> str:
    return (
        f"The mediator {role.plain.name!r} is constant ({shown(only)} for every unit), so it "
        "cannot carry an effect. Check mediator= and subset=."
    )


def _measure(reader: Reader, role: Mediator) -> Value:
    """Return the mediator's values, or its change, as one column of floats or as levels."""
    value = reader.variable(role.measure)
    if not isinstance(value, Levels) and value.ndim > 1:  # the changes of several columns
        column = Variable(Expression.of(role.name), role.measure.at, role.measure.since)
        value = reader.variable(column)
        if isinstance(value, Levels) or value.ndim > 1:
            value = reader.variable(replace(column, since=None))
    if isinstance(value, Levels):
        value = value.numbers(role.name) if value.kind == "binary" else value.in_use()
    if isinstance(value, Levels) and len(value.levels) == 1:
        raise EstimationError(_constant(role, value.levels))
    return value if isinstance(value, Levels) else value.astype(float, copy=False)


def _terms(
    reader: Reader, role: Mediator, values: Mapping[Factor, Value], measure: Value
) -> tuple[Factor, dict[str, Any]]:
    """Return the factor that shows a mediator as it enters, and its pieces by name."""
    factor, value = role.plain, measure
    if role.factor is not None:
        entered = values[role.factor]
        if isinstance(entered, Levels) or entered.ndim == 1:
            factor, value = role.factor, entered
        elif role.measure.since is not None and role.factor.is_bare:
            found = reader.evaluated(role.measure).value
            if isinstance(found, Levels):
                names = [f"diff({role.name} = {level})" for level in found.levels[1:]]
                return role.factor, dict(zip(names, np.ascontiguousarray(entered.T)))
    if not isinstance(value, Levels):
        return factor, {factor.name: value}
    if value.kind == "binary":
        return factor, {factor.name: value.numbers(factor.name)}
    name = role.plain.name if role.categorised else factor.name
    levels = enumerate(value.levels)
    return factor, {f"{name} = {level}": value.codes == place for place, level in levels if place}


def _baseline(reader: Reader, role: Mediator, factor: Factor) -> tuple[str, Floats] | None:
    """Return the name and values of a mediator's term in the pre period, if they vary."""
    if reader.spec.shape != "panel" or role.form not in ("level", "baseline"):
        return None
    options = {role.name: Expression.of(role.name)}
    if factor.is_bare and role.measure.since is None:
        options = {factor.name: factor.variables[0].expression, **options}
    for text, expression in options.items():
        found = reader.evaluated(Variable(expression, POST))
        levels = len(found.value.levels) if isinstance(found.value, Levels) else 2
        if levels == 2 and found.dummies.ndim == 1:
            value = reader.units.mean(found.dummies, PRE)
            if found.faults is not None:
                value[~np.isfinite(value)] = np.nan
            varies = np.fmin.reduce(value) < np.fmax.reduce(value)
            return (f"pre({text})", value) if varies else None
    return None


def _refuse_inert(factor: Factor, counterfactuals: Counterfactuals, treatment: str) -> None:
    if factor.is_bare:
        return
    off, on = (counterfactuals.factor(factor, {treatment: value}, TREATED) for value in (0.0, 1.0))
    if agree(off, on, tolerance=0):
        raise InputError(
            f"{factor.name!r} is the same with and without treatment. Inside a formula "
            f"{treatment} is 0 or 1, whatever its labels and the period: write it by itself."
        )


def _refuse_treated_only(name: str, value: Levels, controls: int, cross_sections: bool) -> None:
    seen = np.bincount(value.codes[:controls], minlength=len(value.levels)) > 0
    if not seen.all():
        alone = [level for level, found in zip(value.levels, seen) if not found]
        units = int((~seen[value.codes]).sum())
        remedy = "Merge it with another level, or drop those units."
        if units == len(value) - controls > 1:
            remedy = "If it is a group's fixed effect, leave it out: a panel's changes remove it."
            if cross_sections:
                remedy = "To take out each group's own levels, leave it out and pass absorb=."
        raise EstimationError(
            f"{name!r} takes the level {shown(alone)} only among the treated "
            f"({counted(units, 'unit')}), so there is no control to compare with. {remedy}"
        )
