"""The omitted-variable bound of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis.

The direct effect is an effect on the treated given (M, X). A confounder that explains the share
cf_y of the residual variance σ² and the share cf_d of the variance of the Riesz representer
biases it by at most |ρ| √(cf_y · cf_d / (1 - cf_d)) · √(σ² ν²), with ν² the representer's second
moment. That bias lies in τ(0,1), so it moves the indirect effect equally the other way.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..inference.estimates import Estimates, median_rule, sparse
from ..working.base import WorkingModels
from ..working.means import Mean, Score, value
from ..working.quantity import Quantity
from ..working.sample import CONTROL, TREATED, Sample
from .base import Analysis, Columns, Log
from .natural import NaturalEffects

TITLE = "Sensitivity Analysis"
# From τ(0,0), the two bounds of τ(0,1) and τ(1,1) to the bounds of both effects.
_CONTRASTS = np.array([[-1, 1, 0, 0], [-1, 0, 1, 0], [0, 0, -1, 1], [0, -1, 0, 1]], dtype=float)


class Strength(NamedTuple):
    """What an observed covariate explains, and how far including it moves the direct effect."""

    cf_y: float
    cf_d: float
    rho: float
    change_in_direct: float


def moments(models: WorkingModels) -> tuple[Mean, Mean]:
    """Return σ² / P(G = 1) and ν² · P(G = 1), which are means per treated unit."""
    sample, last = models.sample, models.last
    fitted = (models.untreated(last, CONTROL), models.treated())
    residuals = [models.outcome(arm) - fitted[arm] for arm in (CONTROL, TREATED)]
    variance = Mean(sample, *(residual * residual for residual in residuals))
    odds = models.control_odds(last)
    one = Quantity(TREATED, np.ones(len(sample.arms[TREATED])))
    treated_odds = models.odds(last, TREATED)
    # Balancing weights say nothing sound about the odds among the treated.
    modelled = models.options.trim is None and models.named(last) not in models.balanced
    if modelled and np.isfinite(treated_odds.values).all():
        debiased = Mean(sample, one + treated_odds * 2.0, odds * odds * -1.0)
        if debiased.value > 1:  # as ν² · P(G = 1) must be
            return variance, debiased
    return variance, Mean(sample, one, odds * odds)


def scale_gradient(variance: float, riesz: float) -> tuple[float, float]:
    """Return the gradient of √(σ² ν²). Being homogeneous of degree one, it gives the value too."""
    twice = 2 * float(np.sqrt(variance * riesz)) or 1.0
    return riesz / twice, variance / twice


def strength(cf_y: Any, cf_d: Any, rho: float) -> Any:
    """Return the factor by which a confounder's shares scale the bias bound."""
    return abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d))


def bounds(splits: Sequence[Estimates], factors: Floats) -> Estimates:
    """Return each row's lower and upper bound of the indirect effect, then of the direct effect.

    A row of a split holds τ(0,0), τ(0,1), τ(1,1) and √(σ² ν²), and has its own factor.
    """
    blocks = np.zeros((len(factors), 4, 4))
    blocks[:, range(4), [0, 1, 1, 2]] = 1.0
    blocks[:, 1, 3], blocks[:, 2, 3] = -factors, factors
    shift = _block_diagonal(blocks)
    ladders = median_rule([split.transform(shift) for split in splits])
    return ladders.transform(_block_diagonal(np.broadcast_to(_CONTRASTS, blocks.shape)))


def _block_diagonal(blocks: Floats) -> Any:
    block, row, column = np.nonzero(blocks)
    size = 4 * len(blocks)
    return sparse(blocks[block, row, column], 4 * block + row, 4 * block + column, size, size)


