"""The jackknife of averages over a regression's cells, exact for every treated cluster."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._typing import Floats
from ...engine.assemble import Assembly
from ...inference.estimates import Estimates

#: With more treated clusters, each moves its cohort's size too little to be worth following.
_MOST_REPLICATES = 100


class RegressionAssembly(Assembly):
    """Follows the removal of each of a few treated clusters exactly, and not only of the large.

    A regression's cells are exact already, so the average then equals that of a refit.
    """

    def _split(self, split: int, again: Callable[[], Floats]) -> Estimates:
        estimates = super()._split(split, again)
        if not self._sizes or len(self._ways) > 1 or self._covariance.linearization != "jackknife":
            return estimates
        clusters = self._fitter.study.cluster_of_units()
        treated = np.unique(np.concatenate([clusters[ids] for ids, _ in self._sizes.values()]))
        if len(treated) > _MOST_REPLICATES:
            return estimates
        influence, of_units = estimates.influence, clusters[self.ids]
        assert influence is not None
        assert influence.by_cluster is not None
        replicates = np.where(np.isin(of_units, treated), treated.searchsorted(of_units), -1)
        return replace(
            estimates,
            factor=influence.by_cluster.factor(treated, 0),
            influence=replace(influence, replicates=replicates),
        )
