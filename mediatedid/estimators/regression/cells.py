"""Fitting a study's cells by regression: all the cells of a branch draw on the same fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Bools, Floats, Ints
from ...designs.base import Cell, ComparisonGroup
from ...errors import EstimationError
from ...inference.clusters import Clusters
from ...inference.degrees import unevenness
from ...inference.stacking import ClusterInfluence
from ...study.study import Branch, Study
from ..comparison.cells import TREATED_GROUP, CellArm, CellFit, CellFitter
from ..comparison.jobs import SINGLE_MATCH, LoneCluster
from .analyses import Effects
from .observations import Observations, Origin, observations, origin, without_baseline
from .regression import ClusterEffects, Prediction, Regression, sole_matches
from .rows import Rows, sums
from .setup import Pooled

_CONTROLS = ComparisonGroup()
_TREATED_BEFORE = ComparisonGroup(count_as_treated=True, share_clusters=True, population="treated")


class RegressionFitter(CellFitter):
    """Fits cells in two stages or, if the design is `Pooled`, by two-way regression."""

    def batches(self, numbers: Sequence[int]) -> list[Sequence[int]]:
        """Put the cells of each branch together."""
        branches: dict[Branch, list[int]] = {}
        for number in numbers:
            branches.setdefault(self.study.branch(number), []).append(number)
        return list(branches.values())

    def __call__(self, numbers: Sequence[int]) -> list[CellFit]:
        """Fit one branch. What keeps a cell from being estimated is its failure, not an error."""
        fits = [CellFit(number) for number in numbers]
        try:
            branch = _Branch(self, numbers)
        except EstimationError as error:
            return [CellFit(number, failure=str(error)) for number in numbers]
        for fit in fits:
            try:
                branch.estimate(fit)
            except EstimationError as error:
                fit.failure = str(error)
        branch.count_the_rest([fit for fit in fits if fit.failure is None])
        return fits


def origins_of(study: Study, numbers: Sequence[int]) -> list[Origin]:
    """Return the cohorts and periods that some cells stand for."""
    design, cells = study.design, [study.cells[number] for number in numbers]
    if isinstance(design, Pooled):
        return [origin(design.inner, inner) for cell in cells for inner in cell.key]
    return [origin(design, cell) for cell in cells]


def treated_rows(found: Observations, origins: Sequence[Origin]) -> Bools:
    """Mark the rows in some cells from adoption on."""
    periods: dict[float, list[int]] = {}
    for each in origins:
        if each.cell.role == "effect" and each.cell.span is not None:
            periods.setdefault(each.cohort, []).extend(each.cell.span.post)
    treated = np.zeros(len(found.unit), dtype=bool)
    for cohort, places in periods.items():
        treated |= (found.cohort == cohort) & found.within(places)
    return treated


def rows_used(study: Study, numbers: Sequence[int]) -> pd.Series:
    """Mark, on the caller's index, the untreated rows and the treated ones in some cells."""
    used = np.zeros(len(study.data.frame.index), dtype=bool)
    for branch in dict.fromkeys(map(study.branch, numbers)):
        cells = [number for number in numbers if study.branch(number) == branch]
        origins = origins_of(study, cells)
        found = observations(study, origins, study.cells[cells[0]].formula)
        treated = treated_rows(found, origins)
        if not isinstance(study.design, Pooled):  # two stages cannot predict without a baseline
            treated &= np.isin(found.group, found.group[found.untreated])
        used[found.rows[found.untreated | treated]] = True
    return study.data.frame.on_whole_index(used)


