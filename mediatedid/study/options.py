"""The keywords on inference that the fits share, checked and turned into a covariance."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from .. import limits
from .._arguments import check_keywords, choice, whole_number
from .._parallel import Workers, fixed_seed
from ..errors import InputError
from ..inference.covariances import COVARIANCES, Covariance

CovType = Literal[
    "jackknife",
    "sandwich",
    "eif",
    "bootstrap",
    "wild",
    "conley-taber",
    "cluster",
    "conley_taber",
    "ferman-pinto",
]
Seed = int | np.random.Generator | None

_SPELLINGS = {
    "cluster": "jackknife",
    "ferman-pinto": "conley-taber",
    "conley_taber": "conley-taber",
}
_SHORTEST_ARRAY = 5  # a shorter list names ways of clustering; a longer one has a cluster per row


def covariance(
    cov_type: str,
    cov_kwds: Mapping[str, Any] | None,
    use_t: bool | None,
    reps: int,
    seed: Seed,
    workers: Workers,
) -> Covariance:
    """Check the choice of covariance, in our spelling or statsmodels'."""
    if isinstance(cov_type, str):
        cov_type = _SPELLINGS.get(cov_type, cov_type)
        if re.fullmatch(r"(?i)hc[0-3]|cr[0-3]|robust|nonrobust", cov_type):
            raise InputError(
                f"cov_type={cov_type!r} is not one of {', '.join(map(repr, COVARIANCES))}. All of "
                "ours are robust to heteroskedasticity: the default, 'jackknife', corresponds to "
                "HC3 and 'sandwich' to HC0, or with cluster= to CR3 and CR1."
            )
    kind, given = COVARIANCES[choice("cov_type", cov_type, COVARIANCES)], cov_kwds or {}
    check_keywords(given, ["groups", *kind.keywords], "cov_kwds")
    if lacking := [name for name in kind.keywords if name not in given]:
        raise InputError(f"cov_type={cov_type!r} needs {', '.join(lacking)} in cov_kwds.")
    options = {name: given[name] for name in kind.keywords}
    for name, option in options.items():
        if not isinstance(option, str | int | float | np.number):  # tables and files quote it
            raise InputError(f"In cov_kwds, {name} takes a number, a word or a column's name.")
    most_draws = limits.REFITS if kind.resamples else limits.DRAWS
    return kind(
        reps=most_draws.check(whole_number("reps", reps, kind.fewest_reps), "reps="),
        seed=fixed_seed(seed),
        workers=workers,
        use_t=choice("use_t", use_t, (None, False, True)),
        options=options,
    )


def clusters(cluster: Any, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> list[Any] | None:
    """Return a column name or an array for each way of clustering; None if none was chosen."""
    if cluster is False:
        return []
    if cov_kwds and "groups" in cov_kwds:
        if cluster is not None:
            raise InputError("Give the clusters once: as cluster= or in cov_kwds, not both.")
        cluster = cov_kwds["groups"]
    if cluster is None:
        if cov_type == "cluster":
            raise InputError("cov_type='cluster' needs cluster= or cov_kwds={'groups': ...}.")
        return None
    if isinstance(cluster, pd.DataFrame):
        ways = [column for _, column in cluster.items()]
    elif isinstance(cluster, np.ndarray) and cluster.ndim == 2:
        ways = list(cluster.T)
    elif isinstance(cluster, list | tuple) and len(cluster) < _SHORTEST_ARRAY:
        ways = list(cluster)
    else:
        ways = [cluster]
    if not 1 <= len(ways) <= 2:
        raise InputError(
            f"cluster= takes one or two columns, as in ['firm', 'state'], not {len(ways)}."
        )
    return ways
