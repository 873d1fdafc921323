"""The joint sampling distribution of a study's cells, and of the sizes that weight them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from ..estimators.comparison.cells import CellFit, CellFitter
from ..estimators.comparison.jobs import Job
from ..estimators.comparison.stacks import refit_all
from ..findings import Finding
from ..inference.clusters import Clusters
from ..inference.covariances.base import Borrowed, CellSides
from ..inference.degrees import DegreesOfFreedom, satterthwaite, summarise
from ..inference.estimates import SHARED, Estimates, Influence, median_rule, sparse
from ..inference.factor import CovarianceFactor
from ..inference.stacking import ClusterInfluence, StackedInfluence
from ..thresholds import LARGE_COHORT_SHARE
from ..working.fitters import Regressions
from ..working.sample import TREATED
from .census import Census


class Assembly:
    """Stacks the cells' stored values, and under them each cohort's size.

    Averages weight cells by these sizes and do not depend on their scale, so a unit's influence
    on a size is simply its weight. `ids` are the units that have any influence.
    """

    def __init__(self, fitter: CellFitter, fits: Sequence[CellFit], census: Census) -> None:
        self._fitter, self._fits, self._census = fitter, fits, census
        self._covariance, self._sizes = fitter.study.covariance, census.sizes
        self._cohorts = [fitter.study.cells[fit.number].cohort for fit in fits]
        used = census.used
        for size in self._sizes.values():
            used[size.clusters] = True
        alone = len(fits) == 1 and not self._sizes
        self.ids: Ints = fits[0].by_unit[0].clusters if alone else np.flatnonzero(used)
        self._ways = [
            Clusters(None if codes is None else codes[self.ids], len(self.ids))
            for codes in fitter.ways
        ]

    def estimates(self, again: Callable[[], Floats]) -> tuple[Estimates, list[Finding]]:
        """Return every cell's reported columns. `again` remakes the units' influence values."""
        splits = [self._split(split, again) for split in range(len(self._fits[0].values))]
        fitted = _FittedStudy(
            self.ids,
            self._ways[0],
            [(c, fit.borrowed) for c, fit in zip(self._cohorts, self._fits) if fit.borrowed],
            [(fit.jobs, fit.values[0]) for fit in self._fits],
            list(self._sizes.values()),
            self._fitter.basis,
            self._fitter.study.fitter,
        )
        stored, findings = self._covariance.complete(median_rule(splits), fitted)
        estimates = stored.transform(self._expansion(len(stored.values)))
        degrees = self._covariance.fixed_degrees(fitted) or self._degrees(stored.degrees)
        floor = self._rounding_noise(estimates)
        wild = self._covariance.tests(self._sides(), self._fitter.report)
        estimates = replace(estimates, degrees=degrees, lone=self._lone(), floor=floor, wild=wild)
        return estimates, findings

    def by_unit(self, split: int) -> StackedInfluence:
        """Return the units' influence values, on the usual √n scale."""
        parts = [*(fit.by_unit[split] for fit in self._fits), *self._sizes.values()]
        scale = len(self.ids) * self._covariance.correction(self._ways[0])
        return StackedInfluence(parts, self.ids, scale)

    def _sides(self) -> list[CellSides]:
        """Return each cell's two sides, if the covariance keeps them apart."""
        if not self._covariance.splits_arms:
            return []
        codes = self._fitter.ways[0]
        sizes = {cohort: _by_cluster(size, codes) for cohort, size in self._sizes.items()}
        cells = []
        for fit, cohort in zip(self._fits, self._cohorts):
            assert fit.from_treated is not None
            influence, weights = fit.by_cluster[0][0], self._census.sides[fit.number]
            cells.append(CellSides(influence, fit.from_treated, weights, sizes.get(cohort)))
        return cells

    def _split(self, split: int, again: Callable[[], Floats]) -> Estimates:
        """Return the stored values of one sample split, with their analytic covariance."""
        sizes = [size.values.sum() for size in self._sizes.values()]
        values = np.concatenate([*(fit.values[split] for fit in self._fits), sizes])
        outcome_only = any(fit.outcome_only for fit in self._fits)
        stacks, factors, replicates = [], [], None
        for way, (codes, clusters) in enumerate(zip(self._fitter.ways, self._ways)):
            totals = [_by_cluster(size, codes) for size in self._sizes.values()]
            exact = np.empty(0, dtype=int)
            if totals and self._covariance.leaves_out(outcome_only=outcome_only):
                large = [names[w[0] > LARGE_COHORT_SHARE * w.sum()] for names, w in totals]
                exact = np.unique(np.concatenate(large))
            parts = [*(fit.by_cluster[split][way] for fit in self._fits), *totals]
            names = clusters.names(self.ids)
            stacks.append(StackedInfluence(parts, names, self._covariance.correction(clusters)))
            factors.append(stacks[-1].factor(exact, way))
            if len(exact) and len(self._ways) == 1:
                of_units = clusters.spread(names)
                replicates = np.where(np.isin(of_units, exact), exact.searchsorted(of_units), -1)
        by_unit = self.by_unit(split) if self._fits[0].by_unit else again
        return Estimates(
            values,
            CovarianceFactor.sum(factors),
            DegreesOfFreedom(min(clusters.df for clusters in self._ways[:2])),
            lone=np.full(len(values), SHARED),
            floor=np.zeros(len(values)),
            influence=Influence(by_unit, replicates, stacks[0]),
        )

    @property
    def _width(self) -> int:
        """The number of columns in a cell's row, with its size if it has one."""
        return len(self._fitter.report) + bool(self._sizes)

    def _expansion(self, stored: int) -> Any:
        """Return the map from the stored values to each cell's columns, followed by its size."""
        report, count, width = self._fitter.report, len(self._fits), self._width
        cells, (rows, columns) = np.arange(count)[:, None], np.nonzero(report)
        entries = [np.tile(report[rows, columns], count)]
        to, of = [(cells * width + rows).ravel()], [(cells * report.shape[1] + columns).ravel()]
        if self._sizes:
            places = {cohort: place for place, cohort in enumerate(self._sizes)}
            entries.append(np.ones(count))
            to.append(cells[:, 0] * width + width - 1)
            of.append(count * report.shape[1] + np.array([places[c] for c in self._cohorts]))
        return sparse(np.hstack(entries), np.hstack(to), np.hstack(of), count * width, stored)

    def _for_columns(self, by_cell: Any, for_size: float) -> Any:
        """Give each of a cell's columns its entry in `by_cell`, and its size another."""
        table = np.full((len(self._fits), self._width, *np.shape(by_cell)[2:]), for_size)
        table[:, : len(self._fitter.report)] = by_cell
        return table.reshape(-1, *table.shape[2:])

    def _rounding_noise(self, estimates: Estimates) -> Floats:
        """Return the standard errors that are as good as zero.

        A cell's columns share their units, so the largest sets the scale, unless wild weights
        took it beyond the data.
        """
        sizes = np.maximum(np.sqrt(estimates.factor.variances()), 1e-3 * abs(estimates.values))
        scale = sizes.reshape(-1, self._width)[:, : len(self._fitter.report)].max(axis=1)
        scale = np.minimum(scale, [fit.magnitude for fit in self._fits])
        return np.asarray(
            np.maximum(estimates.floor, self._for_columns(1e-10 * scale[:, None], 0.0))
        )

    def _lone(self) -> Ints:
        """Number the clusters that hold all of a cell's treated, unless their noise is borrowed."""
        clusters = [None if fit.borrowed else fit.lone for fit in self._fits]
        numbers = {lone: number for number, lone in enumerate(dict.fromkeys(clusters)) if lone}
        marks = [[SHARED if lone is None else numbers[lone]] for lone in clusters]
        return np.asarray(self._for_columns(marks, SHARED))

    def _degrees(self, usual: DegreesOfFreedom) -> DegreesOfFreedom:
        """Return the rule that ``use_t`` asks for."""
        covariance, census, fits = self._covariance, self._census, self._fits
        if covariance.use_t is False:
            return usual
        uneven = np.array([fit.uneven for fit in fits])
        counts = np.array([[len(part.clusters) for part in fit.by_cluster[0][:2]] for fit in fits])
        if covariance.use_t:
            shown = len(self._fitter.analysis.columns()["params"].labels)
            seen = 1 / np.mean(1 / satterthwaite(uneven[:, :, :shown].mean(axis=2), counts), axis=0)
            return DegreesOfFreedom(min(float(seen.min()), usual.usual))
        places = {key: place for place, key in enumerate(census.arms)}
        loadings = np.zeros((len(fits), 1, len(places)))
        for row, fit in zip(loadings, fits):
            row[0, [places[key] for key in census.arms_of_cells[fit.number]]] = 1.0
        overlaps, profiles = zip(*map(summarise, zip(*census.arms.values())))
        rule = replace(
            usual,
            loadings=self._for_columns(loadings, 0.0),
            overlaps=np.array(overlaps),
            profiles=np.array(profiles),
            lost=covariance.lost_degrees,
        )
        seen = satterthwaite(uneven, counts[:, :, None]).min(axis=1)
        return rule.limited_to(self._for_columns(seen, np.inf))


