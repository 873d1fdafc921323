"""The customary pair of two-way regressions, with and without the mediators."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..._typing import Bools
from ...designs.base import BRANCHES, Cell, Choice, Comparison, Design, Schedule, everyone
from ...errors import InputError, UnavailableError
from ...features import Feature
from ...findings import Kind
from ...study.study import Study
from .effects import CellRows, ClusteredFit, Effects
from .estimator import LACKS, RegressionEstimator
from .least_squares import PartialLeverage, Uncertain
from .observations import OUTCOME
from .schedules import ScheduledCell
from .selection import Selected

TREATED_AS_CONTROLS = Kind("treated_as_controls", "already treated units serving as controls")


class TwoWayEffects(Effects):
    """Reads effects off the treatment's coefficient, in a regression on all rows."""

    fits_treated_rows = True

    def on(self, variable: int, given: Sequence[str] = ()) -> Uncertain:
        """Return τ in Y = unit effect + period effect + covariates × period + M β + τ D.

        With the mediators it is the direct effect, and without them the total.
        """
        regressors = [*self.observed.columns_of(given), *self.other_regressors()]
        return self.moves.slopes(variable, regressors)[[-1]]

    def ladder(self) -> list[Uncertain]:
        """Take away each mediator's first stage times its slope given all (Gelbach, 2016)."""
        ladder = [self.on(OUTCOME)]
        for columns in self.observed.mediators.values():
            ladder.append(ladder[-1] - self.slopes(columns).dot(self.first_stage(columns)))
        return ladder

    def other_regressors(self) -> list[int]:
        """Return the controls and last the treatment, which follows the observed variables."""
        return [*self.controls, len(self.observed.names)]

    def leverage(self) -> PartialLeverage:
        """Return the clusters' leverage on the treatment's coefficient."""
        return self.moves.leverage(len(self.observed.names))

    def _fit(self) -> ClusteredFit:
        """Fit the untreated rows and the treated ones, with a dummy for the latter."""
        kept, untreated = self.regressions.kept, self.observed.selected.untreated
        if not kept:
            treated = np.zeros_like(untreated)
            treated[self.rows.treated] = True
            kept[()] = self.regressions.fit(treated | untreated, {"the treatment": 1.0 * treated})
        return kept[()]


class Pooled(Design):
    """One cell for each branch of another design, which stands for all of that branch's effects.

    A cell's key holds the cells that it stands for.
    """

    def __init__(self, inner: Design) -> None:
        self.inner = inner
        self.levels = tuple(level for level in inner.levels if level in BRANCHES)

    def cells(self) -> list[Cell]:
        """List a cell for each branch."""
        branches: dict[tuple[object, ...], list[Cell]] = {}
        for cell in self.inner.cells():
            if cell.role == "effect":
                branches.setdefault(cell.label[: len(self.levels)], []).append(cell)
        if any(cell.direction != 1 for cells in branches.values() for cell in cells):
            raise InputError(
                "One coefficient on a dummy cannot stand for a treatment that falls. Use "
                "method='two_stage' or the default method."
            )
        return [
            Cell(label, None if others else first.span, formula=first.formula, key=(first, *others))
            for label, (first, *others) in branches.items()
        ]

    def schedule(self, cell: Cell) -> Schedule | None:
        """Return the schedule that the cells it stands for have in common."""
        return self.inner.schedule(cell.key[0])

    def comparisons(self, cell: Cell, choose: Choice = everyone) -> list[Comparison]:
        """Refuse, since no pair of arms and periods stands for a two-way regression."""
        raise UnavailableError("A two-way regression is no comparison between two periods.")


class TwoWay(RegressionEstimator):
    """Gives one set of effects for each branch, whatever the cohorts and periods."""

    name, title = "twfe", "Two-way fixed effects"
    lacks: ClassVar[Mapping[Feature, str]] = {
        **LACKS,
        **dict.fromkeys(
            (Feature.EVENT_STUDY, Feature.PLACEBO_TEST, Feature.PRETREND_BOUNDS),
            "it has one coefficient for all cohorts and periods",
        ),
    }
    controls, base_period = "never, not yet and already treated", "all untreated ones"
    staggered_note = (
        "Two-way fixed effects can differ from other estimates, because they use already treated "
        "units as controls."
    )
    cell_effects = TwoWayEffects

    def prepare(self, study: Study) -> Study:
        """Pool each branch's cells, and say what that assumes under staggered adoption."""
        study = super().prepare(study)
        findings = list(study.findings)
        if study.setting.timing is not None and study.setting.timing.cohorts != 1:
            findings.append(
                TREATED_AS_CONTROLS(
                    f"{self.staggered_note} They are biased if effects vary over time or between "
                    "cohorts, which method='two_stage' allows."
                )
            )
        return replace(study, design=Pooled(study.design), findings=findings)

    def scheduled(self, study: Study, number: int) -> ScheduledCell:
        """Return the cells that a pooled one stands for, with their schedules."""
        design, cells = study.design, study.cells[number].key
        assert isinstance(design, Pooled)
        return ScheduledCell.of(number, design.inner, cells)

    def cell_rows(self, found: Selected, cells: Sequence[ScheduledCell]) -> Iterator[CellRows]:
        """Yield the rows of the one cell: the adopters' after and before, and the others'."""
        (pooled,) = cells
        treated = _treated_rows(found, pooled)
        used, cohorts = treated | found.untreated, np.unique(found.cohort[treated])
        adopters = used & np.isin(found.cohort, cohorts)
        controls = used & ~adopters
        if len(cohorts) > 1 and not controls.any():  # the last to adopt serve as controls longest
            controls = used & (found.cohort == cohorts[-1])
        after, before, others = map(np.flatnonzero, (treated, adopters & ~treated, controls))
        yield CellRows(after, before, others, tuple(cohorts.tolist()))


def _treated_rows(found: Selected, pooled: ScheduledCell) -> Bools:
    """Mark the rows of each cohort in the periods of its cells."""
    periods: dict[float, list[int]] = {}
    for cell, schedule in zip(pooled.cells, pooled.schedules):
        assert cell.span is not None
        periods.setdefault(schedule.cohort, []).extend(cell.span.post)
    treated = np.zeros(len(found.unit), dtype=bool)
    for cohort, places in periods.items():
        treated |= (found.cohort == cohort) & found.within(places)
    return treated
