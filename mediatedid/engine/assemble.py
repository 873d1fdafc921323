"""The joint sampling distribution of a study's cells, and of the sizes that weight them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from ..columns.frame import role_name
from ..errors import InputError, counted
from ..estimators.cells import CellFit, Fitter
from ..findings import Finding
from ..inference.clusters import Clusters
from ..inference.covariances.base import Spread
from ..inference.covariances.fitted import Borrowed
from ..inference.degrees import Carriers, DegreesOfFreedom
from ..inference.estimates import SHARED, Estimates, Influence, median_rule, sparse
from ..inference.stacking import ClusterInfluence, StackedInfluence
from ..inference.wild import CellByArm
from .census import Census


class Assembly:
    """Stacks the cells' stored values and under them each cohort's size, for the covariance.

    Averages weight cells by these sizes and do not depend on their scale, so a unit's influence
    on a size is simply its weight. `ids` are the units that have any influence.
    """

    def __init__(self, fitter: Fitter, fits: Sequence[CellFit], census: Census) -> None:
        self.fitter, self.fits, self.census = fitter, fits, census
        self.size_keys = [fitter.study.size_key(fit.number) for fit in fits]
        used = census.used
        for size in census.sizes.values():
            used[size.clusters] = True
        # The influence values of a lone comparison are in its own order, which saves a sort.
        alone = fits[0].splits[0].by_unit if len(fits) == 1 and not census.sizes else None
        self.ids: Ints = np.flatnonzero(used) if alone is None else alone.clusters
        self.ways = [
            Clusters(None if codes is None else codes[self.ids], len(self.ids))
            for codes in fitter.ways
        ]

    def estimates(self, again: Callable[[float], Floats]) -> tuple[Estimates, Sequence[Finding]]:
        """Return every cell's reported columns, and what the covariance has to say.

        `again` remakes the units' influence values, given their small-sample factor.
        """
        covariance = self.fitter.study.covariance
        splits = [_Stacked(self, split) for split in range(len(self.fits[0].splits))]
        count = sum(len(fit.splits[0].values) for fit in self.fits) + len(self.census.sizes)
        spreads = [covariance.checked_spread(split, count) for split in splits]
        stored = median_rule([self._stored(*pair, again) for pair in zip(splits, spreads)])
        estimates = stored.transform(self._expansion(len(stored.values)))
        completed = replace(
            estimates,
            degrees=covariance.checked_degrees(splits[0]),
            lone=self._lone(),
            floor=self._rounding_noise(estimates),
            wild=covariance.tests(splits[0]),
        )
        return self._turned(completed), spreads[0].findings

    def by_unit(self, split: int, correction: float) -> StackedInfluence:
        """Return the units' influence values, on the usual √n scale."""
        parts = [part for fit in self.fits if (part := fit.splits[split].by_unit) is not None]
        sizes = self.census.sizes.values()
        return StackedInfluence([*parts, *sizes], self.ids, len(self.ids) * correction)

    def _stored(
        self, fit: "_Stacked", spread: Spread, again: Callable[[float], Floats]
    ) -> Estimates:
        """Return the stored values of one sample split, with their covariance."""
        sizes = [size.values.sum() for size in self.census.sizes.values()]
        values = np.concatenate([*(cell.splits[fit.split].values for cell in self.fits), sizes])
        by_unit: Any = partial(again, spread.correction)
        if self.fits[0].splits[0].by_unit is not None:
            by_unit = self.by_unit(fit.split, spread.correction)
        by_cluster = replace(fit.influence(), scale=spread.correction)
        return Estimates(
            values,
            spread.factor,
            DegreesOfFreedom(np.inf),  # the rule is for the reported columns, and comes with them
            lone=np.full(len(values), SHARED),
            floor=np.zeros(len(values)),
            influence=Influence(by_unit, spread.replicates, by_cluster),
            draws=spread.draws,
        )

    def _turned(self, estimates: Estimates) -> Estimates:
        """Turn the sign of the effects in the cells whose treatment falls."""
        directions = np.array([self.fitter.study.cells[fit.number].direction for fit in self.fits])
        if (directions == 1).all():
            return estimates
        sets = self.fitter.estimand.columns().values()
        directed = np.concatenate([[each.directed] * len(each.labels) for each in sets])
        signs = self._for_columns(np.where(directed, directions[:, None], 1.0), 1.0)
        places = np.arange(len(signs))
        turned = estimates.transform(sparse(signs, places, places, len(signs), len(signs)))
        return replace(turned, lone=estimates.lone, floor=estimates.floor)

    @property
    def _width(self) -> int:
        """The number of columns in a cell's row, with its size if it has one."""
        return len(self.fitter.report) + bool(self.census.sizes)

    def _expansion(self, stored: int) -> Any:
        """Return the map from the stored values to each cell's columns, followed by its size."""
        report, count, width = self.fitter.report, len(self.fits), self._width
        cells, (rows, columns) = np.arange(count)[:, None], np.nonzero(report)
        entries = [np.tile(report[rows, columns], count)]
        to, of = [(cells * width + rows).ravel()], [(cells * report.shape[1] + columns).ravel()]
        if self.census.sizes:
            places = {key: place for place, key in enumerate(self.census.sizes)}
            entries.append(np.ones(count))
            to.append(cells[:, 0] * width + width - 1)
            of.append(count * report.shape[1] + np.array([places[key] for key in self.size_keys]))
        return sparse(np.hstack(entries), np.hstack(to), np.hstack(of), count * width, stored)

    def _for_columns(self, by_cell: Any, for_size: float) -> Any:
        """Give each of a cell's columns its entry in `by_cell`, and its size another."""
        table = np.full((len(self.fits), self._width, *np.shape(by_cell)[2:]), for_size)
        table[:, : len(self.fitter.report)] = by_cell
        return table.reshape(-1, *table.shape[2:])

    def _rounding_noise(self, estimates: Estimates) -> Floats:
        """Return the standard errors that are as good as zero.

        A cell's columns share their units, so the largest sets the scale, unless wild weights
        took it beyond the data.
        """
        sizes = np.maximum(np.sqrt(estimates.factor.variances()), 1e-3 * abs(estimates.values))
        scale = sizes.reshape(-1, self._width)[:, : len(self.fitter.report)].max(axis=1)
        scale = np.minimum(scale, [fit.outcomes.magnitude for fit in self.fits])
        return np.asarray(
            np.maximum(estimates.floor, self._for_columns(1e-10 * scale[:, None], 0.0))
        )

    def _lone(self) -> Ints:
        """Number the clusters that hold all of a cell's treated, unless their noise is borrowed."""
        clusters = [None if fit.kept.borrowed else fit.lone for fit in self.fits]
        numbers = {lone: number for number, lone in enumerate(dict.fromkeys(clusters)) if lone}
        marks = [[SHARED if lone is None else numbers[lone]] for lone in clusters]
        return np.asarray(self._for_columns(marks, SHARED))


