"""Rambachan and Roth's (2023) bounds on an effect when trends are not quite parallel.

An event study is first reduced to a `Target`: the effect to bound, and the changes in the
violation of parallel trends before adoption. A `Restriction` then says how the violation may go
on, which puts the effect between two linear combinations of these estimates. `_confidence_limits`
turns such pairs into an interval.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Floats
from ..columns.values import shown
from ..description import Timing
from ..errors import DiagnosticWarning, EstimationError, InputError
from ..findings import Finding, Kind
from ..inference.estimates import Estimates
from ..thresholds import DF_PER_WEIGHT

_HALVINGS = 32
#: Where the search for a breakdown value looks, in multiples of the restriction's `unit`.
_LADDER = 2.0 ** np.arange(-4, 41)
_NARROW = "Call this on aggregate('event'), with a min_e= and a max_e= that leave those times out."
UNEVEN_STEPS = Kind("uneven_steps", "bounds over periods of unequal length", DiagnosticWarning)


def on_spacing(timing: Timing | None) -> list[Finding]:
    """Refuse dated periods of unequal length, or warn if the user listed them as periods."""
    if timing is None or timing.uneven_steps is None:
        return []
    detail = (
        "These bounds compare one period's change with another's, but the periods' dates are "
        "unevenly spaced, so a steady trend would pass for a bend."
    )
    remedy = "Keep evenly spaced waves, with subset=."
    if timing.uneven_steps == "guessed":
        raise EstimationError(f"{detail} {remedy}")
    return [UNEVEN_STEPS(detail, remedy)]


@dataclass(frozen=True)
class Target:
    """An average of effects, with what the periods before adoption show of the violation.

    `estimates` holds the average, then the violation's change in each period up to the base, in
    order of time. `times` are the event times averaged, `horizons` count the periods from the
    base to each of them, and `step` is the length of a period.
    """

    estimates: Estimates
    times: Floats
    horizons: Floats
    step: float = 1.0

    @property
    def base(self) -> float:
        """The event time of the base period."""
        return float(self.times[0] - self.horizons[0] * self.step)

    @property
    def reach(self) -> float:
        """The average's bias if the violation grows by one in each period after the base."""
        return float(self.horizons.mean())


def target_of(
    estimates: Estimates,
    times: Floats,
    event_time: float | None,
    *,
    last_placebo: float | None,
    reference: float | None,
    universal: bool,
    bases: Sequence[float | None] = (),
    net_of_lines: bool = False,
) -> Target:
    """Reduce one effect's event study to the average to bound and the changes before adoption.

    `estimates` are at the rising event `times`. Without `event_time`, all from zero on are
    averaged. Under a `universal` base, `reference` is its event time, which has no estimate. An
    event study that is `net_of_lines` averages cells that `NetOfLines` has rewritten. `bases` are
    the event times that the estimates were in fact compared with, where those are known.
    """
    if last_placebo is None or not (before := times <= last_placebo).any():
        raise EstimationError(
            "There is no placebo period to compare violations with. That takes two periods before "
            "adoption and anticipation, and a window= or min_e= that includes them."
        )
    if event_time is not None and not isinstance(event_time, Real):
        raise InputError(f"event_time takes one number, not {event_time!r}.")
    wanted = times >= 0 if event_time is None else (times >= 0) & (times == event_time)
    if not wanted.any():
        raise InputError(
            f"event_time={event_time!r} finds nothing to bound. The event times from adoption on "
            f"are {shown(times[times >= 0]) or 'none: raise max_e'}."
        )
    grid = np.sort(times if reference is None else np.append(times, reference))
    steps = np.diff(grid[grid <= times[wanted].max()])
    base = reference if universal else last_placebo
    if base is None or not np.allclose(steps, steps[0]):
        raise EstimationError(
            f"These bounds compare one period's change with another's, but the event times "
            f"({shown(grid)}) are unevenly spaced. {_NARROW}"
        )
    used = np.flatnonzero(before | wanted)
    expected = np.where(before & (not universal), times - steps[0], base)
    if across := [
        times[row]
        for row in (used.tolist() if bases else ())
        if (found := bases[row]) is not None and not np.isclose(found, expected[row])
    ]:
        raise EstimationError(
            f"These bounds compare one period's change with another's, but at event time "
            f"{shown(np.array(across))} some cohort's change spans a period with no outcome. "
            f"{_NARROW}"
        )
    estimates = estimates.take(used)
    if (lone := np.isnan(estimates.errors)).any():
        raise EstimationError(
            f"At event time {shown(times[used][lone])} the treated are a single cluster, so there "
            f"is no standard error. {_NARROW}"
        )
    changes = np.eye(len(times))[before]  # against a varying base, a placebo is itself a change
    average, horizons = wanted / wanted.sum(), (times[wanted] - base) / steps[0]
    if net_of_lines:
        # This restores a single event study, whose own line is the mean of the cohorts' lines.
        average = average + changes[-1] * horizons.mean()
        changes = changes[::-1].cumsum(axis=0)[::-1]
    elif universal:
        changes = np.diff(changes, axis=0, append=0.0)
    contrast = np.vstack([average, changes])[:, used]
    return Target(estimates.transform(contrast), times[wanted], horizons, steps[0])


