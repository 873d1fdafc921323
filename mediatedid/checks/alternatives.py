"""What another estimator, or another average of the cells, would say about the same data."""

from collections.abc import Iterator

import numpy as np

from .. import thresholds
from .._typing import Floats
from ..engine import combine
from ..engine.estimation import Estimation
from ..engine.run import run
from ..engine.state import State
from ..errors import DiagnosticWarning, MediatedDiDError
from ..estimators.base import Estimator
from ..estimators.refusals import Request
from ..estimators.regression.two_stage import TwoStage
from ..findings import Finding, Kind, located
from ..study.study import Study

UNINFORMATIVE = Kind(
    "uninformative", "intervals far wider than a regression's", DiagnosticWarning, serious=True
)
AVERAGES_PART = Kind("averages_part", "an overall effect that depends on how cells are weighted")
#: With more coefficients of covariates and periods, a trial of two stages would keep users waiting.
_WIDEST_TRIAL = 400


def two_stage_trial(study: Study, estimator: Estimator) -> State | None:
    """Return the overall effects of two stages, if the user could have those for the asking."""
    calendar = study.data.calendar
    if calendar is None or not Request.to_fit(estimator, study).could_use(TwoStage):
        return None
    if len(calendar.periods) * (1 + len(study.spec.terms("covariates"))) > _WIDEST_TRIAL:
        return None
    trial = TwoStage()
    try:
        study = trial.prepare(study)
        effects = [number for number, cell in enumerate(study.cells) if cell.role == "effect"]
        return combine.overall(run(study, trial, trial.effects(study), effects))
    except MediatedDiDError:
        return None


def uninformative(estimation: Estimation) -> Iterator[Finding]:
    """Name each branch's effect whose interval is several times as long as that of two stages."""
    setting = estimation.fitted.description.setting
    # Groups' levels that only the regression would take out have a check of their own.
    if estimation.estimator.has_fixed_effects or (setting.group and not setting.absorb):
        return
    study, ours = estimation.study("A fit"), combine.overall(estimation.fitted)
    if not _may_be_wide(ours) or (theirs := two_stage_trial(study, estimation.estimator)) is None:
        return
    lengths = dict(zip(theirs.row_labels(), _lengths(theirs)))
    for branch, own in zip(ours.row_labels(), _lengths(ours)):
        other = lengths.get(branch, np.inf)
        ratios = np.nan_to_num(own / np.where(other > 0, other, np.inf), posinf=0.0)
        if (ratio := ratios.max()) < thresholds.FAR_WIDER:
            continue
        effect, cause = ours.columns["params"][ratios.argmax()], "in the covariates"
        if effect != "total" and ratios[-1] < thresholds.FAR_WIDER:
            cause = "in the mediator, as after a strong first stage"
        finding = UNINFORMATIVE(
            f"Wide intervals: that of the {effect} effect is {ratio:.1f} times a regression's. "
            "Each comparison learns its own slopes, and few controls are like the treated "
            f"{cause}.",
            "If one slope can hold for all, try method='two_stage'.",
            ratio=ratio,
        )
        yield located(finding, study.where(branch))


def _may_be_wide(overall: State) -> bool:
    """Whether the data are small, the split is much noisier than the total, or weights uneven."""
    counts, estimates = overall.description.counts, overall.estimates
    if counts.treated + counts.controls < thresholds.SMALL_STUDY:
        return True
    places = overall.places("params")
    errors, excess = estimates.errors[places], estimates.degrees.excess
    uneven = excess is not None and (excess >= 2) & (estimates.df < thresholds.FEW_PER_ARM)
    return bool((errors > 2 * errors[:, -1:]).any() or np.any(uneven))


def _lengths(state: State) -> Floats:
    """Return the lengths of the 95% t intervals, with a row for each branch."""
    estimates = state.estimates
    return np.asarray(2 * estimates.critical_values(0.05) * estimates.errors)[
        state.places("params")
    ]


def other_weights(estimation: Estimation) -> Iterator[Finding]:
    """Say where counting cells by their treated rows would move an overall effect."""
    study, fitted = estimation.study("A fit"), estimation.fitted
    if fitted.cells is None:
        return
    overall, weights = combine.overall(fitted), np.array(fitted.row_weights)
    cells = fitted.estimates.values[fitted.places("params")]
    branches = [study.branch(number) for number in fitted.cell_numbers]
    for branch, places in zip(overall.row_labels(), overall.places("params")):
        inside = np.array([each == branch for each in branches])
        by_rows = np.average(cells[inside], axis=0, weights=weights[inside])
        by_cohort, errors = overall.estimates.values[places], overall.estimates.errors[places]
        gaps = np.nan_to_num(abs(by_rows - by_cohort) / np.where(errors > 0, errors, np.inf))
        if gaps[column := int(gaps.argmax())] > thresholds.AVERAGES_PART:
            finding = AVERAGES_PART(
                f"The overall {fitted.columns['params'][column]} effect is {by_cohort[column]:.3g} "
                f"with cohorts counted by their size, and {by_rows[column]:.3g} with each cell "
                "counted by its treated rows, as in did2s.",
                "The first is aggregate(), and the second aggregate(weights='rows').",
                by_cohort=by_cohort[column],
                by_rows=by_rows[column],
            )
            yield located(finding, study.where(branch))
