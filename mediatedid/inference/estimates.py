"""A vector of estimates with its sampling distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._typing import Bools, Floats, Ints
from ..errors import InputError, UnavailableError
from .degrees import DegreesOfFreedom
from .factor import BETWEEN, CovarianceFactor, root_of
from .stacking import StackedInfluence
from .wild import WildTests

#: Marks in `Estimates.lone` other than the code of a cluster.
SHARED, SEVERAL = -1, -2
USUAL_ALPHAS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.32, 0.5)
#: A standard error that is this share of those it came from, or less, is rounding noise.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Influence:
    """The influence values ``mix @ by_unit``, which are multiplied out only on request.

    A large clustered fit keeps only those `by_cluster`, and `by_unit` is then a function that
    fits again. `replicates` gives each unit's place among the factor's exact replicates, or -1.
    """

    by_unit: Floats | StackedInfluence | Callable[[], Floats]
    replicates: Ints | None = None
    by_cluster: StackedInfluence | None = None
    mix: Any = None

    def transform(self, jacobian: Any) -> "Influence":
        """Follow a linear map."""
        return replace(self, mix=jacobian if self.mix is None else jacobian @ self.mix)

    def values(self, factor: CovarianceFactor) -> Floats:
        """Return a row per estimate and a column per unit, on the usual √n scale."""
        if isinstance(self.by_unit, StackedInfluence) and self.mix is not None:
            values = self.by_unit.mixed(self.mix)
        else:
            values = self.by_unit() if callable(self.by_unit) else self.by_unit
            values = values.copy() if self.mix is None else self.mix @ values
        if self.replicates is not None:
            # The units of a cluster that was left out exactly add up to that exact movement.
            for place, column in enumerate(np.flatnonzero(factor.steps)):
                units = np.flatnonzero(self.replicates == place)
                gap = factor.root[:, column] * values.shape[1] - values[:, units].sum(axis=1)
                values[:, units] += gap[:, None] / len(units)
        return values


@dataclass(frozen=True)
class Tabulated:
    """Each estimate's interval at the `USUAL_ALPHAS`, which stands in for draws that are gone.

    The wild bootstrap's `pvalues` are kept too, since they rest on its draws.
    """

    limits: Floats
    pvalues: Floats | None = None

    def take(self, rows: Ints) -> "Tabulated":
        """Return the table of some of the estimates."""
        return Tabulated(self.limits[rows], None if self.pvalues is None else self.pvalues[rows])

    def at(self, alpha: float) -> Floats:
        """Return a lower and an upper limit for each estimate."""
        if not (matches := np.isclose(USUAL_ALPHAS, alpha, rtol=1e-9, atol=0)).any():
            raise UnavailableError(
                f"A file saved with remove_data=True has these intervals for alpha in "
                f"{USUAL_ALPHAS} only."
            )
        return self.limits[:, matches.argmax()].copy()


@dataclass(frozen=True)
class Estimates:
    """Values, their covariance, and the rule for their degrees of freedom.

    `lone` numbers the cluster that holds all of an estimate's treated units, whose noise then
    cannot be measured. `floor` is the size of each standard error's rounding noise. `draws` has
    a row per bootstrap draw, and `imputations` counts the fits that were pooled. With `wild`,
    p-values and intervals come from the wild bootstrap, and not from the t distribution.
    """

    values: Floats
    factor: CovarianceFactor
    degrees: DegreesOfFreedom
    lone: Ints
    floor: Floats
    influence: Influence | None = None
    draws: Floats | None = None
    imputations: int = 1
    tabulated: Tabulated | None = None
    wild: WildTests | None = None

    @classmethod
    def of(cls, values: Floats, cov: Floats, df: float = np.inf) -> "Estimates":
        """Wrap values with a covariance matrix and common degrees of freedom."""
        lone, floor = np.full(len(values), SHARED), np.zeros(len(values))
        return cls(values, CovarianceFactor.of(root_of(cov)), DegreesOfFreedom(df), lone, floor)

    @cached_property
    def _raw_errors(self) -> Floats:
        return np.sqrt(self.factor.variances())

    @cached_property
    def errors(self) -> Floats:
        """The standard errors: zero if fixed by construction, and NaN if they cannot be had."""
        errors = np.where(self._raw_errors > self.floor, self._raw_errors, 0.0)
        return np.where(self.lone == SHARED, errors, np.nan)

    @property
    def testable(self) -> Bools:
        """Which estimates have a standard error to divide by."""
        return self.errors > 0

    @property
    def statistics(self) -> Floats:
        """The t statistics against zero, or NaN."""
        return self.values / np.where(self.testable, self.errors, np.nan)

    @cached_property
    def cov(self) -> Floats:
        """The covariance matrix."""
        mask = np.where(np.isnan(self.errors), np.nan, 1.0 * self.testable)
        return np.asarray(self.factor.matrix() * np.outer(mask, mask))

    @property
    def df(self) -> Floats:
        """The degrees of freedom to test with; infinite means normal.

        The wild bootstrap has none, so no method can pass t intervals off as the bootstrap's.
        """
        if self.wild is not None:
            raise UnavailableError(
                "This method rests on the t distribution, and has no counterpart under "
                "cov_type='wild'. Call it on a fit with the default cov_type."
            )
        return self.variance_df

    @cached_property
    def variance_df(self) -> Floats:
        """The degrees of freedom of each standard error."""
        complete = self.degrees.of_each(len(self.values))
        if self.imputations == 1:
            return complete
        # Barnard and Rubin (1999)
        share = self.factor.part(BETWEEN) / np.where(self.testable, self._raw_errors**2, np.inf)
        observed = (1 - 2 / (complete + 3)) * complete * np.maximum(1 - share, 1e-12)
        with np.errstate(divide="ignore"):
            return np.maximum(1 / (share**2 / (self.imputations - 1) + 1 / observed), 1.0)

    @property
    def common_df(self) -> float | None:
        """The degrees of freedom of simultaneous inference, if one number serves all estimates."""
        if self.wild is not None:
            return None
        if self.degrees.loadings is None and self.imputations == 1:
            return self.degrees.joint or self.degrees.usual
        return self.degrees.usual if (self.df == self.degrees.usual).all() else None

    def transform(
        self, jacobian: Any, exact: Callable[[Floats], Floats] | None = None
    ) -> "Estimates":
        """Apply a linear map, dense or sparse, or a smooth one with this derivative.

        `exact` is the smooth map itself, applied to each column of a matrix.
        """
        values = jacobian @ self.values if exact is None else exact(self.values[:, None])[:, 0]
        factor, reliance = self.factor.transform(jacobian, self.values, exact), abs(jacobian)
        lone = np.full(len(values), SHARED)
        if (self.lone != SHARED).any():
            lone[reliance @ (1.0 * (self.lone != SHARED)) > 0] = SEVERAL
        draws = None
        if self.draws is not None:
            draws = values + (jacobian @ (self.draws - self.values).T).T
            if exact is not None and self.factor.steps.any():
                draws = exact(self.draws.T).T
                draws = np.where(np.isnan(draws), values, draws)
                factor = factor_of_draws(draws, exactly=True)
        return Estimates(
            values,
            factor,
            self.degrees.transform(reliance),
            lone,
            reliance @ np.maximum(self.floor, _ROUNDING * self._raw_errors),
            None if self.influence is None else self.influence.transform(jacobian),
            draws,
            self.imputations,
            wild=self.wild and self.wild.transform(jacobian, averages=exact is not None),
        )

    def take(self, rows: Ints) -> "Estimates":
        """Return some of the estimates."""
        ones = np.ones(len(rows))
        picked = self.transform(
            sparse(ones, np.arange(len(rows)), rows, len(rows), len(self.values))
        )
        tabulated = self.tabulated and self.tabulated.take(rows)
        return replace(picked, lone=self.lone[rows], floor=self.floor[rows], tabulated=tabulated)

    def ratios(self, numerators: Ints, denominators: Ints) -> "Estimates":
        """Divide some of the estimates by others, pair by pair."""
        top, bottom, rows = (
            self.values[numerators],
            self.values[denominators],
            np.arange(len(numerators)),
        )
        entries, columns = (
            np.append(1 / bottom, -top / bottom**2),
            np.append(numerators, denominators),
        )
        jacobian = sparse(entries, np.tile(rows, 2), columns, len(rows), len(self.values))
        return self.transform(jacobian, lambda values: values[numerators] / values[denominators])

    def critical_values(self, alpha: float) -> Floats:
        """Return the two-sided pointwise critical values.

        A wild bootstrap interval is not symmetric, so its longer arm gives them.
        """
        if self.wild is not None:
            arms = abs(self.limits(alpha) - self.values[:, None]).max(axis=1)
            return np.asarray(arms / np.where(self.testable, self.errors, 1.0))
        finite = np.isfinite(self.df)
        student = special.stdtrit(np.where(finite, self.df, 1.0), alpha / 2)
        return np.asarray(-np.where(finite, student, special.ndtri(alpha / 2)))

    def pvalues(self) -> Floats:
        """Return two-sided p-values against zero."""
        if self.tabulated is not None and self.tabulated.pvalues is not None:
            return self.tabulated.pvalues.copy()
        if self.wild is not None:
            return np.where(self.testable, self.wild.pvalues(self.values), np.nan)
        tail, finite = -abs(self.statistics), np.isfinite(self.df)
        student = special.stdtr(np.where(finite, self.df, 1.0), tail)
        return np.asarray(2 * np.where(finite, student, special.ndtr(tail)))

    def limits(self, alpha: float) -> Floats:
        """Return each estimate's lower and upper confidence limit."""
        if self.wild is None:
            return self.interval(self.critical_values(alpha))
        if self.tabulated is not None:
            return self.tabulated.at(alpha)
        untested = (self.values + self.errors)[:, None]  # the value if it is fixed, or else NaN
        return np.where(self.testable[:, None], self.wild.limits(self.values, alpha), untested)

    def percentiles(self, alpha: float) -> Floats:
        """Return the draws' quantiles, stretched as t stretches the normal if clusters are few."""
        if self.tabulated is not None and self.wild is None:
            return self.tabulated.at(alpha)
        if self.draws is None:
            raise UnavailableError(
                "There are no bootstrap draws. Fit with cov_type='bootstrap'. A file saved with "
                "remove_data=True has the intervals of its result and that result's plain "
                "averages only: save this one by itself."
            )
        limits = np.quantile(self.draws, (alpha / 2, 1 - alpha / 2), axis=0).T
        # Uneven influence shows in the draws already, so the design alone decides.
        designed = replace(self, degrees=replace(self.degrees, excess=None))
        stretch = designed.critical_values(alpha) / -special.ndtri(alpha / 2) - 1
        stretch = np.where(designed.df < self.degrees.usual, stretch, 0.0)
        limits += (limits - self.values[:, None]) * stretch[:, None]
        return np.where(np.isnan(self.errors)[:, None], np.nan, limits)

    def interval(self, critical: Floats) -> Floats:
        """Return a lower and an upper limit for each value."""
        return self.values[:, None] + np.outer(self.errors * critical, (-1.0, 1.0))


