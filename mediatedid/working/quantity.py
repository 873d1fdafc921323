"""Unit-level values that remember how they depend on fitted coefficients.

Arithmetic applies the chain rule. An estimator can thus be written as in the paper, and the
derivatives that its standard errors need come along.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .._typing import Bools, Floats
from ..data.design import Design

if TYPE_CHECKING:
    from .glm import Fit

#: Unit i's derivative in a fit's coefficients is the sum of ``factor[i] * design[i]``.
Slopes = Mapping[tuple["Fit", Design], Any]


def add_slopes(first: Slopes, second: Slopes) -> Slopes:
    """Return the derivatives of a sum."""
    total = dict(first)
    for key, factor in second.items():
        total[key] = total[key] + factor if key in total else factor
    return total


@dataclass(frozen=True, eq=False)
class Quantity:
    """A value for each unit of one arm."""

    arm: int
    values: Floats
    slopes: Slopes = field(default_factory=dict)

    def scaled_slopes(self, by: Any) -> Slopes:
        """Return the derivatives times a number, or a number for each unit."""
        return {
            key: by if isinstance(factor, float) and factor == 1 else factor * by
            for key, factor in self.slopes.items()
        }

    def through(self, values: Floats, derivative: Any) -> "Quantity":
        """Apply a function, given its values and its derivative here."""
        return Quantity(self.arm, values, self.scaled_slopes(derivative))

    def __add__(self, other: "Quantity") -> "Quantity":
        return Quantity(self.arm, self.values + other.values, add_slopes(self.slopes, other.slopes))

    def __sub__(self, other: "Quantity") -> "Quantity":
        slopes = add_slopes(self.slopes, other.scaled_slopes(-1.0))
        return Quantity(self.arm, self.values - other.values, slopes)

    def __mul__(self, other: "Quantity | Floats | Bools | float") -> "Quantity":
        if not isinstance(other, Quantity):
            return self.through(self.values * other, other)
        slopes = add_slopes(self.scaled_slopes(other.values), other.scaled_slopes(self.values))
        return Quantity(self.arm, self.values * other.values, slopes)
