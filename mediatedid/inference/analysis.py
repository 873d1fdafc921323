"""A natural-effects analysis that can be run again, with more scores or fewer covariates."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace

from ..estimators.means import Score
from ..estimators.natural import NaturalEffects
from ..matrices.sample import Sample
from ..working.base import WorkingModels
from ..working.parametric import Parametric
from .covariance import Covariance, Notes, SampleRefit
from .estimates import Estimates


@dataclass(frozen=True)
class Analysis:
    """Working models (one set, or one per sample split), an estimator and a covariance."""

    splits: tuple[WorkingModels, ...]
    estimator: NaturalEffects
    covariance: Covariance

    @property
    def sample(self) -> Sample:
        """The sample that every split shares."""
        return self.splits[0].sample

    def run(
        self, scores: Callable[[WorkingModels], Iterable[Score]]
    ) -> tuple[list[Estimates], Notes]:
        """Estimate some scores on each split."""
        estimates, notes = [], []
        for models in self.splits:
            refit = None
            if isinstance(models, Parametric):
                refit = SampleRefit(self.sample, models.link, scores)
            found, more = self.covariance.infer(self.sample, scores(models), refit)
            estimates.append(found)
            notes += [*models.notes, *more]
        return estimates, notes

    def without(self, covariates: Collection[str]) -> "Analysis":
        """Return the analysis without some covariates, for its point estimates."""
        splits = tuple(models.without(covariates) for models in self.splits)
        return replace(self, splits=splits, covariance=Covariance("eif"))
