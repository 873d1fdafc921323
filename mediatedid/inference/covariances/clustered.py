"""Covariances that take clusters as independent, and the three that have a closed form.

With ψ a cluster's influence, the covariance is c² Σ ψ ψ' over the G clusters. The small-sample
factor c² is (G - 1) / G for the jackknife, and otherwise G / (G - 1), or 1 if the clusters are
units. Two-way clustering adds the covariances of both variables, and takes away that of their
intersection (Cameron, Gelbach and Miller, 2011).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..._parallel import Workers
from ..._typing import Ints
from ...features import Feature
from ...thresholds import JACKKNIFE_LOST_DEGREES, LARGE_COHORT_SHARE
from ..clusters import Clusters
from ..degrees import DegreesOfFreedom, by_design, on_average
from ..factor import CovarianceFactor
from ..influence import Linearization
from .base import Covariance, Spread
from .fitted import FittedStudy

#: With more treated clusters, each moves its cohort's size too little to be worth following.
_MOST_REPLICATES = 100
ONE_WAY = {
    Feature.TWO_WAY_CLUSTERS: "it takes clusters as independent wholes, which two crossing ways do "
    "not give"
}


class Clustered(Covariance):
    """Sums the squares of independent clusters' influence values."""

    lacks: ClassVar[Mapping[Feature, str]] = {}
    assumes_independence = True
    #: The degrees of freedom that estimating the means costs.
    lost_degrees: ClassVar[float] = 1.0

    def spread(self, fit: FittedStudy) -> Spread:
        """Return the sum over each way's clusters, of which a few may be replicates."""
        factors, replicates = [], None
        for way, clusters in enumerate(fit.ways):
            influence = replace(fit.influence(way), scale=self._correction(clusters))
            exact = self._followed_exactly(fit, way)
            factors.append(influence.factor(exact, way))
            if len(exact) and len(fit.ways) == 1:
                of_units = clusters.spread(influence.clusters)
                replicates = np.where(np.isin(of_units, exact), exact.searchsorted(of_units), -1)
        return Spread(CovarianceFactor.sum(factors), self._correction(fit.ways[0]), replicates)

    def degrees(self, fit: FittedStudy) -> DegreesOfFreedom:
        """Return the rule that ``use_t`` asks for. No estimate gets over clusters less one."""
        usual = min(clusters.df for clusters in fit.ways[:2])
        if self.use_t is None:
            return by_design(fit.carriers(), usual, self.lost_degrees)
        return on_average(fit.carriers(), usual) if self.use_t else DegreesOfFreedom(usual)

    def for_checks(self) -> Covariance:
        """Test the checks by the jackknife, which needs no draws and errs on the wide side."""
        return Jackknife(clusters=self.clusters, workers=Workers(1, False))

    def leaves_out(self, fit: FittedStudy) -> bool:
        """Whether some cell's influence values are those of leaving a cluster out."""
        kind = self.linearization_of(outcome_only=fit.lacks_propensity, leans_on_few=False)
        return kind == "jackknife"

    def _followed_exactly(self, fit: FittedStudy, way: int) -> Ints:
        """Return the clusters whose removal averages must follow exactly, as replicates.

        Those with a large share of a cohort move its weight too far for a first-order formula.
        Where the cells are exact already, all of a few treated clusters are followed, so that an
        average's jackknife equals that of refits.
        """
        if not self.leaves_out(fit) or not (sizes := fit.sizes(way)):
            return np.empty(0, dtype=int)
        if fit.leaves_out_exactly and len(fit.ways) == 1:
            treated = np.unique(np.concatenate([size.clusters for size in sizes]))
            if len(treated) <= _MOST_REPLICATES:
                return treated
        large = [names[w[0] > LARGE_COHORT_SHARE * w.sum()] for names, w in sizes]
        return np.unique(np.concatenate(large))

    def _correction(self, clusters: Clusters) -> float:
        """Return the small-sample factor c."""
        count = clusters.count
        if self.linearization == "jackknife":
            return float(np.sqrt((count - 1) / count))
        return 1.0 if clusters.codes is None else float(np.sqrt(count / (count - 1)))


class Jackknife(Clustered):
    """Leaves out each cluster, in closed form. Its errors are on the wide side."""

    name, title, note = "jackknife", "Jackknife", ""
    linearization = "jackknife"
    lost_degrees, credits_size = JACKKNIFE_LOST_DEGREES, True


class Sandwich(Clustered):
    """The stacked estimating equations, so that each working model's error counts."""

    name, title, note = "sandwich", "Sandwich", ""
    linearization = "sandwich"


class Eif(Clustered):
    """The paper's: the variance of the efficient influence function, given the working models."""

    name, title, note = "eif", "Influence-function", ""
    linearization = "eif"

    def linearization_of(self, *, outcome_only: bool, leans_on_few: bool) -> Linearization:
        """Count the outcome model's error where no weights make up for it."""
        return "jackknife" if outcome_only else "eif"
