"""Measuring and testing a check's statistics over the comparisons of a fit."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._typing import Floats, Ints
from ..designs.base import Comparison
from ..engine import combine
from ..engine.estimation import Estimation
from ..engine.run import run
from ..estimands.base import Analysis, Columns, Log
from ..estimators.comparison.estimator import ComparisonEstimator
from ..estimators.comparison.workshop import Place
from ..findings import Finding
from ..inference.covariances import Jackknife
from ..study.study import Branch
from ..working import variables
from ..working.base import WorkingModels
from ..working.fitters import Learners
from ..working.means import Mean, Score
from ..working.quantity import Quantity
from ..working.sample import TREATED, Sample
from .examination import Examination, Followed, Test
from .statistics import Key, Measure, Statistics


class WeightedComparison(NamedTuple):
    """One comparison of the cell `number`, which has `weight` in its branch's overall effect.

    After repeated cross-fitting, the models are the first split's. `failure` says why they have
    no propensities, if those were tried.
    """

    branch: Branch
    number: int
    weight: float
    comparison: Comparison
    models: WorkingModels
    failure: str


class Total(NamedTuple):
    """A statistic over a branch's cells, with a `rough` standard error."""

    branch: Branch
    key: Key
    value: float
    rough: float


class Totals:
    """Adds statistics up over comparisons as the effects are or, unless `signed`, all alike."""

    def __init__(self, *, signed: bool = True) -> None:
        self._signed = signed
        self._sums: dict[tuple[Branch, Key], Floats] = defaultdict(lambda: np.zeros(2))

    def add(self, where: WeightedComparison, statistics: Statistics) -> None:
        """Add one comparison's statistics."""
        sign = where.comparison.sign
        weight = where.weight * (sign if self._signed else abs(sign))
        for key, statistic in statistics:
            self._sums[where.branch, key] += (
                weight * statistic.value,
                (weight * statistic.rough) ** 2,
            )

    def __iter__(self) -> Iterator[Total]:
        for (branch, key), (value, variance) in self._sums.items():
            yield Total(branch, key, value, np.sqrt(variance))


class Failure(NamedTuple):
    """A test that rejects."""

    branch: Branch
    key: Key
    test: Test


