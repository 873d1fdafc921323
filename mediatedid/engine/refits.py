"""Exact refits of a result, each without one cluster or unit."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._parallel import Workers
from .._typing import Ints
from ..errors import MediatedDiDError
from ..inference.covariances.base import Covariance
from ..study.study import Study
from ..working.sample import CONTROL, TREATED
from .estimation import Estimation
from .state import crossed


@dataclass(frozen=True)
class Refit:
    """The estimates without one cluster, or else the cause of the `failure`.

    `warned` has what other libraries, such as a learner's, warned of meanwhile.
    """

    estimates: pd.Series | None = None
    failure: str = ""
    cells_skipped: int = 0
    warned: tuple[str, ...] = ()


class _Unreported(Covariance):
    """The cheapest covariance, for refits of which only the estimates are read."""

    name, linearization = "eif", "eif"

    def check_treated(self, *, single: bool) -> None:
        """Accept a single treated cluster, which gives an estimate."""


class _UnreportedForOneTreated(_Unreported):
    """The same for a fit that did without propensities, as its refits then must."""

    single_treated = True


def clusters_in_use(estimation: Estimation, study: Study) -> tuple[Ints, Ints]:
    """Return the codes of the clusters that entered a fit, and of those with treated units."""
    used, treated = np.zeros((2, len(study.data.labels)), dtype=bool)
    for number in estimation.fitted.cell_numbers:
        for comparison, sample, _ in study.samples(number):
            used[sample.ids] = True
            treated[sample.arms[TREATED].ids] = True
            if comparison.group.count_as_treated:
                treated[sample.arms[CONTROL].ids] = True
    codes = study.cluster_of_units()
    return np.unique(codes[used]), np.unique(codes[treated])


def refit_without(estimation: Estimation, cluster: int) -> Refit:
    """Return what a result shows once the cluster with this code is left out."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            state = estimation.refit(partial(_without, cluster=cluster))
        except MediatedDiDError as error:
            return Refit(failure=str(error))
    values = state.estimates.values[state.places("params").ravel()]
    return Refit(
        pd.Series(values, crossed(state.rows, state.columns["params"])),
        cells_skipped=state.description.cells_skipped,
        warned=tuple(dict.fromkeys(str(warning.message) for warning in caught)),
    )


def _without(study: Study, cluster: int) -> Study:
    fitted = study.covariance
    kind = _UnreportedForOneTreated if fitted.single_treated else _Unreported
    covariance = kind(
        seed=fitted.seed, workers=Workers(1, False), use_t=False, clusters=fitted.clusters
    )
    return replace(study.without_cluster(cluster), covariance=covariance)
