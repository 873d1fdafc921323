"""The working models of a fit by comparisons, written out for its description."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...description import CrossFitting, Description, ModelFormula
from ...estimands.base import Analysis
from ...estimands.natural import Natural, NaturalEffects
from ...formulas.formula import Specification
from ...study.study import Study
from ...working.fitters import Learners
from ..cells import CellFit
from .workshop import Workshop


def described(
    about: Description, workshop: Workshop, analysis: Analysis, fits: Sequence[CellFit]
) -> Description:
    """Add the working models that the cells used, and the options of their weights."""
    odds, outcome_only = workshop.models.odds, all(fit.remarks.outcome_only for fit in fits)
    learners = None
    if isinstance(workshop.models, Learners) and not outcome_only:
        learners = _cross_fitting(workshop.models)
    return replace(
        about,
        shared_slopes="arm" not in workshop.study.spec.sides,
        models=_models(workshop, analysis, outcome_only),
        weighting=odds.weighting if odds.asked and odds.weighting != "automatic" else None,
        trim=odds.trim,
        cross_fitting=learners,
    )


def _cross_fitting(learners: Learners) -> CrossFitting:
    folds = learners.folds
    count = len(np.unique(folds[folds >= 0])) if isinstance(folds, np.ndarray) else folds
    names = learners.regressor.name, learners.classifier.name
    return CrossFitting(*names, count, learners.repeats, learners.seed)


def _models(workshop: Workshop, analysis: Analysis, outcome_only: bool) -> tuple[ModelFormula, ...]:
    """Write out the working models in use. If `outcome_only`, no cell had a propensity."""
    study = workshop.study
    spec, outcome, sides = study.spec, study.spec.outcome.name, analysis.sides
    learned = isinstance(workshop.models, Learners) and not outcome_only
    if outcome_only:
        sides = NaturalEffects(reweights=False).sides if isinstance(analysis, Natural) else sides
        sides = tuple(side for side in sides if side not in ("propensity", "pseudo_propensity"))
    models = [ModelFormula("outcome", spec.formula)]
    if learned:
        formula = f"{outcome} ~ {spec.written('outcome', untreated=True)}"
        models = [ModelFormula("outcome", formula, "controls" if "trend" in sides else "each arm")]
    elif analysis.additive:
        models = [ModelFormula("outcome", f"{outcome} ~ {spec.written_additively()}")]
    odds = workshop.models.odds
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
