"""One arm's working models for controlled effects, fitted or learned.

With intermediate confounders Z, the outcome model conditions on them too, and its prediction at m
is then averaged over Z as the arm has it, given X.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Floats
from ..errors import InputError
from ..thresholds import LEAST_CHANCE
from .base import WorkingModels, merged
from .crossfit import CrossFitted
from .glm import least_squares
from .learners import Learner, Trained
from .parametric import Parametric
from .quantity import ArmData, Fit, Quantity
from .regressors import Layout, Regressors
from .sample import CONTROL, TREATED, Counterfactual, Sample

#: The mediators that are matched exactly at a point, and their values there.
Atoms = Mapping[str, float]


class Held(NamedTuple):
    """The outcome model with the mediator held at m.

    `imputed` is its prediction for the treated, and `residual` what it misses in the arm.
    `surplus` is what the controls' own intermediate confounders add to their prediction.
    """

    imputed: Quantity
    residual: Quantity
    surplus: Quantity | None = None


def intermediate_pieces(sample: Sample) -> list[str]:
    """Return the pieces that hold an intermediate confounder, which no other model may use."""

    def pieces(sides: Iterable[str]) -> dict[str, None]:
        return dict.fromkeys(n for side in sides for column in sample.layouts[side] for n in column)

    known = {
        v for name in pieces(set(sample.layouts) - {"intermediate"}) for v in sample.uses[name]
    }
    found = [name for name in pieces(["intermediate"]) if not sample.uses[name] <= known]
    if not found:
        raise InputError(
            "intermediate= names no variable beyond the formula's. A confounder that treatment "
            "affects belongs in intermediate= alone: take it out of the formula."
        )
    if mixed := sample.part(tuple(found), sample.mediators):
        raise InputError(
            f"{mixed[0]!r} mixes a mediator with an intermediate confounder. Give each a factor "
            "of its own, as in 'z + z:M'."
        )
    return found


class ArmModels(ABC):
    """The outcome model of arm g, and the regressors that explain which of its units are at m."""

    def __init__(self, models: WorkingModels, arm: int) -> None:
        self.sample, self.arm, self.units = models.sample, arm, models.sample.arms[arm]
        self.intermediate = self.sample.layouts.get("intermediate", ())
        self._moved = intermediate_pieces(self.sample) if self.intermediate else []
        roles = (self.sample.treatment, *self.sample.mediators)
        self.covariates = models.covariates
        #: What precedes the mediator.
        self.history = merged(
            self.covariates, (self.sample.rest(c, roles) for c in self.intermediate)
        )
        self._chance: dict[object, Regressors] = {}

    @abstractmethod
    def held(self, counterfactual: Counterfactual) -> Held:
        """Evaluate the outcome model at a counterfactual of the treatment and the mediators."""

    @abstractmethod
    def chance_regressors(self, atoms: Atoms) -> Regressors:
        """Return the regressors of the fractional logit for the kernel's expected value."""


class FittedArm(ArmModels):
    """Least squares."""

    def __init__(self, models: Parametric, arm: int) -> None:
        super().__init__(models, arm)
        self._models = models

    def held(self, counterfactual: Counterfactual) -> Held:
        """Evaluate the outcome model; the residual is taken at the observed mediator."""
        models = self._models
        if not self.intermediate:
            return Held(models.outcome_at(self.arm, TREATED, counterfactual), self._residual)
        fit, layout = self._with_intermediate
        if self.arm == TREATED:  # the treated have the confounders that they would have
            return Held(
                models.predict(fit, "outcome", layout, TREATED, counterfactual), self._residual
            )
        imputed, expected = (
            models.projected(fit, layout, self._moved, self.covariates, arm, counterfactual)
            for arm in (TREATED, CONTROL)
        )
        predicted = models.predict(fit, "outcome", layout, CONTROL, counterfactual)
        return Held(imputed, self._residual, predicted - expected)

    @cached_property
    def _with_intermediate(self) -> tuple[Fit, Layout]:
        """The outcome model plus the confounders, fitted within the arm."""
        layouts = self.sample.layouts
        layout = merged(layouts.get("arm", layouts["outcome"]), self.intermediate)
        return self._models.regress("outcome", layout, [self.arm], quiet=True), layout

    @cached_property
    def _residual(self) -> Quantity:
        models, arm = self._models, self.arm
        if self.intermediate:
            return models.outcome(arm) - self._with_intermediate[0].predict(arm)
        return models.outcome(arm) - models.outcome_at(arm, arm, {})

    def chance_regressors(self, atoms: Atoms) -> Regressors:
        """Return what precedes the mediators, and the square of each one's fitted mean."""
        levels, units = self.sample.levels, self.units
        # Labels have no mean, so the indicator of the level in question stands in.
        key = tuple(atoms[name] for name in levels)
        if key not in self._chance:
            squares = {}
            for name, values in units.mediators.items():
                response = 1.0 * (values == atoms[name]) if name in levels else values
                rows = ArmData(units.regressors(self.history), response, units.weights)
                fitted = least_squares({self.arm: rows}).predict(self.arm).values
                squares[f"fitted {name} squared"] = _centred(fitted, units.weights) ** 2
            columns = [*self.history, *((name,) for name in squares)]
            self._chance[key] = units.with_pieces(squares).regressors(columns)
        return self._chance[key]


