"""Which checks bear on a fit, and when they run.

The cheap ones run with the fit. Those that refit models wait until a summary, table or plot asks,
look at a few cells, and test only what looks large there.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .. import thresholds
from ..engine.estimation import Estimation
from ..errors import EstimationError, MediatedDiDError
from ..estimands.natural import Natural
from ..estimators.comparison.estimator import ComparisonEstimator
from ..estimators.regression.estimator import RegressionEstimator
from ..findings import Finding, Kind
from ..panels.notes import MISSING_PERIOD, MISSING_VALUES, UNBALANCED_PANEL
from ..panels.panel import Panel
from ..study.study import Branch, Study
from ..working.overlap import FAILED_BALANCE, POOR_OVERLAP, Overlap
from . import alternatives, changes, consequences, form, group_levels
from .attrition import attrition
from .balance import Balance
from .comparisons import Check, ComparisonExamination, Totals, WeightedComparison
from .examination import Examination
from .history import History
from .misfit import OverSmoothing, SharedSlopes
from .regressions import RegressionExamination

UNCHECKED = Kind("unchecked", "a check that could not be made")
_LOSSES = (MISSING_PERIOD, MISSING_VALUES, UNBALANCED_PANEL)
_CELLS_AT_FIT, _CELLS_ON_REQUEST = 4, 8


def examine(estimation: Estimation, purpose: str, most: int | None = None) -> Examination:
    """Return a fit's cells, with what its family of estimators can measure in them."""
    if isinstance(estimation.estimator, ComparisonEstimator):
        return ComparisonExamination(estimation, purpose, most)
    if isinstance(estimation.estimator, RegressionEstimator):
        return RegressionExamination(estimation, purpose, most)
    return Examination(estimation, purpose, most)


def at_fit(estimation: Estimation) -> list[Finding]:
    """Run the checks that every fit can afford."""
    examination, found = examine(estimation, "A fit", _CELLS_AT_FIT), list[Finding]()
    study, about = examination.study, estimation.fitted.description
    in_differences = about.setting.scale == "difference"
    if in_differences:  # growth can exceed every change that was seen
        by_odds = (
            isinstance(examination, ComparisonExamination)
            and examination.workshop.models.odds.weighting == "likelihood"
        )
        found += consequences.out_of_range(study, estimation.fitted, unbalanced=by_odds)
    if not isinstance(study.data, Panel):
        return found
    lost = any(finding.kind in _LOSSES for finding in estimation.fitted.findings)
    # A regression loses nothing when a unit leaves, but its leavers can differ all the same.
    if lost or (estimation.estimator.has_fixed_effects and not study.data.is_balanced):
        found += _attempted("Attrition", attrition(examination))
    in_levels = {"level", "baseline"} & set(about.forms.values())
    if in_levels and in_differences and isinstance(examination, ComparisonExamination):
        comparisons = examination.comparisons(with_odds=False)
        found += _attempted(History.subject, _findings(History(examination), comparisons))
    return found


def on_request(estimation: Estimation) -> list[Finding]:
    """Run the other checks, once. Pooled fits get each kind that any of them has."""
    if not isinstance(estimation.source, Study):
        each = (finding for fit in estimation.source for finding in on_request(fit))
        first: dict[tuple[str, str], Finding] = {}
        for finding in each:
            first.setdefault((finding.code, finding.where), finding)
        return list(first.values())
    if estimation.memory.diagnosed is None:
        estimation.memory.diagnosed = list(dict.fromkeys(_diagnose(estimation)))
    return estimation.memory.diagnosed


def _diagnose(estimation: Estimation) -> Iterator[Finding]:
    examination = examine(estimation, "A fit", _CELLS_ON_REQUEST)
    if isinstance(examination, ComparisonExamination):
        yield from _attempted("The working models", _of_comparisons(examination))
    elif isinstance(examination, RegressionExamination):
        yield from _attempted("The regression", _of_regressions(examination))
    if estimation.estimand.gives_effects and not examination.study.covariance.single_treated:
        dominance = consequences.dominance(estimation, examination)
        yield from _attempted("The influence of single units", dominance)
        yield from _attempted("The intervals' length", alternatives.uninformative(estimation))
    if estimation.estimand.gives_effects:
        yield from _attempted("The cells' weights", alternatives.other_weights(estimation))


