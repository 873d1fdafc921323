"""Measuring and testing what the untreated rows say against a fixed-effects regression.

Every check adds some columns to the regression, and asks whether their slopes are zero. It looks at
the untreated rows under both estimators, so that effects which vary cannot pass for a fault in the
mediator's terms.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from .. import thresholds
from .._typing import Bools, Floats, Ints
from ..engine.estimation import Estimation
from ..errors import EstimationError
from ..estimators.regression.cells import Plan
from ..estimators.regression.effects import Regressions, Way
from ..estimators.regression.estimator import RegressionEstimator
from ..estimators.regression.least_squares import ClusterEffects, Uncertain
from ..estimators.regression.observations import OUTCOME, observe
from ..estimators.regression.selection import members
from ..study.study import Branch, Study, evenly_picked
from ..working import variables
from .examination import Examination, Followed, Test
from .statistics import informing

_FOLLOWED_CELLS = 4  # of those that a pooled cell stands for
#: A column with less than this share of its squares left over adds nothing to the others.
_SPANNED = 1e-9


class RegressionExamination(Examination):
    """The regressions behind a fit's cells. A branch has one, unless its schedules differ."""

    def __init__(self, estimation: Estimation, purpose: str, most: int | None = None) -> None:
        super().__init__(estimation, purpose, most)
        assert isinstance(estimation.estimator, RegressionEstimator)
        self.estimator = estimation.estimator

    def untreated(self) -> Iterator[tuple[Branch, "Untreated"]]:
        """Yield each branch with the untreated rows of its largest regression."""
        for branch, sizes in self.sizes.items():
            plans = self.estimator.plans(self.study, list(sizes))
            yield branch, Untreated(self.study, max(plans, key=lambda p: len(p.selected.rows)))

    def followed(self, branch: Branch) -> Iterator[Followed]:
        """Take a unit to stay if it has a complete row in any of the cell's post periods."""
        for plan in self.estimator.plans(self.study, list(self.sizes[branch])):
            found = plan.selected
            pairs = [pair for cell in plan.cells for pair in zip(cell.cells, cell.schedules)]
            for place in evenly_picked(dict.fromkeys(range(len(pairs)), 1.0), _FOLLOWED_CELLS):
                cell, schedule = pairs[place]
                assert cell.span is not None
                units = members(self.study, schedule)
                controls = units & (schedule.untreated > found.periods.index(cell.span.post[-1]))
                treated, stay = units & (schedule.cohorts == schedule.cohort), np.zeros_like(units)
                stay[found.unit[found.in_periods(cell.span.post)]] = True
                arms = np.flatnonzero(controls), np.flatnonzero(treated)
                yield Followed(cell.label, cell.span, arms, stay)

    def most_outlying(self, number: int) -> int | None:
        """Look through the regression's rows. A variable with one slope counts within its group."""
        (plan,) = self.estimator.plans(self.study, [number])
        rows, extremes = Untreated(self.study, plan), []
        observed, centred = rows.observed, rows.regressions.rows.centred
        lines = [(v, centred(v)) for v in observed.variables[OUTCOME + 1 :]]
        for values, deviations in (
            *lines,
            *((v, v - v.mean()) for v, _ in observed.covariates.values()),
        ):
            if variables.has_three_values(variables.ArmValues("", [values])) and deviations.any():
                distances = abs(deviations) / deviations.std()
                extremes.append((distances.max(), int(plan.selected.unit[distances.argmax()])))
        return max(extremes)[1] if extremes else None


class Untreated:
    """One regression's observations, to which a check can add columns."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.study, self.spec, self.selected = study, study.specs[plan.formula], plan.selected
        self.observed = observe(study, self.spec, plan.selected)
        self.regressions = Regressions(self.observed, [], exact=True)

    @cached_property
    def ways(self) -> list[Way]:
        """The fit's ways of clustering, without their intersection."""
        return [Way(self.selected, codes, False) for codes in self.study.covariance.ways()[:2]]

    def mediators(self) -> Iterator[tuple[str, str, Floats]]:
        """Yield the name, the expression and all the data's values of each numeric mediator."""
        for name, role in self.spec.roles.items():
            expression = role.measure.expression
            values = self.study.data.by_row(expression)
            if values.ndim == 1 and not self.study.data.levels(expression):
                yield name, expression.text, values

    def adding(self, columns: Mapping[str, Floats]) -> "Extended | None":
        """Return the regression with more columns, on the untreated rows that have them all.

        There is none if most of those rows lack one.
        """
        untreated = self.selected.untreated
        known = untreated & ~np.isnan(list(columns.values())).any(axis=0)
        if not columns or known.sum() < max(untreated.sum() / 2, 1):
            return None
        return Extended(self, {name: np.nan_to_num(v) for name, v in columns.items()}, known)


