"""Fitting the natural effects, with the paper's working models or with learners."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import whole_number
from .._typing import Ints
from ..diagnostics.overlap import overlap_notes
from ..errors import InputError, counted
from ..estimators.natural import NaturalEffects
from ..inference.analysis import Analysis
from ..inference.covariance import Covariance, satterthwaite
from ..inference.estimates import median_rule
from ..results.natural import CrossFitResults, NaturalResults, effects_contrast
from ..results.state import State
from ..working.crossfit import CrossFitted, learn
from ..working.folds import check_folds, draw_folds
from ..working.learners import check_learner
from ..working.parametric import Parametric
from .context import Facts
from .problem import Problem


def fit_natural(
    problem: Problem, estimator: NaturalEffects, covariance: Covariance, use_t: bool
) -> NaturalResults:
    """Fit with least squares and logit or probit."""
    analysis = Analysis((Parametric(problem.sample, problem.context.link),), estimator, covariance)
    state = _state(problem, analysis, estimator.method, [], {})
    if use_t:
        effects = state.estimates.transform(effects_contrast(len(state.estimates.values)))
        df = satterthwaite(effects, problem.sample)
        state = replace(state, estimates=replace(state.estimates, df=df))
    return NaturalResults(state, analysis)


def fit_crossfit(
    problem: Problem,
    estimator: NaturalEffects,
    covariance: Covariance,
    learners: tuple[Any, Any],
    folds: int | Ints,
    repeats: int,
) -> CrossFitResults:
    """Fit with learners. `folds` is a number of folds, or a fold for each id of the source."""
    sample, rng = problem.sample, np.random.default_rng(covariance.seed)
    weighted = any((arm.weights != 1).any() for arm in sample.arms)
    regressor, classifier = (
        check_learner(learner, classifies=classifies, weighted=weighted, seed=covariance.seed)
        for learner, classifies in zip(learners, (False, True))
    )
    repeats = whole_number("repeats", repeats, 1)
    if not isinstance(folds, np.ndarray):
        partitions = [draw_folds(sample, folds, rng) for _ in range(repeats)]
    elif repeats == 1:
        partitions = [folds[sample.ids]]
    else:
        raise InputError("Folds of your own cannot be repeated. Pass a number of folds instead.")
    splits = tuple(
        CrossFitted(sample, regressor, classifier, check_folds(sample, own), covariance.workers)
        for own in partitions
    )
    learn(splits, splits[0].targets)

    plan = f"{len(np.unique(partitions[0]))} folds, {counted(repeats, 'split')}"
    facts = [
        ("Cross-fitting", f"{plan}, seed {covariance.seed}"),
        ("Learners", f"{regressor.name}, {classifier.name}"),
    ]
    statistics = pd.concat([split.statistics() for split in splits]).groupby(level=0, sort=False)
    details = {"statistics": statistics.mean().to_dict("index")}
    analysis = Analysis(splits, estimator, covariance)
    return CrossFitResults(_state(problem, analysis, "crossfit", facts, details), analysis)


def weighting_facts(estimator: NaturalEffects) -> Facts:
    """Describe the options that change the propensity weights."""
    options = ["normalised"] * estimator.normalize
    options += [f"trimmed at {estimator.trim:g}"] if estimator.trim else []
    return [("Control odds", ", ".join(options))] if options else []


def _state(
    problem: Problem, analysis: Analysis, method: str, facts: Facts, details: dict[str, Any]
) -> State:
    estimator = analysis.estimator
    splits, notes = analysis.run(estimator)
    if estimator.reweights:
        worst = max((overlap_notes(m, estimator.trim) for m in analysis.splits), key=len)
        notes += worst
    return problem.context.state(
        "Mediated Difference-in-Differences",
        method,
        analysis.covariance,
        median_rule(splits),
        problem.members,
        facts=[*facts, *weighting_facts(estimator)],
        models=problem.context.formulas(estimator.sides, method),
        notes=notes,
        labels={},
        details=details,
    )
