"""Controlled effects: the treated units' mean change with treatment and mediator both set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from .._typing import Floats
from ..errors import EstimationError
from ..formulas.coding import MAX_COLUMNS
from ..matrices.regressors import Regressors
from ..matrices.sample import ARM_NAMES, CONTROL, TREATED, Setting
from ..working.checks import refuse_unidentified
from ..working.families import logistic, logit
from ..working.glm import Fit, Rows, binary, least_squares
from ..working.parametric import Parametric
from ..working.quantity import Quantity
from .kernels import Window
from .means import Mean, Score, effective_size
from .natural import control_odds

#: Each method, with the working models that it takes from the formula.
METHODS = {"dr": ("outcome", "propensity"), "local": ("propensity",), "regression": ("outcome",)}


@dataclass(frozen=True)
class Point:
    """A value for each mediator, and the settings that hold them there in either arm."""

    label: str
    values: Mapping[str, float]
    settings: tuple[Setting, ...]


@dataclass(frozen=True)
class ControlledEffects:
    """The estimator, with its options."""

    method: str
    points: tuple[Point, ...]
    windows: Mapping[str, Window]
    trim: float | None = None

    def __call__(self, models: Parametric) -> Iterator[Score]:
        """Yield τ̄(0, m) at every point, then τ̄(1, m)."""
        for arm in (CONTROL, TREATED):
            yield from ArmCurve(self, models, arm).scores()


@dataclass
class ArmCurve:
    """τ̄(g, m) for one arm g.

    Fills `sizes` with the effective number of units at each point, and `unmatched` with the
    points at which some covariate values have no unit.
    """

    estimator: ControlledEffects
    models: Parametric
    arm: int
    sizes: list[float] = field(default_factory=list)
    unmatched: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._sample = self.models.sample
        self._units = self._sample.arms[self.arm]
        # The weight that gives this arm the covariates of the treated.
        self._shift = Quantity(self.arm, np.ones(len(self._units)))
        if self.arm == CONTROL and self.estimator.method != "regression":
            self._shift = control_odds(self.models, 0, self.estimator.trim)
        self._regressors: dict[tuple[float, ...], Regressors] = {}
        self._previous: Fit | None = None

    def scores(self) -> Iterator[Score]:
        """Yield the estimate at each point."""
        method = self.estimator.method
        if method == "dr":
            residual = self.models.outcome(self.arm) - self.models.outcome_at(
                self.arm, self.arm, {}
            )
        for point in self.estimator.points:
            kernel = np.ones(len(self._units))
            for name, window in self.estimator.windows.items():
                kernel *= window.weights(self._units.mediators[name], self.arm, point.values[name])
            try:
                if np.count_nonzero(kernel * self._shift.values > 1e-8) < 2:
                    raise EstimationError("Fewer than two units are there. Choose others with at=.")
                if method == "dr":
                    yield self._doubly_robust(point, kernel, residual)
                elif method == "local":
                    yield self._local(point, kernel)
                else:
                    self._count(kernel)
                    yield [self._imputed(point)]
            except EstimationError as error:
                where = f"At {point.label}, among the {ARM_NAMES[self.arm]}"
                raise EstimationError(f"{where}: {error}") from None

    def _imputed(self, point: Point) -> Mean:
        predicted = self.models.outcome_at(self.arm, TREATED, point.settings[self.arm])
        return Mean(self._sample, predicted)

    def _doubly_robust(self, point: Point, kernel: Floats, residual: Quantity) -> Score:
        weight = self._shift * self._inverse_chance(point, kernel)
        self._count(weight.values)
        return [self._imputed(point), Mean(self._sample, weight * residual, over=weight)]

    def _inverse_chance(self, point: Point, kernel: Floats) -> Quantity:
        """Return K / Ê(K | G = g, X), from a fractional logit."""
        rows = Rows(self._chance_regressors(point), kernel, self._units.weights)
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

    def _chance_regressors(self, point: Point) -> Regressors:
        """Return π's design, plus the square of each mediator's fitted mean."""
        sample, units = self._sample, self._units
        # Labels have no mean, so the indicator of the level in question stands in.
        key = tuple(point.values[name] for name in sample.levels)
        if key not in self._regressors:
            layout, squares = sample.layouts["propensity"], {}
            for name, values in units.mediators.items():
                response = 1.0 * (values == point.values[name]) if name in sample.levels else values
                mean = least_squares(
                    {self.arm: Rows(units.regressors(layout), response, units.weights)}
                )
                fitted = mean.predict(self.arm).values
                squares[f"fitted {name} squared"] = _centred_square(fitted, units.weights)
            columns = [*layout, *((name,) for name in squares)]
            self._regressors[key] = units.with_pieces(squares).regressors(columns)
        return self._regressors[key]

    def _local(self, point: Point, kernel: Floats) -> Score:
        """Kernel-weighted least squares on a quadratic in X and on M - m (appendix A.2)."""
        sample, units = self._sample, self._units
        pairs = combinations_with_replacement(dict.fromkeys([(), *sample.layouts["propensity"]]), 2)
        quadratic = list(dict.fromkeys(tuple(sorted(a + b)) for a, b in pairs))
        if len(quadratic) > MAX_COLUMNS:
            raise EstimationError("A quadratic in these covariates is too wide. Use method='dr'.")
        distances = {
            f"{name} - m": units.mediators[name] - point.values[name]
            for name, window in self.estimator.windows.items()
            if point.values[name] not in window.atoms
        }
        regressors = units.with_pieces(distances).regressors(
            [*quadratic, *((n,) for n in distances)]
        )
        weights = self._shift.values * kernel
        self._count(weights)
        fit = least_squares({self.arm: Rows(regressors, units.outcome, units.weights * weights)})
        target = sample.arms[TREATED].regressors([*quadratic, *(None for _ in distances)])
        refuse_unidentified(fit, "local", target)
        return [Mean(sample, fit.predict(TREATED, target))]

    def _count(self, weights: Floats) -> None:
        self.sizes.append(effective_size(weights * self._units.weights))


def _centred_square(values: Floats, weights: Floats) -> Floats:
    """Square deviations from the mean; of a constant, that must not be rounding noise."""
    centred = values - np.average(values, weights=weights)
    return centred**2 if centred.std() > 1e-10 * abs(values).max() else np.zeros(len(values))
