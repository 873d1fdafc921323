"""The noise of a single treated cluster, borrowed from the controls (Conley and Taber, 2011).

Each control cluster takes the treated one's place in turn, and the spread of those placebo
estimates is the noise of a whole cluster. The treated may be only a part of theirs, or more
unevenly weighted. What that adds is read from the spread of units within the control clusters.
A curve rests on the treated near each value, who may be fewer than any placebo's, so there their
own spread sets a floor. So it does where slopes are fitted within the treated cluster.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ..._parallel import Workers
from ..._typing import Floats
from ...description import Line, Resampling
from ...errors import EstimationError
from ...features import Feature
from ...thresholds import TOO_FEW
from ..degrees import DegreesOfFreedom
from ..factor import FIRST, CovarianceFactor
from ..sizes import size_factors
from ..stacking import ClusterInfluence, StackedInfluence, add, in_order
from .base import Covariance, Spread
from .clustered import ONE_WAY, Clustered
from .fitted import Borrowed, ClusterFit, FittedCell, FittedStudy

_MOST_PLACEBOS = 200  # more would cost time and add little


class ConleyTaber(Clustered):
    """For one treated cluster, assumed as noisy as a control cluster of its size."""

    name, title = "conley-taber", "Conley–Taber"
    note = "The treated cluster is taken to be as noisy as a control of its size."
    linearization, single_treated = "jackknife", True
    lacks: ClassVar[Mapping[Feature, str]] = ONE_WAY

    @classmethod
    def summary_lines(cls, options: Mapping[str, Any], draws: Resampling | None) -> list[Line]:
        """Say what the intervals assume."""
        assumption = "the treated cluster is as noisy as a control cluster of its size"
        return [("Intervals", f"assume that {assumption}; the outcome model is used alone")]

    def leaves_out(self, fit: FittedStudy) -> bool:
        """Never leave out the one treated cluster."""
        return False

    def for_checks(self) -> Covariance:
        """Borrow for the checks too."""
        return replace(self, use_t=None, workers=Workers(1, False))

    def borrow(self, cell: FittedCell) -> Borrowed:
        """Return the noise of the treated cluster as a whole, and that of its units beyond it."""
        by_cluster = self._placebos(cell)
        clusters, placebos = np.array(list(by_cluster)), list(by_cluster.values())
        deviations = np.array([placebo.values for placebo in placebos]).T
        deviations -= deviations.mean(axis=1, keepdims=True)
        factors = size_factors(deviations, cell.sizes[clusters], cell.sizes[cell.treated_cluster])
        # Cohorts or arms in one cluster have the same placebos, which cancel between them.
        carried = np.zeros_like(factors) if cell.shares_its_cluster else factors
        # In units of one member's variance: the treated mean's, less what the placebos carry.
        actual = cell.actual()
        lacking = _noise(actual.shares) - np.mean(carried * [_noise(p.shares) for p in placebos])
        seen = sum(_spread_within(placebo.shares) for placebo in placebos)
        units = in_order(add([placebo.units for placebo in placebos]))
        scale = np.sqrt(lacking / seen) if min(lacking, seen) > 1e-9 else 0.0
        units = ClusterInfluence(units.clusters, units.values * scale)
        if cell.local:
            within = np.array([_variances(placebo.units) for placebo in placebos]).T
            counted = np.mean(carried * within, axis=1) + _variances(units)
            units = in_order(add([units, _beyond(actual.units, counted)]))
        whole = deviations * np.sqrt(factors / (len(clusters) - 1))
        return Borrowed(ClusterInfluence(clusters, whole), units)

    def spread(self, fit: FittedStudy) -> Spread:
        """Add the borrowed noise. That of a cluster is common to all cohorts; its units' is not."""
        of_controls, borrowed = super().spread(fit), fit.borrowed()
        groups, cells = zip(*borrowed)
        offsets = {group: place for place, group in enumerate(dict.fromkeys(groups))}
        width = 1 + max(int(cell.units.clusters[-1]) for cell in cells)
        units_apart = [
            cell.units._replace(clusters=cell.units.clusters.astype(np.intp) + width * offsets[g])
            for g, cell in borrowed
        ]
        none = np.empty(0, dtype=np.intp)
        sizes = len(of_controls.factor.root) - sum(len(cell.units.values) for cell in cells)
        no_noise = [ClusterInfluence(none, np.empty((1, 0)))] * sizes
        factors = [of_controls.factor]
        for parts in ([cell.clusters for cell in cells], units_apart):
            columns = np.unique(np.concatenate([part.clusters for part in parts]))
            factors.append(StackedInfluence([*parts, *no_noise], columns).factor(none, FIRST))
        factor = CovarianceFactor.sum([factors[0], CovarianceFactor.sum(factors[1:])])
        return of_controls._replace(factor=factor)

    def degrees(self, fit: FittedStudy) -> DegreesOfFreedom:
        """Count the placebos, less their mean and the slope in size."""
        return DegreesOfFreedom(
            min(len(cell.clusters.clusters) for _, cell in fit.borrowed()) - 2.0
        )

    def _placebos(self, cell: FittedCell) -> dict[int, ClusterFit]:
        candidates = np.setdiff1d(np.flatnonzero(cell.sizes), [cell.treated_cluster])
        found = {}
        for cluster in candidates[:: 1 + (len(candidates) - 1) // _MOST_PLACEBOS].tolist():
            with suppress(EstimationError):
                found[cluster] = cell.placebo(cluster)
        if len(found) < TOO_FEW:
            raise EstimationError(
                f"cov_type={self.name!r} needs at least {TOO_FEW} control clusters that can stand "
                f"in for the treated one, and there are {len(found)}."
            )
        return found


def _variances(units: ClusterInfluence) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", units.values, units.values))


def _beyond(units: ClusterInfluence, counted: Floats) -> ClusterInfluence:
    """Shrink each estimate's influence values to the variance that is not yet `counted`."""
    variances = _variances(units)
    share = np.maximum(variances - counted, 0) / np.where(variances > 0, variances, 1.0)
    return ClusterInfluence(units.clusters, units.values * np.sqrt(share)[:, None])


def _noise(means: Sequence[Floats]) -> float:
    """Return the variance that units of variance one give some means, from their shares in each."""
    return sum(float(shares @ shares) for shares in means)


def _spread_within(means: Sequence[Floats]) -> float:
    """Return the sum of squared influence values to expect from units of variance one."""
    return sum(float(shares**2 @ (1 - 2 * shares + shares @ shares)) for shares in means)
