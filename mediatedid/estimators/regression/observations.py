"""The rows that one regression with unit and period effects is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...designs.base import Cell, Design, Wrapper
from ...designs.nested import Nested
from ...designs.staggered import Staggered
from ...errors import EstimationError, InputError, UnavailableError, counted, listing
from ...findings import Finding
from ...formulas.coding import code
from ...formulas.expressions import BASE, Factor, Variable
from ...formulas.factors import Reader
from ...formulas.formula import Specification
from ...formulas.selection import Selection
from ...formulas.terms import factors_of
from ...formulas.values import Levels
from ...inference.clusters import Clusters
from ...panels.data import report_missing
from ...panels.notes import MISSING_PERIOD, ZERO_WEIGHT
from ...panels.panel import Panel
from ...panels.rows import RowUnits, _OnePeriod
from ...study.study import Study
from . import terms


class Origin(NamedTuple):
    """A cell as the innermost design knows it, and the units of its subgroup if it has one."""

    design: Design
    cell: Cell
    among: Bools | None

    @property
    def cohort(self) -> float:
        """The cohort of the cell's treated, as `Observations` numbers it."""
        return float(self.cell.key.cohort) if isinstance(self.design, Staggered) else 0.0

    @property
    def fixed_controls(self) -> float | None:
        """The first cohort of the controls, in the refit with which a trend is tested."""
        if isinstance(self.design, Staggered) and self.design.timing.control_group == "never":
            return float(self.cell.key.controls_from)
        return None


def origin(design: Design, cell: Cell) -> Origin:
    """Look through subgroups, arms and cross-sections to the design that times treatment."""
    among = None
    while isinstance(design, Nested | Wrapper):
        if isinstance(design, Wrapper):
            design = design.inner
            continue
        design, cell, members = cell.key
        if members is not None:
            among = members if among is None else among & members
    return Origin(design, cell, among)


@dataclass
class Observations:
    """A branch's complete rows, in order of period. Each array has an entry for each row.

    `rows` are places in the data, and `period` in the list of `periods`, which are places in the
    calendar. `unit` is an id of the study, and `group` numbers the fixed effects. `cohort` is inf
    for the never treated. `untreated` rows neither have treatment nor anticipate it. `variables`
    are the outcome, the mediators' columns and the controls' columns, with the `names` of their
    levels.
    """

    periods: list[int]
    rows: Ints
    period: Ints
    unit: Ints
    group: Ints
    cohort: Floats
    untreated: Bools
    weights: Floats
    variables: Floats
    names: list[str]
    #: Which of the `variables` belong to each mediator, and which are controls.
    mediators: dict[str, list[int]]
    controls: list[int]
    covariates: dict[str, Floats]
    findings: list[Finding]

    def within(self, places: Sequence[int]) -> Bools:
        """Mark the rows in some periods of the calendar."""
        return np.isin(self.periods, places)[self.period]


