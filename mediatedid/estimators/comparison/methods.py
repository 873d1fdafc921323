"""The paper's estimator, and the simpler ones that it combines."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ... import limits
from ..._arguments import whole_number
from ...errors import InputError
from ...estimands.curves import CurveFormula
from ...estimands.natural import NaturalEffects
from ...features import Feature
from ...study.study import Study
from ...working.fitters import Learners, ParametricModels
from ...working.learners import check_learner
from ..base import Estimator, WeightOptions, without_weights
from .estimator import ComparisonEstimator

_ONE_MODEL = {
    Feature.KNOWN_MODELS: "that treats the working models as known, which is valid only if each "
    "makes up for the other's error"
}
_NO_WEIGHTS = without_weights("it uses no propensity weights")
_NO_CURVES = {Feature.CURVES: "curves have methods of their own"}


class MultiplyRobust(ComparisonEstimator):
    """Deng, Wei and Ouyang's (2026): the outcome model, corrected by its weighted residuals."""

    name, title = "dr", "Multiply robust"
    lacks: ClassVar[Mapping[Feature, str]] = {}
    formula, curve_formula = NaturalEffects(), CurveFormula.DOUBLY_ROBUST


class InverseWeighting(ComparisonEstimator):
    """The controls' mean, weighted by their odds of treatment."""

    name, title = "ipw", "Weighting"
    lacks: ClassVar[Mapping[Feature, str]] = _ONE_MODEL | _NO_CURVES
    formula, default_weighting = NaturalEffects(imputes=False), "likelihood"


class Imputation(ComparisonEstimator):
    """The outcome model's prediction for the treated."""

    name, title = "imputation", "Imputation"
    lacks: ClassVar[Mapping[Feature, str]] = _NO_WEIGHTS | _ONE_MODEL | _NO_CURVES
    formula = NaturalEffects(reweights=False)


class ProductOfCoefficients(ComparisonEstimator):
    """The fall in the treatment's coefficient when the mediators join an additive outcome model."""

    name, title = "regression", "Regression"
    lacks: ClassVar[Mapping[Feature, str]] = {
        **_NO_WEIGHTS,
        **_ONE_MODEL,
        Feature.GROWTH: "under parallel growth there is no product of coefficients",
    }
    formula, curve_formula = NaturalEffects(reweights=False, imputes=False), CurveFormula.PREDICTED


class KernelRegression(ComparisonEstimator):
    """For curves only: the paper's kernel-weighted quadratic in the covariates."""

    name, title = "local", "Local"
    lacks: ClassVar[Mapping[Feature, str]] = _ONE_MODEL
    formula, curve_formula = NaturalEffects(), CurveFormula.KERNEL_REGRESSION
    default_weighting = "likelihood"


class LearnerOptions(NamedTuple):
    """The user's learners. `folds` is a number of folds, or a column or array that gives them."""

    regressor: Any
    classifier: Any
    folds: Any
    repeats: int


class WithLearners(MultiplyRobust):
    """The paper's estimator, with cross-fitted learners as its working models."""

    name, title = "crossfit", "Cross-fitted"
    lacks: ClassVar[Mapping[Feature, str]] = {
        Feature.GROWTH: "learners model changes, not growth",
        Feature.TWO_WAY_CLUSTERS: "folds cannot keep two crossing ways of clustering whole",
        Feature.SLOPES: "learners have no one slope in a mediator",
        Feature.FITTED_MODELS: "its covariance is that of the efficient influence function",
    }
    fallback = "by least squares"

    def __init__(
        self, learners: LearnerOptions, weights: WeightOptions, earlier: Estimator
    ) -> None:
        super().__init__(weights, earlier)
        self._learners = learners

    def _models(self, study: Study) -> ParametricModels:
        """Check the learners and the folds against the data, and return what trains them."""
        asked, covariance, weights = self._learners, study.covariance, study.data.unit_weights
        weighted = weights is not None and bool(np.ptp(weights[weights > 0]))
        regressor, classifier = (
            check_learner(learner, classifies=classifies, weighted=weighted, seed=covariance.seed)
            for learner, classifies in ((asked.regressor, False), (asked.classifier, True))
        )
        folds, repeats = asked.folds, whole_number("repeats", asked.repeats, 1)
        limits.SPLITS.check(repeats, "repeats=")
        if not (isinstance(folds, str) or np.ndim(folds)):
            folds = whole_number("folds", folds, 2)
        elif repeats > 1:
            raise InputError(
                "Folds of your own cannot be repeated. Pass a number of folds instead."
            )
        else:
            folds = study.data.groups(folds, "fold")
        odds = super()._models(study).odds
        return Learners(
            odds, regressor, classifier, folds, repeats, covariance.seed, covariance.workers
        )