class Limits(NamedTuple):
    """An estimate, its bounds under a restriction, and the confidence limits around those."""

    ci_lower: float
    lower: float
    coef: float
    upper: float
    ci_upper: float


class _Pairs(NamedTuple):
    """Estimates of two bounds on an effect, in either order: two rows, and a column per pair."""

    values: Floats
    errors: Floats
    df: Floats

    def tails(self, point: Floats | float) -> Floats:
        """Return each pair's two one-sided p-values against lying above `point`, summed."""
        gaps = point - self.values
        certain = np.where(gaps >= 0, np.inf, -np.inf)
        statistics = np.divide(gaps, self.errors, out=certain, where=self.errors > 0)
        tails: Floats = special.stdtr(self._finite_df, statistics).sum(axis=0)
        return tails

    def lower_limits(self, alpha: float) -> Floats:
        """Return the point at which each pair's `tails` come to alpha."""
        low, high = (
            (self.values + special.stdtrit(self._finite_df, tail) * self.errors).min(axis=0)
            for tail in (alpha / 2, alpha)
        )
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            rejected = self.tails(middle) < alpha
            low, high = np.where(rejected, middle, low), np.where(rejected, high, middle)
        limits: Floats = low
        return limits

    def mirrored(self) -> "_Pairs":
        """Return the bounds on minus the effect."""
        return self._replace(values=-self.values)

    @property
    def _finite_df(self) -> Floats:
        return np.minimum(self.df, 1e12)  # not every SciPy takes an infinite number


def _confidence_limits(pairs: _Pairs, alpha: float) -> tuple[float, float]:
    """Return an interval for an effect that lies between the two bounds of some pair.

    A value is rejected if, in every pair, the one-sided p-values of the two bounds sum to less
    than alpha. Bounds that coincide give the usual two-sided interval. Bounds far apart spend all
    of alpha on the near one, as in Imbens and Manski (2004), for the effect cannot be at both.
    """
    return pairs.lower_limits(alpha).min(), -pairs.mirrored().lower_limits(alpha).min()


@dataclass(frozen=True)
class Restriction(ABC):
    """A limit, of size m, on how the violation goes on after the base period."""

    target: Target
    alpha: float

    @property
    @abstractmethod
    def unit(self) -> float:
        """A size of violation that starts to matter."""

    @abstractmethod
    def _bounds(self, size: float) -> tuple[float, _Pairs]:
        """Return an estimate of the effect, and pairs of bounds of which one holds the effect."""

    def limits(self, size: float) -> Limits:
        """Return the estimate, its bounds and its interval under violations up to `size`."""
        estimate, pairs = self._bounds(size)
        lower, upper = _confidence_limits(pairs, self.alpha)
        return Limits(lower, pairs.values.min(), estimate, pairs.values.max(), upper)

    def breakdown(self) -> float:
        """Return the smallest size at which the interval holds zero, or infinity."""
        from scipy.optimize import brentq

        def margin(size: float) -> float:
            """Zero's p-value less alpha."""
            _, pairs = self._bounds(size)
            return float(
                min(pairs.tails(0.0).max(), pairs.mirrored().tails(0.0).max()) - self.alpha
            )

        if margin(0.0) >= 0:
            return 0.0
        low = 0.0
        for high in self.unit * _LADDER:
            if margin(high) >= 0:
                return float(brentq(margin, low, high, xtol=1e-9 * high))
            low = high
        return np.inf


class RelativeMagnitudes(Restriction):
    """In each period the violation may change by m times its largest change before adoption.

    The effect then lies within estimate ± m · reach · Δ for one of the earlier changes Δ. Trying
    them all covers whichever is truly the largest, ties included, and allows for their noise.
    """

    @property
    def unit(self) -> float:
        """The multiple at which the bias is as large as one earlier change."""
        return 1 / self.target.reach

    def _bounds(self, size: float) -> tuple[float, _Pairs]:
        estimates = self.target.estimates
        # The first pair has no violation, so every interval holds the usual one.
        shifts = np.eye(len(estimates.values)) * size * self.target.reach
        combinations = np.vstack([shifts, -shifts])
        combinations[:, 0] = 1.0
        ends = estimates.transform(combinations)
        pairs = _Pairs(*(part.reshape(2, -1) for part in (ends.values, ends.errors, ends.df)))
        return estimates.values[0], pairs


