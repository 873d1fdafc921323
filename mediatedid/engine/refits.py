"""Exact refits of a result, each without one cluster or unit."""

from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from .._parallel import Workers
from ..errors import MediatedDiDError
from ..inference.covariances.clustered import Clustered
from ..study.study import Study
from .estimation import Estimation
from .state import crossed


@dataclass(frozen=True)
class Refit:
    """The estimates without one cluster, or else the cause of the `failure`."""

    estimates: pd.Series | None = None
    failure: str = ""
    cells_skipped: int = 0


class _Unreported(Clustered):
    """The cheapest covariance, for refits of which only the estimates are read."""

    name, linearization = "eif", "eif"


class _UnreportedForOneTreated(_Unreported):
    """The same for a fit that did without propensities, as its refits then must."""

    single_treated = True


def refit_without(estimation: Estimation, cluster: int) -> Refit:
    """Return what a result shows once the cluster with this code is left out."""
    try:
        state = estimation.refit(partial(_without, cluster=cluster))
    except MediatedDiDError as error:
        return Refit(failure=str(error))
    values = state.estimates.values[state.places("params").ravel()]
    return Refit(
        pd.Series(values, crossed(state.rows, state.columns["params"])),
        cells_skipped=state.description.cells_skipped,
    )


def _without(study: Study, cluster: int) -> Study:
    fitted = study.covariance
    kind = _UnreportedForOneTreated if fitted.single_treated else _Unreported
    covariance = kind(
        seed=fitted.seed, workers=Workers(1, False), use_t=False, clusters=fitted.clusters
    )
    return replace(study.without_cluster(cluster), covariance=covariance)
