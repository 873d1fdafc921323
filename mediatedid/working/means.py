"""Every estimate is a sum of weighted means."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from .._typing import Floats
from ..errors import EstimationError
from .blocks import dot, total
from .quantity import Quantity
from .sample import TREATED, Sample


class Mean:
    """Σ w·a / Σ w·b, where a adds up the `parts` and w are the sampling weights.

    Unless `over` gives b, it is the treatment indicator: a mean per treated unit.
    """

    def __init__(self, sample: Sample, *parts: Quantity, over: Quantity | None = None) -> None:
        self.parts, self.over = parts, over

        def weighted(quantity: Quantity) -> Any:
            return dot(sample.arms[quantity.arm].weights, quantity.values)

        self.mass = total(sample.arms[TREATED].weights) if over is None else weighted(over)
        if not np.all(self.mass > 0):
            raise EstimationError("No unit has any weight in a comparison. Trim less.")
        self.value = sum(map(weighted, parts)) / self.mass

    def __mul__(self, factor: float) -> "Mean":
        scaled = copy(self)
        scaled.parts = tuple(part * factor for part in self.parts)
        scaled.value = self.value * factor
        return scaled

    def __neg__(self) -> "Mean":
        return self * -1.0


#: The means that add up to one estimate.
Score = Sequence[Mean]


def value(score: Score) -> float:
    """Return the estimate."""
    return sum(mean.value for mean in score)


def effective_size(weights: Floats) -> Any:
    """Return Kish's effective sample size: a number, or a column for a stack."""
    return total(weights) ** 2 / dot(weights, weights)


def standard_deviations(variances: Floats, effective: float) -> Floats:
    """Return the roots of weighted variances, with n - 1 for n. One effective unit gives NaN."""
    correction = effective / (effective - 1) if effective > 1 + 1e-9 else np.nan
    return np.asarray(np.sqrt(variances * correction))
