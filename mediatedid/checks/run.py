"""Which checks bear on a fit, and when they run.

The cheap ones run with the fit. Those that refit models wait until a summary, table or plot asks,
look at a few cells, and test only what looks large there.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from .. import thresholds
from ..engine.estimation import Estimation
from ..engine.notes import UNSEEN_UNITS
from ..errors import EstimationError
from ..estimands.natural import Natural
from ..estimators.regression import analyses as fixed_effects
from ..findings import Finding
from ..panels.notes import MISSING_PERIOD, MISSING_VALUES
from ..study.study import Branch, Study
from ..working.fitters import Learners
from ..working.overlap import FAILED_BALANCE, POOR_OVERLAP, Overlap
from . import consequences
from .attrition import attrition
from .balance import Balance
from .changes import Changes
from .examination import Check, Examination, Totals, WeightedComparison
from .form import FunctionalForm
from .group_levels import GroupLevels
from .history import History
from .misfit import OverSmoothing, SharedSlopes

_LOSSES = (MISSING_PERIOD, MISSING_VALUES, UNSEEN_UNITS)
_CELLS_AT_FIT, _CELLS_ON_REQUEST = 4, 8


def at_fit(estimation: Estimation) -> list[Finding]:
    """Run the checks that every fit can afford."""
    found: list[Finding] = []
    about = estimation.fitted.description
    if about.setting.scale == "difference":  # growth can exceed every change that was seen
        found += consequences.out_of_range(estimation.study("A fit"), estimation.fitted)
    if about.setting.shape != "panel":
        return found
    examination = Examination(estimation, "A fit", _CELLS_AT_FIT)
    if any(finding.kind in _LOSSES for finding in estimation.fitted.findings):
        found += attrition(examination)
    if {"level", "baseline"} & set(about.forms.values()) and about.setting.scale == "difference":
        found += _findings([History(examination)], list(examination.comparisons(with_odds=False)))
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
    if estimation.analysis.method in fixed_effects.METHODS:  # it has no working models to check
        yield from consequences.dominance(estimation)
        return
    examination = Examination(estimation, "A fit", _CELLS_ON_REQUEST)
    study, analysis = examination.study, examination.analysis
    natural, learned = isinstance(analysis, Natural), isinstance(study.fitter, Learners)
    # A curve does not keep its learners, and they are slow to train again.
    with_odds = natural or (analysis.checks_weights and not learned)
    failed = any(f.kind == FAILED_BALANCE for f in examination.fitted.findings)
    checks: list[Check] = []
    if analysis.checks_weights and with_odds and not failed:
        checks.append(Balance(examination))
    if study.setting.scale == "difference":
        checks += _of_outcome_model(examination)
    comparisons = list(examination.comparisons(with_odds=with_odds))
    if natural and not analysis.checks_weights:
        yield from _unweighted_overlap(examination, comparisons)
    yield from _findings(checks, comparisons)
    if natural and not study.covariance.single_treated:
        yield from consequences.dominance(estimation)


def _of_outcome_model(examination: Examination) -> Iterator[Check]:
    study, analysis, setting = examination.study, examination.analysis, examination.study.setting
    natural, learned = isinstance(analysis, Natural), isinstance(study.fitter, Learners)
    if "outcome" in analysis.sides and not learned:
        yield FunctionalForm(examination)
    if natural and "trend" in analysis.sides and (learned or "arm" not in study.spec.sides):
        yield (OverSmoothing if learned else SharedSlopes)(examination)
    if setting.shape == "panel" and not learned:
        yield Changes(examination)
    if natural and setting.shape == "cross_sections" and setting.absorb is None and study.mediators:
        if setting.group is not None and setting.group in study.data.frame.names:
            yield GroupLevels(examination, setting.group, study.data.groups(setting.group, "group"))
        elif study.covariance.clusters:
            yield GroupLevels(examination, *next(iter(study.covariance.clusters.items())))


def _findings(
    checks: Sequence[Check], comparisons: Sequence[WeightedComparison]
) -> Iterator[Finding]:
    for check in checks:
        totals = Totals(signed=check.signed)
        for comparison in comparisons:
            totals.add(comparison, check.statistics(comparison.models))
        yield from check.findings(list(totals))


def _unweighted_overlap(
    examination: Examination, comparisons: Sequence[WeightedComparison]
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
