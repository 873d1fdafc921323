"""Fieller's confidence set for a ratio of two estimates."""

import math

import numpy as np

from .estimates import Estimates

_ROUNDS = 8


def fieller(pair: Estimates, alpha: float) -> list[tuple[float, float]]:
    """Return the ratios that a t-test does not reject: an interval, two rays, or the line.

    The test of a ratio has degrees of freedom of its own, so each limit is found by iteration,
    from those of the denominator, which decide whether the set is bounded.
    """
    if np.isnan(pair.errors).any():
        return [(math.nan, math.nan)]
    found = _limits(pair, float(pair.critical_values(alpha)[1]))
    if found is None:
        return [(-math.inf, math.inf)]
    *limits, bounded = found
    for side in (0, 1) if pair.common_df is None else ():
        for _ in range(_ROUNDS):
            tested = pair.transform(np.array([[1.0, -limits[side]]]))
            again = _limits(pair, float(tested.critical_values(alpha)[0]))
            if again is None or again[2] != bounded or math.isclose(again[side], limits[side]):
                break
            limits[side] = again[side]
    low, high = limits
    return [(low, high)] if bounded else [(-math.inf, low), (high, math.inf)]


def _limits(pair: Estimates, critical: float) -> tuple[float, float, bool] | None:
    (top, bottom), scaled = pair.values, critical**2 * pair.cov
    a, b, c = bottom**2 - scaled[1, 1], top * bottom - scaled[0, 1], top**2 - scaled[0, 0]
    discriminant = b * b - a * c
    if a == 0 or (a < 0 and discriminant <= 0):
        return None
    low, high = sorted(float(b + sign * math.sqrt(max(discriminant, 0))) / a for sign in (-1, 1))
    return low, high, bool(a > 0)
