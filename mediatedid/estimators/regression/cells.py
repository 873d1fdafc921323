"""Fitting a study's cells by regression. Those that have one schedule draw on the same fit."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Floats, Ints
from ...designs.base import ComparisonGroup
from ...errors import EstimationError, listing
from ...findings import Finding
from ...inference.stacking import ClusterInfluence
from ...panels.losses import Loss
from ...panels.panel import Panel
from ...study.study import Study
from ...working.identification import COLLINEAR
from ..cells import (
    SINGLE_MATCH,
    TREATED_GROUP,
    CellArm,
    CellFailure,
    CellFit,
    Fitter,
    ForCovariance,
    Outcomes,
    Remarks,
    Split,
    count_arms,
    lone_cluster,
    only_cluster,
    require_several_clusters,
)
from . import leverage, terms
from .effects import CellRows, Effects, Regressions, Way
from .estimands import RegressionEstimand
from .observations import OUTCOME, observe
from .regressors import sums
from .schedules import ScheduledCell
from .selection import Selected

_CONTROLS = ComparisonGroup()
_TREATED_BEFORE = ComparisonGroup(count_as_treated=True, share_clusters=True, population="treated")


@dataclass(frozen=True)
class Plan:
    """One regression before it is fitted: the `cells` that share it, its rows and what it loses."""

    cells: Sequence[ScheduledCell]
    formula: int
    selected: Selected
    losses: Sequence[Loss]
    #: Yields the rows of each of the cells in turn, since those of all would take much memory.
    rows: Callable[[], Iterator[CellRows]]


def arms_of(study: Study, found: Selected, rows: CellRows) -> list[CellArm]:
    """Return the units whose means enter a cell. In cross-sections, the treated before are some."""
    groups = [(rows.treated, TREATED_GROUP), (rows.controls, _CONTROLS)]
    if study.setting.shape != "panel":
        groups.insert(1, (rows.before, _TREATED_BEFORE))
    return [CellArm(found.units_of(places), group) for places, group in groups if len(places)]


class RegressionFitter(Fitter):
    """Fits the regressions that `plans` gives for a branch's cells, and reads their `effects`."""

    leaves_out_exactly = True

    def __init__(
        self,
        study: Study,
        estimand: RegressionEstimand,
        keep_units: bool,
        plans: Callable[[Sequence[int]], Iterator[Plan]],
        effects: type[Effects],
    ) -> None:
        super().__init__(study, estimand, keep_units)
        self.estimand: RegressionEstimand = estimand
        self._plans, self.effects = plans, effects

    def batches(self, numbers: Sequence[int]) -> list[Sequence[int]]:
        """Put the cells of each branch together."""
        return list(self.study.by_branch(numbers).values())

    def __call__(self, numbers: Sequence[int]) -> list[CellFit | CellFailure]:
        """Fit one branch."""
        fits: list[CellFit | CellFailure] = []
        for plan in self._plans(numbers):
            try:
                fits += _Fitting(self, plan).cells()
            except EstimationError as error:
                fits += [CellFailure(cell.number, str(error)) for cell in plan.cells]
        return fits