def sparse(entries: Any, rows: Any, columns: Any, height: int, width: int) -> Any:
    """Return a map between estimates from its entries; a small one is quicker kept dense."""
    if height * width <= 20_000:
        matrix = np.zeros((height, width))
        np.add.at(matrix, (rows, columns), entries)
        return matrix
    from scipy.sparse import csr_array

    return csr_array((entries, (rows, columns)), shape=(height, width))


def factor_of_draws(draws: Floats, *, exactly: bool) -> CovarianceFactor:
    """Return the covariance of bootstrap draws; `exactly` marks them as replicates."""
    scale = np.sqrt(len(draws) - 1)
    return CovarianceFactor.of(
        (draws.mean(axis=0) - draws).T / scale, step=scale if exactly else 0.0
    )


def median_rule(splits: Sequence[Estimates]) -> Estimates:
    """Combine repeated sample splits as Chernozhukov et al. (2018) do.

    An estimate is the median over splits, and its variance the median of each split's variance
    plus its squared distance from that median. The rule is applied to every value and to every
    difference of two values, which together fix the covariance.
    """
    if len(splits) == 1:
        return splits[0]
    values = np.median([split.values for split in splits], axis=0)
    errors = np.array([s.factor.matrix() + np.outer(*[s.values - values] * 2) for s in splits])
    diagonals = np.einsum("sii->si", errors)
    differences = np.median(diagonals[:, :, None] + diagonals[:, None, :] - 2 * errors, axis=0)
    variances = np.median(diagonals, axis=0)
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    cov = (variances[:, None] + variances - differences) / 2
    roots, vectors = np.linalg.eigh(cov / scale / scale[:, None])
    factor = CovarianceFactor.of(scale[:, None] * vectors * np.sqrt(np.maximum(roots, 0)))
    each = [s.influence.values(s.factor) for s in splits if s.influence is not None]
    influence = splits[0].influence
    if influence is not None:
        influence = Influence(np.mean(each, axis=0), by_cluster=influence.by_cluster)
    return replace(splits[0], values=values, factor=factor, influence=influence)


