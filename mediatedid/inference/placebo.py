"""The noise of a single treated cluster, borrowed from the control clusters.

Conley and Taber (2011) take it to be distributed like the controls' own, which shows in the
estimates made with each control cluster in the treated one's place. Ferman and Pinto (2019) allow
for unequal sizes, with a variance of A + B / size.
"""

import numpy as np

from .._typing import Floats

#: Candidates for B / A, in units of the typical size.
_RATIOS = np.concatenate([[0.0], np.geomspace(0.02, 50, 24)])


def borrowed_spread(placebos: Floats, sizes: Floats, size: float) -> Floats:
    """Return a covariance's root for a cluster of this size, from a placebo estimate per column.

    Each candidate for B / A counts by its normal likelihood, so that a ratio which the data
    leave open does not pass for known.
    """
    typical, count = np.median(sizes), len(sizes)
    relative = (1 + np.outer(_RATIOS, typical / sizes)) / (1 + _RATIOS * typical / size)[:, None]
    deviations = placebos - placebos.mean(axis=1, keepdims=True)
    variances = np.maximum(deviations**2 @ (1 / relative).T, 1e-300)
    likelihood = -(count * np.log(variances) + np.log(relative).sum(axis=1)) / 2
    weights = np.exp(likelihood - likelihood.max(axis=1, keepdims=True))
    factors = weights @ (1 / relative) / weights.sum(axis=1, keepdims=True)
    return deviations * np.sqrt(factors / (count - 1))