class Extended:
    """A regression on some untreated rows, with columns that the formula lacks."""

    def __init__(self, rows: Untreated, columns: Mapping[str, Floats], used: Bools) -> None:
        self._rows, self._fit = rows, rows.regressions.regression(used, columns)
        self._own = [*rows.observed.columns_of(), *self._fit.independent([*rows.observed.controls])]
        self._places = {name: len(rows.observed.names) + n for n, name in enumerate(columns)}

    def test(self, name: str, given: Sequence[str] = (), *, always: bool = False) -> Test | None:
        """Test an added column's slope, given the formula's own and some other added ones.

        There is no test if it adds nothing to those or, unless `always`, if it does not look large.
        Under two-way clustering the less significant way counts.
        """
        others = self._independent([*self._own, *map(self._places.__getitem__, given)])
        regressors = self._independent([*others, self._places[name]])
        if regressors == others or (rough := self._rough_t(regressors)) is None:
            return None
        if not always and abs(rough) <= thresholds.WORTH_A_TEST:
            return None
        fit, tests = self._fit, []
        inverse = np.linalg.inv(fit.products[np.ix_(regressors, regressors)])
        reach = inverse[-1] @ fit.residuals[regressors] * fit.rows.weights
        for way, moves in zip(self._rows.ways, self._moves):
            try:
                slope = moves.slopes(OUTCOME, regressors)[[-1]]
            except EstimationError:
                return None
            tests.append(jackknife_test(slope, informing(reach, way.cluster[fit.places])))
        return max(tests, key=lambda test: test.pvalue)

    def change_in_slope(self, column: int, given: str, codes: Ints) -> tuple[float, Test] | None:
        """Return a slope of the formula's, and test how far it falls given an added column.

        `codes` has a cluster for each unit, between which the test is made.
        """
        own = self._independent(self._own)
        extended = self._independent([*own, self._places[given]])
        if column not in own or extended == own or self._rough_t(extended) is None:
            return None
        way, place = Way(self._rows.selected, codes, False), [own.index(column)]
        moves = self._rows.regressions.moves(self._fit, way)
        try:
            before, after = (moves.slopes(OUTCOME, each)[place] for each in (own, extended))
        except EstimationError:
            return None
        return float(before.values[0]), jackknife_test(before - after, len(way.names) - 1)

    @cached_property
    def _moves(self) -> list[ClusterEffects]:
        return [self._rows.regressions.moves(self._fit, way) for way in self._rows.ways]

    def _independent(self, regressors: Sequence[int]) -> list[int]:
        """Keep each regressor that adds something to the fixed effects and to those before it."""
        kept: list[int] = []
        for place in regressors:
            if self._left_over(place, kept) > _SPANNED * self._fit.squares[place]:
                kept.append(place)
        return kept

    def _left_over(self, variable: int, given: Sequence[int]) -> float:
        """Return a variable's residual sum of squares, given the fixed effects and some others."""
        products, known = self._fit.products, list(given)
        explained = np.linalg.solve(products[np.ix_(known, known)], products[known, variable])
        return float(products[variable, variable] - products[variable, known] @ explained)

    def _rough_t(self, regressors: Sequence[int]) -> float | None:
        """Return the last slope's absolute t if rows were independent. A perfect fit has none."""
        fit = self._fit
        spare = len(fit.places) - np.count_nonzero(fit.rows.mass) - fit.whitener.shape[1]
        before, after = (self._left_over(OUTCOME, r) for r in (regressors[:-1], regressors))
        if (spare := spare - len(regressors)) < 2 or after <= 1e-13 * fit.squares[OUTCOME]:
            return None
        return float(np.sqrt(max(before - after, 0.0) / after * spare))


def jackknife_test(estimate: Uncertain, df: float) -> Test:
    """Test one value against zero, from how far leaving out each cluster moves it."""
    (value,), (moves,) = estimate.values, estimate.influence
    error = np.sqrt(moves @ moves * (len(moves) - 1) / len(moves))
    t = float(value / error) if error > 0 else np.nan
    return Test(float(value), t, float(2 * special.stdtr(max(min(df, len(moves) - 1), 1), -abs(t))))