class ComparisonExamination(Examination):
    """The cells of a fit by comparisons, with their samples and working models."""

    def __init__(self, estimation: Estimation, purpose: str, most: int | None = None) -> None:
        super().__init__(estimation, purpose, most)
        estimator, analysis = estimation.estimator, estimation.estimand
        assert isinstance(estimator, ComparisonEstimator)
        assert isinstance(analysis, Analysis)
        self._estimator, self.analysis = estimator, analysis
        self.workshop = estimator.workshop(self.study)
        self.has_learners = isinstance(self.workshop.models, Learners)

    def _sizes(self) -> dict[int, float]:
        """Count a cell that is not averaged by the weight of its treated."""
        study, weights = self.study, self.study.data.unit_weights
        if self.fitted.cells is not None:
            return super()._sizes()
        treated = (study.comparisons(number)[0].treated for number in range(len(study.cells)))
        return dict(enumerate(len(i) if weights is None else weights[i].sum() for i in treated))

    def sample(self, branch: Branch) -> Sample:
        """Return the first sample of a branch."""
        return self.workshop.samples(next(iter(self.sizes[branch])))[0].sample

    def followed(self, branch: Branch) -> Iterator[Followed]:
        """Take a unit to stay if it has all that the cell needs."""
        study, everyone = self.study, np.arange(len(self.study.data.labels))
        for number in self.sizes[branch]:
            if (span := study.cells[number].span) is not None:
                found = study.comparisons(number)
                arms = np.concatenate([each.controls for each in found]), found[0].treated
                stay = study.data.complete(self.spec(branch), everyone, span)
                yield Followed(study.cells[number].label, span, arms, stay)

    def most_outlying(self, number: int) -> int | None:
        """Look through the cell's samples, at each variable as it enters."""
        extremes = []
        for _, sample in self.workshop.samples(number):
            for variable in (*variables.mediators(sample), *variables.covariates(sample)):
                values = np.concatenate(variable.values).astype(float)
                if not variable.is_indicator and (spread := values.std()):
                    distances = abs(values - values.mean()) / spread
                    extremes.append((distances.max(), int(sample.ids[distances.argmax()])))
        return max(extremes)[1] if extremes else None

    def comparisons(self, *, with_odds: bool) -> Iterator[WeightedComparison]:
        """Yield each comparison with its working models.

        If `with_odds`, its propensities are fitted now. Where that fails, the comparison comes with
        the outcome model alone and even weights, so that no check stops at the failure.
        """
        for branch, sizes in self.sizes.items():
            mass = sum(sizes.values())
            for number, size in sizes.items():
                for place, (comparison, sample) in enumerate(self.workshop.samples(number)):
                    models, failure = self._models(sample, (number, place), with_odds)
                    yield WeightedComparison(
                        branch, number, size / mass, comparison, models, failure
                    )

    def _models(self, sample: Sample, place: Place, with_odds: bool) -> tuple[WorkingModels, str]:
        def first_split(splits: Sequence[WorkingModels]) -> WorkingModels:
            for stage in self.analysis.stages(sample) if with_odds else ():
                splits[0].control_odds(stage)
            return splits[0]

        return self.workshop.with_models(first_split, sample, place, forgiving=True)

    def errors(self) -> dict[Branch, Floats]:
        """Return the standard errors of each branch's overall estimates."""
        state = combine.overall(self.fitted)
        return dict(zip(state.row_labels(), state.estimates.errors[state.places("params")]))

    def test(
        self,
        measure: Measure,
        keys: Sequence[Key],
        *,
        weighted: bool = False,
        signed: bool = True,
        clusters: dict[str, Ints] | None = None,
    ) -> dict[Branch, dict[Key, Test]]:
        """Test statistics as the covariance has checks tested.

        If `weighted`, the statistics need the propensities. `clusters` replace the fit's.
        """
        covariance = self.study.covariance.for_checks()
        if clusters is not None:
            covariance = Jackknife(clusters=clusters, workers=covariance.workers)
        study = self.study.with_covariance(covariance)
        analysis = _AsEstimates(measure, keys, weighted=weighted)
        analysis.unsigned = () if signed else tuple(range(len(keys)))
        state = combine.overall(run(study, self._estimator, analysis, self.numbers))
        estimates, places = state.estimates, state.places("params")
        special_df = np.minimum(analysis.degrees(), estimates.degrees.usual)
        df = np.minimum(np.where(np.isnan(special_df), estimates.df[places], special_df), 1e9)
        values, statistics = estimates.values[places], estimates.statistics[places]
        rows = zip(state.row_labels(), values, statistics, 2 * special.stdtr(df, -abs(statistics)))
        return {branch: dict(zip(keys, map(Test, *numbers))) for branch, *numbers in rows}

    def failures(
        self, measure: Measure, suspects: Sequence[Total], level: float, **options: Any
    ) -> list[Failure]:
        """Test the statistics that look large, as `test` does, and return those that reject."""
        keys = list(dict.fromkeys(total.key for total in suspects))
        tests = self.test(measure, keys, **options) if keys else {}
        tested = [Failure(t.branch, t.key, tests[t.branch][t.key]) for t in suspects]
        return [failure for failure in tested if failure.test.pvalue < level]


class Check(ABC):
    """Statistics that are zero when all is well, and the findings that their totals lead to."""

    #: What is checked, as the subject of a sentence.
    subject: ClassVar[str]
    #: Whether the statistics add up with their comparisons' signs, as effects do.
    signed = True

    def __init__(self, examination: ComparisonExamination) -> None:
        self.examination, self.analysis = examination, examination.analysis

    @abstractmethod
    def statistics(self, models: WorkingModels) -> Statistics:
        """Yield one comparison's statistics."""

    @abstractmethod
    def findings(self, totals: Sequence[Total]) -> Iterator[Finding]:
        """Test the totals that look large, and put those that fail into words."""


class _AsEstimates(Analysis):
    """Some statistics as an analysis, so that they get the engine's standard errors.

    One that a comparison lacks counts as zero there.
    """

    title = "Diagnostics"

    def __init__(self, measure: Measure, keys: Sequence[Key], *, weighted: bool) -> None:
        self._measure, self._keys = measure, keys
        self.sides = ("propensity",) if weighted else ()
        self._degrees: dict[Key, list[float]] = defaultdict(list)

    def columns(self) -> Mapping[str, Columns]:
        """Return a column for each key."""
        count = len(self._keys)
        return {"params": Columns(pd.RangeIndex(count), np.eye(count), directed=False)}

    def scores(self, models: WorkingModels, log: Log | None) -> Iterator[Score]:
        """Yield the statistics, and keep the degrees of freedom of those that have any."""
        sample, found = models.sample, dict(self._measure(models))
        nothing = [Mean(sample, Quantity(TREATED, np.zeros(len(sample.arms[TREATED]))))]
        for key in self._keys:
            statistic = found.get(key)
            if log is not None and statistic is not None and statistic.degrees is not None:
                self._degrees[key].append(statistic.degrees())
            yield nothing if statistic is None else statistic.score()

    def degrees(self) -> list[float]:
        """Return each statistic's degrees of freedom, as a harmonic mean over cells, or NaN."""
        each = (self._degrees[key] for key in self._keys)
        return [
            len(degrees) / sum(1 / df for df in degrees) if degrees else np.nan for degrees in each
        ]