class _Way:
    """One way of clustering a branch's units. Its `names` are the study's codes, in order.

    Influence is computed for `parts`, which number each row's cluster. If the covariance needs the
    treated apart, a cluster has a part for each of its cohorts.
    """

    def __init__(self, found: Observations, codes: Ints | None, by_cohort: bool) -> None:
        clusters = Clusters(found.unit if codes is None else codes[found.unit], len(found.unit))
        assert clusters.codes is not None
        self.names, self.cluster = clusters.names(found.unit), clusters.codes.astype(np.intp)
        self.parts, self.split = self.cluster, by_cohort
        if by_cohort:
            cohorts, places = np.unique(found.cohort, return_inverse=True)
            pairs, self.parts = np.unique(self.cluster * len(cohorts) + places, return_inverse=True)
            self._part_cluster = pairs // len(cohorts)
        of_groups = np.empty(found.group.max() + 1, dtype=np.intp)
        of_groups[found.group] = self.parts
        self.nested = bool((of_groups[found.group] == self.parts).all())

    def total(self, influence: Floats) -> ClusterInfluence:
        """Add up the influence of each cluster's parts."""
        if self.split:
            count = len(self.names)
            influence = np.array([sums(self._part_cluster, row, count) for row in influence])
        return ClusterInfluence(self.names, influence)

    def only(self, rows: Ints) -> int | None:
        """Return the place of the cluster that holds all of some rows, if one does."""
        clusters = self.cluster[rows]
        return int(clusters[0]) if clusters.min() == clusters.max() else None


class _Fit(NamedTuple):
    """A regression, and how the clusters of each way move it."""

    regression: Regression
    moves: list[ClusterEffects]


