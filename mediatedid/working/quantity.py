"""Unit-level values that remember how they depend on fitted coefficients.

Arithmetic applies the chain rule. An estimator can thus be written as in the paper, and the
derivatives that its standard errors need come along.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._typing import Bools, Floats
from ..matrices.regressors import Regressors

if TYPE_CHECKING:
    from .glm import Fit


class Slope(NamedTuple):
    """Part of a derivative in a fit's coefficients: a unit's row of `design`, times `factors`.

    The factors are numbers or arrays, multiplied out only a block of rows at a time.
    """

    fit: "Fit"
    regressors: Regressors
    factors: tuple[Any, ...] = ()

    def times(self, values: Floats, rows: slice) -> Floats:
        """Multiply the values of some rows by the factors."""
        for factor in self.factors:
            values = values * (factor[rows] if isinstance(factor, np.ndarray) else factor)
        return values


@dataclass(frozen=True, eq=False)
class Quantity:
    """A value for each unit of one arm. Its derivative is the sum of its `slopes`."""

    arm: int
    values: Floats
    slopes: tuple[Slope, ...] = ()

    def scaled_slopes(self, by: Any) -> tuple[Slope, ...]:
        """Return the derivatives times a number, or a number for each unit."""
        return tuple(
            Slope(fit, regressors, (*factors, by)) for fit, regressors, factors in self.slopes
        )

    def through(self, values: Floats, derivative: Any) -> "Quantity":
        """Apply a function, given its values and its derivative here."""
        return Quantity(self.arm, values, self.scaled_slopes(derivative))

    def __add__(self, other: "Quantity") -> "Quantity":
        return Quantity(self.arm, self.values + other.values, self.slopes + other.slopes)

    def __sub__(self, other: "Quantity") -> "Quantity":
        slopes = self.slopes + other.scaled_slopes(-1.0)
        return Quantity(self.arm, self.values - other.values, slopes)

    def __mul__(self, other: "Quantity | Floats | Bools | float") -> "Quantity":
        if not isinstance(other, Quantity):
            return self.through(self.values * other, other)
        slopes = self.scaled_slopes(other.values) + other.scaled_slopes(self.values)
        return Quantity(self.arm, self.values * other.values, slopes)
