"""Working models for parallel growth: without treatment, the groups' means grow at one rate.

The controls' growth exp(Wθ) comes from a logit of Y₁ / (Y₀ + Y₁) with weights Y₀ + Y₁, which is
Poisson regression with unit effects (Wooldridge, 2023). The odds are fitted with weights Y₀. The
estimator is then the usual one, with Y₀ (exp(Wθ) - 1) as the change predicted without treatment.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import EstimationError, counted, listing
from ..findings import Kind
from .base import OddsOptions, Stage, merged
from .families import logit
from .glm import binary
from .identification import collinearity
from .parametric import Parametric
from .quantity import ArmData, Fit, Quantity, Slope
from .regressors import Layout, Regressors
from .sample import CONTROL, LEVEL_BEFORE, TREATED, Sample

CAPPED_WEIGHTS = Kind("capped_weights", "capped weights of controls that start at zero")


class _ByLevel(Parametric):
    """Models in which each unit counts by its earlier level."""

    def _chosen_odds(self, stage: tuple[str, ...]) -> Quantity:
        """Cap the odds of controls that start at zero, which neither the fit nor its checks see."""
        odds = super()._chosen_odds(stage)
        top = int(np.where(self.sample.arms[CONTROL].weights > 0, odds.values, 0.0).argmax())
        beyond = odds.values > odds.values[top]
        if not beyond.any():
            return odds
        detail = "Controls that start at zero get no larger a weight than the others do."
        self.findings.append(CAPPED_WEIGHTS(detail))
        ((fit, regressors, factors, constant),) = odds.slopes
        slope = constant * np.prod([factor[top] for factor in factors])
        cap = Slope(fit, regressors.all_like(top), (beyond,), slope)
        kept = Slope(fit, regressors, tuple(np.where(beyond, 0, f) for f in factors), constant)
        return Quantity(CONTROL, np.minimum(odds.values, odds.values[top]), (kept, cap))


class Growth(Parametric):
    """The sample has the outcome's change, and its earlier level as the piece `LEVEL_BEFORE`."""

    def __init__(self, sample: Sample, options: OddsOptions, outcome_only: bool = False) -> None:
        super().__init__(sample, options, outcome_only)
        control, treated = (
            replace(arm, weights=arm.weights * arm.pieces[LEVEL_BEFORE]) for arm in sample.arms
        )
        self._by_level = _ByLevel(replace(sample, arms=(control, treated)), options, outcome_only)
        # Those models fit the odds, and what they record on the way belongs to these.
        self.balanced, self.findings = self._by_level.balanced, self._by_level.findings
        self._growth: dict[Layout, Fit] = {}

    def odds(self, stage: Stage, arm: int) -> Quantity:
        """Return the odds that give the controls the treated's total before treatment."""
        odds = self._by_level.odds(stage, arm)
        if arm != CONTROL or self.outcome_only:
            return odds
        # A control that starts at zero has no say in the odds, but its later outcome counts. Where
        # no treated unit is like it, a dropped column would lend it the odds of other units.
        fit = odds.slopes[0].fit
        unmatched = fit.basis.violations(fit.data[CONTROL].regressors)[0]
        return odds * ~unmatched if unmatched.any() else odds

    def for_weights(self) -> Parametric:
        """Return the models in which each unit counts by its earlier level."""
        return self._by_level

    @property
    def leans_on_few(self) -> bool:
        """Always, since units count by their size."""
        return True

    def in_differences(self) -> Parametric:
        """Return the usual models, since a mediator need not grow in proportion."""
        return self._usual

    @cached_property
    def _usual(self) -> Parametric:
        return Parametric(self.sample, self.options, self.outcome_only)

    def untreated(self, stage: Stage, arm: int) -> Quantity:
        """Return the change that the controls' growth implies, given a stage's mediators."""
        layout = self._layout(stage)
        fit = self._fit(layout)
        if arm == TREATED and fit.separated:
            _refuse_unbounded(fit, self.sample.arms[TREATED].regressors(layout))
        index = self.predict(fit, "growth", layout, arm)
        before, growth = self.sample.arms[arm].pieces[LEVEL_BEFORE], np.exp(index.values)
        return index.through(before * (growth - 1), before * growth)

    def untreated_model(self) -> tuple[Fit, Layout]:
        """Return the model of growth given the mediators, and its columns."""
        return self._fit(self._layout(self.last)), self._layout(self.last)

    def _layout(self, stage: Stage) -> Layout:
        """Return the trend's columns, or the outcome model's as they are without treatment."""
        if not self.named(stage):
            return merged([()], self.trend_layout)
        struck = (self.sample.treatment, *self.later(stage))
        return merged([()], self.struck(self.sample.layouts["outcome"], struck))

    def _fit(self, layout: Layout) -> Fit:
        if layout not in self._growth:
            controls = self.sample.arms[CONTROL]
            before = controls.pieces[LEVEL_BEFORE]
            after = np.maximum(before + controls.outcome, 0.0)  # rounding can take it below
            both = before + after
            share = np.divide(after, both, out=np.zeros(len(both)), where=both > 0)
            data = ArmData(controls.regressors(layout), share, controls.weights * both)
            self._growth[layout] = fit = binary({CONTROL: data}, logit, "growth model")
            self.findings += collinearity("growth", fit.basis.dropped, [CONTROL])
        return self._growth[layout]


def _refuse_unbounded(fit: Fit, treated: Regressors) -> None:
    """Stop if the only controls like some treated units all start, or all end, at zero."""
    rows, names = fit.basis.violations(treated)
    if rows.any():
        raise EstimationError(
            f"The growth model cannot predict for {counted(rows.sum(), 'treated unit')}: the "
            f"controls like them (through {listing(names)}) are all zero in one of the periods, "
            "so they have no rate of growth. Merge levels, remove that term, or drop those units."
        )
