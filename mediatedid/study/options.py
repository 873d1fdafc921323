"""The keywords that the fits share, checked and turned into the engine's options."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._arguments import check_keywords, choice, fraction, whole_number
from .._parallel import Workers, fixed_seed
from ..errors import InputError
from ..inference.covariances.base import Covariance, Eif, Jackknife, Sandwich
from ..inference.covariances.bootstrap import Bootstrap
from ..inference.covariances.conley_taber import ConleyTaber
from ..inference.wild import Wild
from ..working.base import OddsOptions, Weighting
from ..working.families import Link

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
WeightingOption = Literal["likelihood", "balancing"]
Seed = int | np.random.Generator | None

COVARIANCES = {kind.name: kind for kind in (Jackknife, Sandwich, Eif, Bootstrap, Wild, ConleyTaber)}
_SPELLINGS = {
    "cluster": "jackknife",
    "ferman-pinto": "conley-taber",
    "conley_taber": "conley-taber",
}
_SHORTEST_ARRAY = 5  # a shorter list names ways of clustering; a longer one has a cluster per row


def covariance(
    method: str, cov_type: str, use_t: bool | None, reps: int, seed: Seed, workers: Workers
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
    if choice("cov_type", cov_type, COVARIANCES) == "eif" and method != "dr":
        raise InputError(
            f"cov_type='eif' treats the working models as known, which is not valid for "
            f"method={method!r}. Use 'jackknife', 'sandwich' or 'bootstrap'."
        )
    kind, use_t = COVARIANCES[cov_type], choice("use_t", use_t, (None, False, True))
    if use_t is not None and not kind.uses_t:
        raise InputError(
            f"cov_type={cov_type!r} uses neither t nor the normal distribution. Drop use_t=."
        )
    return kind(whole_number("reps", reps, kind.fewest_reps), fixed_seed(seed), workers, use_t)


def clusters(cluster: Any, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> list[Any] | None:
    """Return a column name or an array for each way of clustering; None if none was chosen."""
    if cluster is False:
        return []
    if cov_kwds:
        check_keywords(cov_kwds, ["groups"], "cov_kwds")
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


def odds(
    link: Link,
    method: str,
    *,
    reweights: bool,
    weighting: WeightingOption | None,
    trim: float | None,
    normalize: bool = False,
) -> OddsOptions:
    """Check how the controls are to be weighted.

    The odds fall back on balancing weights unless the user has chosen how to treat them, or a
    method that rests on them more than "dr" does. A method without weights still has them for
    its diagnostics.
    """
    choice("weighting", weighting, (None, "likelihood", "balancing"))
    asked = {
        "normalize": choice("normalize", normalize, (False, True)),
        "trim": trim,
        "weighting": weighting,
    }
    given = [name for name, value in asked.items() if value]
    if given and not reweights:
        raise InputError(
            f"{given[0]}= acts on propensity weights, which method={method!r} does not use."
        )
    rule: Weighting = "likelihood" if given or (reweights and method != "dr") else "automatic"
    # Only high probabilities harm effects on the treated, so 0.01 can only mean 0.99.
    limit = max(fraction("trim", trim), 1 - trim) if trim else None
    return OddsOptions(link, weighting or rule, limit, asked=weighting is not None)
