"""The omitted-variable bound of Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis.

The direct effect is an effect on the treated given (M, X). A confounder that explains the share
cf_y of the residual variance σ² and the share cf_d of the variance of the Riesz representer
biases it by at most |ρ| √(cf_y · cf_d / (1 - cf_d)) · √(σ² ν²), with ν² the representer's second
moment. That bias lies in τ(0,1), so it moves the indirect effect equally the other way.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..estimators.means import Mean, Score
from ..estimators.natural import NaturalEffects, control_odds
from ..inference.estimates import Estimates, median_rule
from ..matrices.sample import CONTROL, TREATED
from ..working.base import WorkingModels
from ..working.quantity import Quantity

# The places of τ(0,1), σ² and ν² among the five elements.
CROSS_WORLD, RESIDUAL, RIESZ = 1, 3, 4


@dataclass(frozen=True)
class Elements:
    """Scores of τ(0,0), τ(0,1), τ(1,1) and, up to factors that cancel, σ² and ν²."""

    estimator: NaturalEffects

    def __call__(self, models: WorkingModels) -> list[Score]:
        """Return the five scores."""
        sample, last, trim = models.sample, models.last, self.estimator.trim
        ladder = self.estimator(models)
        fitted = (models.untreated(last, CONTROL), models.treated())
        residuals = [models.outcome(arm) - fitted[arm] for arm in (CONTROL, TREATED)]
        # Both are means per treated unit: σ² / P(G = 1) and ν² · P(G = 1).
        variance = Mean(sample, *(residual * residual for residual in residuals))
        odds = control_odds(models, last, trim)
        one = Quantity(TREATED, np.ones(len(sample.arms[TREATED])))
        riesz = Mean(sample, one, odds * odds)
        own = models.odds(last, TREATED)
        if trim is None and np.isfinite(own.values).all():
            debiased = Mean(sample, one + own * 2.0, odds * odds * -1.0)
            riesz = debiased if debiased.value > 1 else riesz  # ν² · P(G = 1) exceeds 1
        return [ladder[0], ladder[-2], ladder[-1], [variance], [riesz]]


def strength(cf_y: Any, cf_d: Any, rho: float) -> Any:
    """Return the factor by which a confounder's shares scale the bias bound."""
    return abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d))


def bounds(splits: Sequence[Estimates], factor: float) -> Estimates:
    """Return the lower and upper bounds of the indirect effect, then of the direct effect."""
    ladders = []
    for split in splits:
        scale = np.sqrt(split.values[RESIDUAL] * split.values[RIESZ])
        # √(σ² ν²) is homogeneous of degree one, so its gradient also gives its value.
        bias = np.zeros(5)
        bias[RESIDUAL:] = factor * split.values[[RIESZ, RESIDUAL]] / (2 * scale or 1.0)
        untreated, cross, observed = np.eye(5)[:RESIDUAL]
        ladders.append(split.transform(np.array([untreated, cross - bias, cross + bias, observed])))
    contrasts = [[-1, 1, 0, 0], [-1, 0, 1, 0], [0, 0, -1, 1], [0, -1, 0, 1]]
    return median_rule(ladders).transform(np.array(contrasts, dtype=float))


def benchmark(long: Sequence[Estimates], short: Sequence[Estimates]) -> dict[str, float]:
    """Measure an observed covariate's strength from fits with and without it."""
    full, reduced = (np.array([split.values for split in fits]).T for fits in (long, short))
    residual_gain, riesz_gain = reduced[RESIDUAL] - full[RESIDUAL], full[RIESZ] - reduced[RIESZ]
    bias = full[CROSS_WORLD] - reduced[CROSS_WORLD]  # of the direct effect, without it
    informative = (residual_gain > 0) & (riesz_gain > 0)
    most = np.sqrt(np.where(informative, residual_gain * riesz_gain, np.inf))
    return {
        "cf_y": float(np.median(np.clip(residual_gain / full[RESIDUAL], 0, 1))),
        "cf_d": float(np.median(np.clip(riesz_gain / reduced[RIESZ], 0, 1))),
        "rho": float(np.median(np.where(informative, np.clip(bias / most, -1, 1), 1.0))),
        "change_in_direct": -float(np.median(bias)),
    }
