"""The typed description of a fit: its variables, working models, options and counts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..description import CrossFitting, Description, ModelFormula, Resampling
from ..estimands.base import Analysis
from ..estimands.natural import METHODS, Natural
from ..estimators.comparison.cells import CellFit
from ..estimators.regression import analyses as fixed_effects
from ..estimators.regression.setup import described
from ..formulas.formula import Specification
from ..inference.estimates import Estimates
from ..study.study import Study
from ..working.fitters import Learners
from .census import Census
from .state import CellRecord, CellTable, RowFacts, labelled


def description(
    study: Study, analysis: Analysis, fits: Sequence[CellFit], census: Census, estimates: Estimates
) -> Description:
    """Describe a fit from its cells."""
    spec, covariance, odds = study.spec, study.covariance, study.fitter.odds
    done = [fit for fit in fits if fit.failure is None]
    outcome_only = all(fit.outcome_only for fit in done)
    learners = study.fitter if isinstance(study.fitter, Learners) else None
    resampling = None
    if estimates.draws is not None:
        resampling = Resampling(covariance.reps, len(estimates.draws), covariance.seed)
    elif estimates.wild is not None:
        resampling = Resampling(covariance.reps, covariance.reps, covariance.seed)
    forms: dict[str, str] = {
        name: form for each in study.specs for name, form in each.forms.items()
    }
    about = Description(
        title=f"{study.design.title} {analysis.title}".strip(),
        subject=None if isinstance(analysis, Natural) else analysis.title,
        formula=study.formula,
        outcome=study.outcome,
        treatment=spec.treatment,
        mediators=study.mediators,
        covariates=tuple(spec.terms("covariates")),
        forms=forms if study.setting.shape == "panel" else {},
        shared_slopes="arm" not in spec.sides,
        method="crossfit" if learners else analysis.method,
        cov_type=covariance.name,
        setting=study.setting,
        counts=census.counts(),
        models=_models(study, analysis, outcome_only),
        weighting=odds.weighting if odds.asked and odds.weighting != "automatic" else None,
        trim=odds.trim,
        cross_fitting=_cross_fitting(learners) if learners and not outcome_only else None,
        resampling=resampling,
        cells=len(fits) if study.averaged else 0,
        cells_skipped=len(fits) - len(done),
    )
    if analysis.method in fixed_effects.METHODS:
        return described(about, study)
    return analysis.describe(about, [log for fit in done for log in fit.logs])


def row_facts(study: Study, done: Sequence[CellFit], estimates: Estimates) -> list[RowFacts]:
    """Return the facts of each estimated cell. Only effects count in the controls' mean."""
    sizes = estimates.values.reshape(len(done), -1)[:, -1].tolist()
    rows = []
    for fit, size in zip(done, sizes):
        weight = size if study.averaged else fit.treated
        weight = weight if study.cells[fit.number].role == "effect" else 0.0
        rows.append(
            RowFacts(fit.control_mean, weight, 1, int(fit.outcome_only), int(fit.rebalanced))
        )
    return rows


def cell_table(study: Study, fits: Sequence[CellFit]) -> CellTable:
    """Return the record of every cell of a design with averages."""
    cells = [study.cells[fit.number] for fit in fits]
    cohorts = {cohort: place for place, cohort in enumerate(dict.fromkeys(c.cohort for c in cells))}
    records = [
        CellRecord(
            cohorts[cell.cohort],
            cell.event_time,
            cell.role,
            fit.treated,
            fit.controls,
            estimated=fit.failure is None,
            notes=fit.failure or " ".join(dict.fromkeys([*fit.data_findings, *fit.findings])),
            outcome_model_only=fit.outcome_only,
            balancing_weights=fit.rebalanced,
        )
        for cell, fit in zip(cells, fits)
    ]
    labels = labelled([cell.label for cell in cells], study.design.levels)
    return CellTable(labels, records, dict(study.design.averages), study.design.order)


def _cross_fitting(learners: Learners) -> CrossFitting:
    folds = learners.folds
    count = len(np.unique(folds[folds >= 0])) if isinstance(folds, np.ndarray) else folds
    names = learners.regressor.name, learners.classifier.name
    return CrossFitting(*names, count, learners.repeats, learners.seed)


def _models(study: Study, analysis: Analysis, outcome_only: bool) -> tuple[ModelFormula, ...]:
    """Write out the working models in use. If `outcome_only`, no cell had a propensity."""
    spec, outcome, sides = study.spec, study.spec.outcome.name, analysis.sides
    learned = isinstance(study.fitter, Learners) and not outcome_only
    if outcome_only:
        sides = METHODS["imputation"] if isinstance(analysis, Natural) else sides
        sides = tuple(side for side in sides if side not in ("propensity", "pseudo_propensity"))
    models = [ModelFormula("outcome", spec.formula)]
    if learned:
        formula = f"{outcome} ~ {spec.written('outcome', untreated=True)}"
        models = [ModelFormula("outcome", formula, "controls" if "trend" in sides else "each arm")]
    elif analysis.additive:
        models = [ModelFormula("outcome", f"{outcome} ~ {spec.written_additively()}")]
    odds = study.fitter.odds
    link = "balancing" if odds.weighting == "balancing" else None if learned else odds.link
    for side in ("propensity", "pseudo_propensity"):
        models.append(ModelFormula(side, f"{spec.treatment} ~ {spec.written(side)}", link=link))
    if "trend" in spec.sides or learned:
        models.append(ModelFormula("trend", f"{outcome} ~ {_trend(spec)}", "controls"))
    elif spec.mediators:
        models.append(ModelFormula("trend", _trend(spec), "controls", projected=True))
    if len(study.specs) > 1 or study.setting.scale == "ratio":
        return tuple(_shared(model, study) for model in models if model.side in sides)
    return tuple(model for model in models if model.side in sides)


def _shared(model: ModelFormula, study: Study) -> ModelFormula:
    """Write a model as the user did for all outcomes and mediators, and on the scale asked for."""
    spec = study.spec
    if study.setting.scale == "ratio" and model.side in ("outcome", "trend"):
        side = spec.written("outcome", untreated=True) if model.side == "outcome" else _trend(spec)
        return ModelFormula(model.side, f"growth of {study.outcome} ~ {side}", "controls", "log")
    if "mediator" in study.branch_levels and model.side in ("outcome", "pseudo_propensity"):
        return replace(model, formula=f"{model.formula}, and likewise for the others")
    if model.side == "outcome" and model.formula == spec.formula:
        return replace(model, formula=study.formula)
    return model


def _trend(spec: Specification) -> str:
    if "trend" in spec.sides:
        return spec.written("trend")
    return " + ".join(dict.fromkeys([*spec.terms("covariates"), *spec.terms("propensity")])) or "1"