class LearnedArm(ArmModels):
    """Learners, each trained on the arm's units outside a fold."""

    def __init__(self, models: CrossFitted, arm: int) -> None:
        super().__init__(models, arm)
        self._models = models
        self._folds = np.split(models.folds, [len(self.sample.arms[CONTROL])])
        self._numbers = np.unique(models.folds).tolist()
        layouts = self.sample.without([self.sample.treatment]).layouts
        self._layout = merged(layouts["outcome"], layouts.get("intermediate", ()))
        self._means: dict[str, Floats] = {}

    def held(self, counterfactual: Counterfactual) -> Held:
        """Evaluate the outcome model.

        The residual is taken at m, as in the paper: a learner may jump between m and a unit's own
        mediator, and a residual taken there would not see the jump.
        """
        features = self._features(self._layout, self.arm, counterfactual)
        predicted = self._out_of_fold(self._outcome, features, self.arm)
        residual = Quantity(self.arm, self.units.outcome - predicted)
        if self.arm == TREATED:
            return Held(Quantity(TREATED, predicted), residual)
        if not self.intermediate:
            treated = self._features(self._layout, TREATED, counterfactual)
            return Held(
                Quantity(TREATED, self._out_of_fold(self._outcome, treated, TREATED)), residual
            )
        # Each fold's average over Z is learned from that fold's outcome model, which never saw it.
        covariates = [self._features(self.covariates, arm) for arm in (CONTROL, TREATED)]
        responses = [trained.predict(features) for trained in self._outcome]
        averages = self._train(self._models.regressor, covariates[CONTROL], responses)
        expected, imputed = (self._out_of_fold(averages, x, a) for a, x in enumerate(covariates))
        return Held(Quantity(TREATED, imputed), residual, Quantity(CONTROL, predicted - expected))

    def chance_regressors(self, atoms: Atoms) -> Regressors:
        """Return a quadratic in each smooth mediator's learned mean, and the atoms' log odds.

        A logit on these few stays positive and calibrated, whatever the learners predict.
        """
        key, units = tuple(atoms.items()), self.units
        if key not in self._chance:
            pieces: dict[str, Floats] = {}
            for name, values in units.mediators.items():
                if name not in atoms:
                    if name not in self._means:
                        self._means[name] = self._explain(self._models.regressor, values)
                    mean = _centred(self._means[name], units.weights)
                    pieces |= {f"learned {name}": mean, f"learned {name} squared": mean**2}
            if atoms:
                there = 1.0 * np.all([units.mediators[n] == m for n, m in atoms.items()], axis=0)
                share = np.clip(there.mean(), 1e-9, 1 - 1e-9)
                limits = LEAST_CHANCE * share, 1 - LEAST_CHANCE * (1 - share)
                chance = np.clip(self._explain(self._models.classifier, there), *limits)
                pieces["learned log odds"] = _centred(special.logit(chance), units.weights)
            self._chance[key] = units.with_pieces(pieces).regressors([(), *((n,) for n in pieces)])
        return self._chance[key]

    @cached_property
    def _outcome(self) -> list[Trained]:
        features = self._features(self._layout, self.arm)
        return self._train(
            self._models.regressor, features, [self.units.outcome] * len(self._numbers)
        )

    def _explain(self, learner: Learner, response: Floats) -> Floats:
        """Predict something about the mediators from what precedes them."""
        features = self._features(self.history, self.arm)
        trained = self._train(learner, features, [response] * len(self._numbers))
        return self._out_of_fold(trained, features, self.arm)

    def _features(
        self, layout: Layout, arm: int, counterfactual: Counterfactual | None = None
    ) -> pd.DataFrame:
        regressors = self.sample.arms[arm].regressors([c for c in layout if c], counterfactual)
        return pd.DataFrame(regressors.matrix(), columns=list(regressors.names))

    def _train(
        self, learner: Learner, features: pd.DataFrame, responses: Sequence[Floats]
    ) -> list[Trained]:
        """Train a copy outside each fold, on that fold's response."""
        order = np.argsort(self.units.ids)  # as in the data

        def task(fold: int, response: Floats) -> tuple[Any, ...]:
            rows = order[self._folds[self.arm][order] != fold]
            return learner, features.iloc[rows], response[rows], self.units.weights[rows]

        tasks = map(task, self._numbers, responses)
        return list(self._models.workers.map(Learner.fit, tasks, len(responses), "Cross-fitting"))

    def _out_of_fold(self, trained: Sequence[Trained], features: pd.DataFrame, arm: int) -> Floats:
        predicted = np.empty(len(features))
        for fold, model in zip(self._numbers, trained):
            if (rows := self._folds[arm] == fold).any():
                predicted[rows] = model.predict(features[rows])
        return predicted


def arm_models(models: WorkingModels, arm: int) -> ArmModels:
    """Return an arm's models, of the same kind as `models`."""
    if isinstance(models, CrossFitted):
        return LearnedArm(models, arm)
    assert isinstance(models, Parametric)
    return FittedArm(models, arm)


def _centred(values: Floats, weights: Floats) -> Floats:
    """Return deviations from the mean; of a constant, those must not be rounding noise."""
    centred = values - np.average(values, weights=weights)
    return centred if centred.std() > 1e-10 * abs(values).max() else np.zeros(len(values))