class _Fitting:
    """The work on one plan: from its cells' effects to what the engine takes."""

    def __init__(self, fitter: RegressionFitter, plan: Plan) -> None:
        self._fitter, self._plan, self._study = fitter, plan, fitter.study
        study, found = fitter.study, plan.selected
        self._found, self._observed = found, observe(study, study.specs[plan.formula], found)
        ways = [Way(found, codes, study.covariance.splits_arms) for codes in fitter.ways]
        exact = study.covariance.linearization == "jackknife"
        self._regressions = Regressions(self._observed, ways, exact=exact)
        self._base: tuple[Sequence[int], Floats] = (), np.empty(0)

    def cells(self) -> list[CellFit | CellFailure]:
        """Fit every cell, and have the last account for the units that no arm holds."""
        fits, failures = [], list[CellFit | CellFailure]()
        for cell, rows in zip(self._plan.cells, self._plan.rows()):
            arms = arms_of(self._study, self._found, rows)
            try:
                fits.append(self._cell(cell.number, rows, arms))
            except EstimationError as error:
                failures.append(CellFailure(cell.number, str(error), *count_arms(arms)))
        return [*failures, *self._with_all_units(fits)] if fits else failures

    def _cell(self, number: int, rows: CellRows, arms: Sequence[CellArm]) -> CellFit:
        fitter = self._fitter
        if not len(rows.treated):
            raise EstimationError("No treated unit or group is seen both then and before.")
        if not len(rows.controls):
            raise EstimationError("There is no untreated row to compare with.")
        if len(rows.cohorts) == 1:  # several cohorts serve as each other's controls too
            require_several_clusters(arms[-1], arms[0].ids, fitter.ways)
        by_way = [fitter.effects(self._regressions, rows, way) for way in range(len(fitter.ways))]
        scores = [fitter.estimand.scores(effects) for effects in by_way]
        influence = [fitter.stored(each.influence) for each in scores]
        by_cluster = [
            self._by_cluster(way, parts, arms[0].ids) for way, parts in enumerate(influence)
        ]
        findings = [] if lone_cluster(arms[0].ids, fitter.ways) else self._pivots(by_way[0])
        return fitter.cell_fit(
            number,
            arms=arms,
            splits=[Split(fitter.stored(scores[0].values), by_cluster, None)],
            outcomes=Outcomes(self._control_mean(number, rows.controls), *self._scale),
            left_some_out=bool(self._plan.losses),
            remarks=self._remarks(by_way[0], findings),
            kept=self._for_covariance(rows, by_way, influence[0]),
        )

    def _remarks(self, effects: Effects, findings: Sequence[Finding]) -> Remarks:
        """Add how the covariates and the controls were read."""
        frozen, names = self._observed.frozen, self._observed.names
        read = terms.on_frozen(frozen, fits_treated_rows=effects.fits_treated_rows)
        read += self._on_records
        dropped = [names[control] for control in effects.redundant]
        if dropped := dropped + self._regressions.redundant_covariates:
            detail = f"Dropped from the regression as collinear: {listing(dropped, 10)}."
            read.append(COLLINEAR(detail))
        return Remarks(read, findings, frozen=frozen)

    @cached_property
    def _on_records(self) -> list[Finding]:
        """What there is to say about the periods that a panel's covariates come from."""
        data, found, frozen = self._study.data, self._found, self._observed.frozen
        if not isinstance(data, Panel):
            return []
        latest = np.full(len(data.labels), -1)
        latest[found.unit[found.untreated]] = found.rows[found.untreated]
        notes = data.on_single_records(latest[latest >= 0])
        if frozen and np.ptp(data.calendar.period_of[found.first]):
            notes.append(terms.on_mixed_periods(frozen))
        return notes

    def _by_cluster(self, way: int, influence: Floats, treated: Ints) -> ClusterInfluence:
        """Total the influence by cluster. One that holds all the treated cannot be left out."""
        total = self._regressions.ways[way].total(influence)
        lone = only_cluster(treated, self._fitter.ways[way])
        if lone is not None and self._regressions.exact:
            total.values[:, total.clusters.searchsorted(lone)] = 0.0
        return total

    def _for_covariance(
        self, rows: CellRows, by_way: Sequence[Effects], influence: Floats
    ) -> ForCovariance:
        """Keep the clusters' leverage, if the effects have any, and the treated's own influence."""
        ways, kept = self._regressions.ways, ForCovariance()
        found = [each for effects in by_way[:2] if (each := effects.leverage()) is not None]
        if found:
            kept = replace(kept, leverage=list(map(leverage.by_cluster, found, ways)))
        if not ways[0].split:
            return kept
        parts = ways[0].parts[np.isin(self._found.cohort, rows.cohorts)]
        treated = np.bincount(parts, minlength=influence.shape[1]) > 0
        if found:
            weights = leverage.arm_weights(found[0], ways[0], treated, len(rows.cohorts))
            kept = replace(kept, arm_weights=weights)
        return replace(kept, from_treated=ways[0].total(influence * treated))

    def _pivots(self, effects: Effects) -> list[Finding]:
        """Report the clusters that alone inform something which a cell needs."""
        if not (pivots := effects.pivots()):
            return []
        detail = (
            f"A slope or a fixed effect rests on a single {self._study.covariance.noun} "
            f"({len(pivots):,} in that role), whose noise the standard errors miss."
        )
        return [SINGLE_MATCH(detail, "Merge rare levels or use fewer terms.")]

    def _control_mean(self, number: int, controls: Ints) -> float:
        """Return the controls' mean outcome in a cell's period; in a panel, their mean change."""
        if (span := self._study.cells[number].span) is None:
            return np.nan
        found, outcomes = self._found, self._observed.variables[OUTCOME]
        rows = controls[np.isin(found.periods, span.post)[found.period[controls]]]
        outcome, weights = outcomes[rows], self._observed.weights[rows]
        if self._study.setting.shape == "panel":
            if self._base[0] != span.pre:  # a cohort's cells come in a row, and share their base
                self._base = span.pre, self._means_in(span.pre)
            before = self._base[1][found.group[rows]]
            outcome, weights = np.nan_to_num(outcome - before), weights * ~np.isnan(before)
        return float(outcome @ weights / weights.sum()) if weights.any() else np.nan

    def _means_in(self, places: Sequence[int]) -> Floats:
        """Return each unit's mean outcome in some periods, or NaN if it has no row there."""
        rows, groups = self._found.in_periods(places), self._regressions.rows.groups
        counts = np.bincount(self._found.group[rows], minlength=groups)
        totals = sums(self._found.group[rows], self._observed.variables[OUTCOME, rows], groups)
        return totals / np.where(counts > 0, counts, np.nan)

    @cached_property
    def _scale(self) -> tuple[float, float]:
        """The outcome's spread and magnitude; in a panel, bounds on those of its changes."""
        outcome = self._observed.variables[OUTCOME]
        if self._study.setting.shape != "panel":
            return float(np.ptp(outcome)), float(abs(outcome).max()) or np.inf
        change = float(np.ptp(self._regressions.rows.centred(outcome)))
        return 2 * change, change or np.inf

    def _with_all_units(self, fits: list[CellFit]) -> list[CellFit]:
        """Make the cells' arms add up to the units in use, and their influence be of no others.

        An untreated row informs the regression even if no cell compares it with anything, so its
        unit counts among the last cell's controls. A unit with only rows that no cell uses has no
        influence, and must not count as a cluster either.
        """
        in_arms, used = np.zeros((2, len(self._study.data.labels)), dtype=bool)
        for ids, _ in (arm for fit in fits for arm in fit.arms):
            in_arms[ids] = used[ids] = True
        used[self._found.unit[self._found.untreated]] = True
        if len(rest := np.flatnonzero(used & ~in_arms)):
            *arms, (controls, group) = fits[-1].arms
            fits[-1] = replace(fits[-1], arms=[*arms, CellArm(np.union1d(controls, rest), group)])
        ids = np.flatnonzero(used)
        if not used[self._found.unit].all():
            clusters = [ids if codes is None else codes[ids] for codes in self._fitter.ways]
            fits = [_confined(fit, clusters) for fit in fits]
        return [self._with_units(fit, ids) for fit in fits]

    def _with_units(self, fit: CellFit, ids: Ints) -> CellFit:
        """Divide each cluster's influence evenly among its units, if theirs is to be kept."""
        (split,), codes = fit.splits, self._fitter.ways[0]
        by_unit = by_cluster = split.by_cluster[0]
        if codes is not None:
            if not self._fitter.keep_units:
                return fit
            places = by_cluster.clusters.searchsorted(codes[ids])
            by_unit = ClusterInfluence(ids, (by_cluster.values / np.bincount(places))[:, places])
        return replace(fit, splits=[split._replace(by_unit=by_unit)])


def _confined(fit: CellFit, clusters: Sequence[Ints]) -> CellFit:
    """Keep a cell's influence values only for some clusters of each way."""

    def only(part: ClusterInfluence, names: Ints) -> ClusterInfluence:
        kept = np.isin(part.clusters, names)
        return ClusterInfluence(part.clusters[kept], part.values[:, kept])

    (split,), from_treated = fit.splits, fit.kept.from_treated
    return replace(
        fit,
        splits=[split._replace(by_cluster=list(map(only, split.by_cluster, clusters)))],
        kept=replace(fit.kept, from_treated=from_treated and only(from_treated, clusters[0])),
    )
