"""Whether cross-sections learn the mediator's slope from the differences between groups' levels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from .. import thresholds
from .._typing import Floats, Ints
from ..engine import combine
from ..errors import DiagnosticWarning
from ..findings import Finding, Kind
from ..study.study import Branch
from ..working import variables
from ..working.base import WorkingModels, merged
from ..working.means import Score
from ..working.sample import CONTROL, Sample
from .comparisons import Check, ComparisonExamination, Total
from .examination import Examination, Test
from .regressions import Untreated
from .statistics import Statistic, Statistics, last_coefficient

GROUP_LEVELS = Kind(
    "group_levels", "group levels that move the split", DiagnosticWarning, serious=True
)
_SLOPE, _GAP, _MEAN = "slope", "gap", "group mean"


class GroupLevels(Check):
    """Compares the slope with that given each group's mean of the mediator (Mundlak, 1978)."""

    signed = False  # every cell of rows estimates the same slope

    subject = "The groups' levels"

    def __init__(self, examination: ComparisonExamination, name: str, codes: Ints) -> None:
        super().__init__(examination)
        self._name, self._codes = name, codes

    @cached_property
    def _means(self) -> dict[str, Floats]:
        """Each group's mean of each mediator, over its untreated rows of every period.

        Within one period, a mediator that is measured by group would be its own mean.
        """
        seen: dict[str, Floats] = defaultdict(lambda: np.zeros((2, len(self._codes))))
        for comparison in self.examination.comparisons(with_odds=False):
            sample = comparison.models.sample
            rows = sample.arms[CONTROL]
            for term in _numeric_terms(sample):
                seen[term.name][:, rows.ids] = term.values[CONTROL], rows.weights
        known = self._codes >= 0
        return {
            name: _by_group(self._codes[known], values[known], weights[known])
            for name, (values, weights) in seen.items()
        }

    def statistics(self, models: WorkingModels) -> Statistics:
        """Yield each mediator's slope in a cell of rows, and its gap to the slope within groups."""
        sample, rows = models.sample, models.sample.arms[CONTROL]
        codes = self._codes[rows.ids]
        if (groups := len(np.unique(codes))) < thresholds.FEW_PER_ARM:
            return
        for term in _numeric_terms(sample):
            data = {
                CONTROL: (rows.with_pieces({_MEAN: self._means[term.name][codes]}), rows.outcome)
            }
            covariates = merged([()], models.covariates)
            pooled = last_coefficient(sample, (*covariates, (term.name,)), data)
            within = last_coefficient(sample, (*covariates, (_MEAN,), (term.name,)), data)
            if pooled is not None and within is not None:
                rough = float(np.sqrt(max(within.rough**2 - pooled.rough**2, 0.0)))
                yield (term.name, _SLOPE), pooled
                gap = partial(_difference, pooled, within)
                yield (
                    (term.name, _GAP),
                    Statistic(pooled.value - within.value, rough, gap, partial(float, groups - 1)),
                )

    def findings(self, totals: Sequence[Total]) -> Iterator[Finding]:
        """Report a gap that is beyond chance between groups, and moves the indirect effect."""
        examination = self.examination
        slopes = {(t.branch, t.key[0]): t.value for t in totals if t.key[1] == _SLOPE}
        large = [
            t
            for t in totals
            if t.key[1] == _GAP
            and abs(t.value) > thresholds.WORTH_A_TEST * t.rough
            and _matters(examination, t.branch, t.value, slopes[t.branch, t.key[0]])
        ]
        level = thresholds.MODEL_TEST_LEVEL / max(len(slopes), 1)
        clusters = {self._name: self._codes}
        for branch, (name, _), test in examination.failures(
            self.statistics, large, level, signed=False, clusters=clusters
        ):
            yield examination.located(
                _finding(name, self._name, test, slopes[branch, name]), branch
            )


def of_regression(
    examination: Examination, branch: Branch, rows: Untreated, name: str, codes: Ints
) -> Iterator[Finding]:
    """Make the same test on a regression's untreated rows, between the groups with these codes."""
    observed, found = rows.observed, rows.selected
    groups, weights = codes[found.unit], observed.weights * found.untreated
    if np.count_nonzero(np.bincount(groups, weights)) < thresholds.FEW_PER_ARM:
        return
    single = [columns[0] for columns in observed.mediators.values() if len(columns) == 1]
    level = thresholds.MODEL_TEST_LEVEL / max(len(single) * len(examination.sizes), 1)
    for column in single:
        means = _by_group(groups, observed.variables[column], weights)
        extended = rows.adding({_MEAN: means[groups]})
        if measured := extended and extended.change_in_slope(column, _MEAN, codes):
            slope, test = measured
            if test.pvalue < level and _matters(examination, branch, test.value, slope):
                yield _finding(observed.names[column], name, test, slope)


def _numeric_terms(sample: Sample) -> Iterator[variables.ArmValues]:
    return filter(None, (variables.numeric_term(sample, name) for name in sample.mediators))


def _by_group(codes: Ints, values: Floats, weights: Floats) -> Floats:
    """Return the groups' weighted means, which are zero where a group has no weight."""
    mass = np.bincount(codes, weights)
    return np.asarray(np.bincount(codes, weights * values) / np.where(mass > 0, mass, 1.0))


def _matters(examination: Examination, branch: Branch, gap: float, slope: float) -> bool:
    """Whether a gap in the slope would move the indirect effect by enough standard errors."""
    overall = combine.overall(examination.fitted)
    indirect = overall.places("params")[overall.row_labels().index(branch), 0]
    return bool(
        abs(gap * overall.estimates.statistics[indirect]) > thresholds.SLOPES_MOVE * abs(slope)
    )


def _finding(mediator: str, groups: str, gap: Test, slope: float) -> Finding:
    share = gap.value / slope
    return GROUP_LEVELS(
        f"Group levels: about {abs(share):.0%} of the outcome's slope in {mediator} comes from "
        f"differences in level by {groups} (t = {gap.t:.1f}), so the split into direct and "
        "indirect may be off.",
        f"Build the model with absorb={groups!r}.",
        share=share,
    )


def _difference(first: Statistic, second: Statistic) -> Score:
    return [*first.score(), *(-mean for mean in second.score())]
