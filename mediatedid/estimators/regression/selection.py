"""The rows that a regression can use. It drops single rows, and never a unit for another's gap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...designs.base import Schedule
from ...formulas.expressions import Factor, Variable
from ...formulas.formula import Specification
from ...formulas.terms import factors_of
from ...inference.clusters import Clusters
from ...panels.data import missing_values
from ...panels.losses import Loss, Reason
from ...panels.panel import Panel
from ...panels.rows import RowUnits
from ...study.study import Study
from . import terms

_SINGLETONS = "with no other in the same unit or group (singletons), as reghdfe does"


@dataclass(frozen=True)
class Selected:
    """A schedule's complete rows, in order of period. Each array has an entry for each row.

    `rows` are places in the data, and `first` those of the rows that give the covariates. `period`
    is a place in the list of `periods`, which are places in the calendar. `unit` is an id of the
    study, and `group` numbers the fixed effects. `cohort` is inf for the never treated. `untreated`
    rows neither have treatment nor anticipate it. `losses` are the schedule's other rows.
    """

    periods: list[int]
    rows: Ints
    first: Ints
    period: Ints
    unit: Ints
    group: Ints
    cohort: Floats
    untreated: Bools
    losses: Sequence[Loss]

    def within(self, places: Sequence[int]) -> Bools:
        """Mark the rows in some periods of the calendar."""
        return np.isin(self.periods, places)[self.period]

    def in_periods(self, places: Sequence[int]) -> Ints:
        """Return the places among these rows of those in some periods of the calendar."""
        starts = [self.periods.index(place) for place in places]
        spans = [np.arange(*self.period.searchsorted([start, start + 1])) for start in starts]
        return np.concatenate(spans)

    def units_of(self, places: Ints | Bools) -> Ints:
        """Return the distinct units of some of these rows, in order."""
        return np.flatnonzero(np.bincount(self.unit[places]))


def select(study: Study, spec: Specification, schedule: Schedule) -> Selected:
    """Return the rows of a schedule's units and periods that have every value and some weight.

    A fixed effect's only row informs nothing, and must not count as a unit or a cluster.
    """
    data, reading = study.data, terms.read(spec)
    rows, period, unit = _rows(study, schedule.periods, members(study, schedule))
    first, covariates = rows, _variables(factors_of(reading.covariates))
    if isinstance(data, Panel) and any(reading.covariates):
        gaps = _gaps(study, covariates, rows)
        lacking = np.logical_or.reduce([period >= schedule.untreated[unit], *gaps.values()])
        first = _first_rows(study, rows, unit, ~lacking)
    absorbed = _absorbed(study)
    current = _variables([spec.outcome, *reading.mediator_factors, *reading.controls])
    gaps = _gaps(study, [*current, *spec.required], rows)
    for name, absent in _gaps(study, covariates, first).items():
        gaps[name] = absent | gaps.get(name, False)
    for name, present in study.with_clusters.items():
        gaps[name] = ~present[unit] | gaps.get(name, False)
    if absorbed is not None:
        gaps[study.setting.absorb or "group"] = absorbed[rows] < 0
    complete, losses = _complete(study, rows, gaps)
    if losses:
        rows, first, period, unit = (each[complete] for each in (rows, first, period, unit))
    group = _groups(study, unit, schedule.cohorts[unit], absorbed)
    if (alone := (np.bincount(group) == 1)[group]).any():
        losses.append(Loss(Reason.SINGLETON, rows[alone], _SINGLETONS, of_rows=True))
        rows, first, period, unit = (each[~alone] for each in (rows, first, period, unit))
        group = _groups(study, unit, schedule.cohorts[unit], absorbed)
    return Selected(
        list(schedule.periods),
        rows,
        first,
        period,
        unit,
        group,
        schedule.cohorts[unit],
        period < schedule.untreated[unit],
        losses,
    )


def members(study: Study, schedule: Schedule) -> Bools:
    """Mark the units that take part in a schedule."""
    found: Bools = ~np.isnan(schedule.cohorts)
    if schedule.among is not None:
        found &= schedule.among
    return found if study.left_out is None else found & ~study.left_out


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


def _variables(factors: Sequence[Factor]) -> list[Variable]:
    return [variable for factor in factors for variable in factor.variables]


def _gaps(study: Study, variables: Sequence[Variable], rows: Ints) -> dict[str, Bools]:
    """Mark the rows that lack each of the columns which some variables read."""
    return {
        column: absent[rows]
        for variable in variables
        for column, absent in study.data.evaluated(variable.expression).gaps.items()
    }


def _first_rows(study: Study, rows: Ints, unit: Ints, usable: Bools) -> Ints:
    """Return for each row its unit's first `usable` row, or else its first, for the covariates."""
    places = np.full(len(study.data.labels), 2 * len(rows))
    np.minimum.at(places, unit, np.arange(len(rows)) + len(rows) * ~usable)
    return np.asarray(rows[places[unit] % len(rows)])


def _absorbed(study: Study) -> Ints | None:
    """Return the group of each row of cross-sections, or -1, if the user named any groups."""
    data = study.data
    if study.absorbed is not None:
        return data.frame.labels(study.absorbed, "absorb")[0]
    if isinstance(data, RowUnits) and data.strata is not None:
        return data.strata[1].astype(np.intp)
    return None


def _complete(study: Study, rows: Ints, gaps: dict[str, Bools]) -> tuple[Bools, list[Loss]]:
    """Mark the rows that have none of some gaps and a weight above zero, and list the others."""
    weights = None if study.data.weights is None else study.data.weights[rows]
    if weights is not None:
        gaps = {**gaps, study.setting.weights or "weights": np.isnan(weights)}
    complete, losses = np.ones(len(rows), dtype=bool), []
    if missing := missing_values(rows, gaps):
        complete = ~np.logical_or.reduce(list(gaps.values()))
        losses.append(replace(missing, of_rows=True))
    if weights is not None and (zero := complete & (weights == 0)).any():
        losses.append(Loss(Reason.ZERO_WEIGHT, rows[zero], "of zero weight", of_rows=True))
        complete &= ~zero
    return complete, losses


def _groups(study: Study, unit: Ints, cohort: Floats, absorbed: Ints | None) -> Ints:
    """Number the fixed effects. A group that spans cohorts has one for each of them."""
    codes = unit
    if not isinstance(study.data, Panel) and len(unit):
        codes = np.unique(cohort, return_inverse=True)[1]
        if absorbed is not None:
            codes = codes + absorbed[unit].astype(np.intp) * (codes.max() + 1)
    numbered = Clusters(codes, len(codes)).codes
    assert numbered is not None
    return numbered