class _Branch:
    """The rows of one subgroup, arm and formula, with the regressions that its cells share.

    A placebo's regression leaves out its whole cohort. Only one such is kept at a time.
    """

    def __init__(self, fitter: CellFitter, numbers: Sequence[int]) -> None:
        self._fitter, study = fitter, fitter.study
        self._study, self._pooled = study, isinstance(study.design, Pooled)
        self._origins = origins_of(study, numbers)
        self._found = found = observations(study, self._origins, study.cells[numbers[0]].formula)
        self._findings = [*found.findings, *([] if self._pooled else without_baseline(found))]
        self._exact = study.covariance.linearization == "jackknife"
        self._ways = [_Way(found, codes, study.covariance.splits_arms) for codes in fitter.ways]
        covariates = [(v - v.mean()) / v.std() for v in found.covariates.values() if np.ptp(v)]
        self._rows = Rows(
            found.period,
            found.group,
            np.array([np.ones(len(found.unit)), *covariates]),
            found.weights,
            found.weights,
            len(found.periods),
            int(found.group.max()) + 1,
        )
        self._fits: dict[tuple[float, ...], _Fit] = {}
        self._cohorts: dict[float, Ints] = {}

    def estimate(self, fit: CellFit) -> None:
        """Fill in one cell."""
        cell = self._study.cells[fit.number]
        fit.data_findings = list(self._findings)
        if self._pooled:
            self._two_way(fit, cell)
        else:
            self._two_stage(fit, cell)

    def count_the_rest(self, fits: Sequence[CellFit]) -> None:
        """Count as controls of the last cell the units that inform the regression but no arm."""
        rest = np.zeros(len(self._study.data.labels), dtype=bool)
        rest[self._found.unit] = True
        for arm in (arm for fit in fits for arm in fit.arms):
            rest[arm.ids] = False
        if fits and rest.any():
            ids, group = fits[-1].arms[-1]
            fits[-1].arms[-1] = CellArm(np.union1d(ids, np.flatnonzero(rest)), group)

    def _two_stage(self, fit: CellFit, cell: Cell) -> None:
        found, source = self._found, origin(self._study.design, cell)
        cohort, excluded = source.cohort, self._excluded(source)
        baseline, targets = self._cell_rows(cell, cohort)
        assert cell.span is not None
        controls = self._in_periods(cell.span.post)
        controls = controls[self._informative[controls]]
        controls = controls[~np.isin(found.cohort[controls], excluded)]
        self._record_arms(fit, cell, targets, controls, baseline)
        self._require_controls(controls)
        regression, moves = self._untreated_fit(excluded)
        prediction = regression.prediction(baseline, targets)
        effects = [Effects(found, each, each.mean_residuals(prediction)) for each in moves]
        self._record(fit, effects, targets, self._cohorts[cohort])
        self._note_pivots(fit, regression, moves[0], prediction)

    def _two_way(self, fit: CellFit, cell: Cell) -> None:
        found = self._found
        treated = treated_rows(found, self._origins)
        used = treated | found.untreated
        cohorts = np.unique(found.cohort[treated])
        adopters = used & np.isin(found.cohort, cohorts)
        controls = np.flatnonzero(used & ~adopters)
        if len(cohorts) > 1 and not len(controls):  # the last to adopt serve as controls longest
            controls = np.flatnonzero(used & (found.cohort == cohorts[-1]))
        targets, before = np.flatnonzero(treated), np.flatnonzero(adopters & ~treated)
        self._record_arms(fit, cell, targets, controls, before)
        if len(cohorts) == 1:
            self._require_controls(controls)
        variables = np.vstack([found.variables, treated])
        regression, moves = self._fit(variables, [*found.names, self._study.spec.treatment], used)
        effects = [Effects(found, each, None) for each in moves]
        self._record(fit, effects, targets, np.flatnonzero(adopters))
        self._note_pivots(fit, regression, moves[0], None)

    def _cell_rows(self, cell: Cell, cohort: float) -> tuple[Ints, Ints]:
        """Return the rows that give a cell's unit effects, and those whose effect it reports."""
        found, span = self._found, cell.span
        assert span is not None
        if cohort not in self._cohorts:
            self._cohorts[cohort] = np.flatnonzero(found.cohort == cohort)
        members = self._cohorts[cohort]
        period, place = found.period[members], found.periods.index(span.post[0])
        targets = members[(period >= place) & (period < place + len(span.post))]
        if (base := found.periods.index(span.pre[0])) > place:  # as in the test for a trend
            baseline = members[period == base]
        else:
            baseline = members[(period < place) & found.untreated[members]]
        known = np.zeros(self._rows.groups, dtype=bool)
        known[found.group[baseline]] = True
        return baseline, targets[known[found.group[targets]]]

    @cached_property
    def _informative(self) -> Bools:
        """Mark the untreated rows that their own fixed effect does not fit exactly."""
        found = self._found
        return found.untreated & (np.bincount(found.group, found.untreated) > 1)[found.group]

    def _in_periods(self, places: Sequence[int]) -> Ints:
        """Return the rows of some periods of the calendar."""
        blocks = [self._rows.blocks[self._found.periods.index(place)] for place in places]
        return np.concatenate([np.arange(block.start, block.stop) for block in blocks])

    def _excluded(self, source: Origin) -> tuple[float, ...]:
        """Return the cohorts that a cell's regression leaves out."""
        if source.cell.role != "placebo":
            return ()
        if source.fixed_controls is None:
            return (source.cohort,)
        cohorts = pd.unique(self._found.cohort)
        return tuple(cohorts[cohorts < source.fixed_controls].tolist())

    def _untreated_fit(self, excluded: tuple[float, ...]) -> _Fit:
        """Return the regression on the untreated rows, less those of some cohorts."""
        if excluded not in self._fits:
            found = self._found
            if excluded:
                self._fits = {key: fit for key, fit in self._fits.items() if not key}
            used = found.untreated & ~np.isin(found.cohort, excluded)
            self._fits[excluded] = self._fit(found.variables, found.names, used)
        return self._fits[excluded]

    def _fit(self, variables: Floats, names: Sequence[str], used: Bools) -> _Fit:
        regression = Regression(self._rows, variables, names, np.flatnonzero(used))
        moves = [
            ClusterEffects(regression, way.parts, nested=way.nested, exact=self._exact)
            for way in self._ways
        ]
        return _Fit(regression, moves)

    def _require_controls(self, controls: Ints) -> None:
        if any(way.only(controls) is not None for way in self._ways[:2]):
            noun = self._study.covariance.noun
            raise EstimationError(
                f"The controls are all in a single {noun}, so no standard error is valid. Add "
                f"controls from other {noun}s."
            )

    def _record_arms(
        self, fit: CellFit, cell: Cell, targets: Ints, controls: Ints, before: Ints
    ) -> None:
        """Note whose means enter a cell, given the rows of its treated after and before."""
        arms = [(targets, TREATED_GROUP), (controls, _CONTROLS)]
        if self._study.setting.shape != "panel":
            arms.insert(1, (before, _TREATED_BEFORE))
        fit.arms = [CellArm(self._units(rows), group) for rows, group in arms if len(rows)]
        fit.treated = sum(len(ids) for ids, group in fit.arms if group.count_as_treated)
        fit.controls = sum(len(ids) for ids, group in fit.arms if not group.count_as_treated)
        if not len(targets):
            raise EstimationError("No treated unit or group is seen both then and before.")
        if not len(controls):
            raise EstimationError("There is no untreated row to compare with.")
        fit.control_mean = self._control_mean(cell, controls)
        fit.extremes = self._extremes
        fit.magnitude = max(map(abs, self._extremes)) or np.inf

    def _units(self, rows: Ints) -> Ints:
        present = np.zeros(len(self._study.data.labels), dtype=bool)
        present[self._found.unit[rows]] = True
        return np.flatnonzero(present)

    def _control_mean(self, cell: Cell, controls: Ints) -> float:
        """Return the controls' mean outcome in a cell's period; in a panel, their mean change."""
        if cell.span is None:
            return np.nan
        found = self._found
        rows = controls[np.isin(found.periods, cell.span.post)[found.period[controls]]]
        outcome, weights = found.variables[0, rows], found.weights[rows]
        if self._study.setting.shape == "panel":
            before = self._in_periods(cell.span.pre)
            totals, counts = (
                sums(found.group[before], values, self._rows.groups)[found.group[rows]]
                for values in (found.variables[0, before], np.ones(len(before)))
            )
            outcome, weights = outcome - totals / np.maximum(counts, 1), weights * (counts > 0)
        return float(outcome @ weights / weights.sum()) if weights.any() else np.nan

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        """The least and the greatest outcome; in a panel, bounds on its changes."""
        outcome = self._found.variables[0]
        if self._study.setting.shape != "panel":
            return float(outcome.min()), float(outcome.max())
        spread = float(np.ptp(self._rows.centred(outcome)))
        return -spread, spread

    def _record(
        self, fit: CellFit, effects: Sequence[Effects], targets: Ints, treated_group: Ints
    ) -> None:
        """Store a cell's values and their influence, from its effects under each way."""
        fitter, by_way = self._fitter, []
        for number, (way, each) in enumerate(zip(self._ways, effects)):
            scores = each.scores(fitter.analysis)
            influence = fitter.stored(scores.influence)
            if (lone := way.only(targets)) is not None:
                fit.lone = fit.lone or LoneCluster(min(number, 1), int(way.names[lone]))
                if self._exact:  # no estimate is left without that cluster
                    influence[:, lone] = 0.0
            if number == 0 and way.split:
                treated = np.bincount(way.parts[treated_group], minlength=influence.shape[1]) > 0
                fit.from_treated = way.total(influence * treated)
            by_way.append(way.total(influence))
        fit.values, fit.by_cluster = [fitter.stored(scores.values)], [by_way]
        fit.uneven = np.array([unevenness(fitter.report, part.values) for part in by_way[:2]])
        if fitter.ways[0] is None:
            fit.by_unit = [by_way[0]]
        elif fitter.keep_units:
            ids, cluster = self._members
            shared = by_way[0].values / np.bincount(cluster)
            fit.by_unit = [ClusterInfluence(ids, shared[:, cluster])]

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        """The units, which divide their cluster's influence evenly, and each one's cluster."""
        ids = self._units(np.arange(len(self._found.unit)))
        return ids, self._ways[0].names.searchsorted(self._study.cluster_of_units()[ids])

    def _note_pivots(
        self,
        fit: CellFit,
        regression: Regression,
        moves: ClusterEffects,
        prediction: Prediction | None,
    ) -> None:
        """Report the clusters that alone inform something which a cell needs."""
        pivots, way = set(moves.pivots), self._ways[0]
        if prediction is not None and len(self._rows.covariates) > 1:
            pivots |= sole_matches(regression, prediction, way.cluster)
        if pivots and fit.lone is None:
            detail = (
                f"A slope or a fixed effect rests on a single {self._study.covariance.noun} "
                f"({len(pivots):,} in that role), whose noise the standard errors miss."
            )
            fit.findings.append(SINGLE_MATCH(detail, "Merge rare levels or use fewer terms."))