def _attempted(subject: str, check: Iterable[Finding]) -> Iterator[Finding]:
    """Yield a check's findings, or a note on why it failed, which is no reason to lose a fit."""
    try:
        yield from check
    except (MediatedDiDError, np.linalg.LinAlgError) as error:
        yield UNCHECKED(f"{subject} could not be checked. {str(error).rstrip('.')}.")


def _of_regressions(examination: RegressionExamination) -> Iterator[Finding]:
    """Check the mediators' terms and, if no fixed effects take them out, the groups' levels."""
    study, count = examination.study, len(examination.sizes)
    setting, clusters = study.setting, study.covariance.clusters
    for branch, rows in examination.untreated() if study.mediators else ():
        found = list(form.of_regression(rows, count))
        if setting.shape == "panel":
            found += changes.of_regression(rows, count)
        elif clusters and setting.absorb is None and setting.group is None:
            name, codes = next(iter(clusters.items()))
            found += group_levels.of_regression(examination, branch, rows, name, codes)
        yield from (examination.located(finding, branch) for finding in found)


def _of_comparisons(examination: ComparisonExamination) -> Iterator[Finding]:
    """Check the weights and the outcome model."""
    analysis, natural = examination.analysis, isinstance(examination.analysis, Natural)
    # A curve does not keep its learners, and they are slow to train again.
    with_odds = natural or (analysis.checks_weights and not examination.has_learners)
    failed = any(f.kind == FAILED_BALANCE for f in examination.fitted.findings)
    checks: list[Check] = []
    if analysis.checks_weights and with_odds and not failed:
        checks.append(Balance(examination))
    if examination.study.setting.scale == "difference":
        checks += _of_outcome_model(examination)
    comparisons = list(examination.comparisons(with_odds=with_odds))
    if natural and not analysis.checks_weights:
        yield from _unweighted_overlap(examination, comparisons)
    for check in checks:
        yield from _attempted(check.subject, _findings(check, comparisons))


def _of_outcome_model(examination: ComparisonExamination) -> Iterator[Check]:
    study, analysis, setting = examination.study, examination.analysis, examination.study.setting
    natural, learned = isinstance(analysis, Natural), examination.has_learners
    if "outcome" in analysis.sides and not learned:
        yield form.FunctionalForm(examination)
    if natural and "trend" in analysis.sides and (learned or "arm" not in study.spec.sides):
        yield (OverSmoothing if learned else SharedSlopes)(examination)
    if setting.shape == "panel" and not learned:
        yield changes.Changes(examination)
    if natural and setting.shape == "cross_sections" and setting.absorb is None and study.mediators:
        if setting.group is not None and setting.group in study.data.frame.names:
            codes = study.data.groups(setting.group, "group")
            yield group_levels.GroupLevels(examination, setting.group, codes)
        elif study.covariance.clusters:
            name, codes = next(iter(study.covariance.clusters.items()))
            yield group_levels.GroupLevels(examination, name, codes)


def _findings(check: Check, comparisons: Iterable[WeightedComparison]) -> Iterator[Finding]:
    totals = Totals(signed=check.signed)
    for comparison in comparisons:
        totals.add(comparison, check.statistics(comparison.models))
    yield from check.findings(list(totals))


def _unweighted_overlap(
    examination: ComparisonExamination, comparisons: Sequence[WeightedComparison]
) -> Iterator[Finding]:
    """Report poor overlap under a method without weights, whose outcome model then extrapolates."""
    poor: dict[Branch, dict[int, tuple[float, Finding]]] = defaultdict(dict)
    for branch, number, weight, _, models, failure in comparisons:
        found = []
        try:
            for stage in () if models.outcome_only else examination.analysis.stages(models.sample):
                found += Overlap(models, stage).poor()
        except EstimationError as error:
            failure = str(error)
        if failure:
            found.append(POOR_OVERLAP(f"Overlap could not be checked. {failure}"))
        if found:
            poor[branch][number] = weight, found[0]
    for branch, cells in poor.items():
        if sum(weight for weight, _ in cells.values()) > thresholds.SERIOUS_CELL_SHARE:
            finding = max(cells.values())[1]
            remedy = "The outcome model fills the gap: try fewer terms or a narrower sample."
            yield examination.located(
                POOR_OVERLAP(finding.detail, remedy, **finding.numbers), branch
            )
