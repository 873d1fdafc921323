"""Standardised differences between the arms, before and after weighting."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from .. import thresholds
from ..errors import DiagnosticWarning
from ..estimands.natural import Natural
from ..findings import Finding, Kind
from ..study.study import Branch
from ..working import variables
from ..working.base import WorkingModels, propensity_side
from ..working.blocks import dot
from ..working.crossfit import CrossFitted
from ..working.means import Mean, Score, effective_size
from ..working.quantity import Quantity
from ..working.sample import CONTROL, TREATED, Sample
from ..working.variables import ArmValues
from .comparisons import Check, Total
from .statistics import Statistic, Statistics

IMBALANCE = Kind("imbalance", "imbalance after weighting", DiagnosticWarning, serious=True)
UNWEIGHTED = "unweighted"


def balance(models: WorkingModels, stages: Sequence[int]) -> Statistics:
    """Yield treated minus control means in pooled standard deviations.

    The keys are (scheme, variable, power). The propensity is not meant to balance mediators.
    """
    sample = models.for_weights().sample
    base = [variables.shares(arm.weights) for arm in sample.arms]
    odds = {UNWEIGHTED: Quantity(CONTROL, np.ones(len(base[CONTROL])))}
    odds |= {propensity_side(stage): models.control_odds(stage) for stage in stages}
    shares = {scheme: variables.shares(k.values * base[CONTROL]) for scheme, k in odds.items()}
    sizes = {scheme: effective_size(weights) for scheme, weights in shares.items()}
    treated_size = effective_size(base[TREATED])
    for variable, power, is_mediator in _variables(sample):
        means, variances = zip(*(variable.moments(arm, w) for arm, w in enumerate(base)))
        spread, controls = float(np.sqrt(np.mean(variances))), variable.values[CONTROL]
        if spread <= 1e-12 * abs(means[TREATED]):
            continue
        for scheme, weights in shares.items():
            if is_mediator and scheme == "propensity":
                continue
            mean = means[CONTROL] if scheme == UNWEIGHTED else dot(weights, controls)
            gap, noise = (means[TREATED] - mean) / spread, 1 / sizes[scheme]
            if scheme != UNWEIGHTED and abs(gap) > thresholds.SERIOUS_IMBALANCE:
                # A heavy weight on an outlier makes the weighted mean far noisier.
                parts = weights * (controls - mean) / spread
                noise = max(noise, dot(parts, parts))
            score = partial(_gap, models, variable, spread, odds[scheme])
            rough = float(np.sqrt(noise + 1 / treated_size))
            yield (scheme, variable.name, power), Statistic(gap, rough, score)


def _gap(models: WorkingModels, variable: ArmValues, spread: float, odds: Quantity) -> Score:
    """Return the difference in means, in which units count as they do when the odds are fitted."""
    sample, counted = models.sample, models.for_weights().sample
    sizes = [ours.weights / arm.weights for ours, arm in zip(counted.arms, sample.arms)]
    weights = odds * sizes[CONTROL], Quantity(TREATED, sizes[TREATED])
    controls, treated = (
        Mean(sample, weight * (values / spread), over=weight)
        for weight, values in zip(weights, variable.values)
    )
    return [treated, -controls]


def _variables(sample: Sample) -> Iterator[tuple[ArmValues, str, bool]]:
    """Yield each variable, the word for its power if any, and whether it is a mediator."""
    yield from ((variable, "", False) for variable in variables.covariates(sample))
    for variable in variables.mediators(sample):
        yield variable, "", True
        if variables.has_three_values(variable):
            centre = np.average(variable.values[TREATED], weights=sample.arms[TREATED].weights)
            squares = [(values - centre) ** 2 for values in variable.values]
            yield ArmValues(variable.name, squares), "squared", True


class Balance(Check):
    """Finds a difference after weighting that is both large and beyond chance."""

    subject = "Balance"

    def statistics(self, models: WorkingModels) -> Statistics:
        """Yield the weighted differences.

        A mediator's square matters only if the outcome bends in it, and a fitted outcome model
        has a test of its own for that. Balancing weights do not claim to match the square.
        """
        squares = not models.balanced and (
            isinstance(models, CrossFitted) or "outcome" not in self.analysis.sides
        )
        if not models.outcome_only:
            for key, statistic in balance(models, self.analysis.stages(models.sample)):
                scheme, _, power = key
                if scheme != UNWEIGHTED and (squares or not power):
                    yield key, statistic

    def findings(self, totals: Sequence[Total]) -> Iterator[Finding]:
        """Name each branch's largest failure, with the term that would mend it."""
        examination = self.examination
        least = thresholds.SERIOUS_IMBALANCE
        large = [
            t
            for t in totals
            if abs(t.value) > max(least, thresholds.WORTH_A_BALANCE_TEST * t.rough)
        ]
        level = thresholds.BALANCE_TEST_LEVEL / len(examination.sizes)
        failures = examination.failures(self.statistics, large, level, weighted=True)
        worst = {f.branch: f for f in sorted(failures, key=lambda f: abs(f.test.value))}
        for branch, (side, name, power), test in worst.values():
            detail = (
                f"Imbalance: {f'{name} {power}'.strip()} differs by {abs(test.value):.2f} standard "
                "deviations after weighting."
            )
            remedy = self._remedy(branch, side, name, squared=bool(power))
            yield examination.located(IMBALANCE(detail, remedy, difference=test.value), branch)

    def _remedy(self, branch: Branch, side: str, name: str, *, squared: bool) -> str:
        """Propose the variable, or its square, if it is a term by itself and the side lacks it."""
        if self.examination.has_learners:
            return "Try a more flexible classifier."
        spec, sample = self.examination.spec(branch), self.examination.sample(branch)
        if name in sample.uses and any(factor.name == name for factor in spec.factors):
            terms = [] if squared else [name]
            if variables.has_three_values(variables.piece(sample, name)):
                terms.append(f"I({name}**2)")
            present = {term.replace(" ", "") for term in spec.terms(side)}
            if lacking := [term for term in terms if term.replace(" ", "") not in present]:
                return f"Try {side}={f'{spec.written(side)} + {lacking[0]}'!r}."
        method = "imputation" if isinstance(self.analysis, Natural) else "regression"
        return f"Compare with method={method!r}, which uses no weights."