class _Stacked:
    """One sample split of an assembly, as a covariance sees it; see `FittedStudy`."""

    def __init__(self, assembly: Assembly, split: int) -> None:
        self.ids, self.split = assembly.ids, split
        self.ways: Sequence[Clusters] = assembly.ways
        self._fitter, self._fits, self._census = assembly.fitter, assembly.fits, assembly.census
        self._size_keys = assembly.size_keys
        self.lacks_propensity = any(fit.remarks.outcome_only for fit in self._fits)
        self.leaves_out_exactly = self._fitter.leaves_out_exactly
        self._sizes = [
            [_by_cluster(size, codes) for size in self._census.sizes.values()]
            for codes in self._fitter.ways
        ]

    def influence(self, way: int = 0) -> StackedInfluence:
        """Return each cluster's influence on the stored values."""
        cells = [fit.splits[self.split].by_cluster[way] for fit in self._fits]
        return StackedInfluence([*cells, *self._sizes[way]], self.ways[way].names(self.ids))

    def column(self, source: object) -> Floats:
        """Return each unit's value of a column, which none may lack."""
        values = self._fitter.study.data.numbers(source)[self.ids]
        if lacking := int((~np.isfinite(values)).sum()):
            raise InputError(
                f"The covariance needs {role_name(source, 'a column')!r}, which is missing for "
                f"{counted(lacking, self._fitter.study.data.noun)}. Fill it in, or use subset=."
            )
        return values

    def sizes(self, way: int) -> list[ClusterInfluence]:
        """Return each cluster's part in each cohort's size."""
        return self._sizes[way]

    def carriers(self) -> Carriers:
        """Return the sources of each cell, and how unevenly their clusters carry it."""
        if not self._fitter.study.covariance.assumes_independence:
            raise TypeError(
                "carriers() counts units or clusters as independent. Set assumes_independence if "
                "they are. If not, return DegreesOfFreedom(n) for n + 1 independent blocks."
            )
        census, fits = self._census, self._fits
        places = {key: place for place, key in enumerate(census.arms)}
        loadings = np.zeros((len(fits), len(places)))
        for row, fit in zip(loadings, fits):
            row[[places[key] for key in census.arms_of_cells[fit.number]]] = 1.0
        return Carriers(
            list(census.arms.values()),
            loadings,
            np.array([fit.uneven for fit in fits]),
            np.array([[len(p.clusters) for p in fit.splits[0].by_cluster[:2]] for fit in fits]),
            len(self._fitter.estimand.columns()["params"].labels),
            bool(census.sizes),
            np.array([max((way.dependence for way in f.kept.leverage), default=1.0) for f in fits]),
        )

    def resampler(self) -> "_Resampler":
        """Return the cells' refits, with the sizes."""
        refits = [fit.kept.refit for fit in self._fits if fit.kept.refit is not None]
        assert len(refits) == len(self._fits), "The covariance must declare that it resamples."
        return _Resampler(self.ids, self.ways[0], refits, list(self._census.sizes.values()))

    def borrowed(self) -> list[tuple[Hashable, Borrowed]]:
        """Return what each cell has borrowed."""
        cells, fits = self._fitter.study.cells, self._fits
        return [(cells[fit.number].cohort, fit.kept.borrowed) for fit in fits if fit.kept.borrowed]

    def by_arm(self) -> tuple[list[CellByArm], Floats]:
        """Return each cell's influence and weights by arm, and the map to its columns."""
        sizes, cells = dict(zip(self._census.sizes, self._sizes[0])), []
        for fit, key in zip(self._fits, self._size_keys):
            from_treated = fit.kept.from_treated
            assert from_treated is not None, "The covariance must declare that it splits arms."
            influence, weights = fit.splits[0].by_cluster[0], self._census.weights[fit.number]
            cells.append(CellByArm(influence, from_treated, weights, sizes.get(key)))
        return cells, self._fitter.report


def _by_cluster(units: ClusterInfluence, codes: Ints | None) -> ClusterInfluence:
    if codes is None:
        return units
    clusters = Clusters(codes[units.clusters], len(units.clusters))
    return ClusterInfluence(clusters.names(units.clusters), clusters.total(units.values))


@dataclass
class _Resampler:
    """Refits every cell and size; see `Resampler`."""

    ids: Ints
    clusters: Clusters
    cells: Sequence[Callable[[Sequence[Ints]], list[Floats | str]]]
    sizes: Sequence[ClusterInfluence]

    def resample(self, draws: Sequence[Ints]) -> list[Floats | str]:
        """Return the stored values in each draw, or the cause of its first failure."""
        outcomes: list[Floats | str] = []
        for counts, cells in zip(draws, zip(*(refit(draws) for refit in self.cells))):
            failures = [cause for cause in cells if isinstance(cause, str)]
            sizes = [weights @ counts[ids] for ids, weights in self.sizes]
            outcomes.append(failures[0] if failures else np.concatenate([*cells, *sizes]))
        return outcomes
