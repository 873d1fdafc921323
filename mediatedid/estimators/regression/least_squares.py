"""Several variables, each regressed on unit effects and on covariates times period effects.

By the theorem of Frisch, Waugh and Lovell, the products of their residuals give the slopes of any
of them on any others. So one fit serves the regressions with and without each mediator.

Each result is an `Uncertain`, with every cluster's influence on it. Under the jackknife that is
exactly how far the result falls when the cluster is left out, and otherwise its first-order part.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...errors import EstimationError, listing
from ...inference.displacement import solve_without_clusters
from .regressors import ClusteredRows, RegressorRows, sums

#: A direction with less than this share of its regressors' squares is no direction at all.
_REDUNDANT = 1e-11
#: Clusters' displacements are solved for to this share of their typical size.
_TOLERANCE = 1e-6
_SMALL_STEP = 1e-4


@dataclass(frozen=True)
class Uncertain:
    """Some `values`, and a row of `influence` for each with a column for each cluster."""

    values: Floats
    influence: Floats
    exact: bool

    def __getitem__(self, places: Sequence[int]) -> "Uncertain":
        return Uncertain(self.values[list(places)], self.influence[list(places)], self.exact)

    def __sub__(self, other: "Uncertain") -> "Uncertain":
        return Uncertain(self.values - other.values, self.influence - other.influence, self.exact)

    def dot(self, other: "Uncertain") -> "Uncertain":
        """Return the sum of the products with as many other values."""
        influence = self.values @ other.influence + other.values @ self.influence
        if self.exact:
            influence -= np.einsum("jc,jc->c", self.influence, other.influence)
        return Uncertain(np.array([self.values @ other.values]), influence[None], self.exact)

    def __neg__(self) -> "Uncertain":
        return Uncertain(-self.values, -self.influence, self.exact)

    def through(self, function: Callable[[Floats], Floats]) -> "Uncertain":
        """Apply a smooth function, which maps each row of a matrix of values to a row of results.

        An exact influence is the change without the cluster, and a first-order one follows from a
        small step that way. Where the function fails without some cluster, that one gets none.
        """
        step = 1.0 if self.exact else _SMALL_STEP
        values = function(self.values[None])
        moved = function(self.values - step * self.influence.T)
        return Uncertain(values[0], np.nan_to_num(values - moved).T / step, self.exact)

    @classmethod
    def stack(cls, parts: Sequence["Uncertain"]) -> "Uncertain":
        """Put values under each other."""
        values = np.concatenate([part.values for part in parts])
        return cls(values, np.concatenate([part.influence for part in parts]), parts[0].exact)


class Regression:
    """The least-squares fit of each of some named variables to the rows at `places`.

    `covariates` names, for messages, the data's columns that have a coefficient in each period.
    """

    def __init__(
        self,
        everything: RegressorRows,
        variables: Floats,
        names: Sequence[str],
        places: Ints,
        covariates: Sequence[str] = (),
    ) -> None:
        self.covariates = covariates
        self._everything, self._variables, self.names = everything, variables, names
        self.places, self.rows = places, everything.take(places)
        rows, values = self.rows, variables.take(places, axis=1)
        values -= values[:, :1].copy()
        width = len(rows.covariates) * rows.periods
        raw = np.zeros((width, width))
        for period in range(rows.periods):
            raw[period :: rows.periods, period :: rows.periods] = rows.gram(period)
        self._information = raw - (rows.means * rows.mass) @ rows.means.T
        self.whitener = _whitener(self._information, np.diag(raw))
        centred = [rows.centred(line) for line in values]
        gradients = np.array([rows.total(rows.weights * line) for line in centred])
        self.coefficients = gradients @ self.whitener @ self.whitener.T
        self.residuals = np.array(
            [
                line - rows.centred(rows.times(coefficients, rows.period))
                for line, coefficients in zip(centred, self.coefficients)
            ]
        )
        self.products = (self.residuals * rows.weights) @ self.residuals.T
        self.squares = values**2 @ rows.weights

    def independent(self, variables: Sequence[int]) -> list[int]:
        """Return those of some variables that the fixed effects and the earlier ones leave free."""
        kept: list[int] = []
        for variable in variables:
            if self.whitener_of([*kept, variable]).shape[1] > len(kept):
                kept.append(variable)
        return kept

    def whitener_of(self, variables: Sequence[int]) -> Floats:
        """Return W such that W W' inverts some variables' information, given the fixed effects."""
        information = self.products[np.ix_(variables, variables)]
        return _whitener(information, 1e-3 * self.squares[list(variables)])

    def prediction(self, baseline: Ints, targets: Ints) -> "Prediction":
        """Return the residuals of some target rows, with unit effects from other periods."""
        places = np.sort(np.concatenate([baseline, targets]), kind="stable")
        is_target = (places >= targets[0]) & (places <= targets[-1])
        rows = self._everything.take(places)
        rows = replace(rows, centring=rows.weights * ~is_target)
        residuals = [
            rows.centred(line[places] - rows.times(coefficients, rows.period))
            for line, coefficients in zip(self._variables, self.coefficients)
        ]
        found = Prediction(places, rows, is_target, np.array(residuals))
        informed = self._information @ (self.whitener @ (found.gradient @ self.whitener))
        if abs(found.gradient - informed).max() > 1e-6 * found.weights.sum():
            unlike = f"none is like them in {listing(self.covariates)}, or " * bool(self.covariates)
            raise EstimationError(
                f"The untreated rows cannot predict this period for the treated: {unlike}none "
                "links the period to the earlier ones."
            )
        return found


@dataclass(frozen=True)
class Prediction:
    """Target rows and those that give their unit effects, with each variable's residuals."""

    places: Ints
    rows: RegressorRows
    is_target: Bools
    residuals: Floats

    @cached_property
    def weights(self) -> Floats:
        """The targets' weights, and zero in the baseline."""
        return self.rows.weights * self.is_target

    @cached_property
    def reliance(self) -> Floats:
        """The targets' weight that rests on each row of the baseline, through its group's mean."""
        rows = self.rows
        return sums(rows.group, self.weights, rows.groups)[rows.group] * rows.shares

    @cached_property
    def gradient(self) -> Floats:
        """How fast the sum of the targets' residuals falls with each coefficient."""
        return self.rows.total(self.weights - self.reliance)