def _by_cluster(units: ClusterInfluence, codes: Ints | None) -> ClusterInfluence:
    if codes is None:
        return units
    clusters = Clusters(codes[units.clusters], len(units.clusters))
    return ClusterInfluence(clusters.names(units.clusters), clusters.total(units.values))


@dataclass
class _FittedStudy:
    """What a covariance may use, and no more, since it can be sent to other processes."""

    ids: Ints
    clusters: Clusters
    borrowed: Sequence[tuple[Hashable, Borrowed]]
    cells: Sequence[tuple[Sequence[Job], Floats]]
    sizes: Sequence[ClusterInfluence]
    basis: Floats | None
    fitter: Regressions

    def resample(self, draws: Sequence[Ints]) -> list[Floats | str]:
        """Refit every cell and size, given how often each unit came up in each draw."""
        by_cell = [self._cell(jobs, estimate, draws) for jobs, estimate in self.cells]
        outcomes: list[Floats | str] = []
        for counts, cells in zip(draws, zip(*by_cell)):
            sizes = [weights @ counts[ids] for ids, weights in self.sizes]
            outcomes.append(_failure(cells) or np.concatenate([*cells, *sizes]))
        return outcomes

    def _cell(
        self, jobs: Sequence[Job], estimate: Floats, draws: Sequence[Ints]
    ) -> list[Floats | str]:
        by_job = [refit_all(j, [j.sample.repeated(c) for c in draws], self.fitter) for j in jobs]
        treated, outcomes = jobs[0].sample.arms[TREATED].ids, list[Floats | str]()
        for counts, scores in zip(draws, zip(*by_job)):
            if self.sizes and not counts[treated].any():
                outcomes.append(estimate)  # a cohort that was not drawn has no size, so no weight
            elif failure := _failure(scores):
                outcomes.append(failure)
            else:
                total = np.sum(scores, axis=0)
                outcomes.append(total if self.basis is None else self.basis @ total)
        return outcomes


def _failure(outcomes: Sequence[Floats | str]) -> str | None:
    return next((outcome for outcome in outcomes if isinstance(outcome, str)), None)
