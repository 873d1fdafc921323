"""What all estimators by comparisons share: their workshop, their rows and their estimands."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ... import thresholds
from ..._typing import Ints
from ...description import Description
from ...designs.base import Design
from ...designs.places import Places
from ...errors import EstimationError, InputError, UnavailableError
from ...estimands.base import Analysis, Estimand
from ...estimands.curves import CurveFormula
from ...estimands.first_stage import FirstStage, Slopes
from ...estimands.natural import Natural, NaturalAnalysis, NaturalEffects
from ...estimands.noise import WithoutNoise
from ...estimands.percent import WithBase
from ...estimands.sensitivity import Benchmarks, Confounding
from ...estimands.shares import AverageShares
from ...findings import Finding, located
from ...study.study import Study
from ...working import variables
from ...working.base import OddsOptions, Weighting
from ...working.fitters import GrowthModels, ParametricModels
from ...working.sample import Sample
from ..base import Estimator, WeightOptions
from ..cells import CellFit, Fitter
from ..usage import Usage
from . import rows
from .cells import ComparisonFitter
from .description import described
from .workshop import Workshop


class ComparisonEstimator(Estimator):
    """Estimates each comparison of a design by its own `formula`, from working models."""

    #: How the treated's mean without treatment is estimated in one comparison.
    formula: ClassVar[NaturalEffects]
    #: The same for a curve, if ``fit_controlled`` offers this estimator.
    curve_formula: ClassVar[CurveFormula]
    #: The weights, unless the user chooses. The paper's odds give way to balancing weights only if
    #: the estimate does not rest on them alone. An estimator without weights has them for checks.
    default_weighting: ClassVar[Weighting] = "automatic"

    def __init__(
        self, weights: WeightOptions | None = None, earlier: Estimator | None = None
    ) -> None:
        super().__init__(weights)
        self._formula = replace(self.formula, normalize=bool(self.weights.normalize))
        self._workshop: Workshop | None = None
        if isinstance(earlier, ComparisonEstimator):
            self._workshop = earlier._workshop

    def prepare(self, study: Study) -> Study:
        """Choose the working models. From now on, this study's samples and models may be kept."""
        if study.setting.scale == "ratio" and self.weights.normalize:
            raise InputError(
                "Under scale='ratio' the odds add up to the treated's earlier total, and not to "
                "their number. Drop normalize=."
            )
        self._workshop = Workshop(study, self._models(study), self._workshop)
        return study

    def _models(self, study: Study) -> ParametricModels:
        """Return what fits the working models of each sample."""
        asked = self.weights
        weighting = asked.weighting or ("likelihood" if asked.features else self.default_weighting)
        # Only high probabilities harm effects on the treated, so 0.01 can only mean 0.99.
        trim = max(float(asked.trim), 1 - asked.trim) if asked.trim else None
        odds = OddsOptions(study.link, weighting, trim, asked=asked.weighting is not None)
        return GrowthModels(odds) if study.setting.scale == "ratio" else ParametricModels(odds)

    def workshop(self, study: Study) -> Workshop:
        """Return the samples and models of the prepared study, or of one derived from it."""
        prepared = self._workshop
        assert prepared is not None
        return prepared if study is prepared.study else Workshop(study, prepared.models, prepared)

    def check(self, study: Study) -> list[Finding]:
        """Make every sample, so that faults in the data show at once. Return their findings."""
        workshop, findings = self.workshop(study), []
        for number in range(len(study.cells)):
            try:
                samples = [compared.sample for compared in workshop.samples(number)]
            except EstimationError as error:
                raise study.error_in(number, error) from None
            where = study.where(study.branch(number))
            findings += [located(note, where) for sample in samples for note in sample.notes]
        return findings

    def fitter(self, study: Study, estimand: Estimand, keep_units: bool) -> Fitter:
        """Return what scores each comparison."""
        assert isinstance(estimand, Analysis)
        return ComparisonFitter(self.workshop(study), estimand, keep_units)

    def usage(self, study: Study, cells: Sequence[int], skipped: Sequence[int] = ()) -> Usage:
        """Use a unit's rows in a cell only if it has all that the cell needs."""
        return rows.usage(study, cells, skipped)

    def describe(
        self, about: Description, study: Study, estimand: Estimand, fits: Sequence[CellFit]
    ) -> Description:
        """Add the working models."""
        assert isinstance(estimand, Analysis)
        return described(about, self.workshop(study), estimand, fits)

    def by_split(self) -> list[Estimator]:
        """Return a copy for each split, whose workshop has only that split's models."""
        assert self._workshop is not None
        estimators: list[Estimator] = []
        for workshop in self._workshop.by_split():
            estimators.append(one := copy(self))
            one._workshop = workshop
        return estimators

    def effects(self, study: Study, *, with_means: bool = False) -> Estimand:
        """Return the effects. Many cells would pay in memory for the means, so those must ask."""
        return Natural(self._formula, study.spec.mediators, levels=with_means or not study.averaged)

    def without_noise(self, study: Study, variance: float, *, with_means: bool = False) -> Estimand:
        """Allow for averaging over periods, and for a change's two measurements."""
        _require_large_groups(study)
        spec, span, multiple = study.spec, study.cells[0].span, 1.0
        if study.setting.shape == "panel" and span is not None:
            is_change = "change" in spec.forms.values()
            multiple = 1 / len(span.post) + is_change / len(span.pre)
        levels = with_means or not study.averaged
        return WithoutNoise(self._formula, spec.mediators, variance, multiple, levels=levels)

    def first_stage(self, study: Study) -> Estimand:
        """Return the total effect with each mediator in the outcome's place."""
        by_itself = "mediator" in study.branch_levels
        return FirstStage(self._formula, self._typical(study), by_itself=by_itself)

    def slopes(self, study: Study) -> Estimand:
        """Return the outcome model's slopes without treatment."""
        return Slopes(self._formula, study.spec.mediators)

    def average_shares(self, study: Study) -> Estimand:
        """Return the shares, from working models for every set of mediators."""
        return AverageShares(self._formula, study.spec.mediators)

    def with_base(self, shown: Estimand) -> Estimand:
        """Add the base by the formula of what is shown; beside a curve, by the paper's."""
        assert isinstance(shown, Analysis)
        formula = shown.estimator if isinstance(shown, NaturalAnalysis) else NaturalEffects()
        return WithBase(shown, formula)

    def confounding(self, study: Study) -> Estimand:
        """Return the elements of the bound that rests on the weights."""
        return Confounding(self._formula)

    def benchmarks(self, study: Study, groups: Sequence[Sequence[str]]) -> Estimand:
        """Return the strengths, from working models with and without each group."""
        return Benchmarks(self._formula, groups)

    def covariates(self, study: Study) -> list[str]:
        """Name the columns in any working model, but for the treatment and the mediators."""
        sample = self._typical(study)
        return sorted(set().union(*sample.uses.values()) - {sample.treatment, *sample.mediators})

    def is_linear_in(self, study: Study, mediator: str) -> bool:
        """Whether the outcome model has just one piece of the mediator, and that is a number."""
        samples = self.workshop(study).typical_samples(1)  # of which some may leave it out
        pieces = {p for s in samples for c in s.layouts["outcome"] for p in s.part(c, [mediator])}
        return len(pieces) == 1 and any(variables.numeric_term(s, mediator) for s in samples)

    def _typical(self, study: Study) -> Sample:
        return self.workshop(study).typical_samples(1)[0]


def _require_large_groups(study: Study) -> None:
    """Refuse a correction for noise where small groups' levels, noise and all, are taken out."""
    groups: list[Ints] = []

    def note_places(design: Design) -> Design:
        groups.extend([] if design.places is None else [design.places.codes])
        return design

    study.design.changed(note_places)
    if study.absorbed is not None:
        absorbed = study.data.frame.codes(study.absorbed, "absorb")
        groups.append(Places.of("absorb", absorbed, study.data).codes)
    size = min((len(codes) / len(np.unique(codes)) for codes in groups), default=np.inf)
    if size < thresholds.LARGE_GROUP:
        remedy = "Use method='two_stage'." if study.setting.eligible is None else "Merge places."
        raise UnavailableError(
            f"noise_variance= needs {thresholds.LARGE_GROUP} observations or more, on average, in "
            f"each group and period whose level is taken out, and there are {size:.0f}. With "
            f"fewer, that level's own noise biases the correction. {remedy}"
        )
