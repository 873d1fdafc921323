"""Natural effects: the treated units' mean change, observed and counterfactual."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..description import Description
from ..working.base import Stage, WorkingModels
from ..working.crossfit import CrossFitted, learn
from ..working.means import Mean, Score
from ..working.parametric import Parametric
from ..working.quantity import Quantity
from ..working.regressors import Column
from ..working.sample import CONTROL, TREATED, Sample
from .base import Analysis, Columns, Log

EFFECTS = ("indirect", "direct", "total")


@dataclass(frozen=True, kw_only=True)
class NaturalEffects:
    """The paper's estimator, which both `reweights` the controls and `imputes` their outcomes.

    Either alone gives a simpler one, and neither the product of coefficients. If `normalize`, the
    controls' odds add up to the treated.
    """

    reweights: bool = True
    imputes: bool = True
    normalize: bool = False

    @property
    def additive(self) -> bool:
        """Whether the effects are coefficients of an outcome model without interactions."""
        return not (self.reweights or self.imputes)

    @property
    def sides(self) -> tuple[str, ...]:
        """The working models in use."""
        weights = ("propensity", "pseudo_propensity") if self.reweights else ()
        if self.imputes:
            return ("outcome", *weights, "trend")
        return weights or ("outcome",)

    def __call__(self, models: WorkingModels) -> list[Score]:
        """Return the ladder τ(0,0), ..., τ(0,1), τ(1,1).

        Each rung up to τ(0,1) gives one more mediator the distribution it has under treatment.
        """
        rungs = [self.untreated_mean(models, stage) for stage in range(models.last + 1)]
        return [*rungs, [Mean(models.sample, models.outcome(TREATED))]]

    def untreated_mean(
        self, models: WorkingModels, stage: Stage, response: Column | None = None
    ) -> Score:
        """Return the treated units' mean change without treatment, given a stage's mediators.

        At stage 0, a `response` can take the outcome's place.
        """
        sample = models.sample

        def predicted(arm: int) -> Quantity:
            if response is None:
                return models.untreated(stage, arm)
            return models.trend_of(response, arm)

        if self.additive:
            # In least squares, the fall in G's coefficient is the product of coefficients.
            assert isinstance(models, Parametric)
            effect = models.treatment_coefficient(stage, response)
            return [Mean(sample, models.outcome(TREATED, response) - effect)]
        if not self.reweights or models.outcome_only:
            return [Mean(sample, predicted(TREATED))]

        odds = models.control_odds(stage)
        residual, imputed = models.outcome(CONTROL, response), []
        if self.imputes:
            residual, imputed = residual - predicted(CONTROL), [predicted(TREATED)]
        if not self.normalize:
            return [Mean(sample, odds * residual, *imputed)]
        return [Mean(sample, odds * residual, over=odds), *(Mean(sample, q) for q in imputed)]


def ladder_columns(mediators: Sequence[str], *, levels: bool) -> dict[str, Columns]:
    """Return what is reported from the ladder; with `levels`, its means as well."""
    rungs = np.eye(len(mediators) + 2)
    untreated, cross_world, observed = rungs[[0, -2, -1]]
    if not mediators:
        labels = pd.Index(["tau(1,1)", "tau(0,0)"])
        means = Columns(labels, np.array([observed, untreated]), directed=False)
        total = Columns(pd.Index(["total"], name="effect"), np.array([observed - untreated]))
        return {"params": total, "components": means} if levels else {"params": total}
    effects = np.array([cross_world - untreated, observed - cross_world, observed - untreated])
    columns = {"params": Columns(pd.Index(EFFECTS, name="effect"), effects)}
    if len(mediators) > 1:
        labels = pd.Index(mediators, name="mediator")
        columns["shares"] = Columns(labels, np.diff(rungs, axis=0)[:-1])
    if levels:
        labels = pd.Index(["tau(1,1)", "tau(0,1)", "tau(0,0)"])
        ladder = np.array([observed, cross_world, untreated])
        columns["components"] = Columns(labels, ladder, directed=False)
    return columns


class NaturalAnalysis(Analysis):
    """An analysis that is built from the estimator of the natural effects."""

    stackable = True

    def __init__(self, estimator: NaturalEffects) -> None:
        self.estimator, self.sides, self.additive = estimator, estimator.sides, estimator.additive

    def stages(self, sample: Sample) -> tuple[int, ...]:
        """Return the stages of the propensity and the pseudo-propensity."""
        return tuple(dict.fromkeys((0, len(sample.mediators))))

    def describe(self, description: Description, logs: Sequence[Log]) -> Description:
        """Add whether the odds are normalised, and the learners' average fit."""
        learners = description.cross_fitting
        fits = [log.learner_fit for log in logs if log.learner_fit is not None]
        if learners is not None and fits:
            means = pd.concat(fits).groupby(level=0, sort=False).mean()
            learners = replace(learners, statistics=means.to_dict("index"))
        return replace(description, normalize=self.estimator.normalize, cross_fitting=learners)


class Natural(NaturalAnalysis):
    """The indirect, direct and total effects; with `levels`, also the means behind them."""

    title, gives_effects = "Mediated Difference-in-Differences", True

    def __init__(
        self, estimator: NaturalEffects, mediators: Sequence[str], *, levels: bool = False
    ) -> None:
        super().__init__(estimator)
        self.checks_weights = estimator.reweights
        if not mediators:
            self.sides = tuple(side for side in self.sides if side != "pseudo_propensity")
        self._columns = ladder_columns(mediators, levels=levels)

    def columns(self) -> Mapping[str, Columns]:
        """Return the effects, the shares in the given order, and the means."""
        return self._columns

    def prepare(self, splits: Sequence[WorkingModels]) -> None:
        """Train all learners in one parallel batch."""
        untrained = [s for s in splits if isinstance(s, CrossFitted) and not s.predictions]
        if untrained:
            learn(untrained, untrained[0].targets)

    def scores(self, models: WorkingModels, log: Log | None) -> Iterable[Score]:
        """Return the ladder of means."""
        ladder = self.estimator(models)
        if log is not None and isinstance(models, CrossFitted):
            log.learner_fit = models.statistics()
        return ladder
