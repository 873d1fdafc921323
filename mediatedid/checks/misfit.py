"""How far the effects would move if the controls' outcome model were mended in a simple way.

The weights make up for an error in that model as far as they balance it. So the move is the
error's imbalance after weighting, in units of the outcome.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

from .. import thresholds
from ..errors import DiagnosticWarning, EstimationError
from ..estimands.natural import Natural
from ..findings import Finding, Kind
from ..formulas.formula import Specification
from ..working.base import WorkingModels, merged
from ..working.glm import least_squares
from ..working.means import Mean, Score, value
from ..working.quantity import ArmData, Quantity
from ..working.sample import CONTROL, TREATED
from .comparisons import Check, Total
from .examination import Test
from .statistics import Statistic, Statistics

SHARED_SLOPES = Kind(
    "shared_slopes",
    "slopes that differ between the treated and the controls",
    DiagnosticWarning,
    serious=True,
)
OVER_SMOOTHING = Kind(
    "over_smoothing", "learners that smooth too much", DiagnosticWarning, serious=True
)

_FITTED = "fitted outcome"


class _Misfit(Check):
    """A move counts from `least` standard errors of its effect, if it rejects at `level`."""

    analysis: Natural
    least: float
    level: float

    @abstractmethod
    def correction(self, models: WorkingModels, stage: int) -> list[Quantity]:
        """Return what mending adds to each arm's change predicted without treatment."""

    @abstractmethod
    def finding(self, spec: Specification, move: str, test: Test) -> Finding:
        """Put a move into words."""

    def statistics(self, models: WorkingModels) -> Statistics:
        """Yield each effect's move."""
        try:
            untreated, cross_world = self._move(models, 0), self._move(models, models.last)
        except EstimationError:  # the controls alone cannot predict for the treated
            return
        total, direct = ([-mean for mean in score] for score in (untreated, cross_world))
        moves = {"indirect": [*cross_world, *total], "direct": direct, "total": total}
        for effect in self.analysis.columns()["params"].labels:
            yield (effect,), Statistic(value(moves[effect]), 0.0, partial(list, moves[effect]))

    def _move(self, models: WorkingModels, stage: int) -> Score:
        sample, estimator = models.sample, self.analysis.estimator
        controls, treated = self.correction(models, stage)
        if not estimator.reweights or models.outcome_only:
            return [Mean(sample, treated)]
        odds = models.control_odds(stage)
        over = odds if estimator.normalize else None
        return [Mean(sample, treated), -Mean(sample, odds * controls, over=over)]

    def findings(self, totals: Sequence[Total]) -> Iterator[Finding]:
        """Report each branch's largest move."""
        examination, effects = self.examination, self.analysis.columns()["params"].labels
        errors = examination.errors()
        large = [
            t
            for t in totals
            if abs(t.value) > self.least * errors[t.branch][effects.get_loc(t.key[0])] > 0
        ]
        level, weighted = self.level / max(len(totals), 1), self.analysis.estimator.reweights
        failures = examination.failures(self.statistics, large, level, weighted=weighted)
        worst = {f.branch: f for f in sorted(failures, key=lambda f: abs(f.test.value))}
        for branch, (effect,), test in worst.values():
            move = f"the {effect} effect by about {test.value:+.3g} (t = {test.t:.1f})"
            yield examination.located(self.finding(examination.spec(branch), move, test), branch)


class SharedSlopes(_Misfit):
    """The move when the treated no longer lend the controls their slopes."""

    subject = "The slopes that the arms share"
    least, level = thresholds.SLOPES_MOVE, thresholds.SLOPES_TEST_LEVEL

    def correction(self, models: WorkingModels, stage: int) -> list[Quantity]:
        """Fit the outcome model within the controls."""
        sample, separate = models.sample, copy(models)  # the copy shares what is fitted
        within = merged(sample.rest(c, [sample.treatment]) for c in sample.layouts["outcome"])
        separate.sample = replace(sample, layouts={**sample.layouts, "arm": within})
        separate.findings = []
        return [
            separate.untreated(stage, a) - models.untreated(stage, a) for a in (CONTROL, TREATED)
        ]

    def finding(self, spec: Specification, move: str, test: Test) -> Finding:
        """Propose the interacted formula."""
        within = spec.written("outcome", untreated=True)
        return SHARED_SLOPES(
            "Shared slopes: the outcome's slopes differ between the arms, and the formula lends "
            f"the treated units' to the controls. Their own would move {move}.",
            f"Try {f'{spec.outcome.name} ~ {spec.treatment}*({within})'!r}.",
            move=test.value,
            t=test.t,
        )


class OverSmoothing(_Misfit):
    """The move when a line is fitted to a learner's residuals.

    A learner that smooths too much leaves residuals that rise with its own prediction, with the
    mediator or with the covariates.
    """

    subject = "The learners' smoothing"
    least, level = thresholds.SMOOTHING_MOVE, thresholds.SMOOTHING_TEST_LEVEL

    def statistics(self, models: WorkingModels) -> Statistics:
        """Yield each effect's move, where the learners were used."""
        if not models.outcome_only:
            yield from super().statistics(models)

    def correction(self, models: WorkingModels, stage: int) -> list[Quantity]:
        """Regress the controls' residuals on the covariates, the mediators and the prediction."""
        sample = models.sample
        fitted = [models.untreated(stage, arm).values for arm in (CONTROL, TREATED)]
        terms = [term for name in models.named(stage) for term in sample.mediator_terms[name]]
        layout = merged([()], models.covariates, ((name,) for name in (*terms, _FITTED)))
        regressors = [
            arm.with_pieces({_FITTED: f}).regressors(layout) for arm, f in zip(sample.arms, fitted)
        ]
        controls = sample.arms[CONTROL]
        residuals = ArmData(
            regressors[CONTROL], controls.outcome - fitted[CONTROL], controls.weights
        )
        fit = least_squares({CONTROL: residuals})
        return [fit.predict(CONTROL), fit.predict(TREATED, regressors[TREATED])]

    def finding(self, spec: Specification, move: str, test: Test) -> Finding:
        """Propose other learners."""
        return OVER_SMOOTHING(
            "Over-smoothing: the weights leave the mediator, the covariates or the fitted outcome "
            "out of balance, and the regressor misses part of their effect. Allowing for that "
            f"would move {move}.",
            "Try learners that smooth less, or compare with fit().",
            move=test.value,
            t=test.t,
        )