def rubin(fits: Sequence[Estimates]) -> Estimates:
    """Combine fits to imputed data sets by Rubin's rules."""
    if any(fit.wild is not None for fit in fits):
        raise InputError(
            "Rubin's rules combine variances, and cov_type='wild' gives tests instead. Fit each "
            "imputed data set with the default cov_type."
        )
    count, each = len(fits), np.array([fit.values for fit in fits])
    values = each.mean(axis=0)
    between = CovarianceFactor.of(
        (each - values).T * np.sqrt((1 + 1 / count) / (count - 1)), BETWEEN
    )
    within = [fit.factor.scaled(count**-0.5) for fit in fits]
    degrees = replace(fits[0].degrees, usual=min(fit.degrees.usual for fit in fits))
    if degrees.excess is not None:
        excesses = [fit.degrees.excess for fit in fits if fit.degrees.excess is not None]
        degrees = replace(degrees, excess=np.mean(excesses, axis=0))
    lone, floor = np.array([fit.lone for fit in fits]), np.array([fit.floor for fit in fits])
    lone = np.where((lone == lone[0]).all(axis=0), lone[0], SEVERAL)
    factor = CovarianceFactor.sum([*within, between])
    return Estimates(values, factor, degrees, lone, floor.max(axis=0), imputations=count)
