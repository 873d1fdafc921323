"""The two-stage estimator of Gardner (2022) and of Borusyak, Jaravel and Spiess (2024)."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._typing import Ints
from ...designs.base import Cell, Schedule
from ...errors import EstimationError
from ...features import Feature
from ...panels.losses import Loss, Reason
from .effects import CellRows, ClusteredFit, Effects
from .estimator import LACKS, RegressionEstimator
from .least_squares import Prediction, Uncertain, sole_matches
from .observations import OUTCOME
from .schedules import ScheduledCell
from .selection import Selected


class TwoStageEffects(Effects):
    """Predicts a cell's treated from a regression on the untreated rows."""

    fits_treated_rows = False

    def on(self, variable: int, given: Sequence[str] = ()) -> Uncertain:
        """Return the treated's mean of a variable, less what the untreated rows predict for them.

        The first stage fits Y = unit effect + period effect + covariates × period + M β to the
        untreated rows. The second takes the mean of Y less that fit among the treated. By Frisch,
        Waugh and Lovell, that is Y's mean residual from the fixed effects alone, less β times M's.
        With the mediators it is the direct effect, and without them the total.
        """
        regressors = [*self.observed.columns_of(given), *self.other_regressors()]
        if not regressors:
            return self._mean_residuals[[variable]]
        slopes = self.moves.slopes(variable, regressors)
        return self._mean_residuals[[variable]] - slopes.dot(self._mean_residuals[regressors])

    def ladder(self) -> list[Uncertain]:
        """Hold one more mediator fixed at each step, in the order that the user gave."""
        names = list(self.observed.mediators)
        return [self.on(OUTCOME, names[:count]) for count in range(len(names) + 1)]

    def other_regressors(self) -> list[int]:
        """Return the controls, provided that the treated need none of those that were dropped."""
        for control in self.redundant:
            gap = self._mean_residuals.values[control]
            if self.controls:
                slopes = self.moves.slopes(control, self.controls).values
                gap -= slopes @ self._mean_residuals.values[self.controls]
            if abs(gap) > 1e-6 * np.ptp(self.observed.variables[control]):
                raise EstimationError(
                    f"No untreated row shows the slope in {self.observed.names[control]}, which "
                    "the treated need: among the untreated it is collinear with the fixed effects "
                    "and the other terms. Remove it."
                )
        return self.controls

    def pivots(self) -> set[int]:
        """Add the clusters without which no untreated row is like the treated in the covariates."""
        if len(self.regressions.rows.covariates) == 1:
            return super().pivots()
        cluster = self.regressions.ways[self.way].cluster
        return super().pivots() | sole_matches(self.regression, self._prediction, cluster)

    def _fit(self) -> ClusteredFit:
        """Fit the untreated rows. Of the placebos' fits, which leave cohorts out, one is kept."""
        kept, left_out, found = self.regressions.kept, self.rows.left_out, self.observed.selected
        if left_out not in kept:
            for key in [key for key in kept if key and left_out]:
                del kept[key]
            kept[left_out] = self.regressions.fit(
                found.untreated & ~np.isin(found.cohort, left_out)
            )
        return kept[left_out]

    @cached_property
    def _prediction(self) -> Prediction:
        return self.regression.prediction(self.rows.before, self.rows.treated)

    @cached_property
    def _mean_residuals(self) -> Uncertain:
        return self.moves.mean_residuals(self._prediction)


class TwoStage(RegressionEstimator):
    """Gives an estimate for each of the design's cells, from the untreated rows alone."""

    name, title = "two_stage", "Two-stage"
    lacks: ClassVar[Mapping[Feature, str]] = LACKS
    base_period = "all earlier untreated ones; a placebo's cohort is left out of the regression"
    cell_effects = TwoStageEffects

    def cell_rows(self, found: Selected, cells: Sequence[ScheduledCell]) -> Iterator[CellRows]:
        """Yield each cell's rows: its cohort in its period and before, and the controls then.

        A placebo's regression leaves out its whole cohort, so that no row is predicted by a fit
        that saw it. An untreated row that its own fixed effect fits exactly is no control.
        """
        informative = found.untreated & (np.bincount(found.group, found.untreated) > 1)[found.group]
        members: dict[float, Ints] = {}
        for _, (cell,), (schedule,) in cells:
            assert cell.span is not None
            if schedule.cohort not in members:
                members[schedule.cohort] = np.flatnonzero(found.cohort == schedule.cohort)
            treated, before = _after_and_before(found, members[schedule.cohort], cell)
            left_out, controls = _left_out(found, cell, schedule), found.in_periods(cell.span.post)
            controls = controls[informative[controls]]
            controls = controls[~np.isin(found.cohort[controls], left_out)]
            yield CellRows(treated, before, controls, (schedule.cohort,), left_out)

    def losses(self, found: Selected) -> list[Loss]:
        """Add the treated rows whose unit effect no untreated row gives."""
        unknown = ~(np.bincount(found.group, found.untreated) > 0)[found.group]
        cause = "under treatment whose unit or group has no untreated row"
        lost = Loss(Reason.NO_BASELINE, found.rows[unknown], cause, of_rows=True)
        return [*found.losses, lost] if unknown.any() else list(found.losses)


def _after_and_before(found: Selected, cohort: Ints, cell: Cell) -> tuple[Ints, Ints]:
    """Return a cohort's rows in a cell's periods, and those that give their unit effects."""
    assert cell.span is not None
    period, place = found.period[cohort], found.periods.index(cell.span.post[0])
    after = cohort[(period >= place) & (period < place + len(cell.span.post))]
    if (base := found.periods.index(cell.span.pre[0])) > place:  # as in the test for a trend
        before = cohort[period == base]
    else:
        before = cohort[(period < place) & found.untreated[cohort]]
    return after[np.isin(found.group[after], found.group[before], kind="table")], before


def _left_out(found: Selected, cell: Cell, schedule: Schedule) -> tuple[float, ...]:
    """Return the cohorts that a cell's regression leaves out."""
    if cell.role != "placebo":
        return ()
    if schedule.fixed_controls is None:
        return (schedule.cohort,)
    return tuple(np.unique(found.cohort[found.cohort < schedule.fixed_controls]).tolist())
