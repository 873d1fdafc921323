"""What the two regressions share: how they read a study, their rows and their estimands."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from ...description import Description, ModelFormula
from ...designs.staggered import with_varying_base
from ...errors import InputError
from ...estimands.base import Estimand
from ...features import Feature
from ...formulas.terms import factors_of
from ...panels.losses import Loss, Reason
from ...panels.notes import CHANGING_WEIGHTS
from ...panels.rows import RowUnits
from ...study.study import Study
from ...working import variables
from ..base import Estimator, without_weights
from ..cells import CellFit, Fitter
from ..usage import Usage
from . import confounding, estimands, terms
from .cells import Plan, RegressionFitter, arms_of
from .effects import CellRows, Effects
from .observations import mediator_columns
from .schedules import ScheduledCell, by_regression
from .selection import Selected, members, select

#: What neither regression can give.
LACKS = {
    Feature.CHANGES_ONLY: "it needs each period's rows, as from_panel takes them",
    Feature.TRIPLE_DIFFERENCE: "it takes two differences, and not a third",
    Feature.GROWTH: "it is linear, so it cannot assume parallel growth",
    Feature.NEVER_TREATED_ONLY: "it learns from every untreated row, whoever adopts later",
    Feature.MEDIATOR_PATH: "it has one slope, in the mediator's current value",
    Feature.TREND_MODEL: "its period effects are the trend",
    Feature.NO_SCHEDULE: "it needs the design's schedule() of who is treated in every period",
    **without_weights("it uses no propensity weights"),
    Feature.KNOWN_MODELS: "the error in its fixed effects and slopes must be counted",
    **dict.fromkeys(
        (Feature.RESAMPLING, Feature.BORROWED_NOISE), "that refits one comparison at a time"
    ),
    Feature.CURVES: "its direct effect is one number at all values of the mediator",
    Feature.COMPONENTS: "it compares with no single base period",
    Feature.WORKING_MODELS: "it absorbs its unit effects",
    Feature.PRETREND_BOUNDS: "the bounds need one base period and controls that never change",
}


class RegressionEstimator(Estimator):
    """Fits unit and period effects to the rows of a design's schedule."""

    has_fixed_effects = True
    confounded = ("mediator", "the mediator's residual variance")
    #: The formula for one cell's effects.
    cell_effects: ClassVar[type[Effects]]

    @property
    def fits_treated_rows(self) -> bool:
        """Whether the regression takes the treated rows in."""
        return self.cell_effects.fits_treated_rows

    @abstractmethod
    def cell_rows(self, found: Selected, cells: Sequence[ScheduledCell]) -> Iterator[CellRows]:
        """Yield the rows of each of some cells that share a regression."""

    def losses(self, found: Selected) -> list[Loss]:
        """Return the schedule's rows that no cell can use."""
        return list(found.losses)

    def scheduled(self, study: Study, number: int) -> ScheduledCell:
        """Return a cell with its schedule."""
        return ScheduledCell.of(number, study.design, [study.cells[number]])

    def plans(self, study: Study, numbers: Sequence[int]) -> Iterator[Plan]:
        """Yield the regressions behind some cells, with the rows of each."""
        for branch in study.by_branch(numbers).values():
            formula = study.cells[branch[0]].formula
            for cells in by_regression(study, [self.scheduled(study, n) for n in branch]):
                found = select(study, study.specs[formula], cells[0].schedules[0])
                rows = partial(self.cell_rows, found, cells)
                yield Plan(cells, formula, found, self.losses(found), rows)

    def prepare(self, study: Study) -> Study:
        """Note where the regression reads the weights, the base period or the formula its way."""
        findings = [finding for finding in study.findings if finding.kind != CHANGING_WEIGHTS]
        if len(findings) < len(study.findings):
            detail = "The weights change over time, and the regression gives each row its own."
            findings.append(terms.REGRESSION_READING(detail))
        if (timing := study.setting.timing) is not None and timing.universal_base:
            detail = "The regression compares with all earlier periods"
            findings.append(
                terms.REGRESSION_READING(f"{detail}, so base_period='universal' does not apply.")
            )
            varying = replace(timing, universal_base=False)
            study = replace(
                study,
                design=study.design.changed(with_varying_base),
                setting=replace(study.setting, timing=varying, reference=None),
            )
        for spec in study.specs:
            findings += terms.notes(spec, fits_treated_rows=self.fits_treated_rows)
        return replace(study, findings=findings)

    def fitter(self, study: Study, estimand: Estimand, keep_units: bool) -> Fitter:
        """Return what fits each regression, and reads its cells off it."""
        if not isinstance(estimand, estimands.RegressionEstimand):
            raise InputError(
                f"{estimand.title} has a formula for comparisons, and none for method="
                f"{self.name!r}. Use the default method."
            )
        plans = partial(self.plans, study)
        return RegressionFitter(study, estimand, keep_units, plans, self.cell_effects)

    def usage(self, study: Study, cells: Sequence[int], skipped: Sequence[int] = ()) -> Usage:
        """Use every complete untreated row, and the treated rows of the estimated cells."""
        account, estimated = Usage(study), set(cells)
        for plan in self.plans(study, sorted([*cells, *skipped])):
            found, units = plan.selected, members(study, plan.cells[0].schedules[0])
            account.offer(np.flatnonzero(units), rows=found.rows)
            for loss in plan.losses:
                account.offer(loss.ids[:0], rows=loss.ids)
                account.lose(loss, loss.ids)
            if not len(found.rows):
                continue
            untreated, none = found.rows[found.untreated], found.rows[:0]
            if estimated.isdisjoint(cell.number for cell in plan.cells):
                account.lose(Loss(Reason.SKIPPED_CELL, none), untreated)
            else:
                account.use(untreated, treated=none, controls=found.unit[found.untreated])
            for cell, rows in zip(plan.cells, plan.rows()):
                if cell.number not in estimated:
                    account.lose(Loss(Reason.SKIPPED_CELL, none), found.rows[rows.treated])
                    continue
                treated = [
                    ids for ids, group in arms_of(study, found, rows) if group.count_as_treated
                ]
                account.use(
                    found.rows[rows.treated], treated=np.concatenate(treated), controls=none
                )
        return account.finished()

    def describe(
        self, about: Description, study: Study, estimand: Estimand, fits: Sequence[CellFit]
    ) -> Description:
        """Write out the regression. Unit effects leave only a mediator's changes."""
        groups, time = _groups(study), study.setting.time or "period"
        among = "" if self.fits_treated_rows else ", among untreated rows"
        formulas = [
            terms.written(spec, groups, time, with_treatment=self.fits_treated_rows)
            for spec in study.specs
        ]
        models = tuple(ModelFormula("outcome", formula + among) for formula in formulas)
        frozen = tuple(dict.fromkeys(name for fit in fits for name in fit.remarks.frozen))
        forms = dict.fromkeys(about.forms, "change")
        return replace(about, models=models, forms=forms, frozen=frozen)

    def effects(self, study: Study, *, with_means: bool = False) -> Estimand:
        """Return the effects. The means are among what the regressions lack."""
        return estimands.Natural(study.spec.mediators)

    def without_noise(self, study: Study, variance: float, *, with_means: bool = False) -> Estimand:
        """Return the effects, with the slope corrected in each regression."""
        return estimands.WithoutNoise(study.spec.mediators, variance)

    def first_stage(self, study: Study) -> Estimand:
        """Return γ. If each mediator is fitted by itself, the rows name it, and not the column."""
        names = ["mediator"] if "mediator" in study.branch_levels else mediator_columns(study)
        return estimands.FirstStage(pd.Index(names, name="first_stage"))

    def slopes(self, study: Study) -> Estimand:
        """Return β."""
        return estimands.Slopes(pd.Index(study.spec.mediators, name="mediator"))

    def average_shares(self, study: Study) -> Estimand:
        """Return the shares, from the effects given every set of mediators."""
        return estimands.AverageShares(study.spec.mediators)

    def with_base(self, shown: Estimand) -> Estimand:
        """Add the base."""
        assert isinstance(shown, estimands.RegressionEstimand)
        return estimands.WithBase(shown)

    def confounding(self, study: Study) -> Estimand:
        """Return the elements of Cinelli and Hazlett's bound."""
        return confounding.Confounding(len(mediator_columns(study)))

    def benchmarks(self, study: Study, groups: Sequence[Sequence[str]]) -> Estimand:
        """Return the strengths, from regressions with and without each group."""
        return confounding.Benchmarks(groups)

    def covariates(self, study: Study) -> list[str]:
        """Name the columns in the covariates and the controls."""
        reading = terms.read(study.spec)
        factors = [*factors_of(reading.covariates), *reading.controls]
        return sorted({column for factor in factors for column in factor.columns})

    def is_linear_in(self, study: Study, mediator: str) -> bool:
        """Whether the mediator has one column in the regression, and that is a number."""
        if len(terms.read(study.spec).mediators[mediator]) != 1:
            return False
        (factor,) = terms.read(study.spec).mediators[mediator]
        expression = factor.variables[0].expression
        values = study.data.by_row(expression)
        if values.ndim > 1 or study.data.levels(expression):
            return False
        return variables.has_three_values(
            variables.ArmValues(mediator, [values[~np.isnan(values)]])
        )


def _groups(study: Study) -> str:
    """Name what has the fixed effects."""
    setting, data = study.setting, study.data
    if not isinstance(data, RowUnits):
        return setting.unit or "unit"
    if setting.absorb is not None:
        return setting.absorb
    if data.strata is not None:
        return data.strata[0]
    return "group" if setting.timing is None else "cohort"