class PartialLeverage(NamedTuple):
    """Each cluster's `part` in a regressor's residual sum of squares, and its weight `sizes`.

    The Gram matrix of the changes that leaving clusters out makes in the slope's weights on rows
    is ``diag(squares) - fitted.T @ fitted``.
    """

    part: Floats
    squares: Floats
    fitted: Floats
    sizes: Floats


class ClusterEffects:
    """How each cluster moves a regression. `cluster` numbers the clusters of all rows.

    `pivots` collects the clusters that alone inform a slope or a unit effect which some result
    needs. No standard error sees their noise.
    """

    def __init__(self, fit: Regression, cluster: Ints, *, nested: bool, exact: bool) -> None:
        self._fit, self._cluster, self._nested, self._exact = fit, cluster, nested, exact
        self._count = int(cluster.max()) + 1
        self.pivots: set[int] = set()
        self._slopes: dict[tuple[int, ...], Uncertain] = {}
        rows = ClusteredRows(fit.rows, cluster[fit.places], self._count, nested)
        self._rows = rows
        self._steps = [self._step(rows, line) for line in fit.residuals]
        # What each cluster adds to the products of the residuals.
        self._products = np.empty((self._count, len(self._steps), len(self._steps)))
        for first, (line, steps) in enumerate(zip(fit.residuals, self._steps)):
            left_out = rows.recentred(line + rows.predict(steps)) if exact else line
            weighted = left_out * fit.rows.weights
            for second in range(first + 1):
                total = rows.total(weighted * fit.residuals[second])
                self._products[:, first, second] = self._products[:, second, first] = total

    def slopes(self, response: int, regressors: Sequence[int]) -> Uncertain:
        """Return the slopes of one variable on some others, given the fixed effects."""
        key = response, *regressors
        if key not in self._slopes:
            self._slopes[key] = self._regress(response, list(regressors))
        return self._slopes[key]

    def products(self, variables: Sequence[int]) -> Uncertain:
        """Return the weighted products of some variables' residuals, as a matrix row by row."""
        block = np.ix_(variables, variables)
        by_cluster = self._products[:, block[0], block[1]].reshape(self._count, -1)
        return Uncertain(self._fit.products[block].ravel(), by_cluster.T, self._exact)

    def freedom(self, values: Floats, slopes: int) -> Uncertain:
        """Return the weighted squares that unit noise in some values leaves, given more slopes.

        Values that are the same in all of a group's rows of a period are one measurement.
        """
        rows, fitted = self._fit.rows, self._fit.whitener.shape[1] + slopes
        values, shares, count = values[self._fit.places], rows.shares, len(rows.weights)
        _, firsts, pieces = np.unique(rows.group * rows.periods + rows.period, True, True)
        if (values == values[firsts][pieces]).all():
            shares, count = sums(pieces, shares, len(firsts))[pieces], len(firsts)
        by_cluster = self._rows.total(rows.weights * (1 - shares))
        total = by_cluster.sum() - fitted * rows.weights.sum() / count
        return Uncertain(np.array([total]), by_cluster[None], self._exact)

    def leverage(self, variable: int) -> "PartialLeverage":
        """Return how the clusters carry the slope in a variable, given the fixed effects."""
        fit, rows = self._fit, self._rows
        own, whole = self._products[:, variable, variable], fit.products[variable, variable]
        residuals, divisor = fit.residuals[variable], np.full(self._count, whole)
        if self._exact:
            residuals = rows.recentred(residuals + rows.predict(self._steps[variable]))
            divisor = np.where(whole - own > 1e-9 * whole, whole - own, np.inf)
        # A cluster's change is these residuals, less their own fit to the regressors.
        fitted = np.vstack([fit.whitener.T @ rows.collect(residuals), own / np.sqrt(whole)])
        squares = rows.total(fit.rows.weights * residuals**2) / divisor**2
        return PartialLeverage(own, squares, fitted / divisor, rows.total(fit.rows.weights))

    def mean(self, values: Floats, weights: Floats, places: Ints) -> Uncertain:
        """Return a plain weighted mean, given the values and weights of the rows at `places`."""
        cluster, mean = self._cluster[places], np.average(values, weights=weights)
        moved = sums(cluster, weights * (values - mean), self._count)
        return Uncertain(np.array([mean]), moved[None] / self._rest(cluster, weights), self._exact)

    def _rest(self, cluster: Ints, weights: Floats) -> Floats:
        """Return what divides a cluster's influence on a mean: if exact, the weight without it."""
        mass = weights.sum()
        if not self._exact:
            return np.full(self._count, mass)
        rest = mass - sums(cluster, weights, self._count)
        return np.where(rest < 1e-9 * mass, np.inf, rest)  # no mean is left without such a cluster

    def mean_residuals(self, found: Prediction) -> Uncertain:
        """Return each variable's mean residual among some targets."""
        rows = ClusteredRows(found.rows, self._cluster[found.places], self._count, self._nested)
        means = found.residuals @ found.weights / found.weights.sum()
        reliance, divisor = found.reliance, self._rest(rows.cluster, found.weights)
        if self._exact and not self._nested:
            relying = rows.elsewhere(found.weights) * found.rows.centring
            self.pivots.update(rows.cluster[(relying > 0) & np.isinf(rows.rest)].tolist())
            reliance = relying / rows.rest
        influence = np.empty((len(means), self._count))
        for place, (line, steps) in enumerate(zip(found.residuals, self._steps)):
            left_out = line + rows.predict(steps) if self._exact else line
            direct = rows.total(found.weights * (left_out - means[place]) - reliance * left_out)
            influence[place] = (direct - found.gradient @ steps) / divisor
        return Uncertain(means, influence, self._exact)

    def _regress(self, response: int, regressors: list[int]) -> Uncertain:
        fit = self._fit
        if not regressors:
            return Uncertain(np.empty(0), np.empty((0, self._count)), self._exact)
        whitener = fit.whitener_of(regressors)
        if whitener.shape[1] < len(regressors):
            free = fit.independent(regressors)
            names = listing(fit.names[place] for place in regressors if place not in free)
            others = [*(fit.names[place] for place in free), *fit.covariates]
            raise EstimationError(
                f"The regression cannot tell the slope in {names} from its fixed effects"
                f"{' and from ' * bool(others)}{listing(others)}. It must vary over time within "
                "units, and differently between them, in the rows that are fitted. In two stages, "
                "those are the untreated rows."
            )
        slopes = whitener @ (fit.products[response, regressors] @ whitener)
        leverage = self._products[:, regressors][:, :, regressors]
        gradients = self._products[:, response, regressors] - np.einsum("cij,j", leverage, slopes)
        steps = gradients @ whitener
        if self._exact:
            solution, alone = solve_without_clusters(
                whitener.T @ leverage @ whitener, steps[:, :, None]
            )
            self.pivots.update(int(cluster) for _, cluster in alone)
            steps = solution[:, :, 0]
        return Uncertain(slopes, whitener @ steps.T, self._exact)

    def _step(self, rows: ClusteredRows, residuals: Floats) -> Floats:
        """Return how far each cluster displaces one variable's coefficients, a column each.

        With H the information, and g and L a cluster's gradient and its part of H, leaving it
        out takes solving (H - L) step = g. Conjugate gradients do so for all clusters at once,
        without forming any L, and need two rounds when clusters are small.
        """
        whitener = self._fit.whitener
        if not self._exact:
            return whitener @ (whitener.T @ rows.collect(residuals))
        remainder = whitener.T @ rows.collect(rows.recentred(residuals))
        steps, direction = np.zeros_like(remainder), remainder.copy()
        size = _inner(remainder, remainder)
        enough = _TOLERANCE**2 * size.mean()
        for _ in range(3 * len(remainder)):  # one round for each coefficient, but for rounding
            if not (unsolved := size > enough).any():
                break
            lost = rows.collect(rows.recentred(rows.predict(whitener @ direction)))
            image = direction - whitener.T @ lost
            curvature = _inner(direction, image)
            unsolved &= curvature > _REDUNDANT * size
            length = np.divide(size, curvature, np.zeros_like(size), where=unsolved)
            steps += length * direction
            remainder -= length * image
            before, size = size, _inner(remainder, remainder) * unsolved
            direction *= np.divide(size, before, np.zeros_like(size), where=unsolved)
            direction += remainder
        return whitener @ steps


