"""The treated's mean without treatment, beside any analysis, so that effects can be percentages."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy

import numpy as np
import pandas as pd

from ..description import Description
from ..formulas.expressions import POST
from ..working.base import WorkingModels
from ..working.means import Mean, Score
from ..working.sample import TREATED, Sample
from .base import Analysis, Columns, Log
from .natural import NaturalEffects

#: The set of columns that holds that mean.
BASE = "base"
_LEVEL_AFTER = "level after"


def with_base(columns: Mapping[str, Columns]) -> dict[str, Columns]:
    """Return the same columns and the base, given one more score that is the base."""
    padded = {
        name: found._replace(contrast=np.pad(found.contrast, ((0, 0), (0, 1))))
        for name, found in columns.items()
    }
    last_score = np.eye(padded["params"].contrast.shape[1])[-1:]
    return {**padded, BASE: Columns(pd.Index([BASE]), last_score, directed=False)}


class WithBase(Analysis):
    """An analysis, and after its scores the base: the treated's mean level, less the total effect.

    The level is read from the data, since a sample's outcome may be a change, or net of groups'
    levels whose noise is part of the base's.
    """

    def __init__(self, inner: Analysis, estimator: NaturalEffects) -> None:
        self.inner, self._estimator = inner, estimator
        self.title, self.gives_effects, self.sides = inner.title, inner.gives_effects, inner.sides
        self.additive, self.local, self.unsigned = inner.additive, inner.local, inner.unsigned

    def columns(self) -> Mapping[str, Columns]:
        """Return the inner analysis's columns, and the base."""
        return with_base(self.inner.columns())

    def bind(self, sample: Sample) -> tuple[Sample, Analysis]:
        """Give the sample the outcome's level after treatment."""
        bound = copy(self)
        sample = sample.with_piece(_LEVEL_AFTER, sample.read(sample.outcome, POST))
        sample, bound.inner = self.inner.bind(sample)
        return sample, bound

    def prepare(self, splits: Sequence[WorkingModels]) -> None:
        """Leave it to the inner analysis."""
        self.inner.prepare(splits)

    def scores(self, models: WorkingModels, log: Log | None) -> Iterator[Score]:
        """Yield the inner scores, and the base."""
        yield from self.inner.scores(models, log)
        removed = models.outcome(TREATED, (_LEVEL_AFTER,)) - models.outcome(TREATED)
        yield [*self._estimator.untreated_mean(models, 0), Mean(models.sample, removed)]

    def describe(self, description: Description, logs: Sequence[Log]) -> Description:
        """Describe the fit as the inner analysis does."""
        return self.inner.describe(description, logs)