def observations(study: Study, origins: Sequence[Origin], formula: int) -> Observations:
    """Read the rows behind one branch's cells."""
    data, spec = study.data, study.specs[formula]
    reading = terms.read(spec)
    periods, cohorts, starts = _timing(study, origins)
    rows, period, unit = _rows(study, periods, ~np.isnan(cohorts))
    first = rows
    if isinstance(data, Panel) and any(reading.covariates):
        first = _first_rows(study, rows, unit)
    absorbed = _absorbed(study)
    complete, findings = _complete(study, spec, reading, rows, first, unit, absorbed)
    if not complete.all():
        rows, first, period, unit = (each[complete] for each in (rows, first, period, unit))
    if not len(rows):
        raise EstimationError(f"No row is left. {' '.join(findings)}".strip())

    columns, mediators = {spec.outcome.name: _outcome(study, spec, rows)}, {}
    for name, factors in reading.mediators.items():
        found = {k: v for factor in factors for k, v in _columns(study, spec, factor, rows).items()}
        mediators[name] = list(range(len(columns), len(columns) + len(found)))
        columns |= found
    before_controls = len(columns)
    for factor in reading.controls:
        columns |= _columns(study, spec, factor, rows)
    if isinstance(data, Panel):
        findings += _changing_covariates(study, reading, rows, first)
    weights = np.ones(len(rows)) if data.weights is None else data.weights[rows]
    return Observations(
        periods,
        rows,
        period,
        unit,
        _groups(study, unit, cohorts, absorbed),
        cohorts[unit],
        period < starts[unit],
        weights / weights.mean(),
        np.array(list(columns.values()), dtype=float),
        list(columns),
        mediators,
        list(range(before_controls, len(columns))),
        _covariates(study, spec, reading, first),
        findings,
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


def without_baseline(found: Observations) -> list[Finding]:
    """Report the treated rows that no untreated row gives a unit effect."""
    known = np.bincount(found.group, found.untreated) > 0
    if not (count := int((~known[found.group]).sum())):
        return []
    detail = f"Dropped {counted(count, 'treated row')} whose unit or group has no untreated row."
    return [MISSING_PERIOD(detail)]


def _timing(study: Study, origins: Sequence[Origin]) -> tuple[list[int], Floats, Ints]:
    """Return the periods, each unit's cohort (NaN if left out), and its untreated periods' end."""
    design, cell, among = origins[0]
    for other in origins:
        if among is not None and other.among is not None and (other.among != among).any():
            raise InputError(
                f"by={study.setting.by!r} puts a unit in different subgroups over time, and a "
                "fixed-effects regression needs one. Group by a column that is fixed for each unit."
            )
    if isinstance(design, Staggered):
        if design.timing.control_group == "never" and not design.timing.universal_base:
            raise UnavailableError(
                "These bounds need estimates against one base period and fixed controls, and "
                "method='two_stage' uses every untreated row. Use the default method."
            )
        periods, cohorts = list(design.adoption.waves), design.adoption.first.copy()
        starts = np.searchsorted(periods, cohorts - design.anticipation)
    else:
        assert cell.span is not None
        (groups,) = design.comparisons(cell)
        periods = [*cell.span.pre, *cell.span.post]
        cohorts = np.full(len(study.data.labels), np.nan)
        cohorts[groups.controls], cohorts[groups.treated] = np.inf, 0.0
        starts = np.where(cohorts == 0, len(cell.span.pre), len(periods))
    if among is not None:
        cohorts[~among] = np.nan
    if study.left_out is not None:
        cohorts[study.left_out] = np.nan
    return periods, cohorts, starts


def _rows(study: Study, periods: Sequence[int], members: Bools) -> tuple[Ints, Ints, Ints]:
    """Return some units' rows period by period, with each row's period and unit."""
    data, rows, units = study.data, [], []
    assert data.calendar is not None
    for place in periods:
        if isinstance(data, Panel):
            units.append(np.flatnonzero(members & (data.rows(place) >= 0)))
            rows.append(data.rows(place)[units[-1]])
        else:
            units.append(np.flatnonzero(members & (data.calendar.period_of == place)))
            rows.append(units[-1])
    period = np.repeat(np.arange(len(periods)), [len(some) for some in rows])
    return np.concatenate(rows, dtype=np.intp), period, np.concatenate(units)


def _gaps(study: Study, factors: Sequence[Factor], rows: Ints) -> dict[str, Bools]:
    """Mark the rows that lack each of the columns which some factors read."""
    return {
        column: absent[rows]
        for factor in factors
        for variable in factor.variables
        for column, absent in study.data._table.evaluate(variable.expression).gaps.items()
    }


def _first_rows(study: Study, rows: Ints, unit: Ints) -> Ints:
    """Return for each row the first row of its unit, which gives the covariates."""
    places = np.full(len(study.data.labels), len(rows))
    np.minimum.at(places, unit, np.arange(len(rows)))
    return np.asarray(rows[places[unit]])


def _absorbed(study: Study) -> Ints | None:
    """Return the group of each row of cross-sections, or -1, if the user named any groups."""
    data = study.data
    if study.absorbed is not None:
        return data.frame.labels(study.absorbed, "absorb")[0]
    if isinstance(data, RowUnits) and data.strata is not None:
        return data.strata[1].astype(np.intp)
    return None


def _complete(
    study: Study,
    spec: Specification,
    reading: terms.RegressionTerms,
    rows: Ints,
    first: Ints,
    unit: Ints,
    absorbed: Ints | None,
) -> tuple[Bools, list[Finding]]:
    """Mark the rows that have every value and some weight, and report the others."""
    data, findings = study.data, []
    gaps = _gaps(study, [spec.outcome, *reading.mediator_factors, *reading.controls], rows)
    for name, absent in _gaps(study, factors_of(reading.covariates), first).items():
        gaps[name] = absent | gaps.get(name, False)
    for name, codes in study.covariance.clusters.items():
        gaps[name] = (codes < 0)[unit] | gaps.get(name, False)
    if absorbed is not None:
        gaps[study.setting.absorb or "group"] = absorbed[rows] < 0
    if data.weights is not None:
        gaps[study.setting.weights or "weights"] = np.isnan(data.weights[rows])
    complete = np.ones(len(rows), dtype=bool)
    if counts := {name: int(absent.sum()) for name, absent in gaps.items() if absent.any()}:
        complete = ~np.logical_or.reduce(list(gaps.values()))
        lost = int((~complete).sum())
        findings.append(report_missing(counts, lost, len(rows), "row", data.missing))
    if data.weights is not None and (zero := complete & (data.weights[rows] == 0)).any():
        findings.append(ZERO_WEIGHT(f"Dropped {counted(zero.sum(), 'row')} of zero weight."))
        complete &= ~zero
    return complete, findings


def _groups(study: Study, unit: Ints, cohorts: Floats, absorbed: Ints | None) -> Ints:
    """Number the fixed effects. A group that spans cohorts has one for each of them."""
    codes = unit
    if not isinstance(study.data, Panel):
        codes = np.unique(cohorts[unit], return_inverse=True)[1]
        if absorbed is not None:
            codes = codes + absorbed[unit].astype(np.intp) * (codes.max() + 1)
    numbered = Clusters(codes, len(codes)).codes
    assert numbered is not None
    return numbered


def _reader(study: Study, spec: Specification, rows: Ints) -> Reader:
    """Return a reader that takes every variable from these rows, whatever its period."""
    selection = Selection(_OnePeriod(), rows, lambda moment: (0,))
    return Reader(spec, study.data._table, selection, (len(rows), 0))


def _outcome(study: Study, spec: Specification, rows: Ints) -> Floats:
    level = Variable(spec.outcome.variables[0].expression, BASE)
    in_levels = replace(spec, outcome=replace(spec.outcome, variables=(level,)))
    outcome = _reader(study, in_levels, rows).outcome()
    if outcome.min() == outcome.max():
        raise EstimationError(
            f"The outcome {spec.outcome.name!r} is {outcome[0]:g} in every row, so there is "
            "nothing to estimate. Check the left side of the formula."
        )
    return outcome


def _columns(study: Study, spec: Specification, factor: Factor, rows: Ints) -> dict[str, Floats]:
    """Return a factor's level in some rows: a number, or indicators for its categories."""
    (variable,) = factor.variables
    value = _reader(study, spec, rows).variable(Variable(variable.expression, BASE))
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
) -> dict[str, Floats]:
    """Return the covariates' columns as patsy codes them, less the intercept."""
    if not any(reading.covariates):
        return {}
    alone = replace(spec, sides={"covariates": reading.covariates})
    reader = _reader(study, alone, rows)
    values = {factor: reader.factor(factor) for factor in alone.factors}
    coding = code(alone, values, len(rows))
    pieces = {name: recipe.apply(values[recipe.factor]) for name, recipe in coding.recipes.items()}
    return {
        ":".join(column): np.asarray(prod(pieces[name] for name in column), dtype=float)
        for column in coding.layouts["covariates"]
        if column
    }


def _changing_covariates(
    study: Study, reading: terms.RegressionTerms, rows: Ints, first: Ints
) -> list[Finding]:
    """Say which of a panel's covariates are held at their first values although they change."""
    changing = []
    for variable in dict.fromkeys(v for f in factors_of(reading.covariates) for v in f.variables):
        found = study.data._table.evaluate(variable.expression)
        values = found.value.codes if isinstance(found.value, Levels) else found.value
        if isinstance(values, np.ndarray):
            known = np.ones(len(rows), dtype=bool)
            for absent in found.gaps.values():
                known &= ~absent[rows]
            if (values[rows[known]] != values[first[known]]).any():
                changing.append(variable.expression.text)
    if not changing:
        return []
    return [
        terms.REGRESSION_READING(
            f"The regression takes {listing(changing)} from each unit's first period, with a "
            "coefficient in each period.",
            f"To control for the current value, write diff({changing[0]}).",
        )
    ]
