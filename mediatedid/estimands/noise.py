"""Natural effects corrected for classical noise of a known variance in the mediator.

Noise shrinks the outcome's slope, and with it the indirect effect, by the mediator's reliability:
r = 1 - (the noise in its term) / (the term's variance given the covariates). That differs between
cells, since a longer change has more variance and the same noise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from ..description import Description
from ..errors import EstimationError
from ..working.base import WorkingModels, merged
from ..working.means import Mean, Score, effective_size, value
from ..working.parametric import BOTH, Parametric
from ..working.quantity import Quantity
from ..working.sample import CONTROL
from .base import Log
from .natural import Natural, NaturalEffects


def refuse_pure_noise(noise: float, variance: float) -> NoReturn:
    """Stop where the mediator varies no more than its noise is said to."""
    raise EstimationError(
        f"The noise in the mediator, as it enters, would have a variance of {noise:.3g}, but all "
        f"of its variance given the covariates is {variance:.3g}. Check noise_variance."
    )


class WithoutNoise(Natural):
    """Divides each comparison's indirect effect by its own reliability, which it estimates.

    `variance` is that of one measurement, and the mediator's term has `multiple` times as much.
    """

    stackable = False

    def __init__(
        self,
        estimator: NaturalEffects,
        mediators: Sequence[str],
        variance: float,
        multiple: float,
        *,
        levels: bool,
    ) -> None:
        super().__init__(estimator, mediators, levels=levels)
        self._variance, self._noise = variance, variance * multiple

    def describe(self, description: Description, logs: Sequence[Log]) -> Description:
        """Add the noise."""
        return replace(super().describe(description, logs), noise_variance=self._variance)

    def scores(self, models: WorkingModels, log: Log | None) -> Iterable[Score]:
        """Return the ladder of means, with its middle rung moved."""
        untreated, cross_world, observed = super().scores(models, log)
        sample, residuals = models.sample, self._residuals(models)
        weights = np.concatenate([sample.arms[each.arm].weights for each in residuals])
        squares = np.concatenate([each.values for each in residuals]) ** 2
        variance = float(np.average(squares, weights=weights))
        # Fitting the covariates takes up some of the noise too.
        noise = self._noise * max(1 - len(models.trend_layout) / effective_size(weights), 0.0)
        if variance <= noise:
            refuse_pure_noise(noise, variance)
        gain = variance / (variance - noise)
        corrected = [*(m * gain for m in cross_world), *(m * (1 - gain) for m in untreated)]
        # The variance's own error adds a term whose value is zero.
        deviations = [
            each.through(each.values**2 - variance, 2 * each.values) for each in residuals
        ]
        error = Mean(sample, *deviations)
        slope = -(value(cross_world) - value(untreated)) * noise / (variance - noise) ** 2
        return untreated, [*corrected, error * (slope * error.mass / weights.sum())], observed

    def _residuals(self, models: WorkingModels) -> list[Quantity]:
        """Return the mediator less its fit to the covariates, in the arms that give its slope."""
        sample, (name,) = models.sample, models.sample.mediators
        term = (sample.mediator_terms[name][0],)
        if not any(sample.part(column, [name]) for column in sample.layouts["outcome"]):
            raise EstimationError(
                f"{name} is measured by group, so its noise is not that of single rows. Use "
                "method='two_stage', or from_panel on the groups' means."
            )
        shared = self.additive or "arm" not in sample.layouts
        weighted = self.estimator.reweights and not models.outcome_only
        if weighted or not shared or not isinstance(models, Parametric):
            return [models.outcome(CONTROL, term) - models.trend_of(term, CONTROL)]
        layout = merged(models.trend_layout, [(sample.treatment,)])
        fit = models.regress("trend", layout, BOTH, term, quiet=True)
        return [models.outcome(arm, term) - fit.predict(arm) for arm in BOTH]
