"""Fieller's confidence set for a ratio of two estimates."""

import math

from .estimates import Estimates


def fieller(pair: Estimates, alpha: float) -> list[tuple[float, float]]:
    """Return the ratios that a t-test does not reject: an interval, two rays, or the line."""
    (top, bottom), scaled = pair.values, pair.critical_value(alpha) ** 2 * pair.cov
    a, b, c = bottom**2 - scaled[1, 1], top * bottom - scaled[0, 1], top**2 - scaled[0, 0]
    discriminant = b * b - a * c
    if a == 0 or (a < 0 and discriminant <= 0):
        return [(-math.inf, math.inf)]
    low, high = sorted(float(b + sign * math.sqrt(max(discriminant, 0))) / a for sign in (-1, 1))
    return [(low, high)] if a > 0 else [(-math.inf, low), (high, math.inf)]
