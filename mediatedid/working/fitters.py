"""How a sample gets its working models: the paper's regressions, or cross-fitted learners."""

from dataclasses import dataclass

import numpy as np

from .._parallel import Workers
from .._typing import Ints
from ..errors import EstimationError
from .base import OddsOptions, WorkingModels
from .crossfit import CrossFitted
from .growth import Growth
from .learners import Learner
from .parametric import Parametric
from .sample import CONTROL, Sample


@dataclass(frozen=True)
class ParametricModels:
    """Least squares, and a logit, a probit or balancing weights."""

    odds: OddsOptions

    @property
    def stackable(self) -> bool:
        """Whether a stack of samples can be fitted at once."""
        return self.odds.trim is None and self.odds.weighting != "balancing"

    def parametric(self, sample: Sample, outcome_only: bool = False) -> Parametric:
        """Return the regressions of a sample, or of a stack."""
        return Parametric(sample, self.odds, outcome_only)

    def __call__(self, sample: Sample, outcome_only: bool) -> tuple[WorkingModels, ...]:
        """Return the working models, once for each sample split."""
        return (self.parametric(sample, outcome_only),)


@dataclass(frozen=True)
class GrowthModels(ParametricModels):
    """Models of the controls' growth, for outcomes that grow in proportion."""

    @property
    def stackable(self) -> bool:
        """Never, since units with no weight would pass for a stack's filling."""
        return False

    def parametric(self, sample: Sample, outcome_only: bool = False) -> Parametric:
        """Return the models of growth."""
        return Growth(sample, self.odds, outcome_only)


@dataclass(frozen=True)
class Learners(ParametricModels):
    """A regressor and a classifier. `folds` is a number of folds, or a fold for each unit."""

    regressor: Learner
    classifier: Learner
    folds: int | Ints
    repeats: int
    seed: int
    workers: Workers

    def __call__(self, sample: Sample, outcome_only: bool) -> tuple[WorkingModels, ...]:
        """Return the working models for each split; too few treated units cannot be split."""
        if outcome_only:
            return super().__call__(sample, outcome_only) * self.repeats
        if isinstance(self.folds, np.ndarray):
            partitions = [self.folds[sample.ids]]
        else:
            rng = np.random.default_rng(self.seed)
            partitions = [_draw_folds(sample, self.folds, rng) for _ in range(self.repeats)]
        learners = self.regressor, self.classifier
        return tuple(
            CrossFitted(sample, self.odds, *learners, _checked(sample, folds), self.workers)
            for folds in partitions
        )


def _draw_folds(sample: Sample, count: int, rng: np.random.Generator) -> Ints:
    """Return a fold for each unit, controls first, so that arms are even and clusters whole."""
    clusters = sample.clusters
    wholes = sample.ids if clusters is None else clusters
    wholes = np.unique(wholes, return_inverse=True)[1]
    share = np.bincount(wholes, sample.is_treated) / np.bincount(wholes)
    if len(share) < count:
        raise EstimationError(f"{count} folds need {count} clusters or more. Use fewer folds.")
    # Dealing them out in order of their treated share stratifies units and clusters alike.
    shuffled = rng.permutation(len(share))
    order = shuffled[np.argsort(np.round(share[shuffled] * 4), kind="stable")]
    fold = np.empty(len(share), dtype=np.intp)
    fold[order] = np.arange(len(share)) % count
    return fold[wholes]


def _checked(sample: Sample, folds: Ints) -> Ints:
    """Require whole clusters, and both arms outside every fold."""
    clusters = sample.clusters
    if clusters is not None:
        fold_of = np.empty(clusters.max() + 1, dtype=folds.dtype)
        fold_of[clusters] = folds
        if (fold_of[clusters] != folds).any():
            raise EstimationError("The folds split a cluster. Give each cluster one fold.")
    if (folds < 0).any():
        raise EstimationError("Some units have no fold. Give every unit one.")
    if any(part.min() == part.max() for part in np.split(folds, [len(sample.arms[CONTROL])])):
        raise EstimationError("One fold holds a whole arm. Spread each arm over several folds.")
    return folds