def benchmark(estimator: NaturalEffects, long: WorkingModels, short: WorkingModels) -> Strength:
    """Measure an observed covariate's strength from models with and without it."""
    (variance, riesz), (short_variance, short_riesz) = (
        [mean.value for mean in moments(models)] for models in (long, short)
    )
    residual_gain, riesz_gain = short_variance - variance, riesz - short_riesz
    full, reduced = (value(estimator.untreated_mean(m, m.last)) for m in (long, short))
    bias, rho = full - reduced, 1.0  # of the direct effect, without the covariate
    if residual_gain > 0 and riesz_gain > 0:
        rho = float(np.clip(bias / np.sqrt(residual_gain * riesz_gain), -1, 1))
    cf_y = residual_gain / variance if variance else 1.0
    cf_y, cf_d = np.clip([cf_y, riesz_gain / short_riesz], 0, 1)
    return Strength(cf_y, cf_d, rho, -bias)


def bounding_columns(widths: Mapping[str, int]) -> dict[str, Columns]:
    """Return named sets of so many scores each, as they are. All but "params" are bounds."""
    ends = np.cumsum(list(widths.values()))
    parts = zip(widths, np.split(np.eye(ends[-1]), ends[:-1]))
    return {
        name: Columns(pd.RangeIndex(len(rows)), rows, name != "params", directed=name == "params")
        for name, rows in parts
    }


def benchmark_widths(groups: int) -> dict[str, int]:
    """Return the sets that hold some groups' `Strength`, and last a count to divide them by."""
    return {**dict.fromkeys(["params", *Strength._fields[:-1]], groups), "count": 1}


def benchmark_scores(strengths: Sequence[Strength]) -> Floats:
    """Lay some groups' strengths out as `benchmark_widths` has them."""
    return np.append(np.roll(np.transpose(strengths), 1, axis=0).ravel(), 1.0)


class _Bounding(Analysis):
    """Named sets of scores, of which all but the first add up whatever a comparison's sign."""

    title, sides = TITLE, NaturalEffects().sides

    def __init__(self, estimator: NaturalEffects, widths: Mapping[str, int]) -> None:
        self._estimator, self._columns = estimator, bounding_columns(widths)
        ends = np.cumsum(list(widths.values()))
        self.unsigned = tuple(range(ends[0], ends[-1]))

    def columns(self) -> Mapping[str, Columns]:
        """Return the scores as they are."""
        return self._columns


class Confounding(_Bounding):
    """τ(0,0), τ(0,1) and τ(1,1), and the "scale" √(σ² ν²) of the bound on τ(0,1)'s bias."""

    def __init__(self, estimator: NaturalEffects) -> None:
        super().__init__(estimator, {"params": 3, "scale": 1})
        self._gradient: tuple[float, float] | None = None

    def bind(self, sample: Sample) -> tuple[Sample, Analysis]:
        """Give each sample a gradient of its own, which its resamples keep."""
        return sample, copy(self)

    def scores(self, models: WorkingModels, log: Log | None) -> Iterable[Score]:
        """Return the three means and the scale."""
        ladder = self._estimator(models)
        variance, riesz = moments(models)
        if log is not None or self._gradient is None:
            self._gradient = scale_gradient(variance.value, riesz.value)
        scale = [variance * self._gradient[0], riesz * self._gradient[1]]
        return [ladder[0], ladder[-2], ladder[-1], scale]


class Benchmarks(_Bounding):
    """The strength of each group of covariates, without a standard error.

    "params" has the changes in the direct effect. Divide the other sets by "count".
    """

    def __init__(self, estimator: NaturalEffects, groups: Sequence[Sequence[str]]) -> None:
        super().__init__(estimator, benchmark_widths(len(groups)))
        self._groups = groups

    def scores(self, models: WorkingModels, log: Log | None) -> Iterable[Score]:
        """Return each number as a constant."""
        found = [
            benchmark(self._estimator, models, models.without(group)) for group in self._groups
        ]
        numbers = benchmark_scores(found)
        treated = len(models.sample.arms[TREATED])
        return [[Mean(models.sample, Quantity(TREATED, np.full(treated, n)))] for n in numbers]