def sole_matches(fit: Regression, found: Prediction, cluster: Ints) -> set[int]:
    """Return the clusters without which no untreated row is like the targets in some period."""
    rows, pivots = fit.rows, set()
    for period in np.unique(found.rows.period[found.is_target]).tolist():
        gram, block = rows.gram(period), rows.blocks[period]
        whitener, codes = _whitener(gram, np.diag(gram)), cluster[fit.places[block]]
        whitened = whitener.T @ rows.covariates[:, block] * np.sqrt(rows.weights[block])
        wanted = found.gradient.reshape(-1, rows.periods)[:, period] @ whitener
        for code in np.flatnonzero(np.bincount(codes, _inner(whitened, whitened)) > 0.99).tolist():
            inside = whitened[:, codes == code]
            leverages, directions = np.linalg.eigh(inside @ inside.T)
            needed = abs(wanted @ directions) > 1e-6 * np.linalg.norm(wanted)
            if (needed & (leverages > 1 - 1e-7)).any():
                pivots.add(code)
    return pivots


def _inner(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("kc,kc->c", first, second))


def _whitener(information: Floats, squares: Floats) -> Floats:
    """Return W such that W W' inverts the information, in the directions that it has."""
    scale = np.sqrt(np.where(squares > 0, squares, 1.0))
    sizes, directions = np.linalg.eigh(information / np.outer(scale, scale))
    kept = sizes > _REDUNDANT
    return np.asarray(directions[:, kept] / np.sqrt(sizes[kept]) / scale[:, None])
