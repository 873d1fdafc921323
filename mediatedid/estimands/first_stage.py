"""The two paths of the indirect effect: treatment on each mediator, and the slope in it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..errors import EstimationError, InputError, listing
from ..working.base import WorkingModels
from ..working.means import Mean, Score
from ..working.parametric import Parametric
from ..working.sample import TREATED, Sample
from .base import Columns, Log
from .natural import NaturalAnalysis, NaturalEffects


class FirstStage(NaturalAnalysis):
    """The total effect on each mediator, as it enters the formula in a `typical` sample.

    If each mediator is fitted `by_itself`, the rows name it, and the one column does not.
    """

    title = "First Stage"

    def __init__(
        self, estimator: NaturalEffects, typical: Sample, *, by_itself: bool = False
    ) -> None:
        super().__init__(estimator)
        self._terms, self._by_itself = _terms(typical), by_itself
        self.stackable = not typical.levels and len(self._terms) == len(typical.mediators)
        self.sides = ("propensity",) if estimator.reweights else ()

    def columns(self) -> Mapping[str, Columns]:
        """Return an effect for each mediator term."""
        labels = pd.Index(["mediator"] if self._by_itself else self._terms, name="first_stage")
        return {"params": Columns(labels, np.eye(len(labels)))}

    def scores(self, models: WorkingModels, log: Log | None) -> Iterator[Score]:
        """Yield τ(1,1) - τ(0,0), with each term in the outcome's place."""
        terms, models = _terms(models.sample), models.in_differences()
        if self._by_itself and len(terms) > 1:
            raise InputError(
                f"The first stage of a mediator with several levels ({listing(terms)}) does not "
                "fit beside others'. Fit that mediator alone."
            )
        if terms != self._terms and not self._by_itself:
            raise EstimationError(
                f"The mediator has other levels here ({listing(terms)}) than elsewhere "
                f"({listing(self._terms)}). Merge its rare levels."
            )
        for term in terms:
            observed = Mean(models.sample, models.outcome(TREATED, (term,)))
            yield [observed, *(-mean for mean in self.estimator.untreated_mean(models, 0, (term,)))]


class Slopes(NaturalAnalysis):
    """The controls' own slope in each mediator, averaged over the covariates of the treated."""

    title, stackable = "Slopes in the Mediators", False

    def __init__(self, estimator: NaturalEffects, mediators: Sequence[str]) -> None:
        super().__init__(estimator)
        self._labels, self.sides = pd.Index(mediators, name="mediator"), ("outcome",)

    def columns(self) -> Mapping[str, Columns]:
        """Return a slope for each mediator."""
        return {"params": Columns(self._labels, np.eye(len(self._labels)), directed=False)}

    def scores(self, models: WorkingModels, log: Log | None) -> Iterator[Score]:
        """Yield the derivative of δ(0, M, X) in each mediator's one term."""
        sample = models.sample
        assert isinstance(models, Parametric)
        fit, layout = models.untreated_model()
        for name in sample.mediators:
            pieces = {piece for column in layout for piece in sample.part(column, [name])}
            # A design may have left the mediator out of this comparison, which then adds nothing.
            if pieces and (len(pieces) > 1 or pieces != set(sample.mediator_terms[name])):
                raise InputError(
                    f"test_paths() needs one slope for each mediator, but {name!r} enters as "
                    f"{listing(sorted(pieces))}. Use the indirect effect's own p-value."
                )
            derivative = [
                sample.rest(c, [name]) if sample.part(c, [name]) else None for c in layout
            ]
            slope = models.predict(fit, "outcome", derivative, TREATED, sample.untreated)
            yield [Mean(sample, slope)]


def _terms(sample: Sample) -> list[str]:
    return [piece for name in sample.mediators for piece in sample.mediator_terms[name]]