class Smoothness(Restriction):
    """The violation's slope may change by m from one period to the next, before and after.

    The estimate is the average less a weighted sum of the earlier changes, which takes out any
    linear trend. Distant changes make it less noisy and allow more bias. The weights are those of
    the shortest interval: the optimal fixed-length interval of Armstrong and Kolesár (2018).

    Write it as the average, less the last change times `reach`, plus weights w on the earlier
    *bends* (second differences). Its bias is then at most m · (later bends + Σ|w|).
    """

    @property
    def unit(self) -> float:
        """The bend at which the bias is one standard error, or else the estimate itself."""
        estimates = self.target.estimates
        return float(estimates.errors[0] or abs(estimates.values).max()) / self._later_bends

    @property
    def largest_bend(self) -> float:
        """The largest bend before adoption, or the last change's standard error if that is more."""
        estimates = self.target.estimates
        return float(abs(np.diff(estimates.values[1:])).max(initial=estimates.errors[-1]))

    @property
    def _later_bends(self) -> float:
        """The bias if the slope rises by one in each period after the base."""
        horizons = self.target.horizons
        return float(np.mean(horizons * (horizons + 1) / 2))

    @cached_property
    def _basis(self) -> Estimates:
        """The average less the last change's trend, then the bends that get a weight.

        Those are the latest ones, as many as the degrees of freedom can support.
        """
        estimates = self.target.estimates
        df, rows = _covariance_df(estimates), np.eye(len(estimates.values))
        fewest = np.minimum(df[0], np.minimum.accumulate(df[:0:-1]))  # by the number of bends
        count = np.flatnonzero(fewest >= DF_PER_WEIGHT * np.arange(len(fewest))).max()
        bends = np.diff(rows[-count - 1 :], axis=0)
        return estimates.transform(np.vstack([rows[0] - self.target.reach * rows[-1], bends]))

    def _weights(self, size: float) -> Floats:
        return _shortest(self._basis.cov, size, self._later_bends, self.alpha)

    @cached_property
    def _full_weight(self) -> float:
        """Σ|w| at m = 0, where no fear of bias holds the weights back."""
        return float(abs(self._weights(0.0)).sum())

    def _bounds(self, size: float) -> tuple[float, _Pairs]:
        weights = self._weights(size)
        estimate = self._basis.transform(np.append(1.0, weights)[None])
        error, df, weight = estimate.errors, estimate.df, abs(weights).sum()
        if weight > 0:
            # Weights tuned to an estimated covariance fit its noise. Correct the variance and the
            # degrees of freedom as in a regression. Shrunken weights count in part, but by more
            # than their size, since they still follow the noise at the margin.
            tuned = len(weights) * np.sqrt(weight / max(weight, self._full_weight))
            count = np.maximum(_covariance_df(estimate), DF_PER_WEIGHT * len(weights))
            error = error / np.sqrt((1 - tuned / count) * (1 - tuned / (count - 1)))
            df = np.maximum(df - tuned, 1.0)
        bias = size * (self._later_bends + weight)
        values = estimate.values + np.array([[-bias], [bias]])
        return estimate.values[0], _Pairs(values, np.tile(error, (2, 1)), np.tile(df, (2, 1)))


def _covariance_df(estimates: Estimates) -> Floats:
    """Return the degrees of freedom, without rounding large ones up as a t test can afford to."""
    if estimates.degrees.loadings is None:
        return estimates.df
    df: Floats = np.minimum(estimates.df, estimates.degrees.effective())
    return df


def _shortest(cov: Floats, size: float, later_bends: float, alpha: float) -> Floats:
    """Return the weights w of the shortest normal interval, a convex problem.

    The estimate has variance (1, w)' cov (1, w), and bias up to size · (later_bends + Σ|w|).
    """
    from scipy.optimize import brentq, minimize

    count, scale = len(cov) - 1, np.sqrt(cov[0, 0])
    if count == 0 or scale == 0:
        return np.zeros(count)
    roots, vectors = np.linalg.eigh(cov / scale**2)  # two-way clusters can give negative roots
    cov, size = (vectors * np.maximum(roots, 0)) @ vectors.T, size / scale

    def half_length(parts: Floats) -> tuple[float, Floats]:
        """Return it, less a constant, and its gradient in w's positive and negative parts."""
        weights = np.append(1.0, parts[:count] - parts[count:])
        error = np.sqrt(max(weights @ cov @ weights, 1e-16))
        ratio = size * (later_bends + parts.sum()) / error
        critical = brentq(
            lambda z: special.ndtr(-z) + special.ndtr(-z - 2 * ratio) - alpha, -40, 40, xtol=1e-14
        )
        by_bias = np.tanh(ratio * (ratio + critical))
        by_weight = (critical + ratio * (1 - by_bias)) * (cov @ weights)[1:] / error
        gradient = np.append(by_weight, -by_weight) + size * by_bias
        return size * parts.sum() + critical * error, gradient

    # Any weights give a valid interval, so a search that stops early only costs length.
    parts = minimize(
        half_length,
        np.zeros(2 * count),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * (2 * count),
        options={"ftol": 1e-13, "maxiter": 500},
    ).x
    weights: Floats = parts[:count] - parts[count:]
    return weights
