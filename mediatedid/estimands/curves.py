"""Controlled effects: the treated units' mean change with treatment and mediator both set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from itertools import combinations_with_replacement

import numpy as np

from .._typing import Floats
from ..errors import EstimationError
from ..formulas.limits import MAX_COLUMNS
from ..working.base import WorkingModels
from ..working.curves import arm_models
from ..working.families import logistic, logit
from ..working.glm import binary, least_squares
from ..working.identification import refuse_unidentified
from ..working.means import Mean, Score, effective_size
from ..working.quantity import ArmData, Fit, Quantity
from ..working.sample import ARM_NAMES, CONTROL, TREATED, Counterfactual
from .kernels import Window


class CurveFormula(Enum):
    """One way to estimate a curve. Its value has the working models that it takes."""

    DOUBLY_ROBUST = ("outcome", "propensity")
    KERNEL_REGRESSION = ("propensity",)
    PREDICTED = ("outcome",)


@dataclass(frozen=True)
class Point:
    """A value for each mediator, and the counterfactuals that hold them there in either arm."""

    label: str
    values: Mapping[str, float]
    counterfactuals: tuple[Counterfactual, ...]


@dataclass(frozen=True)
class ControlledEffects:
    """The estimator's options, from which an `ArmCurve` gives each arm's scores."""

    formula: CurveFormula
    points: tuple[Point, ...]
    windows: Mapping[str, Window]


@dataclass
class ArmCurve:
    """τ̄(g, m) for one arm g.

    Fills `sizes` with the effective number of units at each point, and `unmatched` with the
    points at which some covariate values have no unit.
    """

    estimator: ControlledEffects
    models: WorkingModels
    arm: int
    sizes: list[float] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._sample = self.models.sample
        self._units = self._sample.arms[self.arm]
        self._arm_models = arm_models(self.models, self.arm)
        # The weight that gives this arm the covariates of the treated.
        self._shift = Quantity(self.arm, np.ones(len(self._units)))
        if self.arm == CONTROL and self.estimator.formula is not CurveFormula.PREDICTED:
            self._shift = self.models.control_odds(0)
        self._previous: Fit | None = None

    def scores(self) -> Iterator[Score]:
        """Yield the estimate at each point."""
        formula = self.estimator.formula
        for point in self.estimator.points:
            kernel = np.ones(len(self._units))
            for name, window in self.estimator.windows.items():
                kernel *= window.weights(self._units.mediators[name], self.arm, point.values[name])
            try:
                nearby = np.count_nonzero(kernel * self._shift.values > 1e-8)
                needs_none = formula is CurveFormula.PREDICTED and self.models.outcome_only
                if nearby < 2 and not needs_none:
                    raise EstimationError("Fewer than two units are there. Choose others with at=.")
                if formula is CurveFormula.DOUBLY_ROBUST:
                    yield self._doubly_robust(point, kernel)
                elif formula is CurveFormula.KERNEL_REGRESSION:
                    yield self._local(point, kernel)
                else:
                    self._count(kernel)
                    yield [
                        Mean(
                            self._sample,
                            self._arm_models.held(point.counterfactuals[self.arm]).imputed,
                        )
                    ]
            except EstimationError as error:
                where = f"At {point.label}, among the {ARM_NAMES[self.arm]}"
                raise EstimationError(f"{where}: {error}") from None

    def _atoms(self, point: Point) -> dict[str, float]:
        windows = self.estimator.windows
        return {name: m for name, m in point.values.items() if m in windows[name].atoms}

    def _distances(self, point: Point) -> dict[str, Floats]:
        """Return M - m for each mediator that is matched by a kernel."""
        return {
            f"{name} - m": self._units.mediators[name] - m
            for name, m in point.values.items()
            if name not in self._atoms(point)
        }

    def _doubly_robust(self, point: Point, kernel: Floats) -> Score:
        sample, held = self._sample, self._arm_models.held(point.counterfactuals[self.arm])
        weight, residual = self._shift * self._inverse_chance(point, kernel), held.residual
        self._count(weight.values)
        if distances := self._distances(point):
            weight, residual = self._along_a_line(weight, residual, distances)
        score = [Mean(sample, held.imputed), Mean(sample, weight * residual, over=weight)]
        if held.surplus is not None:
            score.append(Mean(sample, self._shift * held.surplus, over=self._shift))
        return score

    def _along_a_line(
        self, weight: Quantity, residual: Quantity, distances: Mapping[str, Floats]
    ) -> tuple[Quantity, Quantity]:
        """Recast the intercept of the residuals' weighted line in M - m as a weighted mean.

        The weights are tilted until the distances average zero, and the line's slope is taken out
        of the residuals. Either alone gives the intercept; with both, errors in the tilt and in
        the slope have no first-order effect.
        """
        columns = [(), *((name,) for name in distances)]
        units = self._units.with_pieces(distances)
        regressors = units.regressors(columns)
        rows = ArmData(regressors, residual.values, weight.values * self._units.weights)
        line = least_squares({self.arm: rows})
        first_row = line.whitener @ line.whitener[0]  # of the inverse cross-product
        tilt = regressors.times(first_row / first_row[0])
        rise = line.predict(self.arm, units.regressors([None, *columns[1:]]))
        return weight * tilt, residual - rise

    def _inverse_chance(self, point: Point, kernel: Floats) -> Quantity:
        """Return K / Ê(K | G = g, X), from a fractional logit."""
        rows = ArmData(
            self._arm_models.chance_regressors(self._atoms(point)), kernel, self._units.weights
        )
        # Neighbouring points have similar solutions, so the last one is a good start.
        last = self._previous
        start = basis = None
        if last is not None and last.data[self.arm].regressors is rows.regressors:
            start, basis = last.coefficients, last.basis
        fit = binary({self.arm: rows}, logit, "model of the mediator", start, basis, 1e-10)
        self._previous = None if fit.separated else fit
        index = fit.predict(self.arm)
        chance = np.maximum(logistic(index.values), 1e-100)
        if fit.separated:
            aside = fit.separated[self.arm]
            chance[aside], kernel = 1.0, np.where(aside, np.round(kernel), kernel)
            if (self._shift.values[aside & (kernel == 0)] > 0).any():
                self.unmatched.append(point.label)
        ratio = kernel / chance
        return index.through(ratio, ratio * (chance - 1))

    def _local(self, point: Point, kernel: Floats) -> Score:
        """Kernel-weighted least squares on a quadratic in X and on M - m (appendix A.2)."""
        sample, units = self._sample, self._units
        pairs = combinations_with_replacement(dict.fromkeys([(), *self.models.covariates]), 2)
        quadratic = list(dict.fromkeys(tuple(sorted(a + b)) for a, b in pairs))
        if len(quadratic) > MAX_COLUMNS:
            raise EstimationError("A quadratic in these covariates is too wide. Use method='dr'.")
        distances = self._distances(point)
        regressors = units.with_pieces(distances).regressors(
            [*quadratic, *((n,) for n in distances)]
        )
        weights = self._shift.values * kernel
        self._count(weights)
        fit = least_squares({self.arm: ArmData(regressors, units.outcome, units.weights * weights)})
        target = sample.arms[TREATED].regressors([*quadratic, *(None for _ in distances)])
        refuse_unidentified(fit, "local", target)
        return [Mean(sample, fit.predict(TREATED, target))]

    def _count(self, weights: Floats) -> None:
        self.sizes.append(effective_size(weights * self._units.weights) if weights.any() else 0.0)
